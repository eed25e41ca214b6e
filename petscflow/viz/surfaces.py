"""The surfaces that curves lie on, as grids of points of shape (rows, columns, 3), with NaN for holes."""

import math

import numpy as np
from scipy import ndimage

from petscflow.arrays import Array
from petscflow.geometry.metric import grid_of
from petscflow.viz.curves import Curves, corners, in_space, lattice, padded

_STEPS = 241  # so that 12 or 24 grid lines are evenly spaced
_TURN = np.linspace(0, math.tau, _STEPS)


def revolved(radius: Array, height: Array, angles: Array = _TURN) -> Array:
    """A profile turned about the z-axis."""
    return np.stack(
        np.broadcast_arrays(
            np.outer(radius, np.cos(angles)), np.outer(radius, np.sin(angles)), height[:, None]
        ),
        axis=-1,
    )


def manifold(curves: Curves, indices: list[int]) -> Array | None:
    """The whole sphere or torus, or else the part of the surface around these curves."""
    metric, table = curves.metric, curves.case["metric"]
    if metric is None:
        return None
    if radius := table.get("semi_axes") or _sphere_radius(curves):
        latitude = np.linspace(-1, 1, _STEPS) * (math.pi / 2 - 1e-6)  # the poles would have no normal
        return np.array(radius) * revolved(np.cos(latitude), np.sin(latitude))
    if metric.name == "torus":  # equal steps in the chart would be far from equal on it
        return revolved(math.hypot(table.get("s", 1.0), 1) + np.cos(_TURN), np.sin(_TURN))
    box = curves.bounds(indices)
    if grid_of(metric):
        extent = np.sort(np.reshape(grid_of(metric).extent, (2, 2))).T
        return in_space(np.asarray(metric.embed(lattice(np.clip(padded(box, 0.5), *extent), _STEPS))))
    if metric.name == "cone":
        return np.asarray(metric.embed(lattice(np.array([[0, 1e-6], [math.tau, 1.2 * box[1, 1]]]), _STEPS)))
    if metric.name == "catenoid":
        height = np.linspace(-1, 1, _STEPS) * max(1.2, np.abs(box[:, 0]).max() + 0.3)
        return revolved(np.cosh(height), height)
    lines = np.vstack([curves.in_chart(index, 200) for index in indices])
    if metric.name == "graph" or any(metric.periods):
        points = _strip(box, metric.periods, 0.25 if metric.name == "graph" else 0.12)
    else:
        points = _oval(padded(box, 0.05), lines)
    grid = in_space(np.asarray(metric.embed(points)))
    keep = metric.contains(points) & np.isfinite(grid).all(axis=-1)
    if not all(metric.periods):  # Φ may blow up near the curves, and would shrink them to a dot
        low, high = padded(corners(np.vstack([curves.on_surface(index, 200) for index in indices])), 1.0)
        keep &= ((low < grid) & (grid < high)).all(axis=-1)
    return np.where(keep[..., None], grid, np.nan)


def _strip(box: Array, periods: tuple[float, float], margin: float) -> Array:
    """Points of the chart around a box, and over a whole period where there is one."""
    box = np.where(periods, box.mean(axis=0) + np.outer([-0.5, 0.5], periods), padded(box, margin))
    return lattice(box, _STEPS)


def _oval(box: Array, points: Array) -> Array:
    """A polar grid that covers these points. The corners of a box would reach much farther than they do."""
    center, sides = box.mean(axis=0), np.ptp(box, axis=0)
    offsets = (points - center) / sides @ [1, 1j]
    bulges = np.abs(offsets) * np.exp(np.cos(_TURN[:-1, None] - np.angle(offsets)) - 1)
    reach = 1.1 * ndimage.gaussian_filter1d(bulges.max(axis=1), 5, mode="wrap")
    disk = revolved(np.linspace(1e-6, 1, _STEPS), np.zeros(_STEPS))[..., :2]
    return center + sides * np.append(reach, reach[0])[:, None] * disk


def missing_poles(curves: Curves) -> Array:
    """The points of the sphere that the flow's chart leaves out."""
    heights = {"mercator": [1, -1], "elliptic-plane": [1], "disk": [1]}.get(curves.metric_name, [])
    return np.outer(heights, [0, 0, _sphere_radius(curves)])


def _sphere_radius(curves: Curves) -> float:
    """Zero if the surface is no sphere."""
    if curves.metric_name == "disk":
        return (-curves.case["metric"]["alpha"]) ** -0.5
    return float(curves.metric_name in ("sphere", "mercator", "elliptic-plane"))
