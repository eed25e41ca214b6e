"""The body of a table: the rows that are points, and the roles of the lines among and around them."""

import re
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError, counted
from petscflow.readers.layout import Layout
from petscflow.readers.table import Row, is_missing, is_mistyped, is_number, is_summary, with_decimal_points

_MOST_LABELS = 64  # the most columns that are searched for labels
_QUOTED = 3  # the most skipped lines that a note quotes


@dataclass(frozen=True)
class Body:
    rows: list[Row]
    points: Array
    lines: Array
    others: list[int]  # the columns that may say which curve a row belongs to
    breaks: Array  # the rows that follow a blank line, a comment or a title
    headings: dict[int, str]  # the title just before a row
    faults: dict[int, str]  # the fault of a line before a row; it is no fault if a new curve starts there
    notes: tuple[str, ...]

    def check_whole(self, curves: list[Array]) -> None:
        """Refuse a skipped line with a number in it inside a curve. Between two curves it is a title."""
        inner = [np.maximum(rows[1:], rows[:-1])[np.abs(np.diff(rows)) == 1] for rows in curves]
        if len(damaged := np.intersect1d(np.concatenate(inner), list(self.faults))):
            raise InputError(self.faults[damaged[0]])


def find_body(layout: Layout, axes: list[int], *, beside: bool = False) -> Body:
    """Find the points in the columns `axes`. With `beside`, other columns hold curves that may be longer."""
    candidates = [row for row in layout.rows if not beside or any(map(row.cell, axes))]
    are_points = _are_points(candidates, layout, axes)
    rows: list[Row] = []
    odd: dict[int, list[Row]] = {}
    for row, is_point in zip(candidates, are_points, strict=True):
        if is_point:
            rows.append(row)
        else:
            odd.setdefault(len(rows), []).append(row)
    if not rows:
        raise InputError(_fault((layout.usual or layout.rows)[0], layout, axes))
    for row in odd.get(0, [])[-1:] + odd.get(len(rows), [])[:1]:
        is_count = row.line < rows[0].line and row.cells == [str(min({*odd, len(rows)} - {0}))]
        if not is_count and _is_damaged_point(row, layout, axes):
            raise InputError(_fault(row, layout, axes))
    faults = {
        place: _fault(row, layout, axes)
        for place, between in odd.items()
        for row in reversed(between)
        if any(_is_like_a_number(cell) for cell in map(row.cell, axes) if cell)
        or not any(map(str.isalpha, layout.texts[row.line].replace(">", "a")))
    }
    lines = np.array([row.line for row in rows])
    spacing = np.diff(lines - np.searchsorted(layout.continued, lines))
    breaks = np.flatnonzero(spacing > spacing.min(initial=2)) + 1  # all lines may be double-spaced
    width = 0 if beside else min(max(len(row.cells) for row in rows), _MOST_LABELS)
    others = [column for column in range(width) if column not in axes]
    breaks = np.union1d(breaks, [place for place in odd if 0 < place < len(rows)]).astype(int)
    headings = {place: layout.texts[last.line].strip() for place, (*_, last) in odd.items() if _is_name(last)}
    notes = _skipped(layout, [*layout.titles, *(row for between in odd.values() for row in between)])
    return Body(rows, _points(rows, layout, axes), lines, others, breaks, headings, faults, notes)


def _are_points(rows: list[Row], layout: Layout, axes: list[int]) -> list[bool]:
    numeric = [all(is_number(row.cell(axis)) for axis in axes) for row in rows]
    sure = [ok and layout.fits(row) for row, ok in zip(rows, numeric, strict=True)]
    for column in {0, 1}.difference(axes):
        labels = ["", *(row.cell(column) for row in rows), ""]
        for i, label in enumerate(labels[1:-1]):  # if repeated, "mean" or the like names a curve
            sure[i] &= label in (labels[i], labels[i + 2]) or not is_summary(label)
    # Two numbers and then words are a point with a remark, if they lie among the others.
    longer = [i for i, row in enumerate(rows) if numeric[i] and not sure[i] and len(row.cells) > layout.width]
    remarked = [i for i in longer if not is_number(rows[i].cells[layout.width])]
    if remarked and any(sure):
        known = _points([row for row, ok in zip(rows, sure, strict=True) if ok], layout, axes)
        offsets = np.abs(_points([rows[i] for i in remarked], layout, axes) - known.mean(axis=0))
        for i, offset in zip(remarked, offsets, strict=True):
            sure[i] = bool(offset.max() <= np.ptp(known, axis=0).max())
    return sure


def _points(rows: list[Row], layout: Layout, axes: list[int]) -> Array:
    x, y = axes
    pairs = with_decimal_points([Row(line, [cells[x], cells[y]]) for line, cells in rows], layout.delimiter)
    points = np.array([(float(x), float(y)) for _, (x, y) in pairs])
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"line {rows[finite.argmin()].line}: a number is too large to represent")
    return points


def _is_damaged_point(row: Row, layout: Layout, axes: list[int]) -> bool:
    """Return whether a row is a damaged point, like `0.5 O.1` or `NaN 0.1`, not a title like `NACA 0012`."""
    cells, loose = [row.cell(axis) for axis in axes], re.split(r"[\s,;|]+", layout.texts[row.line].strip())
    if len(row.cells) < layout.width == len(loose) and all(
        map(is_number, loose)
    ):  # It has another delimiter.
        return True
    # With spaces alone between them, a word and a number are a title or a note, such as "100 points".
    has_digits = all(any(map(str.isdigit, cell)) for cell in cells) and any(map(is_number, cells))
    is_delimited_point = layout.delimiter != " " and (has_digits or is_number(row.cell(min(axes))))
    return (
        layout.fits(row)
        and (is_delimited_point or all(map(_is_like_a_number, cells)))
        and not (all(map(is_missing, cells)) or all(map(is_number, cells)))
        # A title may be one number, but not below a header, nor after an empty cell.
        and ("" not in cells or any(layout.header) or not row.cell(min(axes)))
    )


def _is_like_a_number(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or is_mistyped(cell)


def _is_name(row: Row) -> bool:
    return any(map(str.isalpha, "".join(row.cells))) and not all(map(is_missing, row.cells))


def _fault(row: Row, layout: Layout, axes: list[int]) -> str:
    for axis, cell in zip("xy", map(row.cell, axes), strict=True):
        if not is_number(cell):
            problem = f"{cell[:40]!r}, which is not a finite number" if cell else "missing"
            return f"line {row.line}: {axis} is {problem}; correct the line, or start it with #"
    advice = " (decimal commas need semicolons between the cells)" * (layout.delimiter == ",")
    misfit = f"has {len(row.cells)} cells where other rows have {layout.width}"
    problem = "sums up the table" if layout.fits(row) else misfit
    return f"line {row.line}: {layout.quoted(row)} {problem}; correct it, or start it with #{advice}"


def _skipped(layout: Layout, rows: list[Row]) -> tuple[str, ...]:
    rows = [row for row in rows if row.cells != layout.header]
    quoted = ", ".join(f"line {row.line} ({layout.quoted(row)})" for row in rows[:_QUOTED])
    note = f"skipped {counted(len(rows), 'line')} with no point: {quoted}{', …' * (len(rows) > _QUOTED)}"
    return (note,) if rows else ()
