"""A result's kept curves in their metric."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import elliprg

from petscflow.arrays import Array
from petscflow.curves import topology
from petscflow.curves.polygon import Shift
from petscflow.surfaces import outlines
from petscflow.surfaces.catalog import stored_metric
from petscflow.surfaces.distance import winding_shift
from petscflow.surfaces.metric import Metric, globe_of


class KeptCurves:
    def __init__(
        self, summary: Mapping[str, Any], curves: Array, grid: Array | None, own: Metric | None
    ) -> None:
        self._summary, self._curves, self._grid, self._own = summary, curves, grid, own
        self._case = summary["case"]

    @functools.cached_property
    def metric(self) -> Metric | None:
        """None if it was made of Python functions, and the result has since been stored."""
        return self._own or stored_metric(self._summary, self._grid)

    def shift(self, index: int) -> Shift:
        """What separates a curve's end from its start in the chart; None if it is open."""
        nodes, winding = self._curves[index], np.array(self._case["curve"].get("winding", (0, 0)))
        if "ends" in self._case["curve"]:
            return None
        if metric := self.metric:  # on a globe, passing a pole changes the winding
            return winding_shift(nodes, metric) if globe_of(metric) else winding * metric.periods
        # The periods are lost, so take the closing edge to be the mean of its neighbours.
        edge = (nodes[1] - nodes[0] + nodes[-1] - nodes[-2]) / 2
        return np.where(winding, nodes[-1] + edge - nodes[0], 0.0)

    def areas(self) -> Array:
        if self.metric is None:
            return np.full(len(self._curves), math.nan)
        smooth = "accuracy" in self._case["flow"]
        areas = self._for_each(functools.partial(outlines.enclosed_area, metric=self.metric, smooth=smooth))
        areas *= np.sign(next(iter(areas[np.abs(areas) > 1e-9 * np.abs(areas).max()]), 1.0))
        if (globe := globe_of(self.metric)) and "ends" not in self._case[
            "curve"
        ]:  # whose charts may hold either side
            axes = np.array(globe.semi_axes)
            whole = 4 * math.pi * axes.prod() * elliprg(*axes**-2.0)
            areas[(areas < 0) & (self.crossings() == 0)] += whole
        return areas

    def turning_numbers(self) -> Array:
        return self._for_each(topology.turning_number)

    def crossings(self) -> Array:
        return self._for_each(functools.partial(outlines.crossings, metric=self.metric))

    def _for_each(self, figure: Callable[[Array, Shift], float]) -> Array:
        return np.array([figure(np.asarray(nodes), self.shift(i)) for i, nodes in enumerate(self._curves)])
