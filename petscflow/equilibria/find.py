"""`equilibrium`: from a case or an earlier result to the critical point near it."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from petscflow.case.case import CaseSource, Description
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
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.storage.results import Result, with_metric
from petscflow.storage.store import Store

DEFAULT_COUNT, MAX_COUNT = 10, 100  # of eigenvalues


class Stopped(Exception):
    """A signal or the wall time has ended a search. It never reaches a user."""


def equilibrium(
    case: CaseSource | Result,
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    eigenvalues: int = DEFAULT_COUNT,
    overwrite: bool = False,
    options: Options | None = None,
) -> Result:
    """Find the curve at rest that lies near a given one, stable or not, and its stability.

    Args:
        case: a TOML file, the name of a shipped example, a dict of tables or a `Case`, whose [time] and
            [output] are ignored. A `Result` or its folder goes on from its last curve.
        out: a folder for the result. Without it nothing is written.
        comm: the ranks that share the work, as a communicator of mpi4py or PETSc. By default it is all of
            them.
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

        return newton.crew.leading(work)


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
