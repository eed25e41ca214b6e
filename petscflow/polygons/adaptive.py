"""Variable-step BDF2 with Newton's method, and the step chosen from an error estimate along the normal."""

import math
import sys
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from petscflow.curves.polygon import SPIKE
from petscflow.errors import Breakdown
from petscflow.evolution import left_domain, outran_the_clock
from petscflow.polygons import kernels
from petscflow.polygons.fixed import FixedStepper, Taken
from petscflow.polygons.health import Watch
from petscflow.polygons.measures import Measures
from petscflow.polygons.mesh import Mesh
from petscflow.polygons.problem import OWN, Problem

DEFAULT_TOLERANCE = 1e-7

_MAX_RATIO = 1.3  # how far the mesh ratio may grow before nodes are redistributed
_EVEN_RATIO = 1.15  # the largest baseline ratio, so that corners do not raise the threshold for good
_FOLDED = 1 - math.cos(SPIKE)
_MAX_GROWTH = 2.0  # the largest ratio of successive steps; BDF2 is stable below 1 + √2
_CONVERGED = 0.1  # Newton's method stops at a correction below this fraction of the tolerance
_MAX_ITERATIONS = 4
_TRUSTED_STEPS = 10  # the number of steps that skip the second solve after a fast contraction
_MAX_REJECTIONS = 60  # the most rejections of one step
_RISING_STEPS = 100  # after so many successive rises in energy the mesh is at fault, not the step size
_PROGRESS_STEPS = 5_000  # in so many steps, time must grow by a tenth or the energy fall by a thousandth


@dataclass
class _Control:
    """The state of the step size controller. Its fields are saved in checkpoints."""

    steps: list[float] = field(default_factory=list)  # the last two step sizes, newest first
    proposed: float = 0.0
    ratio: float = 1.0  # the mesh ratio after the last redistribution
    trusted_for: int = 0  # the number of further steps that may take a single Newton iteration
    trusted_step: float = 0.0  # the largest step size for which that is allowed
    taken: int = 0  # steps since the last check of progress or requested time
    rising: int = 0  # steps in a row that raised the energy
    milestone: list[float] = field(default_factory=list)  # the time and energy at the last progress check
    folding: bool = False  # whether the last step sharpened a spike, which the true flow would widen


class _Trial(NamedTuple):
    measures: Measures
    speed: float
    error: float  # the error estimate divided by the tolerance


class AdaptiveStepper:
    def __init__(self, problem: Problem, mesh: Mesh, watch: Watch, tolerance: float) -> None:
        self._problem, self._mesh, self._watch, self._tolerance = problem, mesh, watch, tolerance
        self._control = _Control()
        self._iterate = problem.new_state()
        self._base, self._prediction, *self.past = np.zeros((4, *problem.current.unknowns.shape))

    def advance(self, time: float, stop: float) -> Taken:
        problem, control = self._problem, self._control
        energy_before = problem.energy(problem.measures)
        uneven = problem.measures.ratio > _MAX_RATIO * control.ratio
        if remeshed := self._mesh.needs_new_chart() or uneven or control.folding:
            self._mesh.renew(self.past[: len(control.steps)], blunt=control.folding)
            if control.folding:
                self._watch.note_spike(time)
            control.ratio, control.trusted_for = min(problem.measures.ratio, _EVEN_RATIO), 0
        elif not control.steps:
            problem.settle()
        self._check_progress(time)
        dt, trial = self._find_step(time, stop)
        self._watch.check_chart(trial.measures, problem.metric)
        mesh_rise = remeshed and bool(control.steps) and problem.energy(trial.measures) > energy_before
        self._check_rise(trial.measures, time)
        control.folding = trial.measures.turning > max(problem.measures.turning, _FOLDED)
        self.past.reverse()
        self.past[0][:] = problem.current.unknowns
        control.steps = [dt, *control.steps[:1]]
        problem.accept(trial.measures)
        control.taken = 0 if dt == stop - time else control.taken + 1
        return Taken(stop if dt == stop - time else time + dt, dt, trial.speed, remeshed, mesh_rise)

    def advance_by(self, dt: float, reached: float) -> Taken:
        """Take one of the paper's linear steps, and restart the adaptive step control."""
        self._control, self._problem.newton = _Control(), False
        try:
            return FixedStepper(self._problem, self._mesh, self._watch, dt).advance_by(dt, reached)
        finally:
            self._problem.newton = True

    def _find_step(self, time: float, stop: float) -> tuple[float, _Trial]:
        problem, control, now = self._problem, self._control, self._problem.measures
        rounding = 100 * sys.float_info.epsilon * now.reach * now.contrast * math.tau / now.chart_length
        tolerance = max(self._tolerance, rounding)
        highest_energy = problem.energy(now) + tolerance * problem.energy_scale(now)
        dt = control.proposed or tolerance * self._time_scale()
        if control.rising >= _RISING_STEPS:
            highest_energy = math.inf
        for rejections in range(_MAX_REJECTIONS):
            left = stop - time
            dt = left if left <= 1.01 * dt else min(dt, left / 2)
            cause, factor = "the error estimate stays too large", 0.25
            try:
                trial = self._attempt(dt, tolerance)
            except Breakdown as failure:
                if failure.final:
                    raise
                # An extrapolation outside the domain shows only as a failed solve, so test for it here.
                outside = problem.team.largest(int(np.isnan(self._iterate.arrays[2][OWN, 0]).any()))
                cause = left_domain(problem.metric) if outside else failure.cause
            else:
                factor = 0.85 * max(trial.error, 1e-9) ** (-1 / (len(control.steps) + 1))
                if problem.energy(trial.measures) > highest_energy:
                    cause, factor = "the energy keeps rising", min(factor, 0.5)
                elif trial.error <= 1:
                    control.proposed = dt * min(factor, 1.0 if rejections else _MAX_GROWTH)
                    return dt, trial
            if rejections:  # the error does not fall at the order assumed, as just after remeshing
                factor = min(factor, 0.25)
            dt, control.trusted_for = dt * max(factor, 0.1 if control.steps else 1e-4), 0
            if time + dt / 16 == time:
                break
        raise self._stuck(f"{cause} however short the step", time)

    def _attempt(self, dt: float, tolerance: float) -> _Trial:
        """Solve one step into the spare state; estimate its error by the distance to the extrapolation."""
        problem, control = self._problem, self._control
        effective = dt / (1 + dt / (dt + control.steps[0])) if control.steps else dt
        levels = problem.current.unknowns, self.past[0], self.past[1]
        kernels.predict(levels, _weights(dt, control.steps), self._base, self._prediction)
        kernels.move_normally(self._base, self._prediction, problem.owned)
        problem.fetch(problem.spare)
        problem.integrate(problem.spare.arrays, problem.spare)

        previous = math.inf
        for iteration in range(_MAX_ITERATIONS):
            self._iterate, problem.spare = problem.spare, self._iterate
            measures = problem.solve(self._iterate, problem.spare, self._base, effective, self._prediction)
            trial = _Trial(measures, math.sqrt(measures.travel) / effective, measures.deviation / tolerance)
            if iteration == 0 and control.trusted_for and dt <= control.trusted_step:
                control.trusted_for -= 1
                return trial
            if iteration > 0 and measures.correction <= _CONVERGED * tolerance:
                fast = iteration == 1 and measures.correction <= 0.03 * previous
                control.trusted_for, control.trusted_step = _TRUSTED_STEPS * fast, 2 * dt
                return trial
            if measures.correction > previous:
                break
            previous = measures.correction
        raise Breakdown("Newton's method does not converge", "")

    def _check_rise(self, new: Measures, time: float) -> None:
        problem, control = self._problem, self._control
        scale, energy = problem.energy_scale(new), problem.energy(new)
        rise = energy - problem.energy(problem.measures)
        control.rising = control.rising + 1 if rise > 0.1 * self._tolerance * scale else 0
        if control.rising >= _RISING_STEPS:
            self._watch.note_rise(energy, scale, time)

    def _check_progress(self, time: float) -> None:
        problem, control = self._problem, self._control
        if control.taken % _PROGRESS_STEPS:
            return
        energy = problem.energy(problem.measures)
        scale = problem.energy_scale(problem.measures)
        if control.taken:
            then, before = control.milestone
            if time < 1.1 * then and energy > before - 1e-3 * scale:
                cause = f"the step has stayed near {control.steps[0]:.2g} for {_PROGRESS_STEPS:,} steps"
                raise self._stuck(cause, time)
        control.milestone = [time, energy]

    def _stuck(self, cause: str, time: float) -> Breakdown:
        advice = "check the metric for a singularity near the curve, or set flow.scheme = 'spline'"
        if self._tolerance < DEFAULT_TOLERANCE:
            advice = "try a larger time.tolerance, or check the metric for a singularity near the curve"
        advice = outran_the_clock(time, self._time_scale()) or advice
        return self._watch.explained(cause, advice, self._problem.measures, self._problem.metric)

    def _time_scale(self) -> float:
        """Return the time scale on which the curve's bends change."""
        now = self._problem.measures
        return (now.length / self._problem.energy_scale(now)) ** 2

    def save(self) -> dict[str, Any]:
        return asdict(self._control)

    def load(self, saved: dict[str, Any]) -> None:
        self._control = _Control(**saved)


def _weights(dt: float, steps: list[float]) -> tuple[float, float, float]:
    """Return the last displacement's weight in BDF2's base point, and the last two's in the predictor."""
    if not steps:
        return 0.0, 0.0, 0.0
    ratio = dt / steps[0]
    lead = ratio**2 / (1 + 2 * ratio)
    if len(steps) == 1:
        return lead, ratio, 0.0
    curvature = dt * (dt + steps[0]) / (steps[0] + steps[1])
    return lead, ratio + curvature / steps[0], -curvature / steps[1]
