"""This module has the five families of metrics in the paper's Table 1, with derivatives tuned by hand."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import inline
from petscflow.errors import InputError
from petscflow.surfaces.metric import Metric, Sample, Sampling, sampler
from petscflow.surfaces.window import STEPS, TURN, Window, revolved, whole_sphere


@inline
def _of_y(root: float, dy: float, dyy: float, dyyy: float) -> Sample:
    return root, 0.0, dy, 0.0, 0.0, dyy, 0.0, 0.0, 0.0, dyyy


@sampler
def _flat(x: float, y: float, parameters: Array) -> Sample:
    return 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


@sampler
def _half_plane(x: float, y: float, parameters: Array) -> Sample:
    mu, inverse = parameters[0], 1 / y
    root = inverse if mu == 1 else inverse**mu
    dy = -2 * mu * inverse
    return _of_y(root if y > 0 else math.nan, dy, -dy * inverse, 2 * dy * inverse * inverse)


@sampler
def _disk(x: float, y: float, parameters: Array) -> Sample:
    alpha = parameters[0]
    root = 2 / (1 - alpha * (x * x + y * y))
    c = 2 * alpha * root
    dx, dy = c * x, c * y
    dxx, dyy = c + dx * dx / 2, c + dy * dy / 2
    third = dx * (dxx + c / 2), dy * (dxx - c / 2), dx * (dyy - c / 2), dy * (dyy + c / 2)
    return (root if root > 0 else math.nan, dx, dy, dxx, dx * dy / 2, dyy, *third)


@sampler
def _cosh_power(x: float, y: float, parameters: Array) -> Sample:
    """Sample g = cosh(x)^(±2), which gives the catenoid and the sphere in Mercator's chart."""
    sign, decay = parameters[0], math.exp(-abs(x))
    sech = 2 * decay / (1 + decay * decay)
    tanh = math.copysign(1 - decay * sech, x)
    dxx = 2 * sign * sech * sech
    return 1 / sech if sign > 0 else sech, 2 * sign * tanh, 0.0, dxx, 0.0, 0.0, -2 * tanh * dxx, 0.0, 0.0, 0.0


@sampler
def _torus(x: float, y: float, parameters: Array) -> Sample:
    s, radius = parameters[0], parameters[1]
    cos = math.cos(y)
    inverse = 1 / (radius - cos)
    dy, dyy = -2 * math.sin(y) * inverse, 2 * (1 - radius * cos) * inverse * inverse
    return _of_y(s * inverse, dy, dyy, dy * (dyy - radius * inverse))


def euclidean() -> Metric:
    return Metric("euclidean", Sampling(_flat))


def half_plane(mu: float) -> Metric:
    """Return the metric g = y^(−2μ)."""
    sampling = Sampling(_half_plane, np.array([mu]))
    return Metric("half-plane", sampling, domain="y > 0", _window=Window(revolves=mu == 1))


def disk(alpha: float) -> Metric:
    """Return g = 4 / (1 − α|z|²)². For α < 0 it is the stereographic chart of a sphere of curvature −α."""

    def sphere(x: Array, y: Array) -> tuple[Array, ...]:
        root = 2 / (1 - alpha * (x * x + y * y))
        return root * x, root * y, (1 - root) / math.sqrt(-alpha)

    sampling = Sampling(_disk, np.array([alpha]))
    if alpha >= 0:
        return Metric("disk", sampling, domain=f"x² + y² < {1 / alpha:g}" if alpha else "the plane")
    radius = (-alpha) ** -0.5
    return Metric("disk", sampling, _embedding=sphere, _window=whole_sphere(radius, missing_poles=(radius,)))


def mercator() -> Metric:
    """Return the metric g = cosh(x)^(−2)."""

    def sphere(x: Array, y: Array) -> tuple[Array, ...]:
        return np.cos(y) / np.cosh(x), np.sin(y) / np.cosh(x), np.tanh(x)

    window = whole_sphere(1.0, missing_poles=(1.0, -1.0))
    sampling = Sampling(_cosh_power, np.array([-1.0]))
    return Metric("mercator", sampling, (0.0, math.tau), _embedding=sphere, _window=window)


def catenoid() -> Metric:
    """Return the metric g = cosh(x)²."""

    def surface(x: Array, y: Array) -> tuple[Array, ...]:
        return np.cosh(x) * np.cos(y), np.cosh(x) * np.sin(y), x

    def both_sides(box: Array) -> Array:
        height = np.linspace(-1, 1, STEPS) * max(1.2, np.abs(box[:, 0]).max() + 0.3)
        return revolved(np.cosh(height), height)

    window = Window(both_sides, elevations=(14.0,))  # A higher view would look down the axis.
    sampling = Sampling(_cosh_power, np.array([1.0]))
    return Metric("catenoid", sampling, (0.0, math.tau), _embedding=surface, _window=window)


def torus(s: float = 1.0) -> Metric:
    """Return the metric g = s² / (R − cos y)² of the torus with radii R = √(s² + 1) and 1."""
    if s <= 0:
        raise InputError(f"metric.s must be positive, not {s:g}")
    radius = math.hypot(s, 1)

    def surface(x: Array, y: Array) -> tuple[Array, ...]:
        root = s / (radius - np.cos(y))
        return root * s * np.cos(x / s), root * s * np.sin(x / s), root * np.sin(y)

    # Equal steps in the chart would be uneven on the torus, and a lower view would hide its hole.
    window = Window(lambda box: revolved(radius + np.cos(TURN), np.sin(TURN)), elevations=(35.0, 55.0, -55.0))
    sampling = Sampling(_torus, np.array([s, radius]))
    return Metric("torus", sampling, (math.tau * s, math.tau), _embedding=surface, _window=window)
