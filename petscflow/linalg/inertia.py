"""The number of negative eigenvalues of a cyclic block tridiagonal matrix, without finding any.

By Sylvester's law of inertia it is the number of negative pivots in any symmetric elimination. This one is
frontal. A dense window holds the node that is being eliminated, the next node, and the border, which consists
of the last node and the multipliers of any constraints.
"""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER


def negative_eigenvalues(blocks: Array, constraints: Array) -> int:
    """Count the symmetric part's negative eigenvalues, on the vectors orthogonal to the `constraints` rows.

    `blocks` has three for each node, by column and row, as `Rows` have them.
    """
    size = 3 * blocks.shape[-1] + len(constraints)
    # Each constraint's multiplier adds one negative eigenvalue.
    return _count(blocks, constraints, np.zeros((size, size))) - len(constraints)


@kernel
def _count(blocks: Array, constraints: Array, window: Array) -> int:
    last, size, negative = len(blocks) - 1, blocks.shape[-1], 0
    _add_node(blocks, constraints, last, window, 2 * size)
    _add_node(blocks, constraints, 0, window, 0)
    _couple(blocks, last, 0, window, 2 * size, 0)
    for node in range(last):
        if node + 1 < last:
            _add_node(blocks, constraints, node + 1, window, size)
        _couple(blocks, node, node + 1, window, 0, size if node + 1 < last else 2 * size)
        negative += _eliminate(window, 0, size)
        for i in range(size):  # The next node takes the place of this one, whose entries are now zero.
            for j in range(len(window)):
                window[i, j], window[size + i, j] = window[size + i, j], 0.0
        for j in range(len(window)):
            for i in range(size):
                window[j, i], window[j, size + i] = window[j, size + i], 0.0
    return negative + _eliminate(window, 2 * size, len(window))


@inline
def _add_node(blocks: Array, constraints: Array, node: int, window: Array, at: int) -> None:
    size = blocks.shape[-1]
    for i in range(size):
        for j in range(size):
            window[at + i, at + j] += (blocks[node, DIAGONAL, i, j] + blocks[node, DIAGONAL, j, i]) / 2
        for k in range(len(constraints)):
            window[at + i, 3 * size + k] = window[3 * size + k, at + i] = constraints[k, node * size + i]


@inline
def _couple(blocks: Array, node: int, following: int, window: Array, row: int, column: int) -> None:
    for i in range(blocks.shape[-1]):
        for j in range(blocks.shape[-1]):
            entry = (blocks[node, UPPER, j, i] + blocks[following, LOWER, i, j]) / 2
            window[row + i, column + j] += entry
            window[column + j, row + i] += entry


@inline
def _eliminate(window: Array, start: int, stop: int) -> int:
    """Eliminate a range of unknowns, with the largest diagonal entry first, and count the negative pivots.

    Where Bunch and Kaufman would take a 2 × 2 pivot, adding the other unknown makes a large 1 × 1 pivot.
    """
    negative = 0
    for _ in range(start, stop):
        k = other = start
        for i in range(start, stop):
            if abs(window[i, i]) > abs(window[k, k]):
                k = i
        if window[k, k] == 0:  # Only an entry beside the diagonal can serve, if any is left.
            for i in range(start, stop):
                for j in range(start, stop):
                    k = i if window[i, j] else k
        for i in range(start, stop):
            if abs(window[k, i]) > abs(window[k, other]):
                other = i
        if abs(window[k, other]) > 2 * abs(window[k, k]):
            sign = math.copysign(1.0, window[k, other])
            for i in range(len(window)):
                window[k, i] += sign * window[other, i]
            for i in range(len(window)):
                window[i, k] += sign * window[i, other]
        pivot, pivot_row = window[k, k], window[k]
        if pivot == 0:
            break
        negative += pivot < 0
        for i in range(len(window)):
            if i != k and window[i, k]:
                factor, row = window[i, k] / pivot, window[i]
                for j in range(len(row)):
                    row[j] -= factor * pivot_row[j]
                row[k] = 0.0
        for i in range(len(window)):
            pivot_row[i] = 0.0
    return negative
