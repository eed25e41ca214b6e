"""Delimited text: lines into cells, and cells into numbers."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from petscflow.errors import InputError

# The delimiters, in order of preference. A space stands for any run of white space.
DELIMITERS = (";", "\t", "|", ",", " ")

# A spreadsheet's error values begin with # too, but they are damaged data, not comments.
_HASH = r"#(?!N/A|VALUE!|DIV/0|REF!|NUM!|NAME\?|NULL!|#{3,}[,;\t])"
_COMMENT_LINE = re.compile(rf'\s*"?(?:{_HASH}|[%!]|//)[#%!/]*')
_QUOTED_OR_COMMENT = re.compile(rf'("[^"]*")|\s(?:{_HASH}|//).*')
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\s]*(?:\n|$)', re.IGNORECASE)
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "“": '"', "”": '"'}
    | dict.fromkeys("\u200b\u200e\u200f\u2060")
)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*(?<!,))?|[.,]\d+)(?:[eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MISSING = re.compile(r"[-+]?(?:nan|na|n/a|null|none|inf|infinity|#[A-Z/0]+[!?]?)|", re.IGNORECASE)
# A number with letters for its 0 or 1, or with stray characters round it, or as accountants write it.
_MISTYPED = re.compile(r"[^\w\s]{0,2}(?:[\dOolI]*[.,][\dOolI]\S*|[\dOolI]+[^\w\s]*|\d\S*)")
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:total[es]?|sum|summe|somme|suma|gesamt"
    r"|mean|average|avg|median|min|max|sd|std|count):?",
    re.IGNORECASE,
)
# A quoted cell that a spreadsheet has saved with a line break in it.
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t|]) *"(?:[^"]|""){0,10000}+"(?= *(?:[\n,;\t|]|$))')


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Lines(NamedTuple):
    """A file's lines by number. Blank ones are in neither table."""

    content: dict[int, str]
    comments: dict[int, str]
    delimiters: Sequence[str]  # the candidates: just one if the file declares it
    continued: list[int]  # the lines that only continue a quoted cell


def sort_lines(text: str) -> Lines:
    """Tell content from comments, blank rows and a spreadsheet's `sep=` line."""
    declared = _DECLARATION.match(text)
    lines = Lines({}, {}, declared[1] if declared else DELIMITERS, [])
    skipped = declared[0].rstrip("\n").count("\n") + 1 if declared else 0
    text, number = text.translate(_LOOKALIKES), skipped
    if '"' in text:  # a decoded text holds no carriage return of its own
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text)
    for line in text.split("\n")[skipped:]:
        number, breaks, line = number + 1, line.count("\r"), line.replace("\r", " ")
        if marker := _COMMENT_LINE.match(line):
            lines.comments[number] = line[marker.end() :]
        elif line.strip(' \t,;|"'):
            commented = "#" in line or "//" in line
            lines.content[number] = _QUOTED_OR_COMMENT.sub(r"\1", line) if commented else line
        lines.continued.extend(range(number + 1, number + 1 + breaks))
        number += breaks
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of a line, without empty ones at its end."""
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        spaced = line if delimiter == "\t" else line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):  # a cell beyond the csv module's size limit, or a quote as delimiter
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_mistyped(cell: str) -> bool:
    """Return whether a cell that is no number looks like a damaged one, as `O.5` and `3?` do."""
    return bool(_MISTYPED.fullmatch(cell))


def is_summary(cell: str) -> bool:
    """Return whether a cell labels a row of totals or other statistics."""
    return bool(_SUMMARY.fullmatch(cell))


def with_decimal_points(rows: Sequence[Row], delimiter: str) -> list[Row]:
    """Return the rows with each number spelled as Python reads it. Other cells stay as they are."""
    marks = _decimal_marks(cell for row in rows for cell in row.cells) or {"," if delimiter == ";" else "."}

    def respell(cell: str, line: int) -> str:
        if doubtful := _EITHER_WAY.fullmatch(cell):
            if marks != {doubtful[1]}:
                whole, decimal = cell.replace(doubtful[1], ""), cell.replace(",", ".")
                raise InputError(
                    f"line {line}: {cell!r} is ambiguous, as {doubtful[1]!r} may mark thousands or decimals; "
                    f"write {whole} or {decimal}0, with one decimal mark throughout the file"
                )
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        elif not _NUMBER.fullmatch(cell):
            return cell
        return cell.replace(",", ".").replace("d", "e").replace("D", "e")

    return [Row(line, [respell(cell, line) for cell in cells]) for line, cells in rows]


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some number proves to be decimal: 0,125 and 1,25 do, 1,250 does not."""
    marks = set()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and cell[last] not in marks and is_number(cell):
            grouped = _GROUPED.fullmatch(cell)
            if not grouped or grouped[1] != cell[last]:
                marks.add(cell[last])
    return marks
