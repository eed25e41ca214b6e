"""`distance`: how far two curves are from each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from petscflow.arrays import Array
from petscflow.case.case import metric as named_metric
from petscflow.curves import polygon
from petscflow.errors import InputError
from petscflow.storage.results import Result, kept_curves
from petscflow.surfaces.checks import check_metric
from petscflow.surfaces.distance import distances, winding_shift
from petscflow.surfaces.metric import Metric


def distance(
    a: ArrayLike | Result,
    b: ArrayLike | Result,
    metric: Metric | Mapping[str, Any] | str | None = None,
    *,
    closed: bool | None = None,
) -> float:
    """The largest distance, in the metric, of a node of one curve from the other curve.

    Between its nodes a curve is taken to be smooth, except beside corners. The distance is measured along
    straight lines in the chart, so it is exact to first order.

    Args:
        a: an array of points, or a `Result` for its last curve.
        b: the same for the other curve.
        metric: a name, a [metric] table or a `Metric`. By default it is that of a `Result`, or else
            Euclidean.
        closed: whether the curves are. By default they are, unless a `Result` says otherwise.

    Returns:
        The distance itself, which is not relative to the length as the errors of a run are.

    Raises:
        InputError: a curve has too few points, or lies outside the metric's domain.

    Example:
        >>> import petscflow as pf
        >>> round(pf.distance([[0, 0], [1, 0]], [[0, 2], [1, 2]], closed=False), 9)
        2.0
    """
    if metric is None:
        results = [curve for curve in (a, b) if isinstance(curve, Result)]
        metric = (kept_curves(results[0]).metric or "python") if results else "euclidean"
    if not isinstance(metric, Metric):
        table = dict(metric) if isinstance(metric, Mapping) else {"name": metric}
        metric = named_metric(table.pop("name", None), **table)
    if closed is None:
        closed = not any(isinstance(one, Result) and "ends" in one.summary["case"]["curve"] for one in (a, b))
    pair = _nodes(a, metric, closed), _nodes(b, metric, closed)
    return float(
        max(distances(one, other, metric, is_open=not closed).max() for one, other in (pair, pair[::-1]))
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
    points = points[edges > 1e-13 * np.abs(points).max()]  # drop repeats, such as a closing point
    if len(points) < 2 + closed:
        raise InputError("a curve needs three distinct points")
    return points
