"""The whole sphere: a stereographic chart that is turned to keep its pole away from the curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Path
from petscflow.errors import unknown
from petscflow.surfaces.families import disk, mercator
from petscflow.surfaces.metric import Globe, Metric
from petscflow.surfaces.window import whole_sphere

WORKING_METRIC = disk(-1.0)
_CHARTS = {"stereographic": WORKING_METRIC, "mercator": mercator()}
_CANDIDATES, _SAMPLES = 2000, 1024  # poles tried, and nodes of the curve held against each


def sphere(chart: str = "stereographic") -> Metric:
    """The metric in the chart where curves are given and reported."""
    if chart not in _CHARTS:
        raise unknown("metric.chart", chart, _CHARTS)
    return replace(
        _CHARTS[chart],
        name="sphere",
        _globe=globe(_CHARTS[chart], lambda rotation: WORKING_METRIC),
        _window=whole_sphere(1.0),
    )


def globe(chart: Metric, turned: Callable[[Array], Metric]) -> Globe:
    """For a surface whose user has one of the unit sphere's charts."""
    return Globe(
        lambda points: np.asarray(chart.embed(points)),
        lambda curve, start: coordinates(curve, chart, start[1]),
        turned,
    )


@dataclass(frozen=True, eq=False)
class TurnedChart:
    """The stereographic chart of the sphere after `rotation`."""

    rotation: Array

    def project(self, on_sphere: Array) -> Array:
        turned = on_sphere @ self.rotation.T
        return turned[:, :2] / (1 - turned[:, 2:])

    def lift(self, points: Array) -> Array:
        return np.asarray(WORKING_METRIC.embed(points)) @ self.rotation


def chart_away_from(curve: Array) -> TurnedChart:
    """The chart whose pole is farthest from a curve on the sphere."""
    index = np.arange(_CANDIDATES) + 0.5
    height, angle = 1 - 2 * index / _CANDIDATES, math.pi * (1 + math.sqrt(5)) * index  # Fibonacci points
    ring = np.sqrt(1 - height**2)
    poles = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    pole = poles[(poles @ curve[:: len(curve) // _SAMPLES + 1].T).max(axis=1).argmin()]
    east = np.cross([0.0, 0.0, 1.0], pole)
    east /= np.linalg.norm(east)
    return TurnedChart(np.array([east, np.cross(pole, east), pole]))


def chart_for(path: Path) -> TurnedChart:
    """The same for a path on the sphere."""
    return chart_away_from(path.at(np.linspace(0, math.tau, 1000)))


def coordinates(curve: Array, metric: Metric, longitude: float) -> Array:
    """A curve on the sphere in the chart of `metric`; in Mercator's it starts near `longitude`."""
    x, y, z = curve.T.copy()  # on strided arrays, NumPy 1.26's last bit depends on their address
    ring = np.maximum(np.hypot(x, y), 1e-150)
    mercator_x = np.arcsinh(z / ring)
    if not metric.periods[1]:
        return np.column_stack([x, y]) * (np.exp(mercator_x) / ring)[:, None]
    return np.column_stack([mercator_x, unwrapped(np.arctan2(y, x), longitude)])


def unwrapped(angles: Array, near: float) -> Array:
    """Without jumps, and with the first one near a given angle."""
    angles = np.unwrap(angles)
    return angles + math.tau * round((near - angles[0]) / math.tau)
