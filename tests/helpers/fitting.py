"""Cases to fit, with points from references that share no code with the package."""

import functools

import by_odes
import numpy as np

import petscflow as pf

B, W, FORCE = "flow.parameters.B", "flow.parameters.w", "curve.last.force[1]"
TENSION, VOLUME = "flow.parameters.gamma", "flow.volume"
FIBRE = {
    "curve": {"points": [[0, 0], [1, 0]], "ends": ["clamped", "free"], "last": {"force": [0, 0]}},
    "flow": {"energy": "B * kappa^2 / 2 + w * y", "parameters": {"B": 1.5, "w": 6}, "preserve_length": True},
}
_fibre = functools.cache(by_odes.fibre)


def noisy(points, size, seed=0):
    return points + np.random.default_rng(seed).normal(0, size, points.shape)


def fibre_points(count=60, noise=0.0, load=0.0):
    """They lie on FIBRE with the stiffness 1."""
    return noisy(_fibre(6.0, load)(np.linspace(0.01, 0.99, count)), noise)


@functools.cache
def drop(count=80):
    """A case with the true tension 1, both sides of its outline, and its true volume."""
    profile, volume = by_odes.drop(0.3, 0.9)
    rim = profile(np.ones(1))[0, 0]
    curve = {"x": f"{rim} * sin(t) / sin(2.3)", "y": f"{rim} * (cos(2.3) - cos(t)) / sin(2.3)"}
    flow = {"axisymmetric": True, "energy": "gamma", "enclosed_energy": "0.3 * y", "volume": 0.8 * volume}
    case = {"curve": curve | {"range": [0, 2.3], "ends": ["axis", "pinned"]}, "flow": flow}
    shares = np.linspace(-0.99, 0.98, count)
    points = profile(np.abs(shares))
    points[shares < 0, 0] *= -1
    return pf.Case(case, {TENSION: 1.3}), points, volume
