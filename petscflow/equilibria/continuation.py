"""Pseudo-arclength continuation: one step along a branch.

Distances along it count a displacement by the length / 2π as much as the key's own unit. The target only says
where the branch stops, and how closely its points are to lie.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from petscflow.equilibria.bordered import Bordered, Heading
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.newton import REACH, in_chart
from petscflow.equilibria.resolve import Resolver
from petscflow.equilibria.stretch import Arc, Special, Stretch, is_simple
from petscflow.equilibria.verdict import Equilibrium
from petscflow.errors import Breakdown, InputError

_SHORTEST = 1e-5  # of the step that was planned
# In radians, of the heading in a step. Another branch crosses at an angle near 1 in these units, so a step
# that turns by less, and ends as near to its prediction as such a turn explains, has not jumped to one.
_MAX_TURN = 0.35
_LEVEL = 1e-4  # a smaller slope of the key has no certain sign
_TINY = 1e-4  # a step in which the corrector's own errors could move the key as much as the step does


@dataclass(frozen=True)
class Position:
    """Where a branch has got to, on the coarser of its two sets of knots. It is saved with each point."""

    state: State
    heading: Heading
    step: float  # the next one, unless the points are to lie closer
    index: int | None  # the last that was certain
    direction: float  # the sign of the key's slope there, or 0
    is_simple: bool  # whether the curve does not cross itself
    leaving: bool = False  # whether this is a bifurcation that the branch sets out from


class _Reached(NamedTuple):
    coarse: Linear
    heading: Heading
    key_is_free: bool


class Tracer:
    """All on rank 0. `unit` is the key's, and the branch is to have about so many `points`."""

    def __init__(self, resolver: Resolver, unit: float, points: int) -> None:
        self._resolver, self._newton, self.unit, self._points = resolver, resolver.newton, unit, points
        self._family = self._newton.family

    def setting_out(self, found: Equilibrium, coarse: Linear) -> Position:
        state, direction = coarse.state, math.copysign(1.0, self._family.last - self._family.first)
        still = replace(state.spline, controls=np.zeros_like(state.spline.controls), shift=np.zeros(2))
        heading = Bordered(self._newton, Heading(still, direction), self.unit).onward(coarse)
        return Position(
            state, heading, 1.0, found.index if found.is_certain else None, direction, is_simple(state)
        )

    def advance(self, here: Position) -> tuple[list[Special], Equilibrium, Position]:
        """One step, with the special points on the way. Raises Breakdown if no step is short enough."""
        step = planned = min(here.step, self._longest(here.heading))
        while True:
            try:
                return self._take(here, step)
            except (Breakdown, InputError) as failure:  # the second, for a value that the key cannot have
                if isinstance(failure, Breakdown) and failure.final:
                    raise
                step /= 3
                if step < _SHORTEST * planned or step < min(_SHORTEST**2, self._longest(here.heading) / 3):
                    cause = failure.cause if isinstance(failure, Breakdown) else str(failure)
                    raise Breakdown(f"{cause}, however short the step", "") from None

    def _longest(self, heading: Heading) -> float:
        """So that the way to the target takes about the number of points, as does a move by the radius."""
        shape = math.sqrt(max(1 - heading.slope**2, 0.0))
        key = heading.slope * self.unit / (self._family.last - self._family.first)
        return min(1 / (self._points - 1) / math.hypot(shape, key), REACH / max(shape, 1e-300))

    def _take(self, here: Position, step: float) -> tuple[list[Special], Equilibrium, Position]:
        reached = self._reach(here, step)
        corrections = self._newton.corrections
        bordered = Bordered(self._newton, reached.heading, self.unit)
        correct = bordered.corrected if reached.key_is_free else self._newton.corrected
        found, coarse = self._resolver.resolved(reached.coarse, correct, key_is_free=reached.key_is_free)
        heading, index, direction = reached.heading.on(coarse.state.spline.space), here.index, here.direction
        if found.is_certain and abs(heading.slope) > _LEVEL:
            direction = math.copysign(1.0, heading.slope)
        if found.is_certain:
            index = found.index
        there = Position(
            coarse.state,
            heading,
            2 * step if corrections <= 3 else step,
            index,
            direction,
            is_simple(found.state),
        )
        special = [] if here.leaving else self._special_points(here, there, found)
        if any(self._is_beyond(point.found.state.value) for point in special):
            raise Breakdown("the branch turns too sharply", "")
        if turned := self._newton.turned(coarse):
            there = self._in_new_chart(there, turned)
        return special, found, there

    def _is_beyond(self, value: float) -> bool:
        return (value - self._family.last) * (self._family.last - self._family.first) > 0

    def _reach(self, here: Position, step: float) -> _Reached:
        """The next point, which is never beyond the target."""
        end, rate = self._family.last, here.heading.slope * self.unit
        to_the_end = (end - here.state.value) / rate if abs(here.heading.slope) > _LEVEL else -1.0
        guess = self._predicted(here, step)
        try:
            if 0 < to_the_end < 1.3 * step or (to_the_end > 0 and guess.value == here.state.value):
                return self._checked(
                    here, self._predicted(here, to_the_end)._replace(value=end), to_the_end, key_is_free=False
                )[0]
            if step < _TINY and to_the_end > 0:
                return self._checked(here, guess, step, key_is_free=False)[0]
        except Breakdown as failure:  # as where the key turns back before it
            if failure.final:
                raise
        reached, arc = self._checked(here, guess, step, key_is_free=True)
        if not self._is_beyond(reached.coarse.state.value):
            return reached
        distance = arc.distance_to(end) or 0.0
        return self._checked(here, arc.at(distance)._replace(value=end), distance, key_is_free=False)[0]

    @property
    def _blur(self) -> float:
        """What other knots may move a point by."""
        return 10 * self._resolver.tolerance

    def _checked(
        self, here: Position, guess: State, step: float, *, key_is_free: bool
    ) -> tuple[_Reached, Arc]:
        bordered = Bordered(self._newton, here.heading, self.unit)
        coarse = self._resolver.coarse(guess, bordered.corrected if key_is_free else self._newton.corrected)
        arc, onward = Arc(self._family, here.state, here.heading, coarse, self.unit), bordered.onward(coarse)
        before, after = (
            coarse.curve.mass.heights(one.displacement.controls) for one in (arc.heading, onward)
        )
        turn = math.acos(np.clip(before @ after + here.heading.slope * onward.slope, -1, 1))
        # A bifurcation shows the mode that a branch leaves along, but not the key's slope on it.
        miss = abs(arc.length - step) if here.leaving else math.hypot(arc.length - step, arc.deviation)
        if miss > _MAX_TURN * step + self._blur or (turn > _MAX_TURN and not here.leaving):
            raise Breakdown("the branch turns too sharply", "")
        return _Reached(coarse, onward, key_is_free), arc

    def _special_points(self, here: Position, there: Position, found: Equilibrium) -> list[Special]:
        """A count that is doubtful has left the index and the direction as they were, and so makes none."""
        turns = here.direction * there.direction < 0
        indices = [] if here.index is None or there.index is None else sorted((here.index, there.index))
        crosses = bool(indices) and indices[0] < indices[1]
        if not (turns and indices) and not crosses and here.is_simple == there.is_simple:
            return []
        stretch = Stretch(self._resolver, here.state, here.heading, found, there.state, self.unit)
        points: list[tuple[float, Special]] = []
        if crosses:
            points += stretch.crossings(indices[0], indices[1], turns)
        elif turns and indices:
            points.append(stretch.tip(here.heading.slope, there.heading.slope))
        if here.is_simple != there.is_simple:
            points.append(stretch.contact(here.is_simple))
        return [special for _, special in sorted(points, key=lambda point: point[0])]

    def _predicted(self, position: Position, step: float) -> State:
        state, heading = position.state, position.heading
        return state.moved(step * heading.displacement.controls)._replace(
            value=state.value + step * heading.slope * self.unit
        )

    def _in_new_chart(self, position: Position, turned: State) -> Position:
        assert turned.chart
        ahead, behind = (in_chart(self._predicted(position, step), turned.chart) for step in (1e-5, -1e-5))
        displacement = replace(ahead, controls=(ahead.controls - behind.controls) / 2e-5)
        return replace(position, state=turned, heading=position.heading._replace(displacement=displacement))
