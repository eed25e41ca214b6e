"""Newton's method for one step in time."""

from collections.abc import Sequence

import numpy as np

from petscflow.errors import Breakdown
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState
from petscflow.splines.kernels.measures import Measures, Tolerances
from petscflow.splines.problem import NO_CONVERGENCE, Problem

_LEFT_OVER = 0.02  # of the error allowed: what Newton's method may leave, so that no estimate feels it
_MAX_STRAIN = 0.03  # of the last correction: beyond it, the terms that it neglects are not small
_HELD_TO = 1e-11  # the relative error of a held term: a tenth of the least accuracy that can be asked for


def corrected(
    problem: Problem,
    leading: float,
    start: EnergyState,
    targets: Sequence[float],
    tolerances: Tolerances,
    iterations: int,
) -> tuple[Measures, EnergyState]:
    """Correct the trial, whose velocity changes by `lead` times as much. Collective; raises Breakdown.

    `start` is the balance of the curve that the trial set out from, and `targets` are the held terms' values.
    """
    model, iterate, coefficients = problem.model, problem.iterate, start.coefficients
    weighted, varies = len(model.energy), not model.integrands.is_uniform

    def judged() -> tuple[Measures, EnergyState]:
        measures = iterate.measure(tolerances)
        return measures, problem.evaluator.evaluate(
            measures.length, coefficients, start.integrals, start.angles
        )

    energetics = judged()[1] if targets or varies else start
    for iteration in range(iterations):
        try:
            problem.linearise(leading, coefficients, start)
        except Breakdown:
            judged()  # which names the cause if the trial lies where the metric or the energy has no value
            raise
        # The share of this correction that another would change, by the terms that it neglected
        contraction = 0.0
        if targets:
            changes = problem.hold(
                np.subtract(energetics.integrals[weighted:], targets), leading, start
            ).tolist()
            coefficients = [*coefficients[:weighted], *np.add(coefficients[weighted:], changes).tolist()]
            contraction += _shift_of_the_matrix(model, changes, leading, start)
        stiffness = problem.evaluator.stiffness() if varies else None
        problem.update(leading)
        measures, energetics = judged()
        contraction += measures.strain
        if stiffness is not None:
            change = np.abs(problem.evaluator.stiffness() - stiffness) / (np.abs(stiffness) + 1e-300)
            contraction += min(iterate.team.combined(change.max(initial=0.0, keepdims=True), 0)[0], 1.0)
        # A prediction has μ = 0. Where the tension varies, the first matrix therefore lacks its share.
        knows_tension = iteration > 0 or not model.is_material
        if (
            knows_tension
            and measures.strain < _MAX_STRAIN
            and contraction * measures.correction < _LEFT_OVER
            and _holds(model, targets, measures, energetics)
        ):
            return measures, energetics
        if measures.strain > 1:
            break
    raise Breakdown(NO_CONVERGENCE, "")


def _shift_of_the_matrix(model: Model, changes: Sequence[float], leading: float, near: EnergyState) -> float:
    """The relative change of the matrix with the multipliers, in the wave that feels it most.

    That wave has the number k at which stiffness and drag are equal. A tension acts on k², a pressure on k.
    """
    scales = near.scales
    drag, wave = leading * scales.resistance, (leading / scales.rate) ** (1 / scales.order)
    return sum(
        abs(change) * near.sizes[i] * (wave if model.terms[i].encloses else wave**2 / 2) / drag
        for i, change in zip(model.constraint_terms, changes, strict=True)
    )


def _holds(model: Model, targets: Sequence[float], measures: Measures, energetics: EnergyState) -> bool:
    distance = _HELD_TO * measures.length + measures.rounding
    for i, target in zip(model.constraint_terms, targets, strict=True):
        across = measures.length / 200 if model.terms[i].encloses else 1.0  # the width of a thin region
        if not abs(energetics.integrals[i] - target) < distance * across * energetics.sizes[i]:
            return False
    return True
