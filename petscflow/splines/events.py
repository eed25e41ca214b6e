"""Defines the events that end a flow, such as pinch-off, contact with a wall and collapse.

An event is a condition on local measures. Each rank tests its own quadrature points, and one reduction
combines the answers. The whole curve is gathered only afterwards, to word the message.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure
from petscflow.evolution import off_the_chart
from petscflow.model.model import TANGENTIAL, Model
from petscflow.splines.diagnosis import Diagnosis, touching
from petscflow.splines.iterate import Iterate
from petscflow.splines.on_grids import layer_errors
from petscflow.splines.spline import BESIDE_ENDS, Spline
from petscflow.splines.stepper import Stepper

# A neck pinches off at this share of the length / 2π. Under mean curvature flow it then has a millionth of
# the time left, and a thinner one would be lost in the error of a loose accuracy.
_PINCHED = 1e-3
# By a time t a flow of second order has smoothed all that is shorter than √t, but for a new cusp. So a curve
# is singular once an element is so many times shorter than that, and so many times shorter than the curve.
_BELOW_SMOOTHED, _BELOW_LENGTH = 1e5, 1e4
# Near a pole the chart bends the curve _BENT times more than the surface does, and fails once √g varies by
# the first factor along it. Near a boundary at infinity it only loses digits, and lasts until the second.
_BENT, _POLE_CONTRAST, _MAX_CONTRAST = 100, 1e3, 1e8
_CONTRAST_GROWTH = 100  # In either case √g must also vary so many times more than at first.


@dataclass
class State:
    """What the conditions read: the stepper's measures, which all ranks share, and this rank's points."""

    stepper: Stepper
    iterate: Iterate
    first_contrast: float  # √g varied by this factor along the first curve in this chart.

    @functools.cached_property
    def points(self) -> Array:
        """Return this rank's quadrature points in order, after those of the five elements before them."""
        return self.iterate.frame_along(ghosts=True)[:2].T


class Event(NamedTuple):
    """An event ends the flow if `condition(state, 1)` holds on any rank before a step.

    The second argument relaxes the thresholds by that factor, and a failed step is put down to the first
    event whose condition holds with its `margin`. `explain` words the failure, on rank 0. An event with a
    `symptom` may only be the sign of another, so it is treated like a step that failed with that cause.
    """

    condition: Callable[[State, float], bool]
    explain: Callable[[Diagnosis], Breakdown] = Diagnosis.explain
    margin: float = 50.0
    is_local: bool = True  # If it is false, all ranks get the same answer and need no reduction.
    symptom: str = ""


def events_of(model: Model, clear_walls: Sequence[bool]) -> list[Event]:
    """Return the events that break a flow down, in the order in which they are blamed for a failed step."""
    events = [Event(_is_pinched, _explain_pinch_off)] if model.is_revolved else []
    for side, end in enumerate(model.ends):
        # A rod of fixed length may lie along its wall, as on a roller, and may pass through it.
        if end.wall and not end.is_pole and not model.has_fixed_size:
            wall = _Contact(model, side)
            events.append(Event(wall.is_tangential, wall.explain_tangency))
            events += [Event(wall.is_crossed, wall.explain_crossing)] if clear_walls[side] else []
    if model.order == 2 and not model.outlines:  # The outlines on a grid keep some elements short for ever.
        events.append(Event(_is_singular, _explain_cusp, 10, False, "the curvature grows without bound"))
    events.append(Event(_is_off_chart, _explain_chart, 10, False, "the chart can no longer show the curve"))
    if model.layer:  # It never stops a flow, but may be blamed for a failed step.
        events.append(Event(lambda state, margin: margin > 1, _explain_fence, is_local=False))
    return events


def first_event(events: Sequence[Event], state: State, *, relaxed: bool = False) -> Event | None:
    """Return the first event whose condition holds on any rank, with its margin if `relaxed`. Collective."""
    holds = [event.condition(state, event.margin if relaxed else 1.0) for event in events]
    first = [*holds, True].index(True)
    if any(event.is_local for event in events):
        first = -state.iterate.team.largest(-first)
    return events[first] if first < len(events) else None


def collapse(model: Model, share: float) -> list[Event]:
    """Return the event, if the model has it, that a shrinking curve has this share of its time left.

    The time left is that in which the length would vanish at the present rate, but no less than a circle's,
    since a loop that pulls tight shortens a curve quickly and only for a moment.
    """

    def condition(state: State, margin: float) -> bool:
        scales, shrinking = state.stepper.energetics.scales, state.stepper.history.shrinking
        of_circle = scales.wave**-scales.order / (scales.order * scales.rate) if shrinking > 0 else math.inf
        limit = margin * share * state.stepper.clock.time
        return of_circle < limit and scales.length**2 / shrinking < limit

    return [Event(condition, is_local=False)] if model.can_collapse else []


def _necks(model: Model, radii: Array, tips: dict[int, float]) -> Array:
    """Return the radii that are local minima, and infinity for others, with an entry more at each side.

    `tips` has the radii of those ends that lie beside these points. Poles and fixed rims are not necks.
    """
    radii = np.concatenate([[math.inf, tips.get(0, -math.inf)], radii, [tips.get(1, -math.inf), math.inf]])
    is_neck = (radii[1:-1] <= radii[2:]) & (radii[1:-1] <= radii[:-2])
    for side in (0, 1):
        is_neck[-side] &= side in tips and not model.ends[side].is_pole and model.ends[side].point is None
    return np.where(is_neck, radii[1:-1], math.inf)


def _is_pinched(state: State, margin: float) -> bool:
    iterate = state.iterate
    tips = {side: iterate.beside(side)[side, 0] for side in (0, 1) if iterate.has_end(side)}
    thinnest = _necks(iterate.model, state.points[:, 0], tips).min(initial=math.inf)
    return thinnest < margin * _PINCHED * state.stepper.now.length / math.tau


def _explain_pinch_off(curve: Diagnosis) -> Breakdown:
    model, (first, last) = curve.model, curve.spline.at(np.array([0.0, 1.0]))
    necks = _necks(model, curve.points[:, 0], {0: first[0], 1: last[0]} if model.ends else {})
    # A neck is flat where it is thinnest, so that place has only two digits.
    digits = 2 - math.ceil(math.log10(curve.stepper.now.length / math.tau))
    y = np.vstack([first, curve.points, last])[necks.argmin(), 1].round(digits) + 0.0
    cause = f"{'a neck pinches off' if model.ends else 'the torus closes its hole'} near y = {y:g}"
    return Breakdown(cause, "the surface would change its topology there", kind=Failure.OBSTACLE)


class _Contact:
    """A curve meets the wall of one end by turning onto it at that end, or by crossing it elsewhere."""

    def __init__(self, model: Model, side: int) -> None:
        tip, wall = model.ends[side].tip, model.ends[side].wall
        assert wall
        self._side, self._wall = side, wall
        # The wall's function has this sign on the initial curve, beside this end.
        self._sign = math.copysign(1.0, (1 - 2 * side) * wall.normal(np.array(tip.point)) @ tip.direction)

    def clearance(self, points: Array) -> Array:
        return self._sign * self._wall.values(points)

    def is_tangential(self, state: State, margin: float) -> bool:
        if not state.iterate.has_end(self._side):
            return False
        tip, inner = state.iterate.beside(self._side)[:: BESIDE_ENDS[self._side][2]]
        sine = self._sign * self._wall.normal(tip) @ (inner - tip) / math.dist(inner, tip)
        return sine < margin * TANGENTIAL

    def is_crossed(self, state: State, margin: float) -> bool:
        return bool((self.clearance(state.points) < 0).any())

    def explain_tangency(self, curve: Diagnosis) -> Breakdown:
        return touching(curve.spline.controls[-self._side])

    def explain_crossing(self, curve: Diagnosis) -> Breakdown:
        return touching(curve.points[self.clearance(curve.points).argmin()])


def clear_walls(model: Model, spline: Spline) -> list[bool]:
    """Return for each end whether a whole curve keeps to one side of that end's wall."""
    points, ends = spline.at(spline.space.quadrature_points), enumerate(model.ends)
    return [bool(end.wall and (_Contact(model, side).clearance(points) > 0).all()) for side, end in ends]


def _explain_fence(curve: Diagnosis) -> Breakdown:
    """Blame the layer if the curve lies in it."""
    if not any(layer_errors(curve.model, curve.spline)):
        return curve.explain()
    cause = f"the curve runs along the edge of the grid or of a barrier, and {curve.failure.cause}"
    advice = "ask for less accuracy, which widens the layer that keeps it off"
    return curve.chart_fault() or Breakdown(cause, advice, kind=Failure.OBSTACLE)


def _is_singular(state: State, margin: float) -> bool:
    scales, finest = state.stepper.energetics.scales, margin * state.stepper.now.finest
    smoothed = scales.smoothed_in(state.stepper.clock.time)
    return finest * smoothed > _BELOW_SMOOTHED and finest * scales.length > _BELOW_LENGTH


def _explain_cusp(curve: Diagnosis) -> Breakdown:
    cause = f"the curvature grows without bound {curve.near(np.abs(curve.kappa))}"
    advice = "curve shortening ends at such a singularity, as where a loop pulls tight"
    return curve.local_fault() or Breakdown(cause, advice)


def _is_off_chart(state: State, margin: float) -> bool:
    now = state.stepper.now
    limit = _POLE_CONTRAST if margin > 1 or now.cancellation > _BENT else _MAX_CONTRAST
    return now.contrast > max(limit, _CONTRAST_GROWTH / margin * state.first_contrast)


def _explain_chart(curve: Diagnosis) -> Breakdown:
    contrast, metric = curve.stepper.now.contrast, curve.model.working_metric
    return curve.local_fault() or off_the_chart(curve.failure.cause, contrast, metric)
