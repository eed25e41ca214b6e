"""The residuals of a fit and their derivatives, as functions of its unknowns, and SciPy's search among them.

The unknowns are the changes of the keys and then of the alignment, each in a unit that changes the problem by
about its own size. The residuals are relative to the first curve's length / 2π.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from petscflow.arrays import Array
from petscflow.equilibria.continuation import parameter_scale
from petscflow.equilibria.newton import LONGEST_STEP, Solution
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.search import Search
from petscflow.equilibria.sensitivity import EIGENVALUES, Derivatives
from petscflow.equilibria.spectrum import Spectrum
from petscflow.equilibria.state import displacement, transferred
from petscflow.errors import Breakdown, InputError
from petscflow.fits.alignment import UNKNOWNS, Alignment, first_alignment
from petscflow.fits.distances import Feet, feet_of
from petscflow.fits.uncertainty import directions_of, inverse_of

_MOST_STEPS = 60  # A fit that converges mostly takes fewer than 15.
_MOST_OBSTACLES = 12  # Each shortens the step fourfold, so after so many it only creeps up to a fold.
_NEGLIGIBLE = 0.01  # A step of so many standard errors is not worth another equilibrium.
_UNIT = 0.5  # SciPy's first step is one unit, which is this share of each scale.
_SUBSTEPS = 30  # A step that takes more to reach by continuation is too long.
_DIFFERENCE = 1e-7  # A difference over this share of a scale loses as much to rounding as to curvature.
_SHORTEST = 0.05  # If even this share of a step finds no equilibrium, SciPy does better to choose another.
# A correction by more than this share of its prediction may have jumped to another branch of equilibria.
_JUMP = 0.5
# Data are in other units if they are so many times larger or smaller than the curve, and in another place if
# they lie so many times its size away.
_LARGER, _SMALLER, _AWAY = 8.0, 100.0, 4.0


class Point(NamedTuple):
    """An equilibrium at some values of the keys, and its derivative by each of those."""

    values: Array
    spectrum: Spectrum
    slopes: Array

    @property
    def solution(self) -> Solution:
        return self.spectrum.solution


class Evaluation(NamedTuple):
    unknowns: Array
    point: Point
    alignment: Alignment
    points: Array  # the data after that alignment
    feet: Feet
    residuals: Array
    jacobian: Array

    @property
    def rms(self) -> float:
        """The root mean square of the distances, in the user's units."""
        return math.sqrt(np.mean(self.feet.distances**2))


class _Ended(Exception):
    """This ends SciPy's search, whose own tests know nothing of standard errors."""


class LeastSquares:
    """Fits the keys of a search's case to `data`. Making one finds an equilibrium or raises Breakdown."""

    def __init__(
        self, search: Search, data: Array, align: str | None, tell: Callable[[Evaluation], None]
    ) -> None:
        self._search, self._case, self._data, self._tell = search, search.problem.case, data, tell
        first, coarse = search.run()
        self._symmetries, self._radius = first.symmetries, coarse.curve.radius
        self.origin, self.accuracy = np.array(self._case.origin), search.refinement.accuracy
        self.evaluations = 1
        self.obstacles: list[str] = []  # Each says why a step found no equilibrium.
        self._scales = []
        for number in range(len(self.origin)):
            self._case.vary(number)
            self._scales.append(parameter_scale(coarse))
        # Those scales overlook soft modes, so each is cut down to move the curve by at most its radius.
        for number, slope in enumerate(self._point(coarse, first.spectrum).slopes):
            self._scales[number] /= max(self._scales[number] * coarse.curve.mass.norm(slope), 1.0)
        of_alignment = [self._radius, self._radius, 1.0][: UNKNOWNS[align]]
        self.units = _UNIT * np.array(self._scales + of_alignment)

        model = coarse.curve.model
        outline = model.shown(coarse.curve.outline.points, data[0])
        if model.is_revolved:
            outline = np.vstack([outline, outline * [-1, 1]])
        self._alignment = first_alignment(data, outline, align)
        self.best = self._evaluated(np.zeros(len(self.units)), self._point(coarse, first.spectrum))
        if not any(model.surface.periods):
            _check_nearness(self.best.points, outline)

    def run(self) -> None:
        """Search for the least squares, among the unknowns that change the residuals. That updates `best`."""
        rank = 0
        # Keys that the first shape cannot tell apart may show in a later one.
        while (seen := directions_of(self.best.jacobian).seen).shape[1] > rank:
            with contextlib.suppress(_Ended):
                self._minimise(seen)
            rank = seen.shape[1]

    def settled(self) -> Solution:
        """Return the best equilibrium, with the case at its values."""
        self._case.centre = tuple(self.best.point.values.tolist())
        return self._search.refinement.coarse(self.best.point.solution.state)

    def _minimise(self, seen: Array) -> None:
        start = last = self.best

        def residuals(step: Array) -> Array:
            nonlocal last
            if step.any():
                try:
                    last = self.at(start.unknowns + seen @ step)
                except (Breakdown, InputError) as failure:
                    self.obstacles.append(_obstacle(failure))
                    if len(self.obstacles) >= _MOST_OBSTACLES:
                        raise _Ended from None
                    return np.full(len(self._data), np.nan)  # SciPy then shortens the step.
            if last.rms <= self.best.rms:
                self.best = last
                self._tell(last)
                if self._has_converged():
                    raise _Ended
            return last.residuals

        # SciPy asks for derivatives only where it last had residuals.
        tolerances = {"ftol": 1e-9, "xtol": 1e-9, "gtol": 1e-15, "max_nfev": _MOST_STEPS}
        least_squares(residuals, np.zeros(seen.shape[1]), lambda _: last.jacobian @ seen, **tolerances)

    def _has_converged(self) -> bool:
        """Tell whether Gauss and Newton's next step is far below the noise or the equilibrium's error."""
        residuals, jacobian = self.best.residuals, self.best.jacobian
        step = np.linalg.norm(jacobian @ (inverse_of(jacobian) @ residuals))
        noise = self.best.rms / self._radius + self.accuracy * math.sqrt(len(residuals)) / 10
        return bool(step < _NEGLIGIBLE * noise)

    def at(self, unknowns: Array) -> Evaluation:
        """Follow the best equilibrium so far to these unknowns. Raises Breakdown or InputError."""
        point, wanted = self.best.point, self.origin + (unknowns * self.units)[: len(self.origin)]
        most = 1.0  # of the rest of the way
        for _ in range(_SUBSTEPS):
            if not (change := wanted - point.values).any():
                return self._evaluated(unknowns, point)
            size = point.solution.curve.mass.norm(change @ point.slopes)
            share = most if most * size <= LONGEST_STEP else LONGEST_STEP / size
            try:
                point = self._stepped(point, wanted if share == 1 else point.values + share * change)
                most = 1.0
            except Breakdown as failure:
                most = share / 3
                if failure.final or most < _SHORTEST:
                    raise
        raise Breakdown("the equilibrium moves too far")

    def _stepped(self, point: Point, values: Array) -> Point:
        self._case.centre = tuple(values.tolist())
        self._case.case(0.0)  # This refuses a value that a key cannot have.
        state, refinement = point.solution.state, self._search.refinement
        step = (values - point.values) @ point.slopes
        step[-1] = 0.0
        self.evaluations += 1
        solution = refinement.coarse(state.moved(step))
        space, mass = solution.state.space, solution.curve.mass
        correction = mass.norm(solution.state.vector - transferred(state.vector + step, state.space, space))
        if correction > _JUMP * point.solution.curve.mass.norm(step) + 0.01:
            raise Breakdown("the equilibrium jumps to another branch")
        return self._point(solution, point.spectrum)

    def _point(self, solution: Solution, near: Spectrum) -> Point:
        spectrum = Spectrum.of(solution, EIGENVALUES, near, is_counted=False)
        derivatives, slopes = Derivatives(spectrum, self._symmetries), []
        for number, scale in enumerate(self._scales):
            self._case.vary(number)
            slopes.append(derivatives.by_parameter(scale))
        return Point(np.array(self._case.centre), spectrum, np.array(slopes))

    def _evaluated(self, unknowns: Array, point: Point) -> Evaluation:
        self._case.centre = tuple(point.values.tolist())
        alignment = self._alignment.moved((unknowns * self.units)[len(self.origin) :])
        points, curve = alignment.applied(self._data), point.solution.curve
        feet = feet_of(curve.model.to_work(points), curve.spline, curve.model)
        if not (is_inside := np.isfinite(feet.distances)).all():
            raise InputError(f"point {is_inside.argmin()} (from 0) lies outside the metric's domain")
        by_keys = [
            feet.changes(displacement(slope, curve.state.space))
            + self._by_metric(number, points, curve, feet)
            for number, slope in enumerate(point.slopes)
        ]
        columns = np.column_stack([*by_keys, alignment.derivatives(points, feet.gradients)])
        jacobian = columns[:, : len(unknowns)] * self.units / self._radius
        return Evaluation(unknowns, point, alignment, points, feet, feet.distances / self._radius, jacobian)

    def _by_metric(self, number: int, points: Array, curve: Curve, feet: Feet) -> Array | float:
        """Return how a key changes the distances from a curve that stays, as only one of the metric does."""
        if not self._case.keys[number].startswith("metric."):
            return 0.0
        self._case.vary(number)
        step = _DIFFERENCE * self._scales[number]
        model = self._case.model(step, curve.state.chart)
        return (feet_of(model.to_work(points), curve.spline, model).distances - feet.distances) / step


def _obstacle(failure: Breakdown | InputError) -> str:
    if isinstance(failure, InputError):
        return f"its next values are not allowed: {failure}"
    return f"it finds no equilibrium beyond these values, as at a fold: {failure.cause}"


def _check_nearness(points: Array, curve: Array) -> None:
    """Refuse data that no nearby equilibrium could fit."""
    size, own = _span(curve), _span(points)
    if not size / _SMALLER < own < _LARGER * size:
        raise InputError(
            f"the data span {own:.3g}, and the first equilibrium {size:.3g}; put both in the same "
            "units, or start nearer"
        )
    if (away := math.dist(np.median(points, axis=0), np.median(curve, axis=0))) > _AWAY * max(size, own):
        raise InputError(
            f"the data lie {away:.3g} away from the first equilibrium, which spans {size:.3g}; move them "
            "there, or let align = 'shift' do that"
        )


def _span(points: Array) -> float:
    """Return the diagonal of the box round all but a few far points."""
    return math.dist(*np.quantile(points, [0.05, 0.95], axis=0))
