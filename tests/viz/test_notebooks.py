"""What a notebook's user meets: progress, objects that show themselves, short cases and the film."""

import base64
import io
import re
import shutil
import subprocess

import flows_to_show as flows
import numpy as np
import pytest
import sympy
from PIL import Image
from running import IMPATIENT, assert_identical, blob, python

import petscflow as pf

ELLIPSE = {"curve": {"shape": "ellipse", "nodes": 48}, "time": {"end": 1.0}}
SWEEP = {**flows.case("disk"), "sweep": {"flow.lambda": [0.0, 1.0, 2.0]}}


def picture_in(subject):
    data = re.search(r'src="data:image/\w+;base64,([^"]*)"', subject._repr_html_())[1]
    return Image.open(io.BytesIO(base64.b64decode(data)))


@pytest.mark.parametrize("changes", [{}, {"time.step": 0.01}, {"flow.accuracy": 1e-4}], ids=str)
def test_a_function_hears_of_every_step(changes):
    heard = []
    result = pf.run(pf.Case(ELLIPSE, changes), progress=heard.append)
    assert [step.time for step in heard] == result.history["time"].tolist()
    assert [step.energy for step in heard] == result.history["energy"].tolist()
    assert_identical(result, pf.run(pf.Case(ELLIPSE, changes)))


def test_progress_of_ensembles_and_branches(tmp_path):
    members, points = [], []
    pf.run_ensemble(SWEEP, tmp_path, progress=members.append)
    assert [(each["member"], each["status"]) for each in members] == [(i, "finished") for i in range(3)]
    branch = pf.branch("ring", "flow.pressure", 4, points=5, progress=points.append)
    assert branch.special
    assert [point["energy"] for point in points] == branch.table["energy"].tolist()


def test_progress_of_another_kind_is_refused():
    with pytest.raises(pf.InputError, match="progress must be True, False or a function"):
        pf.run(ELLIPSE, progress="yes")


@pytest.mark.slow
def test_an_error_in_the_users_function_ends_every_rank(tmp_path):
    program = f"{IMPATIENT}; import petscflow as pf; pf.run({ELLIPSE}, progress=lambda step: 1 / 0)"
    assert "ZeroDivisionError" in python("-c", program, ranks=2, status=None, cwd=tmp_path)


@pytest.mark.slow
def test_objects_show_their_reason_their_warnings_and_a_picture(tmp_path):
    run = flows.with_summary(flows.result("torus"), warnings=[flows.AWKWARD])
    page = run._repr_html_()
    assert run.reason in page and "&lt;img src=x" in page and page.count("<img") == 1
    flow = pf.Flow.from_case(flows.case("disk"))
    flow.step()
    assert "time 0.001," in flow._repr_html_()
    ensemble = pf.load_ensemble(flows.mixed_ensemble(tmp_path))
    assert "member 3: " in ensemble._repr_html_() and "<script" not in ensemble._repr_html_()
    branch = pf.branch({"curve": {"shape": "circle"}, "flow": {"lambda": 0.5}}, "flow.lambda", 0.6)
    for subject in (run, flow, ensemble, branch):
        assert np.asarray(picture_in(subject)).std() > 10


def test_a_flow_is_plotted_where_it_stands():
    flow = pf.Flow.from_case(flows.case("torus"))
    flow.step()
    np.testing.assert_array_equal(pf.plot(flow, "chart").axes[0].lines[-1].get_xydata()[:-1], flow.curve)
    flow.step()
    np.testing.assert_array_equal(flow.curve, flows.result("torus").curves[2])


def test_a_metric_goes_by_its_name_and_is_euclidean_without_one():
    assert pf.Case(ELLIPSE).to_dict()["metric"] == {"name": "euclidean"}
    assert pf.Case(ELLIPSE | {"metric": "torus"}, {"metric.s": 2}).to_dict()["metric"] == {
        "name": "torus",
        "s": 2,
    }
    with pytest.raises(pf.InputError, match=r"needs metric\.name"):
        pf.Case(ELLIPSE | {"metric": {"s": 2}})


def test_sympy_expressions_are_formulas():
    x, y, t = sympy.symbols("x y t")
    circle = {"x": sympy.cos(t), "y": 2 + sympy.sin(t), "range": [0, 2 * sympy.pi]}
    case = {
        "metric": {"name": "formula", "g": 1 / y**2, "domain": y > 0},
        "curve": circle,
        "flow": {"accuracy": 1e-8},
        "time": {"end": 0.1},
    }
    expected = pf.run(case | {"metric": "hyperbolic-plane"}).summary["energy"]
    assert pf.run(case).summary["energy"] == pytest.approx(expected, rel=1e-8)
    tensor = {"name": "formula", "tensor": [y**-2, 0, y**-2], "domain": y > 0}
    assert pf.run(case | {"metric": tensor}).summary["energy"] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(pf.InputError, match="besselj"):
        pf.run(case | {"metric": {"name": "formula", "g": 2 + sympy.besselj(0, x)}})


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"curve.closed": True}, r"\[curve\] takes "),
        ({"curve.ndoes": 9}, r"did you mean 'curve\.nodes'"),
        ({"metric": {"name": "formula", "g": "abs(x)"}}, "^(?!.*did you mean)"),
    ],
)
def test_did_you_mean_only_where_it_is_likely(changes, hint):
    with pytest.raises(pf.InputError, match=hint):
        pf.run(pf.Case(ELLIPSE, changes))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"time.step": 1e-3}, {"flow.accuracy": 1e-6}], ids=str)
def test_the_film_is_the_flow_at_its_times_and_changes_nothing_else(changes, tmp_path):
    case = pf.Case(ELLIPSE, changes)
    run, bare = pf.run(case, tmp_path), pf.run(pf.Case(case, {"output.film": False}))
    film = pf.load(tmp_path).film
    assert bare.film is None and 20 < len(film.times) <= 96
    np.testing.assert_array_equal(run.curves, bare.curves)
    again = pf.run(pf.Case(case, {"output.times": [film.times[10]]}))
    assert pf.distance(film.curves[10], again.curves[1], "euclidean") < 1e-5
    assert picture_in(pf.animate(run, dpi=20)).n_frames >= len(film.times)


def test_a_film_stays_small_and_ensembles_keep_none_unless_asked(tmp_path):
    film = pf.run(blob({"curve.nodes": 5000, "time.step": 1e-4, "time.end": 0.05})).film
    assert film.curves.shape[1] == 400 and sum(part.nbytes for part in film) < 2e6
    assert pf.run_ensemble(SWEEP, tmp_path / "a").result(0).film is None
    assert pf.run_ensemble(SWEEP | {"output": {"film": True}}, tmp_path / "b", packed=True).result(0).film


def test_mp4_needs_ffmpeg(tmp_path, monkeypatch):
    if shutil.which("ffmpeg"):
        movie = pf.animate(flows.result("torus"), tmp_path / "a.mp4", dpi=33)
        subprocess.run(["ffmpeg", "-v", "error", "-xerror", "-i", movie, "-f", "null", "-"], check=True)
        assert movie._repr_html_().startswith("<video")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(pf.InputError, match="needs the program ffmpeg"):
        pf.animate(flows.result("torus"), tmp_path / "b.mp4")


@pytest.mark.parametrize(
    ("metric", "curve", "area", "turns", "crossings"),
    [
        ("euclidean", {"shape": "ellipse", "semi_axes": [2, 1]}, 2 * np.pi, 1, 0),
        ("euclidean", {"shape": "circle", "reverse": True}, np.pi, -1, 0),
        ("euclidean", {"x": "(1 + 2*cos(t))*cos(t)", "y": "(1 + 2*cos(t))*sin(t)"}, 3 * np.pi, 2, 1),
        ("hyperbolic-disk", {"shape": "circle", "radius": 0.5}, 4 * np.pi / 3, 1, 0),
        (
            "euclidean",
            {"x": "cos(t)", "y": "sin(t)", "range": [0, "pi"], "ends": "pinned"},
            np.pi / 2,
            0.5,
            0,
        ),
        ("torus", {"shape": "loop", "winding": [1, 0], "amplitude": 0.3}, np.nan, 0, 0),
    ],
)
def test_area_turning_number_and_crossings(metric, curve, area, turns, crossings):
    run = pf.run({"metric": metric, "curve": curve, "flow": {"accuracy": 1e-7}, "time": {"end": 1e-4}})
    assert run.area[0] == pytest.approx(area, rel=1e-6, nan_ok=True)
    assert run.turning_number[0] == pytest.approx(turns, abs=0.003)
    assert run.crossings.tolist() == [crossings] * 2


@pytest.mark.parametrize("semi_axes", [[1, 1, 1], [1.2, 1, 0.9]])
def test_on_a_globe_the_area_keeps_its_side(semi_axes):
    case = {
        "metric": {"name": "ellipsoid", "semi_axes": semi_axes, "chart": "stereographic"},
        "curve": {"shape": "circle", "radius": 0.3},
        "flow": {"pressure": -3.0},
        "time": {"end": 5},
    }
    run = pf.run(case)
    assert run.area[0] < 2 and run.area[-1] > 9
    assert run.area[-1] == pytest.approx(run.summary["area"], rel=1e-5)


def test_curvature_is_drawn_against_arclength_in_the_metric():
    line = pf.plot(flows.result("disk"), "curvature", times=[0]).axes[0].lines[0]
    assert line.get_xdata()[-1] == pytest.approx(8 * np.pi / 3, rel=0.03)
    assert np.abs(line.get_ydata()) == pytest.approx(1.25, rel=0.01)
