"""Compares a geodesic on a grid with the path that a search finds, and sizes the layer that it may need."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import Start
from petscflow.case.tables import Tables
from petscflow.surfaces import routes
from petscflow.surfaces.grid import Grid
from petscflow.surfaces.layer import WIDEST, stretch_of
from petscflow.surfaces.metric import Metric, grid_of, sampling_of

_CLEARLY = 2e-3  # A path is clearly shorter by this share, which exceeds the error of the search's own sum.
_STEPS = 0.01  # The steps between classes may add this share to the cost without a warning.
_STEEP = 100.0  # A cost that would grow so many times within a cell is amid the step to a far costlier class.
_LAYER = 0.4  # The layer may take this share of the error that the accuracy allows.
_NARROWEST = 5e-8  # Newton's method fails in a layer that is narrower than this share of the path.


def surveyed(tables: Tables, metric: Metric, points: Array) -> dict[str, Any]:
    """Return a Start's fields for plain length on a grid, from points along the initial curve."""
    flow, grid, ends = tables.flow, grid_of(metric), points[[0, -1]]
    others = flow.energy, flow.enclosed_energy, flow.pressure, flow.preserve_area, flow.area
    if not (grid and flow.law == "curvature" and all(other is None for other in others)):
        return {}
    if tables.curve.end_kinds != ("pinned",) * 2 or not math.dist(*ends):
        return {"fence": _width(metric, points, flow.accuracy or 0.0) if grid.barriers else None}
    way = routes.shortest(metric, *ends)
    width = _width(metric, way.points, flow.accuracy or 0.0) if way.meets_the_edge else None
    doubts = []
    if way.over_cells and _is_on_a_step(grid, ends):  # The search's own sum is then too rough to compare.
        doubt = "an end lies on the step between two classes, which adds to the cost; move it into its cell"
        return {"fence": width, "warnings": (doubt,)}
    if way.over_cells and way.length > (1 + _STEPS) * way.over_cells:
        doubts.append(
            f"a way over the bare cells costs {way.over_cells:.6g}, and the smooth steps between classes add "
            f"{way.length / way.over_cells - 1:.1%}; divide the cells to narrow those"
        )
    return {"shortest": way.length, "fence": width, "warnings": tuple(doubts)}


def _is_on_a_step(grid: Grid, ends: Array) -> bool:
    """Tell whether the cost at an end changes as only on a high step between classes."""
    cost, *slopes = grid.interpolant.jets(ends, 3)
    return bool((np.abs(np.transpose(slopes) * grid.spacing).max(axis=1) > _STEEP * cost).any())


def _width(metric: Metric, points: Array, accuracy: float) -> float:
    """Return the width of a layer whose error is within its share of the accuracy, anywhere on this way."""
    sampling, edges = sampling_of(metric), np.diff(points, axis=0)
    length = np.nansum(sampling.norm(points[1:] - edges / 2, edges))
    width = _LAYER * accuracy * length / math.tau / np.nanmax(stretch_of(sampling.tensor(points)))
    narrowest = _NARROWEST * np.hypot(*edges.T).sum()
    return float(min(max(width, narrowest), WIDEST * np.abs(grid_of(metric).spacing).min()))


def detours(record: Mapping[str, Any], length: float | None) -> list[str]:
    """Return a warning if a curve of this length is clearly longer than a way in its model's record."""
    shortest = record.get("shortest")
    if not (shortest and length and length > (1 + _CLEARLY) * shortest):
        return []
    return [
        f"this is not the shortest path: a search of the grid finds one that is {1 - shortest / length:.1%} "
        "shorter; start from that by curve.route = 'shortest' with only the two ends for points, and let the "
        "flow come to rest"
    ]


def notes_on(start: Start) -> list[str]:
    if not start.fence:
        return list(start.notes)
    return [
        *start.notes,
        f"a layer {start.fence:.2g} wide keeps the curve off the edge of the grid and any barriers; the "
        "estimate of the error includes it",
    ]
