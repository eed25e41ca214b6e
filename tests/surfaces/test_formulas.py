"""Metrics typed as formulas. The parser has tests of its own."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_metrics import METRICS, assert_same_flow, flowed, lopsided

import petscflow as pf

TORUS_FACTOR = "s / (sqrt(s^2 + 1) - cos(y))"
FORMULAS = {
    "euclidean": "1",
    "half-plane": "y^(-2*mu)",
    "hyperbolic-plane": "y^(-2*mu)",
    "disk": "4 / (1 - alpha*(x^2 + y^2))^2",
    "round-disk": "4 / (1 - alpha*(x^2 + y^2))^2",
    "mercator": "cosh(x)^-2",
    "catenoid": "cosh(x)**2",
    "torus": f"({TORUS_FACTOR})^2",
}
EMBEDDINGS = {
    "mercator": ["cos(y) * sech(x)", "sin(y) * sech(x)", "tanh(x)"],
    "catenoid": ["cosh(x) * cos(y)", "cosh(x) * sin(y)", "x"],
    "torus": [f"{TORUS_FACTOR} * {part}" for part in ("s * cos(x/s)", "s * sin(x/s)", "sin(y)")],
}
POINTS = METRICS["euclidean"].scattered()


def formula(g=None, **keys):
    return pf.metric("formula", g=g, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("scheme", ["p", "q-lumped", "q-gauss", "u", "w"])
def test_a_built_in_metric_typed_as_a_formula_gives_the_same_flow(name, scheme):
    metric = METRICS[name]
    typed = formula(FORMULAS[name], parameters=metric.parameters)
    curve = metric.curve(32)
    assert_same_flow(flowed(curve, typed, scheme), flowed(curve, metric.built_in(), scheme), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", EMBEDDINGS)
def test_a_built_in_surface_typed_as_an_embedding_gives_the_same_flow(name):
    metric = METRICS[name]
    typed = formula(embedding=EMBEDDINGS[name], parameters=metric.parameters)
    assert_allclose(typed.embed(POINTS), metric.built_in().embed(POINTS), rtol=0, atol=1e-13)
    assert_same_flow(flowed(metric.curve(32), typed), flowed(metric.curve(32), metric.built_in()), 1e-9)


@pytest.mark.parametrize(
    "embedding",
    [
        ["0.6*x - 0.8*y", "0.8*x + 0.6*y"],
        ["cos(x)", "sin(x)", "cos(y)", "sin(y)"],
        ["cos(x)", "sin(x)", "0.6*y", "0.8*y", "7"],
    ],
    ids=len,
)
def test_a_flat_surface_in_any_dimension_gives_the_euclidean_flow(embedding):
    metric = formula(embedding=embedding)
    assert metric.embed(POINTS).shape == (len(POINTS), len(embedding))
    assert_same_flow(flowed(lopsided(32), metric), flowed(lopsided(32), "euclidean"), 1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"embedding": ["x", "y", "x^2 + y^2"]},
        {"embedding": ["x", "1.0001*y"]},
        {"embedding": ["x + 0.6*y", "0.8*y"]},  # equal lengths, but not orthogonal
        {"embedding": ["x", "y"], "g": "2"},
    ],
)
def test_an_embedding_that_is_not_conformal_is_refused_by_the_papers_schemes(keys):
    with pytest.raises(pf.InputError, match="not conformal"):
        pf.Flow(lopsided(16), {"name": "formula", **keys}, "p")


def test_every_function_is_compiled_with_its_derivatives():
    names = ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
    inverses = ["asin", "acos", "atan", "asinh", "atanh"]
    metric = formula("acosh(2 + x) + x^y + " + " + ".join(f"{name}(x*y)" for name in names + inverses))

    def log_g(x, y):
        functions = [getattr(np, name) for name in names + [f"arc{name[1:]}" for name in inverses]]
        return np.log(np.arccosh(2 + x) + x**y + sum(function(x * y) for function in functions))

    def at(i, j):
        return log_g(0.7 + i * h, 0.6 + j * h)

    h = 1e-4
    expected = [
        np.exp(at(0, 0) / 2),
        (at(1, 0) - at(-1, 0)) / (2 * h),
        (at(0, 1) - at(0, -1)) / (2 * h),
        (at(1, 0) - 2 * at(0, 0) + at(-1, 0)) / h**2,
        (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * h**2),
        (at(0, 1) - 2 * at(0, 0) + at(0, -1)) / h**2,
    ]
    assert_allclose(metric._sampling.at([0.7, 0.6]), expected, rtol=0, atol=1e-6)


def test_parameters_keep_their_own_values_though_the_formula_is_shared():
    first = formula("a + 2*b*x^2", parameters={"a": 2, "b": 3})
    second = formula("a + 2*b*x^2", parameters={"a": 5, "b": 0.5})
    reordered = formula("a + 2*b*x^2", parameters={"b": 3, "a": 2})
    assert [metric.g([2, 0]) for metric in (first, second, reordered)] == pytest.approx([26, 9, 26])


def test_parameters_may_have_any_ordinary_name():
    values = {"c0": 2, "math": 3, "I": 5, "\N{MICRO SIGN}": 7, "\N{GREEK PHI SYMBOL}": 11}
    assert formula("13 * " + " * ".join(values), parameters=values).g([0, 0]) == pytest.approx(30030)


def test_a_power_with_a_parameter_is_smooth_where_its_base_vanishes():
    metric = formula("1 + (y/2)^n", parameters={"n": 2})
    assert metric.sectional_curvature([1, 0]) == pytest.approx(-1 / 4)


@pytest.mark.parametrize(
    ("g", "point", "expected"),
    [
        ("exp(-sqrt(x^2 + y^2)^2)", [0, 0], [1, 0, 0, -2, 0, -2]),
        ("exp(-x^2)", [26, 0], [math.exp(-338), -52, 0, -2, 0, 0]),
        ("cosh(x)^-2 * cosh(y)^-2", [170, 170], [4 * math.exp(-340), -2, -2, 0, 0, 0]),
        ("3 + tanh(1000 * x)", [1, 0], [2, 0, 0, 0, 0, 0]),
    ],
)
def test_derivatives_survive_where_a_part_of_the_formula_is_singular_or_huge(g, point, expected):
    root, *derivatives = formula(g)._sampling.at(point)
    assert_allclose([root / expected[0], *derivatives], [1, *expected[1:]], rtol=1e-12, atol=1e-12)


@pytest.mark.slow
def test_formulas_do_not_import_sympy():
    code = (
        "import sys, petscflow as pf;"
        "pf.Flow({'x': 'cos(t)', 'y': 'sin(t)'}, {'name': 'formula', 'embedding': ['x', 'y']});"
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_pole_is_outside_the_domain():
    assert_array_equal(formula("1 + y^-2").contains([[1, 0], [1, 1e-200], [1, 1]]), [False, False, True])


def test_a_whole_number_may_outgrow_machine_integers():
    assert formula("1 + (x + x)^70").g([0.51, 0]) == pytest.approx(1 + 1.02**70)


def test_domain_is_where_the_condition_holds_and_g_is_positive():
    metric = formula("y", domain="0 < x < a and x + y < 5", parameters={"a": 2})
    assert metric.contains([[1, 1], [1.99, 3]]).all()
    assert not metric.contains([[0, 1], [2, 1], [1, 4.5], [1, 0], [1, -1]]).any()
    with pytest.raises(pf.InputError, match=r"outside the domain.*0 < x < a"):
        pf.Flow(lopsided(16), metric)


def test_a_condition_that_has_no_value_does_not_hold():
    metric = formula("1", domain="x > 0 and log(y) < 1")
    assert_array_equal(metric.contains([[1, 1], [1, 3], [1, -1]]), [True, False, False])


def test_periods_carry_a_winding_curve():
    typed = formula(FORMULAS["torus"], parameters={"s": 1.3}, periods=["2*pi*s", 2 * np.pi])
    loop = {"shape": "loop", "winding": [1, -1], "amplitude": 0.2, "nodes": 48}
    assert typed.periods == pytest.approx((2.6 * np.pi, 2 * np.pi))
    assert_same_flow(flowed(loop, typed), flowed(loop, METRICS["torus"].built_in()), 1e-9)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({}, "needs metric.g, metric.tensor or metric.embedding"),
        ({"embedding": ["x"]}, "2 to 16 formulas"),
        ({"embedding": ["x"] * 17}, "2 to 16 formulas"),
        ({"g": "x - x"}, "g = 0 everywhere"),
        ({"g": "1 + a"}, "metric.g: 'a' is not"),
        ({"g": "1", "parameters": {"a": 1}}, "no formula uses 'a'"),
        ({"g": "1", "parameters": {"pi": 3}}, "cannot be the name"),
        ({"g": "1", "parameters": {"lambda": 3}}, "cannot be the name"),
        ({"g": "1", "parameters": {"a b": 3}}, "cannot be the name"),
        ({"g": "a", "parameters": {"a": np.inf}}, "finite"),
        ({"g": "1", "domain": "x > 0 or y > 0"}, "metric.domain"),
        ({"g": "1", "domain": "x"}, "metric.domain"),
        ({"g": "1", "periods": [0, -1]}, "positive constants"),
        ({"g": "1", "periods": ["x", 0]}, "positive constants"),
        ({"g": "2 + cos(y)", "periods": [0, 6.28]}, "does not repeat after 6.28 in y"),
    ],
)
def test_a_bad_table_is_refused(keys, complaint):
    with pytest.raises(pf.InputError, match=complaint):
        pf.Flow(lopsided(16), {"name": "formula", **keys})


@pytest.mark.parametrize("key", ["g", "embedding", "domain", "periods"])
@pytest.mark.parametrize(
    "code", ["open({!r}, 'w')", "__import__('pathlib').Path({!r}).touch()", "sin(x, y=open({!r}, 'w'))"]
)
def test_text_is_never_run_as_python(key, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = code.format("was-run")
    value = {"g": text, "embedding": ["x", text], "domain": f"x < {text}", "periods": [0, text]}[key]
    with pytest.raises(pf.InputError, match=f"metric.{key}"):
        formula(**{"g": "1", key: value})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("9^9^9^9", "not a finite real number"),
        ("1" + "0" * 400, "not a finite real number"),
        ("1e999 * x", "too large"),
        ("x^1000000000", "powers above"),
        ("((x + y)^100)^100", "powers above"),
        ("x + " * 10**6 + "x", "1000 characters"),
        ("-" * 900 + "x", "nest|cannot read"),
        ("(" * 400 + "x" + ")" * 400, "cannot read"),
        ("sin(" * 70 + "x" + ")" * 70, "nest"),
        ("sin(x*y + " * 25 + "x" + ")" * 25, "too involved"),
        ("1 + " + "*".join(f"sin({k}*x + y)" for k in range(2, 50)), "too involved"),
        ("x^" * 50 + "x", "too involved"),
    ],
    ids=lambda text: text[:20],
)
def test_absurd_sizes_are_refused(text, complaint):
    with pytest.raises(pf.InputError, match=complaint):
        formula(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"g": "1 + sech((x^2 + y^2)^20)"}, 1 + 1 / math.cosh(1)),
        ({"g": "2 + " + "tanh(" * 8 + "x - 1" + ")" * 8}, 2),
        ({"name": "graph", "height": "x^x^x^x^x^x^y"}, math.sqrt(2)),
    ],
)
def test_a_nested_formula_is_read(keys, value):
    keys = dict(keys)
    assert pf.metric(keys.pop("name", None), **keys).g([1, 0]) == pytest.approx(value)
