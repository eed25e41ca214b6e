"""Checks that a case has known keys, which go together and have values of their types."""

import functools
import inspect
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from msgspec import Struct

from petscflow.case.keys import generic, split
from petscflow.case.support_keys import check_ends, check_names, check_stations
from petscflow.case.tables import (
    CurveTable,
    EndTable,
    FlowTable,
    Inherited,
    MetricTable,
    Noise,
    OutputTable,
    Rule,
    StationTable,
    Tables,
    TimeTable,
)
from petscflow.curves.shapes import SHAPES
from petscflow.errors import InputError, likeliest, unknown
from petscflow.model.ends import SIDES
from petscflow.surfaces.catalog import SURFACES

_NESTED: dict[str, type[Struct]] = {
    "": Tables,
    "metric": MetricTable,
    "curve": CurveTable,
    "curve.noise": Noise,
    "curve.first": EndTable,
    "curve.last": EndTable,
    "curve.at.NAME": StationTable,
    "curve.inherits": Inherited,
    "flow": FlowTable,
    "flow.quadrature": Rule,
    "time": TimeTable,
    "output": OutputTable,
}
# The user chooses the keys of these tables.
_OPEN = (
    "petsc",
    "metric.parameters",
    "curve.parameters",
    "flow.parameters",
    "curve.inherits.held",
    "curve.inherits.at",
)
_KEYS = [
    f"{path}.{name}".lstrip(".") for path, table in _NESTED.items() for name in table.__struct_encode_fields__
]
SOURCES = ("shape", "file", "points", "x", "function")
_NAMES = (
    "metric.name",
    "metric.chart",
    "metric.holds",
    "metric.missing",
    "curve.shape",
    "curve.ends",
    "curve.route",
    "curve.inside",
    "curve.at.NAME.support",
    "flow.scheme",
    "flow.law",
)
_OPEN_CURVE = {"ends", "route", "directions", "first", "last"}
_ANY_CURVE = {"nodes", "center", "scale", "reverse", "winding", "noise", "inside", "at", "inherits"}


def check_key(key: str) -> None:
    """Refuse a dotted key that no case has."""
    key = split(key)[0]
    table, _, name = key.rpartition(".")
    if generic(key) in (*_KEYS, "curve.at.NAME") or (table in _OPEN and name):
        return
    if generic(table) == "curve.at.NAME":
        raise unknown(f"key of [{table[:100]}]", name, StationTable.__struct_fields__)
    siblings = [known.rpartition(".")[2] for known in _KEYS if known.rpartition(".")[0] == table]
    meant = min(
        (known for known in _KEYS if known.endswith(f".{name}")), key=lambda key: key.count("."), default=None
    )
    if meant is None and (sibling := likeliest(name, siblings)):
        meant = f"{table}.{sibling}".lstrip(".")
    meant = meant or (None if siblings else likeliest(key, _KEYS))
    owner, names = (
        (f"[{table}]", siblings) if siblings and table else ("a case", _NESTED[""].__struct_fields__)
    )
    hint = f"did you mean {meant!r}?" if meant else f"{owner} takes {', '.join(names)}"
    raise InputError(f"unknown key {key[:100]!r}; {hint}")


def shapes_the_curve(key: str) -> bool:
    """Tell whether a key changes the initial curve, and not only its nodes or what acts on its ends."""
    table, _, rest = key.partition(".")
    return table == "curve" and rest.partition(".")[0] not in (
        "nodes",
        "smooth",
        "inside",
        *SIDES,
        "at",
        "inherits",
    )


def check_keys(table: Mapping[str, Any], path: str = "") -> None:
    for name, value in table.items():
        key = f"{path}.{name}".lstrip(".")
        if split(key)[1]:
            raise InputError(f"{key[:100]!r} names an entry of a list; a table gives the whole list")
        if "." in str(name) and not path:
            raise InputError(f"write {name!r} as a key inside the table {str(name).split('.')[0]!r}")
        check_key(key)
        if isinstance(value, Mapping) and key == "curve.at":
            check_names(value)
        if isinstance(value, Mapping) and generic(key) in (*_NESTED, "curve.at"):
            check_keys(value, key)


@functools.cache
def _arguments(function: Callable[..., Any]) -> dict[str, bool]:
    """Return those of a builder's arguments that are keys of a case, and whether each is required."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default is p.empty for p in parameters if p.name not in ("nodes", "shift", "conformal")}


def applicable_keys(section: str, table: Mapping[str, Any]) -> set[str]:
    """Return the keys that go with this metric's name, or this curve's shape or source."""
    if section == "metric":
        surface = SURFACES.get(str(table.get("name")))
        return {"name", *(_arguments(surface.build) if surface else ())}
    if "shape" in table:
        builder = SHAPES.get(str(table["shape"]))
        return {"shape", "ends", "first", "last", *_ANY_CURVE, *(_arguments(builder) if builder else ())}
    if "x" in table:
        return {"x", "y", "range", "parameters", *_ANY_CURVE, *_OPEN_CURVE}
    if "function" in table:
        return {"function", "range", *_ANY_CURVE, *_OPEN_CURVE}
    return {
        "smooth",
        *_ANY_CURVE,
        *_OPEN_CURVE,
        *(("file", "pick", "columns", "format", "join", "mode", "push") if "file" in table else ("points",)),
    }


def validate(data: Mapping[str, Any], *, own_metric: bool = False) -> Tables:
    check_keys(data)
    _check_finite(data, "")
    _convert_stations(data.get("curve"))
    tables = _convert(data, Tables, "")
    if not own_metric:
        _check_metric(data["metric"])
    _check_curve(data["curve"])
    return tables


def _convert_stations(curve: Any) -> None:
    """Check each station's types by itself, since an error within the whole table would not name it."""
    if isinstance(curve, Mapping) and isinstance(curve.get("at"), Mapping):
        for name, table in curve["at"].items():
            _convert(table, StationTable, f".curve.at.{name}")


def validate_metric(table: Mapping[str, Any]) -> MetricTable:
    check_keys(table, "metric")
    _check_finite(table, "metric")
    converted = _convert(table, MetricTable, ".metric")
    _check_metric(table)
    return converted


def validate_curve(table: Mapping[str, Any]) -> CurveTable:
    converted = _convert(table, CurveTable, ".curve")
    _check_curve(table)
    return converted


@functools.lru_cache(1024)
def _type_of(key: str) -> Any:
    table, _, name = generic(key).rpartition(".")
    if table in _OPEN:
        return Any if table in ("petsc", "curve.inherits.at") else float
    fields = msgspec.structs.fields(_NESTED[table]) if table in _NESTED else ()
    return next((field.type for field in fields if field.encode_name == name), Any)


def respelled(key: str, value: Any) -> Any:
    """Return a name in lower case, and a number or a truth value without quotes. Other values stay."""
    key = generic(key)
    if key in _NAMES and isinstance(value, list):
        return [respelled(key, item) for item in value]
    if key in _NAMES and isinstance(value, str):
        return re.sub(r"[\s_]+", "-", value.strip().lower())
    items = value if isinstance(value, list) else [value]
    if _type_of(key) is Any or not any(isinstance(item, str) and item != "null" for item in items):
        return value
    try:
        return json.loads(json.dumps(msgspec.convert(value, _type_of(key), strict=False)))
    except (msgspec.ValidationError, TypeError):
        return value


def check_kind(key: str, value: Any) -> None:
    """Refuse text where a number belongs, and a number that is not finite."""
    _check_finite(value := respelled(key, value), key)
    if isinstance(value, str) and generic(key) in _KEYS:
        _convert(value, _type_of(key), f".{key}")
    elif isinstance(value, str) and _type_of(key) is float:
        raise InputError(f"{key}: expected a number, got text")


def _convert(data: Any, kind: Any, prefix: str) -> Any:
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        message, _, where = str(error).partition(" - at `$")
        key = (prefix + where.rstrip("`")).lstrip(".")
        if missing := re.search(r"missing required field `(\w+)`", message):
            raise InputError(f"the case needs {f'{key}.' if key else 'a table named '}{missing[1]}") from None
        for word, plain in (
            ("float", "a number"),
            ("int", "a whole number"),
            ("str", "text"),
            ("array", "a list"),
        ):
            message = message.replace(" | null", "").replace(f"`{word}`", plain)
        message = message.replace("`object`", "a table").replace("`bool`", "true or false")
        raise InputError(f"{key}: {message[0].lower()}{message[1:]}") from None


def _check_finite(value: Any, key: str) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key} must be finite, not {value}")
    if isinstance(value, Mapping):
        for name, item in value.items():
            _check_finite(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            _check_finite(item, key)


def _check_applicable(section: str, table: Mapping[str, Any], subject: str) -> None:
    allowed = applicable_keys(section, table)
    if extra := [key for key in table if key not in allowed]:
        own = sorted(allowed - _ANY_CURVE - _OPEN_CURVE - {"name", *SOURCES})
        raise InputError(
            f"{section}.{extra[0]} does not apply to {subject}, "
            f"which takes {', '.join(own) or 'no parameters'}"
        )


def _check_metric(table: Mapping[str, Any]) -> None:
    name = table["name"]
    if name == "python":
        raise InputError("this case's metric was given as Python functions; pass it again from Python")
    if name not in SURFACES:
        raise unknown("metric.name", name, SURFACES)
    _check_applicable("metric", table, f"the {name} metric")
    for key, required in _arguments(SURFACES[name].build).items():
        if required and key not in table:
            raise InputError(f"the {name} metric needs metric.{key}")


def _check_curve(table: Mapping[str, Any]) -> None:
    sources = [source for source in SOURCES if source in table]
    if ("x" in table) != ("y" in table):
        raise InputError("curve.x and curve.y go together")
    if len(sources) != 1:
        raise InputError(
            "the curve needs exactly one of curve.shape, curve.file, curve.points, and curve.x with curve.y"
        )
    if "function" in table and not callable(table["function"]):
        raise InputError(
            "curve.function takes a Python function; pass it from Python, or use curve.x and curve.y"
        )
    shape = table.get("shape")
    if shape is not None and shape not in SHAPES:
        raise unknown("curve.shape", shape, SHAPES)
    is_spheroid = shape in ("circle", "ellipse") and table.get("ends") in ("axis", ["axis"] * 2)
    if shape and "ends" in table and not is_spheroid:
        raise InputError(
            "the shapes are closed; give an open curve by curve.points, curve.file or formulas. Only a "
            "circle or an ellipse may have curve.ends = 'axis', as the profile of a spheroid"
        )
    if "push" in table and "mode" not in table:
        raise InputError("curve.push needs curve.mode, the number of a mode of the equilibrium in curve.file")
    check_ends(table)
    check_stations(table)
    _check_applicable("curve", table, f"the shape {shape}" if shape else f"curve.{sources[0]}")
    if shape and (shape == "loop") != any(table.get("winding", ())):
        raise InputError("of the shapes only 'loop' winds, and it needs curve.winding, such as [0, 1]")
