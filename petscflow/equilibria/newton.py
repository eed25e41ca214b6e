"""Newton's method for an equilibrium: from afar within a trust region, and from near to full accuracy."""

import math
from collections.abc import Callable

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.crew import Crew
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.modes import Modes
from petscflow.equilibria.spectrum import POSITIVE, Spectrum
from petscflow.errors import Breakdown
from petscflow.model import region
from petscflow.splines.mesh import MAX_CONTROLS, Resolution, Sizes, widths_for
from petscflow.splines.spline import Spline
from petscflow.surfaces.metric import length_in
from petscflow.surfaces.sphere import TurnedChart

_ROUGH_TOLERANCE = 1e-5  # of the knots, while the equilibrium is still far
REACH = 0.3  # of a step, over the length / 2π
_MAX_STRAIN = 0.5  # the relative change of the tangent in a step
_ITERATIONS, _CORRECTIONS = 60, 10
_TURNING_CONTRAST = 30.0  # of a globe's metric along the curve, at which its chart is turned


class Newton:
    """All on rank 0. Its methods raise Breakdown where they fail."""

    def __init__(self, crew: Crew) -> None:
        self.crew, self.family = crew, crew.family
        self.unstable = 0.0  # the rate of the most unstable mode that the last step met
        self.corrections = 0  # that the last search from near took

    def linear(self, state: State, tolerance: float) -> Linear:
        return Linear.at(self.crew, state, tolerance, self.unstable)

    def on_knots(self, state: State, widths: Array) -> State:
        """With elements of at most these widths."""
        sizes = Sizes(state.spline.space, widths)
        count = max(sizes.count, Resolution(1e-6, self.crew.team.size).fewest)
        if count > MAX_CONTROLS:
            raise Breakdown(f"the curve needs more than {MAX_CONTROLS:,} control points", "")
        return state._replace(spline=state.spline.on(sizes.space(count)))

    def turned(self, linear: Linear) -> State | None:
        """On a globe, the same curve and region in a chart whose pole is farther away, if that is needed."""
        state, model = linear.state, linear.curve.model
        if not state.chart or linear.curve.placed.measures.contrast < _TURNING_CONTRAST:
            return None
        chart = region.chart_away_from(
            model, state.chart.lift(state.spline.at(state.spline.space.quadrature_points))
        )
        spline, area = in_chart(state, chart), region.left_measure(model, state.spline.outline())
        return state._replace(
            spline=spline, chart=region.covering(model.in_chart(chart), spline.outline(), area).chart
        )

    def constrained(self, state: State, fewest: int, note: Callable[[str], None]) -> State:
        """Stretch the curve until the held terms have about their values.

        It has at least `fewest` elements.
        """
        linear, has_buckled = self._roughly(state, fewest), False
        for _ in range(2 * _ITERATIONS):
            if linear.excess < 1e-3 and linear.stuck < 1e-9:
                return linear.state
            size = linear.curve.mass.norm(linear.safe.restoring)
            if (linear.stuck > 0.5 * linear.excess or size > 10) and not has_buckled:
                has_buckled, step = True, REACH / 3 * _softest(linear)
                note("pushed the initial curve along its softest mode, so that it can yield")
            elif linear.stuck < 0.5 * linear.excess:
                step = linear.safe.increment * min(1, REACH / 3 / max(linear.merit, 1e-300))
            else:
                break
            linear = self._roughly(linear.state.moved(_gentle(linear, step)), fewest)
        names = [f"the {constraint.term.name}" for constraint in linear.curve.model.constraints]
        verb = "are" if len(names) > 1 else "is"
        raise Breakdown(f"no curve near the initial one has {' and '.join(names)} that {verb} prescribed", "")

    def _roughly(self, state: State, fewest: int) -> Linear:
        return self._suited(self.linear(state, _ROUGH_TOLERANCE), fewest)

    def _suited(self, linear: Linear, fewest: int) -> Linear:
        """In a chart and on knots that suit the curve."""
        if turned := self.turned(linear):
            linear = self.linear(turned, _ROUGH_TOLERANCE)
        space, coarseness = linear.state.spline.space, linear.curve.placed.coarseness
        widths = np.minimum(widths_for(space, coarseness), 1 / fewest)
        if coarseness.max() > 1 or not 0.5 < (space.widths / widths).sum() / len(space) < 1.3:
            return self.linear(self.on_knots(linear.state, widths), _ROUGH_TOLERANCE)
        return linear

    def search(self, state: State, fewest: int, visit: Callable[[Linear], None]) -> State:
        """Levenberg and Marquardt's method on the safe increment.

        It shows each curve on its way to `visit`.
        """
        reach = REACH
        first = linear = self._roughly(state, fewest)
        for _ in range(_ITERATIONS):
            visit(linear)
            if linear.residual < _ROUGH_TOLERANCE:
                return linear.state
            # Whatever lies beyond either of these is not near.
            if not 0.5 < (growth := linear.curve.radius / first.curve.radius) < 2:
                raise Breakdown(f"the length {'halves' if growth < 1 else 'doubles'}", "")
            if linear.residual > max(1, 2 * first.residual):
                raise Breakdown("the force on the curve doubles", "")
            if better := self._descend(linear, reach):
                iterate, reach = better
                linear = self._suited(iterate.renewed(self.unstable), fewest)
            elif linear.residual < 100 * _ROUGH_TOLERANCE:  # as near as these knots can tell
                return linear.state
            else:
                raise Breakdown("the force on the curve stops falling before it is zero", "")
        raise Breakdown(f"the force on the curve is not zero after {_ITERATIONS} steps", "")

    def _descend(self, linear: Linear, reach: float) -> tuple[Linear, float] | None:
        """A curve with a smaller force, and the reach for the step after it."""
        modes, curve = Modes.within(linear, [linear.sharp.increment]), linear.curve
        self.unstable = modes.unstable
        if 3 * self.unstable > 2 * linear.safe.offset:
            linear = self.linear(linear.state, _ROUGH_TOLERANCE)
            modes = Modes.within(linear, [linear.sharp.increment])
        while reach > 1e-3 * min(linear.residual, 1):
            step = _gentle(linear, modes.step(reach))
            try:
                iterate = Linear.at(
                    self.crew, linear.state.moved(step), _ROUGH_TOLERANCE, offset=linear.safe.offset
                )
            except Breakdown as failure:
                if failure.final:
                    raise
            else:
                if iterate.merit * iterate.curve.radius < 0.999 * linear.merit * curve.radius:
                    # A loose end swings through a whole length as easily as a held curve moves by a radius.
                    is_loose = any(end.is_loose for end in curve.model.ends)
                    return iterate, min(2 * reach, (2 if is_loose else 1) * REACH)
            reach = min(reach, curve.mass.norm(step)) / 3
        return None

    def corrected(
        self, state: State, tolerance: float, step: Callable[[Linear], State] | None = None
    ) -> Linear:
        """From near an equilibrium. `step` leads from each curve to the next, and is Newton's by default."""
        before = math.inf
        for count in range(_CORRECTIONS):
            self.corrections = count
            linear = self.linear(state, tolerance)
            residual, curve = linear.residual, linear.curve
            floor = max(tolerance, 1e3 * curve.placed.measures.rounding / curve.radius)
            is_only_rounding = before / 2 < residual < floor
            if residual < 1e-3 * tolerance or is_only_rounding:
                return linear
            if residual > max(3 * before, 0.01):
                break
            before, state = residual, (step or self._step)(linear)
            if curve.mass.norm(state.spline.controls - curve.state.spline.controls) > REACH:
                break
        raise Breakdown("the last corrections do not converge", "")

    def _step(self, linear: Linear) -> State:
        return linear.state.moved(Modes.within(linear, [linear.sharp.increment]).step(math.inf))


def _softest(linear: Linear) -> Array:
    """The lowest mode that is no symmetry, with its largest entry positive.

    On a surface its largest displacement is outwards, which makes a sphere prolate.
    """
    spectrum = Spectrum.of(linear, 1)
    first = int((np.abs(spectrum.values) > POSITIVE * linear.curve.lowest).argmax())
    mode = spectrum.displacement(spectrum.heights[first], spectrum.values[first])
    if linear.curve.model.is_revolved:
        spline = linear.state.spline
        points, tangents = spline.jet(spline.space.quadrature_points, 2)
        moves = Spline(spline.space, mode, np.zeros(2)).at(spline.space.quadrature_points)
        heights = (moves * linear.curve.model.sampling.conormals(points, tangents)).sum(axis=1)
        return -linear.curve.model.sense * mode * np.sign(heights[np.abs(heights).argmax()])
    return mode * np.sign(mode.ravel()[np.abs(mode).argmax()])


def _gentle(linear: Linear, step: Array) -> Array:
    """Shortened, if it would change the tangent too much anywhere."""
    spline = linear.state.spline
    points, tangents = spline.jet(spline.space.quadrature_points, 2)
    slopes = Spline(spline.space, step, np.zeros(2)).jet(spline.space.quadrature_points, 2)[1]
    # In the mean of the metric along the curve, so that shearing the chart changes nothing
    tensor = [np.mean(entry) for entry in linear.curve.model.sampling.tensor(points)]
    changes, speeds = length_in(tensor, *slopes.T), length_in(tensor, *tangents.T)
    return step * min(1, _MAX_STRAIN / max((changes / speeds).max(), 1e-300))


def in_chart(state: State, chart: TurnedChart) -> Spline:
    spline, space = state.spline, state.spline.space
    assert state.chart
    points, ends = (
        chart.project(state.chart.lift(part))
        for part in (spline.at(space.quadrature_points), spline.controls[[0, -1]])
    )
    return Spline(space, space.project(points, spline.shift, ends), spline.shift)
