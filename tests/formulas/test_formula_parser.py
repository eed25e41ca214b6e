"""The reading of formulas, without compiling them."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape
from petscflow.errors import InputError
from petscflow.formulas import algebra
from petscflow.formulas.expressions import Parser
from petscflow.formulas.of_models import Formula, Formulas
from petscflow.surfaces.formula import formula

VALUES = {"x": 0.7, "y": 1.3, "a": 2.5, "pi": np.pi, "e": np.e}
FUNCTIONS = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": np.log,
    "sec": lambda u: 1 / np.cos(u),
    "sech": lambda u: 1 / np.cosh(u),
}
SUM, PRODUCT, SIGN, POWER, ATOM = range(5)
OPERATORS = {  # the function, the result's precedence, and the least that each side may have unbracketed
    "+": (np.add, SUM, SUM, PRODUCT),
    "-": (np.subtract, SUM, SUM, PRODUCT),
    "*": (np.multiply, PRODUCT, PRODUCT, SIGN),
    "/": (np.divide, PRODUCT, PRODUCT, SIGN),
    "^": (np.power, POWER, ATOM, SIGN),
    "**": (np.power, POWER, ATOM, SIGN),
}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def evaluate(text, **values):
    return algebra.evaluate(Parser(["a"]).expression(text, "metric.g"), (VALUES | values).get)


def derivative(text):
    tape = Tape()
    [x] = tape.inputs(1)
    program = Program([x], [], [tape.derivative(evaluate(text, x=x), x)])
    return Interpreted(program)(np.array([[VALUES["x"]]])).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3", 8),
        ("1 + x^2", 1.49),
        ("2*x^2", 0.98),
        ("-x^2", -0.49),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("x^y^a", 0.7 ** (1.3**2.5)),
        ("x^-2*y", 1.3 / 0.49),
        ("x^+2", 0.49),
        ("x^1/2", 0.35),
        ("x^(1/2)", 0.7**0.5),
        ("x/y/a", 0.7 / 1.3 / 2.5),
        ("1e-1 * e", 0.1 * np.e),
        ("  y\n  \N{MINUS SIGN} x", 0.6),
    ],
)
def test_precedence_is_that_of_mathematics(text, expected):
    assert evaluate(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "cannot read"),
        ("2x", "write products with"),
        ("x; y", "cannot read"),
        ("x # + y", "'#'"),
        ("sinn(x)", "did you mean 'sin'"),
        ("sin", "needs an argument"),
        ("log(x, 2)", "one argument"),
        ("x.real", "not allowed"),
        ("[x][0]", "not allowed"),
        ("x if y else 1", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("x % 2", "not allowed"),
        ("'x'", "not allowed"),
        ("True", "not allowed"),
        ("2j", "not allowed"),
        ("1/0", "not a finite real number"),
        ("(-8)^0.5", "not a finite real number"),
        ("1 / (x - x)", "divides by zero"),
    ],
)
def test_anything_else_is_refused_with_the_cause(text, complaint):
    with pytest.raises(InputError, match=f"metric.g: .*{complaint}"):
        evaluate(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 / x", 0),
        ("(x*y)^2 / x / x", 1.69),
        ("sin(x*y) / sin(y*x)", 1),
        ("-x / x", -1),
        ("1/x + y - 1/x", 1.3),
        ("-y/x + y/x", 0),
        ("1e20 + y - 1e20", 1.3),
        ("sqrt(x - 1)^2", -1),
        ("sqrt((x - 1)^2)", 1),
    ],
)
def test_like_terms_and_factors_cancel(text, expected):
    assert evaluate(text, x=np.float64(0)) == pytest.approx(expected, rel=1e-14)


def test_a_parameter_may_be_a_value_of_a_tape():
    tape, formulas = Tape(), (Formula("one", "b * x^a", ("x",)), Formula("two", "1 / (b - 3)", ("x",)))
    x, a = tape.inputs(2)
    functions = Formulas(formulas, {"a": a, "b": 3}).functions()
    program = Program([x], [a], tape.jet(functions["one"]({"x": x}.get), [a], 1))
    assert Interpreted(program)(np.array([[2.0]]), [4.0])[:, 0] == pytest.approx([48, 48 * np.log(2)])
    with np.errstate(divide="ignore"):
        folded = functions["two"]({"x": x}.get)
    assert isinstance(folded, np.float64) and folded == np.inf


# A tree is a leaf's text, (function or sign, tree) or (operator, tree, tree).
trees = st.recursive(
    st.sampled_from([*VALUES, "x", "y", "1", "2", "3", "0.5", "1.7", "2e-1"]),
    lambda inner: (
        st.tuples(st.sampled_from(list(OPERATORS)), inner, inner)
        | st.tuples(st.sampled_from([*FUNCTIONS, "-", "-", "-"]), inner)
    ),
    max_leaves=8,
)


def written(tree, least=SUM):
    """With only the brackets that are needed."""
    match tree:
        case (sign, left, right):
            _, precedence, on_left, on_right = OPERATORS[sign]
            text = f"{written(left, on_left)} {sign} {written(right, on_right)}"
        case ("-", operand):
            precedence, text = SIGN, f"-{written(operand, SIGN)}"
        case (name, argument):
            precedence, text = ATOM, f"{name}({written(argument)})"
        case _:
            precedence, text = ATOM, tree
    return text if precedence >= least else f"({text})"


def value(tree, x=VALUES["x"]):
    """As NumPy finds it. Trees that come near a pole or a branch point are discarded."""
    if isinstance(tree, str):
        return x if tree == "x" else VALUES.get(tree) or float(tree)
    name, *operands = tree
    function = OPERATORS[name][0] if len(operands) == 2 else FUNCTIONS.get(name, np.negative)
    arguments = np.array([value(operand, x) for operand in operands])
    with np.errstate(all="ignore"):
        result, *nearby = (function(*(arguments * factor)) for factor in (1, 1 - 1e-9, 1 + 1e-9))
    assume(1e-2 < abs(result) < 1e2 and np.isfinite(nearby).all())
    return result


@seeded
@given(trees)
def test_random_trees_evaluate_as_numpy_does(tree):
    expected = value(tree)
    assert evaluate(written(tree)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@seeded
@given(trees.filter(lambda tree: "x" in written(tree)))
def test_random_trees_differentiate_as_finite_differences_do(tree):
    slope = (value(tree, VALUES["x"] + 1e-6) - value(tree, VALUES["x"] - 1e-6)) / 2e-6
    assert derivative(written(tree)) == pytest.approx(slope, rel=1e-5, abs=1e-6)


TOKENS = [
    *"xya()+-*/^.,<>=[]'\\:_ \n",
    "sin(",
    "log(",
    "sqrt(",
    "0",
    "1",
    "2",
    "0.5",
    "1e308",
    " and ",
    "x/x",
]
token_soup = st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)


@st.composite
def mistyped(draw):
    text = written(draw(trees))
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(st.sampled_from(["", *TOKENS])) + text[start + draw(st.integers(0, 2)) :]


@seeded
@given(st.text(max_size=30) | token_soup | mistyped(), st.sampled_from(["g", "embedding", "domain"]))
def test_random_text_gives_a_metric_or_an_input_error(text, key):
    keys = {"g": "a", "embedding": (), "domain": None, "periods": (0, "a"), "parameters": {"a": 2.5}}
    keys[key] = {"g": text, "embedding": (text, "y"), "domain": f"{text} < y"}[key]
    try:
        metric = formula(**keys)
    except InputError as error:
        assert "metric" in str(error)
    else:
        assert metric.periods == (0, 2.5)
