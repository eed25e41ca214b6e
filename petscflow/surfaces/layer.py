"""A thin layer along the edge of a grid and round its barriers keeps a shortest path within the domain."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.surfaces.grid import Grid

WIDEST = 0.003  # A layer is at most so many cells wide, which is well within the margins of the domain.
_CORNER = 20.0  # A rounded corner has about this curvature, for a cell's side of 1.


@dataclass(frozen=True)
class Layer:
    """A penalty on length, which grows with the cube of the way into the layer, and far in with its square.

    At the far side, on the boundary itself, it pushes hard enough to bend a path along the boundary. The
    cube is smooth where it begins, and Newton's method comes back from the square in one step.
    """

    grid: Grid
    width: float

    def _depths(self, x: Any, y: Any, in_barriers: Any) -> list[Any]:
        (left, low), (right, high) = self.grid.box.tolist()
        return [left - x, x - right, low - y, y - high, *([in_barriers] if self.grid.barriers else [])]

    def density(self, x: Any, y: Any, in_barriers: Any) -> Any:
        """Return the share that is added to the cost of length, for a place and its depth in the barriers."""
        depths = self._depths(x, y, in_barriers)
        ways = (np.heaviside(depth + self.width, 0.0) * (1 + depth / self.width) for depth in depths)
        forces = *_pulls(self.grid), _pull_of_corners(self.grid)
        pairs = zip(forces, ways, strict=False)
        return 9 / 8 * self.width * sum(force * way**3 / (2 + way) for force, way in pairs)

    def errors(self, points: Array, tensor: Any, length: float) -> tuple[float, float]:
        """Return by what share of its length / 2π the layer may have moved a curve through these points.

        The second share is what a curve adds that lies still farther beyond the boundary, as between the
        points of a coarse quadrature. `tensor` is the metric at the points.
        """
        in_barriers = self.grid.barriers and self.grid.barriers.depth(points)[0]
        depths = np.max(self._depths(points[:, 0], points[:, 1], in_barriers), axis=0)
        moved = np.array([self.width * (depths > -self.width), depths - self.width]) * stretch_of(tensor)
        own, beyond = np.nanmax(moved, axis=1, initial=0.0) * math.tau / length
        return float(own), float(beyond)


def _pulls(grid: Grid) -> list[float]:
    """Return for each edge of a grid the greatest geodesic curvature with which it draws a path outwards.

    A stronger layer would hold the path in its outermost part, and so be needlessly stiff.
    """
    function, pulls = grid.interpolant, []
    for axis, side in itertools.product((0, 1), (0, 1)):
        points = np.linspace(grid.box[0], grid.box[1], 2 * grid.values.shape[axis] - 1)
        points[:, axis] = grid.box[side, axis]
        f, *slopes, _, f_xy, _ = function.jets(points, 6)
        along = slopes[1 - axis]
        rise = function.power / 2 * slopes[axis] / f if function.power else along * f_xy / (1 + along**2)
        pulls.append(max(float(((1 - 2 * side) * rise).max()), 1 / np.ptp(grid.box, axis=0).max()))
    return pulls


def _pull_of_corners(grid: Grid) -> float:
    """Return how hard a path presses on a barrier's corner. Along a slope's contour, steepness adds to it."""
    slopes = np.zeros((2, 1))
    if grid.barriers and not grid.interpolant.power:
        rows, columns = np.nonzero(grid.is_missing ^ np.roll(grid.is_missing, 1, axis=1))
        slopes = grid.interpolant.jets(grid.frame[:2] + np.column_stack([columns, rows]) * grid.spacing, 3)[
            1:
        ]
    return _CORNER / np.abs(grid.spacing).min() * (1 + (slopes**2).sum(axis=0).max(initial=0.0))


def stretch_of(tensor: Any) -> Array:
    """Return the greatest length that a tensor gives to a unit vector of the chart."""
    g11, g12, g22 = tensor
    return np.sqrt((g11 + g22) / 2 + np.hypot((g11 - g22) / 2, g12))
