"""The number of negative eigenvalues of a cyclic block tridiagonal matrix, without finding any.

By Sylvester's law of inertia it is the number of negative pivots in any symmetric elimination.
"""

import numpy as np
from scipy.linalg import lapack

from petscflow.arrays import Array
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER


def negative_eigenvalues(blocks: Array, conditions: Array) -> int:
    """Of the matrix's symmetric part, among the vectors to which the rows of `conditions` are orthogonal.

    `blocks` has three for each node, by column and row, as `Rows` have them.
    """
    nodes, size, count = len(blocks), blocks.shape[-1], len(conditions)
    diagonal = (blocks[:, DIAGONAL] + blocks[:, DIAGONAL].swapaxes(1, 2)) / 2
    upper = (blocks[:, UPPER].swapaxes(1, 2) + np.roll(blocks[:, LOWER], -1, axis=0)) / 2
    # Each node's coupling to the next, and then to the tail: the last node and the conditions' multipliers.
    sides = np.zeros((nodes, size, 2 * size + count))
    sides[:-2, :, :size] = upper[:-2]
    sides[0, :, size : 2 * size] += upper[-1].T
    sides[-2, :, size : 2 * size] += upper[-2]
    sides[:, :, 2 * size :] = conditions.T.reshape(nodes, size, count)
    tail = np.block(
        [[diagonal[-1], sides[-1, :, 2 * size :]], [sides[-1, :, 2 * size :].T, np.zeros((count, count))]]
    )

    factors, pivots = np.empty((nodes - 1, size, size)), np.empty((nodes - 1, size), int)
    for node in range(nodes - 1):
        factors[node], pivots[node], solved, _ = lapack.dsysv(diagonal[node], sides[node])
        update = sides[node].T @ solved
        diagonal[node + 1] -= update[:size, :size]
        sides[node + 1, :, size:] -= update[:size, size:]
        tail -= update[size:, size:]
    # Each condition's multiplier adds one negative eigenvalue.
    return _negative_pivots(factors, pivots) + _negative_pivots(*lapack.dsytrf(tail)[:2]) - count


def _negative_pivots(factors: Array, pivots: Array) -> int:
    """LAPACK marks both rows of a 2 × 2 pivot with a negative number.

    Such a pivot has one eigenvalue of each sign.
    """
    single = pivots > 0
    return int((np.diagonal(factors, axis1=-2, axis2=-1)[single] < 0).sum() + (~single).sum() // 2)
