"""Seeded rods against references by tangent angles, and a cantilever's time beside SciPy's solve_bvp."""

import math
import sys

from measuring import best_of, report, seconds

# isort: split
import by_angles
import numpy as np
from numpy.polynomial import Chebyshev

import petscflow as pf

ENDS = [(first, last) for first in ("clamped", "pinned") for last in ("free", "guided", "pinned", "clamped")]
CANTILEVER = {
    "curve": {"points": [[0, 0], [1, 0]], "ends": ["clamped", "free"], "last": {"force": [0, -5]}},
    "flow": {"preserve_length": True},
}


def seeded(seed):
    """A reference's Rod, and the same as a case."""
    random, ends = np.random.default_rng(seed), ENDS[seed % len(ENDS)]
    taper, k0, w, bend, tilt = random.uniform([-0.6, -1, 0, 1.2, -1], [0.6, 1, 6, 2.4, 0])
    force = tuple(random.uniform([0, -4], [3, -1]).tolist()) if ends[1] in ("free", "guided") else (0.0, 0.0)
    moment = random.uniform(-0.5, 0.5) if ends[1] in ("free", "pinned") else 0.0

    def angle(s):
        return tilt + bend * (s - 0.5)

    tangent = [
        Chebyshev.interpolate(lambda s, f=f: f(angle(s)), 30, [0, 1]).integ(lbnd=0) for f in (np.cos, np.sin)
    ]
    rod = by_angles.Rod(
        ends,
        stiffness=lambda s: (1 + taper * s) ** 3,
        natural=lambda s: k0 * np.sin(3 * s),
        weight=lambda s: w * (1 + taper * s),
        force=force,
        moment=moment,
        angle=angle,
        last=np.array([part(1.0) for part in tangent]),
    )
    curve = {"function": lambda s: [part(s) for part in tangent], "range": [0, 1], "ends": list(ends)}
    flow = {
        "energy": "(1 + a*s)^3 * (kappa - k0*sin(3*s))^2 / 2 + w * (1 + a*s) * y",
        "parameters": {"a": taper, "k0": k0, "w": w},
        "preserve_length": True,
    }
    return rod, {"curve": curve | {"last": {"force": force, "moment": moment}}, "flow": flow}


def errors_at_rest(seed, accuracy):
    """Of the shape over the accuracy, of the reactions, and of the balance of all forces and moments."""
    rod, case = seeded(seed)
    result = pf.equilibrium(pf.Case(case, {"flow.accuracy": accuracy}), eigenvalues=2)
    assert result.status == "steady" and not result.warnings, (seed, result.reason, result.warnings)
    points, (first, last) = result.curves[-1], result.summary["ends"].values()
    s = np.linspace(0, 1, len(points))
    theta = np.unwrap(np.arctan2(*np.gradient(points, axis=0).T[::-1]))
    theta += math.tau * round((first["theta"] - theta[0]) / math.tau)
    guess = np.vstack([points.T, theta, result.moment, np.outer(first["force"], -np.ones_like(s))])
    truth = by_angles.at_rest(rod, guess)

    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes, weights = (nodes + 1) / 2, weights / 2 * rod.weight((nodes + 1) / 2)
    (fx, fy) = on_last = np.add(last["force"], rod.force)
    forces = first["force"] + on_last - [0, weights.sum()]
    moments = (
        first["moment"]
        + last["moment"]
        + rod.moment
        + last["x"] * fy
        - last["y"] * fx
        - weights @ truth(nodes)[0]
    )
    size = max(np.abs(truth(s)[3:]).max(), 1.0)
    reactions = np.array([first["moment"], *first["force"]]) + truth(0.0)[3:]
    shape = np.hypot(*(points.T - truth(s)[:2])).max() * math.tau / accuracy
    return shape, np.abs(reactions).max() / size, max(*np.abs(forces), abs(moments)) / size


def error_of_a_flow(seed, accuracy):
    """Over the accuracy."""
    (rod, case), drag, time = seeded(seed), [1.0, 0.5, 0.0][seed % 3], [0.003, 0.03][seed // len(ENDS) % 2]
    result = pf.run(pf.Case(case, {"flow.drag": drag, "flow.accuracy": accuracy, "time.end": time}))
    assert result.status == "finished" and not result.warnings, (seed, result.reason, result.warnings)
    truth = by_angles.flow(rod, drag, time, 32)(np.linspace(0, 1, 2001))
    return pf.distance(result.curves[-1], truth, closed=False) * math.tau / accuracy


def main(count):
    shape, reactions, balance = np.max(
        [errors_at_rest(seed, [1e-4, 1e-6, 1e-8][seed % 3]) for seed in range(count)], axis=0
    )
    report(f"{count} rods at rest: the largest error over the accuracy", shape, at_most=1)
    report("  of a reaction, over the largest force", reactions, at_most=1e-6)
    report("  of the balance of forces and moments", balance, at_most=1e-6)
    errors = [error_of_a_flow(seed, [1e-4, 1e-6][seed // 2 % 2]) for seed in range(count // 2)]
    report(f"{len(errors)} flows: the largest error over the accuracy", max(errors), at_most=1)

    straight = np.vstack([np.linspace(0, 1, 20), np.zeros((5, 20))])
    times = best_of(
        15,
        ours=lambda: seconds(lambda: pf.equilibrium(CANTILEVER)),
        scipy=lambda: seconds(lambda: by_angles.at_rest(by_angles.Rod(force=(0, -5)), straight, 1e-8)),
    )
    report("seconds for the cantilever with ten eigenvalues", times["ours"])
    report("  over solve_bvp's for its shape", times["ours"] / times["scipy"], at_most=5)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 56)
