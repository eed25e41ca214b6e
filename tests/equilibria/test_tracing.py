"""Where a branch's points lie, when it ends, and what it costs to keep."""

import gc
import json
import math
import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from open_cases import CANTILEVER, drop, rod
from running import petscflow

import petscflow as pf
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.initial_guess import described
from petscflow.equilibria.newton import Tangent, tangent_at
from petscflow.equilibria.problem import Problem
from petscflow.equilibria.search import Search
from petscflow.equilibria.state import displacement
from petscflow.linalg.system import BuiltinSystem
from petscflow.model import integrands
from petscflow.model.model import Model
from petscflow.parallel.team import Team

FEW = {"eigenvalues": 2}


@pytest.mark.parametrize("points", [3, 10, 25])
def test_a_branch_has_about_the_points_that_were_asked_for_however_far_the_curve_moves(points):
    branch = pf.branch(rod(CANTILEVER), "curve.last.moment", 6, points=points, **FEW)
    moments = branch.table["curve.last.moment"]
    assert abs(len(branch) - points) <= 1 and moments[-1] == 6
    assert np.diff(moments).max() < 2 * 6 / (points - 1)
    assert_allclose(branch.table["last_theta"], moments, atol=1e-7)


@pytest.mark.slow
def test_a_branch_goes_on_for_as_long_as_it_nears_its_target():
    branch = pf.branch(rod(CANTILEVER), "curve.last.moment", 60, points=2, **FEW)
    assert branch.table["last_theta"][-1] == pytest.approx(60) and len(branch) < 8


@pytest.mark.slow
def test_a_spiral_ends_after_five_folds_or_at_the_first_if_asked(tmp_path):
    whole = pf.branch(drop(4), "flow.volume", 6, points=8, **FEW)
    assert "no nearer" in whole.reason and [entry["kind"] for entry in whole.special] == ["fold"] * 5
    case = "pendant-drop", "--set", "flow.volume=4", "--vary", "flow.volume", "--to", 6, "--points", 8
    assert "first special point" in petscflow("branch", *case, "--stop-at-special", "--out", tmp_path)
    stopped = pf.load_branch(tmp_path)
    assert stopped.special[0]["point"] == len(stopped) - 1 and 6 <= len(stopped) <= 10
    assert stopped.table["flow.volume"][-1] == pytest.approx(whole.special[0]["value"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("rim", "volume", "fold"), [(0.1, 0.002, 0.5311556), (0.02, 2e-5, 0.1179982)])
def test_a_drop_on_a_needle_has_a_fold(rim, volume, fold):
    branch = pf.branch(drop(volume, 1, rim), "flow.volume", 1, points=5, stop_at_special=True, **FEW)
    [special] = branch.special
    assert (special["kind"], special["value"]) == (
        "fold",
        pytest.approx(fold, abs=1e-7),
    ) and not branch.warnings


@pytest.mark.slow
def test_a_bifurcation_just_beside_the_one_that_is_left_is_found():
    key, last = "curve.last.force[0]", {"on": "y", "force": [-1.99, 0]}
    straight = pf.branch(rod(["pinned", "free"], 50, last, energy="kappa^2/2+y^2/2"), key, -2.005, points=3)
    bent = pf.branch(straight, key, -1.99, special=0, points=3)
    assert [entry["value"] for entry in bent.special] == pytest.approx([-1.99278], abs=5e-6)


def test_a_resumed_branch_has_the_points_of_a_whole_one(tmp_path):
    asked = rod(CANTILEVER, drag=0.5), "curve.last.force[1]", -8
    whole = pf.branch(*asked, points=7, **FEW)

    def interrupt(row):
        if row[asked[1]] < -1:
            os.kill(os.getpid(), signal.SIGTERM)

    assert pf.branch(*asked, tmp_path, points=7, progress=interrupt, **FEW).status == "interrupted"
    assert json.loads((tmp_path / "branch.json").read_text())["format_version"] == 3
    resumed = pf.branch(*asked, tmp_path, points=7, resume=True, **FEW)
    assert_allclose(resumed.table["last_y"], whole.table["last_y"], atol=1e-7)


ARC = {"x": "t", "y": "0.2*sin(pi*t)", "range": [0, 1]}
VESICLE = {"curve": {"shape": "ellipse", "semi_axes": [1, 1.4], "ends": "axis"}}
WALLED = {"points": [[0, 0], [1, 0.2]], "ends": ["clamped", "free"], "last": {"on": "x - a*y - b"}}


@pytest.mark.parametrize(
    ("case", "key", "value"),
    [
        (rod(CANTILEVER, last={"moment": 1.0}), "curve.last.moment", 1.0),
        (rod(CANTILEVER, last={"energy": "k*(theta-1)^2"}, parameters={"k": 2.0}), "flow.parameters.k", 2.0),
        (
            rod(CANTILEVER, energy="(1+b*s)^n*kappa^2/2+3*y", parameters={"b": 1, "n": 2}),
            "flow.parameters.n",
            2,
        ),
        ({"curve": ARC | {"ends": "clamped"}, "flow": {"lambda": 3.0, "pressure": 20}}, "flow.lambda", 3.0),
        ({"curve": ARC | {"ends": "pinned"}, "flow": {"length": 1.2}}, "flow.length", 1.2),
        (rod(CANTILEVER, spontaneous_curvature=1.0), "flow.spontaneous_curvature", 1.0),
        (VESICLE | {"flow": {"axisymmetric": True, "reduced_volume": 0.9}}, "flow.reduced_volume", 0.9),
        (VESICLE | {"flow": {"axisymmetric": True, "reduced_volume": 0.9, "area": 16}}, "flow.area", 16),
        (
            {"curve": WALLED, "flow": {"lambda": 2, "parameters": {"a": 0.5, "b": 0.9}}},
            "flow.parameters.a",
            0.5,
        ),
        ({"metric": {"name": "disk", "alpha": 0.3}, "curve": ARC | {"ends": "pinned"}}, "metric.alpha", 0.3),
    ],
)
def test_the_tangent_is_the_difference_of_two_equilibria(case, key, value):
    parametrised = ParametrisedCase.towards(described(case, {}), key, value + 1e-3)
    solution = Search(Problem(parametrised, Team(), BuiltinSystem, lambda: None), 1e-8, 2).run()[1]
    along = np.append(0 * solution.state.vector[1:], 1.0)
    vector = tangent_at(solution, Tangent(solution.state.space, along, 1.0)).vector
    found = displacement(vector / vector[-1], solution.state.space).at(np.linspace(0, 1, 256))
    ends = [
        pf.branch(pf.Case(case, {"flow.accuracy": 1e-8}), key, value + step, points=2, **FEW).result(-1)
        for step in (1e-3, -1e-3)
    ]
    expected = (ends[0].curves[-1] - ends[1].curves[-1]) / 2e-3
    assert np.abs(expected).max() > 1e-3
    if "axisymmetric" in case.get("flow", ()):  # A vesicle is free to move along its axis.
        found, expected = found - found.mean(axis=0) * [0, 1], expected - expected.mean(axis=0) * [0, 1]
    assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_one_model_serves_a_whole_branch(monkeypatch):
    made, original = [], integrands.Integrands.__init__
    monkeypatch.setattr(integrands.Integrands, "__init__", lambda *given: made.append(original(*given)))
    case = rod(CANTILEVER, energy="kappa^2/2 + w*y", parameters={"w": 1})
    assert len(pf.branch(case, "flow.parameters.w", 5, points=6, **FEW)) >= 6 and len(made) == 1


@pytest.mark.slow
def test_the_models_of_finished_equilibria_are_freed():
    def models_after(count):
        for volume in np.linspace(1, 2, count):
            pf.equilibrium(drop(volume), **FEW)
        gc.collect()
        return sum(isinstance(one, Model | integrands.Integrands) for one in gc.get_objects())

    assert models_after(12) >= models_after(30)


def test_a_branch_from_zero_has_the_term_of_its_key():
    branch = pf.branch(
        {"curve": {"shape": "circle"}, "flow": {"lambda": 0.5}}, "flow.pressure", 1, points=3, **FEW
    )
    radii = branch.table["length"] / math.tau
    assert_allclose(branch.table["flow.pressure"], 0.5 / radii**3 - 0.5 / radii, atol=1e-7)
