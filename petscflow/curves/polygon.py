"""These functions measure and interpolate polygons.

`shift` is the vector from a closed curve's start to its end, which is zero unless the curve winds.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Path

Shift = Array | None  # It is None for an open curve.

CORNER = 0.5  # A spline would oscillate beside a turn of more radians than this.
SPIKE = 3.1  # A turn of more radians than this nearly folds the polygon back on itself.
_HAIRPIN = 2.5  # Blunting turns a tip by 0.9, and so can reverse one that turns by more than this.
_FOLD = math.pi - 1e-5  # Beyond this turn the two edges overlap, and the schemes find no normal.


def closed(points: Array, shift: Shift) -> Array:
    """Return the points, followed for a closed curve by the end of its last edge."""
    return points if shift is None else np.concatenate([points, points[:1] + shift])


def edge_lengths(points: Array, shift: Shift) -> Array:
    return np.hypot(*np.diff(closed(points, shift), axis=0).T)


def vertex_normals(points: Array, shift: Array) -> Array:
    """Return the vertex normals ω, which are the means of the adjacent edges' normals, weighted by length."""
    edges, lengths = np.diff(closed(points, shift), axis=0), edge_lengths(points, shift)
    chords = (edges + np.roll(edges, 1, axis=0)) / (lengths + np.roll(lengths, 1))[:, None]
    return np.column_stack([-chords[:, 1], chords[:, 0]])


@np.errstate(over="ignore")  # The quotient overflows beside an edge that is too short to be accepted.
def turning_angles(points: Array, shift: Shift) -> Array:
    """Return the counterclockwise turning angle at each node."""
    edges = np.diff(closed(points, shift), axis=0) @ [1, 1j]
    if shift is None:
        return np.concatenate([[0.0], np.angle(edges[1:] / edges[:-1]), [0.0]])
    return np.angle(edges / np.append(edges[-1], edges[:-1]))


def blunting(points: Array, shift: Array, senses: Array | None = None) -> Array:
    """Return displacements that separate the neighbours of each spike's tip by their distance from it.

    `senses` is 1 or −1 at each tip that is to turn left or right, and else 0. By default all spikes are tips.
    """
    edges, angles = np.diff(closed(points, shift), axis=0) @ [1, 1j], turning_angles(points, shift)
    if senses is None:
        senses = np.sign(angles) * (np.abs(angles) > SPIKE)
    size = np.minimum(np.abs(edges), np.abs(np.roll(edges, 1)))
    across = np.where(senses, -0.5j * senses * size * edges / np.abs(edges), 0)
    return (np.roll(across, 1) - np.roll(across, -1))[:, None].view(float)


def centroid(points: Array, shift: Shift) -> Array:
    ring = closed(points, shift)
    return np.average((ring[1:] + ring[:-1]) / 2, axis=0, weights=edge_lengths(points, shift))


class _Interpolation:
    """This interpolates a polygon, or any polygon near it, in the first one's normalised arclength.

    With `smooth` the interpolant is a cubic spline, except beside corners. The vertices `joints` are no
    such corners, but cut the spline into pieces that know nothing of each other.
    """

    def __init__(self, points: Array, shift: Shift, smooth: bool, joints: Sequence[int] = ()) -> None:
        self._shift, self._joints = shift, sorted(joints)
        arclength = np.concatenate([[0.0], np.cumsum(edge_lengths(points, shift))])
        self.knots = arclength / arclength[-1]
        self._curved = (
            _smooth_edges(points, shift, self._joints) if smooth else np.zeros(len(points), dtype=bool)
        )

    def through(self, points: Array) -> Callable[[Array], Array]:
        line = closed(points - points[0], self._shift)
        shift = line[-1] if self._shift is None else self._shift
        periodic = line - np.outer(self.knots, shift)
        periodic[-1] = periodic[0]
        ends = "not-a-knot" if self._shift is None else "periodic"
        cubic = None
        if self._curved.any() and len(line) > 2:
            cubic = self._in_pieces(periodic) if self._joints else _spline(self.knots, periodic, ends)

        def at(sites: Array) -> Array:
            moved = np.column_stack([np.interp(sites, self.knots, column) for column in periodic.T])
            if cubic:
                curved = self._curved[np.searchsorted(self.knots[1:-1], sites, side="right")]
                moved[curved] = cubic(sites[curved])
            return points[0] + (moved + np.outer(sites, shift))

        return at

    def _in_pieces(self, values: Array) -> Callable[[Array], Array]:
        from scipy.interpolate import PPoly

        knots, cuts, count = self.knots, [0, *self._joints, len(values) - 1], len(values) - 1
        if self._shift is not None:  # The last piece goes on past the curve's start.
            knots, values = np.append(knots, 1 + knots[1:]), np.vstack([values, values[1:]])
            cuts = [*self._joints, self._joints[0] + count]
        pieces = (
            _spline(knots[a : b + 1], values[a : b + 1], "not-a-knot") for a, b in itertools.pairwise(cuts)
        )
        coefficients = np.roll(np.concatenate([piece.c for piece in pieces], axis=1), cuts[0], axis=1)
        return PPoly(coefficients, self.knots)


def through(points: Array, shift: Shift, *, smooth: bool, joints: Sequence[int] = ()) -> Path:
    between = _Interpolation(points, shift, smooth, joints)
    at = between.through(points)
    return Path(lambda t: at(t / math.tau), math.tau * between.knots, places_nodes=True)


class Resampling:
    """A resampling maps a polygon to equally spaced nodes, and applies the same map to nearby polygons."""

    def __init__(self, points: Array, shift: Array, nodes: int, *, smooth: bool) -> None:
        self._between, self._sites = _Interpolation(points, shift, smooth), np.arange(nodes) / nodes
        self._moves: Array | None = None
        for _ in range(2 if smooth else 0):  # Chords of the new polygon are not arcs of the old one.
            reached = np.concatenate([[0.0], np.cumsum(edge_lengths(self(points), shift))])
            self._sites = np.interp(np.arange(nodes) / nodes * reached[-1], reached, [*self._sites, 1.0])
        if (senses := self._lost_tips(points, shift)).any():
            self._moves = blunting(self(points), shift, senses)

    def _lost_tips(self, points: Array, shift: Array) -> Array:
        """Return the old polygon's sense of turning where the new one folds, or turns the other way round.

        That happens to a small head on a neck without width, and would change the turning number.
        """
        new = turning_angles(self(points), shift)
        if not (np.abs(new) > _HAIRPIN).any():
            return np.zeros(len(new))
        edges = np.searchsorted(self._sites, self._between.knots[:-1], side="right") - 1
        on_edges = np.bincount(edges, turning_angles(points, shift), len(new))
        old = on_edges + np.roll(on_edges, 1)
        is_flipped = (np.abs(new) > _HAIRPIN) & (old * np.sign(new) < -math.pi / 2)
        return np.sign(old) * (is_flipped | (np.abs(new) > _FOLD))

    def __call__(self, points: Array) -> Array:
        nodes = self._between.through(points)(self._sites)
        return nodes if self._moves is None else nodes + self._moves


def _spline(knots: Array, values: Array, ends: str) -> Any:
    from scipy.interpolate import CubicSpline  # The import is slow, and most runs never need it.

    return CubicSpline(knots, values, bc_type=ends)


def _smooth_edges(points: Array, shift: Shift, joints: list[int]) -> Array:
    gentle = np.abs(turning_angles(points, shift)) < CORNER
    gentle[joints] = True
    # An edge's cubic depends on four nodes. An open curve has no corner at its ends, so the roll may wrap.
    return np.logical_and.reduce([np.roll(gentle, offset) for offset in (-2, -1, 0, 1)])
