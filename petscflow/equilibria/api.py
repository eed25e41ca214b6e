"""The public functions `equilibrium` and `branch`. Rank 0 computes, and every rank gets the result."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import CaseSource, Description
from petscflow.case.inheriting import check_same, check_same_model, record_of
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.branches import POINTS, TABLE, Branch, PointList
from petscflow.equilibria.initial_guess import described
from petscflow.equilibria.options import (
    DEFAULT_EIGENVALUES,
    DEFAULT_POINTS,
    BranchOptions,
    branch_options,
    check_eigenvalues,
)
from petscflow.equilibria.output import Records
from petscflow.equilibria.problem import Problem
from petscflow.equilibria.search import Search
from petscflow.equilibria.tracing import Tracer
from petscflow.errors import Breakdown, InputError, already_holds_results, different_case
from petscflow.flows import interrupts
from petscflow.flows.progress import Observer, Show, reporting
from petscflow.flows.provenance import plain_case
from petscflow.flows.run import Settings, claimed
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.records import BREAKDOWN, FINISHED, INTERRUPTED
from petscflow.storage import locks
from petscflow.storage.names import BRANCH, ENSEMBLE
from petscflow.storage.results import Result, with_metric
from petscflow.storage.store import Store, holds_run
from petscflow.surfaces.metric import grid_of

_MARKS = 101  # A branch keeps so many points of its initial curve, to know it again.


class Stopped(Exception):
    """A signal or the wall time has ended the work. It never reaches a user."""


def equilibrium(
    case: CaseSource,
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    eigenvalues: int = DEFAULT_EIGENVALUES,
    overwrite: bool = False,
    options: Options | None = None,
) -> Result:
    """Find the curve at rest that lies near a given one, stable or not, and its stability.

    Args:
        case: a TOML file, the name of a shipped example, a dict of tables or a `Case`, whose [time] and
            [output] are ignored. A `Result` or its folder goes on from its last curve.
        out: a folder for the result. Without it nothing is written.
        comm: the ranks that get the result, as a communicator of mpi4py or PETSc. By default it is all of
            them. The first one computes it.
        eigenvalues: how many of the lowest to find, up to 100. There are more if it takes more to reach a
            positive one.
        overwrite: replace the results that `out` holds.
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.

    Returns:
        A `Result` on every rank. Its status is "steady", with the `index` and the `nullity` in its summary,
        or "breakdown" if none was found.

    Raises:
        InputError: the case, an option or the folder cannot be used.
        OutputError: the results cannot be written.

    Example:
        >>> import petscflow as pf
        >>> chord = {"points": [[0, 0], [0.5, 0]], "ends": "pinned"}
        >>> arch = pf.equilibrium({"curve": chord, "flow": {"length": 1}})
        >>> arch.summary["index"], round(arch.summary["lambda"], 8)
        (0, -0.95867231)
    """
    settings = Settings(False, overwrite, options or {})
    with engine.guarded_team(comm) as team:
        checked = described(case, {})
        found = find_in_folder(checked, None if out is None else Path(out), team, settings, eigenvalues)
        assert found
        return with_metric(found, checked.own_metric)


def find_in_folder(
    case: Description, folder: Path | None, team: Team, settings: Settings, count: int
) -> Result | None:
    with claimed(folder, team, settings) if folder else contextlib.nullcontext():
        return find(case, Store(folder), team, settings, Observer(), count)


def find(
    case: Description, store: Store, team: Team, settings: Settings, observer: Observer, count: int
) -> Result | None:
    """Find an equilibrium and keep it in the store. If it is interrupted, write nothing and return None."""
    check_eigenvalues(count)
    count = int(count)

    def work() -> Result | None:
        with searching(ParametrisedCase(case), count, settings, observer) as search:
            records = Records(search)
            try:
                record = records.of(search.run()[0], with_start=True)
            except Breakdown as failure:
                record = records.of_nothing(not_found(failure))
            except Stopped:
                return None
            return record.kept_in(store)

    return team.on_root(work)


def not_found(failure: Breakdown) -> str:
    advice = failure.advice if failure.final else "start from another curve"
    return f"No equilibrium was found near the initial curve: {failure.cause}; {advice}."


@contextlib.contextmanager
def searching(case: ParametrisedCase, count: int, settings: Settings, observer: Observer) -> Iterator[Search]:
    def tick() -> None:
        observer.tick(None)
        if cause := settings.interrupts.cause(time.monotonic()):
            raise Stopped(cause)

    alone, tables = engine.this_rank_alone(), case.case(case.first).tables
    problem = Problem(case, alone, engine.systems(alone, tables.petsc, settings.options), tick)
    with contextlib.closing(problem):
        yield Search(problem, tables.flow.accuracy or 0.0, count)
    engine.warn_of_unused(problem.unused_options, alone)


def branch(
    case: CaseSource | Branch,
    key: str,
    to: float,
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    special: int | None = None,
    side: int = 1,
    points: int = DEFAULT_POINTS,
    eigenvalues: int = DEFAULT_EIGENVALUES,
    stop_at_special: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | str | None = None,
    options: Options | None = None,
    progress: bool | Callable[[dict[str, Any]], object] = False,
) -> Branch:
    """Follow an equilibrium while one number of its case changes, and locate where its stability does.

    Args:
        case: a TOML file, the name of a shipped example, a dict of tables or a `Case`, or a `Result` or its
            folder. With `special` it is a `Branch` or its folder.
        key: the number's dotted key in [flow], [metric] or [curve]. An entry of a list has its index, as in
            "curve.last.force[1]".
        to: the value to reach from the case's own.
        out: a folder that gets each point as it is found. Without it nothing is written.
        comm: the ranks that get the result, as a communicator of mpi4py or PETSc. By default it is all of
            them. The first one computes it.
        special: the number of the bifurcation in `case.special` at which to leave that branch.
        side: 1 or −1, for the two ways to leave it.
        points: about how many to record, evenly along the branch, up to 2,000. Special points add to them.
        eigenvalues: how many of the lowest to find at each point.
        stop_at_special: end the branch at its first fold, bifurcation or contact.
        resume: go on from what `out` holds, if anything.
        overwrite: replace the results that `out` holds.
        wall_time: stop in good order after this long: seconds, "M:SS", "H:MM:SS" or "D-H:MM:SS".
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.
        progress: `True` shows a bar, or lines in a log. A function is called on rank 0 with each new row.

    Returns:
        The `Branch`, on every rank.

    Raises:
        InputError: the case, the key, an option or the folder cannot be used.
        OutputError: the results cannot be written.

    Example:
        >>> import petscflow as pf
        >>> [buckling] = pf.branch("ring", "flow.pressure", 4, points=4).special
        >>> buckling["kind"], round(buckling["value"], 6)
        ('bifurcation', 3.0)
    """
    settings = Settings(resume, overwrite, options or {}, interrupts.Interrupts(wall_time))
    with engine.guarded_team(comm) as team, reporting(progress, team.rank == 0) as told:
        asked = branch_options(case, {}, key, to, special, side, points, eigenvalues, stop_at_special)
        if resume and out is None:
            raise InputError("resume needs the folder to resume from, as out")
        with contextlib.nullcontext() if out is None else settings.interrupts.catching_signals(team):
            return follow(asked, None if out is None else Path(out), team, settings, *told)


def follow(
    options: BranchOptions,
    folder: Path | None,
    team: Team,
    settings: Settings,
    show: Show,
    listen: Callable[[dict[str, Any]], Any] | None = None,
) -> Branch:
    """Trace a branch. After each point, rank 0 shows the progress and gives `listen` the table's new row."""
    key, to = options.key, options.to

    def work() -> PointList:
        case = ParametrisedCase.towards(options.case, options.varied, to)
        if case.first == to:
            raise InputError(f"{key} is {to:g} already; name another value for the branch to reach")
        case.check_course()
        with (
            contextlib.ExitStack() as stack,
            searching(case, options.eigenvalues, settings, Observer()) as search,
        ):
            points = _opened(stack, options, case, folder, settings)

            def tell() -> None:
                row = points.row(-1)
                share = (row[key] - case.first) / (to - case.first)
                show(lambda: (max(share, 0.0), f"{key} = {row[key]:.6g}  point {len(points):,}"))
                if listen:
                    listen(row)

            if points.head["status"] == INTERRUPTED:
                points.head["status"], points.head["reason"] = _traced(
                    Tracer(options, search, points, tell), key, points
                )
                if len(points):  # Otherwise what the folder held stays.
                    points.save(with_table=True)
            return points

    return Branch(team.on_root(work), options.case)


def _traced(tracer: Tracer, key: str, points: PointList) -> tuple[str, str]:
    """Run a tracer, and return the branch's status and the reason for it."""
    try:
        return FINISHED, tracer.run()
    except Stopped as stop:
        return (
            INTERRUPTED,
            f"The branch was stopped by {interrupts.describe(stop.args[0])}; continue it with --resume.",
        )
    except Breakdown as failure:
        if not len(points):
            return BREAKDOWN, not_found(failure)
        return BREAKDOWN, f"The branch ends at {key} = {points.row(-1)[key]:.7g}: {failure.cause}."


def _opened(
    stack: contextlib.ExitStack,
    options: BranchOptions,
    case: ParametrisedCase,
    folder: Path | None,
    settings: Settings,
) -> PointList:
    """Claim a branch's folder, and return the points that it has so far."""
    asked = {"case": plain_case(options.case), "key": options.key, "to": options.to, "points": options.points}
    asked |= {"eigenvalues": options.eigenvalues, "side": options.side if options.origin else None}
    asked |= {"stop_at_special": options.stop_at_special or None}
    marks = case.path(case.first).at(np.linspace(0, math.tau, _MARKS))
    if folder:
        stack.enter_context(locks.claimed(folder))
        if (folder / BRANCH).exists() and settings.resume:
            points = PointList.stored(folder)
            free = ("case.petsc",) if "curve" in points.head else ("case.petsc", "case.curve.inherits")
            check_same({name: points.head.get(name) for name in asked}, asked, free, folder)
            _check_inputs(points, case, marks)
            return points
        if (folder / BRANCH).exists() and not settings.overwrite:
            raise already_holds_results(folder)
        if not (folder / BRANCH).exists() and (
            holds_run(folder) or any((folder / name).exists() for name in (ENSEMBLE, POINTS, TABLE))
        ):
            raise InputError(f"{folder} holds other results; choose another folder")
    return PointList.new(folder, asked | {"varied": options.varied, "curve": marks.tolist()})


def _check_inputs(points: PointList, case: ParametrisedCase, marks: Array) -> None:
    """Refuse to resume if what a case only names has changed: a file, a function, or a metric object."""
    if "curve" in points.head and not np.allclose(
        points.head["curve"], marks, rtol=1e-12, atol=1e-9 * np.ptp(marks)
    ):
        raise different_case(points.folder, "its initial curve has other points")
    if len(points):
        summary, metric, start = points.result(0).summary, case.metric(case.first), case.first_start
        check_same(
            summary.get("grid"), grid_of(metric) and grid_of(metric).facts(), (), points.folder, "grid"
        )
        record = record_of(case.model(case.first, start.chart), start, case.first_curve.points)
        check_same_model(summary.get("model"), record, metric, points.folder)
