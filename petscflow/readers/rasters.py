"""PNG and TIFF images, GeoTIFFs and ESRI's grids, through rasterio."""

import contextlib
import io
import re
import uuid
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError, counted
from petscflow.readers import esri
from petscflow.readers.side_files import SideFiles, check_names_no_file

MAX_PIXELS = 50_000_000
MAX_PAGES = 10_000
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
    has_control_points: bool  # whether they, or a camera's model, place it
    crs: Any  # its coordinate system, if the file names one
    unit: str  # that of the measured value, or "" if the file names none
    is_inverted: bool  # whether zero is shown as white
    no_data: float | None  # the file's mark for missing cells, which a mask overrules


def pages(data: bytes, beside: SideFiles | None = None) -> tuple[list[Page], list[str]]:
    """Return the pages of an image, and notes on them."""
    import rasterio

    driver = "PNG" if data.startswith(b"\x89PNG") else "AAIGrid" if esri.is_esri(data[:200]) else "GTiff"
    try:
        # GDAL's short cut for PNG overlooks damage, and the user's environment must not hide a side file.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(
                GDAL_PNG_WHOLE_IMAGE_OPTIM="NO", GDAL_PAM_ENABLED="YES", GDAL_DISABLE_READDIR_ON_OPEN="NO"
            ),
            _opened(data, driver, beside.for_gdal if beside else {}) as first,
        ):
            found = list(_pages(first, beside, _orientation(data)))
            return found, _missing_slices(first.tags().get("TIFFTAG_IMAGEDESCRIPTION", ""), len(found))
    except InputError:
        raise
    except Exception:  # GDAL's errors have many types
        kind = "ESRI grid" if driver == "AAIGrid" else "PNG or TIFF image"
        raise InputError(f"this is no {kind} that can be read, or it is cut short; save it again") from None


@contextlib.contextmanager
def _opened(data: bytes, driver: str, side_files: dict[str, bytes]) -> Iterator[Any]:
    """Open a raster in memory and with one driver, so that GDAL finds no file but those it is given."""
    import rasterio

    for citation in re.findall(rb"ESRI PE String[^\0]*", data):  # Only there can a GeoTIFF hold WKT.
        check_names_no_file(citation)
    folder, name = uuid.uuid4().hex, {"PNG": "raster.png", "AAIGrid": "raster.asc"}.get(driver, "raster.tif")
    with contextlib.ExitStack() as stack:
        for suffix, content in side_files.items():
            filename = (name if suffix == ".aux.xml" else "raster") + suffix
            stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=filename))
        file = stack.enter_context(rasterio.MemoryFile(data, dirname=folder, filename=name))
        options = {"DATATYPE": "Float64"} if driver == "AAIGrid" else {}
        yield stack.enter_context(rasterio.open(file.name, driver=driver, **options))


def _pages(first: Any, beside: SideFiles | None, orientation: int) -> Iterator[Page]:
    import rasterio

    # A file's metadata may list any other file among its pages.
    own_page, pixels = re.compile(rf"GTIFF_DIR:\d+:{re.escape(first.name)}"), 0
    names = list(filter(own_page.fullmatch, first.subdatasets))
    if len(names) > MAX_PAGES:
        raise InputError(f"the image has over {MAX_PAGES:,} pages, which is the limit; save only some")
    for name in names or [None]:
        with rasterio.open(name, driver="GTiff") if name else contextlib.nullcontext(first) as dataset:
            if (pixels := pixels + _pixels(dataset)) > MAX_PIXELS:
                raise InputError(f"the image has over {MAX_PIXELS:,} pixels, which is the limit; crop it")
            yield _turned(_page(dataset, beside), orientation)


def _pixels(dataset: Any) -> int:
    """Count the pixels that reading takes room for. A block may be larger than the image."""
    return max(dataset.width * dataset.height, int(np.prod(dataset.block_shapes[0], dtype=float)))


def _page(dataset: Any, beside: SideFiles | None) -> Page:
    kinds = [kind.name for kind in dataset.colorinterp]
    colours = [band for band, kind in enumerate(kinds, 1) if kind != "alpha"]
    if len(colours) not in (1, 3) or "complex" in dataset.dtypes[0]:
        what = "complex values" if "complex" in dataset.dtypes[0] else counted(len(colours), "band")
        raise InputError(f"the image has {what}; save one band of real values")
    bands, palette = np.moveaxis(dataset.read(colours), 0, -1), None
    is_inverted = dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES"
    # An .aux.xml may give colours to any band, but a palette has at most 65,536 of them.
    has_indices = (
        bands.dtype in (np.uint8, np.uint16) and dataset.tags(1, "IMAGE_STRUCTURE").get("NBITS") != "1"
    )
    if kinds[0] == "palette" and has_indices:
        entries = dataset.colormap(1)
        palette = np.array([entries.get(index, (0, 0, 0, 255)) for index in range(int(bands.max()) + 1)])
    has_own_mask = [flag.name for flag in dataset.mask_flag_enums[0]] == ["per_dataset"]
    if beside and beside.mask is not None and not has_own_mask:
        opacity = _mask(beside.mask, dataset.shape)
    elif "alpha" in kinds and not has_own_mask:
        alpha = dataset.read(kinds.index("alpha") + 1)
        opacity = alpha.astype(np.float32) / (np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1)
    else:
        opacity = dataset.dataset_mask() > 0
    return Page(
        bands,
        opacity,
        palette,
        (dataset.scales[0], dataset.offsets[0]),
        None if dataset.transform.is_identity else dataset.transform,
        bool(dataset.gcps[0] or dataset.tags(ns="RPC")),
        dataset.crs or _projection(beside),
        dataset.units[0] or _vertical_unit(beside),
        is_inverted,
        dataset.nodata,
    )


def _mask(data: bytes, shape: tuple[int, int]) -> Array:
    """Read a .msk file, which GDAL puts before a mark for "no data" and before an alpha band."""
    with contextlib.suppress(Exception), _opened(data, "GTiff", {}) as mask:  # GDAL's errors have many types
        if mask.shape == shape and _pixels(mask) <= MAX_PIXELS and "INTERNAL_MASK_FLAGS_1" in mask.tags():
            return mask.read(1) > 0
    raise InputError("the .msk file beside it is not a mask of its size, as GDAL writes in TIFF; remove it")


def _projection(beside: SideFiles | None) -> Any:
    """Return the coordinate system in a .prj file, which GDAL reads only for an ESRI grid."""
    import rasterio

    text = beside.for_gdal.get(".prj", b"").decode() if beside else ""
    with contextlib.suppress(ValueError):  # What is no WKT names no unit.
        return rasterio.CRS.from_wkt(text) if text.startswith(("PROJCS[", "GEOGCS[")) else None
    return None


def _vertical_unit(beside: SideFiles | None) -> str:
    """Return the unit of the heights in a .prj file of ArcInfo's older kind, or ""."""
    text = beside.for_gdal.get(".prj", b"").decode() if beside else ""
    found = re.search(r"^Zunits +(?!NO\b)([a-z]+)", text, re.MULTILINE | re.IGNORECASE)
    return found[1] if found else ""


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
