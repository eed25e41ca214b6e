"""The surfaces that curves lie on, as grids of points of shape (rows, columns, 3), with NaN for holes."""

import numpy as np
from scipy import ndimage

from petscflow.arrays import Array
from petscflow.surfaces.metric import grid_of
from petscflow.surfaces.window import STEPS, TURN, revolved
from petscflow.viz.curves import Curves, corners, in_space, lattice, padded


def manifold(curves: Curves, indices: list[int]) -> Array | None:
    """Return a grid of the whole sphere or torus, or else of the part of the surface around these curves."""
    metric, window, box = curves.metric, curves.window, curves.bounds(indices)
    if metric is None:
        return None
    if window.part:
        return window.part(box)
    if measured := grid_of(metric):
        return in_space(np.asarray(metric.embed(lattice(np.clip(padded(box, 0.5), *measured.box), STEPS))))
    lines = np.vstack([curves.in_chart(index, 200) for index in indices])
    if window.is_relief or any(metric.periods):
        points = _strip(box, metric.periods, 0.25 if window.is_relief else 0.12)
    else:
        points = _oval(padded(box, 0.05), lines)
    grid = in_space(np.asarray(metric.embed(points)))
    keep = metric.contains(points) & np.isfinite(grid).all(axis=-1)
    if not all(metric.periods):  # Φ may blow up near the curves, and would shrink them to a dot
        low, high = padded(corners(np.vstack([curves.on_surface(index, 200) for index in indices])), 1.0)
        keep &= ((low < grid) & (grid < high)).all(axis=-1)
    return np.where(keep[..., None], grid, np.nan)


def _strip(box: Array, periods: tuple[float, float], margin: float) -> Array:
    """Return a grid in the chart around a box, which spans a whole period where there is one."""
    box = np.where(periods, box.mean(axis=0) + np.outer([-0.5, 0.5], periods), padded(box, margin))
    return lattice(box, STEPS)


def _oval(box: Array, points: Array) -> Array:
    """Return a polar grid that covers these points, as a box's corners would reach much too far."""
    center, sides = box.mean(axis=0), np.ptp(box, axis=0)
    offsets = (points - center) / sides @ [1, 1j]
    bulges = np.abs(offsets) * np.exp(np.cos(TURN[:-1, None] - np.angle(offsets)) - 1)
    reach = 1.1 * ndimage.gaussian_filter1d(bulges.max(axis=1), 5, mode="wrap")
    disk = revolved(np.linspace(1e-6, 1, STEPS), np.zeros(STEPS))[..., :2]
    return center + sides * np.append(reach, reach[0])[:, None] * disk
