"""Finds a case's stations on its initial curve. Only rank 0, which has that curve, runs this."""

import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.tables import CurveTable, Inherited, StationTable
from petscflow.curves import polygon
from petscflow.curves.paths import Arclength, Path, velocities_beside
from petscflow.errors import InputError
from petscflow.model.ends import Tip, unbent
from petscflow.model.model import Model
from petscflow.surfaces.metric import Metric, sampling_of

_EXACT = 1e-12  # the tolerance of the arclength
_ON_VERTEX = 1e-9  # A station this near to a vertex, in its share of the length, lies on it.
_NEAR_CORNER = 5e-3  # A hinge or a corner takes a vertex this near, as when its s has only two digits.
_SHARPER = 3.0  # That vertex must turn so many times more than the others there.
_FAR = 0.1  # A support may lie at most this share of the length from its point of the initial curve.
_LISTED = 6  # A note names at most so many things that were read off.
_KINK = 0.1  # A guess that turns by more radians at a smooth station may have been meant to keep that.
# A flow's pieces may differ from their shares of the length by the first without a warning, and by the second
# at all. The start of the flow then stretches them.
_UNFELT, _MOST_STRETCH = 1e-6, 1e-3


def marked_vertices(
    corners: Path, table: CurveTable, metric: Metric, inherited: Inherited | None
) -> dict[float, int]:
    """Return the vertices of a polygon that stations lie on, by the stations' shares of the length."""
    breaks, is_open = corners.breaks, bool(table.ends)
    shares = Arclength(corners, sampling_of(metric).norm, _EXACT).fractions(breaks)
    points = corners.at(breaks)
    shift = None if is_open else points[-1] - points[0]
    angles = np.abs(polygon.turning_angles(points if is_open else points[:-1], shift))
    found = {}
    for name, station in table.stations.items():
        distances = np.abs(shares[: len(angles)] - float(station.s))
        near, nearest = np.flatnonzero(distances <= _NEAR_CORNER), int(distances.argmin())
        if distances[nearest] < _ON_VERTEX or (len(near) and _is_unchanged(inherited, name, station)):
            found[float(station.s)] = nearest
        elif len(near) and (station.hinge or station.turn):
            sharpest, *others = near[np.argsort(-angles[near])].tolist()
            if angles[sharpest] > _SHARPER * angles[others].max(initial=_ON_VERTEX):
                found[float(station.s)] = sharpest
    # Only a closed curve has a station on its first vertex, and no vertex has two.
    inner = {
        vertex: s for s, vertex in found.items() if (s == 0) == (vertex == 0) and vertex < len(breaks) - 1
    }
    return {s: vertex for vertex, s in inner.items()}


def _is_unchanged(inherited: Inherited | None, name: str, station: StationTable) -> bool:
    """Tell whether the result that the curve comes from had this station at the same point of the rod."""
    row = ((inherited and inherited.at) or {}).get(name)
    return bool(row and abs(row[0] - float(station.s)) < _EXACT)


def _earlier(inherited: Inherited | None, name: str, station: StationTable) -> tuple[float, ...]:
    """Return θ, and perhaps x and y, of a station in the result that the curve comes from.

    A support stays where it was if its s changes, and the rod slides through it, as along a branch.
    """
    row = ((inherited and inherited.at) or {}).get(name, ())
    return row[1:] if station.support not in (None, "free") or _is_unchanged(inherited, name, station) else ()


def _located(table: CurveTable, metric: Metric, path: Path) -> tuple[Arclength, Array]:
    arcs = Arclength(path, sampling_of(metric).norm, _EXACT)
    return arcs, arcs.at_shares(np.array([float(station.s) for station in table.stations.values()]))


def points_of(table: CurveTable, metric: Metric, path: Path) -> list[Any]:
    """Return the initial curve's point at each station, or the one that the case inherits."""
    points = path.at(_located(table, metric, path)[1]).tolist() if table.stations else []
    earlier = (_earlier(table.inherits, *station) for station in table.stations.items())
    return [list(known[1:]) or point for known, point in zip(earlier, points, strict=True)]


def tips_of(
    table: CurveTable, metric: Metric, path: Path, inherited: Inherited, first_angle: float | None
) -> tuple[Tip, ...]:
    """Return the initial curve just before each station. An open one begins with `first_angle`."""
    if not table.stations:
        return ()
    arcs, t = _located(table, metric, path)
    before, after = np.array(velocities_beside(path, t)) @ [1, 1j]
    outline = arcs.outline()
    along = np.unwrap(np.angle(outline.tangents @ [1, 1j]))
    along += math.tau * round(((1e-9 if first_angle is None else first_angle) - along[0]) / math.tau)
    nearby = along[(np.searchsorted(outline.sites, t / math.tau - 1e-9) - 1).clip(0)]
    angles = nearby + np.angle(before * np.exp(-1j * nearby))
    tips = []
    parts = zip(
        table.stations.items(),
        points_of(table, metric, path),
        angles.tolist(),
        np.angle(after / before),
        strict=True,
    )
    for (name, station), point, angle, turn in parts:
        angle = next(iter(_earlier(inherited, name, station)), angle)
        if station.angle is not None and abs(float(station.angle) - angle) > 0.99 * math.pi:
            raise InputError(
                f"curve.at.{name}.angle is {float(station.angle):g}, and the initial curve has {angle:g} "
                "there; give one that turns as the curve does, or turn the station along a branch"
            )
        tips.append(Tip(tuple(point), (math.cos(angle), math.sin(angle)), angle, turn=float(turn)))
    return tuple(tips)


def check_reach(model: Model, path: Path, tips: tuple[Tip, ...]) -> None:
    """Refuse a support that lies far from its point of the initial curve."""
    named = [station for station in model.stations if station.name]
    pairs = [(one, np.array(tip.point)) for one, tip in zip(named, tips, strict=True) if not one.is_loose]
    norm = sampling_of(model.surface).norm
    length = Arclength(path, norm, 1e-6).total if pairs else 0.0
    for station, point in pairs:
        if not norm(point, station.nearest_place(point) - point) <= _FAR * length:
            key = f"curve.at.{station.name}.{'on' if station.wall else 'point'}"
            raise InputError(
                f"the initial curve is at ({point[0]:.6g}, {point[1]:.6g}) where s = {station.share:g}, "
                f"which is more than a tenth of its length from {key}; start nearer, or move the support "
                "along a branch"
            )


def read_off(table: CurveTable, tips: tuple[Tip, ...], inherited: Inherited) -> list[str]:
    """Name the points and the angles that stations keep, which no key and no earlier result states."""
    read = []
    for (name, station), tip in zip(table.stations.items(), tips, strict=True):
        kind, (x, y, angle) = unbent(station.support or "free"), np.round([*tip.point, tip.angle], 12) + 0.0
        earlier = _earlier(inherited, name, station)
        if kind.point is not None and not station.point and not earlier[1:]:
            read.append(f"the point ({x:.7g}, {y:.7g}) of {name}")
        if kind.direction is not None and station.angle is None and not earlier:
            read.append(f"the angle {angle:.7g} of {name}")
    return read if len(read) <= _LISTED else [*read[:_LISTED], "the same for the other stations"]


def notes_on(model: Model) -> list[str]:
    """Return a note for each corner of the initial curve that its station does not keep."""
    return [
        f"the initial curve turns by {one.tip.turn:.7g} at the station {one.name}, where the rod is smooth; "
        f"for a corner, set curve.at.{one.name}.turn or hinge"
        for one in model.stations
        if one.turn == 0 and abs(one.tip.turn) > _KINK
    ]


def missed_corners(model: Model, path: Path) -> list[str]:
    """Warn of a corner or a hinge at which the initial curve is smooth, while it has a corner elsewhere."""
    lacking = [one for one in model.stations if one.turn != 0 and abs(one.tip.turn) < _ON_VERTEX]
    if not lacking or not len(t := path.breaks[1:-1]):
        return []
    arcs = Arclength(path, model.sampling.norm, _EXACT)
    before, after = np.array(velocities_beside(path, t)) @ [1, 1j]
    shares = arcs.shares(t[np.abs(np.angle(after / before)) > _KINK])
    spare = [share for share in shares if np.abs(np.array(model.joints) - share).min() > _UNFELT]
    pairs = [(abs(share - one.share), share, one.name) for one in lacking for share in spare]
    if not pairs or min(pairs)[0] > _FAR:
        return []
    _, share, name = min(pairs)
    return [
        f"the initial curve has no corner at the station {name}, but one at s = {share:.10g} of its length "
        f"in the metric; if that is meant, set curve.at.{name}.s to it"
    ]


def doubts_of_a_flow(model: Model, path: Path) -> list[str]:
    """Return warnings if a flow cannot start from the very curve that was given, or raise InputError."""
    moved, warnings = model.working_path(path), []
    arcs = Arclength(moved, model.sampling.norm, _EXACT)
    if not math.isclose(arcs.total, Arclength(path, model.sampling.norm, _EXACT).total, rel_tol=_UNFELT):
        warnings.append(
            "a flow keeps the length that its initial curve has after it is moved to its supports"
        )
    shares, t = np.array(moved.marks).reshape(-1, 2).T
    misses: Array = np.abs(arcs.fractions(t) - shares)
    if misses.max(initial=0.0) > _UNFELT:
        worst = misses.argmax()
        station = min(model.stations, key=lambda station: abs(station.share - shares[worst]))
        where = (
            f"the initial curve has the corner or the support of the station {station.name} at "
            f"s = {arcs.fractions(t)[worst]:.10g}, and not at {shares[worst]:.10g}"
        )
        if misses[worst] > _MOST_STRETCH:
            raise InputError(f"{where}; a flow cannot stretch its pieces, so change s or the curve")
        warnings.append(f"{where}, so the flow begins by stretching its pieces")
    return warnings
