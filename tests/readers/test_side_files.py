"""A raster means what rasterio says with its side files, and leads to no other file."""

import contextlib
import ctypes
import os
import sys

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, TiffImagePlugin
from ramps import (
    EXTENT,
    HOLE,
    RAMP,
    WORLD,
    assert_as_rasterio_reads,
    auxiliary,
    crossing,
    esri,
    raster,
    read,
)

import petscflow as pf
from petscflow.surfaces.metric import grid_of

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def stored(kind, folder, values):
    if kind == "asc":
        return esri(folder / "a.asc", values)
    return raster(
        folder / f"a.{kind}", values.astype("u2"), driver={"tif": "GTiff", "png": "PNG"}[kind], transform=None
    )


@pytest.mark.parametrize("kind", ["tif", "png", "asc"])
def test_an_aux_xml_gives_scale_offset_no_data_and_place(kind, tmp_path):
    path = stored(kind, tmp_path, np.where(HOLE, 0, 10 * RAMP - 500))
    band = "<NoDataValue>0</NoDataValue><Offset>50</Offset><Scale>0.1</Scale>"
    auxiliary(path, band, "<GeoTransform>-5, 10, 0, 105, 0, -10</GeoTransform>")
    found = assert_as_rasterio_reads(path)
    assert_allclose(found.values, np.where(HOLE, np.nan, RAMP))
    assert found.extent == EXTENT


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("mark", [None, 0])
def test_a_mask_makes_holes_inside_the_file_or_beside_it(inside, mark, tmp_path):
    path = raster(tmp_path / "a.tif", np.where(HOLE, 0, RAMP), nodata=mark)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside), rasterio.open(path, "r+") as file:
        file.write_mask(~HOLE)
    assert (tmp_path / "a.tif.msk").exists() != inside
    assert_array_equal(np.isnan(assert_as_rasterio_reads(path).values), HOLE)


def test_a_mask_that_overrules_the_mark_for_no_data_is_named(tmp_path):
    with rasterio.open(raster(tmp_path / "a.tif", nodata=100), "r+") as file:
        file.write_mask(~HOLE)
    found = read(tmp_path / "a.tif")
    assert_array_equal(np.isnan(found.values), HOLE)
    assert "lets 11 cells count whose value, 100, is the file's mark" in found.doubts[0]


@pytest.mark.parametrize(
    ("name", "world"),
    [
        ("UP.TIF", "UP.TFW"),
        ("up.tif", "UP.TFW"),
        ("a.tiff", "a.tiffw"),
        ("a.b.tif", "a.b.wld"),
        ("a.png", "a.pgw"),
    ],
)
def test_a_world_file_is_found_by_any_of_its_names(name, world, tmp_path):
    Image.fromarray(RAMP.astype("u1")).save(path := tmp_path / name)
    (tmp_path / world).write_text(WORLD)
    assert assert_as_rasterio_reads(path).extent == EXTENT
    (tmp_path / world).write_text(WORLD.replace("\n", ",0\r\n"), "utf-16")
    assert read(path).extent == EXTENT


def test_a_mapinfo_table_places_a_raster(tmp_path):
    points = "\n".join(
        f'({x},{y}) ({i},{j}) Label "p",'
        for i, j in [(0, 0), (21, 0), (0, 11)]
        for x, y in [(10 * i - 5, 105 - 10 * j)]
    )
    (tmp_path / "a.tab").write_text(f'!table\nDefinition Table\nFile "a.tif"\nType "RASTER"\n{points}\n')
    assert assert_as_rasterio_reads(raster(tmp_path / "a.tif", transform=None)).extent == pytest.approx(
        EXTENT
    )


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.tfw", WORLD.replace("100", "1OO"), "a.tfw beside it.*six numbers"),
        ("a.tfw", WORLD.replace("100", "1e999"), "place is not finite"),
        ("a.tfw", "0\n" * 6, "a.tfw beside it.*no size"),
        ("a.tif.aux.xml", "<PAMDataset><PAMRasterBand", "a.tif.aux.xml beside it.*not valid XML"),
        ("a.tif.aux.xml", '<!DOCTYPE a [<!ENTITY b "c">]><PAMDataset/>', "declares an entity"),
        ("a.tif.msk", "II*\0", ".msk file beside it"),
    ],
)
def test_a_damaged_side_file_is_named(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(pf.InputError, match=cause):
        read(raster(tmp_path / "a.tif", transform=None))


def test_an_erdas_side_file_is_said_to_be_left_out(tmp_path):
    (tmp_path / "a.aux").write_text("\\relax")
    assert not read(path := raster(tmp_path / "a.tif")).doubts
    raster(tmp_path / "a.aux", driver="HFA")
    assert "a.aux beside the grid's file is not read" in read(path).doubts[0]


@contextlib.contextmanager
def watching(path):
    """Yield a function that says whether any code, also in C, has opened a file since the last call."""
    libc, opening = ctypes.CDLL(None), 0x20
    with open(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0) as events:
        libc.inotify_add_watch(events.fileno(), bytes(path), opening)
        yield lambda: bool(events.read(4096))


VRT = (
    '<VRTDataset rasterXSize="21" rasterYSize="11">'
    '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
    '<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>OTHER</SourceFilename>'
    "</SimpleSource></VRTRasterBand></VRTDataset>"
)
WKT = (
    rasterio.CRS.from_epsg(32632).to_wkt().rpartition(",AUTHORITY")[0]
    + ',EXTENSION["PROJ4","+proj={}=OTHER"]]'
)
SHIFTED = WKT.format("tinshift +file")
NAMING = {"SUBDATASETS": "SUBDATASET_1_NAME", "OVERVIEWS": "OVERVIEW_FILE"}


@pytest.mark.skipif(sys.platform != "linux", reason="inotify tells which files are opened")
@pytest.mark.parametrize(
    ("where", "text"),
    [
        ("a.tif", VRT),
        ("a.tif.msk", VRT),
        ("a.tif.ovr", VRT),
        ("a.aux", VRT),
        *(
            ("a.tif.aux.xml", f"<PAMDataset{text}</PAMDataset>")
            for text in [
                "><SRS>OTHER</SRS>",
                "><srs>+init=OTHER:1</srs>",
                ' SRS="+init=OTHER:1">',
                f"><SRS>{SHIFTED.replace('tin', '&#116;in')}</SRS>",
                f"><SRS>{WKT.format('utm +zone=32 +ellps=GRS80 +nadgrids')}</SRS>",
                '><GCPList Projection="+init=OTHER:1"><GCP Pixel="0" Line="0" X="0" Y="0"/></GCPList>',
                *(
                    f'><Metadata domain="{d}"><MDI key="{k}">OTHER</MDI></Metadata>'
                    for d, k in NAMING.items()
                ),
            ]
        ),
        ("a.prj", SHIFTED),
        (34737, f"ESRI PE String = {SHIFTED}|"),
        *(
            (42112, f'<GDALMetadata><Item name="{k}" domain="{d}">OTHER</Item></GDALMetadata>')
            for d, k in NAMING.items()
        ),
    ],
    ids=range(16),
)
def test_no_raster_leads_to_another_file(where, text, tmp_path):
    """A number is a tag of the TIFF itself."""
    other, path = raster(tmp_path / "other.tif", 0 * RAMP), tmp_path / "a.tif"
    text = text.replace("OTHER", str(other))
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[33550], tags[33922] = (10.0, 10.0, 0.0), (0.0, 0.0, 0.0, -5.0, 105.0, 0.0)
    if where == 34737:
        tags[34735] = 1, 1, 0, 2, 1024, 0, 1, 32767, 3073, where, len(text), 0
    if isinstance(where, int):
        tags[where] = text
    Image.fromarray(RAMP.astype("f4")).save(path, tiffinfo=tags)
    if isinstance(where, str):
        (tmp_path / where).write_text(text)
    with watching(other) as was_opened:
        with contextlib.suppress(pf.InputError):
            assert_array_equal(read(path).values, RAMP)
        assert not was_opened()
        assert other.read_bytes() and was_opened()


def test_a_changed_side_file_is_another_grid(tmp_path, monkeypatch):
    monkeypatch.setattr("petscflow.readers.side_files.signature", lambda path: path.stat().st_size)
    path = raster(tmp_path / "a.tif")
    case = crossing(path)
    sweep = case | {"sweep": {"flow.accuracy": [1e-3]}}
    pf.run(case, tmp_path / "run")
    pf.run_ensemble(sweep, tmp_path / "all")
    for scale in (2, 0.5):
        auxiliary(path, f"<Scale>{scale}</Scale>")
        assert_array_equal(grid_of(pf.metric("grid", file=path, holds="height")).values, scale * RAMP)
    with pytest.raises(pf.InputError, match="different case"):
        pf.run(case, tmp_path / "run", resume=True)
    with pytest.raises(pf.InputError, match=r"a side file of .*a.tif has changed"):
        pf.run_ensemble(sweep, tmp_path / "all", resume=True)
    (tmp_path / "a.tif.aux.xml").unlink()
    assert pf.run_ensemble(sweep, tmp_path / "all", resume=True).counts == {"finished": 1}
