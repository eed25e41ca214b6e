"""A flow to a requested accuracy.

It is in one of two states. As a rule the track leads: each of its steps is given out, and some are judged.
When one is not accurate enough, a finer track starts from t = 0 and catches up, and gives out none till then.
"""

import dataclasses
import enum
import functools
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import points_along
from petscflow.errors import Breakdown, Failure, InputError
from petscflow.evolution import Kept
from petscflow.linalg.system import System, SystemMaker
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.records import Readings, Snapshot, Step
from petscflow.splines import saving
from petscflow.splines.integrator import Integrator
from petscflow.splines.judging import RATIO, TIGHTEST, Pair, has_collapsed
from petscflow.splines.sizing import MAX_CONTROLS, Resolution
from petscflow.surfaces.metric import sampling_of

_LOOSEST = 2e-5  # tolerance of a track that is judged: the judge's own must still follow the flow
_REFINEMENTS = 3  # new starts with a finer track, after which a run warns
_CHECK_STEPS = 32  # the most that the judge falls behind by
_RUNAWAY = 100  # times the initial length, from where on a curve is suspected of growing without bound
_COLLAPSING = 1e-2  # a curve is collapsing once the time that it has left is this share of the time so far


def _first_tolerance(accuracy: float) -> float:
    """A result's error is the sum of many steps', and the more so the shorter they are."""
    return 0.025 * accuracy * min(accuracy / 1e-6, 1.0) ** 0.15


@dataclasses.dataclass(frozen=True)
class Request:
    """What is wanted of the result."""

    accuracy: float
    nodes: int
    kept: Kept
    judged: bool = True  # if not, the accuracy is only aimed at


class _Check(enum.Enum):
    NONE = enum.auto()
    IN_PASSING = enum.auto()  # an error here may pass again, as in a fast phase that begins a little late
    CURVE = enum.auto()  # it is kept, and must meet the accuracy
    COLLAPSE = enum.auto()  # the least error of its time soon outgrows the curve, so that time is judged


@dataclasses.dataclass
class _Account:
    """Its fields are saved in checkpoints."""

    step: Step  # the last one given out
    steps: int = 0
    worst: float = 0.0  # estimate for a kept curve
    latest: float | None = None
    refinements: int = 0
    awaited: float | None = None  # while a finer track catches up, the time that it has yet to reach
    unjudged: str = ""  # why there is no estimate
    collapsing: bool = False
    first_length: float = 0.0
    first_controls: int = 0


class SplineEvolution:
    """`path` is the initial curve in the user's chart, on rank 0."""

    def __init__(
        self, path: Any, model: Model, request: Request, team: Team, make_system: SystemMaker
    ) -> None:
        self.nodes, self._request, self._team, self._make_system = request.nodes, request, team, make_system
        self._path, self._model = path, model
        self._sites = np.arange(self.nodes) / (self.nodes - 1 if model.ends else self.nodes)
        # On rank 0: the curve last given out, while a finer track catches up
        self._shown: dict[str, Array] = {}
        tolerance = min(_first_tolerance(request.accuracy), _LOOSEST * (1 if request.judged else RATIO))
        try:
            self._pair = Pair(self._started(Resolution(tolerance, team.size)), self._started, team)
        except Breakdown as failure:
            if failure.kind is Failure.LEFT_DOMAIN:
                raise InputError(
                    f"the curve touches the edge of the metric's domain ({model.surface.domain})"
                ) from None
            raise InputError(f"no flow starts from this curve: {failure.cause}") from None
        self._account = _Account(self._pair.integrator.report())

    def _started(self, resolution: Resolution) -> Integrator:
        model, kept = self._model, self._request.kept
        # A held term remembers the first fit's errors, and so does a curve that is kept from the start.
        rate = 0.0 if kept.every or model.constraints else model.uniform_rate
        integrator = Integrator(model, resolution, self._team, self._make_system)
        try:
            integrator.start(
                lambda: model.working_path(self._path), None, (rate * kept.first_stop) ** (1 / model.order)
            )
        except Exception as error:
            self._team.failed(error)
            integrator.close()
            raise
        return integrator

    @property
    def system(self) -> System:
        return self._pair.integrator.problem.workspace.system

    @property
    def collapsed(self) -> bool:
        return has_collapsed(self._pair.integrator, self._request.accuracy)

    def advance(self, time: float, stop: float) -> Step | None:
        account = self._account
        step = self._catch_up(time, stop) if account.awaited else self._lead(stop)
        if step is None:
            return None
        collapsing = self._pair.integrator.time_left < _COLLAPSING * step.time
        check = self._check_for(step, stop, collapsing)
        if check is not _Check.NONE and not self._passes(check, time):
            return None
        account.step, account.steps, account.collapsing = step, account.steps + 1, collapsing
        account.awaited, self._shown = None, {}
        return step

    def _lead(self, stop: float) -> Step:
        try:
            self._check_growth()
            return self._pair.integrator.advance(stop)
        except Breakdown:
            # The judge may have broken down a little earlier, which is no news.
            if self._request.judged and (estimate := self._estimate()) < math.inf:
                self._note(estimate, counts=True)
            raise

    def _check_growth(self) -> None:
        """A curve may grow as much as it likes, unless it winds over itself ever more, and the end is far."""
        account, integrator = self._account, self._pair.integrator
        length, controls = integrator.stepper.now.length, len(integrator.space)
        if not account.first_length:
            account.first_length, account.first_controls = length, controls
        if account.steps % _CHECK_STEPS or length < _RUNAWAY * account.first_length:
            return
        keeps_its_pace = (
            -integrator.stepper.history.shrinking * integrator.time > length**2
        )  # it grows like √t, or faster
        if (
            keeps_its_pace
            and controls > 5 * account.first_controls
            and self._request.kept.end > 3 * integrator.time
        ):
            spline = integrator.spline()
            if not self._team.on_root(lambda: spline.is_simple(4 * controls)):
                raise Breakdown(
                    f"the curve grows without bound, and is {length / account.first_length:.0f} times as "
                    "long as at first",
                    "its energy has no lower bound, so lower the pressure or the load, or hold the length",
                )

    def _catch_up(self, time: float, stop: float) -> Step | None:
        """Once the finer track is there, one step stands for its way from `time`."""
        account, pair = self._account, self._pair
        assert account.awaited
        goal = min(stop, account.awaited)
        try:
            step = pair.integrator.advance(goal)
        except Breakdown:
            pair.fall_back()
            account.unjudged = f"a finer computation broke down before t = {account.awaited:.6g}"
            step = pair.integrator.report()
        if step.time < goal and not self.collapsed:
            return None
        pair.dismiss_a_judge_alike()
        return step._replace(
            step=step.time - time, remeshed=True, mesh_rise=step.energy > account.step.energy
        )

    def _check_for(self, step: Step, stop: float, collapsing: bool) -> _Check:
        account, kept, number = self._account, self._request.kept, self._account.steps + 1
        if not self._request.judged:
            return _Check.NONE
        if step.time == stop:
            return _Check.CURVE
        if collapsing:
            return _Check.NONE if account.collapsing else _Check.COLLAPSE
        if step.speed < kept.steady or (kept.every and number % kept.every == 0):
            return _Check.CURVE
        return _Check.IN_PASSING if account.awaited or number % _CHECK_STEPS == 0 else _Check.NONE

    def _passes(self, check: _Check, time: float) -> bool:
        """If not, a finer track has started. `time` is that of the curve that was last given out."""
        account, accuracy, estimate = self._account, self._request.accuracy, self._estimate()
        if check is _Check.COLLAPSE:
            estimate *= 4 * _COLLAPSING  # twice the error of the time, if the curve is a circle
        fails = estimate == math.inf if check is _Check.IN_PASSING else estimate > accuracy
        may_refine = fails and not account.unjudged and account.refinements < _REFINEMENTS
        if not may_refine or not (tolerance := self._pair.tighter(estimate, accuracy)):
            self._note(estimate, counts=check is not _Check.IN_PASSING)
            return True
        if not account.awaited:
            self._shown = {"points": self._points(time, ...), "curvature": self._curvature(time)}
        account.awaited, account.refinements = self._pair.integrator.time, account.refinements + 1
        self._pair.start_again(tolerance)
        return False

    def _estimate(self) -> float:
        if self._account.unjudged:
            return math.inf
        return self._pair.estimate(self._request.kept.end, self._request.accuracy)

    def _note(self, estimate: float, counts: bool) -> None:
        account = self._account
        account.latest = estimate
        if counts:
            account.worst = max(account.worst, estimate)
        if estimate == math.inf and not account.unjudged:
            account.unjudged = f"a coarser computation broke down before t = {self._pair.integrator.time:.6g}"

    def advance_by(self, dt: float, reached: float) -> Step:
        """As many steps as it takes."""
        account, start = self._account, self._account.step.time
        try:
            while account.step.time < reached and not self.collapsed:
                self.advance(account.step.time, reached)
        except Breakdown as failure:
            if account.step.time > start:
                failure.reached = account.step._replace(step=account.step.time - start)
            raise
        return account.step._replace(step=dt - (reached - account.step.time))

    def figures(self) -> dict[str, Any]:
        account, pair = self._account, self._pair
        latest = None if account.unjudged else account.latest
        return {
            "linear_solves": pair.retired_solves
            + sum(integrator.solves for integrator in pair.integrators.values()),
            "energy": account.step.energy,
            "length": account.step.length,
            "ratio": account.step.ratio,
            "error": None if latest is None else max(account.worst, latest),
            "control_points": len(pair.integrator.space),
            **pair.integrator.figures(),
        }

    def readings(self) -> Readings:
        """While a finer track catches up, the judge is the one that gave the last curve."""
        pair = self._pair
        return (pair.judge if self._account.awaited and pair.judge else pair.integrator).readings(self._sites)

    def held(self) -> dict[str, float]:
        return self._pair.integrator.held()

    def warnings(self, time: float) -> list[str]:
        account, accuracy, integrator = self._account, self._request.accuracy, self._pair.integrator
        if account.unjudged:
            return [f"the error is unknown, and may exceed flow.accuracy: {account.unjudged}"]
        if account.worst <= accuracy:
            return []
        if integrator.at_size_limit:
            cause = f"the curve needs more than the limit of {MAX_CONTROLS:,} control points"
        elif (
            integrator.resolution.tolerance < 4 * TIGHTEST
            or integrator.tolerance_reached > integrator.resolution.tolerance
        ):
            cause = "rounding errors, or their growth in this flow, allow no less"
        elif account.refinements == _REFINEMENTS:
            cause = f"errors grow so fast in this flow that {_REFINEMENTS} refinements were not enough"
        else:
            cause = "errors grow fast just before a breakdown"
        return [f"the error is about {account.worst:.1e}, above flow.accuracy = {accuracy:g}: {cause}"]

    def points(self, nodes: Any = ...) -> Array:
        if not self._account.awaited:
            return self._points(self._pair.integrator.time, nodes)
        return np.zeros((0, 2)) if self._team.rank else np.array(self._shown["points"][nodes])

    def curvature(self) -> Array:
        return (
            self._shown["curvature"] if self._account.awaited else self._curvature(self._pair.integrator.time)
        )

    def _points(self, time: float, nodes: Any) -> Array:
        if time == 0:
            return np.zeros((0, 2)) if self._team.rank else np.array(self._first_points[nodes])
        integrator = self._pair.integrator
        spline = integrator.spline(time)
        if self._team.rank:
            return np.zeros((0, 2))
        points = spline.at(self._sites[nodes])
        return integrator.model.shown(points, self._path.ends[0]) if integrator.model.chart else points

    @functools.cached_property
    def _first_points(self) -> Array:
        """As the curve was given, corners and all."""
        return points_along(self._path, sampling_of(self._model.surface).norm, self._sites)

    def _curvature(self, time: float) -> Array:
        integrator = self._pair.integrator
        spline = integrator.spline(time)
        return np.zeros(0) if self._team.rank else spline.curvature(self._sites, integrator.model.sampling)

    def save(self) -> Snapshot:
        values = {"account": dataclasses.asdict(self._account) | {"solves": self._pair.retired_solves}}
        arrays = dict(self._shown)
        for name, integrator in self._pair.integrators.items():
            snapshot = saving.save(integrator)
            values[name] = snapshot.values
            arrays |= {f"{name}_{key}": array for key, array in snapshot.arrays.items()}
        return Snapshot(values, arrays)

    def load(self, snapshot: Snapshot) -> None:
        values, arrays, pair = snapshot.values, snapshot.arrays, self._pair

        def loaded(name: str) -> Integrator:
            resolution = Resolution(values[name]["tolerance"], self._team.size, values[name]["shortest"])
            integrator = Integrator(self._model, resolution, self._team, self._make_system)
            own = {
                key.removeprefix(f"{name}_"): array for key, array in arrays.items() if key.startswith(name)
            }
            saving.load(integrator, Snapshot(values[name], own))
            return integrator

        pair.close()
        pair.integrator = loaded("track")
        pair.judge = loaded("judge") if "judge" in values else None
        account = dict(values["account"])
        pair.retired_solves = account.pop("solves")
        self._account = _Account(Step(*account.pop("step")), **account)
        if self._account.awaited:
            self._shown = {key: arrays.get(key, np.zeros(0)) for key in ("points", "curvature")}

    def close(self) -> None:
        self._pair.close()
