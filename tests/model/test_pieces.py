"""Rods in pieces: stations, steps and narrow features, against exact answers and shooting."""

import math

import numpy as np
import pytest
from open_cases import CANTILEVER, beam, rod, with_stations
from scipy.integrate import quad

import petscflow as pf

ELL = {
    "curve": {
        "points": [[0, 0], [1, 0], [1, 1]],
        "ends": CANTILEVER,
        "last": {"force": [0.5, 0]},
        "at": {"knee": {"s": 0.5, "turn": "pi/2"}},
    },
    "flow": {"preserve_length": True},
}
RING = {
    "curve": {
        "shape": "circle",
        "at": {"top": {"s": 0.25, "force": [0, -3]}, "low": {"s": 0.75, "force": [0, 3]}},
    },
    "flow": {"preserve_length": True},
}


def solved(case, changes=None, **options):
    result = pf.equilibrium(pf.Case(case, changes), **options)
    assert (result.status, result.warnings) == ("steady", [])
    return result


def flowed(case, end, changes=None):
    result = pf.run(pf.Case(case, {"time.end": end, "output.film": False} | (changes or {})))
    assert (result.status, result.warnings) == ("finished", [])
    return result


def place(support):
    return [support["x"], support["y"], support["theta"]]


def test_three_point_bending():
    assert solved(beam(1e-4)).summary["at"]["middle"]["y"] == pytest.approx(-1e-4 / 48, rel=1e-8)
    for result in (solved(beam(80)), flowed(beam(80), 0.2)):
        assert result.summary["at"]["middle"]["y"] == pytest.approx(-0.4053045125, abs=1e-7)
        assert result.summary["ends"]["last"]["x"] == pytest.approx(0.445004402, abs=1e-7)


def test_the_forces_along_a_beam_jump_at_its_load():
    result = solved(beam(80), {"curve.nodes": 101})
    x, y = result.curves[-1].T
    # The later part exerts the first reaction's opposite, and at the load that is still so.
    force, span = np.where(np.arange(101) <= 50, -40, 40), x[-1]
    np.testing.assert_allclose(result.moment, 40 * np.minimum(x, span - x), atol=1e-5)
    np.testing.assert_allclose(np.hypot(result.tension, result.shear), 40, rtol=1e-4)
    sine = np.gradient(y, 0.01, edge_order=2)
    np.testing.assert_allclose(result.tension, force * sine, atol=0.1)
    assert (np.sign(result.shear) == np.sign(force)).all()


def test_a_beam_on_three_supports():
    case = with_stations(beam(0), middle={"s": 0.5, "on": "y"})
    found = solved(case, {"curve.points[1][0]": 2, "flow.energy": "kappa^2 / 2 + 1e-4 * y"}).summary
    reactions = [
        one["force"][1] for one in (found["ends"]["first"], found["at"]["middle"], found["ends"]["last"])
    ]
    assert reactions == pytest.approx(1e-4 * np.array([3, 10, 3]) / 8, rel=1e-7)


def test_an_overhang_keeps_its_pin_in_a_flow():
    case = with_stations(
        rod("free", 2, {"on": "y"}, energy="kappa^2 / 2 + y"), pin={"s": 0.3, "support": "pinned"}
    )
    moved, still = flowed(case, 2).summary["at"]["pin"], solved(case).summary["at"]["pin"]
    assert place(moved)[:2] == pytest.approx([0.6, 0], abs=1e-13)
    assert [moved["theta"], *moved["force"]] == pytest.approx([still["theta"], *still["force"]], abs=1e-6)


def test_two_materials():
    bent = solved(
        rod(CANTILEVER, last={"moment": 1}, energy="(10 - 9 * step(s - 0.5)) * kappa^2 / 2"),
        {"curve.nodes": 11},
    )
    assert (
        bent.summary["ends"]["last"]["theta"] == pytest.approx(0.55, abs=1e-10) and "at" not in bent.summary
    )
    np.testing.assert_allclose(bent.moment, 1, rtol=1e-8)
    np.testing.assert_allclose(bent.curvature[-1], [0.1] * 6 + [1] * 5, rtol=1e-8)
    pulled = solved(rod(CANTILEVER, last={"force": [0, -1]}, energy="(10 - 9 * step(0.5 - s)) * kappa^2 / 2"))
    assert place(pulled.summary["ends"]["last"]) == pytest.approx(
        [0.955270202, -0.274744816, -0.36600719], abs=1e-8
    )


@pytest.mark.parametrize("changes", [{}, {"curve.points": [[0, 0], [2, 0]]}])
def test_a_rigid_corner_whether_the_guess_has_it_or_not(changes):
    ends = solved(ELL, changes).summary["ends"]
    assert place(ends["last"])[:2] == pytest.approx([1.471247529, 0.6899698725], abs=1e-8)
    assert ends["first"]["moment"] == pytest.approx(0.344984936, abs=1e-8)


def test_a_clamp_on_the_corner_of_a_function_keeps_the_tangent_before_it():
    curve = {
        "function": lambda t: (np.minimum(t, 0.7), np.maximum(t - 0.7, 0)),
        "range": [0, 2],
        "ends": "free",
    }
    case = with_stations(
        {"curve": curve, "flow": {"preserve_length": True}},
        knee={"s": 0.35, "support": "clamped", "turn": "pi/2"},
    )
    assert place(solved(case).summary["at"]["knee"]) == pytest.approx([0.7, 0, 0], abs=1e-9)


def test_a_ring_between_two_forces():
    result = solved(RING, {"curve.nodes": 8})
    assert np.ptp(result.curves[-1], axis=0) / 2 == pytest.approx([1.212196291, 0.689868006], abs=1e-8)
    # The forces would turn it, and it may be moved in two directions.
    assert (result.summary["index"], result.summary["nullity"]) == (1, 2)
    assert any("flow.drag = 1" in note for note in result.notes)


def test_s_serves_a_closed_curve():
    """Two arcs with the rest curvatures 2 and 2/3 would not close, but four alternating ones do."""
    natural = "1.5 - step(s - 0.25) + step(s - 0.5) - step(s - 0.75)"
    case = {
        "curve": {"shape": "circle"},
        "flow": {"energy": f"(kappa - ({natural}))^2 / 2", "preserve_length": True},
    }
    result = solved(case, {"curve.nodes": 16})
    assert result.summary["energy"] == pytest.approx(0, abs=1e-12) and result.summary["nullity"] == 3
    np.testing.assert_allclose(result.curvature[-1, 2::4], [1.5, 0.5] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "station", "load", "sinking"),
    [("deep-arch", "crown", 8.9730900, 1.13732), ("lee-frame", "load", 18.5587465, 0.40616)],
)
def test_the_benchmarks_of_large_deflection(name, station, load, sinking):
    branch = pf.branch(
        name, f"curve.at.{station}.force[1]", -25, points=3, eigenvalues=1, stop_at_special=True
    )
    [fold] = branch.special
    assert (fold["kind"], branch.warnings) == ("fold", []) and fold["value"] == pytest.approx(-load, abs=1e-7)
    assert 1 - branch.table[f"{station}_y"][fold["point"]] == pytest.approx(sinking, abs=1e-5)


def test_the_bars_of_a_shallow_truss_buckle_at_eulers_load():
    curve = {"points": [[0, 0], [1, 0.1], [2, 0]], "ends": "pinned", "at": {"top": {"s": 0.5, "hinge": True}}}
    case = {"curve": curve, "flow": {"preserve_length": True}}
    [point] = pf.branch(case, "curve.at.top.force[1]", -3, points=3, eigenvalues=2).special
    assert (
        point["value"] == pytest.approx(-0.2 * math.pi**2 / 1.01**1.5, rel=1e-7)
        and point["multiplicity"] == 2
    )


def test_a_branch_moves_a_step_or_a_load():
    case = rod(
        CANTILEVER, last={"moment": 1}, energy="(1 + 9 * step(s - a)) * kappa^2 / 2", parameters={"a": 0.5}
    )
    table = pf.branch(case, "flow.parameters.a", 0.55, points=2, eigenvalues=1).table
    np.testing.assert_allclose(table["last_theta"], 0.1 + 0.9 * table["flow.parameters.a"], rtol=1e-8)
    table = pf.branch(beam(0.01), "curve.at.middle.s", 0.45, points=2, eigenvalues=1).table
    np.testing.assert_allclose(table["last_force_y"], 0.01 * table["curve.at.middle.s"], rtol=1e-7)


def test_a_hanging_string_has_a_corner_under_its_load():
    curve = {
        "points": [[0, 0], [0.4, -0.3], [0.8, 0]],
        "ends": "pinned",
        "at": {"hook": {"s": 0.5, "force": [0, -6]}},
    }
    result = solved({"curve": curve, "flow": {"energy": 1, "preserve_length": True}})
    np.testing.assert_allclose(result.tension, 5, rtol=1e-8)


@pytest.mark.parametrize("case", ["rod", "fixed-length"])
def test_a_station_that_does_nothing_changes_nothing(case):
    own, idle = (
        {"flow.accuracy": 1e-7, "flow.preserve_length": True, "flow.lambda": 0},
        {"curve.at.idle.s": 0.37},
    )
    one, other = (flowed(case, 1e-3, own | more) for more in ({}, idle))
    assert other.summary["energy"] == pytest.approx(one.summary["energy"], rel=1e-6)
    assert pf.distance(one, other) < 1e-5
    one, other = (solved(case, own | more, eigenvalues=5) for more in ({}, idle))
    assert other.eigenvalues == pytest.approx(one.eigenvalues, rel=1e-6, abs=1e-6)
    assert other.summary["nullity"] == one.summary["nullity"]


def test_the_spectrum_of_a_clamped_station_is_that_of_two_cantilevers():
    result = solved(with_stations(rod("free", 3), wall={"s": "1/3", "support": "clamped"}), eigenvalues=3)
    assert result.eigenvalues == pytest.approx(
        np.array([1.8751040687 / 2, 1.8751040687, 4.694091133 / 2]) ** 4, rel=1e-7
    )


def test_a_result_goes_on_with_its_corner_its_supports_and_its_modes(tmp_path):
    first = pf.equilibrium(pf.Case(ELL, {"curve.at.stay": {"s": 0.8, "support": "guided"}}), tmp_path)
    for again in (solved(tmp_path), flowed(first, 1e-3)):
        np.testing.assert_allclose(again.curves[-1], first.curves[-1], atol=1e-7)
    # A mode moves the upright leg along itself, and so keeps the lengths.
    edges = np.hypot(*np.diff(first.pushed(0, 0.01), axis=0).T)
    np.testing.assert_allclose(edges, np.hypot(*np.diff(first.curves[-1], axis=0).T), rtol=2e-3)


def test_a_support_near_the_guess_moves_it_and_keeps_its_length():
    result = solved(with_stations(beam(0), middle={"s": 0.5, "on": "y + 0.05"}))
    assert (result.summary["at"]["middle"]["y"], result.summary["length"]) == pytest.approx(
        (-0.05, 1), abs=1e-10
    )


def test_a_corner_of_the_guess_beside_its_station_is_taken_or_named():
    assert solved(ELL, {"curve.at.knee.s": 0.497}).summary["ends"]["last"]["y"] > 0.69
    assert "one at s = 0.5 " in pf.equilibrium(pf.Case(ELL, {"curve.at.knee.s": 0.45})).warnings[0]
    assert any("curve.at.knee.turn" in note for note in solved(ELL, {"curve.at.knee.turn": None}).notes)


@pytest.mark.slow
def test_a_flow_opens_a_corner_against_a_drag():
    case = {"curve": {"points": [[0, 0], [1, 0], [1, 1], [2, 1.3]], "ends": CANTILEVER}}
    assert (
        flowed(case, 1e-4, {"flow.preserve_length": True, "flow.drag": 1, "flow.accuracy": 1e-4}).summary[
            "error"
        ]
        < 1e-4
    )


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-4, 2e-5])
def test_a_narrow_feature_is_resolved_or_named(width):
    notch = f"1 - 0.9 * exp(-((s - 0.3137) / {width})^2)"
    result = pf.equilibrium(
        rod(CANTILEVER, last={"moment": 1}, energy=f"({notch}) * kappa^2 / 2"), eigenvalues=1
    )
    if width < 1e-3:  # The wider of these is resolved until rounding spoils the accuracy, which also warns.
        assert any(
            ("too narrow" if width < 1e-4 else "above flow.accuracy") in text for text in result.warnings
        )
    else:
        angle = 1 + width * quad(lambda u: 1 / (1 - 0.9 * math.exp(-u * u)) - 1, -9, 9)[0]
        assert result.summary["ends"]["last"]["theta"] == pytest.approx(angle, abs=1e-6)
        assert all(text.startswith("the eigenvalue") for text in result.warnings)


def test_a_narrow_load_is_felt_by_a_flow():
    bump = "80 * y * exp(-((s - 0.5) / w)^2) / (w * sqrt(pi))"
    case = rod(
        ["pinned", "free"],
        last={"on": "y"},
        energy=f"kappa^2 / 2 + {bump}",
        parameters={"w": 1e-3},
        accuracy=1e-4,
    )
    assert flowed(case, 0.1).summary["ends"]["last"]["x"] == pytest.approx(0.445004402, abs=1e-4)
    missed = pf.run(pf.Case(case, {"flow.parameters.w": 2e-5, "time.end": 1e-6}))
    assert "too narrow" in missed.warnings[0]


def at(name="a", **table):
    return {f"curve.at.{name}": table}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curve.at": {"b": {"s": 0.6}, "a": {"s": 0.3}}}, "out of order: a at s = 0.3 comes after b"),
        (at(s=0.5), "both lie at s = 0.5"),
        (at(s=0.5001), "middle at s = 0.5 and the station a at s = 0.5001 lie on top of each other"),
        ({"flow.energy": "kappa^2 * (1 + step(s - 0.5000001))"}, "a step of flow.energy .* on top of"),
        (at(s=1), "for an end, use curve.first"),
        (at("last", s=0.7), "taken by the last end"),
        (at("middle_force", s=0.7), "taken by the reaction at middle"),
        ({"curve.at": {"=1+1": {"s": 0.5}}}, "cannot name a station"),
        ({"curve.at": {"s": 0.5}}, "name each station"),
        ({"curve.at": {f"p{i}": {"s": (i + 1) / 202} for i in range(201)}}, "the limit is 200"),
        (at(force=[0, 1]), "needs curve.at.a.s"),
        (at(s=0.7, forse=[0, 1]), "did you mean 'force'"),
        (at(s=0.7, support="axis"), "unknown curve.at.a.support"),
        (at(s=0.7, point=[0, 0]), "pin or clamp it"),
        (at(s=0.7, turn=90), "in radians"),
        (at(s=0.7, turn=1, hinge=True), "keeps no turn"),
        (at(s=0.7, on="y - 1"), "more than a tenth of its length from curve.at.a.on"),
        (at(s=0.7, support="pinned", point=[0.7, 0.5]), "from curve.at.a.point"),
        (at(s=0.7, support="pinned"), "span between two supports is taut"),
        (at(s=0.7, hinge=True), "mechanism that nothing holds: it can fold at the hinge a"),
        ({"curve.ends": "free", "curve.last": None}, "nothing holds the curve along itself"),
        ({"curve.ends": "free", "curve.last": None, "flow.drag": 1}, "the loads do not balance"),
        ({"flow.preserve_length": False}, "a station is a point of the material"),
        ({"flow.scheme": "p"}, "cannot serve"),
        ({"flow.energy": "kappa^2 * (1 + step(x - 0.5))"}, "tanh"),
        ({"flow.energy": "kappa^2 * (1 + step(2 * s - 1))"}, r"write step\(s - a\)"),
        ({"flow.energy": "kappa^2 + abs(s - 0.5) * y"}, r"2 \* step\(s - a\) - 1\) for abs"),
        ({"flow.energy": "kappa^2 + max(y, 0)"}, "smooth form of max"),
        ({"curve.last.energy": "sign(x)"}, "must be smooth"),
    ],
)
def test_what_cannot_be_posed_is_refused_with_its_cause(changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.equilibrium(pf.Case(beam(1), changes))


def test_a_mechanism_that_its_load_holds_is_solved():
    chain = with_stations(rod(["pinned", "free"], last={"force": [1, 0.2]}), link={"s": 0.5, "hinge": True})
    assert solved(chain).summary["ends"]["last"]["theta"] == pytest.approx(math.atan(0.2), abs=1e-8)


def test_step_may_still_name_a_parameter():
    assert solved(
        rod(CANTILEVER, last={"moment": 1}, energy="step * kappa^2", parameters={"step": 1})
    ).summary["energy"] == pytest.approx(-0.25)
