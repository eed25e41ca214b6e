"""Moves a whole spline so that it meets the conditions of its ends and stations."""

import math

import numpy as np

from petscflow.errors import Breakdown
from petscflow.model.model import Model
from petscflow.model.placing import turning
from petscflow.splines.spline import Spline


def with_supports_in_place(model: Model, spline: Spline) -> Spline:
    """Return a spline whose ends and stations lie where the model allows, with the angles that it keeps.

    Between two supports the move is linear in ρ.
    """
    space, ends = spline.space, list(model.working_ends)
    in_order = zip([*ends[:1], *model.stations, *ends[1:]], space.nodal.tolist(), strict=True)
    held = [(end, control) for end, control in in_order if not end.is_loose or end in ends]
    if held:
        nodal = [control for _, control in held]
        places = np.array([end.nearest_place(spline.controls[i]) for end, i in held])
        if not math.isfinite(places.sum()):
            raise Breakdown("a support has lost its wall", "")
        moves, rho, period = places - spline.controls[nodal], space.greville, None if ends else 1.0
        controls = spline.controls + np.transpose(
            [np.interp(rho, rho[nodal], z, period=period) for z in moves.T]
        )
        controls[nodal] = places
        spline = Spline(space, controls, spline.shift).clamped([end.direction for end in ends])
    return with_joints_turned(model, spline)


def with_joints_turned(model: Model, spline: Spline) -> Spline:
    """Turn the neighbours of each joint's control point, so that its station has its angle and its turn."""
    if not model.stations:
        return spline
    controls, joints = spline.controls.copy(), spline.space.starts[list(spline.space.joints)]
    points = controls[joints]
    turns, tensor = [model.turn_at(station) for station in model.stations], model.sampling.tensor(points)
    before, after = turning(
        model.stations, turns, tensor, points - controls[joints - 1], controls[joints + 1] - points
    )
    controls[joints - 1] -= before
    controls[joints + 1] += after
    return Spline(spline.space, controls, spline.shift)
