"""These functions remove the artefacts of a traced outline: repeated points, spurs and an overlap.

Each gives the indices of the points to keep. `shift` is the vector from the curve's start to its end.
"""

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.polygon import Shift, edge_lengths, turning_angles

_NO_WIDTH = 1e-5  # The two sides of a spur differ by less than this angle, in radians.
_BACKWARDS = 2.0  # The curve turns by more radians than this at both ends of the edge that closes an overlap.
_RETRACED = 0.1  # The two passes of an overlap are closer than this fraction of that edge.


def without_repeats(points: Array, shift: Shift) -> Array:
    """Drop repeated points, and a last point that only closes the curve."""
    noise = _noise(points)
    kept = np.flatnonzero(np.append(True, edge_lengths(points, None) > noise))
    if shift is None:
        return kept
    size = max(np.ptp(points, axis=0).max(), *np.abs(shift))
    while len(kept) > 2:
        around = points[kept[[-2, -1, 0, 1]]] + np.outer([0, 0, 1, 1], shift)
        before, gap, after = np.hypot(*np.diff(around, axis=0).T)
        # Rounding leaves a gap that is tiny beside both the curve and the neighbouring edges.
        if gap > noise and (gap > 0.02 * min(before, after) or (gap > 2e-4 * size and not shift.any())):
            break
        kept = kept[:-1]
    return kept


def without_spurs(points: Array, shift: Shift) -> Array:
    """Drop spurs. Each pass cuts all tips at once, so no starting point or direction is preferred."""
    count, noise = len(points), _noise(points)
    suspects = set(np.flatnonzero(np.abs(turning_angles(points, shift)) > np.pi - 2 * _NO_WIDTH).tolist())
    if not suspects:
        return np.arange(count)
    at, period = (points @ [1, 1j]).tolist(), 0j if shift is None else complex(*shift)
    ends = (0, count - 1) if shift is None else ()
    before, after = np.roll(np.arange(count), 1).tolist(), np.roll(np.arange(count), -1).tolist()
    alive, left = np.ones(count, bool), count

    def edge(i: int) -> complex:
        return at[after[i]] - at[i] + period * (after[i] <= i)

    def is_tip(i: int) -> bool:
        turn = edge(i) * edge(before[i]).conjugate()
        return abs(turn.imag) < -_NO_WIDTH * turn.real and i not in ends

    def cut(nodes: list[int]) -> set[int]:
        for i in nodes:
            alive[i], after[before[i]], before[after[i]] = False, after[i], before[i]
        return {j for i in nodes for j in (before[i], after[i]) if alive[j]}

    while left >= 3 and (tips := [i for i in suspects if is_tip(i)]):
        suspects = cut(tips)
        repeats = [i if after[i] in ends else after[i] for i in suspects if abs(edge(i)) <= noise]
        repeats = [i for i in repeats if i not in ends]
        suspects = {i for i in suspects | cut(repeats) if alive[i]}
        left -= len(tips) + len(repeats)
    return np.flatnonzero(alive)


def without_overlap(points: Array, shift: Array) -> Array:
    """Drop the part of a trace that runs past its start and is joined to it by one backward edge.

    A curve that is covered twice has no such edge, and stays as it is.
    """
    count = len(points)
    ring = np.concatenate([points - shift, points, points + shift]) @ [1, 1j]
    if repeated := _exact_overlap(points, ring):
        return np.delete(np.arange(count), np.array(repeated) % count)
    if (edge := backward_edge(points, shift)) is None:
        return np.arange(count)
    end = count + edge
    passes = ring[end : end - count // 2 - 1 : -1], ring[end + 1 : end + count // 2 + 2]
    halves = [_first_half(one, other[0]) for one, other in (passes, passes[::-1])]
    if not all(halves):
        return np.arange(count)
    return np.delete(np.arange(count), np.arange(edge + 1 - halves[0], edge + 1 + halves[1]) % count)


def backward_edge(points: Array, shift: Array) -> int | None:
    """Return the one edge that runs against both its neighbours.

    If there are several, as in a star, they are part of the shape and the result is None.
    """
    sharp = np.abs(turning_angles(points, shift)) > _BACKWARDS
    edges = np.flatnonzero(sharp & np.roll(sharp, -1))
    return int(edges[0]) if len(edges) == 1 and len(points) > 5 else None


def _first_half(trace: Array, target: complex) -> int:
    """Count the points of `trace` in the first half of its way to `target`, or return 0 if it misses."""
    edges, gap = np.diff(trace), abs(target - trace[0])
    shares = ((target - trace[:-1]) / edges).real.clip(0, 1)
    misses = np.abs(trace[:-1] + shares * edges - target)
    reached = np.cumsum([0, *np.abs(edges)])
    nearest = np.where(reached[:-1] < 2 * gap, misses, np.inf).argmin()
    way = reached[nearest] + shares[nearest] * abs(edges[nearest])
    return int((reached < way / 2).sum()) if misses[nearest] <= _RETRACED * gap else 0


def _exact_overlap(points: Array, ring: Array) -> range | None:
    """Find the second of two adjacent runs of identical points. `ring` holds the curve three times."""
    count = len(points)
    order = np.argsort(ring[count:], kind="stable")
    same = ring[count:][order[1:]] == ring[count:][order[:-1]]
    ahead = np.zeros(2 * count, int)  # Each point occurs again after this many points.
    ahead[order[:-1][same]] = (order[1:] - order[:-1])[same]
    ahead = np.tile(np.where(ahead[:count] < count, ahead[:count], 0), 2)
    starts = np.flatnonzero(np.diff(ahead)) + 1
    for start, length in zip(starts, np.diff(starts), strict=False):
        if length == ahead[start] > 2 and 2 * length < count:  # A longer run is a doubly covered loop.
            return range(start + length, start + 2 * length)
    return None


def _noise(points: Array) -> float:
    return 4 * np.spacing(np.abs(points).max())
