"""One computation of the flow, at one tolerance: its steps, its knots and, on a globe, its chart."""

import dataclasses
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Path
from petscflow.errors import Breakdown
from petscflow.linalg.system import SystemMaker
from petscflow.records import Snapshot, Step
from petscflow.splines import diagnosis, fitting
from petscflow.splines.elements import paces_for
from petscflow.splines.kernels.history import LEVELS
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import NAMES, Problem, Setting, Workspace
from petscflow.splines.sizing import MAX_CONTROLS, Resolution, Sizes, widths_for
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Stepper
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import Globe, Sampling, sampling_of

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
    sense: float = 1.0  # −1 if the curve starts out clockwise
    area_is_known: bool = True  # if not, it counts from the initial curve's


class Track:
    """Begin with `start` or `load`. All methods are collective."""

    problem: Problem
    stepper: Stepper

    def __init__(
        self, setting: Setting, globe: Globe | None, resolution: Resolution, make_system: SystemMaker
    ) -> None:
        self._setting, self._team, self._globe, self._make_system = setting, setting.team, globe, make_system
        self.resolution = resolution
        self.chart: sphere.TurnedChart | None = None
        self._workspace: Workspace | None = None
        self._log = _Log()

    def start(self, path: Any) -> None:
        """`path` is needed on rank 0. On a globe its points are those of the unit sphere."""
        now, law, log = self._fit(path, self._setting.smoothing), self._setting.law, self._log
        log.cornered = now.ratio > 100
        self.stepper = stepper = Stepper(law, now, law.lam, now.length if law.preserve_length else 0.0)
        if law.involves_area:
            spline = self.spline(0.0)
            area, log.sense = self._team.on_root(lambda: (spline.area(self.sampling), spline.sense()))
            log.area_is_known = math.isfinite(area)
            stepper.area = stepper.kept_area = area if log.area_is_known else 0.0
            stepper.pressure = log.sense * law.pressure

    @property
    def sampling(self) -> Sampling:
        return sampling_of(self._setting.metric)

    def _fit(self, path: Path, smoothing: float) -> Measures:
        if self._globe:
            self._turn(self._team.on_root(lambda: sphere.chart_for(path)))

        def work() -> tuple[Any, ...]:
            flat = path.mapped(self.chart.project) if self.chart else path
            with np.errstate(all="ignore"):
                spline, *figures = fitting.fit(
                    flat, self._setting.shift, self.sampling, self.resolution, smoothing
                )
            return spline.space.knots, spline.controls, paces_for(spline, self.sampling), *figures

        knots, controls, paces, error, length, tangents = self._team.on_root(work)
        self._setting = dataclasses.replace(self._setting, tangents=tangents)
        self._place(Space(knots, self._setting.is_open), controls[:, None], paces)
        now = self.problem.measure(self.resolution.allowance(length))
        self._log.fit_error, self._log.contrast = max(error, self._log.fit_error), now.contrast
        return now

    def _turn(self, chart: sphere.TurnedChart) -> None:
        assert self._globe
        self.chart, self._setting = (
            chart,
            dataclasses.replace(self._setting, metric=self._globe.turned(chart.rotation)),
        )

    def _place(self, space: Space, past: Array, paces: Array) -> None:
        old, self._log.largest = self._workspace, max(self._log.largest, len(space))
        if old:
            self._log.solves += self.problem.solves
        if not old or old.controls != len(space):
            self._workspace = Workspace(self._make_system(len(space) // GROUP, NAMES, not space.is_open))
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

    @property
    def time_left(self) -> float:
        """The most that a curve which is shrinking away can last; infinite for any other.

        A small closed curve has L ∫ κ² ≥ 4π² by Fenchel's theorem, so L² falls by 8π² or more in unit time.
        """
        now, setting = self.stepper.now, self._setting
        shrinks = (
            setting.law.can_collapse
            and not setting.is_open
            and 2 * now.bending * now.length > 0.9 * math.tau**2
        )
        return now.length**2 / (2 * math.tau**2) if shrinks else math.inf

    def area_figures(self) -> dict[str, float | None]:
        if not self._setting.law.involves_area:
            return {}
        log, stepper = self._log, self.stepper
        return {
            "area": log.sense * stepper.area if log.area_is_known else None,
            "pressure": log.sense * stepper.pressure,
        }

    def in_users_chart(self, points: Array, start: Array | None = None) -> Array:
        if not self.chart or not self._globe:
            return points
        return self._globe.from_sphere(self.chart.lift(points), np.zeros(2) if start is None else start)

    def advance(self, stop: float) -> Step:
        """One step, to `stop` at the most. Raises Breakdown."""
        stepper = self.stepper
        before = stepper.energy(stepper.now)
        try:
            remeshed = self._prepare()
            stepper.step(self.problem, self.resolution, stop)
        except Breakdown as failure:
            self.problem.stay()
            if failure.advice:
                raise
            spline = self.spline(self.time)
            parts = failure.cause, self._setting, stepper, spline, self._log.contrast, self.in_users_chart
            raise Breakdown(*self._team.on_root(lambda: diagnosis.explained(*parts))) from None
        self._log.steps += 1
        if self.time == stop:  # close stops keep the steps short
            self._log.milestone = []
        return self.report(remeshed, remeshed and stepper.energy(stepper.now) > before)

    def report(self, remeshed: bool = False, mesh_rise: bool = False) -> Step:
        stepper, now = self.stepper, self.stepper.now
        figures = stepper.energy(now), now.bending, now.length, now.ratio, stepper.speed, stepper.lam
        return Step(stepper.time, stepper.dt, *figures, remeshed, bool(mesh_rise))

    def _prepare(self) -> bool:
        """Whether the knots had to change."""
        stepper, log = self.stepper, self._log
        if not stepper.ages:
            stepper.start(self.problem, self.resolution)
            return False
        if self.chart and stepper.now.contrast > 3 * log.contrast:
            spline, lift = self.spline(self.time), self.chart.lift
            path: Any = self._team.keep_on_root(lambda: spline.path(self._setting.tangents).mapped(lift))
            stepper.now = self._fit(path, 0.0)
            stepper.start(self.problem, self.resolution)
            return True
        # Near a pole the chart bends the curve ever more. Near a boundary at infinity it only loses digits.
        if stepper.now.contrast > max(1e3 if stepper.now.cancellation > 100 else 1e8, 100 * log.contrast):
            raise Breakdown("the chart can no longer show the curve", "")
        if diagnosis.is_singular(self._setting.law, stepper):
            raise Breakdown("the curvature grows without bound", "")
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
        space, past = Space(knots, problem.space.is_open), problem.gather(min(stepper.order + 2, LEVELS))
        self._place(space, *self._team.on_root(lambda: self._transferred(problem.space, past, space)))
        event.end()
        stepper.settle(self.problem, self.resolution)
        self._log.too_coarse = max(1.0, 1.2 * stepper.now.coarseness) if len(space) >= MAX_CONTROLS else 1.0
        return True

    def _transferred(self, old: Space, past: Array, new: Space) -> tuple[Array, Array]:
        """The history on other knots, and the paces that go with it."""
        shift = self._setting.shift
        levels = Spline(old, past.reshape(len(past), -1), np.append(shift, 0 * past[0, 1:]))
        moved = levels.on(new).clamped(self._setting.tangents).controls.reshape(len(new), -1, 2)
        for inner, tangent in zip((1, -2), self._setting.tangents, strict=True):
            if tangent.any():
                moved[inner, 1:] = np.outer(moved[inner, 1:] @ tangent, tangent)
        return moved, paces_for(Spline(new, moved[:, 0], shift), self.sampling)

    def _new_knots(self, coarseness: Array, needed: bool) -> Array | None:
        space = self.problem.space
        wanted = widths_for(space, coarseness)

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
        stepper = self.stepper
        energy, scale = stepper.energy(stepper.now), stepper.energy_scale
        then, before = self._log.milestone or (0.0, math.inf)
        if self.time < 1.2 * then and energy > before - 1e-3 * scale:
            raise Breakdown(f"the step has stayed near {stepper.dt:.2g} for {_PROGRESS_STEPS:,} steps", "")
        self._log.milestone = [self.time, energy]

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
            "tangents": self._setting.tangents.tolist(),
            "stepper": dataclasses.asdict(self.stepper),
            "log": dataclasses.asdict(self._log) | {"solves": self.solves},
        }
        problem = self.problem
        return Snapshot(
            values, {"knots": problem.space.knots, "past": problem.gather(LEVELS), "paces": problem.paces}
        )

    def load(self, snapshot: Snapshot) -> None:
        values, arrays = snapshot.values, self._team.on_root(lambda: snapshot.arrays)
        if values["rotation"]:
            self._turn(sphere.TurnedChart(np.array(values["rotation"])))
        if "tangents" in values:
            self._setting = dataclasses.replace(self._setting, tangents=np.array(values["tangents"]))
        self.stepper = Stepper(
            self._setting.law, **values["stepper"] | {"now": Measures(*values["stepper"]["now"])}
        )
        self._log = _Log(**values["log"])
        space, past, paces = Space(arrays["knots"], self._setting.is_open), arrays["past"], arrays["paces"]
        if len(space) < self.resolution.fewest:  # it was saved by fewer ranks
            old, space = space, Sizes(space, space.widths).space(self.resolution.fewest)
            past, paces = self._team.on_root(lambda: self._transferred(old, arrays["past"], space))
        self._place(space, past, paces)

    def close(self) -> None:
        if self._workspace:
            self._workspace.system.close()
