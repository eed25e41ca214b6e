"""Turns what a case is given from Python into plain data: arrays, data frames, paths, SymPy expressions."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case import schema
from petscflow.errors import InputError
from petscflow.readers.columns import axis_columns


def as_plain(value: Any, key: str = "") -> Any:
    """Return a copy in built-in types, without the keys that are None. Only points and grids stay arrays."""
    if key == "curve.points":
        return _points(value)
    if key == "metric.values":
        return _values(value)
    if type(value) in (int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {
            name: as_plain(item, f"{key}.{name}".lstrip("."))
            for name, item in value.items()
            if item is not None or key == "petsc"
        }
    if type(value).__module__.startswith("sympy"):
        return as_plain(_from_sympy(value, key), key)
    if isinstance(value, list | tuple | range):
        value = [as_plain(item) for item in value]
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else schema.respelled(key, value)


def _from_sympy(value: Any, key: str) -> Any:
    from petscflow.formulas.expressions import as_text

    written = as_text(value)
    if key == "metric.tensor" and isinstance(written, list) and len(written) == 4:
        if written[1] != written[2]:
            raise InputError("metric.tensor must be symmetric")
        del written[2]
    return written


def _points(value: Any) -> Array:
    """Return points as an array. A data frame's columns are taken by name, as those of a file are."""
    names = list(getattr(value, "columns", ()))
    xs, ys = axis_columns([str(name) for name in names])
    if len(xs) == len(ys) == 1 and xs != ys:
        value = value[[names[xs[0]], names[ys[0]]]]
    elif 0 in ys or 1 in xs:
        raise InputError("cannot tell which columns of curve.points are x and y; name them so")
    found = _numbers(value, "fiu")
    if found is None or found.ndim != 2 or found.shape[1] != 2:
        raise InputError("curve.points must be a list of [x, y] pairs of numbers")
    if np.ma.is_masked(value):
        raise InputError(
            f"point {np.argwhere(value.mask)[0, 0]} (from 0) of curve.points is masked; leave it out"
        )
    return found.copy()


def _values(value: Any) -> Array:
    if (found := _numbers(value, "fiub")) is None:
        raise InputError("metric.values must be an array of real numbers, with a row for each y")
    return found


def _numbers(value: Any, kinds: str) -> Array | None:
    """Return an array with NaN for masked or missing entries, or None if they are not of these kinds."""
    try:
        if hasattr(value, "iloc") and all(kind.kind in kinds for kind in value.dtypes):  # also nullable ones
            return value.to_numpy(float, na_value=np.nan)
        array = value if np.ma.isMaskedArray(value) else np.asarray(value)
    except (TypeError, ValueError):
        return None
    return np.ma.filled(array.astype(float, copy=False), np.nan) if array.dtype.kind in kinds else None
