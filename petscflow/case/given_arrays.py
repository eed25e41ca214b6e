"""The arrays that a case is given from Python: plain ones, masked ones and data frames."""

from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.columns import axis_columns


def points(value: Any) -> Array:
    """A data frame's columns are taken by name, as those of a file are."""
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


def values(value: Any) -> Array:
    if (found := _numbers(value, "fiub")) is None:
        raise InputError("metric.values must be an array of real numbers, with a row for each y")
    return found


def _numbers(value: Any, kinds: str) -> Array | None:
    """With NaN for what is masked or missing. None if they are not of these kinds."""
    try:
        if hasattr(value, "iloc") and all(kind.kind in kinds for kind in value.dtypes):  # also nullable ones
            return value.to_numpy(float, na_value=np.nan)
        array = value if np.ma.isMaskedArray(value) else np.asarray(value)
    except (TypeError, ValueError):
        return None
    return np.ma.filled(array.astype(float, copy=False), np.nan) if array.dtype.kind in kinds else None
