"""One rank's block rows of a cyclic block tridiagonal system: what schemes write and solvers read."""

from typing import TypeAlias

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, Size, load_block, store
from petscflow.compiled.jit import inline

GHOSTS = 2  # the nodes on each side of a rank's own: a row needs its neighbours' vertex normals
LOWER, DIAGONAL, UPPER = range(3)

# (inner, ends): three blocks for each row between the first and the last, and for those two.
# They are apart because `inner` can be PETSc's own storage, which keeps the two ends elsewhere.
Rows: TypeAlias = tuple[Array, Array]


def empty_rows(count: int, size: int) -> Rows:
    return np.zeros((max(count - 2, 0), 3, size, size)), np.zeros((2, 3, size, size))


def stacked(rows: Rows, count: int) -> Array:
    """Return all `count` rows in one new array. A rank that waits has none."""
    inner, ends = rows
    return np.concatenate([ends[:1], inner, ends[1:]])[:count]


@inline
def locate(rows: Rows, row: int) -> tuple[Array, int]:
    """Return the array that holds a row, and the position of the row's first block."""
    inner, ends = rows
    if 0 < row <= len(inner):
        return inner, 3 * (row - 1)
    return ends, 0 if row == 0 else 3


@inline
def put_row(rows: Rows, row: int, lower: Block, diagonal: Block, upper: Block) -> None:
    array, start = locate(rows, row)
    store(array, start + LOWER, lower)
    store(array, start + DIAGONAL, diagonal)
    store(array, start + UPPER, upper)


@inline
def get_block(rows: Rows, row: int, which: int, size: Size) -> Block:
    array, start = locate(rows, row)
    return load_block(array, start + which, size)


@inline
def add_to_diagonal(rows: Rows, row: int, i: int, j: int, value: float) -> None:
    array, start = locate(rows, row)
    array[start // 3, DIAGONAL, j, i] += value


@inline
def diagonal_entry(rows: Rows, row: int) -> float:
    """Return the first entry of a row's diagonal block, which is the stiffness of X."""
    array, start = locate(rows, row)
    return array[start // 3, DIAGONAL, 0, 0]
