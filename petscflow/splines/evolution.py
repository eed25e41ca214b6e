"""A flow to a requested accuracy: a track that gives the result, and a looser one that judges it."""

import dataclasses
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import points_along
from petscflow.curves.polygon import Shift
from petscflow.errors import Breakdown, InputError
from petscflow.evolution import Kept, Law
from petscflow.linalg.system import System, SystemMaker
from petscflow.parallel.team import Team
from petscflow.records import Snapshot, Step
from petscflow.splines.problem import Setting
from petscflow.splines.sizing import MAX_CONTROLS, Resolution
from petscflow.splines.track import Track
from petscflow.surfaces.metric import Metric, globe_of, sampling_of

_FIRST_TOLERANCE = 0.025  # of the accuracy: a result's error is the sum of many steps'
_LOOSEST, _TIGHTEST = 2e-5, 1e-13  # tolerances of the track that gives the result
_RATIO = 30.0  # of the two tracks' tolerances
_REFINEMENTS = 3
_CHECK_STEPS = 32  # the most that the judge falls behind by
_COLLAPSING = 1e-2  # of the time, when only this is left


@dataclasses.dataclass(frozen=True)
class Request:
    """What is wanted of the result."""

    accuracy: float
    nodes: int
    kept: Kept
    judged: bool = True  # if not, the accuracy is only aimed at


@dataclasses.dataclass
class _Account:
    """Its fields are saved in checkpoints."""

    step: Step  # the last one given out
    steps: int = 0
    worst: float = 0.0  # estimate for a kept curve
    latest: float | None = None
    refinements: int = 0
    solves: int = 0  # of tracks that have ended
    awaited: float | None = None  # the time that a new track has yet to reach
    unjudged: str = ""  # why there is no estimate
    collapsing: bool = False


class SplineEvolution:
    """`path` is the initial curve, on rank 0, and `shift` what separates its end from its start."""

    def __init__(
        self,
        path: Any,
        shift: Shift,
        metric: Metric,
        law: Law,
        request: Request,
        team: Team,
        make_system: SystemMaker,
    ) -> None:
        self.nodes, self._request, self._team, self._make_system = request.nodes, request, team, make_system
        self._path, self._metric, self._globe = path, metric, globe_of(metric)
        kept_from_the_start = request.kept.every or law.preserve_length or law.preserve_area
        smoothing = 0.0 if kept_from_the_start else request.kept.first_stop ** (1 / law.order)
        closing = np.zeros(2) if self._globe or shift is None else shift
        self._setting = Setting(metric, closing, law, team, smoothing, shift is None)
        self._sites = np.arange(self.nodes) / (self.nodes - (shift is None))
        self._judge: Track | None = None
        self._held: dict[str, Array] = {}  # on rank 0: the curve last given out, while a new track catches up
        tolerance = min(_FIRST_TOLERANCE * request.accuracy, _LOOSEST * (1 if request.judged else _RATIO))
        try:
            self._track = self._started(Resolution(tolerance, team.size))
        except Breakdown:
            raise InputError(f"the curve touches the edge of the metric's domain ({metric.domain})") from None
        self._account = _Account(self._track.report())

    def _started(self, resolution: Resolution) -> Track:
        track = Track(self._setting, self._globe, resolution, self._make_system)
        lifted = self._path and self._globe and self._path.mapped(self._globe.to_sphere)
        try:
            track.start(lifted or self._path)
        except Exception as error:
            self._team.failed(error)
            track.close()
            raise
        return track

    @property
    def system(self) -> System:
        return self._track.problem.workspace.system

    def advance(self, time: float, stop: float) -> Step | None:
        account, request = self._account, self._request
        awaited = account.awaited
        try:
            step = self._track.advance(min(stop, awaited or stop))
        except Breakdown:
            if not awaited:
                # The judge may have broken down a little earlier, which is no news.
                if request.judged and (estimate := self._estimate()) < math.inf:
                    self._note(estimate, kept=True)
                raise
            self._retire(self._track)
            self._track, self._judge = self._judge, None  # type: ignore[assignment]
            account.unjudged = f"a finer computation broke down before t = {awaited:.6g}"
            step = self._track.report()
        if awaited:
            if step.time < min(stop, awaited) and not self.collapsed:
                return None
            step = step._replace(
                step=step.time - time, remeshed=True, mesh_rise=step.energy > account.step.energy
            )
        steps = account.steps + 1
        kept = (
            step.time == stop
            or step.speed < request.kept.steady
            or steps % (request.kept.every or math.inf) == 0
        )
        # In a collapse, the least error of its time soon outgrows the curve. So that time is judged, as it
        # begins.
        collapsing, share = self._track.time_left < _COLLAPSING * step.time, 1.0
        if collapsing and step.time != stop:
            kept, share = not account.collapsing, 4 * _COLLAPSING  # twice what it is for a circle
        if request.judged and (kept or (not collapsing and (awaited or steps % _CHECK_STEPS == 0))):
            estimate = share * self._estimate()
            # The error of a curve that is not kept may pass, as in a fast phase that begins a little late.
            too_large = estimate > request.accuracy if kept else estimate == math.inf
            if too_large and self._refine(estimate, time):
                return None
            self._note(estimate, kept)
        account.step, account.steps, account.awaited, self._held = step, steps, None, {}
        account.collapsing = collapsing
        return step

    @property
    def collapsed(self) -> bool:
        return self._has_collapsed(self._track)

    def _has_collapsed(self, track: Track) -> bool:
        return track.time_left < min(1e-7, 0.1 * self._request.accuracy) * track.time

    def advance_by(self, dt: float, reached: float) -> Step:
        """As many steps as it takes."""
        while (time := self._account.step.time) < reached and not self.collapsed:
            self.advance(time, reached)
        return self._account.step._replace(step=dt - (reached - time))

    def _note(self, estimate: float, kept: bool) -> None:
        account = self._account
        account.latest, account.worst = estimate, max(account.worst, estimate if kept else 0.0)
        if estimate == math.inf and not account.unjudged:
            account.unjudged = f"a coarser computation broke down before t = {self._track.time:.6g}"

    def _estimate(self) -> float:
        """The error of the track's curve; infinite if nothing can judge it."""
        track = self._track
        if self._account.unjudged:
            return math.inf
        if track.time == 0:
            return 0.0
        if (
            self._judge
            and self._account.awaited
            and self._judge.tolerance_reached < 4 * track.tolerance_reached
        ):
            self._retire(self._judge)  # it rounded the corners alike, so it cannot show what that did
            self._judge = None
        try:
            judge = self._judge = self._judge or self._started(track.resolution.looser(_RATIO))
            while judge.time < track.time and not self._has_collapsed(judge):
                judge.advance(self._request.kept.end)
        except Breakdown:
            return math.inf
        mine, other = track.spline(track.time), judge.spline(min(track.time, judge.time))

        def distance() -> float:
            knots = mine.space.knots
            sites = np.column_stack([knots[:-1], (knots[:-1] + knots[1:]) / 2]).ravel()
            points = mine.at(sites)
            if track.chart and judge.chart:
                points = judge.chart.project(track.chart.lift(points))
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(other.distances(points, sites, judge.sampling).max(), nan=np.inf))

        gain = max((judge.tolerance_reached / track.tolerance_reached) ** track.rate - 1, 1.0)
        return max(
            self._team.on_root(distance) * math.tau / track.stepper.now.length / gain, track.known_error
        )

    def _refine(self, estimate: float, time: float) -> bool:
        """Start again with a tighter tolerance, if that can help. The old track becomes the judge."""
        account, track, old = self._account, self._track, self._track.resolution.tolerance
        needed = (0.3 * self._request.accuracy / estimate) ** 1.2
        tolerance = max(old * max(min(needed, 1 / _RATIO), 1e-3), _TIGHTEST)
        if (
            account.unjudged
            or account.refinements == _REFINEMENTS
            or track.at_size_limit
            or tolerance > old / 4
        ):
            return False
        if not account.awaited:
            self._held = {"points": self._points(time, self._sites), "curvature": self._curvature(time)}
        new = self._started(Resolution(tolerance, self._team.size))
        if self._judge:
            self._retire(self._judge)
        self._judge, self._track = track, new
        account.awaited, account.refinements = track.time, account.refinements + 1
        return True

    def _retire(self, track: Track) -> None:
        self._account.solves += track.solves
        track.close()

    @property
    def _tracks(self) -> dict[str, Track]:
        return {"track": self._track} | ({"judge": self._judge} if self._judge else {})

    def figures(self) -> dict[str, Any]:
        account = self._account
        latest = None if account.unjudged else account.latest
        return {
            "linear_solves": account.solves + sum(track.solves for track in self._tracks.values()),
            "energy": account.step.energy,
            "length": account.step.length,
            "ratio": account.step.ratio,
            "error": None if latest is None else max(account.worst, latest),
            "control_points": len(self._track.problem.space),
            **self._track.area_figures(),
        }

    def warnings(self, time: float) -> list[str]:
        account, accuracy, track = self._account, self._request.accuracy, self._track
        if account.unjudged:
            return [f"the error is unknown, and may exceed flow.accuracy: {account.unjudged}"]
        if account.worst <= accuracy:
            return []
        if track.at_size_limit:
            cause = f"the curve needs more than the limit of {MAX_CONTROLS:,} control points"
        elif (
            track.resolution.tolerance < 4 * _TIGHTEST or track.tolerance_reached > track.resolution.tolerance
        ):
            cause = "rounding errors, or their growth in this flow, allow no less"
        elif account.refinements == _REFINEMENTS:
            cause = f"errors grow so fast in this flow that {_REFINEMENTS} refinements were not enough"
        else:
            cause = "errors grow fast just before a breakdown"
        return [f"the error is about {account.worst:.1e}, above flow.accuracy = {accuracy:g}: {cause}"]

    def points(self, nodes: Any = ...) -> Array:
        if not self._account.awaited:
            return self._points(self._track.time, self._sites[nodes])
        return np.zeros((0, 2)) if self._team.rank else np.array(self._held["points"][nodes])

    def curvature(self) -> Array:
        return self._held["curvature"] if self._account.awaited else self._curvature(self._track.time)

    def _points(self, time: float, sites: Array) -> Array:
        spline = self._track.spline(time)
        if self._team.rank:
            return np.zeros((0, 2))
        if time == 0:  # as it was given, corners and all
            return points_along(self._path, sampling_of(self._metric).norm, sites)
        return self._track.in_users_chart(spline.at(sites), self._globe and self._path.at(np.zeros(1))[0])

    def _curvature(self, time: float) -> Array:
        spline = self._track.spline(time)
        return np.zeros(0) if self._team.rank else spline.curvature(self._sites, self._track.sampling)

    def save(self) -> Snapshot:
        values, arrays = {"account": dataclasses.asdict(self._account)}, dict(self._held)
        for name, track in self._tracks.items():
            snapshot = track.save()
            values[name] = snapshot.values
            arrays |= {f"{name}_{key}": array for key, array in snapshot.arrays.items()}
        return Snapshot(values, arrays)

    def load(self, snapshot: Snapshot) -> None:
        values, arrays = snapshot.values, snapshot.arrays

        def loaded(name: str) -> Track:
            resolution = Resolution(values[name]["tolerance"], self._team.size, values[name]["shortest"])
            track = Track(self._setting, self._globe, resolution, self._make_system)
            own = {
                key.removeprefix(f"{name}_"): array for key, array in arrays.items() if key.startswith(name)
            }
            track.load(Snapshot(values[name], own))
            return track

        self.close()
        self._track, self._judge = loaded("track"), loaded("judge") if "judge" in values else None
        self._account = _Account(**values["account"] | {"step": Step(*values["account"]["step"])})
        self._held = {
            key: arrays.get(key, np.zeros(0)) for key in ("points", "curvature") if self._account.awaited
        }

    def close(self) -> None:
        for track in self._tracks.values():
            track.close()
