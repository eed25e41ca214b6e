"""Initial curves: shapes, noise and resampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_metrics import lopsided
from scipy.special import ellipe

import petscflow as pf
from petscflow.curves.polygon import Resampling

TAU = 2 * np.pi


def curve(metric="euclidean", **table):
    with pf.Flow(table, metric, step=1e-3) as flow:
        return flow.curve


def as_complex(points):
    return points @ [1, 1j]


def edges(points, shift=0):
    z = as_complex(points)
    return np.diff(z, append=z[0] + shift)


def turning_number(points):
    return round(np.angle(edges(points) / np.roll(edges(points), 1)).sum() / TAU)


def on_stadium(z):
    return abs(z - z.real.clip(-1.5, 1.5)) - 0.5


def on_hexagon(z):
    normals = np.exp(1j * (np.arange(6) * TAU / 6 - TAU / 4))
    return (z[:, None] / normals).real.max(axis=1) - np.sqrt(3)


# The keys, a function that vanishes on the shape, its length and its turning number
SHAPES = {
    "circle": ({"radius": 2}, lambda z: abs(z) - 2, 2 * TAU, 1),
    "ellipse": ({"semi_axes": [1, 4]}, lambda z: np.hypot(z.real, z.imag / 4) - 1, 16 * ellipe(15 / 16), 1),
    "figure-eight": ({"radius": 2}, lambda z: abs(z) ** 4 - 4 * (z * z).real, 4 * 2.6220575543, 0),
    "star": (
        {"radius": 2, "arms": 3, "depth": 0.2},
        lambda z: abs(z) - 2 - 0.4 * np.cos(3 * np.angle(z)),
        TAU * np.mean([np.hypot(2 + 0.4 * np.cos(t), 1.2 * np.sin(t)) for t in np.arange(100) * TAU / 100]),
        1,
    ),
    "stadium": ({"radius": 0.5, "length": 3}, on_stadium, 6 + np.pi, 1),
    "polygon": ({"radius": 2, "sides": 6}, on_hexagon, 12, 1),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_nodes_lie_on_the_shape_and_go_round_it_once_in_equal_steps(shape):
    keys, equation, length, turns = SHAPES[shape]
    points = curve(shape=shape, nodes=1200, **keys)
    assert points.shape == (1200, 2)
    assert_allclose(equation(as_complex(points)), 0, atol=1e-13)
    assert_allclose(abs(edges(points)), length / 1200, rtol=2e-4)
    assert turning_number(points) == turns


def test_uneven_circle_is_the_papers():
    angle = TAU * np.arange(32) / 32
    expected = 2j + 1.5 * np.exp(1j * (angle + 0.1 * np.sin(angle)))
    assert_allclose(as_complex(curve(shape="uneven-circle", nodes=32, radius=1.5, center=[0, 2])), expected)
    longest = abs(edges(curve(shape="uneven-circle", nodes=32))).max()
    assert longest == pytest.approx(2.1544e-01, abs=5e-6)  # the first h in the paper's tables


def test_a_loop_is_a_sine_wave_that_closes_after_its_winding():
    shift = TAU * (2 - 1j)
    points = curve("torus", shape="loop", winding=[2, -1], amplitude=0.3, waves=4, nodes=600)
    along = as_complex(points) / shift
    assert_allclose(along.imag * abs(shift), 0.3 * np.sin(4 * TAU * along.real), atol=1e-13)
    lengths = abs(edges(points, shift))
    assert_allclose(lengths, lengths.mean(), rtol=1e-4)


def test_a_shape_is_scaled_then_moved():
    moved = curve(shape="star", nodes=40, scale=3, center=[1, -2])
    assert_allclose(moved, 3 * curve(shape="star", nodes=40) + [1, -2], atol=1e-14)


def test_given_points_are_used_exactly():
    assert_array_equal(curve(points=lopsided(11)), lopsided(11))


def test_reverse_keeps_the_first_node():
    assert_array_equal(curve(points=lopsided(5), reverse=True), lopsided(5)[[0, 4, 3, 2, 1]])


def test_given_points_are_centred_by_arclength_and_not_by_their_count():
    square = np.array([[0, 0], [0.1, 0], [0.2, 0], [2, 0], [2, 2], [0, 2]])
    assert_allclose(curve(points=square, center=[0, 0], scale=3), 3 * (square - 1), atol=1e-14)
    assert_allclose(curve(points=square, scale=3), 3 * (square - 1) + 1, atol=1e-14)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"points": [[0, 0], [1, 0]]}, "needs at least 3"),
        ({"points": [[0, 0], [1, 0], [np.nan, 1]]}, "point 2 is not finite"),
        ({"points": [[0, 0], [1, 1], [3, 3]]}, "on a line"),
        ({"shape": "circle", "radius": 0}, "curve.radius"),
        ({"shape": "circle", "arms": 3}, "does not apply"),
        ({"shape": "loop"}, "needs curve.winding"),
        ({"shape": "loop", "winding": [0, 1]}, "not periodic in y"),
    ],
)
def test_a_bad_curve_is_refused(table, complaint):
    with pytest.raises(pf.InputError, match=complaint):
        curve(**table)


def noisy_circle(nodes=128, **noise):
    return as_complex(curve(shape="circle", radius=3, nodes=nodes, noise=noise))


def test_noise_is_normal_and_has_the_given_amplitude_and_modes():
    relative = noisy_circle(amplitude=0.1, modes=5, seed=3) / as_complex(
        curve(shape="circle", radius=3, nodes=128)
    )
    spectrum = abs(np.fft.rfft(relative.real - 1))
    assert_allclose(relative.imag, 0, atol=1e-14)
    assert abs(relative - 1).max() == pytest.approx(0.1, rel=1e-3)
    assert_array_equal(np.flatnonzero(spectrum > 1e-10), [1, 2, 3, 4, 5])


def test_noise_depends_on_the_seed_and_hardly_on_the_nodes():
    assert_array_equal(noisy_circle(seed=1), noisy_circle(seed=1))
    assert abs(noisy_circle(seed=1) - noisy_circle(seed=2)).max() > 0.05
    assert_allclose(noisy_circle(512, seed=1)[::4], noisy_circle(128, seed=1), rtol=0, atol=2e-3)


def test_noise_may_ask_for_more_modes_than_the_nodes_hold():
    assert_array_equal(noisy_circle(16, modes=1000), noisy_circle(16, modes=8))


def unevenly_on_ellipse(nodes):
    t = np.arange(nodes) * (TAU / nodes)
    return np.column_stack([2 * np.cos(t + 0.3 * np.sin(t)), np.sin(t + 0.3 * np.sin(t))])


@pytest.mark.parametrize(("smooth", "order"), [(False, 2), (True, 4)])
def test_resampling_has_its_order_of_accuracy(smooth, order):
    def error(nodes):
        x, y = curve(points=unevenly_on_ellipse(nodes), nodes=2001, smooth=smooth).T
        return abs(np.hypot(x / 2, y) - 1).max()

    assert np.log2(error(256) / error(512)) == pytest.approx(order, abs=0.2)


def test_smooth_resampling_gives_equal_edges_from_the_first_node():
    points = curve(points=unevenly_on_ellipse(64), nodes=50, smooth=True)
    assert_array_equal(points[0], [2, 0])
    assert_allclose(abs(edges(points)), abs(edges(points)).mean(), rtol=1e-4)


@pytest.mark.parametrize("smooth", [False, True])
def test_resampling_keeps_corners_and_straight_sides(smooth):
    corners = [[0, 0], [2, 0], [2, 0], [2, 1], [0, 1], [0, 0]]  # repeated points do no harm
    expected = [0, 0.5, 1, 1.5, 2, 2 + 0.5j, 2 + 1j, 1.5 + 1j, 1 + 1j, 0.5 + 1j, 1j, 0.5j]
    assert_allclose(as_complex(curve(points=corners, nodes=12, smooth=smooth)), expected, atol=1e-14)


def test_smooth_resampling_hardly_rings_beside_a_corner():
    """A plain spline through this square leaves its sides by 8% of an edge."""
    square = curve(shape="polygon", sides=4, radius=np.sqrt(2), nodes=40)
    off_the_side = abs(curve(points=square, nodes=400, smooth=True)).max(axis=1) - 1
    assert abs(off_the_side).max() < 0.01 * 0.2


def test_resampling_follows_a_winding_curve_across_its_seam():
    def error(nodes):
        y = TAU * np.arange(nodes) / nodes
        wave = np.column_stack([0.3 * np.sin(2 * y + 1), y])
        points = curve("catenoid", points=wave, winding=[0, 1], nodes=501, smooth=True)
        lengths = abs(edges(points, TAU * 1j))
        assert_allclose(lengths, lengths.mean(), rtol=1e-4)
        return abs(points[:, 0] - 0.3 * np.sin(2 * points[:, 1] + 1)).max()

    assert np.log2(error(64) / error(128)) == pytest.approx(4, abs=0.2)


def test_resampling_carries_a_nearby_curve_along_node_by_node():
    points, stretch = unevenly_on_ellipse(64), np.array([[1.02, 0.01], [0.0, 0.97]])
    resample = Resampling(points, np.zeros(2), 50, smooth=True)
    assert_allclose(resample(points @ stretch + 0.1), resample(points) @ stretch + 0.1, rtol=0, atol=1e-14)
