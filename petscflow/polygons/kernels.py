"""The loops over nodes that all schemes share."""

from petscflow.arrays import Array
from petscflow.compiled.jit import kernel
from petscflow.compiled.rows import GHOSTS, Rows, add_to_diagonal, diagonal_entry
from petscflow.polygons.schemes.base import Arrays
from petscflow.polygons.schemes.terms import conformal, dot, edge, geodesic, pair, vertex


@kernel
def add_increment(unknowns: Array, increment: Array, owned: Array) -> None:
    start = GHOSTS * unknowns.shape[1]
    old, change, new = unknowns.flat, increment.flat, owned.flat
    for i in range(owned.size):
        new[i] = old[start + i] + change[i]


@kernel
def quadrature_points(unknowns: Array, rule: Array, points: Array) -> None:
    for j in range(len(unknowns) - 1):
        for k in range(len(rule)):
            point = (1 - rule[k, 0]) * pair(unknowns, j, 0) + rule[k, 0] * pair(unknowns, j + 1, 0)
            points[j * len(rule) + k, 0], points[j * len(rule) + k, 1] = point[0], point[1]


@kernel
def vertex_curvatures(state: Arrays, out: Array) -> None:
    """Fill `out` with ω, κ and κ_g of the polygon, as the paper defines them for its initial data."""
    for row in range(len(out)):
        left, right = edge(state[0], row + GHOSTS - 1), edge(state[0], row + GHOSTS)
        at = vertex(left, right)
        kappa = dot(right.tangent - left.tangent, at.normal) / at.weight
        out[row, 0], out[row, 1], out[row, 2] = at.omega[0], at.omega[1], kappa
        out[row, 3] = geodesic(kappa, at, conformal(state[2], row + GHOSTS))


@kernel
def anchor(unknowns: Array, rows: Rows, strength: float) -> None:
    """Penalise tangential increments of X and Y, which nothing else fixes on a straight winding curve.

    Only the tangential equations change, and they decide where nodes sit, not the curve's shape.
    """
    for row in range(len(unknowns) - 2 * GHOSTS):
        chord = pair(unknowns, row + GHOSTS + 1, 0) - pair(unknowns, row + GHOSTS - 1, 0)
        spring = strength * diagonal_entry(rows, row) / dot(chord, chord)
        for start in range(0, unknowns.shape[1] - 1, 2):
            for i in range(2):
                for j in range(2):
                    add_to_diagonal(rows, row, start + i, start + j, spring * chord[i] * chord[j])


@kernel
def predict(
    levels: tuple[Array, Array, Array], weights: tuple[float, float, float], base: Array, guess: Array
) -> None:
    """Fill `base` with the base point of BDF2's difference quotient, and `guess` by extrapolation."""
    (now, before, earlier), (lead, slope, bend) = levels, weights
    for j in range(len(now)):
        for i in range(now.shape[1]):
            last = now[j, i] - before[j, i]
            base[j, i] = now[j, i] + lead * last
            guess[j, i] = now[j, i] + (slope * last + bend * (before[j, i] - earlier[j, i]))


@kernel
def move_normally(base: Array, guess: Array, owned: Array) -> None:
    """Copy `guess` to `owned` without the tangential parts of Y and of the difference quotient of X."""
    for row in range(len(owned)):
        j = row + GHOSTS
        chord = pair(guess, j + 1, 0) - pair(guess, j - 1, 0)
        for i in range(owned.shape[1]):
            owned[row, i] = guess[j, i]
        for i in range(0, owned.shape[1] - 1, 2):
            value = pair(guess, j, i) - pair(base, j, 0) if i == 0 else pair(guess, j, i)
            along = dot(value, chord) / dot(chord, chord) * chord
            owned[row, i], owned[row, i + 1] = owned[row, i] - along[0], owned[row, i + 1] - along[1]
