"""Seeded equilibria over metrics, laws, ends and constraints, each held to what must be true of it."""

import collections
import math
import sys
import tempfile

from measuring import report

# isort: split
import numpy as np

import petscflow as pf

# Each surface is symmetric under y → −y. With it comes its g, for writing it in another chart.
SURFACES = [
    ({"name": "euclidean"}, "1"),
    ({"name": "hyperbolic-disk"}, "4 / (1 - x^2 - y^2)^2"),
    ({"name": "sphere"}, "4 / (1 + x^2 + y^2)^2"),
    ({"name": "torus"}, "1 / (sqrt(2) - cos(y))^2"),
    ({"name": "formula", "g": "1 + exp(-x^2 - 2*y^2)"}, "1 + exp(-x^2 - 2*y^2)"),
]
SHEAR = 0.4  # the other chart has the coordinates x − SHEAR y and y
FIGURES = "energy", "length", "lambda", "pressure", "area"


def seeded(seed):
    """A surface with its g, a curve as a function, its ends, and a [flow] table that has an equilibrium."""
    random = np.random.default_rng(seed)
    metric, g = SURFACES[seed % len(SURFACES)]
    size = random.uniform(0.25, 0.4)
    bumps = random.uniform(-0.08, 0.08, 3)
    centre = random.uniform(-0.05, 0.05, 2)
    kind = seed // len(SURFACES) % 8
    ends = [None, None, None, None, "pinned", "pinned", "clamped", ["clamped", "pinned"]][kind]

    def curve(t):
        if ends:
            u = t / math.tau
            return centre[0] + size * (2 * u - 1), centre[1] + size * sum(
                (b + 0.3 * (k == 1)) * np.sin(k * math.pi * u) for k, b in enumerate(bumps, 1)
            )
        radius = size * (
            1
            + 0.2 * (kind == 2) * np.cos(2 * t)
            + sum(b * np.cos(k * t + k) / k for k, b in enumerate(bumps, 2))
        )
        return centre[0] + radius * np.cos(t), centre[1] + radius * np.sin(t)

    flow = [
        {"lambda": random.uniform(1, 4)},
        {"preserve_length": True, "pressure": random.uniform(0, 40)},
        {"preserve_length": True, "preserve_area": True},
        {"law": "curvature", "preserve_area": True},
        {"law": "curvature", "pressure": random.uniform(-0.5, 0.5)},
        {"preserve_length": True, "spontaneous_curvature": random.uniform(-2, 2)},
        {"lambda": random.uniform(5, 50), "pressure": random.uniform(-30, 30)},
        {"preserve_length": True, "energy": "kappa^2/2 + w*x^2", "parameters": {"w": random.uniform(0, 50)}},
    ][kind]
    return metric, g, curve, ends, flow


def differs(one, other):
    scale = abs(one.summary["energy"]) + one.summary["length"]
    figures = (
        all(
            math.isclose(one.summary[name], other.summary[name] or 0, rel_tol=2e-5, abs_tol=1e-6 * scale)
            for name in FIGURES
        )
        if other.status == "steady"
        else False
    )
    return not figures or any(one.summary[name] != other.summary[name] for name in ("index", "nullity"))


def leaves(case, found, folder):
    """Whether a flow moves away after a push along the lowest mode that is no symmetry."""
    mode = int((np.abs(found.eigenvalues) > found.summary["eigenvalue_errors"]).argmax())
    end = 2 / abs(found.eigenvalues[mode])
    curve = {"file": folder, "mode": mode, "push": 1e-3, "ends": case["curve"]["ends"]}
    history = pf.run(case | {"curve": curve, "time": {"end": end}, "output": {"times": [end / 2]}}).history
    return history["speed"][-1] > history["speed"][history["time"] == end / 2][0]


def faults(seed):
    """None if no equilibrium is found, and otherwise the result and the checks that it fails."""
    metric, g, curve, ends, flow = seeded(seed)
    case = {"metric": metric, "curve": {"function": curve, "ends": ends}, "flow": flow}
    with tempfile.TemporaryDirectory() as folder:
        found = pf.equilibrium(case, folder)
        if found.status != "steady":
            return None
        failed = ["a push"] if leaves(case, found, folder) != (found.summary["index"] > 0) else []

    def moved(change):
        return {"function": lambda t: change(*curve(t)), "ends": ends}

    turned = (
        {"spontaneous_curvature": -flow["spontaneous_curvature"]} if "spontaneous_curvature" in flow else {}
    )
    sheared = f"(x + {SHEAR}*y)"
    factor = g.replace("exp", "E").replace("x", sheared).replace("E", "exp")
    other_chart = {
        "name": "formula",
        "tensor": [f"{entry} * ({factor})" for entry in (1, SHEAR, 1 + SHEAR**2)],
    }
    energy = {"energy": flow["energy"].replace("x", sheared)} if "energy" in flow else {}
    others = {
        "going on": found,
        "the mirror image": case | {"curve": moved(lambda x, y: (x, -y)), "flow": flow | turned},
        "another chart": {
            "metric": other_chart,
            "curve": moved(lambda x, y: (x - SHEAR * y, y)),
            "flow": flow | energy,
        },
    }
    return found, failed + [name for name, other in others.items() if differs(found, pf.equilibrium(other))]


def main(count):
    outcomes, tally = [faults(seed) for seed in range(count)], collections.Counter()
    for seed, outcome in enumerate(outcomes):
        if outcome is None or outcome[1] or outcome[0].warnings:
            print(f"seed {seed}:", "not found" if outcome is None else (outcome[1], outcome[0].warnings))
        if outcome:
            tally.update(found=1, warned=bool(outcome[0].warnings), unstable=outcome[0].summary["index"] > 0)
            tally.update(silent=bool(outcome[1]) and not outcome[0].warnings)
    report(f"share of {count} starts that lead to an equilibrium", tally["found"] / count, at_least=0.98)
    report("  of those, unstable", tally["unstable"])
    report("  with a warning", tally["warned"])
    report("  without a warning, and failing a check", tally["silent"], at_most=0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
