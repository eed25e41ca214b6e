"""The supports, walls and loads of an open curve, drawn as in a book on mechanics."""

import math
from typing import Any

import msgspec
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withTickedStroke

from petscflow.arrays import Array
from petscflow.case.initial_curve import REGION_KEYS
from petscflow.case.modelling import formulas_of
from petscflow.case.tables import EndTable, FlowTable
from petscflow.model.ends import SIDES, unbent
from petscflow.model.walls import Wall
from petscflow.viz import style
from petscflow.viz.curves import Curves, lattice

SIZE = 0.035  # the size of a symbol, as a fraction of the window
ARROW = 4  # the length of a force's arrow, in symbols
_SAMPLES = 200  # the number of samples of a wall's formula along each side


def end_tables(curves: Curves) -> tuple[EndTable, EndTable]:
    first, last = (msgspec.convert(curves.case["curve"].get(side, {}), EndTable) for side in SIDES)
    return first, last


def draw_walls(ax: Axes, curves: Curves, window: Array) -> None:
    """Draw the walls, each hatched on the side away from the initial curve."""
    tables = end_tables(curves)
    if all(table.on is None for table in tables):
        return
    formulas = formulas_of(msgspec.convert(curves.case["flow"], FlowTable), tables)
    walls = {table.on: f"curve.{side}.on" for side, table in zip(SIDES, tables, strict=True) if table.on}
    points = lattice(window, _SAMPLES)
    for wall in (Wall(formulas[key]) for key in walls.values()):
        side = 1 if np.nanmedian(wall.values(curves.in_chart(0, 100))) >= 0 else -1
        values = np.ma.masked_invalid(-side * wall.values(points))
        if values.min() < 0 < values.max():
            lines = ax.contour(*points.T, values.T, [0], colors=style.GREY, linewidths=0.9, zorder=1.4)
            lines.set_path_effects([withTickedStroke(spacing=6, angle=-135, length=1.1)])


def shade_inside(ax: Axes, curves: Curves, line: Array, size: float) -> list[Artist]:
    """Shade a band along the side on which the area or the liquid lies, if the case has a region."""
    side = curves.result.summary.get("model", {}).get("side")
    if not side or not (REGION_KEYS & set(curves.case["flow"]) or "inside" in curves.case["curve"]):
        return []
    tangents = np.gradient(line, axis=0) @ [1, 1j]
    with np.errstate(invalid="ignore", divide="ignore"):
        inwards = (1j if side == "left" else -1j) * size * tangents / np.abs(tangents)
    beside = line + np.column_stack([inwards.real, inwards.imag])
    quads = np.stack([line[:-1], line[1:], beside[1:], beside[:-1]], axis=1)
    band = Path.make_compound_path_from_polys(quads[np.isfinite(quads).all(axis=(1, 2))])
    return [ax.add_artist(PathPatch(band, facecolor=style.SERIES[0], alpha=0.16, linewidth=0, zorder=1.5))]


def draw_ends(ax: Axes, curves: Curves, line: Array, size: float) -> list[Artist]:
    kinds = np.broadcast_to(curves.case["curve"]["ends"], 2)
    artists: list[Artist] = []
    for kind, table, (tip, inner) in zip(kinds, end_tables(curves), (line[:2], line[:-3:-1]), strict=True):
        place, outwards = complex(*tip), complex(*(tip - inner))
        if not abs(outwards) > 0:
            continue
        outwards *= size / abs(outwards)
        end = unbent(kind)
        if end.keeps_angle and not end.is_pole:
            artists += _clamp(ax, place, outwards, is_held=end.point is not None)
        elif end.point is not None or table.on:
            artists += style.mark_ends(ax, np.array([tip, tip]))
        if table.force and any(table.force):
            way = complex(*table.force) * ARROW * size / math.hypot(*table.force)
            is_pushing = (way * outwards.conjugate()).real < -0.7 * abs(way * outwards)
            artists.append(_arrow(ax, *((place - way, place) if is_pushing else (place, place + way)), 0))
        if table.moment:
            across = math.copysign(1.3, table.moment) * 1j * outwards
            artists.append(_arrow(ax, place - across, place + across, math.copysign(0.9, table.moment)))
    return artists


def _clamp(ax: Axes, place: complex, outwards: complex, *, is_held: bool) -> list[Artist]:
    """Draw a clamp as a plate across the curve: hatched if it is fixed, and on rollers if it may move."""
    look: dict[str, Any] = {"color": style.INK, "zorder": 3, "clip_on": False}

    def drawn(points: Any, **more: Any) -> list[Any]:
        placed = place + outwards * np.array(points)
        return ax.plot(placed.real, placed.imag, **look, **more)

    plate = drawn([-1j, 1j], linewidth=1.6)
    if is_held:
        strokes = [[1j * at, 1j * at + 0.5 - 0.4j, np.nan] for at in np.linspace(-0.6, 1, 5)]
        return plate + drawn(np.ravel(strokes), linewidth=0.7)
    return plate + drawn([0.3 - 0.6j, 0.3 + 0.6j], linestyle="", marker="o", markersize=3.5, mfc="white")


def _arrow(ax: Axes, tail: complex, head: complex, bend: float) -> Artist:
    arrow = FancyArrowPatch(
        (tail.real, tail.imag),
        (head.real, head.imag),
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=11,
        shrinkA=0,
        shrinkB=0,
        color=style.SERIES[0],
        linewidth=1.4,
        zorder=3.5,
        clip_on=False,
    )
    return ax.add_artist(arrow)
