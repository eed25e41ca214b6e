"""Changes of mesh between steps: new nodes on the same curve, and on the sphere a new chart."""

from collections.abc import Sequence
from typing import Any

from petscflow.arrays import Array
from petscflow.curves.polygon import Resampling, blunting
from petscflow.polygons.problem import Problem
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import Metric


class Mesh:
    """A mesh in the user's own chart. Rank 0 does the work, but all methods are collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def needs_new_chart(self) -> bool:
        return False

    def renew(self, past: Sequence[Array] = (), *, blunt: bool = False) -> None:
        """Space the nodes equally, or with `blunt` widen spikes. Move `past` alike, to keep velocities."""
        problem, event = self._problem, self._problem.system.event("Remesh")
        event.begin()
        levels = problem.current.unknowns, *past
        curves = self._in_new_chart([problem.gather_points(level) for level in levels])
        if problem.team.rank == 0 and blunt:
            moves = blunting(curves[0], problem.shift)
            curves = [curve + moves for curve in curves]
        elif problem.team.rank == 0:
            resample = Resampling(curves[0], problem.shift, problem.nodes, smooth=True)
            curves = [resample(curve) for curve in curves]
        initial_data: list[Array] = []
        for curve in reversed(curves):  # the current curve comes last, so that it stays in place
            problem.place(problem.scatter(curve))
            initial_data.insert(0, problem.owned.copy())
        problem.restart(initial_data[0][:, :2])
        if problem.newton:
            problem.settle()
        offset = problem.owned - initial_data[0]
        for level, data in zip(past, initial_data[1:], strict=True):
            level[:] = problem.with_ghosts(data + offset)
        event.end()

    def _in_new_chart(self, curves: list[Array]) -> list[Array]:
        return curves

    def points(self, nodes: Any) -> Array:
        """Return these nodes of the curve in the user's chart, on rank 0."""
        return self._problem.gather_points(self._problem.current.unknowns, nodes)

    def save(self) -> dict[str, Any]:
        return {}

    def load(self, saved: dict[str, Any]) -> None:
        pass


class SphereMesh(Mesh):
    """A mesh in a stereographic chart that is rotated whenever the curve nears the chart's pole."""

    def __init__(
        self, problem: Problem, shown_in: Metric, chart: sphere.TurnedChart, longitude: float
    ) -> None:
        super().__init__(problem)
        self._shown_in, self._chart, self._longitude = shown_in, chart, longitude
        self._contrast = problem.measures.contrast  # the lowest contrast that the last rotation achieved

    def needs_new_chart(self) -> bool:
        return self._problem.measures.contrast > 1.5 * self._contrast

    def renew(self, past: Sequence[Array] = (), *, blunt: bool = False) -> None:
        turning = self.needs_new_chart()
        super().renew(past, blunt=blunt)
        if turning:
            self._contrast = self._problem.measures.contrast

    def _in_new_chart(self, curves: list[Array]) -> list[Array]:
        if not self.needs_new_chart():
            return curves
        lifted = [self._chart.lift(curve) for curve in curves]
        self._chart = self._problem.team.on_root(lambda: sphere.chart_away_from(lifted[0]))
        return [self._chart.project(curve) for curve in lifted]

    def points(self, nodes: Any) -> Array:
        points = super().points(nodes)
        if not len(points):
            return points
        return sphere.coordinates(self._chart.lift(points), self._shown_in, self._longitude)

    def save(self) -> dict[str, Any]:
        return {"rotation": self._chart.rotation.tolist(), "chart_contrast": self._contrast}

    def load(self, saved: dict[str, Any]) -> None:
        self._chart, self._contrast = sphere.TurnedChart.after(saved["rotation"]), saved["chart_contrast"]
