"""Folders that each format version wrote. They are never rewritten, and must open and resume for ever."""

import json
import shutil

import numpy as np
import pytest
from running import ROOT

import petscflow as pf
from petscflow.storage import hdf5

STORED = ROOT / "tests/stored"


@pytest.fixture(params=range(1, hdf5.FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(STORED / str(request.param), tmp_path / "stored")


@pytest.fixture(params=range(2, hdf5.FORMAT_VERSION + 1))
def since_2(request, tmp_path):
    return shutil.copytree(STORED / str(request.param), tmp_path / "stored")


@pytest.mark.parametrize("name", ["finished", "interrupted"])
def test_a_run_opens_whole(stored, name):
    result = pf.load(stored / name)
    assert result.status == name
    again = pf.run(pf.Case(result.summary["case"], {"time.end": result.summary["time"]}))
    for array in ("times", "curves", "curvature", "surface"):
        np.testing.assert_allclose(getattr(result, array), getattr(again, array), atol=1e-10)
    for column, values in again.history.items():
        np.testing.assert_allclose(result.history[column], values, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "accuracy"), [("finished", 1e-10), ("interrupted", 1e-10), ("adaptive", 1e-3)]
)
def test_a_run_goes_on(stored, name, accuracy):
    before = pf.load(stored / name)
    case = pf.Case(before.summary["case"], {"time.end": 0.04})
    result = pf.run(case, stored / name, resume=True)
    np.testing.assert_array_equal(
        result.history["energy"][: before.summary["steps"]], before.history["energy"]
    )
    np.testing.assert_allclose(result.curves[-1], pf.run(case).curves[-1], atol=accuracy)


def test_a_spline_run_goes_on(since_2):
    folder = since_2 / "spline"
    before = pf.load(folder)
    assert before.status == "interrupted" and before.summary["error"] > 0
    result = pf.run(before.summary["case"], folder, resume=True)
    np.testing.assert_array_equal(result.history["time"][: before.summary["steps"]], before.history["time"])
    np.testing.assert_allclose(result.surface, pf.run(before.summary["case"]).surface, atol=1e-4)


def test_an_ensemble_opens_and_goes_on(stored):
    folder = stored / "ensemble"
    assert pf.load_ensemble(folder).table["status"].tolist() == [
        "finished",
        "invalid",
        "finished",
        "interrupted",
    ]
    description = json.loads((folder / "ensemble.json").read_text())
    sweep = description["case"] | {"sweep": description["sweep"]}
    resumed = pf.run_ensemble(sweep, folder, resume=True)
    np.testing.assert_allclose(resumed.table["energy"], pf.run_ensemble(sweep).table["energy"])


def test_a_packed_ensemble_opens_and_goes_on(since_2):
    folder = since_2 / "packed"
    ensemble = pf.load_ensemble(folder)
    assert ensemble.table["status"].tolist() == ["finished", "invalid", "finished", "finished"]
    description = json.loads((folder / "ensemble.json").read_text())
    sweep = description["case"] | {"sweep": description["sweep"]}
    np.testing.assert_allclose(
        ensemble.result(2).surface, pf.run_ensemble(sweep).result(2).surface, atol=1e-10
    )
    later = sweep | {"time": sweep["time"] | {"end": 0.01}}
    np.testing.assert_allclose(
        pf.run_ensemble(later, folder, resume=True).table["energy"], pf.run_ensemble(later).table["energy"]
    )


MODELS = [f"{version}/{name}" for version in (2, 3) for name in ("open", "area", "globe", "grid")]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MODELS, "3/energy", "3/rod", "3/drop", "3/revolution", "4/frame"])
def test_a_run_of_each_model_goes_on(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "stored")
    before = pf.load(folder)
    case = pf.Case(before.summary["case"], {"time.end": 2 * before.summary["case"]["time"]["end"]})
    result, expected = pf.run(case, folder, resume=True), pf.run(case)
    np.testing.assert_array_equal(result.history["time"][: before.summary["steps"]], before.history["time"])
    assert result.status == "finished" and pf.distance(result, expected) < 1e-4
    for figure in {"energy", "length", "area", "pressure"} & set(expected.summary):
        assert result.summary[figure] == pytest.approx(expected.summary[figure], rel=1e-4), figure


@pytest.mark.parametrize(("name", "energy"), [("equilibrium", 97.0764), ("cap", 5.06594)])
def test_an_equilibrium_opens_whole(name, energy, since_2):
    result = pf.load(since_2 / name)
    assert result.summary["energy"] == pytest.approx(energy, abs=5e-5)
    assert result.modes.shape == (len(result.eigenvalues), 64) and result.normals.shape == (64, 2)


def test_a_branch_opens_and_is_left_at_its_bifurcation(since_2):
    assert pf.load_branch(since_2 / "branch").table["index"][[0, -1]].tolist() == [0, 1]
    arch = pf.branch(since_2 / "branch", "flow.lambda", -8, special=0, points=5)
    assert arch.table["length"][-1] == pytest.approx(1.0609016, abs=1e-6)


def test_an_interrupted_branch_goes_on(since_2):
    folder = since_2 / "branch-interrupted"
    case = json.loads((folder / "branch.json").read_text())["case"]
    branch = pf.branch(case, "flow.pressure", 4, folder, points=5, eigenvalues=2, resume=True)
    assert [entry["value"] for entry in branch.special] == pytest.approx([3], rel=1e-5)
    np.testing.assert_allclose(branch.table["energy"], np.pi * (1 + branch.table["flow.pressure"]), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["3/branch-rod", "3/branch-drop", "3/branch-globe", "branch-3/rod", "branch-3/ring", "4/branch-frame"],
)
def test_an_interrupted_branch_of_each_model_ends_on_the_equilibrium_at_its_target(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "stored")
    head, before = json.loads((folder / "branch.json").read_text()), pf.load_branch(folder).table["energy"]
    asked = head["case"], head["key"], head["to"]
    resumed = pf.branch(*asked, folder, points=4, eigenvalues=2, resume=True)
    whole = pf.branch(*asked, points=4, eigenvalues=2)
    assert resumed.status == "finished" and not resumed.warnings and len(resumed) < 9
    np.testing.assert_array_equal(resumed.table["energy"][: len(before)], before)
    for column in ("energy", "length", "lambda", "index"):
        assert resumed.table[column][-1] == pytest.approx(whole.table[column][-1], rel=1e-7)


def test_a_branch_that_was_interrupted_on_its_bifurcation_leaves_it(tmp_path):
    folder = shutil.copytree(STORED / "3/branch-leaving", tmp_path / "stored")
    arch = pf.branch(
        STORED / "3/branch", "flow.lambda", -8, folder, special=0, points=4, eigenvalues=2, resume=True
    )
    assert arch.table["length"][-1] == pytest.approx(1.0609016, abs=1e-6)


@pytest.mark.parametrize("name", ["equilibrium-rod", "equilibrium-drop"])
def test_an_open_equilibrium_is_found_again(name):
    stored = pf.load(STORED / "3" / name)
    assert pf.equilibrium(stored).summary["energy"] == pytest.approx(stored.summary["energy"], rel=1e-8)


def test_a_volume_that_was_counted_to_a_flat_lid_is_counted_anew(tmp_path):
    folder = shutil.copytree(STORED / "3/tube", tmp_path / "stored")
    case = pf.Case(pf.load(folder).summary["case"], {"time.end": 0.04})
    resumed, whole = pf.run(case, folder, resume=True), pf.run(case)
    assert (
        resumed.summary["volume"] == pytest.approx(0.95 * np.pi, rel=1e-6)
        and pf.distance(resumed, whole) < 1e-4
    )
    assert resumed.summary["energy"] == pytest.approx(whole.summary["energy"], rel=1e-5)
    stored = pf.load(STORED / "3/equilibrium-tube")
    again = pf.equilibrium(stored)
    assert (
        again.summary["volume"] == pytest.approx(0.95 * np.pi, rel=1e-6) and pf.distance(again, stored) < 1e-5
    )


def test_a_surface_opens_with_its_full_stability_or_with_the_caveat():
    oblate, older = pf.load(STORED / "4/equilibrium-oblate"), pf.load(STORED / "3/equilibrium-drop")
    assert oblate.summary["full_index"] == 2 and oblate.azimuthal_modes[2].shape == (2, 32)
    assert older.azimuthal_modes is None and "axisymmetric index" in repr(older)
    assert "axial symmetry" in pf.load_branch(STORED / "3/branch-drop").reason


def test_a_search_that_found_nothing_opens():
    assert pf.load(STORED / "3/equilibrium-none").summary["energy"] is None


def test_an_ensemble_of_equilibria_opens(since_2):
    ensemble = pf.load_ensemble(since_2 / "equilibria")
    assert ensemble.counts == {"breakdown": 1, "steady": 1}
    np.testing.assert_allclose(ensemble.distinct["length"], [2 * np.pi], rtol=1e-6)
