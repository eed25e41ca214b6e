"""A fit's measured points on its curve, and its residuals along that."""

import numpy as np
from matplotlib.axes import Axes

from petscflow.storage.fits import Fit
from petscflow.viz import style
from petscflow.viz.chart import Chart
from petscflow.viz.curves import Curves, spread

KINDS = "overview", "chart", "residuals"
_MOST_POINTS = 5000


def chart(ax: Axes, fit: Fit) -> None:
    curves, points = Curves(fit.result), fit.points[spread(len(fit.points), _MOST_POINTS)]
    scene = Chart(curves, [-1], points)
    scene.stage(ax)
    ax.plot(
        *points.T,
        "o",
        color=style.SERIES[1],
        markersize=4,
        markeredgewidth=0,
        alpha=0.7,
        zorder=1.9,
        label="measured",
    )
    scene.draw(ax, -1, style.INK, True)
    ax.plot([], [], color=style.INK, label="initial curve" if fit.result.modes is None else "fitted")
    ax.legend(frameon=False, fontsize=9, ncols=2, **style.ABOVE)


def residuals(ax: Axes, fit: Fit) -> None:
    """Plot each residual at its share of the length. The two sides of a surface have their own colours."""
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    is_left = Curves(fit.result).is_profile & (fit.points[:, 0] < 0)
    for chosen, color, label in ((~is_left, style.SERIES[1], "right"), (is_left, style.SERIES[0], "left")):
        shown = np.flatnonzero(chosen)[:: chosen.sum() // _MOST_POINTS + 1]
        ax.plot(
            fit.shares[shown],
            fit.residuals[shown],
            "o",
            color=color,
            markersize=3,
            markeredgewidth=0,
            label=label,
        )
    if is_left.any():
        ax.legend(frameon=False, fontsize=8.5, ncols=2, **style.ABOVE)
    ax.set(xlabel="$s$, the share of the length", ylabel="residual", xlim=(-0.02, 1.02))
    style.light_grid(ax)
