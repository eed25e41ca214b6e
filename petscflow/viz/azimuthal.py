"""A surface of revolution in space, pushed along a mode that breaks its symmetry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.storage.results import Result
from petscflow.viz import space
from petscflow.viz.camera import Camera, Sight
from petscflow.viz.curves import spread

_PIXELS, _ROWS = 700, 200
_VIEW = 35.0, -75.0
_PUSH = 0.14  # A mode moves the surface by at most this share of its largest radius.
_RIGID = 0.99  # A mode with more than this share in the rigid motions shows no change of shape.


class Mode(NamedTuple):
    eigenvalue: float  # It is zero if it lies within its error of that.
    wavenumber: int
    heights: Array


def least_stable(result: Result) -> list[Mode]:
    """Return the lowest mode of each wavenumber m ≥ 1 that is no rigid motion, in ascending order."""
    modes, summary = result.azimuthal_modes, result.summary
    if modes is None or result.normals is None:
        raise InputError("only the equilibrium of a surface of revolution with a full index has such modes")
    (x, y), (across, up), found = result.curves[-1].T, result.normals.T, []
    # A shift across the axis and a tilt move the surface by these heights times cos φ.
    motions, sizes, _ = np.linalg.svd(np.column_stack([across, (y * across - x * up) / x.max()]), False)
    rigid = motions[:, sizes > 1e-6 * sizes[0]]
    for m in range(1, len(modes)):
        values = np.array(summary["azimuthal"][m])
        values[np.abs(values) <= summary["azimuthal_errors"][m]] = 0
        shares = ((modes[m] @ rigid) ** 2).sum(axis=1) / (modes[m] ** 2).sum(axis=1)
        first = int(((m > 1) | (values != 0) | (shares < _RIGID)).argmax())
        found.append(Mode(values[first], m, modes[m][first]))
    return sorted(found, key=lambda mode: mode[:2])


def draw(ax: Axes, result: Result, mode: Mode, view: Sequence[float] | None) -> None:
    assert result.normals is not None
    count = result.curves.shape[1]
    rows = spread(count + ("ends" not in result.summary), _ROWS) % count
    profile, angles = (
        result.curves[-1][rows],
        np.linspace(0, math.tau, 1 + 120 * math.ceil(mode.wavenumber / 8)),
    )
    # Shorter waves are pushed less, so that their slopes stay alike.
    pushes = np.outer(mode.heights[rows], np.cos(mode.wavenumber * angles)) * min(1, 3 / mode.wavenumber)
    x, y = profile.T[..., None] + _PUSH * profile[:, 0].max() * pushes * result.normals[rows].T[..., None]
    grid = np.stack([x * np.cos(angles), x * np.sin(angles), y], axis=-1)
    camera = Camera(space.checked_view(view) or _VIEW, grid.reshape(-1, 3), _PIXELS)
    space.set_window(ax, camera)
    space.draw_surface(ax, camera, Sight(camera, grid), grid)
    ax.set_title(f"$m$ = {mode.wavenumber}: {mode.eigenvalue:.5g}".replace("-", "−"), fontsize=10)
