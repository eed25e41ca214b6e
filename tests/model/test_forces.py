"""What an engineer reads off a rod whose parts differ sharply, against statics and transfer matrices."""

import math

import numpy as np
import pytest
from open_cases import CANTILEVER
from scipy.optimize import brentq

import petscflow as pf

EULER = math.pi**2 / 4  # the buckling load of a unit cantilever


def rod(energy="kappa^2 / 2", ends=CANTILEVER, **curve):
    return {
        "curve": {"points": [[0, 0], [1, 0]], "ends": ends, **curve},
        "flow": {"preserve_length": True, "energy": energy},
    }


def buckling(case):
    return pf.branch(case, "curve.last.force[0]", -5, points=2, eigenvalues=2)


@pytest.mark.parametrize(
    "energy",
    [
        "kappa^2 / 2 * (1 - 0.9 * exp(-((s - 0.5) / 0.01)^2))",
        "kappa^2 / 2 * (5.5 + 4.5 * tanh((s - 0.5) / 0.01))",
        "(kappa - 28 * exp(-((s - 0.5) / 0.01)^2))^2 / 2",
        "kappa^2 / 2 * (1 + 100 * (step(s - 0.49) - step(s - 0.51)))",
    ],
)
def test_a_notch_carries_the_load_of_the_tip(energy):
    result = pf.equilibrium(rod(energy, last={"force": [0, -2]}, nodes=1001))
    x = result.curves[-1][:, 0]
    assert np.hypot(result.tension, result.shear) == pytest.approx(2, abs=1e-2)
    assert result.moment == pytest.approx(-2 * (x[-1] - x), abs=1e-5)


def test_a_notch_on_the_seam_of_a_ring_keeps_its_symmetry():
    energy = "kappa^2 / 2 * (1 - 0.9 * exp(-(y / 0.05)^2))"
    case = {"curve": {"shape": "circle"}, "flow": {"preserve_length": True, "energy": energy, "drag": 1}}
    result = pf.run(pf.Case(case, {"time.end": 1e-6, "output.film": False}))
    # The ring has two mirror symmetries, which the seam at s = 0 must not break.
    assert result.shear[1:128] == pytest.approx(result.shear[129:], abs=1e-2 * np.abs(result.shear).max())


@pytest.mark.parametrize("width", [1e-3, 5e-4])
def test_a_narrow_spring_without_a_load_braces_a_beam(width):
    spring = f"1e4 * y^2 / 2 * exp(-((s - 0.5) / {width})^2) / ({width} * sqrt(pi))"
    result = pf.equilibrium(
        rod(f"kappa^2 / 2 + {spring}", ["pinned", "free"], last={"on": "y"}), eigenvalues=1
    )
    assert result.eigenvalues[0] == pytest.approx((2 * math.pi) ** 4, rel=1e-3)


def test_a_step_at_the_start_has_already_stepped():
    result = pf.equilibrium(rod("(1 + 3 * step(s - 0)) * kappa^2 / 2", last={"moment": 1}))
    assert (result.warnings, result.moment) == ([], pytest.approx(1, abs=1e-6))


def test_the_picture_of_forces_shows_a_piece_between_two_nodes():
    at = {"down": {"s": 0.503, "force": [0, -1e-3]}, "up": {"s": 0.505, "force": [0, 1e-3]}}
    result = pf.equilibrium(rod(at=at, nodes=64))
    shear = next(line for line in pf.plot(result, "shear").axes[0].lines if line.get_label() == "shear")
    assert np.abs(result.shear).max() < 1e-5
    assert shear.get_ydata().max() == pytest.approx(1e-3, rel=1e-2)


def test_a_support_of_a_result_stays_while_its_s_changes():
    def heavy(s):
        at = {"grip": {"s": s, "support": "clamped"}}
        return rod("kappa^2 / 2 + 10 * y", "free", at=at, points=[[0.3 - s, 0], [1.3 - s, 0]])

    first = pf.equilibrium(heavy(0.3))
    for s in 0.35, 0.7:
        moved = pf.equilibrium(pf.Case(first, {"curve.at.grip.s": s}))
        assert moved.curves[-1] == pytest.approx(pf.equilibrium(heavy(s)).curves[-1], abs=1e-7)
    backwards = pf.equilibrium(pf.Case(first, {"curve.at.grip.s": 0.7, "curve.reverse": True}))
    assert backwards.curves[-1][::-1] == pytest.approx(first.curves[-1], abs=1e-6)


def test_noise_leaves_an_inner_clamp_as_it_was():
    case = rod(
        "kappa^2 / 2 + y", "free", at={"grip": {"s": 0.3, "support": "clamped"}}, noise={"amplitude": 0.02}
    )
    grip = pf.equilibrium(case).summary["at"]["grip"]
    assert [grip["x"], grip["y"], grip["theta"]] == pytest.approx([0.3, 0, 0], abs=1e-9)


def test_a_flow_starts_from_a_curve_that_was_moved_along_itself_to_a_pin():
    case = rod(at={"pin": {"s": 0.5, "support": "pinned", "point": [0.49, 0.05]}})
    result = pf.run(pf.Case(case, {"time.end": 1e-4, "output.film": False, "curve.nodes": 33}))
    assert result.status == "finished" and result.curves[-1][16] == pytest.approx([0.49, 0.05], abs=1e-6)


@pytest.mark.parametrize(("contrast", "warns"), [(1e3, False), (1e6, True)])
def test_a_column_with_a_stiff_top_buckles_within_its_error(contrast, warns):
    def determinant(load):
        k, stiff = math.sqrt(load), math.sqrt(load / contrast)
        return math.tan(k / 2) * math.tan(stiff / 2) - stiff / k  # Timoshenko's equation for a stepped column

    case = rod(f"(1 + {contrast - 1} * step(s - 0.5)) * kappa^2 / 2", last={"force": [-1, 0]})
    branch = buckling(case)
    [point], doubts = branch.special, [text for text in branch.warnings if "the bifurcation at" in text]
    assert bool(doubts) == warns
    error = float(doubts[0].split("off by ")[1].split(";")[0]) if warns else 1e-5
    assert -point["value"] == pytest.approx(brentq(determinant, EULER, 4), abs=error)


def test_close_stations_say_what_rounding_costs():
    result = pf.equilibrium(rod(at={"one": {"s": 0.5}, "two": {"s": 0.502}}))
    assert "rounding" in result.warnings[0]
    assert result.eigenvalues[0] == pytest.approx(1.8751040687**4, abs=result.summary["eigenvalue_errors"][0])


@pytest.mark.slow
def test_a_rigid_part_is_named_as_the_cause_of_a_breakdown():
    result = pf.equilibrium(rod("(1 + 1e10 * step(s - 0.5)) * kappa^2 / 2", last={"force": [0, -2]}))
    assert result.status == "breakdown" and "1e+10 times as stiff" in result.warnings[0]
