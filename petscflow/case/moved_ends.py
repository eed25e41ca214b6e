"""Moves an open initial curve to the `point` that a case states for an end."""

import dataclasses
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.case.tables import CurveTable
from petscflow.curves.paths import Path
from petscflow.errors import InputError
from petscflow.model.ends import unbent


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
