"""`equilibrium`: from a case or an earlier result to the critical point near it."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.case import rules
from petscflow.case.case import Description, data_of, with_changes
from petscflow.case.given_points import end_directions
from petscflow.equilibria.crew import Crew
from petscflow.equilibria.family import Family
from petscflow.equilibria.newton import Newton
from petscflow.equilibria.record import Clerk
from petscflow.equilibria.resolve import Resolver, nearby_equilibrium
from petscflow.errors import Breakdown, InputError
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings, claimed
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.storage.results import MEMBERS, Result, kept_curves, load, with_metric
from petscflow.storage.store import Store, holds_run
from petscflow.surfaces.distance import winding_shift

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
            clerk, resolver = Clerk(newton), Resolver(newton, case.tables.flow.accuracy or 0.0, count)
            try:
                record = clerk.found(nearby_equilibrium(newton, resolver)[0], with_start=True)
            except Breakdown as failure:
                record = clerk.nothing(not_found(failure))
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


def described(source: Any, changes: Mapping[str, Any]) -> Description:
    """A case for the spline, without what only a flow needs. Given points stand for a smooth curve."""
    is_path = isinstance(source, str | os.PathLike)
    if is_path and (
        holds_run(Path(source))
        or os.fspath(source).endswith(".h5")
        or Path(source).parent.parent.name == MEMBERS
    ):
        source = load(source)
    return at_rest(
        with_changes(_going_on_from(source) if isinstance(source, Result) else data_of(source), changes)
    )


def at_rest(data: dict[str, Any]) -> Description:
    flow, curve = (table if isinstance(table := data.get(name), dict) else {} for name in ("flow", "curve"))
    if flow.get("scheme", "spline") != "spline":
        raise InputError(f"the scheme {flow['scheme']} cannot serve an equilibrium; leave out flow.scheme")
    if "sweep" in data:
        raise InputError("this case has a [sweep] table; run it with 'petscflow ensemble --equilibria'")
    changes: dict[str, Any] = {"time": None, "output": None, "flow.estimate_error": None}
    changes |= {} if "accuracy" in flow else {"flow.accuracy": rules.DEFAULT_ACCURACY}
    changes |= {"curve.smooth": True} if {"points", "file"} & set(curve) and "smooth" not in curve else {}
    return Description(with_changes(data, changes))


def _going_on_from(result: Result) -> dict[str, Any]:
    """Its case, from its last curve, and with the very length and area that it kept."""
    summary, nodes = result.summary, np.array(result.curves[-1])
    case, metric = summary["case"], kept_curves(result).metric
    if metric is None:
        raise InputError(
            "this result's metric was given as Python functions; pass a case with it, and curve.file"
        )
    curve: dict[str, Any] = {"points": nodes, "nodes": len(nodes)} | {
        key: case["curve"][key] for key in ("ends", "directions") if key in case["curve"]
    }
    if "ends" not in curve:
        curve["winding"] = [
            round(shift / period) if period else 0
            for shift, period in zip(winding_shift(nodes, metric), metric.periods, strict=True)
        ]
    elif "clamped" in curve["ends"] and "directions" not in curve:
        curve["directions"] = end_directions(nodes)
    flow = {key: value for key, value in case["flow"].items() if key not in ("scheme", "quadrature")}
    flow |= {
        key: summary[key]
        for key in ("length", "area")
        if flow.get(f"preserve_{key}") and key not in flow and summary.get(key)
    }
    return data_of(
        {
            "metric": metric if "grid" in summary or metric.name == "python" else case["metric"],
            "curve": curve,
            "flow": flow,
            "petsc": case.get("petsc", {}),
        }
    )
