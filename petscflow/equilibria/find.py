"""`equilibrium`: from a case or an earlier result to the critical point near it."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from petscflow.case.case import Description
from petscflow.equilibria.crew import Crew
from petscflow.equilibria.family import Family
from petscflow.equilibria.newton import Newton
from petscflow.equilibria.record import Records
from petscflow.equilibria.resolve import Resolver, Search
from petscflow.equilibria.sources import described
from petscflow.errors import Breakdown, InputError
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings, claimed
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.storage.results import Result, with_metric
from petscflow.storage.store import Store

DEFAULT_COUNT, MAX_COUNT = 10, 100  # of eigenvalues


class Stopped(Exception):
    """A signal or the wall time has ended a search. It never reaches a user."""


def equilibrium(
    case: Any,
    out: str | os.PathLike[str] | None = None,
    comm: Any = None,
    *,
    eigenvalues: int = DEFAULT_COUNT,
    overwrite: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """The critical point of the energy near a case's curve, or near the last curve of a Result or its folder.

    Its status is "steady" if there is one, and "breakdown" if not. It has at least so many of the lowest
    `eigenvalues`. The other arguments are those of `run`.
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
    """None if it was interrupted, and then nothing is written."""
    check_count(count)
    with working(Family(case), team, settings, observer) as newton:

        def work() -> Result | None:
            search = Search(Resolver(newton, case.tables.flow.accuracy or 0.0, count))
            records = Records(search)
            try:
                record = records.found(search.run()[0], with_start=True)
            except Breakdown as failure:
                record = records.nothing(not_found(failure))
            except Stopped:
                return None
            return record.kept_in(store)

        return newton.crew.lead(work)


def not_found(failure: Breakdown) -> str:
    advice = failure.advice if failure.final else "start from another curve"
    return f"No equilibrium was found near the initial curve: {failure.cause}; {advice}."


def check_count(count: Any) -> None:
    if type(count) is not int or not 1 <= count <= MAX_COUNT:
        raise InputError(
            f"the number of eigenvalues must be a whole number from 1 to {MAX_COUNT}, not {count!r}"
        )


@contextlib.contextmanager
def working(family: Family, team: Team, settings: Settings, observer: Observer) -> Iterator[Newton]:
    def tick() -> None:
        observer.tick(None)
        if cause := settings.interrupts.cause(time.monotonic()):
            raise Stopped(cause)

    crew = Crew(
        family, team, engine.systems(team, family.case(family.first).tables.petsc, settings.options), tick
    )
    with contextlib.closing(crew.member), team.guard():
        yield Newton(crew)
    engine.warn_of_unused(crew.member.unused_options, team)
