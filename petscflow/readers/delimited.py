"""Delimited text and airfoil files: from rows to points, and from points to outlines."""

from dataclasses import replace

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers import airfoil, parts
from petscflow.readers.body import Body, find_body
from petscflow.readers.columns import Columns, coordinate_columns, requested_columns
from petscflow.readers.layout import Layout, find_layout
from petscflow.readers.outline import MAX_POINTS, Outline, check_count
from petscflow.readers.table import sort_lines


def read_delimited(text: str, columns: Columns | None, order: str | None, *, join: bool) -> list[Outline]:
    """Return the outlines in a text. `order` is "table", "selig", "lednicer", or None to detect it."""
    if text.count("\n") > MAX_POINTS:
        raise InputError(f"the file has over {MAX_POINTS:,} lines")
    layout = find_layout(sort_lines(text))
    if columns is None:
        pairs = coordinate_columns(layout.header, layout.numeric, layout.usual, layout.delimiter)
    else:
        pairs = [requested_columns(columns, layout.header)]
    if len(pairs) == 1:
        return _outlines(layout, find_body(layout, pairs[0]), order, join)
    return _side_by_side(layout, pairs, order, join)


def _side_by_side(layout: Layout, pairs: list[list[int]], order: str | None, join: bool) -> list[Outline]:
    """Read a table with several pairs of x and y columns, where each pair, or else each row, is a curve."""
    bodies = [find_body(layout, pair, beside=True) for pair in pairs]
    if len(bodies) > 2 and all(np.array_equal(body.lines, bodies[0].lines) for body in bodies):
        down = np.array([body.points for body in bodies])
        across = down.transpose(1, 0, 2)
        if len(across) < 3 or parts.roughness(list(across)) < parts.roughness(list(down)):
            check_count(len(across))
            others = sorted(set(range(len(layout.header))).difference(*pairs))
            rows, notes = bodies[0].rows, bodies[0].notes
            return [
                Outline(points, tuple(filter(None, map(row.cell, others))), f"line {row.line}", notes=notes)
                for points, row in zip(across, rows, strict=True)
            ]
    found = []
    for (x, y), body in zip(pairs, bodies, strict=True):
        titles = [row.cell(x) for row in layout.titles[-1:] if len(row.cells) > pairs[1][0]]
        names = tuple(filter(None, titles))
        found += [
            replace(one, names=names + one.names, place=f"columns {x} and {y}")
            for one in _outlines(layout, body, order, join)
        ]
    return found


def _outlines(layout: Layout, body: Body, order: str | None, join: bool) -> list[Outline]:
    sections, notes, doubts = airfoil.sections(body, order)
    labels: list[Array] = []
    if not sections and join:
        sections = [np.arange(len(body.points))]
    elif not sections:
        sections, labels, notes = parts.divide(body, layout.header)
    check_count(len(sections))
    if not join:
        body.check_whole(sections)
    if len(whole := [rows for rows in sections if len(rows) >= 3]) == 1 < len(sections):
        stray = next(body.lines[rows[0]] for rows in sections if len(rows) < 3)
        sections = whole
        notes = (*notes, f"dropped numbers that stand apart and make no curve, from line {stray}")
    return [
        Outline(
            body.points[rows],
            _names(body, labels, rows),
            f"lines {body.lines[rows].min()} to {body.lines[rows].max()}",
            body.lines[rows],
            body.notes + notes,
            doubts,
        )
        for rows in sections
    ]


def _names(body: Body, labels: list[Array], rows: Array) -> tuple[str, ...]:
    names = [str(label[rows[0]]) for label in labels if (label[rows] == label[rows[0]]).all()]
    return tuple(dict.fromkeys(filter(None, [*names, body.headings.get(int(rows.min()))])))
