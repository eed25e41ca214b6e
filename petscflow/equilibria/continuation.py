"""Pseudo-arclength continuation: a predictor, a corrector and the control of their step.

It knows a problem only through Newton's corrector and the tangent, and so through a residual, a solve and the
derivative by the parameter. In arclength, a displacement by the length / 2π equals the parameter's scale.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from petscflow.arrays import Array
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.newton import LEVEL, LONGEST_STEP, Solution, Tangent, tangent_at
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.state import State, transferred
from petscflow.errors import Breakdown, InputError

# The tangent may turn by so many radians in a step. Another branch crosses at an angle near 1 in these units,
# so a step that turns by less, and ends as near to its prediction as that explains, has not jumped to one.
_MAX_TURN = 0.35
# In a shorter step the corrector's own errors could move the parameter as much as the step does.
_TINY = 1e-4
_STRETCH = 1.3  # A step may be so many times as long if it then ends on the target.
_SAFETY = 0.8  # The next step aims at this share of the largest turn.
_GROWTH = 3.0  # The predictor reaches at most so many times as far as the last step did.
_QUICK = 3  # After a step that took no more iterations, the next may be twice as long.

Corrector: TypeAlias = Callable[[State, Tangent | None], Solution]  # The tangent is its hyperplane's normal.


class Position(NamedTuple):
    """A point of a branch, with all that the next step needs."""

    state: State
    tangent: Tangent
    step: float  # the longest arclength that the next step may try
    is_leaving: bool = False  # whether this is a bifurcation, whose mode stands in for the tangent
    differences: Array | None = None  # the first and second divided differences of the last tangents, in rows
    last_step: float = 0.0

    def predicted(self, distance: float) -> State:
        """Extrapolate by Adams–Bashforth. A formula in past points would drift along a symmetry."""
        step = distance * self.tangent.vector
        if self.differences is not None:
            step += distance**2 * np.array([1 / 2, self.last_step / 2 + distance / 3]) @ self.differences
        return self.state.moved(step)


class Arc:
    """The parabola from a position along its tangent to a later solution, on the knots of that solution."""

    def __init__(self, first: Position, last: Solution) -> None:
        space = last.state.space
        self.tangent, self._first = (
            first.tangent.on(space),
            first.state.on(space)._replace(angles=last.state.angles),
        )
        self.chord = last.state.vector - self._first.vector
        self.length = self.tangent.product(self.chord, last.curve)  # It is measured along the tangent.
        self._aside = self.chord - self.length * self.tangent.vector
        self.deviation = math.hypot(last.curve.mass.norm(self._aside), self._aside[-1] / self.tangent.scale)

    def at(self, distance: float) -> State:
        # Far beyond its ends, the bend of a short arc would be mostly that of its errors.
        bent = min(abs(distance / self.length), 2) ** 2 if self.length > 0 else 0.0
        return self._first.moved(distance * self.tangent.vector + bent * self._aside)

    def distance_to(self, value: float) -> float:
        """Return the first distance at which the parameter has this value, or zero if it has it nowhere."""
        polynomial = Polynomial(
            [self._first.value - value, self.tangent.vector[-1] * self.length, self._aside[-1]]
        )
        shares = [root.real for root in polynomial.trim().roots() if not root.imag and 0 < root.real <= 1]
        return min(shares, default=0.0) * self.length


class Step(NamedTuple):
    solution: Solution
    position: Position
    arc: Arc
    normal: Tangent | None  # It is None if the parameter was fixed, as at the target.
    change: tuple[float, float]  # the displacement's norm, and the change of the parameter


class Continuation:
    """Takes steps from the parameter's `first` value towards its `target`, and never beyond that."""

    def __init__(self, correct: Corrector, first: float, target: float, tolerance: float) -> None:
        self._correct, self._first, self._target = correct, first, target
        self._blur = 10 * tolerance  # Other knots may move a point by so much.

    def is_beyond(self, value: float) -> bool:
        return (value - self._target) * (self._target - self._first) > 0

    def step(self, here: Position, length: float) -> Step:
        """Take one step of about this arclength. Raises Breakdown, after which a shorter one may succeed."""
        slope, guess = here.tangent.slope, here.predicted(length)
        to_target = (
            (self._target - here.state.value) / here.tangent.vector[-1] if abs(slope) > LEVEL else -1.0
        )
        try:
            if 0 < to_target < _STRETCH * length or (to_target > 0 and guess.value == here.state.value):
                return self._checked(
                    here, here.predicted(to_target).with_value(self._target), to_target, None
                )
            if length < _TINY and to_target > 0:
                return self._checked(here, guess, length, None)
        except Breakdown as failure:  # The parameter may turn back before it gets there.
            if failure.final:
                raise
        step = self._checked(here, guess, length, here.tangent)
        if not self.is_beyond(step.solution.state.value):
            return step
        distance = step.arc.distance_to(self._target)
        return self._checked(here, step.arc.at(distance).with_value(self._target), distance, None)

    def _checked(self, here: Position, guess: State, length: float, normal: Tangent | None) -> Step:
        solution = self._correct(guess, normal)
        arc = Arc(here, solution)
        tangent = tangent_at(solution, arc.tangent)
        # The first tangent had length 1 in the mass matrix of another curve.
        before = arc.tangent.vector
        cosine = tangent.product(before, solution.curve) / math.sqrt(
            arc.tangent.product(before, solution.curve)
        )
        turn = math.acos(min(max(cosine, -1.0), 1.0))
        # A bifurcation shows the mode that a branch leaves along, but not the parameter's slope on it.
        miss = abs(arc.length - length) if here.is_leaving else math.hypot(arc.length - length, arc.deviation)
        if miss > _MAX_TURN * length + self._blur or (turn > _MAX_TURN and not here.is_leaving):
            raise Breakdown("the branch turns too sharply")
        longest = max(here.step, 2 * length) if solution.iterations <= _QUICK else length
        if turn > 0 and not here.is_leaving:
            longest = min(longest, _SAFETY * length * _MAX_TURN / turn)
        change = solution.curve.mass.norm(arc.chord), float(arc.chord[-1])
        position = Position(solution.state, tangent, longest)
        taken = math.hypot(change[0], change[1] / tangent.scale)
        # Over a shorter step, differences are mostly errors.
        if taken > 10 * self._blur and not here.is_leaving:
            differences = np.array([tangent.vector - before, 0 * before]) / taken
            if here.differences is not None:
                earlier = transferred(here.differences[0], here.state.space, tangent.space)
                differences[1] = (differences[0] - earlier) / (taken + here.last_step)
            position = Position(
                solution.state, tangent, min(longest, _GROWTH * taken), False, differences, taken
            )
        return Step(solution, self._rescaled(position), arc, normal and tangent, change)

    def _rescaled(self, position: Position) -> Position:
        """Let the parameter's scale grow with the way it has come, since a small one makes folds sharp."""
        tangent, scale = position.tangent, abs(position.state.value - self._first) / 4
        if scale < 2 * tangent.scale:
            return position
        size = math.hypot(tangent.shape, tangent.vector[-1] / scale)
        return Position(
            position.state, Tangent(tangent.space, tangent.vector / size, scale), position.step * size
        )


def longest_step(here: Position) -> float:
    """Return the arclength that the last step's success and the size of the curve allow."""
    return min(here.step, LONGEST_STEP / max(here.tangent.shape, 1e-300))


def parameter_scale(solution: Solution) -> float:
    """Return the parameter's change that alters the problem by its own size, however near the target is.

    It is the distance to the target only if the parameter changes nothing.
    """
    curve, case = solution.curve, solution.curve.problem.case
    distance = case.last - case.first
    change = math.copysign(1e-6 * max(abs(distance), abs(case.first)), distance)
    for _ in range(6):
        try:
            other = Curve(curve.problem, solution.state.with_value(case.first + change), curve.tolerance)
            # One shift may happen to lie near an eigenvalue, which would magnify the effect.
            effect = min(_effect(solution, other, factor) for factor in (1.0, 2.7))
        except (Breakdown, InputError):  # The parameter cannot have that value.
            break
        # A load that the supports bear alone moves nothing, and so large a one would only show rounding.
        if effect < 1e-2 and other.energetics.scales.energy > 1e4 * curve.energetics.scales.energy:
            break
        if 1e-8 < effect < 1e-2:  # It is above rounding, and still linear.
            return abs(change) / effect
        change *= 1e-3 if effect > 1e-8 else 1e3
    return abs(distance)


def _effect(solution: Solution, other: Curve, factor: float) -> float:
    """Return how much another value of the parameter changes the equilibrium, its length and stiffness."""
    curve, mass = solution.curve, solution.curve.mass
    # The lowest mode of an open curve has only half a wave.
    shift = factor * curve.lowest / (2**curve.model.order if curve.state.space.is_open else 1)
    # This load excites some low modes.
    load = np.cos(3.3 * math.tau * mass.points) + 0.5
    increments, responses = [], []
    for one, state in ((curve, solution.state), (other, other.state)):
        linearisation = Linearisation(one, shift, state, solution.linearisation.active)
        increments.append(linearisation.increment)
        responses.append(
            linearisation.shift_and_invert(np.pad(load, (0, one.mass.size))[None, : one.mass.size])[0]
        )
    return max(
        mass.norm(increments[1] - increments[0]),
        abs(other.radius / curve.radius - 1),
        # A free end may only move along the curve, where the mass does not see it.
        curve.relative(other.excess - curve.excess) / math.tau,
        mass.norm(responses[1] - responses[0]) / mass.norm(responses[0]),
    )


def in_chart_of(position: Position, turned: State) -> Position:
    """Return the position in another chart, in which its curve is `turned`."""
    assert turned.chart
    ahead, behind = (position.predicted(step).in_chart(turned.chart).vector for step in (1e-5, -1e-5))
    vector = np.append((ahead - behind)[:-1] / 2e-5, position.tangent.vector[-1])
    return Position(turned, position.tangent._replace(vector=vector), position.step)


def on_knots_of(position: Position, state: State) -> Position:
    """Return the position with its curve replaced by the same one on other knots."""
    differences = position.differences
    if differences is not None:
        differences = np.array([transferred(row, position.state.space, state.space) for row in differences])
    return position._replace(state=state, tangent=position.tangent.on(state.space), differences=differences)
