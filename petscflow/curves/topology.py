"""These functions count how often a polygon turns and crosses itself in the chart."""

import itertools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.polygon import Shift, closed, edge_lengths, turning_angles

MANY_CROSSINGS = 1000  # Counting stops here.
_MOST_COPIES = 8  # At most this many periodic copies are tested on each side.
_LARGEST_QUERY = 1024  # One query of the tree has at most this many edges.


def turning_number(points: Array, shift: Shift) -> float:
    """Return the number of turns of the tangent, which is an integer for a closed curve."""
    turns = float(turning_angles(points, shift).sum()) / math.tau
    return turns if shift is None else round(turns)


def is_simple(points: Array, shift: Shift) -> bool:
    """Return whether the polygon neither crosses nor touches itself."""
    import shapely

    return bool(shapely.is_simple(shapely.linestrings(closed(points, shift))))


def crossings(points: Array, shift: Shift, periods: tuple[float, float] = (0.0, 0.0)) -> int:
    """Count the polygon's crossings with itself, and with its copies in a chart with these periods."""
    line, found = closed(points, shift), 0 if is_simple(points, shift) else _with_itself(points, shift)
    reach = [
        min(int(side // period), _MOST_COPIES) if period else 0
        for side, period in zip(np.ptp(line, axis=0) * (1 + 1e-9), periods, strict=True)
    ]
    for copy in itertools.product(*(range(-most, most + 1) for most in reach)):
        if copy > (0, 0):
            move = np.multiply(copy, periods)
            follows = shift is not None and (np.allclose(move, shift) or np.allclose(move, -shift))
            # A small offset moves crossings off the nodes. A copy that only continues the curve gets none.
            other = line + move + (0 if follows else 1e-9 * np.ptp(line) * np.array([0.6, 0.8]))
            found += _proper_crossings(line, other[1:-1] if follows else other, MANY_CROSSINGS - found)
    return found


def _with_itself(points: Array, shift: Shift) -> int:
    """Count self-crossings, but not the points or arcs where the curve only touches itself.

    The curve is offset a little to each side. One of the two offsets separates the parts that touch, so the
    lower count is returned.
    """
    points = points - points[0]
    lengths = edge_lengths(points, shift)
    tangents = np.diff(closed(points, shift), axis=0) / lengths[:, None]
    around = np.vstack(
        [tangents[:1], tangents, tangents[-1:]] if shift is None else [tangents[-1:], tangents]
    )
    normals = (around[1:] + around[:-1]) @ [[0, 1], [-1, 0]]
    # The offset varies along the curve, so that it also separates the passes of a doubly covered one.
    distances = 1e-7 * np.median(lengths) * (2 + np.cos(1 + math.tau * np.arange(len(points)) / len(points)))
    offsets = normals * (distances / np.maximum(np.hypot(*normals.T), 1e-300))[:, None]
    fewest = MANY_CROSSINGS
    for side in (1, -1):
        fewest = fewest and _proper_crossings(closed(points + side * offsets, shift), None, fewest)
    return fewest


def _proper_crossings(line: Array, other: Array | None, most: int) -> int:
    """Count up to `most` transversal crossings with another polyline, or with itself if that is None."""
    import shapely

    mine, theirs = (
        shapely.linestrings(np.stack([part[:-1], part[1:]], axis=1))
        for part in (line, line if other is None else other)
    )
    tree, found, start = shapely.STRtree(theirs), 0, 0
    while start < len(mine) and found < most:
        # The first queries are small, since shuffled edges cross most others.
        size = min(start + 1, _LARGEST_QUERY)
        own, near = tree.query(mine[start : start + size])
        apart = (near > own + start + 1) | (other is not None)
        found += int(shapely.crosses(mine[own[apart] + start], theirs[near[apart]]).sum())
        start += size
    return min(found, most)
