"""Given points are cleaned, described and doubted alike, from a file or from Python."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pixel_blobs import flow, outline, traced
from reading import circle, given, rows
from running import petscflow

import petscflow as pf
from petscflow.curves import polygon
from petscflow.curves.topology import crossings, turning_number

CLOSED = np.zeros(2)
SPUR = [[0, 0], [4, 0], [4, 2], [5, 2], [4, 2], [4, 4], [0, 4]]
# The way back has other points than the way out.
UNEVEN_SPUR = [
    [0, 0],
    [3, 0],
    [6, 0],
    [6, 2],
    [7, 3],
    [12, 3],
    [9, 3],
    [8, 4],
    [6, 5],
    [6, 7],
    [3, 7],
    [0, 7],
    [0, 3],
]
BENT_WHISKER = [
    [0, 0],
    [4, 0],
    [5, -1],
    [5, -2],
    [6, -2],
    [5, -2],
    [4, -2],
    [5, -2],
    [5, -1],
    [4, 0],
    [4, 4],
    [0, 4],
]
ANGLES = np.linspace(0, 2 * np.pi, 100, endpoint=False)
OVAL = circle(100) * [1.5, 1]
EIGHT = np.column_stack([np.sin(ANGLES), np.sin(2 * ANGLES) / 2]).round(12)


def every_start_and_direction(points):
    return [np.roll(points, shift, axis=0)[::way] for shift in range(len(points)) for way in (1, -1)]


def as_set(points):
    return sorted(map(tuple, np.asarray(points, float).tolist()))


def overlapping(turns, count=100):
    angles = np.linspace(0, 2 * np.pi * turns, count)
    return np.column_stack([1.5 * np.cos(angles), np.sin(angles)])


def start(points, **keys):
    with pf.Flow({"points": points, **keys}, estimate_error=False) as begun:
        return begun.notes, begun._simulation.doubts


@pytest.mark.parametrize(
    ("points", "left"),
    [
        (SPUR, [[0, 0], [4, 0], [4, 2], [4, 4], [0, 4]]),
        (UNEVEN_SPUR, [point for point in UNEVEN_SPUR if point != [12, 3]]),
        (BENT_WHISKER, [[0, 0], [4, 0], [4, 4], [0, 4]]),
        (np.vstack([OVAL, OVAL[:4]]), OVAL),
        (np.vstack([OVAL, OVAL[:60]]), OVAL),
        (np.vstack([OVAL, OVAL, OVAL[:7]]), np.vstack([OVAL, OVAL])),
        (np.vstack([OVAL, OVAL]), np.vstack([OVAL, OVAL])),
        (EIGHT, EIGHT),
        (circle(60) * np.resize([1, 0.02], 60)[:, None],) * 2,
    ],
)
def test_cleaning_does_not_depend_on_the_start_or_the_direction(points, left):
    for turned in every_start_and_direction(points):
        assert as_set(given(turned).points) == as_set(left)


@pytest.mark.parametrize("turns", [1.004, 1.04, 1.2])
def test_an_overlap_with_other_points_is_dropped(turns):
    results = [given(turned) for turned in every_start_and_direction(overlapping(turns))]
    assert len({tuple(as_set(one.points)) for one in results}) == 1
    (read, dropped), warnings = results[0].remarks()
    assert "length 7.93" in read and "turning number 1, 0 crossings" in read
    assert "overlaps its start" in dropped and not warnings


def test_a_winding_curve_is_cleaned_across_its_seam():
    points = [[0, 0], [-1, 0], [0, 0], [1, 2], [0, 4], [0, 6]]
    for listed in (points, points[1:]):
        assert as_set(given(listed, shift=(0, 6)).points % 6) == [(0, 0), (0, 4), (1, 2)]


@pytest.mark.slow
def test_a_spur_is_noted_with_its_line_and_the_rest_flows_to_a_circle(tmp_path):
    (tmp_path / "cell.csv").write_text("x,y\n" + rows(SPUR, ","))
    keys = f"curve.file={tmp_path}/cell.csv", "curve.scale=", "curve.center="
    output = petscflow("run", "outline", "--out", tmp_path / "out", *(f"--set={key}" for key in keys))
    assert output.splitlines()[:2] == [
        "read cell.csv: 5 points, length 16, turning number 1, 0 crossings",
        "dropped 2 points of spurs that have no width, from line 5",
    ]
    result = pf.load(tmp_path / "out")
    assert result.notes == output.splitlines()[:2]
    assert result.status == "steady" and result.summary["length"] == pytest.approx(math.tau, rel=1e-4)


def test_an_uneven_spur_ends_alike_from_every_node():
    results = [flow(turned, None) for turned in every_start_and_direction(UNEVEN_SPUR)[::3]]
    assert {result.status for result in results} == {"steady"}
    regular = 24 * math.tan(math.pi / 12)  # the 12-gon round the unit circle
    assert [result.summary["length"] for result in results] == pytest.approx(
        [regular] * len(results), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [None, 256])
def test_a_traced_blob_flows_to_a_circle(nodes):
    result = flow(outline(3), nodes)
    assert result.status == "steady" and result.summary["length"] == pytest.approx(math.tau, rel=1e-3)


@pytest.mark.slow
def test_a_small_head_on_a_thin_neck_does_not_end_as_a_spike():
    result = flow(outline(43), None)
    assert result.status == "steady" and result.summary["length"] == pytest.approx(math.tau, rel=1e-3)
    assert "folded into a spike" in result.warnings[0]


def cell_with_a_head(seed):
    """A disc with a head of four pixels on a neck of one, traced from the head with some pixels left out."""
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:60, :60] - 25
    mask = np.hypot(x, y) < random.uniform(8, 12)
    neck = 25 + np.arange(random.integers(13, 20))
    mask[neck, neck] = mask[neck[-1] : neck[-1] + 2, neck[-1] : neck[-1] + 2] = True
    points = traced(mask)
    points = points[(random.random(len(points)) < 0.6) | (polygon.turning_angles(points, CLOSED) != 0)]
    return np.roll(points, -points.sum(axis=1).argmax(), axis=0)


@pytest.mark.parametrize("nodes", [None, 32])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_new_nodes_on_a_neck_without_width_do_not_fold(seed, nodes):
    points = cell_with_a_head(seed)
    result = pf.run({"curve": {"points": points, "nodes": nodes}, "time": {"end": 0.1}})
    assert result.status == "finished"
    assert turning_number(result.curves[-1], CLOSED) == turning_number(points, CLOSED) == -1


def test_new_nodes_keep_the_turning_number_wherever_they_fall():
    points = given(cell_with_a_head(1)).points
    for start in range(len(points)):
        shifted = np.roll(points, start, axis=0)
        for nodes in (32, 40, 50):
            assert (
                turning_number(polygon.Resampling(shifted, CLOSED, nodes, smooth=False)(shifted), CLOSED)
                == -1
            )


def test_traced_blobs_touch_themselves_but_do_not_cross():
    touching = 0
    for seed in range(100):
        cleaned = given(outline(seed))
        touching += len(np.unique(cleaned.points, axis=0)) < len(cleaned.points)
        assert abs(turning_number(cleaned.points, CLOSED)) == 1 and crossings(cleaned.points, CLOSED) == 0
        assert not cleaned.remarks()[1]
        assert as_set(given(np.roll(outline(seed), 17, axis=0)[::-1]).points) == as_set(cleaned.points)
    assert touching > 50


@pytest.mark.parametrize(("points", "step"), [(5, 2), (7, 3), (11, 4), (101, 5)])
def test_star_polygons_turn_and_cross_as_known(points, step):
    star = circle(points)[np.arange(points) * step % points]
    assert (turning_number(star, CLOSED), crossings(star, CLOSED)) == (step, points * (step - 1))


@pytest.mark.parametrize(
    ("points", "read"),
    [
        (EIGHT, "turning number 0, 1 crossing"),
        (np.vstack([OVAL, OVAL]), "turning number 2, 1 crossing"),
        (np.vstack([OVAL[:51], OVAL[:1]]), "51 points"),  # half an ellipse, closed on purpose
        (
            np.column_stack([np.cos(np.linspace(0, math.tau, 50)), np.sin(np.linspace(0, math.tau, 50))]),
            "49 points",
        ),
        ([[0, 0], [9, 0], [9, 1], [0, 1]], "4 points, length 20, turning number 1, 0 crossings"),
    ],
)
def test_what_is_meant_gets_one_line_and_no_warning(points, read):
    [line], warnings = start(points)
    assert read in line and not warnings


@pytest.mark.parametrize(
    ("points", "doubt"),
    [
        (
            np.column_stack([ANGLES[:30], np.sin(3 * ANGLES[:30])]),
            "closed by one edge, from point 29 to point 0",
        ),
        (np.roll(OVAL[:70], 10, axis=0), "from point 9 to point 10"),
        (np.array(sorted((OVAL @ [[0.8, 0.6], [-0.6, 0.8]]).tolist())), "sorted by x"),
        (np.argwhere(np.hypot(*np.mgrid[-9:10, -9:10]).round() == 7)[:, ::-1], "sorted by y"),
        (np.random.default_rng(0).permutation(OVAL), "out of order"),
        (np.vstack([OVAL, OVAL + np.array([4, 1])]), "2 curves that are joined"),
        (overlapping(1.04) * np.linspace(1, 1.05, 100)[:, None], "runs backwards"),
        (OVAL + 1e10, "curve.center"),
    ],
)
def test_what_is_probably_no_outline_is_doubted(points, doubt):
    [warning] = start(points)[1]
    assert doubt in warning


def test_a_doubt_is_told_before_the_run_and_kept_with_it(tmp_path):
    (tmp_path / "arc.txt").write_text(rows(OVAL[:70]))
    keys = f"curve.file={tmp_path}/arc.txt", "curve.smooth=true", "time.end=1e-12"
    output = petscflow("run", "outline", "--out", tmp_path / "out", *(f"--set={key}" for key in keys))
    assert output.splitlines()[1].startswith(
        "warning: arc.txt: the curve is closed by one edge, from line 70"
    )
    assert "open arc" in pf.load(tmp_path / "out").warnings[0]


@pytest.mark.slow
def test_shuffled_points_are_doubted_without_counting_all_their_crossings():
    (read,), (warning,) = given(np.random.default_rng(0).permutation(circle(50_000))).remarks()
    assert "at least 1,000 crossings" in read and "out of order" in warning


def test_smooth_points_on_more_nodes_get_the_advice_that_works():
    [warning] = start(OVAL, nodes=1024)[1]
    assert "curve.smooth" in warning
    assert not start(OVAL, nodes=1024, smooth=False)[1] and not start(SPUR, nodes=1024)[1]
    with pf.Flow({"points": OVAL, "nodes": 1024, "smooth": True}) as smooth, pf.Flow(OVAL) as plain:
        assert smooth.energy == pytest.approx(plain.energy, rel=2e-3) and not smooth.warnings
    with pf.Flow(OVAL, accuracy=1e-2) as spline:
        assert "curve.smooth" in spline.warnings[0]


def test_a_refusal_names_the_file_the_line_and_a_fix_that_works(tmp_path):
    (path := tmp_path / "low.csv").write_text("x,y\n0,1\n1,1\n1,-2\n0,3\n")
    with pytest.raises(pf.InputError, match=r"low\.csv, line 4: .*outside the domain.*curve\.center"):
        pf.Flow(path, "hyperbolic-plane")
    pf.Flow({"file": path, "center": [0, 5]}, "hyperbolic-plane").close()
    path.write_text("0,0\n1,0\n1,1\n1,0\n")
    with pytest.raises(pf.InputError, match=r"low\.csv: the curve has no width"):
        pf.Flow(path)


def test_cleaning_leaves_the_callers_points_alone():
    points = np.array(SPUR, float)
    pf.Flow(points).close()
    assert_array_equal(points, SPUR)


@pytest.mark.parametrize("size", [1e7, 1e12])
def test_a_huge_curve_shrinks_as_it_should_and_then_names_the_scale(size):
    """Far above its size at rest, a circle has r² = r₀² − 2λt."""
    case = {
        "metric": {"name": "euclidean"},
        "curve": {"shape": "circle", "radius": size, "nodes": 64},
        "flow": {"lambda": 0.5},
    }
    result = pf.run(case | {"time": {"end": 10 * size**2}, "output": {"times": [0.75 * size**2]}})
    assert np.hypot(*result.curves[1].T) == pytest.approx(size / 2, rel=1e-2)
    assert result.status == "breakdown" and "curve.scale" in result.reason
