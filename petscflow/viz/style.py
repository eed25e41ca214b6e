"""The look that all pictures share. Figures are made without pyplot, so no backend is ever chosen."""

import io
import textwrap
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from petscflow.storage.files import replacing

SUFFIXES = (".png", ".pdf", ".svg")
DPI = 200
INK, GREY, RED = "#14161c", "#6b7280", "#d7301f"
SERIES = ("#0b63a8", "#d9690a", "#12876a", "#b0489b", "#56a9dd", "#8a6d1d", "#6a51a3", INK)
DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)))  # so that lines that coincide can be told apart
MARKERS = "os^Dv<>p"
ABOVE: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}  # This puts a legend above its axes.
EARLY = "#f2a03d"
# Later curves are darker.
_TIME = LinearSegmentedColormap.from_list("time", [EARLY, "#dd513a", "#a02963", "#521a76", INK])
_FILE_SETTINGS: Any = {"pdf.fonttype": 42, "svg.hashsalt": "petscflow"}  # journals refuse Type 3 fonts


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Render the figure for a notebook, which shows a plain Figure only after pyplot has started."""
        return png(self, 110)


def new_figure(width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def new_axes(figure: Any, *place: Any) -> Axes:
    """Add axes in our style. A user's own axes keep their style."""
    ax = figure.add_subplot(*place)
    ax.set_prop_cycle(color=SERIES)
    ax.tick_params(labelsize=8.5, length=3, width=0.6, color=GREY)
    ax.tick_params(which="minor", labelsize=7.5, length=1.5, width=0.5, color=GREY)
    ax.spines[:].set(linewidth=0.6, color=GREY)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(8.5)
    return ax


def single_axes(width: float, height: float) -> Axes:
    """Return the only axes of a new figure."""
    return new_axes(new_figure(width, height))


def light_grid(ax: Axes) -> None:
    ax.grid(color="#e5e7eb", linewidth=0.5)
    ax.set_axisbelow(True)


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY, fontsize=9)


def mark_ends(ax: Axes, line: Any) -> list[Any]:
    return ax.plot(
        *line[[0, -1]].T, "o", color=INK, markerfacecolor="white", markersize=4.5, zorder=3, clip_on=False
    )


def time_colors(count: int) -> list[Any]:
    return list(_TIME(np.linspace(1, 0, count)[::-1]))


def literal(text: str, width: int = 40, lines: int = 1) -> str:
    """Return a user's text, cut to fit and escaped for mathtext."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[: 2 * width * lines])
    if lines > 1:
        text = textwrap.fill(text, width, max_lines=lines, placeholder=" …")
    elif len(text) > width:
        text = f"{text[: width - 1]}…"
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path, dpi: float | None = None) -> None:
    with replacing(path) as file:
        _write(figure, file, path.suffix[1:].lower(), dpi or DPI)


def png(figure: Figure, dpi: float) -> bytes:
    _write(figure, buffer := io.BytesIO(), "png", dpi)
    return buffer.getvalue()


def _write(figure: Figure, file: IO[bytes], kind: str, dpi: float) -> None:
    with matplotlib.rc_context(_FILE_SETTINGS):
        figure.savefig(file, format=kind, dpi=dpi, bbox_inches="tight", pad_inches=0.06)
