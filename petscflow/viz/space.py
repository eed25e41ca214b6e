"""Curves on their surface in space, drawn on ordinary 2-D axes: the surface as an image, lines as vectors."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.surfaces.window import revolved
from petscflow.viz import style, surfaces
from petscflow.viz.camera import VIEW, Camera, Sight
from petscflow.viz.curves import POINTS, Curves, divided, spread

View: TypeAlias = tuple[float, float]  # the elevation and the azimuth, in degrees

_PIXELS = 1200
_GAP = np.full((1, 3), np.nan)
_AZIMUTHS = np.arange(-50.0, 310.0, 30.0).tolist()


class Embedded:
    """Curves on the surface that the metric's embedding gives."""

    def __init__(self, curves: Curves, indices: list[int], view: View | None) -> None:
        self._curves, self._grid = curves, surfaces.manifold(curves, indices)
        lines = [curves.on_surface(indices[place], 400) for place in spread(len(indices), 16)]
        points = np.vstack(lines if self._grid is None else [*lines, self._grid[::4, ::4].reshape(-1, 3)])
        if view is None and self._grid is not None:
            views = itertools.product(curves.window.elevations, _AZIMUTHS)
            view = max(views, key=functools.partial(_merit, self._grid[::6, ::6], lines))
        self._camera = Camera(view or VIEW, points, _PIXELS)
        self._sight = Sight(self._camera, self._grid)

    def stage(self, ax: Axes) -> None:
        set_window(ax, self._camera)
        if self._grid is not None:
            draw_surface(ax, self._camera, self._sight, self._grid)
        for pole in np.outer(self._curves.window.missing_poles, [0, 0, 1]):
            alpha = 1.0 if self._sight.sees(pole[None])[0] else 0.35
            ax.plot(*self._camera.project(pole)[:2], "o", color="#1a9641", ms=4, mew=0, alpha=alpha, zorder=3)

    def lines(self, index: int, most: int = POINTS) -> tuple[Array, Array]:
        return self._sight.split(self._curves.on_surface(index, most))

    def draw(self, ax: Axes, index: int, color: Any, last: bool) -> list[Artist]:
        seen, hidden = self.lines(index)
        artists = _draw_curve(ax, seen, hidden, color, last)
        return artists + style.mark_ends(ax, seen) if last and self._curves.is_open else artists


class Revolution:
    """A curve turned about an upright axis, and cut open.

    The axis is x = 0 for a profile, and y = 0 in the hyperbolic plane. Only the last of the chosen curves is
    drawn: the surfaces would hide one another.
    """

    def __init__(self, curves: Curves, indices: list[int], view: View | None) -> None:
        self._curves, view = curves, view or (28.0, -90.0)
        self._angles = np.radians(view[1] + np.linspace(70, 315, 121))
        points = np.vstack([self._turned(curves.in_chart(index, 64), self._angles[::4]) for index in indices])
        self._camera = Camera(view, points, _PIXELS if len(indices) < 10 else _PIXELS // 2)

    def _turned(self, profile: Array, angles: Array) -> Array:
        x, y = profile.T
        return revolved(x, y, angles) if self._curves.is_profile else revolved(y, x, angles)

    def stage(self, ax: Axes) -> None:
        set_window(ax, self._camera)

    def draw(self, ax: Axes, index: int, color: Any, last: bool) -> list[Artist]:
        if not last:
            return []
        profile = self._curves.in_chart(index, 600)
        grid = self._turned(profile, self._angles)
        sight = Sight(self._camera, grid)
        artists = draw_surface(ax, self._camera, sight, grid)
        for cut in self._turned(divided(profile, POINTS), self._angles[[0, -1]]).swapaxes(0, 1):
            artists += _draw_curve(ax, *sight.split(cut), color, last)
        return artists


def has_surface(curves: Curves) -> bool:
    return curves.result.surface is not None or _revolves(curves)


def _revolves(curves: Curves) -> bool:
    return curves.is_profile or curves.window.revolves


def scene(curves: Curves, indices: list[int], view: Sequence[float] | None) -> Embedded | Revolution:
    if not has_surface(curves):
        raise InputError(f"this {curves.metric_name} metric has no surface in space; plot the chart instead")
    return (Revolution if _revolves(curves) else Embedded)(curves, indices, checked_view(view))


def checked_view(view: Sequence[float] | None) -> View | None:
    if view is None:
        return None
    try:
        elevation, azimuth = map(float, view)
        if abs(elevation) <= 90 and math.isfinite(azimuth):
            return elevation, azimuth
    except (TypeError, ValueError):
        pass
    raise InputError("view must be an elevation from -90 to 90 and an azimuth, in degrees")


def _merit(grid: Array, lines: Sequence[Array], view: View) -> float:
    """Score how clearly a view shows the curves, the last one above all. Views from above score more."""
    camera = Camera(view, grid, 150)
    sight = Sight(camera, grid)
    merits = [
        sight.clarity(line) * _truth(line, camera.project(line)[:, :2], sight.sees(line)) for line in lines
    ]
    return float(np.mean(merits) + merits[-1] + merits[0] / 2) * (1.0 if view[0] > 0 else 0.85)


def _truth(line: Array, flat: Array, seen: Array) -> float:
    """Return a factor below 1 if the view flattens a curve to a stroke, or shows a false crossing."""
    finite = np.isfinite(line).all(axis=1)
    line, flat, seen = (part[finite][:: len(line) // 60 + 1] for part in (line, flat, seen))
    if len(line) < 4:
        return 1.0
    width, shown = (np.linalg.svd(part - part.mean(axis=0), compute_uv=False)[1] for part in (line, flat))
    edges, offsets = np.diff(flat, axis=0) @ [1, 1j], (flat[:-1, None] - flat[:-1]) @ [1, 1j]
    with np.errstate(all="ignore"):
        along = (offsets * edges[:, None].conj()).imag / (edges * edges[:, None].conj()).imag
    meet = (along > 0) & (along < 1)
    longest = np.linalg.norm(np.diff(line, axis=0), axis=1).max()
    apart = np.linalg.norm(line[:-1, None] - line[:-1], axis=2) > 3 * longest
    crosses = (meet & meet.T & apart & (seen[:-1, None] | seen[:-1])).any()
    return float(min(1.0, 2 * shown / width) if width > 0 else 1.0) * (0.5 if crosses else 1.0)


def set_window(ax: Axes, camera: Camera) -> None:
    ax.set(xlim=camera.window[:, 0], ylim=camera.window[:, 1], aspect="equal")
    ax.set_axis_off()


def draw_surface(ax: Axes, camera: Camera, sight: Sight, grid: Array) -> list[Artist]:
    image = AxesImage(ax, origin="lower", extent=tuple(camera.window.T.flat), interpolation="antialiased")
    image.set_data(sight.image())
    ax.add_image(image)
    net = [*grid[spread(len(grid), 13)], *grid.swapaxes(0, 1)[::10]]
    artists: list[Artist] = [image]
    for lines, alpha, width in ((net, 0.28, 0.35), (sight.outlines(grid), 1.0, 0.6)):
        joined = np.vstack([_GAP, *(part for line in lines for part in (line, _GAP))])
        artists += ax.plot(*sight.split(joined)[0].T, color="#5d708a", alpha=alpha, lw=width, zorder=1.5)
    return artists


def _draw_curve(ax: Axes, seen: Array, hidden: Array, color: Any, last: bool) -> list[Artist]:
    return [
        *ax.plot(*hidden.T, color=color, linewidth=0.8, linestyle=(0, (2.5, 2)), alpha=0.45, zorder=1.8),
        *ax.plot(*seen.T, color=color, linewidth=1.9 if last else 1.4, solid_capstyle="round"),
    ]
