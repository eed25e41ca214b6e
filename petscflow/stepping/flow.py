"""One flow, for those who own the loop."""

import atexit
import bisect
import dataclasses
import math
import os
import warnings
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, InputError, UnusedOptionWarning
from petscflow.geometry.metric import Metric
from petscflow.io.case import Case
from petscflow.io.records import BREAKDOWN, FINISHED, RUNNING, STEADY, Snapshot, Step, frame_type
from petscflow.linalg import engine
from petscflow.linalg.team import Team
from petscflow.stepping import setup
from petscflow.stepping.adaptive import DEFAULT_TOLERANCE, AdaptiveStepper
from petscflow.stepping.fixed import FixedStepper
from petscflow.stepping.health import Watch
from petscflow.stepping.problem import OWN

_NO_END = 1e100


class Flow:
    """Elastic flow of `curve` in `metric`. With several ranks, all of them make every call.

    `curve` is an array of points, a file or a case's [curve] table. `metric` is a name, a [metric] table
    or a `Metric`. `scheme` is a name, or the table of a quadrature rule for scheme Q. `options` are
    PETSc's, without the dash. The other arguments are the case keys of the same names.
    """

    status: str  # "running", then "finished", "steady" or "breakdown"
    reason: str
    time: float
    steps: int

    def __init__(
        self,
        curve: Any,
        metric: Metric | Mapping[str, Any] | str = "euclidean",
        scheme: Mapping[str, Any] | str = "p",
        *,
        step: float | None = None,
        end: float | None = None,
        tolerance: float | None = None,
        steady: float | None = None,
        lam: float = 0.0,
        preserve_length: bool = False,
        options: Mapping[str, Any] | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(curve, Mapping):
            curve = {"file" if isinstance(curve, str | os.PathLike) else "points": curve}
        flow = {"scheme": scheme} if isinstance(scheme, str) else {"scheme": "q", "quadrature": scheme}
        tables = {
            "metric": {"name": metric} if isinstance(metric, str) else metric,
            "curve": curve,
            "flow": {**flow, "lambda": lam, "preserve_length": preserve_length},
            "time": {"step": step, "end": end, "tolerance": tolerance, "steady": steady},
        }
        self._open(tables, options, comm)

    @classmethod
    def from_case(cls, case: Any, *, options: Mapping[str, Any] | None = None, comm: Any = None) -> "Flow":
        """The flow of anything that `Case` takes. Its steps land on the case's output times."""
        flow = cls.__new__(cls)
        flow._open(case, options, comm)
        return flow

    def _open(self, source: Any, options: Mapping[str, Any] | None, comm: Any) -> None:
        team = self._team = comm if isinstance(comm, Team) else engine.team(comm)
        self._owns_team = team is not comm
        try:
            case = Case(source)
            self.metric = case._metric()
            self._problem, self._mesh, self._given = setup.build(case, self.metric, team, options or {})
        except Exception as error:
            team.failed(error)
            self._release_team()
            raise
        self._free = weakref.finalize(self, self._problem.close)
        if (
            team.size > 1
        ):  # ranks would collect an abandoned flow at different times, so it waits for the exit
            atexit.register(self.close)

        time = case._tables.time
        self._end, self._steady = time.end or _NO_END, time.steady or 0.0
        self._stops = sorted({t for t in case._tables.output.times if t < self._end} | {self._end})
        self._watch = Watch(self._problem.measures.contrast)
        parts = self._problem, self._mesh, self._watch
        self._stepper = (
            FixedStepper(*parts, time.step)
            if time.step
            else AdaptiveStepper(*parts, time.tolerance or DEFAULT_TOLERANCE)
        )
        self._solved = False
        self.status, self.reason, self.time, self.steps = RUNNING, "The flow has not ended.", 0.0, 0

    def step(self, dt: float | None = None) -> Step | None:
        """Take one step: the paper's of size `dt` if that is given. None once the flow has ended."""
        if self.status != RUNNING:
            return None
        if not self._free.alive:
            raise InputError("this flow is closed")
        if dt is not None and not 0 < dt < math.inf:
            raise InputError(f"a step must be positive and finite, not {dt}")
        problem = self._problem
        try:
            if dt is None:
                taken = self._stepper.advance(self.time, self._stops[bisect.bisect(self._stops, self.time)])
            elif self.time + dt * (1 + 1e-6) < self._end:
                taken = self._stepper.advance_by(float(dt), self.time + dt)
            else:
                taken = self._stepper.advance_by(self._end - self.time, self._end)
        except Breakdown as failure:
            problem.discard_trial()
            self.status = BREAKDOWN
            self.reason = f"The flow broke down at t = {self.time:.6g}: {failure.cause}; {failure.advice}."
            self._report_options()
            return None
        except Exception as error:
            self._team.failed(error)
            raise
        if not self._solved:
            self._report_options()

        (self.time, size, speed, remeshed, mesh_rise), now = taken, problem.measures
        self.steps += 1
        self._watch.note_resolution(now, self.time)
        if speed < self._steady:
            self.status = STEADY
            self.reason = f"The normal velocity fell below {self._steady:g} at t = {self.time:.6g}."
        elif self.time >= self._end:
            self.status, self.reason = FINISHED, f"The flow reached its end time, t = {self._end:g}."
        return Step(
            self.time,
            size,
            problem.energy(now),
            now.bending,
            now.length,
            now.ratio,
            speed,
            problem.lam,
            remeshed,
            mesh_rise,
        )

    def _report_options(self) -> None:
        unused = self._problem.system.unused_options
        if unused and not self._solved and self._team.rank == 0:
            warnings.warn(
                f"nothing used the PETSc option {', '.join(unused)}", UnusedOptionWarning, stacklevel=3
            )
        self._solved = True

    def __iter__(self) -> Iterator[Step]:
        return iter(self.step, None)

    @property
    def curve(self) -> Array:
        """The whole curve, on every rank."""
        points = self._points()
        return self._team.on_root(lambda: points)

    def _points(self) -> Array:
        # The sphere's turned chart would add rounding errors to the curve as it was given.
        return self._mesh.points() if self.steps else np.array(self._given)

    @property
    def energy(self) -> float:
        return self._problem.energy(self._problem.measures)

    @property
    def length(self) -> float:
        return self._problem.measures.length

    @property
    def ratio(self) -> float:
        return self._problem.measures.ratio

    @property
    def linear_solves(self) -> int:
        return self._problem.solves

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result."""
        return self._watch.warnings(self._problem.measures, self.time)

    dm = property(
        lambda self: self._petsc("dm"), doc="The periodic DMDA, with a named field for each unknown."
    )
    state = property(lambda self: self._petsc("state"), doc="The global Vec of the unknowns, for reading.")
    matrix = property(lambda self: self._petsc("matrix"), doc="The Mat of the last solve.")
    ksp = property(lambda self: self._petsc("ksp"), doc="The KSP.")

    def _petsc(self, name: str) -> Any:
        if not self._free.alive:
            raise InputError("this flow is closed")
        if not hasattr(self._problem.system, name):
            raise InputError(f"Flow.{name} needs PETSc; {engine.INSTALL_PETSC}")
        return getattr(self._problem.system, name)

    def close(self) -> None:
        """Destroy the PETSc objects. The curve and the numbers can still be read."""
        self._free()
        atexit.unregister(self.close)
        self._release_team()

    def _release_team(self) -> None:
        if self._owns_team:
            self._team.close()

    def __enter__(self) -> "Flow":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, Exception | KeyboardInterrupt):
            self._team.failed(error)
        self.close()

    def _frame(self) -> Array:
        """The curve as results keep it, on rank 0."""
        points = self._points()
        curvature = self._team.gather(self._problem.curvatures()[:, 3])
        if self._team.rank:
            return points
        surface = self.metric.embed(points)
        frame = np.empty(1, frame_type(len(points), 0 if surface is None else surface.shape[1]))
        frame[0] = (self.time, points, curvature, surface)[: 3 if surface is None else 4]
        return frame

    def _snapshot(self) -> Snapshot:
        values = {
            "time": self.time,
            "steps": self.steps,
            "problem": self._problem.save(),
            "mesh": self._mesh.save(),
            "stepper": self._stepper.save(),
            "watch": dataclasses.asdict(self._watch),
        }
        past = {f"past_{age}": self._team.gather(level[OWN]) for age, level in enumerate(self._stepper.past)}
        return Snapshot(values, {"state": self._problem.gather(), **past})

    def _restore(self, snapshot: Snapshot) -> None:
        problem, values = self._problem, snapshot.values
        problem.restore(snapshot.arrays.get("state"))
        for age, level in enumerate(self._stepper.past):
            level[:] = problem.with_ghosts(problem.scatter(snapshot.arrays.get(f"past_{age}")))
        problem.load(values["problem"])
        self._mesh.load(values["mesh"])
        self._stepper.load(values["stepper"])
        vars(self._watch).update(values["watch"])
        self.time, self.steps = values["time"], values["steps"]
