"""Global quantities of the curve after a solve, from one pass over the nodes and one collective call."""

import math
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, join, store
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.rows import GHOSTS
from petscflow.parallel.team import Team
from petscflow.polygons.schemes.base import Arrays
from petscflow.polygons.schemes.terms import dot, pair, perp, vector


class Measures(NamedTuple):
    # Sums over the ranks
    bending: float
    old_length: float  # the length of the curve that was solved on, as the scheme's energy counts it
    length: float  # the length in the metric
    chart_length: float
    travel: float  # the squared L² norm of the normal distance from the base
    span_xx: float  # Σ ω ⊗ ω, for the paper's assumption (A)
    span_xy: float
    span_yy: float
    weighted_xx: float  # Σ z ⊗ z over the weighted normals z, for its assumption (B)
    weighted_xy: float
    weighted_yy: float
    # Maxima
    longest: float
    inverse_shortest: float
    turning: float  # 1 − cos of the angle between neighbouring edges
    variation: float  # the square of an edge's length divided by the metric's length scale
    largest_root: float  # the maximum of √g
    inverse_smallest_root: float
    reach: float  # the largest coordinate
    correction: float  # the normal distance from the state solved on, relative to the curve's size
    deviation: float  # the normal distance from the reference curve, relative to the curve's size

    @property
    def ratio(self) -> float:
        return self.longest * self.inverse_shortest

    @property
    def contrast(self) -> float:
        """The ratio of the largest to the smallest √g along the curve."""
        return self.largest_root * self.inverse_smallest_root


_SUMS = Measures._fields.index("longest")
_CORRECTION, _DEVIATION = Measures._fields.index("correction"), Measures._fields.index("deviation")


class Gauge:
    def __init__(self, team: Team) -> None:
        self._team = team
        self._mine = np.zeros(len(Measures._fields))

    def compare(self, old: Arrays, new: Arrays, reference: Array, size: Measures) -> None:
        """Compute `correction` and `deviation` for the next call of `measure`."""
        metric_scale, chart_scale = math.tau / size.length, math.tau / size.chart_length
        _distances(old[0], new[0], new[2], reference, metric_scale, chart_scale, self._mine)

    def measure(
        self,
        old: Arrays,
        new: Arrays,
        base: Array,
        increment: Array,
        rule: Array,
        integrals: tuple[float, float],
    ) -> Measures:
        _measure(old[0], new, base, increment, rule, integrals, self._mine)
        return Measures._make(self._team.combined(self._mine, _SUMS).tolist())


@inline
def _square(a: Block) -> Block:
    return join(((a[0] * a[0],), (a[0] * a[1],), (a[1] * a[1],)))


@inline
def _weighted_span(state: Arrays, rule: Array) -> Block:
    """Return Σ z ⊗ z over z = (√g ν, χ |X_ρ|_g)^◇ for the hat functions χ."""
    unknowns, _, _, at_points = state
    behind = vector(0.0, 0.0)
    span = _square(behind)
    for j in range(GHOSTS - 1, len(unknowns) - GHOSTS):
        start = end = 0.0
        for k in range(len(rule)):
            weight = rule[k, 1] * at_points[j * len(rule) + k, 0] ** 2
            start, end = start + (1 - rule[k, 0]) * weight, end + rule[k, 0] * weight
        normal = perp(pair(unknowns, j, 0) - pair(unknowns, j + 1, 0))
        if j >= GHOSTS:
            span = span + _square(behind + start * normal)
        behind = end * normal
    return span


@kernel
def _measure(
    old: Array,
    new: Arrays,
    base: Array,
    increment: Array,
    rule: Array,
    integrals: tuple[float, float],
    out: Array,
) -> None:
    unknowns, _, g, _ = new
    length = chart_length = travel = longest = turning = variation = largest = reach = 0.0
    shortest = smallest = math.inf
    left = pair(unknowns, GHOSTS, 0) - pair(unknowns, GHOSTS - 1, 0)
    left_length = math.sqrt(dot(left, left))
    span = _square(vector(0.0, 0.0))
    for j in range(GHOSTS, len(unknowns) - GHOSTS):
        x, root = pair(unknowns, j, 0), g[j, 0]
        right = pair(unknowns, j + 1, 0) - x
        right_length = math.sqrt(dot(right, right))
        weight = (left_length + right_length) / 2
        # Use the increment, because it keeps the digits that adding it to X rounds away.
        displacement = pair(old, j, 0) - pair(base, j, 0) + pair(increment, j - GHOSTS, 0)
        moved = dot(displacement, perp(pair(old, j + 1, 0) - pair(old, j - 1, 0))) / 2
        length += weight * root
        chart_length += right_length
        travel += root**3 * moved**2 / weight
        span = span + _square(perp(left + right))
        longest, shortest = max(longest, right_length), min(shortest, right_length)
        turning = max(turning, 1 - dot(left, right) / (left_length * right_length))
        change = max((g[j, 1] ** 2 + g[j, 2] ** 2) / 4, (abs(g[j, 3]) + abs(g[j, 4]) + abs(g[j, 5])) / 2)
        variation = max(variation, weight**2 * change)
        largest, smallest = max(largest, root), min(smallest, root)
        reach = max(reach, max(abs(x[0]), abs(x[1])))
        left, left_length = right, right_length
    weighted = _weighted_span(new, rule) if len(rule) else span
    sums = join(
        ((integrals[0],), (integrals[1],), (length,), (chart_length,), (travel,), (span,), (weighted,))
    )
    maxima = join(
        ((longest,), (1 / shortest,), (turning,), (variation,), (largest,), (1 / smallest,), (reach,))
    )
    store(out, 0, join(((sums,), (maxima,))))


@kernel
def _distances(
    old: Array, new: Array, g: Array, reference: Array, metric_scale: float, chart_scale: float, out: Array
) -> None:
    correction = deviation = 0.0
    for j in range(GHOSTS, len(new) - GHOSTS):
        normal = perp(pair(old, j + 1, 0) - pair(old, j - 1, 0))
        # Where the metric is tiny it hides errors that still ruin the curve in the chart.
        scale = max(g[j, 0] * metric_scale, chart_scale) / math.sqrt(dot(normal, normal))
        correction = max(correction, scale * abs(dot(pair(new, j, 0) - pair(old, j, 0), normal)))
        deviation = max(deviation, scale * abs(dot(pair(new, j, 0) - pair(reference, j, 0), normal)))
    out[_CORRECTION], out[_DEVIATION] = correction, deviation
