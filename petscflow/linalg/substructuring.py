"""An exact parallel solver for cyclic block tridiagonal systems.

Each rank's last node is an interface node. A rank eliminates its other nodes, which leaves

    x[i] = z[i] − up[i] x[i + 1] − spike[i] x[left interface].

The interface nodes form a cyclic block tridiagonal system with one row per rank. Every rank solves it
with the same elimination, down to a single block, and substitutes back. Only that last block is
pivoted: all others are dominated by the stiffness matrix, and it alone can have a tiny diagonal.
"""

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, Size, inverse, load_block, load_column, store
from petscflow.compiled.dense import invert
from petscflow.compiled.jit import inline, light_kernel
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER, Rows, empty_rows, get_block, put_row
from petscflow.parallel.team import Team

_INVERSE, _UP, _SPIKE = range(3)
# What a rank tells the others: its interface row, and how its first node depends on the two interfaces.
_LOWER, _DIAGONAL, _UPPER, _FIRST_ON_LEFT, _FIRST_ON_RIGHT, _COLUMNS = range(6)
_FIRST, _RHS = range(2)  # the columns: that node's value for zero interfaces, and that row's right-hand side


class Substructuring:
    def __init__(self, rows: Rows, team: Team, periodic: bool = True) -> None:
        self._is_start = not periodic and team.rank == 0
        count, size = len(rows[0]) + 2, rows[1].shape[-1]
        self._rows, self._team, self._size = rows, team, (0,) * size
        self._factors = np.empty((count - 1, 3, size, size))
        self._summaries = np.zeros((team.size, 6, size, size))
        self._interface_rhs, self._interface_x = np.empty((2, team.size * size))
        if team.size == 1:
            self._summary, self._scratch = self._summaries[0], np.empty((2, size, size))
        else:
            self._summary = np.zeros((6, size, size))
            self._interface_rows = empty_rows(team.size, size)
            self._interface = Substructuring(self._interface_rows, Team())

    def solve(self, rhs: Array, x: Array, factor: bool) -> bool:
        """Solve on all ranks, with one all-gather. Without `factor`, the rows are those of the last call.

        Every rank returns False if a pivot was zero or not finite.
        """
        rows, size = self._rows, self._size
        if rhs.flags.writeable:  # PETSc's is not, and Numba would compile once for each kind
            rhs = rhs.view()
            rhs.flags.writeable = False
        if factor:
            _eliminate(rows, self._factors, self._summary, rhs, x, size, self._is_start)
        else:
            _condense(rows, self._factors, self._summary, rhs, x, size)
        if self._team.size == 1:
            solved = _solve_alone(self._summaries, self._scratch, self._interface_x, size)
        else:
            self._team.allgather(self._summary, self._summaries)
            _interface_system(self._summaries, self._interface_rows, self._interface_rhs, size)
            solved = self._interface.solve(self._interface_rhs, self._interface_x, factor)
        _substitute(self._factors, self._interface_x, self._team.rank, x, size)
        return solved

    def solve_many(self, rhs: Array, x: Array) -> None:
        """Solve with the last factors for each row of `rhs`. One rank must hold the whole system."""
        rhs = rhs.view()
        rhs.flags.writeable = False
        work = self._summaries, self._scratch[1], self._interface_x
        _solve_many(self._rows, self._factors, *work, rhs, x, self._size)


@light_kernel
def _eliminate(
    rows: Rows, factors: Array, summary: Array, rhs: Array, z: Array, size: Size, is_start: bool
) -> None:
    """Factor, and find z on the way: the processor has time for that while it waits for each inverse.

    At the start of an open curve the spikes are zero, and no rank asks for x[0]. That halves the work.
    """
    interior = len(factors)
    pivot, fill = get_block(rows, 0, DIAGONAL, size), get_block(rows, 0, LOWER, size)
    reduced = first = load_column(rhs, 0, size)
    on_left = on_next = fill  # x[0] = first − on_left x[left interface] − on_next x[i + 1]
    for i in range(interior):
        inverted = inverse(pivot)
        up, lower = inverted @ get_block(rows, i, UPPER, size), get_block(rows, i + 1, LOWER, size)
        pivot = get_block(rows, i + 1, DIAGONAL, size) - lower @ up
        spike, value = fill if is_start else inverted @ fill, inverted @ reduced
        store(factors, 3 * i + _INVERSE, inverted)
        store(factors, 3 * i + _UP, up)
        store(factors, 3 * i + _SPIKE, spike)
        store(z, i, value)
        reduced = load_column(rhs, i + 1, size) - lower @ value
        if is_start:
            continue
        fill = -(lower @ spike)
        if i:
            first, on_left, on_next = first - on_next @ value, on_left - on_next @ spike, -(on_next @ up)
        else:
            first, on_left, on_next = value, spike, up
    store(summary, _LOWER, fill)
    store(summary, _DIAGONAL, pivot)
    store(summary, _UPPER, get_block(rows, interior, UPPER, size))
    store(summary, _FIRST_ON_LEFT, on_left)
    store(summary, _FIRST_ON_RIGHT, on_next)
    store(summary[_COLUMNS], _FIRST, first)
    store(summary[_COLUMNS], _RHS, reduced)


@light_kernel
def _condense(rows: Rows, factors: Array, summary: Array, rhs: Array, z: Array, size: Size) -> None:
    """Find z for another right-hand side, with the factors that `_eliminate` left."""
    reduced = value = load_column(rhs, 0, size)
    for i in range(len(factors)):
        value = load_block(factors, 3 * i + _INVERSE, size) @ reduced
        store(z, i, value)
        reduced = load_column(rhs, i + 1, size) - get_block(rows, i + 1, LOWER, size) @ value
    for i in range(len(factors) - 2, -1, -1):
        value = load_column(z, i, size) - load_block(factors, 3 * i + _UP, size) @ value
    store(summary[_COLUMNS], _FIRST, value)
    store(summary[_COLUMNS], _RHS, reduced)


@inline
def _interface_row(summaries: Array, rank: int, size: Size) -> tuple[Block, Block, Block, Block]:
    """Return an interface's three blocks and right-hand side, with the next rank's first node eliminated."""
    mine, following = summaries[rank], summaries[(rank + 1) % len(summaries)]
    upper = load_block(mine, _UPPER, size)
    return (
        load_block(mine, _LOWER, size),
        load_block(mine, _DIAGONAL, size) - upper @ load_block(following, _FIRST_ON_LEFT, size),
        -(upper @ load_block(following, _FIRST_ON_RIGHT, size)),
        load_column(mine[_COLUMNS], _RHS, size) - upper @ load_column(following[_COLUMNS], _FIRST, size),
    )


@light_kernel
def _interface_system(summaries: Array, rows: Rows, rhs: Array, size: Size) -> None:
    for rank in range(len(summaries)):
        lower, diagonal, upper, column = _interface_row(summaries, rank, size)
        put_row(rows, rank, lower, diagonal, upper)
        store(rhs, rank, column)


@light_kernel
def _substitute(factors: Array, interfaces: Array, rank: int, x: Array, size: Size) -> None:
    left = load_column(interfaces, (rank - 1) % (interfaces.size // len(size)), size)
    value = load_column(interfaces, rank, size)
    store(x, len(factors), value)
    for i in range(len(factors) - 1, -1, -1):
        known = load_column(x, i, size) - load_block(factors, 3 * i + _SPIKE, size) @ left
        value = known - load_block(factors, 3 * i + _UP, size) @ value
        store(x, i, value)


@light_kernel
def _solve_alone(summaries: Array, scratch: Array, interface: Array, size: Size) -> bool:
    """Solve for the one interface node, which is its own neighbour on both sides."""
    lower, diagonal, upper, column = _interface_row(summaries, 0, size)
    store(scratch, 0, lower + diagonal + upper)
    solved = invert(scratch[0], scratch[1])
    store(interface, 0, load_block(scratch, 1, size) @ column)
    return solved


@light_kernel
def _solve_many(
    rows: Rows,
    factors: Array,
    summaries: Array,
    last: Array,
    interface: Array,
    rhs: Array,
    x: Array,
    size: Size,
) -> None:
    """Repeat a serial solve for each right-hand side. `last` is the inverse of the interface's block."""
    for i in range(len(rhs)):
        _condense(rows, factors, summaries[0], rhs[i], x[i], size)
        store(interface, 0, load_block(last, 0, size) @ _interface_row(summaries, 0, size)[3])
        _substitute(factors, interface, 0, x[i], size)
