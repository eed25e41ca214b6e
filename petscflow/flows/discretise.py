"""From a case to the Evolution that computes it."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import Description
from petscflow.case.geodesics import notes_on
from petscflow.case.inheriting import record_of
from petscflow.case.initial_curve import DEFAULT_NODES, InitialCurve
from petscflow.case.modelling import Start, model_of
from petscflow.case.starting import start_of
from petscflow.case.well_posedness import check_model
from petscflow.curves import polygon
from petscflow.errors import InputError
from petscflow.evolution import NO_END, Evolution, Kept
from petscflow.flows.estimate import Estimated, Reference
from petscflow.linalg.system import BuiltinSystem, SystemMaker
from petscflow.model.model import Model
from petscflow.parallel.memory import check_memory
from petscflow.parallel.team import Team
from petscflow.polygons.adaptive import DEFAULT_TOLERANCE
from petscflow.polygons.evolution import Method, PolygonEvolution
from petscflow.polygons.schemes import SCHEMES, q
from petscflow.polygons.schemes.base import Scheme
from petscflow.splines.evolution import Request, SplineEvolution
from petscflow.surfaces.metric import Metric

_JAGGED = 20.0  # radians: a polygon's angles differ from their neighbours by more than this in all


def initial_data(case: Description, curve: InitialCurve) -> Any:
    """Return the initial curve in the form that the case's scheme takes."""
    return curve.path() if case.tables.flow.accuracy else curve.polygon()


class Discretised(NamedTuple):
    evolution: Evolution
    record: dict[str, Any]  # what a summary keeps of the model
    notes: list[str]  # remarks on the initial curve
    warnings: list[str]


def discretise(
    case: Description, metric: Metric, team: Team, make_system: SystemMaker, *, watched: bool
) -> Discretised:
    """Set a case's flow up. `watched` says that any step's curve may be looked at, and not only kept ones."""
    tables = case.tables
    for key in ("length", "area", "volume", "reduced_volume"):
        if getattr(tables.flow, key):
            own = "area and flow.preserve_volume" if key == "reduced_volume" else key
            raise InputError(
                f"flow.{key} is for an equilibrium or a branch; a flow keeps its own with flow.preserve_{own}"
            )
    if tables.curve.nodes:  # The check comes before the curve itself is made.
        _check_memory(case, tables.curve.nodes, team)
    curve: Any = team.keep_on_root(lambda: InitialCurve(tables.curve, metric))
    given: Any = team.keep_on_root(lambda: initial_data(case, curve))
    end = tables.time.end or NO_END
    kept = Kept(
        min([end, *filter(None, tables.output.times)]), end, tables.output.every, tables.time.steady or 0.0
    )
    if tables.flow.accuracy:
        start = team.on_root(lambda: start_of(tables, metric, curve, given, at_rest=False))
        check_model(model := model_of(tables, metric, start))
        request = Request(tables.flow.accuracy, tables.curve.nodes or DEFAULT_NODES, kept, is_watched=watched)
        evolution: Evolution = SplineEvolution(given, model, request, team, make_system)
    else:
        model = model_of(tables, metric, start := Start())
        evolution = _of_polygons(case, curve, given, model, kept, team, make_system)
    record, (notes, warnings) = team.on_root(lambda: (record_of(model, start, curve.points), curve.remarks()))
    return Discretised(evolution, record, notes + notes_on(start), [*warnings, *start.warnings])


def _of_polygons(
    case: Description,
    curve: InitialCurve,
    nodes: Array,
    model: Model,
    kept: Kept,
    team: Team,
    make_system: SystemMaker,
) -> Evolution:
    """Set up one of the paper's schemes. Only rank 0 has `curve` and its `nodes`."""
    flow, time = case.tables.flow, case.tables.time
    if not case.tables.curve.nodes:
        _check_memory(case, team.on_root(lambda: len(nodes)), team)
    polygons = PolygonEvolution(
        nodes, model, Method(_scheme(case), time.step, time.tolerance), team, make_system
    )
    if not (time.step is None if flow.estimate_error is None else flow.estimate_error):
        return polygons
    return Estimated(polygons, lambda: _reference(case, curve, nodes, model, kept), kept, model.surface, team)


def _scheme(case: Description) -> Scheme:
    rule = case.tables.flow.quadrature
    return q.with_rule(rule.points, rule.weights) if rule else SCHEMES[case.tables.flow.scheme]


def _reference(case: Description, initial: InitialCurve, nodes: Array, model: Model, kept: Kept) -> Reference:
    """Return a reference run: a far more accurate spline, or where that would be slow a coarser polygon."""
    curve, tolerance = case.tables.curve, case.tables.time.tolerance or DEFAULT_TOLERANCE
    shift = model.winding
    angles = polygon.turning_angles(nodes, shift)
    if np.abs(angles - np.roll(angles, 1)).sum() < _JAGGED:
        sharpest = max(np.abs(angles).max(), math.tau / len(nodes))
        accuracy = max(0.1 * sharpest * math.tau / len(nodes), 1e-8)
        request = Request(accuracy, 1024, dataclasses.replace(kept, every=None), estimates_error=False)
        try:
            path = initial.path(
                smooth=not curve.nodes
            )  # Nodes that are used as they are sample a smooth curve.
            charted = model.in_chart(start_of(case.tables, model.surface, initial, path, at_rest=False).chart)
            return Reference(SplineEvolution(path, charted, request, Team(), BuiltinSystem), 1.0)
        except InputError:  # There are too many points for a spline.
            pass
    coarse = polygon.Resampling(nodes, shift, max(len(nodes) // 2, min(len(nodes), 12)), smooth=True)(nodes)
    method = Method(SCHEMES["p"], None, min(30 * tolerance, 1e-3))
    return Reference(PolygonEvolution(coarse, model, method, Team(), BuiltinSystem), 2.0)


def _check_memory(case: Description, nodes: int, team: Team) -> None:
    """Refuse a curve that would not fit on rank 0, which also holds whole curves. The bytes are measured."""
    shared, on_root = 0, 250
    if not case.tables.flow.accuracy:
        shared = 100 + 65 * len(_scheme(case).fields) ** 2
        if not case.tables.time.step:
            shared, on_root = shared + 400, on_root + 450
    team.on_root(lambda: check_memory(nodes * (shared / team.size + on_root), f"{nodes:,} nodes"))
