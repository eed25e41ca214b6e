"""What an initial curve settles about a case's model, and whether the model has a flow from it. On rank 0."""

import dataclasses
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.modelling import Start, formulas_of, model_of
from petscflow.case.tables import Inherited, Tables
from petscflow.curves.paths import Arclength, Outline, Path, in_chart
from petscflow.errors import InputError
from petscflow.model import region, terms
from petscflow.model.ends import Tip
from petscflow.model.model import Model
from petscflow.model.terms import Density, Point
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

    A flow holds those of its own first spline, which need not be stretched to them. `region_of` is the
    start of a curve nearby, whose region this one takes over.
    """
    inherited = curve.inherited or Inherited()
    start = Start(tips=_tips(path, curve.directions, inherited) if tables.curve.ends else ())
    model, points = model_of(tables, metric, start), path.at(np.linspace(0, math.tau, _PROBES))
    _check_ends(model)
    on_surface = _check_periods(tables, model, points)
    if region_of:
        start = dataclasses.replace(region_of, tips=start.tips, held=())
    elif on_surface and (globe := globe_of(metric)):
        regional = dataclasses.replace(model, energy=[1.0 * terms.area(1.0)]) if at_rest else model
        start = dataclasses.replace(start, chart=region.chart_away_from(regional, globe.to_sphere(points)))
    if not at_rest and not model.enclosing_terms:
        return start
    model = model.in_chart(start.chart)
    outline = region.outline_of(model, path)
    if not region_of:
        start = _with_region(start, model, outline, path, inherited)
    if not at_rest:
        return start
    model = model_of(tables, metric, start)
    unknown = [term for term, fixed in zip(model.held_terms, model.held, strict=True) if fixed.value is None]
    held = {model.terms[term].name: region.amount_of(model, term, outline) for term in unknown}
    return dataclasses.replace(start, held=tuple((held | (inherited.held or {})).items()))


def _tips(path: Path, given: Array | None, inherited: Inherited) -> tuple[Tip, ...]:
    tangents = Arclength(path, in_chart, 1e-12).outline().tangents
    speeds = np.hypot(*tangents.T)
    tangents = tangents[speeds > 1e-9 * np.median(speeds)]  # a curve may set out from rest
    directions = tangents[[0, -1]] if given is None else given
    directions = directions / np.hypot(*directions.T)[:, None]
    tangents = np.vstack([directions[0], tangents, directions[1]])
    angles = np.unwrap(np.arctan2(tangents[:, 1], tangents[:, 0]))[[0, -1]]
    # By default the first is above −π and at most π, also where rounding has turned it a little.
    near = inherited.angles[0] if inherited.angles else 1e-9
    angles += math.tau * round((near - angles[0]) / math.tau)
    return tuple(
        Tip(tuple(point), tuple(direction), angle)
        for point, direction, angle in zip(
            path.ends.tolist(), directions.tolist(), angles.tolist(), strict=True
        )
    )


def _with_region(start: Start, model: Model, outline: Outline, path: Path, inherited: Inherited) -> Start:
    if model.shift.any():
        centre = outline.weights @ outline.points - model.shift / 2
        start = dataclasses.replace(start, anchor=inherited.anchor or tuple(centre.tolist()))
    if model.chart and model.ends:  # whose region is that of the user's chart
        plain = model.in_chart(None)
        model = region.covering(model, outline, region.left_area(plain, region.outline_of(plain, path)))
    sense = {"left": 1.0, "right": -1.0}.get(inherited.side or "") or region.sense_of(model, outline)
    if inherited.area is not None:
        model = region.covering(model, outline, sense * inherited.area)
    return dataclasses.replace(start, sense=sense, chart=model.chart)


def _check_ends(model: Model) -> None:
    if model.order == 2 and any(end.direction is not None for end in model.ends):
        raise InputError(
            "an energy without kappa cannot hold a clamped end's tangent; use curve.ends = 'pinned'"
        )


def _check_periods(tables: Tables, model: Model, points: Array) -> bool:
    """Refuse a formula that has several values at one point of the curve.

    Gives whether all of them also repeat with the chart, and so are functions on the surface.
    """
    x, y = points.T
    theta, size = np.arctan2(*np.gradient(points, axis=0).T[::-1]), np.ptp(points, axis=0).max()
    here = Point(
        x, y, theta, np.cos(theta), np.sin(theta), np.cos(theta) / size + 2 / size, np.linspace(0, 1, len(x))
    )
    on_surface = True
    for key, formula in formulas_of(tables).items():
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


def _agree(formula: Density, here: Point, there: Point) -> bool:
    """Where it has a value at all. The tolerance is for what rounding does to the shifted arguments."""
    first, second = np.broadcast_arrays(formula(here), formula(there), here.x)[:2]
    finite = np.isfinite(first)
    return bool((np.abs(first - second)[finite] <= 1e-9 * np.abs(first[finite]).max(initial=0.0)).all())
