"""The ends of an open curve, and the stations inside a rod. Each consists of conditions and an energy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.model.terms import Density, Number
from petscflow.model.walls import Wall

Pair = tuple[float, float]
SIDES = "first", "last"


class Tip(NamedTuple):
    """An end of the initial curve, or that curve just before a station."""

    point: Pair
    direction: Pair  # the unit tangent
    angle: float  # the tangent's angle, counted on through whole turns
    to_wall: float = 0.0  # the angle in the metric from a wall's tangent to it
    turn: float = 0.0  # At a station, the angle jumps by so much.


@dataclass(frozen=True, eq=False)
class End:
    tip: Tip
    point: Array | None = None  # where it stays
    direction: Array | None = None  # the unit tangent that it keeps
    wall: Wall | None = None  # the wall that it slides on
    to_wall: float | None = None  # the angle that it keeps to that wall
    energy: Density | None = None  # a function of x, y and theta
    is_pole: bool = False  # The axis of a surface of revolution is then its wall.
    line_tension: Number = 0.0  # The `energy` includes this times the length of the end's circle.

    @property
    def keeps_angle(self) -> bool:
        return self.direction is not None or self.to_wall is not None

    @property
    def first_direction(self) -> Array | None:
        """The tangent that the initial curve is to have here, if any."""
        return np.array(self.tip.direction) if self.to_wall is not None else self.direction

    @property
    def is_loose(self) -> bool:
        return self.point is None and self.wall is None

    def nearest_place(self, point: Array) -> Array:
        """Return the point nearest to `point` at which this end may lie."""
        if self.point is not None:
            return self.point
        if self.is_pole:
            return np.array([0.0, point[1]])
        return self.wall.nearest(point) if self.wall else point

    def mapped(self, transform: Callable[[Array], Array]) -> "End":
        """Return this end in another chart. Only an end that stays where it is can be taken there."""
        assert self.point is not None
        point = transform(self.point[None])[0]
        if self.direction is None:
            return replace(self, point=point)
        return replace(self, point=point, direction=mapped_direction(transform, self.point, self.direction))


@dataclass(frozen=True, eq=False)
class Station(End):
    """A point of the material at which the rod's pieces meet. It is the last end of the piece before it."""

    name: str = ""  # One that only marks the jump of a formula has none.
    share: float = 0.0  # of the length
    turn: float | None = 0.0  # the angle in the metric from one piece to the next, or None at a hinge

    @property
    def is_idle(self) -> bool:
        """Whether it does nothing to the rod."""
        return self.is_loose and not self.keeps_angle and not self.energy and self.turn == 0


def mapped_direction(transform: Callable[[Array], Array], point: Array, direction: Array) -> Array:
    """Return a direction's image, of length 1. Any array function may transform, so it takes differences."""
    steps = 1e-3 * np.outer([1, 2, 3], direction)
    around = transform(np.vstack([point + steps, point - steps]))
    mapped = [45, -9, 1] @ (around[:3] - around[3:])
    return mapped / math.hypot(*mapped)


def pinned(tip: Tip, wall: Wall | None) -> End:
    return End(tip, point=np.array(tip.point))


def clamped(tip: Tip, wall: Wall | None) -> End:
    return End(tip, point=np.array(tip.point), direction=np.array(tip.direction))


def free(tip: Tip, wall: Wall | None) -> End:
    return End(tip, wall=wall)


def guided(tip: Tip, wall: Wall | None) -> End:
    return End(tip, wall=wall, to_wall=tip.to_wall) if wall else End(tip, direction=np.array(tip.direction))


def axis(tip: Tip, wall: Wall | None) -> End:
    """Return a pole. A smooth surface meets its axis at right angles."""
    return End(tip, wall=Wall(lambda p: p.x), to_wall=math.pi / 2, is_pole=True)


# The keys are the values of curve.ends. Each end is made from the initial curve's tip and the case's wall.
ENDS: dict[str, Callable[[Tip, Wall | None], End]] = {
    end.__name__: end for end in (pinned, clamped, free, guided, axis)
}
SUPPORTS = "free", "pinned", "clamped", "guided"  # A station may be of these kinds.


def unbent(kind: str) -> End:
    """Return an end of this kind on a straight curve, which shows what conditions it imposes."""
    return ENDS[kind](Tip((0.0, 0.0), (1.0, 0.0), 0.0), None)


def loads(
    force: tuple[Number, Number] | None,
    moment: Number | None,
    own: Density | None,
    line_tension: Number | None = None,
) -> Density | None:
    """Return the energy of a dead force and moment and of a line tension, plus any other."""
    if not (force and any(force)) and not moment and not line_tension:
        return own
    fx, fy = force or (0.0, 0.0)
    fx = fx - math.tau * (line_tension or 0.0)  # The circle's length is 2πx.
    return lambda p: (own(p) if own else 0.0) - fx * p.x - fy * p.y - (moment or 0.0) * p.theta
