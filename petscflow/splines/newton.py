"""Solves the nonlinear equations of one time step by Newton's method."""

from collections.abc import Sequence

import numpy as np

from petscflow import deadline
from petscflow.errors import Breakdown
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState
from petscflow.splines.equations import NO_CONVERGENCE, Equations
from petscflow.splines.kernels.measures import Measures, Tolerances

_ITERATIONS = 4  # A step that needs more is given up, and tried again shorter.
_ROUGH_ITERATIONS = 12  # It gets so many beside a layer or the outlines on a grid.
_LEFT_OVER = 0.02  # The iteration may leave this share of the error allowed, which no estimate feels.
_MAX_STRAIN = 0.03  # If a correction changes the tangent by more, the terms that it neglects are not small.
_FEASIBLE = 1e-11  # A constraint holds to this share, a tenth of the least accuracy that can be asked for.
_THIN = 200  # An enclosed integral holds as well as if its region were so many times longer than wide.


def solve(
    equations: Equations,
    leading: float,
    start: EnergyState,
    targets: Sequence[float],
    tolerances: Tolerances,
    iterations: int = _ITERATIONS,
) -> tuple[Measures, EnergyState]:
    """Correct the iterate until it solves the step, and return its measures, or raise Breakdown. Collective.

    `leading` is the BDF's leading coefficient, `start` belongs to the curve that the step sets out from, and
    `targets` are the constraints' values.
    """
    model, iterate, coefficients = equations.model, equations.iterate, start.coefficients
    weighted, varies = len(model.energy), not model.integrands.is_uniform

    def evaluated() -> tuple[Measures, EnergyState]:
        now = iterate.measure(tolerances)
        return now, equations.evaluator.evaluate(now.length, coefficients, start.integrals, start.angles)

    energetics = evaluated()[1] if targets or varies else start
    # A layer's stiffness changes entirely within its width, so only a small correction shows success.
    is_rough = bool(model.layer or model.outlines)
    for iteration in range(max(iterations, _ROUGH_ITERATIONS * is_rough)):
        deadline.check(iterate.team.largest)
        try:
            equations.linearise(leading, coefficients, start)
        except Breakdown:
            evaluated()  # This names the cause, if the metric or the energy has no value on the iterate.
            raise
        contraction = 0.0  # The next correction would be this share of this one, by the terms neglected.
        if targets:
            excess = np.subtract(energetics.integrals[weighted:], targets)
            changes = equations.hold(excess, leading, start).tolist()
            coefficients = [*coefficients[:weighted], *np.add(coefficients[weighted:], changes).tolist()]
            contraction += _shift_of_the_matrix(model, changes, leading, start)
        stiffness = equations.evaluator.stiffness() if varies else None
        equations.update(leading)
        measures, energetics = evaluated()
        contraction += measures.strain + is_rough
        if stiffness is not None:
            change = np.abs(equations.evaluator.stiffness() - stiffness) / (np.abs(stiffness) + 1e-300)
            contraction += min(iterate.team.combined(change.max(initial=0.0, keepdims=True), 0)[0], 1.0)
        # A prediction has μ = 0. Where the tension varies, the first matrix therefore lacks its share.
        knows_tension = iteration > 0 or not model.is_material
        is_small = measures.strain < _MAX_STRAIN and contraction * measures.correction < _LEFT_OVER
        if knows_tension and is_small and (not targets or _holds(model, targets, measures, energetics)):
            return measures, energetics
        if measures.strain > 1:
            break
    raise Breakdown(NO_CONVERGENCE)


def _shift_of_the_matrix(model: Model, changes: Sequence[float], leading: float, near: EnergyState) -> float:
    """Return the relative change of the matrix with the multipliers, in the wave that feels it most.

    That wave has the number k at which stiffness and drag are equal. A tension acts on k², a pressure on k.
    """
    scales = near.scales
    drag, wave = leading * scales.resistance, (leading / scales.rate) ** (1 / scales.order)
    return sum(
        abs(change) * near.sizes[i] * (wave if model.terms[i].encloses else wave**2 / 2) / drag
        for i, change in zip(model.constraint_terms, changes, strict=True)
    )


def _holds(model: Model, targets: Sequence[float], measures: Measures, energetics: EnergyState) -> bool:
    distance = _FEASIBLE * measures.length + measures.rounding
    for i, target in zip(model.constraint_terms, targets, strict=True):
        across = measures.length / _THIN if model.terms[i].encloses else 1.0
        if not abs(energetics.integrals[i] - target) < distance * across * energetics.sizes[i]:
            return False
    return True
