"""Symmetries, modes that are merely soft, and spectra that are large or crowded."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import petscflow as pf

CAPPED = {"law": "curvature", "preserve_area": True}
SPHEROID = {"name": "ellipsoid", "semi_axes": [1, 1, 0.99665]}
OVAL = {"shape": "ellipse", "semi_axes": [0.55, 0.45], "center": [0.1, 0.2]}


def find(metric, curve, flow, **options):
    return pf.equilibrium({"metric": metric, "curve": curve, "flow": flow}, **options)


def counts(result):
    assert result.status == "steady" and not result.warnings, (result.reason, result.warnings)
    return result.summary["index"], result.summary["nullity"]


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.3, 0.5])
def test_the_hyperbolic_plane_has_no_figure_eight_at_rest(radius):
    assert find("hyperbolic-disk", {"shape": "figure-eight", "radius": radius}, {}).status == "breakdown"


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.1, 0.02, 0.005, 0.002, 2e-4])
def test_a_small_circle_on_a_spheroid_reaches_the_equator_or_says_that_its_place_is_undetermined(radius):
    result = find(SPHEROID, {"shape": "circle", "radius": radius, "center": [0, 0.6]}, CAPPED)
    assert result.status == "steady"
    if result.warnings:
        assert "undetermined" in result.warnings[-1] and radius < 0.1
    else:
        assert abs(result.curves[-1, :, 1].mean()) < 1e-5 * radius and result.summary["nullity"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "curve", "flow", "nullity"),
    [
        ({"name": "formula", "g": "4 / (1 + x^2 + y^2)^2"}, OVAL, CAPPED, 2),
        ({"name": "formula", "g": "exp(2*x)"}, OVAL, CAPPED, 2),
        ({"name": "formula", "tensor": ["2", "0.5", "1"]}, OVAL, {"lambda": 2}, 2),
        ({"name": "formula", "tensor": ["1", "0", "exp(2*x)"]}, OVAL, CAPPED, 2),
        ({"name": "revolution", "profile": ["2", "y"]}, OVAL, CAPPED, 2),
        (
            {"name": "revolution", "profile": ["2", "y"]},
            {"shape": "loop", "winding": [1, 0]},
            {"law": "curvature"},
            1,
        ),
        ({"name": "cone", "angle": 0.7}, OVAL | {"center": [0, 3]}, CAPPED, 2),
        ({"name": "ellipsoid", "semi_axes": [1, 1, 1]}, OVAL, CAPPED, 2),
        ({"name": "ellipsoid", "semi_axes": [1, 1, 0.8]}, OVAL, CAPPED, 1),
        ({"name": "graph", "height": "x^2"}, OVAL, CAPPED, 2),
        (pf.metric(lambda x, y: 4 / (1 + x**2 + y**2) ** 2), OVAL, CAPPED, 2),
        ("torus", OVAL, CAPPED, 1),
        (
            "sphere",
            {"x": "cos(t)", "y": "sin(t)", "range": [0, "pi"], "ends": "pinned"},
            {"law": "curvature"},
            1,
        ),
        ("euclidean", OVAL, {"energy": "kappa^2/2 + 2 + y^2"}, 1),
        ("euclidean", OVAL, {"energy": "kappa^2/2 + 2 + 0.1 * cos(2*theta)"}, 2),
        (
            "euclidean",
            {"shape": "figure-eight", "radius": 2},
            {"energy": "kappa^2/2 + 0.5 + (x^2 + y^2)/50"},
            1,
        ),
    ],
)
def test_true_symmetries_get_no_warning(metric, curve, flow, nullity):
    assert counts(find(metric, curve, flow))[1] == nullity


@pytest.mark.parametrize(
    ("metric", "flow"),
    [
        ("euclidean", {"energy": "kappa^2/2 + 2 + 1e-14 * (x - 3)^2"}),
        ("euclidean", {"lambda": 2, "enclosed_energy": "1e-14 * (x - 3)^2"}),
        ({"name": "formula", "g": "1 + 1e-10 * x^5"}, {"lambda": 2}),
    ],
)
def test_a_symmetry_that_is_broken_ever_so_slightly_is_none(metric, flow):
    result = find(metric, OVAL, flow)
    assert result.status == "breakdown" or "undetermined" in result.warnings[-1]


def test_a_soft_mode_is_followed_to_its_end():
    result = find("euclidean", OVAL, {"energy": "kappa^2/2 + 2 + 1e-4 * (x - 3)^2"})
    assert counts(result) == (0, 1) and result.curves[-1, :, 0].mean() == pytest.approx(3, abs=1e-6)


def test_a_circle_that_is_covered_a_hundred_times():
    result = find("euclidean", {"x": "cos(100*t)", "y": "sin(100*t)"}, {"lambda": 0.5})
    assert counts(result) == (0, 2) and result.summary["energy"] == pytest.approx(200 * math.pi, rel=1e-9)
    exact = np.sort(np.repeat(((np.arange(200) / 100) ** 2 - 1) ** 2, 2))[:10]
    assert_allclose(result.eigenvalues, exact, rtol=1e-5, atol=1e-9)
    assert pf.equilibrium(result).summary["energy"] == pytest.approx(200 * math.pi, rel=1e-9)


@pytest.mark.parametrize(
    ("metric", "curve", "flow", "exact"),
    [
        (
            "euclidean",
            {"points": [[0, 0], [1, 0]], "ends": "pinned"},
            {"lambda": -((120.5 * math.pi) ** 2)},
            [(k * math.pi) ** 2 * ((k * math.pi) ** 2 - (120.5 * math.pi) ** 2) for k in range(1, 122)],
        ),
        (
            "euclidean",
            {"shape": "circle"},
            {"preserve_length": True, "pressure": 3000},
            [(n * n - 1) * (n * n - 3001) for n in np.repeat(np.arange(1, 56), 2)][:-1],
        ),
    ],
)
def test_an_index_above_a_hundred_is_exact(metric, curve, flow, exact):
    result = find(metric, curve, flow | {"accuracy": 1e-4})
    assert counts(result)[0] == sum(value < 0 for value in exact)
    assert_allclose(result.eigenvalues, np.sort(exact), atol=1e-5 * np.abs(exact).max())


def test_a_single_mode_far_below_all_others_is_not_skipped():
    """The second variation is −ψ″ − 2a² sech²(ax) ψ, whose one bound state has the eigenvalue −a²."""
    flow = {"energy": "1 - a^2 * y^2 * sech(a*x)^2", "parameters": {"a": 40}}
    result = find("euclidean", {"points": [[-1, 0], [1, 0]], "ends": "pinned"}, flow, eigenvalues=2)
    assert counts(result) == (1, 0) and result.eigenvalues[0] == pytest.approx(-1600, rel=1e-5)


@pytest.mark.parametrize("flow", [{"length": 0.4}, {"length": 1.2, "area": 1}])
def test_a_failure_names_what_is_held(flow):
    reason = find("euclidean", {"points": [[0, 0], [1, 0]], "ends": "pinned"}, flow).reason
    assert "the length" in reason and ("the area" in reason) == ("area" in flow)


def test_a_ridge_as_thin_as_the_manual_says_is_seen():
    """Along x the length is ∫ g / √(g − c²) dx, for the c at which ∫ c / √(g − c²) dx is the rise."""
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def along(f):
        return quad(
            lambda x: f(1 + 3 * math.exp(-(((x - 0.3137) / 0.01) ** 2))),
            -1,
            1,
            points=[0.25, 0.38],
            epsabs=1e-13,
        )[0]

    c = brentq(lambda c: along(lambda g: c / math.sqrt(g - c * c)) - 1, 0.1, 0.9, xtol=1e-14)
    metric = {"name": "formula", "g": "1 + 3*exp(-(x - 0.3137)^2 / 1e-4)"}
    result = find(metric, {"points": [[-1, 0], [1, 1]], "ends": "pinned"}, {"law": "curvature"})
    assert result.summary["length"] == pytest.approx(along(lambda g: g / math.sqrt(g - c * c)), rel=1e-8)


def test_eigenvalues_that_crowd_far_from_zero_are_found():
    """A rod on a foundation of the stiffness k has k + (nπ)⁴."""
    rod = {"points": [[0, 0], [1, 0]], "ends": "pinned"}
    result = find("euclidean", rod, {"energy": "kappa^2/2 + 1e10 * y^2/2"})
    assert counts(result) == (0, 0)
    assert_allclose(result.eigenvalues - 1e10, (np.pi * np.arange(1, 11)) ** 4, rtol=1e-5)


@pytest.mark.parametrize(("name", "energy", "index"), [("hill", 8.755931085, 1), ("rod", 5.032846387, 0)])
def test_a_near_saddle_is_found_and_a_far_one_is_not(name, energy, index):
    result = pf.equilibrium(name)
    assert (result.summary["energy"], counts(result)) == (pytest.approx(energy, rel=1e-8), (index, 0))
