"""The spline that a flow starts from: close to a path, smooth, and of nearly the same speed everywhere."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Path, in_chart
from petscflow.errors import InputError
from petscflow.model.model import Model
from petscflow.splines.kernels.layout import FUNCTIONS
from petscflow.splines.kernels.measures import ROUNDING
from petscflow.splines.sizing import AIM, MAX_CONTROLS, Resolution, Sizes
from petscflow.splines.spline import Space, Spline, powers
from petscflow.surfaces.area import gauss
from petscflow.surfaces.metric import Sampling

_REFINEMENTS = 60
_UNEVEN = 1e-3  # the most that the speed may vary by
_CLOSE = 1e-2  # of an element: the most that the second fit may differ from the first by
# A spline slows down in a corner to the sine of half its angle. These are such speeds, over that beside it.
_SHARP = 0.5  # below which a corner is opened
_BLUNT = 0.65  # above which the flow forgets how a corner was rounded: in one of 45° it never does
# In a right angle, an error e on an element of length h leaves less than e h / 4ℓ once the flow has smoothed
# the length ℓ. So elements shorter than this many times ℓ may err by as much more.
_FORGOTTEN = 2.0


Directions: TypeAlias = Sequence[Array | None]  # the unit tangent that each end is to have, if any


class Fit(NamedTuple):
    spline: Spline
    error: float  # that is left of it later, relative to the length / 2π
    length: float


class _Sampled(NamedTuple):
    """A spline at its sites, by element, and how far it is from the path."""

    spline: Spline
    speeds: Array  # over the path's
    turning: Array
    errors: Array
    reach: Array  # the size of the coordinates, in the metric


def fit(model: Model, path: Path, directions: Directions, resolution: Resolution, smoothing: float) -> Fit:
    """A spline rounds a corner off, and slows down in it. So that spline is then fitted in its turn.

    The path and the `directions` at its ends are in the model's chart of work. By the time of the first
    kept curve, the flow has smoothed everything shorter than `smoothing`.
    """
    shift, sampling = model.shift, model.sampling
    arcs = Arclength(path, sampling.norm, min(resolution.tolerance, 1e-6))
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
        return _coarseness(found, allowed(found)) * (found.spline.space.widths * arcs.total > shortest)

    def following(found: _Sampled) -> Array:
        close = np.minimum(allowed(found), _CLOSE * arcs.total * found.spline.space.widths)
        return np.maximum(_coarseness(found, close), found.turning / most_turning)

    space = Space(np.linspace(0, 1, resolution.fewest + 1), bool(model.ends))
    found = _refine(path, arcs, shift, directions, space, sampling, rounding, MAX_CONTROLS // 5)
    error = float((found.errors / allowed(found)).max()) * tolerance
    if np.abs(found.speeds - 1).max() > _UNEVEN or found.turning.max() > most_turning:
        space = found.spline.space
        path = _opened(found, lambda rho: path.at(arcs.parameters(rho))).path()
        arcs = Arclength(path, sampling.norm, 1e-7)
        space = Space(np.array([0.0, *arcs.fractions(math.tau * space.knots[1:-1]), 1.0]), space.is_open)
        found = _refine(path, arcs, shift, directions, space, sampling, following, MAX_CONTROLS)
    return Fit(found.spline, error, arcs.total)


def _coarseness(found: _Sampled, allowed: Array) -> Array:
    """How many times too long each element is for this error, or for what rounding leaves."""
    return (found.errors / np.maximum(allowed, 4 * ROUNDING * found.reach)) ** (1 / FUNCTIONS)


def _refine(
    path: Path,
    arcs: Arclength,
    shift: Array,
    directions: Directions,
    space: Space,
    sampling: Sampling,
    judge: Callable[[_Sampled], Array],
    most_controls: int,
) -> _Sampled:
    """Fit the path by its arclength, until `judge` finds no element too coarse."""
    ends = path.ends
    for refinements in range(_REFINEMENTS):
        points = path.at(arcs.parameters(space.quadrature_points))
        spline = Spline(space, space.project(points, shift, ends), shift).clamped(directions)
        at, tangents, bends = spline.jet(space.quadrature_points)
        lengths = sampling.norm(points, np.array([tangents, at - points, np.abs(points)]))
        speeds, errors, reach = lengths.reshape(3, -1, FUNCTIONS)
        turning = (in_chart(at, bends) / in_chart(at, tangents)).reshape(-1, FUNCTIONS).max(axis=1)
        found = _Sampled(
            spline, speeds / arcs.total, turning * space.widths, errors.max(axis=1), reach.max(axis=1)
        )
        coarseness = judge(found)
        if coarseness.max() <= 0.9 or len(space) >= most_controls:
            break
        # A smooth piece has its size after two rounds. Only corners are left, whose errors fall slowly.
        wanted = np.maximum(coarseness / AIM, 1) ** (1 if refinements < 2 else 2)
        sizes = Sizes(space, space.widths / np.minimum(wanted, 4))
        space = sizes.space(min(sizes.count, most_controls))
    return found


def _opened(found: _Sampled, exact: Callable[[Array], Array]) -> Spline:
    """Widen each sharp tip to the size of its element. As fitted, a cusp would turn on no length at all."""
    spline, space, speeds = found.spline, found.spline.space, found.speeds.ravel()
    beside = np.repeat(space.nearby(found.speeds.max(axis=1), np.maximum), FUNCTIONS)
    tips = np.flatnonzero((speeds < _SHARP * beside) & (speeds == space.nearby(speeds, np.minimum)))
    if space.is_open:  # whose first element is to stay as the end holds it
        tips = tips[(tips >= 2 * FUNCTIONS) & (tips < len(speeds) - 2 * FUNCTIONS)]
    elements, points = np.divmod(tips, FUNCTIONS)
    sites, widths = space.quadrature_points[tips], space.widths[elements]
    _, tangents, bends = spline.jet(sites) @ [1, 1j]
    before, tip, after = (
        (exact(rho.clip(0, 1)) if space.is_open else exact(rho % 1) + np.outer(np.floor(rho), spline.shift))
        @ [1, 1j]
        for rho in (sites - widths, sites, sites + widths)
    )
    turn = ((after - tip) * np.conj(tip - before)).imag
    if (flat := np.abs(turn) <= 1e-16 * np.abs(tip) * np.abs(after - tip)).any():
        where = tip[flat][0]
        raise InputError(
            f"the curve doubles back on itself at ({where.real:g}, {where.imag:g}), so it has no normal there"
        )
    across = -1j * np.sign(turn) * bends / np.abs(bends)
    wanted = 0.7 * np.abs(tangents) * beside[tips] / speeds[tips]
    # The least change of the element's control points that gives the tip that speed.
    slopes = np.einsum(
        "ekp,pe->ek", space.pieces(0, len(space.widths))[elements], powers(gauss(FUNCTIONS)[0], 1)[:, points]
    )
    lacking = (wanted - (tangents / across).real) * across * widths
    moves = (lacking / (slopes**2).sum(axis=1))[:, None] * slopes
    controls = spline.controls @ [1, 1j]
    np.add.at(controls, (elements[:, None] + np.arange(FUNCTIONS)) % len(space), moves)
    return Spline(space, np.column_stack([controls.real, controls.imag]), spline.shift)
