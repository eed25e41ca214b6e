"""A track in a checkpoint. Both functions are collective."""

import dataclasses
from typing import Any

from petscflow.model.model import Model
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
    values = _in_todays_terms(snapshot.values, integrator.model)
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


def _in_todays_terms(values: dict[str, Any], model: Model) -> dict[str, Any]:
    """Format version 2 had λ and the pressure by name, and counted the area to the curve's left."""
    if "stepper" not in values:
        return values
    old, log = values["stepper"], dict(values["log"])
    sense = log.pop("sense", 1.0)
    log["region_is_known"] = log.pop("area_is_known", True)
    multipliers = {"length": old["lam"], "area": sense * old.get("pressure", 0.0)}
    targets = {"length": old["kept_length"], "area": sense * old.get("kept_area", 0.0)}
    held = [constraint.term.name for constraint in model.constraints]
    return values | {
        "measures": Measures(*old["now"])._asdict(),
        "multipliers": [multipliers[name] for name in held],
        "amounts": {"area": sense * old.get("area", 0.0)},
        "angles": [0.0] * len(model.ends),  # which no energy of that version depends on
        "targets": [targets[name] for name in held],
        "clock": {"root": 1 / model.order, "time": old["time"], "head_start": old["head_start"]},
        "pace": {
            "ages": old["ages"],
            "order": old["order"],
            "steps_at_order": old["held"],
            "next_order": old["next_order"],
            "next_step": old["proposed"],
            "dt": old["dt"],
        },
        "log": log,
    }
