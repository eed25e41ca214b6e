"""The conversion of any scheme's rows into those of Newton's method for nodes that move normally.

The paper's matrix leaves the lower-order terms explicit, which limits the step whatever the accuracy.
For a normal displacement ψ, and with ′ for the derivative by arclength in the metric, the flow's
linearisation is

    δκ_g = ψ″ + (κ_g² + S₀) ψ
    δV   = −δκ_g″ − (3/2 κ_g² + S₀ − λ) δκ_g − κ_g κ_g′ ψ′ − (2 κ_g κ_g″ + κ_g′² + κ_g ∂_ν S₀) ψ.

It takes the place of the two stiffness matrices. The mass matrices and the right-hand side stay the
scheme's own, so the iteration converges to a solution of the scheme's equations, but for one: the
tangential curvature equation, which slides nodes by a fixed amount per solve, becomes δX · τ = 0.
The tangential part of Y is still found, as the multiplier that cancels the tangential force, and is
dropped after each solve.

The new rows hold each vector as (normal, tangential) parts, so that however short the step, rounding
in the large normal entries cannot swamp the tangential ones.
"""

import math
from typing import NamedTuple

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, Size, join, load_column, store, transpose
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.rows import DIAGONAL, GHOSTS, LOWER, UPPER, Rows, get_block, put_row
from petscflow.polygons.schemes.base import Arrays
from petscflow.polygons.schemes.terms import (
    Edge,
    conformal,
    dot,
    edge,
    geodesic,
    pair,
    perp,
    sectional,
    vector,
    vertex,
)

_PROBE = 0.01  # the distance over which S₀ is differenced, as a fraction of an edge


@kernel
def probe_points(unknowns: Array, points: Array) -> None:
    """Fill `points` with the places at which `linearise` needs samples of the metric."""
    for row in range(len(points)):
        j = row + GHOSTS
        chord = pair(unknowns, j + 1, 0) - pair(unknowns, j - 1, 0)
        store(points, row, pair(unknowns, j, 0) - _PROBE / 2 * perp(chord))


@inline
def _normal_parts(normal: Block, size: Size) -> Block:
    """Return the columns that select X · ν, then Y · ν or the scalar curvature, then any third unknown."""
    none = vector(0.0, 0.0)
    if len(size) == 3:
        return join(((normal, none, none), (0.0, 1.0, 0.0)))
    if len(size) == 4:
        return join(((normal, none, none), (none, normal, none)))
    return join(((normal, none, none), (none, normal, none), (0.0, 0.0, 1.0)))


@inline
def _of_x(direction: Block, size: Size) -> Block:
    """Return the column that selects the component of X along `direction`."""
    return _normal_parts(direction, size) @ join(((1.0,), (0.0,), (0.0,)))


@inline
def _of_y(direction: Block, size: Size) -> Block:
    """Return the column that selects the component of Y along `direction`; zero in a scheme without Y."""
    return _normal_parts(direction, size) @ join(((0.0,), (1.0 if len(size) > 3 else 0.0,), (0.0,)))


@inline
def _row_slots(size: Size) -> Block:
    """Return the rows for the normal equations. A third one's mass matrix is the safer pivot for Y · ν."""
    slots = _normal_parts(vector(1.0, 0.0), size)
    return slots @ join(((1.0, 0.0, 0.0), (0.0, 0.0, 1.0), (0.0, 1.0, 0.0))) if len(size) == 5 else slots


class _Node(NamedTuple):
    weight: float
    normal: Block
    root: float
    kappa_g: float


@inline
def _node(state: Arrays, j: int, left: Edge, right: Edge) -> _Node:
    at, g = vertex(left, right), conformal(state[2], j)
    kappa = dot(right.tangent - left.tangent, at.normal) / at.weight
    return _Node(at.weight, at.normal, g.root, geodesic(kappa, at, g))


class _Entries(NamedTuple):
    curvature: float  # the entry that replaces the stiffness of X
    flow: float  # the entry that replaces the stiffness of Y
    flow_on_x: float
    third_on_x: float


@inline
def _newton_block(block: Block, row: _Node, column: _Node, new: _Entries, size: Size) -> Block:
    old = transpose(_normal_parts(row.normal, size)) @ block @ _normal_parts(column.normal, size)
    on_x, on_y = old @ join(((1.0,), (0.0,), (0.0,))), old @ join(((0.0,), (1.0,), (0.0,)))
    change = join(
        (
            (new.curvature - on_x[0], 0.0, 0.0),
            (new.flow_on_x, new.flow - on_y[1], 0.0),
            (new.third_on_x, 0.0, 0.0),
        )
    )
    normal_block = _row_slots(size) @ (old + change) @ transpose(_normal_parts(vector(1.0, 0.0), size))

    # The multiplier acts on the flow equation alone, whose tangential part also feels the velocity.
    slot, tangential_row = _of_y(vector(0.0, 1.0), size), transpose(_of_y(perp(row.normal), size))
    pull = block @ _of_y(perp(column.normal), size)
    normal_pull = (transpose(_of_y(row.normal, size)) @ pull)[0]
    multiplier = _row_slots(size) @ join(((0.0,), (normal_pull,), (0.0,))) + slot @ (tangential_row @ pull)
    drag = slot @ (tangential_row @ block @ _of_x(column.normal, size))
    return normal_block + multiplier @ transpose(slot) + drag @ transpose(_of_x(vector(1.0, 0.0), size))


@inline
def _newton_defect(defect: Block, normal: Block, size: Size) -> Block:
    force = _of_y(vector(0.0, 1.0), size) @ (transpose(_of_y(perp(normal), size)) @ defect)
    return _row_slots(size) @ (transpose(_normal_parts(normal, size)) @ defect) + force


@kernel
def linearise(
    state: Arrays, probes: Array, powers: tuple[int, int, int], lam: float, rows: Rows, rhs: Array, size: Size
) -> None:
    unknowns, _, at_nodes, _ = state
    sliding = _of_x(vector(0.0, 1.0), size)
    left, right = edge(unknowns, GHOSTS - 1), edge(unknowns, GHOSTS)
    behind = _node(state, GHOSTS - 1, edge(unknowns, GHOSTS - 2), left)
    here = _node(state, GHOSTS, left, right)
    for row in range(len(rhs)):
        beyond = edge(unknowns, row + GHOSTS + 1)
        ahead, g = _node(state, row + GHOSTS + 1, right, beyond), conformal(at_nodes, row + GHOSTS)

        # mass × f″ = back × (f[j − 1] − f[j]) + on × (f[j + 1] − f[j])
        back, on = 2 * left.inverse / (behind.root + here.root), 2 * right.inverse / (here.root + ahead.root)
        mass, k, s0 = here.weight * here.root, here.kappa_g, sectional(g)
        slope = (ahead.kappa_g - behind.kappa_g) / (2 * mass)
        bend = (back * (behind.kappa_g - k) + on * (ahead.kappa_g - k)) / mass
        s0_slope = (sectional(conformal(probes, row)) - s0) / (_PROBE * mass)
        reaction = mass * (2 * k * bend + slope**2 + (k * s0_slope if math.isfinite(s0_slope) else 0.0))
        drift = k * slope / 2
        centre = back + on - min(mass * (k**2 + s0), (back + on) / 2)  # a corner must not cancel the pivot

        first, second = here.root ** (powers[0] - 1), here.root ** (powers[1] - 1)
        lower = _Entries(
            -first * back * behind.root,
            -second * back * behind.root ** powers[2],
            second * drift * behind.root,
            0.0,
        )
        upper = _Entries(
            -first * on * ahead.root,
            -second * on * ahead.root ** powers[2],
            -second * drift * ahead.root,
            0.0,
        )
        diagonal = _Entries(
            first * centre * here.root,
            second * (centre - mass * (k**2 / 2 - lam)) * here.root ** powers[2],
            -second * reaction * here.root,
            -mass * k * dot(here.normal, g.gradient) / 2,  # from the √g in κ_g = √g Y · ν
        )
        hold = diagonal.curvature * (sliding @ transpose(sliding))
        put_row(
            rows,
            row,
            _newton_block(get_block(rows, row, LOWER, size), here, behind, lower, size),
            _newton_block(get_block(rows, row, DIAGONAL, size), here, here, diagonal, size) + hold,
            _newton_block(get_block(rows, row, UPPER, size), here, ahead, upper, size),
        )
        store(rhs, row, _newton_defect(load_column(rhs, row, size), here.normal, size))
        right, left, behind, here = beyond, right, here, ahead


@kernel
def to_chart(unknowns: Array, increment: Array, size: Size) -> None:
    """Turn the normal parts of a solution back into vectors."""
    for row in range(len(increment)):
        chord = pair(unknowns, row + GHOSTS + 1, 0) - pair(unknowns, row + GHOSTS - 1, 0)
        normal = -1 / math.sqrt(dot(chord, chord)) * perp(chord)
        parts = transpose(_normal_parts(vector(1.0, 0.0), size)) @ load_column(increment, row, size)
        store(increment, row, _normal_parts(normal, size) @ parts)
