"""Tables whose header names case keys: the members of a sweep."""

import re
from pathlib import Path

from petscflow.errors import InputError
from petscflow.readers.table import Lines, Row, sort_lines, split, with_decimal_points
from petscflow.readers.text import read_text

_CASE_KEY = re.compile(r"[A-Za-z_]\w*(?:\.[\w-]+)+")


def read_table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the header of a table of case keys, and each row's line number and cells."""
    text = read_text(path)
    try:
        return _keyed_table(sort_lines(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _keyed_table(lines: Lines) -> tuple[list[str], list[tuple[int, list[str]]]]:
    start, delimiter = _find_header(lines)
    header = split(lines.content[start], delimiter)
    rows = [Row(line, split(text, delimiter)) for line, text in lines.content.items() if line > start]
    for line, cells in rows:
        # Empty cells at the end count if their delimiters are there.
        written = len(split(lines.content[line] + "x", delimiter)) if delimiter != " " else len(cells)
        if len(cells) > len(header) or written < len(header):
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header on line {start} has {len(header)}; "
                'fill every column, and quote cells that hold the delimiter, as in "[0, 1]"'
            )
        cells += [""] * (len(header) - len(cells))
    # A column without a name is a margin or a data frame's index.
    named = [column for column, name in enumerate(header) if name]
    for column in set(range(len(header))) - set(named):
        for line, cells in rows:
            if cells[column] and not (column == 0 and cells[0].isdecimal()):
                raise InputError(f"line {line}: {cells[column][:40]!r} is in a column with no name; name it")
    keys = [header[column] for column in named]
    if len(set(keys)) < len(keys):
        twice = next(key for key in keys if keys.count(key) > 1)
        raise InputError(f"line {start}: {twice!r} heads two columns; remove one")
    kept = [Row(line, [cells[column] for column in named]) for line, cells in rows]
    return keys, [(line, cells) for line, cells in with_decimal_points(kept, delimiter)]


def _find_header(lines: Lines) -> tuple[int, str]:
    """Return the header's line number and delimiter. Lines above it are titles."""
    partly_keys = None
    for line, text in list(lines.content.items())[:100]:
        for delimiter in lines.delimiters:
            cells = split(text, delimiter)
            keys = [bool(_CASE_KEY.fullmatch(cell)) for cell in cells if cell]
            if any(keys) and partly_keys is None and delimiter != " ":
                partly_keys = line, delimiter
            if keys and all(keys):
                # Under a lone key, commas are not delimiters: the first candidate leaves them alone.
                return partly_keys if partly_keys and _same_width(lines, *partly_keys) else (line, delimiter)
    if partly_keys is None:
        raise InputError("found no header; the first row must name case keys, such as flow.lambda")
    return partly_keys


def _same_width(lines: Lines, start: int, delimiter: str) -> bool:
    """Return whether a line is as wide as the last one, as a header is and a title seldom is."""
    last = next(reversed(lines.content.values()))
    return len(split(lines.content[start], delimiter)) == len(split(last, delimiter))
