"""Areas in a metric. They are signed: a counterclockwise curve encloses a positive one."""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from petscflow.arrays import Array

Nodes: TypeAlias = tuple[Array, Array]  # a quadrature rule along a curve: points, and tangents times weights
Density: TypeAlias = Callable[[Array], Array]  # for unit area of the chart, at points of shape (..., 2)

_MOST_POINTS = 1e6  # One rule samples the density at no more points than this.
_UNSETTLED = 1e-4  # An integral diverges if the finest rules differ by more than this share of its scale.


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """Return the points and the weights of Gauss's rule on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def swept(start: Nodes, change: Nodes, density: Density, count: int) -> float:
    """Integrate over what a curve sweeps as its points move on straight lines, with `count` points each."""
    shares, weights = gauss(count)
    points = np.empty((2, count, len(change[0])))  # Densities read the x's and the y's as two rows.
    np.multiply(shares[:, None], change[0].T[:, None], points)
    points += start[0].T.reshape(2, 1, -1)
    values, (dx, dy) = density(points.transpose(1, 2, 0)), change[0].T
    at_start, growth = (dx * tangents[..., 1] - dy * tangents[..., 0] for tangents in (start[1], change[1]))
    return float(weights @ (values @ at_start + shares * (values @ growth)))


def between(start: Nodes, curve: Nodes, density: Density, is_quadratic: bool = False) -> float:
    """Integrate over what is swept from another curve or a point to this curve, to nearly all digits.

    The result is NaN if the way leaves the domain, or meets a place where the density cannot be integrated.
    """
    change = curve[0] - start[0], curve[1] - start[1]
    if is_quadratic:  # Two points are then exact.
        return swept(start, change, density, 2)
    # The density may vanish all along the curve, so its size is also taken on the way there.
    sizes = np.fmax(np.abs(density(curve[0])), np.abs(density(start[0] + 0.9 * change[0])))
    scale = float(sizes * np.hypot(*change[0].T) @ np.hypot(*curve[1].T))
    area, doubt = swept(start, change, density, 4), 0.0
    for count in (8, 16, 32, 64, 128, 256):
        if count * len(curve[0]) > 2 * _MOST_POINTS:
            break
        finer = swept(start, change, density, count)
        area, doubt = finer, abs(finer - area)
        if not doubt > 1e-13 * scale:
            break
    return math.nan if doubt > _UNSETTLED * scale else area
