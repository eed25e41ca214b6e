"""How the rows of a table divide into curves.

Blank lines, a column that is constant in runs and an index that starts again all mark places where a new
curve may start. The points decide whether one does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.readers.body import Body

_LEAST = 3  # the fewest points of a curve


class Division(NamedTuple):
    curves: list[Array]  # the rows of each curve
    labels: list[Array]  # the columns that name them, the most telling first
    notes: tuple[str, ...]


def divide(body: Body, header: Sequence[str]) -> Division:
    points = body.points
    names = {i: repr(name[:40]) for i, name in enumerate(header) if name}
    columns = {f"column {names.get(i, i)}": _cells(body, i) for i in body.others}
    for name, cells in columns.items():
        if curves := _interleaved(points, cells):
            return Division(curves, [cells], (f"sorted the rows into curves by {name}",))
    marks: dict[str, Array] = {}
    labels: list[tuple[int, int, Array]] = []
    for name, cells in columns.items():
        if _lasts(changes := np.flatnonzero(cells[1:] != cells[:-1]) + 1, len(points)):
            marks[f"{name} changes"] = changes
            labels.append((-len(changes), len(labels), cells))
        elif _lasts(restarts := _restarts(cells), len(points)):
            marks[f"{name} starts again"] = restarts
    at_gaps = body.breaks[_Seams(points, body.breaks).apart()]
    at_marks = [places[_Seams(points, places).apart_by_label()] for places in marks.values()]
    cuts = np.concatenate([at_gaps, *at_marks])
    cuts = np.unique(cuts) if len(cuts) else _closures(points)
    notes = tuple(
        f"joined the rows where {name}, first at line {body.lines[joined[0]]}, because they continue "
        "each other"
        for name, places in {"there is a gap in the text": body.breaks, **marks}.items()
        if len(joined := np.setdiff1d(places, cuts))
    )
    return Division(np.split(np.arange(len(points)), cuts), [cells for *_, cells in sorted(labels)], notes)


def _cells(body: Body, column: int) -> Array:
    """Return a column's cells, with blanks filled from above, since merged cells label only one row."""
    cells = np.array([row.cell(column) for row in body.rows], np.object_)
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


def _lasts(marks: Array, count: int) -> bool:
    return bool(np.median(np.diff([0, *marks, count])) >= _LEAST)


def _restarts(cells: Array) -> Array:
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return np.arange(1, len(cells))
    steps = np.diff(values)
    return np.flatnonzero(steps * np.sign(np.median(steps)) <= 0) + 1


class _Seams:
    """The places where blocks of points meet. Each array has an entry for a place, or for a block."""

    def __init__(self, points: Array, places: Array) -> None:
        at, starts, stops = points @ [1, 1j], np.append(0, places), np.append(places, len(points))
        steps = np.abs(np.diff(at, append=at[-1]))
        self._jump = steps[places - 1].copy()
        steps[places - 1] = 0
        longest = np.maximum.reduceat(steps, starts)
        self._gap, large = np.abs(at[stops - 1] - at[starts]), stops - starts >= _LEAST
        self._closes = large & (self._gap <= np.maximum(1.5 * longest, 0.2 * np.add.reduceat(steps, starts)))
        self._far = large[1:] & large[:-1] & (self._jump > 2 * np.maximum(longest[1:], longest[:-1]))

    def apart(self) -> Array:
        """Mark the seams where the points jump, both blocks close, or one closes in less than the jump."""
        rather = np.where(self._closes, self._gap, np.inf)
        both = self._closes[1:] & self._closes[:-1]
        return self._far | both | (np.minimum(rather[1:], rather[:-1]) < 0.9 * self._jump)

    def apart_by_label(self) -> Array:
        """Mark the seams by majority vote, as a column either separates curves or names pieces of one."""
        apart = self.apart() | (self._jump >= 0.75 * np.maximum(self._gap[1:], self._gap[:-1]))
        return self._far | (2 * apart.sum() >= len(apart))


def _closures(points: Array) -> Array:
    """Return where to cut between curves that have no separator and each end on their first point."""
    at, ends = points @ [1, 1j], [0]
    if len(at) < 2 * _LEAST or (at[:-1] != at[-1]).all():
        return np.zeros(0, int)
    for end, point in enumerate(at.tolist()):
        if end >= ends[-1] + _LEAST and point == at[ends[-1]]:
            ends.append(end + 1)
    cuts, steps = np.array(ends[1:-1], int), np.diff(at, append=at[-1])
    # Do not cut a trace of pixels, which goes on by a usual step, or a figure eight, which goes straight on.
    jumps = steps[cuts - 1]
    traced = np.isin(np.abs(jumps), np.abs(np.delete(steps[:-1], cuts - 1))) & (jumps != 0)
    straight = (jumps == 0) & (np.abs(np.angle(steps[cuts] / steps[cuts - 2])) < 0.5)
    return cuts if ends[-1] == len(at) and not (traced | straight).all() else np.zeros(0, int)


def _interleaved(points: Array, cells: Array) -> list[Array]:
    """Return the rows for each value of a column, if the curves are interleaved in the table, or else []."""
    if len(points) < 2 * _LEAST or 2 * (cells[1:] != cells[:-1]).sum() < len(cells):
        return []
    groups: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        groups.setdefault(cell, []).append(row)
    if min(map(len, groups.values())) < _LEAST or (as_listed := roughness([points])) < 1:
        return []
    curves = [np.array(rows) for rows in groups.values()]
    return curves if roughness([points[rows] for rows in curves]) < as_listed / 2 else []


def roughness(curves: Sequence[Array]) -> float:
    """Return the mean square turning angle of closed polygons. Coincident points count as a half turn."""
    edges = [np.diff(curve @ [1, 1j], append=curve[0] @ [1, 1j]) for curve in curves]
    edges = [edge if edge[-1] else edge[:-1] for edge in edges]
    turns = np.concatenate([np.roll(edge, 1).conj() * edge for edge in edges])
    return float(np.mean(np.where(turns == 0, np.pi, np.angle(turns)) ** 2))
