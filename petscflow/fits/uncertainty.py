"""What a least-squares fit is worth, from its Jacobian and its residuals alone."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtri, ndtri, stdtrit

from petscflow.arrays import Array

_NO_EFFECT = 1e-7  # The derivatives have errors of about this share, so a smaller effect is none.
# Those errors, magnified by a nearly dependent column, make up a smaller part of a direction than this.
_NO_PART = 1e-4
_FALSE_ALARMS = 0.002  # Each of the two tests takes independent residuals for alike ones so seldom.
_TWO_SIGMA = 0.97725  # A normal variable lies below two standard deviations so often.
# With fewer waves Student's factor is huge, and more are no longer like the Jacobian's columns.
_FEWEST_WAVES, _MOST_WAVES = 3, 16
_FAR = 5.0  # A point is far if its residual is so many robust standard deviations.
_MEDIAN = 0.6745  # This is the median size of a normal variable, over its standard deviation.
_FEW = 0.2  # More far points than this share are no few, but a model that does not fit.


class Directions(NamedTuple):
    """Orthonormal columns in the space of the unknowns."""

    seen: Array  # the directions that change the residuals
    unseen: Array

    @property
    def is_undetermined(self) -> Array:
        """Whether each unknown takes part in a direction that changes nothing."""
        return np.abs(self.unseen).max(axis=1, initial=0.0) > _NO_PART


def has_effect(jacobian: Array) -> Array:
    """Tell of each unknown whether it changes the residuals."""
    return _sizes(jacobian) > _NO_EFFECT


def _sizes(jacobian: Array) -> Array:
    return np.sqrt((jacobian**2).mean(axis=0))


def directions_of(jacobian: Array) -> Directions:
    """Split the space of the unknowns, whose units must be such as to change a residual by about 1."""
    counts = has_effect(jacobian)
    units = np.where(counts, _sizes(jacobian), 1.0)
    # Columns of one size show their dependence, whatever the keys' units are.
    _, values, vectors = np.linalg.svd(jacobian * counts / units / math.sqrt(len(jacobian)), False)
    unseen = vectors[values < 10 * _NO_EFFECT] / units
    if not len(unseen):
        return Directions(np.eye(len(units)), unseen.T)
    return Directions(null_space(unseen), np.linalg.qr(unseen.T)[0])


def inverse_of(jacobian: Array) -> Array:
    """Return the matrix that takes residuals to the change of the unknowns that fits them best."""
    seen = directions_of(jacobian).seen
    return seen @ np.linalg.pinv(jacobian @ seen, 1e-14)


def sandwich_errors(residuals: Array, jacobian: Array) -> Array:
    """Return standard errors that let each point have a variance of its own: MacKinnon and White's HC2."""
    inverse = inverse_of(jacobian)
    leverages = (jacobian * inverse.T).sum(axis=1)
    return np.sqrt(inverse**2 @ (residuals**2 / np.maximum(1 - leverages, _NO_PART)))


def widening(residuals: Array, jacobian: Array) -> float:
    """Return the factor of the standard errors if neighbours among these ordered residuals are alike, else 1.

    The Jacobian's columns are long waves along the curve, so the errors depend on the noise in such waves.
    That is estimated from the next longest cosines, which the fit has left alone: the equal-weighted cosine
    estimator of a long-run variance. Its few degrees of freedom widen the errors further, as Student's do.
    """
    count, fitted = jacobian.shape
    if count < fitted + 3 * _FEWEST_WAVES or not residuals.any():
        return 1.0
    alike = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    # Waves longer than some times the reach of the correlation all have the same variance.
    waves = int(np.clip(count * (1 - alike) / (6 * (1 + abs(alike))), _FEWEST_WAVES, _MOST_WAVES))
    cosines = np.cos(math.pi * np.outer((np.arange(count) + 0.5) / count, np.arange(waves + fitted)))
    basis = np.linalg.qr(jacobian)[0]
    spared = np.linalg.svd(cosines - basis @ (basis.T @ cosines), False)[0][:, :waves]
    in_waves, total, free = np.sum((residuals @ spared) ** 2), residuals @ residuals, count - fitted
    # Fisher's test finds long waves under much independent noise, and the other test a short correlation.
    has_long_waves = in_waves / waves > fdtri(waves, free - waves, 1 - _FALSE_ALARMS) * (total - in_waves) / (
        free - waves
    )
    if not (has_long_waves or alike * math.sqrt(count) > ndtri(1 - _FALSE_ALARMS)):
        return 1.0
    by_waves = math.sqrt((in_waves / waves) / (total / free)) * stdtrit(waves, _TWO_SIGMA) / 2
    # A few waves may be small by chance, but the nearest neighbours alone widen the errors so much.
    return max(by_waves, math.sqrt(1 + 2 * max(alike, 0)))


def far_points(residuals: Array, jacobian: Array, least: float) -> tuple[Array, Array]:
    """Return the few points far from the others' fit, and by how much they move each unknown.

    The moves are in standard errors. A residual below `least` is never far.
    """
    step = np.zeros(jacobian.shape[1])
    most = min(_FEW * len(residuals), len(residuals) - len(step) - 2)
    for _ in range(4):  # Far points pull the fit towards them, so more may show once the first are left out.
        sizes = np.abs(residuals + jacobian @ step)
        is_far = sizes > max(_FAR * np.median(sizes) / _MEDIAN, least)
        if not 0 < is_far.sum() <= most:
            return np.zeros(0, int), np.zeros_like(step)
        inverse = inverse_of(jacobian[~is_far])
        step = -inverse @ residuals[~is_far]
    scatter = max(np.std((residuals + jacobian @ step)[~is_far]), least)
    errors = scatter * np.linalg.norm(inverse, axis=1)
    return np.flatnonzero(is_far), np.abs(step) / np.maximum(errors, 1e-300)
