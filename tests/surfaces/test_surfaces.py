"""Metrics that are not conformal."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipe

import petscflow as pf
from petscflow.surfaces.metric import sampling_of

ROOT2 = math.sqrt(2)
TORI = {
    "embedding": lambda: pf.metric(
        "formula", embedding=["(sqrt(2) + cos(y)) * cos(x)", "(sqrt(2) + cos(y)) * sin(x)", "sin(y)"]
    ),
    "tensor": lambda: pf.metric("formula", tensor=["(sqrt(2) + cos(y))^2", 0, 1]),
    "revolution": lambda: pf.metric("revolution", profile=["sqrt(2) + cos(y)", "sin(y)"]),
    "python tensor": lambda: pf.metric(tensor=lambda x, y: ((ROOT2 + np.cos(y)) ** 2, 0, 1)),
    "python embedding": lambda: pf.metric(
        embedding=lambda x, y: ((ROOT2 + np.cos(y)) * np.cos(x), (ROOT2 + np.cos(y)) * np.sin(x), np.sin(y))
    ),
}
POINTS = np.random.default_rng(0).uniform(-1.2, 1.2, (20, 2))
ELLIPSOID = {"name": "ellipsoid", "semi_axes": [3, 2, 1.5]}
GEOGRAPHIC = {"name": "formula", "embedding": ["3*cos(y)*cos(x)", "2*cos(y)*sin(x)", "1.5*sin(y)"]}


def run(metric, curve, end, **flow):
    return pf.run({"metric": metric, "curve": curve, "flow": flow, "time": {"end": end}})


@pytest.mark.parametrize("name", TORI)
def test_every_way_to_give_a_torus_has_its_tensor_and_curvature(name):
    metric, y = TORI[name](), POINTS[:, 1]
    assert not metric.conformal
    assert_allclose(metric.tensor(POINTS), [np.diag([(ROOT2 + c) ** 2, 1]) for c in np.cos(y)], atol=1e-11)
    assert_allclose(metric.sectional_curvature(POINTS), np.cos(y) / (ROOT2 + np.cos(y)), atol=1e-8)
    assert_allclose(sampling_of(metric).deep(POINTS), sampling_of(TORI["tensor"]()).deep(POINTS), atol=2e-6)


def test_a_graph_and_an_ellipsoid_have_their_known_curvatures():
    x, y = POINTS.T
    saddle = pf.metric("graph", height="a * x * y", parameters={"a": 2})
    assert_allclose(saddle.sectional_curvature(POINTS), -4 / (1 + 4 * x**2 + 4 * y**2) ** 2)
    for chart in ("geographic", "stereographic"):
        metric, axes = pf.metric("ellipsoid", semi_axes=[3, 2, 1.5], chart=chart), np.array([3, 2, 1.5])
        expected = (axes.prod() * ((metric.embed(POINTS) / axes**2) ** 2).sum(axis=1)) ** -2.0
        assert_allclose(metric.sectional_curvature(POINTS), expected)
    assert_allclose(pf.metric("cone", angle=0.5).sectional_curvature(abs(POINTS)), 0, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["embedding", "tensor", "python tensor"])
def test_the_torus_in_its_usual_angles_gives_the_same_flow(name):
    """The values are from Fourier collocation in the conformal chart."""

    def circle(t):
        x, y = 3 * np.cos(t), 2 + 3 * np.sin(t)
        return x, y + 2 * np.arctan2(np.sin(y), 1 + ROOT2 - np.cos(y))

    summary = run(TORI[name](), circle, 50, accuracy=1e-8).summary
    assert (summary["energy"], summary["length"]) == pytest.approx((0.080907795, 25.16539025), abs=3e-8)


@pytest.mark.parametrize(
    ("embedding", "conformal"),
    [
        (["cosh(x) * cos(y)", "cosh(x) * sin(y)", "x"], True),
        (["x", "y"], True),
        (["0.70710678 * (x + y)", "(x - y) / sqrt(2)"], True),
        (["cos(x) / y", "sin(x) / y", "acosh(y) - sqrt(y^2 - 1) / y"], True),
        (["cos(y) * sech(x)", "sin(y) * sech(x)", "tanh(x)"], True),
        (["exp(x) * cos(y)", "exp(x) * sin(y)", "exp(-100 * ((x - 70)^2 + y^2))"], False),
        (["x", "2 * y"], False),
        (["x", "y", "exp(-100 * ((x - 70)^2 + y^2))"], False),
        (["x", "y", "exp(-exp(exp(x)))"], False),
    ],
)
def test_only_an_embedding_that_is_not_conformal_chooses_the_spline(embedding, conformal):
    case = pf.Case({"metric": {"name": "formula", "embedding": embedding}, "curve": {"shape": "circle"}})
    assert case.to_dict()["flow"]["scheme"] == ("p" if conformal else "spline")


@pytest.mark.slow
def test_a_curve_passes_the_pole_of_the_named_ellipsoid_but_not_of_its_chart():
    loop = {"shape": "circle", "center": [0.5, 1.2], "radius": 0.25, "nodes": 2000}
    early, named = (run(metric, loop, 0.002) for metric in (GEOGRAPHIC, ELLIPSOID))
    assert pf.distance(early, named) < 1e-6
    assert_allclose(early.curvature[-1].mean(), named.curvature[-1].mean(), rtol=1e-4)
    stopped = run(GEOGRAPHIC, loop, 10, accuracy=1e-4)
    assert stopped.status == "breakdown" and "the chart degenerates near" in stopped.reason
    assert "1.57" in stopped.reason
    result = pf.run("ellipsoid")
    assert result.status == "steady" and not result.warnings
    assert result.summary["length"] == pytest.approx(8 * ellipe(1 - 0.75**2), rel=1e-9)
    assert_allclose(((result.surface / [3, 2, 1.5]) ** 2).sum(axis=2), 1)


def test_a_geodesic_on_a_cone_is_straight_once_that_is_unrolled():
    line = {"points": [[0, 1], [3, 2]], "ends": "pinned"}
    result = run({"name": "cone", "angle": 0.5}, line, 1e3, law="curvature")
    assert result.summary["length"] == pytest.approx(abs(2 * np.exp(3j * math.sin(0.5)) - 1), rel=1e-10)


def test_the_earths_geodesic_has_geographiclibs_length():
    assert pf.run("wgs84").summary["length"] == pytest.approx(8_935_244.56048, rel=1e-11)
    flat = 1 - 1 / 298.257223563
    ends = np.radians([[-139.44815, 35.60777], [-69.95921, -11.17491]])
    ends[:, 1] = np.arctan(flat * np.tan(ends[:, 1]))  # the reduced latitude
    earth = {"name": "ellipsoid", "semi_axes": 6378137 * np.array([1, 1, flat])}
    result = run(earth, {"points": ends, "ends": "pinned"}, 1e15, law="curvature")
    assert result.summary["length"] == pytest.approx(8_935_244.56048, rel=1e-11)
    assert_allclose(result.curves[-1, [0, -1]], ends, atol=1e-13)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"metric": ELLIPSOID, "flow.scheme": "q-gauss"},
            "q-gauss cannot serve a metric that is not conformal",
        ),
        ({"metric": GEOGRAPHIC, "time.step": 0.1}, "not conformal needs the scheme spline.*time.step"),
        ({"metric": {"name": "graph", "height": "x + z"}}, "metric.height: 'z'"),
        ({"metric": {"name": "revolution", "profile": ["x", "y"]}}, "metric.profile: 'x' is not y"),
        ({"metric": {"name": "revolution", "profile": ["y", "y"]}}, "outside the domain"),
        ({"metric": {"name": "cone", "angle": 30}}, "radians"),
        ({"metric": {"name": "formula", "tensor": [1, 2, 1]}}, "positive definite"),
        ({"metric": {"name": "formula", "tensor": [1, 0, 2], "embedding": ["x", "y"]}}, "does not give"),
        ({"metric": {"name": "formula", "tensor": [1, "x / 9", 1], "periods": [1, 0]}}, "does not repeat"),
        ({"metric": {"tensor": lambda x, y: (1, 1)}}, "g11, g12 and g22"),
        ({"metric": {"embedding": lambda x, y: (x, y, np.sin(90 * x))}}, "spacing"),
    ],
)
def test_a_bad_surface_is_refused_with_its_cause(changes, cause):
    case = {"metric": changes.pop("metric"), "curve": {"shape": "circle"}, "time": {"end": 1}}
    with pytest.raises(pf.InputError, match=cause):
        pf.run(pf.Case(case, changes))
