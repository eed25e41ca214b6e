"""Adaptive steps with default settings from 500 seeded random smooth curves, over all metrics."""

import collections
import sys

import numpy as np
from measuring import report

import petscflow as pf

# A metric's table, and the box of centres and the range of radii that keep a curve in its domain.
SETTINGS = [
    ({"name": "euclidean"}, (-5, -5), (5, 5), (0.1, 5)),
    ({"name": "hyperbolic-plane"}, (-1, 2), (1, 4), (0.2, 0.9)),
    ({"name": "half-plane", "mu": 0.5}, (-1, 2), (1, 4), (0.2, 0.9)),
    ({"name": "half-plane", "mu": -1}, (-1, 2), (1, 4), (0.2, 0.9)),
    ({"name": "hyperbolic-disk"}, (-0.15, -0.15), (0.15, 0.15), (0.05, 0.35)),
    ({"name": "elliptic-plane"}, (-1, -1), (1, 1), (0.2, 2)),
    ({"name": "mercator"}, (-1, -3), (1, 3), (0.2, 1.5)),
    ({"name": "catenoid"}, (-1, -3), (1, 3), (0.2, 1.5)),
    ({"name": "torus"}, (-3, -3), (3, 3), (0.3, 3)),
    ({"name": "sphere"}, (-2, -2), (2, 2), (0.2, 2)),
]


def case(seed):
    metric, low, high, radii = SETTINGS[seed % len(SETTINGS)]
    random = np.random.default_rng(seed)
    radius = random.uniform(*radii)
    curve = {
        "shape": "ellipse",
        "semi_axes": radius * random.uniform(0.5, 1.3, 2),
        "center": random.uniform(low, high),
        "noise": {"amplitude": random.uniform(0, 0.3), "modes": int(random.integers(2, 9)), "seed": seed},
        "nodes": 128,
    }
    flow = {"lambda": random.choice([0, 0.1, 0.5, 2])}
    return {"metric": metric, "curve": curve, "flow": flow, "time": {"end": 2.0}}


def meets_pole(seed, result):
    """Whether the run blames a pole of its chart, and on the whole sphere the curve does get there."""
    if "towards a pole" not in result.reason:
        return False
    chart = "mercator" if result.summary["case"]["metric"]["name"] == "mercator" else "stereographic"
    changes = {
        "metric.name": "sphere",
        "metric.chart": chart,
        "time.end": 1.5 * result.summary["time"],
        "output.every": 1,
    }
    heights = pf.run(pf.Case(case(seed), changes | {"curve.nodes": 512})).surface[..., 2]
    return np.arccos(np.abs(heights).max().clip(max=1)) < 0.02  # radians: about an edge


def main(count):
    outcomes = collections.Counter()
    for seed in range(count):
        result = pf.run(case(seed))
        outcome = "at a pole" if result.status == "breakdown" and meets_pole(seed, result) else result.status
        outcomes[outcome] += 1
        if outcome == "breakdown":
            print(f"seed {seed}, {result.summary['case']['metric']}: {result.reason}")
    print(dict(outcomes))
    report(
        "% that reach their end or a pole of their chart",
        100 * (1 - outcomes["breakdown"] / count),
        at_least=99,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
