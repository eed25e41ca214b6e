"""Draws the metrics of generated cases, each with a formula of its own for the plain quadrature."""

import math
from typing import NamedTuple

import numpy as np
from plain_quadrature import evaluate


class Patch(NamedTuple):
    """A metric, and a disk of its chart in which it varies little and is nearly isotropic."""

    metric: dict
    surface: dict  # It has the formulas `g`, `tensor` or `embedding`, and perhaps the `periods`.
    centre: tuple = (0.0, 0.0)
    radius: float = 0.3
    is_homogeneous: bool = False
    winding: tuple = (0, 0)  # With a winding, a shortest closed geodesic passes through the centre.


def plane(random):
    centre, radius = tuple(random.uniform(-1, 1, 2).tolist()), 10 ** random.uniform(-0.3, 0.3)
    return Patch({"name": "euclidean"}, {"g": "1"}, centre, radius, True)


def named(random):
    u = random.uniform
    near, high = (u(-0.2, 0.2), u(-0.2, 0.2)), (u(-1, 1), u(1.5, 2))
    ball, band = {"g": "4 / (1 + x^2 + y^2)^2"}, {"g": "1 / cosh(x)^2"}
    disk = {"g": "4 / (1 - alpha * (x^2 + y^2))^2"}
    ellipsoid = {"embedding": ["a * cos(y) * cos(x)", "b * cos(y) * sin(x)", "c * sin(y)"]}
    cone = {"embedding": ["sin(angle) * y * cos(x)", "sin(angle) * y * sin(x)", "cos(angle) * y"]}
    patches = [
        Patch({"name": "half-plane", "mu": u(-1, 1)}, {"g": "y^(-2 * mu)"}, high),
        Patch({"name": "hyperbolic-plane"}, {"g": "1 / y^2"}, high, 0.3, True),
        Patch({"name": "disk", "alpha": u(-1, 1)}, disk, near, 0.15, True),
        Patch({"name": "hyperbolic-disk"}, {"g": "4 / (1 - x^2 - y^2)^2"}, near, 0.15, True),
        Patch({"name": "elliptic-plane"}, ball, near, 0.15, True),
        Patch({"name": "sphere"}, ball, near, 0.15, True),
        Patch({"name": "sphere", "chart": "mercator"}, band, near, 0.3, True),
        Patch({"name": "mercator"}, band, near, 0.3, True),
        Patch({"name": "catenoid"}, _CATENOID, near),
        Patch({"name": "torus", "s": u(1, 2)}, _TORUS, (u(-1, 1), u(2.5, 3.5))),
        Patch({"name": "ellipsoid", "semi_axes": u(0.9, 1.1, 3).tolist()}, ellipsoid, near),
        Patch({"name": "cone", "angle": u(0.55, 0.65)}, cone, high, 0.2),
        _vase(random)._replace(centre=near, winding=(0, 0)),
    ]
    return patches[random.integers(len(patches))]


def from_formulas(random):
    key, text = [
        ("g", "1 + a * sin(x) * cos(y)"),
        ("tensor", ["1 + a * y^2", "a * sin(x + y) / 2", "1 + a * cos(x) / 2"]),
        ("embedding", ["x", "y", "a * x * y", "a * sin(x)"]),
        ("height", "a * (x^2 - y^2 / 2)"),
    ][random.integers(4)]
    name = "graph" if key == "height" else "formula"
    metric = {"name": name, key: text, "parameters": {"a": random.uniform(0.1, 0.4)}}
    if random.random() < 0.3:
        metric["domain"] = "-3 < x < 3 and y > -3"
    surface = {"embedding": ["x", "y", text]} if key == "height" else {key: text}
    return Patch(metric, surface, tuple(random.uniform(-0.4, 0.4, 2).tolist()))


def grid(random):
    """Sample a polynomial, which the interpolation reproduces. Smoothing leaves a linear one as it is."""
    a, b, c = random.uniform(-0.12, 0.12, 3).tolist()
    holds, is_smoothed = ("g", "speed", "height")[random.integers(3)], random.random() < 0.3
    text = f"(1 + {a} * x + {b} * y + {0 if is_smoothed else c} * x * y)"
    extent = [-1.5, 1.5, *((-1.2, 1.2) if random.random() < 0.5 else (1.2, -1.2))]
    x, y = np.meshgrid(np.linspace(*extent[:2], 21), np.linspace(*extent[2:], 17))
    metric = {"name": "grid", "values": evaluate(text, x=x, y=y), "extent": extent, "holds": holds}
    if a > 0:  # This hole is enclosed, so that filling restores its value.
        metric["values"][1, 1], metric["missing"] = np.nan, "barrier" if b > 0 else "fill"
    surface = {"g": {"g": text}, "speed": {"g": f"1 / {text}^2"}, "height": {"embedding": ["x", "y", text]}}
    return Patch(metric | ({"smoothing": 0.2} if is_smoothed else {}), surface[holds])


def with_a_waist(random):
    s, text = random.uniform(1, 2), "1 + y^2 + a * cos(x) * (1 + y)"
    wavy = {
        "name": "formula",
        "g": text,
        "periods": ["2*pi", 0],
        "parameters": {"a": random.uniform(0.05, 0.2)},
    }
    patches = [
        Patch({"name": "catenoid"}, _CATENOID | {"periods": [0, math.tau]}, winding=(0, 1)),
        Patch(
            {"name": "torus", "s": s},
            _TORUS | {"periods": [math.tau * s, math.tau]},
            (0.0, math.pi),
            winding=(1, 0),
        ),
        _vase(random),
        Patch(wavy, {"g": text, "periods": [math.tau, 0]}, winding=(1, 0)),
    ]
    return patches[random.integers(len(patches))]._replace(radius=1.0)


def anywhere(random):
    return (plane, plane, named, named, named, from_formulas, from_formulas, grid)[random.integers(8)](random)


def _vase(random):
    radius, parameters = "(1 + a * y^2)", {"a": random.uniform(0.2, 0.5)}
    surface = {"embedding": [f"{radius} * cos(x)", f"{radius} * sin(x)", "y"], "periods": [math.tau, 0]}
    metric = {"name": "revolution", "profile": [radius, "y"], "parameters": parameters}
    return Patch(metric, surface, winding=(1, 0))


_CATENOID = {"g": "cosh(x)^2"}
_TORUS = {"g": "s^2 / (sqrt(s^2 + 1) - cos(y))^2"}
