"""Turns the best evaluation of a fit into standard errors, and into the reasons to doubt them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import counted
from petscflow.fits import uncertainty
from petscflow.fits.least_squares import Evaluation

_INSEPARABLE = (
    0.999  # Keys with a stronger correlation are each twenty times less sure than with the other known.
)
_VAGUE = 0.2  # A standard error above this share of its value is beyond what a linearisation can say.
_MISFIT = 0.05  # Residuals above this share of the data's extent are no noise.
_UNCONVERGED = 0.1  # The search has ended early if a step of so many standard errors is left.
_LISTED = 5


class Verdict(NamedTuple):
    errors: list[float | None]
    correlation: Array
    has_converged: bool
    warnings: list[str]


def verdict_on(
    best: Evaluation, keys: Sequence[str], units: Array, order: Array, accuracy: float, extent: float
) -> Verdict:
    """Judge a fit. `order` lists the points along the curve, whose `extent` has the residuals' unit."""
    residuals, jacobian, count = best.residuals, best.jacobian, len(keys)
    (seen, unseen), inverse = uncertainty.directions_of(jacobian), uncertainty.inverse_of(jacobian)
    scatter, warnings = math.sqrt(residuals @ residuals / (len(residuals) - seen.shape[1])), []
    spreads = np.linalg.norm(inverse, axis=1)
    # The equilibrium's own error is alike at all points, so more of them do not average it out.
    of_model = accuracy * math.sqrt(len(residuals))
    has_converged = bool(
        (np.abs(inverse @ residuals) <= (_UNCONVERGED * scatter + of_model) * spreads + 1e-12).all()
    )
    if (
        scatter > accuracy
        and (factor := uncertainty.widening(residuals[order], (jacobian @ seen)[order])) > 1
    ):
        scatter *= factor
        warnings.append(
            "neighbouring residuals are alike, as they are for traced pixels or a wrong model, so the "
            f"errors are widened {factor:.2g} times; a wrong model or scale can be off by more"
        )
    is_unknown = np.abs(unseen[:count]).max(axis=1, initial=0.0) > 1e-4
    errors = np.where(
        is_unknown, np.nan, math.hypot(scatter, of_model / 10) * spreads[:count] * units[:count]
    )
    with np.errstate(invalid="ignore"):
        rows = inverse[:count] / np.where(is_unknown, np.nan, spreads[:count])[:, None]
    correlation = (rows @ rows.T).clip(-1, 1)

    warnings += _of_unseen(keys, unseen, jacobian)
    for i, j in zip(*np.nonzero(np.triu(np.abs(correlation) > _INSEPARABLE, 1)), strict=True):
        warnings.append(
            f"the shape can hardly tell {keys[i]} from {keys[j]}: the correlation is {correlation[i, j]:.5f}"
        )
    sizes = np.maximum(np.abs(best.point.values), np.abs(best.point.values - (best.unknowns * units)[:count]))
    for key, error, size, unit in zip(keys, errors, sizes, units, strict=False):
        if error > _VAGUE * (size or unit):
            warnings.append(f"the shape hardly determines {key}, so even its large error is only rough")
    far, moves = uncertainty.far_points(residuals, jacobian, 10 * accuracy)
    if (moves := np.where(is_unknown, 0, moves[:count])).max() > 1:
        listed = ", ".join(map(str, far[:_LISTED])) + ", …" * (len(far) > _LISTED)
        warnings.append(
            f"the result hangs on {counted(len(far), 'far point')} (from 0: {listed}): the others alone "
            f"would move {keys[int(moves.argmax())]} by {moves.max():.2g} of their standard errors"
        )
    if (misfit := math.sqrt(np.mean(residuals**2)) / extent) > _MISFIT:
        warnings.append(
            f"the curve misses the data by {misfit:.0%} of their extent; check the units, the model and align"
        )
    return Verdict(
        [None if math.isnan(error) else error for error in errors.tolist()],
        correlation,
        has_converged,
        warnings,
    )


def _of_unseen(keys: Sequence[str], unseen: Array, jacobian: Array) -> list[str]:
    """Name the keys that change nothing, and those whose changes undo each other."""
    is_involved = np.abs(unseen).max(axis=1, initial=0.0) > 1e-4
    is_idle = [not uncertainty.directions_of(column[:, None]).seen.size for column in jacobian.T]
    names = [*keys, *["the alignment"] * (len(unseen) - len(keys))]
    tied = dict.fromkeys(
        name for name, *flags in zip(names, is_involved, is_idle, strict=True) if flags == [True, False]
    )
    warnings = [
        f"{key} does not change the shape where the data are, so it keeps its first value"
        for key, idle in zip(keys, is_idle, strict=False)
        if idle
    ]
    if set(tied) & set(keys):
        warnings.append(
            f"the shape cannot tell {' and '.join(tied)} apart, so their values are one choice among "
            "many; fix one of them"
        )
    return warnings
