"""An exact parallel solver for cyclic block tridiagonal systems.

Each rank's last node is an interface node. A rank eliminates its other nodes, which leaves

    x[i] = z[i] − up[i] x[i + 1] − spike[i] x[left interface].

All that the others need of such a subdomain is its *summary*: its interface's row, and how its first node
depends on the two interfaces. Two neighbours merge by eliminating the interface between them, which gives a
summary of the same form. So the ranks merge in pairs, level by level, until rank 0 has a single block. It
solves that, and the values go back down the same tree. No rank gets more than log₂ P summaries.

Only the last block is pivoted: all others are dominated by the stiffness matrix, and it alone can have a tiny
diagonal.
"""

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import Size, inverse, load_block, load_column, store
from petscflow.compiled.dense import invert
from petscflow.compiled.jit import inline, light_kernel
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER, Rows, get_block
from petscflow.linalg.partition import Partition
from petscflow.parallel.team import Team

# These are the factors of a node. Those of a merged interface add three blocks of the summaries, and its z.
_INVERSE, _UP, _SPIKE, _OWN_UPPER, _NEXT_LOWER, _OWN_ON_RIGHT, _Z = range(7)
# These are a summary's blocks. The last has two columns: the first node's value if both interfaces are zero,
# and the right-hand side of the interface's row.
_LOWER, _DIAGONAL, _UPPER, _FIRST_ON_LEFT, _FIRST_ON_RIGHT, _COLUMNS = range(6)
_FIRST, _RHS = range(2)
_LEFT, _RIGHT = range(2)  # These columns hold a subdomain's interfaces. One more number tells of success.


class Substructuring:
    def __init__(self, rows: Rows, team: Team, nodes: int, periodic: bool = True) -> None:
        partition, size = Partition(nodes, team.size), rows[1].shape[-1]
        self._rows, self._team, self._size = rows, team, (0,) * size
        self._is_start = not periodic and team.rank == 0
        self._is_busy, self._some_wait = team.rank < partition.busy, partition.busy < team.size
        self._factors = np.empty((len(rows[0]) + 1, 3, size, size))
        self._summary, self._received = np.zeros((2, _COLUMNS + 1, size, size))
        self._last = np.empty((2, size, size))  # the last block, and its inverse
        self._interfaces, self._of_child = np.zeros((2, 2 * size + 1))
        self._parent, children = partition.tree(team.rank)
        self._children = [(child, np.empty((_Z + 1, size, size))) for child in children]

    def solve(self, rhs: Array, x: Array, factor: bool) -> bool:
        """Solve on all ranks. Without `factor`, the rows are those of the last call.

        Every rank returns False if a pivot was zero or not finite.
        """
        if rhs.flags.writeable:  # PETSc's is not, and Numba would compile once for each kind
            rhs = rhs.view()
            rhs.flags.writeable = False
        rows, factors, summary, size = self._rows, self._factors, self._summary, self._size
        if self._is_busy:
            if factor:
                _eliminate(rows, factors, summary, rhs, x, size, self._is_start)
            else:
                _condense(rows, factors, summary, rhs, x, size)
            self._solve_interfaces(factor)
            _substitute(factors, self._interfaces, x, size)
        solved = bool(self._interfaces[-1])
        return bool(self._team.largest(solved)) if self._some_wait else solved

    def _solve_interfaces(self, factor: bool) -> None:
        team, summary, interfaces, size = self._team, self._summary, self._interfaces, self._size
        for child, factors in self._children:
            team.receive_array(self._message(self._received, factor), child)
            _merge(summary, self._received, factors, size, factor)
        if self._parent is None:
            _solve_last(summary, self._last, interfaces, size, factor)
        else:
            team.send_array(self._message(summary, factor), self._parent)
            team.receive_array(interfaces, self._parent)
        for child, factors in reversed(self._children):
            _split(factors, interfaces, self._of_child, size)
            team.send_array(self._of_child, child)

    def _message(self, summary: Array, factor: bool) -> Array:
        """Return the part of a summary that is sent. A further right-hand side changes only its columns."""
        size = len(self._size)
        columns = _COLUMNS * size**2
        return summary.reshape(-1)[0 if factor else columns : columns + 2 * size]

    def solve_many(self, rhs: Array, x: Array) -> None:
        """Solve with the last factors for each row of `rhs`. One rank must hold the whole system."""
        rhs = rhs.view()
        rhs.flags.writeable = False
        work = self._summary, self._last, self._interfaces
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


@light_kernel
def _merge(summary: Array, following: Array, factors: Array, size: Size, factor: bool) -> None:
    """Eliminate a subdomain's interface, so that its summary also covers the following subdomain."""
    if factor:
        _merge_blocks(summary, following, factors, size)
    own, other = summary[_COLUMNS], following[_COLUMNS]
    coupled = load_block(factors, _OWN_UPPER, size) @ load_column(other, _FIRST, size)
    z = load_block(factors, _INVERSE, size) @ (load_column(own, _RHS, size) - coupled)
    store(factors[_Z], 0, z)
    store(own, _FIRST, load_column(own, _FIRST, size) - load_block(factors, _OWN_ON_RIGHT, size) @ z)
    store(own, _RHS, load_column(other, _RHS, size) - load_block(factors, _NEXT_LOWER, size) @ z)


@inline
def _merge_blocks(summary: Array, following: Array, factors: Array, size: Size) -> None:
    upper, lower = load_block(summary, _UPPER, size), load_block(following, _LOWER, size)
    on_right = load_block(summary, _FIRST_ON_RIGHT, size)
    pivot = load_block(summary, _DIAGONAL, size) - upper @ load_block(following, _FIRST_ON_LEFT, size)
    inverted = inverse(pivot)
    up = -(inverted @ (upper @ load_block(following, _FIRST_ON_RIGHT, size)))
    spike = inverted @ load_block(summary, _LOWER, size)
    store(factors, _INVERSE, inverted)
    store(factors, _UP, up)
    store(factors, _SPIKE, spike)
    store(factors, _OWN_UPPER, upper)
    store(factors, _NEXT_LOWER, lower)
    store(factors, _OWN_ON_RIGHT, on_right)
    store(summary, _LOWER, -(lower @ spike))
    store(summary, _DIAGONAL, load_block(following, _DIAGONAL, size) - lower @ up)
    store(summary, _UPPER, load_block(following, _UPPER, size))
    store(summary, _FIRST_ON_LEFT, load_block(summary, _FIRST_ON_LEFT, size) - on_right @ spike)
    store(summary, _FIRST_ON_RIGHT, -(on_right @ up))


@light_kernel
def _solve_last(summary: Array, last: Array, interfaces: Array, size: Size, factor: bool) -> None:
    """Solve for the interface of the whole curve, which is its own neighbour on both sides."""
    upper, columns = load_block(summary, _UPPER, size), summary[_COLUMNS]
    if factor:
        on_both = load_block(summary, _FIRST_ON_LEFT, size) + load_block(summary, _FIRST_ON_RIGHT, size)
        store(
            last,
            0,
            load_block(summary, _LOWER, size) + load_block(summary, _DIAGONAL, size) - upper @ on_both,
        )
        interfaces[-1] = invert(last[0], last[1])
    rhs = load_column(columns, _RHS, size) - upper @ load_column(columns, _FIRST, size)
    value = load_block(last, 1, size) @ rhs
    store(interfaces, _LEFT, value)
    store(interfaces, _RIGHT, value)


@light_kernel
def _split(factors: Array, interfaces: Array, following: Array, size: Size) -> None:
    """Undo a merge: find the interface between the two subdomains, and give each of them its own two."""
    left, right = load_column(interfaces, _LEFT, size), load_column(interfaces, _RIGHT, size)
    known = load_column(factors[_Z], 0, size) - load_block(factors, _SPIKE, size) @ left
    middle = known - load_block(factors, _UP, size) @ right
    store(interfaces, _RIGHT, middle)
    store(following, _LEFT, middle)
    store(following, _RIGHT, right)
    following[-1] = interfaces[-1]


@light_kernel
def _substitute(factors: Array, interfaces: Array, x: Array, size: Size) -> None:
    left, value = load_column(interfaces, _LEFT, size), load_column(interfaces, _RIGHT, size)
    store(x, len(factors), value)
    for i in range(len(factors) - 1, -1, -1):
        known = load_column(x, i, size) - load_block(factors, 3 * i + _SPIKE, size) @ left
        value = known - load_block(factors, 3 * i + _UP, size) @ value
        store(x, i, value)


@light_kernel
def _solve_many(
    rows: Rows,
    factors: Array,
    summary: Array,
    last: Array,
    interfaces: Array,
    rhs: Array,
    x: Array,
    size: Size,
) -> None:
    for i in range(len(rhs)):
        _condense(rows, factors, summary, rhs[i], x[i], size)
        _solve_last(summary, last, interfaces, size, False)
        _substitute(factors, interfaces, x[i], size)
