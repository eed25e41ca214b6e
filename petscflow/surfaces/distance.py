"""How far points are from the curve through given nodes."""

import itertools

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.polygon import CORNER, Shift, closed
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import Metric, globe_of, sampling_of

_STENCIL = np.arange(-2, 4)  # the nodes that give the curve along the edge from node 0 to node 1
_CANDIDATES = 4  # edges tried for each point


def distances(points: Array, nodes: Array, metric: Metric, *, is_open: bool = False) -> Array:
    """In the metric, along the straight line in the chart: exact to first order.

    Between its nodes the curve is a polynomial of degree 5, or straight beside a corner.
    """
    if globe := globe_of(metric):  # whose own chart may be useless near these curves
        lifted = [globe.to_sphere(curve) for curve in (points, nodes)]
        chart = sphere.chart_away_from(np.vstack(lifted))
        return distances(
            chart.project(lifted[0]), chart.project(lifted[1]), globe.turned(chart.rotation), is_open=is_open
        )
    offsets = _offsets(
        points,
        nodes,
        None if is_open else winding_shift(nodes, metric),
        np.array(metric.periods, dtype=float),
    )
    ends = np.array([points, points + offsets / 2, points + offsets])
    return np.array([1, 4, 1]) / 6 @ sampling_of(metric).norm(ends, np.broadcast_to(offsets, ends.shape))


def winding_shift(nodes: Array, metric: Metric) -> Array:
    """What separates the curve's end from its start, if its last edge is shorter than half a period."""
    return _nearest_multiple(nodes[-1] - nodes[0], np.array(metric.periods))


def _nearest_multiple(vectors: Array, periods: Array) -> Array:
    return periods * np.round(vectors / np.where(periods, periods, np.inf))


def _offsets(points: Array, nodes: Array, shift: Shift, periods: Array) -> Array:
    """From each point to the nearest of the curve, or of a copy of it some periods away."""
    from scipy.spatial import KDTree  # slow to import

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
    # In the frame of each candidate edge, which runs from 0 to 1.
    local = (apart - _nearest_multiple(apart, periods)) @ [1, 1j] / edges[edge] + share[near]
    along = np.clip(local.real, 0, 1)
    found = (along + 1j * _heights(edges, edge, along, shift is None) - local) * edges[edge]
    return np.take_along_axis(found, np.abs(found).argmin(axis=1)[:, None], axis=1).view(float)


def _heights(edges: Array, edge: Array, along: Array, is_open: bool) -> Array:
    """Of the curve over its edges, in their frames."""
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
