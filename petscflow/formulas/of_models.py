"""The formulas of an energy, a mobility or an end become functions of arrays or of a tape's values."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from petscflow.formulas.algebra import Expression, evaluate
from petscflow.formulas.expressions import Parser, parameter_values


class Formula(NamedTuple):
    """A formula has a key in the case, a text, and the variables that it may use."""

    key: str
    text: str
    variables: tuple[str, ...]


def functions_of(
    formulas: tuple[Formula, ...], parameters: Mapping[str, Any]
) -> dict[str, Callable[..., Any]]:
    """Return a function for each formula, by its key.

    Its argument is a function that gives a variable's value from its name. A parameter may be a number or a
    tape's value.
    """
    values = parameter_values(parameters)

    def function(expression: Expression, value_of: Callable[[str], Any]) -> Any:
        return evaluate(expression, lambda name: values[name] if name in values else value_of(name))

    parsed = _parse(formulas, tuple(parameters))
    return {key: functools.partial(function, expression) for key, expression in parsed.items()}


@functools.lru_cache(maxsize=64)  # A sweep parses its formulas only once.
def _parse(formulas: tuple[Formula, ...], parameters: tuple[str, ...]) -> dict[str, Expression]:
    parser = Parser(parameters, "flow", [name for formula in formulas for name in formula.variables])
    parsed = {key: parser.expression(text, key, variables) for key, text, variables in formulas}
    parser.check_all_used()
    return parsed
