"""This module builds a metric from values on a regular grid."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.tape import Program, Tape
from petscflow.errors import InputError, unknown
from petscflow.surfaces.cells import Barriers, Outlines
from petscflow.surfaces.interpolation import Interpolant, interpolant
from petscflow.surfaces.metric import Metric, Sampler, Sampling
from petscflow.surfaces.samples import induced_tensor, traced_sampler
from petscflow.surfaces.window import RELIEF

MAX_VALUES = 25_000_000
# These powers of the values are the conformal factor.
_POWERS = {"g": 1.0, "speed": -2.0, "cost": 2.0, "height": 0.0}
_MARKS = (-999_999, -99_999, -32_768, -32_767, -9999, -999, -999.25, 9999, 32_767, 65_535, 99_999)
_HUGE = 1e9  # The marks for "no data" of 32-bit integers and of floats are larger than this.
_STEEP = 20.0  # No landscape has such a mean slope.


@dataclass(frozen=True)
class Grid:
    values: Array = field(compare=False)  # They are as given, with a row for each y.
    extent: tuple[float, ...]  # It has x at the first and last column, then y at the first and last row.
    holds: str
    smoothing: float
    missing: str | None
    digest: str  # This is the SHA-256 hash of the values.
    of_its_file: tuple[str, ...]  # These warnings arose in reading the file.

    @classmethod
    def of(
        cls,
        values: Any,
        extent: Sequence[float] | None,
        holds: str,
        smoothing: float,
        missing: str | None = None,
        doubts: tuple[str, ...] = (),
    ) -> "Grid":
        if extent is None:
            raise InputError(
                "the grid needs metric.extent = [x0, x1, y0, y1], from its first sample to its last"
            )
        values = np.array(values, "<f8", order="C")
        digest = hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()
        return cls(values, tuple(map(float, extent)), holds, smoothing, missing, digest, doubts)

    def facts(self) -> dict[str, Any]:
        """Return the description of the grid that a result's summary stores."""
        return {
            "sha256": self.digest,
            "extent": list(self.extent),
            "holds": self.holds,
            "smoothing": self.smoothing,
            **({"missing": self.missing} if self.missing else {}),
        }

    @property
    def box(self) -> Array:
        """Return the lowest and the highest corner of the grid."""
        return np.sort(np.reshape(self.extent, (2, 2))).T

    @property
    def spacing(self) -> Array:
        return np.diff(np.reshape(self.extent, (2, 2)))[:, 0] / (np.array(self.values.shape[::-1]) - 1)

    @property
    def frame(self) -> Array:
        """Return x and y of the first sample, and the columns and the rows for a unit of each."""
        return np.array([self.extent[0], self.extent[2], *1 / self.spacing])

    @functools.cached_property
    def is_missing(self) -> Array:
        return ~(np.abs(self.values) < 1e100)

    @functools.cached_property
    def interpolant(self) -> Interpolant:
        values = np.where(self.is_missing, np.nan, self.values)
        return interpolant(
            values, self.frame, _POWERS[self.holds], self.smoothing, has_barriers=bool(self.barriers)
        )

    @functools.cached_property
    def barriers(self) -> Barriers | None:
        has_any = self.missing == "barrier" and self.is_missing.any()
        return Barriers(self.is_missing, self.frame) if has_any else None

    @functools.cached_property
    def outlines(self) -> Outlines | None:
        """Return the outlines of the barriers and the classes, or None if the grid is smooth throughout."""
        classes = self.interpolant.classes
        if classes is None and not self.barriers:
            return None
        return Outlines(classes, self.is_missing if self.barriers else None, self.frame)

    def notes(self) -> list[str]:
        (rows, columns), (x0, x1, y0, y1) = self.values.shape, self.extent
        known = self.values[~self.is_missing]
        notes = [
            f"read a grid of {rows:,} rows and {columns:,} columns, with {self.holds} from {known.min():.7g} "
            f"to {known.max():.7g}; x runs from {x0:.10g} to {x1:.10g}, and the rows run "
            f"{'up' if y1 > y0 else 'down'} from y = {y0:.10g} to {y1:.10g}"
        ]
        if count := self.values.size - known.size:
            fate = "barriers, with rounded corners" if self.barriers else "filled from their surroundings"
            notes.append(f"its missing cells, {count:,} in all, are {fate}")
        if self.interpolant.classes is not None:
            notes.append("its values jump, so each cell beside a jump keeps its own value up to its sides")
        return notes

    @functools.cached_property
    def doubts(self) -> list[str]:
        values = np.where(self.is_missing, np.nan, self.values)
        doubts = [*self.of_its_file, *(_of_marks(values) or _of_slopes(self, values))]
        if self.smoothing and self.barriers and self.interpolant.is_blurred:
            doubts.append("the grid's values jump, and metric.smoothing mixes them across its barriers too")
        return doubts


def _of_marks(values: Array) -> list[str]:
    """Warn of a usual mark for "no data" that lies farther from the other values than their range."""
    known = values[~np.isnan(values)]
    for mark in (known.min(), known.max()):
        others = known[known != mark] if mark in _MARKS or abs(mark) > _HUGE else known[:0]
        if others.size and np.abs(others - mark).min() > np.ptp(others):
            row, column = np.argwhere(values == mark)[0]
            return [
                f"the grid has {mark:g} in row {row} and column {column} (from 0), and "
                f"{known.size - others.size:,} in all; that is taken for a value, but if it means "
                "'no data', mark it as missing and set metric.missing"
            ]
    return []


def _of_slopes(grid: Grid, values: Array) -> list[str]:
    if grid.holds != "height":
        return []
    slopes = (np.abs(np.diff(values, axis=1 - i) / grid.spacing[i]) for i in (0, 1))
    slope = max(np.nansum(along) / max(np.isfinite(along).sum(), 1) for along in slopes)
    if slope < _STEEP:
        return []
    return [
        f"the grid's heights have a mean slope of {slope:.3g}; its extent must be in the unit of the "
        "heights, and not in degrees"
    ]


@functools.lru_cache(maxsize=1)  # A sweep interpolates only once.
def grid_metric(grid: Grid) -> Metric:
    _check(grid)
    function, barriers = grid.interpolant, grid.barriers
    power = function.power

    def jets_at(points: Array, rows: int) -> Array:
        jets = function.jets(points, rows)
        if barriers:
            jets[:, barriers.contain(points)] = np.nan
        return jets

    def fill(points: Array, parameters: Array, samples: Array) -> None:
        rows = 10 if power else 3 if samples.shape[1] == 3 else 15  # These reach the orders 3, 1 and 4.
        _sampler(power)(jets_at(points, rows).T, parameters, samples)

    def surface(x: Array, y: Array) -> tuple[Array, ...]:
        return x, y, jets_at(np.column_stack([x.ravel(), y.ravel()]), 1).reshape(x.shape)

    domain = "{:g} ≤ x ≤ {:g} and {:g} ≤ y ≤ {:g}".format(*grid.box.T.flat)
    domain += ", without its barriers" if barriers else ""
    sampling = Sampling(fill, conformal=bool(power))
    return Metric(
        "grid", sampling, domain=domain, _embedding=None if power else surface, _grid=grid, _window=RELIEF
    )


@functools.cache
def _sampler(power: float) -> Sampler:
    """Return the sampler that reads the interpolant f and its derivatives. A power of 0 makes f a height."""
    position = (tape := Tape()).inputs(2)
    f, *_ = jet = tape.sampled(position, 4)
    metric = [f ** (power / 2), power * np.log(f)] if power else induced_tensor(position, [*position, f])
    return traced_sampler(position, Program(jet, [], metric), [f] if power else [])


def _check(grid: Grid) -> None:
    values, (x0, x1, y0, y1) = grid.values, grid.extent
    if grid.holds not in _POWERS:
        raise unknown("metric.holds", grid.holds, _POWERS)
    if x0 == x1 or y0 == y1:
        raise InputError("metric.extent is [x0, x1, y0, y1], and needs x0 ≠ x1 and y0 ≠ y1")
    if values.ndim != 2 or min(values.shape) < 2 or values.size > MAX_VALUES:
        raise InputError(
            f"a grid needs two or more rows and columns, and at most {MAX_VALUES:,} values; this has "
            f"the shape {values.shape}"
        )
    if grid.is_missing.all():
        raise InputError("all values of the grid are missing")

    def refuse(bad: Array, fault: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"the grid has {values[row, column]:g} in row {row} and column {column} (from 0); "
                f"{bad.sum():,} of its values are {fault}"
            )

    if grid.missing != "barrier":  # An infinite cost may mean a barrier, but is no hole.
        refuse(grid.is_missing & ~np.isnan(values), "infinite; metric.missing = 'barrier' goes round them")
    if not grid.missing:
        advice = (
            "set metric.missing = 'fill' to fill them from their surroundings, or 'barrier' to avoid them"
        )
        refuse(grid.is_missing, f"missing; {advice}")
    if grid.holds != "height":
        refuse((values <= 0) & ~grid.is_missing, f"not positive, as a {grid.holds} must be")
