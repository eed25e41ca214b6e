"""Integrates the flow at one tolerance. Between steps it tests events and adapts the knots."""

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
from petscflow.records import Step
from petscflow.splines import fitting, on_grids, rest
from petscflow.splines.diagnosis import Diagnosis, check_start
from petscflow.splines.elements import FITTING, misfit, stretch_of, target_speeds_for
from petscflow.splines.equations import NAMES, Equations, Workspace
from petscflow.splines.events import Event, State, clear_walls, events_of, first_event
from petscflow.splines.features import with_features
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.layout import FUNCTIONS, GROUP
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.mesh import (
    LARGE,
    MAX_CONTROLS,
    Demand,
    Look,
    MeshController,
    Resolution,
    least_demand,
    transferred,
)
from petscflow.splines.patches import WholeCurve, shares_of
from petscflow.splines.run_record import RunRecord
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Clock, Stepper
from petscflow.surfaces.metric import grid_of

_REVIEW_STEPS = 10  # So many steps pass between two looks at whether fewer control points would do.
_AT_LIMIT = 1.2  # At the size limit, knots change again once the error indicator has grown by this factor.
# Within so many steps the time must grow by this factor, or the energy fall by this share of its scale.
_PROGRESS_STEPS, _PROGRESS_TIME, _PROGRESS_ENERGY = 1000, 1.2, 1e-3
_FIRST_SMOOTHED = 0.01  # The first step smooths about this share of the shortest element.
_EVENING = 30  # Uneven target speeds are chosen anew once a step smooths so many times more of the length.
_CORNERED = 100  # A first spline whose elements differ by more than this factor has rounded a corner.


class Integrator:
    """Begin a run with `start` or `saving.load`, and then `advance` it. All methods are collective."""

    equations: Equations
    stepper: Stepper
    events: list[Event]
    controls: int  # the number of control points
    misfit: float  # A joint lies at most so far off its share of the length.

    def __init__(self, model: Model, resolution: Resolution, team: Team, make_system: SystemMaker) -> None:
        self.model, self.resolution, self.team, self._make_system = model, resolution, team, make_system
        self._workspace: Workspace | None = None
        self.record, self._mesh = RunRecord(), MeshController(resolution.fewest)
        self.space: Any = None  # Only rank 0 has the whole Space, and all target speeds.
        self.target_speeds = np.zeros(0)

    def start(
        self,
        path: Callable[[], Path],
        directions: fitting.Directions,
        angles: Sequence[float] | None = None,
        smoothing: float = 0.0,
    ) -> None:
        """Fit the curve that `path` returns on rank 0, in the model's working chart, or raise InputError.

        Of a later curve than the model's first, `angles` are about θ at its supports. The rest is for `fit`.
        """
        model, record = self.model, self.record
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
        def work() -> fitting.Fit:
            try:
                return fitting.fit(model, path(), directions, self.resolution, smoothing)
            except InputError:
                if (grid := grid_of(model.surface)) and grid.doubts:
                    raise InputError(f"the curve cannot be laid over this grid: {grid.doubts[-1]}") from None
                raise

        @np.errstate(all="ignore")
        def fitted() -> WholeCurve:
            spline = fit.spline
            speeds = target_speeds_for(spline, model.sampling, _FIRST_SMOOTHED * spline.space.narrowest)
            return WholeCurve(spline.space, spline.controls[:, None], speeds)

        fit: Any = self.team.keep_on_root(work)
        error, length = self.team.on_root(lambda: (fit.error, fit.length))
        self.place(fitted)
        self._note_unevenness(0.0)
        now = self.equations.iterate.measure(self.resolution.tolerances(length))
        self.record.fit_error, self.record.contrast = max(error, self.record.fit_error), now.contrast
        return now

    def place(self, make: Callable[[], WholeCurve]) -> None:
        """Set up the discrete problem for the curve that `make` returns on rank 0, and scatter that."""
        team, old = self.team, self._workspace
        curve: Any = team.keep_on_root(make)
        if curve:
            self.space, self.target_speeds = curve.space, curve.target_speeds
        share = team.deal(curve and shares_of(self.model, curve, team.size))
        self.misfit = team.on_root(lambda: misfit(curve.space, curve.target_speeds))
        self.controls = share.patch.controls
        self.record.largest = max(self.record.largest, self.controls)
        if old:
            self.record.solves += self.equations.solves
        if not old or old.controls != self.controls:
            self._workspace = Workspace(self._make_system(self.controls // GROUP, NAMES, not self.model.ends))
            if old:
                old.system.close()
        assert self._workspace
        self.equations = Equations(self.model, team, share, self._workspace)
        self.equations.stay()

    @property
    def time(self) -> float:
        return self.stepper.clock.time

    @property
    def solves(self) -> int:
        return self.record.solves + self.equations.solves

    @property
    def at_size_limit(self) -> bool:
        return self.record.largest >= MAX_CONTROLS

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

    def advance(self, stop: float) -> Step:
        """Take one step, as `step` does, and return its record."""
        before = self.stepper.energetics.energy
        remeshed = self.step(stop)
        return self.report(remeshed, remeshed and self.stepper.energetics.energy > before)

    def step(self, stop: float) -> bool:
        """Take one step, to `stop` at the most, and return whether the knots changed before it.

        If it fails, the Breakdown has its cause and advice.
        """
        try:
            remeshed = self._prepare()
            self.stepper.step(self.equations, self.resolution, stop)
        except Breakdown as failure:
            self.equations.stay()
            if failure.kind in (Failure.LINEAR_SOLVER, Failure.OBSTACLE):  # These are explained already.
                raise
            raise self._explained(failure, self.detect(self.events, relaxed=True)) from None
        self.record.steps += 1
        if self.time == stop:  # Close stops keep the steps short, which is no lack of progress.
            self.record.milestone = []
        return remeshed

    def detect(self, events: Sequence[Event], *, relaxed: bool = False) -> Event | None:
        """Return the first of these events that has occurred, or if `relaxed` that is near."""
        if not events:
            return None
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
        narrowest = self.equations.iterate.patch.narrowest
        can_stretch = self.misfit > FITTING and stretch_of(narrowest, self.misfit, self._smoothed) > 0
        can_even = 0 < _EVENING * record.uneven_at < self._smoothed
        needed = stepper.now.coarseness > record.too_coarse or can_stretch or can_even
        if self.model.outlines and on_grids.approach(self.equations.iterate, stepper.history):
            needed = needed or not self.at_size_limit
        return (needed or record.steps % _REVIEW_STEPS == 1) and self._remesh(needed)

    @property
    def _smoothed(self) -> float:
        """The share of the length that the last step smoothed."""
        scales = self.stepper.energetics.scales
        return scales.smoothed_in(self.stepper.history.dt) / scales.length

    def _note_unevenness(self, smoothed: float) -> None:
        """An uneven speed counts as an error, and would keep a corner's tiny elements for ever."""
        is_even = self.team.on_root(lambda: bool((self.target_speeds == 1).all()))
        self.record.uneven_at = 0.0 if is_even else max(smoothed, self.equations.iterate.patch.narrowest)

    def _turn_the_chart(self) -> None:
        old, spline, t = self.model, self.spline(), np.linspace(0, math.tau, 1000)

        def lifted() -> Path:
            assert old.chart
            return spline.path().mapped(old.chart.lift)

        chart = self.team.on_root(lambda: region.chart_away_from(old, lifted().at(t)))
        self.model = old.in_chart(chart)
        directions = [end.direction for end in self.model.working_ends]
        self.stepper.now = self._fit(lambda: lifted().mapped(chart.project), directions, 0.0)
        self.record.look = []
        self.stepper.start(self.equations, self.resolution)

    def _remesh(self, needed: bool) -> bool:
        iterate, stepper, record = self.equations.iterate, self.stepper, self.record
        iterate.measure(self.resolution.tolerances(stepper.now.length))
        indicator, patch = iterate.error_indicator(), iterate.patch
        least = least_demand(patch.knots[1:] - patch.knots[:-1], indicator, self.team)
        demand = Look(*record.look).expected(self.time, least) if record.look else least
        if not (needed or self._mesh.pays(demand, Demand(self.controls, patch.narrowest))):
            return False
        whole, record.look = self.team.gather(indicator), []
        if self.controls > LARGE:
            record.look = list(self.team.on_root(lambda: Look.at(self.time, self.space, whole, least)))
        space = self._adapted(whole, needed)
        if self.team.on_root(lambda: space is None):
            return False
        timer = self.equations.workspace.system.event("Remesh")
        timer.begin()
        past = iterate.gather(min(stepper.history.order + 2, LEVELS))
        self.place(lambda: transferred(self.model, self.space, past, space, self._smoothed))
        timer.end()
        self._note_unevenness(self._smoothed)
        stepper.settle(self.equations, self.resolution)
        is_full = self.controls >= MAX_CONTROLS
        record.too_coarse = max(1.0, _AT_LIMIT * stepper.now.coarseness) if is_full else 1.0
        return True

    def _adapted(self, indicator: Array, needed: bool) -> Any:
        """Return on rank 0 the space that suits its whole `indicator`, or None if the present one will do."""
        model = self.model
        spline = self.spline() if model.varying or model.outlines else None

        def work() -> Space | None:
            space = self._mesh.adapted(self.space, indicator, needed=needed)
            if space and spline:  # The look for narrow features is costly.
                featured = with_features(indicator, model, spline, self.resolution.tolerance)
                return self._mesh.adapted(self.space, featured, needed=needed)
            return space

        return self.team.keep_on_root(work)

    def _check_progress(self) -> None:
        energetics, dt = self.stepper.energetics, self.stepper.history.dt
        then, before = self.record.milestone or (0.0, math.inf)
        is_level = energetics.energy > before - _PROGRESS_ENERGY * energetics.scales.energy
        if is_level and self.time < _PROGRESS_TIME * then:
            raise Breakdown(f"the step has stayed near {dt:.2g} for {_PROGRESS_STEPS:,} steps")
        self.record.milestone = [self.time, energetics.energy]

    def _curve(self, time: float | None) -> Array:
        """Return this rank's columns of the curve now, or at a time within the last step."""
        iterate = self.equations.iterate
        if time is None or time == self.time:
            return iterate.past[0]
        history = self.stepper.history
        weights = history.weights(self.stepper.clock.until(time), history.order)
        return iterate.curve(weights[0, : history.order + 1])

    def spline(self, time: float | None = None) -> Spline:
        """Return the curve now, or at a time within the last step. Only rank 0 can use it."""
        controls = self.team.gather(self.equations.iterate.mine(self._curve(time)).T)
        return Spline(self.space, controls, self.model.shift)

    def jet(self, rho: Array, time: float, orders: int) -> Array:
        """Return what that spline's `jet` does for ascending `rho`, and gather only those values."""
        return self.equations.iterate.jet(self._curve(time), rho, orders)

    def close(self) -> None:
        if self._workspace:
            self._workspace.system.close()
