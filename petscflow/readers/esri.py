"""ESRI's grids as text. GDAL reads a number as far as it can, and ignores surplus values."""

import math
import re

from petscflow.errors import InputError
from petscflow.readers.table import Row, is_missing, is_number, with_decimal_points

# This finds a cell that is not spelled as in C.
_ODD = re.compile(
    r"(?<![^ \t])(?!(?:[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|nan)(?![^ \t]))[^ \t]"
)


def is_esri(head: bytes) -> bool:
    return bool(re.match(rb"\s*(?:ncols|nrows|[xy]llc[a-z]+|cellsize)\s+[-+.\d]", head, re.IGNORECASE))


def checked(text: str) -> bytes:
    """Return a grid with the right count of values, and with each number spelled as GDAL reads it."""
    keys: list[str] = []
    lines: dict[int, str] = {}  # Those of the header have lost their keys.
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split(None, 2)
        if len(keys) == len(lines) and len(cells) == 2 and cells[0][0].isalpha() and not is_missing(cells[0]):
            keys.append(cells[0].lower())
            lines[number] = cells[1]
        elif cells:
            lines[number] = line
    texts = _respelled(lines) if any(map(_ODD.search, lines.values())) else list(lines.values())
    header, body = dict(zip(keys, texts, strict=False)), texts[len(keys) :]
    sizes, count = (
        [header.get(name, "") for name in ("ncols", "nrows")],
        sum(len(one.split()) for one in body),
    )
    if not all(size.isdecimal() and len(size) < 10 for size in sizes) or math.prod(map(int, sizes)) != count:
        raise InputError(f"it has {count:,} values, which its ncols and nrows do not multiply to")
    body = [f" {line}" for line in body]  # GDAL 3.6 takes a line that begins with nan for part of the header.
    return "\n".join([*map(" ".join, header.items()), *body, ""]).encode()


def _respelled(lines: dict[int, str]) -> list[str]:
    rows = [Row(number, line.lower().split()) for number, line in lines.items()]
    for number, line in lines.items():
        for cell in line.split():
            if not (is_number(cell) and cell.replace("’", "").isascii()) and cell.lower() != "nan":
                raise InputError(f"line {number}: {cell[:40]!r} is not a number")
    return [" ".join(row.cells) for row in with_decimal_points(rows, " ")]
