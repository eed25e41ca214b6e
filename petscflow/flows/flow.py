"""The public `Flow`, for programs that write their own time loop."""

import atexit
import contextlib
import os
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from petscflow.arrays import Array
from petscflow.case.case import CaseSource, describe
from petscflow.errors import InputError
from petscflow.flows.simulation import Simulation
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.records import HISTORY, RUNNING, Film, Step, film_nodes
from petscflow.showing import Shown
from petscflow.storage.results import Result, with_metric
from petscflow.surfaces.metric import Metric

if TYPE_CHECKING:
    from sympy import Expr

    from petscflow.linalg.petsc_types import DMDA, KSP, Mat, Vec

Formula: TypeAlias = "str | float | Expr"
_PLOTTED_STEPS = 8192


class Flow(Shown):
    """One flow, for a program that takes its steps itself. Iterating gives each `Step`.

    With several ranks, all of them make every call. If one alone raises an exception, inside the `with` block
    or uncaught anywhere, it waits ten seconds for the others and then ends the job, so that none hangs.

    Args:
        curve: an array of points, a file, a function of t or a [curve] table.
        metric: a name, a [metric] table or a `Metric`.
        scheme: a value of `flow.scheme`, or the table of `flow.quadrature`.
        lam: `flow.lambda`. Each other keyword is the key of that name in [flow], [time] or [curve].
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.
        comm: the ranks that share the work, as a communicator of mpi4py or PETSc. By default it is all of
            them.

    Raises:
        InputError: the curve, the metric or a value cannot be used.

    Example:
        >>> import petscflow as pf
        >>> with pf.Flow({"shape": "ellipse", "center": [0, 3]}, "hyperbolic-plane") as flow:
        ...     slow = next(step for step in flow if step.speed < 0.1)
        >>> round(slow.energy, 1)
        6.3
    """

    def __init__(
        self,
        curve: ArrayLike | os.PathLike[str] | Callable[[Array], ArrayLike] | Mapping[str, object],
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
        energy: "Formula | None" = None,
        enclosed_energy: "Formula | None" = None,
        mobility: "Formula | None" = None,
        parameters: Mapping[str, float] | None = None,
        drag: float = 0.0,
        axisymmetric: bool = False,
        gaussian_rigidity: float = 0.0,
        preserve_volume: bool = False,
        ends: str | Sequence[str] | None = None,
        directions: ArrayLike | None = None,
        first: Mapping[str, Any] | None = None,
        last: Mapping[str, Any] | None = None,
        estimate_error: bool | None = None,
        options: Options | None = None,
        comm: Communicator | None = None,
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
    def from_case(
        cls, case: CaseSource, *, options: Options | None = None, comm: Communicator | None = None
    ) -> "Flow":
        """The flow of anything that `Case` takes. Its steps land on the case's output times."""
        flow = cls.__new__(cls)
        flow._open(case, options, comm)  # noqa: SLF001
        return flow

    def _open(self, source: Any, options: Mapping[str, Any] | None, comm: Any) -> None:
        team = self._team = comm if isinstance(comm, Team) else engine.team(comm)
        self._resources = resources = contextlib.ExitStack()
        if team is not comm:
            resources.callback(team.close)
        self._history: list[Step] = []  # a thinned history, for pictures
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
            self._dropped = weakref.finalize(self, _warn_of_dropping)
            self._dropped.atexit = False
            atexit.register(resources.close)

    def step(self, dt: float | None = None) -> Step | None:
        """Take one step, or give `None` once the flow has ended.

        With `dt`, a polygon takes one of the paper's steps of that size, and a spline as many as it needs.
        """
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
        result = Result(summary, history, times, curves, curvature, self.metric.embed(curves), film=moving)
        return with_metric(result, self.metric)

    def __iter__(self) -> Iterator[Step]:
        return iter(self.step, None)

    @property
    def status(self) -> str:
        """It is "running", then "finished", "steady", "collapsed" or "breakdown"."""
        return self._simulation.status

    @property
    def reason(self) -> str:
        """A sentence on the status."""
        return self._simulation.reason

    @property
    def time(self) -> float:
        """The time of the present curve."""
        return self._simulation.time

    @property
    def steps(self) -> int:
        """The number of steps so far."""
        return self._simulation.steps

    @property
    def metric(self) -> Metric:
        """The `Metric` that it flows in."""
        return self._simulation.metric

    @property
    def curve(self) -> Array:
        """The whole curve in the chart, on every rank."""
        points = self._evolution.points()
        return self._team.on_root(lambda: points)

    @property
    def energy(self) -> float:
        """As in the last `Step`."""
        return self._evolution.figures()["energy"]

    @property
    def length(self) -> float:
        """As in the last `Step`."""
        return self._evolution.figures()["length"]

    @property
    def ratio(self) -> float:
        """As in the last `Step`."""
        return self._evolution.figures()["ratio"]

    @property
    def linear_solves(self) -> int:
        """The number of solves so far, those of rejected steps included."""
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

    @property
    def dm(self) -> "DMDA":
        """The mesh. It has a named field for each unknown, and is periodic for a closed curve.

        A spline replaces this and the next three when its size changes, so ask again after each step.
        The mesh lives on the ranks that have nodes, and the next three live on all ranks. A rank that waits
        has no rows of `state`, and gets a serial copy of the whole mesh, whose ranges it does not own.
        """
        return self._petsc("dm")

    @property
    def state(self) -> "Vec":
        """The global vector of the unknowns, for reading."""
        return self._petsc("state")

    @property
    def matrix(self) -> "Mat":
        """The matrix of the last solve."""
        return self._petsc("matrix")

    @property
    def ksp(self) -> "KSP":
        """The linear solver."""
        return self._petsc("ksp")

    def _petsc(self, name: str) -> Any:
        self._check_open()
        if not hasattr(self._evolution.system, name):
            raise InputError(f"Flow.{name} needs PETSc; {engine.INSTALL_PETSC}")
        return getattr(self._evolution.system, name)

    def _check_open(self) -> None:
        if not self._dropped.alive:
            raise InputError("this flow is closed")

    def close(self) -> None:
        """Destroy PETSc's objects, as the end of a `with` block does. The curve and the figures remain.

        On several ranks, a flow that is dropped without this warns, and keeps its memory until the exit.
        """
        self._dropped.detach()
        atexit.unregister(self._resources.close)
        self._resources.close()

    def __enter__(self) -> "Flow":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, Exception | KeyboardInterrupt):
            self._team.failed(error)
        self.close()


def _warn_of_dropping() -> None:
    message = "a Flow on several ranks was dropped without close(), and keeps its memory until the exit"
    warnings.warn(message, ResourceWarning, stacklevel=3)


def as_result(flow: Flow) -> Result:
    """Return a Result for pictures, with the first and present curves at the film's nodes. Collective."""
    return flow._as_result()  # noqa: SLF001


def is_shared(flow: Flow) -> bool:
    return flow._team.size > 1  # noqa: SLF001
