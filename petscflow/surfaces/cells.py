"""This module treats a grid as cells: flat ones with smooth steps between them, barriers, and their outlines.

A cell is the rectangle around its sample. A `frame` has x and y of the first sample, and then the columns and
the rows for a unit of each.
"""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel

# A step between classes has this width, in cells. It lengthens a path by half of that for each radian that
# the path turns round a costlier class.
STEP = 0.05
# The step around a barrier has this width, in cells. Its middle is the barrier's outline, which follows the
# cells' sides, and rounds a corner so that it lies 0.035 of a cell within both of them.
_SHORE = 0.4
_MARGIN = 0.25  # The metric has values up to this level beyond that middle, which is 0.04 of a cell.
_AT_A_STEP, _AT_A_CORNER = STEP / 2, _SHORE / 8  # An element of such a length resolves either.
# Where the knots cannot be few anyway, this bound is cheap, and spares a rough spline a second, finer run.
_ON_A_SPLINE = 8.0
_ORDERS = np.array(
    [(order - m, m) for order in range(5) for m in range(order + 1)]
)  # by x and y, for each row
_BINOMIALS = np.array([[math.comb(n, k) for k in range(5)] for n in range(5)], float)


def in_cells(frame: Array, points: Array) -> Array:
    """Return the column and the row of each point, which are whole numbers at the samples."""
    return (points - frame[:2]) * frame[2:]


class Barriers:
    """The cells that a curve must not enter."""

    def __init__(self, mask: Array, frame: Array) -> None:
        self.mask, self._cells, self._frame = mask, np.ascontiguousarray(mask, float), frame
        # On the outline the level rises by at least 2 over the step's width.
        self._scale = _SHORE / 2 / np.abs(frame[2:]).min()

    def depth(self, points: Array, rows: int = 1) -> Array:
        """Return so many rows of the jet of a smooth depth within the barriers, which is negative outside.

        Near their outline it is the distance to that, or somewhat more. Farther off it is constant.
        """
        jets = np.zeros((rows, len(points)))
        lay_over(self._cells, _SHORE, self._frame, points, jets)
        jets[0] -= 0.5
        return jets * self._scale

    def contain(self, points: Array, margin: float = _MARGIN) -> Array:
        return self.depth(points)[0] > margin * self._scale


class Outlines:
    """The outlines of classes and barriers are too narrow for a quadrature rule to find by itself."""

    def __init__(self, classes: Array | None, barriers: Array | None, frame: Array) -> None:
        from scipy.ndimage import distance_transform_edt

        # Costs are positive, so 0 can label the cells that are not flat, and −1 the barriers.
        labels = 0.0 if classes is None else np.nan_to_num(classes)
        self._labels = labels = np.where(False if barriers is None else barriers, -1.0, labels)
        self.frame, self._finest = frame, _AT_A_CORNER if classes is None else _AT_A_STEP
        self._longest = _ON_A_SPLINE if classes is None else math.inf
        across, down = labels[:, 1:] != labels[:, :-1], labels[1:] != labels[:-1]
        is_corner = (across[1:] | across[:-1]) & (down[:, 1:] | down[:, :-1])
        self._nearest = None
        if is_corner.any():
            self._nearest = distance_transform_edt(~is_corner, return_distances=False, return_indices=True)

    def to_corners(self, points: Array) -> Array:
        """Return each point's distance to a corner, in cells. Within half a cell it is the nearest one."""
        if self._nearest is None:
            return np.full(len(points), math.inf)
        places = in_cells(self.frame, points) - 0.5
        column, row = _rounded(places, self._nearest.shape[1:])
        return np.hypot(*(places.T - self._nearest[::-1, row, column]))

    def sizes(self, points: Array) -> Array:
        """Return the length, in cells, that resolves the outlines near each edge of a dense polygon."""
        column, row = _rounded(in_cells(self.frame, points), self._labels.shape)
        labels, distances = self._labels[row, column], self.to_corners(points)
        crosses = (labels[1:] != labels[:-1]) & (np.minimum(labels[1:], labels[:-1]) >= 0)
        return np.where(
            crosses, self._finest, np.minimum(distances[1:], distances[:-1]).clip(self._finest, self._longest)
        )


def _rounded(places: Array, shape: tuple[int, ...]) -> Array:
    return np.rint(np.nan_to_num(places)).clip(0, np.subtract(shape[::-1], 1)).astype(int).T


def lay_over(cells: Array, step: float, frame: Array, points: Array, jets: Array) -> None:
    """Blend the cells that are not NaN into a function's jets, by steps of this width at their sides.

    Where two cheap cells touch only at a corner, a narrow step leaves a gate as cheap as they are. So a road
    that runs diagonally stays a road.
    """
    _lay_over(cells, step, frame, np.asfortranarray(points), jets, np.empty((5, 15)))


@inline
def _put_step(t: float, scale: float, out: Array) -> None:
    """Write the step of degree 9 from 0 at t = 0 to 1 at t = 1, and its four continuous derivatives."""
    t = min(max(t, 0.0), 1.0)
    near, p, slope = min(t, 1 - t), t * (1 - t), 1 - 2 * t
    foot = near**5 * (126 + near * (-420 + near * (540 + near * (-315 + 70 * near))))
    out[0] = foot if t < 0.5 else 1 - foot
    out[1] = 630 * p**4 * scale
    out[2] = 2520 * p**3 * slope * scale**2
    out[3] = 2520 * p**2 * (3 - 14 * p) * scale**3
    out[4] = 15120 * p * slope * (1 - 7 * p) * scale**4


@inline
def _blend(value: float, across: Array, down: Array, old: Array, known: int, jets: Array, point: int) -> None:
    """Add the jet of across(x) down(y) (value − old) by Leibniz's rule. `old` is zero after `known` rows."""
    for row in range(len(jets)):
        k, m = _ORDERS[row, 0], _ORDERS[row, 1]
        total = across[k] * down[m] * value
        for part in range(min(row + 1, known)):
            a, b = _ORDERS[part, 0], _ORDERS[part, 1]
            if a <= k and b <= m:
                total -= _BINOMIALS[k, a] * _BINOMIALS[m, b] * across[k - a] * down[m - b] * old[part]
        jets[row, point] += total


@kernel
def _lay_over(cells: Array, step: float, frame: Array, points: Array, jets: Array, work: Array) -> None:
    old, by_x, by_y = work[4], frame[2] / step, frame[3] / step
    for point in range(len(points)):
        x, y = (points[point, 0] - frame[0]) * frame[2], (points[point, 1] - frame[1]) * frame[3]
        if math.isnan(jets[0, point] + x + y):
            continue
        i, j = int(min(max(y, 0), cells.shape[0] - 2)), int(min(max(x, 0), cells.shape[1] - 2))
        a, b, c, d = cells[i, j], cells[i, j + 1], cells[i + 1, j], cells[i + 1, j + 1]
        if a == b == c == d:
            for row in range(len(jets)):
                jets[row, point] = 0.0 if row else a
            continue
        u, v = (x - j - 0.5) / step, (y - i - 0.5) / step
        own, is_flat = cells[i + (v > 0), j + (u > 0)], not math.isnan(a + b + c + d)
        if is_flat:  # Nothing of the function remains, so the point's own cell takes its place.
            for row in range(len(jets)):
                jets[row, point] = 0.0 if row else own
            if min(abs(u), abs(v)) > 1.5:
                continue
        for side in range(2):
            sign = 2 * side - 1
            _put_step(0.5 + sign * u, sign * by_x, work[side])
            _put_step(0.5 + sign * v, sign * by_y, work[2 + side])
        for row in range(len(jets)):
            old[row] = jets[row, point]
        for corner in range(4):
            value, across, down = (
                cells[i + corner // 2, j + corner % 2],
                work[corner % 2],
                work[2 + corner // 2],
            )
            if across[0] * down[0] > 0 and not (math.isnan(value) or (is_flat and value == own)):
                _blend(value, across, down, old, 1 if is_flat else len(jets), jets, point)
        touch = max(a, d) < min(b, c) or max(b, c) < min(a, d)
        if is_flat and touch and 3 * step < 1 and max(abs(u), abs(v)) < 1.5:
            _put_step(1.5 - abs(u), -math.copysign(1.0, u) * by_x, work[0])
            _put_step(1.5 - abs(v), -math.copysign(1.0, v) * by_y, work[1])
            for row in range(len(jets)):
                old[row] = jets[row, point]
            _blend(min(a + d, b + c) / 2, work[0], work[1], old, len(jets), jets, point)
