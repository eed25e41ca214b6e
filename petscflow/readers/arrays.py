"""The curves in named arrays."""

from dataclasses import replace

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers import masks
from petscflow.readers.columns import Columns, axis_columns, requested_columns
from petscflow.readers.outline import Outline, check_count
from petscflow.readers.variables import Variables

_WIDEST_TABLE = 7  # the most columns of a table; a wider array of whole numbers is a mask


def outlines(variables: Variables, columns: Columns | None) -> list[Outline]:
    """Return the curves in each array, and in each pair of arrays that hold x and y."""
    arrays = {name: array for name, array in variables.items() if array is not None}
    if columns and all(isinstance(column, str) and column in arrays for column in columns):
        return _paired(arrays, *map(str, columns))
    found: list[Outline] = []
    used, names = set(), list(arrays)
    for x, y in zip(*axis_columns(names), strict=False):
        if not columns and x != y and arrays[names[x]].shape == arrays[names[y]].shape:
            found += _paired(arrays, names[x], names[y])
            used |= {names[x], names[y]}
    faults = []
    for name in (name for name in names if name not in used):
        try:
            held = _held(arrays[name], columns)
            found += [replace(one, names=(*one.names, name)) if name else one for one in held]
            used.add(name)
        except InputError as error:
            faults.append(f"{name[:40]!r}: {error}" if name else str(error))
        check_count(len(found))
    if not found:
        pair = "; or name the arrays of x and y in curve.columns" * (len(arrays) > 1)
        raise InputError("; ".join(faults[:3]) + pair or "it holds no array of plain numbers")
    skipped = [repr(name[:40]) for name in variables if name not in used]
    note = f"skipped what holds no curve: {', '.join(skipped[:5])}{', …' * (len(skipped) > 5)}"
    return [replace(one, notes=(*one.notes, note)) for one in found] if skipped else found


def _paired(arrays: dict[str, Array], x: str, y: str) -> list[Outline]:
    """Return the curves in two vectors of x and y, or in two matrices along their longer side."""
    xs, ys = arrays[x].squeeze(), arrays[y].squeeze()
    if xs.shape != ys.shape or xs.ndim not in (1, 2) or np.iscomplexobj(xs) or np.iscomplexobj(ys):
        raise InputError(
            f"{x!r} and {y!r} have the shapes {xs.shape} and {ys.shape}; save two real vectors alike"
        )
    if xs.ndim == 2 and len(xs) > xs.shape[1]:
        xs, ys = xs.T, ys.T
    curves = np.stack([np.atleast_2d(xs), np.atleast_2d(ys)], axis=-1).astype(float)
    check_count(len(curves))
    return [Outline(points, (x,), f"with {y[:40]!r}") for points in curves]


def _held(array: Array, columns: Columns | None) -> list[Outline]:
    """Return the curves in an array: (n, 2), (2, n), complex (n,), (k, n, 2), (n, 2, k), or a mask."""
    shape = array.shape
    if array.dtype.kind == "c":
        array = np.stack([array.real.squeeze(), array.imag.squeeze()], axis=-1)
    elif array.ndim == 2 and not columns and min(shape) > _WIDEST_TABLE and (array % 1 == 0).all():
        return masks.outlines(array)
    if array.ndim == 3 and shape[1] == 1:  # how OpenCV keeps a contour
        array = array[:, 0]
    if array.ndim == 2 and len(array) == 2:
        array = array.T
    if array.ndim == 3 and array.shape[1] == 2 < array.shape[2]:  # how MATLAB and R keep landmarks
        array = array.transpose(2, 0, 1)
    if array.ndim not in (2, 3) or array.size == 0 or array.shape[-2] < 3:
        raise InputError(f"the array has shape {shape}; save the points with shape (n, 2)")
    if columns is not None:
        array = array[..., requested_columns(columns, [""] * min(array.shape[-1], 10_000))]
    if array.shape[-1] != 2:
        raise InputError(f"the array has shape {shape}; save shape (n, 2), or set curve.columns, e.g. [0, 1]")
    curves = array.astype(np.float64).reshape(-1, *array.shape[-2:])
    check_count(len(curves))
    return [Outline(points) for points in curves]
