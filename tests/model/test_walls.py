"""Ends that slide on walls, and drops."""

import math

import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from sound_results import flowed, rest, tip

import petscflow as pf


def drop(sigma, wall="y", **curve):
    ends = {"first": {"on": wall, "energy": "-sigma*x"}, "last": {"on": wall, "energy": "sigma*x"}}
    return {
        "curve": {"x": "cos(t)", "y": "sin(t)", "range": [0, "pi"], "ends": "free", **ends, **curve},
        "flow": {"law": "curvature", "preserve_area": True, "parameters": {"sigma": sigma}},
    }


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [-0.6, 0.5])
def test_a_drop_finds_its_contact_angle(sigma):
    theta = math.acos(sigma)
    radius = math.sqrt(math.pi / 2 / (theta - math.sin(theta) * math.cos(theta)))
    for result in (rest(drop(sigma)), flowed(drop(sigma), 30)):
        assert result.summary["ends"]["first"]["theta"] == pytest.approx(math.pi - theta, abs=1e-7)
        assert result.summary["pressure"] == pytest.approx(-1 / radius, rel=1e-7)
        assert_allclose(result.area, math.pi / 2, rtol=1e-8)


@pytest.mark.parametrize(
    ("sigma", "height", "accuracy"), [(0.848, 0.96, 1e-6), (0.857, 0.6, 1e-8), (-0.73, 1.2, 1e-7)]
)
def test_a_drop_that_starts_far_from_its_contact_angle_comes_to_rest(sigma, height, accuracy):
    result = flowed(pf.Case(drop(sigma, y=f"{height} * sin(t)"), {"flow.accuracy": accuracy}), 100)
    assert result.summary["ends"]["first"]["theta"] == pytest.approx(math.acos(-sigma), abs=1e-6)
    assert result.summary["ratio"] < 10, "the tiny elements of the start are gone"


@pytest.mark.parametrize("reverse", [False, True])
def test_a_line_that_meets_a_wall_at_another_angle_forms_the_groove_of_mullins(reverse):
    """It is y = √t f(x / √t), where f″ = (1 + f′²)(f − x f′) / 2 (J. Appl. Phys. 28, 1957, p. 333)."""
    sigma, time = 0.8, 1e-6

    def from_afar(size):
        def equation(x, f):
            return f[1], (1 + f[1] ** 2) * (f[0] - x * f[1]) / 2

        return solve_ivp(equation, (10, 0), [-size, 5.19 * size], "DOP853", rtol=1e-11, atol=1e-30).y[:, -1]

    depth = from_afar(brentq(lambda size: from_afar(size)[1] - 4 / 3, 1e-16, 3e-13, xtol=1e-25))[0]
    side, ends = ("last", ["pinned", "free"]) if reverse else ("first", ["free", "pinned"])
    points = [[0, 0], [1, 0]][:: -1 if reverse else 1]
    curve = {"points": points, "ends": ends, side: {"on": "x", "energy": f"{sigma} * y"}}
    result = pf.run({"curve": curve, "flow": {"law": "curvature", "accuracy": 1e-7}, "time": {"end": time}})
    assert result.status == "finished" and not result.summary["warnings"]
    assert result.summary["ends"][side]["y"] == pytest.approx(depth * math.sqrt(time), abs=1e-7 / math.tau)


@pytest.mark.parametrize("sigma", [1.1, -1.1])
def test_a_drop_that_has_no_contact_angle_breaks_down(sigma):
    result = pf.run(pf.Case(drop(sigma), {"time.end": 10, "flow.accuracy": 1e-3}))
    assert result.status == "breakdown" and "touches its wall tangentially near" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("reverse", [False, True])
def test_a_round_wall_closes_the_area(reverse):
    """The shortest way to cut an area off the unit disk is an arc that meets the circle at right angles."""
    wall = {"on": "x^2 + y^2 - 1"}
    curve = {
        "points": [[0.6, -0.8], [0.6, 0.8]],
        "ends": "free",
        "first": wall,
        "last": wall,
        "reverse": reverse,
    }
    case, area = {"curve": curve, "flow": {"law": "curvature", "preserve_area": True}}, math.acos(0.6) - 0.48
    r = brentq(lambda r: math.atan(r) + r * r * math.atan(1 / r) - r - area, 0.1, 10)
    for result in (rest(case), flowed(case, 20)):
        assert (result.summary["area"], result.summary["length"]) == pytest.approx(
            (area, 2 * r * math.atan(1 / r)), rel=1e-7
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "distance"),
    [
        ("euclidean", lambda x: math.hypot(x - 2, x * x - 0.5)),
        ("hyperbolic-plane", lambda x: math.acosh(1 + ((x - 2) ** 2 + (x * x - 0.5) ** 2) / x**2)),
        (
            {"name": "formula", "tensor": [2, 0.5, 1]},
            lambda x: math.sqrt(2 * (x - 2) ** 2 + (x - 2) * (x * x - 0.5) + (x * x - 0.5) ** 2),
        ),
    ],
)
def test_curve_shortening_finds_the_distance_to_a_curve(metric, distance):
    curve = {"points": [[2, 0.5], [1.2, 1.44 + 1e-9]], "ends": ["pinned", "free"], "last": {"on": "y - x^2"}}
    case = {"metric": metric, "curve": curve, "flow": {"law": "curvature"}}
    for result in (rest(case), flowed(case, 50)):
        assert result.summary["length"] == pytest.approx(
            minimize_scalar(distance, bounds=(0.3, 2), options={"xatol": 1e-9}).fun, rel=1e-8
        )


def test_a_guided_end_keeps_its_angle_to_a_curved_wall_in_any_chart():
    def case(metric, shear):
        curve = {
            "x": f"t - {shear} * t^2 / 2",
            "y": "t^2 / 2",
            "range": [0, 1],
            "ends": ["clamped", "guided"],
        }
        last = {"on": f"(x + {shear}*y)^2 + 4*y^2 - 2", "force": [-1, 3 - shear]}
        return {"metric": metric, "curve": curve | {"last": last}, "flow": {"lambda": 1}}

    plain, sheared = case("euclidean", 0), case({"name": "formula", "tensor": [1, 0.5, 1.25]}, 0.5)
    for compute in (rest, lambda case: flowed(case, 0.02)):
        first, second = compute(plain), compute(sheared)
        assert second.summary["energy"] == pytest.approx(first.summary["energy"], rel=1e-6)
        (x, y), theta = tip(first), first.summary["ends"]["last"]["theta"]
        assert (
            theta - math.atan2(4 * y, x) == pytest.approx(math.pi / 4 - math.atan(2), abs=1e-7) and y > 0.505
        )
    found = rest(sheared)
    assert rest(found).summary["energy"] == pytest.approx(found.summary["energy"], rel=1e-9)
