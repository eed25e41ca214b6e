"""The warm times of equilibria with ten eigenvalues, of branches of about 50 points, and of large ones."""

import functools
import itertools
import json
import math
import sys
import time

from measuring import in_child, peak_bytes, report, seconds

# isort: split
import numpy as np

import petscflow as pf

HILLS = {
    "metric": {"name": "graph", "height": "1.5 * (exp(-(x - 1)^2 - y^2) + exp(-(x + 1)^2 - y^2))"},
    "curve": {"shape": "ellipse", "semi_axes": [1.5, 0.8]},
    "flow": {"lambda": 0.5},
}
EQUILIBRIA = {
    "the three-lobed elastica": "elastica",
    "the figure eight": "figure-eight",
    "Angenent's torus": pf.Case("angenent", {"flow.law": "curvature"}),
    "the clamped rod": "rod",
    "the vesicle": "vesicle",
    "a loop round two hills": HILLS,
}
FLAT_RING = pf.Case("ring", {"flow.pressure": None, "flow.length": math.tau, "flow.area": 3.0})
BRANCHES = {
    "a loop round two hills": (HILLS, "flow.lambda", 3, 47),
    "the round ring, through two bifurcations": ("ring", "flow.pressure", 10, 48),
    "the buckled ring, to its contact": (FLAT_RING, "flow.area", 0.7, 43),
    "the figure eight": ("figure-eight", "flow.lambda", 2, 40),
}


def warm(work):
    return min(seconds(work) for _ in range(3))


def coil(turns):
    """A circle that is covered so often. Its control points grow with the turns."""
    curve = {"x": "cos(n * t)", "y": "sin(n * t)", "parameters": {"n": turns}}
    return {"curve": curve, "flow": {"lambda": 0.5}}


def cost(turns):
    """In a process of its own: the control points, the seconds, and the bytes beyond those of a small one."""
    pf.equilibrium(coil(1))
    before, began = peak_bytes(), time.perf_counter()
    result = pf.equilibrium(coil(turns))
    assert result.status == "steady" and not result.warnings, (result.reason, result.warnings)
    return result.summary["control_points"], time.perf_counter() - began, peak_bytes() - before


def scaling():
    costs = np.array([in_child(__file__, turns) for turns in (10, 100, 1000)])
    for small, large in itertools.pairwise(costs):
        print(
            f"{small[0]:.0f} to {large[0]:.0f} control points, in {large[1]:.2g} s and {large[2] / 1e6:.0f} "
            "MB"
        )
        for name, ratio in zip(("time", "memory"), large[1:] / np.maximum(small[1:], [0, 1e6]), strict=True):
            report(f"  {name} for ten times as many", ratio * 10 * small[0] / large[0], at_most=15)


def main():
    scaling()
    for name, case in EQUILIBRIA.items():
        assert pf.equilibrium(case).status == "steady"
        report(f"seconds for {name}", warm(functools.partial(pf.equilibrium, case)), at_most=0.5)
    for name, (*arguments, points) in BRANCHES.items():
        follow = functools.partial(pf.branch, *arguments, points=points)
        count = len(follow())
        report(f"seconds for 50 points of {name} ({count})", warm(follow) * 50 / count, at_most=5)


if __name__ == "__main__":
    print(json.dumps(cost(int(sys.argv[1])))) if sys.argv[1:] else main()
