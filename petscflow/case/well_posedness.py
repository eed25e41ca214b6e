"""Checks that a model has a gradient flow from a curve. Each refusal gives the reason and the fix."""

import itertools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import densities_of, parsed_formulas
from petscflow.case.tables import Tables
from petscflow.compiled.tape import Tape, depends_on
from petscflow.errors import Breakdown, InputError
from petscflow.model.ends import SIDES, End, Station
from petscflow.model.model import TANGENTIAL, Model
from petscflow.model.terms import Density, Point

_TAUT = 1e-11  # A length that is read off a straight curve is no more exact.
OFF_THE_WALL = 1e-5  # An end within this share of the curve's size from its wall has too few digits.


def check_reach(model: Model) -> None:
    """Raise Breakdown if no plane curve of the prescribed length can join the supports as they are held."""
    if model.surface.name != "euclidean" or "length" not in model.prescribed:
        return
    places: list[tuple[float, str, End]] = [
        (side, f"the {SIDES[side]} end", end) for side, end in enumerate(model.ends)
    ]
    places[1:1] = [(station.share, f"the station {station.name}", station) for station in model.stations]
    held = [place for place in places if place[2].point is not None]
    if held and not model.ends and not model.shift.any():
        held.append((held[0][0] + 1, *held[0][1:]))
    for (start, first, one), (stop, second, other) in itertools.pairwise(held):
        subject = "the ends" if stop - start == 1 else f"{first} and {second}"
        _check_span(subject, one, other, (stop - start) * model.prescribed["length"])


def _check_span(subject: str, first: End, last: End, length: float) -> None:
    assert first.point is not None and last.point is not None
    chord = last.point - first.point
    distance, advice = math.hypot(*chord), "give it more length, or let an end slide"
    if distance > length * (1 + _TAUT):
        raise Breakdown(f"{subject} lie further apart than the length that is prescribed", advice, final=True)
    # A station's direction is that of the piece before it.
    clamps = [
        end.direction for end in (first, last)[isinstance(first, Station) :] if end.direction is not None
    ]
    if distance > length * (1 - _TAUT) and any(math.dist(one, chord / distance) > 1e-5 for one in clamps):
        raise Breakdown("the curve is taut, and so cannot turn to meet its clamp", advice, final=True)


def check_walls(model: Model, points: Array) -> None:
    """Refuse an end that lies off its wall. The `points` run along the curve."""
    size = np.ptp(points, axis=0).max()
    for side, end in zip(SIDES, model.ends, strict=False):
        if not end.wall:
            continue
        point, wall = np.array(end.tip.point), "the axis" if end.is_pole else f"the wall curve.{side}.on"
        where = f"the {side} end, ({point[0]:g}, {point[1]:g}),"
        if not np.isfinite(end.wall.normal(point)).all():
            raise InputError(f"{wall} has no normal at {where} since its formula has no gradient there")
        if not (distance := math.dist(end.wall.nearest(point), point)) <= OFF_THE_WALL * size:
            by = f" by {distance:.3g}" if math.isfinite(distance) else ""
            raise InputError(f"{where} lies off {wall}{by}; move it onto that")


def check_profile(model: Model, points: Array) -> None:
    """Refuse a profile that meets the axis anywhere but at a pole."""
    near = OFF_THE_WALL * np.ptp(points, axis=0).max()
    radii = points[:, 0].copy()
    for side, end, index in zip(SIDES, model.ends, (0, -1), strict=False):
        if abs(radii[index]) <= near and not end.is_pole:
            raise InputError(f"the profile's {side} end lies on the axis; make it 'axis' in curve.ends")
        if end.is_pole:
            radii[index] = np.inf
    if radii.min() <= 0:
        x, y = points[radii.argmin()]
        raise InputError(
            f"the profile crosses the axis, and reaches ({x:.4g}, {y:.4g}); x is the radius, so give only "
            "the half with x ≥ 0, with curve.ends = 'axis' for a closed surface"
        )


def check_model(model: Model) -> None:
    """Refuse a model whose energy, constraints and ends make no gradient flow."""
    measure = "area" if model.is_revolved else "length"
    fix = f"set flow.preserve_{measure}"
    if (model.integrands.uses_s or model.stations) and not model.has_fixed_size:
        subject = "a station is" if any(station.name for station in model.stations) else "s names"
        raise InputError(f"{subject} a point of the material, which needs a curve of fixed length; {fix}")
    for station in model.stations if model.order == 2 else ():
        if station.turn:
            raise InputError(
                f"an energy without kappa keeps no corner; leave out curve.at.{station.name}.turn"
            )
        _check_without_bending(f"at.{station.name}", f"the station {station.name}", station)
    if model.dissipation.drag and not model.has_fixed_size:
        raise InputError(
            f"flow.drag resists the material's motion, which only a fixed length determines; {fix}"
        )
    for side, end in zip(SIDES, model.ends, strict=False):
        if model.order == 2:
            _check_without_bending(side, f"the {side} end", end)
        if end.is_loose and not model.has_fixed_size:
            raise InputError(
                f"the {side} end could run along the curve at no cost in dissipation, so there is no "
                f"gradient flow; {fix}, or give it a wall with curve.{side}.on"
            )
        if end.wall and not model.has_fixed_size and not _crosses_its_wall(end):
            raise InputError(
                f"the curve touches the wall curve.{side}.on tangentially, so its end could run along both; "
                f"start it at an angle to the wall, or {fix}"
            )
    if not (model.is_uniform_ring or is_anchored(model) or _has_corner(model) or model.dissipation.drag):
        support = "an end" if model.ends else "a station"
        advice = "hold an end" if model.is_revolved else f"set flow.drag, such as 0.5, or hold {support}"
        raise InputError(
            f"nothing holds the curve along itself, so it could slide at no cost in dissipation; {advice}"
        )
    if model.enclosing_terms and not model.has_region:
        raise InputError(
            f"{'a volume' if model.is_revolved else 'an area'} or a pressure needs ends that stay, or that "
            "slide on one wall, which then closes the region; without those it is no gradient flow. Give "
            "both ends the same formula as curve.first.on and curve.last.on, or hold them"
        )


def is_anchored(model: Model) -> bool:
    """Tell whether a support keeps the curve from sliding along itself."""
    return any(end.point is not None or _crosses_its_wall(end) for end in (*model.ends, *model.stations))


def _has_corner(model: Model) -> bool:
    turns = (station.tip.turn if station.turn is None else station.turn for station in model.stations)
    return any(abs(turn) > TANGENTIAL for turn in turns)


def _crosses_its_wall(end: End) -> bool:
    return bool(end.wall and abs(end.wall.normal(np.array(end.tip.point)) @ end.tip.direction) > TANGENTIAL)


def _check_without_bending(side: str, subject: str, end: End) -> None:
    if end.keeps_angle and not end.is_pole:
        raise InputError(
            f"an energy without kappa cannot hold a clamped or guided end's tangent; make {subject} "
            "'pinned' or 'free'"
        )
    if end.is_pole and end.point is not None:
        raise InputError(
            f"a surface without bending bears no force at a point, so leave out curve.{side}.point"
        )
    if not end.energy:
        return
    x, y, theta = Tape().inputs(3)
    energy = end.energy(Point(x, y, theta))
    if depends_on(energy, theta):
        raise InputError(
            f"an energy without kappa bears no moment, so the energy of {subject} may not depend on theta"
        )
    if end.is_pole and depends_on(energy, y):
        raise InputError(
            "a surface without bending bears no force at a point; pull it by a rim, or use the elastic law"
        )


def check_periods(tables: Tables, model: Model, points: Array) -> bool:
    """Refuse a formula that has several values at one point of the curve.

    Return whether all of them also repeat with the chart, and so are functions on the surface.
    """
    (x, y), size = points.T, np.ptp(points, axis=0).max()
    theta = np.arctan2(*np.gradient(points, axis=0).T[::-1])
    kappa = (2 + np.cos(theta)) / size  # Any curvature will do.
    here = Point(x, y, theta, np.cos(theta), np.sin(theta), kappa, np.linspace(0, 1, len(x)))
    on_surface = True
    for key, formula in densities_of(parsed_formulas(tables.flow, tables.curve.support_tables)).items():
        if not key.startswith("flow."):
            continue
        if not _agree(formula, here, here._replace(theta=theta + math.tau)):
            raise InputError(
                f"{key} must have the period 2π in theta; write it with sin and cos, as in cos(4*theta)"
            )
        if not _agree(formula, here, here._replace(x=x + model.winding[0], y=y + model.winding[1])):
            raise InputError(
                f"{key} must repeat where the chart does, since the curve winds round the surface"
            )
        period_x, period_y = model.surface.periods
        on_surface = on_surface and _agree(formula, here, here._replace(x=x + period_x, y=y + period_y))
    return on_surface


def is_odd_in_h(tables: Tables) -> bool:
    """Tell whether the energy of a surface changes with the sign of its mean curvature."""
    theta = np.linspace(0.1, 3, 7)
    here = Point(1 + theta / 3, theta / 2, theta, np.cos(theta), np.sin(theta), 1.3 - theta)
    formulas = parsed_formulas(tables.flow, tables.curve.support_tables)
    left, right = (densities_of(formulas, sense).get("flow.energy") for sense in (1, -1))
    return bool(left and right and not np.allclose(left(here), right(here), 1e-9, 0, equal_nan=True))


def _agree(formula: Density, here: Point, there: Point) -> bool:
    """Compare a formula where it has a value. The tolerance allows for rounding in the shifted arguments."""
    first, second = np.broadcast_arrays(formula(here), formula(there), here.x)[:2]
    finite = np.isfinite(first)
    return bool((np.abs(first - second)[finite] <= 1e-9 * np.abs(first[finite]).max(initial=0.0)).all())
