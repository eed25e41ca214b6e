"""Turns an Integrator into a checkpoint's values and arrays, and back. Both are collective."""

import dataclasses

from petscflow.linalg.system import SystemMaker
from petscflow.model import region
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.records import Snapshot
from petscflow.splines.events import events_of
from petscflow.splines.integrator import Integrator
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.mesh import Resolution
from petscflow.splines.patches import WholeCurve
from petscflow.splines.run_record import RunRecord
from petscflow.splines.spline import Space
from petscflow.splines.stepper import BdfHistory, Clock, Stepper
from petscflow.surfaces.sphere import TurnedChart


def save(run: Integrator) -> Snapshot:
    model, stepper, iterate = run.model, run.stepper, run.equations.iterate
    values = {
        "tolerance": run.resolution.tolerance,
        "shortest": run.resolution.shortest,
        "rotation": model.chart and model.chart.rotation.tolist(),
        "measures": stepper.now._asdict(),
        "multipliers": [stepper.energetics.coefficients[i] for i in model.constraint_terms],
        "amounts": model.named_integrals(stepper.energetics.integrals),
        "angles": stepper.energetics.angles,
        "targets": stepper.targets,
        "clock": dataclasses.asdict(stepper.clock),
        "pace": dataclasses.asdict(stepper.history),
        "log": dataclasses.asdict(run.record) | {"solves": run.solves},
    }
    past = iterate.gather(LEVELS)
    if run.team.rank:
        return Snapshot(values, {})
    return Snapshot(values, {"knots": run.space.knots, "past": past, "paces": run.target_speeds})


def load(snapshot: Snapshot, model: Model, team: Team, make_system: SystemMaker) -> Integrator:
    """Return the run that a snapshot of the newest format holds. Its arrays are on rank 0."""
    values, arrays = snapshot.values, snapshot.arrays
    model = model.in_chart(values["rotation"] and TurnedChart.after(values["rotation"]))
    run = Integrator(model, Resolution(values["tolerance"], values["shortest"]), team, make_system)
    run.record = RunRecord(**values["log"])
    run.events = events_of(model, run.record.clear_walls)

    def saved() -> WholeCurve:
        space = Space.with_joints_at(arrays["knots"], bool(model.ends), model.joints)
        return WholeCurve(space, arrays["past"], arrays["paces"])

    run.place(saved)
    now, coefficients = Measures(**values["measures"]), model.coefficients(values["multipliers"])
    integrals = [values["amounts"].get(term.name) for term in model.terms]
    targets = _recounted(run, integrals, list(values["targets"]))
    energetics = run.equations.evaluator.evaluate(now.length, coefficients, integrals, values["angles"])
    clock, history = Clock(**values["clock"]), BdfHistory(**values["pace"])
    run.stepper = Stepper(now, energetics, targets, clock, history)
    return run


def _recounted(run: Integrator, integrals: list[float], targets: list[float]) -> list[float]:
    """Correct in place the integrals that ended at a flat lid where a rim began, and return the targets."""
    model = run.model
    if (
        model.is_revolved
        and run.record.region_is_known
        and any(end.wall and not end.is_pole for end in model.ends)
    ):
        spline = run.spline()
        found = run.team.on_root(lambda: region.integrals_of(model, spline.outline()))
        for i, value in zip(model.enclosing_terms, found, strict=True):
            if abs(change := value - integrals[i]) > run.resolution.tolerance**0.5 * (
                abs(value) + abs(integrals[i])
            ):
                integrals[i] = value
                if i in model.constraint_terms:
                    targets[i - len(model.energy)] += change
    return targets
