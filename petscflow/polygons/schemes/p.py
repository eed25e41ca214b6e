"""Scheme P: the paper's (P_m)^h, mass-lumped, with the Euclidean curvature κ eliminated."""

from typing import NamedTuple

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, join, store
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.rows import GHOSTS, Rows, put_row
from petscflow.polygons.schemes.base import Arrays, Scheme
from petscflow.polygons.schemes.terms import (
    Edge,
    conformal,
    dot,
    edge,
    geodesic,
    identity,
    outer,
    pair,
    perp,
    vertex,
)


class _Node(NamedTuple):
    """The nodal values of the flow equation's explicit terms."""

    y: Block
    tension: float  # the term tested with χ_s · τ
    stress: Block  # the term tested with χ_s
    force: Block  # the term tested with χ


@inline
def _node(state: Arrays, j: int, left: Edge, right: Edge, lam: float) -> _Node:
    unknowns, kappa, at_nodes, _ = state
    at, g, y = vertex(left, right), conformal(at_nodes, j), pair(unknowns, j, 2)
    kappa_g = geodesic(kappa[j, 0], at, g)
    tension = -g.root * (kappa_g**2 + 2 * lam) / 2
    normal_turning = -kappa_g * at.inverse * dot(g.gradient, perp(at.normal)) / 2 * at.normal
    metric_slope = g.root * (kappa_g**2 - 2 * lam) / 4 * g.gradient
    metric_bend = kappa_g / 2 * (g.hessian @ at.normal)
    return _Node(y, tension, kappa[j, 0] * perp(y) + normal_turning, at.weight * (metric_slope + metric_bend))


@inline
def _flux(along: Edge, start: _Node, end: _Node) -> Block:
    """Return the factor of χ_s on an edge. The first term is (Y_s · ν, χ_s · ν)."""
    shear = along.inverse * dot(end.y - start.y, along.normal) * along.normal
    return shear + (start.tension + end.tension) / 2 * along.tangent + 0.5 * (start.stress + end.stress)


@inline
def _block(stiffness: float, curvature_mass: Block, velocity_mass: Block) -> Block:
    return join(((identity(stiffness), curvature_mass), (velocity_mass, identity(stiffness))))


@kernel
def _assemble(state: Arrays, base: Array, rule: Array, dt: float, lam: float, rows: Rows, rhs: Array) -> None:
    unknowns, _, at_nodes, _ = state
    zero, rate = identity(0.0), 1 / dt
    left, right = edge(unknowns, GHOSTS - 1), edge(unknowns, GHOSTS)
    here = _node(state, GHOSTS, left, right, lam)
    inflow = _flux(left, _node(state, GHOSTS - 1, edge(unknowns, GHOSTS - 2), left, lam), here)
    for row in range(len(rhs)):
        j = row + GHOSTS
        beyond = edge(unknowns, j + 1)
        ahead = _node(state, j + 1, right, beyond, lam)
        outflow = _flux(right, here, ahead)
        at, g = vertex(left, right), conformal(at_nodes, j)

        # (κ ω, η)^h + (X_s, η_s) = 0, with κ = √g Y · ω + ½ ω/|ω| · ∇ ln g
        curvature_mass = at.weight * g.root * outer(at.omega)
        kappa = g.root * dot(here.y, at.omega) + dot(at.normal, g.gradient) / 2
        curvature_defect = right.tangent - left.tangent - at.weight * kappa * at.omega

        # (g^(3/2) X_t · ω, χ · ω)^h = −δL/δX (χ)
        velocity_mass = g.root**2 * rate * curvature_mass
        lag = pair(unknowns, j, 0) - pair(base, j, 0)
        flow_defect = velocity_mass @ lag - (inflow - outflow + here.force)

        diagonal = _block(left.inverse + right.inverse, curvature_mass, -velocity_mass)
        put_row(rows, row, _block(-left.inverse, zero, zero), diagonal, _block(-right.inverse, zero, zero))
        store(rhs, row, join(((curvature_defect,), (flow_defect,))))
        left, right, here, inflow = right, beyond, ahead, outflow


@kernel
def _energy(state: Arrays, rule: Array, new: Array, new_kappa: Array) -> tuple[float, float]:
    unknowns, _, at_nodes, _ = state
    bending, length, left = 0.0, 0.0, edge(unknowns, GHOSTS - 1)
    for j in range(GHOSTS, len(new) - GHOSTS):
        right = edge(unknowns, j)
        at, g = vertex(left, right), conformal(at_nodes, j)
        kappa_g = dot(pair(new, j, 2), at.omega)
        new_kappa[j - GHOSTS, 0] = g.root * kappa_g + dot(at.normal, g.gradient) / 2
        bending += at.weight * g.root * kappa_g**2 / 2
        length += at.weight * g.root
        left = right
    return bending, length


def _start(root: Array, omega: Array, kappa: Array, kappa_g: Array) -> Array:
    return kappa_g / (omega**2).sum(axis=1, keepdims=True) * omega


SCHEME = Scheme(("x", "y", "Y_x", "Y_y"), _start, _assemble, _energy, powers=(1, 2, 0), carries_kappa=True)
