"""A result stores the identity of its surface, so that it is never continued on another one."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.surfaces.checks import around
from petscflow.surfaces.metric import Metric, keys_of

_SAMPLES = 12  # This many points lie on the curve, and as many beside it.
_ALIKE = 1e-9  # Another machine's rounding explains this relative difference between two samples.


def identity(metric: Metric, curve: Array) -> dict[str, Any]:
    """Return the metric's keys or, for Python functions, which have none, its tensor near the curve."""
    if keys := keys_of(metric):
        return json.loads(json.dumps(keys))
    points = around(metric, curve[np.linspace(0, len(curve) - 1, _SAMPLES).astype(int)])
    return {"name": metric.name, "points": points.tolist(), "tensors": _entries(metric, points).tolist()}


def difference(stored: Mapping[str, Any], metric: Metric) -> str:
    """Describe how a metric differs from a stored identity, or return "" if it does not."""
    if "points" not in stored:
        own = json.loads(json.dumps(keys_of(metric) or {"name": metric.name}))
        key = next((key for key in {**stored, **own} if stored.get(key) != own.get(key)), None)
        return f"metric.{key} is {stored.get(key)!r} there and {own.get(key)!r} here" if key else ""
    points, before = np.reshape(stored["points"], (-1, 2)), np.reshape(stored["tensors"], (-1, 3))
    alike = np.abs(_entries(metric, points) - before).max(axis=1) <= _ALIKE * np.abs(before).max(axis=1)
    return (
        "" if alike.all() else "the metric has another value at ({:g}, {:g})".format(*points[alike.argmin()])
    )


def _entries(metric: Metric, points: Array) -> Array:
    return metric.tensor(points).reshape(-1, 4)[:, [0, 1, 3]]
