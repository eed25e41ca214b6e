"""A user's case at ever finer resolutions: its errors, their order, and the limits of energy and length."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from petscflow.case.case import Description
from petscflow.case.initial_curve import DEFAULT_NODES, InitialCurve
from petscflow.errors import InputError
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings, check_runnable, run_in_memory
from petscflow.parallel.team import Team
from petscflow.polygons.adaptive import DEFAULT_TOLERANCE
from petscflow.records import FINISHED
from petscflow.storage.results import Result
from petscflow.studies.distance import distance

_ORDER = 2  # the spatial order of the paper's schemes, which the time steps are refined to match
_TIGHTER = 10  # the factor by which flow.accuracy tightens from one level to the next


class Level(NamedTuple):
    settings: dict[str, float]
    size: int  # the number of nodes or control points
    energy: float
    length: float
    error: float  # the error of the last curve, relative to length / 2π
    order: float  # NaN where there are not two distances to compare


class Study(NamedTuple):
    levels: list[Level]
    energy: float  # the extrapolated limit, as is the length
    length: float
    doubt: str


class Unfinished(NamedTuple):
    """A level that did not reach the end time."""

    settings: dict[str, float]
    result: Result


def _finer(case: Description, nodes: int, level: int) -> dict[str, float]:
    flow, time = case.tables.flow, case.tables.time
    if flow.accuracy:
        return {"flow.accuracy": float(f"{flow.accuracy / _TIGHTER**level:.12g}")}
    if time.step:
        return {"curve.nodes": nodes * 2**level, "time.step": time.step / 4**level}
    tolerance = max((time.tolerance or DEFAULT_TOLERANCE) / 8**level, 1e-12)
    return {"curve.nodes": nodes * 2**level, "time.tolerance": tolerance}


def study(
    case: Description,
    count: int,
    team: Team,
    settings: Settings,
    announce: Callable[[dict[str, float]], None],
) -> Study | Unfinished:
    """Run `count` levels, the first being the case itself, to its end time, and compare the last curves."""
    check_runnable(case)
    curve, spline = case.tables.curve, bool(case.tables.flow.accuracy)
    common = {"output": None, "time.steady": None, "flow.estimate_error": None if spline else False}
    nodes = curve.nodes or DEFAULT_NODES
    if not (curve.nodes or spline) and (curve.file or curve.points is not None):
        nodes = team.on_root(lambda: len(InitialCurve(curve, case.metric()).polygon()))
        common |= {"curve.smooth": curve.smooth is not False}  # the nodes stand for a smooth curve
    changes = [_finer(case, nodes, level) for level in range(count)]
    try:
        cases = [case.changed({**common, **change}) for change in changes]
    except InputError as error:
        raise InputError(f"{count} levels are too many for this case: {error}") from None
    results = []
    for change, level in zip(changes, cases, strict=True):
        announce(change)
        results.append(run_in_memory(level, team, settings, Observer()))
        if results[-1].status != FINISHED:
            return Unfinished(change, results[-1])
    return team.on_root(lambda: _compare(case, changes, results))


def _compare(case: Description, changes: list[dict[str, float]], results: list[Result]) -> Study:
    spline, metric, summaries = bool(case.tables.flow.accuracy), case.metric(), [r.summary for r in results]
    radius = summaries[-1]["length"] / math.tau
    gaps = np.array([distance(a, b, metric) for a, b in itertools.pairwise(results)]) / radius
    sizes = [summary["control_points" if spline else "nodes"] for summary in summaries]
    with np.errstate(all="ignore"):
        orders = np.log(gaps[:-1] / gaps[1:]) / np.log(np.divide(sizes[1:-1], sizes[:-2]))
    doubt = ""
    if spline:  # its steps and knots follow no pattern that could be extrapolated
        last, gain = summaries[-1]["error"] or math.nan, math.inf
    else:
        gain = 2 ** float(np.clip(np.nan_to_num(orders[-1], nan=_ORDER), 0.5, _ORDER)) - 1
        last = gaps[-1] / gain
        if not abs(orders[-1] - _ORDER) < 0.3:
            doubt = f"the last order is {orders[-1]:.2f} and not 2, so the figures are rough; try more levels"
    errors = [distance(result, results[-1], metric) / radius + last for result in results]
    levels = [
        Level(change, size, summary["energy"], summary["length"], float(error), float(order))
        for change, size, summary, error, order in zip(
            changes, sizes, summaries, errors, [math.nan, math.nan, *orders], strict=True
        )
    ]
    before, finest = summaries[-2:]
    energy, length = (finest[name] + (finest[name] - before[name]) / gain for name in ("energy", "length"))
    return Study(levels, energy, length, doubt)
