"""How a polygon turns and crosses itself in the chart."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.geometry.polygon import Shift, closed, edge_lengths, turning_angles

MANY_CROSSINGS = 1000  # counting stops here
_LARGEST_QUERY = 1024  # edges


def turning_number(points: Array, shift: Shift) -> float:
    """The turns of the tangent, which are whole for a closed curve."""
    turns = float(turning_angles(points, shift).sum()) / math.tau
    return turns if shift is None else round(turns)


def is_simple(points: Array, shift: Shift) -> bool:
    """Whether it neither crosses nor touches itself."""
    import shapely

    return bool(shapely.is_simple(shapely.linestrings(closed(points, shift))))


def crossings(points: Array, shift: Shift) -> int:
    """A curve that only touches itself, at a point or along a stretch, does not cross there.

    So it is moved a little to each side, which parts what touches on one of them, and the lower count is
    taken.
    """
    if is_simple(points, shift):
        return 0
    points = points - points[0]
    lengths = edge_lengths(points, shift)
    tangents = np.diff(closed(points, shift), axis=0) / lengths[:, None]
    around = np.vstack(
        [tangents[:1], tangents, tangents[-1:]] if shift is None else [tangents[-1:], tangents]
    )
    normals = (around[1:] + around[:-1]) @ [[0, 1], [-1, 0]]
    # The distance varies along the curve, to part also the passes of one that is covered twice.
    distances = 1e-7 * np.median(lengths) * (2 + np.cos(1 + math.tau * np.arange(len(points)) / len(points)))
    offsets = normals * (distances / np.maximum(np.hypot(*normals.T), 1e-300))[:, None]
    fewest = MANY_CROSSINGS
    for side in (1, -1):
        fewest = fewest and _proper_crossings(closed(points + side * offsets, shift), fewest)
    return fewest


def _proper_crossings(line: Array, most: int) -> int:
    import shapely

    edges = shapely.linestrings(np.stack([line[:-1], line[1:]], axis=1))
    tree, found, start = shapely.STRtree(edges), 0, 0
    while start < len(edges) and found < most:
        size = min(
            start + 1, _LARGEST_QUERY
        )  # few at first, as among shuffled points each crosses most others
        mine, other = tree.query(edges[start : start + size])
        apart = other > mine + start + 1
        found += int(shapely.crosses(edges[mine[apart] + start], edges[other[apart]]).sum())
        start += size
    return min(found, most)
