"""A thin layer along the edge of a grid and round its barriers keeps a shortest path within the domain."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.surfaces.grid import Grid

WIDEST = 0.003  # A layer is at most so many cells wide, which is well within the margins of the domain.
_FORCE = 20.0  # A rounded corner has about this curvature, for a cell's side of 1.


@dataclass(frozen=True)
class Layer:
    """A penalty on length, which grows with the cube of the way into the layer.

    At the far side, on the boundary itself, it pushes hard enough to bend a path round a barrier's corner.
    """

    grid: Grid
    width: float

    def _depths(self, x: Any, y: Any, in_barriers: Any) -> list[Any]:
        (left, low), (right, high) = self.grid.box.tolist()
        return [left - x, x - right, low - y, y - high, *([in_barriers] if self.grid.barriers else [])]

    def density(self, x: Any, y: Any, in_barriers: Any) -> Any:
        """Return the share that is added to the cost of length, for a place and its depth in the barriers."""
        ways = (1 + depth / self.width for depth in self._depths(x, y, in_barriers))
        height = _FORCE / 3 * self.width / np.abs(self.grid.spacing).min()
        return height * sum(np.heaviside(way, 0.0) * way**3 for way in ways)

    def error(self, points: Array, tensor: Any, length: float) -> float:
        """Return by what share of its length / 2π the layer may have moved a curve through these points.

        `tensor` is the metric there. A path that should touch the boundary lies in the layer, or beyond it.
        """
        in_barriers = self.grid.barriers and self.grid.barriers.depth(points)[0]
        depths = np.max(self._depths(points[:, 0], points[:, 1], in_barriers), axis=0)
        moved = np.where(depths > -self.width, np.maximum(depths, self.width), 0.0)
        return float(np.nanmax(moved * stretch_of(tensor), initial=0.0)) * math.tau / length


def stretch_of(tensor: Any) -> Array:
    """Return the greatest length that a tensor gives to a unit vector of the chart."""
    g11, g12, g22 = tensor
    return np.sqrt((g11 + g22) / 2 + np.hypot((g11 - g22) / 2, g12))
