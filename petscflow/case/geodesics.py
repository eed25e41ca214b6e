"""Compares a geodesic between two points of a grid with the path that a search of the whole grid finds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import Start
from petscflow.case.tables import Tables
from petscflow.surfaces import routes
from petscflow.surfaces.metric import Metric, grid_of

_CLEARLY = 2e-3  # A path is clearly shorter by this share, which exceeds the error of the search's own sum.
# This is a share of the distance that the accuracy allows. A path that presses on the edge lies within about
# four such widths of it, and a narrower layer would be lost in the errors of the elements.
_FENCE = 0.25


def surveyed(tables: Tables, metric: Metric, ends: Array) -> dict[str, Any]:
    """Return a Start's fields from a search of the grid. Only plain length has a shortest way to compare."""
    flow, grid = tables.flow, grid_of(metric)
    others = flow.energy, flow.enclosed_energy, flow.pressure, flow.preserve_area, flow.area
    is_geodesic = flow.law == "curvature" and all(other is None for other in others)
    if not (grid and is_geodesic and tables.curve.end_kinds == ("pinned",) * 2 and math.dist(*ends)):
        return {}
    way = routes.shortest(metric, *ends)
    # Beyond the edge a grid has values for only a hundredth of a cell.
    width = min(
        _FENCE * (flow.accuracy or 0.0) * math.dist(*ends) / math.tau, 1e-3 * np.abs(grid.spacing).min()
    )
    return {"shortest": way.length, "fence": float(width) if way.meets_the_edge else None}


def detours(record: Mapping[str, Any], length: float | None) -> list[str]:
    """Return a warning if a curve of this length is clearly longer than a way in its model's record."""
    shortest = record.get("shortest")
    if not (shortest and length and length > (1 + _CLEARLY) * shortest):
        return []
    return [
        f"this is not the shortest path: a search of the grid finds one that is {1 - shortest / length:.1%} "
        "shorter; set curve.route = 'shortest' to start from that, and let the flow come to rest"
    ]


def notes_on(start: Start) -> list[str]:
    if not start.fence:
        return list(start.notes)
    return [
        *start.notes,
        f"the shortest way comes near the edge of the grid, so a layer {start.fence:.2g} wide keeps the "
        "curve inside; that adds an error of about flow.accuracy, which the estimate leaves out",
    ]
