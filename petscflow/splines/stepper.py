"""Backward differentiation formulas of variable step and order, in a root of the time.

Elastic flow smooths a feature of size ℓ in a time ℓ⁴, and curve shortening in ℓ². So a polynomial in that
clock follows it over longer steps.
"""

import math
from dataclasses import InitVar, dataclass, field

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.evolution import Law, energy_scale
from petscflow.splines.kernels.history import LEVELS, MAX_ORDER
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import Goal, Problem
from petscflow.splines.sizing import Resolution

_MAX_GROWTH = (0.0, 6.0, 2.5, 1.7, 1.4, 1.25, 1.15)  # of the step, by order: a faster one would be unstable
_SAFETY = 0.85
_ITERATIONS, _SETTLING_ITERATIONS = 4, 30
_MAX_REJECTIONS = 60  # in a row


@dataclass
class Stepper:
    """Its fields are saved in checkpoints. All methods that take a Problem are collective."""

    law: InitVar[Law]
    now: Measures
    lam: float
    kept_length: float = 0.0  # if the law keeps it
    time: float = 0.0
    dt: float = 0.0  # the last step in time; all other steps and ages are by the clock
    head_start: float = 0.0  # of the clock, in time, so that it begins at a finite rate
    ages: list[float] = field(default_factory=list)  # of the past curves; none before the start
    order: int = 1  # of the last step
    next_order: int = 1
    held: int = 0  # steps since the order changed
    proposed: float = 0.0
    pressure: float = 0.0  # on the signed area
    area: float = 0.0  # signed, if the law involves it
    kept_area: float = 0.0

    def __post_init__(self, law: Law) -> None:
        self._law, self._root = law, 1 / law.order

    def energy(self, measures: Measures, gained_area: float = 0.0) -> float:
        return self._law.energy(measures.bending, measures.length, self.pressure, self.area + gained_area)

    @property
    def energy_scale(self) -> float:
        now = self.now
        own = energy_scale(now.bending, now.length, self.lam) if self._law.elastic else now.length
        return own + abs(self.pressure) * now.length**2 / (2 * math.tau)

    @property
    def _goal(self) -> Goal:
        return Goal(self.kept_length or self.now.length, self.kept_area - self.area)

    @property
    def speed(self) -> float:
        """The L² norm of the normal velocity."""
        return math.sqrt(self.now.dissipation)

    def until(self, time: float) -> float:
        """By the clock."""
        now = self.time + self.head_start
        return now**self._root * math.expm1(self._root * math.log1p((time - self.time) / now))

    def _duration(self, step: float) -> float:
        now = self.time + self.head_start
        return now * math.expm1(math.log1p(step / now**self._root) / self._root)

    def _rate(self, time: float) -> float:
        return self._root * (time + self.head_start) ** (self._root - 1)

    def weights(self, offset: float, order: int, rate: float = 1.0) -> Array:
        """Each level's share in the position and the velocity, this much later by a clock of this rate."""
        shares, slopes, share, slope, younger = [1.0], [0.0], 1.0, 0.0, 0.0
        for age in self.ages[: order + 1]:
            share, slope = share * (offset + younger) / age, (slope * (offset + younger) + share) / age
            shares.append(share)
            slopes.append(rate * slope)
            younger = age
        return np.array([shares, slopes])

    def start(self, problem: Problem, resolution: Resolution) -> None:
        """Make the speed even, in a step so short that the curve keeps its shape."""
        now, allowance = self.now, resolution.allowance(self.now.length)
        tension = abs(self.lam) + self._law.elastic * (now.finest**2 + 2 * now.bending / now.length)
        fastest = tension * now.finest + abs(self.pressure)
        dt = 0.01 * min(allowance.tolerance * allowance.radius, allowance.share / now.finest) / fastest
        self.dt, self.head_start = dt, self.head_start or 1000 * dt
        step = dt * self._rate(self.time)
        self.ages = [step * (1 + i) for i in range(LEVELS - 1)]
        self.order, self.next_order, self.held, self.proposed = 1, 1, -1, 100 * step
        self.settle(problem, resolution)

    def settle(self, problem: Problem, resolution: Resolution) -> None:
        """Solve the last step's equations again, so that the next does not take new knots for an error."""
        rate, allowance = self._rate(self.time), resolution.allowance(self.now.length)
        lead = sum(rate / age for age in self.ages[: self.order])
        problem.predict(self.weights(0.0, self.order, rate), self.order)
        self.now, self.lam, self.pressure, gained = problem.solve(
            lead, self.lam, self.pressure, self._goal, allowance, _SETTLING_ITERATIONS
        )
        self.area += gained
        problem.replace_curve()

    def step(self, problem: Problem, resolution: Resolution, stop: float) -> None:
        """Raises Breakdown, without advice unless it is final."""
        now, allowance = self.now, resolution.allowance(self.now.length)
        slack = max(resolution.tolerance, 1e-12, now.rounding * now.finest)
        highest_energy = self.energy(now) + slack * self.energy_scale
        step, order, left = self.proposed, self.next_order, self.until(stop)
        for rejections in range(_MAX_REJECTIONS):
            step = left if left <= 1.01 * step else min(step, left / 2)
            dt = stop - self.time if step == left else self._duration(step)
            spans = [step, *[step + age for age in self.ages[:-1]]]  # the ages once it is taken
            rate = self._rate(self.time + dt)
            weights, lead = self.weights(step, order, rate), sum([rate / span for span in spans[:order]])
            cause, factor = "the error estimate stays too large", 0.25
            try:
                problem.predict(weights, order)
                trial, lam, pressure, gained = problem.solve(
                    lead, self.lam, self.pressure, self._goal, allowance, _ITERATIONS
                )
            except Breakdown as failure:
                if failure.final:
                    raise
                cause = failure.cause
            else:
                factor = _factor(trial.own, spans, order)
                if self.energy(trial, gained) > highest_energy:
                    cause, factor = "the energy keeps rising", min(factor, 0.5)
                elif factor >= _SAFETY:
                    problem.accept(weights, order)
                    self.held = 1 + self.held * (order == self.order)
                    self.now, self.lam, self.ages, self.order = trial, lam, spans, order
                    self.pressure, self.area = pressure, self.area + gained
                    self.time, self.dt = stop if step == left else self.time + dt, dt
                    self._plan(1.0 if rejections else math.inf)
                    return
            if rejections:  # the error does not fall at the order assumed
                factor, order = min(factor, 0.5), max(order - 1, 1)
            step *= max(factor, 0.1)
            if self.time + dt / 16 == self.time:
                break
        raise Breakdown(f"{cause} however short the step", "")

    def _plan(self, most_growth: float) -> None:
        """Choose the order that allows the longest next step."""
        now, order, ages = self.now, self.order, self.ages
        choices = [(order, now.own)]
        if order > 1:
            choices.append((order - 1, now.lower))
        if order < MAX_ORDER and self.held >= 2:
            choices.append((order + 1, now.higher))
        growth, self.next_order = max(
            (min(_factor(distance, ages, k), _MAX_GROWTH[k], most_growth), k) for k, distance in choices
        )
        self.proposed = growth * ages[0]


def _factor(distance: float, spans: list[float], order: int) -> float:
    """By how much the step could change, from its distance to the prediction of this order."""
    return _SAFETY * max(distance * spans[0] / spans[order], 1e-12) ** (-1 / (order + 1))
