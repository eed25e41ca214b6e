"""Roads in smooth costs, steep shores, and other rasters on which a wrong path would look right."""

import math

import numpy as np
import pytest
import rasters
from paths import path
from ramps import raster, read

import petscflow as pf
from petscflow.surfaces import routes
from petscflow.surfaces.metric import grid_of

Y, X = np.indices((41, 61))


def over(values, ends, **keys):
    return pf.run(path(rasters.raster(values) | keys, ends))


def test_a_diagonal_road_in_a_mild_smooth_cost_is_a_road():
    costs = np.where(X == Y, 1, 1.9 + 0.001 * np.sin(X / 7) * np.cos(Y / 5))
    assert over(costs, [[3, 3], [37, 37]]).summary["length"] == pytest.approx(34 * math.sqrt(2), rel=1e-6)


def test_the_search_finds_a_road_between_the_nodes_of_its_lattice():
    costs = 1.5 + 0.1 * np.random.default_rng(0).random((420, 420))
    costs[231] = 1
    metric = pf.metric(**rasters.raster(costs))
    assert grid_of(metric).outlines is None
    found = routes.shortest(metric, np.array([10.0, 210]), np.array([410.0, 210]))
    assert np.median(found.points[:, 1]) == pytest.approx(231, abs=1)


def test_a_path_on_a_steep_plane_goes_round_barriers():
    heights = 2.0 * (X - Y)
    heights[10:30, 8:20] = heights[5:25, 35:45] = np.nan
    found = over(heights, [[3, 20], [57, 22]], holds="height")
    assert (found.status, found.warnings) == ("steady", [])
    edges = np.diff([[3, 20], [7.5, 29.5], [19.5, 29.5], [44.5, 24.5], [57, 22]], axis=0)
    assert found.summary["length"] < np.sqrt((edges**2).sum(axis=1) + (edges @ [2, -2]) ** 2).sum()


def test_a_path_straight_across_a_fast_strip_is_no_saddle():
    found = over(np.where(X == 30, 255.0, 1), [[5, 20], [55, 20]], holds="speed")
    assert (found.summary["length"], found.warnings) == (pytest.approx(49 + 1 / 255), [])


def test_an_end_on_a_step_is_named():
    [warning] = over(np.where(X >= 30, 1000.0, 1), [[5, 20], [29.49, 20]]).warnings
    assert "an end lies on the step" in warning


def test_smoothing_across_a_barrier_is_named():
    heights = np.where(Y == 20, np.nan, 100.0 * (Y > 20))
    metric = pf.metric(**rasters.raster(heights) | {"holds": "height", "smoothing": 2})
    assert "across its barriers" in grid_of(metric).doubts[0]


@pytest.mark.parametrize(
    ("unit", "crs", "is_doubted"),
    [("min/km", 32633, True), ("s/m", 32633, False), ("USD", 32633, False), (None, 2263, True)],
)
def test_a_cost_for_another_length_than_that_of_the_map_is_named(unit, crs, is_doubted, tmp_path):
    doubts = read(raster(tmp_path / "a.tif", unit=unit, crs=f"EPSG:{crs}"), holds="cost").doubts
    assert any("same unit of length" in doubt for doubt in doubts) == is_doubted
