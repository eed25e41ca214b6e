"""SVG paths and basic shapes, through svgelements. Every subpath is an outline."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.outline import MAX_POINTS, Outline
from petscflow.readers.svg_placement import HREFS, Drawing, Placed, tag_of

_EDGES_PER_BEZIER = 64
_EDGES_PER_TURN = 256
# Both limits apply to the drawing after every <use> is replaced by what it refers to.
_MAX_ELEMENTS = 20_000
_MAX_CHARACTERS = 2_000_000

_NUMBERS = re.compile(r"[-+.,\deE\s]*")
_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"


def read_svg(text: str) -> list[Outline]:
    """Return the outlines in the drawing's own units, with y negated because SVG's y axis points down."""
    if "<!ENTITY" in text:
        line = text.count("\n", 0, text.index("<!ENTITY")) + 1
        raise InputError(f"line {line}: entity declarations are not read; save the drawing as plain SVG")
    try:
        return list(_outlines(ElementTree.fromstring(text.lstrip())))
    except InputError:
        raise
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    except RecursionError:
        raise InputError("the drawing is nested too deeply, or a <use> refers to itself") from None
    except Exception as error:  # svgelements has no error type of its own for bad attributes
        detail = str(error)[:200] or "bad path data"
        raise InputError(f"a shape's geometry or transform is not valid SVG ({detail})") from None


def _outlines(root: ElementTree.Element) -> Iterator[Outline]:
    if tag_of(root) != "svg":
        raise InputError(f"this is XML, but not SVG: it starts with <{tag_of(root)[:40]}>")
    _check_size(root)
    total = 0
    for shape in Drawing(root).shapes():
        names = tuple(filter(None, map(shape.values.get, ("id", _LABEL))))
        # Transforming the samples is exact, whereas svgelements distorts arcs under shear.
        linear, shift = shape.matrix[:2, :2].T * [1, -1], shape.matrix[:2, 2] * [1, -1]
        for points in _subpaths(_segments(shape)):
            total += len(points)
            if total > MAX_POINTS:
                raise InputError(f"the drawing has over {MAX_POINTS:,} points; keep only the curve you want")
            if len(points) > 2:
                yield Outline(points @ linear + shift, names, f"<{shape.tag}>")


def _segments(shape: Placed) -> Any:
    import svgelements

    if shape.tag == "path":
        return _path(shape.values.get("d", ""))
    if shape.tag in ("polygon", "polyline"):
        if not _NUMBERS.fullmatch(points := shape.values.get("points", "")):
            raise ValueError("points must be numbers")  # svgelements would pass over the bad ones
        return _path(f"M{points}{'z' * (shape.tag == 'polygon')}" if points.strip() else "")
    if shape.tag == "circle":
        radii = [shape.length("r", None)] * 2
    else:
        radii = [shape.length("rx", 0), shape.length("ry", 1)]
    rx, ry = (next((r for r in pair if r is not None), 0.0) for pair in (radii, radii[::-1]))
    if shape.tag != "rect":
        centre = shape.length("cx", 0) or 0.0, shape.length("cy", 1) or 0.0
        return svgelements.Ellipse(*centre, rx, ry).segments() if min(rx, ry) > 0 else []
    x, y, width, height = (
        shape.length(name, i % 2) or 0.0 for i, name in enumerate(("x", "y", "width", "height"))
    )
    if min(width, height) <= 0:
        return []
    return svgelements.Rect(x, y, width, height, min(rx, width / 2), min(ry, height / 2)).segments()


def _path(data: str) -> Any:
    from svgelements import CubicBezier, Path, QuadraticBezier

    path = Path()
    if (data := data.strip().removeprefix("path(").strip("'\")")) != "none":
        path.parse(data)
    # A smooth segment mirrors a control point of its own kind only, where svgelements takes either kind.
    for before, segment in pairwise(path):
        if isinstance(segment, CubicBezier) and segment.smooth and not isinstance(before, CubicBezier):
            segment.control1 = segment.start
        elif isinstance(segment, QuadraticBezier) and segment.smooth:
            mirrored = isinstance(before, QuadraticBezier)
            segment.control = before.control.reflected_across(segment.start) if mirrored else segment.start
    return path


def _subpaths(segments: Any) -> Iterator[Array]:
    from svgelements import Arc, Close, Linear, Move

    pieces: list[Any] = []
    for segment in segments:
        if isinstance(segment, Move) and pieces:
            yield np.concatenate(pieces)
            pieces = []
        if not isinstance(segment, Move | Linear):
            edges = _EDGES_PER_BEZIER
            if isinstance(segment, Arc):
                edges = max(2, round(_EDGES_PER_TURN * abs(segment.sweep) / math.tau))
            pieces.append(np.array(segment.npoint(np.linspace(0, 1, edges + 1)[1:-1]), dtype=float))
        pieces.append([(float(segment.end.x), float(segment.end.y))])
        if isinstance(segment, Close):  # what follows starts anew from the same point
            yield np.concatenate(pieces)
            pieces = pieces[-1:]
    if pieces:
        yield np.concatenate(pieces)


def _check_size(root: ElementTree.Element) -> None:
    """Walk the drawing as it will be expanded: a few nested <use> can stand for billions of shapes."""
    by_id = {element.get("id"): element for element in root.iter() if "id" in element.attrib}
    pending, elements, characters = [root], 0, 0
    while pending:
        element = pending.pop()
        if tag_of(element) in ("image", "text", "metadata", "foreignObject"):
            continue
        elements += 1
        characters += sum(map(len, element.attrib.values()))
        if elements > _MAX_ELEMENTS or characters > _MAX_CHARACTERS:
            raise InputError(
                f"the drawing, with each <use> expanded, has over {_MAX_ELEMENTS:,} elements or "
                f"{_MAX_CHARACTERS:,} characters of attributes; keep only the curve you want"
            )
        pending += element
        if tag_of(element) == "use":
            targets = {element.get(href, "")[1:] for href in HREFS}
            pending += [by_id[target] for target in targets if target in by_id]
