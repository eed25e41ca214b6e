"""What an initial curve settles about a case's model. On rank 0."""

import dataclasses
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.case import geodesics, well_posedness
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.modelling import Start, model_of
from petscflow.case.tables import Inherited, Tables
from petscflow.curves.paths import Arclength, Outline, Path, in_chart
from petscflow.model import region
from petscflow.model.ends import End, Tip, unbent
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
    """For an equilibrium, `at_rest`, it always has the region, and the values that are held.

    Raises InputError.

    A flow holds those of its own first spline, which need not be stretched to them. `region_of` is the start
    of a curve nearby, whose region this one takes over.
    """
    inherited, points = curve.inherited or Inherited(), path.at(np.linspace(0, math.tau, _PROBES))
    start = Start(tips=_tips(tables, path, curve.directions, inherited))
    model = model_of(tables, metric, start)
    if model.is_revolved:
        well_posedness.check_profile(model, points)
    if not inherited.to_walls:  # or else a branch may have moved the walls since
        well_posedness.check_walls(model, points)
    well_posedness.check_model(model)
    start = Start(
        tips=tuple(_on_its_wall(model, end, side, inherited) for side, end in enumerate(model.ends))
    )
    if not region_of:
        start = dataclasses.replace(start, **geodesics.surveyed(tables, metric, path.ends))
    # The energies and the walls of ends are in the user's chart, which a turned one could not follow round.
    may_turn = well_posedness.check_periods(tables, model, points) and all(
        end.point is not None and not end.energy for end in model.ends
    )
    if region_of:
        start = dataclasses.replace(region_of, tips=start.tips, held=(), shortest=None)
    elif may_turn and (globe := globe_of(metric)):
        chart = region.chart_away_from(region.of_region(model) if at_rest else model, globe.to_sphere(points))
        start = dataclasses.replace(start, chart=chart)
    if not (at_rest or model.enclosing_terms or model.is_revolved):
        return start
    model = model_of(tables, metric, start)
    outline = region.outline_of(model, path)
    if not region_of:
        start = _with_region(start, model, outline, path, inherited)
    if not at_rest:
        return start
    model = model_of(tables, metric, start)
    unknown = [
        term
        for term, constraint in zip(model.constraint_terms, model.constraints, strict=True)
        if constraint.value is None
    ]
    held = {model.terms[term].name: region.integral_of(model, term, outline) for term in unknown}
    return dataclasses.replace(start, held=tuple((held | (inherited.held or {})).items()))


def _tips(tables: Tables, path: Path, given: Array | None, inherited: Inherited) -> tuple[Tip, ...]:
    if not (ends := [unbent(kind) for kind in tables.curve.end_kinds]):
        return ()
    tangents = Arclength(path, in_chart, 1e-12).outline().tangents
    speeds = np.hypot(*tangents.T)
    tangents = tangents[speeds > 1e-9 * np.median(speeds)]  # a curve may set out from rest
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
    near = inherited.angles[0] if inherited.angles else 1e-9
    angles += math.tau * round((near - angles[0]) / math.tau)
    parts = zip(path.ends.tolist(), directions.tolist(), angles.tolist(), strict=True)
    return tuple(Tip(tuple(point), tuple(direction), angle) for point, direction, angle in parts)


def _on_its_wall(model: Model, end: End, side: int, inherited: Inherited) -> Tip:
    if not end.wall:
        return end.tip
    point = end.wall.nearest(np.array(end.tip.point))
    (u, v), (p, q), g = end.wall.tangent(point), end.tip.direction, model.surface.tensor(point)
    angle = math.atan2(math.sqrt(np.linalg.det(g)) * (u * q - v * p), np.array([u, v]) @ g @ [p, q])
    return end.tip._replace(
        point=tuple(point.tolist()), to_wall=inherited.to_walls[side] if inherited.to_walls else angle
    )


def _with_region(start: Start, model: Model, outline: Outline, path: Path, inherited: Inherited) -> Start:
    if model.shift.any():
        centre = outline.weights @ outline.points - model.shift / 2
        start = dataclasses.replace(start, anchor=inherited.anchor or tuple(centre.tolist()))
    if model.chart and model.ends:  # whose region is that of the user's chart
        plain = model.in_chart(None)
        model = region.covering(model, outline, region.left_measure(plain, region.outline_of(plain, path)))
    sense = {"left": 1.0, "right": -1.0}.get(inherited.side or "") or region.sense_of(model, outline)
    if inherited.area is not None:
        model = region.covering(model, outline, sense * inherited.area)
    return dataclasses.replace(start, sense=sense, chart=model.chart)
