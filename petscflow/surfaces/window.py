"""A window says which part of a surface a picture shows, and from where."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array

STEPS = 241  # With this many points in each direction, 12 or 24 grid lines are evenly spaced.
TURN = np.linspace(0, math.tau, STEPS)


@dataclass(frozen=True)
class Window:
    """The default window suits any embedding, which is drawn around the curves from its best side."""

    # It maps the curves' bounding box in the chart to the points in space that are drawn, by row and column.
    part: Callable[[Array], Array] | None = None
    elevations: tuple[float, ...] = (30.0, 50.0, 70.0, 85.0, -30.0)  # These views are tried, in degrees.
    missing_poles: tuple[float, ...] = ()  # The chart omits the poles of a sphere at these heights.
    is_relief: bool = False  # It is true if the surface is a graph over the chart.
    revolves: bool = False  # It is true if curves are shown revolved about the line y = 0.


RELIEF = Window(elevations=(30.0, 42.0), is_relief=True)  # A higher view would hide the relief.


def revolved(radius: Array, height: Array, angles: Array = TURN) -> Array:
    """Return the surface that a profile sweeps about the z-axis."""
    across = np.outer(radius, np.cos(angles)), np.outer(radius, np.sin(angles))
    return np.stack(np.broadcast_arrays(*across, height[:, None]), axis=-1)


def whole_sphere(semi_axes: float | tuple[float, ...], missing_poles: tuple[float, ...] = ()) -> Window:
    def part(box: Array) -> Array:
        latitude = np.linspace(-1, 1, STEPS) * (math.pi / 2 - 1e-6)  # The poles would have no normal.
        return np.array(semi_axes) * revolved(np.cos(latitude), np.sin(latitude))

    return Window(part, missing_poles=missing_poles)
