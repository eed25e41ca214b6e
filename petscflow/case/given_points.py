"""The points that a case gives, in a file or as a list: read, cleaned and described."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from petscflow.arrays import Array
from petscflow.case.tables import CurveTable
from petscflow.curves import cleaning, doubts, polygon, topology
from petscflow.errors import InputError, counted
from petscflow.readers.outline import MAX_POINTS, Outline, choose
from petscflow.storage.loading import load
from petscflow.storage.results import finest_points, pushed_points

DEFAULT_PUSH = 0.01


def curves_in(table: CurveTable) -> list[Outline]:
    """Return all the curves that `curve.pick` chooses from."""
    if table.file is None:
        return [Outline(table.points)]
    if is_result(table):
        result = load(table.file)
        if table.mode is not None:
            push = DEFAULT_PUSH if table.push is None else table.push
            note = f"pushed it by {push:g} along mode {table.mode}"
            return [Outline(pushed_points(result, table.mode, push), notes=(note,))]
        # Equally spaced nodes would cut the corners at stations.
        curves = [*result.curves[:-1], finest_points(result) if "at" in result.summary else result.curves[-1]]
        return [Outline(curve, (), f"t = {t:g}") for t, curve in zip(result.times, curves, strict=True)]
    if table.mode is not None:
        raise InputError(
            f"curve.mode needs the folder of an equilibrium as curve.file, and {table.file} is none"
        )
    from petscflow.readers.read import read_outlines

    return read_outlines(Path(table.file), table.columns, table.format, join=bool(table.join))


def end_directions(nodes: Array) -> list[list[float]]:
    """Return the tangents at the ends of a smooth curve, from equally spaced points, to order 6."""
    if len(nodes) < 7:
        return [(nodes[1] - nodes[0]).tolist(), (nodes[-1] - nodes[-2]).tolist()]
    weights = np.array([-147, 360, -450, 400, -225, 72, -10])
    return [(weights @ (nodes[:7] - nodes[0])).tolist(), (-weights @ (nodes[:-8:-1] - nodes[-1])).tolist()]


def is_result(table: CurveTable) -> bool:
    return table.file is not None and (Path(table.file).is_dir() or table.file.endswith(".h5"))


class GivenPoints:
    def __init__(self, table: CurveTable, shift: polygon.Shift) -> None:
        self.source, self._shift = table.file or "curve.points", shift
        outlines, computed = curves_in(table), is_result(table)
        self.result = load(self.source) if computed else None
        try:
            index = choose(outlines, -1 if computed and table.pick is None else table.pick)
            self._outline = outline = replace(outlines[index], points=np.array(outlines[index].points, float))
            self._title = Path(self.source).name
            if len(outlines) > 1:
                self._title += f", curve {index % len(outlines)} of {len(outlines):,} ({outline.called})"
            self._kept, self._notes, self._closes = np.arange(len(outline.points)), list(outline.notes), False
            self.points = outline.points
            self._sorted: str | None = None
            self.directions = end_directions(self.points) if computed and shift is None else None
            if not computed:
                self._clean()
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    def _clean(self) -> None:
        count = len(self.points)
        if count > MAX_POINTS:
            raise InputError(f"the curve has {count:,} points; the limit is {MAX_POINTS:,}")
        # The bound keeps squared distances finite; NaN fails it too.
        if not (usable := (np.abs(self.points) < 1e150).all(axis=1)).all():
            raise InputError(f"{self._name(usable.argmin())} is not finite, or is absurdly large; remove it")
        shift, least = self._shift, 2 if self._shift is None else 3
        if count:
            distinct = cleaning.without_repeats(self.points, shift)
            if shift is not None and distinct[-1] < count - 1:
                to_first, to_kept = np.hypot(
                    *(self.points[-1] - [self.points[0] + shift, self.points[distinct[-1]]]).T
                )
                self._closes = bool(to_first < to_kept)
            self._keep(distinct, "that repeated the one before", self._closes * int(count - 1 - distinct[-1]))
        if len(self.points) < least:
            kind, hint = (
                ("an open", "") if shift is None else ("a closed", "; for an open one, set curve.ends")
            )
            raise InputError(
                f"{kind} curve needs at least {least} distinct points, but this has {len(self.points)}{hint}"
            )
        self._sorted = doubts.is_sorted(self.points, shift)
        if shift is not None:
            self._keep(cleaning.without_overlap(self.points, shift), "where the trace overlaps its start")
        self._keep(cleaning.without_spurs(self.points, shift), "of spurs that have no width")
        if len(self.points) < least:
            raise InputError(
                "the curve has no width: all its points lie on a line, or on lines that it runs along and "
                "back; give the outline of a region, or for an open curve set curve.ends"
            )

    def _keep(self, kept: Array, what: str, unmentioned: int = 0) -> None:
        if dropped := len(self.points) - len(kept) - unmentioned:
            first = np.setdiff1d(np.arange(len(self.points)), kept)[0]
            self._notes.append(f"dropped {counted(dropped, 'point')} {what}, from {self._name(first)}")
        self.points, self._kept = self.points[kept], self._kept[kept]

    def _name(self, point: int) -> str:
        index, lines = self._kept[point], self._outline.lines
        return f"point {index}" if lines is None else f"line {lines[index]}"

    def refusal(self, error: InputError, point: int | None) -> InputError:
        where = "" if point is None else f", {self._name(point)}"
        return InputError(f"{self.source}{where}: {error}")

    def remarks(self) -> tuple[list[str], list[str]]:
        """Return notes on what was read and done, and the reasons to doubt it."""
        points, shift = self.points, self._shift
        crossings = topology.crossings(points, shift)
        read = (
            f"read {self._title}: {len(points):,} points, length "
            f"{polygon.edge_lengths(points, shift).sum():.5g}, "
            f"turning number {round(topology.turning_number(points, shift), 2) + 0:g}, "
            f"{'at least ' * (crossings == topology.MANY_CROSSINGS)}{counted(crossings, 'crossing')}"
        )
        doubt = self._sorted or doubts.doubt(points, shift, crossings, self._name, closes=self._closes)
        return [read, *self._notes], [
            f"{self._title}: {text}" for text in (*self._outline.doubts, doubt) if text
        ]
