"""The formulas of an energy, a mobility or an end, as functions that take arrays or a tape's values."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from petscflow.formulas.expressions import Parser, without_huge_integers


class Formula(NamedTuple):
    key: str  # of the case
    text: str
    variables: tuple[str, ...]  # that it may use


def functions_of(
    formulas: tuple[Formula, ...], parameters: Mapping[str, float]
) -> dict[str, Callable[..., Any]]:
    """By key. Each takes a function that gives a variable's value from its name."""
    parsed, numbers = _parsed(formulas, tuple(parameters))
    values = np.array([*parameters.values(), *numbers], dtype=float)

    def bound(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
        return lambda value_of: function(*map(value_of, names), values)

    return {key: bound(*entry) for key, entry in parsed.items()}


@functools.lru_cache(maxsize=64)  # it does not depend on the parameters' values, so a sweep parses once
def _parsed(formulas: tuple[Formula, ...], parameters: tuple[str, ...]) -> tuple[dict[str, Any], list[float]]:
    names = list(dict.fromkeys(name for formula in formulas for name in formula.variables))
    parser = Parser(parameters, "flow", names)
    terms = [parser.expression(formula.text, formula.key, formula.variables) for formula in formulas]
    parser.check_all_used()
    parsed = {}
    for formula, term in zip(formulas, terms, strict=True):
        used = [name for name in names if term.has(parser.variables[name])]
        arguments = [*(parser.variables[name] for name in used), parser.symbols]
        [body] = without_huge_integers([term])
        parsed[formula.key] = sympy.lambdify(arguments, body, "numpy", docstring_limit=0), used
    return parsed, parser.numbers
