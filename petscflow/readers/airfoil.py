"""The point orders of airfoil files. Selig's goes round the section; Lednicer's runs nose to tail twice."""

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.body import Body


def sections(body: Body, order: str | None) -> tuple[list[Array], tuple[str, ...], tuple[str, ...]]:
    """Return each element's rows in Selig's order, notes and warnings; all empty if it is no airfoil."""
    points, rows = body.points, np.arange(len(body.points))
    if order == "table":
        return [], (), ()
    if found := _elements(points):
        return found, (), ()
    counts, notes, doubts = None, [], []
    if _has_count_line(points):
        counts, points, rows = points[0], points[1:], rows[1:]
        if len(points) not in (counts[0], counts.sum()):
            doubts.append(
                f"line {body.lines[0]} seems to announce {counts[0]:g} + {counts[1]:g} points, but "
                f"{len(points)} follow; check that the file is whole"
            )
    start = None if order == "selig" else _second_surface(points)
    if start is None and order == "lednicer":
        if counts is not None and counts.min() > 0 and counts.sum() == len(points):
            start = int(counts[0])
        elif counts is None and len(body.breaks) == 1:
            start = int(body.breaks[0])
        else:
            raise InputError(
                'curve.format is "lednicer", but found no second surface; put a blank line before it'
            )
    if start is not None:  # back along the first surface, then out along the second
        notes.append(
            f"joined the two surfaces of an airfoil; the second starts at line {body.lines[rows[start]]}"
        )
        rows = np.concatenate([rows[:start][::-1], rows[start:]])
    elif order != "selig" and counts is None:
        return [], (), ()
    return [rows], tuple(notes), tuple(doubts)


def _has_count_line(points: Array) -> bool:
    """Return whether the first row counts the other rows, rather than being a point."""
    first, rest = points[0], points[1:]
    if len(rest) < 6 or (first != first.round()).any() or first.min() < 0:
        return False
    if first.sum() == len(rest) and _second_surface(rest) == first[0]:
        return True
    far_outside = first.max() > 4 * np.abs(rest).max()
    return bool(far_outside and (len(rest) in (first[0], first.sum()) or _second_surface(rest)))


def _elements(points: Array) -> list[Array]:
    """Return the rows of each element of a section that `999 999` rows divide, or [] if none do."""
    separator = (points == 999).all(axis=1)
    if not separator.any() or np.abs(points[~separator]).max(initial=0) > 10:
        return []
    parts = np.split(np.flatnonzero(~separator), np.flatnonzero(separator) - np.arange(separator.sum()))
    return [part for part in parts if len(part)]


def _second_surface(points: Array) -> int | None:
    """Return where the second surface starts, if the points are two arcs running one way along a chord."""
    if len(points) < 6:
        return None
    x = points[:, 0]
    chord, steps = np.ptp(x), np.diff(x) * np.sign(x[-1] - x[0])
    # A cambered nose may overhang a little, hence the margin.
    returns = np.flatnonzero(steps < -0.02 * chord)
    if len(returns) != 1 or steps[returns[0]] > -0.9 * chord:
        return None
    start = int(returns[0]) + 1
    gaps = np.hypot(*(points[[0, start - 1]] - points[[start, -1]]).T)
    return start if 3 <= start <= len(points) - 3 and gaps.min() <= 0.05 * chord else None
