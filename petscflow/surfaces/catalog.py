"""This module maps the name of a surface to the function that builds its metric."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.side_files import joint_signature
from petscflow.surfaces import embedded, families
from petscflow.surfaces.formula import formula
from petscflow.surfaces.grid import Grid, grid_metric
from petscflow.surfaces.metric import Metric, grid_of
from petscflow.surfaces.sphere import sphere


def _grid(
    holds: str,
    file: str | None = None,
    values: Array | None = None,
    extent: Sequence[float] | None = None,
    smoothing: float = 0.0,
    missing: str | None = None,
) -> Metric:
    if (file is None) == (values is None):
        raise InputError("the grid metric needs metric.file, or from Python metric.values, and not both")
    if file is not None:
        return _grid_from(
            file, joint_signature(Path(file)), extent and tuple(extent), holds, smoothing, missing
        )
    return grid_metric(Grid.of(values, extent, holds, smoothing, missing))


@functools.lru_cache(maxsize=1)  # A sweep reads the file only once.
def _grid_from(
    file: str,
    version: object,
    extent: tuple[float, ...] | None,
    holds: str,
    smoothing: float,
    missing: str | None,
) -> Metric:
    from petscflow.readers.grids import read_grid
    from petscflow.readers.read import naming

    read = read_grid(Path(file), extent, holds)
    with naming(Path(file)):
        return grid_metric(Grid.of(read.values, read.extent, holds, smoothing, missing, read.doubts))


@dataclass(frozen=True)
class Surface:
    """A case can name this surface as `metric.name`."""

    # The arguments are the keys of the [metric] table. The Metric has the periods, checks and window.
    build: Callable[..., Metric]
    # This takes the same keys. It chooses the scheme for every member of a sweep, so it must be quick.
    is_conformal: Callable[[Mapping[str, Any]], bool] = lambda keys: True


def _never(keys: Mapping[str, Any]) -> bool:
    return False


SURFACES = {
    "euclidean": Surface(families.euclidean),
    "half-plane": Surface(families.half_plane),
    "hyperbolic-plane": Surface(lambda: families.half_plane(1.0)),
    "disk": Surface(families.disk),
    "hyperbolic-disk": Surface(lambda: families.disk(1.0)),
    "elliptic-plane": Surface(lambda: families.disk(-1.0)),
    "mercator": Surface(families.mercator),
    "catenoid": Surface(families.catenoid),
    "torus": Surface(families.torus),
    "sphere": Surface(sphere),
    "ellipsoid": Surface(embedded.ellipsoid, _never),
    "revolution": Surface(embedded.revolution, _never),
    "graph": Surface(embedded.graph, _never),
    "cone": Surface(embedded.cone, _never),
    "formula": Surface(formula, lambda keys: "g" in keys or formula(**keys).conformal),
    "grid": Surface(_grid, lambda keys: keys["holds"] != "height"),
}


def named_metric(name: str, **keys: Any) -> Metric:
    metric = SURFACES[name].build(**keys)
    # A result stores the grid itself, and not the file or the array that it came from.
    return replace(metric, name=name, _keys={"name": name} | ({} if grid_of(metric) else keys))


def stored_metric(summary: Mapping[str, Any], grid: Array | None) -> Metric | None:
    """Return a result's metric, or None if it was made of Python functions, which cannot be stored."""
    if grid is not None:
        facts = {key: value for key, value in summary["grid"].items() if key != "sha256"}
        return named_metric("grid", values=grid, **facts)
    table = summary["model"]["surface"] if "model" in summary else summary["case"]["metric"]
    if table["name"] == "grid":  # The stored copy of the grid is lost.
        table = summary["case"]["metric"]
    return None if table["name"] == "python" else named_metric(**table)
