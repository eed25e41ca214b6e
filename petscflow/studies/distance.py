"""`distance`: how far two curves are from each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import metric as named_metric
from petscflow.curves import polygon
from petscflow.errors import InputError
from petscflow.storage.results import Result, kept_curves
from petscflow.surfaces.checks import check_metric
from petscflow.surfaces.distance import distances, winding_shift
from petscflow.surfaces.metric import Metric


def distance(
    a: Any, b: Any, metric: Metric | Mapping[str, Any] | str | None = None, *, closed: bool | None = None
) -> float:
    """The largest distance, in the metric, of a node of one curve from the other curve.

    A curve is an array of points, or a `Result` for its last one. Between its nodes it is taken to be smooth,
    except beside corners. `metric` is a name, a [metric] table or a `Metric`; by default that of a Result, or
    else the Euclidean one. Curves are `closed` unless a Result says otherwise.
    """
    if metric is None:
        results = [curve for curve in (a, b) if isinstance(curve, Result)]
        metric = (kept_curves(results[0]).metric or "python") if results else "euclidean"
    if not isinstance(metric, Metric):
        table = dict(metric) if isinstance(metric, Mapping) else {"name": metric}
        metric = named_metric(table.pop("name", None), **table)
    if closed is None:
        closed = not any(isinstance(one, Result) and "ends" in one.summary["case"]["curve"] for one in (a, b))
    a, b = _nodes(a, metric, closed), _nodes(b, metric, closed)
    return float(
        max(distances(one, other, metric, is_open=not closed).max() for one, other in ((a, b), (b, a)))
    )


def _nodes(curve: Any, metric: Metric, closed: bool) -> Array:
    try:
        points = np.array(curve.curves[-1] if isinstance(curve, Result) else curve, dtype=float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 + closed or not np.isfinite(points).all():
        raise InputError("a curve must be a Result, or three or more finite points of shape (n, 2)")
    check_metric(metric, points)
    edges = polygon.edge_lengths(points, winding_shift(points, metric) if closed else None)
    edges = edges if closed else np.append(edges, np.inf)
    points = points[edges > 1e-13 * np.abs(points).max()]  # as a closing point is
    if len(points) < 2 + closed:
        raise InputError("a curve needs three distinct points")
    return points
