"""Values on a regular grid, from an array, a raster or a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError, counted
from petscflow.readers import esri, formats, rasters, side_files, units, variables
from petscflow.readers.grid_tables import Found, read_table
from petscflow.readers.read import content_of, naming
from petscflow.readers.text import read_bytes

_STRETCH = 1e-3  # a smaller relative stretch is put down to rounding in a typed extent
_ASKEW = 1e-3  # a rotation that moves no sample by this share of a cell is put down to rounding
_SQUARE = 0.1  # square cells fill the width of a typed extent to within this share of one of them
_HUGE = 1e100  # no product of two coordinates below this overflows


class Read(NamedTuple):
    values: Array  # with NaN where one is missing
    extent: Sequence[float] | None
    doubts: tuple[str, ...] = ()


def read_grid(path: Path, extent: Sequence[float] | None, holds: str) -> Read:
    """Read a grid from a file. The user's `extent`, if given, overrides the file's own."""
    head = read_bytes(path, limit=variables.MAX_BYTES, first=formats.HEAD)
    with naming(path):
        formats.refuse_other_rasters(head, path.suffix.lower())
    format, content = content_of(path)
    with naming(path):
        if isinstance(content, str) and esri.is_esri(content[:200].encode()):
            found = _raster(esri.checked(content), path, extent)
        elif isinstance(content, str):
            found = read_table(content)
            found = _without_last_column(found, extent) if found.ends_empty else found
        elif format == "image":
            found = _raster(content, path, extent)
        else:
            found = Found(_array(variables.load(content, str(format))))
        return _in_one_unit(found, extent, holds)


def _without_last_column(found: Found, extent: Sequence[float] | None) -> Found:
    """Judge a table whose lines all end in an empty cell, by which reading of it has square cells."""
    rows, columns = found.values.shape
    fault = "each line ends in an empty cell; write NaN there if it is a missing value, or remove it"
    if extent and (high := abs(extent[3] - extent[2])):
        intervals = (rows - 1) * abs(extent[1] - extent[0]) / high
        if abs(intervals - (columns - 1)) < _SQUARE:
            return found
        if abs(intervals - columns) < _SQUARE:
            raise InputError(fault)
    return found._replace(doubts=(*found.doubts, f"the grid leaves out a column of its file, since {fault}"))


def _in_one_unit(found: Found, extent: Sequence[float] | None, holds: str) -> Read:
    """Return the grid with its heights in the unit of x and y, and with what is left in doubt."""
    doubts, crs = list(found.doubts), None
    if found.is_placed and found.extent:
        stretches = _stretches(found.extent, extent or found.extent)
        is_own = np.abs(np.abs(stretches) - 1).max() <= _STRETCH
        seem_degrees = not found.crs and units.seem_degrees(found.values, found.extent, holds)
        in_degrees = found.in_degrees or seem_degrees
        complaint = units.in_degrees(found.extent, is_stated=found.in_degrees) if in_degrees else ""
        # A table of speeds may well be a part of a model, whose origin lies outside it.
        if complaint and not extent and (found.in_degrees or found.is_raster or holds == "height"):
            raise InputError(complaint)
        if complaint and (not extent or (found.in_degrees and is_own and holds != "g")):
            doubts.append(complaint)
        doubts += _disagreements(found.extent, stretches, may_stretch=is_own or in_degrees)
        if found.crs and is_own and not in_degrees:
            crs = found.crs
            doubts += units.distortion(crs, found.extent)
    factor, of_units = units.reconciled(found.unit, crs, holds)
    return Read(
        found.values if factor == 1 else factor * found.values, extent or found.extent, (*doubts, *of_units)
    )


def _stretches(own: Sequence[float], extent: Sequence[float]) -> Array:
    return np.diff(np.reshape(extent, (2, 2)))[:, 0] / np.diff(np.reshape(own, (2, 2)))[:, 0]


def _disagreements(own: Sequence[float], stretches: Array, *, may_stretch: bool) -> list[str]:
    changes = [f"mirrors it in {axis}" for axis, factor in zip("xy", stretches, strict=True) if factor < 0]
    if not may_stretch:
        changes.append("stretches it {:.4g} times in x and {:.4g} times in y".format(*np.abs(stretches)))
    if not changes:
        return []
    listed = ", ".join(f"{value:.10g}" for value in own)
    return [f"the grid's file has the extent [{listed}], and metric.extent {' and '.join(changes)}"]


def _raster(data: bytes, path: Path, extent: Sequence[float] | None) -> Found:
    beside = side_files.read(path)
    (page, *more), notes = rasters.pages(data, beside)
    bands, doubts = page.bands, beside.doubts
    if more or notes or (bands[..., 1:] != bands[..., :1]).any():
        what = "several pages" if more or notes else "colours"
        raise InputError(f"the image has {what}; save one page of grey values")
    values = np.where(page.opacity == 1, bands[..., 0].astype(float) * page.scale[0] + page.scale[1], np.nan)
    if marked := np.count_nonzero((page.opacity == 1) & (bands[..., 0] == page.no_data)):
        doubts += (
            f"the grid's mask lets {counted(marked, 'cell')} count whose value, {page.no_data:g}, is the "
            "file's mark for no data; if they are missing, add them to the mask",
        )
    rows, columns = values.shape
    if not page.transform:
        if page.has_control_points and not extent:
            raise InputError(
                "it is placed by control points, and so is no regular grid; resample it, as with gdalwarp"
            )
        # A map's palette only displays its values, but a program for pictures numbers its colours at will.
        if (
            page.palette is not None
            and not page.is_inverted
            and (page.palette[bands[..., 0], :3] != bands).any()
        ):
            doubts += (
                "the grid's values are the indices of the image's palette, and not the shades that it shows; "
                "if those are meant, save it in grey without a palette",
            )
        # These are the same coordinates as for a mask's outlines.
        return Found(values, (0, columns - 1, 0, 1 - rows), unit=page.unit, doubts=doubts)
    across, tilt, left, turn, down, top = page.transform[:6]
    if not (np.abs(page.transform[:6]).max() < _HUGE and abs(page.transform.determinant) > 1 / _HUGE):
        raise InputError("its cells have no size, or its place is not finite; correct its georeference")
    if abs(tilt) * rows > _ASKEW * abs(across) or abs(turn) * columns > _ASKEW * abs(down):
        raise InputError("its rows do not run along x; turn it north up, as with gdalwarp")
    # The transform refers to the cells' corners, and a sample lies in the middle of its cell.
    xs, ys = left + across * np.array([0.5, columns - 0.5]), top + down * np.array([0.5, rows - 0.5])
    in_degrees = bool(page.crs and page.crs.is_geographic)
    return Found(values, (*xs.tolist(), *ys.tolist()), True, in_degrees, True, page.crs, page.unit, doubts)


def _array(found: variables.Variables) -> Array:
    arrays = [array for array in found.values() if array is not None]
    grids = [a for a in arrays if a.ndim == 2 and min(a.shape) > 1 and a.dtype.kind != "c"]
    if len(grids) != 1:
        raise InputError(f"it holds {len(grids)} real arrays with rows and columns, and a grid is one")
    return grids[0]
