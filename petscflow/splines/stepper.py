"""Steps in time by backward differentiation formulas (BDF) of variable step and order.

Elastic flow smooths a feature of size ℓ in a time ℓ⁴, and curve shortening in ℓ². So the formulas use a
clock that shows that root of the time, in which a polynomial follows the flow over longer steps.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure
from petscflow.model.scales import EnergyState
from petscflow.splines import newton
from petscflow.splines.equations import Equations
from petscflow.splines.kernels.history import LEVELS, MAX_ORDER
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.mesh import Resolution

_MAX_GROWTH = (0.0, 6.0, 2.5, 1.7, 1.4, 1.25, 1.15)  # By order, a step that grew faster would be unstable.
_SAFETY = 0.85  # A step is this share of the longest that the error estimate allows.
_STRETCH = 1.01  # A step may be lengthened by this factor to reach a stop.
# A rejected step shrinks by the first factor if it has no solution, by at least the second if the energy
# rose or it is rejected again, and never by more than the third.
_AFTER_FAILURE, _AFTER_REJECTION, _MAX_SHRINKING = 0.25, 0.5, 0.1
_MAX_REJECTIONS = 60  # So many in a row end the flow.
_TIME_DIGITS = 16  # It also ends once a step, divided by this, is lost in the rounding of the time.
_ENERGY_SLACK = 1e-12  # However tight the tolerance, the energy may rise by this share of its scale.
_SETTLING_ITERATIONS = 30  # Newton's method gets so many on new knots, where no step can be shortened.
# The settling step at the start moves the curve by the first share of the error allowed. The first true step
# and the clock's head start are multiples of it.
_SETTLING, _FIRST_STEP, _HEAD_START = 0.01, 100, 1000


@dataclass
class Clock:
    """The clock shows a root of the time. Its fields are saved in checkpoints."""

    root: float
    time: float = 0.0
    head_start: float = 0.0  # It is added to the time, so that the clock begins at a finite rate.

    def until(self, time: float) -> float:
        now = self.time + self.head_start
        return now**self.root * math.expm1(self.root * math.log1p((time - self.time) / now))

    def duration(self, step: float) -> float:
        """Return the time that a step by the clock takes."""
        now = self.time + self.head_start
        return now * math.expm1(math.log1p(step / now**self.root) / self.root)

    def rate(self, time: float) -> float:
        return self.root * (time + self.head_start) ** (self.root - 1)


@dataclass
class BdfHistory:
    """The last steps and the next one, by the clock. Its fields are saved in checkpoints."""

    ages: list[float] = field(default_factory=list)  # the past curves' ages; at first there are none
    order: int = 1  # The last step had this order.
    steps_at_order: int = 0
    next_order: int = 1
    next_step: float = 0.0
    dt: float = 0.0  # The last step took this time.
    shrinking: float = 0.0  # The square of the length fell at this rate in it.

    def weights(self, offset: float, order: int, rate: float = 1.0) -> Array:
        """Return each level's weight in the position and the velocity, `offset` later by the clock."""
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
        """Return the last step's error: its distance to its prediction, over the leading coefficient."""
        return distance / sum(self.ages[self.order] / age for age in self.ages[: self.order + 1])

    def plan(self, now: Measures, most_growth: float) -> None:
        """Choose the order that allows the longest next step."""
        order, growth = self.order, 0.0
        lowest, highest = max(order - 1, 1), order + (order < MAX_ORDER and self.steps_at_order >= 2)
        for k in range(lowest, highest + 1):
            distance = (now.lower, now.own, now.higher)[k - order + 1]
            if (factor := min(_factor(distance, self.ages, k), _MAX_GROWTH[k], most_growth)) >= growth:
                growth, self.next_order = factor, k
        self.next_step = growth * self.ages[0]


@dataclass
class Stepper:
    """Takes steps on fixed knots, and controls their local error. All methods are collective."""

    now: Measures
    energetics: EnergyState
    targets: list[float]  # The constraints have these values.
    clock: Clock
    history: BdfHistory = field(default_factory=BdfHistory)

    @property
    def speed(self) -> float:
        """Return the L² norm of the normal velocity, and with a drag of its share of the tangential one."""
        return math.sqrt(self.now.dissipation)

    def start(self, equations: Equations, resolution: Resolution) -> None:
        """Make the speed even, in a step so short that the curve keeps its shape."""
        now, scales, tolerances = self.now, self.energetics.scales, resolution.tolerances(self.now.length)
        # The fastest motion is that of a bend, or of a load, on the shortest element.
        tension = scales.tension + scales.force + scales.moment * now.finest
        if scales.order == 4:
            tension += scales.stiffness * (now.finest**2 + now.bending / now.length)
        fastest = (tension * now.finest + scales.pressure) / scales.resistance
        allowed = min(tolerances.tolerance * tolerances.radius, tolerances.share / now.finest)
        dt = _SETTLING * allowed / fastest
        self.clock.head_start = self.clock.head_start or _HEAD_START * dt
        step = dt * self.clock.rate(self.clock.time)
        ages = [step * (1 + i) for i in range(LEVELS - 1)]
        self.history = BdfHistory(ages, steps_at_order=-1, next_step=_FIRST_STEP * step, dt=dt)
        self.settle(equations, resolution)

    def settle(self, equations: Equations, resolution: Resolution) -> None:
        """Solve the last step's equations again, so that the next does not take new knots for an error."""
        self.now, self.energetics = self.solved_again(equations, resolution)
        equations.iterate.replace_curve()

    def solved_again(self, equations: Equations, resolution: Resolution) -> tuple[Measures, EnergyState]:
        """Make the solution of the last step's equations the iterate, and return its measures."""
        history, rate = self.history, self.clock.rate(self.clock.time)
        leading = sum(rate / age for age in history.ages[: history.order])
        equations.iterate.predict(history.weights(0.0, history.order, rate), history.order)
        tolerances = resolution.tolerances(self.now.length)
        return newton.solve(
            equations, leading, self.energetics, self.targets, tolerances, _SETTLING_ITERATIONS
        )

    def step(self, equations: Equations, resolution: Resolution, stop: float) -> None:
        """Take one step, to `stop` at the most, and shorten it until it is accepted. Or raise Breakdown."""
        clock, history, tolerances = self.clock, self.history, resolution.tolerances(self.now.length)
        slack = max(resolution.tolerance, _ENERGY_SLACK, self.now.rounding * self.now.finest)
        highest_energy = self.energetics.energy + slack * self.energetics.scales.energy
        step, order, left = history.next_step, history.next_order, clock.until(stop)
        for rejections in range(_MAX_REJECTIONS):
            step = left if left <= _STRETCH * step else min(step, left / 2)
            dt = stop - clock.time if step == left else clock.duration(step)
            spans = [step, *[step + age for age in history.ages[:-1]]]  # These are the ages once it is taken.
            rate = clock.rate(clock.time + dt)
            weights = history.weights(step, order, rate)
            leading = sum([rate / span for span in spans[:order]])
            try:
                equations.iterate.predict(weights, order)
                new, energetics = newton.solve(equations, leading, self.energetics, self.targets, tolerances)
            except Breakdown as failure:
                if failure.final:
                    raise
                cause, kind, factor = failure.cause, failure.kind, _AFTER_FAILURE
            else:
                cause, kind = "the error estimate stays too large", Failure.OTHER
                factor = _factor(new.own, spans, order)
                if not energetics.can_flow:
                    cause, kind, factor = "no flow exists", Failure.ILL_POSED, _AFTER_FAILURE
                elif energetics.energy > highest_energy:
                    cause, factor = "the energy keeps rising", min(factor, _AFTER_REJECTION)
                elif factor >= _SAFETY:
                    equations.iterate.accept(weights, order)
                    clock.time = stop if step == left else clock.time + dt
                    self._take(new, energetics, spans, order, dt)
                    history.plan(new, 1.0 if rejections else math.inf)
                    return
            if rejections:  # The error does not fall at the order assumed.
                factor, order = min(factor, _AFTER_REJECTION), max(order - 1, 1)
            step *= max(factor, _MAX_SHRINKING)
            if clock.time + dt / _TIME_DIGITS == clock.time:
                break
        kind = Failure.OTHER if kind is Failure.LINEAR_SOLVER else kind  # The curve is to be diagnosed.
        raise Breakdown(f"{cause} however short the step", kind=kind)

    def _take(self, new: Measures, energetics: EnergyState, ages: list[float], order: int, dt: float) -> None:
        history = self.history
        history.steps_at_order = history.steps_at_order + 1 if order == history.order else 1
        history.ages, history.order, history.dt = ages, order, dt
        history.shrinking = (self.now.length**2 - new.length**2) / dt
        self.now, self.energetics = new, energetics


def _factor(distance: float, spans: list[float], order: int) -> float:
    """Return the factor by which a step could change, from its distance to the prediction of this order."""
    return _SAFETY * max(distance * spans[0] / spans[order], 1e-12) ** (-1 / (order + 1))
