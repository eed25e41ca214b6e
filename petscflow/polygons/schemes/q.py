"""Scheme Q: the paper's (Q_m)^◇, with the geodesic curvature κ_g as an unknown, for any quadrature rule."""

from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, join, store, transpose
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.rows import GHOSTS, Rows, put_row
from petscflow.polygons.schemes.base import Arrays, Scheme
from petscflow.polygons.schemes.terms import (
    Edge,
    conformal,
    dot,
    edge,
    identity,
    outer,
    pair,
    perp,
    vector,
    vertex,
)


class _Element(NamedTuple):
    """An edge's contribution to the rows of its two nodes."""

    start: Block
    coupling: Block
    end: Block
    start_rhs: Block
    end_rhs: Block


@inline
def _block(stiffness: float, velocity: Block, normal: Block, mass: float) -> Block:
    """Return a block with rows for curvature, flow and κ_g = √g Y · ν, and columns for X, Y and κ_g."""
    none = vector(0.0, 0.0)
    return join(
        (
            (identity(stiffness), identity(0.0), normal),
            (-velocity, identity(stiffness), none),
            (transpose(none), -transpose(normal), mass),
        )
    )


@inline
def _element(
    state: Arrays,
    base: Array,
    rule: Array,
    rate: float,
    lam: float,
    j: int,
    along: Edge,
    omegas: tuple[Block, Block],
) -> _Element:
    unknowns, _, _, at_points = state
    tau, nu = along.tangent, along.normal
    y0, y1 = pair(unknowns, j, 2), pair(unknowns, j + 1, 2)
    lag0, lag1 = pair(unknowns, j, 0) - pair(base, j, 0), pair(unknowns, j + 1, 0) - pair(base, j + 1, 0)
    y_s = along.inverse * (y1 - y0)

    length, flux = 0.0, vector(0.0, 0.0)
    start_rhs = end_rhs = join(((flux,), (flux,), (0.0,)))
    v00 = v01 = v11 = identity(0.0)
    masses = normals = join(((0.0,), (0.0,), (0.0,)))
    for k in range(len(rule)):
        b = rule[k, 0]
        a = 1 - b  # the two hat functions
        g = conformal(at_points, j * len(rule) + k)
        weight = rule[k, 1] * along.length * g.root  # the weight includes |X_ρ|_g
        y, kappa = a * y0 + b * y1, a * unknowns[j, 4] + b * unknowns[j + 1, 4]
        velocity = weight * g.root**2 * rate * outer(a * omegas[0] + b * omegas[1])

        # −δL/δX: `flux` is tested with χ_s and `force` with χ
        density = kappa**2 + 2 * lam - dot(y, g.gradient)
        flux = flux + weight * (dot(y_s, nu) * nu - density / 2 * tau + g.root * kappa * perp(y))
        slope = g.root * kappa * dot(y, nu) + dot(y_s, tau) / 2 - density / 4
        force = slope * g.gradient + 0.5 * (g.hessian @ y)

        curvature_defect = -weight * (g.root * kappa * nu + 0.5 * g.gradient)
        flow_defect = velocity @ (a * lag0 + b * lag1) - weight * force
        defect = join(((curvature_defect,), (flow_defect,), (weight * (g.root * dot(y, nu) - kappa),)))
        start_rhs, end_rhs = start_rhs + a * defect, end_rhs + b * defect

        products = weight * join(((a * a,), (a * b,), (b * b,)))
        masses, normals, length = masses + products, normals + g.root * products, length + weight
        v00, v01, v11 = v00 + a * a * velocity, v01 + a * b * velocity, v11 + b * b * velocity

    stiffness = length * along.inverse**2
    through = along.inverse * join(((length * tau,), (flux,), (0.0,)))
    return _Element(
        _block(stiffness, v00, normals[0] * nu, masses[0]),
        _block(-stiffness, v01, normals[1] * nu, masses[1]),
        _block(stiffness, v11, normals[2] * nu, masses[2]),
        start_rhs + through,
        end_rhs - through,
    )


@kernel
def _assemble(state: Arrays, base: Array, rule: Array, dt: float, lam: float, rows: Rows, rhs: Array) -> None:
    unknowns = state[0]
    before, left, right = edge(unknowns, GHOSTS - 2), edge(unknowns, GHOSTS - 1), edge(unknowns, GHOSTS)
    omega = vertex(left, right).omega
    behind = _element(state, base, rule, 1 / dt, lam, GHOSTS - 1, left, (vertex(before, left).omega, omega))
    for row in range(len(rhs)):
        beyond = edge(unknowns, row + GHOSTS + 1)
        next_omega = vertex(right, beyond).omega
        ahead = _element(state, base, rule, 1 / dt, lam, row + GHOSTS, right, (omega, next_omega))
        put_row(rows, row, behind.coupling, behind.end + ahead.start, ahead.coupling)
        store(rhs, row, behind.end_rhs + ahead.start_rhs)
        behind, right, omega = ahead, beyond, next_omega


@kernel
def _energy(state: Arrays, rule: Array, new: Array, new_kappa: Array) -> tuple[float, float]:
    unknowns, _, _, at_points = state
    bending = length = 0.0
    for j in range(GHOSTS, len(new) - GHOSTS):
        along = edge(unknowns, j)
        for k in range(len(rule)):
            kappa_g = (1 - rule[k, 0]) * new[j, 4] + rule[k, 0] * new[j + 1, 4]
            weight = rule[k, 1] * along.length * at_points[j * len(rule) + k, 0]
            bending, length = bending + weight * kappa_g**2 / 2, length + weight
    return bending, length


def _start(root: Array, omega: Array, kappa: Array, kappa_g: Array) -> Array:
    return np.hstack([kappa_g / root / (omega**2).sum(axis=1, keepdims=True) * omega, kappa_g])


def with_rule(points: tuple[float, ...], weights: tuple[float, ...]) -> Scheme:
    """Return scheme Q for a quadrature rule. `points` are the paper's α_k, which weight the first node."""
    rule = np.column_stack([1 - np.array(points), weights])
    fields = "x", "y", "Y_x", "Y_y", "kappa_g"
    return Scheme(fields, _start, _assemble, _energy, powers=(2, 2, 1), rule=rule)


LUMPED = with_rule((1.0, 0.0), (0.5, 0.5))
GAUSS = with_rule((0.5 + 0.15**0.5, 0.5, 0.5 - 0.15**0.5), (5 / 18, 8 / 18, 5 / 18))  # exact to degree 5
