"""What an equilibrium has to satisfy, from a case, and as one of its keys varies."""

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case import schema
from petscflow.case.case import Description
from petscflow.case.initial_curve import InitialCurve, closing_shift
from petscflow.curves.paths import Arclength, Path
from petscflow.errors import InputError
from petscflow.evolution import Law
from petscflow.flows.discretise import law_of
from petscflow.splines import fitting
from petscflow.splines.sizing import Resolution
from petscflow.splines.spline import Space, Spline
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import Metric, Sampling, globe_of, sampling_of

_ZERO_BY_DEFAULT = ("flow.lambda", "flow.pressure", "flow.spontaneous_curvature")
_INDEX = re.compile(r"\[(\d{1,9})\]")


class State(NamedTuple):
    """A curve with its multipliers."""

    spline: Spline
    lam: float
    pressure: float  # on the signed area
    value: float = 0.0  # of the key that varies
    chart: sphere.TurnedChart | None = None  # on a globe


@dataclass(frozen=True, eq=False)
class Conditions:
    """For one value of the key, in one chart."""

    metric: Metric
    law: Law  # with its pressure on the signed area
    shift: Array
    ends: Array | None  # where they lie
    tangents: Array  # at the ends; zero unless clamped
    length: float | None
    area: float | None  # signed
    anchor: Array  # a winding curve's area is that between it and the straight line through here

    @property
    def sampling(self) -> Sampling:
        return sampling_of(self.metric)

    def area_of(self, spline: Spline) -> float:
        return spline.area(self.sampling, self.anchor)

    def placed(self, state: State) -> State:
        """With its ends, its period and the multipliers that are given as they are to be here."""
        spline, law = state.spline, self.law
        shares = spline.space.shares
        if self.ends is None:
            spline = Spline(
                spline.space, spline.controls + np.outer(shares, self.shift - spline.shift), self.shift
            )
        else:
            moves = np.column_stack([1 - shares, shares]) @ (self.ends - spline.controls[[0, -1]])
            spline = replace(spline, controls=spline.controls + moves).clamped(self.tangents)
        return state._replace(
            spline=spline,
            lam=state.lam if law.preserve_length else law.lam,
            pressure=state.pressure if law.preserve_area else law.pressure,
        )


class Family:
    """A case for each value of a key. Without a key it is one case."""

    def __init__(self, case: Description, key: str | None = None, end: float = 0.0) -> None:
        self._case, self.key = case, key
        self.start = 0.0 if key is None else _value_of(case, key)
        self.middle, self.law = (self.start + end) / 2, law_of(case)
        self.case = functools.lru_cache(8)(self._changed)
        self.metric = functools.lru_cache(8)(
            lambda value: self.case(value if self._varies("metric") else self.start).metric()
        )
        self._initial = functools.lru_cache(8)(
            lambda value: InitialCurve(self.case(value).tables.curve, self.metric(self.start))
        )
        self._path = functools.lru_cache(8)(lambda value: self._initial(value).path())
        self.conditions = functools.lru_cache(8)(self._conditions)
        self._own = functools.lru_cache(8)(self._of_initial_curve)
        self.remarks = functools.cache(lambda: self._initial(self.start).remarks())  # for every point alike
        self._first_chart = functools.cache(self._chart_for_the_start)

    def _varies(self, table: str) -> bool:
        return self.key is not None and self.key.startswith(f"{table}.")

    def _changed(self, value: float) -> Description:
        if self.key is None or value == self.start:
            return self._case
        name, indices = _split(self.key)
        changed: Any = float(value)
        if indices:
            changed = np.array(_lookup(self._case, name), object)
            changed[indices] = float(value)
            changed = changed.tolist()
        return self._case.changed({name: changed})

    def path(self, value: float) -> Path:
        """The initial curve in the user's chart. Only a key of its own table changes it."""
        return self._path(value if self._varies("curve") else self.start)

    def lifted(self, value: float) -> Path:
        """On the unit sphere, if the surface is a globe."""
        globe = globe_of(self.metric(value))
        return self.path(value).mapped(globe.to_sphere) if globe else self.path(value)

    def working(self, value: float, chart: sphere.TurnedChart | None) -> Metric:
        globe = globe_of(self.metric(value))
        return globe.turned(chart.rotation) if globe and chart else self.metric(value)

    def _chart_for_the_start(self) -> sphere.TurnedChart | None:
        if not globe_of(self.metric(self.start)):
            return None
        return sphere.chart_for(self.lifted(self.start))

    def shift(self, value: float) -> Array:
        shift = closing_shift(self.case(value).tables.curve, self.metric(value))
        return np.zeros(2) if shift is None or globe_of(self.metric(value)) else shift

    def _in_chart(self, value: float, chart: sphere.TurnedChart | None) -> Path:
        return self.lifted(value).mapped(chart.project) if chart else self.path(value)

    def _of_initial_curve(self, value: float) -> tuple[float, float, float, Array]:
        """Its length, its signed area, its sense and its centre, where the law asks for them."""
        chart, flow = self._first_chart(), self.case(value).tables.flow
        path, sampling = self._in_chart(value, chart), sampling_of(self.working(self.start, chart))
        shift, space = self.shift(self.start), Space(np.linspace(0, 1, 61), bool(path.ends))
        rough = Spline(
            space,
            space.project(path.at(math.tau * space.sites), shift, path.at(np.array([0, math.tau]))),
            shift,
        )
        anchor, length, area = space.weights @ rough.at(space.sites) - shift / 2, math.nan, math.nan
        with np.errstate(all="ignore"):
            if flow.preserve_length and not flow.length:
                length = Arclength(path, sampling.norm, 1e-12).total
            if flow.preserve_area and not flow.area:
                resolution = Resolution(0.025 * (flow.accuracy or 0.0), 1)
                area = fitting.fit(path, shift, sampling, resolution, 0.0).spline.area(sampling, anchor)
        return length, area, rough.sense(), anchor

    @property
    def sense(self) -> float:
        """−1 if the initial curve runs clockwise."""
        return self._own(self.start)[2]

    def _conditions(self, value: float, chart: sphere.TurnedChart | None) -> Conditions:
        case, path = self.case(value), self._in_chart(value, chart)
        flow, law, shift = case.tables.flow, law_of(case), self.shift(value)
        length, area, _, anchor = self._own(value if self._varies("curve") else self.start)
        if flow.area and shift.any():
            raise InputError(
                "a curve that winds encloses no area; use flow.preserve_area in place of flow.area"
            )
        return Conditions(
            self.working(value, chart),
            replace(law, pressure=self.sense * law.pressure),
            shift,
            path.at(np.array([0.0, math.tau])) if path.ends else None,
            fitting.clamps(path),
            (flow.length or length) if law.preserve_length else None,
            (self.sense * flow.area if flow.area else area) if law.preserve_area else None,
            anchor,
        )

    def at(self, state: State) -> Conditions:
        return self.conditions(state.value, state.chart)

    def shown(self, state: State, points: Array) -> Array:
        """In the user's chart."""
        globe = globe_of(self.metric(state.value))
        if not globe or not state.chart:
            return points
        return globe.from_sphere(state.chart.lift(points), self.path(state.value).at(np.zeros(1))[0])


def _split(key: str) -> tuple[str, tuple[int, ...]]:
    """`curve.points[1][0]` is an entry of a list."""
    return _INDEX.sub("", key), tuple(map(int, _INDEX.findall(key)))


def _lookup(case: Description, name: str) -> Any:
    found: Any = case.plain(math.inf)
    for part in name.split("."):
        found = found.get(part) if isinstance(found, dict) else None
    return found


def _value_of(case: Description, key: str) -> float:
    name, indices = _split(key)
    schema.check_key(name)
    if name.split(".")[0] not in ("metric", "curve", "flow") or name in ("flow.accuracy", "curve.nodes"):
        raise InputError(f"{key} does not change an equilibrium; vary a key such as flow.lambda")
    found = _lookup(case, name)
    for index in indices:
        found = found[index] if isinstance(found, list) and index < len(found) else None
    if found is None and name in _ZERO_BY_DEFAULT:
        return 0.0
    if isinstance(found, list):
        raise InputError(f"{key} is a list; name one of its entries, as in {key}[0]")
    if type(found) not in (int, float):
        raise InputError(f"the case must give {key} a number, for the branch to start from")
    return float(found)
