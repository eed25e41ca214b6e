"""Known branches, followed to seeded targets from 1e-8 to 10 away with 5 to 400 points."""

import functools
import math
import sys
from typing import NamedTuple

from measuring import report

# isort: split
import numpy as np

import petscflow as pf

ROD = {"curve": {"points": [[0, 0], [1, 0]], "ends": "pinned"}, "flow": {"lambda": 0}}
RING = {"curve": {"shape": "circle"}, "flow": {"preserve_length": True, "pressure": 1}}
SPHEROID = {
    "metric": {"name": "ellipsoid", "semi_axes": [1, 1, 0.9]},
    "curve": {"shape": "loop", "winding": [1, 0]},
    "flow": {"law": "curvature"},
}
UNSURE = 1e-6  # a special point as near to an end as the accuracy may be listed or not


class Known(NamedTuple):
    source: object
    key: str
    start: float
    to: float
    special: list[float]  # the key's values at all of them
    options: dict


@functools.cache
def bifurcating(name):
    words = (ROD, "flow.lambda", -12) if name == "rod" else (RING, "flow.pressure", 4)
    return pf.branch(*words, points=3)


def seeded(seed):
    random = np.random.default_rng(seed)
    distance, sign = 10 ** random.uniform(-8, 1), random.choice([-1, 1])

    def near(values):
        """Half of the branches have one of these between their ends, or just beyond them."""
        return random.choice(values) - sign * distance * random.uniform(-0.3, 1.3)

    if seed % 5 == 0:
        loads = [-((k * math.pi) ** 2) for k in (1, 2, 3)]
        start = near(loads[:2])
        return Known(
            pf.Case(ROD, {"flow.lambda": start}), "flow.lambda", start, start + sign * distance, loads, {}
        )
    if seed % 5 == 1:
        start = near([3, 8])
        case = pf.Case(RING, {"flow.pressure": start})
        return Known(case, "flow.pressure", start, start + sign * distance, [3, 8, 15, 24], {})
    if seed % 5 == 2:  # its equator gains two modes at each of the heights 1 / n
        start = float(np.clip(near([1 / 2, 1 / 3]), 0.22, 3))
        case, to = pf.Case(SPHEROID, {"metric.semi_axes": [1, 1, start]}), max(start + sign * distance, 0.21)
        return Known(case, "metric.semi_axes[2]", start, to, [1, 1 / 2, 1 / 3, 1 / 4], {})
    options = {"special": 0, "side": int(sign)}
    if seed % 5 == 3:  # the arch, before its fold
        return Known(
            bifurcating("rod"), "flow.lambda", -(math.pi**2), -(math.pi**2) + min(distance, 8), [], options
        )
    return Known(bifurcating("ring"), "flow.pressure", 3, 3 + min(distance, 3), [5.246887], options)


def fault(seed):
    known = seeded(seed)
    points = round(5 * 80 ** np.random.default_rng([seed, 1]).random() ** 2) if seed else 400
    branch = pf.branch(known.source, known.key, known.to, points=points, eigenvalues=3, **known.options)
    values, (low, high) = branch.table[known.key], sorted((known.start, known.to))
    if not len(branch) or values[-1] != known.to or ((known.to - values) * (known.to - values[0]) < 0).any():
        return f"from {known.start!r} to {known.to!r} with {points} points: {branch.reason}"
    listed = [entry["value"] for entry in branch.special]
    for value in known.special:
        margin, count = UNSURE * abs(value), sum(math.isclose(value, one, rel_tol=1e-6) for one in listed)
        if count > (low - margin < value < high + margin) or count < (low + margin < value < high - margin):
            return f"from {known.start!r} to {known.to!r}: {value} is listed {count} times"
    strays = [
        one for one in listed if not any(math.isclose(one, value, rel_tol=1e-6) for value in known.special)
    ]
    return f"from {known.start!r} to {known.to!r}: false special points at {strays}" if strays else ""


def main(count):
    faults = {seed: words for seed in range(count) if (words := fault(seed))}
    for seed, words in faults.items():
        print(f"seed {seed}: {words}")
    report(f"of {count} branches, those that miss their target or a special point", len(faults), at_most=0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
