"""The signed distances in the metric from points to a spline, and how they change as either moves."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from petscflow.arrays import Array
from petscflow.model.model import Model
from petscflow.splines.spline import Spline

_ITERATIONS = 6  # Newton's method sets out from within a sixth of an element.
_LONGEST = 0.05  # A longer step in ρ could leave the nearest part of the curve.
_SETTLED = 1e-11  # A shorter one changes no derivative that matters, and no distance at all.
_BESIDE = 1e-12  # A piece ends so far before its corner in ρ, which keeps its own tangent.


class Feet(NamedTuple):
    """For each point, the nearest one of a curve."""

    rho: Array
    distances: Array  # They are positive to the curve's left.
    gradients: Array  # of the distance from the curve at each foot, in the working chart
    is_mirrored: Array  # whether the foot is on the mirror image of a surface's profile

    def changes(self, displacement: Spline) -> Array:
        """Return the distances' derivatives along a displacement of the curve.

        A foot slides along the curve as that moves, which changes its distance only to second order.
        """
        return -(_mirrored(self.gradients, self.is_mirrored) * displacement.at(self.rho)).sum(axis=1)


def feet_of(points: Array, spline: Spline, model: Model) -> Feet:
    """Find the feet of points of the working chart. The profile of a surface also has its mirror image."""
    is_mirrored = (points[:, 0] < 0) & model.is_revolved
    rho, distances, gradients = _nearest(_mirrored(points, is_mirrored), spline, model)
    return Feet(rho, distances, _mirrored(gradients, is_mirrored), is_mirrored)


def _mirrored(vectors: Array, which: Array) -> Array:
    return np.where(which[:, None], vectors * [-1, 1], vectors)


def _nearest(points: Array, spline: Spline, model: Model) -> list[Array]:
    """Return the feet's ρ, the distances and their gradients."""
    space, periods = spline.space, np.array(model.working_metric.periods, float)
    corners = [station.share for station in model.stations if model.turn_at(station) != 0]
    samples = spline.at(space.quadrature_points)
    # In a periodic chart each point goes to the curve's sheet, and the copies on the next sheets count too.
    points = points - periods * np.round((points - samples.mean(axis=0)) / np.where(periods, periods, np.inf))
    sheets = np.unique(periods * list(itertools.product((-1, 0, 1), repeat=2)), axis=0)
    tree = KDTree(np.concatenate([samples + sheet for sheet in sheets]))
    # The nearest sample may lie on the wrong side of a corner, so several are tried there.
    tries = 4 if corners else 1
    sheet, sample = np.divmod(tree.query(points, tries)[1].ravel(), len(samples))
    rho = space.quadrature_points[sample]
    low, high = _piece_of(rho, corners, space.is_open)
    found = _by_newton(points.repeat(tries, axis=0) - sheets[sheet], rho, low, high, spline, model)
    best = tries * np.arange(len(points)) + np.abs(found[1]).reshape(-1, tries).argmin(axis=1)
    return [part[best] for part in found]


def _piece_of(rho: Array, corners: list[float], is_open: bool) -> tuple[Array, Array]:
    """Return the bounds of the smooth piece round each ρ. On a closed curve they may lie a turn away."""
    if is_open:
        bounds = np.unique([0.0, *corners, 1.0])
    else:
        bounds = np.unique([-np.inf, *(corner + turn for corner in corners for turn in (-1, 0, 1)), np.inf])
    after = np.searchsorted(bounds, rho)
    return bounds[after - 1], bounds[after] - _BESIDE


def _by_newton(
    points: Array, rho: Array, low: Array, high: Array, spline: Spline, model: Model
) -> list[Array]:
    """Slide each foot within its bounds. The metric is taken halfway, which is exact to second order."""
    for iteration in range(_ITERATIONS + 1):
        turns = np.floor(rho)
        feet, tangents, bends = spline.jet(rho - turns)
        offsets = points - feet - np.outer(turns, spline.shift)
        g11, g12, g22 = model.sampling.tensor(points - offsets / 2)
        (u, v), (p, q) = offsets.T, tangents.T
        lowered = np.column_stack([g11 * u + g12 * v, g12 * u + g22 * v])  # the offset as a covector
        square = g11 * p * p + 2 * g12 * p * q + g22 * q * q  # the tangent's squared length
        # Beyond half the radius of a bend, Newton's step would grow without bound.
        step = np.sum(lowered * tangents, 1) / np.maximum(square - np.sum(lowered * bends, 1), square / 2)
        moved = np.clip(rho + step.clip(-_LONGEST, _LONGEST), low, high)
        if iteration == _ITERATIONS or not np.abs(moved - rho).max() > _SETTLED:
            break
        rho = moved
    distances = np.sum(_normals(tangents, (g11, g12, g22)) * offsets, 1)
    gradients = _normals(tangents, model.sampling.tensor(points - offsets))
    # Beyond an end or a corner, the distance is that to this point. On it, that has no direction.
    whole = np.copysign(np.sqrt(np.sum(lowered * offsets, 1)), distances)
    is_beyond = ((rho == low) | (rho == high)) & (np.abs(whole) > 100 * _SETTLED * np.sqrt(square))
    gradients[is_beyond] = lowered[is_beyond] / whole[is_beyond, None]
    distances[is_beyond] = whole[is_beyond]
    return [rho - turns, distances, gradients]


def _normals(tangents: Array, tensor: Iterable[Array]) -> Array:
    """Return the covectors of unit length that vanish on the tangents, and are positive to their left."""
    (p, q), (g11, g12, g22) = tangents.T, tensor
    factors = np.sqrt((g11 * g22 - g12**2) / (g11 * p * p + 2 * g12 * p * q + g22 * q * q))
    return np.column_stack([-q, p]) * factors[:, None]
