"""A problem is stated by keys or read off its guess once, and stays the same in all that goes on from it."""

import math

import numpy as np
import pytest
from open_cases import CANTILEVER, LIQUID, drop, rod
from running import petscflow

import petscflow as pf

FEW = {"points": 4, "eigenvalues": 2}
SHORT = rod("clamped", 0.9, length=1)
TUBE = {
    "curve": {
        "x": "t",
        "y": "0.1*t^2",
        "range": [0, 1],
        "ends": ["axis", "free"],
        "last": {"on": "x-1", "energy": "-pi*y"},
    },
    "flow": {**LIQUID, "enclosed_energy": "2*y", "preserve_volume": True},
}


def sound(result):
    assert result.status in ("steady", "finished") and not result.warnings, (result.reason, result.warnings)
    return result.table if isinstance(result, pf.Branch) else result.summary


def test_a_wall_that_moves_keeps_the_volume():
    curve = {"points": [[1, 0], [1, 1]], "ends": "free", "first": {"on": "y"}, "last": {"on": "y-h"}}
    plates = {"curve": curve, "flow": {**LIQUID, "volume": math.pi, "parameters": {"h": 1}}}
    branch = pf.branch(plates, "flow.parameters.h", 3, **FEW)
    np.testing.assert_allclose(sound(branch)["last_x"], branch.table["flow.parameters.h"] ** -0.5, rtol=1e-8)
    assert [entry["value"] for entry in branch.special] == pytest.approx([math.pi ** (2 / 3)], rel=1e-7)


@pytest.mark.parametrize(("angle", "reverse"), [(1, False), (0.8, False), (0.9, True)])
def test_a_drop_on_a_sphere_has_its_volume_from_any_guess(angle, reverse):
    curve = {
        "x": f"sin({angle})*cos(t)",
        "y": f"cos({angle})+sin(t)",
        "range": [0, "pi/2"],
        "reverse": reverse,
    }
    curve |= {
        "ends": ["free", "axis"][:: -1 if reverse else 1],
        "last" if reverse else "first": {"on": "x^2+y^2-1"},
    }
    found = pf.equilibrium({"curve": curve, "flow": {**LIQUID, "volume": 1}})
    for result in (found, pf.equilibrium(found)):
        assert sound(result)["area"] == pytest.approx(4.340678367, abs=1e-8)


@pytest.mark.parametrize("width", [0.8, 1.2])
def test_a_drop_on_a_fibre_is_closed_by_the_fibre(width):
    curve = {"x": f"0.3+{width}*cos(t)", "y": f"{width}*sin(t)", "range": ["-pi/2", "pi/2"], "nodes": 4001}
    wetting = {"first": {"on": "x-0.3", "energy": "1.5*y"}, "last": {"on": "x-0.3", "energy": "-1.5*y"}}
    result = pf.equilibrium({"curve": curve | {"ends": "free", **wetting}, "flow": {**LIQUID, "volume": 2}})
    x, y = result.curves[-1].T
    rings = math.pi * (x**2 - 0.09)
    assert (rings[1:] + rings[:-1]) / 2 @ np.diff(y) == pytest.approx(sound(result)["volume"], rel=1e-6)


@pytest.mark.parametrize("guess", ["0.1*t^2", "1-0.1*t^2"])
def test_a_meniscus_has_the_side_that_is_stated_and_warns_without_it(guess):
    case = pf.Case(TUBE, {"curve.y": guess})
    assert "set curve.inside" in pf.equilibrium(case).warnings[0]
    first, last = sound(pf.equilibrium(pf.Case(case, {"curve.inside": "right"})))["ends"].values()
    assert last["y"] - first["y"] == pytest.approx(0.235438, abs=5e-7)


@pytest.mark.parametrize("bump", [-0.001, 0.001])
def test_a_shallow_bump_does_not_choose_the_sign_of_the_spontaneous_curvature_in_silence(bump):
    curve = {"x": "t", "y": f"{bump}*(1+cos(pi*t))", "range": [0, 1], "ends": ["axis", "pinned"]}
    flow = {"axisymmetric": True, "spontaneous_curvature": 1, "lambda": 1}
    patch = {"curve": curve | {"first": {"force": [0, 5]}}, "flow": flow}
    unstated = pf.equilibrium(patch)
    assert "set curve.inside" in unstated.warnings[0] and "the inside, on its" in unstated.notes[-2]
    assert sound(pf.equilibrium(pf.Case(patch, {"curve.inside": "right"})))["energy"] == pytest.approx(
        1.662, abs=5e-4
    )


def test_the_rest_of_a_sphere_can_be_the_inside():
    case = {"metric": "sphere", "curve": {"shape": "circle", "radius": 0.5, "inside": "right"}}
    summary = sound(pf.equilibrium(case | {"flow": {"law": "curvature", "preserve_area": True}}))
    assert summary["area"] == pytest.approx(4 * math.pi / 1.25) and summary["pressure"] > 0


def test_moving_an_end_keeps_the_length():
    bowed = {
        "curve": {"points": [[0, 0], [0.5, 0.2], [1, 0]], "ends": "pinned"},
        "flow": {"preserve_length": True},
    }
    for key in ("curve.points[2][0]", "curve.points[-1][0]", "curve.last.point[0]"):
        table = sound(pf.branch(bowed, key, 0.6, **FEW))
        assert (
            table["first_force_x"][-1] == pytest.approx(11.026, abs=5e-4) and np.ptp(table["length"]) < 1e-8
        )
    direct = sound(pf.equilibrium(pf.Case(bowed, {"curve.last.point[0]": 0.6})))
    assert direct["energy"] == pytest.approx(table["energy"][-1], rel=1e-8)


def test_moving_an_end_does_not_turn_the_clamps():
    table = sound(pf.branch(SHORT, "curve.points[1][1]", 0.3, **FEW))
    assert (
        table["first_moment"][-1] == pytest.approx(-2.026, abs=5e-4)
        and np.abs(table["last_theta"]).max() < 1e-12
    )


def test_a_results_key_names_the_end_of_its_own_case():
    found = pf.equilibrium(SHORT)
    assert sound(pf.branch(found, "curve.points[1][0]", 0.5, **FEW))["first_force_x"][-1] == pytest.approx(
        53.274113
    )
    with pytest.raises(pf.InputError, match="changes only the guess"):
        pf.branch(found, "curve.points[7][1]", 0.01)


def test_a_clamp_is_turned_through_more_than_a_turn():
    case = {
        "curve": {"points": [[0, 0], [1, 0]], "ends": ["clamped", "guided"]},
        "flow": {"preserve_length": True},
    }
    table = sound(pf.branch(case, "curve.last.angle", 7, **FEW))
    np.testing.assert_allclose(table["energy"], table["curve.last.angle"] ** 2 / 2, atol=1e-7)
    stated = sound(pf.equilibrium(pf.Case(case, {"curve.first.angle": "2*pi", "curve.last.angle": "5*pi/2"})))
    assert (stated["ends"]["last"]["theta"], stated["energy"]) == pytest.approx(
        (2.5 * math.pi, math.pi**2 / 8)
    )


def test_a_pole_that_is_held_bears_the_force_that_would_put_it_there():
    disc = {
        "curve": {"points": [[0, 0], [1, 0]], "ends": ["axis", "clamped"]},
        "flow": {"axisymmetric": True, "lambda": 1},
    }
    height = sound(pf.equilibrium(pf.Case(disc, {"curve.first.force[1]": 3})))["ends"]["first"]["y"]
    held = sound(pf.equilibrium(pf.Case(disc, {"curve.first.point": [0, height]})))
    assert held["ends"]["first"]["force"] == pytest.approx([0, 3], abs=1e-4)


@pytest.mark.parametrize(
    ("case", "key", "to"),
    [
        (rod(CANTILEVER, last={"force": [0, -1]}), "flow.drag", 1),
        ("pendant-drop", "flow.volume", 2.5),
        ("ring", "curve.radius", 1.2),
    ],
)
def test_a_branch_starts_from_a_default_or_from_what_the_guess_has(case, key, to):
    branch = pf.branch(case, key, to, **FEW)
    direct = sound(pf.equilibrium(pf.Case(case, {key: to}), eigenvalues=2))
    assert sound(branch)[key][-1] == to
    assert branch.result(-1).eigenvalues[:2] == pytest.approx(direct["eigenvalues"][:2], rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"curve.last.point": [1, 1]}, "a 'free' one does not"),
        ({"curve.last.angle": 1}, "not a 'free' one"),
        ({"curve.first.angle": "x"}, "not arithmetic"),
        ({"curve.ends": "clamped", "curve.first.angle": 0, "curve.last.angle": 7}, "turns as the ends do"),
        ({"curve.inside": "above"}, "curve.inside"),
        ({"curve.points[2][0]": 1}, "has no entry"),
        ({"curve.directions[0][0]": 1}, "does not give"),
        (
            {
                "curve.points": None,
                "curve.ends": None,
                "curve.last": None,
                "curve.shape": "circle",
                "curve.inside": "right",
                "flow.pressure": 1,
            },
            "the outside",
        ),
    ],
)
def test_what_cannot_be_stated_is_refused(changes, cause):
    with pytest.raises(pf.InputError, match=cause):
        pf.equilibrium(pf.Case(rod(CANTILEVER), changes))


@pytest.mark.slow
def test_entries_of_lists_and_results_serve_the_commands(tmp_path):
    petscflow("equilibrium", "cantilever", "--set", "curve.last.force[1]=-1", "--out", tmp_path / "bent")
    petscflow("run", tmp_path / "bent", "--set", "time.end=1", "--out", tmp_path / "on")
    for name in ("bent", "on"):
        assert sound(pf.load(tmp_path / name))["ends"]["last"]["y"] == pytest.approx(-0.3017208, abs=1e-6)
    for number, entry in enumerate(
        ['"curve.last.force" = [[0, -1], [0, -2]]', '"curve.last.force[-1]" = [-1, -2]']
    ):
        text = (
            '[curve]\npoints = [[0, 0], [1, 0]]\nends = ["clamped", "free"]\n[flow]\npreserve_length = true\n'
        )
        (sweep := tmp_path / "sweep.toml").write_text(f"{text}[sweep]\n{entry}\n")
        assert "2 distinct" in petscflow(
            "ensemble", sweep, "--equilibria", "--out", out := tmp_path / str(number)
        )
        assert pf.report(out, tmp_path / "report.html").exists()
        assert pf.load_ensemble(out).table["energy"] == pytest.approx([-0.1582824, -0.5647853])


def test_a_result_is_a_case(tmp_path):
    first = pf.equilibrium(drop(2), tmp_path)
    assert sound(pf.equilibrium(pf.Case(first, {"flow.volume": 1})))["energy"] == pytest.approx(
        3.97276, abs=5e-6
    )
    profile = {"curve": {"file": tmp_path}, "flow": drop(2)["flow"]}
    assert sound(pf.equilibrium(profile))["energy"] == pytest.approx(first.summary["energy"])
    sound(pf.equilibrium(pf.equilibrium(rod(CANTILEVER, last={"moment": 13.57}))))


def test_a_picture_shades_the_inside():
    for side, is_below in (("right", True), ("left", False)):
        result = pf.equilibrium(pf.Case(TUBE, {"curve.inside": side}))
        [band] = [one for one in pf.plot(result, "chart").axes[0].patches if one.get_alpha() == 0.16]
        assert (band.get_path().vertices[:, 1].min() < result.curves[-1, :, 1].min() - 1e-3) == is_below


def test_a_folder_hides_an_example_only_from_equilibria(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pf.equilibrium(pf.Case("cantilever", {"curve.last.force": [0, -0.25]}), out="cantilever")
    assert pf.Case("cantilever").to_dict()["curve"]["last"]["force"] == [0, -5]
    assert pf.Case("./cantilever").to_dict()["curve"]["last"]["force"] == [0, -0.25]
    assert pf.equilibrium("cantilever").summary["ends"]["first"]["force"] == pytest.approx(
        [0, 0.25], abs=1e-7
    )


def fillet(height, **flow):
    walls = {"first": {"on": "x - 1"}, "last": {"on": "y - h"}}
    curve = {"points": [[1, height + 1], [2, height]], "ends": "free", "inside": "right", **walls}
    return {
        "curve": curve,
        "flow": {"axisymmetric": True, "law": "curvature", "parameters": {"h": height}, **flow},
    }


def test_a_volume_ends_where_two_walls_meet():
    assert pf.equilibrium(fillet(-2, preserve_volume=True)).summary["volume"] == pytest.approx(
        4 * math.pi / 3
    )
    moved = pf.branch(fillet(0, volume=4), "flow.parameters.h", 1, points=3, eigenvalues=1)
    assert np.ptp(moved.table["energy"]) < 1e-6 and not moved.warnings
    # A ball of radius 2 is sunk into the plate, and the guess sweeps a disk of radius 2 round it.
    ball = {"curve.first.on": "x^2 + y^2 - 4", "curve.points": [[math.sqrt(3), 1], [3, 0]]}
    found = pf.equilibrium(pf.Case(fillet(0, preserve_volume=True), ball)).summary["volume"]
    assert found == pytest.approx(math.pi * (9 + 3 * math.sqrt(3) + 3) / 3 - math.pi * (4 - 1 / 3))


def test_one_formula_may_state_two_walls():
    walls = {f"curve.{side}.on": "(y - h) * (y - 1)" for side in ("first", "last")}
    changes = walls | {"curve.points": [[1, 0], [1, 1]], "curve.inside": "left"}
    bridge = pf.equilibrium(pf.Case(fillet(0, preserve_volume=True), changes), eigenvalues=1)
    assert bridge.summary["volume"] == pytest.approx(math.pi)


def test_a_drop_sits_on_a_tilted_curved_wall():
    wall = {"on": "(0.8*y - 0.6*x) + 0.05 * ((0.8*x + 0.6*y)^2 - 1)"}
    curve = {"x": "0.8*cos(t) - 0.6*sin(t)", "y": "0.6*cos(t) + 0.8*sin(t)", "range": [0, "pi"]}
    curve |= {"ends": "free", "first": wall, "last": wall}
    found = pf.equilibrium({"curve": curve, "flow": {"law": "curvature", "preserve_area": True}})
    assert found.summary["area"] == pytest.approx(math.pi / 2 - 0.2 / 3)


def test_a_wall_that_leaves_the_fixed_end_leaves_no_area():
    case = rod(["clamped", "free"], last={"on": "y - h"}, parameters={"h": 0}, spontaneous_curvature=0.3)
    moved = pf.branch(case, "flow.parameters.h", 0.05, points=3, eigenvalues=1)
    assert moved.result(0).summary["area"] is not None and not moved.warnings
    assert moved.result(len(moved) - 1).summary["area"] is None


@pytest.mark.parametrize(
    ("ends", "changes", "energy"),
    [
        (["clamped", "free"], {"first.point": [5, 5]}, 0),
        ("pinned", {"last.point": [0.6, 0.8]}, 0),
        ("pinned", {"last.point": [0.54, 0.72]}, 1.0126022),  # Euler's elastica, shortened by a tenth
        ("clamped", {"last.point": [0.9, 0], "first.angle": 1e-7}, 4 * 1.0126022),
        (
            "clamped",
            {"last.point": [2 / math.pi, 0], "first.angle": "pi/2", "last.angle": "-pi/2"},
            math.pi**2 / 2,
        ),
    ],
)
def test_a_straight_guess_serves_any_supports(ends, changes, energy):
    case = pf.Case(rod(ends), {f"curve.{key}": value for key, value in changes.items()})
    found = pf.equilibrium(case, eigenvalues=1).summary
    assert (found["energy"], found["index"]) == (pytest.approx(energy, abs=1e-5), 0)


def test_a_placed_guess_keeps_its_length_as_its_end_moves():
    moved = pf.branch(pf.Case(rod("clamped"), {"curve.scale": 1}), "curve.points[1][0]", 0.5, points=3)
    assert moved.table["first_force_x"][-1] == pytest.approx(53.2741, abs=1e-4)


def test_the_shortest_route_leads_to_an_ends_point():
    def way(last, **end):
        curve = {"points": [[-2, 0], last], "ends": "pinned", "route": "shortest", "last": end}
        metric = {"name": "formula", "g": "1 + 20 * exp(-4 * (x^2 + y^2))"}
        return pf.equilibrium({"metric": metric, "curve": curve, "flow": {"law": "curvature"}}).summary[
            "length"
        ]

    assert way([2, 0.5], point=[2, -0.5]) == pytest.approx(way([2, -0.5]))


def test_a_result_that_is_disturbed_or_reversed_keeps_its_problem():
    arc = {"points": [[0, 0], [0.5, -0.1], [1, 0]], "ends": "pinned"}
    bulged = pf.equilibrium({"curve": arc, "flow": {"law": "curvature", "pressure": 1}})
    arch = {"x": "t", "y": "0.2 * sin(pi * t)", "range": [0, 1], "ends": "clamped"}
    clamped = pf.equilibrium({"curve": arch, "flow": {"preserve_length": True}})
    for result in bulged, clamped:
        for change in {"curve.noise.amplitude": 1e-3}, {"curve.reverse": True}:
            again = pf.equilibrium(pf.Case(result, change))
            assert again.summary["energy"] == pytest.approx(result.summary["energy"], rel=1e-6)
            assert again.curves[-1][:, 1].max() == pytest.approx(result.curves[-1][:, 1].max(), rel=1e-3)
    wound = pf.equilibrium(pf.Case(rod(["pinned", "free"], drag=1), {"curve.first.energy": "(theta - 5)^2"}))
    changes = {"curve.noise.amplitude": 1e-6, "time.end": 1e-6, "flow.accuracy": 1e-3}
    assert pf.run(pf.Case(wound, changes)).summary["energy"] < 1e-4


def test_a_result_lets_its_volume_go():
    freed = pf.Case(pf.equilibrium(drop(1, weight=0)), {"flow.volume": None, "flow.pressure": -1})
    assert pf.equilibrium(freed).summary["ends"]["last"]["y"] == pytest.approx(math.sqrt(3) - 2)


@pytest.mark.parametrize(("slope", "warns"), [(0, False), (0.001, True), (-0.01, True), (0.5, False)])
def test_a_tube_that_hardly_tapers_says_where_its_volume_ends(slope, warns):
    wall = {"on": f"x - 1 - {slope} * (y - 1)"}
    curve = {"points": [[0, 1], [1, 1]], "ends": ["axis", "free"], "last": wall, "inside": "right"}
    found = pf.equilibrium({"curve": curve, "flow": LIQUID | {"preserve_volume": True}}, eigenvalues=1)
    assert ["meets the axis" in warning for warning in found.warnings] == [True] * warns
