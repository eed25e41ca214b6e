"""An error estimate for a polygon's flow, by comparison with a reference run on rank 0."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, InputError
from petscflow.evolution import Evolution, Kept
from petscflow.linalg.system import System
from petscflow.parallel.team import Team
from petscflow.records import Readings, Snapshot, Step
from petscflow.surfaces.distance import distances
from petscflow.surfaces.metric import Metric

_WARNING = 1e-2  # the error, relative to length / 2π, above which it shows in a picture
_KEEPING_UP = 1000  # the most steps by which the reference run may lag
_APART = 100  # the fewest steps between two error estimates at curves of output.every
_JUDGED_NODES = 512
_PREFIX = "reference_"


class Reference(NamedTuple):
    evolution: Evolution  # the reference run, on one rank and without PETSc
    gain: float  # the ratio of its distance from the flow to the flow's error


@dataclasses.dataclass
class _Account:
    """The state of the error estimate. Its fields are saved in checkpoints."""

    steps: int = 0
    judged_at: int = 0  # the step of the last estimate
    time: float = 0.0  # the time that the reference run has reached
    error: float | None = None  # the largest error estimated for a kept curve
    error_time: float = 0.0
    unjudged: str = ""  # the reason why there is no estimate


class Estimated:
    """A wrapper that adds an error estimate to the figures of an Evolution."""

    collapsed = False

    def __init__(
        self, flow: Evolution, reference: Callable[[], Reference], kept: Kept, metric: Metric, team: Team
    ) -> None:
        self.nodes, self._flow, self._make_reference = flow.nodes, flow, reference
        self._kept, self._metric, self._team = kept, metric, team
        self._reference: Reference | None = None
        self._account = _Account()

    @property
    def system(self) -> System:
        return self._flow.system

    def advance(self, time: float, stop: float) -> Step | None:
        return self._judged(self._flow.advance(time, stop), stop)

    def advance_by(self, dt: float, reached: float) -> Step | None:
        return self._judged(self._flow.advance_by(dt, reached), self._kept.end)

    def _judged(self, step: Step | None, stop: float) -> Step | None:
        account, kept = self._account, self._kept
        if step is None or account.unjudged:
            return step
        account.steps += 1
        since = account.steps - account.judged_at
        regular = kept.every and since >= _APART and account.steps % kept.every == 0
        if step.time == stop or step.speed < kept.steady or regular:
            points, account.judged_at = self._flow.points(), account.steps
            self._account = self._team.on_root(lambda: self._follow(step, points))
        elif since % _KEEPING_UP == 0:
            self._account = self._team.on_root(lambda: self._follow(step, None))
        return step

    def _follow(self, step: Step, points: Array | None) -> _Account:
        """Advance the reference run to the step's time, and estimate the error of `points` if given."""
        account = self._account
        try:
            evolution, gain = self._reference = self._reference or self._make_reference()
            while account.time < step.time:
                if taken := evolution.advance(account.time, step.time):
                    account.time = taken.time
        except (Breakdown, InputError) as failure:
            cause = failure.cause if isinstance(failure, Breakdown) else failure
            account.unjudged = f"the computation to compare with failed at t = {account.time:.6g}: {cause}"
            return account
        if points is not None:
            sample = points[:: math.ceil(len(points) / _JUDGED_NODES)]
            with np.errstate(all="ignore"):
                farthest = np.nanmax(distances(sample, evolution.points(), self._metric), initial=0.0)
            error = float(farthest) * math.tau / evolution.figures()["length"] / gain
            if error >= (account.error or 0.0):
                account.error, account.error_time = error, step.time
        return account

    def figures(self) -> dict[str, Any]:
        return self._flow.figures() | {"error": None if self._account.unjudged else self._account.error}

    def readings(self) -> Readings:
        return self._flow.readings()

    def held(self) -> dict[str, float]:
        return self._flow.held()

    def warnings(self, time: float) -> list[str]:
        account, found = self._account, self._flow.warnings(time)
        if (account.error or 0.0) > _WARNING:
            found.append(
                f"the error is about {account.error:.1g} of length / 2π at t = {account.error_time:.6g}; "
                "set flow.scheme = 'spline', or find the nodes that it takes with 'petscflow converge'"
            )
        if account.unjudged:
            found.append(f"the error is unknown, because {account.unjudged}")
        return found

    def points(self, nodes: Any = ...) -> Array:
        return self._flow.points(nodes)

    def curvature(self) -> Array:
        return self._flow.curvature()

    def save(self) -> Snapshot:
        snapshot = self._flow.save()
        other = self._reference.evolution.save() if self._reference else Snapshot({}, {})
        values = {"estimate": dataclasses.asdict(self._account), "reference": other.values}
        arrays = {_PREFIX + name: array for name, array in other.arrays.items()}
        return Snapshot(snapshot.values | values, snapshot.arrays | arrays)

    def load(self, snapshot: Snapshot) -> None:
        """Restore the state. If it was saved without an estimate, the reference run starts from t = 0."""
        self._flow.load(snapshot)
        values = snapshot.values
        self._account = _Account(**values.get("estimate", {"steps": values["steps"]}))

        def load_reference() -> None:
            arrays = {k.removeprefix(_PREFIX): v for k, v in snapshot.arrays.items() if k.startswith(_PREFIX)}
            self._reference = self._make_reference()
            snapshot_of_reference = Snapshot({"steps": values["steps"], **values["reference"]}, arrays)
            self._reference.evolution.load(snapshot_of_reference)

        if values.get("reference"):
            self._team.on_root(load_reference)

    def close(self) -> None:
        self._flow.close()
