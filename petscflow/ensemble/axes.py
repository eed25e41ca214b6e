"""The axes of a [sweep] table. The members are their Cartesian product, which is never held in memory."""

import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.case import case_files, schema
from petscflow.errors import InputError, unknown
from petscflow.readers.members import read_table
from petscflow.readers.table import is_summary

MAX_MEMBERS = 2_000_000
_REMARKS = re.compile(r"(member|id|index|name|label|note|comment|remark|description)s?")  # columns to skip
_RANGE_MARKS = {"from", "to", "count"}  # A table with any of these keys is a range.
_RANGE_KEYS = ("from", "to", "count", "log")


@dataclass(frozen=True)
class Axis:
    """Keys that vary together: a column of values for each. None keeps the case's own value."""

    keys: tuple[str, ...]
    columns: tuple[Sequence[Any], ...]

    def __len__(self) -> int:
        return len(self.columns[0])


def entries(table: Any, folder: Path) -> dict[str, Any]:
    """Return the table with flat keys, and with the columns of a members file in place of its name."""
    if not isinstance(table, Mapping) or not table:
        raise InputError('a sweep needs a [sweep] table with entries such as "flow.lambda" = [0.0, 0.5]')
    pairs = list(_flatten(table, ""))
    _check_distinct([key for key, _ in pairs])
    flat = dict(pairs)
    if isinstance(flat.get("members"), str):
        flat["members"] = _read_members(folder / Path(flat["members"]).expanduser())
    return flat


def _flatten(table: Mapping[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    """Yield the entries with dotted keys, undoing the nesting that TOML gives to unquoted dotted keys."""
    for name, value in table.items():
        key = f"{path}.{name}".lstrip(".")
        if isinstance(value, Mapping) and value and key != "members" and _RANGE_MARKS.isdisjoint(value):
            yield from _flatten(value, key)
        else:
            yield key, value


def _read_members(path: Path) -> dict[str, list[Any]]:
    header, rows = read_table(path)
    keys = [name if name.startswith("metric.parameters.") else name.lower() for name in header]
    if not rows or len(set(keys)) < len(keys):
        raise InputError(f"{path} needs a header that names each case key once, and a row for each member")
    remarks = [column for column, key in enumerate(keys) if _REMARKS.fullmatch(key)]
    columns: dict[str, list[Any]] = {key: [] for key in keys if not _REMARKS.fullmatch(key)}
    parse = functools.cache(_member_value)
    for line, cells in rows:
        try:
            for key, cell in zip(keys, cells, strict=True):
                if key in columns:
                    columns[key].append(parse(key, cell))
        except InputError as error:
            raise InputError(
                f"{path}: line {line}: {error} ({cell[:40]!r}); correct the row, or remove it"
            ) from None
    line, cells = rows[-1]
    labels = [[cells[column] for _, cells in rows] for column in remarks]
    named = any("total" in label[-1].lower() and is_summary(label[-1]) for label in labels)
    unlike = any(is_summary(label[-1]) or (all(label[:-1]) and not label[-1]) for label in labels)
    if named or (unlike and _sums_up(columns)):
        raise InputError(f"{path}: line {line} sums up the table and is no member; remove it")
    return columns


def _member_value(key: str, cell: str) -> Any:
    schema.check_kind(key, value := _whole(case_files.parse_value(cell)))
    return value


def _sums_up(columns: dict[str, list[Any]]) -> bool:
    """Return whether, in some column, the last row is the sum or the mean of unequal numbers above it."""
    for *above, last in columns.values():
        if len(set(map(str, above))) > 1 and all(type(value) in (int, float) for value in (*above, last)):
            total = math.fsum(above)
            if any(math.isclose(last, value, rel_tol=5e-3) for value in (total, total / len(above))):
                return True
    return False


def _whole(value: Any) -> Any:
    """Convert a whole float to int: spreadsheets write 64 as 64.0, and an int serves for any number."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def axes(flat: Mapping[str, Any]) -> list[Axis]:
    """Return the axes of a table that `entries` has flattened."""
    found = [
        _members(value) if key == "members" else Axis((key,), (_values(key, value),))
        for key, value in flat.items()
    ]
    keys = [key for axis in found for key in axis.keys]
    for key in keys:
        schema.check_key(key)
    _check_distinct(keys)
    _check_size(math.prod(map(len, found)))
    return found


def _check_distinct(keys: list[str]) -> None:
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"the sweep varies {key} twice")


def _check_size(size: float) -> None:
    if size > MAX_MEMBERS:
        raise InputError(f"the sweep has {size:,} members or more; the limit is {MAX_MEMBERS:,}")


def _members(columns: Any) -> Axis:
    lists = isinstance(columns, Mapping) and all(
        isinstance(column, list) and column for column in columns.values()
    )
    if not lists or len(set(map(len, columns.values()))) != 1:
        raise InputError("sweep.members must name a CSV file, or be a table of lists of one length")
    return Axis(tuple(columns), tuple(columns.values()))


def _values(key: str, value: Any) -> Sequence[Any]:
    if isinstance(value, Mapping):
        return _Range(key, value)
    if not isinstance(value, list) or not value:
        schema.check_key(key)
        raise InputError(
            f"the sweep of {key} must be a list that is not empty, or a range with from, to and count"
        )
    return value


class _Range(Sequence[Any]):
    def __init__(self, key: str, table: Mapping[str, Any]) -> None:
        for name in table:
            if name not in _RANGE_KEYS:
                raise unknown(f"key in the range of {key}:", name, _RANGE_KEYS)
        self._ends = first, last = table.get("from", ""), table.get("to", "")
        self._log = table.get("log", False)
        if any(type(end) not in (int, float) or not abs(end) < 1e300 for end in self._ends):
            raise InputError(f"the range of {key} needs the finite numbers 'from' and 'to'")
        self._whole = isinstance(first, int) and isinstance(last, int)
        self._count = table.get("count", abs(last - first) + 1 if self._whole and not self._log else None)
        if type(self._count) is not int or self._count < 1 or (self._count == 1 and first != last):
            raise InputError(f"the range of {key} needs a count that is a whole number, at least 2")
        if type(self._log) is not bool or (self._log and np.sign(first) * np.sign(last) <= 0):
            raise InputError(
                f"the range of {key}: log is true or false, and needs ends of one sign that are not 0"
            )
        _check_size(self._count)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if index >= self._count:
            raise IndexError(index)
        (first, last), steps = self._ends, max(self._count - 1, 1)
        if index in (0, steps):
            return last if index else first
        if self._whole and not self._log and (last - first) * index % steps == 0:
            return first + (last - first) * index // steps
        if self._log:
            value = first * (last / first) ** (index / steps)
        else:
            value = (first * (steps - index) + last * index) / steps
        value = float(f"{value:.15g}")  # 0.3 rather than 0.30000000000000004
        return _whole(value) if self._whole else value
