"""The whole sphere is covered by a stereographic chart, rotated to keep its pole away from the curve."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import unknown
from petscflow.surfaces.families import disk, mercator
from petscflow.surfaces.metric import Globe, Metric
from petscflow.surfaces.window import whole_sphere

WORKING_METRIC = disk(-1.0)
_CHARTS = {"stereographic": WORKING_METRIC, "mercator": mercator()}
_CANDIDATES, _SAMPLES = 2000, 1024  # These limit the poles tried and the nodes compared with each.


def sphere(chart: str = "stereographic") -> Metric:
    """Return the sphere's metric in the chart in which curves are given and reported."""
    if chart not in _CHARTS:
        raise unknown("metric.chart", chart, _CHARTS)
    whole = globe(_CHARTS[chart], lambda rotation: WORKING_METRIC)
    return replace(_CHARTS[chart], name="sphere", _globe=whole, _window=whole_sphere(1.0))


def globe(chart: Metric, turned: Callable[[Array], Metric]) -> Globe:
    """Return the Globe of a surface that the user describes in one of the unit sphere's charts."""
    return Globe(
        lambda points: np.asarray(chart.embed(points)),
        lambda curve, start: coordinates(curve, chart, start[1]),
        _in_mercators_chart if chart.periods[1] else lambda x, y, z: (x / (1 - z), y / (1 - z)),
        turned,
    )


def _in_mercators_chart(x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    return np.arcsinh(z / np.sqrt(x * x + y * y)), np.arctan2(y, x)


@dataclass(frozen=True)
class TurnedChart:
    """This is the stereographic chart of the sphere after a rotation."""

    rows: tuple[tuple[float, ...], ...]  # These are the rows of the rotation matrix.
    covers: int = 0  # The region to the left of the curve covers the chart's pole this many times.

    @classmethod
    def after(cls, rotation: Any, covers: int = 0) -> "TurnedChart":
        return cls(tuple(map(tuple, np.asarray(rotation).tolist())), covers)

    @functools.cached_property
    def rotation(self) -> Array:
        return np.array(self.rows)

    def project(self, on_sphere: Array) -> Array:
        turned = on_sphere @ self.rotation.T
        return turned[:, :2] / (1 - turned[:, 2:])

    def lift(self, points: Array) -> Array:
        return np.asarray(WORKING_METRIC.embed(points)) @ self.rotation

    def lifted(self, x: Any, y: Any) -> list[Any]:
        """Return the point on the sphere, as `lift` does, for a tape's values."""
        root = 2 / (1 + x * x + y * y)
        return [a * root * x + b * root * y + c * (1 - root) for a, b, c in zip(*self.rows, strict=True)]


def chart_away_from(curve: Array) -> TurnedChart:
    """Return the chart whose pole is farthest from a curve on the sphere."""
    index = np.arange(_CANDIDATES) + 0.5
    # This is a Fibonacci lattice.
    height, angle = 1 - 2 * index / _CANDIDATES, math.pi * (1 + math.sqrt(5)) * index
    ring = np.sqrt(1 - height**2)
    poles = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    pole = poles[(poles @ curve[:: len(curve) // _SAMPLES + 1].T).max(axis=1).argmin()]
    east = np.cross([0.0, 0.0, 1.0], pole)
    east /= np.linalg.norm(east)
    return TurnedChart.after([east, np.cross(pole, east), pole])


def coordinates(curve: Array, metric: Metric, longitude: float) -> Array:
    """Map a curve on the sphere to the chart of `metric`. In Mercator's it starts near `longitude`."""
    x, y, z = curve.T.copy()  # On strided arrays, NumPy 1.26's last bit depends on their address.
    ring = np.maximum(np.hypot(x, y), 1e-150)
    mercator_x = np.arcsinh(z / ring)
    if not metric.periods[1]:
        return np.column_stack([x, y]) * (np.exp(mercator_x) / ring)[:, None]
    return np.column_stack([mercator_x, unwrapped(np.arctan2(y, x), longitude)])


def unwrapped(angles: Array, near: float) -> Array:
    """Return the angles without jumps of 2π, and with the first one within π of `near`."""
    angles = np.unwrap(angles)
    return angles + math.tau * round((near - angles[0]) / math.tau)
