"""The formulas of a curve, as a function of its parameter."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.formulas.expressions import Parser, function


def curve_function(x: str, y: str, parameters: Mapping[str, float]) -> Callable[[Array], Any]:
    at, numbers = _compile_curve(x, y, tuple(parameters))
    values = np.array([*parameters.values(), *numbers], dtype=float)
    return lambda t: at(t, math.nan, values)


@functools.lru_cache(maxsize=64)
def _compile_curve(x: str, y: str, names: tuple[str, ...]) -> tuple[Callable[..., Any], list[float]]:
    parser = Parser(names, "curve", "t")
    terms = [parser.expression(x, "curve.x"), parser.expression(y, "curve.y")]
    parser.check_all_used()
    return function(terms, parser.symbols), parser.numbers
