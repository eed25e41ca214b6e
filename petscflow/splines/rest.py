"""Tests of a flow's curve that take a linear solve: whether it is taut, far from rest, or on a saddle.

Each is collective, and leaves the iterate to be reset by its caller.
"""

import math

import numpy as np

from petscflow.errors import Breakdown, InputError
from petscflow.evolution import FAR_FROM_REST, far_from_rest
from petscflow.model.integrands import ROW
from petscflow.model.scales import EnergyState
from petscflow.splines.ends import supports_of
from petscflow.splines.equations import Equations
from petscflow.splines.kernels.measures import Measures, Tolerances

_STRAIGHT = 1e-10  # A curve is a geodesic if its bending energy times its length is below this.
_LOADED = 1e-9  # A force that would move it by this share of the length / 2π is more than rounding.
_SLOW = 1e-4  # Below this relative speed, the Hessian is that of the equilibrium.
_NEGATIVE = 1e-4  # Errors give a symmetry's eigenvalue less than this share of the usual lowest one.
_MOST_CONTROLS = 20_000  # The inertia is counted on rank 0, and so only for curves of moderate size.


def _way_to_go(
    equations: Equations, now: Measures, state: EnergyState, shift: float, tolerances: Tolerances
) -> float:
    """Return the root mean square of one implicit step of length 1 / shift, over the length / 2π."""
    equations.stay()
    equations.linearise(shift, state.coefficients, state)
    if len(equations.gradients):
        equations.hold(np.zeros(len(equations.model.constraints)), shift, state)
    equations.workspace.system.increment[:] *= 1e-6  # So short a step stays linear, and within the domain.
    equations.update(1e6)
    return math.sqrt(equations.iterate.measure(tolerances).dissipation / now.length) * state.scales.wave


def refuse_if_taut(equations: Equations, now: Measures, state: EnergyState, tolerances: Tolerances) -> None:
    """Raise InputError for a load on a curve that is as short as its ends allow, and may not stretch."""
    model, iterate = equations.model, equations.iterate
    # A station may hold one span taut while another is bent.
    is_straight = model.ends and now.bending * now.length < _STRAIGHT
    if not (model.has_fixed_size and (is_straight or any(one.anchors for one in supports_of(model)))):
        return
    for i, value in zip(model.constraint_terms, model.prescribed.values(), strict=True):
        if value is not None and not math.isclose(value, state.integrals[i], rel_tol=1e-9):
            return
    # In a positive curvature a geodesic need not be the shortest way, and may then yield after all.
    points = iterate.frame_along(ghosts=False)[ROW.x : ROW.y + 1].T
    if iterate.team.largest(bool((model.working_metric.sectional_curvature(points) > 0).any())):
        return
    try:
        way = _way_to_go(equations, now, state, state.scales.lowest(now.bending), tolerances)
    except Breakdown:  # The first step will meet it too, and explain it.
        return
    if len(equations.active) < len(equations.gradients) and way > _LOADED:
        size = "area" if model.is_revolved else "length"
        subject = "a span between two supports" if model.stations else "the curve"
        support = "one of them" if model.stations else "an end"
        raise InputError(
            f"{subject} is taut and may not change its {size}, so no finite reaction bears a load across it; "
            f"let {support} slide on a wall, as on a roller, or give it more {size}"
        )


def _relative_speed(now: Measures, state: EnergyState) -> float:
    return math.sqrt(now.dissipation / now.length) * state.scales.wave / state.scales.lowest(now.bending)


def is_slow(now: Measures, state: EnergyState) -> bool:
    return _relative_speed(now, state) < _SLOW


def doubts_at_rest(
    equations: Equations, now: Measures, state: EnergyState, tolerances: Tolerances, *, is_stopped: bool
) -> list[str]:
    """Return warnings about the iterate, a slow curve. `is_stopped` says that time.steady ends its flow."""
    lowest, speed, count = state.scales.lowest(now.bending), _relative_speed(now, state), 0
    # On a step between classes, the Hessian is the small difference of huge terms, and so has no sure sign.
    is_countable = equations.workspace.controls <= _MOST_CONTROLS and not equations.model.outlines
    if speed < _SLOW and is_countable:
        # The force that is left couples to sliding along the curve, which nothing resists. So it moves a
        # symmetry's eigenvalue by more than its own size.
        bound = -max(_NEGATIVE, 20 * math.sqrt(speed)) * lowest
        count = equations.count_below(bound, state.coefficients, state, equations.active)
    if count > 0:
        return [
            f"the curve rests on a saddle of index {count}, as a symmetry of the initial curve can make it; "
            "disturb that curve, as by curve.noise, to reach a minimum"
        ]
    # The shift lies below the lowest eigenvalue of a cantilever, and bounds the way along a symmetry.
    if is_stopped and (way := _way_to_go(equations, now, state, 1e-3 * lowest, tolerances)) > FAR_FROM_REST:
        return [far_from_rest(way)]
    return []
