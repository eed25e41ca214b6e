"""Backward differentiation formulas of variable step and order, in a root of the time.

Elastic flow smooths a feature of size ℓ in a time ℓ⁴, and curve shortening in ℓ². So a polynomial in that
clock follows it over longer steps.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure
from petscflow.model.scales import EnergyState
from petscflow.splines import newton
from petscflow.splines.kernels.history import LEVELS, MAX_ORDER
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import Problem
from petscflow.splines.sizing import Resolution

_MAX_GROWTH = (0.0, 6.0, 2.5, 1.7, 1.4, 1.25, 1.15)  # of the step, by order: a faster one would be unstable
_SAFETY = 0.85
_ITERATIONS, _SETTLING_ITERATIONS = 4, 30
_MAX_REJECTIONS = 60  # in a row


@dataclass
class Clock:
    """It shows a root of the time. Its fields are saved in checkpoints."""

    root: float
    time: float = 0.0
    head_start: float = 0.0  # in time, so that it begins at a finite rate

    def until(self, time: float) -> float:
        now = self.time + self.head_start
        return now**self.root * math.expm1(self.root * math.log1p((time - self.time) / now))

    def duration(self, step: float) -> float:
        """The time that a step by the clock takes."""
        now = self.time + self.head_start
        return now * math.expm1(math.log1p(step / now**self.root) / self.root)

    def rate(self, time: float) -> float:
        return self.root * (time + self.head_start) ** (self.root - 1)


@dataclass
class BdfHistory:
    """The last steps and the next one, by the clock. Its fields are saved in checkpoints."""

    ages: list[float] = field(default_factory=list)  # of the past curves; none before the start
    order: int = 1  # of the last step
    steps_at_order: int = 0
    next_order: int = 1
    next_step: float = 0.0
    dt: float = 0.0  # the last step, in time
    shrinking: float = 0.0  # the rate at which the square of the length fell in it

    def weights(self, offset: float, order: int, rate: float = 1.0) -> Array:
        """Each level's share in the position and the velocity, this much later by a clock of this rate."""
        shares, slopes = [1.0], [0.0]
        share, slope, younger = 1.0, 0.0, 0.0
        for age in self.ages[: order + 1]:
            slope = (slope * (offset + younger) + share) / age
            share = share * (offset + younger) / age
            shares.append(share)
            slopes.append(rate * slope)
            younger = age
        return np.array([shares, slopes])

    def error(self, distance: float) -> float:
        """Of the last step, from its distance to its prediction: that over the formula's leading weight."""
        return distance / sum(self.ages[self.order] / age for age in self.ages[: self.order + 1])

    def plan(self, now: Measures, most_growth: float) -> None:
        """Choose the order that allows the longest next step."""
        choices = [(self.order, now.own)]
        if self.order > 1:
            choices.append((self.order - 1, now.lower))
        if self.order < MAX_ORDER and self.steps_at_order >= 2:
            choices.append((self.order + 1, now.higher))
        growth, self.next_order = max(
            (min(_factor(distance, self.ages, k), _MAX_GROWTH[k], most_growth), k) for k, distance in choices
        )
        self.next_step = growth * self.ages[0]


@dataclass
class Stepper:
    """All methods are collective."""

    now: Measures
    energetics: EnergyState
    targets: list[float]  # the values of the held terms
    clock: Clock
    history: BdfHistory = field(default_factory=BdfHistory)

    @property
    def speed(self) -> float:
        """The L² norm of the normal velocity, and with a drag of its share of the tangential one."""
        return math.sqrt(self.now.dissipation)

    def start(self, problem: Problem, resolution: Resolution) -> None:
        """Make the speed even, in a step so short that the curve keeps its shape."""
        now, scales, tolerances = self.now, self.energetics.scales, resolution.tolerances(self.now.length)
        # The fastest motion is that of a bend, or of a load, on the shortest element.
        tension = scales.tension + scales.force + scales.moment * now.finest
        if scales.order == 4:
            tension += scales.stiffness * (now.finest**2 + now.bending / now.length)
        fastest = (tension * now.finest + scales.pressure) / scales.resistance
        dt = 0.01 * min(tolerances.tolerance * tolerances.radius, tolerances.share / now.finest) / fastest
        self.clock.head_start = self.clock.head_start or 1000 * dt
        step = dt * self.clock.rate(self.clock.time)
        ages = [step * (1 + i) for i in range(LEVELS - 1)]
        self.history = BdfHistory(ages, steps_at_order=-1, next_step=100 * step, dt=dt)
        self.settle(problem, resolution)

    def settle(self, problem: Problem, resolution: Resolution) -> None:
        """Solve the last step's equations again, so that the next does not take new knots for an error."""
        self.now, self.energetics = self.solved_again(problem, resolution)
        problem.iterate.replace_curve()

    def solved_again(self, problem: Problem, resolution: Resolution) -> tuple[Measures, EnergyState]:
        """Make the solution of the last step's equations the trial."""
        history, rate = self.history, self.clock.rate(self.clock.time)
        leading = sum(rate / age for age in history.ages[: history.order])
        problem.iterate.predict(history.weights(0.0, history.order, rate), history.order)
        tolerances = resolution.tolerances(self.now.length)
        return newton.corrected(
            problem, leading, self.energetics, self.targets, tolerances, _SETTLING_ITERATIONS
        )

    def step(self, problem: Problem, resolution: Resolution, stop: float) -> None:
        """Raises Breakdown, without advice unless it is final."""
        clock, history, tolerances = self.clock, self.history, resolution.tolerances(self.now.length)
        slack = max(resolution.tolerance, 1e-12, self.now.rounding * self.now.finest)
        highest_energy = self.energetics.energy + slack * self.energetics.scales.energy
        step, order, left = history.next_step, history.next_order, clock.until(stop)
        for rejections in range(_MAX_REJECTIONS):
            step = left if left <= 1.01 * step else min(step, left / 2)
            dt = stop - clock.time if step == left else clock.duration(step)
            spans = [step, *[step + age for age in history.ages[:-1]]]  # the ages once it is taken
            rate = clock.rate(clock.time + dt)
            weights = history.weights(step, order, rate)
            leading = sum([rate / span for span in spans[:order]])
            try:
                problem.iterate.predict(weights, order)
                iterate, energetics = newton.corrected(
                    problem, leading, self.energetics, self.targets, tolerances, _ITERATIONS
                )
            except Breakdown as failure:
                if failure.final:
                    raise
                cause, kind, factor = failure.cause, failure.kind, 0.25
            else:
                cause, kind = "the error estimate stays too large", Failure.OTHER
                factor = _factor(iterate.own, spans, order)
                if not energetics.can_flow:
                    cause, kind, factor = "no flow exists", Failure.ILL_POSED, 0.25
                elif energetics.energy > highest_energy:
                    cause, factor = "the energy keeps rising", min(factor, 0.5)
                elif factor >= _SAFETY:
                    problem.iterate.accept(weights, order)
                    clock.time = stop if step == left else clock.time + dt
                    self._take(iterate, energetics, spans, order, dt)
                    history.plan(iterate, 1.0 if rejections else math.inf)
                    return
            if rejections:  # the error does not fall at the order assumed
                factor, order = min(factor, 0.5), max(order - 1, 1)
            step *= max(factor, 0.1)
            if clock.time + dt / 16 == clock.time:
                break
        if kind is Failure.LINEAR_SOLVER:  # No step was short enough, so the fault is the curve's.
            kind = Failure.OTHER
        raise Breakdown(f"{cause} however short the step", kind=kind)

    def _take(
        self, iterate: Measures, energetics: EnergyState, ages: list[float], order: int, dt: float
    ) -> None:
        history = self.history
        history.steps_at_order = history.steps_at_order + 1 if order == history.order else 1
        history.ages, history.order, history.dt = ages, order, dt
        history.shrinking = (self.now.length**2 - iterate.length**2) / dt
        self.now, self.energetics = iterate, energetics


def _factor(distance: float, spans: list[float], order: int) -> float:
    """By how much the step could change, from its distance to the prediction of this order."""
    return _SAFETY * max(distance * spans[0] / spans[order], 1e-12) ** (-1 / (order + 1))
