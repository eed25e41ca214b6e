"""Metrics by name."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.geometry import surfaces
from petscflow.geometry.families import FAMILIES
from petscflow.geometry.formula import formula
from petscflow.geometry.grid import Grid, grid_metric
from petscflow.geometry.metric import Metric
from petscflow.geometry.sphere import sphere
from petscflow.readers.text import signature


def _grid(
    holds: str,
    file: str | None = None,
    values: Array | None = None,
    extent: Sequence[float] | None = None,
    smoothing: float = 0.0,
) -> Metric:
    if (file is None) == (values is None):
        raise InputError("the grid metric needs metric.file, or from Python metric.values, and not both")
    if file is not None:
        return _grid_from(file, signature(Path(file)), extent and tuple(extent), holds, smoothing)
    return grid_metric(Grid.of(values, extent, holds, smoothing))


@functools.lru_cache(maxsize=1)  # so that a sweep reads it once
def _grid_from(
    file: str, version: object, extent: tuple[float, ...] | None, holds: str, smoothing: float
) -> Metric:
    from petscflow.readers.grids import read_grid
    from petscflow.readers.read import naming

    values, own_extent = read_grid(Path(file))
    with naming(Path(file)):
        return grid_metric(Grid.of(values, extent or own_extent, holds, smoothing))


# The arguments of each function are the keys that a case's [metric] table may hold for it.
METRICS: dict[str, Callable[..., Metric]] = {
    **FAMILIES,
    "sphere": sphere,
    "ellipsoid": surfaces.ellipsoid,
    "revolution": surfaces.revolution,
    "graph": surfaces.graph,
    "cone": surfaces.cone,
    "formula": formula,
    "grid": _grid,
}


def stored_metric(summary: Mapping[str, Any], grid: Array | None) -> Metric | None:
    """A result's metric; None if it was made of Python functions, which no result can keep."""
    if grid is not None:
        return _grid(values=grid, **{key: value for key, value in summary["grid"].items() if key != "sha256"})
    table = dict(summary["case"]["metric"])
    return None if table["name"] == "python" else METRICS[table.pop("name")](**table)
