"""The stability of surfaces of revolution to disturbances like cos mφ, against exact and published values."""

import math

import numpy as np
import pytest
from open_cases import LIQUID
from scipy.linalg import eigh
from scipy.special import jn_zeros

import petscflow as pf
from petscflow.cli.describing import describe_branch
from petscflow.linalg import banded

SPHERE = 4 * math.pi
HEMISPHERE = {"x": "cos(t)", "y": "sin(t)", "range": [0, "pi/2"], "ends": ["free", "axis"]}


def spheroid(a, b, **flow):
    return {
        "curve": {"shape": "ellipse", "semi_axes": [a, b], "ends": "axis"},
        "flow": {"axisymmetric": True, **flow},
    }


def disc(radius, rim, **flow):
    curve = {"points": [[0, 0], [radius, 0]], "ends": ["axis", rim], "inside": "left"}
    return {"curve": curve, "flow": {"axisymmetric": True, **flow}}


def sessile(first, **flow):
    return {
        "curve": HEMISPHERE | {"first": {"on": "y"} | first},
        "flow": {**LIQUID, "preserve_volume": True, **flow},
    }


def spinning(w):
    return spheroid(
        1, 1, law="curvature", volume=SPHERE / 3, enclosed_energy="-w * x^2 / 2", parameters={"w": w}
    )


def summary_of(case, count=4):
    result = pf.equilibrium(case, eigenvalues=count)
    assert (result.status, result.warnings) == ("steady", [])
    assert result.summary["azimuthal"][0] == result.summary["eigenvalues"]
    return result.summary


def full(summary):
    return summary["full_index"], summary["full_nullity"]


def plates(height):
    curve = {
        "points": [[1, 0], [1, height]],
        "ends": "free",
        "first": {"on": "y"},
        "last": {"on": f"y - {height}"},
    }
    return {"curve": curve, "flow": {**LIQUID, "preserve_volume": True}}


@pytest.mark.parametrize(
    ("case", "exact", "counts"),
    [
        (spheroid(1, 1, area=SPHERE), lambda m, k: (m + k - 1) * (m + k) * (m + k + 1) * (m + k + 2), (0, 3)),
        (
            spheroid(1, 1, law="curvature", volume=SPHERE / 3, mobility=3),
            lambda m, k: 3 * (m + k - 1) * (m + k + 2),
            (0, 3),
        ),
        (sessile({}), lambda m, k: (m + 2 * k - 1) * (m + 2 * k + 2), (0, 2)),
        (plates(2), lambda m, k: m**2 - 1 + (k * math.pi / 2) ** 2, (0, 2)),
    ],
)
def test_exact_spectra_lie_within_the_errors(case, exact, counts):
    summary = summary_of(case)
    assert full(summary) == counts
    for m in (1, 2, 3):
        misses = np.abs(summary["azimuthal"][m] - exact(m, np.arange(4)))
        assert (misses <= summary["azimuthal_errors"][m]).all() and misses.max() < 1e-6 * exact(m, 3)


def test_the_clifford_torus():
    summary = summary_of(
        {"curve": {"shape": "circle", "center": [math.sqrt(2), 0]}, "flow": {"axisymmetric": True}}
    )
    assert full(summary) == (0, 8) and summary["azimuthal"][2][0] == pytest.approx(0.5959305, abs=1e-7)


def test_angenents_torus():
    curve = {"shape": "ellipse", "semi_axes": [1.4, 0.9], "center": [1.87, 0]}
    summary = summary_of(
        {"curve": curve, "flow": {"axisymmetric": True, "energy": "exp(-(x^2 + y^2) / 4)"}}, 1
    )
    assert [sum(value < -1e-6 for value in values) for values in summary["azimuthal"]] == [3, 2, 1, 0]
    assert summary["full_index"] == 9


def test_vesicles():
    oblate = summary_of(spheroid(1.2, 0.6, area=SPHERE, reduced_volume=0.8))
    assert (oblate["index"], *full(oblate)) == (0, 2, 5)
    assert oblate["azimuthal"][2][0] == pytest.approx(-2.514113, abs=1e-6)
    prolate = summary_of(spheroid(0.6, 1.8, area=SPHERE, reduced_volume=0.7))
    assert prolate["azimuthal"][1][:3] == pytest.approx([0, 0, 7.447363], abs=1e-6) and full(prolate) == (
        0,
        5,
    )


def test_flat_surfaces_on_a_rim():
    hanging = summary_of(disc(2, "pinned", law="curvature", enclosed_energy="y"))
    assert hanging["azimuthal"][1][0] == pytest.approx((3.8317060 / 2) ** 2 - 1, abs=1e-6)
    clamped = summary_of(disc(1, "clamped"))["azimuthal"]
    assert [clamped[m][0] ** 0.25 for m in (1, 2)] == pytest.approx([4.6108999, 5.9056782], abs=1e-7)


def test_many_wavenumbers_are_unstable_under_a_wide_rim():
    """The eigenvalues are (j / R)² − 1, for the zeros j of Bessel's functions."""
    from scipy.special import jn_zeros

    below = [int((jn_zeros(m, 5) < 12.5).sum()) for m in range(12)]
    summary = summary_of(disc(12.5, "pinned", law="curvature", enclosed_energy="y"), 1)
    assert full(summary) == (2 * sum(below) - below[0], 0) and len(summary["azimuthal"]) == below.index(0) + 1


ON_A_SPHERE = {
    "x": "sin(1) * cos(t)",
    "y": "cos(1) + sin(t)",
    "first": {"on": "x^2 + y^2 - 1", "energy": "2 * y"},
}


@pytest.mark.parametrize(
    "case",
    [
        sessile({"energy": "-0.4 * pi * x^2", "line_tension": 0.1}, enclosed_energy="y"),
        {"curve": HEMISPHERE | ON_A_SPHERE, "flow": {**LIQUID, "volume": 1}},
    ],
)
def test_a_drop_that_can_slide_has_one_zero(case):
    summary = summary_of(case)
    assert full(summary) == (0, 2) and abs(summary["azimuthal"][1][0]) < 1e-7 < 1 < summary["azimuthal"][1][1]


def test_a_line_tension_shifts_the_contact_angle_and_resists_waves():
    by_key, by_energy = (
        summary_of(sessile(first)) for first in ({"line_tension": 0.2}, {"energy": "0.4 * pi * x"})
    )
    rim = by_key["ends"]["first"]
    assert math.cos(rim["theta"]) == pytest.approx(
        0.2 / rim["x"], abs=1e-8
    )  # Young's law, as Gretz amended it
    assert by_key["eigenvalues"] == pytest.approx(by_energy["eigenvalues"])
    assert by_energy["azimuthal"][1][0] < -0.1 and by_key["full_index"] == 0


def test_a_negative_line_tension_has_no_end_of_negative_eigenvalues():
    result = pf.equilibrium(sessile({"line_tension": -1e-3}), eigenvalues=1)
    assert (
        result.summary["full_index"] is None
        and "unstable" in result.reason
        and "infinite" in result.notes[-1]
    )


@pytest.mark.parametrize(
    ("case", "why"),
    [
        (spheroid(1, 1, area=SPHERE, energy="H^2 / 2 + kappa^2 / 10"), "kappa or theta"),
        (pf.Case(disc(1, "clamped"), {"curve.first.force": [0, 1]}), "on a pole"),
        (pf.Case(disc(1, "free", **{"lambda": 1}), {"curve.last.on": "x - 1"}), "edge that moves"),
    ],
)
def test_what_is_not_covered_keeps_the_caveat(case, why):
    result = pf.equilibrium(case, eigenvalues=1)
    assert result.summary["full_index"] is None and result.azimuthal_modes is None and why in result.notes[-1]
    assert "axial symmetry" in result.reason and "axisymmetric index" in repr(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curve.last.line_tension": 1}, "a pole has no circle"),
        ({"curve.ends[1]": "pinned", "flow": {}}, "set flow.axisymmetric"),
    ],
)
def test_a_line_tension_needs_a_rim(changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Case(sessile({"line_tension": 1}), changes)


BRIDGE = {
    "curve": {"points": [[1, 0], [1, 1.089998]], "ends": "pinned"},
    "flow": {**LIQUID, "preserve_volume": True},
}


@pytest.mark.parametrize(
    ("case", "key", "to", "m", "value", "indices"),
    [
        (spheroid(1.2, 0.6, reduced_volume=0.8), "flow.reduced_volume", 0.7, 2, "0.749729", (2, 0)),
        (BRIDGE, "flow.volume", 8, 1, "6.66623", (0, 2)),
        (spinning(0.5), "flow.parameters.w", 3, 2, "2.508159", (2, 4)),
    ],
)
def test_a_branch_locates_where_a_symmetry_breaks(case, key, to, m, value, indices):
    branch = pf.branch(case, key, to, points=2, eigenvalues=1, stop_at_special=True)
    [point] = branch.symmetry_breaking
    assert (point["wavenumber"], f"{point['value']:.{len(value) - 2}f}") == (m, value)
    assert (branch.special, branch.warnings, branch.table[key][-1]) == ([], [], to)
    assert tuple(branch.table["full_index"][[0, -1]]) == indices and not branch.table["index"].any()
    nullities = branch.table["full_nullity"]
    assert nullities[point["point"]] == nullities[-1] + 2 and "axial symmetry" not in branch.reason


@pytest.mark.slow
def test_a_resumed_branch_finds_it_too_and_shows_it(tmp_path):
    def stop(row):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pf.branch(BRIDGE, "flow.volume", 8, tmp_path / "b", points=4, progress=stop)
    pf.branch(BRIDGE, "flow.volume", 8, tmp_path / "b", points=4, resume=True)
    branch = pf.load_branch(tmp_path / "b")
    [point] = branch.symmetry_breaking
    solid = next(line for line in pf.plot(branch, "energy").axes[0].lines if line.get_linewidth() == 2)
    assert np.nanmax(solid.get_xdata()) == point["value"] == pytest.approx(6.66623, abs=1e-5)
    assert "symmetry breaking, m = 1" in pf.report(branch, tmp_path / "page.html").read_text()
    first = pf.plot(branch.result(-1), "azimuthal").axes[0]
    assert first.images and first.get_title().startswith("$m$ = 1: −")


def test_an_ensemble_has_the_full_index():
    table = pf.run_ensemble(BRIDGE | {"sweep": {"flow.volume": [5, 7]}}, equilibria=True).table
    assert table["full_index"].tolist() == [0, 2] and table["index"].tolist() == [0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_band_matrix_loses_no_eigenvalue_even_where_they_repeat(seed):
    random, size = np.random.default_rng(seed), 20
    bands = random.normal(size=(2, size, 4))
    bands[1, :, 0] = 12
    bands[:, np.add.outer(np.arange(size), np.arange(4)) >= size] = 0
    bands = np.concatenate([bands] * (1 + seed % 3), axis=1)  # Uncoupled copies repeat each eigenvalue.
    uppers = [sum(np.diag(band[: len(band) - d, d], d) for d in range(4)) for band in bands]
    stiffness, mass = (upper + np.triu(upper, 1).T for upper in uppers)
    found = banded.lowest(*bands, 15, 0.01)
    np.testing.assert_allclose(found.values, eigh(stiffness, mass, eigvals_only=True)[:15], atol=1e-10)
    np.testing.assert_allclose(found.vectors @ mass @ found.vectors.T, np.eye(15), atol=1e-9)


def test_a_crossing_is_found_on_a_very_short_branch():
    oblate = spheroid(1.2, 0.5, area=SPHERE, reduced_volume=0.74972)
    [point] = pf.branch(oblate, "flow.reduced_volume", 0.74974, points=3, eigenvalues=2).symmetry_breaking
    assert (point["wavenumber"], point["value"]) == (2, pytest.approx(0.749729, abs=1e-6))


def test_the_table_of_a_branch_has_the_index_before_a_crossing_that_follows_the_start():
    oblate = spheroid(1.2, 0.5, area=SPHERE, reduced_volume=0.76)
    table = describe_branch(pf.branch(oblate, "flow.reduced_volume", 0.74, points=2, eigenvalues=2))
    assert [line.split()[4] for line in table.splitlines()[2:]] == ["2", "0", "0"]


@pytest.mark.parametrize("m", [1, 3])
def test_a_zero_that_is_no_motion_is_warned_of(m):
    film = disc(
        1, "pinned", law="curvature", enclosed_energy=f"{jn_zeros(m, 1)[0] ** 2} * y", preserve_volume=True
    )
    [warning] = pf.equilibrium(film).warnings
    assert f"for m = {m}, an eigenvalue cannot be told from zero" in warning


def test_a_branch_says_where_its_full_index_turns_infinite():
    branch = pf.branch(sessile({"line_tension": 0.02}), "curve.first.line_tension", -0.03, points=2)
    assert "the full index goes from 0 to inf" in branch.warnings[0]


def test_wrinkles_that_the_knots_do_not_resolve_are_warned_of():
    plate = disc(1, "pinned", energy="H^2 / 2 + 1e14 * y^2 / 2", accuracy=1e-3, **{"lambda": -2.1e7})
    assert "the knots do not resolve its mode" in pf.equilibrium(plate, eigenvalues=1).warnings[0]
