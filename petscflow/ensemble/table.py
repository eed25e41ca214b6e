"""The table of an ensemble's members."""

import collections
import functools
import itertools
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.ensemble import distinct
from petscflow.ensemble import folder as folders
from petscflow.ensemble.shelf import Shelf
from petscflow.ensemble.sweep import Sweep
from petscflow.errors import Damaged, InputError, counted
from petscflow.records import DAMAGED, FULL, PENDING, support_columns, support_figures
from petscflow.showing import Shown
from petscflow.storage.files import save_csv
from petscflow.storage.results import Result

NUMBERS = ("time", "steps", "linear_solves", "energy", "length", "ratio")
FIELDS = ("status", *NUMBERS, "reason", "warnings", "error", "notes")


class Members:
    """The summaries and results of a sweep's members, in a folder or in memory."""

    def __init__(self, sweep: Sweep, folder: Path | None, outcomes: Mapping[int, Any] | None = None) -> None:
        self.sweep, self._shelf, self._outcomes = sweep, folder and Shelf(folder), outcomes or {}
        self.begun = self._shelf.begun if self._shelf else set(self._outcomes)
        figures = [name for name in distinct.figures_of(sweep) if sweep.equilibria and name not in FIELDS]
        self.of_supports = support_columns(sweep.supports())
        self._fields = (*FIELDS, *figures, *self.of_supports)
        self.header = ["member", *sweep.keys, *self._fields]

    def result(self, member: int) -> Result:
        if not 0 <= member < len(self.sweep):
            raise InputError(f"the ensemble has {counted(len(self.sweep), 'member')}, and no member {member}")
        if isinstance(outcome := self._outcomes.get(member), Result):
            return outcome
        if (summary := self.summary(member))["status"] == DAMAGED:
            raise Damaged(f"member {member} is damaged. {summary['reason']}")
        if not self._shelf or "time" not in summary:
            raise InputError(f"member {member} has no result: it is {summary['status']}")
        return self._shelf.result(member)

    def summary(self, member: int) -> dict[str, Any]:
        if self._shelf:
            return self._shelf.summary(member)
        outcome = self._outcomes.get(member, {"status": PENDING})
        return getattr(outcome, "summary", outcome)

    def status(self, member: int) -> str:
        return self._shelf.status(member)[0] if self._shelf else self.summary(member)["status"]

    def count(self, members: range) -> dict[str, int]:
        counts = collections.Counter(self.status(member) for member in self.begun if member in members)
        counts[PENDING] += len(members) - counts.total()
        return dict((+counts).most_common())

    def distinct(self) -> tuple[list[str], list[list[Any]]]:
        if not self.sweep.equilibria:
            raise InputError("the members of this ensemble are flows; run it with equilibria=True")
        summaries = ((member, self.summary(member)) for member in sorted(self.begun))
        return distinct.distinct(self.sweep, summaries)

    def rows(self, convert: Callable[[Any], Any]) -> Iterator[tuple[Any, ...]]:
        pending = tuple(convert(PENDING if name == "status" else None) for name in self._fields)
        for member, values in enumerate(swept_values(self.sweep, convert)):
            if member in self.begun:
                summary = self.summary(member)
                summary = summary | {name: "; ".join(summary.get(name, ())) for name in ("warnings", "notes")}
                summary |= support_figures(summary)
                yield member, *values, *(convert(summary.get(name)) for name in self._fields)
            else:
                yield member, *values, *pending


class Ensemble(Shown):
    """The members of a sweep, from `run_ensemble` or `load_ensemble`. `len` counts them.

    One from a folder shows them as they are when each attribute is first read.

    Attributes:
        keys: the swept keys.

    Example:
        >>> import petscflow as pf
        >>> sweep = {"curve": {"shape": "circle"}, "time": {"end": 1}, "sweep": {"flow.lambda": [0, 1]}}
        >>> circles = pf.run_ensemble(sweep)
        >>> circles.result(circles.table["length"].argmin()).summary["case"]["flow"]["lambda"]
        1.0
    """

    def __init__(self, members: Members) -> None:
        self._members = members
        self.keys: list[str] = members.sweep.keys

    def __len__(self) -> int:
        return len(self._members.sweep)

    def __repr__(self) -> str:
        return f"<Ensemble: {describe_counts(self.counts)}>"

    @functools.cached_property
    def table(self) -> dict[str, Array]:
        """The columns of members.csv as arrays, with NaN for missing numbers. `pandas.DataFrame` takes it."""
        header, columns = self._members.header, zip(*self._members.rows(lambda value: value), strict=True)
        numbers = set(self._members.of_supports)
        return {
            name: np.array(column, float) if name in numbers else _array(name, column)
            for name, column in zip(header, columns, strict=True)
        }

    @functools.cached_property
    def distinct(self) -> dict[str, Array]:
        """For an ensemble of equilibria, the columns of equilibria.csv: a row for each different one."""
        header, rows = self._members.distinct()
        return {name: _array(name, tuple(row[i] for row in rows)) for i, name in enumerate(header)}

    @functools.cached_property
    def counts(self) -> dict[str, int]:
        """How many members have each status."""
        return self._members.count(range(len(self)))

    def result(self, member: int) -> Result:
        """The result of the member of this number. Raises `InputError` if it has none."""
        return self._members.result(member)


def members_of(ensemble: Ensemble) -> Members:
    return ensemble._members  # noqa: SLF001


def load_ensemble(folder: str | os.PathLike[str]) -> Ensemble:
    """Open an ensemble, whether its job is running, was killed or is done.

    Args:
        folder: the `out` of `run_ensemble`.

    Returns:
        The `Ensemble`.

    Raises:
        InputError: the folder holds no ensemble.

    Example:
        >>> import petscflow as pf
        >>> _ = pf.run_ensemble("sweep", "runs", shard=(0, 36))
        >>> pf.load_ensemble("runs").counts["pending"]
        35
    """
    return Ensemble(Members(folders.stored_sweep(Path(folder)), Path(folder)))


def swept_values(sweep: Sweep, convert: Callable[[Any], Any]) -> Iterator[tuple[Any, ...]]:
    parts = [zip(*(map(convert, column) for column in axis.columns), strict=True) for axis in sweep.axes]
    return (sum(values, ()) for values in itertools.product(*parts))


def _array(name: str, column: tuple[Any, ...]) -> Array:
    kinds = set(map(type, column))
    is_numeric = kinds & {int, float} and kinds <= {int, float, type(None)}
    if is_numeric or name in (*NUMBERS, "error", *distinct.FIGURES, *FULL):
        return np.array(column, dtype=None if kinds == {int} else float)
    if name in FIELDS:
        column = tuple(text or "" for text in column)
    return np.fromiter(column, dtype=object, count=len(column))


def cell(value: Any) -> str:
    """Format a value as text that a spreadsheet shows and does not evaluate."""
    if not isinstance(value, str):
        return "" if value is None else repr(value) if type(value) in (int, float) else json.dumps(value)
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_table(members: Members, path: Path) -> Path:
    return save_csv(path, members.header, members.rows(cell))


def describe_counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in counts.items()) or "no members"
