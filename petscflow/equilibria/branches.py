"""The public Branch, and the list of its points in memory or in its folder."""

import functools
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from petscflow._version import __version__
from petscflow.arrays import Array
from petscflow.equilibria.output import Record
from petscflow.errors import InputError, counted
from petscflow.records import AXISYMMETRIC, FULL, INTERRUPTED, Snapshot, support_figures
from petscflow.showing import Shown
from petscflow.storage.files import check_version, read_json, reporting_failure, save_csv, write_json
from petscflow.storage.loading import load
from petscflow.storage.names import BRANCH
from petscflow.storage.results import Result
from petscflow.storage.store import Store

if TYPE_CHECKING:  # Cases need Numba, which loading a branch does not wait for.
    from petscflow.case.case import Description

FORMAT_VERSION = 3
TABLE, POINTS = "branch.csv", "points"
COLUMNS = ("energy", "length", "index", "nullity", "lambda", "pressure", "area", "error")
_NUMBER = re.compile(r"-?\d[\d.]*(e[+-]\d+)?")  # Warnings that differ only in their numbers are one.


def flat_figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return those figures of an equilibrium that a table shows."""
    figures = {
        name: summary[name] for name in (*COLUMNS, "volume", "reduced_volume", *FULL) if name in summary
    }
    return figures | support_figures(summary)


class PointList:
    """The points so far. A point counts once branch.json lists it, so a kill loses only the next one."""

    def __init__(self, folder: Path | None, head: dict[str, Any]) -> None:
        self.folder, self.head = folder, head
        self._kept: dict[int, tuple[Result, Snapshot]] = {}  # the points, if there is no folder

    @classmethod
    def new(cls, folder: Path | None, asked: dict[str, Any]) -> "PointList":
        head = {
            "format_version": FORMAT_VERSION,
            "petscflow": __version__,
            **asked,
            "rows": [],
            "special": [],
            "symmetry_breaking": [],
            "unbounded": [],  # the points whose full index is infinite
            "warnings": [],
        }
        return cls(
            folder, head | {"status": INTERRUPTED, "reason": "It has not ended; if its job has, resume it."}
        )

    @classmethod
    def stored(cls, folder: Path) -> "PointList":
        if not (folder / BRANCH).exists():
            raise InputError(f"{folder} holds no branch")
        head = read_json(folder / BRANCH) or {}
        check_version(folder / BRANCH, head.get("format_version", 0), FORMAT_VERSION)
        if not {"case", "key", "to", "rows", "special", "warnings", "status", "reason"} <= set(head):
            raise InputError(f"{folder / BRANCH} is damaged; each point's folder can still be read")
        return cls(folder, {"symmetry_breaking": [], "unbounded": []} | head)

    def __len__(self) -> int:
        return len(self.head["rows"])

    @property
    def columns(self) -> Sequence[str]:
        """The table's columns after the key. Version 1 had the same ones for every branch."""
        return self.head.get("columns", COLUMNS)

    def _place(self, point: int) -> Path:
        assert self.folder
        return self.folder / POINTS / f"{point:05d}"

    def add(self, record: Record, value: float, special: dict[str, Any] | None = None) -> None:
        point, summary, value = len(self), record.summary, float(value)
        figures = flat_figures(summary)
        if not point:
            self.head["columns"] = list(figures)
        if self.folder:
            with reporting_failure(self._place(point)):
                self._place(point).mkdir(parents=True, exist_ok=True)
            record.kept_in(Store(self._place(point)))
        else:
            self._kept[point] = record.kept_in(Store(None)), record.snapshot
        self.head["rows"].append([value, *(figures[name] for name in self.columns)])
        if special:
            entry = {"kind": special["kind"], "value": value, "point": point} | special
            self.head["symmetry_breaking" if "wavenumber" in special else "special"].append(entry)
        if summary.get("unbounded"):
            self.head["unbounded"].append(point)
        known = {_NUMBER.sub("", warning.partition(", ")[2]) for warning in self.head["warnings"]}
        news = [warning for warning in summary["warnings"] if _NUMBER.sub("", warning) not in known]
        self.head["warnings"] += [f"at point {point}, {warning}" for warning in news]

    def warn(self, warning: str) -> None:
        self.head["warnings"].append(warning)

    def row(self, point: int) -> dict[str, Any]:
        return dict(zip((self.head["key"], *self.columns), self.head["rows"][point], strict=True))

    def result(self, point: int) -> Result:
        return load(self._place(point)) if self.folder else self._kept[point][0]

    def snapshot(self, point: int) -> Snapshot:
        snapshot = Store(self._place(point)).find()[1] if self.folder else self._kept[point][1]
        if not snapshot:
            raise InputError(f"{self._place(point)} is damaged; start the branch again, with --overwrite")
        return snapshot

    def clear(self) -> None:
        if self.folder and (self.folder / BRANCH).exists():
            with reporting_failure(self.folder):
                shutil.rmtree(self.folder / POINTS, ignore_errors=True)
                for name in (TABLE, BRANCH):
                    (self.folder / name).unlink(missing_ok=True)

    def save(self, *, with_table: bool = False) -> None:
        if not self.folder:
            return
        write_json(self.folder / BRANCH, self.head | {"format_version": FORMAT_VERSION})
        if with_table:
            kinds = {
                special["point"]: special["kind"]
                for special in self.head["symmetry_breaking"] + self.head["special"]
            }
            rows = ([point, *row, kinds.get(point)] for point, row in enumerate(self.head["rows"]))
            save_csv(self.folder / TABLE, ["point", self.head["key"], *self.columns, "special"], rows)


class Branch(Shown):
    """Equilibria along which one key of a case varies, from `branch` or `load_branch`. `len` counts them.

    Attributes:
        key: the dotted key.
        status: "finished", "breakdown" or "interrupted".
        reason: a sentence on that.
        warnings: reasons for doubt, each with its first point.
        special: a dict for each fold, bifurcation or contact, with its `kind`, its `value` of the key, the
            number of its `point` and its `multiplicity`.
        symmetry_breaking: a like dict for each point at which a surface of revolution gains or loses its
            stability to disturbances like cos mφ, with that m as `wavenumber`.

    Example:
        >>> import petscflow as pf
        >>> rings = pf.branch("ring", "flow.pressure", 4, points=4)
        >>> rings.table["index"][[0, -1]].tolist(), rings.result(-1).summary["pressure"]
        ([0, 2], 4.0)
    """

    def __init__(self, points: PointList, case: "Description | None" = None) -> None:
        self._points, self._case, head = points, case, points.head
        self.key: str = head["key"]
        self.status: str = head["status"]
        self.reason: str = head["reason"]
        self.warnings: list[str] = head["warnings"]
        self.special: list[dict[str, Any]] = head["special"]
        self.symmetry_breaking: list[dict[str, Any]] = head["symmetry_breaking"]
        if lacks_full_index(self):
            self.reason += f" Its indices are found by {AXISYMMETRIC}."

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        points = counted(len(self), "point")
        return f"<Branch in {self.key}: {self.status}, {points}, {len(self.special)} special>"

    @functools.cached_property
    def table(self) -> dict[str, Array]:
        """An array for the key and for each figure, with an entry for each point."""
        columns = np.array(self._points.head["rows"], float).reshape(-1, 1 + len(self._points.columns)).T
        return {
            name: column.astype(int)
            if name in ("index", "nullity", *FULL) and np.isfinite(column).all()
            else column
            for name, column in zip((self.key, *self._points.columns), columns, strict=True)
        }

    def result(self, point: int) -> Result:
        """The equilibrium at the point of this number. Raises `InputError` if there is no such point."""
        if not isinstance(point, int | np.integer) or not -len(self) <= point < len(self):
            raise InputError(f"the branch has {counted(len(self), 'point')}, and no point {point!r}")
        return self._points.result(int(point) % len(self))


def parts_of(branch: Branch) -> tuple[PointList, Any]:
    """Return a branch's points, and its case if that is still in memory."""
    return branch._points, branch._case  # noqa: SLF001


def _full_indices(branch: Branch) -> Array:
    """Return the full index of each point: infinite where it has no end, and NaN where it is unknown."""
    indices = np.array(branch.table.get("full_index", np.full(len(branch), np.nan)), float)
    indices[parts_of(branch)[0].head["unbounded"]] = np.inf
    return indices


def lacks_full_index(branch: Branch) -> bool:
    """Tell whether the branch is one of surfaces of revolution, of which some have no known full index."""
    return "axisymmetric" in parts_of(branch)[0].head["case"]["flow"] and bool(
        np.isnan(_full_indices(branch)).any()
    )


def deciding_indices(branch: Branch) -> Array:
    """Return each point's full index where that is known, and otherwise its index."""
    indices = _full_indices(branch)
    return np.where(np.isnan(indices), branch.table["index"], indices)


def index_name(branch: Branch) -> str:
    """Return what to call `deciding_indices`."""
    if lacks_full_index(branch):
        return "axisymmetric index"
    return "full index" if "full_index" in branch.table else "index"


def kind_of(special: Mapping[str, Any]) -> str:
    """Describe an entry of `Branch.special` or of `Branch.symmetry_breaking`."""
    if "wavenumber" in special:
        return f"{special['kind']}, m = {special['wavenumber']}"
    return special["kind"] + f", {special['multiplicity']}-fold" * (special["multiplicity"] > 1)


def holds_branch(folder: str | os.PathLike[str]) -> bool:
    return os.path.exists(Path(folder) / BRANCH)


def load_branch(folder: str | os.PathLike[str]) -> Branch:
    """Open a branch, as far as it has got.

    Args:
        folder: the `out` of `branch`.

    Returns:
        The `Branch`.

    Raises:
        InputError: the folder holds no branch, or a damaged one.

    Example:
        >>> import petscflow as pf
        >>> _ = pf.branch("ring", "flow.pressure", 2, "rings", points=2)
        >>> pf.load_branch("rings").key
        'flow.pressure'
    """
    return Branch(PointList.stored(Path(folder)))
