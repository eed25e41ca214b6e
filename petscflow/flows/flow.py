"""One flow, for those who own the loop."""

import atexit
import contextlib
import os
import warnings
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import describe
from petscflow.errors import InputError
from petscflow.flows.simulation import Simulation
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.records import HISTORY, RUNNING, Film, Step, film_nodes
from petscflow.showing import Shown
from petscflow.storage.results import Result, with_metric
from petscflow.surfaces.metric import Metric

_PLOTTED_STEPS = 8192


class Flow(Shown):
    """Elastic flow of `curve` in `metric`. With several ranks, all of them make every call.

    `curve` is an array of points, a file, a function of t or a case's [curve] table. `metric` is a name,
    a [metric] table or a `Metric`. `scheme` is a name, or the table of a quadrature rule for scheme Q;
    by default it is "p", or "spline" for what only that can serve. `options` are PETSc's, without the dash.
    The other arguments are the case keys of the same names.
    """

    def __init__(
        self,
        curve: Any,
        metric: Metric | Mapping[str, Any] | str = "euclidean",
        scheme: Mapping[str, Any] | str | None = None,
        *,
        accuracy: float | None = None,
        step: float | None = None,
        end: float | None = None,
        tolerance: float | None = None,
        steady: float | None = None,
        lam: float = 0.0,
        preserve_length: bool = False,
        law: str = "elastic",
        spontaneous_curvature: float = 0.0,
        preserve_area: bool = False,
        pressure: float = 0.0,
        energy: Any = None,
        enclosed_energy: Any = None,
        mobility: Any = None,
        parameters: Mapping[str, float] | None = None,
        drag: float = 0.0,
        axisymmetric: bool = False,
        gaussian_rigidity: float = 0.0,
        preserve_volume: bool = False,
        ends: Any = None,
        directions: Any = None,
        first: Mapping[str, Any] | None = None,
        last: Mapping[str, Any] | None = None,
        estimate_error: bool | None = None,
        options: Mapping[str, Any] | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(curve, Mapping):
            is_file = isinstance(curve, str | os.PathLike)
            curve = {"function" if callable(curve) else "file" if is_file else "points": curve}
        flow = {"scheme": scheme} if isinstance(scheme, str | None) else {"scheme": "q", "quadrature": scheme}
        tables = {
            "metric": metric,
            "curve": {"ends": ends, "directions": directions, "first": first, "last": last, **curve},
            "flow": {
                **flow,
                "accuracy": accuracy,
                "estimate_error": estimate_error,
                "lambda": lam,
                "preserve_length": preserve_length,
                "law": law,
                "spontaneous_curvature": spontaneous_curvature,
                "preserve_area": preserve_area,
                "pressure": pressure,
                "energy": energy,
                "enclosed_energy": enclosed_energy,
                "mobility": mobility,
                "parameters": parameters,
                "drag": drag,
                "axisymmetric": axisymmetric,
                "gaussian_rigidity": gaussian_rigidity,
                "preserve_volume": preserve_volume,
            },
            "time": {"step": step, "end": end, "tolerance": tolerance, "steady": steady},
        }
        self._open(tables, options, comm)

    @classmethod
    def from_case(cls, case: Any, *, options: Mapping[str, Any] | None = None, comm: Any = None) -> "Flow":
        """The flow of anything that `Case` takes. Its steps land on the case's output times."""
        flow = cls.__new__(cls)
        flow._open(case, options, comm)  # noqa: SLF001
        return flow

    def _open(self, source: Any, options: Mapping[str, Any] | None, comm: Any) -> None:
        team = self._team = comm if isinstance(comm, Team) else engine.team(comm)
        self._resources = resources = contextlib.ExitStack()
        if team is not comm:
            resources.callback(team.close)
        self._history: list[Step] = []  # thinned, for pictures
        self._stride = 1
        try:
            self._case = describe(source)
            self._simulation = Simulation(self._case, team, options or {}, watched=True, filmed=True)
        except Exception as error:
            team.failed(error)
            resources.close()
            raise
        self._evolution = self._simulation.evolution
        resources.callback(self._simulation.close)
        if team.size == 1:
            self._dropped = weakref.finalize(self, resources.close)
        else:  # ranks would collect an abandoned flow at different times, so it waits for the exit
            message = (
                "a Flow on several ranks was dropped without close(), and keeps its memory until the exit"
            )
            self._dropped = weakref.finalize(
                self, lambda: warnings.warn(message, ResourceWarning, stacklevel=3)
            )
            self._dropped.atexit = False
            atexit.register(resources.close)

    def step(self, dt: float | None = None) -> Step | None:
        """Take one step, of size `dt` if that is given. None once the flow has ended."""
        if self._simulation.status == RUNNING:
            self._check_open()
        step = self._simulation.step(dt)
        if step and self.steps % self._stride == 0:
            self._history.append(step)
            if len(self._history) == _PLOTTED_STEPS:
                self._history, self._stride = self._history[1::2], 2 * self._stride
        return step

    def __repr__(self) -> str:
        return f"<Flow: {self.status} at t = {self.time:g}, after {self.steps:,} steps>"

    def _as_result(self) -> Result:
        simulation, case = self._simulation, self._case
        summary = simulation.state() | {"case": case.plain(0)}
        frame, film = simulation.frame(), simulation.film().arrays
        frame, film = self._team.on_root(lambda: (frame[0], film))
        nodes = film_nodes(len(frame["curves"]), bool(case.tables.curve.ends))
        curves = np.array([film["film_curves"][0], frame["curves"][nodes]])[-1 - bool(self.steps) :]
        curvature = np.array([np.nan * nodes, frame["curvature"][nodes]])[-len(curves) :]
        rows = np.array(self._history, HISTORY)
        history = {name: rows[name] for name in HISTORY.names or ()}
        moving = Film(film["film_times"], film["film_curves"], film.get("film_surface"))
        times = np.array([0.0, self.time])[-len(curves) :]
        return with_metric(
            Result(summary, history, times, curves, curvature, self.metric.embed(curves), film=moving),
            self.metric,
        )

    def __iter__(self) -> Iterator[Step]:
        return iter(self.step, None)

    @property
    def status(self) -> str:
        """It is "running", then "finished", "steady", "collapsed" or "breakdown"."""
        return self._simulation.status

    @property
    def reason(self) -> str:
        return self._simulation.reason

    @property
    def time(self) -> float:
        return self._simulation.time

    @property
    def steps(self) -> int:
        return self._simulation.steps

    @property
    def metric(self) -> Metric:
        return self._simulation.metric

    @property
    def curve(self) -> Array:
        """The whole curve, on every rank."""
        points = self._evolution.points()
        return self._team.on_root(lambda: points)

    @property
    def energy(self) -> float:
        return self._evolution.figures()["energy"]

    @property
    def length(self) -> float:
        return self._evolution.figures()["length"]

    @property
    def ratio(self) -> float:
        return self._evolution.figures()["ratio"]

    @property
    def linear_solves(self) -> int:
        return self._evolution.figures()["linear_solves"]

    @property
    def error(self) -> float | None:
        """The largest estimated error of a curve so far; None if there is no estimate."""
        return self._evolution.figures()["error"]

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result."""
        return self._simulation.warnings()

    @property
    def notes(self) -> list[str]:
        """What was read for the initial curve, and what was skipped, joined or dropped."""
        return list(self._simulation.notes)

    dm = property(lambda self: self._petsc("dm"), doc="The DMDA, with a named field for each unknown.")
    state = property(lambda self: self._petsc("state"), doc="The global Vec of the unknowns, for reading.")
    matrix = property(lambda self: self._petsc("matrix"), doc="The Mat of the last solve.")
    ksp = property(lambda self: self._petsc("ksp"), doc="The KSP.")

    def _petsc(self, name: str) -> Any:
        self._check_open()
        if not hasattr(self._evolution.system, name):
            raise InputError(f"Flow.{name} needs PETSc; {engine.INSTALL_PETSC}")
        return getattr(self._evolution.system, name)

    def _check_open(self) -> None:
        if not self._dropped.alive:
            raise InputError("this flow is closed")

    def close(self) -> None:
        """Destroy the PETSc objects. The curve and the numbers can still be read."""
        self._dropped.detach()
        atexit.unregister(self._resources.close)
        self._resources.close()

    def __enter__(self) -> "Flow":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, Exception | KeyboardInterrupt):
            self._team.failed(error)
        self.close()


def as_result(flow: Flow) -> Result:
    """For pictures: its first and its present curve as its film would have them. It is collective."""
    return flow._as_result()  # noqa: SLF001


def is_shared(flow: Flow) -> bool:
    return flow._team.size > 1  # noqa: SLF001
