"""The record of how a result was computed, for flows and equilibria alike."""

import time
from typing import Any

from petscflow._version import __version__
from petscflow.case.case import Description
from petscflow.linalg import engine
from petscflow.parallel.team import Team
from petscflow.storage import grids, hdf5
from petscflow.storage.store import Store

_LISTED_POINTS = 10_000  # a summary omits a longer list of points, which the first kept curve holds anyway


def plain_case(case: Description) -> dict[str, Any]:
    return case.plain(_LISTED_POINTS)


def provenance(
    case: dict[str, Any], grid: Any, team: Team, options: dict[str, str], began: float
) -> dict[str, Any]:
    """Return the entries of a summary that say how the result was computed."""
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
    """Store a member's grid once for its ensemble. Other results hold the grid among their own arrays."""
    if grid and store.ensemble:
        grids.keep(store.ensemble, case["metric"].get("file"), grid.facts(), grid.values)
