"""The layout of a table of points: its delimiter, its titles, its header and its rows."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import compress, pairwise

from petscflow.errors import InputError
from petscflow.readers.columns import UNIT, axis_columns, is_row_index
from petscflow.readers.table import DELIMITERS, Lines, Row, is_missing, is_mistyped, is_number, split

_SAMPLED_LINES = 200
_MAX_HEADER_LENGTH = 10_000
_PROSE = re.compile(r"\b(?:vs|versus|against|function of)\b", re.IGNORECASE)
# A point as programs print it: (1, 2), [1, 2], or {1, 2}.
_BRACKETED = re.compile(r"\s*[\[({]+([^\[\](){}]*)[\])}]+[\s,;]*")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]  # a name for each column, empty where there is none
    width: int  # the number of cells in most rows
    numeric: list[int]  # the columns that hold numbers
    titles: list[Row]  # the rows above the header
    rows: list[Row]  # all other rows
    usual: list[Row]  # those of `rows` that have the usual width and mostly numbers
    texts: dict[int, str]  # the text of each line, by its number
    continued: list[int]  # the lines that only continue a quoted cell

    def fits(self, row: Row) -> bool:
        """Return whether a row has the usual width, or fits a header with delimiters to keep its columns."""
        ragged = self.delimiter != " " and any(self.header) and len(row.cells) <= len(self.header)
        return ragged or len(row.cells) == self.width

    def quoted(self, row: Row) -> str:
        return repr(self.texts[row.line].strip()[:60])


def find_layout(lines: Lines) -> Layout:
    texts = {n: m[1] if (m := _BRACKETED.fullmatch(text)) else text for n, text in lines.content.items()}
    stride = len(texts) // _SAMPLED_LINES + 1
    sample = list(texts.values())[::stride]
    delimiter = max(lines.delimiters, key=lambda d: _fitness(_usual_rows(sample, d)))
    if not (sampled := _usual_rows(sample, delimiter)):
        first = next((f" (line {n} reads {text.strip()[:60]!r})" for n, text in texts.items()), "")
        raise InputError(f"found no rows with two numbers{first}; write one point a line, as in 1.5, 2")
    width = len(sampled[0])
    numeric = [i for i in range(width) if 2 * sum(is_number(cells[i]) for cells in sampled) >= len(sampled)]

    rows = [Row(line, cells) for line, text in texts.items() if (cells := split(text, delimiter))]
    like_most = [
        len(cells) == width and sum(is_number(cells[i]) for i in numeric) > len(numeric) / 2
        for _, cells in rows
    ]
    usual = list(compress(rows, like_most)) or rows
    # A single line of numbers above the header is a title.
    start = next(
        (row.line for row, both in zip(rows, pairwise(like_most), strict=False) if all(both)), usual[0].line
    )
    above, comments = ({n: text for n, text in kind.items() if n < start} for kind in (texts, lines.comments))
    header_line, header = _find_header(
        above, comments, delimiter, width, [row for row in usual if row.line >= start], usual[0].line
    )
    if not header_line and _has_default_names(rows):
        header_line = rows[0].line
    cut = header_line if header_line in texts else 0
    titles = [row for row in rows if row.line < cut]
    rows, usual = ([row for row in kind if row.line > cut] for kind in (rows, usual))
    return Layout(delimiter, header, width, numeric, titles, rows, usual, texts, lines.continued)


def _usual_rows(sample: list[str], delimiter: str) -> list[list[str]]:
    """Return the rows with two or more numbers that have the most common width."""
    rows = [cells for text in sample if sum(map(is_number, cells := split(text, delimiter))) >= 2]
    widths = Counter(len(cells) for cells in reversed(rows))
    return [cells for width, _ in widths.most_common(1) for cells in rows if len(cells) == width]


def _fitness(rows: list[list[str]]) -> float:
    """Score a delimiter by its usual rows: the right one gives the most, with the fewest non-numbers."""
    return sum(sum(map(is_number, cells)) / sum(map(bool, cells)) for cells in rows)


def _has_default_names(rows: list[Row]) -> bool:
    """Return whether the first row is a data frame's default header 0, 1, which looks like a point."""
    (line, cells), rest = rows[0], rows[1:]
    numbers = [str(i) for i in range(len(cells))]
    if rest and len(cells) > 2 and cells == ["", *numbers[:-1]] and is_row_index(rest, 0):
        return True
    later = (cell.lstrip("-") for row in rest for cell in row.cells)
    if rest and cells == numbers and len(cells) > 1 and not any(cell.isdecimal() for cell in later):
        raise InputError(
            f"line {line} may be a point or the numbers of the columns; "
            "if it is a point, write 0.0 for its 0, and otherwise remove it"
        )
    return False


def _find_header(
    titles: dict[int, str], comments: dict[int, str], delimiter: str, width: int, rows: list[Row], first: int
) -> tuple[int, list[str]]:
    """Return the line number and the names of the header. `first` is the line of the first usual row.

    The header is the nearest line above that names x and y, or else the nearest with a name per column.
    """
    fallback = None
    for line, text in [*reversed(titles.items()), *reversed(comments.items())][:_SAMPLED_LINES]:
        if _PROSE.search(text):
            continue
        readings = _header_readings(text[:_MAX_HEADER_LENGTH], delimiter)
        naming = [names for names in readings if _names_both_axes(names)]
        for names in naming:
            if len(names) == width:
                return line, names
        for names in naming:
            if len(names) == width - 1 and is_row_index(rows, 0):  # R leaves its row names unnamed
                return line, ["", *names]
            if len(names) > width and names is readings[0] and delimiter != " " and line in titles:
                return line, names  # the last columns are empty
            xs, ys = axis_columns(names)
            is_header = _is_header(names, xs + ys, ys < xs, width) if line in titles else ys < xs
            if is_header:
                raise InputError(
                    f"line {line} names {len(names)} columns, but line {rows[0].line} has {width}; give each "
                    "column one name (numbers with decimal commas need semicolons between them)"
                )
        named = len(readings[0]) == width and not any(
            is_number(name) or (name and is_missing(name)) for name in readings[0]
        )
        is_damaged_point = line in titles and all(map(is_mistyped, readings[0]))
        if fallback is None and named and not is_damaged_point and line < first:
            fallback = line, readings[0]
    return fallback or (0, [""] * width)


def _is_header(names: list[str], axes: list[int], swapped: bool, width: int) -> bool:
    """Return whether a line that names the axes but does not fit the rows is a header, not a title."""
    return len(names) <= len(axes) + 1 and (swapped or len(names) < width)


def _header_readings(text: str, delimiter: str) -> list[list[str]]:
    """Return several ways to split a header, which is often typed by hand and delimited unlike the rows."""
    bare = UNIT.sub("", text).rpartition(": ")[2].rpartition("=")[2]
    readings = [split(text, delimiter), re.split(r"\s{2,}|\t", text.strip())]
    return readings + [split(bare, other) for other in DELIMITERS]


def _names_both_axes(names: list[str]) -> bool:
    xs, ys = axis_columns(names)
    return bool(xs and ys) and xs != ys
