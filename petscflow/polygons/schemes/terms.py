"""The pieces that weak forms are written with. Edge j joins the nodes j and j + 1."""

import math
from typing import NamedTuple

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, join, transpose
from petscflow.compiled.jit import inline
from petscflow.polygons.schemes.base import Arrays


@inline
def vector(x: float, y: float) -> Block:
    return join(((x,), (y,)))


@inline
def pair(array: Array, node: int, column: int) -> Block:
    return vector(array[node, column], array[node, column + 1])


@inline
def dot(a: Block, b: Block) -> float:
    return a[0] * b[0] + a[1] * b[1]


@inline
def perp(a: Block) -> Block:
    """Return `a` rotated clockwise by a quarter turn."""
    return vector(a[1], -a[0])


@inline
def outer(a: Block) -> Block:
    return a @ transpose(a)


@inline
def identity(factor: float) -> Block:
    return join(((factor, 0.0), (0.0, factor)))


class Edge(NamedTuple):
    vector: Block
    length: float
    inverse: float  # 1 / length
    tangent: Block  # τ
    normal: Block  # ν = −τ^⊥


@inline
def edge(unknowns: Array, j: int) -> Edge:
    along = pair(unknowns, j + 1, 0) - pair(unknowns, j, 0)
    length = math.sqrt(dot(along, along))
    inverse = 1 / length
    return Edge(along, length, inverse, inverse * along, -perp(inverse * along))


class Vertex(NamedTuple):
    weight: float  # the node's weight in the lumped inner product
    omega: Block  # ω, the lumped projection of ν
    inverse: float  # 1 / |ω|
    normal: Block  # ω / |ω|


@inline
def vertex(left: Edge, right: Edge) -> Vertex:
    weight = (left.length + right.length) / 2
    across = -0.5 * perp(left.vector + right.vector)
    inverse = 1 / math.sqrt(dot(across, across))  # using the chord, no square root waits for another
    return Vertex(weight, 1 / weight * across, weight * inverse, inverse * across)


class Conformal(NamedTuple):
    root: float  # √g
    gradient: Block  # ∇ ln g
    hessian: Block  # D² ln g


@inline
def conformal(samples: Array, i: int) -> Conformal:
    return Conformal(samples[i, 0], pair(samples, i, 1), join(((pair(samples, i, 3), pair(samples, i, 4)),)))


@inline
def geodesic(kappa: float, at: Vertex, g: Conformal) -> float:
    """Return κ_g = g^(−1/2) (κ − ½ ν · ∇ ln g)."""
    return (kappa - dot(at.normal, g.gradient) / 2) * (1 / g.root)


@inline
def sectional(g: Conformal) -> float:
    """Return the sectional curvature S₀ = −Δ ln g / 2g."""
    return -((g.hessian @ vector(1.0, 0.0))[0] + (g.hessian @ vector(0.0, 1.0))[1]) / (2 * g.root**2)


@inline
def divergence_form(
    state: Arrays, base: Array, j: int, kappa_g: tuple[float, float, float], dt: float, lam: float
) -> tuple[float, Block, float, float]:
    """Evaluate the flow equation of U and W at node j, from κ_g before, at and after it:

        (g X_t · ν, χ)^h = (g^(−1/2) (κ_g)_s, χ_s)^h + (√g (λ − ½ κ_g² − S₀) κ_g, χ)^h.

    Return its defect, the weights of δX, and those of the slopes of κ_g on the edges behind and ahead.
    """
    unknowns, _, at_nodes, _ = state
    left, right, (before, here, after) = edge(unknowns, j - 1), edge(unknowns, j), kappa_g
    at, g = vertex(left, right), conformal(at_nodes, j)
    behind = left.inverse * (1 / at_nodes[j - 1, 0] + 1 / g.root) / 2
    ahead = right.inverse * (1 / g.root + 1 / at_nodes[j + 1, 0]) / 2
    diffusion = behind * (here - before) + ahead * (here - after)
    reaction = at.weight * g.root * here * (lam - here**2 / 2 - sectional(g))
    velocity, lag = at.weight * g.root**2 / dt * at.omega, pair(unknowns, j, 0) - pair(base, j, 0)
    return dot(velocity, lag) - diffusion - reaction, velocity, behind, ahead


@inline
def metric_weight(state: Arrays, j: int) -> float:
    """Return the weight of node j in the lumped inner product with |X_ρ|_g."""
    return state[2][j, 0] * (edge(state[0], j - 1).length + edge(state[0], j).length) / 2


@inline
def scalar_block(stiffness: float, normal: Block, velocity: Block, diffusion: float) -> Block:
    """Return a block for a scheme whose unknowns are X and one scalar curvature."""
    return join(((identity(stiffness), normal), (-transpose(velocity), diffusion)))
