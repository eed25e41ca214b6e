"""Turns the best evaluation of a fit into standard errors, and into the reasons to doubt them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import counted
from petscflow.fits import uncertainty
from petscflow.fits.least_squares import Evaluation, LeastSquares

# Keys with a stronger correlation are each twenty times less sure than with the other known.
_INSEPARABLE = 0.999
_VAGUE = 0.2  # A standard error above this share of its value is beyond what a linearisation can say.
# Residuals above the first share of the data's extent are no noise, nor are alike ones above the second.
_MISFIT, _SMOOTH_MISFIT = 0.05, 0.015
_UNCONVERGED = 0.1  # The search has ended early if a step of so many standard errors is left.
_TYPICAL = 0.1  # An equilibrium's error is mostly below this share of its accuracy.
_LISTED = 5


class Verdict(NamedTuple):
    errors: list[float | None]
    correlation: Array
    has_converged: bool
    is_poor: bool  # whether the curve misses the data by more than noise would
    warnings: list[str]


def verdict_on(squares: LeastSquares, keys: Sequence[str]) -> Verdict:
    best, accuracy, count = squares.best, squares.accuracy, len(keys)
    residuals, jacobian = best.residuals, best.jacobian
    directions, inverse = uncertainty.directions_of(jacobian), uncertainty.inverse_of(jacobian)
    scatter = math.sqrt(residuals @ residuals / (len(residuals) - directions.seen.shape[1]))
    # The equilibrium's own error is alike at all points, so more of them do not average it out.
    of_model = accuracy * math.sqrt(len(residuals))
    spreads = np.linalg.norm(inverse, axis=1)  # These are the standard errors for a scatter of 1.
    allowed = (_UNCONVERGED * scatter + of_model) * spreads + 1e-12
    has_converged = bool((np.abs(inverse @ residuals) <= allowed).all())

    order, factor = _along_the_curve(best), 1.0
    if scatter > accuracy:
        factor = uncertainty.widening(residuals[order], (jacobian @ directions.seen)[order])
    spreads = np.where(directions.is_undetermined, np.nan, spreads)[:count]
    # Where the scatter is uneven, the points that decide a key may have more than their share of it.
    of_noise = factor * np.maximum(
        scatter * spreads, uncertainty.sandwich_errors(residuals, jacobian)[:count]
    )
    bias = np.abs(inverse @ _of_curvature(best))[:count]
    errors = np.sqrt(of_noise**2 + bias**2 + (_TYPICAL * of_model * spreads) ** 2) * squares.units[:count]
    rows = inverse[:count] / spreads[:, None]
    correlation = (rows @ rows.T).clip(-1, 1)

    extent = max(np.ptp(best.feet.rho), 1e-9) * best.point.solution.curve.measures.length
    is_poor = bool(best.rms > extent * (_SMOOTH_MISFIT if factor > 1 else _MISFIT))
    warnings = []
    if is_poor:
        share = f"{best.rms / extent:.1%} of" if best.rms < extent else "more than"
        warnings.append(
            f"the curve misses the data by {share} the length that they cover; check the units, the "
            "direction of y, the model and align, or start nearer"
        )
    if not has_converged:
        warnings.append("the errors are unknown, since the fit did not converge")
        return Verdict([None] * count, np.nan * correlation, False, is_poor, warnings)
    if factor > 1:
        warnings.append(
            "neighbouring residuals are alike, as they are for traced pixels or a wrong model, so the "
            f"errors are widened {factor:.1f} times; a wrong model or scale can be off by more"
        )
    if (bias > of_noise).any():
        warnings.append(
            "noise pushes points out of a bend more often than into it, and with so many points that bias is "
            "most of the errors; average neighbouring points first"
        )
    warnings += _of_undetermined(keys, directions.is_undetermined, jacobian)
    warnings += _of_vague(keys, errors, correlation, squares)
    warnings += _of_far_points(keys, directions.is_undetermined, best, accuracy)
    known = [None if math.isnan(error) else error for error in errors.tolist()]
    return Verdict(known, correlation, True, is_poor, warnings)


def _of_curvature(best: Evaluation) -> Array:
    """Return the mean of each residual for noise σ in all directions, which is σ²κ / 2 without its sign."""
    curve = best.point.solution.curve
    bends = best.rms * curve.spline.curvature(best.feet.rho, curve.model.sampling)
    return math.sqrt(np.mean(best.residuals**2)) * bends.clip(-1, 1) / 2


def _along_the_curve(best: Evaluation) -> Array:
    """Return the order of the points along the curve, or down one side of a surface and up the other."""
    return np.argsort(np.where(best.feet.is_mirrored, -best.feet.rho, best.feet.rho), kind="stable")


def _of_undetermined(keys: Sequence[str], is_undetermined: Array, jacobian: Array) -> Iterator[str]:
    """Name the keys that change nothing, and those whose changes undo each other."""
    has_effect = uncertainty.has_effect(jacobian)
    for key in itertools.compress(keys, ~has_effect):
        yield f"{key} does not change the shape where the data are, so its value means nothing"
    is_tied = is_undetermined & has_effect
    if tied := list(itertools.compress(keys, is_tied)):
        if is_tied[len(keys) :].any():
            tied.append("the alignment")
        yield (
            f"the shape cannot tell {' and '.join(tied)} apart, so their values are one choice among many; "
            "fix one of them"
        )


def _of_vague(keys: Sequence[str], errors: Array, correlation: Array, squares: LeastSquares) -> Iterator[str]:
    for i, j in itertools.combinations(range(len(keys)), 2):
        if abs(correlation[i, j]) > _INSEPARABLE:
            pair = f"{keys[i]} from {keys[j]}"
            yield f"the shape can hardly tell {pair}: their correlation is {correlation[i, j]:.5f}"
    # A value near zero is no measure of its key, so the first value counts too, or else the key's unit.
    for i, key in enumerate(keys):
        size = max(abs(squares.best.point.values[i]), abs(squares.origin[i]) or squares.units[i])
        if errors[i] > _VAGUE * size:
            yield f"the shape hardly determines {key}, so even its large error is only rough"


def _of_far_points(
    keys: Sequence[str], is_undetermined: Array, best: Evaluation, accuracy: float
) -> Iterator[str]:
    far, moves = uncertainty.far_points(best.residuals, best.jacobian, 10 * accuracy)
    moves = np.where(is_undetermined, 0, moves)[: len(keys)]
    if moves.max() > 1:
        listed = ", ".join(map(str, far[:_LISTED])) + (", …" if len(far) > _LISTED else "")
        yield (
            f"the result hangs on {counted(len(far), 'far point')} (from 0: {listed}): the others alone "
            f"would move {keys[int(moves.argmax())]} by {moves.max():.1f} of their standard errors"
        )
