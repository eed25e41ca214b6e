"""Products with the factor B of a whole curve's mass matrix BᵀB, and with its transpose.

`basis` has the functions by element and Gauss point, `starts` each element's first control point, and
`covectors` the rows of B by part and point.
"""

from petscflow.arrays import Array
from petscflow.compiled.jit import kernel
from petscflow.splines.kernels.layout import FIELDS, FUNCTIONS, POINTS


@kernel
def coordinates(
    basis: Array, starts: Array, covectors: Array, controls: int, vectors: Array, out: Array
) -> None:
    """Multiply each row of `vectors` by B. A row starts with the fields of so many control points."""
    for row in range(len(vectors)):
        for element in range(len(basis)):
            first = starts[element]
            for point in range(POINTS):
                index, x, y = element * POINTS + point, 0.0, 0.0
                for k in range(FUNCTIONS):
                    control = first + k if first + k < controls else first + k - controls
                    x += basis[element, point, k] * vectors[row, FIELDS * control]
                    y += basis[element, point, k] * vectors[row, FIELDS * control + 1]
                for part in range(len(covectors)):
                    value = covectors[part, index, 0] * x + covectors[part, index, 1] * y
                    out[row, part * covectors.shape[1] + index] = value


@kernel
def loads(basis: Array, starts: Array, covectors: Array, values: Array, out: Array) -> None:
    """Add Bᵀ times each row of `values` to `out`, by row, control point and field."""
    controls = out.shape[1]
    for row in range(len(values)):
        for element in range(len(basis)):
            first = starts[element]
            for point in range(POINTS):
                index, x, y = element * POINTS + point, 0.0, 0.0
                for part in range(len(covectors)):
                    value = values[row, part * covectors.shape[1] + index]
                    x += covectors[part, index, 0] * value
                    y += covectors[part, index, 1] * value
                for k in range(FUNCTIONS):
                    control = first + k if first + k < controls else first + k - controls
                    out[row, control, 0] += basis[element, point, k] * x
                    out[row, control, 1] += basis[element, point, k] * y
