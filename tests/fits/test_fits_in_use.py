"""A fit's data from files, its folder, its pictures and its command."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from fitting import FIBRE, FORCE, TENSION, VOLUME, B, W, drop, fibre_points
from matplotlib.path import Path
from PIL import Image
from running import ROOT, python

import petscflow as pf
from petscflow.cli import main
from petscflow.flows import progress
from petscflow.storage.fits import estimates

STORED = ROOT / "tests/stored/fit-1"
COMMAND = "fit", "cantilever", "--set", "flow.energy=kappa^2 / 2 + 6 * y", "--vary", FORCE


@pytest.fixture
def table(tmp_path):
    np.savetxt(tmp_path / "rod.csv", fibre_points(load=2.0), delimiter=";", header="x;y", comments="")
    return tmp_path / "rod.csv"


@pytest.fixture(scope="module")
def found():
    return pf.fit(FIBRE, fibre_points(noise=1e-3), [B, W], align="shift")


def test_a_grey_picture_of_a_drop_that_its_edge_cuts_off(tmp_path):
    case, outline, volume = drop(2000)
    x, y = np.meshgrid((np.arange(400) - 203.3) / 160, -0.2 - np.arange(440) / 160)
    is_inside = Path(outline[::10]).contains_points(np.column_stack([x.ravel(), y.ravel()]))
    grey = 220 - 190 * is_inside.reshape(110, 4, 100, 4).mean(axis=(1, 3))
    Image.fromarray(grey.astype(np.uint8)).save(tmp_path / "drop.png")
    fit = pf.fit(case, {"file": tmp_path / "drop.png", "scale": 1 / 40}, [TENSION, VOLUME], align="shift")
    for key, truth in {TENSION: 1, VOLUME: volume}.items():
        assert abs(fit.values[key] - truth) < 2 * fit.errors[key] < 0.02 * truth
    assert fit.rms < 0.1 / 40 and "residuals are alike" in fit.warnings[0]
    assert any("on the edge of the picture" in note for note in fit.notes)
    sides = [line for line in pf.plot(fit, "residuals").axes[0].lines if "side" in line.get_label()]
    assert len(sides) == 2 and sum(len(line.get_xdata()) for line in sides) == len(fit.points)


def test_a_fit_is_stored_and_opened(found, tmp_path):
    arguments = FIBRE, fibre_points(noise=1e-3), [B, W], tmp_path
    pf.fit(*arguments, align="shift")
    loaded = pf.load(tmp_path)
    for name in {field.name for field in dataclasses.fields(found)} - {"result"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(found, name), name)
    assert (loaded.result.curves == found.result.curves).all()
    assert "NaN" not in (tmp_path / "fit.json").read_text()
    with pytest.raises(pf.InputError, match="already holds results"):
        pf.fit(*arguments)
    pf.equilibrium(FIBRE, tmp_path, overwrite=True)
    assert isinstance(pf.load(tmp_path), pf.Result)


def test_the_first_format_opens_and_goes_on():
    stored = pf.load(STORED)
    assert abs(stored.values[B] - 1) < 2 * stored.errors[B] < 0.02 and stored.points.shape == (12, 2)
    again = pf.fit(stored.result, stored.points, B, align="shift")
    assert again.values == pytest.approx(stored.values, abs=0.02 * stored.errors[B])
    assert again.errors == pytest.approx(stored.errors, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "version"),
        ({"points": "x"}, "damaged"),
        ({"values": 3}, "damaged"),
        (None, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(changes, message, tmp_path):
    file = shutil.copytree(STORED, tmp_path / "fit") / "fit.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes) if changes else file.read_text()[:99])
    with pytest.raises(pf.InputError, match=message):
        pf.load(file.parent)


def test_the_picture_has_the_points_the_curve_and_the_residuals(found):
    chart, residuals = ({line.get_label(): line for line in ax.lines} for ax in pf.plot(found).axes)
    assert (chart["measured"].get_xydata() == found.points).all()
    assert chart["fitted"].get_xydata()[-1] == pytest.approx(found.result.curves[-1, -1])
    assert (residuals["measured"].get_ydata() == found.residuals).all()
    assert pf.plot(found, "moment").axes
    with pytest.raises(pf.InputError, match="for a fit"):
        pf.plot(found, "residual")


def test_a_notebook_shows_the_values_the_warnings_and_a_picture(found):
    page = found._repr_html_()
    assert f"{B} = " in page and "cannot tell" in page and "data:image" in page


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (71.9552, 0.016, "71.955 ± 0.016"),
        (1.0, 0.001, "1.0000 ± 0.0010"),
        (1234.5, 23.0, "1234 ± 23"),
        (2.5, None, "2.5 ± unknown"),
    ],
)
def test_a_value_has_the_digits_of_its_error(found, value, error, text):
    assert estimates(dataclasses.replace(found, values={"a": value}, errors={"a": error})) == [f"a = {text}"]


def test_progress(capsys, monkeypatch):
    news = []
    fit = pf.fit(FIBRE, fibre_points(noise=1e-3), B, progress=news.append)
    assert news[0][B] == 1.5 and news[-1] == fit.values | {"rms": fit.rms}
    assert (np.diff([one["rms"] for one in news]) < 0).all()
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.0)
    pf.fit(FIBRE, fibre_points(), B, progress=True)
    assert "rms" in capsys.readouterr().out


@pytest.mark.slow
def test_two_ranks_get_the_error_and_the_fit_and_run_the_command(table, capsys):
    folder = table.parent / "fit"
    program = f"""
import sys
import petscflow as pf
from petscflow.cli import main

case = pf.Case("cantilever", {{"flow.energy": "kappa^2 / 2 + 6 * y"}})
try:
    pf.fit(case, {{"file": {str(table)!r}, "scale": 1000}}, {FORCE!r})
except pf.InputError:
    print("load=%.5f" % pf.fit(case, {str(table)!r}, {FORCE!r}).values[{FORCE!r}])
sys.exit(main(sys.argv[1:]))
"""
    output = python("-c", program, *COMMAND, "--data", table, "--out", folder, ranks=2)
    assert output.count("load=-2.00000") == 2 and output.count(f"{FORCE} = ") == 1
    assert pf.load(folder).values[FORCE] == pytest.approx(-2, rel=1e-6)
    assert main(["status", str(folder)]) == 0 and "finished: The 60 points" in capsys.readouterr().out
    assert main(["plot", str(folder), "--kind", "residuals"]) == 0 and (folder / "residuals.png").exists()


def test_the_command_reads_keys_for_its_data_and_refuses_in_one_line(table, capsys):
    assert main([*COMMAND, "--data", str(table), "--read", "scale=1000"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "same units" in line
