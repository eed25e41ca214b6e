"""Newton's method along a branch, where the key is one more unknown."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Curve, Linear, Matrix
from petscflow.equilibria.modes import Modes
from petscflow.equilibria.newton import Newton
from petscflow.equilibria.symmetries import symmetries
from petscflow.errors import Breakdown, InputError
from petscflow.splines.spline import Space, Spline

_DIFFERENCE = 1e-6  # of the key's unit, for derivatives by it: rounding and curvature then spoil as much
_LEAN = 0.01  # in radians: a heading that leans less towards a symmetry is not worth putting right


class Heading(NamedTuple):
    """A direction along a branch. A displacement by the length / 2π counts as much as the key's unit."""

    displacement: Spline
    slope: float  # the change of the key, in its unit

    def on(self, space: Space) -> "Heading":
        return (
            self
            if space is self.displacement.space
            else self._replace(displacement=self.displacement.on(space))
        )


def key_unit(newton: Newton, linear: Linear) -> float:
    """A change of the key that changes the problem by as much as itself, however near the target is.

    It is the distance to the target only if the key changes nothing.
    """
    family = newton.family
    distance = family.last - family.first
    change = math.copysign(1e-6 * max(abs(distance), abs(family.first)), distance)
    for _ in range(6):
        try:
            other = Curve.of(
                newton.crew, linear.state._replace(value=family.first + change), linear.curve.tolerance
            )
            # One offset may happen to lie near an eigenvalue, which would magnify the effect.
            effect = min(_effect(linear, other, factor) for factor in (1.0, 2.7))
        except (Breakdown, InputError):  # the key cannot have that value
            break
        if 1e-8 < effect < 1e-2:  # above rounding, and still linear
            return abs(change) / effect
        change *= 1e-3 if effect > 1e-8 else 1e3
    return abs(distance)


def _effect(linear: Linear, other: Curve, factor: float) -> float:
    """How much another value of the key changes the place of rest, the length, and the response to a load."""
    curve, mass, sharp = linear.curve, linear.curve.mass, linear.sharp
    # The lowest mode of an open curve has only half a wave.
    offset = factor * curve.lowest / (2**curve.model.order if curve.model.ends else 1)
    load = np.cos(3.3 * math.tau * np.resize(mass.sites, mass.size)) + 0.5  # of some low modes
    increments, responses = [], []
    for one in (curve, other):
        matrix = Matrix.at(sharp.crew, one, offset, sharp.multipliers, sharp.mu, sharp.forces)
        increments.append(matrix.increment)
        responses.append(matrix.push(load))
    return max(
        mass.norm(increments[1] - increments[0]),
        abs(other.radius / curve.radius - 1),
        mass.norm(responses[1] - responses[0]) / mass.norm(responses[0]),
    )


class Bordered:
    """Its steps are at right angles to a heading. All methods raise Breakdown."""

    def __init__(self, newton: Newton, heading: Heading, unit: float) -> None:
        self._newton, self._heading, self._unit = newton, heading, unit

    def corrected(self, state: State, tolerance: float) -> Linear:
        return self._newton.corrected(state, tolerance, self._step)

    def onward(self, linear: Linear) -> Heading:
        """The branch's own heading at a point of it, on the side of the given one."""
        modes, pull, solutions = self._solved(linear)
        parts, slope = _without_symmetries(modes, solutions[:-1, 1]), solutions[-1, 1]
        size = math.hypot(np.linalg.norm(parts), slope)
        if not size > 0:
            raise Breakdown("the branch has no direction", "")
        displacement = modes.displacement(slope * pull, parts) / size
        return Heading(replace(linear.state.spline, controls=displacement, shift=np.zeros(2)), slope / size)

    def _step(self, linear: Linear) -> State:
        modes, pull, solutions = self._solved(linear)
        parts, change = solutions[:-1, 0], solutions[-1, 0]
        step = modes.displacement(linear.sharp.increment + change * pull, parts)
        return linear.state.moved(step)._replace(value=linear.state.value + change * self._unit)

    def _solved(self, linear: Linear) -> tuple[Modes, Array, Array]:
        """The modes, the increment's derivative by the key, and two solutions in the modes and the key.

        The first is Newton's step, and the second the tangent. They are found by least squares, since a
        symmetry makes the system singular.
        """
        pull, heading = self._pull(linear), self._heading.on(linear.state.spline.space)
        increment, along = linear.sharp.increment, heading.displacement.controls
        modes = Modes.within(linear, [increment, pull, along])
        matrix = np.block(
            [[np.diag(modes.rates), -modes.forces(pull)[:, None]], [modes.parts(along), heading.slope]]
        )
        sides = np.zeros((len(matrix), 2))
        sides[:-1, 0], sides[-1, 1] = modes.forces(increment), 1.0
        left, values, right = np.linalg.svd(matrix)
        inverses = values / (values**2 + (linear.merit / 10) ** 2 + 1e-300)
        moves = modes.worth_moving(values, left.T @ sides[:, 0])
        # No symmetry changes the key. A soft direction that does is the tangent of a crossing branch.
        felt = np.column_stack([moves, moves | (np.abs(right[:, -1]) > 0.1)])
        return modes, pull, right.T @ (felt * inverses[:, None] * (left.T @ sides))

    def _pull(self, linear: Linear) -> Array:
        """By a difference, which serves every key alike.

        It is taken towards values that are known to be valid.

        Where the key moves an end or a period, displacements count from the curve that has moved with it.
        """
        family, sharp, state = self._newton.family, linear.sharp, linear.curve.state
        change = max(_DIFFERENCE * self._unit, 1e-10 * abs(state.value))
        value = state.value + math.copysign(change, (family.first + family.last) / 2 - state.value)
        curve = Curve.of(sharp.crew, state._replace(value=value), linear.curve.tolerance)
        other = Matrix.at(sharp.crew, curve, sharp.offset, sharp.multipliers, sharp.mu, sharp.forces)
        return (other.increment - sharp.increment) * (self._unit / (value - state.value))


def _without_symmetries(modes: Modes, parts: Array) -> Array:
    """A heading's parts. As the curve changes it would lean ever more to a symmetry, and only move it."""
    soft = ~modes.worth_moving(modes.rates, np.zeros_like(parts))
    if np.linalg.norm(parts[soft]) < _LEAN:
        return parts
    overlaps = (modes.heights * soft[:, None]) @ symmetries(modes.linear.curve).T
    return parts - overlaps @ (overlaps.T @ parts)
