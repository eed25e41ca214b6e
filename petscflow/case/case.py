"""A checked description of one flow."""

import contextlib
import copy
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import msgspec
from numpy.typing import ArrayLike

from petscflow.arrays import Array
from petscflow.case import case_files, keys, rules, schema
from petscflow.case.going_on import going_on_from, result_in, still_inherited
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.plain import as_plain
from petscflow.case.stations import points_of
from petscflow.case.support_keys import number_of
from petscflow.case.tables import MetricTable
from petscflow.errors import InputError
from petscflow.model.ends import SIDES
from petscflow.storage.results import Result
from petscflow.surfaces.catalog import SURFACES, named_metric
from petscflow.surfaces.functions import from_functions, tensor_from_functions
from petscflow.surfaces.metric import Metric, grid_of

if TYPE_CHECKING:
    from sympy import Expr

_ARRAYS = (("curve", "points"), ("metric", "values"))


class Case:
    """A checked description of one problem, which every function takes in place of its source.

    Args:
        source: a TOML file, the name of a shipped example, a dict of tables or another `Case`. A `Result`
            or its folder gives its own problem, with its last curve as the initial one.
        changes: new values for dotted keys, as the flag `--set` gives them. An entry of a list has its
            index, as in "curve.last.force[1]". `None` removes a key.

    Raises:
        InputError: a key is unknown, a value is bad, or keys do not go together.

    Example:
        >>> import petscflow as pf
        >>> pf.Case("torus", {"flow.lambda": 0.5}).to_dict()["flow"]["lambda"]
        0.5
    """

    def __init__(self, source: "CaseSource", changes: Mapping[str, object] | None = None) -> None:
        self._description = describe(source, changes)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with the defaults of [flow], [time] and [output] filled in."""
        return self._description.plain(math.inf)

    def __repr__(self) -> str:
        return f"Case({self._description.data!r})"


CaseSource: TypeAlias = Case | Result | str | os.PathLike[str] | Mapping[str, object]


class Description:
    """What a Case holds: the data as they were given, and the same as checked tables."""

    def __init__(self, data: dict[str, Any]) -> None:
        if "sweep" in data:
            raise InputError(
                "this case has a [sweep] table; run it with 'petscflow ensemble' or run_ensemble"
            )
        self.data = data = {"metric": {"name": "euclidean"}, **_with_stored_ends(data)}
        self.own_metric = data["metric"] if isinstance(data.get("metric"), Metric) else None
        named = {**data, "metric": {"name": "python"}} if self.own_metric else data
        tables = schema.validate(named, own_metric=bool(self.own_metric))
        conformal = self.own_metric.conformal if self.own_metric else _is_conformal(tables.metric)
        self.tables = rules.settled(tables, named="scheme" in data.get("flow", {}), conformal=conformal)
        if tables.flow.axisymmetric and (self.own_metric or tables.metric).name != "euclidean":
            raise InputError(
                "flow.axisymmetric turns a curve of the Euclidean plane; leave out the [metric] table"
            )

    def plain(self, most_numbers: float) -> dict[str, Any]:
        """Return the case as plain data, without the arrays of more than `most_numbers` pairs."""
        data = as_plain(msgspec.to_builtins(self.tables, enc_hook=lambda array: None))
        for section, key in _ARRAYS:
            array = getattr(getattr(self.tables, section), key)
            if array is not None and array.size <= 2 * most_numbers:
                data[section][key] = array.tolist()
        if self.tables.curve.function:
            data["curve"]["function"] = "python"
        return data

    def metric(self) -> Metric:
        return self.own_metric or _build_metric(self.tables.metric)

    def changed(self, changes: Mapping[str, Any]) -> "Description":
        return Description(with_changes(self.data, changes))

    def with_number(self, key: str, value: float) -> "Description":
        """Replace a number that the case gives by one that is known to be valid, which needs no checks."""
        path, other = keys.path_of(key), copy.copy(self)
        other.data, other.tables = (keys.replaced(part, path, value) for part in (self.data, self.tables))
        return other

    def lacks_grid(self) -> bool:
        table = self.tables.metric
        return table.name == "grid" and table.values is None and not os.path.exists(table.file or "")

    def with_grid(self, facts: Mapping[str, Any], values: Array) -> "Description":
        """Return the same case, with a grid that a result kept in place of its file."""
        changed, table = copy.copy(self), self.tables.metric
        own = msgspec.structs.replace(
            table, file=None, values=values, extent=table.extent or tuple(facts["extent"])
        )
        changed.own_metric = _build_metric(own)
        if grid_of(changed.metric()).digest != facts["sha256"]:
            raise InputError(f"{table.file} is gone, and the copy of its grid with the results is damaged")
        return changed


def _with_stored_ends(data: dict[str, Any]) -> dict[str, Any]:
    """Give the profile of a surface the ends of the result that it comes from, unless the case has some."""
    curve, flow = data.get("curve"), data.get("flow")
    if (
        not (isinstance(curve, dict) and isinstance(flow, dict) and flow.get("axisymmetric"))
        or "ends" in curve
    ):
        return data
    result = result_in(curve.get("file"))
    ends = result and result.summary["case"]["curve"].get("ends")
    return data | {"curve": curve | {"ends": ends}} if ends else data


def _is_conformal(table: MetricTable) -> bool:
    return SURFACES[table.name].is_conformal(_keys_of(table))


def describe(source: Any, changes: Mapping[str, Any] | None = None) -> Description:
    """Check anything that `Case` takes."""
    return Description(with_changes(data_of(source), changes or {}))


def data_of(source: Any) -> dict[str, Any]:
    """Return the tables of anything that `Case` takes, as yet unchecked."""
    if isinstance(source, Case):
        return source._description.data  # noqa: SLF001
    # A run's folder often has the name of its example, which then still means the example.
    is_example = isinstance(source, str) and source in case_files.examples()
    if not is_example and (result := result_in(source)):
        return normalised(going_on_from(result), Path.cwd())
    return normalised(*case_files.read(source))


def metric(
    source: "str | Expr | Callable[[Array, Array], ArrayLike] | None" = None, /, **parameters: object
) -> Metric:
    """Make a `Metric`, which may stand for the [metric] table in a dict.

    A function takes arrays x and y. Its derivatives are differences, so steps are slower than with a formula.
    A stored result cannot hold it, so pass it again to resume.

    Args:
        source: a value of `metric.name`, or a SymPy expression or a function for the conformal factor g.
        parameters: with a name, the other keys of [metric]. With a function g, there may be the functions
            `gradient` and `hessian` of ln g. Without a source, the function `tensor` gives g11, g12 and g22,
            or `embedding` the coordinates in space. Any function may come with the functions `domain` and
            `embedding`, with `periods`, and with the `spacing` of the differences that stand in for
            derivatives. That is 1e-3 for g. For a tensor or an embedding it is 0.02, and should be about a
            fiftieth of the length over which the function varies. It is checked along the initial curve, and
            no estimate covers it.

    Returns:
        The `Metric`.

    Raises:
        InputError: the name or a key is unknown, or a value is bad.

    Example:
        >>> import petscflow as pf
        >>> cigar = pf.metric(lambda x, y: 1 / (1 + x**2 + y**2))
        >>> round(float(cigar.sectional_curvature([0, 0])), 6)
        2.0
    """
    if type(source).__module__.startswith("sympy"):
        return metric("formula", g=source, **parameters)
    given: dict[str, Any] = parameters
    if callable(source):
        return from_functions(source, **given)
    if source in (None, "formula") and _has_functions(parameters):
        return tensor_from_functions(**given)
    table = as_plain({"name": source or "formula", **parameters}, "metric")
    return _build_metric(schema.validate_metric(table))


def _has_functions(table: Mapping[str, Any]) -> bool:
    return any(callable(as_plain(table.get(key))) for key in ("tensor", "embedding"))


def _keys_of(table: MetricTable) -> dict[str, Any]:
    """Return the keys that a [metric] table sets, beside its name."""
    fields = msgspec.structs.asdict(table)
    return {key: value for key, value in fields.items() if value is not None and key != "name"}


def _build_metric(table: MetricTable) -> Metric:
    return named_metric(table.name, **_keys_of(table))


def normalised(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a case's tables as plain data, with absolute paths."""
    plain = as_plain(
        {**data, "metric": {"name": name}} if isinstance(name := data.get("metric"), str) else data
    )
    if isinstance(table := plain.get("metric"), dict) and _has_functions(table):
        plain["metric"] = metric(table.pop("name", None), **table)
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
    """Return a changed copy. Another metric, shape, source or kind of scheme drops inapplicable keys.

    A new station takes its place among the others.
    """
    data, names = copy.copy(data), set(_stations_in(data))
    scheme = schema.respelled("flow.scheme", changes.get("flow.scheme"))
    to_spline = changes.get("flow.accuracy") is not None or scheme == "spline"
    if to_spline and isinstance(data.get("time"), dict):
        data["time"] = {key: value for key, value in data["time"].items() if key not in rules.STEP_KEYS}
    data = still_inherited(data, changes)
    choosers = ("metric.name", *(f"curve.{source}" for source in schema.SOURCES))
    for given in sorted(changes, key=lambda key: (key not in choosers, bool(keys.split(key)[1]))):
        schema.check_key(given)
        (key, indices), nested, table = keys.split(given), changes[given], data
        if indices:
            keys.entry(whole := _list_in(data, key), given)
            nested = keys.replaced(whole, indices, nested)
        *path, name = key.split(".")
        for part in reversed(key.split(".")):
            nested = {part: nested}
        nested = normalised(nested, folder or Path.cwd())
        for part in path:
            inner = table.get(part, {})
            if not isinstance(inner, dict):
                raise InputError(f"cannot set {key}: {part} is not a table in this case")
            table[part] = dict(inner)
            table, nested = table[part], nested[part]
        if changes[given] is None and not indices:
            table.pop(name, None)
            continue
        table[name] = nested[name]
        if key in choosers:
            for stale in set(table) - schema.applicable_keys(path[0], {name: table[name]}):
                schema.check_key(f"{path[0]}.{stale}")
                del table[stale]
    if "curve.at" not in changes and names < set(stations := _stations_in(data)):
        with contextlib.suppress(KeyError, TypeError):  # The checks will name what is wrong with a station.
            in_order = sorted(stations, key=lambda name: number_of(stations[name]["s"], f"curve.at.{name}.s"))
            data["curve"]["at"] = {name: stations[name] for name in in_order}
    return data


def _stations_in(data: dict[str, Any]) -> dict[str, Any]:
    curve = data.get("curve")
    stations = curve.get("at") if isinstance(curve, dict) else None
    return stations if isinstance(stations, dict) else {}


def _list_in(data: dict[str, Any], key: str) -> Any:
    """Return the list that a key has in a case. A support's `point` is by default the initial curve's."""
    found = keys.lookup(data, key)
    if found is None and keys.generic(key) in (f"curve.{one}.point" for one in (*SIDES, "at.NAME")):
        case = Description({name: data[name] for name in ("metric", "curve", "flow") if name in data})
        table, curve = case.tables.curve, InitialCurve(case.tables.curve, case.metric())
        path = curve.path()
        stations = points_of(table, case.metric(), curve.unmoved or path)
        points = dict(zip(table.support_tables, [*path.ends, *stations], strict=True))
        found = points.get(key.removesuffix(".point"))
    return found.tolist() if hasattr(found, "tolist") else found
