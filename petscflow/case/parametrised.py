"""A case in which some keys vary, and its model at each value of them."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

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

Values: TypeAlias = tuple[float, ...]  # one for each key


class ParametrisedCase:
    """A case in which some keys vary. Without any it is a single case.

    Its methods take the `value` of one parameter, which changes one key from a `centre`, where all keys have
    values. A branch has one key, whose centre is 0, and the parameter goes from `first` to `last`. A fit
    moves the centre, and lets the parameter change each key in turn.

    A number of the energy, the loads, the walls or the constraints becomes a `parameter` of the tape, so one
    model serves all its values. A key of the metric or of the initial curve needs a model for each value.
    """

    def __init__(self, case: Description, varied: Sequence[str] = ()) -> None:
        self._case, self.keys, self._active, self.first, self.last = case, tuple(varied), 0, 0.0, 0.0
        self._shaping = [schema.shapes_the_curve(key) for key in varied]
        self._of_metric = [key.startswith("metric.") for key in varied]
        self._described = _remembering(self._changed)
        self._model = _remembering(self._built)
        self._metric = _remembering(lambda values: self._described(values).metric())
        self._curve = _remembering(
            lambda values: InitialCurve(self._described(values).tables.curve, self._first_metric)
        )
        self._path = _remembering(lambda values: self._curve(values).guess())
        self._start = _remembering(self._settled)
        self.origin = self.centre = tuple(map(self._own_value, varied))  # the keys' values in the case
        self._parameters = [
            Parameter(value) if _is_on_the_tape(case.tables, key) else None
            for key, value in zip(varied, self.origin, strict=True)
        ]
        # A model is built from a case at these values, which states each key even if its own is a default.
        self._stated = tuple(value * (1 + 1e-9) or 1e-9 for value in self.origin)

    @classmethod
    def towards(cls, case: Description, key: str, last: float) -> "ParametrisedCase":
        """Return the case of a branch, whose parameter is the key itself."""
        own = cls(case, [key])
        own.centre, [own.first], own.last, own._stated = (0.0,), own.origin, last, (last,)
        return own

    def vary(self, number: int) -> None:
        """Let the parameter change the key with this number from the centre, by about that key's size."""
        self._active, self.last = number, abs(self.centre[number]) or 1.0

    @property
    def key(self) -> str | None:
        return self.keys[self._active] if self.keys else None

    @property
    def parameter(self) -> Parameter | None:
        return self._parameters[self._active] if self.keys else None

    def _values(self, value: float) -> Values:
        return tuple(own + float(value) if i == self._active else own for i, own in enumerate(self.centre))

    def _only(self, values: Values, counts: list[bool]) -> Values:
        """Return the keys' values, with those that do not count as the case has them."""
        return tuple(new if own else old for new, old, own in zip(values, self.origin, counts, strict=True))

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
            raise InputError(f"the case must give {key} a number to start from")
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
        held = model_of(self._case.tables, self._first_metric, self.first_start).prescribed
        if name == "flow.reduced_volume" and {"area", "volume"} <= set(held):
            return held["volume"] / volume_of_sphere(held["area"])
        return held.get(name.removeprefix("flow."))

    def case(self, value: float) -> Description:
        """Return the case at a value. Raises InputError if a key cannot have its own."""
        if (
            self.parameter
            and self._stated == (self.last,)
            and min(self.first, self.last) < value < max(self.first, self.last)
        ):
            return self._described(self._stated).with_number(
                self.keys[0], float(value)
            )  # Both bounds are valid.
        return self._described(self._values(value))

    def _changed(self, values: Values) -> Description:
        changes: dict[str, Any] = {
            key: new for key, new, old in zip(self.keys, values, self.origin, strict=True) if new != old
        }
        if any(map(schema.shapes_the_curve, changes)) and "inherits" in self._case.data["curve"]:
            changes["curve.inherits"] = self._case.data["curve"]["inherits"]
        # Each of two keys states the volume.
        changes |= {other: None for key, other in _EXCLUDED.items() if key in changes}
        return self._case.changed(changes) if changes else self._case

    def metric(self, value: float) -> Metric:
        return self._metric_at(self._only(self._values(value), self._of_metric))

    def _metric_at(self, values: Values) -> Metric:
        return self._first_metric if values == self.origin else self._metric(values)

    def path(self, value: float) -> Path:
        """Return the initial curve, in the user's chart."""
        values = self._only(self._values(value), self._shaping)
        return self._first_path if values == self.origin else self._path(values)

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
    def _first_stations(self) -> list[str]:
        return [
            station.name
            for station in model_of(self._case.tables, self._first_metric, self.first_start).stations
        ]

    @functools.cached_property
    def first_start(self) -> Start:
        return start_of(
            self._case.tables, self._first_metric, self.first_curve, self._first_path, at_rest=True
        )

    def start(self, value: float) -> Start:
        return self._start(self._only(self._values(value), self._shaping))

    def _settled(self, values: Values) -> Start:
        """Return a start whose ends and constraints follow the keys, while its region stays the first one."""
        if values == self.origin:
            return self.first_start
        curve, first, tables = self._curve(values), self.first_start, self._described(values).tables
        start = start_of(tables, self._first_metric, curve, self._path(values), at_rest=True, region_of=first)
        # Only the places of the ends follow a key that names one among the points.
        if all(
            _key_of_point(self._case.data["curve"], key)
            for key in itertools.compress(self.keys, self._shaping)
        ):
            pairs = zip(first.tips, start.tips, strict=True)
            return dataclasses.replace(first, tips=tuple(old._replace(point=new.point) for old, new in pairs))
        inherited = self.first_curve.inherited
        return dataclasses.replace(start, held=first.held) if inherited and inherited.held else start

    def model(self, value: float, chart: TurnedChart | None) -> Model:
        """Return the model at a value of the parameter. It holds for that value only until the next call."""
        values = list(self._values(value))
        for i, parameter in enumerate(self._parameters):
            if parameter:
                parameter.value, values[i] = values[i], self._stated[i]
        return self._model(tuple(values), chart)

    def _built(self, values: Values, chart: TurnedChart | None) -> Model:
        tables = self._described(values).tables
        for key, parameter in zip(self.keys, self._parameters, strict=True):
            tables = keys.replaced(tables, keys.path_of(key), parameter) if parameter else tables
        metric, start = (
            self._metric_at(self._only(values, self._of_metric)),
            self._start(self._only(values, self._shaping)),
        )
        model = model_of(tables, metric, dataclasses.replace(start, chart=chart))
        if not (model.ends or model.is_uniform_ring or model.dissipation.drag or is_anchored(model)):
            model = dataclasses.replace(
                model, dissipation=dataclasses.replace(model.dissipation, drag=RING_DRAG)
            )
        check_model(model)
        names = [station.name for station in model.stations]
        if not all(self._parameters) and names != self._first_stations:
            raise InputError("a step of a formula cannot leave or pass a station or an end as a key varies")
        if model.shift.any() and tables.flow.area:
            raise InputError(
                "a curve that winds encloses no area; use flow.preserve_area in place of flow.area"
            )
        return model

    def check_course(self) -> None:
        """Refuse a key that only changes the guess, and so nothing of the problem."""
        self.metric(self.last), self.case(self.last)  # Either may refuse that value.
        if not any(self._shaping):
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
