"""Projects given values onto the splines, in L².

The mass matrix is a band that wraps round. Taking the control points from the front and the back in turn
makes it a plain band of twice the width.
"""

from petscflow.arrays import Array
from petscflow.compiled.jit import entries, inline, light_kernel
from petscflow.splines.kernels.layout import DEGREE

BAND = 2 * DEGREE + 2  # entries of a row, from the diagonal to the right


@inline
def _place(control: int, count: int) -> int:
    return min(2 * control, 2 * (count - control) - 1)


@inline
def _add(target: Array, start: int, factor: float, source: Array, origin: int, count: int) -> None:
    to, of = entries(target, start), entries(source, origin)
    for i in range(count):
        to[i] += factor * of[i]


@light_kernel
def project(
    basis: Array,
    starts: Array,
    weights: Array,
    values: Array,
    is_given: Array,
    band: Array,
    loads: Array,
    controls: Array,
) -> None:
    """Fill `controls` from `values` and `weights` by quadrature point, and each element's `basis` at those.

    A control point that `is_given` keeps its value. `band` and `loads` are zeros to work in, with a row for
    each control point and `BAND` more.
    """
    # Sizes that the compiler knew would make it unroll these loops, which costs more than it saves.
    (count, columns), functions, width = controls.shape, basis.shape[1], band.shape[1]
    for e in range(len(basis)):
        for f in range(functions):
            control = (starts[e] + f) % count
            row = _place(control, count)
            if is_given[control]:
                band[row, 0] += 1.0
                _add(loads, row * columns, 1.0, controls, control * columns, columns)
                continue
            for point in range(functions):
                index = e * functions + point
                weight = weights[index] * basis[e, f, point]
                _add(loads, row * columns, weight, values, index * columns, columns)
            for g in range(functions):
                other = (starts[e] + g) % count
                column = _place(other, count)
                if column >= row or is_given[other]:
                    mass = 0.0
                    for point in range(functions):
                        mass += weights[e * functions + point] * basis[e, f, point] * basis[e, g, point]
                    if is_given[other]:
                        _add(loads, row * columns, -mass, controls, other * columns, columns)
                    else:
                        band[row, column - row] += mass

    for row in range(count):  # Gauss's elimination, which needs no pivoting as the matrix is definite
        inverse = 1 / band[row, 0]
        for i in range(1, width):
            factor = -band[row, i] * inverse
            _add(band, (row + i) * width, factor, band, row * width + i, width - i)
            _add(loads, (row + i) * columns, factor, loads, row * columns, columns)
    for row in range(count - 1, -1, -1):
        for i in range(1, width):
            _add(loads, row * columns, -band[row, i], loads, (row + i) * columns, columns)
        for column in range(columns):
            loads[row, column] /= band[row, 0]
    for control in range(count):
        for column in range(columns):
            controls[control, column] = loads[_place(control, count), column]
