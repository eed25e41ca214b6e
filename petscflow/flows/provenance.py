"""What every result keeps of how it was made, be it a flow or an equilibrium."""

import time
from typing import Any

from petscflow._version import __version__
from petscflow.case.case import Description
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.storage import grids, hdf5
from petscflow.storage.store import Store

_LISTED_POINTS = 10_000  # a summary leaves out more: the first kept curve has them


def plain_case(case: Description) -> dict[str, Any]:
    return case.plain(_LISTED_POINTS)


def provenance(
    case: dict[str, Any], grid: Any, team: Team, options: dict[str, str], began: float
) -> dict[str, Any]:
    """What every summary says of how it was computed."""
    return {
        "format_version": hdf5.FORMAT_VERSION,
        "wall_seconds": round(time.monotonic() - began, 3),
        "petscflow": __version__,
        "engine": engine.description(),
        "ranks": team.size,
        "petsc_options": options,
        "case": case,
        **({"grid": grid.facts()} if grid else {}),
    }


def keep_grid(store: Store, case: dict[str, Any], grid: Any) -> None:
    """An ensemble keeps a grid once. Any other result has it among its own arrays."""
    if grid and store.ensemble:
        grids.keep(store.ensemble, case["metric"].get("file"), grid.facts(), grid.values)
