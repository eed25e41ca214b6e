"""The paper's metrics, typed from its formulas and its Table 1, and a curve with no symmetry."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import petscflow as pf


@dataclass(frozen=True)
class PaperMetric:
    name: str
    parameters: dict
    g: Callable
    gradient: Callable  # (∂x, ∂y) of ln g
    hessian: Callable  # (∂xx, ∂xy, ∂yy) of ln g
    center: tuple[float, float] = (0.3, 0.4)  # a disk of twice `radius` about it is in the domain
    radius: float = 0.8

    def built_in(self):
        return pf.metric(self.name, **self.parameters)

    def at(self, points):
        """g, ∇ ln g and D² ln g, of shapes (n, 1), (n, 2) and (n, 2, 2)."""
        x, y = points.T
        g, dx, dy, xx, xy, yy = np.broadcast_arrays(self.g(x, y), *self.gradient(x, y), *self.hessian(x, y))
        return g[:, None], np.array([dx, dy]).T, np.array([[xx, xy], [xy, yy]]).T

    def curve(self, nodes=12):
        return self.center + self.radius * lopsided(nodes)

    def scattered(self):
        return self.center + self.radius * np.random.default_rng(1).uniform(-1, 1, (40, 2))


def lopsided(nodes):
    """An anticlockwise curve near the unit circle, with unevenly spaced nodes."""
    t = np.arange(nodes) * (2 * np.pi / nodes)
    angle = t + 0.1 * np.sin(t + 0.5)
    radius = 1 + 0.12 * np.cos(2 * angle + 1) + 0.05 * np.sin(3 * angle)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def half_plane(mu):
    return PaperMetric(
        "half-plane",
        {"mu": mu},
        lambda x, y: y ** (-2 * mu),
        lambda x, y: (0, -2 * mu / y),
        lambda x, y: (0, 0, 2 * mu / y**2),
        center=(0.3, 2.0),
    )


def disk(alpha):
    def gap(x, y):
        return 1 - alpha * (x**2 + y**2)

    def hessian(x, y):
        identity, outer = 4 * alpha / gap(x, y), 8 * alpha**2 / gap(x, y) ** 2
        return identity + outer * x * x, outer * x * y, identity + outer * y * y

    return PaperMetric(
        "disk",
        {"alpha": alpha},
        lambda x, y: 4 / gap(x, y) ** 2,
        lambda x, y: (4 * alpha * x / gap(x, y), 4 * alpha * y / gap(x, y)),
        hessian,
        center=(0.15, -0.1),
        radius=0.4,
    )


def torus(s):
    large = np.sqrt(s**2 + 1)
    return PaperMetric(
        "torus",
        {"s": s},
        lambda x, y: s**2 / (large - np.cos(y)) ** 2,
        lambda x, y: (0, -2 * np.sin(y) / (large - np.cos(y))),
        lambda x, y: (0, 0, 2 * (1 - large * np.cos(y)) / (large - np.cos(y)) ** 2),
    )


METRICS = {
    "euclidean": PaperMetric(
        "euclidean", {}, lambda x, y: np.ones_like(x), lambda x, y: (0, 0), lambda x, y: (0, 0, 0)
    ),
    "half-plane": half_plane(0.7),
    "hyperbolic-plane": half_plane(1.0),
    "disk": disk(0.8),
    "round-disk": disk(-0.6),
    "mercator": PaperMetric(
        "mercator",
        {},
        lambda x, y: np.cosh(x) ** -2,
        lambda x, y: (-2 * np.tanh(x), 0),
        lambda x, y: (-2 * np.cosh(x) ** -2, 0, 0),
    ),
    "catenoid": PaperMetric(
        "catenoid",
        {},
        lambda x, y: np.cosh(x) ** 2,
        lambda x, y: (2 * np.tanh(x), 0),
        lambda x, y: (2 * np.cosh(x) ** -2, 0, 0),
    ),
    "torus": torus(1.3),
}


def flowed(curve, metric, scheme="p", *, step=1e-4, steps=20):
    """The curve and its energy after some of the paper's steps, with λ ≠ 0."""
    with pf.Flow(curve, metric, scheme, step=step, end=steps * step, lam=0.4) as flow:
        last = list(flow)[-1]
        assert flow.status == "finished", flow.reason
        return flow.curve, last.energy


def assert_same_flow(first, second, tolerance):
    np.testing.assert_allclose(first[0], second[0], rtol=0, atol=tolerance)
    np.testing.assert_allclose(first[1], second[1], rtol=tolerance)
