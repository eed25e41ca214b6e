"""Moves a whole spline so that it meets the conditions of its ends and stations."""

import math

import numpy as np

from petscflow.errors import Breakdown
from petscflow.model.model import Model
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
    # A vector (u, v) is the complex number a u + b v in an orthonormal frame of the metric.
    g11, g12, g22 = np.broadcast_arrays(*model.sampling.tensor(points))
    a = np.sqrt(g11)
    b = (g12 + 1j * np.sqrt(g11 * g22 - g12**2)) / a
    before, after = (
        a * u + b * v for u, v in ((points - controls[joints - 1]).T, (controls[joints + 1] - points).T)
    )
    kept = np.array([(math.nan,) * 2 if one.direction is None else one.direction for one in model.stations])
    turns = np.array([model.turn_at(station) for station in model.stations], float)  # NaN at a hinge
    excess = np.nan_to_num(np.angle(after / before * np.exp(-1j * turns)))
    # Where the station keeps no direction, each piece does half of the turning.
    to_kept = np.angle((a * kept[:, 0] + b * kept[:, 1]) / before)
    first = np.where(np.isnan(to_kept), excess / 2, to_kept)
    second = np.where(np.isnan(turns), 0.0, first - excess)
    for step, vector, angle in ((-1, before, first), (1, after, second)):
        change = step * vector * np.expm1(1j * angle)
        v = change.imag / b.imag
        controls[joints + step] += np.column_stack([(change.real - b.real * v) / a, v])
    return Spline(spline.space, controls, spline.shift)
