"""PNG and TIFF images, GeoTIFFs and ESRI's grids, through rasterio."""

import contextlib
import io
import re
import uuid
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError, counted

MAX_PIXELS = 50_000_000
MAX_PAGES = 10_000
SIDECARS = (".tfw", ".tifw", ".pgw", ".pngw", ".wld", ".prj")  # files beside a raster that georeference it
_ORIENTATION = 274  # the number of that tag, in a TIFF and in EXIF
# For each orientation: whether rows and columns are swapped, and then the step along each.
_TURNS = {
    2: (0, 1, -1),
    3: (0, -1, -1),
    4: (0, -1, 1),
    5: (1, 1, 1),
    6: (1, 1, -1),
    7: (1, -1, -1),
    8: (1, -1, 1),
}


class Page(NamedTuple):
    bands: Array  # by row, column and band: one number, or red, green and blue
    opacity: Array  # from 0 to 1; it is 0 where the file says that there are no data
    palette: Array | None  # RGBA from 0 to 255 for each index, if the band holds palette indices
    scale: tuple[float, float]  # the factor and the offset that make the number a measured value
    transform: Any  # the map from column and row to x and y, if the file has one
    in_degrees: bool


def pages(data: bytes, sidecars: Mapping[str, bytes] | None = None) -> tuple[list[Page], list[str]]:
    """Return the pages of an image, and notes on them. `sidecars` maps suffixes to file contents."""
    import rasterio

    driver = "PNG" if data.startswith(b"\x89PNG") else "AAIGrid" if is_esri(data[:200]) else "GTiff"
    options = {"DATATYPE": "Float64"} if driver == "AAIGrid" else {}
    # In memory and with one driver, GDAL can be led to no other file and no network.
    folder, name = uuid.uuid4().hex, {"PNG": "raster.png", "AAIGrid": "raster.asc"}.get(driver, "raster.tif")
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            stack.enter_context(rasterio.Env(GDAL_PNG_WHOLE_IMAGE_OPTIM="NO"))  # it overlooks damage
            for suffix, content in (sidecars or {}).items():
                stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=f"raster{suffix}"))
            file = stack.enter_context(rasterio.MemoryFile(data, dirname=folder, filename=name))
            with rasterio.open(file.name, driver=driver, **options) as first:
                found = list(_pages(first, _orientation(data)))
                return found, _missing_slices(first.tags().get("TIFFTAG_IMAGEDESCRIPTION", ""), len(found))
    except InputError:
        raise
    except Exception:  # GDAL's errors have many types
        kind = "ESRI grid" if driver == "AAIGrid" else "PNG or TIFF image"
        raise InputError(f"this is no {kind} that can be read, or it is cut short; save it again") from None


def is_esri(head: bytes) -> bool:
    return bool(re.match(rb"\s*(?:ncols|nrows|[xy]llc[a-z]+|cellsize)\s+[-+.\d]", head, re.IGNORECASE))


def _pages(first: Any, orientation: int) -> Iterator[Page]:
    import rasterio

    names, pixels = first.subdatasets, 0
    if len(names) > MAX_PAGES:
        raise InputError(f"the image has over {MAX_PAGES:,} pages, which is the limit; save only some")
    for name in names or [None]:
        with rasterio.open(name, driver="GTiff") if name else contextlib.nullcontext(first) as dataset:
            pixels += max(dataset.width * dataset.height, int(np.prod(dataset.block_shapes[0], dtype=float)))
            if pixels > MAX_PIXELS:
                raise InputError(f"the image has over {MAX_PIXELS:,} pixels, which is the limit; crop it")
            yield _turned(_page(dataset), orientation)


def _page(dataset: Any) -> Page:
    kinds = [kind.name for kind in dataset.colorinterp]
    colours = [band for band, kind in enumerate(kinds, 1) if kind != "alpha"]
    if len(colours) not in (1, 3) or "complex" in dataset.dtypes[0]:
        what = "complex values" if "complex" in dataset.dtypes[0] else counted(len(colours), "band")
        raise InputError(f"the image has {what}; save one band of real values")
    bands, palette = np.moveaxis(dataset.read(colours), 0, -1), None
    if kinds[0] == "palette" and dataset.tags(1, "IMAGE_STRUCTURE").get("NBITS") != "1":
        entries = dataset.colormap(1)
        palette = np.array([entries.get(index, (0, 0, 0, 255)) for index in range(int(bands.max()) + 1)])
    elif dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES" and bands.dtype == np.uint8:
        bands = 255 - bands
    if "alpha" in kinds:
        alpha = dataset.read(kinds.index("alpha") + 1)
        opacity = alpha.astype(np.float32) / (np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1)
    else:
        opacity = dataset.dataset_mask() > 0
    transform = None if dataset.transform.is_identity else dataset.transform
    in_degrees = bool(dataset.crs and dataset.crs.is_geographic)
    return Page(bands, opacity, palette, (dataset.scales[0], dataset.offsets[0]), transform, in_degrees)


def _orientation(data: bytes) -> int:
    """Return the tag by which cameras and scanners say which way is up. GDAL does not report it."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(data), formats=("PNG", "TIFF")) as image:
            is_small = image.width * image.height <= MAX_PIXELS
            return int(image.getexif().get(_ORIENTATION, 1)) if is_small else 1
    except Exception:  # Pillow knows fewer kinds of sample, and its errors have many types
        return 1


def _turned(page: Page, orientation: int) -> Page:
    """Orient a page as a viewer would, unless a georeference already says where each pixel lies."""
    if orientation not in _TURNS or page.transform:
        return page
    swaps, down, across = _TURNS[orientation]
    bands, opacity = (part.swapaxes(0, swaps)[::down, ::across] for part in (page.bands, page.opacity))
    return page._replace(bands=bands, opacity=opacity)


def _missing_slices(description: str, count: int) -> list[str]:
    """Return a note if an ImageJ stack lacks slices: a large or a truncated one lists only its first."""
    announced = re.search(r"^images=(\d{1,9})$", description, re.MULTILINE)
    if description.startswith("ImageJ") and announced and int(announced[1]) > count:
        return [f"found only {count} of the {announced[1]} slices that this ImageJ stack announces"]
    return []
