"""Reads the measured points of a fit. Unlike an initial curve, they may be in any order and repeat."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case import schema
from petscflow.case.case import normalised
from petscflow.case.given_points import curves_in, is_result
from petscflow.case.initial_curve import DEFAULT_NODES, InitialCurve
from petscflow.errors import InputError, counted
from petscflow.readers.outline import choose
from petscflow.storage.results import Result
from petscflow.surfaces.metric import Metric

MAX_POINTS = 100_000
_HUGE = 1e150  # The square of a larger coordinate would overflow.
_OF_POINTS = {"file", "points", "pick", "columns", "format", "join", "scale", "center"}


class Data(NamedTuple):
    points: Array
    notes: list[str]
    is_adrift: bool = False  # whether they were scaled about their mean


def read(source: Any, metric: Metric) -> Data:
    """Return the points of an array, a file, a result, or a table like [curve]."""
    if source is None:
        raise InputError("a fit needs data: an array of points, or a file of curves")
    if isinstance(source, Result):
        source = source.curves[-1]
    if not isinstance(source, Mapping):
        source = {"file" if isinstance(source, str | os.PathLike) else "points": source}
    try:
        data = _of_table(normalised({"curve": source}, Path.cwd())["curve"], metric)
    except InputError as error:
        raise InputError(f"the data: {error}") from None
    if len(data.points) > MAX_POINTS:
        raise InputError(f"the data have {len(data.points):,} points; the limit is {MAX_POINTS:,}")
    if not (usable := (np.abs(data.points) < _HUGE).all(axis=1)).all():
        raise InputError(f"point {usable.argmin()} (from 0) of the data is not finite; leave it out")
    if not (is_inside := metric.contains(data.points)).all():
        raise InputError(f"point {is_inside.argmin()} (from 0) of the data lies outside the metric's domain")
    return data


def _of_table(given: dict[str, Any], metric: Metric) -> Data:
    schema.check_keys(given, "curve")
    table = schema.validate_curve(given)
    if table.file is None and table.points is None:
        t = np.linspace(0, math.tau, table.nodes or DEFAULT_NODES, endpoint=bool(table.ends))
        return Data(InitialCurve(table, metric).path().at(t), [])
    if others := sorted(set(given) - _OF_POINTS):
        raise InputError(f"curve.{others[0]} does not apply to measured points")
    outlines = curves_in(table)
    outline = outlines[choose(outlines, -1 if is_result(table) and table.pick is None else table.pick)]
    points, notes = np.array(outline.points, float), list(outline.notes)
    if outline.pixels:  # A region that the picture cuts off is closed just outside it.
        rows, columns = outline.pixels
        is_inside = ((0, 1 - rows) <= points).all(axis=1) & (points <= (columns - 1, 0)).all(axis=1)
        points = points[is_inside]
        if cut := len(is_inside) - len(points):
            notes.append(f"left out {counted(cut, 'point')} on the edge of the picture")
    if len(points) and (table.scale or table.center):
        mean = points.mean(axis=0)
        points = (points - mean) * (table.scale or 1.0) + (table.center or mean)
        if not table.center:
            notes.append("scaled the data about their mean, and not about the origin")
    return Data(
        points,
        [f"read {counted(len(points), 'point')} of data", *notes],
        bool(table.scale and not table.center),
    )
