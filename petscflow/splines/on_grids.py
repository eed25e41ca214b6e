"""Fits a spline's elements and steps to a grid's barriers and classes, and finds the error of its layer."""

import numpy as np

from petscflow.arrays import Array
from petscflow.model.model import Model
from petscflow.splines.iterate import Iterate
from petscflow.splines.kernels.layout import FUNCTIONS, POINTS
from petscflow.splines.spline import Spline
from petscflow.surfaces.cells import in_cells

_PROBES = 0.25  # At this spacing in cells, probes miss a cell only where the curve merely cuts its corner.
_STRIDE = 0.1  # A step may move a point by so many cells even beside a corner, since the layer then stops it.
_FITTED = 3e-4  # A fit errs by at most so many cells, since more would put a path on the slope of a step.
_USUAL = 2.5e-6  # At this tolerance the elements have the sizes that the outlines ask for.
ROUGH = "only plain length, flow.law = 'curvature', goes round barriers and suits the steps between classes"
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


def layer_error(model: Model, spline: Spline) -> float:
    """Return by what share of the length / 2π the model's layer, if it has one, may have moved a curve."""
    if not model.layer:
        return 0.0
    points, tangents = spline.jet(spline.space.quadrature_points, 2)
    tensor = model.sampling.tensor(points)
    length = np.nan_to_num(model.sampling.norm(points, tangents)) @ spline.space.weights
    return model.layer.error(points, tensor, length)


def most_growth(iterate: Iterate) -> float:
    """Return the multiple of the last step in which no control point reaches its nearest corner. Collective.

    A longer step could carry the curve over a whole island, which it would never feel.
    """
    outlines = iterate.model.outlines
    assert outlines
    points, moves = (iterate.mine(level).T for level in iterate.past[:2])
    room = np.maximum(outlines.to_corners(points), _STRIDE)
    fastest = (np.hypot(*(moves * outlines.frame[2:]).T) / room).max(keepdims=True)
    return 1 / max(iterate.team.combined(fastest, 0)[0], 1e-300)
