"""The cost of a spline's step in a tensor and on a grid; and a travel time against scikit-fmm.

The second part needs `pip install scikit-fmm`.
"""

import functools
import math
import time

import numpy as np
from measuring import best_of, report, seconds

import petscflow as pf
from petscflow.curves.paths import Arclength
from petscflow.curves.shapes import ellipse
from petscflow.evolution import Law
from petscflow.linalg import engine
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.problem import NAMES, Problem, Setting, Workspace
from petscflow.splines.sizing import Resolution
from petscflow.splines.spline import Space
from petscflow.splines.stepper import Stepper
from petscflow.surfaces.metric import sampling_of

CLOSED, STEPS = np.zeros(2), 100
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


def step_time(metric, controls):
    """On the same fixed knots for all. Each of these short steps takes one solve."""
    team, space, path = engine.team(), Space(np.linspace(0, 1, controls + 1)), ellipse((1.0, 0.7))
    points = path.at(Arclength(path, sampling_of(metric).norm, 1e-12).parameters(space.sites))
    workspace = Workspace(engine.systems(team, {}, {})(controls // GROUP, NAMES))
    past, resolution = space.project(points, CLOSED)[:, None], Resolution(1e-8, 1)
    problem = Problem(Setting(metric, CLOSED, Law(), team), space, workspace, past, np.ones((controls, 4)))
    problem.stay()
    stepper = Stepper(Law(), problem.measure(resolution.allowance(1.0)), 0.0)
    stepper.start(problem, resolution)
    began, before = time.perf_counter(), problem.solves
    for _ in range(STEPS):
        stepper.step(problem, resolution, stepper.time + 1e-7)
    taken = (time.perf_counter() - began) / (problem.solves - before)
    workspace.system.close()
    return taken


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
        times = best_of(5, **{name: functools.partial(step_time, m, controls) for name, m in rivals.items()})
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
