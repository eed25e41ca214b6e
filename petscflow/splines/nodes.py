"""Samples a run's curve at the nodes that results show, which are equally spaced in ρ."""

import functools
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import points_along
from petscflow.model.model import Model
from petscflow.splines.integrator import Integrator
from petscflow.surfaces.metric import sampling_of


class Nodes:
    """All methods are collective, and give their arrays on rank 0. Only that has the initial `path`."""

    def __init__(self, count: int, path: Any, model: Model, rank: int) -> None:
        self._path, self._model, self._intervals = path, model, count - 1 if model.ends else count
        self.rho = np.arange(0 if rank else count) / self._intervals

    def points(self, run: Integrator, time: float, nodes: Any = ...) -> Array:
        """Return the points in the user's chart. For some ascending `nodes`, only those are gathered."""
        if time == 0:
            return np.zeros((0, 2)) if run.team.rank else np.array(self._first_points[nodes])
        if nodes is ...:
            spline = run.spline(time)
            points = np.zeros((0, 2)) if run.team.rank else spline.at(self.rho)
        else:
            points = run.jet(nodes / self._intervals, time, 1)[0]
        return run.model.shown(points, self._path.ends[0]) if run.model.chart and len(points) else points

    @functools.cached_property
    def _first_points(self) -> Array:
        """Return points of the curve as it was given, with its corners, and moved to any stations."""
        model = self._model
        path = model.working_path(self._path) if model.stations and not model.chart else self._path
        return points_along(path, sampling_of(model.surface).norm, self.rho)

    def curvature(self, run: Integrator, time: float) -> Array:
        spline = run.spline(time)
        return np.zeros(0) if run.team.rank else spline.curvature(self.rho, run.model.sampling)
