"""`branch`: from an equilibrium or a bifurcation along its branch, with each point kept as it comes."""

import contextlib
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import check_same
from petscflow.case.inheriting import check_same_model, record_of
from petscflow.equilibria.branches import (
    POINTS,
    TABLE,
    Branch,
    PointList,
)
from petscflow.equilibria.family import Family
from petscflow.equilibria.find import (
    DEFAULT_COUNT,
    working,
)
from petscflow.equilibria.plan import DEFAULT_POINTS, Plan, planned
from petscflow.equilibria.walk import Walk
from petscflow.errors import InputError
from petscflow.flows.interrupts import Interrupts
from petscflow.flows.progress import Observer, Show, reporting
from petscflow.flows.recorder import plain_case
from petscflow.flows.run import Settings
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.records import INTERRUPTED
from petscflow.storage import locks
from petscflow.storage.results import BRANCH, ENSEMBLE
from petscflow.storage.store import holds_run
from petscflow.surfaces.metric import grid_of

_MARKS = 101  # points of the initial curve that a branch keeps, to know it again


def branch(
    case: Any,
    key: str,
    to: float,
    out: str | os.PathLike[str] | None = None,
    comm: Any = None,
    *,
    special: int | None = None,
    side: int = 1,
    points: int = DEFAULT_POINTS,
    eigenvalues: int = DEFAULT_COUNT,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | str | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | Callable[[dict[str, Any]], Any] = False,
) -> Branch:
    """Follow the equilibrium near a case's curve as the dotted `key` goes from the case's value `to` another.

    With `special`, `case` is a Branch or its folder, and the new branch leaves it at that entry of its
    special points, to the `side` 1 or −1. `points` is about how many there are if the curve changes little.
    The other arguments are those of `equilibrium` and `run`. A function as `progress` gets each new row
    of the table.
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
    """Collective.

    After each point, rank 0 shows how far it is, and gives a listener that row of the table.
    """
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

        return Branch(newton.crew.lead(work), plan.case)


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
            raise InputError(f"{folder} already holds results; use --resume, --overwrite or another folder")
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
        raise InputError(f"{points.folder} holds a different case: its initial curve has other points")
    if len(points):
        summary, metric = points.result(0).summary, family.metric(family.first)
        check_same(
            summary.get("grid"), grid_of(metric) and grid_of(metric).facts(), (), points.folder, "grid"
        )
        record = record_of(
            family.model(family.first, family.first_start), family.first_start, family.first_curve.points
        )
        check_same_model(summary.get("model"), record, metric, points.folder)
