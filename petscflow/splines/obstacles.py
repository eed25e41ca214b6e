"""Where a curve meets the axis of revolution or a wall, past which its flow does not go on. On rank 0."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure
from petscflow.model.ends import End
from petscflow.model.model import TANGENTIAL, Model
from petscflow.splines.spline import BESIDE_ENDS, Spline

# Of the length / 2π. Under mean curvature flow such a neck has a millionth of the time left, and a thinner
# one would be lost in the error of a loose accuracy.
_PINCHED = 1e-3


def has_obstacles(model: Model) -> bool:
    """A rod of fixed length may lie along its wall, as on a roller, and may pass through it."""
    return model.is_revolved or (not model.has_fixed_size and any(end.wall for end in model.ends))


def clear_walls(model: Model, spline: Spline) -> list[bool]:
    """For each end, whether the curve keeps to one side of its wall."""
    points = spline.at(spline.space.quadrature_points)
    return [
        bool(end.wall and (_clearance(end, side, points) > 0).all()) for side, end in enumerate(model.ends)
    ]


def obstacle(model: Model, spline: Spline, were_clear: list[bool], margin: float = 1.0) -> Breakdown | None:
    """`were_clear` are the initial curve's `clear_walls`.

    With a `margin`, it is enough to come so many times as near.
    """
    points = np.vstack(
        [spline.at(np.zeros(1)), spline.at(spline.space.quadrature_points), spline.at(np.ones(1))]
    )
    if model.is_revolved and (neck := _neck(model, points, margin)) is not None:
        event = "a neck pinches off" if model.ends else "the torus closes its hole"
        return Breakdown(
            f"{event} near y = {neck:g}", "the surface would change its topology there", kind=Failure.OBSTACLE
        )
    for side, end in enumerate(model.ends):
        if not end.wall or end.is_pole or model.has_fixed_size:
            continue
        tip, inner, _ = BESIDE_ENDS[side]
        inwards = spline.controls[inner] - spline.controls[tip]
        clearance = _clearance(end, side, points[1:-1])
        sine = _side_of(end, side) * end.wall.normal(points[tip]) @ inwards / math.hypot(*inwards)
        if sine < margin * TANGENTIAL:
            return touching(points[tip])
        if were_clear[side] and clearance.min() < 0:
            return touching(points[1 + clearance.argmin()])
    return None


def touching(place: Array) -> Breakdown:
    x, y = place.round(6) + 0.0
    return Breakdown(
        f"the curve touches its wall tangentially near ({x:.5g}, {y:.5g})",
        "it would go on to lie along the wall, and such contact is not modelled",
        kind=Failure.OBSTACLE,
    )


def _side_of(end: End, side: int) -> float:
    """The sign of its wall's function on the initial curve, beside this end."""
    assert end.wall
    return math.copysign(1.0, (1 - 2 * side) * end.wall.normal(np.array(end.tip.point)) @ end.tip.direction)


def _clearance(end: End, side: int, points: Array) -> Array:
    assert end.wall
    return _side_of(end, side) * end.wall.values(points)


def _neck(model: Model, points: Array, margin: float) -> float | None:
    """The height of a place where the radius is least and tiny.

    A pole is none, and nor is a rim that stays.
    """
    radii = points[:, 0]
    around = np.pad(radii, 1, constant_values=np.inf)
    is_least = (radii <= around[2:]) & (radii <= around[:-2])
    for end, index in zip(model.ends, (0, -1), strict=False):
        is_least[index] &= not end.is_pole and end.point is None
    size = np.hypot(*np.diff(points, axis=0).T).sum() / math.tau
    necks = np.where(is_least, radii, np.inf)
    if not necks.min() < margin * _PINCHED * size:
        return None
    # A neck is flat where it is thinnest, so that place has only two digits.
    return float(points[necks.argmin(), 1].round(2 - math.ceil(math.log10(size))) + 0.0)
