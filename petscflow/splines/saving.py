"""A track in a checkpoint. Both functions are collective."""

import dataclasses

from petscflow.records import Snapshot
from petscflow.splines import remeshing
from petscflow.splines.integrator import Integrator, Log
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.sizing import Sizes
from petscflow.splines.spline import Space
from petscflow.splines.stepper import BdfHistory, Clock, Stepper
from petscflow.surfaces.sphere import TurnedChart


def save(integrator: Integrator) -> Snapshot:
    model, stepper, iterate = integrator.model, integrator.stepper, integrator.problem.iterate
    values = {
        "tolerance": integrator.resolution.tolerance,
        "shortest": integrator.resolution.shortest,
        "rotation": model.chart and model.chart.rotation.tolist(),
        "measures": stepper.now._asdict(),
        "multipliers": [stepper.energetics.coefficients[i] for i in model.constraint_terms],
        "amounts": model.named_integrals(stepper.energetics.integrals),
        "angles": stepper.energetics.angles,
        "targets": stepper.targets,
        "clock": dataclasses.asdict(stepper.clock),
        "pace": dataclasses.asdict(stepper.history),
        "log": dataclasses.asdict(integrator.log) | {"solves": integrator.solves},
    }
    return Snapshot(
        values,
        {"knots": integrator.space.knots, "past": iterate.gather(LEVELS), "paces": iterate.target_speeds},
    )


def load(integrator: Integrator, snapshot: Snapshot) -> None:
    """Into a track that has not started. The arrays are on rank 0."""
    values = snapshot.values
    arrays = integrator.team.on_root(lambda: snapshot.arrays)
    model = integrator.model = integrator.model.in_chart(
        values["rotation"] and TurnedChart.after(values["rotation"])
    )
    integrator.log = Log(**values["log"])
    space, past, target_speeds = Space(arrays["knots"], bool(model.ends)), arrays["past"], arrays["paces"]
    if len(space) < integrator.resolution.fewest:  # it was saved by fewer ranks
        old, space = space, Sizes(space, space.widths).space(integrator.resolution.fewest)
        past, target_speeds = integrator.team.on_root(
            lambda: remeshing.transferred(model, old, arrays["past"], space)
        )
    integrator.place(space, past, target_speeds)
    now, coefficients = Measures(**values["measures"]), model.coefficients(values["multipliers"])
    integrals = [values["amounts"].get(term.name) for term in model.terms]
    energetics = integrator.problem.evaluator.evaluate(now.length, coefficients, integrals, values["angles"])
    integrator.stepper = Stepper(
        now, energetics, values["targets"], Clock(**values["clock"]), BdfHistory(**values["pace"])
    )
