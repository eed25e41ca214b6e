"""Takes the conditions and the energy of an end or a joint into the equations of its control points.

With A their block of the matrix and G the gradients of the conditions, the equations are multiplied by the
inverse of [[A, Gᵀ], [G, 0]]. That eliminates the conditions' multipliers, and leaves a unit block.

The *coordinates* are x and y of those two or three control points, in their order along the curve. A function
of them has a *jet*: its value, its gradient and its Hessian in one row.
"""

import math

from petscflow.arrays import Array
from petscflow.compiled.dense import invert
from petscflow.compiled.jit import inline, light_kernel
from petscflow.splines.kernels.layout import DEGREE, FIELDS, GROUP

_NODE = GROUP * FIELDS
_DOMINANT = 1e3  # Conditions exceed the block by this factor, so they are the first pivots and hold exactly.


@inline
def _unknown(coordinate: int) -> int:
    return coordinate // 2 * FIELDS + coordinate % 2


@light_kernel
def add(blocks: Array, rhs: Array, first: int, controls: int, jets: Array, work: Array, found: Array) -> None:
    """Add the energy and the Hessians of the conditions to a node's `blocks`, by column and equation.

    The equations of so many `controls` begin at `first`, and are unscaled. `jets` has a row for the energy,
    and one for each condition. `found` gets the conditions' multipliers that best balance the forces.
    """
    own, forces, coordinates = blocks[_NODE + first :, first:], rhs[first:], 2 * controls
    # The last elimination gave these equations further neighbours, which the assembly leaves in place.
    for control in range(controls):
        for other in range(-DEGREE, controls + DEGREE):
            for j in range(FIELDS if abs(other - control) > DEGREE else 0):
                for i in range(FIELDS):
                    blocks[_NODE + first + FIELDS * other + j, first + FIELDS * control + i] = 0.0
    _add_hessian(jets[0], coordinates, 1.0, own)
    for i in range(coordinates):
        forces[_unknown(i)] -= jets[0, 1 + i]

    count = len(jets) - 1
    gram, inverse = work[0, :count, :count], work[1, :count, :count]
    for k in range(count):
        for m in range(count):
            gram[k, m] = _product(jets[1 + k], jets[1 + m], coordinates)
    invert(gram, inverse)
    for k in range(count):
        found[k] = 0.0
        for m in range(count):
            for i in range(coordinates):
                found[k] += inverse[k, m] * jets[1 + m, 1 + i] * forces[_unknown(i)]
        _add_hessian(jets[1 + k], coordinates, found[k], own)


@light_kernel
def hold_multiplier(blocks: Array, rhs: Array, unknown: int, give: float) -> None:
    """Fix an end's μ at zero. With a `give`, it yields by so much to the stretching of the end."""
    if not give:
        for j in range(len(blocks)):
            blocks[j, unknown] = 0.0
        for i in range(_NODE):
            blocks[_NODE + unknown, i] = 0.0
    blocks[_NODE + unknown, unknown] = -give if give else -1.0
    rhs[unknown] = 0.0


@light_kernel
def eliminate(blocks: Array, rhs: Array, first: int, jets: Array, work: Array, loads: Array) -> None:
    """Eliminate the multipliers of the conditions that have these `jets`. Call it after `add`.

    `loads` becomes the matrix that makes a load a right-hand side.
    """
    unknowns = len(loads)
    count, coordinates = unknowns + len(jets), unknowns // FIELDS * 2
    matrix, inverse, column = work[0, :count, :count], work[1, :count, :count], work[2, 0]
    own, forces = blocks[_NODE + first :, first:], rhs[first:]
    largest = 0.0
    for i in range(count):
        for j in range(count):
            matrix[i, j] = own[j, i] if i < unknowns and j < unknowns else 0.0
            largest = max(largest, abs(matrix[i, j]))
    for k in range(len(jets)):
        factor, row = _DOMINANT * largest / math.sqrt(_product(jets[k], jets[k], coordinates)), unknowns + k
        column[row] = -factor * jets[k, 0]
        for i in range(coordinates):
            matrix[row, _unknown(i)] = matrix[_unknown(i), row] = factor * jets[k, 1 + i]
    if not invert(matrix, inverse):
        inverse[0, 0] = math.nan  # which the solver reports

    for i in range(unknowns):
        for j in range(unknowns):
            loads[i, j] = inverse[i, j]
    _multiply(inverse, forces, column, unknowns, count)
    for j in range(len(blocks)):
        _multiply(inverse, blocks[j, first:], column, unknowns, unknowns)
    for i in range(unknowns):
        for j in range(unknowns):
            own[j, i] = 1.0 if i == j else 0.0


@inline
def _product(a: Array, b: Array, coordinates: int) -> float:
    """Return the inner product of two jets' gradients."""
    total = 0.0
    for i in range(1, 1 + coordinates):
        total += a[i] * b[i]
    return total


@inline
def _add_hessian(jet: Array, coordinates: int, factor: float, own: Array) -> None:
    for i in range(coordinates):
        for j in range(coordinates):
            own[_unknown(j), _unknown(i)] += factor * jet[1 + coordinates * (1 + i) + j]


@inline
def _multiply(inverse: Array, values: Array, column: Array, unknowns: int, count: int) -> None:
    """Replace the unknowns' values by their product with the inverse. `column` holds any further ones."""
    for i in range(unknowns):
        column[i] = values[i]
    for i in range(unknowns):
        total = 0.0
        for j in range(count):
            total += inverse[i, j] * column[j]
        values[i] = total
