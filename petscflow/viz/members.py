"""An ensemble: a gallery of its final shapes, and a quantity against its swept keys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from petscflow.arrays import Array
from petscflow.ensemble.table import Ensemble
from petscflow.errors import InputError, unknown
from petscflow.records import FAILED, PENDING, SUCCEEDED
from petscflow.viz import captions, history, style
from petscflow.viz.curves import Curves, corners, spread
from petscflow.viz.sources import member_results

LABELS = {
    "energy": "final energy",
    "length": "final length",
    "ratio": "final mesh ratio",
    "time": "final time",
    "steps": "steps",
    "linear_solves": "linear solves",
}
_CELLS, _CELL_HEIGHT = 48, 1.3  # a cell of the gallery is 1 wide, and its caption is below the shape
_MOST_LINES, _MOST_TICKS, _MOST_MARKERS = 100, 20, 2000


def sample(ensemble: Ensemble, most: int) -> Array:
    """All members, or an even selection of those that have begun."""
    members = np.arange(len(ensemble))
    if len(members) > most and (begun := ensemble.table["status"] != PENDING).any():
        members = members[begun]
    return members[spread(len(members), most)]


def in_unit_square(curves: Curves, indices: Sequence[int], most: int) -> list[Array]:
    """These curves, moved and scaled together."""
    box = curves.bounds(indices)
    size = np.ptp(box, axis=0).max() or 1.0
    lines = [0.5 + (curves.in_chart(index, most) - box.mean(axis=0)) / size for index in indices]
    return [np.where(np.abs(line - 0.5) < 0.55, line, np.nan) for line in lines]


def gallery_shape(ensemble: Ensemble) -> tuple[int, int]:
    """Columns and rows."""
    count = len(sample(ensemble, _CELLS))
    widths = range(min(count, math.ceil(math.sqrt(1.5 * count)), 8), 10)
    columns = count if count <= 6 else min(widths, key=lambda width: -count % width)
    return columns, math.ceil(count / columns)


def gallery(ax: Axes, ensemble: Ensemble) -> None:
    """Each final curve over its initial one, in the chart and at its own scale."""
    members, (columns, rows) = sample(ensemble, _CELLS), gallery_shape(ensemble)
    for place, (member, result) in enumerate(member_results(ensemble, members)):
        corner = np.array([place % columns, -(place // columns + 1) * _CELL_HEIGHT + 0.3])
        status = ensemble.table["status"][member]
        color = style.RED if status in FAILED else style.INK if status in SUCCEEDED else style.GREY
        ax.add_patch(Rectangle(tuple(corner + 0.03), 0.94, 0.94, facecolor="#f3f5f8", linewidth=0))
        if result is not None:
            first, last = (
                corner + 0.12 + 0.76 * line for line in in_unit_square(Curves(result), [0, -1], 500)
            )
            ax.plot(*first.T, color="#a9b4c2", linewidth=0.6)
            speck = np.ptp(corners(last), axis=0).max() < 0.02
            ax.plot(*last.T, color=color, linewidth=1.1, marker="." * int(speck), markersize=3, markevery=[0])
        label = str(member) if status in SUCCEEDED else f"{member}: {status}"
        x, y = corner
        ax.text(x + 0.06, y + 0.94, style.literal(label), fontsize=5.5, va="top", color=color, alpha=0.75)
        values = ", ".join(captions.swept_value(key, ensemble.table[key][member]) for key in ensemble.keys)
        ax.text(x + 0.5, y, style.literal(values, 17, 2), fontsize=6.5, ha="center", va="top")
    ax.set(xlim=(0, columns), ylim=(-rows * _CELL_HEIGHT, 0), aspect="equal")
    ax.set_axis_off()
    part = f"{len(members)} of {len(ensemble):,} members; " * (len(members) < len(ensemble))
    heading = style.literal(f"{part}labels: {', '.join(ensemble.keys)}", max(30, 14 * columns), 3)
    ax.set_title(heading, fontsize=8, color=style.GREY)


@dataclass(frozen=True)
class _Key:
    """A swept key as an axis."""

    name: str
    numeric: bool
    levels: Array  # its different values: sorted numbers, or labels in the sweep's order
    codes: Array  # for each member, the index of its level

    @classmethod
    def of(cls, name: str, column: Array) -> "_Key":
        if column.dtype != object and np.isfinite(column).all():
            return cls(name, True, *np.unique(column, return_inverse=True))
        seen: dict[str, tuple[int, Any]] = {}
        values = (
            column.tolist() if column.dtype == object else [x if x == x else None for x in column.tolist()]
        )
        codes = [seen.setdefault(repr(value), (len(seen), value))[0] for value in values]
        labels = [captions.swept_value(name, value) for _, value in seen.values()]
        return cls(name, False, np.array(labels, dtype=object), np.array(codes))

    @property
    def places(self) -> Array:
        return self.levels[self.codes] if self.numeric else self.codes

    def label(self, code: int) -> str:
        return style.literal(captions.value(self.levels[code]), 24)


def _ordered_keys(ensemble: Ensemble, against: Sequence[str] | str | None) -> list[_Key]:
    """The key along the axis, the key that colours, and the rest."""
    chosen = [against] if isinstance(against, str) else list(against or ())
    if len(chosen) > 2:
        raise InputError("against takes one key for the axis and at most one more for the colours")
    for name in chosen:
        if name not in ensemble.keys:
            raise unknown("swept key", name, ensemble.keys)

    def rank(key: _Key) -> tuple[Any, ...]:
        place = chosen.index(key.name) if key.name in chosen else len(chosen)
        return place, len(key.levels) == 1, key.name.endswith("seed"), not key.numeric, -len(key.levels)

    return sorted((_Key.of(name, ensemble.table[name]) for name in ensemble.keys), key=rank)


def quantity(ax: Axes, ensemble: Ensemble, name: str, against: Sequence[str] | str | None) -> None:
    """Only members that ended well have a value. Failed ones are crosses along the top."""
    across, *others = _ordered_keys(ensemble, against)
    status = ensemble.table["status"]
    values = np.where(np.isin(status, SUCCEEDED), ensemble.table[name], np.nan)
    hue = others[0] if others and len(others[0].levels) > 1 else None
    many = len(ensemble) > _MOST_MARKERS
    dots: dict[str, Any] = {"s": 3 if many else 14, "linewidths": 0, "rasterized": many, "zorder": 2.5}
    if hue and len(hue.levels) > len(style.SERIES):
        cloud = ax.scatter(across.places, values, c=hue.places, cmap="viridis", **dots)
        cloud.set_clim(hue.places.min(), hue.places.max())
        bar = ax.figure.colorbar(cloud, cax=ax.inset_axes((1.02, 0, 0.03, 1)))
        bar.set_label(style.literal(hue.name + ", in order" * (not hue.numeric)), fontsize=9)
        bar.ax.tick_params(labelsize=8)
    else:
        codes = hue.codes if hue else np.zeros(len(values), int)
        for code, color in enumerate(style.SERIES[: codes.max() + 1]):
            label = f" {hue.label(code)}" if hue else None  # a leading underscore would hide it
            ax.scatter(across.places[codes == code], values[codes == code], color=color, label=label, **dots)
        if across.numeric and not many:
            _join(ax, across, others, values, [style.SERIES[code] for code in codes])
    if (failed := np.isin(status, FAILED)).any():
        places = np.unique(across.places[failed])
        marks: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "rasterized": many}
        ax.plot(
            places,
            np.ones(len(places)),
            "x" if len(places) < 40 else "|",
            color=style.RED,
            label=f" {failed.sum():,} failed",
            **marks,
        )
    if np.isnan(values).all():
        style.note(ax, "no member has finished")
    if handles := ax.get_legend_handles_labels()[0]:
        letters = max(len(str(handle.get_label())) for handle in handles)
        look: Any = {
            "fontsize": 8,
            "title_fontsize": 8,
            "frameon": False,
            "handletextpad": 0,
            "columnspacing": 0.8,
        }
        title = style.literal(hue.name) if hue and len(hue.levels) <= len(style.SERIES) else None
        ax.legend(
            title=title,
            ncols=max(50 // (letters + 4), 1),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            **look,
        )
    _label_axis(ax, across)
    ax.set_ylabel(LABELS[name])
    history.scale_values(ax, values)
    style.light_grid(ax)


def _join(ax: Axes, across: _Key, others: list[_Key], values: Array, colors: list[str]) -> None:
    """A line through each set of members that differ only along the axis."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for member in np.argsort(across.codes, kind="stable"):
        groups.setdefault(tuple(key.codes[member] for key in others), []).append(member)
    if len(groups) <= _MOST_LINES:
        for group in groups.values():
            ax.plot(across.places[group], values[group], color=colors[group[0]], linewidth=0.9, alpha=0.7)


def _label_axis(ax: Axes, key: _Key) -> None:
    ax.set_xlabel(style.literal(key.name))
    ends = key.places.min(), key.places.max()
    ax.update_datalim(np.column_stack([ends, ends]), updatey=False)  # members without a value count too
    if not key.numeric:
        ticks = spread(len(key.levels), _MOST_TICKS)
        labels = [key.label(code) for code in ticks]
        slanted: Any = {"rotation": 35, "ha": "right"} if len(labels) * max(map(len, labels)) > 45 else {}
        ax.set_xticks(ticks, labels, **slanted)
        ax.set_xlim(-0.5, len(key.levels) - 0.5)
    elif ends[0] > 0 and len(key.levels) > 2 and np.median(key.levels) < 0.3 * ends[1]:
        ax.set_xscale("log")
        if len(key.levels) <= 8:
            ax.set_xticks(key.levels, [key.label(code) for code in range(len(key.levels))])
            ax.set_xticks([], minor=True)
    ax.autoscale_view()
