"""What a least-squares fit is worth, from its Jacobian and its residuals alone."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtri, stdtrit

from petscflow.arrays import Array

_NO_EFFECT = 1e-7  # The derivatives have errors of about this share, so a smaller effect is none.
_FALSE_ALARMS = 0.002  # Each of the two tests takes independent residuals for alike ones so seldom.
_TWO_SIGMA = 0.97725  # A normal variable lies below two standard deviations so often.
_FEWEST_WAVES, _MOST_WAVES = 3, 16
_FAR = 5.0  # A point is far if its residual is so many robust standard deviations.
_FEW = 0.2  # More far points than this share are no few, but a model that does not fit.


class Directions(NamedTuple):
    """Orthonormal columns in the space of the unknowns."""

    seen: Array  # the directions that change the residuals
    unseen: Array


def directions_of(jacobian: Array) -> Directions:
    """Split the space of the unknowns, whose units must be such as to change a residual by about 1."""
    sizes = np.sqrt((jacobian**2).mean(axis=0))
    has_effect = sizes > _NO_EFFECT
    units = np.where(has_effect, sizes, 1.0)
    # Columns of one size show their dependence, whatever the keys' units are.
    _, values, vectors = np.linalg.svd(jacobian * (has_effect / units) / math.sqrt(len(jacobian)), False)
    unseen = vectors[values < 10 * _NO_EFFECT] / units
    if not len(unseen):
        return Directions(np.eye(len(sizes)), unseen.T)
    return Directions(null_space(unseen), np.linalg.qr(unseen.T)[0])


def inverse_of(jacobian: Array) -> Array:
    """Return the matrix that takes residuals to the change of the unknowns that fits them best."""
    seen = directions_of(jacobian).seen
    return seen @ np.linalg.pinv(jacobian @ seen, 1e-14)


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
    long, whole = np.mean((residuals @ spared) ** 2), residuals @ residuals
    free = count - fitted
    is_long = long * (free - waves) > fdtri(waves, free - waves, 1 - _FALSE_ALARMS) * (whole - waves * long)
    if not (is_long or alike * math.sqrt(count) > stdtrit(count, 1 - _FALSE_ALARMS)):
        return 1.0
    return max(
        math.sqrt(long * free / whole) * stdtrit(waves, _TWO_SIGMA) / 2, math.sqrt(1 + 2 * max(alike, 0))
    )


def far_points(residuals: Array, jacobian: Array, least: float) -> tuple[Array, Array]:
    """Return the few points far from the others' fit, and by how much they move each unknown.

    The moves are in standard errors. A residual below `least` is never far.
    """
    is_far, step, none = np.zeros(len(residuals), bool), np.zeros(jacobian.shape[1]), np.zeros(0, int)
    for _ in range(4):  # Far points pull the fit towards them, so more may show once the first are left out.
        left = residuals + jacobian @ step
        is_far = np.abs(left) > max(_FAR * 1.4826 * np.median(np.abs(left)), least)
        if not 0 < is_far.sum() <= min(_FEW * len(left), len(left) - len(step) - 2):
            return none, 0 * step
        inverse = inverse_of(jacobian[~is_far])
        step = -inverse @ residuals[~is_far]
    scatter = max(np.std((residuals + jacobian @ step)[~is_far]), least)
    return np.flatnonzero(is_far), np.abs(step) / np.maximum(
        scatter * np.linalg.norm(inverse, axis=1), 1e-300
    )
