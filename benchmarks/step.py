"""A whole step on the torus, history included, against the baselines; the cost of q-gauss and formulas."""

import functools

from measuring import best_of, report, seconds  # first, as it limits BLAS to one thread

# isort: split
import numpy as np
from baseline import Baseline, TunedBaseline

import petscflow as pf

STEP = 1e-3
FORMULAS = [
    ({"name": "euclidean"}, "1"),
    ({"name": "hyperbolic-plane"}, "1 / y^2"),
    ({"name": "half-plane", "mu": 0.7}, "y^(-1.4)"),
    ({"name": "elliptic-plane"}, "4 / (1 + x^2 + y^2)^2"),
    ({"name": "mercator"}, "1 / cosh(x)^2"),
    ({"name": "catenoid"}, "cosh(x)^2"),
    ({"name": "torus"}, "1 / (sqrt(2) - cos(y))^2"),
]


def per_step(case, steps):
    """A whole `pf.run`, with its set-up, over the steps."""
    return lambda: seconds(lambda: pf.run(case)) / steps


def baseline_per_step(kind, points, steps):
    flow = kind(points)
    return seconds(lambda: [flow.step(STEP) for _ in range(steps)]) / steps


def against_baselines(nodes, steps, target):
    case = pf.Case("torus", {"curve.nodes": nodes, "time.end": steps * STEP})
    curves = pf.run(pf.Case(case, {"time.end": 100 * STEP})).curves
    for kind in (Baseline, TunedBaseline):
        flow = kind(curves[0])
        for _ in range(100):
            flow.step(STEP)
        np.testing.assert_allclose(flow.x.T, curves[-1], atol=1e-9, rtol=0)
    times = best_of(
        9,
        p=per_step(case, steps),
        q_gauss=per_step(pf.Case(case, {"flow.scheme": "q-gauss"}), steps),
        baseline=functools.partial(baseline_per_step, Baseline, curves[0], steps // 10),
        tuned_baseline=functools.partial(baseline_per_step, TunedBaseline, curves[0], steps // 10),
    )
    print(
        f"J = {nodes}, µs per step: " + ", ".join(f"{name} {1e6 * time:.0f}" for name, time in times.items())
    )
    report("  baseline / p", times["baseline"] / times["p"], at_least=target)
    report("  tuned baseline / p", times["tuned_baseline"] / times["p"], at_least=target)
    report("  q-gauss / p", times["q_gauss"] / times["p"], at_most=3)


def formulas(steps=2000):
    rest = {
        "curve": {"shape": "circle", "radius": 0.5, "center": [0.2, 1.0]},
        "time": {"step": 1e-6, "end": steps * 1e-6},
    }
    for metric, g in FORMULAS:
        cases = {"built_in": metric, "formula": {"name": "formula", "g": g}}
        times = best_of(
            6, **{name: per_step({"metric": table, **rest}, steps) for name, table in cases.items()}
        )
        report(f"formula {g} / built-in {metric['name']}", times["formula"] / times["built_in"], at_most=1.5)


if __name__ == "__main__":
    against_baselines(256, 4000, 10)
    against_baselines(4096, 500, 8)
    formulas()
