"""Builds the arrays that one rank's kernels read from its knots, and chooses the target speeds."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.dense import squared
from petscflow.compiled.jit import light_kernel
from petscflow.compiled.lanes import LANES, aligned
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, ORDERS, POINTS, Elements
from petscflow.splines.patches import Patch
from petscflow.splines.spline import Space, Spline, powers
from petscflow.surfaces.area import Nodes, gauss
from petscflow.surfaces.metric import Sampling

_POWERS = np.array([powers(gauss(POINTS)[0], order) for order in range(ORDERS)])  # by order, power and point
# An element errs by this times its width⁵ times the jump of the fifth derivative at its end:
# the largest value of Bernoulli's sixth polynomial, over 6!.
_ERROR_CONSTANT = 1 / 30240
_JUMP = 2 * math.factorial(DEGREE) * _ERROR_CONSTANT
_MAX_SLIDE = 3e-3  # An even speed may slide a point by this share of an element.
_STRAIGHT = 0.3  # A stretch of the curve that turns by this angle counts as one element there.
_LEAST_STRETCH = 0.01  # Less than this share of the pieces' misfit is not worth removing at once.
FITTING = 1e-13  # A joint that is this near to its share of the length has it.
# A branch tries many models on the same knots.
_OF_KNOTS: "WeakKeyDictionary[Patch, dict[str, Array]]" = WeakKeyDictionary()


def target_speeds_for(spline: Spline, sampling: Sampling, smoothed: float = 1.0) -> Array:
    """Return even target speeds, or the present ones if points would slide far along short elements.

    Each piece gets its share of the length, as far as `stretch_of` allows.
    """
    space, weights = spline.space, gauss(POINTS)[1]
    at, tangents, bends = spline.jet(space.gauss_points(POINTS))
    speeds = sampling.norm(at, tangents).reshape(-1, POINTS)
    lengths, shares = speeds @ weights * space.widths, np.diff(space.knots[space.bounds])
    stretch = stretch_of(space.narrowest, misfit(space, speeds), smoothed)
    means = lengths.sum() ** (1 - stretch) * (np.add.reduceat(lengths, space.bounds[:-1]) / shares) ** stretch
    means = np.repeat(means, np.diff(space.bounds))
    # Where the flow has smoothed a corner, its short elements lie on a long straight stretch.
    (u, v), (p, q) = tangents.T, bends.T
    turning = (np.abs(u * q - v * p) / (u * u + v * v)).reshape(-1, POINTS).max(axis=1)
    straight = _STRAIGHT / np.maximum(turning, _STRAIGHT / smoothed)
    slides = np.abs(np.cumsum(lengths / means) - space.knots[1:]) / np.maximum(space.widths, straight)
    return np.ones_like(speeds) if slides.max() < _MAX_SLIDE and stretch == 1 else speeds / means[:, None]


def misfit(space: Space, speeds: Array) -> float:
    """Return by how much these speeds at the Gauss points put any joint off its share of the length."""
    if not space.joints:
        return 0.0
    reached = np.cumsum(speeds @ gauss(POINTS)[1] * space.widths)
    return float(np.abs(reached[space.bounds[1:] - 1] / reached[-1] - space.knots[space.bounds[1:]]).max())


def stretch_of(narrowest: float, misfit: float, smoothed: float) -> float:
    """Return the share of a misfit that can be removed at once, as the rounding of a corner leaves one.

    A step smooths the share `smoothed` of the length. To stretch by more than the square of that, or of the
    shortest element, it takes a tension that would pull a bend open. The misfit then waits for longer steps.
    """
    share = min(narrowest, smoothed) ** 2 / misfit if misfit > FITTING else 1.0
    return min(share, 1.0) if share > _LEAST_STRETCH else 0.0


def in_lanes(values: Array) -> Array:
    """Rearrange an array with a row for each element into chunks, with the lane as the last axis."""
    arranged = aligned(len(values) // LANES, *values.shape[1:], LANES)
    chunks = len(arranged)
    arranged.reshape(chunks, -1, LANES)[:] = values.reshape(chunks, LANES, -1).swapaxes(1, 2)
    return arranged


def elements_of(patch: Patch, target_speeds: Array, periods: Array) -> Elements:
    if patch not in _OF_KNOTS:
        _OF_KNOTS[patch] = _of_knots(patch)
    return Elements(
        **_OF_KNOTS[patch],
        target_speeds=in_lanes(target_speeds),
        # The equations beside an end or a joint are scaled together, with its conditions.
        scaled=in_lanes(np.column_stack([~patch.is_beside, patch.is_beside])),
        periods=periods,
        units=np.ones(DEGREE + periods.shape[1]),
    )


def _of_knots(patch: Patch) -> dict[str, Array]:
    """Return the fields of Elements that depend on the knots alone, and that nothing changes."""
    pieces, chunks = patch.basis, patch.chunks
    found = {
        "basis": aligned(chunks, POINTS, ORDERS, FUNCTIONS, LANES),
        "weights": aligned(chunks, POINTS, LANES),
        "own_weights": aligned(chunks * POINTS * LANES),
        "jumps": aligned(chunks, FUNCTIONS + 1, LANES),
        "widths": aligned(chunks, LANES),
    }
    _tabulate(pieces, patch.ring[DEGREE:], len(patch.own), _POWERS, gauss(POINTS)[1], *found.values())
    if len(patch.to_nodal):
        chunk, lane = np.nonzero(found["widths"] == 0)
        found["basis"][chunk, ..., lane] = _without_width(patch.to_nodal)
    found["origin"] = np.zeros((0, FUNCTIONS))
    if patch.own.start == 0 and not patch.is_open:
        first = patch.real[0]  # At a joint only two functions have a value or a slope, so none is lost.
        origin = found["origin"] = np.zeros((2, FUNCTIONS))
        origin[:, first:] = pieces[DEGREE + first, : FUNCTIONS - first, :2].T
        origin[1] /= patch.widths[DEGREE + first]
    return found


@light_kernel
def _tabulate(
    pieces: Array,
    ring: Array,
    owned: int,
    powers: Array,
    rule: Array,
    basis: Array,
    weights: Array,
    own_weights: Array,
    jumps: Array,
    widths: Array,
) -> None:
    """Fill five arrays of the Elements, where those have a width. `pieces` and `ring` have one more."""
    for e in range(widths.size):
        chunk, lane, width = e // LANES, e % LANES, ring[e]
        widths[chunk, lane] = width
        if not width:
            continue
        for point in range(POINTS):
            weights[chunk, point, lane] = width * rule[point]
            if DEGREE <= e < DEGREE + owned:
                own_weights[(chunk * POINTS + point) * LANES + lane] = width * rule[point]
            scale = 1.0
            for order in range(ORDERS):
                for k in range(FUNCTIONS):
                    total = 0.0
                    for p in range(FUNCTIONS):
                        total += pieces[e, k, p] * powers[order, p, point]
                    basis[chunk, point, order, k, lane] = scale * total
                scale /= width
        ratio = ring[e + 1] / width
        if ratio:
            own = _JUMP / (1 + ratio)
            following = own / (ratio * squared(squared(ratio)))
            for k in range(FUNCTIONS):
                jumps[chunk, k + 1, lane] += following * pieces[e + 1, k, DEGREE]
                jumps[chunk, k, lane] -= own * pieces[e, k, DEGREE]


def _without_width(own: Array) -> Array:
    """Return a basis for zero-width elements, which weigh nothing but must lie where densities are finite.

    Each lies at its end or joint, which is its control point `own`, and points to a neighbour of that.
    """
    basis, each = np.zeros((len(own), POINTS, ORDERS, FUNCTIONS)), np.arange(len(own))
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
