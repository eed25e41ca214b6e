"""The cost of a spline's step in a tensor and on a grid; and a travel time against scikit-fmm.

The second part needs `pip install scikit-fmm`.
"""

import functools
import math

import numpy as np
from measuring import best_of, report, seconds
from spline_step import step_time

import petscflow as pf

SLOPE, START, END = 0.5, (1.0, 0.0), (9.0, 0.0)
EXACT = math.acosh(1 + (SLOPE * math.dist(START, END)) ** 2 / 2) / SLOPE


def metrics():
    x, y = np.meshgrid(*[np.linspace(-3, 3, 1000)] * 2)
    grid = functools.partial(pf.metric, "grid", values=2 + np.sin(x) * np.cos(y), extent=[-3, 3, -3, 3])
    return {
        "built-in": pf.metric("torus"),
        "a formula for the tensor": pf.metric("formula", tensor=["1 + y^2", "x*y", "1 + x^2"]),
        "a formula for an ellipsoid": pf.metric(
            "formula", embedding=["3*cos(y)*cos(x)", "2*cos(y)*sin(x)", "1.5*sin(y)"]
        ),
        "a 1,000 × 1,000 grid of speeds": grid(holds="speed"),
        "a 1,000 × 1,000 grid of heights": grid(holds="height"),
    }


def speeds(samples):
    return 1 + SLOPE * np.linspace(0, 5, samples // 2 + 1)[:, None] + np.zeros(samples + 1)


def by_flow(accuracy, seed):
    values = speeds(1000)
    values[-1, -1] += 1e-12 * seed  # so that each call interpolates anew
    metric = {"name": "grid", "values": values, "extent": [0, 10, 0, 5], "holds": "speed"}
    flow, curve = {"law": "curvature", "accuracy": accuracy}, {"points": [START, END], "ends": "pinned"}
    case = {"metric": metric, "curve": curve, "flow": flow, "time": {"end": 1e3, "steady": accuracy}}
    return pf.run(case).summary["length"]


def by_marching(samples):
    """From the exact front round the source, which spares the method its first-order error there."""
    import skfmm

    speed, spacing = speeds(samples), 10 / samples
    x, y = np.meshgrid(np.linspace(0, 10, samples + 1), np.linspace(0, 5, len(speed)))
    near = np.arccosh(1 + SLOPE**2 * ((x - START[0]) ** 2 + y**2) / (2 * speed)) / SLOPE
    return 0.5 + skfmm.travel_time(near - 0.5, speed, spacing, order=2)[0, round(END[0] / spacing)]


def show(name, method):
    method(0)
    times = [seconds(functools.partial(method, seed)) for seed in (1, 2, 3)]
    print(f"{name:40} relative error {abs(method(0) / EXACT - 1):8.1e} in {min(times):6.3f} s", flush=True)


def main():
    rivals = metrics()
    for controls in (100, 2000):
        times = best_of(
            5, **{name: functools.partial(step_time, controls, metric=m) for name, m in rivals.items()}
        )
        usual = times.pop("built-in")
        print(f"{controls} control points: {1e6 * usual:.0f} µs for a step in a built-in metric")
        for name, taken in times.items():
            report(f"  {name}, over that", taken / usual, at_most=3)
    for accuracy in (1e-2, 1e-6):
        show(f"curve shortening, accuracy {accuracy:g}", functools.partial(by_flow, accuracy))
    try:
        for samples in (100, 300, 1000, 3000):
            show(f"scikit-fmm, {samples} cells across", lambda seed, samples=samples: by_marching(samples))
    except ImportError:
        print("scikit-fmm is not installed, so there is nothing to compare with")


if __name__ == "__main__":
    main()
