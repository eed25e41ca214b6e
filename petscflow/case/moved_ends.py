"""Moves an open initial curve to the `point` and the `angle` that a case states for an end."""

import dataclasses
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.case.tables import CurveTable
from petscflow.curves.paths import Path
from petscflow.errors import InputError
from petscflow.model.ends import unbent

_CORNER = 1e-5  # A smaller turn at an end may be the error of the difference that finds its tangent.


def with_ends_moved(path: Path, table: CurveTable) -> Path | None:
    """Return the path with its ends at their points, or None if they are there already."""
    pairs = zip(table.end_tables, path.ends, strict=True)
    moves = np.array([end.point or own for end, own in pairs]) - path.ends
    if np.abs(moves).max() <= 1e-15 * np.abs(path.ends).max():
        return None
    if table.route:
        raise InputError(
            "the shortest route ends a period away from that end's point; state the end in curve.points"
        )
    kinds = [unbent(kind) for kind in table.end_kinds]
    for side, (kind, end) in enumerate(zip(kinds, table.end_tables, strict=True)):
        if kind.point is None and not (kind.is_pole or end.on or end.point):  # A loose end is taken along.
            moves[side] = moves[1 - side]
    if any(kind.direction is not None for kind in kinds):
        return _bent(path, moves)
    return _turned(path, moves)


def bent_to_clamps(path: Path, given: Path, table: CurveTable) -> Path | None:
    """Bend a guess to the tangents of its clamps by Hermite's cubics, or return None if it has them.

    A clamp keeps the tangent of the curve as it was `given`, unless it has an angle.
    """
    own, kept, changes = _end_velocities(path), _end_velocities(given), np.zeros((2, 2))
    least = math.dist(*path.ends) / math.tau
    for side, (kind, end) in enumerate(zip(table.end_kinds, table.end_tables, strict=True)):
        if end.angle is not None:
            angle = float(end.angle)
        elif kind == "clamped" and path is not given and not own[side] @ kept[side] > 0:
            angle = math.atan2(*kept[side, ::-1])
        else:
            continue
        wanted = max(math.hypot(*own[side]), least) * np.array([math.cos(angle), math.sin(angle)])
        if math.dist(wanted, own[side]) > _CORNER * least:
            changes[side] = wanted - own[side]
    if not changes.any():
        return None

    def at(t: Array) -> Array:
        share = (t / math.tau)[:, None]
        return path.at(t) + math.tau * share * (1 - share) * ((1 - share) * changes[0] - share * changes[1])

    return dataclasses.replace(path, at=at)


def _end_velocities(path: Path) -> Array:
    step = 1e-6
    return (path.at(np.array([step, math.tau])) - path.at(np.array([0, math.tau - step]))) / step


def _bent(path: Path, moves: Array) -> Path:
    """Stretch a path along its chord, and bend it across that so that it keeps its tangents at the ends."""
    (first, last), chord = moves, path.ends[1] - path.ends[0]
    along = chord * ((last - first) @ chord / (chord @ chord)) if chord.any() else 0 * chord

    def at(t: Array) -> Array:
        share = (t / math.tau)[:, None]
        return path.at(t) + first + share * along + share**2 * (3 - 2 * share) * (last - first - along)

    return dataclasses.replace(path, at=at)


def _turned(path: Path, moves: Array) -> Path:
    """Turn a path with its chord, and stretch it along that."""
    start, old, new = path.ends[0], path.ends[1] - path.ends[0], np.diff(path.ends + moves, axis=0)[0]
    angle = math.atan2(new[1], new[0]) - math.atan2(old[1], old[0]) if old.any() and new.any() else 0.0
    rotation = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    turned = path.mapped(lambda points: start + (points - start) @ rotation)
    return _bent(turned, path.ends + moves - turned.ends)
