"""Integrals over the region that a curve encloses. All points here are in the chart of the work."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Outline, Path, in_chart, straight
from petscflow.model import revolution, terms
from petscflow.model.ends import End
from petscflow.model.model import Model
from petscflow.model.walls import Wall
from petscflow.surfaces import area, sphere

_EXACT = 1e-12  # the tolerance of the quadrature along a path


def density_of(model: Model, term: int) -> Callable[[Array], Array]:
    """Of a term that encloses, for unit area of the chart."""
    own, sampling = model.integrands.of_place(term), model.sampling
    return lambda points: sampling.density(points) * own(points.reshape(-1, 2).T).reshape(points.shape[:-1])


def integrals_of(model: Model, outline: Outline) -> list[float]:
    """The value of each of the model's terms that enclose, or NaN where it is not found."""
    return [integral_of(model, term, outline) for term in model.enclosing_terms]


def integral_of(model: Model, term: int, outline: Outline) -> float:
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


def left_measure(model: Model, outline: Outline) -> float:
    """The area to the curve's left, or the volume that this sweeps round the axis, in any model."""
    return integral_of(of_region(model), 0, outline)


def whole_area(model: Model) -> float:
    """Of a globe."""
    return _over_the_globe(of_region(model), 0)


def sense_of(model: Model, outline: Outline) -> float:
    """−1 if the amount to the curve's left is negative.

    A wall that closes leaves two regions: the smaller counts.

    It is 1 for a curve that winds or encloses nothing. A flat surface of revolution has its inside below it.
    """
    if model.shift.any():
        return 1.0
    density = density_of(of_region(model), 0)
    if math.isnan(found := left_measure(model, outline)):
        density, found = _ones, _within(model, outline, _ones)
    if model.closing_wall and 0 < -left_measure(dataclasses.replace(model, sense=-1.0), outline) < found * (
        1 - 1e-9
    ):
        return -1.0
    extent = np.hypot(*(outline.points - outline.points[0]).T).max()
    # What rounding and the quadrature leave of the area of a figure eight is less than this.
    if abs(found) > 1e-9 * extent**2 * np.median(density(outline.points)):
        return math.copysign(1.0, found)
    return -1.0 if model.is_revolved and outline.ends[1, 0] > outline.ends[0, 0] else 1.0


def covering(model: Model, outline: Outline, left: float) -> Model:
    """On a globe, with the region that has about this area to the curve's left."""
    if not model.chart:
        return model
    more = round(np.nan_to_num((left - left_measure(model, outline)) / whole_area(model)))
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


@functools.lru_cache(8)
def of_region(model: Model) -> Model:
    """With one term: that of `left_amount`."""
    term = revolution.volume(1.0) if model.is_revolved else terms.area(1.0)
    return dataclasses.replace(model, energy=[1.0 * term], constraints=())


def _ones(points: Array) -> Array:
    return np.ones(points.shape[:-1])


def _within(model: Model, outline: Outline, density: Callable[[Array], Array]) -> float:
    if model.shift.any():
        assert model.anchor is not None
        line = model.anchor + np.outer(outline.sites, model.shift), np.outer(outline.weights, model.shift)
        return area.between(line, outline.nodes, density)
    centre = outline.ends.mean(axis=0) if model.ends else outline.weights @ outline.points
    if model.ends and model.is_revolved:
        centre[0] = 0.0
    if (closing := _closing(model, outline)) is None:
        return math.nan
    return sum(area.between((centre, np.zeros(2)), part.nodes, density) for part in (outline, *closing))


def _closing(model: Model, outline: Outline) -> list[Outline] | None:
    """From an open curve's end back to its start, or None if nothing leads there.

    A straight line through the centre adds nothing, and is left out.
    """
    first, last = outline.ends
    if model.is_revolved:
        lids = [_lid(end, point) for end, point in zip(model.ends, outline.ends, strict=False)]
        if any(lid is None for lid in lids):
            return None
        signed = zip(lids, (-1, 1), strict=False)
        return [part._replace(tangents=sign * part.tangents) for lid, sign in signed for part in lid or ()]
    if wall := model.closing_wall:
        inwards = model.sense * outline.tangents[-1] @ [[0, 1], [-1, 0]]
        return _along(wall, last, first, inwards)
    if not model.has_region:
        return None
    return [_chord(model)] if model.ends and model.chart else []


def _lid(end: End, point: Array) -> list[Outline] | None:
    """From a rim to the axis: along its wall to where it began, and from there at that height."""
    if end.is_pole:
        return []
    start = np.array(end.tip.point) if end.wall else point
    along = _along(end.wall, point, start, start - point) if end.wall else []
    return None if along is None else [*along, _segment(start, start * [0, 1])]


def _along(wall: Wall, first: Array, last: Array, towards: Array) -> list[Outline] | None:
    if wall.is_straight(*wall.nearest(np.array([first, last]))):
        return [_segment(first, last)]
    path = wall.path(wall.nearest(first), wall.nearest(last), towards)
    return None if path is None else [Arclength(path, in_chart, _EXACT).outline()]


def _segment(first: Array, last: Array) -> Outline:
    sites, weights = area.gauss(48)
    return Outline(
        sites,
        weights,
        first + np.outer(sites, last - first),
        np.outer(weights, last - first),
        np.array([first, last]),
    )


def sliver(wall: Wall, first: Array, last: Array, density: area.Density) -> float:
    """The integral over what lies between a wall's short way from one point to another, and their chord."""
    if wall.is_straight(*wall.nearest(np.array([first, last]))):
        return 0.0
    parts, centre = _along(wall, first, last, last - first), ((first + last) / 2, np.zeros(2))
    return math.nan if parts is None else sum(area.between(centre, part.nodes, density) for part in parts)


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
