"""Records the programs for the residual, Newton's matrix and the measures at one point, in any metric.

X(ρ) is the curve, for ρ from 0 to 1. The multiplier μ keeps |X′|_g in proportion to a given target speed.
The metric and the model's densities come as samples of their derivatives, so one program serves them all.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from petscflow.compiled.tape import Program, Tape, Value
from petscflow.splines.kernels.layout import Constants, Figures
from petscflow.surfaces.metric import DEEP_SIZE


def _cross(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return a[0] * b[1] - a[1] * b[0]


def _dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return a[0] * b[0] + a[1] * b[1]


class SampledMetric:
    """The metric near a position, from inputs that hold a deep sample of it."""

    def __init__(self, tape: Tape, position: Sequence[Value], sample_size: int) -> None:
        self.conformal = sample_size == DEEP_SIZE
        if self.conformal:
            _, *logarithm = tape.sampled(position, 3)
            [self.root] = tape.inputs(1)  # √g, which a sample holds in the place of ln g
            for z, slope in zip(position, logarithm, strict=False):
                tape.declare(self.root, z, self.root * slope / 2)
            self.sample = [self.root, *logarithm]
            self.entries: list[Any] = [self.root**2, 0.0, self.root**2]
            self.area = self.root**2
        else:
            self.sample = [value for _ in range(3) for value in tape.sampled(position, 3)]
            g11, g12, g22 = self.entries = self.sample[::DEEP_SIZE]
            self.area = np.sqrt(g11 * g22 - g12**2)

    def lowered(self, vector: Sequence[Any], by: int = 0) -> list[Any]:
        """Return g times a vector or, if `by` is 1 or 2, a tensor's derivative by x or y times it."""
        g11, g12, g22 = self.sample[by::DEEP_SIZE] if by else self.entries
        return [_dot((g11, g12), vector), _dot((g12, g22), vector)]

    def product(self, a: Sequence[Any], b: Sequence[Any]) -> Any:
        return self.area * _dot(a, b) if self.conformal else _dot(a, self.lowered(b))


class _Point:
    """X, X′ and X″, a sample of the metric there, and the geometry that follows from them."""

    def __init__(self, sample_size: int) -> None:
        tape = self.tape = Tape()
        self.jet = tape.inputs(6)
        self.position, self.tangent, self.bend = (self.jet[order::3] for order in range(3))
        metric = self.metric = SampledMetric(tape, self.position, sample_size)
        v = self.tangent
        self.chart_speed = np.sqrt(_dot(v, v))
        if metric.conformal:
            self.speed = metric.root * self.chart_speed
            turning = _cross(v, self.bend) / _dot(v, v) - _cross(v, metric.sample[1:3]) / 2
            self.curvature = turning / self.speed
        else:
            self.speed = np.sqrt(metric.product(v, v))
            by_x, by_y = metric.lowered(v, 1), metric.lowered(v, 2)
            # Christoffel's symbols of the first kind, applied to X′ twice
            pull = [v[0] * by_x[i] + v[1] * by_y[i] - _dot(by, v) / 2 for i, by in enumerate((by_x, by_y))]
            turning = metric.area * _cross(v, self.bend) + _cross(metric.lowered(v), pull) / metric.area
            self.curvature = turning * self.speed**-3

        [angle] = tape.inputs(1)  # only its derivatives are ever needed
        tape.declare(angle, v[0], -v[1] / _dot(v, v))
        tape.declare(angle, v[1], v[0] / _dot(v, v))
        self.variables = [*self.position, angle, self.curvature]  # the arguments of a model's densities

    def normal_part(self, vector: Sequence[Any]) -> Any:
        return self.metric.area / self.speed * _cross(self.tangent, vector)

    def tangential_part(self, vector: Sequence[Any]) -> Any:
        return self.metric.product(self.tangent, vector) / self.speed

    def square(self, vector: Sequence[Any], drag: Any) -> Any:
        return self.normal_part(vector) ** 2 + drag * self.tangential_part(vector) ** 2

    def outward(self, weight: Any) -> list[Any]:
        """Return the gradient of an integral over the left region, for a density times the rule's weight."""
        return [weight * self.metric.area * self.tangent[1], -(weight * self.metric.area * self.tangent[0])]


def linearisation(sample_size: int) -> Program:
    """Return the program for the row of Newton's matrix and the residual, by entry of a test function's jet.

    The residual is the gradient of the energy by X plus that of the dissipation by the velocity.
    """
    point = _Point(sample_size)
    tape = point.tape
    c = Constants(*tape.inputs(len(Constants._fields)))
    tension, *velocity, weight, target_speed = tape.inputs(5)
    for rate, z in zip(velocity, point.position, strict=True):
        tape.declare(rate, z, c.leading)
    along = tape.sampled(point.variables, 2)
    inside = tape.sampled(point.position, 1)
    resistance = tape.sampled(point.variables, 1)

    length = weight * point.speed
    energy = length * (along[0] + c.unit / target_speed * tension)
    dissipation = length * resistance[0] * point.square(velocity, c.drag) / 2

    jet = [*point.jet, tension]
    forces = tape.gradient(energy, jet)
    # These two are no gradients by X, so their part of the matrix is not symmetric.
    pulls = zip(tape.gradient(dissipation, velocity), point.outward(weight * inside[0]), strict=True)
    others = {z: drag + pressure for z, (drag, pressure) in zip(point.position, pulls, strict=True)}
    outputs = []
    for i, z in enumerate(jet):
        other = others.get(z, 0.0)
        for j, w in enumerate(jet):
            outputs.append(tape.derivative(forces[max(i, j)], jet[min(i, j)]) + tape.derivative(other, w))
        outputs.append(forces[i] + other)
    return Program(
        [*jet, *velocity, weight, target_speed, *point.metric.sample, *along, *inside, *resistance],
        c,
        outputs,
    )


def gradient(sample_size: int) -> Program:
    """Return the program for one term's gradient, by entry of the jet of a test function."""
    point = _Point(sample_size)
    along, (weight, inside) = point.tape.sampled(point.variables, 1), point.tape.inputs(2)
    outputs = point.tape.gradient(weight * point.speed * along[0], point.jet)
    for axis, pressure in enumerate(point.outward(weight * inside)):
        outputs[3 * axis] += pressure
    return Program([*point.jet, weight, *point.metric.sample, *along, inside], [], outputs)


def measurement(sample_size: int) -> Program:
    """Return the program for the Figures and then the rows of `frame`, which share their geometry."""
    point = _Point(sample_size)
    tape, metric, v = point.tape, point.metric, point.tangent
    c = Constants(*tape.inputs(len(Constants._fields)))
    vectors = [tape.inputs(2) for _ in range(7)]
    velocity, lower, own, higher, correction, strain, jump = vectors
    [weight] = tape.inputs(1)
    length = weight * point.speed
    distances = [point.square(vector, c.sliding) for vector in (lower, own, higher)]
    figures = Figures(
        length=length,
        bending=length * point.curvature**2 / 2,
        dissipation=length * point.square(velocity, c.drag),
        mean_lower=length * distances[0],
        mean_own=length * distances[1],
        mean_higher=length * distances[2],
        lower=distances[0],
        own=distances[1],
        higher=distances[2],
        correction=metric.product(correction, correction),
        strain=_dot(strain, strain) / _dot(v, v),
        jump=metric.product(jump, jump),
        turning=_dot(point.bend, point.bend) / _dot(v, v),
        curvature=point.curvature**2,
        area=metric.area,
        reach=_dot(point.position, point.position),
    )
    inputs = [*point.jet, *(z for vector in vectors for z in vector), weight, *metric.sample]
    return Program(inputs, c, [*figures, *_frame_rows(point)])


def frame(sample_size: int) -> Program:
    """Return the program for the rows of a model's Frame from `cos` to `aspect`."""
    point = _Point(sample_size)
    return Program([*point.jet, *point.metric.sample], [], _frame_rows(point))


def _frame_rows(point: _Point) -> list[Any]:
    metric, (u, v) = point.metric, point.tangent
    shear, aspect = 0.0, 1.0
    if not metric.conformal:
        shear = metric.product((u, v), (-v, u)) * point.speed**-2
        aspect = (point.speed / point.chart_speed) ** 4 * metric.area**-2
    return [u / point.chart_speed, v / point.chart_speed, point.curvature, point.speed, shear, aspect]
