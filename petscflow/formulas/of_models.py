"""The formulas of an energy, a mobility or an end become functions of arrays or of a tape's values."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from petscflow.formulas.algebra import Call, Expression, Product, evaluate, names_in, parts_of
from petscflow.formulas.expressions import Parser, parameter_values

_PLACE = frozenset("xys")
_GENTLE = 16  # No power of a polynomial up to this one has a feature that the fewest elements would miss.


class Formula(NamedTuple):
    """A formula has a key in the case, a text, and the variables that it may use."""

    key: str
    text: str
    variables: tuple[str, ...]


class Formulas:
    """The formulas of one case, which share their parameters. Each of those is a number or a tape's value."""

    def __init__(self, formulas: tuple[Formula, ...], parameters: Mapping[str, Any]) -> None:
        self._values, self._parsed = parameter_values(parameters), _parse(formulas, tuple(parameters))

    def functions(self) -> dict[str, Callable[..., Any]]:
        """Return a function for each key. Its argument is a function that gives a variable from its name."""
        return {key: functools.partial(self._value, expression) for key, expression in self._parsed.items()}

    def _value(self, expression: Expression, value_of: Callable[[str], Any]) -> Any:
        return evaluate(
            expression, lambda name: self._values[name] if name in self._values else value_of(name)
        )

    @property
    def uses_s(self) -> bool:
        return "s" not in self._values and any("s" in names_in(one) for one in self._parsed.values())

    @functools.cached_property
    def _steps(self) -> list[tuple[str, Expression]]:
        """The argument of each step, with the key of its formula."""
        return [
            (key, part.arguments[0])
            for key, expression in self._parsed.items()
            for part in parts_of(expression)
            if isinstance(part, Call) and part.function is np.heaviside
        ]

    @np.errstate(all="ignore")
    def jumps(self) -> dict[float, str]:
        """Return each value of s at which a formula steps, with that formula's key."""
        found = {}
        for key, argument in self._steps:
            at_zero, at_one = (self._value(argument, {"s": s}.__getitem__) for s in (0.0, 1.0))
            found[float(-at_zero if at_one > at_zero else at_zero)] = key
        return found

    def moves_a_jump(self, parameter: str) -> bool:
        [name] = parameter_values({parameter: 0.0})
        return any(name in names_in(argument) for _, argument in self._steps)

    def varying(self) -> list[str]:
        """Return the keys of the formulas that are more than piecewise polynomials in x, y and s."""

        def is_narrow(part: Expression) -> bool:
            if isinstance(part, Call):
                return part.function is not np.heaviside and bool(_PLACE & names_in(part))
            factors = part.parts if isinstance(part, Product) else ()
            return any(power not in range(_GENTLE + 1) and _PLACE & names_in(base) for base, power in factors)

        return [key for key, expression in self._parsed.items() if any(map(is_narrow, parts_of(expression)))]


@functools.lru_cache(maxsize=64)  # A sweep parses its formulas only once.
def _parse(formulas: tuple[Formula, ...], parameters: tuple[str, ...]) -> dict[str, Expression]:
    parser = Parser(parameters, "flow", [name for formula in formulas for name in formula.variables])
    parsed = {key: parser.expression(text, key, variables) for key, text, variables in formulas}
    parser.check_all_used()
    return parsed
