"""The units of a grid's coordinates and values, which must agree for a length to mean anything."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array

_METRES = {
    r"m|met(?:er|re)s?": 1.0,
    r"us[-_ ]?(?:survey[_ ])?(?:ft|foot|feet)|(?:ft|foot|feet)[-_ ]?us": 1200 / 3937,
    r"(?:international )?(?:ft|foot|feet)": 0.3048,
    r"km|kilomet(?:er|re)s?": 1e3,
    r"dm|decimet(?:er|re)s?": 0.1,
    r"cm|centimet(?:er|re)s?": 1e-2,
    r"mm|millimet(?:er|re)s?": 1e-3,
}
_METRES_IN_A_DEGREE = 111_195
_SAME_UNIT = 1e-5  # The two kinds of foot differ by less, and files confuse them.
_STEEP = 20.0  # No landscape has such a mean slope, and over degrees even a plain has.
_COARSEST = 0.5  # Measured fields have no larger cells in degrees, and few in metres have smaller ones.
_DISTORTED = 0.01  # National grids and UTM keep lengths far better than this.
_FIGURE = ("ellps", "a", "b", "rf", "f", "R")  # PROJ's keys for the shape of the earth
_WORDS = ("proj", "init", "units", "ellps", "axis", "sweep")  # Its other keys with text may name files.


def seem_degrees(values: Array, extent: Sequence[float], holds: str) -> bool:
    """Return whether the coordinates of a grid that names no unit look like longitudes and latitudes."""
    (left, right), (low, high) = sorted(extent[:2]), sorted(extent[2:])
    if holds == "g" or min(values.shape) < 2 or left < -181 or right > 361 or max(-low, high) > 91:
        return False
    cells = np.array([high - low, right - left]) / (np.array(values.shape) - 1)
    if holds == "height":
        slopes = (np.ma.masked_invalid(np.diff(values, axis=axis) / cells[axis]) for axis in (0, 1))
        # The median is blind to a few marks for "no data", and flat water or terraces do not count.
        return any(np.ma.median(abs(one[one != 0])) > _STEEP and (one != 0).mean() > 0.1 for one in slopes)
    # The coordinates of a model or an experiment start from an origin of their own.
    has_origin = left - cells[1] <= 0 <= right + cells[1] and low - cells[0] <= 0 <= high + cells[0]
    return bool(cells.max() <= _COARSEST and (not has_origin or right - left > 359))


def in_degrees(extent: Sequence[float], *, is_stated: bool) -> str:
    """Return the complaint about an extent in degrees, with the fix."""
    x0, x1, y0, y1 = extent
    wide = (x1 - x0) * _METRES_IN_A_DEGREE * math.cos(math.radians((y0 + y1) / 2))
    high = (y1 - y0) * _METRES_IN_A_DEGREE
    own = ", ".join(f"{value:.10g}" for value in extent)
    return (
        f"the grid's coordinates {'are' if is_stated else 'seem to be'} degrees of longitude and latitude, "
        "which are no lengths; project it, as with gdalwarp, or for a small area set metric.extent = "
        f"[0, {wide:.6g}, {max(-high, 0):.6g}, {max(high, 0):.6g}] to work in metres from its lower left "
        f"sample{'' if is_stated else f'. If they are lengths, set metric.extent = [{own}]'}"
    )


def reconciled(unit: str, crs: Any, holds: str) -> tuple[float, list[str]]:
    """Return the factor that puts heights into the unit of x and y, and the doubts that remain.

    `unit` is that of the values, if the file names one. `crs` is None if nothing names that of x and y.
    """
    if holds == "g":
        return 1.0, []
    if holds == "cost":  # Only the length that it is charged for matters, as in "min/km".
        unit = "".join(re.split(r"/|\bper\b", unit, maxsplit=1)[1:]).strip()
    if crs and holds == "height":
        unit = unit or crs.to_dict().get("vunits", "")
    size, (name, across) = _in_metres(unit), crs.units_factor if crs else ("", 1.0)
    if math.isclose(size or 1.0, across, rel_tol=_SAME_UNIT) and (size or not unit):
        return 1.0, []
    if crs and size and holds == "height":
        return size / across, []
    of_values = f"are {'per' if holds == 'cost' else 'in'} {unit[:40]!r}" if unit else "name no unit"
    of_extent = f"are in {name!r}" if crs else "name no unit"
    return 1.0, [
        f"the grid's {holds}s {of_values}, and its x and y {of_extent}; both are taken to have the same "
        "unit of length, so convert the values if they do not"
    ]


def _in_metres(unit: str) -> float | None:
    """Return the size of the length that a unit starts with, as in "ft", "m a.s.l." or "km/h"."""
    sizes = (size for name, size in _METRES.items() if re.match(rf"\s*(?:{name})\b", unit, re.IGNORECASE))
    return next(sizes, None)


def distortion(crs: Any, extent: Sequence[float]) -> list[str]:
    """Warn if lengths on a map are not those on the ground, as in Web Mercator away from the equator."""
    if not crs.is_projected:
        return []
    scales = []
    for x in np.linspace(extent[0], extent[1], 3):
        for y in np.linspace(extent[2], extent[3], 3):
            with contextlib.suppress(
                Exception
            ):  # A corner may lie off the earth, and errors have many types.
                scales += [scale for scale in _ground_scales(crs, x, y) if math.isfinite(scale)]
    if max((abs(scale - 1) for scale in scales), default=0.0) <= _DISTORTED:
        return []
    name = crs.to_wkt().split('"')[1]
    return [
        f"the grid's projection, {name[:80]}, does not keep lengths: one {crs.units_factor[0]} of x and y is "
        f"{min(scales):.3g} to {max(scales):.3g} of that on the ground; project it to UTM, as with gdalwarp"
    ]


def _ground_scales(crs: Any, x: float, y: float) -> Array:
    """Return the semi-axes on the ground of a unit circle on the map."""
    from rasterio.warp import transform

    # Without a datum, PROJ needs none of its grids, and so no file and no network.
    keys = {key: value for key, value in crs.to_dict().items() if key in _WORDS or not isinstance(value, str)}
    figure = {key: keys[key] for key in _FIGURE if key in keys} or {"ellps": "WGS84"}
    in_space = transform(keys | figure, {"proj": "geocent"} | figure, [x, x + 1, x], [y, y, y + 1], [0] * 3)
    points = np.array(in_space)
    return np.linalg.svd(points[:, 1:] - points[:, :1], compute_uv=False) / crs.units_factor[1]
