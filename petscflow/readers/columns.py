"""Which columns of a table hold x and y, and which one tells its curves apart."""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise

from petscflow.errors import InputError, unknown
from petscflow.readers.outline import as_index
from petscflow.readers.table import Row

Columns = tuple[int | str, int | str]

UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_AXES = (
    {"x", "xs", "xcoord", "xpos", "lon", "lng", "long", "longitude", "easting"},
    {"y", "ys", "ycoord", "ypos", "lat", "latitude", "northing"},
)
_ANGLES = {"theta", "phi", "angle", "θ", "φ"}
_COUNTERS = {"index", "id", "no", "nr", "node", "point", "unnamed"}


def axis_columns(header: Sequence[str]) -> list[list[int]]:
    """Return the columns whose names suggest x, and those for y. A plain `x` wins over `normal_x`."""
    names = [_words(name) for name in header]
    xs, ys = (
        [i for i, words in enumerate(names) if len(words) == 1 and words[0] in axis]
        or [i for i, words in enumerate(names) if axis.intersection(words)]
        for axis in _AXES
    )
    if len(xs) == 2 and not ys and all(names[i][-1].isdecimal() for i in xs):  # x1 and x2
        return [[i] for i in sorted(xs, key=names.__getitem__)]
    return [xs, ys]


def names_degrees(names: Sequence[str]) -> bool:
    return any({"lat", "latitude"}.intersection(_words(name)) for name in names)


def requested_columns(columns: Columns, header: Sequence[str]) -> list[int]:
    """Return the indices of the two columns that `curve.columns` names."""
    indices = [_requested(column, header) for column in columns]
    if len(indices) != 2 or indices[0] == indices[1]:
        raise InputError(f"curve.columns = {list(columns)} must name two different columns")
    return indices


def coordinate_columns(
    header: Sequence[str], numeric: list[int], rows: Sequence[Row], delimiter: str
) -> list[list[int]]:
    """Return the pairs of columns that hold x and y: by their names, or else the only two candidates."""
    xs, ys = axis_columns(header)
    if xs and len(xs) == len(ys) and not set(xs) & set(ys):
        return [list(pair) for pair in zip(xs, ys, strict=True)]
    if len(numeric) > 2 and is_row_index(rows, numeric[0]):
        numeric = numeric[1:]
    if len(numeric) == 3 and len({row.cell(numeric[2]) for row in rows}) == 1:
        numeric = numeric[:2]  # the third coordinate is constant
    commas_may_be_decimal = (
        delimiter == "," and not any(header) and not any("." in "".join(row.cells) for row in rows)
    )
    if len(numeric) > 2 and not commas_may_be_decimal:
        numeric = [column for column in numeric if not _labels_or_counts([row.cell(column) for row in rows])]
    if len(numeric) == 2:
        names = [" ".join(_words(header[column])) for column in numeric]
        swapped = xs != ys and (numeric[0] in ys or numeric[1] in xs)
        if not swapped and not (_ANGLES | _COUNTERS).intersection(names):
            return [numeric]
    found = ", ".join(f"{i} ({name[:30]!r})" if name else str(i) for i, name in enumerate(header[:12]))
    raise InputError(
        f"line {rows[0].line}: cannot tell which of the columns {found} are x and y; set curve.columns, "
        "or name them in a header (numbers with decimal commas need semicolons between them)"
    )


def _labels_or_counts(cells: list[str]) -> bool:
    """Return whether a column is constant in runs, or counts in runs, as no coordinate does."""
    if len(cells) < 6:
        return False
    if min(len(list(run)) for _, run in groupby(cells)) >= 3:
        return True
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return {int(cell) - int(above) for above, cell in pairwise(cells) if cell != cells[0]} <= {0, 1}


def is_row_index(rows: Sequence[Row], column: int) -> bool:
    cells = [row.cells[column : column + 1] for row in rows]
    return any(all(cell == [str(i)] for i, cell in enumerate(cells, start)) for start in (0, 1))


def _requested(column: int | str, header: Sequence[str]) -> int:
    if isinstance(column, str):
        for spelling in (str, str.casefold, _words):
            found = [i for i, name in enumerate(header) if name and spelling(name) == spelling(column)]
            if len(found) > 1:
                raise InputError(f"curve.columns: {column!r} fits the columns {found}; give an index")
            if found:
                return found[0]
    index = as_index(column)
    if index is None and any(header):
        raise unknown("name in curve.columns:", column, filter(None, header))
    if index is None:
        raise InputError(f"curve.columns names {column!r}, but there is no header; give indices from 0")
    if not -len(header) <= index < len(header):
        raise InputError(f"curve.columns asks for column {index}, but they run from 0 to {len(header) - 1}")
    return index % len(header)


def _words(name: str) -> list[str]:
    """Split a column's name into words, without its unit: `posX (mm)` gives pos and x."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", UNIT.sub("", name) or name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
