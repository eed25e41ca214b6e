"""The built-in metrics against the paper's formulas, the sphere's charts, and metrics from functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_metrics import METRICS, assert_same_flow, disk, flowed, half_plane, lopsided, torus
from scipy.integrate import solve_ivp

import petscflow as pf
from petscflow.surfaces import sphere

TAU = 2 * np.pi
each_metric = pytest.mark.parametrize("metric", METRICS.values(), ids=METRICS)


def partials(function, points, spacing=1e-5):
    return [
        (function(points + step) - function(points - step)) / (2 * spacing) for step in spacing * np.eye(2)
    ]


def assert_conformal(embed, g, points):
    dx, dy = partials(embed, points)
    assert_allclose([(dx * dx).sum(1), (dy * dy).sum(1)], [g, g], rtol=1e-8)
    assert_allclose((dx * dy).sum(1) / g, 0, atol=1e-8)


@each_metric
def test_samples_are_the_papers_table(metric):
    points = metric.scattered()
    g, gradient, hessian = metric.at(points)
    expected = np.column_stack([np.sqrt(g), gradient, hessian[:, 0], hessian[:, 1, 1]])
    assert_allclose(metric.built_in().g(points), g[:, 0], rtol=1e-13)
    assert_allclose(metric.built_in()._sampling.at(points), expected, rtol=1e-12, atol=1e-14)


@each_metric
def test_derivatives_match_finite_differences(metric):
    points, built_in = metric.scattered(), metric.built_in()
    _, dx, dy, xx, xy, yy = built_in._sampling.at(points).T
    along_x, along_y = partials(lambda z: built_in._sampling.at(z)[:, 1:3].T, points)
    assert_allclose(partials(lambda z: np.log(built_in.g(z)), points), [dx, dy], rtol=1e-7, atol=1e-8)
    assert_allclose([*along_x, *along_y], [xx, xy, xy, yy], rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "parameters", "member"),
    [
        ("hyperbolic-plane", {}, half_plane(1)),
        ("hyperbolic-disk", {}, disk(1)),
        ("elliptic-plane", {}, disk(-1)),
        ("sphere", {}, disk(-1)),
        ("sphere", {"chart": "mercator"}, METRICS["mercator"]),
        ("torus", {}, torus(1)),
        ("half-plane", {"mu": 0}, half_plane(0)),
        ("half-plane", {"mu": -1.5}, half_plane(-1.5)),
        ("disk", {"alpha": 0}, disk(0)),
    ],
)
def test_named_and_limiting_members(name, parameters, member):
    points = member.scattered()
    assert_allclose(pf.metric(name, **parameters).g(points), member.g(*points.T), rtol=1e-13)


def torus_curvature(x, y):
    """cos θ / (R + cos θ) on a tube of radius 1, where R + cos θ is the distance from the axis."""
    large = np.hypot(1.3, 1)
    distance = 1.3**2 / (large - np.cos(y))
    return (distance - large) / distance


CURVATURES = {
    "euclidean": lambda x, y: 0,
    "half-plane": lambda x, y: -0.7 * y ** (2 * 0.7 - 2),
    "hyperbolic-plane": lambda x, y: -1,
    "disk": lambda x, y: -0.8,
    "round-disk": lambda x, y: 0.6,
    "mercator": lambda x, y: 1,
    "catenoid": lambda x, y: -(np.cosh(x) ** -4),
    "torus": torus_curvature,
}


@pytest.mark.parametrize("name", METRICS)
def test_sectional_curvature_is_the_surfaces_gaussian_curvature(name):
    points = METRICS[name].scattered()
    assert_allclose(METRICS[name].built_in().sectional_curvature(points), CURVATURES[name](*points.T), 1e-11)


@pytest.mark.parametrize(
    ("metric", "inside", "outside"),
    [
        ({"name": "hyperbolic-plane"}, [[-50, 1e-6], [0, 1e6]], [[0, 0], [1, -1]]),
        ({"name": "half-plane", "mu": 2}, [[0, 1e-6]], [[0, 0], [1, -1]]),
        ({"name": "half-plane", "mu": 0}, [[0, 1e-6]], [[0, 0], [1, -1]]),
        ({"name": "hyperbolic-disk"}, [[0, 0], [0.6, -0.799]], [[1, 0], [0.6, -0.801], [9, 9]]),
        ({"name": "disk", "alpha": 4}, [[0, 0.499]], [[0, 0.5], [0.4, 0.4]]),
    ],
)
def test_domain(metric, inside, outside):
    built_in = pf.metric(metric["name"], **{key: metric[key] for key in metric.keys() - {"name"}})
    assert built_in.contains(inside).all()
    assert not built_in.contains(outside).any()
    with pytest.raises(pf.InputError, match="outside the domain"):
        pf.Flow(outside[-1] + 0.01 * lopsided(8), metric)


@pytest.mark.parametrize("name", ["euclidean", "round-disk", "mercator", "catenoid", "torus"])
def test_other_metrics_cover_the_plane(name):
    assert METRICS[name].built_in().contains([[0, 0], [100, -100], [-100, 100]]).all()


def stereographic(x, y):
    return np.array([2 * x, 2 * y, x**2 + y**2 - 1]) / (1 + x**2 + y**2)


def torus_surface(x, y, s=1.3):
    return s / (np.hypot(s, 1) - np.cos(y)) * np.array([s * np.cos(x / s), s * np.sin(x / s), np.sin(y)])


@pytest.mark.parametrize(
    ("metric", "surface"),
    [
        (disk(-1), stereographic),
        (disk(-4), lambda x, y: stereographic(2 * x, 2 * y) / 2),
        (METRICS["mercator"], lambda x, y: np.array([np.cos(y), np.sin(y), np.sinh(x)]) / np.cosh(x)),
        (METRICS["catenoid"], lambda x, y: np.array([np.cosh(x) * np.cos(y), np.cosh(x) * np.sin(y), x])),
        (METRICS["torus"], torus_surface),
    ],
    ids=["sphere", "small-sphere", "mercator", "catenoid", "torus"],
)
def test_embedding_is_the_papers_and_conformal(metric, surface):
    points, built_in = 4 * metric.scattered(), metric.built_in()
    assert_allclose(built_in.embed(points), surface(*points.T).T, rtol=0, atol=1e-13)
    assert_conformal(built_in.embed, metric.g(*points.T), points)


@pytest.mark.parametrize("name", ["half-plane", "hyperbolic-plane", "disk"])
def test_hyperbolic_metrics_have_no_embedding(name):
    assert METRICS[name].built_in().embed([0.1, 0.5]) is None


@pytest.mark.parametrize("name", METRICS)
def test_periods_are_those_of_the_surface(name):
    metric, points = METRICS[name].built_in(), METRICS[name].scattered()
    expected = {"mercator": (0, TAU), "catenoid": (0, TAU), "torus": (1.3 * TAU, TAU)}.get(name, (0, 0))
    assert metric.periods == pytest.approx(expected)
    for period in filter(np.any, np.diag(metric.periods)):
        assert_allclose(metric.embed(points + period), metric.embed(points), rtol=0, atol=1e-13)


def test_points_may_have_any_leading_shape():
    metric, points = pf.metric("torus"), METRICS["torus"].scattered()
    assert_array_equal(metric.g(points.reshape(5, 8, 2)), metric.g(points).reshape(5, 8))
    assert metric.embed(points.reshape(5, 8, 2)).shape == (5, 8, 3)
    assert metric.g([0, 0]) == pytest.approx((np.sqrt(2) - 1) ** -2)


@pytest.mark.parametrize(
    ("name", "parameters", "complaint"),
    [
        ("torus", {"s": 0}, "metric.s"),
        ("disk", {}, "needs metric.alpha"),
        ("disk", {"alpha": np.nan}, "finite"),
        ("catenoid", {"mu": 1}, "does not apply"),
        ("mercater", {}, "did you mean 'mercator'"),
        ("sphere", {"chart": "polar"}, "metric.chart"),
    ],
)
def test_bad_parameters_are_refused(name, parameters, complaint):
    with pytest.raises(pf.InputError, match=complaint):
        pf.metric(name, **parameters)


def ring_about(axis, angle, nodes=64):
    """The circle on the unit sphere at this angle from a unit vector."""
    east, north = np.linalg.svd([axis])[2][1:]
    t = np.arange(nodes)[:, None] * (TAU / nodes)
    return np.cos(angle) * np.array(axis) + np.sin(angle) * (np.cos(t) * east + np.sin(t) * north)


@pytest.mark.parametrize("axis", [(0, 0, 1), (0, 0, -1), (0.48, -0.6, 0.64)])
def test_a_turned_chart_is_an_isometry_with_its_pole_opposite_the_curve(axis):
    ring = ring_about(axis, 0.7)
    chart = sphere.chart_away_from(ring)
    points = chart.project(ring)
    assert np.linalg.det(chart.rotation) == pytest.approx(1)
    assert_allclose(chart.lift(points), ring, rtol=0, atol=1e-14)
    assert_conformal(chart.lift, disk(-1).g(*points.T), points)
    assert_allclose(np.hypot(*points.T), np.tan(0.7 / 2), atol=0.04)  # the poles tried are 0.08 apart


@pytest.mark.parametrize("chart", ["stereographic", "mercator"])
def test_curves_on_the_sphere_return_to_the_users_chart(chart):
    metric, points = pf.metric("sphere", chart=chart), [0.5, 9.0] + [1, 4] * lopsided(40)
    assert_allclose(
        sphere.coordinates(metric.embed(points), metric, points[0, 1]), points, rtol=0, atol=1e-12
    )


def test_a_circle_on_the_sphere_grows_over_the_pole_as_it_should():
    """A circle about the origin has d(r⁴)/dt = (1 − r⁴)(1 + 6r² + r⁴)/8; so has any other, turned there."""
    axis, metric = np.array([np.sin(0.8), 0, np.cos(0.8)]), pf.metric("sphere")
    ring = ring_about(axis, 0.6, 128)
    exact = solve_ivp(
        lambda t, u: (1 - u) * (1 + 6 * u**0.5 + u) / 8, (0, 0.5), [np.tan(0.3) ** 4], rtol=1e-9
    )
    angle = 2 * np.arctan(exact.y[0, -1] ** 0.25)
    with pf.Flow(ring[:, :2] / (1 - ring[:, 2:]), metric, step=2e-4, end=0.5) as flow:
        list(flow)
        assert angle > 0.8
        assert_allclose(np.arccos(metric.embed(flow.curve) @ axis), angle, rtol=1e-3)


@each_metric
@pytest.mark.parametrize("scheme", ["p", "q-gauss"])
def test_functions_give_the_built_in_flow(metric, scheme):
    expected = flowed(metric.curve(24), metric.built_in(), scheme)
    exact = pf.metric(metric.g, gradient=metric.gradient, hessian=metric.hessian)
    assert_same_flow(flowed(metric.curve(24), exact, scheme), expected, 1e-11)
    assert_same_flow(flowed(metric.curve(24), pf.metric(metric.g), scheme), expected, 1e-9)


def test_a_function_may_return_a_constant():
    assert_same_flow(
        flowed(lopsided(24), pf.metric(lambda x, y: 1.0)), flowed(lopsided(24), "euclidean"), 1e-12
    )


def test_spacing_suits_the_differences_to_a_small_scale():
    metric = pf.metric(lambda x, y: y**-2, spacing=1e-7)
    assert metric.sectional_curvature([0, 1e-4]) == pytest.approx(-1, rel=1e-6)


def test_functions_have_a_domain():
    metric = pf.metric(lambda x, y: y, domain=lambda x, y: x < 1)
    assert_array_equal(metric.contains([[0, 1], [2, 1], [0, -1]]), [True, False, False])


def test_functions_with_periods_and_an_embedding_carry_a_winding_curve():
    metric = pf.metric(METRICS["torus"].g, embedding=torus_surface, periods=(1.3 * TAU, TAU))
    loop = {"shape": "loop", "winding": [1, 1], "amplitude": 0.2, "nodes": 48}
    assert_same_flow(flowed(loop, metric), flowed(loop, METRICS["torus"].built_in()), 1e-9)


@pytest.mark.parametrize(
    ("extras", "complaint"),
    [
        ({"gradient": METRICS["torus"].gradient}, "both gradient and hessian"),
        ({"embedding": stereographic}, "not conformal"),
        ({"periods": (0, 3)}, "does not repeat"),
        ({"periods": TAU}, "two positive numbers"),
        ({"periods": (0, -TAU)}, "two positive numbers"),
        ({"spacing": 0}, "spacing"),
    ],
)
def test_functions_that_do_not_fit_together_are_refused(extras, complaint):
    with pytest.raises(pf.InputError, match=complaint):
        pf.Flow(lopsided(16), pf.metric(METRICS["torus"].g, **extras))
