"""An exact parallel solver for cyclic block tridiagonal systems.

Each rank's last node is an interface node. A rank eliminates its other nodes, which leaves

    x[i] = z[i] − up[i] x[i + 1] − spike[i] x[left interface].

The interface nodes form a cyclic block tridiagonal system with one row per rank. Every rank solves it
with the same elimination, down to a single block, and substitutes back. Only that last block is
pivoted: all others are dominated by the stiffness matrix, and it alone can have a tiny diagonal.
"""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, Size, inverse, load_block, load_column, store
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER, Rows, empty_rows, get_block, put_row
from petscflow.linalg.team import Team

_INVERSE, _UP, _SPIKE = range(3)
# What a rank tells the others: its interface row, and how its first node depends on the two interfaces.
_LOWER, _DIAGONAL, _UPPER, _FIRST_ON_LEFT, _FIRST_ON_RIGHT = range(5)


class Substructuring:
    """`factor` and `solve` are collective, with one all-gather each."""

    def __init__(self, rows: Rows, team: Team) -> None:
        count, size = len(rows[0]) + 2, rows[1].shape[-1]
        self._rows, self._team, self._size = rows, team, (0,) * size
        self._factors = np.empty((3, count - 1, size, size))
        self._summary, self._ends = np.empty((5, size, size)), np.empty((2, size))
        if team.size == 1:
            self._last = np.empty((2, size, size))
        else:
            self._summaries, self._all_ends = (
                np.empty((team.size, 5, size, size)),
                np.empty((team.size, 2, size)),
            )
            self._interface = Substructuring(empty_rows(team.size, size), Team())
            self._interface_rhs, self._interface_x = np.empty((2, team.size * size))

    def factor(self) -> bool:
        """False, on every rank, if a pivot was zero or not finite."""
        if self._team.size == 1:
            return _factor_alone(self._rows, self._factors, self._summary, self._last, self._size)
        _eliminate(self._rows, self._factors, self._summary, self._size)
        self._team.allgather(self._summary, self._summaries)
        _interface_rows(self._summaries, self._interface._rows, self._size)
        return self._interface.factor()

    def solve(self, rhs: Array, x: Array) -> None:
        if self._team.size == 1:
            return _solve_alone(self._rows, self._factors, self._last, rhs, x, self._ends, self._size)
        _condense(self._rows, self._factors, rhs, x, self._ends, self._size)
        self._team.allgather(self._ends, self._all_ends)
        _interface_rhs(self._summaries, self._all_ends, self._interface_rhs, self._size)
        self._interface.solve(self._interface_rhs, self._interface_x)
        return _substitute(self._factors, self._interface_x, self._team.rank, x, self._size)


@kernel
def _eliminate(rows: Rows, factors: Array, summary: Array, size: Size) -> None:
    interior = factors.shape[1]
    pivot, fill = get_block(rows, 0, DIAGONAL, size), get_block(rows, 0, LOWER, size)
    on_left = on_next = fill  # x[0] = ... − on_left x[left interface] − on_next x[i + 1]
    for i in range(interior):
        inverted = inverse(pivot)
        up, spike = inverted @ get_block(rows, i, UPPER, size), inverted @ fill
        store(factors, _INVERSE * interior + i, inverted)
        store(factors, _UP * interior + i, up)
        store(factors, _SPIKE * interior + i, spike)
        lower = get_block(rows, i + 1, LOWER, size)
        pivot, fill = get_block(rows, i + 1, DIAGONAL, size) - lower @ up, -(lower @ spike)
        on_left, on_next = (on_left - on_next @ spike, -(on_next @ up)) if i else (spike, up)
    store(summary, _LOWER, fill)
    store(summary, _DIAGONAL, pivot)
    store(summary, _UPPER, get_block(rows, interior, UPPER, size))
    store(summary, _FIRST_ON_LEFT, on_left)
    store(summary, _FIRST_ON_RIGHT, on_next)


@inline
def _interface_row(mine: Array, following: Array, size: Size) -> tuple[Block, Block, Block]:
    upper = load_block(mine, _UPPER, size)
    diagonal = load_block(mine, _DIAGONAL, size) - upper @ load_block(following, _FIRST_ON_LEFT, size)
    return load_block(mine, _LOWER, size), diagonal, -(upper @ load_block(following, _FIRST_ON_RIGHT, size))


@kernel
def _interface_rows(summaries: Array, rows: Rows, size: Size) -> None:
    for rank in range(len(summaries)):
        lower, diagonal, upper = _interface_row(summaries[rank], summaries[(rank + 1) % len(summaries)], size)
        put_row(rows, rank, lower, diagonal, upper)


@kernel
def _condense(rows: Rows, factors: Array, rhs: Array, z: Array, ends: Array, size: Size) -> None:
    """Find z, the interface row's right-hand side, and the first node's value for zero interfaces."""
    interior = factors.shape[1]
    reduced = value = load_column(rhs, 0, size)
    for i in range(interior):
        value = load_block(factors, _INVERSE * interior + i, size) @ reduced
        store(z, i, value)
        reduced = load_column(rhs, i + 1, size) - get_block(rows, i + 1, LOWER, size) @ value
    for i in range(interior - 2, -1, -1):
        value = load_column(z, i, size) - load_block(factors, _UP * interior + i, size) @ value
    store(ends, 0, value)
    store(ends, 1, reduced)


@kernel
def _interface_rhs(summaries: Array, ends: Array, rhs: Array, size: Size) -> None:
    for rank in range(len(ends)):
        following = load_column(ends[(rank + 1) % len(ends)], 0, size)
        store(
            rhs,
            rank,
            load_column(ends[rank], 1, size) - load_block(summaries[rank], _UPPER, size) @ following,
        )


@kernel
def _substitute(factors: Array, interfaces: Array, rank: int, x: Array, size: Size) -> None:
    interior = factors.shape[1]
    left = load_column(interfaces, (rank - 1) % (len(interfaces) // len(size)), size)
    value = load_column(interfaces, rank, size)
    store(x, interior, value)
    for i in range(interior - 1, -1, -1):
        known = load_column(x, i, size) - load_block(factors, _SPIKE * interior + i, size) @ left
        value = known - load_block(factors, _UP * interior + i, size) @ value
        store(x, i, value)


@kernel
def _factor_alone(rows: Rows, factors: Array, summary: Array, last: Array, size: Size) -> bool:
    _eliminate(rows, factors, summary, size)
    lower, diagonal, upper = _interface_row(summary, summary, size)
    store(last, 0, lower + diagonal + upper)
    if not _invert(last[0], last[1]):
        return False
    store(last, 0, load_block(last, 1, size) @ load_block(summary, _UPPER, size))
    return True


@kernel
def _solve_alone(
    rows: Rows, factors: Array, last: Array, rhs: Array, x: Array, ends: Array, size: Size
) -> None:
    _condense(rows, factors, rhs, x, ends, size)
    direct = load_block(last, 1, size) @ load_column(ends, 1, size)
    store(ends, 0, direct - load_block(last, 0, size) @ load_column(ends, 0, size))
    _substitute(factors, ends[0], 0, x, size)


@inline
def _invert(matrix: Array, inverted: Array) -> bool:
    """Gauss-Jordan elimination with partial pivoting; `matrix` is used up."""
    n = len(matrix)
    for i in range(n):
        for j in range(n):
            inverted[i, j] = 1.0 if i == j else 0.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        if pivot == 0 or not math.isfinite(pivot):
            return False
        for j in range(n):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] / pivot
            inverted[best, j], inverted[k, j] = inverted[k, j], inverted[best, j] / pivot
        for i in range(n):
            factor = matrix[i, k] if i != k else 0.0
            for j in range(n):
                matrix[i, j] -= factor * matrix[k, j]
                inverted[i, j] -= factor * inverted[k, j]
    return True
