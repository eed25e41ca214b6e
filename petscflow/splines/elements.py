"""Builds the arrays that one rank's kernels read from a space of splines, and chooses the target speeds."""

import math
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import polynomial

from petscflow.arrays import Array
from petscflow.compiled.jit import light_kernel
from petscflow.compiled.lanes import LANES, aligned
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, ORDERS, POINTS, Elements
from petscflow.splines.spline import Space, Spline, powers
from petscflow.surfaces.area import Nodes, gauss
from petscflow.surfaces.metric import Sampling

# This maps an element's coefficients by function and power to values by Gauss point, derivative and function.
_AT_POINTS = np.einsum(
    "fg,opq->fpqog", np.eye(FUNCTIONS), [powers(gauss(POINTS)[0], order) for order in range(ORDERS)]
).reshape(FUNCTIONS**2, -1)
# An element errs by this times its width⁵ times the jump of the fifth derivative at its end:
# the largest value of Bernoulli's sixth polynomial, over 6!.
_ERROR_CONSTANT = 1 / 30240
_MAX_SLIDE = 3e-3  # An even speed may slide a point by this share of an element.
_LEAST_STRETCH = 0.01  # Less than this share of the pieces' misfit is not worth removing at once.
FITTING = 1e-13  # A joint that is this near to its share of the length has it.
# A branch tries many models on the same knots.
_OF_KNOTS: "WeakKeyDictionary[Space, dict[range, dict[str, Array]]]" = WeakKeyDictionary()


def target_speeds_for(spline: Spline, sampling: Sampling, smoothed: float = 1.0) -> Array:
    """Return even target speeds, or the present ones if points would slide far along short elements.

    Each piece gets its share of the length, as far as `stretch_of` allows.
    """
    space, weights = spline.space, gauss(POINTS)[1]
    at, tangents = spline.jet(space.gauss_points(POINTS), 2)
    speeds = sampling.norm(at, tangents).reshape(-1, POINTS)
    lengths, shares = speeds @ weights * space.widths, np.diff(space.knots[space.bounds])
    stretch = stretch_of(space, misfit(space, speeds), smoothed)
    means = lengths.sum() ** (1 - stretch) * (np.add.reduceat(lengths, space.bounds[:-1]) / shares) ** stretch
    means = np.repeat(means, np.diff(space.bounds))
    slides = np.abs(np.cumsum(lengths / means) - space.knots[1:]) / space.widths
    return np.ones_like(speeds) if slides.max() < _MAX_SLIDE and stretch == 1 else speeds / means[:, None]


def misfit(space: Space, speeds: Array) -> float:
    """Return by how much these speeds at the Gauss points put any joint off its share of the length."""
    if not space.joints:
        return 0.0
    reached = np.cumsum(speeds @ gauss(POINTS)[1] * space.widths)
    return float(np.abs(reached[space.bounds[1:] - 1] / reached[-1] - space.knots[space.bounds[1:]]).max())


def stretch_of(space: Space, misfit: float, smoothed: float) -> float:
    """Return the share of a misfit that can be removed at once, as the rounding of a corner leaves one.

    A step smooths the share `smoothed` of the length. To stretch by more than the square of that, or of the
    shortest element, it takes a tension that would pull a bend open. The misfit then waits for longer steps.
    """
    share = min(space.widths.min(), smoothed) ** 2 / misfit if misfit > FITTING else 1.0
    return min(share, 1.0) if share > _LEAST_STRETCH else 0.0


def _covered(space: Space, own: range, chunks: int) -> Array:
    """Return the indices of the elements in a rank's chunks."""
    return np.arange(own.start - DEGREE, own.start - DEGREE + chunks * LANES) % len(space)


def _in_lanes(values: Array) -> Array:
    """Rearrange an array with a row for each element into chunks, with the lane as the last axis."""
    arranged = aligned(len(values) // LANES, *values.shape[1:], LANES)
    chunks = len(arranged)
    arranged.reshape(chunks, -1, LANES)[:] = values.reshape(chunks, LANES, -1).swapaxes(1, 2)
    return arranged


def shares_in_lanes(space: Space, target_speeds: Array, own: range, chunks: int) -> Array:
    """Return the share of the length up to each Gauss point, which is the integral of the target speeds."""
    points, weights = gauss(POINTS)
    antiderivatives = polynomial.polyint(np.linalg.inv(polynomial.polyvander(points, POINTS - 1)))
    within = target_speeds @ polynomial.polyval(points, antiderivatives) * space.widths[:, None]
    reached = np.append(0.0, np.cumsum(target_speeds @ weights * space.widths))
    shares = (reached[:-1, None] + within) / reached[-1]
    return _in_lanes(shares[space.elements_at(_covered(space, own, chunks))]).ravel()


def elements_of(space: Space, target_speeds: Array, own: range, chunks: int, periods: Array) -> Elements:
    """Return the Elements of the rank that has the control points `own`."""
    known = _OF_KNOTS.setdefault(space, {})
    if own not in known:
        known[own] = _of_knots(space, own, chunks)
    elements = _covered(space, own, chunks)
    # The equations of the control points beside an end or a joint are scaled together, with its conditions.
    is_beside = np.zeros(len(space), bool)
    for beside in space.beside:
        is_beside[beside] = True
    return Elements(
        **known[own],
        target_speeds=_in_lanes(target_speeds[space.elements_at(elements)]),
        scaled=_in_lanes(np.column_stack([~is_beside[elements], is_beside[elements]])),
        periods=periods,
        units=np.ones(DEGREE + periods.shape[1]),
    )


def _of_knots(space: Space, own: range, chunks: int) -> dict[str, Array]:
    """Return the fields of Elements that depend on the knots alone, and that nothing changes."""
    start = own.start - DEGREE
    elements = _covered(space, own, chunks)
    pieces, widths = space.pieces(start, start + len(elements) + 1), space.ring[elements]
    with np.errstate(all="ignore"):
        basis = (pieces[:-1].reshape(len(elements), -1) @ _AT_POINTS).reshape(-1, POINTS, ORDERS, FUNCTIONS)
        basis[:, :, 1:] /= widths[:, None, None, None]
        basis[:, :, 2] /= widths[:, None, None]
    if len(space.nodal):
        basis[widths == 0] = _without_width(space, elements[widths == 0])
    origin = np.zeros((0, FUNCTIONS))
    if start < 0 and not space.is_open:
        first = space.starts[0]  # At a joint only two functions have a value or a slope, so none is lost.
        origin = np.roll(pieces[DEGREE + first, :, :2].T, first, axis=1) / [[1.0], [space.widths[0]]]
    weights = widths[:, None] * gauss(POINTS)[1]
    own_weights = np.zeros_like(weights)
    own_weights[DEGREE : DEGREE + len(own)] = weights[DEGREE : DEGREE + len(own)]
    return {
        "basis": _in_lanes(basis),
        "weights": _in_lanes(weights),
        "jumps": _in_lanes(_jumps(pieces, widths, space.ring.take(elements + 1, mode="wrap"))),
        "widths": _in_lanes(widths),
        "own_weights": _in_lanes(own_weights).ravel(),
        "origin": np.ascontiguousarray(origin),
    }


def _jumps(pieces: Array, widths: Array, following: Array) -> Array:
    """Return for each element the weights of seven control points in the estimate of its error.

    `pieces` has one element more, and `following` has the width of the element after each.
    """
    real = np.flatnonzero(widths * following)
    ratio = (following[real] / widths[real])[:, None]
    scale = 2 * math.factorial(DEGREE) * _ERROR_CONSTANT / (1 + ratio)
    weights = np.zeros((len(widths), FUNCTIONS + 1))
    weights[real, 1:] = pieces[real + 1, :, DEGREE] * (scale / ratio**DEGREE)
    weights[real, :-1] -= pieces[real, :, DEGREE] * scale
    return weights


def _without_width(space: Space, elements: Array) -> Array:
    """Return a basis for zero-width elements, which weigh nothing but must lie where densities are finite.

    Each lies at its end or joint, and points to a neighbour of that control point.
    """
    basis, each = np.zeros((len(elements), POINTS, ORDERS, FUNCTIONS)), np.arange(len(elements))
    nodal = np.append(space.nodal, len(space) + space.nodal[0])
    is_after_end = space.is_open & (elements > len(space) - DEGREE)
    own = np.where(is_after_end, len(space), nodal[np.searchsorted(nodal, elements)]) - elements
    basis[each, :, 0, own] = basis[each, :, 1, own] = 1
    basis[each, :, 1, own + np.where(own == DEGREE - 1, -1, 1)] = -1
    return basis


def own_nodes(elements: Elements, count: int, rows: Array) -> Nodes:
    """Return the Gauss rule on a rank's `count` own elements, from control points in an iterate's layout."""
    points, tangents = found = np.empty((2, count * POINTS, 2))
    _nodes(elements.basis, elements.weights, rows, found)
    return points, tangents


@light_kernel
def _nodes(basis: Array, weights: Array, rows: Array, found: Array) -> None:
    for node in range(found.shape[1]):
        element, point = DEGREE + node // POINTS, node % POINTS
        chunk, lane = element // LANES, element % LANES
        for axis in range(2):
            origin, value, slope = rows[axis, element], 0.0, 0.0
            for k in range(1, FUNCTIONS):  # differences keep the digits of a curve far from the origin
                difference = rows[axis, element + k] - origin
                value += basis[chunk, point, 0, k, lane] * difference
                slope += basis[chunk, point, 1, k, lane] * difference
            found[0, node, axis] = origin + value
            found[1, node, axis] = slope * weights[chunk, point, lane]
