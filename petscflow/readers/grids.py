"""Values on a regular grid, from an array, a raster or a table."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers import rasters, variables
from petscflow.readers.grid_tables import Found, read_table
from petscflow.readers.read import content_of, naming
from petscflow.readers.table import is_missing, is_number
from petscflow.readers.text import read_bytes

_SIDECAR_BYTES = 100_000
_STRETCH = 1e-3  # a smaller relative stretch is put down to rounding in a typed extent
_METRES_IN_A_DEGREE = 111_195


class Read(NamedTuple):
    values: Array  # with NaN where one is missing
    extent: Sequence[float] | None
    doubts: tuple[str, ...] = ()


def read_grid(path: Path, extent: Sequence[float] | None) -> Read:
    """Read a grid from a file. The user's `extent`, if given, overrides the file's own."""
    format, content = content_of(path)
    with naming(path):
        if isinstance(content, str) and rasters.is_esri(content[:200].encode()):
            found = _raster(_checked_esri(content), path)
        elif isinstance(content, str):
            found = read_table(content)
        elif format == "image":
            found = _raster(content, path)
        else:
            found = Found(_array(variables.load(content, str(format))))
        if extent is None and found.extent and found.in_degrees:
            raise _in_degrees(found.extent)
    return Read(found.values, extent or found.extent, _disagreements(found, extent) if extent else ())


def _in_degrees(extent: tuple[float, ...]) -> InputError:
    x0, x1, y0, y1 = extent
    wide = (x1 - x0) * _METRES_IN_A_DEGREE * math.cos(math.radians((y0 + y1) / 2))
    high = (y1 - y0) * _METRES_IN_A_DEGREE
    return InputError(
        "its coordinates are degrees of longitude and latitude, which are no lengths; project it, as with "
        f"gdalwarp, or for a small area set metric.extent = [0, {wide:.6g}, {max(-high, 0):.6g}, "
        f"{max(high, 0):.6g}] to work in metres from its lower left sample"
    )


def _disagreements(found: Found, extent: Sequence[float]) -> tuple[str, ...]:
    if not (found.is_placed and found.extent):
        return ()
    with np.errstate(all="ignore"):
        factors = np.diff(np.reshape(extent, (2, 2)))[:, 0] / np.diff(np.reshape(found.extent, (2, 2)))[:, 0]
    changes = [f"mirrors it in {axis}" for axis, factor in zip("xy", factors, strict=True) if factor < 0]
    if not found.in_degrees and np.abs(np.abs(factors) - 1).max() > _STRETCH:
        changes.append("stretches it {:.4g} times in x and {:.4g} times in y".format(*np.abs(factors)))
    if not changes:
        return ()
    own = ", ".join(f"{value:.10g}" for value in found.extent)
    return (f"the grid's file has the extent [{own}], and metric.extent {' and '.join(changes)}",)


def _checked_esri(text: str) -> bytes:
    """Validate an ESRI grid, since GDAL would read a damaged value as 0 and ignore surplus values."""
    header, count = {}, 0
    for number, line in enumerate(text.splitlines(), 1):
        cells = line.split()
        if not count and len(cells) == 2 and cells[0][0].isalpha() and not is_missing(cells[0]):
            header[cells[0].lower()], cells = cells[1], cells[1:]
        else:
            count += len(cells)
        if re.search(r"[^\d\s.-]|\S-|\.\d*\.|-\s", " ".join(cells) + " "):  # plain lines skip the slow test
            for cell in cells:
                if not is_number(cell) and cell.lower() != "nan":
                    raise InputError(f"line {number}: {cell[:40]!r} is not a number")
    sizes = [header.get(name, "") for name in ("ncols", "nrows")]
    if not all(size.isdecimal() and len(size) < 10 for size in sizes) or math.prod(map(int, sizes)) != count:
        raise InputError(f"it has {count:,} values, which its ncols and nrows do not multiply to")
    return text.lstrip().encode()


def _raster(data: bytes, path: Path) -> Found:
    beside = (path.with_suffix(suffix) for suffix in rasters.SIDECARS)
    sidecars = {file.suffix: read_bytes(file, limit=_SIDECAR_BYTES) for file in beside if file.is_file()}
    (page, *more), notes = rasters.pages(data, sidecars)
    bands, opacity = page.bands, page.opacity
    if page.palette is not None:
        bands, opacity = np.split(page.palette[bands[..., 0]], [3], axis=2)
        opacity = page.opacity * opacity[..., 0] / 255
    if more or notes or (bands[..., 1:] != bands[..., :1]).any():
        what = "several pages" if more or notes else "colours"
        raise InputError(f"the image has {what}; save one page of grey values")
    values = np.where(opacity == 1, bands[..., 0].astype(float) * page.scale[0] + page.scale[1], np.nan)
    rows, columns = values.shape
    if not page.transform:  # use the same coordinates as for a mask's outlines
        return Found(values, (0, columns - 1, 0, 1 - rows))
    across, tilt, left, turn, down, top = page.transform[:6]
    if tilt or turn:
        raise InputError("its rows do not run along x; turn it north up, as with gdalwarp")
    # The transform refers to the cells' corners, and a sample lies in the middle of its cell.
    xs, ys = left + across * np.array([0.5, columns - 0.5]), top + down * np.array([0.5, rows - 0.5])
    return Found(values, (*xs.tolist(), *ys.tolist()), True, page.in_degrees)


def _array(found: variables.Variables) -> Array:
    arrays = [array for array in found.values() if array is not None]
    grids = [a for a in arrays if a.ndim == 2 and min(a.shape) > 1 and a.dtype.kind != "c"]
    if len(grids) != 1:
        raise InputError(f"it holds {len(grids)} real arrays with rows and columns, and a grid is one")
    return grids[0]
