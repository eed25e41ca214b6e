"""A metric from text: a conformal factor or an embedding, differentiated by SymPy and compiled."""

import functools
import keyword
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from petscflow.arrays import Array
from petscflow.compiled.jit import inline
from petscflow.errors import InputError
from petscflow.geometry.expressions import RESERVED, Parser, X, Y, derivative
from petscflow.geometry.metric import Metric, Sample, Sampler, sampler

MAX_DIMENSION = 16


@dataclass(frozen=True)
class _Compiled:
    """All that does not depend on the parameters' values, so that a sweep compiles once."""

    numbers: tuple[float, ...]
    sampler: Sampler
    embedding: Callable[..., Any] | None
    periods: Callable[..., Any]


def formula(
    g: str | None,
    embedding: Sequence[str],
    domain: str | None,
    periods: Sequence[float | str],
    parameters: Mapping[str, float],
) -> Metric:
    if g is None and not embedding:
        raise InputError("the formula metric needs metric.g or metric.embedding")
    if embedding and not 2 <= len(embedding) <= MAX_DIMENSION:
        raise InputError(f"metric.embedding needs 2 to {MAX_DIMENSION} formulas, one for each coordinate")
    for name in parameters:
        if name in RESERVED or keyword.iskeyword(name) or not name.isidentifier():
            raise InputError(f"metric.parameters: {name!r} cannot be the name of a parameter")
    compiled = _compile(g, tuple(embedding), domain, tuple(map(str, periods)), tuple(parameters))
    values = np.array([*parameters.values(), *compiled.numbers], dtype=float)
    with np.errstate(all="ignore"):
        period_x, period_y = map(float, compiled.periods(math.nan, math.nan, values))
    if not (0 <= period_x < math.inf and 0 <= period_y < math.inf):
        raise InputError(
            "metric.periods must be two positive constants, or 0 where the chart does not repeat"
        )
    embed = compiled.embedding
    return Metric(
        "formula",
        compiled.sampler,
        values,
        (period_x, period_y),
        f"{domain}, with g > 0" if domain else "where g > 0",
        (lambda x, y: embed(x, y, values)) if embed else None,
    )


@functools.lru_cache(maxsize=64)
def _compile(
    g: str | None,
    embedding: tuple[str, ...],
    domain: str | None,
    periods: tuple[str, ...],
    names: tuple[str, ...],
) -> _Compiled:
    parser = Parser(names)
    surface = [parser.expression(text, "metric.embedding") for text in embedding]
    factor = sum(derivative(c, X) ** 2 for c in surface) if g is None else parser.expression(g, "metric.g")
    margins = parser.condition(domain, "metric.domain") if domain else []
    repeats = [parser.expression(text, "metric.periods") for text in periods]
    if unused := [name for name in names if name not in parser.used]:
        raise InputError(f"metric.parameters: no formula uses {unused[0]!r}")
    if factor == 0:
        raise InputError("the metric's formula gives g = 0 everywhere")

    def function(terms: list[Any], module: str) -> Callable[..., Any]:
        return sympy.lambdify([X, Y, parser.symbols], tuple(terms), module, cse=True, docstring_limit=0)

    dx, dy = (derivative(sympy.log(factor), variable) for variable in (X, Y))
    second = [derivative(dx, X), derivative(dx, Y), derivative(dy, Y)]
    jet = inline(function([factor, dx, dy, *second], "math"))
    margin = inline(function([sympy.Min(*margins, evaluate=False) if margins else sympy.S.One], "math"))

    def at_point(x: float, y: float, values: Array) -> Sample:
        g, dx, dy, dxx, dxy, dyy = jet(x, y, values)
        inside = g > 0 and margin(x, y, values)[0] > 0
        return math.sqrt(g) if inside else math.nan, dx, dy, dxx, dxy, dyy

    return _Compiled(
        tuple(parser.numbers),
        sampler(at_point, cache=False),
        function(surface, "numpy") if surface else None,
        function(repeats, "numpy"),
    )
