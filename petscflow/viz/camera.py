"""An orthographic view of an opaque surface.

mplot3d sorts whole artists by depth, so it cannot put half a curve behind a sphere. A depth buffer can.
"""

import math

import contourpy
import numpy as np
from scipy import ndimage

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel
from petscflow.viz.curves import corners, padded

VIEW = (30.0, -50.0)  # the default elevation and azimuth, in degrees
_LIGHT = np.array([-0.4, 0.55, 0.73])  # from behind the viewer's left shoulder
# The shadow and the full light of the side that shows most, and of the other side.
_COLORS = np.array([[[146, 168, 194], [252, 253, 255]], [[176, 160, 134], [246, 238, 222]]], dtype=float)
_SLACK = 3.0  # pixels of depth by which a point on the true surface may lie behind the facets


def rotation(view: tuple[float, float]) -> Array:
    """Return the matrix whose columns point right, up and towards the viewer."""
    elevation, azimuth = np.radians(view)
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
    towards = np.array([*(math.cos(elevation) * np.cross(right, [0, 0, 1])[:2]), math.sin(elevation)])
    return np.column_stack([right, np.cross(towards, right), towards])


class Camera:
    """A camera that looks at `points` from an elevation and an azimuth in degrees, as in mplot3d."""

    def __init__(self, view: tuple[float, float], points: Array, pixels: int) -> None:
        self._rotation = rotation(view)
        low, high = padded(corners(self.project(points)[..., :2]), 0.02)
        self.pixel = (high - low).max() / pixels
        self.size = np.ceil((high - low) / self.pixel).astype(int)
        self.window = np.array([low, low + self.size * self.pixel])

    def project(self, points: Array) -> Array:
        """Return the points' coordinates to the right, up and towards the viewer."""
        return points @ self._rotation

    def in_pixels(self, points: Array) -> Array:
        return (self.project(points) - [*self.window[0], 0]) / self.pixel


class Sight:
    """What a camera sees of a grid of points."""

    def __init__(self, camera: Camera, grid: Array | None) -> None:
        self._camera = camera
        self._buffer = np.zeros((*camera.size[::-1], 4))  # the depth and the normal at each pixel
        self._buffer[..., 0] = -np.inf
        if grid is not None:
            placed = camera.in_pixels(grid)
            _rasterise(np.concatenate([placed, _normals(placed)], axis=-1), self._buffer)
        # Where the surface is steep, its depth changes by much within a pixel.
        self._farthest = ndimage.minimum_filter(self._buffer[..., 0], 3)

    def _pixels(self, points: Array) -> tuple[Array, Array]:
        placed = np.nan_to_num(self._camera.in_pixels(points)[:, :2])
        column, row = placed.clip(0, self._camera.size - 1).astype(int).T
        return row, column

    def sees(self, points: Array) -> Array:
        return self._camera.in_pixels(points)[:, 2] + _SLACK >= self._farthest[self._pixels(points)]

    def clarity(self, line: Array) -> float:
        """Score a line from 0, on the silhouette, to 1, visible on a surface that faces the viewer."""
        facing = np.minimum(np.abs(self._buffer[(*self._pixels(line), 3)]) / 0.5, 1)
        facing *= np.where(self.sees(line), 1, 0.15)
        lengths = np.nan_to_num(np.linalg.norm(np.diff(line, axis=0), axis=1))
        return float(facing[1:] @ lengths / (lengths.sum() or 1.0))

    def split(self, line: Array) -> tuple[Array, Array]:
        """Return the visible and the hidden parts of a line in the picture's plane, with NaN in the gaps."""
        seen, flat = self.sees(line), self._camera.project(line)[:, :2]
        hidden = ndimage.binary_dilation(~seen)  # so that the parts meet
        return np.where(seen[:, None], flat, np.nan), np.where(hidden[:, None], flat, np.nan)

    def image(self) -> Array:
        """Return the shaded surface as an RGBA image, with the bottom row first."""
        covered = np.isfinite(self._buffer[..., 0])
        normals = _unit(self._buffer[covered, 1:])
        side = np.sign(normals[:, 2])
        light = 0.6 * (side * (normals @ _LIGHT)).clip(0) + 0.4 * np.sqrt(np.abs(normals[:, 2]))
        shadow, lit = _COLORS[(side * side.sum() < 0).astype(int)].swapaxes(0, 1)
        image = np.full((*covered.shape, 4), (255, 255, 255, 0), np.uint8)
        image[covered, :3], image[covered, 3] = shadow + light[:, None] * (lit - shadow), 255
        return image

    def outlines(self, grid: Array) -> list[Array]:
        """Return the lines in space where the surface ends or turns away from the viewer."""
        facing = _normals(self._camera.project(grid))[..., 2]
        facing[facing == 0] = np.nan  # this happens beside a hole
        folds = contourpy.contour_generator(z=facing, line_type="Separate").lines(0)
        parts = np.moveaxis(grid, -1, 0)
        lines = [
            np.column_stack([ndimage.map_coordinates(part, at, order=1, mode="nearest") for part in parts])
            for at in (np.asarray(fold).T[::-1] for fold in folds)
        ]
        for first, last in (grid[[0, -1]], grid[:, [0, -1]].swapaxes(0, 1)):
            if not np.allclose(first, last, atol=self._camera.pixel, equal_nan=True):  # a seam is no edge
                lines += [first, last]
        return lines


def _normals(grid: Array) -> Array:
    return _unit(np.cross(*np.gradient(grid, axis=(0, 1), edge_order=2)))


def _unit(vectors: Array) -> Array:
    """Normalise vectors, giving zero for one that has no direction."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        return np.where(lengths > 0, vectors / lengths, 0.0)


@inline
def _triangle(a: Array, b: Array, c: Array, buffer: Array) -> None:
    """Keep the nearest depth and its normal at each pixel. A corner is (column, row, depth, normal)."""
    bx, by, cx, cy = b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1]
    area = bx * cy - by * cx
    if not abs(area) > 1e-12:  # the triangle is seen edge on, or lies beside a hole
        return
    top, right = int(max(a[1], b[1], c[1])) + 1, int(max(a[0], b[0], c[0])) + 1
    for row in range(max(int(min(a[1], b[1], c[1])), 0), min(top, buffer.shape[0])):
        for column in range(max(int(min(a[0], b[0], c[0])), 0), min(right, buffer.shape[1])):
            x, y = column + 0.5 - a[0], row + 0.5 - a[1]
            v, w = (x * cy - y * cx) / area, (bx * y - by * x) / area
            u = 1 - v - w
            if min(u, v, w) >= -1e-9 and u * a[2] + v * b[2] + w * c[2] > buffer[row, column, 0]:
                for k in range(4):
                    buffer[row, column, k] = u * a[k + 2] + v * b[k + 2] + w * c[k + 2]


@kernel
def _rasterise(grid: Array, buffer: Array) -> None:
    for i in range(grid.shape[0] - 1):
        for j in range(grid.shape[1] - 1):
            for k in range(2):
                _triangle(grid[i, j], grid[i + k, j + 1 - k], grid[i + 1, j + 1], buffer)
