"""A column of the history against time, and the curvature and the forces against the arclength."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.records import BREAKDOWN, FORCES
from petscflow.storage.results import Result, diagrams_of
from petscflow.viz import style
from petscflow.viz.curves import Curves

LABELS = {
    "energy": "energy",
    "length": "length",
    "ratio": "mesh ratio",
    "step": "step size",
    "bending": "bending energy",
    "speed": "normal velocity, $L^2$ norm",
    "lambda": r"$\lambda$",
}
_BUCKETS = 600
_UNSEEN = 3e-3  # a plot's time axis starts once the curve has covered this fraction of its total distance


def telling(result: Result) -> list[str]:
    """Return the three most informative columns for this flow: none is constant or repeats another."""
    flow = result.summary["case"]["flow"]
    if flow["preserve_length"]:
        return ["energy", "lambda", "speed"]
    return ["energy", "bending" if flow.get("law") else "length", "speed"]


def draw(ax: Axes, result: Result, name: str) -> None:
    """Plot a column against time. A second call on the same axes uses the next colour and dashes."""
    earlier = sum(line.get_gid() == "history" for line in ax.lines)
    ax.set(xlabel="$t$" if result.eigenvalues is None else "Newton's step", ylabel=LABELS[name])
    time, values = result.history["time"], result.history[name]
    if not len(time):
        if not earlier:
            style.note(ax, "no step was taken")
        return
    kept, limits = envelope(time, values), (ax.get_xlim(), ax.get_ylim())
    dashes, marker = style.DASHES[earlier % len(style.DASHES)], "o" * (len(kept) == 1)
    ax.plot(time[kept], values[kept], linestyle=dashes, marker=marker, linewidth=1.4, gid="history")
    if result.status == BREAKDOWN:
        ax.plot(time[-1], values[-1], "x", color=style.RED, markeredgewidth=1.5)
    style.light_grid(ax)
    # The solver's own figures are wanted from the first step on.
    first, last = (time[0], time[-1]) if name in ("ratio", "step") else _eventful(result)
    shown = np.asarray(values[kept][(first <= time[kept]) & (time[kept] <= last)])
    if not earlier:
        ax.set_xscale("log" if np.median(time[kept].clip(first, last)) < 0.05 * last else "linear")
        scale_values(ax, shown)
    if first < last and (finite := shown[np.isfinite(shown)]).size:
        _frame(ax, (first, last), (finite.min(), finite.max()), limits if earlier else None)


def _eventful(result: Result) -> tuple[float, float]:
    """Return the times between which the curve visibly moves, including some time at rest afterwards."""
    history = result.history
    time, way = history["time"], np.cumsum(history["speed"] * history["step"])
    if not way[-1] > 0:
        return time[0], time[-1]
    first, done = np.searchsorted(way, [_UNSEEN * way[-1], (1 - 1e-5) * way[-1]])
    return time[max(first - 1, 0)], time[-1] if result.status == BREAKDOWN else min(time[-1], 10 * time[done])


def _frame(ax: Axes, times: tuple[float, float], values: tuple[float, float], earlier: Any) -> None:
    """Set the axes' limits to these ranges with a margin, widened to include the `earlier` limits."""
    for axis, ends, before in zip(
        (ax.xaxis, ax.yaxis), (times, values), earlier or (None, None), strict=True
    ):
        scale = axis.get_transform()
        low, high = scale.transform(np.array(ends))
        if high - low > 1e-7 * abs(high) and (ends[0] > 0 or axis.get_scale() != "log"):
            margin = 0.04 * (high - low)
            wanted = scale.inverted().transform(np.array([low - margin, high + margin]))
            both = wanted if before is None else [*wanted, *before]
            (ax.set_xlim if axis is ax.xaxis else ax.set_ylim)(min(both), max(both))


def scale_values(ax: Axes, values: Array) -> None:
    """Make the y axis logarithmic over many decades, and wide if the values differ only by rounding."""
    values = values[np.isfinite(values)]
    if not len(values):
        return
    low, high = values.min(), values.max()
    if low > 0 and high > 200 * low:
        ax.set_yscale("log")
    elif 0 < high - low < 1e-7 * abs(high):
        ax.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))


def curvature(ax: Axes, curves: Curves, indices: list[int]) -> None:
    """Plot κ_g against arclength, cutting off the peaks of initial corners, which would flatten the rest."""
    reached = []
    for index, color in zip(indices, style.time_colors(len(indices)), strict=True):
        along, values = curves.arclengths(index), np.asarray(curves.result.curvature[index])
        kept = envelope(1 + np.arange(len(values)), values)
        ax.plot(along[kept], values[kept], color=color, linewidth=1.7 if index == indices[-1] else 1.1)
        finite = values[kept][np.isfinite(values[kept])]
        if len(finite):
            bulk = np.quantile(finite, [0.04, 0.96])
            has_peaks = not index and np.ptp(finite) > 3 * np.ptp(bulk)
            reached += [*bulk] if has_peaks else [finite.min(), finite.max()]
    ax.set(xlabel="arclength", ylabel=r"curvature $\kappa_g$")
    style.light_grid(ax)
    if reached:
        margin = max(0.08 * np.ptp(reached), 1e-3 * np.abs(reached).max(), 1e-3 / along[-1])
        ax.set_ylim(min(reached) - margin, max(reached) + margin)


def force(ax: Axes, curves: Curves, name: str) -> None:
    """Plot the tension, the shear or the moment along the last curve, with a dotted line at each station."""
    if (values := getattr(curves.result, name)) is None:
        raise InputError(f"this result has no {name}; the scheme spline gives it for a curve that has moved")
    shares = np.linspace(0, 1, len(values), endpoint=curves.is_open)
    if (diagrams := diagrams_of(curves.result)) is not None:
        shares, values = diagrams[0], diagrams[1 + FORCES.index(name)]
    kept, color = envelope(1 + shares, np.asarray(values)), style.SERIES[FORCES.index(name)]
    if not ax.lines:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        for station in curves.case["curve"].get("at", {}).values():
            ax.axvline(station["s"], color=style.GREY, linewidth=0.6, linestyle=":")
    ax.plot(shares[kept], values[kept], color=color, linewidth=1.5, label=name)
    ax.fill_between(shares[kept], values[kept], color=color, alpha=0.13, linewidth=0)
    ax.set(xlabel="$s$, the share of the length", ylabel=name, xlim=(0, 1))
    # What rounding leaves of a force that is zero must not fill the picture.
    length = curves.result.summary["length"]
    sizes = {one: length**-1 if one == "moment" else 1.0 for one in FORCES}
    known = {one: values for one in FORCES if (values := getattr(curves.result, one)) is not None}
    least = 1e-3 * max(np.abs(values).max() * sizes[one] for one, values in known.items()) / sizes[name]
    ax.update_datalim([(0, -least), (0, least)])
    ax.autoscale_view(scalex=False)
    style.light_grid(ax)


def envelope(time: Array, values: Array) -> Array:
    """Return the indices of a few thousand entries that draw the same line as all, spikes included."""
    count = len(time)
    if count <= 4 * _BUCKETS:
        return np.arange(count)
    # Buckets are narrow on a linear time axis and on a logarithmic one.
    marks = np.concatenate([space(time[0], time[-1], _BUCKETS) for space in (np.linspace, np.geomspace)])
    edges = np.unique([0, *np.searchsorted(time, marks), count])
    extremes = [
        start + pick(values[start:end])
        for start, end in itertools.pairwise(edges)
        for pick in (np.argmin, np.argmax)
    ]
    return np.unique([0, *extremes, count - 1])
