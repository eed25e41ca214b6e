"""The ends of an open curve. An end is what it holds, plus an energy."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape
from petscflow.model.terms import Density, Point

Pair = tuple[float, float]
_PROJECTIONS = 12


class Tip(NamedTuple):
    """An end of the initial curve."""

    point: Pair
    direction: Pair  # of length 1, along the curve
    angle: float  # of that direction, counted on through whole turns


@dataclass(frozen=True, eq=False)
class End:
    point: Array | None = None  # where it stays
    direction: Array | None = None  # the unit tangent that it keeps; on a wall, its angle to the wall stays
    wall: Density | None = None  # it slides where this function of x and y is zero
    energy: Density | None = None  # of x, y and theta

    @property
    def fixed_direction(self) -> Array | None:
        """The tangent that it keeps wherever it goes."""
        return None if self.wall else self.direction

    @property
    def is_loose(self) -> bool:
        """Whether nothing keeps it from moving along the curve."""
        return self.point is None and self.wall is None

    @functools.cached_property
    @np.errstate(all="ignore")
    def _wall_jet(self) -> Interpreted:
        assert self.wall
        tape = Tape()
        place = tape.inputs(2)
        return Interpreted(Program(place, (), tape.jet(self.wall(Point(*place)), place, 1)))

    def wall_normal(self, point: Array) -> Array:
        """Of length 1 in the chart."""
        gradient = self._wall_jet(point[:, None])[1:, 0]
        return gradient / math.hypot(*gradient)

    def nearest_place(self, point: Array) -> Array:
        """At which this end may be, if it does not stay: on its wall, by Newton's method.

        Points may be many.
        """
        for _ in range(_PROJECTIONS if self.wall else 0):
            value, *gradient = self._wall_jet(point.reshape(-1, 2).T)
            step = (value * np.array(gradient) / np.square(gradient).sum(axis=0)).T.reshape(point.shape)
            point = point - step
            if not np.abs(step).max() > 1e-15 * np.abs(point).max():
                break
        return point

    def mapped(self, transform: Callable[[Array], Array]) -> "End":
        """In another chart. Only an end that stays where it is can be taken there."""
        assert self.point is not None
        point = transform(self.point[None])[0]
        if self.direction is None:
            return replace(self, point=point)
        steps = 1e-3 * np.outer([1, 2, 3], self.direction)  # for differences of order 6
        direction = [45, -9, 1] @ (transform(self.point + steps) - transform(self.point - steps))
        return replace(self, point=point, direction=direction / math.hypot(*direction))


def pinned(tip: Tip) -> End:
    return End(point=np.array(tip.point))


def clamped(tip: Tip) -> End:
    return End(point=np.array(tip.point), direction=np.array(tip.direction))


ENDS: dict[str, Callable[[Tip], End]] = {"pinned": pinned, "clamped": clamped}


def unbent(kind: str) -> End:
    """An end of this kind on a straight curve, which shows what it holds."""
    return ENDS[kind](Tip((0.0, 0.0), (1.0, 0.0), 0.0))
