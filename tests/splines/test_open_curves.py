"""Curves with pinned and clamped ends."""

import math

import fourier
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reading import rows
from running import petscflow
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import petscflow as pf

PLANE = {"name": "euclidean"}


def run(curve, end, metric=PLANE, steady=None, **flow):
    return pf.run({"metric": metric, "curve": curve, "flow": flow, "time": {"end": end, "steady": steady}})


def arc(chord):
    """Of a circle, with length 1."""
    half = brentq(lambda a: math.sin(a) / a - chord, 1e-3, math.pi)
    return {
        "x": "sin(t) / (2*a)",
        "y": "(cos(t) - cos(a)) / (2*a)",
        "parameters": {"a": half},
        "range": [-half, half],
        "nodes": 2001,
    }


@pytest.mark.slow
@pytest.mark.parametrize("chord", [0.9, 0.5, 0.3])
@pytest.mark.parametrize("ends", ["pinned", "clamped"])
def test_a_rod_comes_to_eulers_elastica(chord, ends):
    """A pinned one is half a wave of it, and one that is clamped along its chord a whole wave."""
    m = brentq(lambda m: 2 * ellipe(m) / ellipk(m) - 1 - chord, 1e-9, 0.9)
    k, halves = ellipk(m), 1 + (ends == "clamped")
    held = {"ends": ends} | ({"directions": [[1, 0], [2, 0]]} if ends == "clamped" else {})
    result = run(arc(chord) | held, 10, steady=1e-7, preserve_length=True)
    assert result.status == "steady" and not result.warnings
    assert result.curves[-1, :, 1].max() == pytest.approx(math.sqrt(m) / k, rel=1e-7)
    assert result.summary["energy"] == pytest.approx(8 * halves**2 * k * (ellipe(m) - (1 - m) * k), rel=1e-7)
    assert result.history["lambda"][-1] == pytest.approx(4 * (halves * k) ** 2 * (2 * m - 1), rel=1e-6)
    assert np.ptp(result.history["length"]) < 1e-10
    assert_allclose(result.curves[:, [0, -1]], [[[-chord / 2, 0], [chord / 2, 0]]] * 2, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long), 2])
def test_the_accuracy_holds_between_pinned_ends(seed, accuracy):
    """Turned about its ends, the curve is a periodic one, which Fourier collocation can follow."""
    heights, g = np.random.default_rng(seed).normal(0, 0.15, 3), "1 + (cos(x) + y**2) / 3"

    def wave(t):
        return t + 1j * (np.sin(np.multiply.outer(t, [1, 2, 3])) @ heights)

    truth = fourier.flow(wave, g, 0.05, 128, 1e-12, lam=0.3, shift=math.tau + 0j)
    curve = {"function": lambda t: (t, wave(t).imag), "range": [0, math.pi], "ends": "pinned"}
    result = run(curve, 0.05, {"name": "formula", "g": g}, accuracy=accuracy, **{"lambda": 0.3})
    assert 2 * truth.error_of(result.curves[-1]) < accuracy and not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("end", [1e-4, 0.3])
@pytest.mark.parametrize(
    "curve",
    [
        {"x": "t", "y": "1.5 + sin(2*t) / 2", "range": [0, 2], "ends": "pinned"},  # bent at its ends
        {"x": "t", "y": "1.5 + sin(2*t) / 2", "range": [0, 2], "ends": ["clamped", "pinned"]},
        {"points": [[0, 1], [2, 1]], "ends": "clamped", "directions": [[0, 1], [-1, -2]]},
        {"points": [[0, 1], [1, 2], [2, 1]], "ends": ["pinned", "clamped"], "noise": {"amplitude": 0.2}},
    ],
)
def test_the_accuracy_holds_for_data_that_do_not_fit_their_ends(curve, end):
    loose, tight = (
        run(curve | {"nodes": 2000}, end, {"name": "hyperbolic-plane"}, accuracy=a) for a in (1e-4, 1e-7)
    )
    assert pf.distance(loose, tight) < 1e-4 * tight.summary["length"] / math.tau
    assert not loose.warnings and loose.status == "finished"


@pytest.mark.slow
@pytest.mark.parametrize(
    "metric", [PLANE, {"name": "sphere"}, {"name": "ellipsoid", "semi_axes": [3, 2, 1.5]}]
)
def test_a_clamped_end_keeps_its_direction_in_the_users_chart(metric):
    directions = np.array([[0.6, 0.8], [0, -1]])
    curve = {"points": [[0, 0], [1, 0.3]], "ends": "clamped", "directions": directions, "nodes": 20001}
    nodes = run(curve, 0.1, metric).curves[-1]
    tangents = np.array([[-3, 4, -1] @ nodes[:3], [1, -4, 3] @ nodes[-3:]])
    assert_allclose(tangents / np.hypot(*tangents.T)[:, None], directions, atol=1e-6)


def test_a_straight_rod_of_fixed_length_stays():
    result = run({"points": [[0, 0], [3, 4]], "ends": "clamped"}, 1e3, preserve_length=True)
    assert result.status == "finished"
    assert_allclose(result.curves[-1], np.linspace([0, 0], [3, 4], 256), atol=1e-12)


@pytest.mark.slow
def test_a_file_gives_an_open_curve_and_exports_stay_open(tmp_path):
    angles = np.linspace(0, 6, 40)
    (tmp_path / "arc.txt").write_text(rows(np.column_stack([np.cos(angles), np.sin(angles)])))
    keys = f"curve.file={tmp_path}/arc.txt", "curve.smooth=true", "time.end=1e-3"
    output = petscflow("run", "rod", "--out", tmp_path / "out", *(f"--set={key}" for key in keys))
    assert "40 points" in output and "warning" not in output
    assert pf.load(tmp_path / "out").summary["length"] == pytest.approx(6, rel=1e-5)
    line = pf.plot(tmp_path / "out", "chart").axes[0].lines[0].get_xydata()
    assert_allclose(line[[0, -1]], [[1, 0], [math.cos(6), math.sin(6)]], atol=1e-14)


def test_the_mesh_of_an_open_curve_is_not_periodic():
    with pf.Flow([[0, 0], [1, 1], [2, 0]], ends="pinned", accuracy=1e-3, options={"pc_type": "lu"}) as flow:
        flow.step()
        assert flow.dm.getBoundaryType() == (0,)
        columns, _ = flow.matrix.getRow(0)
        assert columns.max() < 2 * flow.dm.getDof()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"flow.scheme": "p"}, "scheme p cannot serve curve.ends"),
        ({"curve.ends": "loose"}, "curve.ends"),
        ({"curve.ends": "pinned", "curve.directions": [[1, 0], [1, 0]]}, "clamped or guided ends"),
        ({"curve.directions": [[0, 0], [1, 0]]}, "not zero"),
        ({"curve.ends": None}, "does not close.*curve.ends"),
        ({"flow.law": "curvature", "flow.preserve_length": False}, "cannot hold a clamped end"),
        ({"curve": {"shape": "circle", "ends": "pinned"}}, "shapes are closed"),
        ({"curve.points": [[1, 1], [1, 1]]}, "at least 2 distinct"),
    ],
)
def test_bad_ends_are_refused(changes, cause):
    with pytest.raises(pf.InputError, match=cause):
        pf.run(pf.Case("rod", changes))
