"""Where SVG puts its shapes: styles, <use>, viewports, lengths and transforms (SVG 2, chapters 5 and 8)."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError

SHAPES = ("path", "polygon", "polyline", "rect", "circle", "ellipse")
HREFS = ("href", "{http://www.w3.org/1999/xlink}href")

_GROUPS = ("g", "a", "switch")
_LENGTH = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)([a-zA-Z%]*)")
_PIXELS = {
    "": 1,
    "px": 1,
    "in": 96,
    "cm": 96 / 2.54,
    "mm": 96 / 25.4,
    "q": 96 / 101.6,
    "pt": 96 / 72,
    "pc": 16,
}
_DEGREES = {"": 1, "deg": 1, "rad": 180 / math.pi, "grad": 0.9, "turn": 360}
_SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
_PLACING = re.compile(r"transform|translate|rotate|scale|zoom|offset|(?:[cr]?[xy]|r|d|width|height)$")
_SIMPLE_SELECTOR = re.compile(r"(\*|[\w-]*)((?:[#.][\w-]+)*)")

Size = tuple[float, float]  # the size of the viewport that percentages refer to; NaN if it is not given


class Placed(NamedTuple):
    tag: str
    values: dict[str, str]  # its attributes and styles
    matrix: Array  # the 3 × 3 transform into the units of the drawing's viewBox
    size: Size

    def length(self, name: str, axis: int | None) -> float | None:
        value = self.values.get(name, "auto").strip()
        return None if value in ("auto", "") else _length(value, self.size, axis)


def tag_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


class Drawing:
    def __init__(self, root: Element) -> None:
        self._root = root
        self._by_id = {element.get("id"): element for element in reversed(list(root.iter()))}
        self._rules = sorted(
            _rules(root), key=lambda rule: (rule[1].count("#"), rule[1].count("."), bool(rule[0]))
        )

    def shapes(self) -> Iterator[Placed]:
        values = self._values(self._root, {})
        size = _view_box(values)[2:] or [_absolute(values.get(side, "")) for side in ("width", "height")]
        root = Placed("g", values, np.eye(3), (size[0], size[1]))
        yield from self._children(self._root, root._replace(matrix=_transform(root)))

    def _children(self, element: Element, parent: Placed) -> Iterator[Placed]:
        for child in element:
            yield from self._place(child, parent)

    def _place(self, element: Element, parent: Placed) -> Iterator[Placed]:
        tag = tag_of(element)
        if tag not in (*SHAPES, *_GROUPS, "svg", "use") and (tag, parent.tag) != ("symbol", "use"):
            return
        placed = Placed(tag, self._values(element, parent.values), parent.matrix, parent.size)
        if placed.values.get("display") == "none":
            return
        placed = placed._replace(matrix=parent.matrix @ _transform(placed))
        if tag in SHAPES:
            if placed.values["visibility"] not in ("hidden", "collapse"):
                yield placed
        elif tag in _GROUPS:
            yield from self._children(element, placed)
        elif tag == "use":
            link = next((placed.values[href] for href in HREFS if href in placed.values), "")
            if link.startswith("#") and (target := self._by_id.get(link[1:])) is not None:
                shift = _affine(e=placed.length("x", 0) or 0, f=placed.length("y", 1) or 0)
                yield from self._place(target, placed._replace(matrix=placed.matrix @ shift))
        else:
            if parent.tag == "use":
                for side in {"width", "height"}.intersection(parent.values):
                    placed.values[side] = parent.values[side]
            if inside := _viewport(placed):
                yield from self._children(element, inside)

    def _values(self, element: Element, inherited: dict[str, str]) -> dict[str, str]:
        marks = {f"#{element.get('id')}", *(f".{name}" for name in element.get("class", "").split())}
        values = {"visibility": inherited.get("visibility", "visible"), **element.attrib}
        for tag, selector, declarations in self._rules:
            if tag in ("", tag_of(element)) and marks.issuperset(re.findall(r"[#.][\w-]+", selector)):
                values |= declarations
        return values | _declarations(element.get("style", ""))


def _rules(root: Element) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Yield the style rules that place or hide, each as a tag, ids and classes, and declarations."""
    sheets = "".join(element.text or "" for element in root.iter() if tag_of(element) == "style")
    for rule in re.sub(r"/\*.*?(?:\*/|$)", "", sheets, flags=re.DOTALL).split("}"):
        selectors, _, body = rule.rpartition("{")
        declared = _declarations(body).items()
        found = {k: v for k, v in declared if _PLACING.match(k) or k in ("display", "visibility")}
        for selector in selectors.split(",") if found else ():
            if simple := _SIMPLE_SELECTOR.fullmatch(selector.strip()):
                yield simple[1].strip("*"), simple[2], found
            elif any(map(_PLACING.match, found)) and not re.search(r"[@%:]|^\s*(?:from|to)\s*$", selector):
                raise _not_read(f"the style rule for {selector.strip()[:40]!r}")


def _declarations(style: str) -> dict[str, str]:
    pairs = (declaration.partition(":") for declaration in style.split(";"))
    return {
        name.strip().lower(): value.replace("!important", "").strip() for name, colon, value in pairs if colon
    }


def _viewport(placed: Placed) -> Placed | None:
    """Return the placement for the children of a nested <svg> or a <symbol>, or None if it has no area."""
    if {"refX", "refY"} & set(placed.values):
        raise _not_read("a symbol's refX or refY")
    x, y = placed.length("x", 0) or 0, placed.length("y", 1) or 0
    given = placed.length("width", 0), placed.length("height", 1)
    size = np.array([whole if side is None else side for side, whole in zip(given, placed.size, strict=True)])
    if not (box := _view_box(placed.values)):
        return placed._replace(matrix=placed.matrix @ _affine(e=x, f=y), size=(size[0], size[1]))
    if np.isnan(size).any():
        raise _no_viewport()
    if min(*size, *box[2:]) <= 0:
        return None
    scale, slack = size / box[2:], np.zeros(2)
    if "none" not in (fit := placed.values.get("preserveAspectRatio", "")):
        scale[:] = scale.max() if "slice" in fit else scale.min()
        shares = [0 if f"{axis}Min" in fit else 1 if f"{axis}Max" in fit else 0.5 for axis in "xY"]
        slack = (size - scale * box[2:]) * shares
    e, f = slack + np.array([x, y]) - scale * box[:2]
    fitting = _affine(a=scale[0], d=scale[1], e=e, f=f)
    return placed._replace(matrix=placed.matrix @ fitting, size=(box[2], box[3]))


def _view_box(values: dict[str, str]) -> list[float]:
    box = [float(number) for number, _ in _LENGTH.findall(values.get("viewBox", ""))]
    return box if len(box) == 4 else []


def _transform(placed: Placed) -> Array:
    values, matrix = placed.values, np.eye(3)
    for name in ("translate", "rotate", "scale", "offset-path"):
        if values.get(name, "none") != "none":
            raise _not_read(f"the style property {name}")
    text = values.get("transform", "").strip().removeprefix("none")
    if not text:
        return matrix
    if values.get("transform-box", "view-box") != "view-box":
        raise _not_read(f"transform-box: {values['transform-box'][:20]}")
    *calls, rest = text.split(")")
    for call in [*calls, *filter(None, [rest.strip()])]:
        name, _, arguments = call.strip(", \t\n").partition("(")
        numbers = ["".join(one) for one in _LENGTH.findall(arguments)]
        matrix = matrix @ _function(name.strip().lower(), numbers, placed.size)
    words = values.get("transform-origin", "0 0").lower().split()[:2]
    words += ["center"] * (2 - len(words))
    if words[0] in ("top", "bottom") or words[1] in ("left", "right"):
        words.reverse()
    x, y = (_length(_SIDES.get(word, word), placed.size, axis) for axis, word in enumerate(words))
    return _about(x, y, matrix)


def _function(name: str, arguments: list[str], size: Size) -> Array:
    match name, arguments:
        case "matrix", [_, _, _, _, _, _]:
            return _affine(*map(float, arguments))
        case ("translate" | "translatex", [x]) | ("translate", [x, _]):
            return _affine(e=_length(x, size, 0), f=_length([*arguments, "0"][1], size, 1))
        case "translatey", [y]:
            return _affine(f=_length(y, size, 1))
        case "scale" | "scalex" | "scaley", [x] | [x, _]:
            return _affine(
                a=1 if name == "scaley" else float(x), d=1 if name == "scalex" else float(arguments[-1])
            )
        case "rotate", [angle]:
            cos, sin = math.cos(_radians(angle)), math.sin(_radians(angle))
            return _affine(cos, sin, -sin, cos)
        case "rotate", [angle, x, y]:
            return _about(float(x), float(y), _function(name, [angle], size))
        case ("skewx" | "skew", [x]) | ("skew", [x, _]):
            return _affine(b=math.tan(_radians([*arguments, "0"][1])), c=math.tan(_radians(x)))
        case "skewy", [y]:
            return _affine(b=math.tan(_radians(y)))
    raise _not_read(f"the transform {name[:20]}({', '.join(arguments)[:60]})")


def _affine(a: float = 1, b: float = 0, c: float = 0, d: float = 1, e: float = 0, f: float = 0) -> Array:
    return np.array([[a, c, e], [b, d, f], [0, 0, 1]], float)


def _about(x: float, y: float, matrix: Array) -> Array:
    """Return the transform with its origin moved to (x, y)."""
    return _affine(e=x, f=y) @ matrix @ _affine(e=-x, f=-y)


def _radians(text: str) -> float:
    return math.radians(_measure(text, _DEGREES))


def _length(text: str, size: Size, axis: int | None) -> float:
    """Return a length in pixels. Percentages refer to the viewport's side `axis`, or to both sides' RMS."""
    whole = math.hypot(*size) / math.sqrt(2) if axis is None else size[axis]
    if text == "0%":
        return 0.0
    if text.endswith("%") and math.isnan(whole):
        raise _no_viewport()
    return _measure(text, _PIXELS | {"%": whole / 100})


def _absolute(text: str) -> float:
    found = _LENGTH.fullmatch(text.strip())
    return _measure(found[0], _PIXELS) if found and found[2].lower() in _PIXELS else math.nan


def _measure(text: str, units: dict[str, float]) -> float:
    if not (found := _LENGTH.fullmatch(text)) or found[2].lower() not in units:
        raise _not_read(f"the length or angle {text[:40]!r}")
    return float(found[1]) * units[found[2].lower()]


def _not_read(what: str) -> InputError:
    return InputError(
        f"{what} is not read; save the drawing as plain SVG, with its shapes converted to paths"
    )


def _no_viewport() -> InputError:
    return InputError("a size is a percentage of a viewport that has none itself; give the <svg> a viewBox")
