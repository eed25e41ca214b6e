"""Takes an end's conditions and its energy into the equations of the two control points beside it.

With A their block of the matrix and G the gradients of the conditions, the equations are multiplied by the
inverse of [[A, Gᵀ], [G, 0]]. That eliminates the conditions' multipliers, and leaves a unit block.
"""

import math

from petscflow.arrays import Array
from petscflow.compiled.dense import invert
from petscflow.compiled.jit import inline, light_kernel
from petscflow.splines.kernels.layout import DEGREE, FIELDS, GROUP, MULTIPLIER

COORDINATES = 4  # x and y of the two control points, in their order along the curve
UNKNOWNS = 2 * FIELDS  # those coordinates and the two μ
JET = 1 + COORDINATES + COORDINATES**2  # A function of the coordinates has a value, gradient and Hessian.
_NODE = GROUP * FIELDS
_DOMINANT = 1e3  # Conditions exceed the block by this factor, so they are the first pivots and hold exactly.


@inline
def _unknown(coordinate: int) -> int:
    return coordinate // 2 * FIELDS + coordinate % 2


@light_kernel
def add(blocks: Array, rhs: Array, first: int, tip: int, jets: Array, give: float, work: Array) -> None:
    """Add an end's energy, the Hessians of its conditions and the equation of its μ to a node's `blocks`.

    Those are by column and equation; the six equations from `first` on are unscaled. Among the six, `tip` is
    the first unknown of the end's own control point. `jets` has a row for the end's energy, and one for each
    condition. The end's μ is fixed at zero; with a `give` it yields by so much to the stretching of the end.
    """
    own, forces = blocks[_NODE + first : _NODE + first + UNKNOWNS, first:], rhs[first:]
    # The last elimination gave the end's equations a sixth neighbour, which the assembly leaves in place.
    sixth = _NODE + first + tip + (-1 if tip else 1) * (DEGREE + 1) * FIELDS
    for j in range(sixth, sixth + FIELDS):
        for i in range(first + tip, first + tip + FIELDS):
            blocks[j, i] = 0.0
    _add_jet(jets[0], 1.0, own)
    for i in range(COORDINATES):
        forces[_unknown(i)] -= jets[0, 1 + i]
    _bend_by_conditions(jets[1:], forces, own, work)
    _hold_multiplier(blocks, rhs, first + tip + MULTIPLIER, give)


@light_kernel
def eliminate(blocks: Array, rhs: Array, first: int, jets: Array, work: Array, loads: Array) -> None:
    """Eliminate the multipliers of the conditions that have these `jets`. Call it after `add`.

    `loads` becomes the matrix that makes a load a right-hand side.
    """
    count = UNKNOWNS + len(jets)
    matrix, inverse, column = work[0, :count, :count], work[1, :count, :count], work[2, 0]
    own, forces = blocks[_NODE + first : _NODE + first + UNKNOWNS, first:], rhs[first:]
    largest = 0.0
    for i in range(count):
        for j in range(count):
            matrix[i, j] = own[j, i] if i < UNKNOWNS and j < UNKNOWNS else 0.0
            largest = max(largest, abs(matrix[i, j]))
    for k in range(len(jets)):
        factor, row = _DOMINANT * largest / math.sqrt(_product(jets[k], jets[k])), UNKNOWNS + k
        column[row] = -factor * jets[k, 0]
        for i in range(COORDINATES):
            matrix[row, _unknown(i)] = matrix[_unknown(i), row] = factor * jets[k, 1 + i]
    if not invert(matrix, inverse):
        inverse[0, 0] = math.nan  # which the solver reports

    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            loads[i, j] = inverse[i, j]
    _multiply(inverse, forces, column, count)
    for j in range(len(blocks)):
        _multiply(inverse, blocks[j, first:], column, UNKNOWNS)
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            own[j, i] = 1.0 if i == j else 0.0


@inline
def _product(a: Array, b: Array) -> float:
    """Return the inner product of two jets' gradients."""
    return a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4]


@inline
def _add_jet(jet: Array, factor: float, own: Array) -> None:
    for i in range(COORDINATES):
        for j in range(COORDINATES):
            own[_unknown(j), _unknown(i)] += factor * jet[1 + COORDINATES * (1 + i) + j]


@inline
def _bend_by_conditions(jets: Array, forces: Array, own: Array, work: Array) -> None:
    """Add each condition's Hessian times its multiplier. Those are the ones that best balance the forces."""
    count = len(jets)
    gram, inverse = work[0, :count, :count], work[1, :count, :count]
    for k in range(count):
        for m in range(count):
            gram[k, m] = _product(jets[k], jets[m])
    invert(gram, inverse)
    for k in range(count):
        multiplier = 0.0
        for m in range(count):
            for i in range(COORDINATES):
                multiplier += inverse[k, m] * jets[m, 1 + i] * forces[_unknown(i)]
        _add_jet(jets[k], multiplier, own)


@inline
def _hold_multiplier(blocks: Array, rhs: Array, unknown: int, give: float) -> None:
    if not give:
        for j in range(len(blocks)):
            blocks[j, unknown] = 0.0
        for i in range(_NODE):
            blocks[_NODE + unknown, i] = 0.0
    blocks[_NODE + unknown, unknown] = -give if give else -1.0
    rhs[unknown] = 0.0


@inline
def _multiply(inverse: Array, values: Array, column: Array, count: int) -> None:
    """Replace six values by their product with the inverse. Up to `count`, `column` holds further ones."""
    for i in range(UNKNOWNS):
        column[i] = values[i]
    for i in range(UNKNOWNS):
        total = 0.0
        for j in range(count):
            total += inverse[i, j] * column[j]
        values[i] = total
