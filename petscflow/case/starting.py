"""What an initial curve settles about a case's model. Only rank 0, which has that curve, runs this."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from petscflow.arrays import Array
from petscflow.case import geodesics, stations, well_posedness
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.modelling import Start, angle_to_wall, model_of
from petscflow.case.tables import Inherited, Tables
from petscflow.curves.paths import Arclength, Outline, Path, in_chart
from petscflow.errors import InputError
from petscflow.model import region
from petscflow.model.ends import SIDES, End, Tip, unbent
from petscflow.model.model import Model
from petscflow.surfaces.metric import Metric, globe_of

_PROBES = 1000  # points of the curve, for choosing a chart and for trying formulas


@np.errstate(all="ignore")
def start_of(
    tables: Tables,
    metric: Metric,
    curve: InitialCurve,
    path: Path,
    *,
    at_rest: bool,
    region_of: Start | None = None,
) -> Start:
    """Read off the initial curve what the case leaves open. Raises InputError.

    For an equilibrium, `at_rest`, this includes the region and the constraints' values. A flow keeps the
    values of its own first spline instead, which then need not be stretched to them. `region_of` is the start
    of a curve nearby, whose region this one takes over.
    """
    inherited, given = curve.inherited or Inherited(), curve.unmoved or path
    tips = _tips(tables, given, curve.directions, inherited)
    # A station's support stays where the curve was given, whatever noise and moved ends do to that.
    plain = curve.without_noise() if tables.curve.noise and tables.curve.at else given
    places = stations.tips_of(tables.curve, metric, plain, inherited, tips[0].angle if tips else None)
    supports = Start(tips=tips, stations=places)
    if not curve.unmoved:
        start = _read_off(tables, metric, path, supports, inherited, at_rest, region_of)
    else:
        start = _of_moved_curve(tables, metric, (given, path), supports, inherited, at_rest, region_of)
    if region_of or not start.stations:
        return start
    model = model_of(tables, metric, start)
    stations.check_reach(model, path, start.stations)
    doubts = stations.missed_corners(model, path) + (
        [] if at_rest else stations.doubts_of_a_flow(model, path)
    )
    return replace(
        start, notes=(*start.notes, *stations.notes_on(model)), warnings=(*start.warnings, *doubts)
    )


def _of_moved_curve(
    tables: Tables,
    metric: Metric,
    paths: tuple[Path, Path],
    supports: Start,
    inherited: Inherited,
    at_rest: bool,
    region_of: Start | None,
) -> Start:
    """Return the start of a curve from its `paths` before and after its ends were moved."""
    given, path = paths
    # The side and the constraints' values are those of the curve as it was given.
    ends = {
        side: msgspec.structs.replace(end, point=None)
        for side, end in zip(SIDES, tables.curve.end_tables, strict=True)
    }
    unmoved = msgspec.structs.replace(tables, curve=msgspec.structs.replace(tables.curve, **ends))
    before = _read_off(unmoved, metric, given, supports, inherited, True, region_of)
    inherited = msgspec.structs.replace(
        inherited, side="left" if before.sense == 1 else "right", held=dict(before.held)
    )
    tips = _tips(tables, path, np.array([tip.direction for tip in supports.tips]), inherited)
    start = _read_off(tables, metric, path, replace(supports, tips=tips), inherited, at_rest, region_of)
    if before.held and not at_rest:
        name = before.held[0][0]
        warning = f"a flow keeps the {name} that its initial curve has after an end is moved to its point"
        return replace(start, warnings=(*before.warnings, warning))
    return replace(start, notes=before.notes if at_rest else start.notes, warnings=before.warnings)


def _read_off(
    tables: Tables,
    metric: Metric,
    path: Path,
    supports: Start,
    inherited: Inherited,
    at_rest: bool,
    region_of: Start | None,
) -> Start:
    points = path.at(np.linspace(0, math.tau, _PROBES))
    # Only the geometry of this draft is used, so none of its energy's programs is ever recorded.
    draft, places = model_of(tables, metric, supports), supports.stations
    if draft.is_revolved:
        well_posedness.check_profile(draft, points)
    if not inherited.to_walls:  # Otherwise a branch may have moved the walls since.
        well_posedness.check_walls(draft, points)
    tips = tuple(_on_its_wall(draft, end, side, inherited) for side, end in enumerate(draft.ends))
    # Loads, walls and stations are in the user's chart, which a turned one could not follow round.
    is_bare = not places and all(end.point is not None and not end.energy for end in draft.ends)
    may_turn = well_posedness.check_periods(tables, draft, points) and is_bare
    if region_of:
        start = replace(region_of, tips=tips, stations=places, held=(), shortest=None)
    else:
        start = Start(tips=tips, stations=places, **geodesics.surveyed(tables, metric, points))
        if may_turn and (globe := globe_of(metric)):
            lifted = globe.to_sphere(points)
            start = replace(start, chart=region.chart_away_from(draft, lifted, has_region=at_rest))
    if not (at_rest or draft.enclosing_terms or draft.is_revolved):
        return _with_note(start, tables, inherited)
    draft = replace(
        draft,
        ends=[replace(end, tip=tip) for end, tip in zip(draft.ends, tips, strict=True)],
        chart=start.chart,
    )
    outline = region.outline_of(draft, path)
    if not region_of:
        start = _with_region(start, tables, draft, outline, path, inherited)
    if not at_rest:
        return _with_note(start, tables, inherited)
    draft = replace(draft, sense=start.sense or 1.0, anchor=start.anchor, chart=start.chart)
    held = {
        term.name: region.integral_of(draft, term, outline) * (draft.sense if term.encloses else 1.0)
        for term, value in draft.constraints
        if value is None
    }
    held |= {name: value for name, value in (inherited.held or {}).items() if name in held}
    return _with_note(replace(start, held=tuple(held.items())), tables, inherited)


def _with_note(start: Start, tables: Tables, inherited: Inherited) -> Start:
    """Say what was taken from the initial curve because no key states it."""
    curve, held = tables.curve, {} if inherited.held else dict(start.held)
    if tables.flow.reduced_volume:  # The volume follows from that and the area.
        held.pop("volume", None)
    read = [f"the {name} {value:.7g}" for name, value in held.items()]
    for side, kind, table, tip in zip(SIDES, curve.end_kinds, curve.end_tables, start.tips, strict=False):
        if unbent(kind).direction is not None and table.angle is None and not curve.directions:
            read.append(f"the angle {round(tip.angle, 7) + 0.0:.7g} of the {side} end")
    read += stations.read_off(curve, start.stations, inherited)
    if start.sense and not (curve.inside or inherited.side) and _side_matters(tables):
        read.append(f"the inside, on its {'left' if start.sense > 0 else 'right'}")
    return replace(start, notes=(f"read off the initial curve: {'; '.join(read)}",) if read else ())


def _side_matters(tables: Tables) -> bool:
    """Tell whether the other side would give another curve, and not only other signs in the summary."""
    flow = tables.flow
    if flow.pressure or flow.enclosed_energy is not None:
        return True
    if not flow.axisymmetric:
        return bool(flow.area)
    return bool(
        flow.volume or flow.reduced_volume or flow.spontaneous_curvature
    ) or well_posedness.is_odd_in_h(tables)


def _tips(tables: Tables, path: Path, given: Array | None, inherited: Inherited) -> tuple[Tip, ...]:
    if not (ends := [unbent(kind) for kind in tables.curve.end_kinds]):
        return ()
    tangents = Arclength(path, in_chart, 1e-12).outline().tangents
    speeds = np.hypot(*tangents.T)
    tangents = tangents[speeds > 1e-9 * np.median(speeds)]  # A curve may set out from rest.
    directions = tangents[[0, -1]]
    for side, end in enumerate(ends):
        if end.is_pole:
            directions[side] = 1 - 2 * side, 0
        elif end.keeps_angle and given is not None:
            directions[side] = given[side]
    directions /= np.hypot(*directions.T)[:, None]
    tangents = np.vstack([directions[0], tangents, directions[1]])
    angles = np.unwrap(np.arctan2(tangents[:, 1], tangents[:, 0]))[[0, -1]]
    # By default the first is above −π and at most π, also where rounding has turned it a little.
    stated = {
        side: float(end.angle) for side, end in enumerate(tables.curve.end_tables) if end.angle is not None
    }
    side, near = next(iter(stated.items()), (0, inherited.angles[0] if inherited.angles else 1e-9))
    angles += math.tau * round((near - angles[side]) / math.tau)
    for side, angle in stated.items():
        if abs(angle - angles[side]) > 0.99 * math.pi:
            raise InputError(
                f"curve.{SIDES[side]}.angle is {angle:g}, and the initial curve has {angles[side]:g} there; "
                "give one that turns as the ends do, or turn the end along a branch"
            )
    parts = zip(path.ends.tolist(), directions.tolist(), angles.tolist(), strict=True)
    return tuple(Tip(tuple(point), tuple(direction), angle) for point, direction, angle in parts)


def _on_its_wall(model: Model, end: End, side: int, inherited: Inherited) -> Tip:
    if not end.wall:
        return end.tip
    tip = end.tip._replace(point=tuple(end.wall.nearest(np.array(end.tip.point)).tolist()))
    return tip._replace(
        to_wall=inherited.to_walls[side]
        if inherited.to_walls
        else angle_to_wall(tip, end.wall, model.surface)
    )


def _with_region(
    start: Start, tables: Tables, model: Model, outline: Outline, path: Path, inherited: Inherited
) -> Start:
    if model.shift.any():
        centre = outline.weights @ outline.points - model.shift / 2
        start = replace(start, anchor=inherited.anchor or tuple(centre.tolist()))
    if model.chart and model.ends:  # The region of an open curve is that of the user's chart.
        plain = model.in_chart(None)
        model = region.covering(model, outline, region.left_measure(plain, region.outline_of(plain, path)))
    own, doubt = region.side_of(model, outline)
    side = tables.curve.inside or inherited.side
    sense = {"left": 1.0, "right": -1.0}[side] if side else own
    is_closed = all(end.is_pole for end in model.ends)
    if inherited.area is not None and side == inherited.side:
        model = region.covering(model, outline, sense * inherited.area)
    elif tables.curve.inside and sense != own and is_closed and not doubt:
        if model.chart:  # The region is the rest of the globe.
            model = model.in_chart(replace(model.chart, covers=model.chart.covers + round(sense)))
        elif model.enclosing_terms:
            raise InputError(
                f"curve.inside = {side!r} is the outside of this closed curve; change it or reverse the curve"
            )
    if doubt and not side and not is_closed and _side_matters(tables):
        taken = "left" if sense > 0 else "right"
        warning = f"the inside is taken to lie to the curve's {taken}, though {doubt}; set curve.inside"
        start = replace(start, warnings=(warning,))
    if region.has_remote_apex(replace(model, sense=sense), outline):
        warning = "the volume is counted to where a wall meets the axis, which is far from the curve"
        start = replace(start, warnings=(*start.warnings, warning))
    return replace(start, sense=sense, chart=model.chart)
