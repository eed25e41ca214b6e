"""Metrics from measured values."""

import math
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from running import assert_identical

import petscflow as pf
from petscflow.surfaces.metric import grid_of, sampling_of

EXTENT = [0, 10, 0, 5]
X, Y = np.meshgrid(np.linspace(0, 10, 21), np.linspace(0, 5, 11))
SPEEDS = 100 + 50 * Y + 2 * X
POINTS = np.random.default_rng(0).uniform(0, 5, (50, 2)) * [2, 1]


def ray(metric, ends=((1, 0), (9, 0)), **tables):
    curve = {"points": ends, "ends": "pinned"}
    metric = {"name": "grid", "holds": "speed", "extent": EXTENT} | metric
    return {"metric": metric, "curve": curve, "flow": {"law": "curvature"}, "time": {"end": 1e3}} | tables


@pytest.mark.parametrize("ends", [((1, 0), (9, 0)), ((0, 0), (10, 5)), ((2, 4), (3, 0.5))])
def test_a_ray_in_a_linear_speed_has_the_exact_travel_time(ends):
    speeds = [1 + 0.5 * y for _, y in ends]
    exact = math.acosh(1 + 0.25 * math.dist(*ends) ** 2 / (2 * math.prod(speeds))) / 0.5
    grid = {"values": np.linspace(1, 4.5, 15)[:, None] + 0 * X[:1], "extent": [0, 10, 0, 7]}
    assert pf.run(ray(grid, ends)).summary["length"] == pytest.approx(exact, rel=1e-10)


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(6, 30), st.integers(6, 30), st.sampled_from(["g", "speed", "height"]), st.booleans())
def test_a_quintic_is_reproduced_with_all_its_derivatives(rows, columns, holds, flipped):
    text = "(3 + x**2 * y / 50 - x * y**3 / 900 + x**5 * y**5 / 1e8)"
    extent = [0, 10, 5, 0] if flipped else EXTENT
    x, y = np.meshgrid(np.linspace(*extent[:2], columns), np.linspace(*extent[2:], rows))
    values = 3 + x**2 * y / 50 - x * y**3 / 900 + x**5 * y**5 / 1e8
    exact = (
        pf.metric("graph", height=text)
        if holds == "height"
        else pf.metric("formula", g=f"{text}^{1 if holds == 'g' else -2}")
    )
    found = pf.metric("grid", values=values, extent=extent, holds=holds)
    assert_allclose(sampling_of(found).deep(POINTS), sampling_of(exact).deep(POINTS), atol=1e-7)
    assert_allclose(found.tensor(POINTS), exact.tensor(POINTS), rtol=1e-9, atol=1e-11)
    assert not found.contains([[10.1, 1], [1, -0.1]]).any()


def test_a_tiny_grid_is_a_polynomial():
    metric = pf.metric("grid", values=[[1, 2, 5], [3, 4, 7]], extent=[0, 2, 0, 1], holds="g")
    assert metric.g([0.5, 0.25]) == pytest.approx(1 + 0.5**2 + 2 * 0.25)


def test_the_papers_schemes_run_on_a_conformal_grid():
    y = np.linspace(0.2, 6, 40)[:, None] + np.zeros(30)
    grid = {"name": "grid", "values": y, "extent": [-3, 3, 0.2, 6], "holds": "speed"}
    case = {"curve": {"shape": "ellipse", "center": [0, 3]}, "time": {"end": 0.01, "step": 1e-3}}
    measured, exact = (pf.run(case | {"metric": metric}) for metric in (grid, {"name": "hyperbolic-plane"}))
    assert_allclose(measured.curves, exact.curves, atol=1e-9)


def test_smoothing_removes_noise_and_keeps_slopes():
    x, y = np.meshgrid(np.linspace(0, 10, 201), np.linspace(0, 5, 101))
    noise = np.random.default_rng(0).normal(0, 0.05, x.shape)
    for size, limit in ((0, 1e-12), (1, 0.02)):
        metric = pf.metric(
            "grid", values=2 + y + x / 5 + size * noise, extent=EXTENT, holds="g", smoothing=0.4
        )
        assert_allclose(metric.g(POINTS), 2 + POINTS @ [0.2, 1], atol=limit)


def table(values, delimiter=","):
    return "".join(delimiter.join(f"{value:g}" for value in row) + "\n" for row in values)


LISTED = np.random.default_rng(0).permutation(np.column_stack([SPEEDS.ravel(), Y.ravel(), X.ravel()]))


@pytest.mark.parametrize(
    ("text", "extent"),
    [
        (table(SPEEDS), EXTENT),
        ("Speeds of survey 7\n\n" + table(SPEEDS, " ") + "in m/s\n", EXTENT),
        (table(SPEEDS, ",0;").replace("\n", ";\r\n"), EXTENT),
        ("v,y,x\n" + table(LISTED), None),
        (table(LISTED[:, ::-1], "\t"), None),
        ("," + table(X[:1]) + table(np.column_stack([Y[:, 0], SPEEDS])), None),
    ],
    ids=range(6),
)
def test_a_grid_is_read_from_a_table(tmp_path, text, extent):
    (path := tmp_path / "v.csv").write_text(text)
    grid = grid_of(pf.metric("grid", file=path, holds="speed", extent=extent))
    assert_array_equal(grid.values, SPEEDS)
    assert list(grid.extent) == EXTENT


def test_an_image_lies_where_its_masks_do(tmp_path):
    Image.fromarray(SPEEDS.astype("u2")).save(path := tmp_path / "v.png")
    assert pf.metric("grid", file=path, holds="g").g([3, -2]) == pytest.approx(SPEEDS[2, 3])
    assert pf.metric("grid", file=path, holds="g", extent=EXTENT).g([1.5, 1]) == pytest.approx(SPEEDS[2, 3])


def changed(value):
    values = SPEEDS.copy()
    values[3, 20] = value
    return values


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (table(changed(math.nan)), {}, "v.csv: the grid has nan in row 3 and column 20.*metric.missing"),
        (table(changed(math.nan)).replace("nan", ""), {}, "row 3 and column 20.*missing"),
        (table(changed(0)), {}, "has 0 in row 3 and column 20.*not positive"),
        (table(changed(math.nan)), {"missing": "zero"}, "metric.missing"),
        (table(LISTED[1:, ::-1]), {}, "1 of its values are missing"),
        (table(SPEEDS) + "1,2\n", {}, "line 12 has 2 values"),
        (table(changed(-1)).replace("-1", "1O"), {}, "line 4: '1O' is not a number"),
        (table(SPEEDS), {"extent": None}, "needs metric.extent"),
        (table(SPEEDS), {"holds": "slowness"}, "metric.holds"),
        (table(SPEEDS), {"extent": [0, 5, 0, 5]}, "outside the domain of the grid metric .0 ≤ x ≤ 5"),
    ],
    ids=range(10),
)
def test_a_bad_grid_is_refused_with_its_cause(tmp_path, content, keys, cause):
    (path := tmp_path / "v.csv").write_text(content)
    with pytest.raises(pf.InputError, match=cause):
        pf.run(ray({"file": path} | keys))


def test_a_result_keeps_its_grid_and_plots_and_resumes_alone(tmp_path):
    np.save(path := tmp_path / "v.npy", SPEEDS / 100)
    case = ray({"file": path})
    expected = pf.run(case)
    assert pf.run(case, tmp_path / "out", wall_time=1e-9).status == "interrupted"
    np.save(path, SPEEDS / 99)
    with pytest.raises(pf.InputError, match=r"different case: grid\.sha256"):
        pf.run(case, tmp_path / "out", resume=True)
    path.unlink()
    assert_array_equal(pf.load(tmp_path / "out").grid, SPEEDS / 100)
    assert_identical(pf.run(case, tmp_path / "out", resume=True), expected)
    alone = shutil.move(tmp_path / "out/result.h5", tmp_path / "alone.h5")
    for source in (alone, expected):
        assert_array_equal(pf.plot(source, "chart").axes[0].images[0].get_array(), SPEEDS / 100)


@pytest.mark.slow
@pytest.mark.parametrize("packed", [False, True])
def test_an_ensemble_keeps_its_grid_once(tmp_path, packed):
    np.save(path := tmp_path / "v.npy", SPEEDS / 100)
    sweep = ray({"file": path}, sweep={"curve.points": [[[1, 0], [x, 0]] for x in (5, 7, 9)]})
    expected = pf.run_ensemble(sweep)
    pf.run_ensemble(sweep, out := tmp_path / "out", packed=packed, shard=(0, 3))
    path.unlink()
    ensemble = pf.run_ensemble(sweep, out, resume=True)
    assert_array_equal(ensemble.table["length"], expected.table["length"])
    assert_array_equal(ensemble.result(2).grid, SPEEDS / 100)
    assert len(list(out.rglob("*.npy"))) == 1 and expected.result(0).grid is expected.result(1).grid
