"""From an initial curve to an equilibrium, and on to the accuracy that is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.crew import Member
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.newton import Newton
from petscflow.equilibria.spectrum import MAX_INDEX, POSITIVE, Spectrum, too_unstable
from petscflow.equilibria.verdict import FINER, Equilibrium, judged
from petscflow.errors import Breakdown
from petscflow.splines.mesh import MAX_CONTROLS, widths_for

_LEVELS = 5  # of finer knots: together they lower an error by more than the digits that there are
_RESTING = (1e-3, 1e-6, 1e-11)  # relative speeds, at which a flow hands over to Newton's method

Corrector: TypeAlias = Callable[[State, float], Linear]  # from near an equilibrium, for a tolerance


class Experience(NamedTuple):
    """What a Resolver has learnt from the equilibria so far. Its fields are saved with a branch."""

    fewest: int  # elements that the unstable modes need
    fineness: float  # how many times shorter its elements must be than the curve alone would need
    unstable: float  # the size of the most negative eigenvalue


class Resolver:
    """Finds each equilibrium on two sets of knots, and refines both until they agree."""

    def __init__(self, newton: Newton, accuracy: float, count: int) -> None:
        self.newton, self.accuracy, self.count = newton, accuracy, count
        self.tolerance = 0.3 * min(accuracy, 1e-5)
        self.fewest = _elements_for(count)
        self.fineness = 1.0

    @property
    def experience(self) -> Experience:
        return Experience(self.fewest, self.fineness, self.newton.unstable)

    @experience.setter
    def experience(self, value: Experience) -> None:
        self.fewest, self.fineness, self.newton.unstable = value

    def forget_knots(self) -> None:
        """For another start, whose curve may need fewer."""
        self.fewest, self.fineness = _elements_for(self.count), 1.0

    def coarse(self, state: State, correct: Corrector) -> Linear:
        """On knots that are fine enough for the curve, and for all its unstable modes."""
        linear = self.newton.linear(state, self.tolerance)
        for _ in range(_LEVELS + 5):
            linear = correct(self._on_suitable_knots(linear), self.tolerance)
            if not linear.curve.placed.energetics.can_flow:  # it would have unstable waves of every length
                raise Breakdown("the energy is not convex on the curve that it leads to", "")
            unstable = linear.sharp.count_below(POSITIVE * linear.curve.lowest)
            if unstable > MAX_INDEX:
                raise too_unstable()
            self.fewest = max(self.fewest, _elements_for(unstable + 1))
            if self._coarseness(linear).max() <= 1.2 and not self._lacks_elements(linear):
                return linear
        raise Breakdown("no knots resolve the curve", "")

    def _coarseness(self, linear: Linear) -> Array:
        return self.fineness * linear.curve.placed.coarseness

    def _lacks_elements(self, linear: Linear) -> bool:
        return linear.state.spline.space.widths.max() * self.fewest * self.fineness > 1.1

    def _on_suitable_knots(self, linear: Linear) -> State:
        space, coarseness = linear.state.spline.space, self._coarseness(linear)
        widths = np.minimum(widths_for(space, coarseness), 1 / (self.fewest * self.fineness))
        is_wasteful = (space.widths / widths).sum() < len(space) / 2
        if coarseness.max() > 1 or self._lacks_elements(linear) or is_wasteful:
            return self.newton.on_knots(linear.state, widths)
        return linear.state

    def finer(self, state: State) -> State:
        return self.newton.on_knots(state, state.spline.space.widths / FINER)

    def spectrum(self, linear: Linear) -> Spectrum:
        spectrum = Spectrum.of(linear, self.count)
        self.newton.unstable = max(-spectrum.values[0], 0.0)
        return spectrum

    def resolved(
        self, linear: Linear, correct: Corrector, *, key_is_free: bool = False
    ) -> tuple[Equilibrium, Linear]:
        """From the `coarse` one. Also gives the coarser of the last two."""
        coarse, state, level = self.spectrum(linear), linear.state, 1
        while True:
            fine = self.spectrum(correct(self.finer(state), self.tolerance / 10**level))
            found = judged(coarse, fine, self.count, self.accuracy, key_is_free=key_is_free)
            if (
                not found.improvable
                or level == _LEVELS
                or FINER * len(found.state.spline.space) > 0.9 * MAX_CONTROLS
            ):
                break
            if found.is_blunt:  # the next point of a branch will need these knots too
                self.fineness *= FINER
            coarse, level = fine, level + 1
            state = found.state if key_is_free else found.settled()
        if found.drifts:
            raise Breakdown("a weak force keeps moving the curve", "")
        return found, coarse.linear


def _elements_for(modes: int) -> int:
    """With four for each mode, the highest eigenvalue has six digits."""
    return 20 + 4 * modes


@dataclass
class Search:
    """For the equilibrium near a case's initial curve."""

    resolver: Resolver
    first: State | None = None  # that curve
    path: list[Linear] = field(default_factory=list)  # the steps of Newton's method
    notes: list[str] = field(default_factory=list)

    def run(self) -> tuple[Equilibrium, Linear]:
        """As `Resolver.resolved`. Raises Breakdown if there is none."""
        newton, fewest = self.resolver.newton, self.resolver.fewest
        causes: list[str] = []
        self.first = newton.crew.call(Member.first_state, newton.family.first_start)
        state = newton.constrained(self.first, fewest, self.notes.append)
        for speed in (None, *_RESTING):
            self.resolver.forget_knots()
            try:
                if speed:
                    state = self._flowed(state, speed)
            except Breakdown as failure:
                raise failure if failure.final else _failure(causes[0], failure.cause) from None
            try:
                found = self._from(state)
            except Breakdown as failure:
                if failure.final:
                    raise
                causes.append(failure.cause)
            else:
                if causes:
                    self.notes.append(f"followed the flow first, because under Newton's method {causes[0]}")
                elif found[0].index and _is_far(state, found[0].linear):
                    return self._by_the_flow(state) or found
                return found
        raise _failure(causes[0], causes[-1])

    def _by_the_flow(self, state: State) -> tuple[Equilibrium, Linear] | None:
        """A saddle far from the start is only where Newton's method happened to land."""
        before, steps = self.resolver.experience, len(self.path)
        self.resolver.forget_knots()
        try:
            found = self._from(self._flowed(state, _RESTING[0]))
        except Breakdown:
            self.resolver.experience = before
            del self.path[steps:]
            return None
        self.notes.append("followed the flow first, because Newton's method leads to a saddle far away")
        return found

    def _flowed(self, state: State, speed: float) -> State:
        newton = self.resolver.newton
        return newton.crew.call(Member.flowed, state, newton.family.start_for(state), speed)

    def _from(self, state: State) -> tuple[Equilibrium, Linear]:
        resolver, newton = self.resolver, self.resolver.newton
        near = newton.search(state, resolver.fewest, self.path.append)
        return resolver.resolved(resolver.coarse(near, newton.corrected), newton.corrected)


def _is_far(start: State, found: Linear) -> bool:
    """Whether a point has moved by more than the length / 2π, as far as one chart can tell."""
    if start.chart is not found.state.chart:
        return False
    sites = np.linspace(0, 1, 100)
    old, new = start.spline.at(sites), found.state.spline.at(sites)
    return bool(found.curve.model.sampling.norm(new, new - old).max() > found.curve.radius)


def _failure(at_first: str, at_last: str) -> Breakdown:
    return Breakdown(f"under Newton's method {at_first}, and after a flow {at_last}", "")
