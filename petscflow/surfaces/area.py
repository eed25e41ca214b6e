"""Areas in a metric. They are signed: a counterclockwise curve encloses a positive one."""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from petscflow.arrays import Array

Nodes: TypeAlias = tuple[Array, Array]  # of a rule along a curve: points, and tangents times the weights
Density: TypeAlias = Callable[[Array], Array]  # for unit area of the chart, at points of shape (..., 2)

_MOST_POINTS = 1e6  # at which one rule samples the density
_UNSETTLED = 1e-4  # of the area's scale: if the finest rules differ by more, the integral is taken to diverge


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def swept(start: Nodes, change: Nodes, density: Density, count: int) -> float:
    """What a curve gains as its points move in straight lines, by a Gauss rule of `count` points on each."""
    shares, weights = gauss(count)
    points, tangents = (old + shares[:, None, None] * new for old, new in zip(start, change, strict=True))
    across = change[0][:, 0] * tangents[..., 1] - change[0][:, 1] * tangents[..., 0]
    return float(weights @ (density(points) * across).sum(axis=1))


def between(start: Nodes, curve: Nodes, density: Density) -> float:
    """As swept from another curve or a point, to nearly all digits.

    NaN if the way leaves the domain, or meets a place where the density cannot be integrated.
    """
    change = curve[0] - start[0], curve[1] - start[1]
    scale = float(np.abs(density(curve[0]) * np.hypot(*change[0].T)) @ np.hypot(*curve[1].T))
    area, doubt = swept(start, change, density, 4), 0.0
    for count in (8, 16, 32, 64, 128, 256):
        if count * len(curve[0]) > 2 * _MOST_POINTS:
            break
        finer = swept(start, change, density, count)
        area, doubt = finer, abs(finer - area)
        if not doubt > 1e-13 * scale:
            break
    return math.nan if doubt > _UNSETTLED * scale else area
