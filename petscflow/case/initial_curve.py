"""The curve that a case's [curve] table describes."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from petscflow.arrays import Array
from petscflow.case.given_points import GivenPoints
from petscflow.case.moved_ends import bent_to_clamps, with_ends_moved
from petscflow.case.schema import applicable_keys
from petscflow.case.stations import marked_vertices
from petscflow.case.tables import CurveTable, Inherited
from petscflow.curves import checks, doubts, own_curves, paths, polygon, shapes
from petscflow.curves.polygon import Shift
from petscflow.errors import BadPoint, InputError
from petscflow.storage.results import kept_curves
from petscflow.surfaces import routes
from petscflow.surfaces.checks import check_clear, check_metric
from petscflow.surfaces.identity import difference
from petscflow.surfaces.metric import Metric, grid_of

DEFAULT_NODES = 256
_MAX_CORNERS = 200_000
REGION_KEYS = {"pressure", "preserve_area", "area", "enclosed_energy", "axisymmetric"}  # keys of [flow]
_REMOTE = 1e8  # At so many times its size from the origin, a curve's shape has only half of the digits.
_ROUGHER = 1.2  # Resampling has roughened the given points if their bending energy grows by this factor.
_PROBES = 1009  # points at which a path is checked; a prime, so that they fall in step with no pattern


def closing_shift(table: CurveTable, metric: Metric) -> Shift:
    """Return the vector from a closed curve's start to its end in the chart."""
    if table.ends:
        return None
    for axis, turns, period in zip("xy", table.winding, metric.periods, strict=True):
        if turns and not period:
            raise InputError(f"curve.winding: the {metric.name} metric is not periodic in {axis}")
    if any(table.winding) and table.scale:
        raise InputError("curve.scale does not go with curve.winding, which fixes the curve's extent")
    if any(table.winding) and table.reverse:
        raise InputError("curve.reverse does not go with curve.winding; change the winding's sign instead")
    return np.multiply(table.winding, metric.periods, dtype=float)


def reversed_inheritance(inherits: dict[str, Any]) -> dict[str, Any]:
    """Return what a curve inherits once it runs the other way: the other side, and no angles."""
    kept = {key: value for key, value in inherits.items() if key != "angles"}
    if "at" in kept:
        kept["at"] = {name: [1 - row[0] if row[0] else 0.0] for name, row in kept["at"].items()}
    if "side" in kept:
        kept["side"] = "right" if kept["side"] == "left" else "left"
    return kept


class InitialCurve:
    """A case's initial curve. Overflow and zero lengths in making it are left for the checks to name."""

    @np.errstate(all="ignore")
    def __init__(self, table: CurveTable, metric: Metric) -> None:
        if table.mode is not None and table.smooth is None:
            table = msgspec.structs.replace(table, smooth=True)
        self._table, self._metric, self._shift = table, metric, closing_shift(table, metric)
        self._given = None
        self.unmoved: paths.Path | None = None  # the path as it was given, if an end has since been moved
        self._corners = np.zeros((0, 2))  # the given points, moved and scaled
        self.points = self._corners  # on the polygon or the path that was last made
        self._roughened, self._remoteness = "", 0.0
        if table.points is not None or table.file is not None:
            self._given = GivenPoints(table, self._shift)
            self._corners = self._given.points
            if table.nodes or table.center or table.scale:
                with self._naming_points():
                    checks.check_polygon(self._corners, self._shift)
            if table.center or table.scale:
                centroid = polygon.centroid(self._corners, self._shift)
                self._corners = (self._corners - centroid) * (table.scale or 1.0) + (table.center or centroid)

    @np.errstate(all="ignore")
    def polygon(self) -> Array:
        table, shift, points = self._table, self._shift, self._corners
        assert shift is not None
        if not self._given:
            points = _placed(table, shapes.nodes_on(_exact(table, shift), table.nodes or DEFAULT_NODES))
        elif table.nodes:
            points = polygon.Resampling(points, shift, table.nodes, smooth=bool(table.smooth))(points)
            if (gain := doubts.bending(points, shift) / doubts.bending(self._corners, shift)) > _ROUGHER:
                self._roughened = (
                    f", and on {table.nodes:,} nodes that has {gain:.2g} times their bending energy"
                )
        if table.noise:
            points = shapes.perturbed(points, shift, **msgspec.structs.asdict(table.noise))
        self._check(points, points)
        if grid_of(self._metric):
            check_clear(self._metric, polygon.through(points, shift, smooth=False))
        return np.roll(points[::-1], 1, axis=0) if table.reverse else points

    @np.errstate(all="ignore")
    def path(self, *, smooth: bool = False) -> paths.Path:
        """Return the curve as a function. Given points are a polygon's corners, unless said to be smooth."""
        table, shift, points = self._table, self._shift, self._corners
        smooth = smooth or bool(table.smooth)
        has_corners = self._given or table.shape == "polygon"
        if table.noise and has_corners and not table.ends:  # a corner has no normal to move along
            return self._through(self.polygon(), smooth)
        if table.route:
            points = points.copy()
            for end, index in zip(table.end_tables, (-1, 0) if table.reverse else (0, -1), strict=True):
                points[index] = end.point or points[index]
            with self._naming_points():
                check_metric(self._metric, points)
            way = routes.through(self._metric, points)
            path, moving, points = (
                self._through(way.points, way.is_smooth, table.reverse),
                way.points,
                way.points,
            )
        elif self._given:
            path, moving = self._through(points, smooth, table.reverse), points
            self._roughened = ", with a corner at each"
        else:
            path = _exact(table, shift).mapped(lambda points: _placed(table, points))
            if table.shape == "polygon" and table.at:
                path = self._through(path.at(path.breaks[:-1]), False, table.reverse)
            points = path.at(np.linspace(0, math.tau, _PROBES, endpoint=shift is None))
            away_from_cusps = np.flatnonzero(
                polygon.edge_lengths(points, shift) > 1e-6 * np.ptp(points, axis=0).max()
            )
            moving = points[away_from_cusps] if len(away_from_cusps) else points
        self._check(moving, points)
        if table.noise:
            marks = path.marks
            noise = msgspec.structs.asdict(table.noise)
            perturbed = shapes.perturbed_open_path if table.ends else shapes.perturbed_path
            path = dataclasses.replace(perturbed(path, table.nodes or DEFAULT_NODES, **noise), marks=marks)
        path = path.reversed() if table.reverse else path
        if table.ends and (moved := with_ends_moved(path, table)):
            self.unmoved, path = path, moved
            points = path.at(np.linspace(0, math.tau, _PROBES))
            self._check(points, points)
        check_clear(self._metric, path)
        return path

    def _through(self, points: Array, smooth: bool, will_reverse: bool = False) -> paths.Path:
        """Return the path through some points, with a mark on each vertex that a station lies on."""
        if len(points) > _MAX_CORNERS:
            raise InputError(
                f"the scheme spline starts from at most {_MAX_CORNERS:,} points, and this has {len(points):,}"
            )
        if not self._table.at:
            return polygon.through(points, self._shift, smooth=smooth)
        self._check(points, points)
        corners = polygon.through(points, self._shift, smooth=False)
        final, last = corners.reversed() if will_reverse else corners, len(corners.breaks) - 1
        vertices = marked_vertices(final, self._table, self._metric, self.inherited)
        if will_reverse:
            vertices = {-share % 1: -vertex % last for share, vertex in vertices.items()}
        path = polygon.through(points, self._shift, smooth=smooth, joints=list(vertices.values()))
        marks = sorted((share, float(path.breaks[vertex])) for share, vertex in vertices.items() if share)
        return dataclasses.replace(path, marks=tuple(marks))

    def without_noise(self) -> paths.Path:
        """Return the path as it was given, before any noise and before its ends were moved."""
        plain = InitialCurve(msgspec.structs.replace(self._table, noise=None), self._metric)
        path = plain.path()
        return plain.unmoved or path

    def guess(self) -> paths.Path:
        """Return the path, bent to meet its clamps. A flow may start with a corner there, but no search."""
        path = self.path()
        if self._table.ends and (bent := bent_to_clamps(path, self.unmoved or path, self._table)):
            self.unmoved, path = self.unmoved or path, bent
        return path

    @property
    def directions(self) -> Array | None:
        """Return the tangents at the curve's ends, if they are not the path's own.

        An earlier result knows its own better than its points do.
        """
        if self._table.directions:
            return np.array(self._table.directions)
        if not self._given or self._given.directions is None:
            return None
        return (
            -np.array(self._given.directions)[::-1]
            if self._table.reverse
            else np.array(self._given.directions)
        )

    @property
    def inherited(self) -> Inherited | None:
        """What the case inherits, or else what the result that it starts from settled on this surface."""
        result = self._given and self._given.result
        if self._table.inherits or not result:
            return self._table.inherits
        surface = result.summary.get("model", {}).get("surface") or result.summary["case"]["metric"]
        if difference(surface, self._metric):
            return None
        inherits = kept_curves(result).inheritance()
        inherits.pop("to_walls", None)  # this case has its own walls
        if not REGION_KEYS & set(result.summary["case"]["flow"]):
            inherits = {key: value for key, value in inherits.items() if key in ("angles", "at")}
        if self._table.reverse:
            inherits = reversed_inheritance(inherits)
        return msgspec.convert(inherits, Inherited)

    def _check(self, nodes: Array, points: Array) -> None:
        with self._naming_points():
            checks.check_polygon(nodes, self._shift)
            check_metric(self._metric, points)
        self.points = points[:: len(points) // _PROBES + 1].copy()
        self._remoteness = abs(points[0]).max() / abs(points - points[0]).max()

    @np.errstate(all="ignore")
    def remarks(self) -> tuple[list[str], list[str]]:
        """Return notes and warnings on the points that the polygon or the path was made from."""
        notes, warnings = self._given.remarks() if self._given else ([], [])
        if self._table.inherits:  # Its points are a result's, and so beyond doubt.
            warnings = []
        if grid := grid_of(self._metric):
            notes, warnings = [*grid.notes(), *notes], [*grid.doubts, *warnings]
        if self._remoteness > _REMOTE:
            warnings.append(
                f"the curve lies {self._remoteness:.0e} times its size from the origin, which leaves "
                "its shape few digits; move it with curve.center"
            )
        if self._roughened and self._table.smooth is None and doubts.look_smooth(self._corners, self._shift):
            warnings.append(
                f"the {len(self._corners):,} points seem to lie on a smooth curve, but the flow starts from "
                f"their polygon{self._roughened}; set curve.smooth = true, or false if the polygon is meant"
            )
        return notes, warnings

    @contextlib.contextmanager
    def _naming_points(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self._given:
                raise InputError(str(error)) from None
            nearest = None
            if isinstance(error, BadPoint):
                nearest = int(np.abs(self._corners - error.point).max(axis=1).argmin())
            raise self._given.refusal(error, nearest) from None


def _exact(table: CurveTable, shift: Shift) -> paths.Path:
    if not table.shape:
        function = table.function or own_curves.from_formulas(
            str(table.x), str(table.y), table.parameters or {}
        )
        return own_curves.path_of(function, *own_curves.interval(table.range or (0.0, math.tau)), shift)
    keys = applicable_keys("curve", {"shape": table.shape}) - applicable_keys("curve", {}) - {"shape"}
    parameters = {key: value for key in keys if (value := getattr(table, key)) is not None}
    shape = shapes.SHAPES[table.shape](**parameters, **({"shift": shift} if table.shape == "loop" else {}))
    if not table.ends:
        return shape
    return paths.Path(lambda t: shape.at((t - math.pi) / 2 % math.tau))  # its right half, upwards


def _placed(table: CurveTable, points: Array) -> Array:
    return points * (table.scale or 1.0) + (table.center or 0.0)
