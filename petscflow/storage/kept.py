"""Geometric quantities of a result's kept curves, measured in their metric."""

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
        """The metric, or None if it was made of Python functions and the result has since been stored."""
        return self._own or stored_metric(self._summary, self._grid)

    def shift(self, index: int) -> Shift:
        """Return the offset in the chart from a curve's start to its end, or None if the curve is open."""
        nodes, winding = self._curves[index], np.array(self._case["curve"].get("winding", (0, 0)))
        if "ends" in self._case["curve"]:
            return None
        if metric := self.metric:  # on a globe, passing a pole changes the winding
            return winding_shift(nodes, metric) if globe_of(metric) else winding * metric.periods
        # The periods are lost, so take the closing edge to be the mean of its neighbours.
        edge = (nodes[1] - nodes[0] + nodes[-1] - nodes[-2]) / 2
        return np.where(winding, nodes[-1] + edge - nodes[0], 0.0)

    def areas(self) -> Array:
        """Return the area of each curve. The last is taken from the summary, if that has one."""
        if self._is_revolved:
            return self._ending_as_the_summary("area", self._for_each(outlines.revolved_area))
        if self.metric is None or self._closing != "chord":
            return self._ending_as_the_summary("area", np.full(len(self._curves), math.nan))
        areas = self._sense * self._left_areas
        if self._whole:  # on a globe, the chart may give the area of either side
            areas[(areas < 0) & (self.crossings() == 0)] += self._whole
        return self._ending_as_the_summary("area", areas)

    def volumes(self) -> Array | None:
        if not self._is_revolved:
            return None
        volumes = self._sense * self._for_each(outlines.revolved_volume)
        return self._ending_as_the_summary("volume", volumes * (math.nan if self._closing == "wall" else 1))

    @property
    def _is_revolved(self) -> bool:
        return "axisymmetric" in self._case["flow"]

    @property
    def _closing(self) -> str | None:
        return self._summary.get("model", {}).get("closing", "chord")

    def _ending_as_the_summary(self, name: str, figures: Array) -> Array:
        if name in self._summary and self._summary["length"] is not None:
            figures[-1] = math.nan if self._summary[name] is None else self._summary[name]
        return figures

    @functools.cached_property
    def _left_areas(self) -> Array:
        assert self.metric
        smooth = "accuracy" in self._case["flow"]
        return self._for_each(functools.partial(outlines.enclosed_area, metric=self.metric, smooth=smooth))

    @functools.cached_property
    def _whole(self) -> float:
        """The area of the globe on which a closed curve lies, or zero in any other case."""
        if not self.metric or not (globe := globe_of(self.metric)) or "ends" in self._case["curve"]:
            return 0.0
        axes = np.array(globe.semi_axes)
        return 4 * math.pi * axes.prod() * elliprg(*axes**-2.0)

    @functools.cached_property
    def _sense(self) -> float:
        """1 if the region is left of the curves, else −1. Before format 3, only the area tells the side."""
        if side := self._summary.get("model", {}).get("side"):
            return 1.0 if side == "left" else -1.0
        left, area = self._left_areas, self._summary.get("area")
        if area:
            misses = np.abs(np.array([1, -1]) * left[-1] - area)
            if self._whole:
                misses = np.abs(misses - self._whole * np.round(misses / self._whole))
            if misses.min() < misses.max() / 10:  # otherwise the area is about half a globe and fits both
                return -1.0 if misses.argmin() else 1.0
        return float(np.sign(next(iter(left[np.abs(left) > 1e-9 * np.abs(left).max()]), 1.0)))

    def inheritance(self) -> dict[str, Any]:
        """Return the table `curve.inherits` for a case that continues from the last curve."""
        summary, model = self._summary, self._summary.get("model", {})
        inherits: dict[str, Any] = {}
        if "side" in model or ("area" in summary and self.metric):
            inherits["side"] = "left" if self._sense > 0 else "right"
            if self.metric and globe_of(self.metric) and summary.get("area") is not None:
                inherits["area"] = summary["area"]
        if "ends" in summary:
            inherits["angles"] = [end["theta"] for end in summary["ends"].values()]
        if "at" in summary:
            stations = self._case["curve"]["at"]
            inherits["at"] = {
                name: [stations[name]["s"], one["theta"], one["x"], one["y"]]
                for name, one in summary["at"].items()
            }
        return inherits | {key: model[key] for key in ("anchor", "to_walls") if key in model}

    def turning_numbers(self) -> Array:
        return self._for_each(topology.turning_number)

    def crossings(self) -> Array:
        return self._for_each(functools.partial(outlines.crossings, metric=self.metric))

    def _for_each(self, figure: Callable[[Array, Shift], float]) -> Array:
        return np.array([figure(np.asarray(nodes), self.shift(i)) for i, nodes in enumerate(self._curves)])
