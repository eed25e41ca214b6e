"""Surfaces of revolution."""

import math

import membranes
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from sound_results import rest

import petscflow as pf

SPHERE = {"shape": "circle", "ends": "axis"}
OBLATE = {"shape": "ellipse", "semi_axes": [1.2, 0.5], "ends": "axis"}
TORUS = {"shape": "circle", "center": [1.8, 0]}
SOAP = {"law": "curvature"}
both_ways = pytest.mark.parametrize("reverse", [False, True])


def surface(curve, flow=None, reverse=False):
    return {"curve": curve | {"reverse": reverse}, "flow": {"axisymmetric": True, **(flow or {})}}


def run(case, end):
    return pf.run(pf.Case(case, {"time.end": end}))


def special(branch):
    assert branch.status == "finished" and not branch.warnings, (branch.reason, branch.warnings)
    return [(entry["kind"], entry["value"]) for entry in branch.special]


@both_ways
@pytest.mark.parametrize(
    ("flow", "energy", "values"),
    [
        ({}, 8 * math.pi, [0, 0, 24, 120, 360]),
        ({"energy": "H^2/2 - 0.25*K"}, 7 * math.pi, [0, 0, 24, 120, 360]),
        ({"gaussian_rigidity": 0.5, "spontaneous_curvature": 2}, 2 * math.pi, None),
        (SOAP | {"preserve_volume": True}, 4 * math.pi, [0, 4, 10, 18]),
    ],
)
def test_the_unit_sphere(flow, energy, values, reverse):
    result = rest(surface(SPHERE, flow, reverse))
    assert result.summary["energy"] == pytest.approx(energy, rel=1e-9)
    assert [result.summary[name] for name in ("area", "volume", "reduced_volume")] == pytest.approx(
        [4 * math.pi, 4 * math.pi / 3, 1], rel=1e-7
    )
    if values:
        assert result.eigenvalues[: len(values)] == pytest.approx(values, rel=1e-7, abs=1e-7)
        assert (result.summary["index"], result.summary["nullity"]) == (0, values.count(0))


@both_ways
def test_a_sphere_grows_towards_its_spontaneous_curvature(reverse):
    """R′ = (2 − R) / R² for c₀ = 1."""
    result = run(surface(SPHERE, {"spontaneous_curvature": 1, "accuracy": 1e-8}, reverse), 1)
    radius = brentq(lambda r: -4 * math.log(2 - r) - 2 * (r - 1) - (r * r - 1) / 2 - 1, 1, 1.99)
    assert_allclose(np.hypot(*result.curves[-1].T), radius, rtol=1e-8)
    assert_allclose(
        [result.area, result.volume],
        [4 * math.pi * np.array([1, radius**2]), 4 * math.pi / 3 * np.array([1, radius**3])],
        rtol=1e-7,
    )


@pytest.mark.parametrize(("flow", "time"), [(SOAP, 0.25), ({"lambda": 2}, 0.125)])
def test_a_sphere_shrinks_away(flow, time):
    result = run(surface(SPHERE, flow), 1)
    assert result.status == "collapsed" and result.summary["time"] == pytest.approx(time, rel=1e-6)


def test_a_torus_becomes_cliffords():
    for result in (run(surface(TORUS), 30), rest(surface(TORUS, reverse=True))):
        x, y = result.curves[-1].T
        [a, b, c], *_ = np.linalg.lstsq(np.column_stack([2 * x, 2 * y, 1 + 0 * x]), x * x + y * y, rcond=None)
        assert a / math.sqrt(c + a * a + b * b) == pytest.approx(math.sqrt(2), rel=1e-6)
        assert result.summary["energy"] == pytest.approx(4 * math.pi**2, rel=1e-9)


def test_the_willmore_energy_is_the_profiles_in_the_hyperbolic_plane():
    blob = {"shape": "ellipse", "semi_axes": [0.7, 1.1], "center": [2, 0]}
    turned = {"metric": "hyperbolic-plane", "curve": blob | {"semi_axes": [1.1, 0.7], "center": [0, 2]}}
    with (
        pf.Flow.from_case(surface(blob)) as ours,
        pf.Flow.from_case(turned | {"flow": {"accuracy": 1e-6}}) as theirs,
    ):
        assert ours.energy == pytest.approx(math.tau * theirs.energy, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "volume", "energy", "values"),
    [
        (SPHERE, 0.9, 1.1896440328, None),
        (SPHERE, 0.8, 1.3874404324, [0, 24.64652, 70.6184]),
        (SPHERE, 0.6, 2.0602931867, None),
        (OBLATE, 0.9, 1.2178602609, None),
        (OBLATE, 0.8, 1.4525386286, [0, 61.89000, 316.504]),
        (OBLATE, 0.6, 1.9556802670, None),
    ],
)
@both_ways
def test_vesicles(curve, volume, energy, values, reverse):
    result = rest(surface(curve, {"reduced_volume": volume, "area": 4 * math.pi}, reverse))
    assert (result.summary["energy"] / (8 * math.pi), result.summary["reduced_volume"]) == pytest.approx(
        (energy, volume), rel=1e-9
    )
    assert values is None or result.eigenvalues[:3] == pytest.approx(values, rel=2e-6, abs=1e-6)
    assert rest(result).summary["energy"] == pytest.approx(result.summary["energy"], rel=1e-9)


@pytest.mark.slow
def test_oblates_give_way_to_stomatocytes():
    oblate = pf.branch(
        surface(OBLATE, {"reduced_volume": 0.6}), "flow.reduced_volume", 0.5, points=5, eigenvalues=3
    )
    assert special(oblate) == [
        ("bifurcation", pytest.approx(0.510439, abs=1e-6)),
        ("contact", pytest.approx(0.502670, abs=1e-6)),
    ]
    cups = pf.branch(oblate, "flow.reduced_volume", 0.67, special=0, points=3, eigenvalues=3)
    folds = [value for kind, value in special(cups) if kind == "fold"]
    assert folds == [pytest.approx(0.661, abs=2e-3)] and cups.table["full_index"][-1] == 0
    beyond = np.flatnonzero((cups.table["flow.reduced_volume"] < 0.6) & (cups.table["index"] == 0))
    cup = pf.branch(
        cups.result(int(beyond[beyond > 3][0])), "flow.reduced_volume", 0.6, points=3, eigenvalues=3
    ).result(-1)
    assert cup.summary["energy"] / (8 * math.pi) == pytest.approx(1.97738, abs=1e-5)
    assert membranes.neck(cup) == pytest.approx(0.124, abs=1e-3)
    for volume, is_least in ((0.59118, True), (0.5912, False)):
        flat = rest(surface(OBLATE, {"reduced_volume": volume}), eigenvalues=2)
        cup = pf.branch(cup, "flow.reduced_volume", volume, points=2, eigenvalues=2).result(-1)
        assert (cup.summary["energy"] < flat.summary["energy"]) == is_least


@pytest.mark.slow
def test_catenoids_end_in_a_fold():
    film = surface({"points": [[1, 0], [1, 1]], "ends": "pinned"}, SOAP)
    assert special(pf.branch(film, "curve.points[1][1]", 1.4, points=5, eigenvalues=2)) == [
        ("fold", pytest.approx(1.3254868387, rel=1e-8))
    ]


def test_a_cylinder_of_liquid_is_stable_up_to_its_circumference():
    cylinder = {"x": "1", "y": "t", "range": [0, 5], "ends": "pinned"}
    bridge = surface(cylinder, SOAP | {"preserve_volume": True})
    assert special(pf.branch(bridge, "curve.range[1]", 7, points=3, eigenvalues=2)) == [
        ("bifurcation", pytest.approx(math.tau, rel=1e-8))
    ]


@both_ways
def test_a_drop_hangs_from_a_rim(reverse):
    curve = {
        "x": "sin(t)",
        "y": "-cos(t)",
        "range": [0, "pi/2"],
        "ends": ["pinned", "axis"] if reverse else ["axis", "pinned"],
    }
    result = rest(surface(curve, SOAP | {"volume": 2, "enclosed_energy": "y"}, reverse))
    assert (result.curves[-1, :, 1].min(), result.summary["area"]) == pytest.approx(
        (-1.03783912, 6.11411053), abs=1e-8
    )


def test_a_drop_sits_on_a_floor():
    floor = {"on": "y", "energy": "-0.5 * pi * x^2"}
    curve = {"x": "cos(t)", "y": "sin(t)", "range": [0, "pi/2"], "ends": ["free", "axis"], "first": floor}
    case = surface(curve, SOAP | {"preserve_volume": True})
    for result in (rest(case), run(case, 20)):
        assert result.summary["ends"]["first"]["theta"] == pytest.approx(2 * math.pi / 3, abs=1e-7)
        assert_allclose(result.volume, 2 * math.pi / 3, rtol=1e-8)


def test_a_clamped_plate_sags_under_a_point_force_as_kirchhoffs_does():
    curve = {"points": [[0, 0], [1, 0]], "ends": ["axis", "clamped"], "first": {"force": [0, -1e-3]}}
    result = rest(surface(curve))
    x, y = result.curves[-1, 1:].T
    assert_allclose(y, -1e-3 / (16 * math.pi) * (1 - x**2 + 2 * x**2 * np.log(x)), atol=1e-7)
    assert result.summary["ends"]["last"]["force"][1] == pytest.approx(1e-3, rel=1e-6)


def test_a_patch_with_a_free_edge_curls_into_its_own_sphere():
    curve = {"x": "t", "y": "0.1 * t^2", "range": [0, 1], "ends": ["axis", "free"]}
    case = surface(curve, {"preserve_area": True, "energy": "(H - 1)^2 / 2 + (H^2 - 4*K) / 2"})
    for result in (rest(case), run(case, 5)):
        assert_allclose(result.curvature[-1], 0.5, atol=1e-5)
        assert result.summary["area"] == pytest.approx(math.pi / 0.06 * (1.04**1.5 - 1), rel=1e-9)


@pytest.mark.slow
def test_a_long_tether_has_its_force_and_radius():
    """With its pole on a stiff spring, since at a given force it could have any length."""
    result = pf.branch("tether", "flow.parameters.h", 4, points=3, eigenvalues=2).result(-1)
    (x, y), tension = result.curves[-1].T, result.summary["lambda"]
    assert result.summary["ends"]["last"]["force"][1] == pytest.approx(
        -math.tau * math.sqrt(2 * tension), rel=1e-4
    )
    assert x[np.abs(y - 2.2).argmin()] == pytest.approx(1 / math.sqrt(2 * tension), rel=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_seeded_flow_agrees_with_spherical_harmonics(seed):
    [(error, drift)] = membranes.errors(seed, [1e-6])
    assert error < 1 and drift < 1e-9


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ({"points": [[1, -1], [1, 1]], "ends": "pinned"}, "a neck pinches off near y = 0;"),
        (
            {"x": "sin(t) * (0.2 + cos(t)^2)", "y": "3 - 2*cos(t)", "range": [0, "pi"], "ends": "axis"},
            "a neck pinches off near y = 3;",
        ),
        ({"shape": "circle", "center": [1.2, 0]}, "the torus closes its hole near y = 0;"),
    ],
)
def test_a_change_of_topology_is_a_breakdown(curve, words):
    result = run(surface(curve, SOAP | {"accuracy": 1e-4}), 5)
    assert result.status == "breakdown" and words in result.reason, result.reason


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (surface({"shape": "circle"}), "the profile crosses the axis.*curve.ends = 'axis'"),
        (
            surface({"x": "sin(t) * (cos(t)^2 - 0.1)", "y": "t", "range": [0, "pi"], "ends": "axis"}),
            "crosses the axis",
        ),
        (surface({"points": [[0.1, 0], [1, 0]], "ends": ["axis", "pinned"]}), "lies off the axis by 0.1"),
        (surface({"points": [[0, 0], [1, 0]], "ends": "pinned"}), "make it 'axis'"),
        (surface({"points": [[0, 0], [1, 0]], "ends": ["axis", "free"]}), "set flow.preserve_area"),
        (surface(SPHERE) | {"metric": "sphere"}, "Euclidean plane"),
        (surface(SPHERE, {"preserve_length": True}), "is for a curve"),
        (surface(SPHERE, {"reduced_volume": 0.8}), "is for an equilibrium"),
        (surface(SPHERE, {"preserve_volume": True, "pressure": 1}), "chooses the pressure itself"),
        (surface(SPHERE, SOAP | {"preserve_area": True}), "whose energy is the area"),
        (surface(SPHERE | {"last": {"force": [0, 1]}}, SOAP), "no force at a point"),
        (surface(TORUS, {"scheme": "p"}), "scheme p cannot serve flow.axisymmetric"),
        ({"curve": SPHERE}, "set flow.axisymmetric"),
        ({"curve": TORUS, "flow": {"preserve_volume": True}}, "set flow.axisymmetric"),
        ({"curve": TORUS, "flow": {"energy": "H^2"}}, "'H' is not"),
    ],
)
def test_a_bad_surface_is_refused(case, cause):
    with pytest.raises(pf.InputError, match=cause):
        pf.run(case | {"time": {"end": 1}})


def test_no_surface_holds_more_than_a_sphere():
    result = pf.equilibrium(surface(SPHERE, {"reduced_volume": 1.1}))
    assert result.status == "breakdown" and "the area and the volume" in result.reason


def test_oblates_have_the_least_energy_between_two_reduced_volumes():
    def energy(curve, volume):
        return rest(surface(curve, {"reduced_volume": volume}), eigenvalues=2).summary["energy"]

    assert energy(SPHERE, 0.651075) > energy(OBLATE, 0.651075)
    assert energy(SPHERE, 0.651077) < energy(OBLATE, 0.651077)
