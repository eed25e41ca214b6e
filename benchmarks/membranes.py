"""Seeded flows of surfaces of revolution against spherical harmonics, and the times for vesicles."""

import math
import runpy
import sys
import time
from pathlib import Path

from measuring import report, seconds

# isort: split
import by_harmonics
import numpy as np
from numpy.polynomial import legendre

import petscflow as pf

VESICLE = {
    "curve": {"shape": "circle", "ends": "axis"},
    "flow": {"axisymmetric": True, "reduced_volume": 0.8},
}


def errors(seed, accuracies):
    """For each accuracy, the error over it, and how much what is held has changed."""
    random = np.random.default_rng(seed)
    start = np.append(1, random.uniform(-1, 1, 5) * [0.1, 0.25, 0.08, 0.04, 0.02])
    c0, tension, pressure = random.uniform([-1, 0, -1], [3, 2, 1])
    flow, keys = [
        ({}, {}),
        (
            {"spontaneous_curvature": c0, "lambda": tension, "pressure": pressure},
            {"natural": c0, "tension": tension, "pressure": pressure},
        ),
        ({"preserve_area": True, "preserve_volume": True}, {"held": ("area", "volume")}),
        ({"preserve_area": True, "spontaneous_curvature": c0}, {"held": ("area",), "natural": c0}),
        ({"law": "curvature"}, {}),
        ({"law": "curvature", "preserve_volume": True}, {"held": ("volume",)}),
    ][seed % 6]
    end = random.uniform(0.03, 0.12) if "law" in flow else 10 ** random.uniform(-3, -1.5)
    truth = by_harmonics.flow(start, end, willmore="law" not in flow, **keys)(np.linspace(0, math.pi, 3001))

    def profile(phi):
        return legendre.legval(np.cos(phi), start) * [np.sin(phi), np.cos(phi)]

    curve = {
        "function": profile,
        "range": [0, math.pi],
        "ends": "axis",
        "reverse": seed % 4 < 2,
        "nodes": 1000,
    }
    for accuracy in accuracies:
        case = {
            "curve": curve,
            "flow": flow | {"axisymmetric": True, "accuracy": accuracy},
            "time": {"end": end},
        }
        result = pf.run(case)
        assert result.status == "finished" and not result.warnings, (seed, result.reason, result.warnings)
        error = pf.distance(result.curves[-1], truth, closed=False) * math.tau / result.summary["length"]
        drifts = [
            abs(getattr(result, name)[-1] / getattr(result, name)[0] - 1) for name in keys.get("held", ())
        ]
        yield error / accuracy, max(drifts, default=0.0)


def neck(result):
    """The radius of a stomatocyte's neck, over that of a sphere of its area."""
    x = result.curves[-1, :, 0]
    inner = x[1:-1]
    return inner[(inner < x[2:]) & (inner < x[:-2])].min() / math.sqrt(result.summary["area"] / (4 * math.pi))


def main(count):
    error, drift = np.max([pair for seed in range(count) for pair in errors(seed, (1e-4, 1e-6))], axis=0)
    report(f"{count} flows at two accuracies: the largest error over the accuracy", error, at_most=1)
    report("  the largest change of an area or a volume that is held", drift, at_most=1e-9)
    pf.equilibrium(VESICLE)
    report(
        "seconds for a vesicle", min(seconds(lambda: pf.equilibrium(VESICLE)) for _ in range(3)), at_most=0.5
    )
    script = Path(__file__).parents[1] / "scripts/vesicles.py"
    began, names = time.perf_counter(), runpy.run_path(str(script))
    report("seconds for the diagram of vesicles", time.perf_counter() - began, at_most=30)
    cups = pf.branch(names["stomatocytes"].result(-1), names["KEY"], 0.1, points=8, eigenvalues=2)
    assert cups.status == "finished" and not cups.warnings, (cups.reason, cups.warnings)
    report("the neck of a stomatocyte at the reduced volume 0.1", neck(cups.result(-1)), at_most=0.01)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
