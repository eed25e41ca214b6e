"""The A* algorithm finds the shortest way over the cells of a grid with barriers or classes.

Its nodes are the corners of the cells, where such a way bends, and an edge costs its exact integral over the
cells that it crosses. So it misses no wall and no road, however thin. The graph of a million cells would take
a gigabyte, so its edges are never stored. Places are in cells here, with whole numbers at the corners.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from petscflow import deadline
from petscflow.arrays import Array
from petscflow.compiled.jit import entries, inline, kernel
from petscflow.surfaces.grid import Grid

_REACH = 4  # An edge spans up to so many cells, which makes a straight way at most 0.8% too long.
_STEPS = np.array([s for s in itertools.product(range(-_REACH, _REACH + 1), repeat=2) if math.gcd(*s) == 1])
_FEWEST, _MOST_PARTS = 20_000, 5  # Fewer cells are divided, along each side into at most so many parts.
_BATCH = 200_000  # So many nodes are settled between two looks at the deadline.
_SHORT_CUT, _PASSES = 60, 3  # A short cut passes over at most 60 vertices, and three in turn over any way.
_NEW, _SETTLED = -1, -2  # A node that is neither has its place in the heap.


class _Cells(NamedTuple):
    costs: Array  # A cell has a cost for unit length, which is infinite in a barrier and in the padding.
    slopes: Array  # A terrain's cell has the rise for a column and for a row. Other grids have none.
    is_shut: Array  # No way passes a corner at which two barriers touch.
    sides: tuple[float, float]


class _Search(NamedTuple):
    distances: Array
    before: Array
    places: Array
    heap: Array
    keys: Array  # Each entry of the heap has its distance, plus a lower bound of what remains.


def corners_between(grid: Grid, ends: Array) -> tuple[Array, float] | None:
    """Return the shortest polygon between two points and its cost, or None if barriers part them."""
    parts = min(math.ceil(math.sqrt(_FEWEST / grid.values.size)), _MOST_PARTS)
    size = grid.spacing / parts
    origin = grid.frame[:2] - grid.spacing / 2 - _REACH * size
    cells = _cells_of(grid, parts, origin)
    (first, sources), (last, targets) = (_entry(cells, (end - origin) / size) for end in ends)
    nodes = _nodes_between(cells, first, sources, last, targets)
    if nodes is None:
        return None
    points, cost = _with_short_cuts(cells, np.vstack([first, nodes, last]))
    return np.vstack([ends[0], (origin + size * points[1:-1]).clip(*grid.box), ends[1]]), cost


def _cells_of(grid: Grid, parts: int, origin: Array) -> _Cells:
    function, size, shape = grid.interpolant, grid.spacing / parts, parts * np.array(grid.values.shape)
    costs = np.full(shape + 2 * _REACH, math.inf)
    slopes = np.zeros((0, 0, 2) if function.power else (*costs.shape, 2))
    inner = (slice(_REACH, -_REACH),) * 2
    if parts == 1 and function.power:
        costs[inner] = function.at_the_samples() ** (function.power / 2)
    else:
        xs, ys = (origin[axis] + size[axis] * (_REACH + 0.5 + np.arange(shape[1 - axis])) for axis in (0, 1))
        for row, y in enumerate(ys):
            deadline.check()
            f, *rises = function.jets(np.column_stack([xs, np.full_like(xs, y)]).clip(*grid.box), 3)
            costs[inner][row] = f ** (function.power / 2)
            if not function.power:
                slopes[inner][row] = np.transpose(rises) * size
    if grid.barriers:
        costs[np.pad(grid.barriers.mask.repeat(parts, axis=0).repeat(parts, axis=1), _REACH)] = math.inf
    walls = np.isinf(np.pad(costs, ((1, 0), (1, 0)), "edge"))
    is_shut = (walls[1:, 1:] & walls[:-1, :-1]) | (walls[1:, :-1] & walls[:-1, 1:])
    return _Cells(costs, slopes, is_shut, tuple(np.abs(size).tolist()))


def _entry(cells: _Cells, place: Array) -> tuple[Array, Array]:
    """Return the nearest place in a free cell and its corners. A point may lie in a rounded-off corner."""
    around = np.floor(place).astype(int) + np.array([*itertools.product((0, -1, 1), repeat=2)])
    free = around[np.isfinite(cells.costs[around[:, 1], around[:, 0]])]
    nearest = place.clip(free + 1e-6, free + 1 - 1e-6)
    best = np.hypot(*(nearest - place).T).argmin()
    return nearest[best], free[best] + np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


def _nodes_between(cells: _Cells, first: Array, sources: Array, last: Array, targets: Array) -> Array | None:
    if np.array_equal(sources, targets):
        return np.zeros((0, 2))
    count, wide = cells.costs.size, cells.costs.shape[1]
    before, places, heap = np.full((3, count), _NEW, np.int32)
    search = _Search(np.full(count, math.inf), before, places, heap, np.empty(count))
    offsets, shares = _crossed_cells(wide)
    # The way must end at a corner of the last cell, where the search goes on until all four are settled.
    sources, targets = (nodes[~cells.is_shut[nodes[:, 1], nodes[:, 0]]] for nodes in (sources, targets))
    if not (len(sources) and len(targets)):
        return None
    goal, waiting = (float(last[0]), float(last[1]), float(cells.costs.min())), 0
    for node in sources:
        waiting = _offer(search, waiting, int(node @ [1, wide]), _NEW, _cost(cells, *first, *node * 1.0), 0.0)
    numbers = targets @ [1, wide]
    while waiting and (search.places[numbers] != _SETTLED).any():
        deadline.check()
        waiting = _settle(cells, search, waiting, offsets, shares, goal, numbers)
    totals = search.distances[numbers] + [_cost(cells, *node * 1.0, *last) for node in targets]
    if not np.isfinite(totals.min()):
        return None
    way = [numbers[totals.argmin()]]
    while search.before[way[-1]] != _NEW:
        way.append(search.before[way[-1]])
    return np.column_stack(np.divmod(way[::-1], wide)[::-1])


def _crossed_cells(wide: int) -> tuple[Array, Array]:
    """Return for each step the offsets of the cells that it crosses, and its share in each, then zeros."""
    offsets, shares = np.zeros((len(_STEPS), 2 * _REACH), int), np.zeros((len(_STEPS), 2 * _REACH))
    for number, step in enumerate(_STEPS):
        cuts = np.unique([k / abs(span) for span in step if span for k in range(abs(span) + 1)])
        crossed = np.floor(np.outer(cuts[1:] + cuts[:-1], step) / 2).astype(int)
        offsets[number, : len(crossed)], shares[number, : len(crossed)] = crossed @ [1, wide], np.diff(cuts)
    return offsets, shares


def _with_short_cuts(cells: _Cells, points: Array) -> tuple[Array, float]:
    """Join the vertices by the cheapest straight lines, which removes the error of the few directions.

    Each pass leaves fewer vertices, so that the next can reach farther.
    """
    for _ in range(_PASSES):
        deadline.check()
        totals, before = np.zeros(len(points)), np.zeros(len(points), int)
        _cheapest(cells, points, totals, before)
        kept = [len(points) - 1]
        while kept[-1]:
            kept.append(before[kept[-1]])
        points = points[kept[::-1]]
    return points, float(totals[-1])


@kernel
def _cheapest(cells: _Cells, points: Array, totals: Array, before: Array) -> None:
    for j in range(1, len(points)):
        totals[j], before[j] = math.inf, j - 1
        for i in range(max(j - _SHORT_CUT, 0), j):
            total = totals[i] + _cost(cells, points[i, 0], points[i, 1], points[j, 0], points[j, 1])
            if total < totals[j] * (1 - 1e-12):
                totals[j], before[j] = total, i


@inline
def _in_cell(cells: _Cells, row: int, column: int, u: float, v: float, flat: float) -> float:
    """Return what a cell would charge for the step (u, v), whose length in the chart is `flat`."""
    if len(cells.slopes):
        flat = math.sqrt(flat**2 + (cells.slopes[row, column, 0] * u + cells.slopes[row, column, 1] * v) ** 2)
    return cells.costs[row, column] * flat


@kernel
def _cost(cells: _Cells, x: float, y: float, to_x: float, to_y: float) -> float:
    """Return the cost of a straight line. Along the side of two cells it is that of the cheaper one."""
    u, v = to_x - x, to_y - y
    flat, total, share = math.hypot(u * cells.sides[0], v * cells.sides[1]), 0.0, 0.0
    column, row = math.ceil(x) - 1 if u < 0 else math.floor(x), math.ceil(y) - 1 if v < 0 else math.floor(y)
    left, below = int(u == 0 and x == column), int(v == 0 and y == row)
    while total < math.inf:
        next_x, next_y = column + (u > 0), row + (v > 0)
        by_x, by_y = (next_x - x) / u if u else math.inf, (next_y - y) / v if v else math.inf
        reached = min(by_x, by_y, 1.0)
        own = _in_cell(cells, row, column, u, v, flat)
        total += (reached - share) * min(own, _in_cell(cells, row - below, column - left, u, v, flat))
        if reached == 1:
            break
        crosses_x, crosses_y = by_x < reached + 1e-9, by_y < reached + 1e-9
        at_a_corner = (crosses_x or left) and (crosses_y or below)
        if at_a_corner and cells.is_shut[next_y if crosses_y else row, next_x if crosses_x else column]:
            return math.inf
        column += (1 if u > 0 else -1) if crosses_x else 0
        row += (1 if v > 0 else -1) if crosses_y else 0
        share = reached
    return total


@kernel
def _settle(
    cells: _Cells,
    search: _Search,
    waiting: int,
    offsets: Array,
    shares: Array,
    goal: tuple[float, float, float],
    targets: Array,
) -> int:
    """Settle a batch of nodes, or up to a target, and return how many wait.

    `goal` has the place to reach, and the least cost of any cell.
    """
    wide, costs, (side_x, side_y) = cells.costs.shape[1], entries(cells.costs, 0), cells.sides
    for _ in range(_BATCH):
        node = search.heap[0]
        waiting = _pop(search, waiting)
        row, column = divmod(node, wide)
        for number in range(len(_STEPS)):
            u, v = _STEPS[number, 0], _STEPS[number, 1]
            other = node + v * wide + u
            if not 0 <= other < len(costs) or search.places[other] == _SETTLED:
                continue
            if u == 0 or v == 0 or len(cells.slopes):
                cost = _cost(cells, 1.0 * column, 1.0 * row, 1.0 * (column + u), 1.0 * (row + v))
            else:  # This is the same, but several times faster.
                cost = 0.0
                for k in range(abs(u) + abs(v) - 1):
                    cost += shares[number, k] * costs[node + offsets[number, k]]
                cost *= math.sqrt((u * side_x) ** 2 + (v * side_y) ** 2)
            distance = search.distances[node] + cost
            if distance < search.distances[other] and not cells.is_shut[row + v, column + u]:
                rest = math.sqrt(((column + u - goal[0]) * side_x) ** 2 + ((row + v - goal[1]) * side_y) ** 2)
                waiting = _offer(search, waiting, other, node, distance, goal[2] * rest)
        for target in targets:
            if target == node or not waiting:
                return waiting
    return waiting


@kernel
def _offer(search: _Search, waiting: int, node: int, before: int, distance: float, rest: float) -> int:
    """Give a node a shorter distance, move it up the heap, and return how many nodes wait."""
    search.distances[node], search.before[node] = distance, before
    place = int(search.places[node])
    if place == _NEW:
        place, waiting = waiting, waiting + 1
    while place and search.keys[(place - 1) // 2] > distance + rest:
        _put(search, place, search.heap[(place - 1) // 2], search.keys[(place - 1) // 2])
        place = (place - 1) // 2
    _put(search, place, node, distance + rest)
    return waiting


@inline
def _pop(search: _Search, waiting: int) -> int:
    top, waiting, place = search.heap[0], waiting - 1, 0
    while 2 * place + 1 < waiting:
        left, right = 2 * place + 1, 2 * place + 2
        child = right if right < waiting and search.keys[right] < search.keys[left] else left
        if search.keys[child] >= search.keys[waiting]:
            break
        _put(search, place, search.heap[child], search.keys[child])
        place = child
    _put(search, place, search.heap[waiting], search.keys[waiting])
    search.places[top] = _SETTLED
    return waiting


@inline
def _put(search: _Search, place: int, node: int, key: float) -> None:
    search.heap[place], search.keys[place], search.places[node] = node, key, place
