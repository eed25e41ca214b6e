"""Computes a flow to a requested accuracy, by controlling its global error.

As a rule each step of the main run is given out, and some are compared with a coarser reference run. If one
is not accurate enough, a finer run starts from t = 0, and gives out no step until it has caught up.
"""

import dataclasses
import enum
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure, InputError
from petscflow.evolution import Kept
from petscflow.linalg.system import System, SystemMaker
from petscflow.model.model import Model
from petscflow.model.region import NO_REGION
from petscflow.parallel.team import Team
from petscflow.records import Readings, Snapshot, Step
from petscflow.splines import events, inspection, on_grids, saving
from petscflow.splines.contact import first_directions
from petscflow.splines.estimation import DISTINCT, RATIO, TIGHTEST, ErrorEstimator
from petscflow.splines.features import too_narrow
from petscflow.splines.integrator import Integrator
from petscflow.splines.mesh import MAX_CONTROLS, Resolution
from petscflow.splines.nodes import Nodes

_LOOSEST = 2e-5  # The main run's tolerance is at most this, since its reference must still follow the flow.
_SHORTEST_IF_HELD = 2e-7  # A sharper corner could not open beside a station that holds the material.
_REFINEMENTS = 3  # After so many new starts with a finer run, the result warns instead.
_CHECK_STEPS = 32  # The reference run falls behind by at most so many steps.
# A curve may be growing without bound once its length and its control points have grown by the first two
# factors. That matters if the end time is later than the present by the third.
_RUNAWAY_LENGTH, _RUNAWAY_CONTROLS, _RUNAWAY_TIME = 100, 5, 3
# A curve is collapsing once the time left is the first share of the time so far. It has collapsed at the
# second, or at the third times the accuracy if that is less.
_COLLAPSING, _COLLAPSED, _COLLAPSED_TO = 1e-2, 1e-7, 0.1


@dataclasses.dataclass(frozen=True)
class Request:
    """The accuracy, the nodes and the curves that are wanted of the result."""

    accuracy: float
    nodes: int
    kept: Kept
    estimates_error: bool = True  # If it is false, the accuracy is only aimed at.
    is_watched: bool = False  # If it is true, the curve of any step may be looked at.

    @property
    def first_tolerance(self) -> float:
        """Return a tolerance far below the accuracy, since the errors of many steps add up."""
        tolerance = 0.025 * self.accuracy * min(self.accuracy / 1e-6, 1.0) ** 0.15
        return min(tolerance, _LOOSEST * (1 if self.estimates_error else RATIO))


class _Check(enum.Enum):
    IN_PASSING = enum.auto()  # An error here may pass again, as in a fast phase that begins a little late.
    WATCHED = enum.auto()  # The curve may be looked at, and must meet the accuracy.
    CURVE = enum.auto()  # The curve is kept, and must meet the accuracy.
    COLLAPSE = enum.auto()  # The least error of its time soon outgrows the curve, so that time is checked.


@dataclasses.dataclass
class _ErrorControl:
    """The state of the control of the global error. Its fields are saved in checkpoints."""

    step: Step  # the step that was given out last
    steps: int = 0
    worst: float = 0.0  # No kept curve had a larger estimate.
    latest: float | None = None
    refinements: int = 0
    awaited: float | None = None  # A finer run that is catching up has yet to reach this time.
    unjudged: str = ""  # It says why there is no estimate.
    collapsing: bool = False
    first_length: float = 0.0
    first_controls: int = 0
    of_layer: float = 0.0  # No estimate had a larger part for a grid's layer.


class SplineEvolution:
    """The spline scheme's Evolution. `path` is the initial curve in the user's chart, on rank 0."""

    def __init__(self, path: Any, model: Model, request: Request, team: Team, systems: SystemMaker) -> None:
        self.nodes, self._request, self._team, self._systems = request.nodes, request, team, systems
        self._path, self._model = path, model
        self._nodes = Nodes(self.nodes, path, model, team.rank)
        self._shown: dict[str, Array] = {}  # While a finer run catches up, rank 0 keeps the last curve here.
        self._collapsing = events.collapse(model, _COLLAPSING)
        self._collapse = events.collapse(model, min(_COLLAPSED, _COLLAPSED_TO * request.accuracy))
        resolution = Resolution(max(request.first_tolerance, on_grids.least_tolerance(model)))
        if any(not station.is_loose or station.turn != 0 for station in model.stations):
            resolution = dataclasses.replace(resolution, shortest=_SHORTEST_IF_HELD)
        try:
            self._estimator = ErrorEstimator(resolution, self._started)
        except Breakdown as failure:
            at_edge = f"the curve touches the edge of the metric's domain ({model.surface.domain})"
            other = f"no flow starts from this curve: {failure.cause}"
            raise InputError(at_edge if failure.kind is Failure.LEFT_DOMAIN else other) from None
        self._control = _ErrorControl(self._main.report())
        self._missed: list[str] = []  # The curve may leave a narrow feature that it has at first.
        if model.varying:
            spline = self._main.spline()
            self._missed = [
                f"at first, {text}"
                for text in team.on_root(lambda: too_narrow(model, spline, request.accuracy))
            ]

    def _started(self, resolution: Resolution) -> Integrator:
        model, kept = self._model, self._request.kept
        # A constraint remembers the first fit's errors, and so does a curve that is kept from the start.
        rate = 0.0 if kept.every or self._request.is_watched or model.constraints else model.uniform_rate
        smoothing = (rate * kept.first_stop) ** (1 / model.order)
        run = Integrator(model, resolution, self._team, self._systems)
        try:
            run.start(lambda: model.working_path(self._path), first_directions(model), None, smoothing)
        except Exception as error:
            self._team.failed(error)
            run.close()
            raise
        return run

    @property
    def _main(self) -> Integrator:
        return self._estimator.main

    @property
    def system(self) -> System:
        return self._main.equations.workspace.system

    @property
    def collapsed(self) -> bool:
        return bool(self._main.detect(self._collapse))

    def advance(self, time: float, stop: float) -> Step | None:
        control = self._control
        step = self._catch_up(time, stop) if control.awaited else self._step(stop)
        if step is None:
            return None
        collapsing = bool(self._main.detect(self._collapsing))
        if (check := self._check_for(step, stop, collapsing)) and not self._passes(check, time):
            return None
        control.step, control.steps, control.collapsing = step, control.steps + 1, collapsing
        control.awaited, self._shown = None, {}
        return step

    def _step(self, stop: float) -> Step:
        try:
            self._check_growth()
            return self._main.advance(stop)
        except Breakdown as failure:
            if not failure.final and self._estimator.past_the_corners(stop):
                step, last = self._main.report(), self._control.step
                return step._replace(
                    step=step.time - last.time, remeshed=True, mesh_rise=step.energy > last.energy
                )
            # The reference may have broken down a little earlier, which is no news.
            if self._request.estimates_error and (estimate := self._estimate()) < math.inf:
                self._note(estimate, self._estimator.layer_error(), counts=True)
            raise

    def _check_growth(self) -> None:
        """Raise Breakdown if the curve grows like √t or faster and winds over itself, and the end is far."""
        control, run = self._control, self._main
        length, controls = run.stepper.now.length, run.controls
        if not control.first_length:
            control.first_length, control.first_controls = length, controls
        if control.steps % _CHECK_STEPS or length < _RUNAWAY_LENGTH * control.first_length:
            return
        is_fast = -run.stepper.history.shrinking * run.time > length**2
        is_early = self._request.kept.end > _RUNAWAY_TIME * run.time
        if is_fast and is_early and controls > _RUNAWAY_CONTROLS * control.first_controls:
            spline, growth = run.spline(), length / control.first_length
            if not self._team.on_root(lambda: spline.is_simple(4 * controls)):
                raise Breakdown(
                    f"the curve grows without bound, and is {growth:.0f} times as long as at first",
                    "its energy has no lower bound, so lower the pressure or the load, or hold the length",
                )

    def _catch_up(self, time: float, stop: float) -> Step | None:
        """Advance the finer run. Once it is there, return one step that stands for its way from `time`."""
        control = self._control
        assert control.awaited
        goal = min(stop, control.awaited)
        try:
            step = self._main.advance(goal)
        except Breakdown:
            self._estimator.fall_back()
            control.unjudged = f"a finer computation broke down before t = {control.awaited:.6g}"
            step = self._main.report()
        if step.time < goal and not self.collapsed:
            return None
        self._estimator.drop_similar_reference()
        has_risen = step.energy > control.step.energy
        return step._replace(step=step.time - time, remeshed=True, mesh_rise=has_risen)

    def _check_for(self, step: Step, stop: float, collapsing: bool) -> _Check | None:
        control, kept, number = self._control, self._request.kept, self._control.steps + 1
        if not self._request.estimates_error:
            return None
        if step.time == stop:
            return _Check.CURVE
        if collapsing:
            return None if control.collapsing else _Check.COLLAPSE
        if step.speed < kept.steady or (kept.every and number % kept.every == 0):
            return _Check.CURVE
        if self._request.is_watched:
            return _Check.WATCHED
        return _Check.IN_PASSING if control.awaited or number % _CHECK_STEPS == 0 else None

    def _passes(self, check: _Check, time: float) -> bool:
        """Return whether the step stands, or else start a finer run. The last step given ends at `time`."""
        # A sample may miss a part of the error's peak, so it vouches only for half the accuracy.
        limits = {_Check.IN_PASSING: math.inf, _Check.WATCHED: self._request.accuracy / 2}
        control, estimate = self._control, self._estimate(limits.get(check, 0.0))
        of_layer = self._estimator.layer_error()
        if check is _Check.COLLAPSE:
            estimate *= 4 * _COLLAPSING  # This is twice the error of the time, if the curve is a circle.
        accuracy = on_grids.aim(self._request.accuracy, of_layer)
        fails = estimate == math.inf if check is _Check.IN_PASSING else estimate > accuracy
        may_refine = fails and not control.unjudged and control.refinements < _REFINEMENTS
        if not may_refine or not (tolerance := self._estimator.tighter(estimate, accuracy)):
            self._note(estimate, of_layer, counts=check is not _Check.IN_PASSING)
            return True
        if not control.awaited:
            nodes, run = self._nodes, self._main
            self._shown = {"points": nodes.points(run, time), "curvature": nodes.curvature(run, time)}
        control.awaited, control.refinements = self._main.time, control.refinements + 1
        self._estimator.restart(tolerance)
        return False

    def _estimate(self, sampled_below: float = 0.0) -> float:
        if self._control.unjudged:
            return math.inf
        return self._estimator.estimate(self._request.kept.end, self._collapse, sampled_below)

    def _note(self, estimate: float, of_layer: float, counts: bool) -> None:
        control, estimate = self._control, estimate + of_layer
        control.of_layer = max(control.of_layer, of_layer * counts)
        control.latest, control.worst = estimate, max(control.worst, estimate) if counts else control.worst
        if estimate == math.inf and not control.unjudged:
            control.unjudged = f"a coarser computation broke down before t = {self._main.time:.6g}"

    def advance_by(self, dt: float, reached: float) -> Step:
        """Take as many steps as lead to the time `reached`, and return them as one."""
        control, start = self._control, self._control.step.time
        try:
            while control.step.time < reached and not self.collapsed:
                self.advance(control.step.time, reached)
        except Breakdown as failure:
            if control.step.time > start:
                failure.reached = control.step._replace(step=control.step.time - start)
            raise
        return control.step._replace(step=dt - (reached - control.step.time))

    def figures(self) -> dict[str, Any]:
        control, estimator = self._control, self._estimator
        return {
            "linear_solves": estimator.retired_solves + sum(run.solves for run in estimator.runs.values()),
            "energy": control.step.energy if inspection.knows_its_energy(self._main) else None,
            "length": control.step.length,
            "ratio": control.step.ratio,
            "error": None
            if control.unjudged or control.latest is None
            else max(control.worst, control.latest),
            "control_points": self._main.controls,
            **inspection.enclosed(self._main),
        }

    def readings(self) -> Readings:
        """Return the last given curve's readings. While a finer run catches up, they are the reference's."""
        reference = self._estimator.reference
        run = reference if self._control.awaited and reference else self._main
        found = inspection.readings(run, self._nodes.rho, self._request.accuracy, self._request.kept.steady)
        return found._replace(warnings=(*found.warnings, *self._missed))

    def held(self) -> dict[str, float]:
        return inspection.held(self._main)

    def warnings(self, time: float) -> list[str]:
        no_region = f"{NO_REGION}; the history has the energy less that of the first region"
        return self._doubts() if inspection.knows_its_energy(self._main) else [no_region, *self._doubts()]

    def _doubts(self) -> list[str]:
        control, accuracy, tolerance = self._control, self._request.accuracy, self._main.resolution.tolerance
        if control.unjudged:
            return [f"the error is unknown, and may exceed flow.accuracy: {control.unjudged}"]
        if control.worst <= accuracy:
            return []
        if control.of_layer >= on_grids.FUTILE * accuracy:
            cause = on_grids.TOO_WIDE
        elif self._main.at_size_limit:
            cause = f"the curve needs more than the limit of {MAX_CONTROLS:,} control points"
        elif tolerance < DISTINCT * TIGHTEST or self._main.tolerance_reached > tolerance:
            cause = "rounding errors, or their growth in this flow, allow no less"
        elif control.refinements == _REFINEMENTS:
            cause = f"errors grow so fast in this flow that {_REFINEMENTS} refinements were not enough"
        else:
            cause = "errors grow fast just before a breakdown"
        return [f"the error is about {control.worst:.1e}, above flow.accuracy = {accuracy:g}: {cause}"]

    def points(self, nodes: Any = ...) -> Array:
        if not self._control.awaited:
            return self._nodes.points(self._main, self._main.time, nodes)
        return np.zeros((0, 2)) if self._team.rank else np.array(self._shown["points"][nodes])

    def curvature(self) -> Array:
        if self._control.awaited:
            return self._shown["curvature"]
        return self._nodes.curvature(self._main, self._main.time)

    def save(self) -> Snapshot:
        values = {"account": dataclasses.asdict(self._control) | {"solves": self._estimator.retired_solves}}
        arrays = dict(self._shown)
        for name, run in self._estimator.runs.items():
            snapshot = saving.save(run)
            values[name] = snapshot.values
            arrays |= {f"{name}_{key}": array for key, array in snapshot.arrays.items()}
        return Snapshot(values, arrays)

    def load(self, snapshot: Snapshot) -> None:
        values, arrays, estimator = snapshot.values, snapshot.arrays, self._estimator

        def loaded(name: str) -> Integrator:
            own = {key.removeprefix(f"{name}_"): arrays[key] for key in arrays if key.startswith(name)}
            return saving.load(Snapshot(values[name], own), self._model, self._team, self._systems)

        estimator.close()
        estimator.main, estimator.reference = loaded("track"), loaded("judge") if "judge" in values else None
        control = dict(values["account"])
        estimator.retired_solves = control.pop("solves")
        self._control = _ErrorControl(Step(*control.pop("step")), **control)
        if self._control.awaited:
            self._shown = {key: arrays.get(key, np.zeros(0)) for key in ("points", "curvature")}

    def close(self) -> None:
        self._estimator.close()
