"""The formulas of a metric, as compiled functions."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from petscflow.arrays import Array
from petscflow.compiled.jit import inline
from petscflow.errors import InputError
from petscflow.formulas.expressions import Parser, X, Y, derivative, function
from petscflow.surfaces import tensors
from petscflow.surfaces.metric import SAMPLE_SIZE, Sample, Sampler, sampler


def _sampler(terms: Sequence[Any], margins: Sequence[Any], symbols: Sequence[Any]) -> Sampler:
    """From g and the derivatives of ln g, and the expressions that are positive in the domain."""
    jet = inline(function(terms, symbols, for_kernel=True))
    margins_at = inline(function(margins or [sympy.S.One], symbols, for_kernel=True))

    def at_point(x: float, y: float, values: Array) -> Sample:
        sample = jet(x, y, values)
        inside = sample[0] > 0
        for margin in margins_at(x, y, values):
            inside = inside and margin > 0  # false for NaN too
        return (math.sqrt(sample[0]) if inside else math.nan, *sample[1:])

    return sampler(at_point, cache=False)


class _Parsed:
    """All that does not depend on the parameters' values, so that a sweep compiles once."""

    def __init__(
        self,
        g: tuple[str, ...],
        tensor: tuple[str, ...],
        embedding: tuple[str, ...],
        periods: tuple[str, ...],
        domain: str | None,
        names: tuple[str, ...],
    ) -> None:
        parser = Parser(names)
        self._surface = [parser.expression(text, "metric.embedding") for text in embedding]
        self._g = [parser.expression(text, "metric.g") for text in g]
        self._tensor = [parser.expression(text, "metric.tensor") for text in tensor]
        self._margins = parser.condition(domain, "metric.domain") if domain else []
        repeats = [parser.expression(text, "metric.periods") for text in periods]
        parser.check_all_used()
        self.numbers, self._symbols = parser.numbers, parser.symbols
        self.embedding = function(self._surface, self._symbols) if embedding else None
        self.periods = function(repeats, self._symbols)

    @functools.cached_property
    def is_conformal(self) -> Callable[[tuple[float, ...]], bool]:
        return functools.lru_cache(64)(tensors.conformality(self._surface, self._margins, self._symbols))

    @functools.cached_property
    def of_tensor(self) -> Sampler:
        return tensors.tensor_sampler(self._tensor, self._surface, self._margins, self._symbols)

    @functools.cached_property
    def of_factor(self) -> Sampler:
        factor = self._g[0] if self._g else sum(derivative(c, X) ** 2 for c in self._surface)
        if factor == 0:
            raise InputError("the metric's formula gives g = 0 everywhere")
        powers = (part.as_base_exp() for part in sympy.Mul.make_args(factor))
        logarithm = sum(exponent * sympy.log(base) for base, exponent in powers)
        dx, dy = derivative(logarithm, X), derivative(logarithm, Y)
        second = [derivative(dx, X), derivative(dx, Y), derivative(dy, Y)]
        shallow = _sampler([factor, dx, dy, *second], self._margins, self._symbols)

        @functools.cache
        def deep() -> Sampler:
            third = [*(derivative(term, X) for term in second), derivative(second[2], Y)]
            return _sampler([factor, dx, dy, *second, *third], self._margins, self._symbols)

        def fill(points: Array, values: Array, samples: Array) -> None:
            (shallow if samples.shape[1] == SAMPLE_SIZE else deep())(points, values, samples)

        return fill


parse_metric = functools.lru_cache(maxsize=64)(_Parsed)
