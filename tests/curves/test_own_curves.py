"""Curves from formulas and from Python functions, for polygons and for splines."""

import math

import numpy as np
import pytest
from scipy.special import ellipe

import petscflow as pf
from petscflow.curves import shapes
from petscflow.curves.paths import Arclength, in_chart

SCHEMES = ["p", "spline"]


def start(curve, scheme, metric="euclidean"):
    with pf.Flow(curve, metric, scheme) as flow:
        return flow.curve, flow.length


@pytest.mark.parametrize("scheme", ["p", "q-lumped", "q-gauss", "u", "w", "spline"])
@pytest.mark.parametrize(
    "curve",
    [
        {"x": "2*cos(t)", "y": "sin(t)"},
        {"x": "a*cos(t/2)", "y": "sin(t/2)", "range": [0, "4*pi"], "parameters": {"a": 2}},
        {"x": "cos(t)", "y": "-sin(t)/2", "scale": 2, "reverse": True},
        {"x": lambda t: 2 * np.cos(t), "y": np.sin},
        lambda t: (2 * np.cos(t), np.sin(t)),
        {
            "function": lambda t: np.column_stack([2 * np.cos(math.tau * t), np.sin(math.tau * t)]),
            "range": [0, 1],
        },
    ],
)
def test_an_ellipse_however_it_is_given(curve, scheme):
    np.testing.assert_allclose(start(curve, scheme)[0], start({"shape": "ellipse"}, scheme)[0], atol=1e-9)


def test_a_spline_starts_from_the_exact_curve():
    with pf.Flow({"x": "10*cos(t)", "y": "sin(t)", "nodes": 5}, accuracy=1e-10) as flow:
        assert flow.length == pytest.approx(40 * ellipe(0.99), rel=1e-11)
        np.testing.assert_allclose(np.hypot(*(flow.curve / [10, 1]).T), np.ones(5), rtol=1e-14)


def test_arclength_through_a_cusp():
    cardioid = shapes.Path(lambda t: (1 - np.cos(t - 1))[:, None] * np.column_stack([np.cos(t), np.sin(t)]))
    arcs, t = Arclength(cardioid, in_chart, 1e-12), np.linspace(1, 6, 50)
    assert arcs.total == pytest.approx(8, rel=1e-12)
    np.testing.assert_allclose(arcs.fractions(t) - arcs.fractions(t)[0], np.sin((t - 1) / 4) ** 2, atol=1e-12)
    np.testing.assert_allclose(arcs.parameters(arcs.fractions(t))[1:], t[1:], atol=1e-10)


@pytest.mark.parametrize("shape", ["ellipse", "uneven-circle", "stadium"])
def test_noise_on_a_path_is_the_limit_of_that_on_polygons(shape):
    curve = {"shape": shape, "noise": {"seed": 3}}
    points, length = start(curve, "spline")
    fine, fine_length = start(curve | {"nodes": 20_000}, "p")
    assert length == pytest.approx(fine_length, rel=1e-5)
    np.testing.assert_allclose(points[0], fine[0], atol=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_formula_may_wind(scheme):
    assert start({"x": 0, "y": "t", "winding": [0, 1]}, scheme, "catenoid")[1] == pytest.approx(math.tau)


def test_smooth_points_are_no_polygon_to_a_spline():
    angles = np.arange(64) * math.tau / 64
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    assert start(points, "spline")[1] == pytest.approx(128 * math.sin(math.pi / 64), rel=1e-7)
    assert start({"points": points, "smooth": True}, "spline")[1] == pytest.approx(math.tau, rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"x": "cos(t)"}, "curve.x and curve.y go together"),
        ({"x": "cos(t)", "y": "sin(t)", "shape": "circle"}, "exactly one"),
        ({"x": "cos(t)", "y": "sin(t)", "radius": 2}, "curve.radius does not apply"),
        ({"x": "cos(s)", "y": "sin(t)"}, "curve.x: 's' is not t, pi, e or a name in curve.parameters"),
        ({"x": "cos(t)", "y": "__import__('os').getpid()"}, "curve.y: .* is not allowed"),
        ({"x": "cos(t)", "y": "sin(t)", "parameters": {"t": 1}}, "cannot be the name"),
        ({"x": "cos(t)", "y": "sin(t)", "parameters": {"a": 1}}, "no formula uses 'a'"),
        ({"x": "cos(t)", "y": "sin(t)", "range": [0, 6.28]}, "does not close"),
        ({"x": "cos(t)", "y": "sin(t)", "range": [1, 0]}, "from a smaller number"),
        ({"x": "cos(t)", "y": "sin(t)", "range": [0, "t"]}, "curve.range: 't' is not arithmetic"),
        ({"x": "sqrt(cos(t))", "y": "sin(t)"}, "not finite at t = 1.5"),
        ({"x": "atan(tan(t))", "y": "sin(t)"}, "jumps"),
        ({"x": "cos(t)", "y": 0}, "on a line"),
        ({"x": 1, "y": 0}, "single point"),
        ({"x": "cos(t)", "y": "cos(t)^2"}, "doubles back"),
        ({"function": "circle"}, "takes a Python function"),
        (lambda t: (math.cos(t), math.sin(t)), "fails on an array"),
        (lambda t: np.exp(1j * t), "must give real x and y"),
    ],
)
def test_bad_curves_are_refused(curve, message, scheme):
    with pytest.raises(pf.InputError, match=message):
        start(curve, scheme)


def test_a_spline_cannot_start_on_the_edge_of_the_domain():
    metric = {"name": "formula", "g": "1", "domain": "y > 0"}
    with pytest.raises(pf.InputError, match="the metric's domain"):
        start({"points": [[0, 1e-14], [1, 1e-14], [0, 1]]}, "spline", metric)


def test_a_sweep_over_a_formulas_parameter_and_a_function_in_a_folder(tmp_path):
    case = {"metric": {"name": "euclidean"}, "flow": {"accuracy": 1e-8}, "time": {"end": 0.5}}
    curve = {"x": "r*cos(t)", "y": "r*sin(t)", "parameters": {"r": 1}}
    lengths = pf.run_ensemble({**case, "curve": curve, "sweep": {"curve.parameters.r": [1, 2]}}).table[
        "length"
    ]
    np.testing.assert_allclose(lengths, math.tau * np.array([2, 17]) ** 0.25, rtol=1e-8)

    case["curve"] = lambda t: (np.cos(t), np.sin(t))
    assert pf.run_ensemble({**case, "sweep": {"flow.lambda": [0]}}, tmp_path / "sweep").counts == {
        "finished": 1
    }
    stored = pf.run(case, tmp_path / "run", wall_time=1e-9).summary["case"]
    with pytest.raises(pf.InputError, match="pass it from Python"):
        pf.run(stored)
    with pytest.raises(pf.InputError, match="other points"):
        pf.run(case | {"curve": lambda t: (np.cos(t), 2 * np.sin(t))}, tmp_path / "run", resume=True)
    assert pf.run(case, tmp_path / "run", resume=True).summary["length"] == pytest.approx(lengths[0])
