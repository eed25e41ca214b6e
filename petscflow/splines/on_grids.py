"""Fits a spline's elements and steps to a grid's barriers and classes, and finds the error of its layer."""

import numpy as np

from petscflow.arrays import Array
from petscflow.model.model import Model
from petscflow.splines.iterate import Iterate
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, POINTS
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import BdfHistory
from petscflow.surfaces.cells import in_cells

_PROBES = 0.25  # At this spacing in cells, probes miss a cell only where the curve merely cuts its corner.
_NEAR = 0.1  # Within so many cells of a corner, the steps get no shorter.
_TOO_COARSE = 2.0  # New knots leave no element so many times longer than its distance to a corner.
_FITTED = 3e-4  # A fit errs by at most so many cells, since more would put a path on the slope of a step.
_USUAL = 2.5e-6  # At this tolerance the elements have the sizes that the outlines ask for.
FUTILE = 0.7  # A layer that takes this share of the accuracy leaves too little to aim at.
ROUGH = "only plain length, flow.law = 'curvature', goes round barriers and suits the steps between classes"
KINKED = (
    "the curve is caught on a corner of a barrier or of a class; set curve.route, or try another accuracy"
)
TOO_WIDE = "the layer along the edge of the grid and its barriers allows no less"


def coarseness(model: Model, spline: Spline, tolerance: float) -> Array:
    """Return how many times too long each element is for the outlines that it crosses or comes near."""
    outlines, space = model.outlines, spline.space
    assert outlines
    chords = np.hypot(*np.diff(in_cells(outlines.frame, spline.at(space.knots)), axis=0).T)
    firsts = np.append(0, np.cumsum(np.ceil(np.nan_to_num(chords) / _PROBES).astype(int).clip(1)))
    probes = spline.at(np.interp(np.arange(firsts[-1] + 1), firsts, space.knots))
    sizes = np.minimum.reduceat(outlines.sizes(probes), firsts[:-1])
    return chords / sizes * (_USUAL / tolerance) ** (1 / (2 * POINTS))


def misplacement(model: Model, errors: Array) -> Array:
    """Return how many times too long each element is, for a fit that errs by these vectors in the chart."""
    assert model.outlines
    in_cells = np.hypot(*(errors * model.outlines.frame[2:]).T).reshape(-1, FUNCTIONS)
    return (in_cells.max(axis=1) / _FITTED) ** (1 / FUNCTIONS)


def layer_errors(model: Model, spline: Spline) -> tuple[float, float]:
    """Return `Layer.errors` of a whole curve, or zeros if the model has no layer."""
    if not model.layer:
        return 0.0, 0.0
    points, tangents = spline.jet(spline.space.quadrature_points, 2)
    tensor = model.sampling.tensor(points)
    length = np.nan_to_num(model.sampling.norm(points, tangents)) @ spline.space.weights
    return model.layer.errors(points, tensor, length)


def shared_layer_errors(iterate: Iterate, length: float) -> tuple[float, float]:
    """Return the `layer_errors` of the curve that the ranks share, which has this length. Collective."""
    model, knots = iterate.model, iterate.patch.knots
    if not model.layer:
        return 0.0, 0.0
    points = iterate.own_jet(iterate.past[0], Space(knots).quadrature_points, 1)[0]
    mine = model.layer.errors(points, model.sampling.tensor(points), length)
    own, beyond = iterate.team.combined(np.array(mine), sums=0).tolist()
    return own, beyond


def least_tolerance(model: Model) -> float:
    """Return the tightest tolerance that is worth a first run, beside the error of the narrowest layer."""
    return 1e-8 if model.layer else 0.0


def aim(accuracy: float, of_layer: float) -> float:
    """Return the error that is left for the spline. No finer run makes the layer's own error less."""
    return accuracy - of_layer if of_layer < FUTILE * accuracy else of_layer


def approach(iterate: Iterate, history: BdfHistory) -> bool:
    """Shorten the next step near a corner, and return whether one needs new knots. This is collective.

    No control point may go more than halfway to a corner. A longer step could carry the curve over a whole
    island, which it would never feel, or onto a corner that lies between its Gauss points.
    """
    outlines = iterate.model.outlines
    assert outlines
    points, moves = (iterate.mine(level).T for level in iterate.past[:2])
    room = np.maximum(outlines.to_corners(points), _NEAR)
    gaps = np.diff(points, axis=0, append=iterate.past[0, :, DEGREE + len(points)][None])
    if iterate.own.stop == iterate.patch.controls:  # The last control point has no neighbour on this sheet.
        gaps[-1:] = 0
    shares = np.array(
        [(np.hypot(*(part * outlines.frame[2:]).T) / room).max(initial=0.0) for part in (moves, gaps)]
    )
    of_moves, of_gaps = iterate.team.combined(shares, 0)
    history.next_step = min(history.next_step, history.ages[0] / max(2 * of_moves, 1e-300))
    return bool(of_gaps > _TOO_COARSE)
