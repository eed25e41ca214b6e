"""The time of a spline's step, on the same fixed knots whatever the model."""

import time

import numpy as np

from petscflow.case.case import describe
from petscflow.case.modelling import Start, model_of
from petscflow.curves.paths import Arclength
from petscflow.curves.shapes import ellipse
from petscflow.linalg import engine
from petscflow.splines.equations import NAMES, Equations, Workspace
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.mesh import Resolution
from petscflow.splines.patches import only_share
from petscflow.splines.spline import Space
from petscflow.splines.stepper import Clock, Stepper

STEPS = 100


def step_time(controls, metric="euclidean", **flow):
    """For each solve. These steps are so short that each takes one."""
    case = describe({"metric": metric, "curve": {"shape": "circle"}, "flow": flow | {"scheme": "spline"}})
    model = model_of(case.tables, case.metric(), Start())
    team, space, path = engine.team(), Space(np.linspace(0, 1, controls + 1)), ellipse((1.0, 0.7))
    points = path.at(Arclength(path, model.sampling.norm, 1e-12).parameters(space.quadrature_points))
    workspace = Workspace(engine.systems(team, {}, {})(controls // GROUP, NAMES))
    share, resolution = only_share(model, space, space.project(points, model.shift)), Resolution(1e-8)
    equations = Equations(model, team, share, workspace)
    equations.stay()
    now, coefficients = equations.iterate.measure(resolution.tolerances(1.0)), model.coefficients()
    energetics = equations.evaluator.evaluate(now.length, coefficients, [0.0] * len(coefficients), [])
    stepper = Stepper(now, energetics, [], Clock(1 / model.order))
    stepper.start(equations, resolution)
    began, before = time.perf_counter(), equations.solves
    for _ in range(STEPS):
        stepper.step(equations, resolution, stepper.clock.time + 1e-7)
    taken = (time.perf_counter() - began) / (equations.solves - before)
    workspace.system.close()
    return taken
