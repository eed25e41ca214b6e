"""Finds the largest distance from one run's curve to another's, at the first one's time. Collective."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.splines.integrator import Integrator
from petscflow.splines.spline import normal_distances

_SAMPLES = 256  # The largest of so many distances is, on average, exceeded on 0.4% of the elements.
# Multiples of the golden ratio fill an interval evenly, and fall into step with no ripple of the curve.
_SHARES = np.sort(np.arange(_SAMPLES) * (math.sqrt(5) - 1) / 2 % 1)
# An end's own error peaks in a layer that widens with time, so the places lie ever closer towards an end.
_BESIDE_ENDS = np.geomspace(0.5, 250, 60)
_ITERATIONS = 3  # A point that needs more to find its nearest only makes the distance too large.


def distance(run: Integrator, other: Integrator) -> float:
    """Return the distance at the ends and the middle of each element. Both curves are gathered."""
    fine, coarse = run.spline(), other.spline(min(run.time, other.time))

    @np.errstate(all="ignore")
    def on_root() -> float:
        knots = fine.space.knots
        rho = np.column_stack([knots[:-1], (knots[:-1] + knots[1:]) / 2]).ravel()
        rho = np.append(rho, 1.0) if run.model.ends else rho
        points = _in_chart_of(other, fine.at(rho), run)
        return _largest(coarse.distances(points, rho, other.model.sampling))

    return run.team.on_root(on_root)


@np.errstate(all="ignore")
def sampled_distance(run: Integrator, other: Integrator) -> float:
    """Return the distance at a sample of the elements, and at any ends. Only those points are gathered."""
    team, model, time = run.team, other.model, min(run.time, other.time)

    def sample() -> Array:
        knots = run.space.knots
        count = len(knots) - 1
        places = _SHARES * count
        if model.ends:
            places = np.sort(np.concatenate([places, _BESIDE_ENDS, count - _BESIDE_ENDS, [count]]))
        return np.interp(places, np.arange(count + 1), knots)

    rho = team.on_root(sample)
    points = _in_chart_of(other, run.jet(rho, run.time, 1)[0], run)
    # Rank 0 seeks the nearest point to each by Gauss–Newton, and asks the other ranks for their values.
    offsets, tangents = np.full((2, *points.shape), np.inf)
    for _ in range(_ITERATIONS):
        turns = np.zeros_like(rho) if model.ends else np.floor(rho)
        order = np.argsort(rho - turns)
        jet = other.jet((rho - turns)[order], time, 2)
        if team.rank == 0:
            at, slopes = jet[:, order.argsort()]
            gaps = at + np.outer(turns, model.shift) - points
            is_nearer = _dot(gaps, gaps) < _dot(offsets, offsets)
            offsets[is_nearer], tangents[is_nearer] = gaps[is_nearer], slopes[is_nearer]
            rho = rho - np.nan_to_num(_dot(gaps, slopes) / _dot(slopes, slopes))
        rho = team.on_root((rho.clip(0, 1) if model.ends else rho).copy)
    return team.on_root(lambda: _largest(normal_distances(points, offsets, tangents, model.sampling)))


def _dot(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1]


def _in_chart_of(other: Integrator, points: Array, run: Integrator) -> Array:
    if run.model.chart and other.model.chart and len(points):
        return other.model.chart.project(run.model.chart.lift(points))
    return points


def _largest(distances: Array) -> float:
    return float(np.nan_to_num(distances.max(), nan=np.inf))
