"""Reads off an Integrator the figures, forces and doubts that a summary holds. Its run is unaffected."""

import contextlib
import math

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.records import Readings
from petscflow.splines import rest
from petscflow.splines.integrator import Integrator
from petscflow.splines.readings import forces_on, readings_of
from petscflow.splines.verification import mismatches


def knows_its_energy(run: Integrator) -> bool:
    model, coefficients = run.model, run.stepper.energetics.coefficients
    weighted = [i for i in model.enclosing_terms if i < len(model.energy)]
    return run.record.region_is_known or not any(coefficients[i] for i in weighted)


def enclosed(run: Integrator) -> dict[str, float | None]:
    """Return the integrals and the coefficients of the terms that enclose a region, by name."""
    model, energetics, found = run.model, run.stepper.energetics, {}
    for i in model.enclosing_terms:
        if coefficient_name := model.terms[i].coefficient_name:
            found[model.terms[i].name] = energetics.integrals[i] if run.record.region_is_known else None
            found[coefficient_name] = energetics.coefficients[i]
    return found


def held(run: Integrator) -> dict[str, float]:
    """Return the constraints' values by name, where they are known."""
    pairs = zip((entry.term for entry in run.model.constraints), run.stepper.targets, strict=True)
    return {term.name: value for term, value in pairs if run.record.region_is_known or not term.encloses}


def readings(run: Integrator, rho: Array, accuracy: float, steady: float) -> Readings:
    """Return the forces and the ends' figures, with arrays at `rho` on rank 0, and any doubt about them.

    The flow stops below the speed `steady`. This is collective.
    """
    model, equations, stepper, team = run.model, run.equations, run.stepper, run.team
    forces, energetics, doubts, solves = None, stepper.energetics, [], equations.solves
    is_stopped, tolerances = stepper.speed < steady, run.resolution.tolerances(stepper.now.length)
    has_forces = model.ends or model.is_material
    if stepper.history.ages and (has_forces or is_stopped or rest.is_slow(stepper.now, energetics)):
        with contextlib.suppress(Breakdown):
            energetics = stepper.solved_again(equations, run.resolution)[1]
            if has_forces:
                forces = forces_on(equations, energetics.coefficients, energetics)
            doubts = rest.doubts_at_rest(
                equations, stepper.now, energetics, tolerances, is_stopped=is_stopped
            )
        equations.solves = solves
        equations.stay()
    if run.time and run.misfit > accuracy / math.tau:
        doubts.append(
            f"a station is still {run.misfit:.0e} of the length off its s, as the initial curve had it"
        )
    spline, reported = run.spline(), run.report()._asdict() | enclosed(run)

    def read() -> Readings:
        found = readings_of(model, spline, energetics, forces, spline.frame(rho, model.sampling))
        warnings = mismatches(model, spline, energetics, found.figures | reported, held(run), accuracy)
        return found._replace(warnings=(*warnings, *doubts))

    found = team.keep_on_root(read) or Readings({}, {})
    return team.on_root(lambda: found._replace(arrays={}))._replace(arrays=found.arrays)
