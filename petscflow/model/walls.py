"""A wall is the curve on which a function of x and y is zero."""

import functools
import math
import operator
from collections.abc import Callable, Iterator

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Parameter, Program, Tape
from petscflow.curves.paths import Path
from petscflow.model.terms import Density, Point

_PROJECTIONS = 12  # steps of Newton's method, which takes about four from a point near the wall
_MOST_STEPS = 400  # steps along a wall from one point to another
_FAR = 1e4  # A wall that has left for so many times its distance from the origin does not come back.
_NEAR = 100.0  # Two walls form a corner if they meet within so many times the size of the curve.
_MAX_TURN = 0.3  # radians that a wall may turn in one such step, so that none jumps to another part of it


class Wall:
    def __init__(self, function: Density) -> None:
        self.function = function
        self._never: tuple[float, ...] = ()  # It does not reach the axis at these values of its parameters.

    @functools.cached_property
    @np.errstate(all="ignore")
    def _jet(self) -> Interpreted:
        tape = Tape()
        place = tape.inputs(2)
        return Interpreted(Program(place, (), tape.jet(self.function(Point(*place)), place, 1)))

    @functools.cached_property
    @np.errstate(all="ignore")
    def is_linear(self) -> bool:
        place = (tape := Tape()).inputs(2)
        return not any(tape.jet(self.function(Point(*place)), place, 2)[3:])

    def depends_on(self, parameter: Parameter) -> bool:
        return parameter in self._jet.parameters.values()

    def values(self, points: Array) -> Array:
        return self._jet(points.reshape(-1, 2).T)[0].reshape(points.shape[:-1])

    @np.errstate(all="ignore")
    def normal(self, point: Array) -> Array:
        """Return the normal of length 1 in the chart that points to where the function is positive."""
        gradient = self._jet(point[:, None])[1:, 0]
        return gradient / np.hypot(*gradient)

    def tangent(self, point: Array) -> Array:
        """Return the normal, turned left."""
        x, y = self.normal(point)
        return np.array([-y, x])

    @np.errstate(all="ignore")
    def nearest(self, points: Array) -> Array:
        """Project points that lie near the wall onto it."""
        for _ in range(_PROJECTIONS):
            value, *gradient = self._jet(points.reshape(-1, 2).T)
            step = (value * np.array(gradient) / np.square(gradient).sum(axis=0)).T.reshape(points.shape)
            points = points - step
            if not np.abs(step).max() > 1e-15 * np.abs(points).max():
                break
        return points

    def is_straight(self, first: Array, last: Array) -> bool:
        """Tell whether the wall is straight between two of its points."""
        if self.is_linear:
            return True
        chord = first + np.outer([0.2, 0.5, 0.7], last - first)
        return bool(np.abs(self.nearest(chord) - chord).max() <= 1e-14 * np.abs([first, last]).max())

    def path(self, corners: list[Array]) -> Path:
        """Return the piece of the wall through some of its points."""
        knots, (x, y) = np.linspace(0, math.tau, len(corners)), np.transpose(corners)
        return Path(
            lambda t: self.nearest(np.column_stack([np.interp(t, knots, x), np.interp(t, knots, y)])), knots
        )

    def way(self, first: Array, last: Array, towards: Array) -> list[Array]:
        """Return points along the wall between two of its own, or none if it does not join them.

        Of a closed wall's two ways it takes the one that sets out `towards` there.
        """
        if self.is_straight(first, last):
            return [first, last]
        for sign in self._signs(first, towards):
            corners = []
            for here, tangent, step in self._march(first, sign, lambda here: math.dist(here, last) / 2):
                corners.append(here)
                left = math.dist(here, last)
                if left <= 2 * step and tangent @ (last - here) >= left * math.cos(_MAX_TURN):
                    return [*corners, last]
                if left > _FAR * math.dist(first, last):
                    break
        return []

    def way_to(self, axis: int, first: Array, towards: Array) -> list[Array]:
        """Return points along the wall from `first` to where a coordinate is zero, or none if it never is."""
        reach = np.abs(first).max()
        if self.is_linear:
            tangent = self.tangent(first)
            return (
                [first, first - tangent * (first[axis] / tangent[axis])] if abs(tangent[axis]) > 1e-12 else []
            )
        level = operator.itemgetter(axis)
        known = axis, *(parameter.value for parameter in self._jet.parameters.values())
        for sign in () if known == self._never else self._signs(first, towards):
            corners: list[Array] = []
            for here, _, _ in self._march(first, sign, lambda here: max(np.abs(here).max(), reach) / 4):
                if here[axis] * first[axis] <= 0 or abs(here[axis]) < 1e-12 * reach:
                    return [*corners, self._crossing(level, corners[-1], here) if corners else here]
                if np.abs(here).max() > _FAR * reach:
                    break
                corners.append(here)
        self._never = known if axis == 0 else self._never
        return []

    def way_to_wall(self, other: "Wall", first: Array, towards: Array, reach: float) -> list[Array]:
        """Return points along the wall from `first` to another wall, or none if the axis comes before that.

        The way sets out `towards` there, in steps that suit a curve whose size is `reach`.
        """
        sign, level = self._signs(first, towards)[0], lambda point: float(other.values(point))
        if self.is_linear and other.is_linear:
            step = sign * reach * self.tangent(first)
            change = level(first + step) - level(first)
            steps = -level(first) / change if abs(change) * _NEAR > abs(level(first)) else -1.0
            return [first, first + steps * step] if steps > 0 and first[0] + steps * step[0] > 0 else []
        corners: list[Array] = []
        for here, _, _ in self._march(first, sign, lambda here: max(math.dist(here, first), reach) / 4):
            if corners and level(here) * level(first) <= 0:
                corner = self._crossing(level, corners[-1], here)
                return [*corners, corner] if corner[0] > 0 else []
            if here[0] <= 0 or math.dist(here, first) > _NEAR * reach:
                break
            corners.append(here)
        return []

    def _signs(self, point: Array, towards: Array) -> tuple[float, float]:
        sign = math.copysign(1.0, self.tangent(point) @ towards)
        return sign, -sign

    def _march(
        self, here: Array, sign: float, longest: Callable[[Array], float]
    ) -> Iterator[tuple[Array, Array, float]]:
        """Yield points along the wall in one direction, each with its tangent and the next step's length."""
        step, tangent = longest(here), sign * self.tangent(here)
        yield here, tangent, step
        for _ in range(_MOST_STEPS):
            there = self.nearest(here + step * tangent)
            if (following := sign * self.tangent(there)) @ tangent > math.cos(_MAX_TURN):
                here, tangent, step = there, following, min(1.5 * step, longest(there))
                yield here, tangent, step
            else:
                step /= 2

    def _crossing(self, level: Callable[[Array], float], before: Array, after: Array) -> Array:
        """Find by the secant method where a function is zero between two points of the wall."""
        for _ in range(_PROJECTIONS):
            change = level(after) - level(before)
            if not (change and level(after)) or math.dist(before, after) <= 1e-15 * np.abs(after).max():
                break
            nearer = self.nearest(after - (after - before) * (level(after) / change))
            if not np.isfinite(nearer).all():  # The wall's formula may end on the axis.
                break
            before, after = after, nearer
        return after
