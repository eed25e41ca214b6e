"""Formulas that SymPy differentiates piece by piece, and their translation to SIMD instructions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy
from llvmlite import ir
from numba.core import cgutils

_FUSED = ("contract",)


class Tape:
    """Named intermediate values. Their derivatives get names too, so that no formula swells."""

    def __init__(self) -> None:
        self.definitions: dict[Any, Any] = {}
        self._names: dict[Any, Any] = {}
        self._derivatives: dict[tuple[Any, Any], Any] = {}

    def name(self, expression: Any) -> Any:
        expression = sympy.sympify(expression)
        if expression.is_Atom:
            return expression
        if expression not in self._names:
            self._names[expression] = symbol = sympy.Symbol(f"_{len(self._names)}")
            self.definitions[symbol] = expression
        return self._names[expression]

    def declare(self, symbol: Any, variable: Any, derivative: Any) -> None:
        """An input's derivative, which is zero unless it is declared."""
        self._derivatives[symbol, variable] = derivative

    def derivative(self, expression: Any, variable: Any) -> Any:
        slopes = ((symbol, self._of_symbol(symbol, variable)) for symbol in expression.free_symbols)
        return sympy.Add(*(_partial(expression, symbol) * slope for symbol, slope in slopes if slope != 0))

    def steps(self, results: Sequence[Any]) -> list[tuple[Any, Any]]:
        """The definitions that these results need, each after those that it uses."""
        needed, found = set().union(*(result.free_symbols for result in results)), []
        for symbol, expression in reversed(self.definitions.items()):
            if symbol in needed:
                needed |= expression.free_symbols
                found.append((symbol, expression))
        return found[::-1]

    def _of_symbol(self, symbol: Any, variable: Any) -> Any:
        if symbol == variable:
            return 1
        if (symbol, variable) not in self._derivatives and symbol in self.definitions:
            for inner in sorted(self.definitions[symbol].free_symbols, key=str):
                self._of_symbol(inner, variable)  # in a fixed order, for the same rounding on every build
            self.declare(symbol, variable, self.name(self.derivative(self.definitions[symbol], variable)))
        return self._derivatives.get((symbol, variable), 0)


@functools.cache
def _partial(expression: Any, symbol: Any) -> Any:
    return expression.diff(symbol)


class Program(NamedTuple):
    tape: Tape
    inputs: Sequence[Any]  # symbols with a value in each lane
    constants: Sequence[Any]  # symbols with one value for all lanes
    outputs: Sequence[Any]


def emitter(builder: Any, tape: Tape, vector: Any, read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function from sums, products and half-integer powers to LLVM values. `read` gives the inputs."""

    def constant(value: Any) -> Any:
        return ir.Constant(vector, [float(value)] * vector.count)

    def combined(operation: Any, terms: Sequence[Any]) -> Any:
        return functools.reduce(functools.partial(operation, flags=_FUSED), map(emit, terms))

    @functools.cache
    def power(base: Any, halves: int) -> Any:
        if halves == 2:
            return emit(base)
        if halves == 1:
            kind = ir.FunctionType(vector, [vector])
            root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{vector.count}f64")
            return builder.call(root, [emit(base)])
        if halves == -2:
            return builder.fdiv(constant(1), emit(base))
        step = 2 if halves > 0 else -2
        return builder.fmul(power(base, halves - step), power(base, step), flags=_FUSED)

    @functools.cache
    def emit(expression: Any) -> Any:
        if expression.is_Number:
            return constant(expression)
        if expression.is_Symbol:
            return emit(tape.definitions[expression]) if expression in tape.definitions else read(expression)
        if expression.is_Pow and (2 * expression.exp).is_Integer:
            return power(expression.base, int(2 * expression.exp))
        if expression.is_Add or expression.is_Mul:
            return combined(builder.fadd if expression.is_Add else builder.fmul, expression.args)
        raise NotImplementedError(f"no instruction for {expression}")

    return emit
