"""`plot`: the kinds of picture, and how they are laid out."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from petscflow.ensemble.table import Ensemble
from petscflow.equilibria.branches import Branch
from petscflow.errors import InputError, counted, unknown
from petscflow.records import FORCES
from petscflow.storage.fits import Fit, estimates
from petscflow.storage.results import Result
from petscflow.viz import (
    azimuthal,
    captions,
    fits,
    gallery,
    history,
    members,
    sources,
    space,
    stability,
    style,
)
from petscflow.viz.chart import Chart
from petscflow.viz.curves import Curves, spread

Scene: TypeAlias = Chart | space.Embedded | space.Revolution

_KINDS = {
    Result: (
        "a run",
        (
            "overview",
            "chart",
            "surface",
            "curvature",
            "forces",
            *FORCES,
            "modes",
            "spectrum",
            "azimuthal",
            *history.LABELS,
        ),
    ),
    Ensemble: ("an ensemble", ("overview", "gallery", *members.LABELS)),
}
_AZIMUTHAL = 3  # the number of wavenumbers whose modes are drawn
_CURVES = 7  # the most curves that are drawn if no times are given


def plot(
    source: sources.Source,
    kind: str = "overview",
    ax: Axes | None = None,
    *,
    out: sources.PathLike | None = None,
    times: Sequence[float] | None = None,
    view: Sequence[float] | None = None,
    against: Sequence[str] | str | None = None,
    dpi: float | None = None,
) -> Figure:
    """Draw a picture. It uses no pyplot, and changes none of matplotlib's settings.

    Args:
        source: a `Result`, a `Flow`, an `Ensemble`, a `Branch`, a `Fit` or the folder of one. A `Flow` is
            shown as it stands, thinned.
        kind: for a run "overview", "chart", "surface", "curvature" or a column of its history, and for an
            equilibrium also "modes" or "spectrum". "forces" shows a rod's "tension", "shear" and "moment",
            which are kinds too. "azimuthal" shows a surface of revolution pushed off its symmetry. For an
            ensemble "overview", "gallery" or a figure of its table. For a branch "overview" or a figure of
            its table. For a fit "overview", "chart", "residuals" or a kind of its equilibrium.
        ax: ordinary 2-D axes to draw on, for a surface too, and for any kind but "overview". Pass pyplot's to
            get a window. Histories on the same axes take the next colour and pattern of dashes.
        out: a PNG, PDF or SVG file to write.
        times: use the kept curves that are nearest to these. A warning names any other time that it takes.
            By default there are up to seven, which differ about equally in shape.
        view: the elevation and the azimuth from which a surface is seen, in degrees.
        against: the swept key along the axis, and perhaps one for the colours. By default numeric keys come
            first, then those with the most values, and seeds last.
        dpi: dots for an inch, 200 by default.

    Returns:
        The figure, which a notebook shows.

    Raises:
        InputError: the source cannot be read, or an argument does not apply to it.

    Example:
        >>> import petscflow as pf
        >>> figure = pf.plot(pf.run("square"), "energy", out="energy.pdf")
        >>> _ = pf.plot(pf.run("figure-eight"), "energy", figure.axes[0])
    """
    subject = sources.subject_of(source)
    check_dpi(dpi)
    if isinstance(subject, Branch):
        whole, kinds = "a branch", ("overview", *stability.kinds_for(subject))
    else:
        whole, kinds = _KINDS[type(subject)]
    if fit := sources.fit_in(source):
        whole, kinds = "a fit", tuple(dict.fromkeys((*fits.KINDS, *kinds)))
    if kind not in kinds:
        raise unknown(f"kind of picture for {whole}", kind, kinds)
    if ax is not None and getattr(ax, "name", None) != "rectilinear":
        raise InputError("ax must be ordinary 2-D matplotlib axes, for a surface too")
    if ax is not None and kind == "overview":
        raise InputError("the overview needs a whole figure; with ax, choose another kind")
    path = None if out is None else sources.target(out, style.SUFFIXES)
    if fit and kind in fits.KINDS:
        sources.refuse("a fit", times=times, view=view, against=against)
        figure = _plot_fit(fit, kind, ax)
    elif isinstance(subject, Branch):
        sources.refuse("a branch", times=times, view=view, against=against)
        figure = _plot_branch(subject, kind, ax)
    elif isinstance(subject, Ensemble):
        sources.refuse("an ensemble; plot a member's folder", times=times, view=view)
        figure = _plot_ensemble(subject, kind, ax, against)
    else:
        sources.refuse("a single run", against=against)
        figure = _plot_run(subject, kind, ax, times, view)
    if path:
        style.save(figure, path, dpi)
    return figure


def check_dpi(dpi: Any) -> None:
    if dpi is not None and not (isinstance(dpi, numbers.Real) and 20 <= float(dpi) <= 1200):
        raise InputError(f"dpi must be a number from 20 to 1200, not {dpi!r}")


def scenes(curves: Curves, indices: list[int], kind: str, view: Sequence[float] | None) -> list[Scene]:
    """Return the panels that show curves in a picture of this kind."""
    found: list[Scene] = [] if kind == "surface" else [Chart(curves, indices)]
    if kind == "surface" or (kind == "overview" and space.has_surface(curves)):
        return [*found, space.scene(curves, indices, view)]
    sources.refuse("a picture without a surface", view=view)
    return found


def _plot_run(
    result: Result, kind: str, ax: Axes | None, times: Sequence[float] | None, view: Sequence[float] | None
) -> Figure:
    if kind in history.LABELS:
        sources.refuse(f"a plot of the {kind}", times=times, view=view)
        history.draw(ax := ax or style.single_axes(4.8, 3.3), result, kind)
        return _figure_of(ax)
    if kind == "azimuthal":
        sources.refuse("a plot of a mode", times=times)
        return _plot_azimuthal(result, ax, view)
    if kind in ("modes", "spectrum"):
        sources.refuse(f"a plot of the {kind}", times=times, view=view)
        columns, rows = stability.mode_grid(result)
        size = (1.5 * columns, 1.7 * rows) if kind == "modes" else (4.8, 3.3)
        ax = ax or style.single_axes(*size)
        getattr(stability, kind)(ax, result)
        return _figure_of(ax)
    curves = Curves(result)
    if kind in ("forces", *FORCES):
        sources.refuse(f"a plot of the {kind}", times=times, view=view)
        return _plot_forces(curves, FORCES if kind == "forces" else (kind,), ax)
    indices = curves.choose(times, _CURVES)
    if kind == "curvature":
        sources.refuse("a plot of the curvature", view=view)
        history.curvature(ax := ax or style.single_axes(5.2, 3.6), curves, indices)
        _time_legend(ax, curves, indices, 4, **style.ABOVE)
        return _figure_of(ax)
    panels = scenes(curves, indices, kind, view)
    if kind == "overview":
        return (_run_overview if result.modes is None else _equilibrium_overview)(curves, indices, panels)
    if isinstance(panels[0], space.Revolution):
        indices = indices[-1:]
    _draw_curves(ax := ax or style.single_axes(5.4, 5.0), panels[0], indices)
    _time_legend(ax, curves, indices, 4, **style.ABOVE)
    return _figure_of(ax)


def _plot_azimuthal(result: Result, ax: Axes | None, view: Sequence[float] | None) -> Figure:
    """Draw the least stable modes that break the axial symmetry, or only the first on given axes."""
    modes = azimuthal.least_stable(result)[: 1 if ax else _AZIMUTHAL]
    figure = _figure_of(ax) if ax else style.new_figure(3.3 * len(modes), 3.3)
    for place, mode in enumerate(modes, 1):
        azimuthal.draw(ax or style.new_axes(figure, 1, len(modes), place), result, mode, view)
    return figure


def _plot_forces(curves: Curves, names: Sequence[str], ax: Axes | None) -> Figure:
    """Draw each force in a panel of its own, or all on the axes that are given."""
    figure = _figure_of(ax) if ax else style.new_figure(5.6, 1.3 + 1.5 * len(names))
    for place, name in enumerate(names, 1):
        history.force(panel := ax or style.new_axes(figure, len(names), 1, place), curves, name)
        if not ax:
            panel.label_outer()
    if ax and len(names) > 1:
        ax.set_ylabel("")
        ax.legend(frameon=False, fontsize=8.5)
    return figure


def _run_overview(curves: Curves, indices: list[int], panels: list[Scene]) -> Figure:
    if len(panels) == 1:
        figure: Any = style.new_figure(10.5, 5.3)
        shapes, plots = figure.subfigures(1, 2)
    else:
        figure = style.new_figure(10, 7)
        shapes, plots = figure.subfigures(2, 1, height_ratios=(2.15, 1))
    for place, scene in enumerate(panels, 1):
        _draw_curves(style.new_axes(shapes, 1, len(panels), place), scene, indices)
    _time_legend(shapes, curves, indices, 5 * len(panels), loc="outside lower center")
    axes = [style.new_axes(plots, 2 // len(panels), 2 * len(panels), place + 1) for place in range(4)]
    history.curvature(axes[0], curves, indices)
    for ax, name in zip(axes[1:], history.telling(curves.result), strict=True):
        history.draw(ax, curves.result, name)
    _heading(figure, curves.result)
    return figure


def _equilibrium_overview(curves: Curves, indices: list[int], panels: list[Scene]) -> Figure:
    height = 1.7 * stability.mode_grid(curves.result)[1]
    figure: Any = style.new_figure(10.5, height + 4.6)
    shapes, below = figure.subfigures(2, 1, height_ratios=(4.2, height))
    for place, scene in enumerate(panels, 1):
        _draw_curves(style.new_axes(shapes, 1, len(panels) + 1, place), scene, indices)
    _time_legend(shapes.axes[0], curves, indices, 2, **style.ABOVE)
    stability.spectrum(style.new_axes(shapes, 1, len(panels) + 1, len(panels) + 1), curves.result)
    stability.modes(style.new_axes(below), curves.result)
    _heading(figure, curves.result)
    return figure


def _plot_branch(branch: Branch, kind: str, ax: Axes | None) -> Figure:
    if kind != "overview":
        stability.diagram(ax := ax or style.single_axes(5.2, 3.8), branch, kind)
        return _figure_of(ax)
    figure = style.new_figure(10, 4.8)
    stability.diagram(ax := style.new_axes(figure, 1, 2, 1), branch, "energy")
    stability.shapes(style.new_axes(figure, 1, 2, 2), ax, branch, "energy")
    figure.suptitle(style.literal(branch.reason, 115, 2), fontsize=10)
    return figure


def _plot_fit(fit: Fit, kind: str, ax: Axes | None) -> Figure:
    if kind != "overview":
        getattr(fits, kind)(ax := ax or style.single_axes(5.4, 5.0 if kind == "chart" else 3.4), fit)
        return _figure_of(ax)
    figure = style.new_figure(10, 4.8)
    fits.chart(style.new_axes(figure, 1, 2, 1), fit)
    fits.residuals(style.new_axes(figure, 1, 2, 2), fit)
    doubts = f" It has {counted(len(fit.warnings), 'warning')}." * bool(fit.warnings)
    lines = style.literal(", ".join(estimates(fit)), 115, 2), style.literal(fit.reason + doubts, 115, 2)
    figure.suptitle("\n".join(lines), fontsize=10, linespacing=1.5)
    return figure


def _plot_ensemble(
    ensemble: Ensemble, kind: str, ax: Axes | None, against: Sequence[str] | str | None
) -> Figure:
    if kind in members.LABELS:
        members.quantity(ax := ax or style.single_axes(5.2, 3.6), ensemble, kind, against)
        return _figure_of(ax)
    width, height = gallery.size_of(ensemble)
    if kind == "gallery":
        sources.refuse("the gallery", against=against)
        gallery.draw(ax := ax or style.single_axes(width, height), ensemble)
        return _figure_of(ax)
    figure: Any = style.new_figure(10, height + 4.1)
    shapes, plots = figure.subfigures(2, 1, height_ratios=(height, 3.5))
    gallery.draw(style.new_axes(shapes), ensemble)
    for place, name in enumerate(("energy", "length"), 1):
        members.quantity(style.new_axes(plots, 1, 2, place), ensemble, name, against)
    _heading(figure, ensemble)
    return figure


def _draw_curves(ax: Axes, scene: Scene, indices: list[int]) -> None:
    scene.stage(ax)
    for index, color in zip(indices, style.time_colors(len(indices)), strict=True):
        scene.draw(ax, index, color, index == indices[-1])


def _time_legend(parent: Any, curves: Curves, indices: list[int], columns: int, **place: Any) -> None:
    colors = style.time_colors(len(indices))
    handles = [
        Line2D([], [], color=colors[k], linewidth=1.7, label=curves.label(indices[k]))
        for k in spread(len(indices), 8)
    ]
    look = {"frameon": False, "fontsize": 9, "handlelength": 1.4, "columnspacing": 1.3, "handletextpad": 0.5}
    rows = math.ceil(len(handles) / columns)
    columns = math.ceil(len(handles) / rows)
    along_rows = [handle for column in range(columns) for handle in handles[column::columns]]
    parent.legend(handles=along_rows, ncols=columns, **look, **place)


def _heading(figure: Figure, subject: Result | Ensemble) -> None:
    lines = style.literal(captions.title(subject), 115, 2), style.literal(captions.outcome(subject), 115, 3)
    figure.suptitle("\n".join(lines), fontsize=10, linespacing=1.5)


def _figure_of(ax: Any) -> Figure:
    return ax.figure.figure  # the top-level figure, even if the axes are in a subfigure
