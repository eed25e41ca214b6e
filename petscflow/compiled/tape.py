"""Exact derivatives of any formula that is written with Python's operators and NumPy's functions.

Calling the formula on a tape's inputs records each operation once. Derivatives are recorded on the same tape,
so they share their parts and none swells. A tape then becomes SIMD code (`lanes`) or a list of instructions
(`interpreter`).
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

# This gives each function's derivatives by its operands, from the result and the operands.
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
_CHOOSING = (np.where, np.select, np.choose, np.piecewise)
_ZERO = np.float64(0)  # a formula may go on to divide by it, which Python's own zero would not survive
# Powers up to this one are taken by products, which beyond it gain neither time nor digits.
_MULTIPLIED_OUT = 64
_INDICES = itertools.count()  # All tapes share it, so that a formula may mix their values.


class Value:
    """An input, or the result of an operation. What does not depend on an input stays a plain number."""

    __slots__ = ("function", "index", "operands", "tape")

    def __init__(self, tape: "Tape", function: Any = None, operands: tuple[Any, ...] = ()) -> None:
        self.tape = tape
        self.index = next(_INDICES)  # It is higher than those of its operands.
        self.function = function  # None for an input
        self.operands = operands

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> Any:
        if function in _SIMPLIFIED:
            return _SIMPLIFIED[function](*operands)
        if function not in _SLOPES:
            raise _unknown(function)
        return self.tape.record(function, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function in _CHOOSING:  # It would choose once, for all points.
            raise _unknown(function)
        return function.__wrapped__(*arguments, **keywords)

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


class Parameter(Value):
    """A number that may change after formulas have been recorded with it, like a Constant of FEniCS.

    Every program that uses it reads its `value` at each call, and formulas can be differentiated by it.
    """

    __slots__ = ("value",)

    def __init__(self, value: float) -> None:
        super().__init__(Tape())
        self.value = value

    def derivative_of(self, expression: Any) -> Any:
        return self.tape.derivative(expression, self)


def value_of(number: Any) -> float:
    """Return the present value of a plain number, or of an expression in parameters."""
    if not isinstance(number, Value):
        return number
    if isinstance(number, Parameter):
        return number.value
    return float(number.function(*map(value_of, number.operands)))


def _commuting(function: Any, a: Any, b: Any) -> Value:
    """Record an operation with its operands in one order, so that a + b and b + a are one value."""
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
    """Multiply by the reciprocal, which all derivatives then share."""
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
    np.square: lambda a: a * a,
    np.hypot: lambda a, b: np.sqrt(a * a + b * b),
}


def _unknown(function: Any) -> TypeError:
    known = ", ".join(sorted({one.__name__ for one in (*_SLOPES, *_SIMPLIFIED)}))
    return TypeError(f"np.{function.__name__} cannot be differentiated; write the formula with: {known}")


def where_positive(value: Any, margins: Iterable[Any]) -> Any:
    """Return the value where all margins are positive, and NaN elsewhere."""
    inside = math.prod(np.heaviside(margin, 0.0) for margin in margins)
    with np.errstate(all="ignore"):
        return value * (inside * np.reciprocal(1.0 * inside))  # 0 × ∞ outside


class Tape:
    def __init__(self) -> None:
        self._recorded: dict[tuple[Any, ...], Value] = {}
        # This lists what each value depends on, with its derivative by that.
        self._slopes: dict[Value, list[tuple[Any, Any]]] = {}
        self._derivatives: dict[Value, dict[Value, Any]] = {}  # by variable

    def inputs(self, count: int) -> list[Value]:
        return [Value(self) for _ in range(count)]

    def record(self, function: Any, *operands: Any) -> Value:
        operands = tuple(one if isinstance(one, Value) else float(one) for one in operands)
        key = function, *operands
        if key not in self._recorded:
            self._recorded[key] = Value(self, function, operands)
        return self._recorded[key]

    def declare(self, value: Value, argument: Any, slope: Any) -> None:
        """State, before anything is differentiated, that an input has this derivative by `argument`."""
        self._slopes.setdefault(value, []).append((argument, slope))

    def sampled(self, arguments: Sequence[Value], order: int) -> list[Value]:
        """Return inputs for a function that is computed elsewhere and its derivatives, ordered as `jet`."""
        inputs = dict(zip(keys := _orders(len(arguments), order), self.inputs(len(keys)), strict=True))
        for key, value in inputs.items():
            if len(key) < order:
                for i, argument in enumerate(arguments):
                    self.declare(value, argument, inputs[tuple(sorted((*key, i)))])
        return list(inputs.values())

    def jet(self, value: Any, variables: Sequence[Value], order: int) -> list[Any]:
        """Return the value and its derivatives up to an order: f, f_x, f_y, f_xx, f_xy, f_yy, …"""
        found: dict[tuple[int, ...], Any] = {}
        for key in _orders(len(variables), order):
            found[key] = self.derivative(found[key[:-1]], variables[key[-1]]) if key else value
        return list(found.values())

    def derivative(self, value: Any, variable: Value) -> Any:
        if not isinstance(value, Value):
            return 0.0
        known = self._derivatives.setdefault(variable, {variable: 1.0})
        waiting = [value]  # A user's formula may be too deep for recursion.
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
        """Return the derivative by each variable. Reverse mode needs fewer operations than `derivative`."""
        adjoints: dict[Value, Any] = {value: 1.0}
        for node in reversed(_sources([value], lambda node: [pair[0] for pair in self._slopes_of(node)])):
            for argument, slope in self._slopes_of(node):
                adjoints[argument] = adjoints.get(argument, 0.0) + adjoints[node] * slope
        return [adjoints.get(variable, 0.0) for variable in variables]

    def _slopes_of(self, value: Value) -> list[tuple[Value, Any]]:
        if value not in self._slopes:
            slopes = _SLOPES[value.function](value, *value.operands) if value.function else ()
            pairs = zip(value.operands, slopes, strict=True)
            self._slopes[value] = [pair for pair in pairs if isinstance(pair[0], Value)]
        return self._slopes[value]


def _orders(variables: int, order: int) -> list[tuple[int, ...]]:
    """List each derivative as the numbers of the variables that it is taken by."""
    choose = itertools.combinations_with_replacement
    return [key for count in range(order + 1) for key in choose(range(variables), count)]


def _sources(results: Iterable[Any], parents: Callable[[Value], Iterable[Any]]) -> list[Value]:
    """List these results and all that they come from, each after its parents."""
    found: set[Value] = set()
    waiting = list(results)
    while waiting:
        if isinstance(value := waiting.pop(), Value) and value not in found:
            found.add(value)
            waiting += parents(value)
    return sorted(found, key=lambda value: value.index)


def depends_on(value: Any, *variables: Value) -> bool:
    """Tell whether a recorded value is computed from any of these inputs."""
    return not set(variables).isdisjoint(Program((), (), [value]).steps())


class Program(NamedTuple):
    inputs: Sequence[Value]  # with a value at each point
    constants: Sequence[Value]  # inputs with one value for all points
    outputs: Sequence[Any]

    def steps(self) -> list[Value]:
        """List the inputs and operations that the outputs need, in an order that can compute them."""
        return _sources(self.outputs, lambda value: value.operands)
