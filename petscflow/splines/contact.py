"""Finds the angle at which a curve without bending meets a wall that its end slides on."""

import math
from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.splines.ends import Support, supports_of
from petscflow.splines.spline import frame_of

_ANGLES = np.radians(np.arange(1, 180))  # These angles to the wall are tried. The flow finds the last degree.
_KINK = 0.1  # An end that must turn by less than this angle does so without tiny elements.


def straight_energies(
    model: Model, side: int, point: Array, pieces: Array, weights: Sequence[float]
) -> Array:
    """Return the energy of each of these short straight pieces at an end. The terms have these `weights`."""
    jet = np.zeros((3, *pieces.shape))
    jet[0], jet[1] = point, pieces
    frame = frame_of(jet, np.full(len(pieces), float(side)), model.sampling)
    terms = zip(model.terms, weights, model.integrands.values(frame, weights), strict=False)
    return frame[ROW.speed] * sum(weight * density for term, weight, density in terms if not term.encloses)


def first_directions(model: Model) -> list[Array | None]:
    """Return the unit tangent that a flow's first spline is to have at each end, if any.

    A sliding end takes its contact angle at once. If the flow had to turn it, each refinement of the knots
    would show a sharper kink, so the fit rounds that kink as it does a corner.
    """
    ends = supports_of(model)[: len(model.ends)]
    return [
        _contact(model, one) if _has_contact_angle(model, one) else one.end.first_direction for one in ends
    ]


def _has_contact_angle(model: Model, support: Support) -> bool:
    """Tell whether known forces decide an end's angle. The multiplier of a fixed length is not yet known."""
    slides = support.end.wall is not None and support.end.point is None and not support.end.keeps_angle
    return slides and model.order == 2 and not model.has_fixed_size


@np.errstate(all="ignore")
def _contact(model: Model, support: Support) -> Array | None:
    """Return the direction of the cheapest way from the wall to a point near it, unless the end has it."""
    end, side = support.end, support.number
    assert end.wall
    point, given = end.nearest_place(np.array(end.tip.point)), np.array(end.tip.direction)
    normal, along, slides = end.wall.normal(point), end.wall.tangent(point), 1 / np.tan(_ANGLES)
    pieces = math.copysign(1.0, normal @ given) * normal + np.outer(slides, along)
    work = (2 * side - 1) * slides * (support.load_at(point, given, end.tip.angle).force @ along)
    best = np.argmin(straight_energies(model, side, point, pieces, model.coefficients()) - work)
    if best in (0, len(_ANGLES) - 1):  # The end runs along the wall, which the flow reports.
        return None
    direction = pieces[best] / math.hypot(*pieces[best])
    return direction if direction @ given < math.cos(_KINK) else None
