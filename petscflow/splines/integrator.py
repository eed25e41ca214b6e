"""Integrates the flow at one tolerance. Between steps it tests events and adapts the knots."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Path
from petscflow.errors import Breakdown, Failure, InputError
from petscflow.linalg.system import SystemMaker
from petscflow.model import region
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.records import Readings, Step
from petscflow.splines import fitting, on_grids, rest
from petscflow.splines.diagnosis import Diagnosis, check_start
from petscflow.splines.elements import FITTING, misfit, stretch_of, target_speeds_for
from petscflow.splines.equations import NAMES, Equations, Workspace
from petscflow.splines.events import Event, State, clear_walls, events_of, first_event
from petscflow.splines.features import with_features
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.layout import FUNCTIONS, GROUP
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.mesh import MAX_CONTROLS, MeshController, Resolution, transferred
from petscflow.splines.readings import forces_on, readings_of
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Clock, Stepper
from petscflow.splines.verification import mismatches
from petscflow.surfaces.metric import grid_of

_REVIEW_STEPS = 10  # So many steps pass between two looks at whether fewer control points would do.
_AT_LIMIT = 1.2  # At the size limit, knots change again once the error indicator has grown by this factor.
# Within so many steps the time must grow by this factor, or the energy fall by this share of its scale.
_PROGRESS_STEPS, _PROGRESS_TIME, _PROGRESS_ENERGY = 1000, 1.2, 1e-3
_FIRST_SMOOTHED = 0.01  # The first step smooths about this share of the shortest element.
_CORNERED = 100  # A first spline whose elements differ by more than this factor has rounded a corner.


@dataclasses.dataclass
class RunRecord:
    """What an integrator remembers beside its curve and stepper. Its fields are saved in checkpoints."""

    steps: int = 0
    solves: int = 0  # the linear solves on earlier knots
    largest: int = 0  # The run has had at most so many control points.
    fit_error: float = 0.0
    cornered: bool = False
    contrast: float = 1.0  # √g varied by this factor along the first curve in this chart.
    too_coarse: float = 1.0  # An error indicator above this calls for new knots.
    milestone: list[float] = dataclasses.field(default_factory=list)  # a time, and the energy then
    clear_walls: list[bool] = dataclasses.field(default_factory=list)  # The first curve kept off these walls.
    region_is_known: bool = True  # If it is false, enclosed integrals count from the initial curve.


class Integrator:
    """Begin a run with `start` or `saving.load`, and then `advance` it. All methods are collective."""

    equations: Equations
    stepper: Stepper
    events: list[Event]

    def __init__(self, model: Model, resolution: Resolution, team: Team, make_system: SystemMaker) -> None:
        self.model, self.resolution, self.team, self._make_system = model, resolution, team, make_system
        self._workspace: Workspace | None = None
        self.record, self._mesh = RunRecord(), MeshController(resolution.fewest)

    def start(
        self, path: Callable[[], Path], angles: Sequence[float] | None = None, smoothing: float = 0.0
    ) -> None:
        """Fit the curve that `path` returns on rank 0, in the model's working chart, or raise InputError.

        Of a later curve than the model's first, `angles` are about θ at its supports. `fit` uses `smoothing`.
        """
        model, record = self.model, self.record
        directions = [end.first_direction if angles is None else end.direction for end in model.working_ends]
        now = self._fit(path, directions, smoothing)
        angles = [end.tip.angle for end in model.supports] if angles is None else angles
        check_start(self.equations.iterate)
        spline, coefficients = self.spline(), model.coefficients()
        integrals, enclosed = np.zeros(len(coefficients)), []
        if model.enclosing_terms:
            enclosed = self.team.on_root(lambda: region.integrals_of(model, spline.outline()))
        integrals[model.enclosing_terms] = np.nan_to_num(enclosed)
        record.region_is_known, record.cornered = bool(np.isfinite(enclosed).all()), now.ratio > _CORNERED
        record.clear_walls = self.team.on_root(lambda: clear_walls(model, spline))
        self.events = events_of(model, record.clear_walls)
        energetics = self.equations.evaluator.evaluate(now.length, coefficients, integrals.tolist(), angles)
        rest.refuse_if_taut(self.equations, now, energetics, self.resolution.tolerances(now.length))
        self.equations.solves = 0
        self.equations.stay()
        targets = [energetics.integrals[i] for i in model.constraint_terms]
        self.stepper = Stepper(now, energetics, targets, Clock(1 / model.order))

    def _fit(self, path: Callable[[], Path], directions: fitting.Directions, smoothing: float) -> Measures:
        model = self.model

        @np.errstate(all="ignore")
        def work() -> tuple[Array, Array, Array, float, float]:
            try:
                spline, error, length = fitting.fit(model, path(), directions, self.resolution, smoothing)
            except InputError:
                if (grid := grid_of(model.surface)) and grid.doubts:
                    raise InputError(f"the curve cannot be laid over this grid: {grid.doubts[-1]}") from None
                raise
            speeds = target_speeds_for(spline, model.sampling, _FIRST_SMOOTHED * spline.space.widths.min())
            return spline.space.knots, spline.controls, speeds, error, length

        knots, controls, target_speeds, error, length = self.team.on_root(work)
        self.place(
            Space.with_joints_at(knots, bool(model.ends), model.joints), controls[:, None], target_speeds
        )
        now = self.equations.iterate.measure(self.resolution.tolerances(length))
        self.record.fit_error, self.record.contrast = max(error, self.record.fit_error), now.contrast
        return now

    def place(self, space: Space, past: Array, target_speeds: Array) -> None:
        """Set up the discrete problem on this space, with this history of its control points."""
        old, self.record.largest = self._workspace, max(self.record.largest, len(space))
        if old:
            self.record.solves += self.equations.solves
        if not old or old.controls != len(space):
            self._workspace = Workspace(self._make_system(len(space) // GROUP, NAMES, not space.is_open))
            if old:
                old.system.close()
        assert self._workspace
        self.equations = Equations(self.model, self.team, space, self._workspace, past, target_speeds)
        self.equations.stay()
        self._misfit = misfit(space, target_speeds)

    @property
    def time(self) -> float:
        return self.stepper.clock.time

    @property
    def space(self) -> Space:
        return self.equations.iterate.space

    @property
    def solves(self) -> int:
        return self.record.solves + self.equations.solves

    @property
    def at_size_limit(self) -> bool:
        return self.record.largest >= MAX_CONTROLS

    @property
    def knows_its_energy(self) -> bool:
        model, coefficients = self.model, self.stepper.energetics.coefficients
        return self.record.region_is_known or not any(
            coefficients[i] for i in model.enclosing_terms if i < len(model.energy)
        )

    @property
    def tolerance_reached(self) -> float:
        """Return the tolerance, or the first fit's error if rounding or the size limit kept it larger."""
        return max(self.resolution.tolerance, self.record.fit_error)

    @property
    def known_error(self) -> float:
        """Return the largest error that shows without a reference: the fit's, an element's or the step's."""
        now, tolerances = self.stepper.now, self.resolution.tolerances(1.0)
        of_step = tolerances.peak * self.stepper.history.error(now.own)
        return max(self.record.fit_error, tolerances.tolerance * now.coarseness**FUNCTIONS, of_step)

    def figures(self) -> dict[str, float | None]:
        """Return the integrals and the coefficients of the terms that enclose a region, by name."""
        model, energetics, found = self.model, self.stepper.energetics, {}
        for i in model.enclosing_terms:
            if coefficient_name := model.terms[i].coefficient_name:
                found[model.terms[i].name] = energetics.integrals[i] if self.record.region_is_known else None
                found[coefficient_name] = energetics.coefficients[i]
        return found

    def readings(self, rho: Array, accuracy: float, steady: float) -> Readings:
        """Return the forces and the ends' figures, with arrays at `rho` on rank 0, and any doubt about them.

        The flow stops below the speed `steady`. The run is unaffected.
        """
        model, equations, stepper, team = self.model, self.equations, self.stepper, self.team
        forces, energetics, doubts, solves = None, stepper.energetics, [], equations.solves
        is_stopped, tolerances = stepper.speed < steady, self.resolution.tolerances(stepper.now.length)
        if stepper.history.ages and (
            model.ends or model.is_material or is_stopped or rest.is_slow(stepper.now, energetics)
        ):
            with contextlib.suppress(Breakdown):
                energetics = stepper.solved_again(equations, self.resolution)[1]
                forces = (
                    forces_on(equations, energetics.coefficients, energetics)
                    if model.ends or model.is_material
                    else None
                )
                doubts = rest.doubts_at_rest(
                    equations, stepper.now, energetics, tolerances, is_stopped=is_stopped
                )
            equations.solves = solves
            equations.stay()
        if self.time and (off := self._misfit) > accuracy / math.tau:
            doubts.append(
                f"a station is still {off:.0e} of the length off its s, as the initial curve had it"
            )
        spline, reported = self.spline(), self.report()._asdict() | self.figures()

        def read() -> Readings:
            found = readings_of(model, spline, energetics, forces, spline.frame(rho, model.sampling))
            warnings = mismatches(model, spline, energetics, found.figures | reported, self.held(), accuracy)
            return found._replace(warnings=(*warnings, *doubts))

        found = team.keep_on_root(read) or Readings({}, {})
        return team.on_root(lambda: found._replace(arrays={}))._replace(arrays=found.arrays)

    def held(self) -> dict[str, float]:
        """Return the constraints' values by name, where they are known."""
        pairs = zip((entry.term for entry in self.model.constraints), self.stepper.targets, strict=True)
        return {term.name: value for term, value in pairs if self.record.region_is_known or not term.encloses}

    def advance(self, stop: float) -> Step:
        """Take one step, to `stop` at the most, or raise a Breakdown that has its cause and advice."""
        stepper, before = self.stepper, self.stepper.energetics.energy
        try:
            remeshed = self._prepare()
            stepper.step(self.equations, self.resolution, stop)
        except Breakdown as failure:
            self.equations.stay()
            if failure.kind in (Failure.LINEAR_SOLVER, Failure.OBSTACLE):  # These are explained already.
                raise
            raise self._explained(failure, self.detect(self.events, relaxed=True)) from None
        self.record.steps += 1
        if self.time == stop:  # Close stops keep the steps short, which is no lack of progress.
            self.record.milestone = []
        return self.report(remeshed, remeshed and stepper.energetics.energy > before)

    def detect(self, events: Sequence[Event], *, relaxed: bool = False) -> Event | None:
        """Return the first of these events that has occurred, or if `relaxed` that is near."""
        state = State(self.stepper, self.equations.iterate, self.record.contrast)
        return first_event(events, state, relaxed=relaxed)

    def _explained(self, failure: Breakdown, event: Event | None) -> Breakdown:
        spline, explain = self.spline(), event.explain if event else Diagnosis.explain
        with np.errstate(all="ignore"):
            return self.team.on_root(lambda: explain(Diagnosis(self.model, spline, self.stepper, failure)))

    def report(self, remeshed: bool = False, mesh_rise: bool = False) -> Step:
        stepper, now, energetics = self.stepper, self.stepper.now, self.stepper.energetics
        return Step(
            time=self.time,
            step=stepper.history.dt,
            energy=energetics.energy,
            bending=self.model.bending(energetics.integrals, now.bending),
            length=now.length,
            ratio=now.ratio,
            speed=stepper.speed,
            lam=self.model.named_coefficients(energetics.coefficients)["lambda"],
            remeshed=remeshed,
            mesh_rise=bool(mesh_rise),
        )

    def _prepare(self) -> bool:
        """Get ready for a step, and return whether the knots had to change."""
        stepper, record = self.stepper, self.record
        if not stepper.history.ages:
            stepper.start(self.equations, self.resolution)
            return False
        if self.model.chart and region.needs_turning(stepper.now.contrast, record.contrast):
            self._turn_the_chart()
            return True
        if event := self.detect(self.events):
            failure = Breakdown(event.symptom)
            raise failure if event.symptom else self._explained(failure, event)
        if record.steps % _PROGRESS_STEPS == 0:
            self._check_progress()
        # New knots come with new target speeds, which bring the pieces nearer to their lengths.
        can_stretch = self._misfit > FITTING and stretch_of(self.space, self._misfit, self._smoothed) > 0
        needed = stepper.now.coarseness > record.too_coarse or can_stretch
        if self.model.outlines and on_grids.approach(self.equations.iterate, stepper.history):
            needed = needed or not self.at_size_limit
        return (needed or record.steps % _REVIEW_STEPS == 1) and self._remesh(needed)

    @property
    def _smoothed(self) -> float:
        """The share of the length that the last step smoothed."""
        scales = self.stepper.energetics.scales
        return scales.smoothed_in(self.stepper.history.dt) / scales.length

    def _turn_the_chart(self) -> None:
        old, spline, t = self.model, self.spline(), np.linspace(0, math.tau, 1000)

        def lifted() -> Path:
            assert old.chart
            return spline.path().mapped(old.chart.lift)

        chart = self.team.on_root(lambda: region.chart_away_from(old, lifted().at(t)))
        self.model = old.in_chart(chart)
        directions = [end.direction for end in self.model.working_ends]
        self.stepper.now = self._fit(lambda: lifted().mapped(chart.project), directions, 0.0)
        self.stepper.start(self.equations, self.resolution)

    def _remesh(self, needed: bool) -> bool:
        iterate, stepper, old = self.equations.iterate, self.stepper, self.space
        iterate.measure(self.resolution.tolerances(stepper.now.length))
        indicator = iterate.error_indicator()
        space = self.team.on_root(lambda: self._mesh.adapted(old, indicator, needed=needed))
        if space and (
            self.model.varying or self.model.outlines
        ):  # The look for narrow features costs too much for each review.
            spline, tolerance = self.spline(), self.resolution.tolerance
            space = self.team.on_root(
                lambda: self._mesh.adapted(
                    old, with_features(indicator, self.model, spline, tolerance), needed=needed
                )
            )
        if space is None:
            return False
        timer = self.equations.workspace.system.event("Remesh")
        timer.begin()
        past = iterate.gather(min(stepper.history.order + 2, LEVELS))
        self.place(
            space, *self.team.on_root(lambda: transferred(self.model, old, past, space, self._smoothed))
        )
        timer.end()
        stepper.settle(self.equations, self.resolution)
        is_full = len(space) >= MAX_CONTROLS
        self.record.too_coarse = max(1.0, _AT_LIMIT * stepper.now.coarseness) if is_full else 1.0
        return True

    def _check_progress(self) -> None:
        energetics, dt = self.stepper.energetics, self.stepper.history.dt
        then, before = self.record.milestone or (0.0, math.inf)
        is_level = energetics.energy > before - _PROGRESS_ENERGY * energetics.scales.energy
        if is_level and self.time < _PROGRESS_TIME * then:
            raise Breakdown(f"the step has stayed near {dt:.2g} for {_PROGRESS_STEPS:,} steps")
        self.record.milestone = [self.time, energetics.energy]

    def spline(self, time: float | None = None) -> Spline:
        """Return the curve now, or at a time within the last step. Only rank 0 gets its control points."""
        if time is None or time == self.time:
            return Spline(self.space, self.equations.iterate.gather(1)[:, 0], self.model.shift)
        history = self.stepper.history
        weights = history.weights(self.stepper.clock.until(time), history.order)[0, : history.order + 1]
        return Spline(
            self.space, weights @ self.equations.iterate.gather(history.order + 1), self.model.shift
        )

    def close(self) -> None:
        if self._workspace:
            self._workspace.system.close()
