"""Fits the spline that a flow starts from: close to a path, smooth, and of nearly even speed."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from petscflow import deadline
from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Path, in_chart
from petscflow.errors import InputError
from petscflow.model.model import Model
from petscflow.splines import on_grids
from petscflow.splines.features import with_features
from petscflow.splines.joints import with_joints_turned
from petscflow.splines.kernels.layout import FUNCTIONS
from petscflow.splines.kernels.measures import ROUNDING
from petscflow.splines.mesh import AIM, MAX_CHANGE, MAX_CONTROLS, Resolution, Sizes, even_space
from petscflow.splines.spline import Space, Spline, powers
from petscflow.surfaces.area import gauss

_REFINEMENTS = 60  # A fit refines its knots at most so many times.
_FINE_ENOUGH = 0.9  # It stops once no error indicator is above this.
_UNEVEN = 1e-3  # If the speed varies by more than this share, the spline is fitted a second time.
_CLOSE = 1e-2  # The second fit differs from the first by at most this share of an element.
_FIRST_ARCS, _SECOND_ARCS = 1e-6, 1e-7  # The arclengths of the two fits are at least so accurate.
# A spline slows down in a corner to the sine of half its angle. These are such speeds, over that beside it.
_SHARP, _OPENED = 0.5, 0.7  # A corner below the first is opened to the second.
_BLUNT = 0.65  # Above this the flow forgets how a corner was rounded; in one of 45° it never does.
# In a right angle, an error e on an element of length h leaves less than e h / 4ℓ once the flow has smoothed
# the length ℓ. So elements shorter than this many times ℓ may err by as much more.
_FORGOTTEN = 2.0

Directions: TypeAlias = Sequence[Array | None]  # Each end is to have this unit tangent, if any.


class Fit(NamedTuple):
    spline: Spline
    error: float  # the error that the flow does not smooth away, relative to the length / 2π
    length: float


class _Sampled(NamedTuple):
    """A spline compared with the path at its quadrature points, by element."""

    spline: Spline
    speeds: Array  # They are relative to the path's.
    turning: Array
    errors: Array
    reach: Array  # The coordinates have this size in the metric.


def fit(model: Model, path: Path, directions: Directions, resolution: Resolution, smoothing: float) -> Fit:
    """Return a spline close to the path. One that slows down to round a corner is fitted in its turn.

    The path and the `directions` at its ends are in the model's working chart. By the time of the first
    kept curve, the flow has smoothed everything shorter than `smoothing`.
    """
    arcs = Arclength(path, model.sampling.norm, min(resolution.tolerance, _FIRST_ARCS))
    tolerances = resolution.tolerances(arcs.total)
    tolerance, most_turning = tolerances.tolerance, tolerances.turning
    distance = tolerance * tolerances.radius
    smoothed = _FORGOTTEN * min(smoothing / arcs.total, 1 / math.tau)

    def allowed(found: _Sampled) -> Array:
        space = found.spline.space
        is_blunt = space.nearby(found.speeds.min(axis=1), np.minimum) > _BLUNT
        return distance * np.maximum(1, smoothed * is_blunt / space.widths)

    def rounding(found: _Sampled) -> Array:
        shortest = resolution.shortest * np.maximum(found.reach, arcs.total)
        return _indicator(found, allowed(found)) * (found.spline.space.widths * arcs.total > shortest)

    def following(found: _Sampled) -> Array:
        close = np.minimum(allowed(found), _CLOSE * arcs.total * found.spline.space.widths)
        return np.maximum(_indicator(found, close), found.turning / most_turning)

    space = even_space(resolution.fewest, bool(model.ends), model.joints)
    found = _refine(model, path, arcs, directions, space, rounding, MAX_CONTROLS // 5, tolerance)
    error = float((found.errors / allowed(found)).max()) * tolerance
    if np.abs(found.speeds - 1).max() > _UNEVEN or found.turning.max() > most_turning:
        space = found.spline.space
        path = _opened(found, lambda rho: path.at(arcs.at_shares(rho))).path()
        arcs = Arclength(path, model.sampling.norm, _SECOND_ARCS)
        knots = arcs.shares(math.tau * space.knots)
        knots[space.bounds] = space.knots[space.bounds]
        space = Space(knots, space.is_open, space.joints)
        found = _refine(model, path, arcs, directions, space, following, MAX_CONTROLS, tolerance)
    return Fit(found.spline, error, arcs.total)


def _nodal_points(model: Model, path: Path, arcs: Arclength) -> Array:
    """Return the points of the ends and the joints, in their order along the curve."""
    points = path.at(arcs.at_shares(np.array(model.joints))) if model.joints else np.zeros((0, 2))
    for point, station in zip(points, model.stations, strict=True):
        point[:] = station.nearest_place(point)
    return np.vstack([path.ends[0], points, path.ends[1]]) if model.ends else points


def _indicator(found: _Sampled, allowed: Array) -> Array:
    """Return how many times too long each element is for this error, or for what rounding leaves."""
    return (found.errors / np.maximum(allowed, 4 * ROUNDING * found.reach)) ** (1 / FUNCTIONS)


def _refine(
    model: Model,
    path: Path,
    arcs: Arclength,
    directions: Directions,
    space: Space,
    indicator_of: Callable[[_Sampled], Array],
    most_controls: int,
    tolerance: float,
) -> _Sampled:
    """Fit the path by its arclength, until no element is too coarse for `indicator_of` or for a formula."""
    shift, sampling = model.shift, model.sampling
    nodal = _nodal_points(model, path, arcs)
    for refinements in range(_REFINEMENTS):
        deadline.check()
        points = path.at(arcs.at_shares(space.quadrature_points))
        spline = Spline(space, space.project(points, shift, nodal), shift).clamped(directions)
        spline = with_joints_turned(model, spline)
        at, tangents, bends = spline.jet(space.quadrature_points)
        lengths = sampling.norm(points, np.array([tangents, at - points, np.abs(points)]))
        speeds, errors, reach = lengths.reshape(3, -1, FUNCTIONS)
        turning = (in_chart(at, bends) / in_chart(at, tangents)).reshape(-1, FUNCTIONS).max(axis=1)
        found = _Sampled(spline, speeds / arcs.total, turning * space.widths, errors.max(1), reach.max(1))
        indicator = with_features(indicator_of(found), model, spline, tolerance)
        if model.outlines:
            indicator = np.maximum(indicator, on_grids.misplacement(model, at - points))
        if indicator.max() <= _FINE_ENOUGH or len(space) >= most_controls:
            break
        # A smooth piece has its size after two rounds. Only corners are left, whose errors fall slowly.
        wanted = np.maximum(indicator / AIM, 1) ** (1 if refinements < 2 else 2)
        sizes = Sizes(space, space.widths / np.minimum(wanted, MAX_CHANGE))
        space = sizes.space(min(sizes.count, most_controls))
    return found


def _opened(found: _Sampled, exact: Callable[[Array], Array]) -> Spline:
    """Widen each sharp tip to the size of its element. As fitted, a cusp would turn on no length at all."""
    spline, space, speeds = found.spline, found.spline.space, found.speeds.ravel()
    beside = np.repeat(space.nearby(found.speeds.max(axis=1), np.maximum), FUNCTIONS)
    tips = np.flatnonzero((speeds < _SHARP * beside) & (speeds == space.nearby(speeds, np.minimum)))
    if len(space.nodal):  # The elements beside an end or a joint are to stay as its conditions hold them.
        tips = tips[~np.isin(tips // FUNCTIONS, space.bounds[:, None] + np.arange(-2, 2))]
    elements, points = np.divmod(tips, FUNCTIONS)
    places, widths = space.quadrature_points[tips], space.widths[elements]
    _, tangents, bends = spline.jet(places) @ [1, 1j]
    before, tip, after = (
        (exact(rho.clip(0, 1)) if space.is_open else exact(rho % 1) + np.outer(np.floor(rho), spline.shift))
        @ [1, 1j]
        for rho in (places - widths, places, places + widths)
    )
    turn = ((after - tip) * np.conj(tip - before)).imag
    if (flat := np.abs(turn) <= 1e-16 * np.abs(tip) * np.abs(after - tip)).any():
        x, y = tip[flat][0].real, tip[flat][0].imag
        raise InputError(f"the curve doubles back on itself at ({x:g}, {y:g}), so it has no normal there")
    across = -1j * np.sign(turn) * bends / np.abs(bends)
    wanted = _OPENED * np.abs(tangents) * beside[tips] / speeds[tips]
    # The element's control points get the least change that gives the tip that speed.
    slopes = np.einsum("ekp,pe->ek", space.basis[elements], powers(gauss(FUNCTIONS)[0], 1)[:, points])
    lacking = (wanted - (tangents / across).real) * across * widths
    moves = (lacking / (slopes**2).sum(axis=1))[:, None] * slopes
    controls = spline.controls @ [1, 1j]
    np.add.at(controls, (space.starts[elements, None] + np.arange(FUNCTIONS)) % len(space), moves)
    return Spline(space, np.column_stack([controls.real, controls.imag]), spline.shift)
