"""Moves an initial curve to the points and walls of its stations, and bends it to their angles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Path, velocities_beside
from petscflow.model.ends import End, Station
from petscflow.surfaces.metric import Sampling

# A move across the curve shifts the stations along it only by its square. A move along it changes the length,
# and a round then leaves up to this share of the last one's move.
_CONTRACTION = 0.75
EXACTLY, ROUGHLY = 40, 4  # A flow's start needs the first number of rounds, and a guess the second.
_KINK = 1e-7  # The first fit turns a tangent by less than this many radians itself.
_IN_PLACE = 1e-12  # A smaller move, relative to the curve's coordinates, is rounding.


def through_stations(
    path: Path,
    ends: Sequence[End],
    stations: Sequence[Station],
    norm: Callable[[Array, Array], Array],
    rounds: int,
) -> Path:
    """Return a path near the given one, whose marks for the held stations lie where those allow.

    A move changes the arclength, so it is repeated while that helps. What is left shows in the marks.
    """
    held = [station for station in stations if not station.is_loose]
    shares, found, largest = np.array([station.share for station in held]), path, math.inf
    for _ in range(rounds if held else 0):
        t = Arclength(path, norm, _IN_PLACE).at_shares(shares)
        points = path.at(t)
        moves = np.array([one.nearest_place(point) for one, point in zip(held, points, strict=True)]) - points
        if not _IN_PLACE * np.abs(points).max() < np.abs(moves).max() < _CONTRACTION * largest:
            break
        path, largest = _moved(path, ends, t, moves), np.abs(moves).max()
        marks = {u: share for share, u in (*path.marks, *zip(shares.tolist(), t.tolist(), strict=True))}
        found = replace(path, marks=tuple((marks[u], u) for u in sorted(marks)))
    return found


def bent_to_stations(path: Path, stations: Sequence[Station], sampling: Sampling) -> Path:
    """Bend a guess by Hermite's cubics, so that it has the angles and the turns that its stations keep."""
    if not stations:
        return path
    arcs, shares = (
        Arclength(path, sampling.norm, _IN_PLACE),
        np.array([station.share for station in stations]),
    )
    t = arcs.at_shares(shares)
    before, after = velocities_beside(path, t)
    changes = turning(
        stations, [station.turn for station in stations], sampling.tensor(path.at(t)), before, after
    )
    if np.abs(changes).max() < _KINK * np.abs(before).max():
        return path
    knots = np.union1d(t, [0.0, math.tau])
    leaving, arriving = np.zeros((2, len(knots) - 1, 2))
    arriving[np.searchsorted(knots, t) - 1], leaving[np.searchsorted(knots, t)] = changes

    def at(t: Array) -> Array:
        i = np.searchsorted(knots[1:-1], t)
        width = np.diff(knots)[i, None]
        u = (t - knots[i])[:, None] / width
        return path.at(t) + width * u * (1 - u) * ((1 - u) * leaving[i] - u * arriving[i])

    return replace(path, at=at, breaks=np.union1d(path.breaks, t), marks=tuple(zip(shares, t, strict=True)))


def turning(
    stations: Sequence[Station],
    turns: Sequence[float | None],
    tensor: Sequence[Any],
    before: Array,
    after: Array,
) -> Array:
    """Return the changes of the tangents before and after the stations that give them their angles and turns.

    Where a station keeps no direction, each piece does half of the turning.
    """
    # A vector (u, v) is the complex number a u + b v in an orthonormal frame of the metric.
    g11, g12, g22 = np.broadcast_arrays(*tensor)
    a = np.sqrt(g11)
    b = (g12 + 1j * np.sqrt(g11 * g22 - g12**2)) / a
    directions = np.array([(math.nan,) * 2 if one.direction is None else one.direction for one in stations])
    first, second, kept = (a * vectors[:, 0] + b * vectors[:, 1] for vectors in (before, after, directions))
    angles = np.array(turns, float)  # They are NaN at hinges.
    excess, to_kept = np.nan_to_num(np.angle(second / first * np.exp(-1j * angles))), np.angle(kept / first)
    own = np.where(np.isnan(to_kept), excess / 2, to_kept)
    changes = np.array([first, second]) * np.expm1(
        1j * np.array([own, np.where(np.isnan(angles), 0, own - excess)])
    )
    v = changes.imag / b.imag
    return np.stack([(changes.real - b.real * v) / a, v], axis=-1)


def _moved(path: Path, ends: Sequence[End], t: Array, moves: Array) -> Path:
    """Move the points at these parameters, and blend between them so that no support's tangent changes."""
    if ends:  # A loose end is taken along.
        first, last = (moves[-side] * end.is_loose for side, end in enumerate(ends))
        knots, moves = np.concatenate([[0.0], t, [math.tau]]), np.vstack([first, moves, last])
    else:
        knots = np.concatenate([t[-1:] - math.tau, t, t[:1] + math.tau])
        moves = np.vstack([moves[-1], moves, moves[0]])

    def at(t: Array) -> Array:
        i = np.searchsorted(knots[1:-1], t)
        u = ((t - knots[i]) / (knots[i + 1] - knots[i]))[:, None]
        return path.at(t) + moves[i] + u**2 * (3 - 2 * u) * (moves[i + 1] - moves[i])

    return replace(path, at=at, breaks=np.union1d(path.breaks, t))
