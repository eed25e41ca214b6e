"""A ramp of heights in the files of a GIS, and a path across it."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

from petscflow.readers.grids import read_grid

RAMP = 100 + 5.0 * np.arange(21) + np.zeros((11, 1))
HOLE = np.arange(RAMP.size).reshape(RAMP.shape) == 50
PLACE, EXTENT = rasterio.Affine(10, 0, -5, 0, -10, 105), (0, 200, 100, 0)
WORLD = "10\n0\n0\n-10\n0\n100\n"
FOOT = 1200 / 3937


def raster(path, values=RAMP, *, unit=None, colours=None, **options):
    options = {"transform": PLACE, "driver": "GTiff"} | options
    with rasterio.open(path, "w", dtype=values.dtype, count=1, height=11, width=21, **options) as file:
        file.write(values, 1)
        if unit:
            file.units = [unit]
        if colours:
            file.write_colormap(1, colours)
    return path


def esri(path, values=RAMP, corner=(-5, -5), cell=10):
    header = f"ncols 21\nnrows 11\nxllcorner {corner[0]}\nyllcorner {corner[1]}\ncellsize {cell}"
    header += "\nNODATA_value 0"
    np.savetxt(path, values, "%s", header=header, comments="", encoding="utf-8")
    return path


def auxiliary(path, band="", dataset=""):
    text = f'<PAMDataset>{dataset}<PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    path.with_name(f"{path.name}.aux.xml").write_text(text)
    return path


def read(path, extent=None, holds="height"):
    return read_grid(path, extent, holds)


def assert_as_rasterio_reads(path):
    with rasterio.open(path) as file:
        values = file.read(1, masked=True).astype(float).filled(np.nan) * file.scales[0] + file.offsets[0]
        (x0, y0), (x1, y1) = file.xy(0, 0), file.xy(10, 20)
    found = read(path)
    assert_array_equal(found.values, values)
    assert found.extent == pytest.approx((x0, x1, y0, y1)) and not found.doubts
    return found


def crossing(path):
    x0, x1, y0, y1 = read(path).extent
    return {
        "metric": {"name": "grid", "file": str(path), "holds": "height"},
        "curve": {"points": [[x0, (y0 + y1) / 2], [x1, (y0 + y1) / 2]], "ends": "pinned"},
        "flow": {"law": "curvature", "accuracy": 1e-3},
        "time": {"end": 1},
    }
