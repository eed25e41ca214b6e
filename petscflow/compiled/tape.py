"""Exact derivatives of any formula that is written with Python's operators and NumPy's functions.

Calling the formula on a tape's inputs records each operation once. Derivatives are recorded on the same tape,
so they share their parts and none swells. A tape then becomes SIMD code (`lanes`) or a list of instructions
(`interpreter`). SymPy could differentiate too, but it takes longer to import than a small flow takes to run.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

# For each function, its derivatives by its operands, from the result and the operands.
_SLOPES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda f, a, b: (1, 1),
    np.subtract: lambda f, a, b: (1, -1),
    np.multiply: lambda f, a, b: (b, a),
    np.negative: lambda f, a: (-1,),
    np.reciprocal: lambda f, a: (-(f * f),),
    np.sqrt: lambda f, a: (0.5 / f,),
    np.power: lambda f, a, b: (b * a ** (b - 1), f * np.log(a) if isinstance(b, Value) else 0),
    np.exp: lambda f, a: (f,),
    np.log: lambda f, a: (1 / a,),
    np.sin: lambda f, a: (np.cos(a),),
    np.cos: lambda f, a: (-np.sin(a),),
    np.tan: lambda f, a: (1 + f * f,),
    np.sinh: lambda f, a: (np.cosh(a),),
    np.cosh: lambda f, a: (np.sinh(a),),
    np.tanh: lambda f, a: (1 - f * f,),
    np.arcsin: lambda f, a: ((1 - a * a) ** -0.5,),
    np.arccos: lambda f, a: (-((1 - a * a) ** -0.5),),
    np.arctan: lambda f, a: (1 / (1 + a * a),),
    np.arcsinh: lambda f, a: ((a * a + 1) ** -0.5,),
    np.arccosh: lambda f, a: ((a * a - 1) ** -0.5,),
    np.arctanh: lambda f, a: (1 / (1 - a * a),),
    np.arctan2: lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    np.heaviside: lambda f, a, b: (0, 0),
}
FUNCTIONS = tuple(_SLOPES)
_ZERO = np.float64(0)  # a formula may go on to divide by it, which Python's own zero would not survive
# The highest power that is taken by products: beyond it they gain neither time nor digits
_MULTIPLIED_OUT = 64


class Value:
    """An input, or the result of an operation. What does not depend on an input stays a plain number."""

    __slots__ = ("function", "index", "operands", "tape")

    def __init__(self, tape: "Tape", index: int, function: Any, operands: tuple[Any, ...]) -> None:
        self.tape = tape
        self.index = index  # higher than those of its operands
        self.function = function  # None for an input
        self.operands = operands

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> Any:
        return (
            _SIMPLIFIED[function](*operands)
            if function in _SIMPLIFIED
            else self.tape.record(function, *operands)
        )

    def __add__(self, other: Any) -> Any:
        return _add(self, other)

    def __sub__(self, other: Any) -> Any:
        return _subtract(self, other)

    def __rsub__(self, other: Any) -> Any:
        return _subtract(other, self)

    def __mul__(self, other: Any) -> Any:
        return _multiply(self, other)

    def __truediv__(self, other: Any) -> Any:
        return _divide(self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _divide(other, self)

    def __pow__(self, other: Any) -> Any:
        return _power(self, other)

    def __rpow__(self, other: Any) -> Any:
        return _power(other, self)

    def __neg__(self) -> Any:
        return self.operands[0] if self.function is np.negative else self.tape.record(np.negative, self)

    __radd__, __rmul__ = __add__, __mul__


def _commuting(function: Any, a: Any, b: Any) -> Value:
    """With its operands in one order, so that a + b and b + a are recorded as one."""
    if not isinstance(a, Value) or (isinstance(b, Value) and b.index < a.index):
        a, b = b, a
    return a.tape.record(function, a, b)


def _add(a: Any, b: Any) -> Any:
    if a == 0 or b == 0:
        return b if a == 0 else a
    return _commuting(np.add, a, b)


def _subtract(a: Any, b: Any) -> Any:
    if a is b:
        return _ZERO
    if a == 0 or b == 0:
        return -b if a == 0 else a
    return (a if isinstance(a, Value) else b).tape.record(np.subtract, a, b)


def _multiply(a: Any, b: Any) -> Any:
    for factor, other in ((a, b), (b, a)):
        if factor == 0:
            return _ZERO
        if factor == 1:
            return other
        if factor == -1:
            return -other
    return _commuting(np.multiply, a, b)


def _divide(a: Any, b: Any) -> Any:
    """By the reciprocal, which all derivatives then share."""
    return a * np.reciprocal(b if isinstance(b, Value) else float(b))


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Value):
        return exponent.tape.record(np.power, base, exponent)
    if not abs(exponent) <= _MULTIPLIED_OUT or (exponent % 1 and abs(exponent) != 0.5):
        return base.tape.record(np.power, base, exponent)
    if exponent < 0:
        return _power(np.reciprocal(base), -exponent)
    if exponent == 0.5:
        return np.sqrt(base)
    if exponent == 0:
        return 1.0
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


_SIMPLIFIED: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
}


def where_positive(value: Any, margins: Iterable[Any]) -> Any:
    """The value where all these are positive, and NaN elsewhere."""
    inside = math.prod(np.heaviside(margin, 0.0) for margin in margins)
    with np.errstate(all="ignore"):
        return value * (inside * np.reciprocal(1.0 * inside))  # 0 × ∞ outside


class Tape:
    def __init__(self) -> None:
        self._count = 0
        self._recorded: dict[tuple[Any, ...], Value] = {}
        # For a value: each thing that it depends on, and its derivative by that
        self._slopes: dict[Value, list[tuple[Any, Any]]] = {}
        self._derivatives: dict[Value, dict[Value, Any]] = {}  # by variable

    def inputs(self, count: int) -> list[Value]:
        return [self._new(None, ()) for _ in range(count)]

    def _new(self, function: Any, operands: tuple[Any, ...]) -> Value:
        self._count += 1
        return Value(self, self._count, function, operands)

    def record(self, function: Any, *operands: Any) -> Value:
        operands = tuple(one if isinstance(one, Value) else float(one) for one in operands)
        key = function, *operands
        if key not in self._recorded:
            self._recorded[key] = self._new(function, operands)
        return self._recorded[key]

    def declare(self, value: Value, argument: Any, slope: Any) -> None:
        """Say that an input is a function of `argument`, with this derivative.

        Do so before differentiating.
        """
        self._slopes.setdefault(value, []).append((argument, slope))

    def sampled(self, arguments: Sequence[Value], order: int) -> list[Value]:
        """Inputs for a function that is computed elsewhere, and its derivatives in the order of `jet`."""
        inputs = dict(zip(keys := _orders(len(arguments), order), self.inputs(len(keys)), strict=True))
        for key, value in inputs.items():
            if len(key) < order:
                for i, argument in enumerate(arguments):
                    self.declare(value, argument, inputs[tuple(sorted((*key, i)))])
        return list(inputs.values())

    def jet(self, value: Any, variables: Sequence[Value], order: int) -> list[Any]:
        """The value and its derivatives up to an order. For x and y: f, f_x, f_y, f_xx, f_xy, f_yy, …"""
        found: dict[tuple[int, ...], Any] = {}
        for key in _orders(len(variables), order):
            found[key] = self.derivative(found[key[:-1]], variables[key[-1]]) if key else value
        return list(found.values())

    def derivative(self, value: Any, variable: Value) -> Any:
        if not isinstance(value, Value):
            return 0.0
        known = self._derivatives.setdefault(variable, {variable: 1.0})
        waiting = [value]  # in place of recursion, for which a user's formula may be too deep
        while waiting:
            last = waiting.pop()
            if last in known:
                continue
            slopes = self._slopes_of(last)
            if missing := [argument for argument, _ in slopes if argument not in known]:
                waiting += [last, *missing]
            else:
                known[last] = sum(
                    slope * known[argument] for argument, slope in slopes if known[argument] != 0
                )
        return known[value]

    def gradient(self, value: Any, variables: Sequence[Value]) -> list[Any]:
        """As `derivative` for each variable, but found from the result backwards, in fewer operations."""
        shares: dict[Value, Any] = {value: 1.0}
        for node in reversed(_sources([value], lambda node: [pair[0] for pair in self._slopes_of(node)])):
            for argument, slope in self._slopes_of(node):
                shares[argument] = shares.get(argument, 0.0) + shares[node] * slope
        return [shares.get(variable, 0.0) for variable in variables]

    def _slopes_of(self, value: Value) -> list[tuple[Value, Any]]:
        if value not in self._slopes:
            slopes = _SLOPES[value.function](value, *value.operands) if value.function else ()
            pairs = zip(value.operands, slopes, strict=True)
            self._slopes[value] = [pair for pair in pairs if isinstance(pair[0], Value)]
        return self._slopes[value]


def _orders(variables: int, order: int) -> list[tuple[int, ...]]:
    """Each derivative, as the numbers of the variables that it is taken by."""
    choose = itertools.combinations_with_replacement
    return [key for count in range(order + 1) for key in choose(range(variables), count)]


def _sources(results: Iterable[Any], parents: Callable[[Value], Iterable[Any]]) -> list[Value]:
    """These results and all that they come from, each after its parents."""
    found: set[Value] = set()
    waiting = list(results)
    while waiting:
        if isinstance(value := waiting.pop(), Value) and value not in found:
            found.add(value)
            waiting += parents(value)
    return sorted(found, key=lambda value: value.index)


def is_constant(value: Any) -> bool:
    """Whether tracing has left a plain number."""
    return not isinstance(value, Value)


class Program(NamedTuple):
    inputs: Sequence[Value]  # with a value at each point
    constants: Sequence[Value]  # inputs with one value for all points
    outputs: Sequence[Any]

    def steps(self) -> list[Value]:
        """The inputs and operations that the outputs need, in an order in which they can be computed."""
        return _sources(self.outputs, lambda value: value.operands)
