"""Grids with holes, barriers and classes, and the paths over them."""

import math

import numpy as np
import pytest
import rasters
from numpy.testing import assert_allclose
from paths import path
from running import assert_identical, python
from scipy import ndimage, optimize

import petscflow as pf
from petscflow.flows import interrupts
from petscflow.surfaces import filling
from petscflow.surfaces.metric import sampling_of

Y, X = np.indices((21, 31))
LAKE = rasters.raster(np.where((abs(X - 15) <= 3) & (abs(Y - 10) <= 4), np.nan, 1.0))
ENDS, ROUND_THE_LAKE = [[2, 9], [28, 9]], 7 + 2 * math.hypot(9.5, 3.5)
STRIP = {"name": "grid", "values": np.where(Y < 5, 1.0, 25.0)[:, :21], "extent": [0, 20, 0, 20], "holds": "g"}
POINTS = np.random.default_rng(0).uniform(0, 1, (20_000, 2)) * [30, 20]
NOISE = np.random.default_rng(1).random(X.shape)
JUMPS = {
    "classes": np.array([1.0, 7, 100])[(3 * NOISE).astype(int)],
    "layers": (1 + X / 50 + Y / 31) * np.where(Y > 0.4 * X + 3, 30, 1),
    "mild layers": (1 + X / 500 + Y / 310) * np.where(Y > 0.4 * X + 3, 1.5, 1),
    "a spike": np.where((X == 9) & (Y == 1), 1e5, 1 + X / 50),
    "noise": 100**NOISE,
}


def metric_of(values, **keys):
    return pf.metric("grid", **{"values": values, "extent": [0, 30, 0, 20], "holds": "cost"} | keys)


def values_at(metric, points):
    return np.sqrt(metric.g(points)) if metric.conformal else metric.embed(points)[:, 2]


@pytest.mark.parametrize("name", JUMPS)
@pytest.mark.parametrize(("holds", "smoothing"), [("cost", 0), ("cost", 0.3), ("cost", 1), ("height", 0)])
def test_values_that_jump_stay_in_the_range_near_them(name, holds, smoothing):
    values, metric = JUMPS[name], metric_of(JUMPS[name], holds=holds, smoothing=smoothing)
    found, size = values_at(metric, POINTS), 9 + 2 * math.ceil(5 * smoothing)
    nearest = tuple(np.rint(POINTS).astype(int).T[::-1])
    assert (found >= ndimage.minimum_filter(values, size)[nearest] * (1 - 1e-9)).all()
    assert (found <= ndimage.maximum_filter(values, size)[nearest] * (1 + 1e-9)).all()
    if not smoothing:
        samples = values_at(metric, np.column_stack([X.ravel(), Y.ravel()]))
        assert_allclose(samples, values.ravel(), rtol=0.015, atol=0.015 * np.ptp(values) * (holds != "cost"))


@pytest.mark.parametrize(("name", "holds"), [("classes", "speed"), ("layers", "cost"), ("layers", "height")])
def test_the_derivatives_of_the_steps_are_those_of_their_values(name, holds):
    sampling = sampling_of(metric_of(JUMPS[name], holds=holds))
    points = (np.floor(POINTS[:3000]) + 0.5 + (POINTS[-3000:] / [30, 20] - 0.5) / 7).clip(0.1, [29.9, 19.9])
    for axis, (lower, higher) in enumerate([([1, 2, 3, 4, 5], [3, 4, 6, 7, 8]), ([1, 2, 5], [4, 5, 9])]):
        ahead, behind = (sampling.deep(points + step * np.eye(2)[axis]) for step in (1e-7, -1e-7))
        exact = sampling.deep(points)[higher]
        assert (abs((ahead - behind)[lower] / 2e-7 - exact).max(axis=1) < 1e-5 * abs(exact).max(axis=1)).all()


def test_smoothing_does_not_undershoot_at_an_edge():
    along, beside = (pf.run(path(STRIP | {"smoothing": 2}, [[2, y], [18, y]])) for y in (0, 2))
    assert 16 <= along.summary["length"] < 16.2 and along.status == beside.status == "steady"
    # By Snell's law the second path goes down to the edge, and follows it.
    depths = np.linspace(0, 2, 4001)
    g = pf.metric("grid", values=STRIP["values"], extent=STRIP["extent"], holds="g", smoothing=2).g(
        np.column_stack([10 + 0 * depths, depths])
    )
    exact = 16 * math.sqrt(g[0]) + 4 * np.sqrt((g[1:] + g[:-1]) / 2 - g[0]).mean()
    assert beside.summary["length"] == pytest.approx(exact, rel=1e-4) and not beside.warnings


@pytest.mark.parametrize(("holds", "power"), [("cost", 1), ("speed", -1), ("g", 2)])
def test_a_path_over_two_classes_obeys_snells_law(holds, power):
    metric = rasters.raster(np.where(Y > 10, 3.0, 1.0) ** power) | {"holds": holds}
    result = pf.run(path(metric, [[2, 2], [28, 18]]))
    exact = optimize.minimize_scalar(lambda x: math.hypot(x - 2, 8.5) + 3 * math.hypot(28 - x, 7.5)).fun
    assert result.summary["length"] == pytest.approx(exact, rel=5e-4) and not result.warnings


def test_a_diagonal_road_is_followed_and_a_thin_wall_is_paid_for():
    road = pf.run(path(rasters.raster(np.where(X == Y, 1.0, 100.0)), [[1, 1], [6, 6]]))
    assert road.summary["length"] == pytest.approx(5 * math.sqrt(2), rel=1e-6)
    wall = path(rasters.raster(np.where(X == 13, 100.0, 1.0)), ENDS)
    assert pf.run(pf.Case(wall, {"curve.route": None})).summary["length"] == pytest.approx(125, rel=1e-5)


def test_steps_that_cost_much_are_named():
    hairpin = np.where((X == 5) & (Y < 2), 100.0, 1.0)
    result = pf.run(path(rasters.raster(hairpin), [[4, 1], [6, 1]]))
    assert f"bare cells costs {1 + math.sqrt(2):.6g}" in result.warnings[0]


@pytest.mark.parametrize("seed", [0, 1, 9])
def test_a_seeded_raster_costs_what_a_finer_graph_says(seed):
    excess, depth, has_spoken = rasters.outcome(seed)
    assert abs(excess) < 0.01 and depth < 0.04 and not has_spoken


def test_a_result_over_classes_and_islands_is_a_start():
    costs, ends = rasters.seeded(8)
    first = pf.run(path(rasters.raster(costs), ends))
    assert pf.equilibrium(first).summary["length"] == pytest.approx(first.summary["length"], rel=1e-5)


@pytest.mark.slow
def test_a_flow_from_afar_comes_to_lie_on_the_shore():
    result = pf.run(
        pf.Case(path(LAKE, ENDS), {"curve.route": None, "curve.points": [[2, 9], [15, 1], [28, 9]]})
    )
    assert result.summary["length"] == pytest.approx(ROUND_THE_LAKE, rel=1e-3) and not result.warnings


def test_the_length_round_a_masked_disc_converges():
    for cells in (10, 40):
        length = pf.run(rasters.round_the_disc(cells)).summary["length"]
        assert abs(length - rasters.AROUND_THE_DISC) < 0.5 / cells


def test_a_hole_is_filled_from_its_surroundings():
    plane = 100.0 + 5 * X + 2 * Y
    holed = np.where(np.isnan(LAKE["values"]), np.nan, plane)
    filled = metric_of(holed, holds="height", missing="fill")
    assert_allclose(values_at(filled, POINTS), 100 + POINTS @ [5, 2], rtol=1e-12)
    classes = metric_of(np.where(np.isnan(holed), np.nan, np.where(X > 15, 9.0, 2.0)), missing="fill")
    assert_allclose(values_at(classes, [[13, 10], [18, 10]]), [2, 9])


def test_a_large_hole_is_filled_within_the_range_around_it(monkeypatch):
    monkeypatch.setattr(filling, "_MOST_UNKNOWNS", 50)
    plane = 100.0 + 5 * X + 2 * Y
    filled = filling.harmonically(np.where((abs(X - 15) < 13) & (abs(Y - 10) < 9), np.nan, plane))
    assert plane.min() <= filled.min() and filled.max() <= plane.max()
    assert_allclose(filled, plane, atol=14)  # A cell of the coarser grid rises by so much.


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"metric.missing": None}, "63 of its values are missing; set metric.missing"),
        ({"curve.points": [[14, 9], [28, 9]]}, r"\(14, 9\), lies in a barrier"),
        ({"curve.route": None}, r"crosses a barrier of missing cells at \(11.5.*curve.route"),
        ({"metric.values": np.where(X == Y + 3, np.nan, 1)}, r"no way joins \(2, 9\) and \(28, 9\)"),
        ({"metric.values": np.nan * X}, "all values of the grid are missing"),
        ({"metric.values": np.where(X, 1, np.inf), "metric.missing": "fill"}, "infinite; metric.missing"),
    ],
)
def test_what_a_barrier_forbids_is_refused_by_name(changes, cause):
    with pytest.raises(pf.InputError, match=cause):
        pf.run(pf.Case(path(LAKE, ENDS), changes))


def test_the_estimate_includes_the_layer():
    """The path follows the edge of the grid exactly, so all of its error is the layer's."""
    metric = {"name": "grid", "values": [[1, 1], [1.5, 1.5]], "extent": [0, 10, 0, 1], "holds": "speed"}
    for solver in (pf.run, pf.equilibrium):
        result = solver(path(metric, [[1, 1], [9, 1]], accuracy=1e-3))
        error = abs(result.curves[-1][:, 1] - 1).max() * math.tau / 8
        assert 0 < error <= result.summary["error"] <= 1e-3 and not result.warnings
    tight = pf.run(path(metric, [[1, 1], [9, 1]], accuracy=1e-8))
    assert "the layer along the edge" in tight.warnings[0]


def test_a_path_round_a_lake_resumes_and_is_an_equilibrium_and_is_drawn(tmp_path):
    case = path(LAKE, ENDS)
    for _ in range(3):
        assert pf.run(case, tmp_path, resume=True, wall_time=1e-9).status == "interrupted"
    assert_identical(result := pf.run(case, tmp_path, resume=True), pf.run(case))
    for found in (result, pf.equilibrium(tmp_path)):
        assert found.summary["length"] == pytest.approx(ROUND_THE_LAKE, rel=1e-3) and not found.warnings
    [patch] = [one for one in pf.plot(tmp_path, "chart").axes[0].patches if one.get_label() == "barriers"]
    assert_allclose(patch.get_path().get_extents().extents, [11.5, 5.5, 18.5, 14.5])


@pytest.mark.slow
def test_a_loop_shrinks_onto_an_island_and_does_not_pass_over_it():
    island = rasters.raster(np.where((X == 15) & (Y == 10), np.nan, 1.0))
    curve = {"shape": "circle", "radius": 3, "center": [14, 10]}
    result = pf.run(path(island, ENDS, accuracy=1e-3) | {"curve": curve})
    assert result.status == "steady" and 3.7 < result.summary["length"] < 4  # The corners are rounded.


@pytest.mark.parametrize("in_folder", [False, True])
def test_a_wall_time_ends_the_search_for_a_way(tmp_path, monkeypatch, in_folder):
    monkeypatch.setattr(interrupts, "PATIENCE", -math.inf)
    case, out = path(LAKE, ENDS), tmp_path if in_folder else None
    stopped = pf.run(case, out, wall_time=1e-9)
    assert stopped.status == "interrupted" and "still starting" in stopped.reason
    assert stopped.summary["length"] is None and not len(stopped.curves)
    assert pf.run(case, out, resume=in_folder).status == "steady"


ON_TWO_RANKS = """
import sys
import numpy as np
import petscflow as pf
from petscflow.flows import interrupts

first = pf.load(sys.argv[1] + "/one")
case = first.summary["case"]
case["metric"]["values"], interrupts.PATIENCE = np.array(first.grid), -np.inf
assert "still starting" in pf.run(case, wall_time=1e-9).reason
pf.run(case, sys.argv[1] + "/two")
"""


@pytest.mark.slow
def test_two_ranks_find_the_same_path_and_give_up_together(tmp_path):
    case = path(LAKE | {"values": LAKE["values"] * np.where(X > 22, 4, 1)}, ENDS)
    one = pf.run(case, tmp_path / "one")
    python("-c", ON_TWO_RANKS, tmp_path, ranks=2)
    assert_allclose(pf.load(tmp_path / "two").curves, one.curves, atol=1e-4)
