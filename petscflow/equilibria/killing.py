"""Computes a surface's Killing fields along a curve, from samples of the metric alone.

A Killing field ξ is known by its value and its rate of turning w at one point. Along a curve X,
∇ξ = w J X′ and w′ = −K ⟨ξ, J X′⟩, where J turns left and K is the Gaussian curvature. That gives three
candidates. A combination of them is a Killing field if it closes up with the curve, and leaves K as it is.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.jit import kernel
from petscflow.compiled.tape import Program, Tape
from petscflow.splines.kernels.density import SampledMetric
from petscflow.splines.kernels.layout import FUNCTIONS
from petscflow.splines.spline import Space
from petscflow.surfaces.area import gauss
from petscflow.surfaces.metric import DEEP_SIZE, Sampling

_STAGES, _WEIGHTS = gauss(FUNCTIONS)
# This is Butcher's matrix of Gauss collocation, whose stages are a Space's quadrature points.
_BUTCHER = polynomial.polyval(
    _STAGES, polynomial.polyint(np.linalg.inv(polynomial.polyvander(_STAGES, FUNCTIONS - 1)))
).T
_SWEEPS = 14  # Each gains more than a digit on an element that resolves its curve.
_ORDERS = np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3])  # the orders of the derivatives in a deep sample


class Candidates(NamedTuple):
    motion: Array  # the changes of x, y and θ, by candidate and point
    defects: Array  # rows that a Killing field's combination makes zero, each relative to its own size


@functools.cache
def _geometry(sample_size: int) -> Interpreted:
    """Return the program from a deep sample to Christoffel's symbols Γᵏᵢⱼ, K and its gradient."""
    tape = Tape()
    position = tape.inputs(2)
    metric = SampledMetric(tape, position, sample_size)
    g11, g12, g22 = metric.entries
    g, adjugate, d = [[g11, g12], [g12, g22]], [[g22, -g12], [-g12, g11]], tape.derivative
    x, y = position

    def christoffel(k: int, i: int, j: int) -> Any:
        first_kind = (
            d(g[m][j], position[i]) + d(g[m][i], position[j]) - d(g[i][j], position[m]) for m in range(2)
        )
        return sum(entry * symbol for entry, symbol in zip(adjugate[k], first_kind, strict=True)) / (
            2 * metric.area**2
        )

    symbols = list(itertools.starmap(christoffel, itertools.product(range(2), repeat=3)))
    x_xx, x_xy, _, _, y_xx, y_xy, _, y_yy = symbols
    gauss_equation = d(y_xx, y) - d(y_xy, x) + x_xx * y_xy + y_xx * y_yy - x_xy * y_xx - y_xy * y_xy
    return Interpreted(Program(metric.sample, [], [*symbols, *tape.jet(gauss_equation / g11, position, 1)]))


def along(sampling: Sampling, space: Space, jet: Array, knot: int, chart_radius: float) -> Candidates:
    """Return the candidates along a curve, from its `jet` at the quadrature points, joints and ends.

    The candidates move the curve at this knot by about its radius in the chart, or turn it there.
    """
    points, tangents = jet[:2]
    samples = sampling.deep(points)
    geometry = _geometry(len(samples))(samples)
    symbols, curvature, gradient = geometry[:8].reshape(2, 2, 2, -1), geometry[8], geometry[9:]
    (g11, g12, g22), (u, v), area = sampling.tensor(points), tangents.T, sampling.density(points)

    slopes = np.zeros((len(points), 3, 3))  # the matrix of the linear system for ξ and w
    slopes[:, :2, :2] = -np.einsum("kijn,ni->nkj", symbols, tangents)
    slopes[:, :2, 2] = np.column_stack([-g12 * u - g22 * v, g11 * u + g12 * v]) / area[:, None]
    slopes[:, 2, :2] = np.column_stack([v, -u]) * (curvature * area)[:, None]
    at_points, at_knots = _transport(space, slopes[: len(space.quadrature_points)])
    start = np.linalg.solve(at_knots[knot], np.diag([chart_radius, chart_radius, 1.0]))
    fields = np.concatenate([at_points, at_knots[[*space.joints, 0, -1]]]) @ start

    field, slope = fields[:, :2], (slopes @ fields)[:, :2]
    turning = (u[:, None] * slope[:, 1] - v[:, None] * slope[:, 0]) / (u * u + v * v)[:, None]
    sizes = np.abs(field).max(axis=(1, 2))
    defects = np.einsum("cn,nck->nk", gradient, field) / sizes[:, None]
    defects /= np.sqrt(len(defects))
    defects /= np.abs(gradient).max() + _least_gradient(
        sampling, samples, curvature, chart_radius * np.sqrt(area.mean())
    )
    if not space.is_open:  # In a negative curvature the fields grow along a curve, and their errors twice so.
        growth = sizes.max() / chart_radius
        defects = np.vstack(
            [defects, (fields[-1] - fields[-2]) / [[chart_radius], [chart_radius], [1]] / growth**2]
        )
    return Candidates(np.array([field[:, 0].T, field[:, 1].T, turning.T]), defects)


def _transport(space: Space, slopes: Array) -> tuple[Array, Array]:
    """Return the fundamental matrix of y′ = slopes y, at the quadrature points and at the knots."""
    steps = slopes.reshape(-1, FUNCTIONS, 3, 3) * space.widths[:, None, None, None]
    stages, at_knots = np.empty_like(steps), np.empty((len(steps) + 1, 3, 3))
    at_knots[0] = np.eye(3)
    _collocate(steps, np.vstack([_BUTCHER, _WEIGHTS]), np.empty(steps.shape[1:]), stages, at_knots)
    return stages.reshape(-1, 3, 3), at_knots


@kernel
def _collocate(steps: Array, tableau: Array, rates: Array, stages: Array, at_knots: Array) -> None:
    """Solve each element's collocation equations by fixed-point iteration. The weights end the tableau."""
    for element in range(len(steps)):
        for column in range(3):
            for sweep in range(_SWEEPS):
                for i in range(FUNCTIONS + 1):
                    for row in range(3):
                        value = at_knots[element, row, column]
                        for j in range(FUNCTIONS if sweep else 0):
                            value += tableau[i, j] * rates[j, row, column]
                        (stages[element, i] if i < FUNCTIONS else at_knots[element + 1])[row, column] = value
                for i in range(FUNCTIONS):
                    for row in range(3):
                        rates[i, row, column] = 0.0
                        for k in range(3):
                            rates[i, row, column] += steps[element, i, row, k] * stages[element, i, k, column]


def _least_gradient(sampling: Sampling, samples: Array, curvature: Array, radius: float) -> float:
    """Return a gradient of K so large that the errors of the samples, divided by it, count as no defect."""
    # A surface with less curvature than this is flat, for all that one can tell.
    if np.abs(curvature).max() * radius**2 < 1e3 * sampling.precision:
        return np.inf
    entries = np.abs(samples.reshape(-1, DEEP_SIZE, samples.shape[1])).max(axis=0)
    size = entries[0] ** 2 if sampling.conformal else entries[0]
    relative = entries[1:] if sampling.conformal else entries[1:] / size
    wave = (relative ** (1 / _ORDERS[1:, None])).max(axis=0)  # the metric's wave number in the chart
    return float((wave * np.maximum(wave**2 / size, np.abs(curvature))).max()) * min(
        1e10 * sampling.precision, 10.0
    )
