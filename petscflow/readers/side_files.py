"""The files beside a raster that are part of its meaning, and what GDAL may see of them.

GDAL opens whatever such a file names, so it gets only checked copies. Overviews are never needed.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from petscflow.errors import InputError
from petscflow.readers.table import Row, is_number, with_decimal_points
from petscflow.readers.text import MAX_TEXT_BYTES, read_bytes, read_text, signature

_WKT_OR_CODE = re.compile(
    r"\s*(?:(?:(?:PROJ|GEOG|COMPD_|LOCAL_)CS|(?:PROJ|GEOG|GEOD|COMPOUND|BOUND|ENG)CRS)\[|EPSG:[\d+]+\s*$|$)"
)
# PROJ opens a file as soon as it parses a coordinate system with one of these operations or options.
_NAMES_A_FILE = re.compile(
    rb"(?:proj|PROJ)\W+(?:tinshift|defmodel|deformation|\w*gridshift)|init\s*=(?!\s*(?:epsg|EPSG):\d)"
)
_MEANINGFUL = {"srs", "geotransform", "gcplist", "metadata", "pamrasterband"}  # the parts of an .aux.xml


class SideFiles(NamedTuple):
    for_gdal: dict[str, bytes]  # by the suffix that GDAL looks for
    mask: bytes | None  # GDAL would open this with any driver, so it must not find it.
    doubts: tuple[str, ...]


def beside(path: Path) -> dict[str, Path]:
    """Return a raster's side files by their usual suffixes. As in GDAL, case does not matter."""
    name, stem, suffix = path.name, path.stem, path.suffix
    spellings = {
        ".aux.xml": [f"{name}.aux.xml"],
        ".msk": [f"{name}.msk"],
        ".wld": [f"{stem}{suffix[:2]}{suffix[-1:]}w", f"{name}w", f"{stem}.wld"],
        ".tab": [f"{stem}.tab"],
        ".prj": [f"{stem}.prj"],
        ".aux": [f"{stem}.aux", f"{name}.aux"],
    }
    try:
        present = sorted(os.listdir(path.parent))
    except ValueError:
        present = []
    except OSError:  # A folder may let its files be read, and not be listed.
        present = [one for names in spellings.values() for one in names]
    by_lower_case = {one.lower(): one for one in present}
    found: dict[str, Path] = {}
    for kind, names in spellings.items():
        for one in names:
            for candidate in (one, by_lower_case.get(one.lower(), one)):
                if os.path.isfile(path.parent / candidate):
                    found.setdefault(kind, path.parent / candidate)
    return found


def joint_signature(path: Path) -> object:
    """Return a value that changes with a raster and with each of its side files."""
    return tuple((file, signature(file)) for file in (path, *beside(path).values()))


def read(path: Path) -> SideFiles:
    copies: dict[str, bytes] = {}
    files, checks = beside(path), {".aux.xml": _auxiliary, ".wld": _world}
    for kind in (".aux.xml", ".wld", ".tab", ".prj"):
        if kind in files and (text := read_text(files[kind]).strip()):
            try:
                copies[kind] = (checks[kind](text) if kind in checks else text).encode()
                check_names_no_file(copies[kind])
            except InputError as error:
                raise InputError(
                    f"{files[kind].name} beside it: {error}; correct or remove that file"
                ) from None
    doubts = []
    if ".aux" in files and read_bytes(files[".aux"], limit=2**62, first=4) == b"EHFA":
        doubts.append(
            f"{files['.aux'].name} beside the grid's file is not read; if it holds the extent or the mark "
            "for 'no data', convert both to one GeoTIFF, as with gdal_translate"
        )
    mask = read_bytes(files[".msk"], limit=MAX_TEXT_BYTES) if ".msk" in files else None
    return SideFiles(copies, mask, tuple(doubts))


def check_names_no_file(coordinate_system: bytes) -> None:
    if _NAMES_A_FILE.search(coordinate_system):
        raise InputError("its coordinate system refers to another file, which is never opened")


def _world(text: str) -> str:
    """Check a world file. GDAL would pass over a damaged one, or read a damaged number as far as it can."""
    cells = text.split()[:6]
    if len(cells) < 6 or not all(map(is_number, cells)):
        raise InputError("a world file starts with six numbers, and this does not")
    rows = with_decimal_points([Row(line, [cell]) for line, cell in enumerate(cells, 1)], " ")
    numbers = [float(row.cells[0]) for row in rows]
    if numbers[0] * numbers[3] == numbers[1] * numbers[2]:
        raise InputError("its cells have no size")
    return "".join(f"{number!r}\n" for number in numbers)


def _auxiliary(text: str) -> str:
    """Return the parts of an .aux.xml file that say what the samples mean, and where they lie."""
    if "<!ENTITY" in text:
        raise InputError("it declares an entity, which is not read")
    try:
        root = ElementTree.fromstring(text)
        root.attrib.clear()  # GDAL takes an attribute for an element of that name.
        if root.tag != "GeodataXform":  # That is all that ArcGIS 9 writes.
            root[:] = [part for part in root if part.tag.lower() in _MEANINGFUL]
        for part in root:
            if part.tag.lower() == "srs" and (len(part) or not _WKT_OR_CODE.match(part.text or "")):
                raise InputError("its coordinate system is neither WKT nor an EPSG code")
            if part.tag.lower() == "gcplist":  # Only their presence matters, and not their coordinate system.
                part.attrib.clear()
                part[:] = part.findall("GCP")
        return ElementTree.tostring(root, "unicode")
    except (ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"it is not valid XML ({error})") from None
