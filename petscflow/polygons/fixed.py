"""The paper's method: one linear solve for each step of a given size."""

import math
from typing import Any, NamedTuple

from petscflow.arrays import Array
from petscflow.polygons.health import Watch
from petscflow.polygons.mesh import Mesh
from petscflow.polygons.problem import Problem

_SNAP = 1e-6  # two times are equal if they differ by less than this fraction of a step


class Taken(NamedTuple):
    """A step that the problem has accepted."""

    time: float
    step: float
    speed: float
    remeshed: bool
    mesh_rise: bool = False


class FixedStepper:
    """A stepper whose steps end on multiples of `step`, so that a stop does not shift later steps."""

    def __init__(self, problem: Problem, mesh: Mesh, watch: Watch, step: float) -> None:
        self._problem, self._mesh, self._watch, self._step = problem, mesh, watch, step
        self.past: list[Array] = []

    def advance(self, time: float, stop: float) -> Taken:
        step = self._step
        reached = (math.floor(time / step + _SNAP) + 1) * step
        if reached > stop - _SNAP * step:
            reached = stop
        return self.advance_by(step if abs(reached - time - step) < _SNAP * step else reached - time, reached)

    def advance_by(self, dt: float, reached: float) -> Taken:
        problem = self._problem
        if remeshed := self._mesh.needs_new_chart():
            self._mesh.renew()
            self._watch.lowest_energy = None
        measures = problem.solve(problem.current, problem.spare, problem.current.unknowns, dt)
        energy, scale = problem.energy(measures), problem.energy_scale(measures)
        self._watch.check_energy(energy, scale, dt, measures, problem.metric)
        self._watch.check_length(problem.measures.length, measures.length, reached)
        self._watch.check_chart(measures, problem.metric)
        problem.accept(measures)
        return Taken(reached, dt, math.sqrt(measures.travel) / dt, remeshed)

    def save(self) -> dict[str, Any]:
        return {}

    def load(self, saved: dict[str, Any]) -> None:
        pass
