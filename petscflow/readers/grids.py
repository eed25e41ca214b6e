"""Values on a regular grid, from an array, an image or a table."""

from collections import Counter
from pathlib import Path

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers import images, variables
from petscflow.readers.columns import axis_columns
from petscflow.readers.read import content_of, naming
from petscflow.readers.table import Row, is_missing, is_number, sort_lines, split, with_decimal_points

Extent = tuple[float, ...] | None  # if the file has coordinates of its own


def read_grid(path: Path) -> tuple[Array, Extent]:
    format, content = content_of(path)
    with naming(path):
        if isinstance(content, str):
            return _table(content)
        return _image(content) if format == "image" else (_array(variables.load(content, str(format))), None)


def _image(data: bytes) -> tuple[Array, Extent]:
    """Its own coordinates are those of a mask's outlines."""
    pixels, *more = images.pages(data, palette=False)
    if more or pixels.ndim > 2:
        raise InputError(
            f"the image has {'several pages' if more else 'colours or opacity'}; save one page of grey values"
        )
    return pixels, (0, pixels.shape[1] - 1, 0, 1 - len(pixels))


def _array(found: variables.Variables) -> Array:
    grids = [
        a
        for a in found.values()
        if a is not None and a.ndim == 2 and min(a.shape) > 1 and a.dtype.kind != "c"
    ]
    if len(grids) != 1:
        raise InputError(f"it holds {len(grids)} real arrays with rows and columns, and a grid is one")
    return grids[0]


def _table(text: str) -> tuple[Array, Extent]:
    lines = sort_lines(text)
    sample = list(lines.content.values())[-10:]
    delimiter = max(lines.delimiters, key=lambda d: sum(_score(split(line, d)) for line in sample))
    # A mark keeps the empty cells at a row's end, which are missing values.
    mark = "" if delimiter == " " else f"{delimiter}|"
    rows = [
        Row(n, split(line + mark, delimiter)[: -1 if mark else None]) for n, line in lines.content.items()
    ]
    places = [
        i
        for i, row in enumerate(rows)
        if 2 * sum(map(_is_value, row.cells[:50])) > len(row.cells[:50]) > 1
        and any(map(is_number, row.cells))
    ]
    if not places:
        raise InputError("found no rows of numbers")
    header, rows = rows[places[0] - 1].cells if places[0] else [], rows[places[0] : places[-1] + 1]
    values = _numbers(with_decimal_points(rows, delimiter))
    if not any(row.cells[-1] for row in rows):  # each row ends in a delimiter
        values = values[:, :-1]
    if not rows[0].cells[0] and _is_regular(values[0, 1:]) and _is_regular(values[1:, 0]):
        return values[1:, 1:], (*values[0, [1, -1]], *values[[1, -1], 0])
    return _listed(values, header) if values.shape[1] == 3 < len(values) else (values, None)


def _score(cells: list[str]) -> float:
    numbers = sum(map(is_number, cells))
    return numbers / sum(map(bool, cells)) if numbers > 1 else 0.0


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _numbers(rows: list[Row]) -> Array:
    [(width, _)] = Counter(len(row.cells) for row in rows).most_common(1)
    values = np.empty((len(rows), width))
    for out, (line, cells) in zip(values, rows, strict=True):
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} values where other rows have {width}")
        try:
            out[:] = [
                float("nan" if not cell[-1:].isdigit() and is_missing(cell) else cell) for cell in cells
            ]
        except ValueError:
            raise InputError(
                f"line {line}: {next(c for c in cells if not _is_value(c))[:40]!r} is not a number"
            ) from None
    return values


def _is_regular(coordinates: Array) -> bool:
    even = np.linspace(coordinates[0], coordinates[-1], len(coordinates))
    return bool(len(even) > 1 and np.abs(coordinates - even).max() < 0.01 * abs(even[1] - even[0]))


def _listed(table: Array, header: list[str]) -> tuple[Array, Extent]:
    """A row for each sample: x, y and the value."""
    xs, ys = axis_columns(header[:3])
    order = xs + ys if len(xs) == len(ys) == 1 and xs != ys else [0, 1]
    (x, columns), (y, rows) = (np.unique(table[:, axis], return_inverse=True) for axis in order)
    if not (_is_regular(x) and _is_regular(y)) or len(x) * len(y) > 2 * len(table):
        raise InputError(
            "its three columns are taken for x, y and a value, but x and y are no evenly spaced grid"
        )
    if len(np.unique(rows * len(x) + columns)) < len(table):
        raise InputError("it has two values for one point of the grid; remove one")
    values = np.full((len(y), len(x)), np.nan)
    values[rows, columns] = table[:, 3 - sum(order)]
    return values, (x[0], x[-1], y[0], y[-1])
