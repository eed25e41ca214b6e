"""Derivatives of equilibria by their keys, against exact answers and identities."""

import math

import numpy as np
import pytest

import petscflow as pf

COLUMN = pf.Case("cantilever", {"curve.last.force": [-1, 0]})


def test_the_tip_of_a_cantilever_follows_its_load():
    slopes = pf.sensitivity("cantilever", "curve.last.force[1]")
    tip = [slopes["last_x"], slopes["last_y"], slopes["last_theta"]]
    assert tip == pytest.approx([0.05221666, 0.03618036, 0.07936827], abs=1e-8)
    assert slopes["curve"][-1] == pytest.approx(tip[:2], abs=1e-9)
    assert (slopes["first_force_y"], slopes["area"], slopes["error"]) == (
        pytest.approx(-1, abs=1e-8),
        None,
        None,
    )


@pytest.mark.parametrize(
    ("case", "key", "multiplier"),
    [
        ("vesicle", "flow.area", "pressure"),
        ("vesicle", "flow.length", "lambda"),
        ("pendant-drop", "flow.volume", "pressure"),
        ("red-blood-cell", "flow.area", "lambda"),
    ],
)
def test_the_energy_changes_by_minus_the_multiplier_of_a_held_value(case, key, multiplier):
    result = pf.equilibrium(case)
    if "reduced_volume" in result.summary["case"]["flow"]:
        result = pf.equilibrium(
            pf.Case(result, {"flow.reduced_volume": None, "flow.volume": result.summary["volume"]})
        )
    assert pf.sensitivity(result, key)["energy"] == pytest.approx(-result.summary[multiplier], abs=1e-7)


@pytest.mark.parametrize(
    ("case", "table", "name"), [("cantilever", "last", "last"), ("lee-frame", "at.load", "load")]
)
def test_the_energy_changes_by_minus_the_place_of_a_force(case, table, name):
    result = pf.equilibrium(case)
    place = (result.summary["ends"] | result.summary.get("at", {}))[name]
    for axis, coordinate in enumerate("xy"):
        slope = pf.sensitivity(result, f"curve.{table}.force[{axis}]")["energy"]
        assert slope == pytest.approx(-place[coordinate], abs=1e-7)


def test_symmetries_do_not_disturb_a_growing_circle():
    case = {"curve": {"shape": "circle", "center": [3, 1]}, "flow": {"lambda": 0.125}}
    slopes, points = pf.sensitivity(case, "flow.lambda"), pf.equilibrium(case).curves[-1]
    # The radius is (2λ)^(−½), which is 2.
    assert slopes["length"] == pytest.approx(-8 * math.tau, rel=1e-7)
    assert slopes["curve"] == pytest.approx(-4 * (points - [3, 1]), abs=2e-5)


def test_a_key_of_the_metric_is_differentiated():
    metric = {"name": "formula", "g": "4 * R^2 / (1 + x^2 + y^2)^2", "parameters": {"R": 2.0}}
    case = {"metric": metric, "curve": {"shape": "circle", "radius": 0.9}, "flow": {"law": "curvature"}}
    slopes = pf.sensitivity(case, "metric.parameters.R")
    assert (slopes["length"], np.abs(slopes["curve"]).max()) == pytest.approx((math.tau, 0), abs=1e-7)


def test_a_rod_that_only_grows_at_its_free_end_is_differentiated():
    curve = {"points": [[0, 0], [1, 0]], "ends": ["clamped", "free"], "last": {"moment": 0.01}}
    slopes = pf.sensitivity({"curve": curve, "flow": {"length": 1.0}}, "flow.length")
    assert [slopes["length"], slopes["last_theta"], slopes["energy"]] == pytest.approx(
        [1, 0.01, -5e-5], rel=1e-6
    )


def test_a_key_at_the_edge_of_its_range_is_differentiated_from_one_side():
    case = pf.Case("cantilever", {"flow.drag": 0.0})
    assert pf.sensitivity(case, "flow.drag")["last_y"] == pytest.approx(0, abs=1e-9)


def test_there_is_no_derivative_at_a_bifurcation():
    branch = pf.branch(COLUMN, "curve.last.force[0]", -3, points=2)
    with pytest.raises(pf.InputError, match=r"no derivative .* a fold or a bifurcation"):
        pf.sensitivity(branch.result(branch.special[0]["point"]), "curve.last.force[1]")
    # Just before it, the tip yields to a force across it by the amplified beam's (tan k − k) / k³.
    k = 1.57
    slope = pf.sensitivity(pf.Case(COLUMN, {"curve.last.force[0]": -(k**2)}), "curve.last.force[1]")["last_y"]
    assert slope == pytest.approx((math.tan(k) - k) / k**3, rel=1e-4)


def test_there_is_no_derivative_at_a_fold():
    branch = pf.branch("pendant-drop", "flow.volume", 6, points=2, stop_at_special=True)
    assert branch.special[0]["kind"] == "fold"
    with pytest.raises(pf.InputError, match="no derivative"):
        pf.sensitivity(branch.result(branch.special[0]["point"]), "flow.volume")


def test_there_is_no_derivative_by_a_key_that_breaks_a_symmetry():
    case = {
        "curve": {"shape": "circle"},
        "flow": {"energy": "kappa^2 / 2 + 1 + w * y", "parameters": {"w": 0.0}},
    }
    with pytest.raises(pf.InputError, match="breaks one of its symmetries"):
        pf.sensitivity(case, "flow.parameters.w")


@pytest.mark.parametrize(
    ("key", "words"),
    [("curve.ends[0]", "number"), ("flow.lamda", "flow.lambda"), (3, "key"), ("flow.area", "number")],
)
def test_a_key_without_a_number_is_refused(key, words):
    with pytest.raises(pf.InputError, match=words):
        pf.sensitivity("cantilever", key)
