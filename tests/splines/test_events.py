"""Events, the kinds of failures, and the controller of the knots."""

import pickle

import numpy as np
import pytest
from running import python

import petscflow as pf
from petscflow.case.case import describe
from petscflow.errors import Breakdown, Failure
from petscflow.linalg.system import solver_failure
from petscflow.splines.integrator import Integrator
from petscflow.splines.mesh import AIM, MeshController
from petscflow.splines.spline import Space
from petscflow.storage import migrations

SOAP = {"law": "curvature", "axisymmetric": True}
WALLS = {"ends": "free", "first": {"on": "y"}, "last": {"on": "y"}}
BELL = {"x": "sin(t) * (0.2 + cos(t)^2)", "y": "3 - 2*cos(t)", "range": [0, "pi"], "ends": "axis"}
DIP = {"x": "t", "y": "(0.05 + 2 * t^2) * (1 - t^2)", "range": [-1, 1], **WALLS}
ENDINGS = {
    "a neck pinches off near y = 3;": {"curve": BELL, "flow": SOAP},
    "closes its hole near y = 0;": {"curve": {"shape": "circle", "center": [1.2, 0]}, "flow": SOAP},
    "touches its wall tangentially": {"curve": DIP, "flow": {"law": "curvature", "pressure": 30}},
}
CASES = {words: case | {"time": {"end": 1}} for words, case in ENDINGS.items()}


@pytest.mark.parametrize("words", CASES)
def test_an_event_gathers_the_curve_only_to_word_its_message(words, monkeypatch):
    step, spline, gathers = Integrator.step, Integrator.spline, []

    def counted(run, stop):
        before = len(gathers)
        remeshed = step(run, stop)
        assert len(gathers) == before
        return remeshed

    monkeypatch.setattr(Integrator, "step", counted)
    monkeypatch.setattr(Integrator, "spline", lambda *given: gathers.append(1) or spline(*given))
    result = pf.run(pf.Case(CASES[words], {"flow.accuracy": 1e-5}))
    assert result.status == "breakdown" and words in result.reason and result.summary["steps"] > 10


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.long)])
def test_ranks_agree_on_an_event(ranks):
    """The bell's neck lies between two ranks, and the torus's inside one."""
    times = [pf.run(pf.Case(case, {"flow.accuracy": 1e-3})).summary["time"] for case in CASES.values()]
    program = f"""
import petscflow as pf
for (words, case), time in zip({CASES!r}.items(), {times!r}):
    result = pf.run(pf.Case(case, {{"flow.accuracy": 1e-3}}))
    assert words in result.reason and abs(result.summary["time"] / time - 1) < 1e-3, result.reason
"""
    python("-c", program, ranks=ranks)


def test_a_failure_keeps_its_kind_on_its_way_to_another_rank():
    failure = pickle.loads(pickle.dumps(solver_failure("DIVERGED_ITS")))
    assert (failure.kind, failure.final, failure.code) == (Failure.LINEAR_SOLVER, True, "DIVERGED_ITS")
    assert not solver_failure("DIVERGED_NANORINF").final and Breakdown("cause").kind is Failure.OTHER


@pytest.mark.parametrize("is_open", [False, True])
def test_knots_change_only_where_that_is_needed_or_pays(is_open):
    mesh, space, even = MeshController(fewest=30), Space(np.linspace(0, 1, 101), is_open), np.full(100, AIM)
    assert mesh.adapted(space, even) is None and mesh.adapted(space, even, 0.01) is None
    assert mesh.adapted(space, 2 * even, needed=False) is None
    assert len(mesh.adapted(space, 2 * even).widths) >= 200
    assert len(mesh.adapted(space, 0 * even)) == 30
    for indicator, width in [(even, 0.004), (0 * even, 0.02)]:
        new = mesh.adapted(space, indicator, width)
        assert new.is_open == is_open and width / 1.2 < new.widths.max() < 1.001 * width
        assert mesh.adapted(new, np.full(len(new.widths), AIM), width) is None


def test_an_old_reference_of_a_polygon_is_converted_too():
    numbers = ("lam", "kept_length", "time", "head_start", "order", "next_order", "dt", "held", "proposed")
    run = {"stepper": dict.fromkeys(numbers, 2) | {"now": [0.0] * 16, "ages": []}, "log": {}}
    flow = describe({"curve": {"shape": "circle"}, "flow": {"preserve_length": True}}).tables.flow
    values = migrations.upgraded({"stepper": {}, "reference": {"track": run}}, flow)
    assert values["stepper"] == {} and values["reference"]["track"]["targets"] == [2]
