"""Splines as one polynomial on each element, in the variable u that runs from 0 to 1 over it."""

import math

from petscflow.arrays import Array
from petscflow.compiled.blocks import load_column, store, zeros
from petscflow.compiled.jit import inline, light_kernel
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS

_NEWTON_STEPS = 12
_POWERS = (0,) * FUNCTIONS


@light_kernel
def basis_pieces(widths: Array, knots: Array, pieces: Array) -> None:
    """Fill `pieces[e, k, p]` with the coefficient of uᵖ in function k, by Cox and de Boor's recurrence.

    `widths` has five more elements on each side than `pieces`. `knots` is room for twelve numbers.
    """
    for e in range(len(pieces)):
        knots[DEGREE], piece = 0.0, pieces[e]
        for i in range(DEGREE):
            knots[DEGREE + i + 1] = knots[DEGREE + i] + widths[e + DEGREE + i] / widths[e + DEGREE]
            knots[DEGREE - i - 1] = knots[DEGREE - i] - widths[e + DEGREE - i - 1] / widths[e + DEGREE]
        for k in range(FUNCTIONS):
            for p in range(FUNCTIONS):
                piece[k, p] = 1.0 if k == p == 0 else 0.0
        for degree in range(1, FUNCTIONS):
            for k in range(degree - 1, -1, -1):
                left, right = knots[DEGREE + k + 1 - degree], knots[DEGREE + k + 1]
                scale = 1 / (right - left)
                for p in range(degree, -1, -1):
                    rising = scale * ((piece[k, p - 1] if p else 0.0) - left * piece[k, p])
                    piece[k + 1, p] += rising
                    piece[k, p] -= rising


@inline
def _element(knots: Array, rho: float, last: int) -> int:
    """Return the element that has ρ. It is most likely `last`, the element of the point before."""
    if knots[last] <= rho < knots[last + 1]:
        return last
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= rho else (low, middle)
    return low


@inline
def _jet(polynomials: Array, e: int, column: int, u: float, per_width: float) -> tuple[float, float, float]:
    value = slope = bend = 0.0
    for p in range(DEGREE, -1, -1):
        bend, slope, value = bend * u + slope, slope * u + value, value * u + polynomials[e, column, p]
    return value, slope * per_width, 2 * bend * per_width * per_width


@light_kernel
def combine(basis: Array, starts: Array, controls: Array, shift: Array, out: Array) -> None:
    """Fill `out` with each element's polynomial. Differences of control points keep high powers' digits."""
    count = len(controls)
    for e in range(len(basis)):
        for column in range(len(shift)):
            first, polynomial = controls[starts[e], column], zeros(_POWERS, (0,))
            for f in range(1, FUNCTIONS):
                i = starts[e] + f
                later = controls[i, column] if i < count else controls[i - count, column] + shift[column]
                polynomial = polynomial + (later - first) * load_column(basis, e * FUNCTIONS + f, _POWERS)
            store(out, e * len(shift) + column, polynomial)
            out[e, column, 0] += first


@light_kernel
def evaluate(knots: Array, polynomials: Array, rho: Array, out: Array) -> None:
    """Fill `out[d, i]` with the d-th derivative at `rho[i]`, for up to three d."""
    e = 0
    for i in range(len(rho)):
        e = _element(knots, rho[i], e)
        per_width = 1 / (knots[e + 1] - knots[e])
        for column in range(polynomials.shape[1]):
            value, slope, bend = _jet(polynomials, e, column, (rho[i] - knots[e]) * per_width, per_width)
            out[0, i, column] = value
            if len(out) > 1:
                out[1, i, column] = slope
            if len(out) > 2:
                out[2, i, column] = bend


@light_kernel
def offsets(
    knots: Array, polynomials: Array, shift: Array, is_open: bool, points: Array, starts: Array, out: Array
) -> None:
    """Find each point's offset to the nearest that Gauss–Newton finds on the curve, and the tangent there.

    The iteration begins at the point's ρ in `starts`, plus as much as the point before it had to move.
    """
    slide, e = 0.0, 0
    for i in range(len(points)):
        rho, best = starts[i] + slide, math.inf
        for _ in range(_NEWTON_STEPS):
            turns = math.floor(rho) if math.isfinite(rho) and not is_open else 0
            rho = min(max(rho, 0.0), 1.0) if is_open else rho
            e = _element(knots, rho - turns, e)
            per_width = 1 / (knots[e + 1] - knots[e])
            x, tx, _ = _jet(polynomials, e, 0, (rho - turns - knots[e]) * per_width, per_width)
            y, ty, _ = _jet(polynomials, e, 1, (rho - turns - knots[e]) * per_width, per_width)
            dx, dy = x + turns * shift[0] - points[i, 0], y + turns * shift[1] - points[i, 1]
            square = dx * dx + dy * dy
            if square < best:
                best, slide = square, rho - starts[i]
                out[0, i, 0], out[0, i, 1], out[1, i, 0], out[1, i, 1] = dx, dy, tx, ty
            along = dx * tx + dy * ty
            if along * along <= 1e-4 * square * (tx * tx + ty * ty):
                break
            rho -= along / (tx * tx + ty * ty)
