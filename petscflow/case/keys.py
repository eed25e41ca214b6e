"""Dotted keys that name an entry of a list, such as `curve.last.force[1]`, and the numbers that they name."""

import inspect
import re
from typing import Any

import msgspec

from petscflow.curves.shapes import SHAPES
from petscflow.errors import InputError
from petscflow.model.ends import SIDES
from petscflow.surfaces.catalog import SURFACES

_ENTRY = re.compile(r"(.*?)((?:\[\s*-?\d{1,9}\s*\])*)", re.DOTALL)
_STATION = re.compile(r"^curve\.at\.[^.]*")
_ZEROS = "lambda", "pressure", "spontaneous_curvature", "gaussian_rigidity", "drag"
_DEFAULTS: dict[str, Any] = {
    **{f"flow.{key}": 0.0 for key in _ZEROS},
    **{f"curve.{side}.{key}": 0.0 for side in SIDES for key in ("moment", "line_tension")},
    **{f"curve.{side}.force": [0.0, 0.0] for side in SIDES},
    "curve.at.NAME.moment": 0.0,
    "curve.at.NAME.force": [0.0, 0.0],
    "curve.at.NAME.turn": 0.0,
    "curve.scale": 1.0,
    "curve.winding": [0, 0],
}


def split(key: str) -> tuple[str, tuple[int, ...]]:
    """Split a key such as `curve.points[-1][0]` into its name and its indices."""
    if not key.endswith("]"):
        return key, ()
    match = _ENTRY.fullmatch(key)
    assert match
    return match[1], tuple(map(int, re.findall(r"-?\d+", match[2])))


def generic(key: str) -> str:
    """Return a key with NAME in the place of any station's name."""
    return _STATION.sub("curve.at.NAME", key) if key.startswith("curve.at.") else key


def path_of(key: str) -> tuple[str | int, ...]:
    """Return the names and the indices that lead to a key's value, as `replaced` takes them."""
    name, indices = split(key)
    return (*name.split("."), *indices)


def lookup(data: dict[str, Any], name: str) -> Any:
    """Return what a case's plain data give for a key without indices, or its default, or else None."""
    found: Any = data
    for part in name.split("."):
        found = found.get(part) if isinstance(found, dict) else None
    if found is not None or generic(name) in _DEFAULTS:
        return _DEFAULTS[generic(name)] if found is None else found
    section, _, key = name.partition(".")
    table = data[section] if isinstance(data.get(section), dict) else {}
    if name == "curve.center" and not {"points", "file"} & set(table):
        return [0.0, 0.0]
    surface = SURFACES.get(str(table.get("name")))
    builder = surface.build if surface else SHAPES.get(str(table.get("shape")))
    argument = inspect.signature(builder).parameters.get(key) if builder else None
    return argument.default if argument and argument.default is not argument.empty else None


def entry(whole: Any, key: str) -> Any:
    """Return the entry that a key's indices name in the list that its name has."""
    name, indices = split(key)
    for index in indices:
        if whole is None:
            raise InputError(f"{key} is an entry of {name}, which the case does not give")
        if (
            isinstance(whole, str | dict)
            or not hasattr(whole, "__len__")
            or not -len(whole) <= index < len(whole)
        ):
            raise InputError(
                f"{name} has no entry {key.removeprefix(name)}; indices count from 0, or back from -1"
            )
        whole = whole[index]
    return whole


def replaced(whole: Any, path: tuple[Any, ...], new: Any) -> Any:
    """Return a copy of nested tables, dicts and lists in which the entry at `path` is `new`."""
    if not path:
        return new
    if isinstance(whole, msgspec.Struct):
        name = whole.__struct_fields__[whole.__struct_encode_fields__.index(path[0])]
        return msgspec.structs.replace(whole, **{name: replaced(getattr(whole, name), path[1:], new)})
    copy: Any = dict(whole) if isinstance(whole, dict) else list(whole)
    copy[path[0]] = replaced(whole[path[0]], path[1:], new)
    return copy
