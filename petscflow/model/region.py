"""Integrals over the region that a curve encloses. All points here are in the working chart."""

import dataclasses
import functools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Outline, Path, in_chart, straight
from petscflow.model.ends import End
from petscflow.model.model import Model
from petscflow.model.terms import Term
from petscflow.model.walls import Wall
from petscflow.surfaces import area, sphere

NO_REGION = "the energy is unknown, since the region has no finite integral along the rays from its centre"
_REMOTE = 50.0  # A cone that is so many times longer than wide is more likely meant as a tube.
_SHALLOW = 0.02  # A region whose mean depth is below this share of its extent does not show its side clearly.
_EXACT = 1e-12  # the tolerance of the quadrature along a path


def density_of(model: Model, term: Term) -> area.Density:
    """Return the density of a term that encloses, for unit area of the chart."""
    program = model.place_density(term)

    def density(points: Array) -> Array:
        values = program(points.reshape(-1, 2).T).reshape(points.shape[:-1])
        return values if model.is_euclidean else values * model.sampling.density(points)

    return density


def integrals_of(model: Model, outline: Outline) -> list[float]:
    """Return the value of each of the model's terms that enclose, or NaN where it is not found."""
    return [integral_of(model, model.terms[i], outline) for i in model.enclosing_terms]


def integral_of(model: Model, term: Term, outline: Outline, *, off_centre: bool = False) -> float:
    """Return the value of a term that depends on the place alone.

    A region is swept by rays from its centre. Rays from `off_centre` agree only if its boundary closes.
    """
    if not term.encloses:
        lengths = model.sampling.norm(outline.points, outline.tangents)
        return float(model.place_density(term)(outline.points.T)[0] @ lengths)
    found = _within(model, outline, density_of(model, term), model.is_quadratic(term), off_centre)
    if model.chart and model.chart.covers:
        parameters = tuple(one.value for one in model.place_density(term).parameters.values())
        found += model.chart.covers * _over_the_globe(model, term, parameters)
    return found


def left_measure(model: Model, outline: Outline) -> float:
    """Return the area to the curve's left, or the volume that this area sweeps round the axis."""
    return integral_of(model, model.left_region, outline)


def side_of(model: Model, outline: Outline) -> tuple[float, str]:
    """Return 1 if the region lies to the curve's left and −1 if to its right, and any reason to doubt that.

    It is the side whose measure is positive. A wall that closes may leave two such, and the smaller counts. A
    curve that winds or encloses nothing gets 1, and a flat surface of revolution has its inside below it.
    """
    if model.shift.any():
        return 1.0, "the curve winds"
    doubt, density = "", density_of(model, model.left_region)
    rims = zip(model.ends, outline.ends, strict=False)
    if model.is_revolved and not model.closing_wall:
        if any(_misses_the_axis(*rim) for rim in rims):
            doubt = "its wall does not reach the axis"
        # Flat lids then tell the side. They also keep a bridge's inside at the axis if its walls meet.
        if doubt or all(end.wall and not end.is_pole for end in model.ends):
            ends = [dataclasses.replace(end, wall=None) for end in model.ends]
            model = dataclasses.replace(model, ends=ends)
    if math.isnan(found := left_measure(model, outline)):
        density, found = _ones, _within(model, outline, _ones)
    has_wall = any(end.wall and not end.is_pole for end in model.ends)
    if (
        has_wall
        and found > 0
        and (other := -left_measure(dataclasses.replace(model, sense=-1.0), outline)) > 0
    ):
        doubt = "its wall encloses both sides" if model.is_revolved else ""
        found = -other if other < found * (1 - 1e-9) else found
    extent = np.hypot(*(outline.points - outline.points[0]).T).max()
    depth = abs(found) / (extent**2 * np.median(density(outline.points)))
    if depth < _SHALLOW:
        doubt = doubt or "the initial curve encloses next to nothing"
    # What rounding and the quadrature leave of the area of a figure eight is less than this.
    if depth > 1e-9:
        return math.copysign(1.0, found), doubt
    return -1.0 if model.is_revolved and outline.ends[1, 0] > outline.ends[0, 0] else 1.0, doubt


def _misses_the_axis(end: End, point: Array) -> bool:
    return bool(end.wall and not end.is_pole and not end.wall.way_to(0, point, point * [-1, 0]))


def has_remote_apex(model: Model, outline: Outline) -> bool:
    """Tell whether a volume is counted along a wall that meets the axis only far from the curve."""
    if not model.is_revolved or model.closing_wall:
        return False
    lids = _closing(model, outline) or []
    reach = _REMOTE * np.abs(outline.points[:, 0]).max()
    return any(abs(lid.ends[:, 0]).min() < 1e-9 * reach < reach < np.ptp(lid.ends[:, 1]) for lid in lids)


def covering(model: Model, outline: Outline, left: float) -> Model:
    """Return the model whose region on a globe has about this area to the curve's left."""
    if not model.chart:
        return model
    whole = _over_the_globe(model, model.left_region)
    more = round(np.nan_to_num((left - left_measure(model, outline)) / whole))
    return model.in_chart(dataclasses.replace(model.chart, covers=model.chart.covers + more))


def needs_turning(contrast: float, at_first: float) -> bool:
    """Tell from the variation of √g along a curve, now and at first, whether it nears its chart's pole."""
    return contrast > 3 * at_first


def chart_away_from(model: Model, lifted: Array, *, has_region: bool = False) -> sphere.TurnedChart:
    """Return a chart whose pole avoids a curve on the unit sphere, and the chord that closes its region."""
    if model.ends and (has_region or model.enclosing_terms):
        first, last = (np.asarray(end.point) for end in model.ends)
        chord = np.linspace(first, last, len(lifted))
        lifted = np.vstack([lifted, model.globe.to_sphere(chord)])
    return sphere.chart_away_from(lifted)


def outline_of(model: Model, path: Path) -> Outline:
    """Return the quadrature rule along a path in the user's chart, before it is moved to any station."""
    return Arclength(dataclasses.replace(model, stations=()).working_path(path), in_chart, _EXACT).outline()


def _ones(points: Array) -> Array:
    return np.ones(points.shape[:-1])


def _within(
    model: Model,
    outline: Outline,
    density: area.Density,
    is_quadratic: bool = False,
    off_centre: bool = False,
) -> float:
    if model.shift.any():
        assert model.anchor is not None
        line = np.outer(outline.sites, model.shift) + model.anchor, np.outer(outline.weights, model.shift)
        return area.between(line, outline.nodes, density, is_quadratic)
    centre = outline.ends.mean(axis=0) if model.ends else outline.weights @ outline.points
    if off_centre:  # The centre of an open curve stays on its chord.
        centre += 0.3 * (outline.ends[0] - centre)
    if model.ends and model.is_revolved:
        centre[0] = 0.0
    if (closing := _closing(model, outline)) is None:
        return math.nan
    points, tangents = (
        np.concatenate(parts) for parts in zip(*(one.nodes for one in (outline, *closing)), strict=True)
    )
    return area.between((centre, np.zeros(2)), (points, tangents), density, is_quadratic)


def _closing(model: Model, outline: Outline) -> list[Outline] | None:
    """Return the way from an open curve's end back to its start, or None if nothing leads there.

    A straight line through the centre adds nothing, and is left out.
    """
    first, last = outline.ends
    inwards = model.sense * outline.tangents[[0, -1]] @ [[0, 1], [-1, 0]]
    if wall := model.closing_wall:
        along = _along(wall, last, first, inwards[1])
        if along or not model.is_revolved:  # One formula may also state two walls that are apart.
            return along
    if model.is_revolved:
        rims = zip(model.ends, outline.ends, inwards, strict=False)
        lids = _corner(model, outline, inwards) or [_lid(*rim) for rim in rims]
        signed = zip(lids, (-1, 1), strict=False)
        return [part._replace(tangents=sign * part.tangents) for lid, sign in signed for part in lid]
    if not model.has_region:
        return None
    return [_chord(model)] if model.ends and model.chart else []


def _corner(model: Model, outline: Outline, inwards: Array) -> list[list[Outline]]:
    """Return the ways from the two rims to where their walls meet, if they do so on the inside."""
    walls = [end.wall for end in model.ends if end.wall and not end.is_pole]
    if len(walls) < 2 or model.closing_wall:
        return []
    first, last = (wall.nearest(point) for wall, point in zip(walls, outline.ends, strict=True))
    reach = float(np.ptp(outline.points, axis=0).max())
    one = walls[0].way_to_wall(walls[1], first, inwards[0], reach)
    other = walls[1].way_to_wall(walls[0], last, inwards[1], reach) if one else []
    if not other or math.dist(one[-1], other[-1]) > 1e-6 * reach:
        return []
    return [_through(walls[0], one), _through(walls[1], other)]


def _lid(end: End, point: Array, inwards: Array) -> list[Outline]:
    """Return the way from a rim to the axis. It follows a wall there, or else to y = 0, and is then flat."""
    if end.is_pole:
        return []
    if not (wall := end.wall):
        return [_segment(point, point * [0, 1])]
    point = wall.nearest(point)
    corners = wall.way_to(0, point, inwards) or wall.way_to(1, point, point * [0, -1])
    # A wall that reaches neither is followed to where the rim began.
    corners = (
        corners or wall.way(point, wall.nearest(np.array(end.tip.point)), end.tip.point - point) or [point]
    )
    return [*_through(wall, corners), _segment(corners[-1], corners[-1] * [0, 1])]


def _along(wall: Wall, first: Array, last: Array, towards: Array) -> list[Outline] | None:
    corners = wall.way(wall.nearest(first), wall.nearest(last), towards)
    return _through(wall, corners) if corners else None


def _through(wall: Wall, corners: list[Array]) -> list[Outline]:
    if len(corners) <= 2 and wall.is_straight(corners[0], corners[-1]):
        return [_segment(corners[0], corners[-1])]
    return [Arclength(wall.path(corners), in_chart, _EXACT).outline()]


def _segment(first: Array, last: Array) -> Outline:
    shares, weights = area.gauss(48)
    return Outline(
        shares,
        weights,
        first + np.outer(shares, last - first),
        np.outer(weights, last - first),
        np.array([first, last]),
    )


def sliver(wall: Wall, first: Array, last: Array, density: area.Density) -> float:
    """Integrate over what lies between a wall's short way from one point to another, and their chord."""
    if wall.is_straight(*wall.nearest(np.array([first, last]))):
        return 0.0
    parts, centre = _along(wall, first, last, last - first), ((first + last) / 2, np.zeros(2))
    return math.nan if parts is None else sum(area.between(centre, part.nodes, density) for part in parts)


@functools.lru_cache(4)
def _chord(model: Model) -> Outline:
    """Return the way from the last end to the first that is straight in the user's chart."""
    first, last = (np.asarray(end.point) for end in model.ends)
    return outline_of(model, straight(last, first))


@functools.lru_cache(8)
def _over_the_globe(model: Model, term: Term, parameters: tuple[float, ...] = ()) -> float:
    """Integrate over the unit disks of two opposite charts. The values of the `parameters` key the cache."""
    assert model.chart
    equator = Path(lambda t: np.column_stack([np.cos(t), np.sin(t)]))
    nodes = Arclength(equator, in_chart, _EXACT).outline().nodes
    halves = model, model.in_chart(sphere.TurnedChart.after(model.chart.rotation * [[1], [-1], [-1]]))
    return sum(area.between((np.zeros(2), np.zeros(2)), nodes, density_of(half, term)) for half in halves)
