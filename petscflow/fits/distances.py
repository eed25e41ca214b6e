"""The signed distances in the metric from points to a spline, and how they change as either moves."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from petscflow.arrays import Array
from petscflow.model.model import Model
from petscflow.splines.spline import Spline

_ITERATIONS = 6  # Newton's method sets out from within a sixth of an element.
_BESIDE = 1e-12  # A piece ends so far before its corner in ρ, which keeps its own tangent.


class Feet(NamedTuple):
    """For each point, the nearest one of a curve."""

    rho: Array
    distances: Array  # They are positive to the curve's left.
    gradients: Array  # of a distance by its point, in the working chart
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
    space, periods = spline.space, np.array(model.working_metric.periods, float)
    corners = [station.share for station in model.stations if model.turn_at(station) != 0]
    samples = spline.at(space.quadrature_points)
    if periods.any():  # Each point is taken on the sheet of the chart that is nearest to the curve.
        turns = (points - samples.mean(axis=0)) / np.where(periods, periods, np.inf)
        points = points - periods * np.round(turns)
    sheets = periods * np.array(
        list(itertools.product(*[(0, -1, 1) if period else (0,) for period in periods]))
    )
    # The nearest sample may lie on the wrong side of a corner, so several are tried there.
    count = 4 if corners else 1
    nearest = KDTree((samples + sheets[:, None]).reshape(-1, 2)).query(points, range(1, count + 1))[1]
    sheet, sample = np.divmod(nearest.ravel(), len(samples))
    found = _by_newton(
        points.repeat(count, axis=0) - sheets[sheet], space.quadrature_points[sample], spline, model, corners
    )
    best = count * np.arange(len(points)) + np.abs(found[1]).reshape(-1, count).argmin(axis=1)
    return [part[best] for part in found]


def _by_newton(points: Array, rho: Array, spline: Spline, model: Model, corners: list[float]) -> list[Array]:
    """Slide each foot along its smooth piece. The metric is taken halfway, which is exact to second order."""
    edges = [*corners, *(0.0, 1.0) * spline.space.is_open]
    edges += [] if spline.space.is_open else [-np.inf, np.inf, *np.subtract(corners, 1), *np.add(corners, 1)]
    bounds = np.unique(edges)
    piece = np.searchsorted(bounds, rho)
    low, high = bounds[piece - 1], bounds[piece] - _BESIDE
    for iteration in range(_ITERATIONS + 1):
        turns = np.floor(rho)
        feet, tangents, bends = spline.jet(rho - turns)
        offsets = points - feet - np.outer(turns, spline.shift)
        g11, g12, g22 = model.sampling.tensor(points - offsets / 2)
        (u, v), (p, q) = offsets.T, tangents.T
        lowered, square = (
            np.column_stack([g11 * u + g12 * v, g12 * u + g22 * v]),
            g11 * p * p + 2 * g12 * p * q + g22 * q * q,
        )
        # Beyond half the radius of a bend, Newton's step would grow without bound.
        step = (lowered * tangents).sum(axis=1) / np.maximum(
            square - (lowered * bends).sum(axis=1), square / 2
        )
        moved = np.clip(rho + step.clip(-0.05, 0.05), low, high)
        if iteration == _ITERATIONS or not np.abs(moved - rho).max() > 1e-11:
            break
        rho = moved
    gradients = np.column_stack([-q, p]) * np.sqrt((g11 * g22 - g12**2) / square)[:, None]
    distances = (gradients * offsets).sum(axis=1)
    # Beyond an end or a corner, the distance is that to this point.
    whole = np.copysign(np.sqrt((lowered * offsets).sum(axis=1)), distances)
    is_beyond = ((rho == low) | (rho == high)) & (np.abs(whole) > 1e-9 * np.sqrt(square))
    gradients[is_beyond], distances[is_beyond] = lowered[is_beyond] / whole[is_beyond, None], whole[is_beyond]
    return [rho - turns, distances, gradients]
