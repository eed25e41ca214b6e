"""A quantity of an ensemble's members against its swept keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from petscflow.arrays import Array
from petscflow.ensemble.table import Ensemble
from petscflow.errors import InputError, unknown
from petscflow.records import FAILED, SUCCEEDED
from petscflow.viz import captions, history, style
from petscflow.viz.curves import spread

LABELS = {
    "energy": "final energy",
    "length": "final length",
    "ratio": "final mesh ratio",
    "time": "final time",
    "steps": "steps",
    "linear_solves": "linear solves",
}
_MOST_LINES, _MOST_TICKS, _MOST_MARKERS = 100, 20, 2000


@dataclass(frozen=True)
class _Key:
    """A swept key as an axis."""

    name: str
    numeric: bool
    levels: Array  # its distinct values: sorted numbers, or labels in the sweep's order
    codes: Array  # for each member, the index of its level

    @classmethod
    def of(cls, name: str, column: Array) -> "_Key":
        if column.dtype != object and np.isfinite(column).all():
            return cls(name, True, *np.unique(column, return_inverse=True))
        seen: dict[str, tuple[int, Any]] = {}
        values = [x if column.dtype == object or x == x else None for x in column.tolist()]
        codes = [seen.setdefault(repr(value), (len(seen), value))[0] for value in values]
        labels = [captions.swept_value(name, value) for _, value in seen.values()]
        return cls(name, False, np.array(labels, dtype=object), np.array(codes))

    @property
    def places(self) -> Array:
        return self.levels[self.codes] if self.numeric else self.codes

    def label(self, code: int) -> str:
        return style.literal(captions.value(self.levels[code]), 24)


def _ordered_keys(ensemble: Ensemble, against: Sequence[str] | str | None) -> list[_Key]:
    """Return the swept keys in order: the one along the axis, the one for the colours, and the rest."""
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
    """Plot a quantity of the members that succeeded, and mark failed ones by crosses along the top."""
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
            # The markers are hollow, and each is smaller than the last, so that none hides another.
            size = 22 + 22 * (codes.max() - code)
            rings = {"marker": style.MARKERS[code], "s": size, "linewidths": 1, "facecolors": "none"}
            look: Any = dots | (rings | {"edgecolors": color} if hue and not many else {"color": color})
            ax.scatter(across.places[codes == code], values[codes == code], label=label, **look)
        if across.numeric and not many:
            _join(ax, across, others, values, codes)
    if (failed := np.isin(status, FAILED)).any():
        places = np.unique(across.places[failed])
        marks: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "rasterized": many}
        marker, label = "x" if len(places) < 40 else "|", f" {failed.sum():,} failed"
        ax.plot(places, np.ones(len(places)), marker, color=style.RED, label=label, **marks)
    if np.isnan(values).all():
        style.note(ax, "no member has finished")
    if handles := ax.get_legend_handles_labels()[0]:
        letters = max(len(str(handle.get_label())) for handle in handles)
        columns = max(50 // (letters + 4), 1)
        title = style.literal(hue.name) if hue and len(hue.levels) <= len(style.SERIES) else None
        lettering: Any = {"fontsize": 8, "title_fontsize": 8, "handletextpad": 0, "columnspacing": 0.8}
        ax.legend(title=title, ncols=columns, frameon=False, **style.ABOVE, **lettering)
    _label_axis(ax, across)
    ax.set_ylabel(LABELS[name])
    history.scale_values(ax, values)
    style.light_grid(ax)


def _join(ax: Axes, across: _Key, others: list[_Key], values: Array, codes: Array) -> None:
    """Draw a line through each set of members that differ only along the axis."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for member in np.argsort(across.codes, kind="stable"):
        groups.setdefault(tuple(key.codes[member] for key in others), []).append(member)
    if len(groups) <= _MOST_LINES:
        for group in groups.values():
            color, dashes = style.SERIES[codes[group[0]]], style.DASHES[codes[group[0]] % len(style.DASHES)]
            ax.plot(
                across.places[group], values[group], color=color, linestyle=dashes, linewidth=1, alpha=0.8
            )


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
