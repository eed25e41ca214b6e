"""A result's figures are checked, a problem with no solution is called so, and far solutions are reached."""

import math

import numpy as np
import pytest
from open_cases import CANTILEVER, LIQUID, drop, rod

import petscflow as pf
from petscflow.equilibria.problem import Curve
from petscflow.model import region

SURFACE = {"axisymmetric": True}


def sound(result):
    assert result.status in ("steady", "finished") and not result.warnings, (result.reason, result.warnings)
    return result.summary


@pytest.mark.parametrize(("volume", "energy"), [(5, 7.9599), (1, 3.97276)])
def test_a_hanging_drop_has_its_weight_in_its_energy(volume, energy):
    assert sound(pf.equilibrium(drop(volume)))["energy"] == pytest.approx(energy, abs=6e-5)


def test_a_wrong_integral_is_a_warning(monkeypatch):
    integral = Curve.integral
    monkeypatch.setattr(Curve, "integral", lambda *given: 1.01 * integral(*given))
    warnings = " ".join(pf.equilibrium(drop(2)).warnings)
    assert "the energy is reported as" in warnings and "the volume should be 2," in warnings


def test_a_boundary_that_does_not_close_is_a_warning(monkeypatch):
    monkeypatch.setattr(region, "_lid", lambda *given: [])
    assert "second quadrature" in pf.run(pf.Case("pendant-drop", {"time.end": 0.01})).warnings[-1]


def test_an_energy_that_cannot_be_computed_is_none(tmp_path):
    flow = {"lambda": 0.5, "enclosed_energy": "0.01 * log(x^2 + y^2 - 0.1)"}
    case = {"curve": {"shape": "circle"}, "flow": flow, "time": {"end": 0.01}}
    for result in (pf.equilibrium(case), pf.run(case, progress=True)):
        assert (
            result.summary["energy"] is None
            and "the energy is unknown" in result.warnings[0]
            and repr(result)
        )
        assert pf.plot(result).axes and pf.report(result, tmp_path / "report.html").exists()


@pytest.mark.parametrize("solve", [pf.equilibrium, pf.run])
@pytest.mark.parametrize(
    "case",
    [
        rod("pinned", energy="kappa^2/2+1e-3*y"),
        rod("pinned", last={"moment": 1}),
        rod(["clamped", "free"], last={"on": "x-1", "force": [0, 1]}),
        {
            "curve": {"points": [[0, 0], [1, 0]], "ends": ["axis", "pinned"]},
            "flow": SURFACE | {"preserve_area": True, "pressure": 1},
        },
    ],
)
def test_a_taut_curve_under_a_load_is_refused(solve, case):
    with pytest.raises(pf.InputError, match=r"taut.*roller"):
        solve(case | {"time": {"end": 1}})


def test_a_rod_on_a_roller_bears_its_weight():
    ends = sound(pf.equilibrium(rod(["pinned", "free"], last={"on": "y"}, energy="kappa^2/2+1e-3*y")))["ends"]
    assert [end["force"][1] for end in ends.values()] == pytest.approx([5e-4] * 2)


@pytest.mark.parametrize(("radius", "pressure"), [(1, 0), (1, -1), (1e-5, 0)])
def test_a_surface_that_shrinks_away_is_no_equilibrium(radius, pressure):
    curve = {"shape": "circle", "ends": "axis", "radius": radius}
    result = pf.equilibrium({"curve": curve, "flow": SURFACE | {"lambda": 1, "pressure": pressure}})
    assert result.status == "breakdown" or (radius < 1 and result.warnings)


def test_the_sphere_that_a_pressure_holds_open_is_found():
    curve = {"shape": "circle", "ends": "axis", "radius": 1.8}
    found = sound(pf.equilibrium({"curve": curve, "flow": SURFACE | {"lambda": 1, "pressure": -1}}))
    assert found["length"] == pytest.approx(2 * math.pi)


@pytest.mark.parametrize("force", [1, 1e3, 1e6, 1e10])
def test_a_clamp_bears_the_rods_own_moment_or_the_result_warns(force):
    result = pf.equilibrium(rod(CANTILEVER, last={"force": [force, -force / 10]}))
    gap = abs(result.summary["ends"]["first"]["moment"] + result.moment[0]) / max(abs(result.moment[0]), 1)
    assert gap < 3e-4 or "reactions" in result.warnings[-1]
    assert gap < 3 * result.summary["reaction_error"] and (force > 1 or not result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [pf.equilibrium, pf.run])
def test_the_shortest_way_leaves_the_equator(solve):
    case = pf.Case("wgs84", {"curve.points": [[0, 0], [179.5, 0]], "curve.route": "shortest"})
    assert sound(solve(case))["length"] == pytest.approx(19_980_861.9, abs=0.1)


@pytest.mark.parametrize(
    "case",
    [
        pf.Case("wgs84", {"curve.points": [[0, 0], [179.5, 0]]}),
        rod(CANTILEVER, last={"force": [-3, 0]}) | {"time": {"end": 1}},
    ],
)
def test_a_flow_that_rests_on_a_saddle_says_so(case):
    assert "saddle of index 1" in pf.run(case).warnings[0]


def test_a_threshold_in_the_wrong_units_is_a_warning():
    tube = rod(CANTILEVER, 1e-5, {"force": [0, -1e-12]}, energy="2e-23*kappa^2/2", mobility=300, drag=0.5)
    assert "still to go" in pf.run(tube | {"time": {"end": 100, "steady": 1e-7}}).warnings[0]
    ended = sound(pf.run(tube | {"time": {"end": 100, "steady": 1e-14}}))["ends"]["last"]["y"]
    assert ended == pytest.approx(-7.138e-6, abs=5e-10)


@pytest.mark.parametrize(
    ("volume", "weight", "rim"), [(20, 0.136, 1), (0.5, 1, 1), (5.359695, 0.21, 0.353237)]
)
def test_a_volume_far_from_the_guesses_is_reached(volume, weight, rim):
    found = sound(pf.equilibrium(drop(volume, weight, rim)))
    branch = pf.branch(drop(2 * rim**3, weight, rim), "flow.volume", volume, points=2, eigenvalues=2)
    assert (found["volume"], found["energy"]) == pytest.approx((volume, branch.table["energy"][-1]))
    assert rim == 1 or found["ends"]["last"]["y"] == pytest.approx(-2.406454, abs=5e-7)


def test_a_limp_rod_hangs_like_a_catenary():
    ends = sound(pf.equilibrium(rod("pinned", length=1.5, energy="1e-5*kappa^2/2+y")))["ends"]
    assert ends["last"]["force"] == pytest.approx([0.308, 0.75], abs=5e-4)


def test_a_rod_bends_at_a_notch():
    notched = rod(CANTILEVER, last={"moment": 1}, energy="(1-0.99*exp(-((s-0.3)/0.01)^2))*kappa^2/2")
    assert sound(pf.equilibrium(notched))["ends"]["last"]["theta"] == pytest.approx(1.287524, abs=5e-7)


def test_a_vesicle_stays_bound_to_its_wall():
    curve = {"shape": "ellipse", "semi_axes": [1.2, 0.7], "center": [0, 0.75], "ends": "axis"}
    flow = {"preserve_area": True, "preserve_volume": True, "energy": "H^2/2+5*(exp(-40*y)-2*exp(-20*y))"}
    assert sound(pf.equilibrium({"curve": curve, "flow": SURFACE | flow}))["energy"] == pytest.approx(
        15.887, abs=5e-4
    )


@pytest.mark.parametrize(
    ("case", "key", "to", "column", "loads"),
    [
        (rod("clamped", length=1), "curve.points[1][0]", 0.5, "first_force_x", (4 * math.pi**2, 53.274113)),
        (rod("pinned"), "flow.length", 1.01, "first_force_x", (math.pi**2,)),
        (
            {"curve": {"shape": "circle"}, "flow": {"preserve_length": True, "preserve_area": True}},
            "flow.area",
            3,
            "pressure",
            (3,),
        ),
    ],
)
def test_a_taut_curve_starts_its_branch_at_its_buckling_load(case, key, to, column, loads):
    branch = pf.branch(case, key, to, points=4, eigenvalues=2)
    assert branch.table[key][-1] == to and not branch.warnings and not np.any(branch.table["index"])
    assert branch.table[column][[0, -1]][: len(loads)] == pytest.approx(loads, rel=1e-6)


def test_a_rod_that_cannot_reach_its_supports_is_said_to_be_too_short():
    for change, words in (({"point": [1.001, 0]}, "further apart"), ({"angle": 0.3}, "taut")):
        result = pf.equilibrium(rod("clamped", last=change))
        assert result.status == "breakdown" and words in result.reason
    sheared = pf.branch(rod("clamped"), "curve.last.point[1]", 0.2, points=2, eigenvalues=1)
    assert (sheared.status, len(sheared)) == ("breakdown", 1) and "further apart" in sheared.reason


@pytest.mark.long
def test_a_catenoid_is_followed_round_its_fold_until_its_neck_pinches():
    film = {"curve": {"points": [[1, 0], [1, 0.5]], "ends": "pinned"}, "flow": LIQUID}
    branch = pf.branch(film, "curve.last.point[1]", 2, points=4, eigenvalues=1)
    assert [point["value"] for point in branch.special] == pytest.approx([1.3254868])
    assert branch.table["energy"][-1] == pytest.approx(2 * math.pi, rel=1e-3)  # It has become two disks.


def test_a_flat_film_is_blown_up_to_a_large_bubble():
    flat = {"points": [[0, 0], [1, 0]], "ends": ["axis", "pinned"], "inside": "right"}
    found = sound(pf.equilibrium({"curve": flat, "flow": LIQUID | {"volume": 3000}}, eigenvalues=1))
    height = found["ends"]["first"]["y"]
    assert math.pi * height * (3 + height**2) / 6 == pytest.approx(3000)
