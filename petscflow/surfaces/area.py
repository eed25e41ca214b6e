"""Areas in a metric. They are signed: a counterclockwise curve encloses a positive one."""

import functools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.surfaces.metric import Sampling

Nodes = tuple[Array, Array]  # of a quadrature rule along a curve: points, and tangents times the weights


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def swept(start: Nodes, change: Nodes, sampling: Sampling, count: int) -> float:
    """What a curve gains as its points move in straight lines, by a Gauss rule of `count` points on each."""
    shares, weights = gauss(count)
    points, tangents = (old + shares[:, None, None] * new for old, new in zip(start, change, strict=True))
    across = change[0][:, 0] * tangents[..., 1] - change[0][:, 1] * tangents[..., 0]
    return float(weights @ (sampling.density(points) * across).sum(axis=1))


def between(start: Nodes, curve: Nodes, sampling: Sampling) -> float:
    """As swept from another curve or a point, to nearly all digits. NaN if the way leaves the domain."""
    change = curve[0] - start[0], curve[1] - start[1]
    area, scale = math.nan, 0.0
    for count in (4, 8, 16, 32, 64, 128, 256):
        before, area = area, swept(start, change, sampling, count)
        scale = scale or float(
            np.abs(sampling.density(curve[0]) * np.hypot(*change[0].T)) @ np.hypot(*curve[1].T)
        )
        if math.isnan(area) or abs(area - before) <= 1e-13 * scale or count * len(curve[0]) > 1e6:
            break
    return area
