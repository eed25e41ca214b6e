"""This module smooths values on a regular grid, and interpolates them by a uniform quintic spline."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel

REACH = 5  # The Gaussian filter ends at so many standard deviations.
_MARGIN = 0.01  # The domain exceeds the extent by this part of a cell, so a curve may start on its edge.
AT_A_SAMPLE = np.array([1, 26, 66, 26, 1]) / 120  # These weights of the coefficients give the spline's value.
HALFWAY = np.array([1, 237, 1682, 1682, 237, 1]) / 3840


def values_of(coefficients: Array, down: Array, across: Array) -> Array:
    """Return the spline at the samples or halfway between them, as the weights for each axis say."""
    windows = np.lib.stride_tricks.sliding_window_view
    return windows(windows(coefficients, len(down), axis=0) @ down, len(across), axis=1) @ across


def covers(shape: tuple[int, ...], frame: Array, points: Array) -> Array:
    """Tell for each point whether it lies in the domain of a grid of this shape."""
    x, y = ((points[:, axis] - frame[axis]) * frame[2 + axis] for axis in (0, 1))
    return (np.minimum(x, y) > -_MARGIN) & (x < shape[1] - 1 + _MARGIN) & (y < shape[0] - 1 + _MARGIN)


def smoothed(values: Array, width: float) -> Array:
    """Smooth along the first axis by Gaussian local linear regression, which keeps slopes at the edges."""
    if width < 0.15:  # The width is in samples, and below this a neighbour has no weight.
        return values
    from scipy.ndimage import correlate1d

    reach = min(math.ceil(REACH * width), len(values))
    offsets = np.arange(-reach, reach + 1.0)
    weights = [np.exp(-((offsets / width) ** 2) / 2) * offsets**power for power in range(3)]
    s0, s1, s2 = (correlate1d(np.ones((len(values), 1)), w, axis=0, mode="constant") for w in weights)
    t0, t1 = (correlate1d(values, w, axis=0, mode="constant") for w in weights[:2])
    return (s2 * t0 - s1 * t1) / (s0 * s2 - s1**2)


def spline(values: Array) -> Array:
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
def evaluate(coefficients: Array, frame: Array, points: Array, out: Array) -> None:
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
