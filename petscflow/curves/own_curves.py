"""This module builds paths from a user's formulas or Python function."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Path, in_chart
from petscflow.curves.polygon import Shift
from petscflow.errors import InputError
from petscflow.formulas.algebra import evaluate
from petscflow.formulas.expressions import Parser, constant, parameter_values

_GAP = 1e-6  # A gap between the ends below this fraction of the curve's size is taken for rounding.


def from_formulas(x: str, y: str, parameters: Mapping[str, float]) -> Callable[[Array], Any]:
    parser = Parser(parameters, "curve", "t")
    coordinates = parser.expression(x, "curve.x"), parser.expression(y, "curve.y")
    parser.check_all_used()
    values = parameter_values(parameters)
    return lambda t: tuple(evaluate(part, {"t": t, **values}.__getitem__) for part in coordinates)


def interval(ends: Sequence[float | str]) -> tuple[float, float]:
    """Return the parameter's range. Each end is a number, or arithmetic such as '4*pi'."""
    first, last = (constant(end, "curve.range") if isinstance(end, str) else end for end in ends)
    if not 0 < last - first < math.inf:
        raise InputError(
            f"curve.range must run from a smaller number to a larger, not from {first:g} to {last:g}"
        )
    return first, last


def path_of(function: Callable[[Array], Any], first: float, last: float, shift: Shift) -> Path:
    """Return the path of a function that maps an array of parameters to x and y, or to an array of points."""

    def at(t: Array) -> Array:
        parameters = first + (last - first) / math.tau * t
        # With three or more parameters, a pair of coordinates is never mistaken for two points.
        points = _points(function, np.resize(parameters, max(len(t), 3)))[: len(t)]
        if not np.isfinite(points).all():
            bad = parameters[np.isfinite(points).all(axis=1).argmin()]
            raise InputError(f"the curve is not finite at t = {bad:g}")
        return points

    sample = at(np.linspace(0, math.tau, 257))
    gap = np.zeros(2) if shift is None else sample[-1] - sample[0] - shift
    if not np.ptp(sample, axis=0).any():
        raise InputError("the curve is a single point: x and y do not depend on t")
    if np.abs(gap).max() > _GAP * np.ptp(sample, axis=0).max():
        start, end = (f"({x:.7g}, {y:.7g})" for x, y in sample[[0, -1]])
        raise InputError(
            f"the curve does not close: it runs from {start} at t = {first:.7g} to {end} at t = {last:.7g}; "
            "set curve.range to a period, as in [0, '2*pi'], curve.winding if it goes round the "
            "surface, or curve.ends if it is open"
        )
    path = Path(lambda t: at(t) - np.outer(t / math.tau, gap))
    Arclength(path, in_chart, 1e-3)  # This refuses a curve that jumps.
    return path


def _points(function: Callable[[Array], Any], t: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            values = function(t)
    except (TypeError, ValueError) as error:
        raise InputError(f"the curve's function fails on an array of parameters t: {error}") from error
    try:
        columns = np.transpose(values) if len(values) == len(t) else values
        reals = (np.asarray(column).astype(float, casting="same_kind") for column in columns)
        x, y = (np.broadcast_to(column, t.shape) for column in reals)
    except (TypeError, ValueError):
        raise InputError("the curve must give real x and y for an array of parameters t") from None
    return np.column_stack([x, y])
