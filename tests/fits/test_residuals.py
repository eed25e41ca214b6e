"""The distances from points to an equilibrium, and their derivatives."""

import contextlib

import numpy as np
import pytest
from fitting import FIBRE, FORCE, TENSION, VOLUME, B, drop, fibre_points, noisy

import petscflow as pf
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.api import searching
from petscflow.fits.api import request_of
from petscflow.fits.least_squares import LeastSquares
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings

HALF_CIRCLE = {  # This geodesic is a part of the unit circle.
    "metric": {"name": "hyperbolic-plane"},
    "curve": {"points": [[-0.8, 0.6], [0.6, 0.8]], "ends": "pinned"},
    "flow": {"law": "curvature"},
}
EQUATOR = pf.Case(HALF_CIRCLE, {"metric.name": "sphere"})  # That circle is also the sphere's equator.
ARC = pf.Case(HALF_CIRCLE, {"metric": {"name": "half-plane", "mu": 0.8}})
HOOP = {
    "curve": {
        "shape": "circle",
        "at": {"foot": {"s": 0, "support": "clamped"}, "hinge": {"s": 0.4, "hinge": True, "force": [0.3, 0]}},
    },
    "flow": {"preserve_length": True},
}
OVAL = {
    "curve": {"shape": "circle"},
    "flow": {"energy": "1 + a * cos(2 * theta)", "parameters": {"a": 0.1}, "area": 3},
}


@contextlib.contextmanager
def squares_of(case, points, keys, align=None):
    asked = request_of(pf.Case(case, {"flow.accuracy": 1e-8}), {}, keys, align)
    with searching(ParametrisedCase(asked.case, asked.varied), 4, Settings(), Observer()) as search:
        yield LeastSquares(search, np.array(points, float), align, lambda _: None)


def near(case, noise=0.02):
    return noisy(pf.equilibrium(case).curves[-1, 2::5], noise)


# The tolerance is larger in a curved metric, where distances are exact only to second order.
JACOBIANS = {
    "beyond both ends": lambda: (
        FIBRE,
        [*fibre_points(), (-0.1, 0.05), (1, -0.7)],
        [B, FORCE],
        "rigid",
        1e-5,
    ),
    "a clamp": lambda: (FIBRE, fibre_points(), ["curve.first.angle", "curve.first.point[1]"], None, 1e-5),
    "both sides of a drop": lambda: (*drop()[:2], [TENSION, VOLUME], "rigid", 1e-5),
    "a corner": lambda: (
        "lee-frame",
        [*near("lee-frame"), (-0.05, 1.05), (0.04, 0.9), (0.1, 0.95)],
        ["curve.at.load.force[1]", "curve.at.load.s"],
        None,
        1e-5,
    ),
    "a closed curve": lambda: (OVAL, near(OVAL), ["flow.parameters.a", "flow.area"], "shift", 1e-5),
    "a closed curve with a hinge": lambda: (HOOP, near(HOOP), ["curve.at.hinge.force[0]"], None, 1e-5),
    "the hyperbolic plane": lambda: (HALF_CIRCLE, near(HALF_CIRCLE), ["curve.last.point[1]"], None, 3e-3),
    "the sphere": lambda: (EQUATOR, near(EQUATOR), ["curve.last.point[1]"], None, 3e-3),
    "a key of the metric": lambda: (ARC, near(ARC), ["metric.mu"], None, 3e-3),
}


@pytest.mark.parametrize("name", JACOBIANS)
def test_the_jacobian_agrees_with_differences(name):
    *arguments, tolerance = JACOBIANS[name]()
    with squares_of(*arguments) as squares:
        for column, step in zip(squares.best.jacobian.T, 1e-4 * np.eye(len(squares.units)), strict=True):
            quotient = (squares.at(step).residuals - squares.at(-step).residuals) / 2e-4
            assert np.abs(column - quotient).max() < tolerance * np.abs(column).max()


def distances(case, points, key):
    with squares_of(case, points, [key]) as squares:
        return squares.best.feet.distances


def test_distances_from_a_frame_are_those_from_its_legs_its_corner_and_its_ends():
    unloaded = pf.Case("lee-frame", {"curve.at.load.force": [0, 0]})
    points = [(-0.2, 0.5), (0.5, 0.9), (0.011, 0.99), (0.01, 0.989), (-0.3, 1.4), (1.3, 0.6), (-0.4, -0.3)]
    found = distances(unloaded, points, "curve.at.load.force[1]")
    assert found == pytest.approx([0.2, -0.1, -0.01, -0.01, 0.5, -0.5, 0.5], abs=1e-8)


def test_distances_in_the_hyperbolic_plane():
    x, y = (points := near(HALF_CIRCLE, 0.01)[2:-2]).T
    exact = np.arcsinh((x**2 + y**2 - 1) / (2 * y))
    assert distances(HALF_CIRCLE, points, "curve.last.point[1]") == pytest.approx(exact, rel=3e-4)


def test_distances_from_the_equator_are_latitudes():
    points = near(EQUATOR, 0.01)[2:-2]
    exact = 2 * np.arctan(np.hypot(*points.T)) - np.pi / 2
    assert distances(EQUATOR, points, "curve.last.point[1]") == pytest.approx(exact, rel=3e-4)


def test_points_may_lie_on_any_sheet_of_a_periodic_chart():
    case = pf.Case(EQUATOR, {"metric.name": "mercator", "curve.points": [[0, 2.5], [0, 4]]})
    points = near(case, 0.01)[2:-2]
    points[::2, 1] -= 2 * np.pi
    exact = -np.arctan(np.sinh(points[:, 0]))
    assert distances(case, points, "curve.last.point[0]") == pytest.approx(exact, rel=3e-4)
