"""Adapts the knots and the chart to an equilibrium, until two sets of knots agree to the accuracy."""

import functools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.newton import Solution, Tangent, corrected
from petscflow.equilibria.problem import Curve, Problem
from petscflow.equilibria.spectrum import MAX_INDEX, POSITIVE, Spectrum, too_unstable
from petscflow.equilibria.stability import FINER, Equilibrium, assessed
from petscflow.equilibria.state import State
from petscflow.errors import Breakdown
from petscflow.model import region
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.mesh import AIM, MAX_CONTROLS, MeshController, Sizes
from petscflow.splines.spline import Space

_LEVELS = 5  # So many finer sets of knots lower an error by more than the digits that there are.
_LARGEST = 0.9 * MAX_CONTROLS / FINER  # Knots that are to be refined once more must be fewer than this.
_SHORT = 0.025  # On this share of the length, a piece's fewest elements are a quarter of the usual ones.
_ADAPTATIONS = 10  # Knots that still do not suit the curve after so many changes never will.
# Two sets of knots that agree so well would still agree if both were one level coarser.
_AMPLE = FINER**-8 / 2
# No step is limited by the shortest element here, and new knots cost a branch its warm starts.
_MESH = MeshController(fewest=40, saving=0.5, lengthening=math.inf, spare=0.1)


class Refinement:
    """Finds equilibria with `count` eigenvalues, and learns from each what knots the next one will need."""

    def __init__(self, problem: Problem, accuracy: float, count: int, tolerance: float | None = None) -> None:
        self.problem, self.accuracy, self.count = problem, accuracy, count
        self.tolerance = tolerance or 0.3 * min(accuracy, 1e-5)
        self.fewest = _elements_for(count)  # The unstable modes may need more elements than this.
        self.fineness = 1.0  # The elements must be so many times shorter than the curve alone would need.
        self._near: Spectrum | None = None
        self._symmetries: dict[float, int] = {}  # how many were found at the last values of the parameter
        self._finer = functools.lru_cache(2)(_finer)

    def with_enough_elements(self, state: State) -> State:
        """Return a guess on as many elements as the spectrum needs, to spare evaluating it on fewer."""
        if self.problem.model(state).may_vary_in_stiffness:  # Only a Curve can tell where they are needed.
            return state
        space = _MESH.adapted(state.space, np.full(len(state.space.widths), AIM), 1 / self.fewest)
        return state.on(_within_the_limit(space)) if space else state

    def adapted(self, curve: Curve) -> Curve:
        """Return the curve on knots that suit it, or the same object if its own do."""
        indicator = self.fineness * curve.error_indicator
        if not (space := _MESH.adapted(curve.state.space, indicator, self._widest(curve))):
            return curve
        return Curve(self.problem, curve.state.on(_within_the_limit(space)), curve.tolerance)

    def _widest(self, curve: Curve) -> Array | float:
        """Return the widths that the modes need. On a stiff part, shorter ones would only add rounding."""
        widest = 1 / (self.fewest * self.fineness)
        return widest * curve.mass.wavelengths.clip(1) if curve.model.may_vary_in_stiffness else widest

    def coarse(self, state: State, normal: Tangent | None = None) -> Solution:
        """Converge on knots that resolve the curve and all unstable modes. For `normal`, see `corrected`."""
        curve = Curve(self.problem, state, self.tolerance)
        for _ in range(_ADAPTATIONS):
            solution = corrected(self.adapted(curve), normal)
            curve = solution.curve
            if not curve.energetics.can_flow:  # It would have unstable waves of every length.
                raise Breakdown("the energy is not convex on the curve that it leads to")
            if not self._near:  # Otherwise the last spectrum has told.
                self._allow_for(solution.linearisation.count_below(POSITIVE * curve.lowest))
            has_enough = (curve.state.space.widths <= (1 + _MESH.overshoot) * self._widest(curve)).all()
            if has_enough and self.fineness * curve.error_indicator.max() <= 1.2:
                return solution
        raise Breakdown("no knots resolve the curve")

    def _allow_for(self, unstable: int) -> None:
        if unstable > MAX_INDEX:
            raise too_unstable()
        self.fewest = max(self.fewest, _elements_for(unstable + 1))

    def equilibrium(
        self, solution: Solution, normal: Tangent | None = None, *, on_branch: bool = False
    ) -> tuple[Equilibrium, Solution]:
        """Refine a `coarse` solution as far as it helps, and also return the coarser of the last two.

        `on_branch` says that a zero eigenvalue is no cause for doubt, as a `normal` does too.
        """
        coarse = Spectrum.of(solution, self.count, self._near, is_counted=not self._near)
        on_branch = on_branch or bool(normal)
        state, counts = solution.state, set(self._symmetries.values())
        # A model that has its symmetries at two values of the parameter has them at all.
        known = counts.pop() if len(self._symmetries) == 2 and len(counts) == 1 else None
        levels: list[tuple[Equilibrium, Spectrum]] = []
        while True:
            finer = Curve(
                self.problem, state.on(self._finer(state.space)), self.tolerance / 10 ** (len(levels) + 1)
            )
            fine = Spectrum.of(corrected(finer, normal), self.count, coarse)
            if len(fine.values) > len(coarse.values) + 1:  # The coarser spectrum has missed some.
                coarse = Spectrum.of(coarse.solution, len(fine.values), fine)
            found = assessed(coarse, fine, self.accuracy, on_branch=on_branch, known_symmetries=known)
            levels.append((found, coarse))
            if not found.is_improvable or len(levels) == _LEVELS or FINER * len(state.space) > _LARGEST:
                break
            coarse, state = fine, found.state if on_branch else found.settled()
        # Where rounding errors prevail, finer knots only make them larger.
        disagreements = [max(one.disagreement, 1.0) for one, _ in levels]
        best = max(level for level, one in enumerate(disagreements) if one == min(disagreements))
        found, self._near = levels[best]
        # The next point needs as much refinement as this one did.
        self.fineness *= FINER ** sum(one > 1 for one in disagreements[:best])
        if len(levels) == 1 and found.disagreement < _AMPLE:
            self.fineness = max(self.fineness / FINER, 1.0)
        self._allow_for(found.index + found.nullity)
        if found.drifts:
            raise Breakdown("a weak force keeps moving the curve")
        self._symmetries = dict([*self._symmetries.items()][-1:]) | {found.state.value: found.symmetries}
        return found, self._near.solution


def _elements_for(modes: int) -> int:
    """Return the number of elements, four for each mode, with which the highest eigenvalue has six digits."""
    return 20 + 4 * modes


def _finer(space: Space) -> Space:
    counts = np.diff(space.bounds)
    # A short piece has more elements than it needs, and further ones would only add rounding.
    is_short = (counts <= GROUP + 1) & (np.diff(space.knots[space.bounds]) < _SHORT)
    sizes = Sizes(space, np.where(is_short.repeat(counts), 1.0, space.widths / FINER))
    return _within_the_limit(sizes.space(min(sizes.count, MAX_CONTROLS)))


def _within_the_limit(space: Space) -> Space:
    if len(space) >= MAX_CONTROLS:
        raise Breakdown(f"the curve needs more than {MAX_CONTROLS:,} control points")
    return space


def in_better_chart(curve: Curve, state: State) -> State | None:
    """On a globe, return a curve's state in a chart whose pole is farther away, if that is needed."""
    contrast, model = curve.measures.contrast, curve.model
    if not state.chart or not region.needs_turning(
        contrast, curve.problem.contrasts.setdefault(state.chart, contrast)
    ):
        return None
    chart = region.chart_away_from(model, state.chart.lift(curve.spline.at(state.space.quadrature_points)))
    turned, area = state.in_chart(chart), region.left_measure(model, curve.outline)
    outline = turned.spline(model.shift).outline()
    return turned._replace(chart=region.covering(model.in_chart(chart), outline, area).chart)
