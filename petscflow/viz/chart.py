"""Curves in the chart, over the shaded metric and the boundary of its domain."""

from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from petscflow.arrays import Array
from petscflow.surfaces.metric import Metric, grid_of, window_of
from petscflow.viz import style, supports
from petscflow.viz.curves import POINTS, Curves, corners, lattice, padded

_SAMPLES = 240  # the number of samples of the metric along each side
_GRID_PIXELS = 1000
_SHADES = LinearSegmentedColormap.from_list("metric", ["#ffffff", "#b9cbdc"])
_MISSING = "#c9b79c"
_SQUAREST = 0.7  # the least ratio of the window's sides


class Chart:
    def __init__(self, curves: Curves, indices: Sequence[int], points: Array | None = None) -> None:
        """Choose a window that shows these curves, and any further `points`."""
        self._curves = curves
        box = corners(curves.mirrored(curves.bounds(indices)))
        box = box if points is None else corners(np.vstack([box, points]))
        box = padded(_with_boundary(curves.metric, box) if curves.metric else box, supports.margin(curves))
        sides = np.ptp(box, axis=0)
        self._window = box.mean(axis=0) + np.outer([-0.5, 0.5], np.maximum(sides, _SQUAREST * sides.max()))
        self.symbol_size = supports.SIZE * sides.max()

    def stage(self, ax: Axes) -> None:
        if metric := self._curves.metric:
            points = lattice(padded(self._window, 0.02), _SAMPLES)  # so that the frame is no boundary
            inside = metric.contains(points)
            if grid_of(metric):
                _draw_grid(ax, grid_of(metric))
            elif inside.any():
                _shade(ax, metric, points, inside)
            if not inside.all():
                hatching = {"facecolor": "#f3f3f3", "edgecolor": "#c4c4c4", "hatch": "////", "linewidth": 0}
                outside = _outside(metric, points, inside)
                ax.add_patch(PathPatch(outside, zorder=1.2, **hatching))
                ax.add_patch(PathPatch(outside, zorder=1.3, fill=False, edgecolor=style.GREY, linewidth=1))
        supports.draw_walls(ax, self._curves, self._window)
        if self._curves.is_profile:
            ax.axvline(0, color=style.GREY, linewidth=0.6, linestyle=style.DASHES[3], zorder=1.4)
        ax.set(xlim=self._window[:, 0], ylim=self._window[:, 1], aspect="equal", xlabel="$x$", ylabel="$y$")

    def lines(self, index: int, most: int = POINTS) -> tuple[Array, Array]:
        return self._curves.mirrored(self._curves.in_chart(index, most)), np.zeros((0, 2))

    def draw(self, ax: Axes, index: int, color: Any, last: bool) -> list[Artist]:
        line = self.lines(index)[0]
        artists: list[Artist] = [*ax.plot(*line.T, color=color, linewidth=1.7 if last else 1.2)]
        if last:
            artists += supports.shade_inside(ax, self._curves, self._curves.in_chart(index), self.symbol_size)
            artists += supports.draw(ax, supports.symbols_of(self._curves, index, self.symbol_size))
        return artists


def _with_boundary(metric: Metric, box: Array) -> Array:
    """Widen the box to include a bounded domain that is not much larger, or else a nearby boundary."""
    points = lattice(padded(box, 1.5), _SAMPLES)
    inside = metric.contains(points)
    if inside.all() or not inside.any():
        return box
    if not (inside[[0, -1]].any() or inside[:, [0, -1]].any()):
        return corners(np.vstack([box, points[inside]]))
    outside = points[~inside]
    nearest = outside[np.linalg.norm(outside - box.mean(axis=0), axis=1).argmin()]
    wider = corners(np.vstack([box, nearest]))
    return wider if np.ptp(wider, axis=0).max() < 2 * np.ptp(box, axis=0).max() else box


def _shade(ax: Axes, metric: Metric, points: Array, inside: Array) -> None:
    with np.errstate(all="ignore"):
        size = np.log10(metric.g(points).clip(1e-300, 1e300))
    label = r"$\log_{10}\,g$" if metric.conformal else r"$\log_{10}\,\sqrt{\det g}$"
    if window_of(metric).is_relief:
        size, label = np.asarray(metric.embed(points))[..., 2], "height"
    low, high = np.quantile(size[inside], [0.01, 0.97])  # g often blows up at the boundary
    if high - low < 1e-9:
        return
    # Carry the shades past the boundary, or they would end in steps.
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    levels = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    size = size[tuple(nearest)].clip(levels[0], levels[-1])
    bands = ax.contourf(*points.T, size.T, levels, cmap=_SHADES, zorder=0.8)
    bands.set_edgecolor("face")  # or PDF viewers show seams
    bands.set_linewidth(0.2)
    _add_scale(ax, bands, label, levels[::2])


def _draw_grid(ax: Axes, grid: Any) -> None:
    """Draw the values as they were measured, each filling its own cell."""
    stride = max(grid.values.shape) // _GRID_PIXELS + 1
    values, first = grid.values[::stride, ::stride], np.array(grid.extent[::2])
    edges = first + stride * grid.spacing * (np.array([(0, 0), values.shape[::-1]]) - 0.5)
    image = ax.imshow(values, _SHADES, origin="lower", extent=tuple(edges.T.flat), zorder=0.8)
    _add_scale(ax, image, grid.holds, None)
    if grid.is_missing.any():
        _draw_missing(ax, grid)


def _draw_missing(ax: Axes, grid: Any) -> None:
    """Outline the missing cells exactly, since thinning out the image would lose a thin wall."""
    mask = np.pad(grid.is_missing, 1)
    tracer: Any = contourpy.contour_generator(z=mask.astype(float), fill_type="OuterCode")
    outlines, codes = (np.concatenate(parts) for parts in tracer.filled(0.5, 2))
    path = Path(np.array(grid.extent[::2]) + grid.spacing * (outlines - 1), codes)
    patch = PathPatch(path, color=_MISSING, alpha=1 if grid.barriers else 0.35, linewidth=1.3, zorder=1.35)
    patch.set_label("barriers" if grid.barriers else "filled cells")
    ax.add_patch(patch)


def _add_scale(ax: Axes, shades: Any, label: str, ticks: Any) -> None:
    scale = ax.inset_axes((1.03, 0.0, 0.035, 1.0))
    bar: Any = ax.figure.colorbar(shades, cax=scale, ticks=ticks)
    bar.outline.set(linewidth=0.5, edgecolor=style.GREY)
    bar.set_label(label, fontsize=9, labelpad=2)
    scale.tick_params(labelsize=8, length=2, width=0.5, color=style.GREY)


def _outside(metric: Metric, points: Array, inside: Array) -> Path:
    """Return the region outside the domain, traced on the grid and then sharpened by bisection."""
    tracer: Any = contourpy.contour_generator(z=inside.astype(float), fill_type="OuterCode")
    outlines, codes = (np.concatenate(parts) for parts in tracer.filled(-1, 0.5))
    # Each vertex lies on an edge of the grid, between these points.
    first, second = (points[tuple(near(outlines).astype(int).T[::-1])] for near in (np.floor, np.ceil))
    side = metric.contains(first)
    for _ in range(12):
        middle = (first + second) / 2
        same = (metric.contains(middle) == side)[:, None]
        first, second = np.where(same, middle, first), np.where(same, second, middle)
    return Path(first, codes)
