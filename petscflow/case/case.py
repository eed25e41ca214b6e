"""A checked description of one flow."""

import copy
import math
import os
import reprlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from petscflow.arrays import Array
from petscflow.case import case_files, schema
from petscflow.errors import InputError
from petscflow.geometry.catalog import METRICS
from petscflow.geometry.functions import from_functions
from petscflow.geometry.metric import Metric


class Case:
    """A case from a TOML file, the name of a shipped example, a dict or another Case.

    `changes` maps dotted keys to new values, as `--set` does; None removes a key.
    """

    def __init__(self, source: Any, changes: Mapping[str, Any] | None = None) -> None:
        self._description = describe(source, changes)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with the defaults of [flow], [time] and [output] filled in."""
        return self._description.plain(math.inf)

    def __repr__(self) -> str:
        return f"Case({self._description.data!r})"


class Description:
    """What a Case holds: the data as they were given, and the same as checked tables."""

    def __init__(self, data: dict[str, Any]) -> None:
        if "sweep" in data:
            raise InputError(
                "this case has a [sweep] table; run it with 'petscflow ensemble' or run_ensemble"
            )
        self.data = data
        self._own_metric = data["metric"] if isinstance(data.get("metric"), Metric) else None
        named = {**data, "metric": {"name": "python"}} if self._own_metric else data
        self.tables = schema.validate(named, own_metric=bool(self._own_metric))

    def plain(self, most_points: float) -> dict[str, Any]:
        data = _plain(msgspec.to_builtins(self.tables, enc_hook=lambda points: None))
        points = self.tables.curve.points
        if points is not None and len(points) <= most_points:
            data["curve"]["points"] = points.tolist()
        if self.tables.curve.function:
            data["curve"]["function"] = "python"
        return data

    def metric(self) -> Metric:
        return self._own_metric or _build_metric(self.tables.metric)


def describe(source: Any, changes: Mapping[str, Any] | None = None) -> Description:
    """Check anything that `Case` takes."""
    data = source._description.data if isinstance(source, Case) else normalised(*case_files.read(source))  # noqa: SLF001
    return Description(with_changes(data, changes or {}))


def metric(source: Any, /, **parameters: Any) -> Metric:
    """A metric from its name and the keys of a case's [metric] table, or from a function g(x, y).

    A function takes and returns arrays. It may come with the functions `gradient` and `hessian` (of ln g),
    `domain` and `embedding`, with `periods`, and with the `spacing` of finite differences.
    """
    if callable(source):
        return from_functions(source, **parameters)
    return _build_metric(schema.validate_metric(_plain({"name": source, **parameters}, "metric")))


def _build_metric(table: schema.MetricTable) -> Metric:
    parameters = msgspec.to_builtins(table)
    if "g" in parameters:
        parameters["g"] = str(parameters["g"])
    return METRICS[parameters.pop("name")](**parameters)


def _plain(value: Any, key: str = "") -> Any:
    """A copy in built-in types, without the keys that are None. Only the curve's points stay an array."""
    if key == "curve.points":
        return _points(value)
    if isinstance(value, Mapping):
        return {
            name: _plain(item, f"{key}.{name}".lstrip("."))
            for name, item in value.items()
            if item is not None or key == "petsc"
        }
    if isinstance(value, list | tuple | range):
        value = [_plain(item) for item in value]
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else schema.respelled(key, value)


def _points(value: Any) -> Array:
    try:
        points = np.asarray(value)
    except ValueError:
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 2 or points.dtype.kind not in "fiu":
        raise InputError("curve.points must be a list of [x, y] pairs of numbers")
    return points.astype(float)


def check_same(stored: Any, new: Any, free: Collection[str], folder: object, key: str = "") -> None:
    """Refuse to go on in a folder whose plain data differ, outside the `free` keys, from the new ones."""
    if key in free or stored == new:
        return
    if not isinstance(stored, dict) or not isinstance(new, dict):
        there, here = ("not set" if value is None else reprlib.repr(value) for value in (stored, new))
        raise InputError(f"{folder} holds a different case: {key} is {there} there and {here} here")
    for name in {**stored, **new}:
        check_same(stored.get(name), new.get(name), free, folder, f"{key}.{name}".lstrip("."))


def normalised(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Plain data with absolute paths."""
    plain = _plain(data)
    if callable(curve := plain.get("curve")):
        plain["curve"] = {"function": curve}
    elif isinstance(curve, dict) and callable(curve.get("x")) and callable(curve.get("y")):
        x, y = curve.pop("x"), curve.pop("y")
        curve["function"] = lambda t: (x(t), y(t))
    for section, key in case_files.PATH_KEYS:
        if isinstance(table := plain.get(section), dict) and isinstance(table.get(key), str):
            table[key] = os.path.join(folder, os.path.expanduser(table[key]))
    return plain


def with_changes(
    data: dict[str, Any], changes: Mapping[str, Any], folder: Path | None = None
) -> dict[str, Any]:
    """A changed copy. Another metric, shape, source or kind of scheme drops the keys that no longer apply."""
    data = copy.copy(data)
    scheme = schema.respelled("flow.scheme", changes.get("flow.scheme"))
    to_spline = changes.get("flow.accuracy") is not None or scheme == "spline"
    if to_spline and isinstance(data.get("time"), dict):
        data["time"] = {key: value for key, value in data["time"].items() if key not in schema.STEP_KEYS}
    choosers = ("metric.name", *(f"curve.{source}" for source in schema.SOURCES))
    for key in sorted(changes, key=lambda key: key not in choosers):
        schema.check_key(key)
        *path, name = key.split(".")
        nested, table = changes[key], data
        for part in reversed(key.split(".")):
            nested = {part: nested}
        nested = normalised(nested, folder or Path.cwd())
        for part in path:
            inner = table.get(part, {})
            if not isinstance(inner, dict):
                raise InputError(f"cannot set {key}: {part} is not a table in this case")
            table[part] = dict(inner)
            table, nested = table[part], nested[part]
        if changes[key] is None:
            table.pop(name, None)
            continue
        table[name] = nested[name]
        if key in choosers:
            for stale in set(table) - schema.applicable_keys(path[0], {name: table[name]}):
                schema.check_key(f"{path[0]}.{stale}")
                del table[stale]
    return data
