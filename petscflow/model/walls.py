"""A wall is the curve on which a function of x and y is zero."""

import functools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Parameter, Program, Tape
from petscflow.curves.paths import Path
from petscflow.model.terms import Density, Point

_PROJECTIONS = 12  # steps of Newton's method, which takes about four from a point near the wall
_MOST_STEPS = 400  # steps along a wall from one point to another
_MAX_TURN = 0.3  # radians that a wall may turn in one such step, so that none jumps to another part of it


class Wall:
    def __init__(self, function: Density) -> None:
        self.function = function

    @functools.cached_property
    @np.errstate(all="ignore")
    def _jet(self) -> Interpreted:
        tape = Tape()
        place = tape.inputs(2)
        return Interpreted(Program(place, (), tape.jet(self.function(Point(*place)), place, 1)))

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
        chord = first + np.outer([0.2, 0.5, 0.7], last - first)
        return bool(np.abs(self.nearest(chord) - chord).max() <= 1e-14 * np.abs([first, last]).max())

    def path(self, first: Array, last: Array, towards: Array) -> Path | None:
        """Return the wall between two of its points. Of a closed wall's two ways it takes that `towards`."""
        way = math.copysign(1.0, self.tangent(first) @ towards)
        corners = self._walk(first, last, way) or self._walk(first, last, -way)
        if not corners:
            return None
        knots, (x, y) = np.linspace(0, math.tau, len(corners)), np.transpose(corners)
        return Path(
            lambda t: self.nearest(np.column_stack([np.interp(t, knots, x), np.interp(t, knots, y)])), knots
        )

    def _walk(self, first: Array, last: Array, way: float) -> list[Array]:
        """Return points along the wall, or none if this way does not lead to `last`."""
        corners, step = [first], math.dist(first, last) / 2
        for _ in range(_MOST_STEPS):
            here, tangent = corners[-1], way * self.tangent(corners[-1])
            left = math.dist(here, last)
            if left <= 2 * step and tangent @ (last - here) >= left * math.cos(_MAX_TURN):
                return [*corners, last]
            there = self.nearest(here + step * tangent)
            if way * self.tangent(there) @ tangent > math.cos(_MAX_TURN):
                corners.append(there)
                step = min(1.5 * step, math.dist(there, last) / 2)
            else:
                step /= 2
        return []
