"""This module measures the distance from points to the curve that interpolates given nodes."""

import itertools

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.polygon import CORNER, Shift, closed
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import Metric, globe_of, sampling_of

_STENCIL = np.arange(-2, 4)  # These nodes are interpolated along the edge from node 0 to node 1.
_CANDIDATES = 4  # This many edges are tried for each point.


def distances(points: Array, nodes: Array, metric: Metric, *, is_open: bool = False) -> Array:
    """Return the metric's length of the chart's straight line from each point to the curve.

    That is the distance to first order. Between its nodes the curve is a polynomial of degree 5, or straight
    beside a corner.
    """
    if globe := globe_of(metric):  # The user's chart may be singular near these curves.
        lifted = [globe.to_sphere(curve) for curve in (points, nodes)]
        chart = sphere.chart_away_from(np.vstack(lifted))
        points, nodes = map(chart.project, lifted)
        return distances(points, nodes, globe.turned(chart.rotation), is_open=is_open)
    shift = None if is_open else winding_shift(nodes, metric)
    offsets = _offsets(points, nodes, shift, np.array(metric.periods, dtype=float))
    ends = np.array([points, points + offsets / 2, points + offsets])
    return np.array([1, 4, 1]) / 6 @ sampling_of(metric).norm(ends, np.broadcast_to(offsets, ends.shape))


def winding_shift(nodes: Array, metric: Metric) -> Array:
    """Return the periods between the curve's start and end, if its last edge is under half a period long."""
    return _nearest_multiple(nodes[-1] - nodes[0], np.array(metric.periods))


def _nearest_multiple(vectors: Array, periods: Array) -> Array:
    return periods * np.round(vectors / np.where(periods, periods, np.inf))


def _offsets(points: Array, nodes: Array, shift: Shift, periods: Array) -> Array:
    """Return the vector from each point to the nearest point of the curve or of a periodic copy of it."""
    from scipy.spatial import KDTree  # The import is slow.

    edges = np.diff(closed(nodes, shift), axis=0) @ [1, 1j]
    pieces = np.ceil(np.abs(edges) / np.abs(edges).mean()).astype(int)
    owner = np.repeat(np.arange(len(edges)), pieces)
    share = (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner] + 0.5) / pieces[owner]
    marks = nodes[owner] + (share * edges[owner])[:, None].view(float)

    def folded(places: Array) -> Array:
        inside = places - periods * np.floor(places / np.where(periods, periods, np.inf))
        return np.where(periods, np.minimum(inside, np.nextafter(periods, 0)), places)

    tree = KDTree(folded(marks), boxsize=periods if periods.any() else None)
    near = tree.query(folded(points), k=range(1, 1 + min(_CANDIDATES, len(marks))))[1]
    edge = owner[near]
    apart = points[:, None] - marks[near]
    # The local coordinates are those in which the candidate edge runs from 0 to 1.
    local = (apart - _nearest_multiple(apart, periods)) @ [1, 1j] / edges[edge] + share[near]
    along = np.clip(local.real, 0, 1)
    found = (along + 1j * _heights(edges, edge, along, shift is None) - local) * edges[edge]
    return np.take_along_axis(found, np.abs(found).argmin(axis=1)[:, None], axis=1).view(float)


def _heights(edges: Array, edge: Array, along: Array, is_open: bool) -> Array:
    """Return the height of the interpolant above each edge, in that edge's local coordinates."""
    if is_open and len(edges) < len(_STENCIL) - 1:
        return np.zeros_like(along)
    middle = edge.clip(2, len(edges) - 3) if is_open else edge
    steps = edges[(middle[..., None] + _STENCIL[:-1]) % len(edges)] / edges[edge][..., None]
    stencil = np.concatenate([np.zeros((*edge.shape, 1)), np.cumsum(steps, axis=-1)], axis=-1)
    stencil -= np.take_along_axis(stencil, (2 + edge - middle)[..., None], axis=-1)
    gentle = (np.abs(np.angle(steps[..., 1:] / steps[..., :-1])) < CORNER).all(axis=-1)
    x, terms = stencil.real, stencil.imag.copy()
    with np.errstate(all="ignore"):
        for i, j in itertools.permutations(range(len(_STENCIL)), 2):
            terms[..., i] *= (along - x[..., j]) / (x[..., i] - x[..., j])
    return np.where(gentle, terms.sum(axis=-1), 0.0)
