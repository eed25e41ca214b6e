"""Users' formulas, read into SymPy through a list of allowed syntax. Nothing in them is ever run."""

import ast
import keyword
import math
import operator
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy.printing.pycode import PythonCodePrinter
from sympy.printing.str import StrPrinter

from petscflow.errors import InputError, unknown

MAX_CHARACTERS = 1000
MAX_DEPTH = 60
MAX_POWER = 1000  # the product of nested whole exponents
MAX_DERIVATIVE_SIZE = 20_000

X, Y = sympy.symbols("x y")
_CONSTANTS = {"pi": math.pi, "e": math.e}


def _inert(name: str, slope: Callable[[Any], Any]) -> Any:
    """A function that SymPy only differentiates and prints.

    To learn whether one of its own hyperbolic functions is zero, it would expand the argument into its real
    and imaginary parts, which can take minutes.
    """
    return type(name, (sympy.Function,), {"fdiff": lambda self, argindex=1: slope(self.args[0])})


_SINH: Any = _inert("sinh", lambda u: _COSH(u))
_COSH: Any = _inert("cosh", _SINH)
_TANH: Any = _inert("tanh", lambda u: 1 - _TANH(u) ** 2)
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(sympy, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(sympy, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "sinh": _SINH,
    "cosh": _COSH,
    "tanh": _TANH,
    "ln": sympy.log,
    "sec": lambda u: 1 / sympy.cos(u),
    "sech": lambda u: 1 / _COSH(u),
}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def _normal_name(name: str) -> str:
    """A name as it is read in a formula, where for one the micro sign becomes the letter μ."""
    return unicodedata.normalize("NFKC", name)


class Parser:
    """Reads formulas of one table of a case, which share parameters. The variables become X, Y, v2, v3, ...

    Parameters and numbers become the symbols c0, c1, ...: no text of the user's reaches generated code,
    and SymPy never does arithmetic on huge numbers.
    """

    def __init__(
        self, parameters: Sequence[str] = (), table: str = "metric", variables: Sequence[str] = "xy"
    ) -> None:
        self._key = f"{table}.parameters"
        self.variables = dict(
            zip(variables, (X, Y, *sympy.symbols(f"v2:{len(variables) + 2}")), strict=False)
        )
        self._variables = self.variables  # those that the formula at hand may use
        for name in parameters:
            reserved = _normal_name(name) in {*variables, *_CONSTANTS, *_FUNCTIONS}
            if reserved or keyword.iskeyword(name) or not name.isidentifier():
                raise InputError(f"{self._key}: {name!r} cannot be the name of a parameter")
        self.parameters = tuple(map(_normal_name, parameters))
        self.numbers: list[float] = []
        self._used: set[str] = set()

    @property
    def symbols(self) -> list[Any]:
        """One symbol for each parameter, then one for each of `numbers`."""
        return [sympy.Symbol(f"c{i}") for i in range(len(self.parameters) + len(self.numbers))]

    def check_all_used(self) -> None:
        if unused := [name for name in self.parameters if name not in self._used]:
            raise InputError(f"{self._key}: no formula uses {unused[0]!r}")

    def expression(self, text: str, key: str, variables: Sequence[str] | None = None) -> Any:
        self._variables = {name: self.variables[name] for name in variables or self.variables}
        return self._parse(text, key, lambda tree: self._term(tree, 1.0))

    def condition(self, text: str, key: str) -> list[Any]:
        """Expressions that are all positive where a condition such as `0 < x < 1 and y > 0` holds."""
        return self._parse(text, key, self._inequalities)

    def _parse(self, text: str, key: str, read: Callable[[ast.expr], Any]) -> Any:
        try:
            return read(_syntax_tree(text))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _inequalities(self, node: ast.expr) -> list[Any]:
        match node:
            case ast.BoolOp(ast.And(), parts):
                return [margin for part in parts for margin in self._inequalities(part)]
            case ast.Compare(first, signs, others) if all(type(s) in (ast.Lt, ast.Gt) for s in signs):
                sides = [self._term(side, 1.0) for side in (first, *others)]
                pairs = zip(signs, sides, sides[1:], strict=False)
                return [self._opaque(b - a if isinstance(sign, ast.Lt) else a - b) for sign, a, b in pairs]
        raise InputError("write the domain with <, > and 'and', as in '0 < x < 1 and y > 0'")

    def _term(self, node: ast.expr, power: float) -> Any:
        """`power` is the product of the exponents that will be applied to this term."""
        if (value := _number(node)) is not None:
            return self._symbol_for(value)
        match node:
            case ast.Name(name) if name in self._variables:
                return self._variables[name]
            case ast.Name(name) if name in self.parameters:
                self._used.add(name)
                return self.symbols[self.parameters.index(name)]
            case ast.Name(name) if name in _FUNCTIONS:
                raise InputError(f"{name} needs an argument in brackets")
            case ast.Name(name):
                raise InputError(
                    f"{name!r} is not {', '.join(self._variables)}, pi, e or a name in {self._key}"
                )
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return (-1 if isinstance(sign, ast.USub) else 1) * self._term(operand, power)
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._power(base, exponent, power)
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return _finite(_ARITHMETIC[type(sign)](self._term(left, power), self._term(right, power)))
            case ast.Call(ast.Name(name), arguments, keywords):
                if name not in _FUNCTIONS:
                    raise unknown("function", name, _FUNCTIONS)
                if len(arguments) != 1 or keywords:
                    raise InputError(f"{name} takes one argument")
                return _finite(_FUNCTIONS[name](self._opaque(self._term(arguments[0], power))))
        raise InputError(f"{ast.unparse(node)[:40]!r} is not allowed in a formula")

    def _power(self, base: ast.expr, exponent: ast.expr, power: float) -> Any:
        value = _number(exponent)
        if value is None or not (2 * value).is_integer():
            return self._opaque(self._term(base, power)) ** self._opaque(self._term(exponent, power))
        power *= max(abs(value), 1)
        if power > MAX_POWER:
            raise InputError(f"powers above {MAX_POWER} are not allowed")
        return _finite(self._term(base, power) ** sympy.Rational(int(2 * value), 2))

    def _opaque(self, term: Any) -> Any:
        """Hide a number that came out of a cancellation such as x/x."""
        return self._symbol_for(float(term)) if term.is_number else term

    def _symbol_for(self, value: float) -> Any:
        if not math.isfinite(value):
            raise InputError("a number in it is too large")
        if value not in self.numbers:
            self.numbers.append(value)
        return self.symbols[len(self.parameters) + self.numbers.index(value)]


def constant(text: str, key: str) -> float:
    try:
        if (value := _number(_syntax_tree(text))) is None:
            raise InputError(f"{text[:60]!r} is not arithmetic on numbers, pi and e")
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return value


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
    """The value of plain arithmetic on numbers, in floating point; None for anything else."""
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


def _finite(term: Any) -> Any:
    if term.has(sympy.zoo, sympy.nan, sympy.I):
        raise InputError("it divides by zero or is not real")
    return term


class Power(sympy.Function):
    """uⁿ with the derivative n uⁿ⁻¹. SymPy's own is n uⁿ / u, which has no value at u = 0."""

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else sympy.log(base) * self


def derivative(expression: Any, variable: Any) -> Any:
    """Differentiate, unless the result would be too large to find quickly."""

    def sizes(term: Any) -> tuple[int, int]:
        parts = [sizes(argument) for argument in term.args]
        own = 1 + sum(size for size, _ in parts)
        copies = 0 if term.is_Add else own  # the product and chain rules repeat the term
        return own, sum(copies + grown for _, grown in parts if grown) + (term == variable)

    if sizes(expression)[1] > MAX_DERIVATIVE_SIZE:
        raise InputError(
            "the metric's formula is too involved to differentiate; use Python functions instead"
        )
    guarded = expression.replace(lambda u: u.is_Pow and not u.exp.is_number, lambda u: Power(*u.args))
    return sympy.diff(guarded, variable).replace(Power, sympy.Pow)


class _KernelPrinter(PythonCodePrinter):
    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        # Numba raises for 0.0 ** -2 whatever its error model, while a division gives infinity.
        if power.exp.is_Integer and power.exp < 0:
            return f"(1.0 / ({self._print(sympy.Pow(power.base, -power.exp))}))"
        return super()._print_Pow(power, rational)


def without_huge_integers(terms: Sequence[Any]) -> list[Any]:
    """Collecting like terms can give a whole number that no machine integer holds: (x + x)^70."""
    block = sympy.Tuple(*terms)
    large = {n: sympy.Float(n, 17) for n in block.atoms(sympy.Rational) if max(abs(n.p), n.q) > 2**53}
    # A kernel can loop only over a tuple whose entries have one type.
    return [sympy.Float(term, 17) if term.is_number else term for term in block.xreplace(large)]


def function(terms: Sequence[Any], symbols: Sequence[Any], *, for_kernel: bool = False) -> Callable[..., Any]:
    """A function of x, y and the symbols' values: on numbers for a kernel, otherwise on arrays."""
    terms = without_huge_integers(terms)
    return sympy.lambdify(
        [X, Y, symbols],
        tuple(terms),
        "math" if for_kernel else "numpy",
        _KernelPrinter({"fully_qualified_modules": False}) if for_kernel else None,
        cse=True,
        docstring_limit=0,
    )


class _FormulaPrinter(StrPrinter):
    def _print_Exp1(self, constant: Any) -> str:
        return "e"

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_And(self, conditions: Any) -> str:
        return " and ".join(map(self._print, conditions.args))


def as_text(expression: Any) -> Any:
    """A user's SymPy expression as a formula or a number; a matrix or an array as a flat list of them."""
    if isinstance(expression, sympy.MatrixBase | sympy.NDimArray | sympy.Tuple):
        return [as_text(entry) for entry in sympy.flatten(expression)]
    if isinstance(expression, sympy.Expr) and expression.is_number and expression.is_real:
        return int(expression) if expression.is_Integer else float(expression)
    return _FormulaPrinter().doprint(expression)
