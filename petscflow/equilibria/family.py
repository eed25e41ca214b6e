"""A case's model as one of its keys varies, and a curve that is tried in it."""

import contextlib
import dataclasses
import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case import schema
from petscflow.case.case import Description
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.modelling import Start, model_of
from petscflow.case.starting import start_of
from petscflow.curves.paths import Path
from petscflow.errors import Breakdown, InputError
from petscflow.model.ends import SIDES
from petscflow.model.model import Model
from petscflow.splines.spline import Spline
from petscflow.surfaces.metric import Metric
from petscflow.surfaces.sphere import TurnedChart

_DEFAULTS: dict[str, Any] = {
    **{f"flow.{key}": 0.0 for key in ("lambda", "pressure", "spontaneous_curvature", "gaussian_rigidity")},
    **{f"curve.{side}.moment": 0.0 for side in SIDES},
    **{f"curve.{side}.force": [0.0, 0.0] for side in SIDES},
}
_INDEX = re.compile(r"\[(\d{1,9})\]")
_remembering = functools.lru_cache(8)  # a step of a branch goes back and forth between a few values


class State(NamedTuple):
    spline: Spline
    multipliers: tuple[float, ...]  # of the held terms
    value: float  # of the key that varies
    chart: TurnedChart | None  # on a globe
    angles: tuple[float, ...]  # about θ at the ends, which tells their whole turns

    def moved(self, displacement: Array) -> "State":
        return self._replace(
            spline=dataclasses.replace(self.spline, controls=self.spline.controls + displacement)
        )


class Family:
    """Without a key it is one case.

    Only rank 0 reads the initial curve, so the others ask only for `model`.
    """

    def __init__(self, case: Description, key: str | None = None, last: float = 0.0) -> None:
        self._case, self.key = case, key
        self.first = 0.0 if key is None else _value_of(case, key)  # the case's own value of the key
        self.last = last
        self.case = _remembering(self._changed)
        self.model = _remembering(self._model)
        self._metric = _remembering(lambda value: self.case(value).metric())
        self._curve = _remembering(
            lambda value: InitialCurve(self.case(value).tables.curve, self.metric(self.first))
        )
        self._path = _remembering(lambda value: self._curve(value).path())
        self._start = _remembering(self._settled)

    def _changed(self, value: float) -> Description:
        if self.key is None or value == self.first:
            return self._case
        name, indices = _split(self.key)
        changed: Any = float(value)
        if indices:
            changed = np.array(_lookup(self._case, name), object)
            changed[indices] = float(value)
            changed = changed.tolist()
        return self._case.changed({name: changed})

    @property
    def _varies_the_curve(self) -> bool:
        return schema.shapes_the_curve(self.key or "")

    def metric(self, value: float) -> Metric:
        return self._metric(value if self.key and self.key.startswith("metric.") else self.first)

    def path(self, value: float) -> Path:
        """The initial curve, in the user's chart."""
        return self._path(value if self._varies_the_curve else self.first)

    @functools.cached_property
    def first_curve(self) -> InitialCurve:
        self.path(self.first)
        return self._curve(self.first)

    @functools.cached_property
    def remarks(self) -> tuple[list[str], list[str]]:
        return self.first_curve.remarks()

    def start(self, value: float) -> Start:
        return self._start(value if self._varies_the_curve else self.first)

    def _settled(self, value: float) -> Start:
        """The region stays the first curve's, while the ends and the values held follow the key."""
        if value == self.first:
            return self.first_start
        curve, first = self._curve(value), self.first_start
        tables = self.case(value).tables
        start = start_of(
            tables, self.metric(self.first), curve, self._path(value), at_rest=True, region_of=first
        )
        inherited = self.first_curve.inherited
        return dataclasses.replace(start, held=first.held) if inherited and inherited.held else start

    @functools.cached_property
    def first_start(self) -> Start:
        return start_of(
            self._case.tables, self.metric(self.first), self.first_curve, self.path(self.first), at_rest=True
        )

    def check_course(self) -> None:
        """Refuse a key that takes the ends past each other, if their tangents would then turn round."""
        if not self._varies_the_curve or self._case.tables.curve.directions:
            return
        if all(end.direction is None for end in self.model(self.first, self.first_start).ends):
            return
        before = self.first_start
        for value in np.linspace(self.first, self.last, 18)[1:]:
            with contextlib.suppress(InputError):  # as where the ends meet
                after = self.start(value)
                cosines = [
                    np.dot(a.direction, b.direction) for a, b in zip(before.tips, after.tips, strict=True)
                ]
                before = after
                if min(cosines) < -0.99:
                    break
        else:
            return
        raise InputError(
            f"the clamped ends would turn round before {self.key} = {value:.3g}, since their directions "
            "follow the initial curve; set curve.directions, which then stay"
        )

    def start_for(self, state: State) -> Start:
        return dataclasses.replace(self.start(state.value), chart=state.chart)

    def _model(self, value: float, start: Start) -> Model:
        model = model_of(self.case(value).tables, self.metric(value), start)
        if model.shift.any() and self.case(value).tables.flow.area:
            raise InputError(
                "a curve that winds encloses no area; use flow.preserve_area in place of flow.area"
            )
        return model

    def at(self, state: State) -> Model:
        return self.model(state.value, self.start_for(state))

    def placed(self, state: State) -> State:
        """With its ends and its period as its model has them."""
        model, spline = self.at(state), state.spline
        shares = spline.space.greville
        if not model.ends:
            controls = spline.controls + np.outer(shares, model.shift - spline.shift)
            return state._replace(spline=Spline(spline.space, controls, model.shift))
        pairs = zip(model.working_ends, spline.controls[[0, -1]], strict=True)
        moves = np.array([end.nearest_place(point) - point for end, point in pairs])
        if not np.isfinite(moves).all():
            raise Breakdown("an end has lost its wall", "")
        spline = state.moved(np.column_stack([1 - shares, shares]) @ moves).spline
        return state._replace(spline=spline.clamped([end.direction for end in model.working_ends]))

    def shown(self, state: State, points: Array) -> Array:
        """In the user's chart."""
        return self.at(state).shown(points, self.path(state.value).ends[0])


def _split(key: str) -> tuple[str, tuple[int, ...]]:
    """`curve.points[1][0]` is an entry of a list."""
    return _INDEX.sub("", key), tuple(map(int, _INDEX.findall(key)))


def _lookup(case: Description, name: str) -> Any:
    found: Any = case.plain(math.inf)
    for part in name.split("."):
        found = found.get(part) if isinstance(found, dict) else None
    return _DEFAULTS.get(name) if found is None else found


def _value_of(case: Description, key: str) -> float:
    name, indices = _split(key)
    schema.check_key(name)
    if name.split(".")[0] not in ("metric", "curve", "flow") or name in ("flow.accuracy", "curve.nodes"):
        raise InputError(f"{key} does not change an equilibrium; vary a key such as flow.lambda")
    found = _lookup(case, name)
    for index in indices:
        found = found[index] if isinstance(found, list) and index < len(found) else None
    if isinstance(found, list):
        raise InputError(f"{key} is a list; name one of its entries, as in {key}[0]")
    if type(found) not in (int, float):
        raise InputError(f"the case must give {key} a number, for the branch to start from")
    return float(found)
