"""Moves an initial curve through the points and onto the walls that hold its stations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Path
from petscflow.model.ends import End, Station

_ROUNDS = 8  # A move across the curve shifts the stations along it by its square, so few rounds are needed.
_IN_PLACE = 1e-12  # A smaller move, relative to the curve's coordinates, is rounding.


def through_stations(
    path: Path, ends: Sequence[End], stations: Sequence[Station], norm: Callable[[Array, Array], Array]
) -> Path:
    """Return a path near the given one, whose marks for the held stations lie where those allow.

    A move changes the arclength, so it is repeated while that helps. What is left shows in the marks.
    """
    held = [station for station in stations if not station.is_loose]
    shares, found, largest = np.array([station.share for station in held]), path, math.inf
    for _ in range(_ROUNDS if held else 0):
        t = Arclength(path, norm, _IN_PLACE).at_shares(shares)
        points = path.at(t)
        moves = np.array([one.nearest_place(point) for one, point in zip(held, points, strict=True)]) - points
        if not _IN_PLACE * np.abs(points).max() < np.abs(moves).max() < largest / 2:
            break
        path, largest = _moved(path, ends, t, moves), np.abs(moves).max()
        marks = {u: share for share, u in (*path.marks, *zip(shares.tolist(), t.tolist(), strict=True))}
        found = replace(path, marks=tuple((marks[u], u) for u in sorted(marks)))
    return found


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
