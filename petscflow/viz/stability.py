"""An equilibrium's eigenvalues and modes, and the diagram of a branch."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from petscflow.arrays import Array
from petscflow.equilibria.branches import Branch, deciding_indices, lacks_full_index
from petscflow.errors import InputError
from petscflow.records import FULL, shown_index, support_columns
from petscflow.storage.results import Result
from petscflow.viz import style, supports
from petscflow.viz.curves import Curves, corners, spread

_OF_SUPPORTS = tuple(support_columns([""]))  # columns that end like these are deflections and reactions
_MOST_MODES, _SHAPES = 12, 6
_MARKERS = {"fold": "s", "bifurcation": "o", "contact": "D", "symmetry breaking": "^"}
_HOLLOW: dict[str, Any] = {"color": style.INK, "markerfacecolor": "white", "markersize": 5.5}
_UNSTABLE, _NEUTRAL, _STABLE = style.RED, style.GREY, style.SERIES[0]


def kinds_for(branch: Branch) -> list[str]:
    """Return the columns that a diagram can show."""
    return [name for name in branch.table if name not in (branch.key, "index", "nullity", "error", *FULL)]


def _spectrum_of(result: Result) -> tuple[Array, list[str]]:
    if result.modes is None:
        raise InputError("this result is no equilibrium, so it has no eigenvalues or modes")
    return _signed(np.array(result.summary["eigenvalues"]), result.summary["eigenvalue_errors"])


def _signed(values: Array, errors: Any) -> tuple[Array, list[str]]:
    """Return eigenvalues, with those within their error of zero set to zero, and a colour for each."""
    values = np.where(np.abs(values) <= errors, 0, values)
    return values, [(_NEUTRAL, _STABLE, _UNSTABLE)[int(sign)] for sign in np.sign(values)]


def spectrum(ax: Axes, result: Result) -> None:
    values, colors = _spectrum_of(result)
    places, xlabel = np.arange(len(values)), "axisymmetric mode" if Curves(result).is_profile else "mode"
    if azimuthal := result.summary.get("azimuthal"):
        values, colors = _signed(
            *(np.concatenate(result.summary[name]) for name in ("azimuthal", "azimuthal_errors"))
        )
        places, xlabel = np.repeat(np.arange(len(azimuthal)), [*map(len, azimuthal)]), "wavenumber $m$"
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.scatter(places, values, c=colors, s=22, zorder=2.5)
    least = np.abs(values[values != 0]).min(initial=np.abs(values).max() or 1.0)
    ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(least)))
    ax.set(xlabel=xlabel, ylabel="eigenvalue", xticks=spread(places[-1] + 1, 11))
    ax.margins(0.08)
    style.light_grid(ax)


def mode_grid(result: Result) -> tuple[int, int]:
    """Return the numbers of columns and rows in the picture of the modes."""
    count = min(len(_spectrum_of(result)[0]), _MOST_MODES)
    rows = math.ceil(count / 6)
    return math.ceil(count / rows), rows


def modes(ax: Axes, result: Result) -> None:
    """Draw each mode as a displaced curve over the equilibrium, in the chart."""
    (values, colors), (columns, rows), curves = _spectrum_of(result), mode_grid(result), Curves(result)
    still = curves.in_chart(-1)
    length = np.nansum(np.hypot(*np.diff(still, axis=0).T))
    amount = min(0.2, 0.6 * np.ptp(corners(still), axis=0).max() / length)
    shown = range(min(len(values), _MOST_MODES))
    lines = [curves.mirrored(curves.line_of(result.pushed(mode, amount), -1)) for mode in shown]
    still = curves.mirrored(still)
    box = corners(np.vstack(lines))
    for mode, line in enumerate(lines):
        corner = np.array([mode % columns, -1.15 * (mode // columns)])
        ax.plot(*_in_cell(still, box, corner).T, color="#a9b4c2", linewidth=0.8)
        ax.plot(*_in_cell(line, box, corner).T, color=colors[mode], linewidth=1.3)
        _caption(ax, corner, f"{mode}: {values[mode]:.5g}")
    ax.set(xlim=(0, columns), ylim=(1 - 1.15 * rows, 1), aspect="equal")
    ax.set_axis_off()


def _in_cell(line: Array, box: Array, corner: Array) -> Array:
    return corner + 0.5 + 0.86 * (line - box.mean(axis=0)) / (np.ptp(box, axis=0).max() or 1.0)


def _caption(ax: Axes, corner: Array, text: str) -> None:
    ax.text(corner[0] + 0.5, corner[1], text.replace("-", "−"), fontsize=8.5, ha="center", va="top")


def diagram(ax: Axes, branch: Branch, name: str) -> None:
    """Draw a bifurcation diagram. A second call on the same axes adds a branch in the next colour.

    The parameter runs across, but upwards against a quantity of a support, as a load against a deflection.
    """
    table, first = branch.table, not ax.lines
    names = (name, branch.key) if name.endswith(_OF_SUPPORTS) else (branch.key, name)
    xlabel, ylabel = (r"$\lambda$" if name == "lambda" else style.literal(name) for name in names)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if not len(branch):
        style.note(ax, "the branch has no point")
        return
    along, values = (table[name] for name in names)
    color = style.SERIES[sum(line.get_gid() == "branch" for line in ax.lines) % len(style.SERIES)]
    ax.plot(along, values, linestyle=(0, (3, 2)), linewidth=1.1, color=color, gid="branch")
    stable = np.maximum((indices := deciding_indices(branch))[1:], indices[:-1]) == 0
    pieces = (np.column_stack([v[:-1], v[1:], np.nan * v[1:]])[stable].ravel() for v in (along, values))
    ax.plot(*pieces, linewidth=2, color=color, solid_capstyle="round")
    if first:
        stable_how = " to axisymmetric disturbances" * lacks_full_index(branch)
        ax.plot([], [], linewidth=2, color=style.INK, label=f"stable{stable_how}")
        ax.plot([], [], linestyle=(0, (3, 2)), linewidth=1.1, color=style.INK, label="unstable")
    for kind, marker in _MARKERS.items():
        if points := [
            special["point"]
            for special in branch.special + branch.symmetry_breaking
            if special["kind"] == kind
        ]:
            label = None if kind in ax.get_legend_handles_labels()[1] else kind
            ax.plot(along[points], values[points], marker, label=label, zorder=3, **_HOLLOW)
    ax.legend(frameon=False, fontsize=8.5)
    style.light_grid(ax)


def shapes(ax: Axes, marked: Axes, branch: Branch, name: str) -> None:
    """Draw some of a branch's curves on one scale, with letters that also mark them on `marked`."""
    special = [entry["point"] for entry in branch.special + branch.symmetry_breaking][: _SHAPES - 2]
    even = spread(len(branch), _SHAPES).tolist()
    for point in set(special) - set(even):  # each replaces the nearest evenly spaced point
        inner = [other for other in even[1:-1] if other not in special]
        even = [
            point if inner and other == min(inner, key=lambda i: abs(i - point)) else other for other in even
        ]
    points = sorted(set(even))
    curves = [Curves(branch.result(point)) for point in points]
    lines = [each.mirrored(each.in_chart(-1, 500)) for each in curves]
    size = max((np.ptp(corners(line), axis=0).max() for line in lines), default=1.0)
    symbols = [supports.symbols_of(each, -1, 1.6 * supports.SIZE * size) for each in curves]
    boxes = [corners(np.vstack([line, *own])) for line, own in zip(lines, symbols, strict=True)]
    size = max((np.ptp(box, axis=0).max() for box in boxes), default=1.0)
    across, values = branch.table[branch.key], branch.table[name]
    for place, (point, line) in enumerate(zip(points, lines, strict=True)):
        corner, letter = np.array([place % 3, -1.3 * (place // 3)]), "abcdef"[place]
        box = boxes[place].mean(axis=0) + np.array([[-size], [size]]) / 2
        supports.draw(ax, supports.Symbols(*(_in_cell(part, box, corner) for part in symbols[place])))
        ax.plot(*_in_cell(line, box, corner).T, color=style.INK, linewidth=1.3)
        index = shown_index(curves[place].result.summary)
        _caption(ax, corner, f"{letter}: {across[point]:.6g}\n{index}")
        marked.plot(across[point], values[point], ".", color=style.INK, markersize=4)
        near = [max(point - 1, 0), min(point + 1, len(branch) - 1)]
        falls = np.diff(across[near]) * np.diff(values[near]) < 0
        offset = (5, 5) if falls else (-9, 5)  # The letter stands beside the line.
        marked.annotate(letter, (across[point], values[point]), offset, textcoords="offset points", size=9)
    ax.set(xlim=(0, 3), ylim=(-1.6, 1), aspect="equal")
    ax.set_axis_off()
