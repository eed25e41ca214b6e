"""A formula is held as an expression tree, in which like terms and like factors are collected.

Collecting them removes the singularities that a formula only seems to have: x²/x becomes x, and (√u)² becomes
u, which is smooth at u = 0. Numbers are treated like names, so no arithmetic is done on them here.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from petscflow.errors import InputError

Expression: TypeAlias = "float | str | Sum | Product | Call"  # A string names a variable or a parameter.
Weighted: TypeAlias = tuple[Expression, float]


@dataclass(frozen=True)
class Sum:
    parts: tuple[Weighted, ...]  # Each term comes with its coefficient.


@dataclass(frozen=True)
class Product:
    parts: tuple[Weighted, ...]  # Each factor comes with its exponent.


@dataclass(frozen=True)
class Call:
    function: np.ufunc
    arguments: tuple[Expression, ...]


ZERO = Sum(())


def add(*terms: Weighted) -> Expression:
    """Return the sum of these terms times their coefficients."""
    return _collect(Sum, *terms)


def multiply(*factors: Weighted) -> Expression:
    """Return the product of these factors raised to their exponents."""
    sign, unsigned = 1.0, []
    for base, exponent in factors:
        match base:
            case Sum([]) if exponent > 0:
                return ZERO
            case Sum([]) if exponent < 0:
                raise InputError("it divides by zero or is not real")
            case Sum([(Product([]), coefficient)]) if coefficient < 0 and exponent % 1:
                raise InputError("it divides by zero or is not real")
            case Sum([(negated, -1)]) if not exponent % 1:
                sign, base = -sign if exponent % 2 else sign, negated
        unsigned.append((base, exponent))
    return add((_collect(Product, *unsigned), sign))


def _collect(kind: type[Sum] | type[Product], *parts: Weighted) -> Expression:
    """Flatten nested sums or products, and add up the weights of equal parts."""
    weights: dict[Expression, float] = {}
    waiting = list(parts)
    while waiting:
        part, weight = waiting.pop()
        if isinstance(part, kind) and not weight % 1:  # A root is not distributed, because √(x²) is not x.
            waiting += [(inner, own * weight) for inner, own in part.parts]
        else:
            weights[part] = weights.get(part, 0.0) + weight
    kept = sorted((item for item in weights.items() if item[1]), key=repr)
    return kept[0][0] if len(kept) == 1 and kept[0][1] == 1 else kind(tuple(kept))


def parts_of(expression: Expression) -> Iterator[Expression]:
    """Yield an expression and all the expressions within it."""
    yield expression
    match expression:
        case Sum(parts) | Product(parts):
            for part, _ in parts:
                yield from parts_of(part)
        case Call(_, arguments):
            for argument in arguments:
                yield from parts_of(argument)


def names_in(expression: Expression) -> set[str]:
    return {part for part in parts_of(expression) if isinstance(part, str)}


def logarithm(expression: Expression) -> Expression:
    """Return the logarithm, expanded so that its derivatives overflow as seldom as possible.

    Only the derivatives are meaningful: constant terms are dropped, and a factor may be negative.
    """
    match expression:
        case Product(factors):
            return add(*((logarithm(base), exponent) for base, exponent in factors))
        case Sum([(term, _)]):
            return logarithm(term)
        case Call(np.exp, [argument]):
            return argument
        case Call(np.power, [base, exponent]):
            return multiply((Call(np.log, (base,)), 1), (exponent, 1))
    return Call(np.log, (expression,))


def evaluate(expression: Expression, value_of: Callable[[str], Any]) -> Any:
    """Return the value of an expression. `value_of` gives a number, an array or a tape's value for a name."""
    match expression:
        case str():
            return value_of(expression)
        case Call(function, arguments):
            return function(*(evaluate(argument, value_of) for argument in arguments))
        case Sum(terms):
            return sum((weight * evaluate(term, value_of) for term, weight in terms), np.float64(0))
        case Product(factors):
            product = np.float64(1)
            for base, exponent in sorted(factors, key=lambda factor: factor[1] < 0):
                value = evaluate(base, value_of)
                product = product / value if exponent == -1 else product * value**exponent
            return product
    return np.float64(expression)


def written_sizes(expression: Expression, variable: str) -> tuple[int, int, int]:
    """Estimate how many terms an expression and its first two derivatives have when they are written out."""
    match expression:
        case Sum(parts) | Product(parts):
            sizes = [written_sizes(part, variable) for part, _ in parts]
        case Call(_, arguments):
            sizes = [written_sizes(argument, variable) for argument in arguments]
        case _:
            return 1, int(expression == variable), 0
    own, first, second = (sum(size[order] for size in sizes) for order in range(3))
    # The product and chain rules repeat the whole expression for each part that depends on the variable.
    copies = 0 if isinstance(expression, Sum) else sum(size[1] > 0 for size in sizes)
    return own + 1, first + copies * own, second + (2 * first + copies * own if copies else 0)
