"""Newton's method: from afar within a trust region, and from near with one more unknown for branches."""

import math
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.crew import Crew
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.errors import Breakdown
from petscflow.model import region
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.sizing import Resolution, Sizes, widths_for
from petscflow.splines.spline import Space, Spline
from petscflow.surfaces import sphere

MAX_CONTROLS = 2000  # the dense matrices have the square of this
_ROUGH_TOLERANCE = 1e-5  # of the knots, while the equilibrium is still far
_REACH, _MAX_STRAIN = 0.3, 0.5  # of a step: over the length / 2π, and its relative change of the tangent
_ITERATIONS, _CORRECTIONS = 60, 10
_TURNING_CONTRAST = 30.0


class Heading(NamedTuple):
    """A direction along a branch."""

    displacement: Spline
    slope: float  # the change of the key, over `span`
    span: float

    def on(self, space: Space) -> "Heading":
        same = space is self.displacement.space
        return self if same else self._replace(displacement=self.displacement.on(space))


class Newton:
    """All on rank 0. Its methods raise Breakdown where they fail."""

    def __init__(self, crew: Crew) -> None:
        self.crew, self.family, self.offset = crew, crew.family, 0.0
        self.first: State | None = None  # the initial curve
        self.path: list[Linear] = []  # the steps of a search from afar
        self.corrections = 0  # that the last one from near took
        self.notes: list[str] = []

    def linear(self, state: State, tolerance: float) -> Linear:
        self.crew.tick()
        state = self.family.placed(state)
        if not self.offset:
            model, space = self.family.at(state), state.spline.space
            points, tangents = state.spline.jet(space.sites, 2)
            length = float(model.sampling.norm(points, tangents) @ space.weights)
            self.offset = 3 * (math.tau / length) ** model.order
        return Linear(self.crew, state, self.offset, tolerance)

    def decomposed(self, state: State, tolerance: float) -> Linear:
        """With its spectrum, for an offset that suits it."""
        for _ in range(4):
            linear = self.linear(state, tolerance)
            if not (offset := linear.better_offset):
                break
            self.offset, state = offset, linear.state
        return linear

    def on_knots(self, state: State, widths: Array) -> State:
        """With elements of at most these widths."""
        sizes = Sizes(state.spline.space, widths)
        count = max(sizes.count, Resolution(1e-6, self.crew.team.size).fewest)
        if count > max(MAX_CONTROLS, 4 * GROUP * self.crew.team.size):
            raise Breakdown(f"the curve needs more than {MAX_CONTROLS:,} control points", "")
        return state._replace(spline=state.spline.on(sizes.space(count)))

    def turned(self, linear: Linear) -> State | None:
        """On a globe, the same curve in a chart whose pole is farther from it, if that is needed."""
        state = linear.state
        if not state.chart or linear.measures.contrast < _TURNING_CONTRAST:
            return None
        chart = region.chart_away_from(
            linear.model, state.chart.lift(state.spline.at(state.spline.space.sites))
        )
        spline, before = in_chart(state, chart), region.left_area(linear.model, state.spline.outline())
        return state._replace(
            spline=spline, chart=region.covering(linear.model.in_chart(chart), spline.outline(), before).chart
        )

    def constrained(self, state: State, fewest: int) -> State:
        """Stretch the curve to the length and the area that are prescribed."""
        linear, has_buckled = self._resolved(state, fewest), False
        for _ in range(2 * _ITERATIONS):
            if linear.excess < 1e-3 and linear.stuck < 1e-9:
                return linear.state
            size = linear.size(linear.restoring)
            if (linear.stuck > 0.5 * linear.excess or size > 10) and not has_buckled:
                has_buckled, step = True, _REACH / 3 * self._softest(linear.state)
                self.notes.append("pushed the initial curve along its softest mode, so that it can yield")
            elif size > 1e-9:
                step = linear.increment * min(1, _REACH / 3 / linear.merit)
            else:
                break
            linear = self._resolved(linear.state.moved(self._gentle(linear.state, step)), fewest)
        raise Breakdown("no curve near the initial one has the length and the area that are prescribed", "")

    def _softest(self, state: State) -> Array:
        linear = self.decomposed(state, _ROUGH_TOLERANCE)
        mode = linear.spectrum.mode(int((np.abs(linear.spectrum.values) > 0.01 * linear.scale).argmax()))
        return mode * np.sign(mode.ravel()[np.abs(mode).argmax()])

    def _resolved(self, state: State, fewest: int) -> Linear:
        linear = self.linear(state, _ROUGH_TOLERANCE)
        if turned := self.turned(linear):
            linear = self.linear(turned, _ROUGH_TOLERANCE)
        space = linear.state.spline.space
        widths = np.minimum(widths_for(space, linear.coarseness), 1 / fewest)
        if linear.coarseness.max() > 1 or not 0.5 < (space.widths / widths).sum() / len(space) < 1.3:
            return self.linear(self.on_knots(linear.state, widths), _ROUGH_TOLERANCE)
        return linear

    def _gentle(self, state: State, step: Array) -> Array:
        spline, sites = state.spline, state.spline.space.sites
        slopes, tangents = (one.jet(sites, 2)[1] for one in (Spline(spline.space, step, np.zeros(2)), spline))
        return step * min(1, _MAX_STRAIN / max((np.hypot(*slopes.T) / np.hypot(*tangents.T)).max(), 1e-300))

    def search(self, state: State, fewest: int) -> State:
        """Levenberg and Marquardt's method on the increment of the flow's system, which is zero at rest."""
        reach, first = _REACH, None
        for _ in range(_ITERATIONS):
            linear = self.decomposed(self._resolved(state, fewest).state, _ROUGH_TOLERANCE)
            self.path.append(linear)
            first = first or linear.radius
            if linear.residual < _ROUGH_TOLERANCE:
                return linear.state
            if not 0.5 < linear.radius / first < 2:  # whatever lies beyond is not near
                raise Breakdown(f"the length {'halves' if linear.radius < first else 'doubles'}", "")
            while reach > 1e-3 * min(linear.residual, 1):
                step = self._gentle(linear.state, _within(linear, reach))
                try:
                    trial = self.linear(linear.state.moved(step), _ROUGH_TOLERANCE)
                except Breakdown as failure:
                    if failure.final:
                        raise
                else:
                    if trial.merit * trial.radius < 0.999 * linear.merit * linear.radius:
                        state, reach = trial.state, min(2 * reach, _REACH)
                        break
                reach = min(reach, linear.size(step)) / 3
            else:
                if linear.residual < 100 * _ROUGH_TOLERANCE:  # as near as these knots can tell
                    return linear.state
                raise Breakdown("the force on the curve stops falling before it is zero", "")
        raise Breakdown(f"the force on the curve is not zero after {_ITERATIONS} steps", "")

    def corrected(
        self, state: State, tolerance: float, heading: Heading | None = None
    ) -> tuple[Linear, Heading | None]:
        """From near an equilibrium. With a heading the key is free too, and steps are at right angles to it.

        Gives the last linearisation, and the branch's own heading there.
        """
        before, heading = math.inf, heading and heading.on(state.spline.space)
        for count in range(_CORRECTIONS):
            self.corrections = count
            if heading:  # by a difference, which serves every key alike
                value = state.value + math.copysign(
                    1e-7 * heading.span, (self.family.first + self.family.last) / 2 - state.value
                )
                other = self.linear(state._replace(value=value), tolerance)
            offset, linear = self.offset, self.decomposed(state, tolerance)
            if heading and offset != self.offset:
                continue
            if heading:
                pull = (other.increment - linear.increment) * (heading.span / (value - state.value))
                step, change, onward = _bordered(linear, pull, heading)
            else:
                step, change, onward = _within(linear, math.inf), 0.0, None
            residual = linear.residual
            if residual < 1e-3 * tolerance or before / 2 < residual < max(
                tolerance, 1e3 * linear.measures.rounding / linear.radius
            ):
                return linear, onward
            if linear.size(step) > _REACH or residual > max(3 * before, 0.01):
                break
            before, state = residual, linear.state.moved(step)._replace(value=state.value + change)
        raise Breakdown("the last corrections do not converge", "")


def in_chart(state: State, chart: sphere.TurnedChart) -> Spline:
    spline, space = state.spline, state.spline.space
    assert state.chart
    points, ends = (
        chart.project(state.chart.lift(part)) for part in (spline.at(space.sites), spline.controls[[0, -1]])
    )
    return Spline(space, space.project(points, spline.shift, ends), spline.shift)


def _within(linear: Linear, reach: float) -> Array:
    """Newton's step, with its softest modes damped until it is no longer than `reach`."""
    rates, plain = linear.spectrum.rates, linear.spectrum.parts(linear.increment)
    felt = linear.worth_moving(rates, plain)
    damping = min(linear.merit, 1.0) / 10
    while True:
        parts = felt * plain * rates * (1 + damping**2) / np.maximum(rates**2 + damping**2, 1e-300)
        size = float(np.linalg.norm(parts))
        if size <= reach or damping > 1:
            return linear.displacement(linear.increment, parts) * min(1, reach / max(size, 1e-300))
        damping = 1.5 * damping + 1e-9


def _bordered(linear: Linear, pull: Array, heading: Heading) -> tuple[Array, float, Heading]:
    """Newton's step for the curve and the key, and the branch's heading.

    `pull` is the increment's derivative.
    """
    spectrum = linear.spectrum
    rates, plain, slopes = spectrum.rates, spectrum.parts(linear.increment), spectrum.parts(pull)
    along, soft = spectrum.parts(heading.displacement.controls), np.abs(rates) < 0.5
    # The stiff modes follow the key. The soft ones and the key are found together, by least squares.
    follow, own = (np.where(soft, 0.0, part / np.where(soft, 1.0, rates)) for part in (slopes, plain))
    matrix = np.block(
        [[np.diag(rates[soft]), -slopes[soft, None]], [along[soft], heading.slope + along @ follow]]
    )
    sides = np.column_stack([np.append(plain[soft], -along @ own), np.append(0 * plain[soft], 1.0)])
    left, values, right = np.linalg.svd(matrix)
    felt = linear.worth_moving(values, left.T @ sides[:, 0])
    solved = right.T @ (
        (felt * values / (values**2 + (linear.merit / 10) ** 2 + 1e-300))[:, None] * (left.T @ sides)
    )
    (change, slope), parts = solved[-1], np.array([own, 0 * own]) + np.outer(solved[-1], follow)
    parts[:, soft] = solved[:-1].T
    size = math.hypot(np.linalg.norm(parts[1]), slope)
    if not size > 0:
        raise Breakdown("the branch has no direction", "")
    onward = Spline(
        linear.state.spline.space, linear.displacement(slope * pull, parts[1]) / size, np.zeros(2)
    )
    step = linear.displacement(linear.increment + change * pull, parts[0])
    return step, change * heading.span, Heading(onward, slope / size, heading.span)
