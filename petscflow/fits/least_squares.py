"""The residuals of a fit and their derivatives, as functions of its unknowns, and SciPy's search among them.

The unknowns are the changes of the keys and then of the alignment, each in a unit that changes the problem by
about its own size. The residuals are relative to the first curve's length / 2π.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from petscflow.arrays import Array
from petscflow.equilibria.continuation import parameter_scale
from petscflow.equilibria.newton import LONGEST_STEP, Solution
from petscflow.equilibria.search import Search
from petscflow.equilibria.sensitivity import EIGENVALUES, Derivatives
from petscflow.equilibria.spectrum import Spectrum
from petscflow.equilibria.state import displacement, transferred
from petscflow.errors import Breakdown, InputError
from petscflow.fits.alignment import UNKNOWNS, Alignment, first_alignment
from petscflow.fits.distances import Feet, feet_of
from petscflow.fits.uncertainty import directions_of

MOST_EVALUATIONS = 150
_UNIT = 0.5  # SciPy's first step is one unit, which is this share of each scale.
_SUBSTEPS = 30  # A step that takes more to reach by continuation is too long.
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
    feet: Feet
    residuals: Array
    jacobian: Array


class LeastSquares:
    """Fits the keys of a search's case to `data`. Making one finds an equilibrium or raises Breakdown."""

    def __init__(
        self, search: Search, data: Array, align: str | None, show: Callable[["LeastSquares"], None]
    ) -> None:
        self._search, self._case, self._data, self._show = search, search.problem.case, data, show
        self.first, coarse = search.run()
        self.radius, self.evaluations, self._aligning = coarse.curve.radius, 1, UNKNOWNS[align]
        self.obstacle = ""  # It says why the last step that failed found no equilibrium.
        self._scales = np.empty(len(self._case.keys))
        for number in range(len(self._scales)):
            self._case.vary(number)
            self._scales[number] = parameter_scale(coarse)
        self.units = _UNIT * np.append(self._scales, [self.radius, self.radius, 1.0][: self._aligning])
        point = self._point(coarse, self.first.spectrum)
        curve = coarse.curve
        outline = curve.model.shown(curve.outline.points, data[0])
        outline = np.vstack([outline, outline * [-1, 1]]) if curve.model.is_revolved else outline
        self._alignment = first_alignment(
            data, outline, align, lambda points: float(np.mean(self._feet(point, points).distances ** 2))
        )
        self.best = self._evaluated(np.zeros(len(self.units)), point)
        if not any(curve.model.surface.periods):
            _check_nearness(self._alignment.applied(data), outline)

    def run(self) -> None:
        """Search for the least squares, among the unknowns that change the residuals. That updates `best`."""
        rank = 0
        # Keys that the first shape cannot tell apart may show in a later one.
        while (seen := directions_of(self.best.jacobian).seen).shape[1] > rank:
            self._minimise(seen)
            rank = seen.shape[1]

    def _minimise(self, seen: Array) -> None:
        start = last = self.best

        def residuals(step: Array) -> Array:
            nonlocal last
            if not step.any():
                return start.residuals
            try:
                last = self._at(start.unknowns + seen @ step)
            except (Breakdown, InputError) as failure:  # The second means a value that a key cannot have.
                self.obstacle = failure.cause if isinstance(failure, Breakdown) else str(failure)
                return np.full(len(self._data), np.nan)  # SciPy then shortens the step.
            if last.residuals @ last.residuals < self.best.residuals @ self.best.residuals:
                self.best = last
                self._show(self)
            return last.residuals

        # SciPy asks for derivatives only where it last had residuals.
        least_squares(
            residuals,
            np.zeros(seen.shape[1]),
            lambda step: last.jacobian @ seen,
            ftol=1e-9,
            xtol=1e-9,
            gtol=1e-15,
            max_nfev=MOST_EVALUATIONS,
        )

    def settled(self) -> Solution:
        """Return the best equilibrium, with the case at its values."""
        self._case.centre = tuple(self.best.point.values.tolist())
        return self._search.refinement.coarse(self.best.point.solution.state)

    def _at(self, unknowns: Array) -> Evaluation:
        """Follow the best equilibrium so far to these unknowns. Raises Breakdown or InputError."""
        point, count = self.best.point, len(self._scales)
        wanted, longest = self._case.origin + (unknowns * self.units)[:count], 1.0
        for _ in range(_SUBSTEPS):
            if not (change := wanted - point.values).any():
                return self._evaluated(unknowns, point)
            size = point.solution.curve.mass.norm(change @ point.slopes)
            share = min(longest, LONGEST_STEP / max(size, 1e-300), 1.0)
            try:
                point, longest = (
                    self._stepped(point, wanted if share == 1 else point.values + share * change),
                    1.0,
                )
            except Breakdown as failure:
                longest = share / 3
                if failure.final or longest < 0.05:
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
        derivatives, slopes = Derivatives(spectrum, self.first.symmetries), []
        for number, scale in enumerate(self._scales):
            self._case.vary(number)
            slopes.append(derivatives.by_parameter(scale))
        return Point(np.array(self._case.centre), spectrum, np.array(slopes))

    def _feet(self, point: Point, points: Array) -> Feet:
        self._case.centre = tuple(point.values.tolist())
        model = point.solution.curve.model
        return feet_of(model.to_work(points), point.solution.curve.spline, model)

    def _evaluated(self, unknowns: Array, point: Point) -> Evaluation:
        alignment = self._alignment.moved((unknowns * self.units)[len(self._scales) :])
        moved = alignment.applied(self._data)
        feet, space = self._feet(point, moved), point.solution.state.space
        if not np.isfinite(feet.distances).all():
            raise InputError(
                f"point {np.isfinite(feet.distances).argmin()} (from 0) lies outside the metric's domain"
            )
        by_keys = [feet.changes(displacement(slope, space)) for slope in point.slopes]
        jacobian = np.column_stack(
            [*by_keys, alignment.derivatives(moved, feet.gradients)[:, : self._aligning]]
        )
        return Evaluation(
            unknowns,
            point,
            alignment,
            feet,
            feet.distances / self.radius,
            jacobian * self.units / self.radius,
        )


def _check_nearness(points: Array, curve: Array) -> None:
    """Refuse data that no nearby equilibrium could fit."""
    size, own = (
        math.hypot(*np.subtract(*np.quantile(part, [0.95, 0.05], axis=0))) for part in (curve, points)
    )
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
