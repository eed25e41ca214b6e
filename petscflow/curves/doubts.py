"""These heuristics warn when the given points are probably not the outline that the user intends."""

from collections.abc import Callable, Iterator

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.cleaning import backward_edge
from petscflow.curves.polygon import CORNER, Shift, edge_lengths, turning_angles

_FEW = 8  # Fewer points than this may form a polygon of any proportions.
_LONG = 4.0  # An edge is suspect if it is this many times as long as any other.

Naming = Callable[[int], str]  # It names a point so that the user can find it.


def doubt(points: Array, shift: Shift, crossings: int, name: Naming, *, closes: bool) -> str | None:
    """Return a warning about the likeliest mistake, or None.

    `closes` says that the first point was repeated at the end, so that every edge is intended.
    """
    if len(points) < _FEW:
        return None
    if crossings > max(5, min(len(points) / 10, 999)):
        return (
            "the curve crosses itself so often that its points are probably out of order, or not x and y; "
            "list them along the outline, and check curve.columns"
        )
    return None if closes or shift is None else next(_odd_edges(points, shift, name), None)


def is_sorted(points: Array, shift: Shift) -> str | None:
    """Return a warning if the points are sorted by x or y and zigzag, which a function's graph does not."""
    steps = np.diff(points, axis=0)
    if len(points) < _FEW or shift is None or shift.any():
        return None
    for axis, along, across in zip("xy", steps.T, steps.T[::-1], strict=True):
        zigzags = (np.diff(np.sign(across[across != 0])) != 0).sum()
        if ((along >= 0).all() or (along <= 0).all()) and zigzags >= max(3, len(points) ** 0.5 / 2):
            return (
                f"the points are sorted by {axis}, so they are probably no outline; list them along the "
                "outline"
            )
    return None


def _odd_edges(points: Array, shift: Array, name: Naming) -> Iterator[str]:
    lengths = edge_lengths(points, shift)

    def edge(i: int) -> str:
        return f"from {name(i)} to {name((i + 1) % len(points))}"

    meant = "if it is meant, repeat the first point at the end"
    jumps = np.flatnonzero(lengths > 3 * np.maximum(np.roll(lengths, 1), np.roll(lengths, -1)))
    cuts = np.union1d(jumps, [len(points) - 1])
    gaps = np.hypot(*(points[cuts] - points[np.append(0, cuts[:-1] + 1)]).T)
    loops = (gaps <= 2 * lengths[cuts - 1]) & (np.diff(cuts, prepend=-1) >= 5)
    if len(cuts) > 1 and 2 * loops.sum() >= max(len(cuts), 3):
        yield (
            f"the points look like {len(cuts):,} curves that are joined, first by the edge {edge(cuts[0])}; "
            "put a blank line between them, and choose one with curve.pick"
        )
    second, longest = np.argsort(lengths)[-2:]
    if (times := lengths[longest] / lengths[second]) > _LONG:
        yield (
            f"the curve is closed by one edge, {edge(longest)}, that is {times:.0f} times as long as any "
            f"other, so it is probably an open arc, which needs curve.ends; {meant}"
        )
    if (back := backward_edge(points, shift)) is not None:
        yield f"the edge {edge(back)} runs backwards, as if the trace overlapped its start; {meant}"


def look_smooth(points: Array, shift: Shift) -> bool:
    """Return whether most turning angles are small and close to the one before, as on a smooth curve."""
    angles = turning_angles(points, shift)
    steady = np.abs(angles - np.roll(angles, 1)) < 0.5 * np.abs(angles)
    return bool((steady & (np.abs(angles) < CORNER)).mean() > 0.6)


def bending(points: Array, shift: Array) -> float:
    """Return the bending energy ½ ∫ κ² ds in the chart."""
    lengths = edge_lengths(points, shift)
    return float((turning_angles(points, shift) ** 2 / (lengths + np.roll(lengths, 1))).sum())
