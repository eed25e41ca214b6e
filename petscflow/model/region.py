"""Integrals over the region that a curve encloses. All points here are in the chart of the work."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Outline, Path, in_chart, straight
from petscflow.model import terms
from petscflow.model.model import Model
from petscflow.surfaces import area, sphere

_EXACT = 1e-12  # the tolerance of the quadrature along a path


def density_of(model: Model, term: int) -> Callable[[Array], Array]:
    """Of a term that encloses, for unit area of the chart."""
    own, sampling = model.integrands.of_place(term), model.sampling
    return lambda points: sampling.density(points) * own(points.reshape(-1, 2).T).reshape(points.shape[:-1])


def amounts_of(model: Model, outline: Outline) -> list[float]:
    """The value of each of the model's terms that enclose, or NaN where it is not found."""
    return [amount_of(model, term, outline) for term in model.enclosing_terms]


def amount_of(model: Model, term: int, outline: Outline) -> float:
    """The value of a term that depends on the place alone."""
    if not model.terms[term].encloses:
        lengths = model.sampling.norm(outline.points, outline.tangents)
        return float(model.integrands.of_place(term)(outline.points.T)[0] @ lengths)
    found = _within(model, outline, density_of(model, term))
    return (
        found + model.chart.covers * _over_the_globe(model, term)
        if model.chart and model.chart.covers
        else found
    )


def left_area(model: Model, outline: Outline) -> float:
    """The area to the curve's left, whatever the model's terms are."""
    return amount_of(_of_area(model), 0, outline)


def whole_area(model: Model) -> float:
    """Of a globe."""
    return _over_the_globe(_of_area(model), 0)


def sense_of(model: Model, outline: Outline) -> float:
    """−1 if the area to the curve's left is negative.

    It is 1 for a curve that winds, or that encloses none.
    """
    if model.shift.any():
        return 1.0
    density = model.sampling.density
    if math.isnan(found := left_area(model, outline)):
        density, found = _ones, _within(model, outline, _ones)
    extent = np.hypot(*(outline.points - outline.points[0]).T).max()
    # What rounding and the quadrature leave of the area of a figure eight is less than this.
    return -1.0 if found < -1e-9 * extent**2 * density(outline.points).min() else 1.0


def covering(model: Model, outline: Outline, left: float) -> Model:
    """On a globe, with the region that has about this area to the curve's left."""
    if not model.chart:
        return model
    more = round(np.nan_to_num((left - left_area(model, outline)) / whole_area(model)))
    return model.in_chart(dataclasses.replace(model.chart, covers=model.chart.covers + more))


def chart_away_from(model: Model, lifted: Array) -> sphere.TurnedChart:
    """For points of a curve on the unit sphere.

    The chart's pole also avoids the way that closes its region.
    """
    if model.ends and model.enclosing_terms:
        first, last = (np.asarray(end.point) for end in model.ends)
        chord = np.linspace(first, last, len(lifted))
        lifted = np.vstack([lifted, model.globe.to_sphere(chord)])
    return sphere.chart_away_from(lifted)


def outline_of(model: Model, path: Path) -> Outline:
    """Of a path in the user's chart."""
    return Arclength(model.working_path(path), in_chart, _EXACT).outline()


def _of_area(model: Model) -> Model:
    return dataclasses.replace(model, energy=[1.0 * terms.area(1.0)], held=())


def _ones(points: Array) -> Array:
    return np.ones(points.shape[:-1])


def _within(model: Model, outline: Outline, density: Callable[[Array], Array]) -> float:
    if model.shift.any():
        assert model.anchor is not None
        line = model.anchor + np.outer(outline.sites, model.shift), np.outer(outline.weights, model.shift)
        return area.between(line, outline.nodes, density)
    centre = outline.ends.mean(axis=0) if model.ends else outline.weights @ outline.points
    parts = [outline, *_closing(model, outline.ends)]
    return sum(area.between((centre, np.zeros(2)), part.nodes, density) for part in parts)


def _closing(model: Model, ends: Array) -> list[Outline]:
    """From an open curve's end back to its start.

    A chord through the centre adds nothing, and is left out.
    """
    if model.ends and model.chart:
        return [_chord(model)]
    return []


@functools.lru_cache(4)
def _chord(model: Model) -> Outline:
    """It is straight in the user's chart."""
    first, last = (np.asarray(end.point) for end in model.ends)
    return outline_of(model, straight(last, first))


@functools.lru_cache(8)
def _over_the_globe(model: Model, term: int) -> float:
    """The unit disk of a chart is one half of the globe, and that of the opposite chart is the other."""
    assert model.chart
    equator = Path(lambda t: np.column_stack([np.cos(t), np.sin(t)]))
    nodes = Arclength(equator, in_chart, _EXACT).outline().nodes
    halves = model, model.in_chart(sphere.TurnedChart.after(model.chart.rotation * [[1], [-1], [-1]]))
    return sum(area.between((np.zeros(2), np.zeros(2)), nodes, density_of(half, term)) for half in halves)
