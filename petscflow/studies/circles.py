"""Circles that stay circles: the exact solutions of the paper's convergence tests."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from petscflow.arrays import Array
from petscflow.case.case import Case
from petscflow.flows.flow import Flow

_BATCH = 64  # the number of curves whose errors are computed together


@dataclass(frozen=True)
class Circle:
    """A circle that starts with this radius about (0, height), and flows over the time interval [0, 1]."""

    metric: str
    radius: float
    height: float = 0.0

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the heights of the centre and the radii at these times."""
        first, second = self._solution(times)
        return (second, second / first) if self.metric == "hyperbolic-plane" else (second, first**0.25)

    @functools.cached_property
    def _solution(self) -> Any:
        def in_half_plane(t: float, values: Array) -> tuple[float, float]:
            sigma, height = values  # σ = height / radius
            return sigma * (1 - sigma**2 / 2) * (sigma**2 - 1), height * (sigma**2 / 2 - 1)

        def in_disk(t: float, values: Array) -> tuple[float, float]:
            alpha, r4 = 1 if self.metric == "hyperbolic-disk" else -1, values[0]
            return (1 - r4) * (1 - 6 * alpha * r4**0.5 + r4) / 8, 0.0

        plane = self.metric == "hyperbolic-plane"
        start = self.height / self.radius if plane else self.radius**4, self.height
        rates = in_half_plane if plane else in_disk
        return solve_ivp(rates, (0, 1), start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-16).sol

    def case(self, nodes: int, scheme: str, **time: float) -> Case:
        curve = {"shape": "uneven-circle", "nodes": nodes, "radius": self.radius, "center": [0, self.height]}
        metric, flow = {"name": self.metric}, {"scheme": scheme}
        return Case({"metric": metric, "curve": curve, "flow": flow, "time": {"end": 1, **time}})

    def error(self, flow: Flow, pause: Callable[[], None] = lambda: None) -> float:
        """Run a flow on one rank, and return the largest distance of any node at any step from the circle."""
        times, curves = np.empty(_BATCH), np.empty((_BATCH, *flow.curve.shape))
        largest, count = 0.0, 0
        for step in flow:
            times[count], curves[count] = step.time, flow.curve
            count += 1
            if count == _BATCH or flow.status != "running":
                heights, radii = (values[:, None] for values in self.at(times[:count]))
                distances = np.sqrt(curves[:count, :, 0] ** 2 + (curves[:count, :, 1] - heights) ** 2)
                largest, count = max(largest, float(np.abs(distances - radii).max())), 0
                pause()
        return largest if flow.status == "finished" else float("nan")
