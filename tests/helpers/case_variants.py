"""Restates a generated case in ways that must not change its answer. Nothing here uses petscflow."""

import copy
import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from drawn_case import MEASURES, Drawn, changed
from plain_quadrature import SIDES, evaluate, metric_numbers, onto_wall, supports_of

_SOURCE = "x", "y", "range", "shape", "radius", "semi_axes", "center"


class Variant(NamedTuple):
    """The points of this case are those of the original, times the `scale` and plus the `shift`."""

    drawn: Drawn
    scale: float = 1.0
    shift: tuple = (0.0, 0.0)


def substituted(text, **names):
    return re.sub(r"\b[A-Za-z]\w*", lambda m: f"({names[m[0]]})" if m[0] in names else m[0], str(text))


def _substitute(case, **names):
    for table in (case["flow"], *supports_of(case).values()):
        for key in {"energy", "enclosed_energy", "mobility", "on"} & set(table):
            table[key] = substituted(table[key], **names)


def _with_guess(drawn, case, guess, source=None, **fields):
    curve = {key: value for key, value in case["curve"].items() if key not in _SOURCE}
    curve |= source or {"x": guess[0], "y": guess[1], "range": [0, 1]}
    return replace(drawn, case=case | {"curve": curve}, guess=tuple(guess), **fields)


def another_guess(drawn, random):
    """State the whole problem by keys, and start from a curve of another shape, given in another way."""
    case, r = drawn.stated(), drawn.radius
    wave = "sin(pi * t)^2" if drawn.ends else "sin(2 * pi * t + 1)"
    sizes = (r * random.uniform(-0.02, 0.02, 2)).tolist()
    guess = [f"{text} + {size} * {wave}" for text, size in zip(drawn.guess, sizes, strict=True)]
    points = replace(drawn, guess=guess).points(40)
    noise = {"amplitude": 0.01, "modes": 3, "seed": int(random.integers(100))}
    sources = [
        {"points": points.tolist(), "smooth": True},
        {"function": lambda t: tuple(evaluate(text, t=t) for text in guess), "range": [0, 1]},
        {"x": guess[0], "y": guess[1], "range": [0, 1], "noise": noise},
        {"x": f"k * ({guess[0]})", "y": guess[1], "range": [0, 1], "parameters": {"k": 1.0}},
    ]
    flow = case["flow"]
    if drawn.family == "ring" and not {"length", "area"} <= set(flow):
        shapes = [
            {"shape": "star", "arms": 3, "depth": 0.03},
            {"shape": "stadium", "length": 0.1},
            {"shape": "polygon", "sides": 12},
        ]
        sources += [shape | {"scale": r, "center": list(drawn.centre)} for shape in shapes]
    if drawn.family == "loop":
        sources.append({"shape": "loop", "amplitude": 0.05, "waves": 2, "center": list(drawn.centre)})
    if drawn.family == "span" and flow.get("law") == "curvature" and "area" not in flow:
        sources = [{"points": points[[0, -1]].tolist(), "route": "shortest"}]
    return Variant(_with_guess(drawn, case, guess, sources[random.integers(len(sources))]))


def reversed_curve(drawn, random):
    case, guess = copy.deepcopy(drawn.case), [substituted(text, t="1 - t") for text in drawn.guess]
    curve, flow = case["curve"], case["flow"]
    _substitute(case, theta="theta - pi", kappa="-kappa", s="1 - s")
    if "spontaneous_curvature" in flow and drawn.dimension == 1:
        flow["spontaneous_curvature"] *= -1
    if drawn.ends:
        curve["ends"] = curve["ends"][::-1]
        curve["first"], curve["last"] = curve.get("last", {}), curve.get("first", {})
        for side in SIDES:
            if "angle" in curve[side]:
                curve[side]["angle"] += math.pi
    if "at" in curve:
        curve["at"] = dict(reversed(curve["at"].items()))
        for station in curve["at"].values():
            station |= {key: way - station[key] for key, way in (("s", 1), ("turn", 0)) if key in station}
            if "angle" in station:  # The whole turns are those of the reversed guess.
                near = _with_guess(drawn, case, guess).at(station["s"])[1]
                station["angle"] = near + math.remainder(station["angle"] + math.pi - near, math.tau)
    if "directions" in curve:
        curve["directions"] = (-np.array(curve["directions"])[::-1]).tolist()
    if "inside" in curve:
        curve["inside"] = {"left": "right", "right": "left"}[curve["inside"]]
    source = None
    if "winding" in curve:
        curve["winding"] = [-turns for turns in curve["winding"]]
    elif random.random() < 0.5:
        source = {key: curve[key] for key in _SOURCE if key in curve} | {"reverse": True}
    return Variant(_with_guess(drawn, case, guess, source, sense=drawn.sense and -drawn.sense))


def shifted(drawn, random):
    x, y = (drawn.radius * random.uniform(1, 5, 2)).tolist()
    return _mapped(drawn, 1.0, (0.0, y) if drawn.dimension == 2 else (-x, y))


def other_units(drawn, random):
    return _mapped(drawn, 10 ** random.uniform(-4, 4), (0.0, 0.0))


def _mapped(drawn, c, shift):
    """Enlarge the whole problem by c, and then shift it."""
    case, (a, b) = copy.deepcopy(drawn.case), shift
    flow, old = case["flow"], {"x": f"(x - {a}) / {c}", "y": f"(y - {b}) / {c}"}
    q = c**-2 if drawn.bends else 1.0
    energy = q * c**drawn.dimension
    _substitute(case, **old, kappa=f"kappa * {c}", H=f"H * {c}", K=f"K * {c * c}")
    of_flow = {"energy": q, "lambda": q, "pressure": q / c, "enclosed_energy": q / c}
    of_flow |= {"spontaneous_curvature": 1 / c, "length": c, "area": c**2, "volume": c**3}
    of_end = {"energy": energy, "moment": energy, "force": energy / c, "line_tension": energy / c, "on": c}
    for table, factors in ((flow, of_flow), *((table, of_end) for table in supports_of(case).values())):
        for key in set(table) & set(factors):
            own, factor = table[key], factors[key]
            table[key] = f"{factor} * ({own})" if isinstance(own, str) else np.multiply(factor, own).tolist()
        if "point" in table:
            table["point"] = (c * np.array(table["point"]) + shift).tolist()
    case["metric"], surface = _mapped_metric(drawn, c, shift, old)
    guess = [f"{c} * ({text}) + {by}" for text, by in zip(drawn.guess, shift, strict=True)]
    new = _with_guess(drawn, case, guess, surface=surface, radius=c * drawn.radius, size=c * drawn.size)
    if "volume" in flow:  # A tube's volume is measured from y = 0, wherever the tube is shifted.
        flow["volume"] += new.figures_of_guess()["volume"] - c**3 * drawn.figures_of_guess()["volume"]
    return Variant(new, c, shift)


def _mapped_metric(drawn, c, shift, old):
    """Return the metric and its formulas. A named one cannot be moved, so its formulas replace it."""
    metric, surface = drawn.case["metric"], {}
    names = old | metric_numbers(metric)
    for key, own in drawn.surface.items():
        if key == "periods":
            surface[key] = [c * period for period in own]
        elif key == "g":
            surface[key] = substituted(own, **names)
        else:
            surface[key] = [f"{c if key == 'embedding' else 1} * ({substituted(x, **names)})" for x in own]
    if metric["name"] == "grid":
        metric = metric | {"extent": (c * np.array(metric["extent"]) + np.repeat(shift, 2)).tolist()}
        metric["values"] = metric["values"] * (c if metric["holds"] == "height" else 1)
        return metric | ({"smoothing": c * metric["smoothing"]} if "smoothing" in metric else {}), surface
    return metric if metric["name"] == "euclidean" else {"name": "formula", **surface}, surface


VARIANTS = another_guess, reversed_curve, shifted, other_units


def at_value(drawn, key, value):
    """Return the stated problem with one key changed, and the guess's ends put back on their walls."""
    case, moves = changed(drawn.stated(), key, value), np.zeros((2, 2))
    for i, (side, point) in enumerate(zip(drawn.ends, drawn.points(2), strict=False)):
        if "on" in case["curve"].get(side, {}):
            moves[i] = onto_wall(case, side, point) - point
    guess = [f"{text} + {a} * (1 - t) + {b} * t" for text, a, b in zip(drawn.guess, *moves, strict=True)]
    return _with_guess(drawn, case, guess)


def as_flow(drawn):
    """Return a short flow, which keeps the guess's own values and leaves its ends where they are."""
    case = copy.deepcopy(drawn.case)
    flow, end = case["flow"], 0.01 * drawn.size**2 / drawn.density
    if flow.pop("reduced_volume", None):
        flow |= {"preserve_area": True, "preserve_volume": True}
    flow |= {f"preserve_{name}": True for name in MEASURES if flow.pop(name, None)}
    flow["accuracy"] = 1e-4
    for side, point in zip(drawn.ends, drawn.points(2), strict=False):
        if "point" in (table := case["curve"].get(side, {})):
            table["point"] = point.tolist()
    for station in case["curve"].get("at", {}).values():
        station.pop("point", None)
    return replace(drawn, case=case | {"time": {"end": end}, "output": {"times": [end / 2], "film": False}})
