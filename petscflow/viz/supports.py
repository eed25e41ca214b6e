"""The supports, walls and loads of a curve, drawn as in a book on mechanics."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withTickedStroke

from petscflow.arrays import Array
from petscflow.case.initial_curve import REGION_KEYS
from petscflow.case.modelling import densities_of, parsed_formulas
from petscflow.case.tables import CurveTable, EndTable, FlowTable, StationTable
from petscflow.curves import polygon
from petscflow.model.ends import SIDES, unbent
from petscflow.model.walls import Wall
from petscflow.viz import style
from petscflow.viz.curves import Curves, lattice

SIZE = 0.035  # the size of a symbol, as a fraction of the window
ARROW = 4  # the length of a force's arrow, in symbols
_SAMPLES = 200  # the number of samples of a wall's formula along each side
# In these strokes a support lies at 0, and 1 points away from the curve. The second of a pair is for one that
# stays, which is hatched, and the first for one that may move.
_DISC = 0.3 * np.exp(1j * np.linspace(0, math.tau, 17))
_HATCHING = [[1j * at, 1j * at + 0.5 - 0.4j] for at in np.linspace(-0.6, 1, 5)]
_CLAMP = [[-1j, 1j], *(0.3 + at + 0.8 * _DISC for at in (-0.6j, 0.6j))], [[-1j, 1j], *_HATCHING]
_TRIANGLE = [0, 1.2 - 0.8j, 1.2 + 0.8j, 0]
_STAND = [_TRIANGLE, [1.6 - 1j, 1.6 + 1j]], [_TRIANGLE, *(1.2 + 0.8 * np.array(_HATCHING))]
_SPRING = np.array([0, 0.3, 0.4 + 0.3j, 0.6 - 0.3j, 0.8 + 0.3j, 1 - 0.3j, 1.1, 1.4, 1.4 - 0.5j, 1.4 + 0.5j])
_ARC = 1j * np.linspace(-1.8, 1.8, 25)


class Symbols(NamedTuple):
    """Lines in the chart, with a row of NaN after each stroke."""

    supports: Array
    discs: Array  # the outlines of pins and hinges, which hide what lies behind them
    loads: Array


def support_tables(curves: Curves) -> dict[str, EndTable]:
    """Return the tables of a result's ends and stations, by their dotted keys."""
    own = {key: value for key, value in curves.case["curve"].items() if key in (*SIDES, "at")}
    return msgspec.convert(own, CurveTable).support_tables


def margin(curves: Curves) -> float:
    """Return the share of the window that a picture needs round its curves, for the symbols."""
    return 0.06 + ARROW * SIZE * any(table.force for table in support_tables(curves).values())


def draw_walls(ax: Axes, curves: Curves, window: Array) -> None:
    """Draw the walls, each hatched on the side away from the initial curve."""
    points = lattice(window, _SAMPLES)
    for wall in _walls(curves).values():
        side = 1 if np.nanmedian(wall.values(curves.in_chart(0, 100))) >= 0 else -1
        values = np.ma.masked_invalid(-side * wall.values(points))
        if values.min() < 0 < values.max():
            lines = ax.contour(*points.T, values.T, [0], colors=style.GREY, linewidths=0.9, zorder=1.4)
            lines.set_path_effects([withTickedStroke(spacing=6, angle=-135, length=1.1)])


def _walls(curves: Curves) -> dict[str, Wall]:
    """Return the walls, by their formulas."""
    tables = support_tables(curves)
    keys = {table.on: f"{key}.on" for key, table in tables.items() if table.on}
    if not keys:
        return {}
    formulas = densities_of(parsed_formulas(msgspec.convert(curves.case["flow"], FlowTable), tables))
    return {text: Wall(formulas[key]) for text, key in keys.items()}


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


def draw(ax: Axes, symbols: Symbols) -> list[Artist]:
    look: dict[str, Any] = {"clip_on": False, "solid_joinstyle": "miter"}
    artists: list[Artist] = []
    if len(symbols.supports):
        artists += ax.plot(
            *symbols.supports.T, color=style.INK, linewidth=1, zorder=3, gid="supports", **look
        )
    if len(symbols.discs):
        artists += ax.fill(
            *symbols.discs.T, facecolor="white", edgecolor=style.INK, zorder=3.6, clip_on=False, gid="discs"
        )
    if len(symbols.loads):
        artists += ax.plot(
            *symbols.loads.T, color=style.SERIES[0], linewidth=1.4, zorder=3.5, gid="loads", **look
        )
    return artists


def symbols_of(curves: Curves, index: int, size: float) -> Symbols:
    """Return the symbols of a kept curve's supports and loads. Until they are lines, points are complex."""
    supports: list[Array] = []
    discs: list[Array] = []
    loads: list[Array] = []
    for kind, table, place, outwards in _supports(curves, index):
        end, is_station = unbent(kind), isinstance(table, StationTable)
        outwards *= size
        below = min(1j * outwards, -1j * outwards, key=lambda way: way.imag)
        if end.keeps_angle and not end.is_pole:
            supports += [place + outwards * np.array(stroke) for stroke in _CLAMP[end.point is not None]]
        elif is_station and (end.point is not None or table.on):
            supports += [place + 0.7 * below * np.array(stroke) for stroke in _STAND[end.point is not None]]
        elif end.point is not None or table.on:
            discs.append(place + _DISC * size)
        if isinstance(table, StationTable) and table.hinge:
            discs.append(place + _DISC * size)
        if is_station and table.energy is not None:
            supports.append(place + below * _SPRING)
        if table.force and any(table.force):
            way = complex(*table.force) * ARROW * size / math.hypot(*table.force)
            is_pushing = (way * outwards.conjugate()).real < -0.7 * abs(way * outwards)
            tail = place - way if is_pushing or is_station else place
            loads += _arrow(np.array([tail, tail + way]), size)
        if table.moment:
            loads += _arrow(place + 1.3 * outwards * np.exp(math.copysign(1, table.moment) * _ARC), size)
    return Symbols(*map(_joined, (supports, discs, loads)))


def _supports(curves: Curves, index: int) -> Iterator[tuple[str, EndTable, complex, complex]]:
    """Yield each support's kind, table and place, and the unit tangent away from the piece that it ends."""
    line, tables = curves.in_chart(index) @ [1, 1j], list(support_tables(curves).values())
    kinds = np.broadcast_to(curves.case["curve"]["ends"], 2) if curves.is_open else ()
    ends = zip(kinds, tables, (line[:2], line[:-3:-1]), strict=False)
    found = [(kind, table, tip, tip - inner) for kind, table, (tip, inner) in ends]
    nodes = polygon.closed(np.asarray(curves.result.curves[index]), curves.shift(index)) @ [1, 1j]
    for table in tables[2:]:
        assert isinstance(table, StationTable)
        # The edge before the station leads to it, where the next one would cut a corner.
        steps = float(table.s) * (len(nodes) - 1)
        before = max(math.floor(steps), 1)
        edge = nodes[before] - nodes[before - 1]
        found.append((table.support or "free", table, nodes[before] + (steps - before) * edge, edge))
    return ((kind, table, place, way / abs(way)) for kind, table, place, way in found if abs(way) > 0)


def _arrow(shaft: Array, size: float) -> list[Array]:
    way = (shaft[-1] - shaft[-2]) / abs(shaft[-1] - shaft[-2])
    return [shaft, shaft[-1] + size * way * np.array([-0.6 + 0.25j, 0, -0.6 - 0.25j])]


def _joined(strokes: list[Array]) -> Array:
    points = np.concatenate([[], *(np.append(stroke, complex(math.nan, math.nan)) for stroke in strokes)])
    return np.column_stack([points.real, points.imag])
