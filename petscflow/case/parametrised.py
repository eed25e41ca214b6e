"""A case in which one key varies, and its model at each value of that key."""

import contextlib
import dataclasses
import functools
import math
import re
from typing import Any

import msgspec
import numpy as np

from petscflow.case import schema
from petscflow.case.case import Description
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.modelling import Start, model_of
from petscflow.case.starting import start_of
from petscflow.case.well_posedness import check_model
from petscflow.compiled.tape import Parameter
from petscflow.curves.paths import Path
from petscflow.errors import InputError
from petscflow.model.ends import SIDES
from petscflow.model.model import Model
from petscflow.surfaces.metric import Metric
from petscflow.surfaces.sphere import TurnedChart

_DEFAULTS: dict[str, Any] = {
    **{f"flow.{key}": 0.0 for key in ("lambda", "pressure", "spontaneous_curvature", "gaussian_rigidity")},
    **{f"curve.{side}.moment": 0.0 for side in SIDES},
    **{f"curve.{side}.force": [0.0, 0.0] for side in SIDES},
}
_INDEX = re.compile(r"\[(\d{1,9})\]")
_ON_THE_TAPE = re.compile(r"flow\.(?!drag$)|curve\.(first|last)\.")  # The drag is a constant of the kernels.
_remembering = functools.lru_cache(8)  # A step of a branch goes back and forth between a few values.


class ParametrisedCase:
    """A case whose `key` is to go from its own value to `last`. Without a key it is a single case.

    A number of the energy, the loads, the walls or the constraints becomes a `parameter` of the tape, so one
    model serves all its values. A key of the metric or of the initial curve needs a model for each value.
    """

    def __init__(self, case: Description, key: str | None = None, last: float = 0.0) -> None:
        self._case, self.key = case, key
        self.first, self.last = 0.0 if key is None else _value_of(case, key), last
        self.parameter = Parameter(self.first) if key and _ON_THE_TAPE.match(key) else None
        self._shapes_the_curve = schema.shapes_the_curve(key or "")
        self.case = _remembering(self._changed)
        self._model = _remembering(self._built)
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
        return self._case.changed(
            {name: _replaced(indices and _lookup(self._case, name), indices, float(value))}
        )

    def metric(self, value: float) -> Metric:
        return self._metric(value if self.key and self.key.startswith("metric.") else self.first)

    def path(self, value: float) -> Path:
        """Return the initial curve, in the user's chart."""
        return self._path(value if self._shapes_the_curve else self.first)

    @functools.cached_property
    def first_curve(self) -> InitialCurve:
        self.path(self.first)
        return self._curve(self.first)

    @functools.cached_property
    def first_start(self) -> Start:
        tables, metric = self._case.tables, self.metric(self.first)
        return start_of(tables, metric, self.first_curve, self.path(self.first), at_rest=True)

    def start(self, value: float) -> Start:
        return self._start(value) if self._shapes_the_curve and value != self.first else self.first_start

    def _settled(self, value: float) -> Start:
        """Return a start whose ends and constraints follow the key, while its region stays the first one."""
        curve, first, tables = self._curve(value), self.first_start, self.case(value).tables
        start = start_of(
            tables, self.metric(self.first), curve, self._path(value), at_rest=True, region_of=first
        )
        inherited = self.first_curve.inherited
        return dataclasses.replace(start, held=first.held) if inherited and inherited.held else start

    def model(self, value: float, chart: TurnedChart | None) -> Model:
        """Return the model at a value of the key. It holds for that value only until the next call."""
        if self.parameter is None:
            return self._model(value, chart)
        self.parameter.value = value
        return self._model(self.last, chart)

    def _built(self, value: float, chart: TurnedChart | None) -> Model:
        tables = self.case(value).tables
        if self.key and self.parameter:
            name, indices = _split(self.key)
            tables = _replaced(tables, (*name.split("."), *indices), self.parameter)
        model = model_of(tables, self.metric(value), dataclasses.replace(self.start(value), chart=chart))
        check_model(model)
        if model.shift.any() and tables.flow.area:
            raise InputError(
                "a curve that winds encloses no area; use flow.preserve_area in place of flow.area"
            )
        return model

    def check_course(self) -> None:
        """Refuse a key that takes the ends past each other, if their tangents would then turn round."""
        if not self._shapes_the_curve or self._case.tables.curve.directions:
            return
        if all(end.direction is None for end in self.model(self.first, self.first_start.chart).ends):
            return
        before = self.first_start
        for value in np.linspace(self.first, self.last, 18)[1:]:
            with contextlib.suppress(InputError):  # The ends may meet at this value.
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


def _split(key: str) -> tuple[str, tuple[int, ...]]:
    """Split a key such as `curve.points[1][0]` into its name and its indices."""
    return _INDEX.sub("", key), tuple(map(int, _INDEX.findall(key)))


def _replaced(whole: Any, path: tuple[Any, ...], new: Any) -> Any:
    """Return a copy of nested tables, dicts and lists in which the entry at `path` is `new`."""
    if not path:
        return new
    if isinstance(whole, msgspec.Struct):
        name = whole.__struct_fields__[whole.__struct_encode_fields__.index(path[0])]
        return msgspec.structs.replace(whole, **{name: _replaced(getattr(whole, name), path[1:], new)})
    copy: Any = dict(whole) if isinstance(whole, dict) else list(whole)
    copy[path[0]] = _replaced(whole[path[0]], path[1:], new)
    return copy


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
