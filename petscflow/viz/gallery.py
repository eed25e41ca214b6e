"""An ensemble's final shapes, laid out by its swept keys."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from petscflow.arrays import Array
from petscflow.ensemble.table import Ensemble, members_of
from petscflow.records import FAILED, PENDING, SUCCEEDED
from petscflow.viz import captions, style
from petscflow.viz.camera import VIEW, rotation
from petscflow.viz.curves import Curves, corners, spread
from petscflow.viz.sources import member_results

_COLUMNS, _ROWS = 9, 6


class Layout(NamedTuple):
    members: Array  # by row and column; −1 where there is none
    across: list[str]  # the keys that change along a row
    down: list[str]  # those that change from row to row; none if the rows only wrap

    @property
    def cell_height(self) -> float:
        """The height of a cell of width 1. It includes a caption below if the rows only wrap."""
        return 1.0 if self.down else 1.3


def sample(ensemble: Ensemble, most: int) -> Array:
    """Return all members if there are at most `most`, or else an even selection of those begun."""
    members = np.arange(len(ensemble))
    if len(members) > most and (begun := ensemble.table["status"] != PENDING).any():
        members = members[begun]
    return members[spread(len(members), most)]


def in_unit_square(curves: Curves, indices: Sequence[int], most: int) -> list[Array]:
    """Fit these curves together into the unit square. On a globe, where charts tear, view them in space."""
    if curves.globe:
        reach = np.max(curves.case["metric"].get("semi_axes", 1.0))
        onto_page = rotation(VIEW)[:, :2]
        return [0.5 + curves.on_surface(index, most) @ onto_page / (2 * reach) for index in indices]
    box = curves.bounds(indices)
    center, size = box.mean(axis=0), np.ptp(box, axis=0).max() or 1.0
    lines = [0.5 + (curves.mirrored(curves.in_chart(index, most)) - center) / size for index in indices]
    return [np.where(np.abs(line - 0.5) < 0.55, line, np.nan) for line in lines]


def layout(ensemble: Ensemble) -> Layout:
    """Lay out the members. The longest axis gets a direction to itself, unless most have not begun."""
    axes = members_of(ensemble).sweep.axes
    sizes = [len(axis) for axis in axes]
    if sum(size > 1 for size in sizes) > 1 and 2 * ensemble.counts.get(PENDING, 0) < len(ensemble):
        longest = int(np.argmax(sizes))
        grid = np.moveaxis(np.arange(len(ensemble)).reshape(sizes), longest, -1).reshape(-1, sizes[longest])
        down = [key for axis in axes if axis is not axes[longest] and len(axis) > 1 for key in axis.keys]
        across = list(axes[longest].keys)
        if len(grid) > sizes[longest]:  # a page is wider than high
            grid, across, down = grid.T, down, across
        return Layout(grid[spread(len(grid), _ROWS)][:, spread(grid.shape[1], _COLUMNS)], across, down)
    members = sample(ensemble, _COLUMNS * _ROWS)
    widths = range(min(len(members), math.ceil(math.sqrt(1.5 * len(members))), _COLUMNS), 10)
    columns = len(members) if len(members) <= 6 else min(widths, key=lambda width: -len(members) % width)
    cells = np.append(members, [-1] * (-len(members) % columns)).astype(int)
    return Layout(cells.reshape(-1, columns), ensemble.keys, [])


def size_of(ensemble: Ensemble) -> tuple[float, float]:
    """Return the gallery's width and height in inches."""
    found = layout(ensemble)
    rows, columns = found.members.shape
    return max(1.1 * columns + bool(found.down), 2.5), 1.1 * found.cell_height * rows + 0.6


def draw(ax: Axes, ensemble: Ensemble) -> None:
    """Draw each member's final curve over its initial one, at its own scale."""
    found, table = layout(ensemble), ensemble.table
    (rows, columns), members = found.members.shape, found.members[found.members >= 0]

    def label(keys: list[str], member: int) -> str:
        return style.literal(", ".join(captions.swept_value(key, table[key][member]) for key in keys), 17, 2)

    places = itertools.product(range(rows), range(columns))
    for (row, column), (member, result) in zip(places, member_results(ensemble, members), strict=False):
        x, y = column, -row * found.cell_height - 1
        _cell(ax, np.array([x, y]), member, table["status"][member], Curves(result) if result else None)
        if not found.down:
            ax.text(x + 0.5, y, label(found.across, member), fontsize=7.5, ha="center", va="top")
        if found.down and row == 0:
            ax.text(x + 0.5, 0.02, label(found.across, member), fontsize=8, ha="center", va="bottom")
        if found.down and column == 0:
            ax.text(-0.05, y + 0.5, label(found.down, member), fontsize=8, ha="right", va="center")
    ax.set(xlim=(0, columns), ylim=(-rows * found.cell_height, 0.2 * bool(found.down)), aspect="equal")
    ax.set_axis_off()
    part = f"{len(members)} of {len(ensemble):,} members; " * (len(members) < len(ensemble))
    across, down = ", ".join(found.across), ", ".join(found.down)
    keys = f"across: {across}; down: {down}" if found.down else across
    ax.set_title(style.literal(part + keys, max(30, 14 * columns), 3), fontsize=8.5, color=style.GREY)


def _cell(ax: Axes, corner: Array, member: int, status: str, curves: Curves | None) -> None:
    color = style.RED if status in FAILED else style.INK if status in SUCCEEDED else style.GREY
    ax.add_patch(Rectangle(tuple(corner + 0.03), 0.94, 0.94, facecolor="#f3f5f8", linewidth=0))
    if curves:
        first, last = (corner + 0.12 + 0.76 * line for line in in_unit_square(curves, [0, -1], 500))
        ax.plot(*first.T, color="#a9b4c2", linewidth=0.6)
        speck = np.ptp(corners(last), axis=0).max() < 0.02
        ax.plot(*last.T, color=color, linewidth=1.1, marker="." * int(speck), markersize=3, markevery=[0])
    name = style.literal(str(member) if status in SUCCEEDED else f"{member}: {status}")
    ax.text(corner[0] + 0.06, corner[1] + 0.94, name, fontsize=5.5, va="top", color=color, alpha=0.75)
