"""`branch`: from an equilibrium or a bifurcation along its branch, with each point kept as it comes."""

import contextlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import CaseSource
from petscflow.case.inheriting import check_same, check_same_model, record_of
from petscflow.equilibria.branches import POINTS, TABLE, Branch, PointList
from petscflow.equilibria.family import Family
from petscflow.equilibria.find import DEFAULT_COUNT, working
from petscflow.equilibria.plan import DEFAULT_POINTS, Plan, planned
from petscflow.equilibria.walk import Walk
from petscflow.errors import InputError, already_holds_results, different_case
from petscflow.flows.interrupts import Interrupts
from petscflow.flows.progress import Observer, Show, reporting
from petscflow.flows.provenance import plain_case
from petscflow.flows.run import Settings
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.records import INTERRUPTED
from petscflow.storage import locks
from petscflow.storage.names import BRANCH, ENSEMBLE
from petscflow.storage.results import Result
from petscflow.storage.store import holds_run
from petscflow.surfaces.metric import grid_of

_MARKS = 101  # points of the initial curve that a branch keeps, to know it again


def branch(
    case: CaseSource | Result | Branch,
    key: str,
    to: float,
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    special: int | None = None,
    side: int = 1,
    points: int = DEFAULT_POINTS,
    eigenvalues: int = DEFAULT_COUNT,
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
        comm: the ranks that share the work, as a communicator of mpi4py or PETSc. By default it is all of
            them.
        special: the number of the bifurcation in `case.special` at which to leave that branch.
        side: 1 or −1, for the two ways to leave it.
        points: about how many there are if the curve itself changes little, up to 2,000.
        eigenvalues: how many of the lowest to find at each point.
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
    settings = Settings(resume, overwrite, options or {}, Interrupts(wall_time))
    with engine.guarded_team(comm) as team, reporting(progress, team.rank == 0) as told:
        plan = planned(case, {}, key, to, special, side, points, eigenvalues)
        if resume and out is None:
            raise InputError("resume needs the folder to resume from, as out")
        with contextlib.nullcontext() if out is None else settings.interrupts.catching_signals():
            return follow(plan, None if out is None else Path(out), team, settings, *told)


def follow(
    plan: Plan,
    folder: Path | None,
    team: Team,
    settings: Settings,
    show: Show,
    listen: Callable[[dict[str, Any]], Any] | None = None,
) -> Branch:
    """Collective. After each point, rank 0 shows how far it is, and gives `listen` that row of the table."""
    family = Family(plan.case, plan.key, plan.to)
    if family.first == plan.to:
        raise InputError(f"{plan.key} is {plan.to:g} already; name another value for the branch to reach")
    family.metric(plan.to), family.case(plan.to)  # which may refuse that value
    with contextlib.ExitStack() as stack, working(family, team, settings, Observer()) as newton:

        def work() -> PointList:
            family.check_course()
            points = _opened(stack, plan, family, folder, settings)

            def tell() -> None:
                row = points.row(-1)
                share = (row[plan.key] - family.first) / (plan.to - family.first)
                show(lambda: (max(share, 0.0), f"{plan.key} = {row[plan.key]:.6g}  point {len(points):,}"))
                if listen:
                    listen(row)

            if points.head["status"] == INTERRUPTED:
                points.head["status"], points.head["reason"] = Walk(plan, newton, points, tell).run()
                if len(points):  # or else what the folder held stays
                    points.save(with_table=True)
            return points

        return Branch(newton.crew.leading(work), plan.case)


def _opened(
    stack: contextlib.ExitStack, plan: Plan, family: Family, folder: Path | None, settings: Settings
) -> PointList:
    asked = {"case": plain_case(plan.case), "key": plan.key, "to": plan.to, "points": plan.points}
    asked |= {"eigenvalues": plan.eigenvalues, "side": plan.side if plan.origin else None}
    marks = family.path(family.first).at(np.linspace(0, math.tau, _MARKS))
    if folder:
        stack.enter_context(locks.claimed(folder))
        if (folder / BRANCH).exists() and settings.resume:
            points = PointList.stored(folder)
            free = ("case.petsc",) if "curve" in points.head else ("case.petsc", "case.curve.inherits")
            check_same({name: points.head.get(name) for name in asked}, asked, free, folder)
            _check_inputs(points, family, marks)
            return points
        if (folder / BRANCH).exists() and not settings.overwrite:
            raise already_holds_results(folder)
        if not (folder / BRANCH).exists() and (
            holds_run(folder) or any((folder / name).exists() for name in (ENSEMBLE, POINTS, TABLE))
        ):
            raise InputError(f"{folder} holds other results; choose another folder")
    return PointList.new(folder, asked | {"curve": marks.tolist()})


def _check_inputs(points: PointList, family: Family, marks: Array) -> None:
    """What a case only names may have changed: a file, a function, or a metric that is an object."""
    if "curve" in points.head and not np.allclose(
        points.head["curve"], marks, rtol=1e-12, atol=1e-9 * np.ptp(marks)
    ):
        raise different_case(points.folder, "its initial curve has other points")
    if len(points):
        summary, metric = points.result(0).summary, family.metric(family.first)
        check_same(
            summary.get("grid"), grid_of(metric) and grid_of(metric).facts(), (), points.folder, "grid"
        )
        record = record_of(
            family.model(family.first, family.first_start), family.first_start, family.first_curve.points
        )
        check_same_model(summary.get("model"), record, metric, points.folder)
