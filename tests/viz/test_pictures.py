import dataclasses
from xml.etree import ElementTree

import flows_to_show as flows
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import petscflow as pf
from petscflow.cli import main
from petscflow.studies import convergence as study
from petscflow.viz import camera, convergence, surfaces
from petscflow.viz.curves import Curves

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning"
)


def drawn(source, kind, **options):
    ax = Figure().subplots()
    assert pf.plot(source, kind, ax, **options) is ax.figure
    return ax


def finite(line):
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)]


def svg_text(source, kind, folder):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        pf.plot(source, kind, out=folder / "text.svg")
    texts = ElementTree.parse(folder / "text.svg").iter("{http://www.w3.org/2000/svg}text")
    return [text.text or "" for text in texts]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["disk", "hyperbolic", "catenoid", "sphere", "cylinder"])
def test_overview_of_each_kind_of_metric(name, tmp_path):
    figure = pf.plot(flows.result(name), out=tmp_path / "a.png", dpi=40)
    assert len(figure.axes) == (5 if name == "disk" else 6)
    assert np.asarray(Image.open(tmp_path / "a.png")).std() > 10


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_formats_leave_matplotlib_as_it_was(suffix, start, tmp_path):
    before = dict.copy(matplotlib.rcParams)
    pf.plot(flows.result("torus"), "surface", out=tmp_path / "new" / f"a.{suffix}")
    content = (tmp_path / "new" / f"a.{suffix}").read_bytes()
    assert content.startswith(start) and len(content) < 2e6 and b"/Type3" not in content
    assert dict.copy(matplotlib.rcParams) == before


def test_chart_shows_the_chosen_curves_closed():
    run = flows.result("torus")
    with pytest.warns(UserWarning, match=r"uses t = 0\.002 for 0\.0021;") as said:
        ax = drawn(run, "chart", times=[0.0021, 0])
    assert len(said) == 1
    for line, index in zip(ax.lines, (0, 2), strict=True):
        assert np.array_equal(line.get_xydata(), [*run.curves[index], run.curves[index][0]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$t$ = 0", "$t$ = 0.002"]


def test_boundary_of_the_disk_is_the_unit_circle():
    ax = drawn(flows.result("disk"), "chart")
    radii = np.hypot(*ax.patches[-1].get_path().vertices.T)
    assert ax.get_xlim()[1] > 1
    assert (radii < 1.05).sum() > 300 and np.allclose(radii[radii < 1.05], 1, atol=1e-5)


def test_winding_curve_is_open_in_the_chart_and_closed_on_the_surface():
    curves = Curves(flows.result("loop"))
    chart, surface = curves.in_chart(-1), curves.on_surface(-1)
    assert np.allclose(chart[-1] - chart[0], [2 * np.pi, 0])
    assert np.allclose(surface[-1], surface[0])


@pytest.mark.parametrize("elevation", [0, 30, -60])
def test_the_far_half_of_the_equator_is_hidden(elevation):
    hidden, seen = drawn(flows.result("equator"), "surface", times=[0], view=(elevation, 20)).lines[-2:]
    assert hidden.get_linestyle() != "-" and seen.get_linestyle() == "-"
    assert len(finite(seen)) / len(seen.get_xdata()) == pytest.approx(0.51, abs=0.035)
    if elevation:  # from above, the near half is the lower one
        assert (np.sign(elevation) * finite(seen)[:, 1]).max() < 0.15
        assert (np.sign(elevation) * finite(hidden)[:, 1]).min() > -0.01


def test_hidden_points_of_the_torus_are_those_whose_rays_enter_it():
    run, view = flows.result("torus"), (40, 70)
    grid = surfaces.manifold(Curves(run), [0])
    points = pf.metric("torus").embed(np.random.default_rng(0).uniform(0, 2 * np.pi, (2000, 2)))
    up, around = np.radians(view)
    towards = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    x, y, z = (points + np.linspace(0.01, 5, 500)[:, None, None] * towards).T
    clearance = (np.hypot(np.hypot(x, y) - 2**0.5, z) - 1).min(axis=1)
    seen = camera.Sight(camera.Camera(view, grid, 1200), grid).sees(points)
    assert 500 < seen.sum() < 1500
    assert not seen[clearance < -0.02].any() and seen[clearance > 1e-3].all()


def test_surface_of_revolution_turns_about_the_boundary():
    ax = drawn(flows.result("hyperbolic"), "surface", times=[0], view=(0, 0))
    assert np.ptp(ax.get_xlim()) == pytest.approx(6, rel=0.06)  # the circle reaches y = 3
    assert np.ptp(ax.get_ylim()) == pytest.approx(2, rel=0.15)


def test_curve_through_the_pole_is_not_drawn_across_the_chart():
    run, angles = flows.result("sphere"), (np.arange(48) + 0.5) * 2 * np.pi / 48
    line = np.column_stack([np.tan(angles / 2), np.zeros(48)])  # a great circle, straight in the chart
    through = dataclasses.replace(run, curves=np.array([run.curves[0], line]), times=run.times[:2])
    ax = drawn(through, "chart")
    assert np.nanmin(np.diff(ax.lines[-1].get_xdata())) > 0
    assert np.ptp(ax.get_xlim()) < 15


def test_curve_that_has_passed_a_pole_of_mercators_chart_winds():
    curves = Curves(pf.run(pf.Case("sphere-pole", {"curve.nodes": 48, "time.end": 0.1})))
    assert not curves.shift(0).any()
    assert abs(curves.shift(-1)[1]) == 2 * np.pi
    assert abs(curves.in_chart(-1)[:, 1].mean()) < np.pi


def test_python_metric_is_drawn_without_its_surface():
    run, python = flows.result("loop"), {"name": "python"}
    run = flows.with_summary(run, case=run.summary["case"] | {"metric": python}, model={"surface": python})
    assert not drawn(run, "surface").images
    chart = drawn(run, "chart").lines[-1].get_xydata()
    assert np.allclose(chart[-1] - chart[0], [2 * np.pi, 0], atol=0.02)


def test_histories_share_axes():
    ax = drawn(flows.result("torus"), "energy")
    pf.plot(flows.result("disk"), "energy", ax)
    assert np.array_equal(ax.lines[1].get_ydata(), flows.result("disk").history["energy"])
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(3, 10**6, 3 * 10**6), (5000, 64, 5000)])
def test_huge_results_give_small_pictures_that_keep_spikes(sizes, tmp_path):
    run = flows.huge(*sizes)
    pf.plot(run, out=tmp_path / "a.svg")
    assert (tmp_path / "a.svg").stat().st_size < 1.5e6
    assert drawn(run, "energy").lines[0].get_ydata().max() == 7


def test_breakdown_before_the_first_step(tmp_path):
    broken = flows.broken_at_once()
    assert svg_text(broken, "overview", tmp_path).count("no step was taken") == 3
    assert Image.open(pf.animate(broken, tmp_path / "a.gif", "chart", dpi=30)).n_frames == 1


def test_interrupted_run(tmp_path):
    endless = pf.Case(flows.case("disk"), {"time.end": 1e3, "time.step": 1e-5, "output.every": None})
    assert pf.run(endless, tmp_path, wall_time=0.3).status == "interrupted"
    assert drawn(tmp_path, "chart").lines


def test_a_users_text_stays_text(tmp_path):
    run = flows.with_summary(flows.result("disk"), reason=f"{flows.AWKWARD}\0")
    assert any(flows.AWKWARD in text for text in svg_text(run, "overview", tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["torus", "hyperbolic"])
def test_animation_has_a_frame_for_each_curve(name, tmp_path):
    with Image.open(pf.animate(flows.result(name), tmp_path / "a.gif", dpi=50)) as movie:
        assert movie.n_frames == 5
        assert movie.convert("RGB").getpixel((0, 0)) == (255, 255, 255)


def test_ensemble_with_failed_and_pending_members(tmp_path):
    ensemble = pf.load_ensemble(flows.mixed_ensemble(tmp_path))
    texts = svg_text(ensemble, "overview", tmp_path)
    assert {"2: pending", "3: invalid"} <= set(texts) and any("$\\frac{$" in text for text in texts)

    ax = drawn(ensemble, "energy")
    assert ax.get_xlabel() == "flow.lambda"
    assert np.array_equal(ax.collections[0].get_offsets()[:2], [*enumerate(ensemble.table["energy"][:2])])
    assert ax.get_legend().get_texts()[-1].get_text() == " 3 failed"
    assert len(drawn(ensemble, "length", against="curve.file").get_xticks()) == 2
    with pytest.raises(pf.InputError, match=r"did you mean 'flow\.lambda'"):
        pf.plot(ensemble, "energy", against="flow.lamda")


def test_gallery_of_a_large_ensemble_shows_members_that_have_begun(tmp_path):
    sweep = {"flow.lambda": {"from": 0, "to": 1, "count": 20_000}}
    pf.run_ensemble({**flows.case("disk"), "sweep": sweep}, tmp_path, shard=(1, 4000))
    ax = drawn(tmp_path, "gallery")
    assert len(ax.lines) == 2 * 5 and ax.get_title().startswith("5 of 20,000 members")


def test_convergence_plot():

    table = study.TABLES[0]
    ax = convergence.figure({table.title: {"p": study.rows(table, "p", table.printed["p"])}}).axes[0]
    for line in ax.lines:  # the errors, the printed ones and the slope to compare with
        assert np.polyfit(*np.log(line.get_xydata()).T, 1)[0] == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_command_needs_no_petsc(tmp_path):
    pf.run(flows.case("torus"), tmp_path)
    assert flows.command_without_petsc("plot", tmp_path) == f"picture: {tmp_path / 'overview.png'}\n"
    assert Image.open(tmp_path / "overview.png").width > 1500


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--kind enrgy", "did you mean 'energy'"),
        ("--kind surface", "has no surface"),
        ("--out result.h5", "must end in .png"),
        ("--out result.h5/a.png", "cannot make the folder"),
        ("--out a.gif --kind energy", "kind of animation"),
        ("--times 5", "times run from 0 to 0.004"),
        ("--times nan", "no curve at t = nan"),
        ("--view 10 20", "'view' does not apply"),
        ("--against flow.lambda", "'against' does not apply"),
        ("--dpi 1e6", "dpi must be"),
    ],
)
def test_bad_input(flags, cause, tmp_path, monkeypatch, capsys):
    pf.run(flows.case("disk"), tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["plot", ".", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


def test_bad_input_from_python():
    run = flows.result("torus")
    for arguments, options, cause in [
        ((run.curves,), {}, "expected a Result"),
        ((run, "overview", Figure().subplots()), {}, "whole figure"),
        ((run, "surface", Figure().add_subplot(projection="3d")), {}, "2-D"),
        ((run, "surface"), {"view": (100, 0)}, "elevation"),
        ((run, "chart"), {"times": []}, "one or more"),
    ]:
        with pytest.raises(pf.InputError, match=cause):
            pf.plot(*arguments, **options)
