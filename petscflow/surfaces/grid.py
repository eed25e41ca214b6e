"""This module builds a metric from values on a regular grid, which a quintic spline interpolates."""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.tape import Program, Tape
from petscflow.errors import InputError, unknown
from petscflow.surfaces.metric import Metric, Sampler, Sampling
from petscflow.surfaces.samples import induced_tensor, traced_sampler
from petscflow.surfaces.window import RELIEF

MAX_VALUES = 25_000_000
_POWERS = {"g": 1.0, "speed": -2.0, "height": 0.0}  # These powers of the values are the conformal factor.
_MARGIN = 0.01  # The domain exceeds the extent by this part of a cell, so a curve may start on its edge.
_MARKS = (-999_999, -99_999, -32_768, -32_767, -9999, -999, -999.25, 9999, 32_767, 65_535, 99_999)
_HUGE = 1e9  # The marks for "no data" of 32-bit integers and of floats are larger than this.
_STEEP = 20.0  # No landscape has such a mean slope.


@dataclass(frozen=True)
class Grid:
    values: Array = field(compare=False)  # They are as given, with a row for each y.
    extent: tuple[float, ...]  # It has x at the first and last column, then y at the first and last row.
    holds: str
    smoothing: float
    digest: str  # This is the SHA-256 hash of the values.
    of_its_file: tuple[str, ...]  # These warnings arose in reading the file.

    @classmethod
    def of(
        cls,
        values: Any,
        extent: Sequence[float] | None,
        holds: str,
        smoothing: float,
        doubts: tuple[str, ...] = (),
    ) -> "Grid":
        if extent is None:
            raise InputError(
                "the grid needs metric.extent = [x0, x1, y0, y1], from its first sample to its last"
            )
        values = np.array(values, "<f8", order="C")
        digest = hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()
        return cls(values, tuple(map(float, extent)), holds, smoothing, digest, doubts)

    def facts(self) -> dict[str, Any]:
        """Return the description of the grid that a result's summary stores."""
        return {
            "sha256": self.digest,
            "extent": list(self.extent),
            "holds": self.holds,
            "smoothing": self.smoothing,
        }

    @property
    def box(self) -> Array:
        """Return the lowest and the highest corner of the grid."""
        return np.sort(np.reshape(self.extent, (2, 2))).T

    @property
    def spacing(self) -> Array:
        return np.diff(np.reshape(self.extent, (2, 2)))[:, 0] / (np.array(self.values.shape[::-1]) - 1)

    def note(self) -> str:
        (rows, columns), (x0, x1, y0, y1) = self.values.shape, self.extent
        least, most = self.values.min(), self.values.max()
        return (
            f"read a grid of {rows:,} rows and {columns:,} columns, with {self.holds} from {least:.7g} "
            f"to {most:.7g}; x runs from {x0:.10g} to {x1:.10g}, and the rows run "
            f"{'up' if y1 > y0 else 'down'} from y = {y0:.10g} to {y1:.10g}"
        )

    @functools.cached_property
    def doubts(self) -> list[str]:
        return [*self.of_its_file, *(_of_marks(self.values) or _of_slopes(self))]


def _of_marks(values: Array) -> list[str]:
    """Warn of a usual mark for "no data" that lies farther from the other values than their range."""
    for mark in (values.min(), values.max()):
        others = values[values != mark] if mark in _MARKS or abs(mark) > _HUGE else values[:0]
        if others.size and np.abs(others - mark).min() > np.ptp(others):
            row, column = np.argwhere(values == mark)[0]
            return [
                f"the grid has {mark:g} in row {row} and column {column} (from 0), and "
                f"{values.size - others.size:,} in all; that is taken for a value, but if it means "
                "'no data', fill it in"
            ]
    return []


def _of_slopes(grid: Grid) -> list[str]:
    if grid.holds != "height":
        return []
    slope = max(np.abs(np.diff(grid.values, axis=1 - i)).mean() / abs(grid.spacing[i]) for i in (0, 1))
    if slope < _STEEP:
        return []
    return [
        f"the grid's heights have a mean slope of {slope:.3g}; its extent must be in the unit of the "
        "heights, and not in degrees"
    ]


@functools.lru_cache(maxsize=1)  # A sweep interpolates only once.
def grid_metric(grid: Grid) -> Metric:
    _check(grid)
    values, power = grid.values, _POWERS[grid.holds]
    for spacing in grid.spacing:  # The rows are interpolated first, and then the columns.
        values = _spline(_smoothed(values.T, grid.smoothing / abs(spacing)))
    values = np.ascontiguousarray(values)
    frame = np.array([grid.extent[0], grid.extent[2], *1 / grid.spacing])
    if power:
        _check_positive(grid, values)

    def jets_at(points: Array, rows: int) -> Array:
        found = np.empty((rows, len(points)))
        _evaluate(values, frame, points, found)
        return found

    def fill(points: Array, parameters: Array, samples: Array) -> None:
        rows = 10 if power else 3 if samples.shape[1] == 3 else 15  # These reach the orders 3, 1 and 4.
        _sampler(power)(jets_at(points, rows).T, parameters, samples)

    def surface(x: Array, y: Array) -> tuple[Array, ...]:
        return x, y, jets_at(np.column_stack([x.ravel(), y.ravel()]), 1).reshape(x.shape)

    domain = "{:g} ≤ x ≤ {:g} and {:g} ≤ y ≤ {:g}".format(*grid.box.T.flat)
    sampling = Sampling(fill, conformal=bool(power))
    return Metric(
        "grid", sampling, domain=domain, _embedding=None if power else surface, _grid=grid, _window=RELIEF
    )


@functools.cache
def _sampler(power: float) -> Sampler:
    """Return the sampler that reads the interpolant f and its derivatives. A power of 0 makes f a height."""
    position = (tape := Tape()).inputs(2)
    f, *_ = jet = tape.sampled(position, 4)
    metric = [f ** (power / 2), power * np.log(f)] if power else induced_tensor(position, [*position, f])
    return traced_sampler(position, Program(jet, [], metric), [f] if power else [])


def _check(grid: Grid) -> None:
    values, (x0, x1, y0, y1) = grid.values, grid.extent
    if grid.holds not in _POWERS:
        raise unknown("metric.holds", grid.holds, _POWERS)
    if x0 == x1 or y0 == y1:
        raise InputError("metric.extent is [x0, x1, y0, y1], and needs x0 ≠ x1 and y0 ≠ y1")
    if values.ndim != 2 or min(values.shape) < 2 or values.size > MAX_VALUES:
        raise InputError(
            f"a grid needs two or more rows and columns, and at most {MAX_VALUES:,} values; this has "
            f"the shape {values.shape}"
        )
    missing = ~(np.abs(values) < 1e100)
    if (bad := missing if missing.any() or grid.holds == "height" else values <= 0).any():
        row, column = np.argwhere(bad)[0]
        fault = f"not positive, as a {grid.holds} must be"
        if missing.any():
            fault = "missing or not finite; fill them in"
        raise InputError(
            f"the grid has {values[row, column]:g} in row {row} and column {column} (from 0); "
            f"{bad.sum():,} of its values are {fault}"
        )


def _check_positive(grid: Grid, coefficients: Array) -> None:
    """Raise InputError if the spline undershoots to zero, as it may beside a jump.

    Its values are convex combinations of its coefficients, so positive coefficients need no further test.
    """
    if coefficients.min() > 0:
        return
    halfway = np.array([1, 237, 1682, 1682, 237, 1]) / 3840
    at_sample = np.array([1, 26, 66, 26, 1, 0]) / 120
    for down, across in ((halfway, at_sample), (at_sample, halfway), (halfway, halfway)):
        between = np.lib.stride_tricks.sliding_window_view(coefficients, 6, axis=0) @ down
        between = np.lib.stride_tricks.sliding_window_view(between, 6, axis=1) @ across
        if between.min() <= 0:
            row, column = np.argwhere(between <= 0)[0]
            raise InputError(
                f"the grid jumps so sharply near row {row} and column {column} (from 0) that a smooth "
                f"{grid.holds} through it is not positive; set metric.smoothing to "
                f"{2 * max(grid.smoothing, np.abs(grid.spacing).max() / 2):.3g} or more"
            )


def _smoothed(values: Array, width: float) -> Array:
    """Smooth along the first axis by Gaussian local linear regression, which keeps slopes at the edges."""
    if width < 0.15:  # The width is in samples, and below this a neighbour has no weight.
        return values
    from scipy.ndimage import correlate1d

    reach = min(math.ceil(5 * width), len(values))
    offsets = np.arange(-reach, reach + 1.0)
    weights = [np.exp(-((offsets / width) ** 2) / 2) * offsets**power for power in range(3)]
    s0, s1, s2 = (correlate1d(np.ones((len(values), 1)), w, axis=0, mode="constant") for w in weights)
    t0, t1 = (correlate1d(values, w, axis=0, mode="constant") for w in weights[:2])
    return (s2 * t0 - s1 * t1) / (s0 * s2 - s1**2)


def _spline(values: Array) -> Array:
    """Return uniform quintic B-spline coefficients along the first axis, with not-a-knot end conditions."""
    from scipy.linalg import solve_banded

    count, order = len(values), min(len(values), 6)
    band = np.zeros((13, count + 4))
    for offset, weight in enumerate([1, 26, 66, 26, 1]):
        band[8 - offset, offset : offset + count] = weight / 120
    last = count + 3 - order
    for row, first in ((0, 0), (1, 1), (count + 2, last - 1), (count + 3, last)):
        for k in range(order + 1):
            band[6 + row - first - k, first + k] = (-1) ** k * math.comb(order, k)
    return solve_banded((6, 6), band, np.pad(values, ((2, 2), (0, 0))), overwrite_b=True, check_finite=False)


@inline
def _derivatives(c: tuple[float, ...], u: float, scale: float) -> tuple[float, ...]:
    """Return the value and four derivatives of the spline with these six coefficients, for 0 ≤ u ≤ 1."""
    a, b, d, e, f = c[0] - c[2], c[1] - c[2], c[3] - c[2], c[4] - c[2], c[5] - c[2]
    p0, p1 = c[2] + (a + 26 * (b + d) + e) * (1 / 120), (e - a + 10 * (d - b)) * (1 / 24)
    p2, p3 = (a + e + 2 * (b + d)) * (1 / 6), (e - a) / 2 + b - d
    p4, p5 = a + e - 4 * (b + d), f - a + 5 * (b - e) + 10 * d
    half, third, quarter = u / 2, u * (1 / 3), u / 4
    return (
        p0 + u * (p1 + half * (p2 + third * (p3 + quarter * (p4 + 0.2 * u * p5)))),
        (p1 + u * (p2 + half * (p3 + third * (p4 + quarter * p5)))) * scale,
        (p2 + u * (p3 + half * (p4 + third * p5))) * scale**2,
        (p3 + u * (p4 + half * p5)) * scale**3,
        (p4 + u * p5) * scale**4,
    )


@inline
def _along(row: Array, j: int, u: float, scale: float) -> tuple[float, ...]:
    return _derivatives((row[j], row[j + 1], row[j + 2], row[j + 3], row[j + 4], row[j + 5]), u, scale)


@kernel
def _evaluate(coefficients: Array, frame: Array, points: Array, out: Array) -> None:
    """Write the spline and its derivatives to as many rows as `out` has, with NaN outside the grid."""
    rows, columns = coefficients.shape[0] - 5, coefficients.shape[1] - 5  # These count cells.
    for point in range(len(points)):
        x, y = (points[point, 0] - frame[0]) * frame[2], (points[point, 1] - frame[1]) * frame[3]
        if not (-_MARGIN < x < columns + _MARGIN and -_MARGIN < y < rows + _MARGIN):
            for row in range(len(out)):
                out[row, point] = math.nan
            continue
        i, j = min(int(y), rows - 1), min(int(x), columns - 1)
        u, scale = x - j, frame[2]
        a, b = _along(coefficients[i], j, u, scale), _along(coefficients[i + 1], j, u, scale)
        c, d = _along(coefficients[i + 2], j, u, scale), _along(coefficients[i + 3], j, u, scale)
        e, f = _along(coefficients[i + 4], j, u, scale), _along(coefficients[i + 5], j, u, scale)
        for k in range(5):
            down = _derivatives((a[k], b[k], c[k], d[k], e[k], f[k]), y - i, frame[3])
            for m in range(5 - k):
                row = (k + m) * (k + m + 1) // 2 + m
                if row < len(out):
                    out[row, point] = down[m]
