"""The warm times of equilibria with ten eigenvalues, and of branches of about 50 points."""

import functools
import math

from measuring import report, seconds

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


def main():
    for name, case in EQUILIBRIA.items():
        assert pf.equilibrium(case).status == "steady"
        report(f"seconds for {name}", warm(functools.partial(pf.equilibrium, case)), at_most=0.5)
    for name, (*arguments, points) in BRANCHES.items():
        follow = functools.partial(pf.branch, *arguments, points=points)
        count = len(follow())
        report(f"seconds for 50 points of {name} ({count})", warm(follow) * 50 / count, at_most=5)


if __name__ == "__main__":
    main()
