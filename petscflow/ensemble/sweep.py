"""A case with a [sweep] table."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.case import case_files, schema
from petscflow.case.case import Description, normalised, with_changes
from petscflow.case.given_points import curves_in
from petscflow.case.initial_curve import InitialCurve
from petscflow.ensemble import axes
from petscflow.ensemble.inputs import BESIDE
from petscflow.equilibria.initial_guess import at_rest
from petscflow.errors import InputError
from petscflow.flows.discretise import initial_data
from petscflow.flows.run import check_runnable
from petscflow.model.ends import SIDES
from petscflow.storage import grids
from petscflow.surfaces.identity import identity
from petscflow.surfaces.metric import Metric

_SAMPLE = 64  # the number of members that are tried before a sweep is refused
_READING_KEYS = {"curve", "curve.file", "curve.columns", "curve.format", "curve.join"}


class Sweep:
    def __init__(self, base: dict[str, Any], entries: dict[str, Any], folder: Path, equilibria: bool) -> None:
        self.base, self.entries, self._folder = base, entries, folder
        self.equilibria = equilibria  # whether the members are equilibria rather than flows
        self.axes = axes.axes(entries)
        self.keys = [key for axis in self.axes for key in axis.keys]
        self.results: Path | None = None  # the folder whose stored grids replace missing grid files

    @classmethod
    def read(cls, source: Any, changes: Mapping[str, Any], equilibria: bool = False) -> "Sweep":
        data, folder = case_files.read(source)
        data = normalised(data, folder)
        entries = axes.entries(data.pop("sweep", None), folder)
        schema.check_keys(data)
        base = with_changes(data, changes)
        if isinstance(pick := entries.get("curve.pick"), str) and pick.lower() == "all":
            entries["curve.pick"] = {"from": 0, "to": _count_curves(base, entries) - 1}
        sweep = cls(base, entries, folder, equilibria)
        for key in changes:
            if key in sweep.keys:
                raise InputError(f"{key} is swept, so it cannot also be set")
        return sweep

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def values(self, member: int) -> dict[str, Any]:
        places = np.unravel_index(member, [len(axis) for axis in self.axes])
        return {
            key: column[int(place)]
            for axis, place in zip(self.axes, places, strict=True)
            for key, column in zip(axis.keys, axis.columns, strict=True)
        }

    def supports(self) -> list[str]:
        """Return the names of the ends and the stations that any member may have."""
        given = [("curve", self.base.get("curve"))]
        for axis in self.axes:
            for key, column in zip(axis.keys, axis.columns, strict=True):
                # Only a whole table can name other stations in other members.
                given += [(key, column[i]) for i in range(len(axis) if key in ("curve", "curve.at") else 1)]
        paths = [
            path
            for key, value in given
            for path in _paths(key.split("."), value)
            if path[0] == "curve" and path[1:]
        ]
        stations = dict.fromkeys(str(path[2]) for path in paths if path[1] == "at" and len(path) > 2)
        return [*(SIDES if any(path[1] == "ends" for path in paths) else ()), *stations]

    def case(self, member: int) -> Description:
        changes = {key: value for key, value in self.values(member).items() if value is not None}
        data = with_changes(self.base, changes, self._folder)
        case = at_rest(data) if self.equilibria else Description(data)
        if not self.equilibria:
            check_runnable(case)
        return self.with_kept_grid(case)

    def with_kept_grid(self, case: Description) -> Description:
        if not (self.results and case.lacks_grid()):
            return case
        facts = grids.facts_of(self.results, case.tables.metric.file or "")
        if facts and (values := grids.values_of(self.results, facts)) is not None:
            return case.with_grid(facts, values)
        return case

    def input_files(self) -> set[str]:
        """Return the curve files and grid files that any member names."""
        found = set()
        for section in ("curve", "metric"):
            tables = [self.base.get(section)]
            for axis in self.axes:
                for key, column in zip(axis.keys, axis.columns, strict=True):
                    if key in (section, f"{section}.file"):
                        tables += column if key == section else [{"file": name} for name in column]
            names = {t["file"] for t in tables if isinstance(t, dict) and isinstance(t.get("file"), str)}
            names = {normalised({section: {"file": name}}, self._folder)[section]["file"] for name in names}
            found |= names | {BESIDE + name for name in names if section == "metric"}
        return found

    def check(self) -> None:
        """Refuse a sweep none of whose members can start. A few bad members are allowed."""
        self._some_curve()

    def own_surface(self) -> dict[str, Any] | None:
        """Return the identity of a metric given as a Python object, which the case's keys do not show."""
        metric = self.base.get("metric")
        if isinstance(metric, Metric) and (curve := self._some_curve()):
            return identity(metric, curve.points)
        return None

    def _some_curve(self) -> InitialCurve | None:
        spread = np.random.default_rng(0).choice(len(self), min(len(self), _SAMPLE), replace=False)
        errors = {}
        for member in sorted(spread.tolist()):
            try:
                case = self.case(member)
                curve = InitialCurve(case.tables.curve, case.metric())
                initial_data(case, curve)
                return curve
            except InputError as error:
                errors[str(error)] = member
        if len(errors) == 1 or len(self) <= _SAMPLE:
            raise InputError(f"no member of the sweep can start: {next(iter(errors))}")
        return None

    def to_dict(self) -> dict[str, Any]:
        """Return plain data from which `Sweep(case, sweep, ...)` reproduces the members' values."""
        base: dict[str, Any] = {
            name: {"name": "python"} if isinstance(table, Metric) else table
            for name, table in self.base.items()
        }
        if "points" in base.get("curve", {}):
            base["curve"] = base["curve"] | {"points": np.asarray(base["curve"]["points"]).tolist()}
        if "values" in base.get("metric", {}):
            digest = hashlib.sha256(base["metric"]["values"].tobytes()).hexdigest()
            base["metric"] = base["metric"] | {"values": digest}
        if "function" in base.get("curve", {}):
            base["curve"] = base["curve"] | {"function": "python"}
        return {"case": base, "keys": self.keys, "sweep": self.entries, "equilibria": self.equilibria}


def _count_curves(base: dict[str, Any], entries: dict[str, Any]) -> int:
    table = base.get("curve")
    swept = {*entries, *(entries["members"] if isinstance(entries.get("members"), Mapping) else ())}
    if not isinstance(table, Mapping) or "file" not in table or swept & _READING_KEYS:
        raise InputError('"curve.pick" = "all" needs one curve.file in the case, read in one way')
    if not (count := len(curves_in(schema.validate_curve(table)))):
        raise InputError(f"{table['file']}: found no curve")
    return count


def _paths(path: list[str], value: Any) -> Iterator[list[str]]:
    """Yield the names that lead to a value, and to each value within it."""
    yield path
    for name, inner in value.items() if isinstance(value, dict) else ():
        yield from _paths([*path, name], inner)
