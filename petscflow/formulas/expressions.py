"""The parser checks a user's formula against a list of allowed syntax, and never runs its text."""

import ast
import keyword
import math
import operator
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from petscflow.compiled.tape import Value
from petscflow.errors import InputError, unknown
from petscflow.formulas.algebra import Call, Expression, Sum, add, multiply, names_in

MAX_CHARACTERS = 1000
MAX_DEPTH = 60
MAX_POWER = 1000  # This bounds the product of nested whole exponents.

_CONSTANTS = {"pi": math.pi, "e": math.e}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def _call(function: np.ufunc, exponent: int = 1) -> Callable[[Expression], Expression]:
    return lambda argument: multiply((Call(function, (argument,)), exponent))


_ANGULAR = "sin", "cos", "tan", "sinh", "cosh", "tanh"
_FUNCTIONS: dict[str, Callable[[Expression], Expression]] = {
    "sqrt": lambda argument: multiply((argument, 0.5)),
    **{name: _call(getattr(np, name)) for name in ("exp", "log", *_ANGULAR)},
    **{f"a{name}": _call(getattr(np, f"arc{name}")) for name in _ANGULAR},
    "ln": _call(np.log),
    "sec": _call(np.cos, -1),
    "sech": _call(np.cosh, -1),
}

# A kink of a formula must lie on a knot that the spline repeats, and only `step` says where it is.
_WITH_A_KINK = {
    "abs": ("(s - a) * (2 * step(s - a) - 1) for abs(s - a)", "sqrt(u^2 + 0.01^2)"),
    "sign": ("2 * step(s - a) - 1 for sign(s - a)", "tanh(u / 0.01)"),
    "max": ("(s - a) * step(s - a) for max(s - a, 0)", "(u + v + sqrt((u - v)^2 + 0.01^2)) / 2"),
    "min": ("(s - a) * step(a - s) for min(s - a, 0)", "(u + v - sqrt((u - v)^2 + 0.01^2)) / 2"),
    "step": ("step(s - a), where a is a number or a parameter", "(1 + tanh(u / 0.01)) / 2"),
}


def _normal_name(name: str) -> str:
    """Return a name as Python's parser reads it. For example, the micro sign becomes the letter μ."""
    return unicodedata.normalize("NFKC", name)


def parameter_values(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values by the names that expressions use. Numbers become NumPy floats, which never raise."""
    return {
        _normal_name(name): value if isinstance(value, Value) else np.float64(value)
        for name, value in parameters.items()
    }


class Parser:
    """A parser reads the formulas of one table of a case, which share their parameters."""

    def __init__(
        self, parameters: Iterable[str] = (), table: str = "metric", variables: Sequence[str] = "xy"
    ) -> None:
        self._key = f"{table}.parameters"
        self._variables = self._allowed = tuple(variables)  # A formula may be allowed only some of them.
        self._is_used: dict[str, bool] = {}
        for name in parameters:
            reserved = _normal_name(name) in {*variables, *_CONSTANTS, *_FUNCTIONS}
            if reserved or keyword.iskeyword(name) or not name.isidentifier():
                raise InputError(f"{self._key}: {name!r} cannot be the name of a parameter")
            self._is_used[_normal_name(name)] = False

    def check_all_used(self) -> None:
        if unused := [name for name, is_used in self._is_used.items() if not is_used]:
            raise InputError(f"{self._key}: no formula uses {unused[0]!r}")

    def expression(self, text: str, key: str, variables: Sequence[str] = ()) -> Expression:
        """Return the expression tree of a formula. Errors name `key`."""
        self._allowed = tuple(variables) or self._variables
        return _parse(text, key, self._term)

    def condition(self, text: str, key: str) -> list[Expression]:
        """Return expressions that are all positive where a condition such as `0 < x < 1 and y > 0` holds."""
        return _parse(text, key, self._inequalities)

    def _inequalities(self, node: ast.expr) -> list[Expression]:
        match node:
            case ast.BoolOp(ast.And(), parts):
                return [margin for part in parts for margin in self._inequalities(part)]
            case ast.Compare(first, signs, others) if all(type(s) in (ast.Lt, ast.Gt) for s in signs):
                sides = [self._term(side) for side in (first, *others)]
                weights = [1 if isinstance(sign, ast.Gt) else -1 for sign in signs]
                return [add((a, w), (b, -w)) for w, a, b in zip(weights, sides, sides[1:], strict=False)]
        raise InputError("write the domain with <, > and 'and', as in '0 < x < 1 and y > 0'")

    def _term(self, node: ast.expr, power: float = 1.0) -> Expression:
        """Translate a node. `power` is the product of the exponents that will be applied to it."""
        if (value := _number(node)) is not None:
            if not math.isfinite(value):
                raise InputError("a number in it is too large")
            return value
        match node:
            case ast.Name(name) if name in self._allowed:
                return name
            case ast.Name(name) if name in self._is_used:
                self._is_used[name] = True
                return name
            case ast.Name(name) if name in _FUNCTIONS:
                raise InputError(f"{name} needs an argument in brackets")
            case ast.Name(name):
                raise InputError(
                    f"{name!r} is not {', '.join(self._allowed)}, pi, e or a name in {self._key}"
                )
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return add((self._term(operand, power), -1 if isinstance(sign, ast.USub) else 1))
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._power(base, exponent, power)
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                combine = add if isinstance(sign, ast.Add | ast.Sub) else multiply
                weight = -1 if isinstance(sign, ast.Sub | ast.Div) else 1
                return combine((self._term(left, power), 1), (self._term(right, power), weight))
            case ast.Call(ast.Name(name), arguments, keywords):
                if name.lower() in _WITH_A_KINK and name != "step":
                    raise self._not_smooth(name.lower())
                if name not in (*_FUNCTIONS, "step"):
                    raise unknown("function", name, [*_FUNCTIONS, *["step"] * ("s" in self._allowed)])
                if len(arguments) != 1 or keywords:
                    raise InputError(f"{name} takes one argument")
                return _FUNCTIONS.get(name, self._step)(self._term(arguments[0], power))
        raise InputError(f"{ast.unparse(node)[:40]!r} is not allowed in a formula")

    def _step(self, argument: Expression) -> Expression:
        """Return the step of ±s plus a constant, whose place is then known before any curve is."""
        weight = dict(argument.parts if isinstance(argument, Sum) else [(argument, 1.0)]).get("s", 0.0)
        rest = add((argument, 1), ("s", -weight))
        if "s" not in self._allowed or abs(weight) != 1 or names_in(rest) & set(self._allowed):
            raise self._not_smooth("step")
        return Call(np.heaviside, (argument, 0.0))

    def _not_smooth(self, name: str) -> InputError:
        by_steps, smooth = _WITH_A_KINK[name]
        if "s" not in self._allowed:
            return InputError(f"this formula must be smooth, so in place of {name} write one like {smooth}")
        return InputError(
            f"a formula may jump or bend only at a fixed share s of a rod's length, so write {by_steps}. "
            f"In any other variable use a smooth form of {name}, such as {smooth}"
        )

    def _power(self, base: ast.expr, exponent: ast.expr, power: float) -> Expression:
        value = _number(exponent)
        if value is None or not (2 * value).is_integer():
            return Call(np.power, (self._term(base, power), self._term(exponent, power)))
        power *= max(abs(value), 1)
        if power > MAX_POWER:
            raise InputError(f"powers above {MAX_POWER} are not allowed")
        return multiply((self._term(base, power), value))


def constant(text: str, key: str) -> float:
    """Return the value of a formula that has no variables, such as '4*pi'."""
    if (value := _parse(text, key, _number)) is None:
        raise InputError(f"{key}: {text[:60]!r} is not arithmetic on numbers, pi and e")
    return value


def _parse(text: str, key: str, read: Callable[[ast.expr], Any]) -> Any:
    try:
        return read(_syntax_tree(text))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"a formula may have {MAX_CHARACTERS} characters, and this has {len(text)}")
    if "#" in text:
        raise InputError("'#' is not allowed in a formula")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.replace("^", "**").replace("−", "-").split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read {text[:60]!r}; check the brackets, and write products with *"
        ) from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise InputError(f"a formula may nest {MAX_DEPTH} operations")
    return tree


def _number(node: ast.expr) -> float | None:
    """Return the floating-point value of arithmetic on numbers, or None for any other syntax."""
    try:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name(name):
                return _CONSTANTS.get(name)
            case ast.UnaryOp(ast.UAdd(), operand):
                return _number(operand)
            case ast.UnaryOp(ast.USub(), operand) if (a := _number(operand)) is not None:
                return -a
            case ast.BinOp(left, sign, right) if type(sign) in (*_ARITHMETIC, ast.Pow):
                a, b = _number(left), _number(right)
                if a is not None and b is not None:
                    return _ARITHMETIC.get(type(sign), math.pow)(a, b)
    except (OverflowError, ZeroDivisionError, ValueError):
        raise InputError(f"{ast.unparse(node)[:40]!r} is not a finite real number") from None
    return None


def as_text(expression: Any) -> Any:
    """Convert a user's SymPy expression to a formula or a number, and a matrix to a flat list of them."""
    import sympy  # The import takes half a second, and nothing else needs it.

    class Printer(sympy.StrPrinter):
        def _print_Exp1(self, constant: Any) -> str:
            return "e"

        def _print_Float(self, number: Any) -> str:
            return repr(float(number))

        def _print_And(self, conditions: Any) -> str:
            return " and ".join(map(self._print, conditions.args))

    if isinstance(expression, sympy.MatrixBase | sympy.NDimArray | sympy.Tuple):
        return [as_text(entry) for entry in sympy.flatten(expression)]
    if isinstance(expression, sympy.Expr) and expression.is_number and expression.is_real:
        return int(expression) if expression.is_Integer else float(expression)
    return Printer().doprint(expression)
