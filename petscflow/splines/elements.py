"""From a space of splines to the arrays that one rank's kernels read."""

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import LANES, aligned
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, ORDERS, POINTS, Elements
from petscflow.splines.spline import Space, Spline, powers
from petscflow.surfaces.area import Nodes, gauss
from petscflow.surfaces.metric import Sampling

_AT_POINTS = np.array([powers(gauss(POINTS)[0], order) for order in range(ORDERS)])
_MAX_SLIDE = 3e-3  # of an element


def paces_for(spline: Spline, sampling: Sampling) -> Array:
    """An even speed, unless reaching it would slide points far along the shortest elements."""
    space, weights = spline.space, gauss(POINTS)[1]
    at, tangents = spline.jet(space.gauss_points(POINTS), 2)
    speeds = sampling.norm(at, tangents).reshape(-1, POINTS)
    reached = np.cumsum(speeds @ weights * space.widths)
    slides = np.abs(reached / reached[-1] - space.knots[1:]) / space.widths
    return np.ones_like(speeds) if slides.max() < _MAX_SLIDE else speeds / reached[-1]


def elements_of(
    space: Space, paces: Array, tangents: Array, own: range, chunks: int, periods: Array
) -> Elements:
    """For the rank that has the control points `own`."""

    def in_lanes(values: Array) -> Array:
        arranged = aligned(chunks, *values.shape[1:], LANES)
        arranged[:] = np.moveaxis(values.reshape(chunks, LANES, *values.shape[1:]), 1, -1)
        return arranged

    start = own.start - DEGREE
    stop = start + chunks * LANES
    elements = np.arange(start, stop) % len(space)
    pieces, widths = space.pieces(start, stop), space.ring[elements]
    with np.errstate(all="ignore"):
        basis = pieces[:, None] @ _AT_POINTS / (widths[:, None] ** np.arange(ORDERS))[..., None, None]
    basis[widths == 0] = _at_an_end(elements[widths == 0] - len(space.widths))
    holds_origin = start < 0 and not space.is_open
    origin = pieces[DEGREE, :, :2].T / [[1.0], [widths[DEGREE]]] if holds_origin else np.zeros((0, FUNCTIONS))
    return Elements(
        in_lanes(basis.transpose(0, 3, 1, 2)),
        in_lanes(np.outer(widths, gauss(POINTS)[1])),
        in_lanes(paces[elements.clip(max=len(paces) - 1)]),
        in_lanes(space.jumps(start, stop)),
        in_lanes(widths),
        periods,
        np.ones(DEGREE + periods.shape[1]),
        np.ascontiguousarray(origin),
        _held(space, tangents, own),
    )


def _at_an_end(places: Array) -> Array:
    """A basis for elements of no width. They have no weight, but must lie where the density is finite."""
    basis, each = np.zeros((len(places), ORDERS, FUNCTIONS, POINTS)), np.arange(len(places))
    end = np.where(places, DEGREE - places, DEGREE - 1)
    basis[each, 0, end] = basis[each, 1, end] = 1
    basis[each, 1, end + np.where(places, 1, -1)] = -1
    return basis


def _held(space: Space, tangents: Array, own: range) -> Array:
    last = len(space) - 1
    rows: list[tuple[float, ...]] = [(0, 0, 0.0, 0.0), (last, 0, 0.0, 0.0)] * space.is_open
    rows += [
        (*place, *tangent)
        for place, tangent in zip([(1, -1), (last - 1, 1)], tangents, strict=True)
        if tangent.any()
    ]
    return np.array(
        [(control - own.start, *rest) for control, *rest in rows if control in own], float
    ).reshape(-1, 4)


class Quadrature:
    """The Gauss rule on a rank's own elements, for what is computed outside the kernels."""

    def __init__(self, elements: Elements, count: int) -> None:
        def own(values: Array) -> Array:
            return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])[DEGREE : DEGREE + count]

        self._basis, self._weights = (
            own(elements.basis)[:, :, :2].transpose(2, 0, 1, 3).copy(),
            own(elements.weights),
        )
        self._reach = DEGREE + np.arange(count)[:, None] + np.arange(FUNCTIONS)

    def nodes(self, rows: Array) -> Nodes:
        """From control points as a trial has them, in a row for each axis."""
        local = rows.T[self._reach]
        points, tangents = self._basis @ (local - local[:, :1])
        return (points + local[:, :1]).reshape(-1, 2), (tangents * self._weights[..., None]).reshape(-1, 2)
