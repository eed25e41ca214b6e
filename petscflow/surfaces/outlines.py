"""These functions measure the area, the volume and the self-intersections of a curve given by points."""

import math
from collections.abc import Iterator

import numpy as np

from petscflow.arrays import Array
from petscflow.curves import polygon, topology
from petscflow.curves.polygon import Shift
from petscflow.surfaces import area, sphere
from petscflow.surfaces.metric import Metric, globe_of, sampling_of

_RULE = 4  # Each edge has this many Gauss points.
_BATCH = 20_000  # This many edges are integrated at a time.


def away_from_poles(points: Array, shift: Shift, metric: Metric) -> tuple[Array, Shift, Metric]:
    """Return the curve, its shift and its metric, on a globe in a chart whose pole is far from the curve."""
    if not (globe := globe_of(metric)):
        return points, shift, metric
    chart = sphere.chart_away_from(lifted := globe.to_sphere(points))
    return chart.project(lifted), None if shift is None else np.zeros(2), globe.turned(chart.rotation)


def enclosed_area(points: Array, shift: Shift, metric: Metric, *, smooth: bool) -> float:
    """Return the signed area.

    If `smooth` is true and the points show no corner, they are taken as equally spaced on a smooth curve.
    """
    if shift is not None:  # An open curve is closed by a line that is straight in the user's own chart.
        points, shift, metric = away_from_poles(points, shift, metric)
    if shift is not None and shift.any():
        return math.nan
    centre = points[[0, -1]].mean(axis=0) if shift is None else polygon.centroid(points, shift)
    density = sampling_of(metric).density
    return sum(area.between((centre, np.zeros(2)), nodes, density) for nodes in _rules(points, shift, smooth))


def revolved_area(points: Array, shift: Shift) -> float:
    """Return the area of the surface that a smooth profile sweeps round the y-axis."""
    return math.tau * sum(at[:, 0] @ np.hypot(*tangents.T) for at, tangents in _rules(points, shift, True))


def revolved_volume(points: Array, shift: Shift) -> float:
    """Return the volume to the left of the profile, with a flat lid on each rim."""
    return math.pi * sum(at[:, 0] ** 2 @ tangents[:, 1] for at, tangents in _rules(points, shift, True))


def _rules(points: Array, shift: Shift, smooth: bool) -> Iterator[area.Nodes]:
    """Yield quadrature rules along the curve, each for a batch of edges."""
    from scipy.interpolate import make_interp_spline

    line = polygon.closed(points, shift)
    smooth = (
        smooth and len(points) > 8 and np.abs(polygon.turning_angles(points, shift)).max() < polygon.CORNER
    )
    ends = "periodic" if smooth and shift is not None else None
    between = make_interp_spline(np.arange(len(line)), line - line[0], 5 if smooth else 1, bc_type=ends)
    shares, weights = area.gauss(_RULE)
    for edges in np.array_split(np.arange(len(line) - 1), len(line) // _BATCH + 1):
        sites = (edges[:, None] + shares).ravel()
        yield line[0] + between(sites), between(sites, 1) * np.tile(weights, len(edges))[:, None]


def crossings(points: Array, shift: Shift, metric: Metric | None) -> int:
    """Count the self-intersections on the surface, including those with the curve's periodic copies."""
    if metric is None:
        return topology.crossings(points, shift)
    points, shift, metric = away_from_poles(points, shift, metric)
    return topology.crossings(points, shift, metric.periods)
