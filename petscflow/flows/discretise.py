"""From a case to the Evolution that computes it."""

import dataclasses
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import Description
from petscflow.case.initial_curve import DEFAULT_NODES, InitialCurve, closing_shift
from petscflow.curves import polygon
from petscflow.errors import InputError
from petscflow.evolution import Evolution, Kept, Law
from petscflow.flows.estimate import Estimated, Reference
from petscflow.linalg.system import BuiltinSystem, SystemMaker
from petscflow.parallel.memory import check_memory
from petscflow.parallel.team import Team
from petscflow.polygons.adaptive import DEFAULT_TOLERANCE
from petscflow.polygons.evolution import Method, PolygonEvolution
from petscflow.polygons.schemes import SCHEMES, q
from petscflow.polygons.schemes.base import Scheme
from petscflow.splines.evolution import Request, SplineEvolution
from petscflow.surfaces.metric import Metric

NO_END = 1e100
_JAGGED = 20.0  # radians: a polygon's angles differ from their neighbours by more than this in all


def initial_data(case: Description, curve: InitialCurve) -> Any:
    """The initial curve, in the form that the case's scheme takes."""
    return curve.path() if case.tables.flow.accuracy else curve.polygon()


def discretise(
    case: Description, metric: Metric, team: Team, make_system: SystemMaker, *, watched: bool
) -> tuple[Evolution, list[str], list[str]]:
    """Also gives the notes and the warnings on the initial curve.

    `watched` says that any step's curve may be looked at, and not only the kept ones.
    """
    if nodes := case.tables.curve.nodes:  # before the curve itself is made
        _check_memory(case, nodes, team)

    def prepare() -> tuple[InitialCurve, Any]:
        curve = InitialCurve(case.tables.curve, metric)
        return curve, initial_data(case, curve)

    initial: Any
    initial, given = team.keep_on_root(prepare) or (None, None)
    notes, warnings = team.on_root(lambda: initial.remarks())
    return _evolution(case, initial, given, metric, team, make_system, watched), notes, warnings


def _evolution(
    case: Description,
    initial: InitialCurve,
    given: Any,
    metric: Metric,
    team: Team,
    make_system: SystemMaker,
    watched: bool,
) -> Evolution:
    """`initial` and `given` are on rank 0."""
    curve, flow, time, output = case.tables.curve, case.tables.flow, case.tables.time, case.tables.output
    if flow.length or flow.area:
        key = "length" if flow.length else "area"
        raise InputError(
            f"flow.{key} is for an equilibrium or a branch; a flow keeps its own with flow.preserve_{key}"
        )
    shift, law = closing_shift(curve, metric), law_of(case)
    end = time.end or NO_END
    kept = Kept(min([end, *filter(None, output.times)]), end, output.every, time.steady or 0.0)
    if flow.accuracy:
        kept = dataclasses.replace(kept, every=1) if watched else kept
        request = Request(flow.accuracy, curve.nodes or DEFAULT_NODES, kept)
        return SplineEvolution(given, shift, metric, law, request, team, make_system)
    assert shift is not None
    start = given, shift, metric, law
    if not curve.nodes:
        _check_memory(case, team.on_root(lambda: len(given)), team)
    polygons = PolygonEvolution(*start, Method(_scheme(case), time.step, time.tolerance), team, make_system)
    if not (time.step is None if flow.estimate_error is None else flow.estimate_error):
        return polygons
    return Estimated(polygons, lambda: _reference(case, initial, *start, kept), kept, metric, team)


def law_of(case: Description) -> Law:
    flow = case.tables.flow
    elastic = flow.law != "curvature"
    return Law(
        flow.lam if elastic else 1.0,
        bool(flow.preserve_length or flow.length),
        elastic,
        flow.spontaneous_curvature or 0.0,
        flow.pressure or 0.0,
        bool(flow.preserve_area or flow.area),
    )


def _scheme(case: Description) -> Scheme:
    rule = case.tables.flow.quadrature
    return q.with_rule(rule.points, rule.weights) if rule else SCHEMES[case.tables.flow.scheme]


def _reference(
    case: Description, initial: InitialCurve, nodes: Array, shift: Array, metric: Metric, law: Law, kept: Kept
) -> Reference:
    """A spline that is far more accurate than the polygon, or where that would be slow a coarser polygon."""
    curve, tolerance = case.tables.curve, case.tables.time.tolerance or DEFAULT_TOLERANCE
    angles = polygon.turning_angles(nodes, shift)
    if np.abs(angles - np.roll(angles, 1)).sum() < _JAGGED:
        sharpest = max(np.abs(angles).max(), math.tau / len(nodes))
        accuracy = max(0.1 * sharpest * math.tau / len(nodes), 1e-8)
        request = Request(accuracy, 1024, dataclasses.replace(kept, every=None), judged=False)
        try:
            path = initial.path(smooth=not curve.nodes)  # nodes that are used as they are stand for that
            return Reference(SplineEvolution(path, shift, metric, law, request, Team(), BuiltinSystem), 1.0)
        except InputError:  # too many points, or a metric too involved for a third derivative
            pass
    coarse = polygon.Resampling(nodes, shift, max(len(nodes) // 2, min(len(nodes), 12)), smooth=True)(nodes)
    method = Method(SCHEMES["p"], None, min(30 * tolerance, 1e-3))
    return Reference(PolygonEvolution(coarse, shift, metric, law, method, Team(), BuiltinSystem), 2.0)


def _check_memory(case: Description, nodes: int, team: Team) -> None:
    """Rank 0 needs the most, as it also holds whole curves. The bytes for a node are measured peaks."""
    shared, on_root = 0, 250
    if not case.tables.flow.accuracy:
        shared = 100 + 65 * len(_scheme(case).fields) ** 2
        if not case.tables.time.step:
            shared, on_root = shared + 400, on_root + 450
    team.on_root(lambda: check_memory(nodes * (shared / team.size + on_root), f"{nodes:,} nodes"))
