"""Closed polygons. `shift` is what separates a curve's end from its start: zero unless it winds."""

import numpy as np

from petscflow.arrays import Array

_CORNER = 0.5  # radians; beside a sharper turn a spline would ring


def closed(points: Array, shift: Array) -> Array:
    return np.vstack([points, points[0] + shift])


def edge_lengths(points: Array, shift: Array) -> Array:
    return np.hypot(*np.diff(closed(points, shift), axis=0).T)


def vertex_normals(points: Array, shift: Array) -> Array:
    """ω: the mean of the neighbouring edges' normals, weighted by length."""
    edges, lengths = np.diff(closed(points, shift), axis=0), edge_lengths(points, shift)
    chords = (edges + np.roll(edges, 1, axis=0)) / (lengths + np.roll(lengths, 1))[:, None]
    return np.column_stack([-chords[:, 1], chords[:, 0]])


def centroid(points: Array, shift: Array) -> Array:
    ring = closed(points, shift)
    return np.average((ring[1:] + ring[:-1]) / 2, axis=0, weights=edge_lengths(points, shift))


class Resampling:
    """New nodes equally spaced along a polygon, as a map that also carries nearby curves along.

    With `smooth`, nodes lie on a periodic cubic spline, except beside corners.
    """

    def __init__(self, points: Array, shift: Array, nodes: int, *, smooth: bool) -> None:
        self._shift = shift
        arclength = np.concatenate([[0.0], np.cumsum(edge_lengths(points, shift))])
        self._knots = arclength / arclength[-1]
        self._sites = np.arange(nodes) / nodes
        self._curved = _smooth_edges(points, shift) if smooth else np.zeros(len(points), dtype=bool)
        for _ in range(2 if smooth else 0):  # chords of the new polygon are not arcs of the old one
            reached = np.concatenate([[0.0], np.cumsum(edge_lengths(self(points), shift))])
            self._sites = np.interp(np.arange(nodes) / nodes * reached[-1], reached, [*self._sites, 1.0])

    def __call__(self, points: Array) -> Array:
        periodic = closed(points - points[0], self._shift) - np.outer(self._knots, self._shift)
        periodic[-1] = periodic[0]
        moved = np.column_stack([np.interp(self._sites, self._knots, column) for column in periodic.T])
        curved = self._curved[np.searchsorted(self._knots, self._sites, side="right") - 1]
        if curved.any():
            moved[curved] = _spline(self._knots, periodic, self._sites[curved])
        return points[0] + (moved + np.outer(self._sites, self._shift))


def _spline(knots: Array, values: Array, sites: Array) -> Array:
    from scipy.interpolate import CubicSpline  # slow to import, and most runs never need it

    return CubicSpline(knots, values, bc_type="periodic")(sites)


def _smooth_edges(points: Array, shift: Array) -> Array:
    edges = np.diff(closed(points, shift), axis=0) @ [1, 1j]
    gentle = np.abs(np.angle(edges / np.roll(edges, 1))) < _CORNER
    return np.logical_and.reduce([np.roll(gentle, offset) for offset in (-2, -1, 0, 1)])
