"""A branch ends on its target however near that is, and lists the true special points and no others."""

import math

import numpy as np
import pytest

import petscflow as pf

ROD = {"curve": {"points": [[0, 0], [1, 0]], "ends": "pinned"}, "flow": {"lambda": -5}}
ARCH = {"curve": {"x": "t", "y": "0.1*sin(pi*t)", "range": [0, 1], "ends": "pinned"}, "flow": {"lambda": -9}}
EULER = -(math.pi**2)


@pytest.fixture(scope="module")
def straight():
    return pf.branch(ROD, "flow.lambda", -12, points=4, eigenvalues=2)


def assert_ends_on(branch, to):
    values = branch.table[branch.key]
    assert branch.status == "finished" and values[-1] == to, branch.reason
    assert ((to - values) * (to - values[0]) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("to", "points"),
    [(-9.5, 40), (-9.8, 40), (-9, 40), (-8, 100), (-9.869, 5), (-9.86, 40), (-9.8696044, 40)],
)
def test_the_arch_leaves_the_straight_rod(straight, to, points):
    branch = pf.branch(straight, "flow.lambda", to, special=0, points=points, eigenvalues=2)
    assert_ends_on(branch, to)
    assert not branch.special and branch.table["index"].max() <= 1
    if to == -8:
        assert branch.table["length"][-1] == pytest.approx(1.0609016, abs=5e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("accuracy", "points"), [(1e-6, 40), (1e-9, 10), (1e-4, 3)])
def test_a_pitchfork_is_passed_from_its_side(accuracy, points):
    branch = pf.branch(
        pf.Case(ARCH, {"flow.accuracy": accuracy}), "flow.lambda", -10, points=points, eigenvalues=2
    )
    [tip] = branch.special
    assert (tip["kind"], tip["value"]) == ("bifurcation", pytest.approx(EULER, rel=accuracy))
    assert (
        "turned away" in branch.reason
        and branch.result(0).curves[-1, 128, 1] > 0 > branch.result(-1).curves[-1, 128, 1]
    )


@pytest.mark.parametrize("to", [-5.0000000001, np.nextafter(-5, 0), -4.99999, EULER * (1 - 1e-9)])
def test_a_target_may_be_as_near_as_it_likes(to):
    branch = pf.branch(ROD, "flow.lambda", to, points=5, eigenvalues=2)
    assert_ends_on(branch, to)
    assert not branch.special


def test_a_target_just_before_a_fold_is_not_jumped_over():
    to = -((2 / 3) ** 1.5) + 1e-6
    branch = pf.branch(
        {"curve": {"shape": "circle"}, "flow": {"lambda": 1, "pressure": -0.3}}, "flow.pressure", to, points=3
    )
    assert_ends_on(branch, to)
    assert not branch.special and branch.table["length"][-1] < math.tau * 1.5**0.5


@pytest.mark.slow
@pytest.mark.parametrize("directions", [None, [[1, 0], [1, 0]]])
def test_clamped_ends_pass_each_other(directions):
    curve = {"points": [[0, 0], [0.9, 0]], "ends": "clamped", "directions": directions}
    branch = pf.branch(
        {"curve": curve, "flow": {"length": 1}}, "curve.points[1][0]", -0.5, points=5, eigenvalues=2
    )
    assert_ends_on(branch, -0.5)
    assert np.abs([branch.table["first_theta"], branch.table["last_theta"]]).max() < 1e-12


@pytest.mark.slow
def test_each_distinct_warning_is_kept_once():
    far = {"curve": {"shape": "circle", "center": [1e9, 0]}, "flow": {"lambda": 0.5, "accuracy": 1e-7}}
    warnings = pf.branch(far, "flow.lambda", 0.6, points=3, eigenvalues=3).warnings
    assert [
        sum(words in warning for warning in warnings) for words in ("from the origin", "above flow.accuracy")
    ] == [1, 1]
