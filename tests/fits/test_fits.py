"""What a fit finds, what it says that is worth, and what it refuses."""

import math

import by_odes
import numpy as np
import pytest
from fitting import FIBRE, FORCE, TENSION, VOLUME, B, W, drop, fibre_points, noisy
from scipy.signal import lfilter

import petscflow as pf
from petscflow.fits import attempts, uncertainty


def turned(points, angle, x=0.0, y=0.0):
    moved = points @ [1, 1j] * np.exp(1j * angle) + complex(x, y)
    return np.column_stack([moved.real, moved.imag])


def test_exact_points_give_a_fibre_its_stiffness_and_its_load():
    found = pf.fit(FIBRE, fibre_points(load=2.0), [B, FORCE])
    assert found.status == "finished" and found.rms < 1e-7
    assert found.values == pytest.approx({B: 1, FORCE: -2}, rel=1e-5)
    assert found.result.summary["ends"]["first"]["force"][1] == pytest.approx(8, rel=1e-5)


@pytest.mark.parametrize(("align", "angle"), [("shift", 0), ("rigid", 0.2), ("rigid", -2.5)])
def test_exact_points_give_a_drop_its_tension_its_volume_and_its_place(align, angle):
    case, points, volume = drop()
    found = pf.fit(case, turned(points, angle, 30, -7), [TENSION, VOLUME], align=align)
    assert found.values == pytest.approx({TENSION: 1, VOLUME: volume}, rel=1e-5) and not found.warnings
    assert found.alignment == pytest.approx({"x": 30, "y": -7, "angle": angle}, abs=1e-5)
    assert found.points == pytest.approx(points, abs=1e-5)
    assert found.shares == pytest.approx(np.abs(np.linspace(-0.99, 0.98, 80)), abs=1e-5)


def test_points_may_be_shuffled_repeated_and_from_a_part_of_the_left_side():
    case, points, volume = drop()
    part = np.random.default_rng(0).permutation(np.repeat(points[5:30], 2, axis=0))
    assert pf.fit(case, part, [TENSION, VOLUME]).values == pytest.approx(
        {TENSION: 1, VOLUME: volume}, rel=1e-5
    )


def test_a_noisy_geodesic_gives_a_key_of_the_metric():
    # Where g = y^(−2μ) with μ = 1/2, the geodesics are the cycloids of the brachistochrone.
    t = np.linspace(1, 4, 2000)
    points = np.column_stack([t - np.sin(t), 1 - np.cos(t)])
    curve = {"points": points[[0, -1]], "ends": "pinned"}
    case = {"metric": {"name": "half-plane", "mu": 0.7}, "curve": curve, "flow": {"law": "curvature"}}
    found = pf.fit(case, noisy(points, 0.01), "metric.mu")
    assert abs(found.values["metric.mu"] - 0.5) < 3 * found.errors["metric.mu"] < 0.005


def test_errors_and_correlation_are_those_of_the_linear_theory_of_beams():
    x = np.linspace(0.01, 0.99, 50)
    design = np.column_stack([-(x**2) * (6 - 4 * x + x**2) / 24, x**2 * (3 - x) / 6]) / 1.5
    y = noisy(design @ [0.02, -0.01], 1e-5)
    values, [squares], *_ = np.linalg.lstsq(design, y, rcond=None)
    covariance = squares / 48 * np.linalg.inv(design.T @ design)
    errors = np.sqrt(covariance.diagonal())
    found = pf.fit(pf.Case(FIBRE, {W: 0.01, "flow.accuracy": 1e-8}), np.column_stack([x, y]), [W, FORCE])
    assert list(found.values.values()) == pytest.approx(values, abs=0.05 * errors.min())
    assert list(found.errors.values()) == pytest.approx(errors, rel=1e-3)
    assert found.correlation == pytest.approx(covariance / np.outer(errors, errors), abs=1e-5)
    assert found.residuals == pytest.approx(y - design @ values, abs=1e-7)
    assert any("can hardly tell" in warning for warning in found.warnings)


def test_the_order_of_the_points_changes_nothing():
    points = fibre_points(100)
    points[:, 1] += 0.003 * lfilter([0.3], [1, -0.9], np.random.default_rng(0).normal(size=100))
    order = np.random.default_rng(1).permutation(100)
    found, shuffled = pf.fit(FIBRE, points, B), pf.fit(FIBRE, points[order], B)
    assert shuffled.errors == pytest.approx(found.errors) and shuffled.warnings == found.warnings
    assert shuffled.residuals == pytest.approx(found.residuals[order])
    assert "residuals are alike" in found.warnings[0] and abs(found.values[B] - 1) < 2 * found.errors[B]


@pytest.mark.parametrize(("memory", "warned"), [(0.0, (0, 0.02)), (0.5, (0.98, 1)), (0.9, (0.98, 1))])
def test_widened_errors_cover_the_truth_of_a_straight_line(memory, warned):
    jacobian = np.vander(np.linspace(-1, 1, 200), 2)
    inverse = np.linalg.pinv(jacobian)
    factors, gaps = [], []
    for noise in lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(300, 400)))[:, 200:]:
        residuals = noise - jacobian @ (inverse @ noise)
        factors.append(uncertainty.widening(residuals, jacobian))
        gaps.append(inverse @ noise / (factors[-1] * residuals.std(ddof=2) * np.linalg.norm(inverse, axis=1)))
    assert warned[0] <= np.mean(np.array(factors) > 1) <= warned[1]
    assert 0.9 < np.mean(np.abs(gaps) < 2) < 0.99


def test_a_stiffness_and_a_weight_cannot_be_told_apart():
    found = pf.fit(FIBRE, fibre_points(noise=1e-3), [B, W, "curve.first.angle"])
    [warning] = found.warnings
    assert f"cannot tell {B} and {W} apart" in warning and found.errors[B] is found.errors[W] is None
    assert found.values[W] / found.values[B] == pytest.approx(6, rel=0.01)
    assert 0 < found.errors["curve.first.angle"] < 0.01 and np.isnan(found.correlation[0]).all()


def test_a_clamps_angle_cannot_be_told_from_a_turn_of_the_camera():
    weightless = pf.Case(FIBRE, {W: 0, "curve.last.moment": 1, "curve.last.force": None})
    arc = np.column_stack([np.sin(s := np.linspace(0, 1, 30)), 1 - np.cos(s)])
    found = pf.fit(weightless, arc, [B, "curve.first.angle"], align="rigid")
    assert found.values[B] == pytest.approx(1, rel=1e-5) and found.errors["curve.first.angle"] is None
    assert "curve.first.angle and the alignment apart" in found.warnings[0]


def test_an_idle_key_beside_another_is_named():
    case = pf.Case(FIBRE, {"flow.mobility": "m", "flow.parameters.m": 2})
    found = pf.fit(case, fibre_points(), [B, "flow.parameters.m"])
    assert (
        found.values == pytest.approx({B: 1, "flow.parameters.m": 2})
        and found.errors["flow.parameters.m"] is None
    )
    assert "flow.parameters.m does not change the shape" in found.warnings[0]


def test_a_round_drop_hardly_determines_its_tension():
    case, points, _ = drop()
    points = pf.equilibrium(pf.Case(case, {TENSION: 5})).curves[-1, ::4]
    found = pf.fit(pf.Case(case, {TENSION: 5}), noisy(points, 0.01), [TENSION, VOLUME], align="shift")
    assert any(f"hardly determines {TENSION}" in warning for warning in found.warnings)


def test_far_points_are_named_if_they_decide():
    points = fibre_points(noise=1e-3)
    assert not pf.fit(FIBRE, points, B).warnings
    points[[40, 55], 1] += 0.05
    assert any("2 far points (from 0: 40, 55)" in warning for warning in pf.fit(FIBRE, points, B).warnings)


def test_an_unstable_shape_is_warned_of():
    # Newton's method finds the column that stands against its load, as well as the one that gives way.
    standing = pf.Case(FIBRE, {W: 0, B: 1, "curve.last.force": [-4, 0], "curve.last.moment": 0.02})
    result = pf.equilibrium(standing)
    found = pf.fit(pf.Case(standing, {"curve.last.moment": 0.03}), result, "curve.last.moment")
    assert found.status == "finished" and found.values["curve.last.moment"] == pytest.approx(0.02, rel=1e-4)
    assert "unstable, with index 1" in found.warnings[0]


@pytest.mark.slow
def test_steps_beyond_the_fall_of_a_drop_are_shortened(monkeypatch):
    case = pf.Case(drop()[0], {TENSION: 1})
    fall = 12.76153  # A branch in the volume has its fold here.
    last = pf.equilibrium(pf.Case(case, {VOLUME: 0.998 * fall}))
    found = pf.fit(case, last, VOLUME)
    assert found.values[VOLUME] == pytest.approx(0.998 * fall, rel=1e-6) and not found.warnings
    # No volume on this side of the fold gives a drop that is longer still.
    monkeypatch.setattr(attempts, "_MOST_STARTS", 0)
    beyond = pf.fit(case, last.curves[-1] * [1, 1.15], VOLUME)
    assert beyond.status == "breakdown" and "beyond these values" in beyond.reason
    assert beyond.values[VOLUME] == pytest.approx(fall, rel=1e-3) and beyond.errors == {VOLUME: None}


@pytest.mark.slow
def test_a_start_without_an_equilibrium_is_replaced():
    case, points, volume = drop()
    found = pf.fit(pf.Case(case, {TENSION: 0.4, VOLUME: volume}), points, TENSION)
    assert found.values[TENSION] == pytest.approx(1, rel=1e-5)
    assert f"started from {TENSION} = " in found.notes[-1] and "no equilibrium" in found.notes[-1]


def test_a_local_minimum_is_left_for_another_start():
    # From this start the points come to lie along the middle of a far longer vesicle.
    flow = {"axisymmetric": True, "reduced_volume": 0.58, "area": 24}
    case = {"curve": {"shape": "ellipse", "semi_axes": [0.8, 1.5], "ends": "axis"}, "flow": flow}
    points = by_odes.vesicle(0.85, True)(np.linspace(0, 1, 50))
    found = pf.fit(case, points, ["flow.reduced_volume", "flow.area"])
    assert list(found.values.values()) == pytest.approx([0.85, 4 * math.pi], rel=1e-5)
    assert "a poorer fit" in found.notes[-1] and "a symmetry can move" in found.warnings[-1]


def test_data_in_smaller_units_are_warned_of(monkeypatch):
    monkeypatch.setattr(attempts, "_MOST_STARTS", 1)
    found = pf.fit(FIBRE, fibre_points() / 10 + [0.5, 0], B)
    assert "check the units" in found.warnings[0] and "other starts did no better" in found.notes[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": [[0, 0], [1, 0], [1, 0]]}, "2 different points, and this fit needs 3"),
        ({"data": fibre_points(5), "align": "rigid"}, "this fit needs 6"),
        ({"data": np.zeros((100_001, 2))}, "the limit is 100,000"),
        ({"data": [[0, 0], [0.5, math.nan], [1, 0], [1, 1]]}, "finite"),
        ({"data": None}, "needs data"),
        ({"case": pf.Case(FIBRE, {"metric.name": "hyperbolic-disk"}), "data": 2 * fibre_points()}, "domain"),
        ({"data": "absent.csv"}, "the data: .*absent.csv"),
        ({"data": {"points": fibre_points(), "nodes": 9}}, "nodes does not apply"),
        ({"data": 1000 * fibre_points()}, "same units"),
        ({"data": fibre_points() / 1000}, "same units"),
        ({"data": fibre_points() + 50}, "let align"),
        ({"keys": "flow.energy"}, "a number"),
        ({"keys": "curve.last.force"}, "name one of its entries"),
        ({"keys": "flow.lamda"}, "flow.lambda"),
        ({"keys": "time.end"}, "does not change an equilibrium"),
        ({"case": "cantilever", "keys": "flow.drag"}, "does not depend on flow.drag"),
        ({"keys": [B, B]}, "different keys"),
        ({"keys": []}, "1 to 50"),
        ({"keys": [3]}, "dotted key"),
        ({"align": "rigd"}, "did you mean 'rigid'"),
        ({"case": "hill", "keys": "curve.last.point[1]", "align": "shift"}, "Euclidean plane"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.fit(**{"case": FIBRE, "data": fibre_points(), "keys": B} | changes)
