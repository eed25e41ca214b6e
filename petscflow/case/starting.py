"""What an initial curve settles about a case's model. Only rank 0, which has that curve, runs this."""

import math
from dataclasses import replace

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
    """Read off the initial curve what the case leaves open. Raises InputError.

    For an equilibrium, `at_rest`, this includes the region and the constraints' values. A flow keeps the
    values of its own first spline instead, which then need not be stretched to them. `region_of` is the start
    of a curve nearby, whose region this one takes over.
    """
    inherited, points = curve.inherited or Inherited(), path.at(np.linspace(0, math.tau, _PROBES))
    # Only the geometry of this draft is used, so none of its energy's programs is ever recorded.
    draft = model_of(tables, metric, Start(tips=_tips(tables, path, curve.directions, inherited)))
    if draft.is_revolved:
        well_posedness.check_profile(draft, points)
    if not inherited.to_walls:  # Otherwise a branch may have moved the walls since.
        well_posedness.check_walls(draft, points)
    tips = tuple(_on_its_wall(draft, end, side, inherited) for side, end in enumerate(draft.ends))
    # The energies and the walls of ends are in the user's chart, which a turned one could not follow round.
    may_turn = well_posedness.check_periods(tables, draft, points) and all(
        end.point is not None and not end.energy for end in draft.ends
    )
    if region_of:
        start = replace(region_of, tips=tips, held=(), shortest=None)
    else:
        start = Start(tips=tips, **geodesics.surveyed(tables, metric, path.ends))
        if may_turn and (globe := globe_of(metric)):
            lifted = globe.to_sphere(points)
            start = replace(start, chart=region.chart_away_from(draft, lifted, has_region=at_rest))
    if not (at_rest or draft.enclosing_terms or draft.is_revolved):
        return start
    draft = replace(
        draft,
        ends=[replace(end, tip=tip) for end, tip in zip(draft.ends, tips, strict=True)],
        chart=start.chart,
    )
    outline = region.outline_of(draft, path)
    if not region_of:
        start = _with_region(start, draft, outline, path, inherited)
    if not at_rest:
        return start
    draft = replace(draft, sense=start.sense or 1.0, anchor=start.anchor, chart=start.chart)
    held = {
        term.name: region.integral_of(draft, term, outline) * (draft.sense if term.encloses else 1.0)
        for term, value in draft.constraints
        if value is None
    }
    return replace(start, held=tuple((held | (inherited.held or {})).items()))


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
        start = replace(start, anchor=inherited.anchor or tuple(centre.tolist()))
    if model.chart and model.ends:  # The region of an open curve is that of the user's chart.
        plain = model.in_chart(None)
        model = region.covering(model, outline, region.left_measure(plain, region.outline_of(plain, path)))
    sense = {"left": 1.0, "right": -1.0}.get(inherited.side or "") or region.sense_of(model, outline)
    if inherited.area is not None:
        model = region.covering(model, outline, sense * inherited.area)
    return replace(start, sense=sense, chart=model.chart)
