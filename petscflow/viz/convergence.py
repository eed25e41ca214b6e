"""Errors against the mesh size, for the paper's convergence tables and for a user's case."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from petscflow.studies.convergence import Row
from petscflow.studies.refinement import Study
from petscflow.viz import style

_PRINTED = {"marker": "o", "markersize": 7, "fillstyle": "none", "markeredgewidth": 0.7, "linestyle": ""}


def figure(tables: Mapping[str, Mapping[str, Sequence[Row]]]) -> Figure:
    """Draw a panel for each table that `studies.convergence.recompute` returns."""
    rows = math.ceil(len(tables) / 2)
    page = style.new_figure(8, 3.1 * rows + 0.3)
    for place, (title, table) in enumerate(tables.items(), 1):
        ax = style.new_axes(page, rows, 2, place)
        _draw(ax, table)
        ax.set_title(title, fontsize=9.5)
    handles = ax.get_legend_handles_labels()[0]
    handles.append(Line2D([], [], color=style.GREY, label="as printed in the paper", **_PRINTED))  # type: ignore[arg-type]
    page.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=9)
    return page


def _draw(ax: Axes, table: Mapping[str, Sequence[Row]]) -> None:
    for (scheme, rows), color in zip(table.items(), style.SERIES, strict=False):
        h, errors, printed = np.array([(row.h, row.error, row.printed) for row in rows]).T
        ax.loglog(h, errors, "o-", color=color, markersize=3.5, linewidth=1.2, label=f"scheme {scheme}")
        ax.loglog(h, printed, color=color, **_PRINTED)
    lowest = min(min(row.error, row.printed) / row.h**2 for rows in table.values() for row in rows)
    ends = np.array([h.min() / 1.15, h.max() * 1.15])
    ax.loglog(ends, 0.6 * lowest * ends**2, "--", color=style.GREY, linewidth=0.8, label="slope 2")
    ax.set_xticks(h, [f"{size:.2g}" for size in h])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="longest initial edge $h$", ylabel="error")
    style.light_grid(ax)


def refinement_figure(study: Study) -> Figure:
    page = style.new_figure(9, 3)
    spline = "flow.accuracy" in study.levels[0].settings
    sizes = np.array([level.size for level in study.levels])
    for place, name in enumerate(("error", "energy", "length"), 1):
        ax, values = style.new_axes(page, 1, 3, place), [getattr(level, name) for level in study.levels]
        ax.semilogx(sizes, values, "o-", markersize=4, linewidth=1.2)
        if name == "error":
            order = 6 if spline else 2
            slope = 0.6 * values[-1] * (sizes[-1] / sizes) ** order
            ax.loglog(sizes, slope, "--", color=style.GREY, linewidth=0.8, label=f"order {order}")
        else:
            ax.ticklabel_format(axis="y", useOffset=False)
            ax.axhline(getattr(study, name), linestyle="--", color=style.GREY, linewidth=0.8, label="limit")
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.set_xticks([], minor=True)
        ax.set(xlabel="control points" if spline else "nodes", ylabel=name)
        ax.legend(frameon=False, fontsize=9)
        style.light_grid(ax)
    return page
