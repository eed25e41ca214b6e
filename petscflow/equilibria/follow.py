"""`branch`: from an equilibrium or a bifurcation along its branch, with each point kept as it comes."""

import contextlib
import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.case.case import Description, check_same, data_of, with_changes
from petscflow.equilibria.branches import (
    COLUMNS,
    POINTS,
    TABLE,
    Branch,
    Ledger,
    holds_branch,
    load_branch,
    parts_of,
)
from petscflow.equilibria.continuation import Position, Tracer
from petscflow.equilibria.family import Family
from petscflow.equilibria.find import (
    DEFAULT_COUNT,
    Stopped,
    at_rest,
    check_count,
    described,
    not_found,
    working,
)
from petscflow.equilibria.newton import Heading, Newton
from petscflow.equilibria.record import Clerk, restored, saved
from petscflow.equilibria.resolve import Equilibrium, Resolver, nearby_equilibrium
from petscflow.errors import Breakdown, InputError
from petscflow.flows import interrupts
from petscflow.flows.interrupts import Interrupts
from petscflow.flows.progress import Observer, Show, reporting
from petscflow.flows.recorder import plain_case
from petscflow.flows.run import Settings
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.records import BREAKDOWN, FINISHED, INTERRUPTED, Snapshot
from petscflow.splines.spline import Spline
from petscflow.storage import locks
from petscflow.storage.results import BRANCH, ENSEMBLE
from petscflow.storage.store import holds_run

DEFAULT_POINTS, MAX_POINTS = 40, 2000
_LONGEST = 10  # times the points that were asked for


@dataclass(frozen=True)
class Plan:
    """What is asked of a branch."""

    case: Description
    key: str
    to: float
    points: int
    eigenvalues: int
    origin: Snapshot | None  # of the bifurcation that it leaves
    side: int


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


def planned(
    source: Any,
    changes: Mapping[str, Any],
    key: Any,
    to: Any,
    special: Any,
    side: Any,
    points: Any,
    count: Any,
) -> Plan:
    check_count(count)
    if not isinstance(to, numbers.Real) or not math.isfinite(to) or not isinstance(key, str):
        raise InputError(
            "a branch needs a key, such as 'flow.lambda', and the finite number that it is to reach"
        )
    if type(points) is not int or not 2 <= points <= MAX_POINTS or side not in (1, -1):
        raise InputError(f"points must be a whole number from 2 to {MAX_POINTS:,}, and side 1 or -1")
    if isinstance(source, str | os.PathLike) and holds_branch(source):
        source = load_branch(source)
    if isinstance(source, Branch) != (special is not None):
        raise InputError(
            "to leave a branch at a bifurcation, give both that branch and the number of the special point"
        )
    if not isinstance(source, Branch):
        return Plan(described(source, changes), key, float(to), points, count, None, side)
    (ledger, case), kinds = parts_of(source), [entry["kind"] for entry in source.special]
    origin = ledger.snapshot(source.special[special]["point"]) if special in range(len(kinds)) else None
    if not origin or "mode" not in origin.arrays:
        raise InputError(
            f"no branch leaves special point {special!r}; from 0, those of this one are: "
            f"{', '.join(kinds) or 'none'}"
        )
    case = Family(case or at_rest(data_of(ledger.head["case"])), source.key).case(
        source.special[special]["value"]
    )
    return Plan(at_rest(with_changes(case.data, changes)), key, float(to), points, count, origin, side)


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

        def tell(ledger: Ledger) -> None:
            row = dict(zip((plan.key, *COLUMNS), ledger.head["rows"][-1], strict=True))
            share = (row[plan.key] - family.first) / (plan.to - family.first)
            show(lambda: (max(share, 0.0), f"{plan.key} = {row[plan.key]:.6g}  point {len(ledger):,}"))
            if listen:
                listen(row)

        def work() -> Ledger:
            ledger = _opened(stack, plan, folder, settings)
            if ledger.head["status"] == INTERRUPTED:
                ledger.head.update(
                    zip(("status", "reason"), _Walk(plan, newton, ledger, tell).run(), strict=True)
                )
                if len(ledger):  # or else what the folder held stays
                    ledger.save(with_table=True)
            return ledger

        return Branch(newton.crew.lead(work), plan.case)


def _opened(stack: contextlib.ExitStack, plan: Plan, folder: Path | None, settings: Settings) -> Ledger:
    asked = {"case": plain_case(plan.case), "key": plan.key, "to": plan.to, "points": plan.points}
    asked |= {"eigenvalues": plan.eigenvalues, "side": plan.side if plan.origin else None}
    if folder:
        stack.enter_context(locks.claimed(folder))
        if (folder / BRANCH).exists() and settings.resume:
            ledger = Ledger.stored(folder)
            check_same({name: ledger.head.get(name) for name in asked}, asked, ("case.petsc",), folder)
            return ledger
        if (folder / BRANCH).exists() and not settings.overwrite:
            raise InputError(f"{folder} already holds results; use --resume, --overwrite or another folder")
        if not (folder / BRANCH).exists() and (
            holds_run(folder) or any((folder / name).exists() for name in (ENSEMBLE, POINTS, TABLE))
        ):
            raise InputError(f"{folder} holds other results; choose another folder")
    return Ledger.new(folder, asked)


class _Walk:
    def __init__(self, plan: Plan, newton: Newton, ledger: Ledger, show: Callable[[Ledger], None]) -> None:
        self._plan, self._newton, self._ledger, self._show = plan, newton, ledger, show
        self._start, self._clerk = newton.family.first, Clerk(newton)
        self._resolver = Resolver(newton, plan.case.tables.flow.accuracy or 0.0, plan.eigenvalues)
        self._tracer = Tracer(newton, self._resolver, plan.to, 1 / (plan.points - 1))

    def run(self) -> tuple[str, str]:
        """Gives the status and the reason."""
        plan, here = self._plan, None
        try:
            here = self._resumed() if len(self._ledger) else self._first()
            while not (reason := self._ending(here)):
                special, found, there = self._tracer.advance(here)
                for kind, point, multiplicity, mode in special:
                    record = self._clerk.found(point, with_start=False)
                    record.snapshot.arrays.update({} if mode is None else {"mode": mode})
                    self._ledger.add(record, point.state.value, {"kind": kind, "multiplicity": multiplicity})
                    self._show(self._ledger)
                self._keep(found, here := there)
        except Stopped as stop:
            return (
                INTERRUPTED,
                f"The branch was stopped by {interrupts.describe(stop.args[0])}; continue it with --resume.",
            )
        except Breakdown as failure:
            if here is None:
                return BREAKDOWN, not_found(failure)
            return BREAKDOWN, f"The branch ends at {plan.key} = {here.state.value:.7g}: {failure.cause}."
        return FINISHED, reason

    def _ending(self, here: Position) -> str:
        plan, value = self._plan, here.state.value
        if value == plan.to:
            return f"The branch reached {plan.key} = {plan.to:g}."
        if (self._start - value) / (plan.to - self._start) >= 1:
            return (
                f"The branch turned away from {plan.key} = {plan.to:g}, and was followed as far the other "
                f"way, to {value:.7g}."
            )
        first, last = (self._ledger.head["rows"][point][1 + COLUMNS.index("length")] for point in (0, -1))
        if plan.key != "flow.length" and not 1e-2 < last / first < 1e2:
            return (
                f"The branch was followed until the length had changed a hundredfold, at {plan.key} = "
                f"{value:.7g}."
            )
        if len(self._ledger) >= _LONGEST * plan.points:
            return (
                f"The branch was followed for {len(self._ledger):,} points, and did not reach {plan.key} "
                f"= {plan.to:g}."
            )
        return ""

    def _first(self) -> Position:
        plan, newton, resolver = self._plan, self._newton, self._resolver
        if plan.origin:
            state = restored(plan.origin, "", newton.family)._replace(value=self._start)
            mode = Spline(state.spline.space, plan.side * plan.origin.arrays["mode"], np.zeros(2))
            heading = Heading(mode, 0.0, abs(plan.to - self._start))
            found, coarse = resolver.resolved(*resolver.coarse(state, None))
            here = Position(
                coarse.state,
                heading.on(coarse.state.spline.space),
                0.5 / plan.points,
                0,
                0,
                True,
                leaving=True,
            )
        else:
            found, coarse = nearby_equilibrium(newton, resolver)
            here = self._tracer.setting_out(found, coarse)
        self._ledger.clear()
        self._ledger.save()  # so that the folder is a branch's before it has a point
        self._keep(found, here)
        return here

    def _keep(self, found: Equilibrium, here: Position) -> None:
        record, position = self._clerk.found(found, with_start=False), saved(here.state, "position_")
        counts = {
            name: getattr(here, name) for name in ("step", "index", "isometries", "is_simple", "leaving")
        }
        search = {"offset": self._newton.offset, "fewest": self._resolver.fewest, "slope": here.heading.slope}
        record.snapshot.values.update(position.values, position=counts, search=search)
        record.snapshot.arrays.update(position.arrays, heading=here.heading.displacement.controls)
        self._ledger.add(record, found.state.value)
        self._ledger.save()
        self._show(self._ledger)

    def _resumed(self) -> Position:
        snapshot = self._ledger.snapshot(len(self._ledger) - 1)
        state, search = restored(snapshot, "position_", self._newton.family), snapshot.values["search"]
        self._newton.offset, self._resolver.fewest = search["offset"], search["fewest"]
        displacement = replace(state.spline, controls=snapshot.arrays["heading"], shift=np.zeros(2))
        return Position(
            state,
            Heading(displacement, search["slope"], abs(self._plan.to - self._start)),
            **snapshot.values["position"],
        )
