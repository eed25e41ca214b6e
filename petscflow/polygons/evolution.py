"""The `Evolution` of a polygon, which combines a scheme, a mesh and a stepper."""

import dataclasses
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.linalg.system import System, SystemMaker
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.polygons.adaptive import DEFAULT_TOLERANCE, AdaptiveStepper
from petscflow.polygons.fixed import FixedStepper, Taken
from petscflow.polygons.health import Watch
from petscflow.polygons.length import LengthPreservingProblem
from petscflow.polygons.mesh import Mesh, SphereMesh
from petscflow.polygons.problem import OWN, Problem
from petscflow.polygons.schemes.base import Scheme
from petscflow.records import Readings, Snapshot, Step
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import globe_of


@dataclasses.dataclass(frozen=True)
class Method:
    scheme: Scheme
    step: float | None  # None for adaptive steps
    tolerance: float | None


class PolygonEvolution:
    """The flow of the polygon `given` (on rank 0) under the paper's model, with λ or a fixed length."""

    collapsed = False

    def __init__(
        self, given: Any, model: Model, method: Method, team: Team, make_system: SystemMaker
    ) -> None:
        self.nodes = team.on_root(lambda: len(given))
        self._team, self._given, self._moved = team, given, False
        self.system: System = make_system(self.nodes, method.scheme.fields)
        try:
            self._start(model, method)
        except Exception as error:
            team.failed(error)
            self.system.close()
            raise
        self._watch = Watch(self._problem.measures.contrast)
        parts = self._problem, self._mesh, self._watch
        self._stepper = (
            FixedStepper(*parts, method.step)
            if method.step
            else AdaptiveStepper(*parts, method.tolerance or DEFAULT_TOLERANCE)
        )

    def _start(self, model: Model, method: Method) -> None:
        metric, shift = model.surface, model.winding
        lam = model.named_coefficients(model.coefficients())["lambda"]
        team, given, on_sphere = self._team, self._given, globe_of(metric) is not None
        kind = LengthPreservingProblem if model.constraints else Problem
        working, shift = (sphere.WORKING_METRIC, np.zeros(2)) if on_sphere else (metric, shift)
        problem = self._problem = kind(
            method.scheme, working, self.system, team, self.nodes, shift, lam, method.step is None
        )
        if not on_sphere:
            problem.start(problem.scatter(given))
            self._mesh = Mesh(problem)
            return
        lifted: Any = team.keep_on_root(lambda: metric.embed(given))
        chart, longitude = team.on_root(lambda: (sphere.chart_away_from(lifted), float(given[0, 1])))
        problem.start(problem.scatter(team.keep_on_root(lambda: chart.project(lifted))))
        self._mesh = SphereMesh(problem, metric, chart, longitude)

    def advance(self, time: float, stop: float) -> Step:
        return self._step(self._stepper.advance, time, stop)

    def advance_by(self, dt: float, reached: float) -> Step:
        return self._step(self._stepper.advance_by, dt, reached)

    def _step(self, take: Any, *arguments: float) -> Step:
        problem = self._problem
        try:
            taken: Taken = take(*arguments)
        except Breakdown:
            problem.discard_trial()
            raise
        (time, size, speed, remeshed, mesh_rise), now = taken, problem.measures
        self._moved = True
        self._watch.note_resolution(now, time)
        energy = problem.energy(now)
        return Step(
            time, size, energy, now.bending, now.length, now.ratio, speed, problem.lam, remeshed, mesh_rise
        )

    def figures(self) -> dict[str, Any]:
        problem, now = self._problem, self._problem.measures
        return {
            "linear_solves": problem.solves,
            "energy": problem.energy(now),
            "length": now.length,
            "ratio": now.ratio,
            "error": None,
        }

    def readings(self) -> Readings:
        return Readings({}, {})

    def held(self) -> dict[str, float]:
        problem = self._problem
        return {"length": problem.target_length} if isinstance(problem, LengthPreservingProblem) else {}

    def warnings(self, time: float) -> list[str]:
        return self._watch.warnings(self._problem.measures, time)

    def points(self, nodes: Any = ...) -> Array:
        if self._moved:
            return self._mesh.points(nodes)
        # Before the first step, return the given curve: the sphere's rotated chart would add rounding.
        return np.zeros((0, 2)) if self._team.rank else np.array(self._given[nodes])

    def curvature(self) -> Array:
        return self._team.gather(self._problem.curvatures()[:, 3])

    def save(self) -> Snapshot:
        values = {
            "problem": self._problem.save(),
            "mesh": self._mesh.save(),
            "stepper": self._stepper.save(),
            "watch": dataclasses.asdict(self._watch),
        }
        past = {f"past_{age}": self._team.gather(level[OWN]) for age, level in enumerate(self._stepper.past)}
        return Snapshot(values, {"state": self._problem.gather(), **past})

    def load(self, snapshot: Snapshot) -> None:
        problem, values = self._problem, snapshot.values
        problem.restore(snapshot.arrays.get("state"))
        for age, level in enumerate(self._stepper.past):
            level[:] = problem.with_ghosts(problem.scatter(snapshot.arrays.get(f"past_{age}")))
        problem.load(values["problem"])
        self._mesh.load(values["mesh"])
        self._stepper.load(values["stepper"])
        vars(self._watch).update(values["watch"])
        self._moved = values["steps"] > 0

    def close(self) -> None:
        self._problem.close()
