"""This module builds a metric from formulas, which the tape differentiates."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from petscflow.compiled.tape import Program, Tape
from petscflow.errors import InputError
from petscflow.formulas.algebra import ZERO, Expression, evaluate, logarithm, written_sizes
from petscflow.formulas.expressions import Parser, parameter_values
from petscflow.surfaces.checks import check_embedding, check_periods
from petscflow.surfaces.metric import Metric, Sampler, Sampling
from petscflow.surfaces.samples import induced_tensor, leading_minors, traced_sampler

MAX_DIMENSION = 16
MAX_DERIVATIVE_SIZE = 20_000


def formula(
    g: str | float | None = None,
    tensor: Sequence[str | float] = (),
    embedding: Sequence[str | float] = (),
    domain: str | None = None,
    periods: Sequence[float | str] = (0.0, 0.0),
    parameters: Mapping[str, float] | None = None,
    *,
    conformal: bool | None = None,
) -> Metric:
    """Return the metric of these formulas. If `conformal` is None, an embedding is tested for it."""
    if g is None and not embedding and not tensor:
        raise InputError("the formula metric needs metric.g, metric.tensor or metric.embedding")
    if g is not None and tensor:
        raise InputError("give metric.g or metric.tensor, and not both")
    if embedding and not 2 <= len(embedding) <= MAX_DIMENSION:
        raise InputError(f"metric.embedding needs 2 to {MAX_DIMENSION} formulas, one for each coordinate")
    parameters = parameters or {}
    texts = (tuple(map(str, part)) for part in ([] if g is None else [g], tensor, embedding, periods))
    parsed = _parse(*texts, domain, tuple(parameters))
    values = np.array([*parameters.values()], dtype=float)
    period_x, period_y = map(float, parsed.evaluate(parsed.periods, math.nan, math.nan, values))
    if not (0 <= period_x < math.inf and 0 <= period_y < math.inf):
        raise InputError(
            "metric.periods must be two positive constants, or 0 where the chart does not repeat"
        )
    if conformal is None:
        conformal = g is not None or (not tensor and parsed.is_conformal(tuple(values)))
    positive = "g > 0" if conformal else "g positive definite" if domain else "g is positive definite"
    return Metric(
        "formula",
        Sampling(parsed.sampler(conformal), values, conformal),
        (period_x, period_y),
        f"{domain}, with {positive}" if domain else f"where {positive}",
        (lambda x, y: parsed.evaluate(parsed.embedding, x, y, values)) if embedding else None,
        _checks=(check_periods, check_embedding),
    )


class _Formulas:
    """The parameters are inputs of the tape, so a sweep parses and differentiates these formulas once."""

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
        self.embedding = [parser.expression(text, "metric.embedding") for text in embedding]
        self._g = [parser.expression(text, "metric.g") for text in g]
        self._tensor = [parser.expression(text, "metric.tensor") for text in tensor]
        self._margins = parser.condition(domain, "metric.domain") if domain else []
        self.periods = [parser.expression(text, "metric.periods") for text in periods]
        parser.check_all_used()
        self._names, self._tape = names, Tape()
        self._position, self._parameters = self._tape.inputs(2), self._tape.inputs(len(names))
        self.is_conformal = functools.lru_cache(64)(self._is_conformal)
        self.sampler = functools.cache(self._sampler)

    @np.errstate(all="ignore")
    def evaluate(self, expressions: Sequence[Expression], x: Any, y: Any, values: Iterable[Any]) -> list[Any]:
        known = parameter_values(dict(zip(self._names, values, strict=True))) | {"x": x, "y": y}
        return [evaluate(expression, known.__getitem__) for expression in expressions]

    def _trace(self, expressions: Sequence[Expression]) -> list[Any]:
        x, y = self._position
        return self.evaluate(expressions, x, y, self._parameters)

    def _trace_embedding(self) -> list[Any]:
        _check_size(self.embedding, order=1)
        return self._trace(self.embedding)

    @np.errstate(all="ignore")
    def _is_conformal(self, values: tuple[float, ...]) -> bool:
        from petscflow.surfaces.conformality import is_conformal  # Nothing else needs mpmath.

        gradients = [self._tape.jet(part, self._position, 1)[1:] for part in self._trace_embedding()]
        parameters = dict(zip(self._parameters, values, strict=True))
        return is_conformal(gradients, self._trace(self._margins), self._position, parameters)

    @np.errstate(all="ignore")
    def _sampler(self, conformal: bool) -> Sampler:
        entries = self._trace(self._g or self._tensor) or induced_tensor(
            self._position, self._trace_embedding()
        )
        if conformal:
            g, expanded = entries[0], [logarithm(factor) for factor in self._g]
            if self._g == [ZERO] or (g == 0 and not self._g):
                raise InputError("the metric's formula gives g = 0 everywhere")
            _check_size(expanded, order=2)
            outputs, margins = [np.sqrt(g), *(self._trace(expanded) or [np.log(g)])], [g]
        else:
            outputs, margins = entries, leading_minors(*entries)
        metric = Program(self._position, self._parameters, outputs)
        return traced_sampler(self._position, metric, margins + self._trace(self._margins))


_parse = functools.lru_cache(maxsize=64)(_Formulas)


def _check_size(expressions: Sequence[Expression], order: int) -> None:
    if any(written_sizes(part, z)[order] > MAX_DERIVATIVE_SIZE for part in expressions for z in "xy"):
        raise InputError(
            "the metric's formula is too involved to differentiate; use Python functions instead"
        )
