"""Pseudo-arclength continuation: one step along a branch, and what lies between two of its points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.curves import topology
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.newton import Heading, Newton, in_chart
from petscflow.equilibria.resolve import Equilibrium, Resolver
from petscflow.errors import Breakdown, InputError

_SHORTEST = 1e-5  # of the longest step
_MAX_TURN = math.cos(0.35)  # of the heading in a step
_LOCATED = 1e-7  # of the usual eigenvalue: how near to zero one is brought
_CONTACT_POINTS, _CONTACT_HALVINGS = 8192, 24


@dataclass(frozen=True)
class Position:
    """Where a branch has got to, on the coarser of its two sets of knots."""

    state: State
    heading: Heading
    step: float
    index: int
    isometries: int  # the nullity of an ordinary point
    is_simple: bool  # whether the curve does not cross itself
    leaving: bool = False  # whether this is a bifurcation that the branch sets out from


class Special(NamedTuple):
    kind: str
    found: Equilibrium
    multiplicity: int  # of the eigenvalue that passes through zero
    mode: Array | None  # one of its modes, on the knots of `found`


class Tracer:
    """All on rank 0. `end` is the key's value at which the branch stops."""

    def __init__(self, newton: Newton, resolver: Resolver, end: float, longest: float) -> None:
        self._newton, self._resolver, self._end, self._longest = newton, resolver, end, longest

    def setting_out(self, found: Equilibrium, coarse: Linear) -> Position:
        span, space = abs(self._end - coarse.state.value), coarse.state.spline.space
        still = replace(coarse.state.spline, controls=np.zeros((len(space), 2)), shift=np.zeros(2))
        onward = Heading(still, math.copysign(1.0, self._end - coarse.state.value), span)
        linear, heading = self._newton.corrected(coarse.state, self._resolver.tolerance, onward)
        assert heading
        return Position(
            linear.state, heading, self._longest, found.index, found.nullity, is_simple(linear.state)
        )

    def advance(self, here: Position) -> tuple[list[Special], Equilibrium, Position]:
        """One step, with the special points on the way. Raises Breakdown if no step is short enough."""
        step, cause = here.step, ""
        while step > _SHORTEST * self._longest:
            try:
                return self._take(here, step)
            except (Breakdown, InputError) as failure:  # the second, for a value that the key cannot have
                if isinstance(failure, Breakdown) and failure.final:
                    raise
                step, cause = step / 3, failure.cause if isinstance(failure, Breakdown) else str(failure)
        raise Breakdown(f"{cause}, however short the step", "")

    def _take(self, here: Position, step: float) -> tuple[list[Special], Equilibrium, Position]:
        newton, resolver, state, heading = self._newton, self._resolver, here.state, here.heading
        rate = heading.slope * heading.span
        to_the_end = (self._end - state.value) / rate if rate else -1.0
        lands = 0 < to_the_end < 1.3 * step
        step = to_the_end if lands else step
        guess = _predicted(state, heading, step)
        coarse, onward = resolver.coarse(
            guess._replace(value=self._end) if lands else guess, None if lands else heading
        )
        corrections, passed = (
            newton.corrections,
            (coarse.state.value - self._end) * (state.value - self._end) < 0,
        )
        if lands:
            onward = newton.corrected(coarse.state, resolver.tolerance, heading)[1]
        assert onward
        before = heading.on(coarse.state.spline.space).displacement.controls
        agreement = coarse.spectrum.parts(before) @ coarse.spectrum.parts(onward.displacement.controls)
        if passed or (agreement + heading.slope * onward.slope < _MAX_TURN and not here.leaving):
            raise Breakdown("the branch turns too sharply", "")
        found, coarse = resolver.resolved(coarse, None if lands else onward)
        # A point that happens to be special itself shows as such in the next step, or did in the last.
        isometries = found.nullity if here.leaving else min(here.isometries, found.nullity)
        index = min(max(here.index, found.index), found.index + found.nullity - isometries)
        longer = min(1.5 * step if corrections <= 3 else step, self._longest)
        there = Position(
            coarse.state,
            onward.on(coarse.state.spline.space),
            longer,
            index,
            isometries,
            is_simple(found.state),
        )
        special = [] if here.leaving else _Stretch(newton, resolver, here, there).special_points()
        if turned := newton.turned(coarse):
            there = _in_new_chart(there, turned)
        return special, found, there


def _predicted(state: State, heading: Heading, step: float) -> State:
    return state.moved(step * heading.displacement.controls)._replace(
        value=state.value + step * heading.slope * heading.span
    )


def _in_new_chart(position: Position, turned: State) -> Position:
    assert turned.chart
    ahead, behind = (
        in_chart(_predicted(position.state, position.heading, step), turned.chart) for step in (1e-5, -1e-5)
    )
    displacement = replace(ahead, controls=(ahead.controls - behind.controls) / 2e-5)
    return replace(position, state=turned, heading=position.heading._replace(displacement=displacement))


def is_simple(state: State, count: int = _CONTACT_POINTS // 4) -> bool:
    spline, is_open = state.spline, state.spline.space.is_open
    return topology.is_simple(
        spline.at(np.linspace(0, 1, count, endpoint=is_open)), None if is_open else spline.shift
    )


class _Stretch:
    """The branch between two neighbouring points, by the share of the way along their chord."""

    def __init__(self, newton: Newton, resolver: Resolver, first: Position, last: Position) -> None:
        self._newton, self._resolver, self._first, self._last = newton, resolver, first, last
        self._known: dict[float, tuple[Linear, Any]] = {}

    def special_points(self) -> list[Special]:
        found = sorted([*self._crossings(), *self._contacts()], key=lambda entry: entry[0])
        return [Special(kind, self._resolved(share, kind), *rest) for share, kind, *rest in found]

    def _at(self, share: float) -> tuple[Linear, Any]:
        """On the finer knots."""
        if share not in self._known:
            if not self._known:
                self._prepare()
            below = max((known for known in self._guesses if known <= share), default=0.0)
            above = min((known for known in self._guesses if known > below), default=below)
            part = (share - below) / (above - below) if above > below else 0.0
            guess = self._between(self._guesses[below], self._guesses[above], part)
            self._known[share] = self._newton.corrected(guess, self._resolver.tolerance / 10, self._heading)
            self._guesses[share] = self._known[share][0].state
        return self._known[share]

    def _between(self, one: State, other: State, part: float) -> State:
        value = one.value + part * (other.value - one.value)
        one, other = (self._newton.family.placed(state._replace(value=value)) for state in (one, other))
        return one.moved(part * (other.spline.controls - one.spline.controls))

    def _prepare(self) -> None:
        last = self._resolver.finer(self._last.state)
        space, first = last.spline.space, self._first.state
        first = first._replace(spline=first.spline.on(space))
        self._guesses = {0.0: first, 1.0: last}
        self._heading = self._first.heading.on(space)

    def _root(self, function: Callable[[float], float]) -> float:
        """At an end, if it has one sign throughout: then it is zero there, to within its error."""
        from scipy.optimize import brentq

        ends = function(0.0), function(1.0)
        return float(np.abs(ends).argmin()) if ends[0] * ends[1] > 0 else brentq(function, 0, 1, xtol=1e-8)

    def _crossings(self) -> Iterator[tuple[Any, ...]]:
        """With n modes of isometries, the sum of the eigenvalues k and k + n is the k-th of the others."""
        first, last, nulls = self._first, self._last, self._last.isometries
        turns = first.heading.slope * last.heading.slope < 0
        low, high = sorted((first.index, last.index))
        if turns and low == high:  # the tip of a pitchfork, where an eigenvalue only touches zero
            yield self._root(lambda share: self._at(share)[1].slope), "bifurcation", 1, None
        while low < high:
            share = self._root(lambda share, k=low: self._at(share)[0].spectrum.values[[k, k + nulls]].sum())  # type: ignore[misc]
            linear, heading = self._at(share)
            values = linear.spectrum.values[low : high + nulls]
            multiplicity = max(int((np.abs(values) < 1e-5 * linear.scale).sum()) - nulls, 1)
            is_fold = turns and multiplicity == 1 and abs(heading.slope) < 1e-3
            unstable = self._at(float(last.index > first.index))[0]
            yield (
                share,
                "fold" if is_fold else "bifurcation",
                multiplicity,
                None if is_fold else unstable.spectrum.mode(low),
            )
            low += multiplicity

    def _contacts(self) -> Iterator[tuple[Any, ...]]:
        if self._first.is_simple == self._last.is_simple:
            return
        low, high = 0.0, 1.0
        for halving in range(_CONTACT_HALVINGS):
            middle = (low + high) / 2
            if halving < _CONTACT_HALVINGS // 2:
                state, ends = self._at(middle)[0].state, (low, high)
            else:  # by now the chord is the branch
                one, other = (self._at(end)[0].state for end in ends)
                state = self._between(one, other, (middle - ends[0]) / (ends[1] - ends[0]))
            low, high = (
                (middle, high)
                if is_simple(state, _CONTACT_POINTS) == self._first.is_simple
                else (low, middle)
            )
        yield (low + high) / 2, "contact", 0, None

    def _resolved(self, share: float, kind: str) -> Equilibrium:
        fine = self._at(share)[0]
        state = fine.state._replace(spline=fine.state.spline.on(self._last.state.spline.space))
        coarse, _ = self._newton.corrected(state, self._resolver.tolerance, self._heading)
        slack = 0.0 if kind == "contact" else _LOCATED * fine.scale
        return self._resolver.judged(coarse, fine, self._heading, slack)
