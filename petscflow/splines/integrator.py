"""One computation of the flow, at one tolerance: its steps, its knots and, on a globe, its chart."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Path
from petscflow.errors import Breakdown, Failure, InputError
from petscflow.linalg.system import SystemMaker
from petscflow.model import region
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.records import Readings, Step
from petscflow.splines import fitting, obstacles, remeshing
from petscflow.splines.diagnosis import Diagnosis, is_singular
from petscflow.splines.elements import target_speeds_for
from petscflow.splines.examination import check_start
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import NAMES, Problem, Workspace
from petscflow.splines.readings import forces_on, readings_of
from petscflow.splines.sizing import MAX_CONTROLS, Resolution
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Clock, Stepper
from petscflow.surfaces.metric import grid_of

_REVIEW_STEPS = 10  # between two looks at whether fewer control points would do
_PROGRESS_STEPS = 1000  # within which the time must grow by a fifth, or the energy fall by a thousandth
_TURNING = 3.0  # a globe's chart is turned once √g varies so many times more along the curve than at first
_BLAMED = 50.0  # a step that fails within so many times the limit of an obstacle is put down to that
_CORNERED = 100  # the ratio of the first spline's elements, above which it has rounded a corner


@dataclasses.dataclass
class Log:
    """Its fields are saved in checkpoints."""

    steps: int = 0
    solves: int = 0  # on earlier knots
    largest: int = 0  # number of control points
    fit_error: float = 0.0
    cornered: bool = False
    contrast: float = 1.0  # at the start in this chart
    too_coarse: float = 1.0  # the coarseness that calls for new knots: more than 1 only at the size limit
    milestone: list[float] = dataclasses.field(default_factory=list)  # a time, and the energy then
    clear_walls: list[bool] = dataclasses.field(default_factory=list)  # of the initial curve
    region_is_known: bool = True  # if not, what it holds counts from the initial curve


class Integrator:
    """Begin with `start`, or with `saving.load`. All methods are collective."""

    problem: Problem
    stepper: Stepper

    def __init__(self, model: Model, resolution: Resolution, team: Team, make_system: SystemMaker) -> None:
        self.model, self.resolution, self.team, self._make_system = model, resolution, team, make_system
        self._workspace: Workspace | None = None
        self.log = Log()

    def start(
        self, path: Callable[[], Path], angles: Sequence[float] | None = None, smoothing: float = 0.0
    ) -> None:
        """`path` gives the curve on rank 0, in the model's chart of work. Raises InputError.

        If it is not the model's initial curve, `angles` are about θ at its ends. For `smoothing`, see `fit`.
        """
        model = self.model
        directions = [end.first_direction if angles is None else end.direction for end in model.working_ends]
        now = self._fit(path, directions, smoothing)
        angles = [end.tip.angle for end in model.ends] if angles is None else angles
        check_start(self.problem.iterate)
        spline, coefficients = self.spline(), model.coefficients()
        integrals, enclosed = np.zeros(len(coefficients)), []
        if model.enclosing_terms:
            enclosed = self.team.on_root(lambda: region.integrals_of(model, spline.outline()))
        integrals[model.enclosing_terms] = np.nan_to_num(enclosed)
        self.log.region_is_known = bool(np.isfinite(enclosed).all())
        self.log.clear_walls = self.team.on_root(lambda: obstacles.clear_walls(model, spline))
        self.log.cornered = now.ratio > _CORNERED
        energetics = self.problem.evaluator.evaluate(now.length, coefficients, integrals.tolist(), angles)
        self.stepper = Stepper(
            now, energetics, [energetics.integrals[i] for i in model.constraint_terms], Clock(1 / model.order)
        )

    def _fit(self, path: Callable[[], Path], directions: fitting.Directions, smoothing: float) -> Measures:
        model = self.model

        @np.errstate(all="ignore")
        def work() -> tuple[Any, ...]:
            try:
                spline, error, length = fitting.fit(model, path(), directions, self.resolution, smoothing)
            except InputError:
                if (grid := grid_of(model.surface)) and grid.doubts:
                    raise InputError(f"the curve cannot be laid over this grid: {grid.doubts[-1]}") from None
                raise
            return (
                spline.space.knots,
                spline.controls,
                target_speeds_for(spline, model.sampling),
                error,
                length,
            )

        knots, controls, target_speeds, error, length = self.team.on_root(work)
        self.place(Space(knots, bool(model.ends)), controls[:, None], target_speeds)
        now = self.problem.iterate.measure(self.resolution.tolerances(length))
        self.log.fit_error, self.log.contrast = max(error, self.log.fit_error), now.contrast
        return now

    def place(self, space: Space, past: Array, target_speeds: Array) -> None:
        """On these knots, with this history."""
        old, self.log.largest = self._workspace, max(self.log.largest, len(space))
        if old:
            self.log.solves += self.problem.solves
        if not old or old.controls != len(space):
            self._workspace = Workspace(self._make_system(len(space) // GROUP, NAMES, not space.is_open))
            if old:
                old.system.close()
        assert self._workspace
        self.problem = Problem(self.model, self.team, space, self._workspace, past, target_speeds)
        self.problem.stay()

    @property
    def time(self) -> float:
        return self.stepper.clock.time

    @property
    def space(self) -> Space:
        return self.problem.iterate.space

    @property
    def solves(self) -> int:
        return self.log.solves + self.problem.solves

    @property
    def at_size_limit(self) -> bool:
        """Now, or at any time before."""
        return self.log.largest >= MAX_CONTROLS

    @property
    def rate(self) -> float:
        """A cautious power of the tolerance for the error to fall with. Smooth flows tend to 5/6."""
        return 0.5 if self.log.cornered else 0.65

    @property
    def tolerance_reached(self) -> float:
        """Rounding or the size limit can keep the first fit from the tolerance."""
        return max(self.resolution.tolerance, self.log.fit_error)

    @property
    def known_error(self) -> float:
        """What shows without a judge: the errors of the first fit, of the elements and of the last step."""
        now, tolerances = self.stepper.now, self.resolution.tolerances(1.0)
        of_step = tolerances.peak * self.stepper.history.error(now.own)
        return max(self.log.fit_error, tolerances.tolerance * now.coarseness**6, of_step)

    @property
    def time_left(self) -> float:
        """About how long a curve that is shrinking away will last; infinite for any other.

        It is the time that its length takes to vanish at the present rate, but no less than a circle's, since
        a loop that pulls tight shortens a curve quickly and only for a moment.
        """
        scales, shrinking = self.stepper.energetics.scales, self.stepper.history.shrinking
        if not self.model.can_collapse or shrinking <= 0:
            return math.inf
        return max(scales.length**2 / shrinking, scales.wave**-scales.order / (scales.order * scales.rate))

    def figures(self) -> dict[str, float | None]:
        """Of the terms that enclose, their values and their prices."""
        model, energetics, found = self.model, self.stepper.energetics, {}
        for i in model.enclosing_terms:
            if coefficient_name := model.terms[i].coefficient_name:
                found[model.terms[i].name] = energetics.integrals[i] if self.log.region_is_known else None
                found[coefficient_name] = energetics.coefficients[i]
        return found

    def readings(self, sites: Array) -> Readings:
        """Their arrays are on rank 0. The flow goes on as if they had not been taken."""
        problem, forces, energetics = self.problem, None, self.stepper.energetics
        if self.stepper.history.ages and (self.model.ends or self.model.is_material):
            solves = problem.solves
            with contextlib.suppress(Breakdown):
                energetics = self.stepper.solved_again(problem, self.resolution)[1]
                forces = forces_on(problem, energetics.coefficients, energetics)
            problem.solves = solves
            problem.stay()
        spline = self.spline()
        found = self.team.keep_on_root(lambda: readings_of(self.model, spline, energetics, forces, sites))
        return Readings(
            self.team.on_root(lambda: found.figures if found else {}), found.arrays if found else {}
        )

    def held(self) -> dict[str, float]:
        pairs = zip(self.model.constraints, self.stepper.targets, strict=True)
        return {
            constraint.term.name: value
            for constraint, value in pairs
            if self.log.region_is_known or not constraint.term.encloses
        }

    def advance(self, stop: float) -> Step:
        """One step, to `stop` at the most. Raises Breakdown."""
        stepper = self.stepper
        before = stepper.energetics.energy
        try:
            remeshed = self._prepare()
            stepper.step(self.problem, self.resolution, stop)
        except Breakdown as failure:
            self.problem.stay()
            if failure.kind in (Failure.LINEAR_SOLVER, Failure.OBSTACLE):
                raise
            raise self._explained(failure) from None
        self.log.steps += 1
        if self.time == stop:  # close stops keep the steps short
            self.log.milestone = []
        return self.report(remeshed, remeshed and stepper.energetics.energy > before)

    def _obstacle(self, margin: float) -> Breakdown | None:
        spline = self.spline()
        return self.team.on_root(lambda: obstacles.obstacle(self.model, spline, self.log.clear_walls, margin))

    def _explained(self, failed: Breakdown) -> Breakdown:
        if obstacles.has_obstacles(self.model) and (failure := self._obstacle(_BLAMED)):
            return failure
        spline, stepper = self.spline(), self.stepper

        def explain() -> tuple[str, str]:
            return Diagnosis(self.model, spline, stepper.energetics.coefficients).explained(
                failed, stepper, self.log.contrast
            )

        return Breakdown(*self.team.on_root(explain))

    def report(self, remeshed: bool = False, mesh_rise: bool = False) -> Step:
        stepper, now, energetics = self.stepper, self.stepper.now, self.stepper.energetics
        return Step(
            time=self.time,
            step=stepper.history.dt,
            energy=energetics.energy,
            bending=self.model.named_integrals(energetics.integrals).get("bending", now.bending),
            length=now.length,
            ratio=now.ratio,
            speed=stepper.speed,
            lam=self.model.named_coefficients(energetics.coefficients)["lambda"],
            remeshed=remeshed,
            mesh_rise=bool(mesh_rise),
        )

    def _prepare(self) -> bool:
        """Whether the knots had to change."""
        stepper, log = self.stepper, self.log
        if not stepper.history.ages:
            stepper.start(self.problem, self.resolution)
            return False
        if self.model.chart and stepper.now.contrast > _TURNING * log.contrast:
            self._turn_the_chart()
            return True
        # Near a pole the chart bends the curve ever more. Near a boundary at infinity it only loses digits.
        if stepper.now.contrast > max(1e3 if stepper.now.cancellation > 100 else 1e8, 100 * log.contrast):
            raise Breakdown("the chart can no longer show the curve", "")
        if is_singular(stepper):
            raise Breakdown("the curvature grows without bound", "")
        if obstacles.has_obstacles(self.model) and (failure := self._obstacle(1.0)):
            raise failure
        if log.steps % _PROGRESS_STEPS == 0:
            self._check_progress()
        needed = stepper.now.coarseness > log.too_coarse
        return (needed or log.steps % _REVIEW_STEPS == 1) and self._remesh(needed)

    def _turn_the_chart(self) -> None:
        old, spline = self.model, self.spline()

        def lifted() -> Path:
            assert old.chart
            return spline.path().mapped(old.chart.lift)

        chart = self.team.on_root(
            lambda: region.chart_away_from(old, lifted().at(np.linspace(0, math.tau, 1000)))
        )
        self.model = old.in_chart(chart)
        self.stepper.now = self._fit(
            lambda: lifted().mapped(chart.project), [end.direction for end in self.model.working_ends], 0.0
        )
        self.stepper.start(self.problem, self.resolution)

    def _remesh(self, needed: bool) -> bool:
        iterate, stepper, old = self.problem.iterate, self.stepper, self.space
        iterate.measure(self.resolution.tolerances(stepper.now.length))
        coarseness = iterate.coarseness()
        knots = self.team.on_root(lambda: remeshing.new_knots(old, coarseness, self.resolution, needed))
        if knots is None:
            return False
        event = self.problem.workspace.system.event("Remesh")
        event.begin()
        space, past = Space(knots, old.is_open), iterate.gather(min(stepper.history.order + 2, LEVELS))
        self.place(space, *self.team.on_root(lambda: remeshing.transferred(self.model, old, past, space)))
        event.end()
        stepper.settle(self.problem, self.resolution)
        self.log.too_coarse = max(1.0, 1.2 * stepper.now.coarseness) if len(space) >= MAX_CONTROLS else 1.0
        return True

    def _check_progress(self) -> None:
        energetics = self.stepper.energetics
        then, before = self.log.milestone or (0.0, math.inf)
        if self.time < 1.2 * then and energetics.energy > before - 1e-3 * energetics.scales.energy:
            raise Breakdown(
                f"the step has stayed near {self.stepper.history.dt:.2g} for {_PROGRESS_STEPS:,} steps", ""
            )
        self.log.milestone = [self.time, energetics.energy]

    def spline(self, time: float | None = None) -> Spline:
        """On rank 0: the curve now, or at a time within the last step."""
        if time is None or time == self.time:
            return Spline(self.space, self.problem.iterate.gather(1)[:, 0], self.model.shift)
        history = self.stepper.history
        weights = history.weights(self.stepper.clock.until(time), history.order)[0, : history.order + 1]
        return Spline(self.space, weights @ self.problem.iterate.gather(history.order + 1), self.model.shift)

    def close(self) -> None:
        if self._workspace:
            self._workspace.system.close()
