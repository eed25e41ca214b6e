"""A fit's measured points on its curve, and its residuals along that."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from petscflow.arrays import Array
from petscflow.storage.fits import Fit
from petscflow.viz import style
from petscflow.viz.chart import Chart
from petscflow.viz.curves import Curves, spread

KINDS = "overview", "chart", "residuals"
_MOST_POINTS = 5000
_DOTS: dict[str, Any] = {"marker": "o", "linestyle": "", "markeredgewidth": 0}


def chart(ax: Axes, fit: Fit) -> None:
    scene = Chart(Curves(fit.result), [-1], fit.points)
    scene.stage(ax)
    for numbers, color, label in _groups(fit):
        ax.plot(*fit.points[numbers].T, color=color, zorder=1.9, label=label, markersize=5, **_DOTS)
    line = scene.draw(ax, -1, style.INK, True)[0]
    line.set(linewidth=1.1, label="initial curve" if fit.rms is None else "fitted")  # It must hide no points.
    ax.legend(frameon=False, fontsize=9, ncols=3, **style.ABOVE)


def residuals(ax: Axes, fit: Fit) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    groups = _groups(fit)
    for numbers, color, label in groups:
        ax.plot(
            fit.shares[numbers], fit.residuals[numbers], color=color, label=label, markersize=3.5, **_DOTS
        )
    if len(groups) > 1:
        ax.legend(frameon=False, fontsize=9, ncols=2, **style.ABOVE)
    ax.set(xlabel="$s$, the share of the length", ylabel="distance from the curve", xlim=(-0.02, 1.02))
    style.light_grid(ax)


def _groups(fit: Fit) -> list[tuple[Array, str, str]]:
    """Return the numbers of the points to draw, with a colour and a label for each side of a surface."""
    # Thinning keeps the farthest points, since a warning may send the reader to look for them.
    farthest = np.argsort(np.abs(fit.residuals))[-_MOST_POINTS // 50 :]
    shown = np.union1d(spread(len(fit.points), _MOST_POINTS), farthest)
    is_left = fit.points[shown, 0] < 0
    if Curves(fit.result).is_profile and is_left.any():
        return [
            (shown[is_left], style.SERIES[4], "left side"),
            (shown[~is_left], style.SERIES[1], "right side"),
        ]
    return [(shown, style.SERIES[1], "measured")]
