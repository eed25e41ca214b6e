"""The detection of a file's format from its content, including formats that are refused."""

import re

from petscflow.errors import InputError
from petscflow.readers import gis

BINARY = ("npy", "npz", "mat", "image")
FORMATS = ("table", "selig", "lednicer", "geojson", "wkt", "svg", *BINARY)
HEAD = 4096  # the number of leading bytes from which a format is detected

_TABLE = "export the outline's points as a CSV file with the columns x and y"
_GEOJSON = "export it as GeoJSON or WKT"
_MASK = "save the mask as PNG or TIFF"
_BINARY_MARKS = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04.{26}[^\x00]{0,200}?\.npy": "npz",
    rb"MATLAB \d\.\d MAT-file": "mat",
    rb"\x89PNG|II[*+]\x00|MM\x00[*+]": "image",
}
_BINARY_SUFFIXES = {".npy": "npy", ".npz": "npz"}
_FOREIGN_BYTES = {
    rb"\x00\x00\x27\x0a": ("a shapefile", _GEOJSON),
    rb"SQLite format 3": ("a GeoPackage or another database", _GEOJSON),
    rb"Iout|PK\x03\x04.{26}[^\x00]{0,200}?\.roi": (
        "an ImageJ ROI",
        "in ImageJ, use File > Save As > XY Coordinates",
    ),
    rb"PK\x03\x04.*(?:\[Content_Types\]|xl/|_rels/|docProps/|spreadsheet)|\xd0\xcf\x11\xe0": (
        "a workbook",
        "save the sheet as CSV",
    ),
    rb"AutoCAD Binary DXF|AC10\d\d\x00": ("a binary DXF or DWG drawing", "export it as SVG"),
    rb"# vtk DataFile|(?:<\?xml[^>]*>)?\s*<VTKFile": (
        "a VTK file",
        f"{_TABLE} (in ParaView, File > Save Data)",
    ),
    rb"ply\r?\nformat": ("a PLY mesh", _TABLE),
    rb"\xff\xd8\xff|GIF8[79]a|BM.{4}\x00{4}|RIFF.{4}WEBP": ("a JPEG, GIF, BMP or WebP image", _MASK),
    rb"%PDF-|%!PS": ("a PDF or PostScript file", "export the drawing as SVG"),
}
_FOREIGN_TEXT = {
    (r"^v\s+[-+.\d]", r"^(?:[lf]|curv)\s+-?\d"): ("a Wavefront OBJ file", _TABLE),
    (r"^ *0 *\nSECTION *\n *2 *\n",): ("a DXF drawing", "export it as SVG"),
    (r"(?i)^LM3?= *\d", r"(?i)\n(?:ID|IMAGE|SCALE|CURVES|OUTLINES|LM3?)="): (
        "a TPS file",
        "export its landmarks as a CSV file with the columns specimen, x and y",
    ),
    (r"<(?:kml|gpx)\b",): ("a KML or GPX file", _GEOJSON),
}
_OTHER_RASTERS = {
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"\x89HDF|\x0e\x03\x13\x01": "a NetCDF or HDF file",
    rb"EHFA_HEADER_TAG|HEAD74": "an ERDAS image",
    rb"DSAA\s|DSBB|DSRB": "a Surfer grid",
    rb"(?:\xef\xbb\xbf)?\s*<.*(?<=<)VRTDataset": "a virtual raster (VRT)",
    rb"SQLite format 3": "a GeoPackage or another database",
    rb"GRIB.{3}[\x01\x02]": "a GRIB file",
    rb"\x00\x00\x00\x0cjP  |\xff\x4f\xff\x51": "a JPEG 2000 image",
    rb"\xff\xd8\xff|GIF8[79]a|BM.{4}\x00{4}|RIFF.{4}WEBP": "a JPEG, GIF, BMP or WebP image",
}
# These formats have no mark of their own.
_RASTER_SUFFIXES = (".adf", ".bil", ".bip", ".bsq", ".dt0", ".dt1", ".dt2", ".flt", ".hgt", ".rst", ".sdat")
_TEXT_SUFFIXES = {".geojson": "geojson", ".json": "geojson", ".wkt": "wkt", ".svg": "svg"}
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|svg)")


def of_bytes(head: bytes, suffix: str) -> str | None:
    """Return the binary format of a file that starts with `head`, or None for text."""
    for mark, format in _BINARY_MARKS.items():
        if re.match(mark, head, re.DOTALL):
            return format
    for mark, foreign in _FOREIGN_BYTES.items():
        if re.match(mark, head, re.DOTALL):
            raise _not_read(*foreign)
    # Version 4 of MATLAB's format has no mark, and its text files have the same suffix.
    return "mat" if suffix == ".mat" and b"\0\0\0" in head[:20] else _BINARY_SUFFIXES.get(suffix)


def refuse_other_rasters(head: bytes, suffix: str) -> None:
    """Name a raster that GDAL could read. Many such formats refer to other files, so none is opened."""
    kinds = [kind for mark, kind in _OTHER_RASTERS.items() if re.match(mark, head, re.DOTALL)]
    if suffix in _RASTER_SUFFIXES and not any(re.match(mark, head, re.DOTALL) for mark in _BINARY_MARKS):
        kinds.append(f"a {suffix} raster")
    if kinds:
        raise InputError(
            f"this is {kinds[0]}, which is not read; convert it to a GeoTIFF, as with gdal_translate"
        )


def of_text(text: str, suffix: str) -> str | None:
    """Return the format of a text, or None for delimited text, whose order is found from its points."""
    for mark, foreign in _FOREIGN_TEXT.items():
        if _holds(mark, text):
            raise _not_read(*foreign)
    if _JSON.match(text):
        return "geojson"
    if _XML.match(text):
        return "svg"
    return "wkt" if gis.looks_like_wkt(text) else _TEXT_SUFFIXES.get(suffix)


def _holds(marks: tuple[str, ...], text: str) -> bool:
    """Return whether the first pattern occurs near the start of the text, and the others anywhere."""
    return all(re.search(mark, text if i else text[:HEAD], re.MULTILINE) for i, mark in enumerate(marks))


def _not_read(kind: str, export: str) -> InputError:
    return InputError(
        f"this is {kind}, which is not read; {export}. The formats that are read: tables as text, airfoils, "
        "GeoJSON, WKT, SVG, .npy, .npz, MATLAB's .mat, and masks in PNG or TIFF"
    )
