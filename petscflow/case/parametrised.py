"""A case in which one key varies, and its model at each value of that key."""

import dataclasses
import functools
import math
import re
from typing import Any

import numpy as np

from petscflow.case import keys, schema
from petscflow.case.case import Description
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.modelling import Start, model_of, parsed_formulas
from petscflow.case.starting import start_of
from petscflow.case.tables import Tables
from petscflow.case.well_posedness import check_model, is_anchored
from petscflow.compiled.tape import Parameter
from petscflow.curves.paths import Path
from petscflow.errors import InputError, unknown
from petscflow.formulas.expressions import constant
from petscflow.model.ends import SIDES, unbent
from petscflow.model.model import Model
from petscflow.model.revolution import volume_of_sphere
from petscflow.surfaces.metric import Metric
from petscflow.surfaces.sphere import TurnedChart

_ON_THE_TAPE = re.compile(
    r"flow\.(?!drag$)|curve\.(first|last|at\.[^.]+)\.(force|moment|line_tension)"
)  # The drag is the kernels' own.
_OF_A_SUPPORT = re.compile(r"curve\.(first|last|at\.[^.]+)\.(point|angle)")
RING_DRAG = 1.0  # No equilibrium depends on the drag, but a ring that can slide has no spectrum without one.
_EXCLUDED = {"flow.volume": "flow.reduced_volume", "flow.reduced_volume": "flow.volume"}
_remembering = functools.lru_cache(8)  # A step of a branch goes back and forth between a few values.


class ParametrisedCase:
    """A case whose `key` is to go from its own value to `last`. Without a key it is a single case.

    A number of the energy, the loads, the walls or the constraints becomes a `parameter` of the tape, so one
    model serves all its values. A key of the metric or of the initial curve needs a model for each value.
    """

    def __init__(self, case: Description, key: str | None = None, last: float = 0.0) -> None:
        self._case, self.key, self.first, self.last = case, key, 0.0, last
        self.parameter = Parameter(self.first) if key and _is_on_the_tape(case.tables, key) else None
        self._shapes_the_curve = schema.shapes_the_curve(key or "")
        self.case = _remembering(self._changed)
        self._model = _remembering(self._built)
        self._metric = _remembering(lambda value: self.case(value).metric())
        self._curve = _remembering(
            lambda value: InitialCurve(self.case(value).tables.curve, self.metric(self.first))
        )
        self._path = _remembering(lambda value: self._curve(value).guess())
        self._start = _remembering(self._settled)
        if key:
            self.first = self._own_value(key)
        if self.parameter:
            self.parameter.value = self.first

    def _own_value(self, key: str) -> float:
        """Return the number that a key has in the case, by default, or by what the initial curve settles."""
        name = keys.split(key)[0]
        schema.check_key(key)
        if name.split(".")[0] not in ("metric", "curve", "flow") or name in ("flow.accuracy", "curve.nodes"):
            raise InputError(f"{key} does not change an equilibrium; vary a key such as flow.lambda")
        if (
            name.startswith("curve.at.")
            and (station := name.split(".")[2]) not in self._case.tables.curve.stations
        ):
            raise unknown("station", station, self._case.tables.curve.stations)
        found = keys.lookup(self._case.plain(math.inf), name)
        found = keys.entry(self._settled_value(name) if found is None else found, key)
        if isinstance(found, list | tuple):
            raise InputError(f"{key} is a list; name one of its entries, as in {key}[0]")
        if name == "curve.range" and isinstance(found, str):
            return constant(found, key)
        if isinstance(found, bool) or not isinstance(found, int | float):
            raise InputError(f"the case must give {key} a number, for the branch to start from")
        return float(found)

    def _settled_value(self, name: str) -> Any:
        if match := _OF_A_SUPPORT.fullmatch(name):
            start, stations = self.first_start, (f"at.{one}" for one in self._case.tables.curve.stations)
            tips = dict(zip(SIDES, start.tips, strict=False)) | dict(
                zip(stations, start.stations, strict=True)
            )
            return getattr(tips.get(match[1]), match[2], None)
        if name not in ("flow.length", "flow.area", "flow.volume", "flow.reduced_volume"):
            return None
        held = model_of(self._case.tables, self.metric(self.first), self.first_start).prescribed
        if name == "flow.reduced_volume" and {"area", "volume"} <= set(held):
            return held["volume"] / volume_of_sphere(held["area"])
        return held.get(name.removeprefix("flow."))

    def _changed(self, value: float) -> Description:
        if self.key is None or value == self.first:
            return self._case
        if self.parameter and min(self.first, self.last) < value < max(self.first, self.last):
            return self.case(self.last).with_number(self.key, float(value))  # Both bounds are valid.
        changes: dict[str, Any] = {self.key: float(value)}
        if self.key in _EXCLUDED:  # Each of these two keys states the volume.
            changes[_EXCLUDED[self.key]] = None
        if self._shapes_the_curve and "inherits" in self._case.data["curve"]:
            changes["curve.inherits"] = self._case.data["curve"]["inherits"]
        return self._case.changed(changes)

    def metric(self, value: float) -> Metric:
        varies = self.key and self.key.startswith("metric.") and value != self.first
        return self._metric(value) if varies else self._first_metric

    def path(self, value: float) -> Path:
        """Return the initial curve, in the user's chart."""
        return self._path(value) if self._shapes_the_curve and value != self.first else self._first_path

    @functools.cached_property
    def first_curve(self) -> InitialCurve:
        return InitialCurve(self._case.tables.curve, self._first_metric)

    @functools.cached_property
    def _first_metric(self) -> Metric:
        return self._case.metric()

    @functools.cached_property
    def _first_path(self) -> Path:
        return self.first_curve.guess()

    @functools.cached_property
    def first_start(self) -> Start:
        return start_of(
            self._case.tables, self._first_metric, self.first_curve, self._first_path, at_rest=True
        )

    def start(self, value: float) -> Start:
        return self._start(value) if self._shapes_the_curve and value != self.first else self.first_start

    def _settled(self, value: float) -> Start:
        """Return a start whose ends and constraints follow the key, while its region stays the first one."""
        curve, first, tables = self._curve(value), self.first_start, self.case(value).tables
        start = start_of(
            tables, self.metric(self.first), curve, self._path(value), at_rest=True, region_of=first
        )
        if _key_of_point(self._case.data["curve"], self.key or ""):  # Only the places of the ends follow it.
            pairs = zip(first.tips, start.tips, strict=True)
            return dataclasses.replace(first, tips=tuple(old._replace(point=new.point) for old, new in pairs))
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
            tables = keys.replaced(tables, keys.path_of(self.key), self.parameter)
        model = model_of(tables, self.metric(value), dataclasses.replace(self.start(value), chart=chart))
        if not (model.ends or model.is_uniform_ring or model.dissipation.drag or is_anchored(model)):
            model = dataclasses.replace(
                model, dissipation=dataclasses.replace(model.dissipation, drag=RING_DRAG)
            )
        check_model(model)
        if value != self.first and not self.parameter:
            _check_same_pieces(self._model(self.first, chart), model)
        if model.shift.any() and tables.flow.area:
            raise InputError(
                "a curve that winds encloses no area; use flow.preserve_area in place of flow.area"
            )
        return model

    def check_course(self) -> None:
        """Refuse a key that only changes the guess, and so nothing of the problem."""
        self.metric(self.last), self.case(self.last)  # Either may refuse that value.
        if not self._shapes_the_curve:
            return
        try:
            before, after = (
                _stated_by(self.model(value, self.first_start.chart)) for value in (self.first, self.last)
            )
        except InputError:  # The initial curve is impossible at the target, which the branch may never reach.
            return
        if np.allclose(before, after, 1e-10, 1e-10 * min(np.ptp(self.first_curve.points, axis=0).max(), 1.0)):
            raise InputError(
                f"{self.key} changes only the guess, and nothing of the problem; vary a load, a prescribed "
                "value, or an end's point or angle"
            )


def _is_on_the_tape(tables: Tables, key: str) -> bool:
    """Tell whether one model can serve all values of a key. The place of a step belongs to the knots."""
    if key.startswith("flow.parameters."):
        return not parsed_formulas(tables.flow, tables.curve.support_tables).moves_a_jump(key.split(".")[2])
    return bool(_ON_THE_TAPE.match(key))


def _check_same_pieces(first: Model, other: Model) -> None:
    if [station.name for station in first.stations] != [station.name for station in other.stations]:
        raise InputError("a step of a formula cannot leave or pass a station or an end along a branch")


def _stated_by(model: Model) -> list[float]:
    """Return the numbers of a model that its initial curve may have settled."""
    kept = (
        part
        for end in (*model.ends, *model.stations)
        for part in (end.point, end.direction, end.to_wall)
        if part is not None
    )
    return [*model.prescribed.values(), *(number for part in kept for number in np.ravel(part))]


def meant_key(case: dict[str, Any], key: str) -> str:
    """Return the key of an end's `point` for one that names the same coordinate among a case's own points.

    That moves the end alone, and leaves the length and the clamps' directions as the initial curve has them.
    """
    is_placed = {"center", "scale"} & set(case["curve"])  # The two keys then have different values.
    return key if is_placed else _key_of_point(case["curve"], key) or key


def _key_of_point(curve: dict[str, Any], key: str) -> str | None:
    name, indices = keys.split(key)
    if name != "curve.points" or len(indices) != 2:
        return None
    kinds, count = np.resize(curve.get("ends", "free"), 2), len(curve.get("points", ()))
    side = {0: 0, -count: 0, -1: 1, count - 1: 1}.get(indices[0])
    if side is None or unbent(kinds[side := side ^ curve.get("reverse", False)]).point is None:
        return None
    return f"curve.{SIDES[side]}.point[{indices[1]}]"
