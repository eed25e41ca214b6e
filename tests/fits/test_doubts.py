"""Fits and derivatives that would look right and be wrong, unless they said why."""

import numpy as np
import pytest
from fitting import FIBRE, B, fibre_points, noisy

import petscflow as pf

KEYS = ["flow.reduced_volume", "flow.area"]
METRIC = "metric.parameters.a"
IN_A_METRIC = {
    "metric": {"name": "formula", "g": "1 + a * y^2 + a * x", "parameters": {"a": 0.5}},
    "curve": {"points": [[0, 0], [1, 0.2]], "ends": ["clamped", "free"], "last": {"force": [0, -1]}},
    "flow": {"preserve_length": True},
}


def vesicle(a, b, reduced_volume=0.72):
    curve = {"shape": "ellipse", "semi_axes": [a, b], "ends": "axis"}
    return {"curve": curve, "flow": {"axisymmetric": True, "reduced_volume": reduced_volume, "area": 12.5}}


def outline_of(case):
    profile = pf.equilibrium(case).curves[-1][::4]
    return np.vstack([profile, profile * [-1, 1]])


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


def test_an_oblate_that_is_fitted_as_a_prolate_on_its_side_is_warned_of():
    found = pf.fit(vesicle(0.7, 1.3), noisy(outline_of(vesicle(1.2, 0.5)), 0.02), KEYS, align="rigid")
    assert found.values["flow.area"] < 6 and said(found, "axis is turned by")


def test_a_place_that_a_symmetry_leaves_open_is_warned_of():
    case = vesicle(1.2, 0.5)
    assert said(pf.fit(case, noisy(outline_of(case), 0.02), KEYS), "a symmetry can move")


def test_the_bias_of_many_noisy_points_is_in_the_errors():
    case = {"curve": {"shape": "circle"}, "flow": {"lambda": 0.5}}  # Its radius is 1.
    points = noisy(np.tile(pf.equilibrium(case).curves[-1], (100, 1)), 0.08)
    found = pf.fit(case, points, "flow.lambda", align="shift")
    assert abs(found.values["flow.lambda"] - 0.5) / found.errors["flow.lambda"] == pytest.approx(1, abs=0.3)
    assert said(found, "out of a bend")


def test_the_errors_allow_for_a_tip_that_trembles():
    points, sizes = fibre_points(200), 0.0003 + 0.004 * np.linspace(0, 1, 200)[:, None] ** 2
    found = pf.fit(FIBRE, points + sizes * noisy(0 * points, 1), B)
    slopes = pf.sensitivity(pf.Case(FIBRE, {B: 1.0}), B)["curve"]
    across = np.interp(np.linspace(0.01, 0.99, 200), np.linspace(0, 1, 256), np.hypot(*slopes.T))
    assert found.errors[B] == pytest.approx(np.linalg.norm(across * sizes[:, 0]) / (across @ across), rel=0.2)


def test_a_length_that_was_read_off_in_the_first_metric_is_named():
    with pytest.warns(UserWarning, match="keeps the length that its initial curve has"):
        pf.sensitivity(IN_A_METRIC, METRIC)
    points = pf.equilibrium(IN_A_METRIC).curves[-1]
    assert said(pf.fit(IN_A_METRIC, points, METRIC), "keeps the length")
    stated = IN_A_METRIC | {"flow": {"length": pf.equilibrium(IN_A_METRIC).summary["length"]}}
    assert not pf.fit(stated, points, METRIC).warnings


def test_an_angle_to_a_wall_that_tilts_is_named():
    curve = {"points": [[0, 0], [1, 0]], "ends": ["pinned", "guided"], "last": {"on": "x - 1 - k * y"}}
    with pytest.warns(UserWarning, match="keeps the angle to the wall"):
        pf.sensitivity({"curve": curve, "flow": {"lambda": 1, "parameters": {"k": 0.1}}}, "flow.parameters.k")


def test_a_key_of_the_initial_curve_needs_the_case_and_must_change_the_problem():
    assert pf.sensitivity(FIBRE, "curve.points[1][0]")["length"] == pytest.approx(1)
    with pytest.raises(pf.InputError, match="pass its case"):
        pf.sensitivity(pf.equilibrium(FIBRE), "curve.points[1][0]")
    with pytest.raises(pf.InputError, match="changes only the guess"):
        pf.sensitivity(vesicle(1.2, 0.5), "curve.semi_axes[0]")


def test_mirrored_and_scaled_data_are_named():
    points = fibre_points(noise=0.002)
    assert said(pf.fit(FIBRE, points * [1, -1], B, align="rigid"), "y points up")
    assert said(pf.fit(FIBRE, {"points": points / 1.02, "scale": 1.02}, B), "scale has moved the data")


def test_a_fit_goes_on_from_a_fit():
    first = pf.fit(FIBRE, fibre_points(), B)
    assert pf.fit(first, fibre_points(), B).values[B] == pytest.approx(1, rel=1e-6)
