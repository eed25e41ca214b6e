"""A grid as text: a line for each of its rows, or a list with a line for each sample."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.columns import axis_columns, is_row_index, names_degrees
from petscflow.readers.table import (
    Row,
    is_missing,
    is_mistyped,
    is_number,
    sort_lines,
    split,
    with_decimal_points,
)

_JUMP = 3.0  # a first row that stands out by more than this multiple of the roughness is not data
_SAMPLED = 50  # the number of cells that are examined to tell whether a line holds numbers


class Found(NamedTuple):
    values: Array
    extent: tuple[float, ...] | None = None
    is_placed: bool = False  # whether the file states that extent, rather than a count of pixels or rows
    in_degrees: bool = False
    is_raster: bool = False
    crs: Any = None  # its coordinate system, if the file names one
    unit: str = ""  # that of the values, if the file names one
    doubts: tuple[str, ...] = ()
    ends_empty: bool = False  # whether an empty last column was taken for a delimiter that ends each line


def read_table(text: str) -> Found:
    lines = sort_lines(text)
    sample = list(lines.content.values())[-10:]
    delimiter = max(lines.delimiters, key=lambda d: sum(_score(split(line, d)) for line in sample))
    # Append a sentinel, so that `split` keeps the empty cells at a row's end, which are missing values.
    mark = "" if delimiter == " " else f"{delimiter}|"
    rows = [
        Row(n, split(line + mark, delimiter)[: -1 if mark else None]) for n, line in lines.content.items()
    ]
    places = [i for i, row in enumerate(rows) if _has_values(row.cells)]
    if not places:
        raise InputError("found no rows of numbers")
    header, rows = _header(rows[: places[0]]), rows[places[0] : places[-1] + 1]
    is_named = len(header) == len(rows[0].cells) and header[-1]
    ends_empty = not is_named and not any(row.cells[-1] for row in rows if row.cells)
    if ends_empty:  # each row ends in a delimiter
        rows = [Row(line, cells[:-1]) for line, cells in rows]
        header = header if any(header[-1:]) else header[:-1]
    [(width, _)] = Counter(len(row.cells) for row in rows).most_common(1)
    if len(rows) < 2 or width < 2:
        raise InputError("a grid needs two or more rows and columns")
    if len(rows) > 2 and len(rows[0].cells) == width - 1:  # as R and NumPy leave out an empty corner
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} values where other rows have {width}")
    if len(header) == width - 1 and is_row_index(rows, 0):
        header = ["", *header]
    header = header if len(header) == width else []

    if axes := _axes(header):
        return _listed(rows, axes, header, delimiter)
    corner = rows[0].cells[0]
    if not (is_number(corner) or is_mistyped(corner) or (corner and is_missing(corner))):
        return _labelled(rows, delimiter)
    if width == 3 < len(rows):
        return _listed(rows, [0, 1], header, delimiter)
    # Without coordinates, a row or a column that was dropped would stretch all the others.
    doubts = () if delimiter == " " else _of_empty_rows(text, rows, delimiter)
    if header and not header[0] and any(header):  # the first column has no name, so it names the rows
        return Found(_numbers([Row(line, cells[1:]) for line, cells in rows], delimiter), doubts=doubts)
    values = _numbers(rows, delimiter)
    if _starts_with_labels(values):
        raise _doubt(f"line {rows[0].line}", "columns", "header=False")
    if _starts_with_labels(values.T):
        raise _doubt("the first column", "rows", "index=False")
    return Found(values, doubts=doubts, ends_empty=ends_empty and not header)


def _of_empty_rows(text: str, rows: list[Row], delimiter: str) -> tuple[str, ...]:
    """Refuse a line of empty cells among the rows. Next to them it is mostly a spacer, and is doubted."""
    start, doubts = max(rows[0].line - 1, 1), []
    for number, line in enumerate(text.split("\n")[start - 1 : rows[-1].line + 1], start):
        if line.count(delimiter) >= len(rows[0].cells) - 1 and not line.strip(delimiter + ' "'):
            fault = f"line {number} has only empty cells; write NaN in them for missing values, or remove it"
            if rows[0].line < number < rows[-1].line:
                raise InputError(fault)
            doubts.append(f"the grid leaves out a row of its file, since {fault}")
    return tuple(doubts)


def _header(above: list[Row]) -> list[str]:
    """Return the line above the values, or the one before if that names x and y, as over a row of units."""
    nearest = [row.cells for row in above[:-3:-1]] or [[]]
    return next(filter(_axes, nearest), nearest[0])


def _axes(header: list[str]) -> list[int]:
    xs, ys = axis_columns(header)
    return xs + ys if len(xs) == len(ys) == 1 and xs != ys else []


def _has_values(cells: list[str]) -> bool:
    """Return whether the cells are a row of the grid. A row of nothing but NaN counts as one."""
    filled, empty = list(filter(None, cells))[:_SAMPLED], cells.count("")
    is_blank = not empty and all(map(is_missing, filled))
    is_mostly_values = 2 * (sum(map(_is_value, filled)) + empty) > len(filled) + empty > 1
    return is_mostly_values and (is_blank or any(map(is_number, filled)))


def _score(cells: list[str]) -> float:
    numbers = sum(map(is_number, cells))
    return numbers / sum(map(bool, cells)) if numbers > 1 else 0.0


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or is_mistyped(cell)


def _is_hole(cell: str) -> bool:
    return is_missing(cell) and not cell.lower().lstrip("+-").startswith("inf")


def _numbers(rows: list[Row], delimiter: str) -> Array:
    values = np.empty((len(rows), len(rows[0].cells)))
    for out, (line, cells) in zip(values, with_decimal_points(rows, delimiter), strict=True):
        try:
            out[:] = [float("nan" if not cell[-1:].isdigit() and _is_hole(cell) else cell) for cell in cells]
        except ValueError:
            bad = next((cell for cell in cells if not (is_number(cell) or is_missing(cell))), cells[0])
            raise InputError(f"line {line}: {bad[:40]!r} is not a number") from None
        if np.isinf(out).any():
            bad = cells[np.isinf(out).argmax()]
            raise InputError(f"line {line}: {bad[:40]!r} is not finite; write NaN for a missing value")
    return values


def _is_regular(coordinates: Array) -> bool:
    even = np.linspace(coordinates[0], coordinates[-1], len(coordinates))
    return bool(len(even) > 1 and np.abs(coordinates - even).max() < 0.01 * abs(even[1] - even[0]))


def _is_count(labels: Array) -> bool:
    return labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def _starts_with_labels(values: Array) -> bool:
    """Return whether the first row is evenly spaced, as labels are, and does not continue the later rows.

    The corner is left out, since it may belong to the labels of the rows.
    """
    values = values[:, 1:]
    if min(values.shape) < 2 or len(values) < 3 or not _is_regular(values[0]):
        return False
    jump = np.median(np.abs(values[0] - 2 * values[1] + values[2]))
    counts = values.shape[1] > 3 and _is_count(values[0] - 1)  # rough data never count by chance
    roughness = 0.0 if counts or len(values) < 4 else np.median(np.abs(np.diff(values[1:], 2, axis=0)))
    step = np.median(np.abs(values[2] - values[1]))
    return bool(jump > _JUMP * roughness + step / 2 + 1e-9 * np.ptp(values))


def _doubt(what: str, labelled: str, option: str) -> InputError:
    return InputError(
        f"{what} looks like labels of the {labelled}, and may as well be values; remove it ({option} in "
        "pandas), or label both rows and columns and leave the corner empty. If it holds values, save a "
        ".npy file"
    )


def _labelled(rows: list[Row], delimiter: str) -> Found:
    """Read a grid with x along its top and y down its side, or the reverse if the corner names x first."""
    names = re.split(r"[/\\|]", rows[0].cells[0])
    table = _numbers([Row(rows[0].line, ["", *rows[0].cells[1:]]), *rows[1:]], delimiter)
    if axis_columns(names[:1])[0]:
        table = table.T
    x, y = table[0, 1:], table[1:, 0]
    fault = "" if _is_regular(x) and _is_regular(y) else "are not evenly spaced"
    if not fault and not any(axis_columns(names)) and _continues(table[:, 1:]) and _continues(table[1:].T):
        fault = "continue the values, as on a plane"
    if fault:
        raise InputError(
            f"line {rows[0].line} does not start with a number, so it and the first column are taken for "
            f"coordinates, and those {fault}; correct them, or write in that first cell its value, NaN if "
            "that is missing, or y/x if they are coordinates"
        )
    is_placed = not (_is_count(x) and _is_count(y))
    return Found(table[1:, 1:], (*x[[0, -1]], *y[[0, -1]]), is_placed, names_degrees(names))


def _continues(values: Array) -> bool:
    """Return whether the first row lies in line with the next two, up to the rounding of a typed table."""
    if len(values) < 3:
        return False
    return bool(np.abs(values[0] - 2 * values[1] + values[2]).max() <= 0.01 * np.ptp(values[:3]))


def _listed(rows: list[Row], axes: list[int], header: list[str], delimiter: str) -> Found:
    candidates = (column for column in range(len(rows[0].cells)) if column not in axes)
    others = [column for column in candidates if any(is_number(row.cells[column]) for row in rows)]
    if len(others) > 1:
        others = [column for column in others if header[column] and not is_row_index(rows, column)]
    if len(others) != 1:
        raise InputError(f"beside x and y it has {len(others)} columns of values, and a grid has one")
    table = _numbers([Row(line, [cells[i] for i in axes + others]) for line, cells in rows], delimiter)
    if (missing := ~np.isfinite(table[:, :2])).any():
        row, axis = np.argwhere(missing)[0]
        raise InputError(f"line {rows[row].line}: {'xy'[axis]} is missing")
    (x, columns), (y, places) = (np.unique(table[:, axis], return_inverse=True) for axis in (0, 1))
    if not (_is_regular(x) and _is_regular(y)) or len(x) * len(y) > 2 * len(table):
        raise InputError(
            "its three columns are taken for x, y and a value, but x and y are no evenly spaced grid"
        )
    if len(np.unique(places * len(x) + columns)) < len(table):
        raise InputError("it has two values for one point of the grid; remove one")
    values = np.full((len(y), len(x)), np.nan)
    values[places, columns] = table[:, 2]
    in_degrees = names_degrees([header[axis] for axis in axes] if header else [])
    return Found(values, (x[0], x[-1], y[0], y[-1]), not (_is_count(x) and _is_count(y)), in_degrees)
