"""One computation of the flow, at one tolerance: its steps, its knots and, on the sphere, its chart."""

import dataclasses
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.evolution import energy_scale, off_the_chart, outran_the_clock
from petscflow.geometry import sphere
from petscflow.geometry.metric import sampling_of
from petscflow.geometry.paths import Path
from petscflow.linalg.system import SystemMaker
from petscflow.records import Snapshot, Step
from petscflow.splines import fitting
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import NAMES, Problem, Setting, Workspace, paces_for
from petscflow.splines.sizing import AIM, MAX_CONTROLS, Resolution, Sizes, nearby
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Stepper

_REVIEW_STEPS = 10  # between two looks at whether fewer control points would do
_PROGRESS_STEPS = 1000  # within which the time must grow by a fifth, or the energy fall by a thousandth


@dataclasses.dataclass
class _Log:
    """Its fields are saved in checkpoints."""

    steps: int = 0
    solves: int = 0  # on earlier knots
    largest: int = 0  # number of control points
    fit_error: float = 0.0
    cornered: bool = False  # whether the initial curve needed very short elements
    contrast: float = 1.0  # at the start in this chart
    too_coarse: float = 1.0  # the coarseness that calls for new knots: more than 1 only at the size limit
    milestone: list[float] = dataclasses.field(default_factory=list)  # a time, and the energy then


class Track:
    """Begin with `start` or `load`. All methods are collective."""

    problem: Problem
    stepper: Stepper

    def __init__(self, setting: Setting, resolution: Resolution, make_system: SystemMaker) -> None:
        self._setting, self._team, self._make_system = setting, setting.team, make_system
        self._sampling = sampling_of(setting.metric)
        self.resolution = resolution
        self.chart: sphere.TurnedChart | None = None
        self._workspace: Workspace | None = None
        self._log = _Log()

    def start(self, path: Any, *, on_sphere: bool) -> None:
        """`path` is needed on rank 0. With `on_sphere` its points are those of the unit sphere."""
        now, law = self._fit(path, on_sphere, self._setting.first_kept), self._setting.law
        self._log.cornered = now.ratio > 100
        self.stepper = Stepper(now, law.lam, now.length if law.preserve_length else 0.0)

    def _fit(self, path: Path, on_sphere: bool, first_kept: float) -> Measures:
        def work() -> tuple[Any, ...]:
            chart = sphere.chart_away_from(path.at(np.linspace(0, math.tau, 1000))) if on_sphere else None
            flat = path.mapped(chart.project) if chart else path
            with np.errstate(all="ignore"):
                spline, *figures = fitting.fit(
                    flat, self._setting.shift, self._sampling, self.resolution, first_kept
                )
            return chart, spline.space.knots, spline.controls, paces_for(spline, self._sampling), *figures

        self.chart, knots, controls, paces, error, length = self._team.on_root(work)
        self._place(Space(knots), controls[:, None], paces)
        now = self.problem.measure(self.resolution.allowance(length))
        self._log.fit_error, self._log.contrast = max(error, self._log.fit_error), now.contrast
        return now

    def _place(self, space: Space, past: Array, paces: Array) -> None:
        old, self._log.largest = self._workspace, max(self._log.largest, len(space))
        if old:
            self._log.solves += self.problem.solves
        if not old or old.controls != len(space):
            self._workspace = Workspace(self._make_system(len(space) // GROUP, NAMES))
            if old:
                old.system.close()
        assert self._workspace
        self.problem = Problem(self._setting, space, self._workspace, past, paces)
        self.problem.stay()

    @property
    def time(self) -> float:
        return self.stepper.time

    @property
    def solves(self) -> int:
        return self._log.solves + self.problem.solves

    @property
    def at_size_limit(self) -> bool:
        """Now, or at any time before."""
        return self._log.largest >= MAX_CONTROLS

    @property
    def rate(self) -> float:
        """A cautious power of the tolerance for the error to fall with. Smooth flows tend to 5/6."""
        return 0.5 if self._log.cornered else 0.65

    @property
    def tolerance_reached(self) -> float:
        """Rounding or the size limit can keep the first fit from the tolerance."""
        return max(self.resolution.tolerance, self._log.fit_error)

    @property
    def known_error(self) -> float:
        """What the knots alone show: of the initial curve, and of the present elements."""
        return max(self._log.fit_error, self.resolution.tolerance * self.stepper.now.coarseness**6)

    def advance(self, stop: float) -> Step:
        """One step, to `stop` at the most. Raises Breakdown."""
        stepper = self.stepper
        before = stepper.energy(stepper.now)
        try:
            remeshed = self._prepare()
            stepper.step(self.problem, self.resolution, stop)
        except Breakdown as failure:
            self.problem.stay()
            raise failure if failure.advice else self._explained(failure.cause) from None
        self._log.steps += 1
        if self.time == stop:  # close stops keep the steps short
            self._log.milestone = []
        return self.report(remeshed, remeshed and stepper.energy(stepper.now) > before)

    def report(self, remeshed: bool = False, mesh_rise: bool = False) -> Step:
        stepper, now = self.stepper, self.stepper.now
        figures = stepper.energy(now), now.bending, now.length, now.ratio, stepper.speed, stepper.lam
        return Step(stepper.time, stepper.dt, *figures, remeshed, mesh_rise)

    def _prepare(self) -> bool:
        """Whether the knots had to change."""
        stepper, log = self.stepper, self._log
        if not stepper.ages:
            stepper.start(self.problem, self.resolution)
            return False
        if self.chart and stepper.now.contrast > 3 * log.contrast:
            stepper.now = self._fit(
                self.spline(self.time).path().mapped(self.chart.lift), on_sphere=True, first_kept=0.0
            )
            stepper.start(self.problem, self.resolution)
            return True
        # Near a pole the chart bends the curve ever more. Near a boundary at infinity it only loses digits.
        if stepper.now.contrast > max(1e3 if stepper.now.cancellation > 100 else 1e8, 100 * log.contrast):
            raise Breakdown("the chart can no longer show the curve", "")
        if log.steps % _PROGRESS_STEPS == 0:
            self._check_progress()
        needed = stepper.now.coarseness > log.too_coarse
        return (needed or log.steps % _REVIEW_STEPS == 0) and self._remesh(needed)

    def _remesh(self, needed: bool) -> bool:
        problem, stepper = self.problem, self.stepper
        coarseness = problem.coarseness(self.resolution.allowance(stepper.now.length))
        knots = self._team.on_root(lambda: self._new_knots(coarseness, needed))
        if knots is None:
            return False
        event = problem.workspace.system.event("Remesh")
        event.begin()
        space, past = Space(knots), problem.gather(min(stepper.order + 2, LEVELS))
        self._place(space, *self._team.on_root(lambda: self._transferred(problem.space, past, space)))
        event.end()
        stepper.settle(self.problem, self.resolution)
        self._log.too_coarse = max(1.0, 1.2 * stepper.now.coarseness) if len(space) >= MAX_CONTROLS else 1.0
        return True

    def _transferred(self, old: Space, past: Array, new: Space) -> tuple[Array, Array]:
        """The history on other knots, and the paces that go with it."""
        shift = self._setting.shift
        levels = Spline(old, past.reshape(len(past), -1), np.append(shift, 0 * past[0, 1:]))
        moved = levels.on(new).controls.reshape(len(new), -1, 2)
        return moved, paces_for(Spline(new, moved[:, 0], shift), self._sampling)

    def _new_knots(self, coarseness: Array, needed: bool) -> Array | None:
        space = self.problem.space
        # An element's estimate can pass through zero, and what needs short elements moves along the curve.
        wanted = space.widths * AIM / np.maximum(nearby(coarseness, np.maximum), AIM / 4)

        def pays(count: float, smallest: float) -> bool:
            count = max(count, self.resolution.fewest)
            return needed or count < 0.75 * len(space) or min(smallest, 1 / count) > 3 * space.widths.min()

        if not pays((space.widths / wanted).sum(), wanted.min()):  # grading can only add elements
            return None
        sizes = Sizes(space, wanted)
        if not pays(sizes.count, sizes.smallest):
            return None
        count = min(max(sizes.count, self.resolution.fewest), MAX_CONTROLS)
        return sizes.space(len(space) if 0.85 * len(space) <= count <= len(space) else count).knots

    def _check_progress(self) -> None:
        stepper, now = self.stepper, self.stepper.now
        energy, scale = stepper.energy(now), energy_scale(now.bending, now.length, stepper.lam)
        then, before = self._log.milestone or (0.0, math.inf)
        if self.time < 1.2 * then and energy > before - 1e-3 * scale:
            raise Breakdown(f"the step has stayed near {stepper.dt:.2g} for {_PROGRESS_STEPS:,} steps", "")
        self._log.milestone = [self.time, energy]

    def _explained(self, cause: str) -> Breakdown:
        stepper, now = self.stepper, self.stepper.now
        slowest = now.length / energy_scale(now.bending, now.length, stepper.lam)  # the square of a size
        if now.contrast > max(1e3, 10 * self._log.contrast):
            return off_the_chart(cause, now.contrast, self._setting.metric)
        if stepper.kept_length and now.bending * now.length < 1e-6:
            advice = "a geodesic cannot change its length to first order, so leave out flow.preserve_length"
        elif stepper.ages and stepper.speed * slowest**1.25 < 1e-8:
            advice = "the curve is at rest but for rounding errors, so set time.steady or an earlier time.end"
        else:
            advice = (
                outran_the_clock(self.time, now.bending, now.length, stepper.lam)
                or "check the metric for a singularity or an edge near the curve"
            )
        return Breakdown(cause, advice)

    def spline(self, time: float) -> Spline:
        """On rank 0: the curve at a time within the last step."""
        order, offset = (0, 0.0) if time == self.time else (self.stepper.order, self.stepper.until(time))
        weights = self.stepper.weights(offset, order)[0, : order + 1]
        return Spline(self.problem.space, weights @ self.problem.gather(order + 1), self._setting.shift)

    def save(self) -> Snapshot:
        values = {
            "tolerance": self.resolution.tolerance,
            "shortest": self.resolution.shortest,
            "rotation": self.chart and self.chart.rotation.tolist(),
            "stepper": dataclasses.asdict(self.stepper),
            "log": dataclasses.asdict(self._log) | {"solves": self.solves},
        }
        problem = self.problem
        return Snapshot(
            values, {"knots": problem.space.knots, "past": problem.gather(LEVELS), "paces": problem.paces}
        )

    def load(self, snapshot: Snapshot) -> None:
        values, arrays = snapshot.values, self._team.on_root(lambda: snapshot.arrays)
        self.chart = values["rotation"] and sphere.TurnedChart(np.array(values["rotation"]))
        self.stepper = Stepper(**values["stepper"] | {"now": Measures(*values["stepper"]["now"])})
        self._log = _Log(**values["log"])
        space, past, paces = Space(arrays["knots"]), arrays["past"], arrays["paces"]
        if len(space) < self.resolution.fewest:  # it was saved by fewer ranks
            old, space = space, Sizes(space, space.widths).space(self.resolution.fewest)
            past, paces = self._team.on_root(lambda: self._transferred(old, arrays["past"], space))
        self._place(space, past, paces)

    def close(self) -> None:
        if self._workspace:
            self._workspace.system.close()
