"""The place, values and units of rasters, and grids as text."""

import math

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from ramps import EXTENT, FOOT, HOLE, RAMP, assert_as_rasterio_reads, auxiliary, crossing, esri, raster, read
from rasterio.control import GroundControlPoint

import petscflow as pf

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def test_control_points_are_refused(tmp_path):
    points = [GroundControlPoint(row, column, 10 * column, -10 * row) for row, column in np.ndindex(2, 2)]
    inside = raster(tmp_path / "a.tif", transform=None, gcps=points, crs="EPSG:32632")
    listed = '<GCPList><GCP Id="1" Pixel="0" Line="0" X="5" Y="5"/></GCPList>'
    for path in (inside, auxiliary(raster(tmp_path / "b.tif", transform=None), dataset=listed)):
        with pytest.raises(pf.InputError, match=r"control points.*gdalwarp"):
            read(path)


def test_only_a_rotation_that_moves_samples_is_refused(tmp_path):
    assert_as_rasterio_reads(
        raster(tmp_path / "a.tif", transform=rasterio.Affine(10, 1e-15, -5, 1e-15, -10, 105))
    )
    with pytest.raises(pf.InputError, match="north up"):
        read(raster(tmp_path / "a.tif", transform=rasterio.Affine(10, 0.02, -5, 0.02, -10, 105)))


@pytest.mark.parametrize(
    "options",
    [
        {"colours": {index: (255 - index,) * 3 for index in range(256)}},
        {"colours": {index: (index, 0, 90) for index in range(256)}},
        {"photometric": "miniswhite"},
    ],
    ids=["greys", "colours", "white as zero"],
)
def test_the_values_are_the_bands_own_however_it_is_shown(options, tmp_path):
    path = raster(tmp_path / "a.tif", RAMP.astype("u1"), **options)
    assert_array_equal(assert_as_rasterio_reads(path).values, RAMP)


def test_a_picture_whose_indices_are_not_its_shades_is_doubted(tmp_path):
    image = Image.fromarray(RAMP.astype("u1"))
    for shades, is_doubted in ((np.arange(256), False), (np.arange(256)[::-1], True)):
        image.putpalette(np.repeat(shades, 3).tolist())
        image.save(tmp_path / "a.png")
        assert_array_equal((found := read(tmp_path / "a.png")).values, RAMP)
        assert any("indices" in doubt for doubt in found.doubts) == is_doubted


@pytest.mark.parametrize(
    ("crs", "unit", "rise"),
    [
        ("EPSG:2263", "metre", 100 / FOOT),
        ("EPSG:32618", "ft", 30.48),
        ("EPSG:26918+6360", None, 100 * FOOT),
        ("EPSG:2263", "ft", 100),
        ("EPSG:32618", None, 100),
    ],
)
def test_heights_are_put_into_the_unit_of_x_and_y(crs, unit, rise, tmp_path):
    place = rasterio.Affine(10, 0, 600_000, 0, -10, 200_000)
    result = pf.run(crossing(raster(tmp_path / "a.tif", crs=crs, unit=unit, transform=place)))
    assert result.summary["length"] == pytest.approx(math.hypot(200, rise), rel=1e-5) and not result.warnings


@pytest.mark.parametrize(
    ("options", "extent", "holds", "words"),
    [
        (
            {"crs": "EPSG:2263"},
            None,
            "height",
            "heights name no unit, and its x and y are in 'US survey foot'",
        ),
        ({"unit": "ft"}, None, "height", "heights are in 'ft', and its x and y name no unit"),
        ({"crs": "EPSG:32618", "unit": "fathom"}, None, "height", "heights are in 'fathom'"),
        ({"crs": "EPSG:32618", "unit": "km/h"}, None, "speed", "in 'km/h', and its x and y are in 'metre'"),
        ({"crs": "EPSG:32618", "unit": "ft"}, (0, 656, 328, 0), "height", "heights are in 'ft'"),
    ],
)
def test_units_in_doubt_are_named(options, extent, holds, words, tmp_path):
    found = read(raster(tmp_path / "a.tif", **options), extent, holds)
    assert_array_equal(found.values, RAMP)
    assert words in found.doubts[-1]


@pytest.mark.parametrize(
    ("crs", "north", "scales"),
    [
        ("EPSG:3857", 8_399_738, "0.5 to 0.5"),  # Some PROJ gives the ellipsoid's 0.501.
        ("EPSG:4087", 6_679_169, "0.501 to 1 of"),
        ("EPSG:3857", 0, None),
    ],
)
def test_a_projection_that_does_not_keep_lengths_is_named(crs, north, scales, tmp_path):
    """Both maps are at 60° N, where a parallel is half as long as the equator."""
    path = raster(tmp_path / "a.tif", crs=crs, transform=rasterio.Affine(10, 0, 0, 0, -10, north))
    doubts = read(path).doubts
    assert (scales in doubts[0] and "WGS 84" in doubts[0]) if scales else not doubts


def test_a_prj_gives_the_units_of_any_raster(tmp_path):
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_epsg(2263).to_wkt(version="WKT1_ESRI"))
    for path in (esri(tmp_path / "a.asc"), raster(tmp_path / "a.tif")):
        assert "US survey foot" in read(path).doubts[-1]
    (tmp_path / "a.prj").write_text("Projection UTM\nZone 10\nDatum NAD83\nZunits FEET\nUnits METERS\n")
    assert_allclose(read(tmp_path / "a.asc").values, 0.3048 * RAMP)


@pytest.mark.parametrize("holds", ["height", "speed"])
def test_degrees_are_refused_without_a_prj_too(holds, tmp_path):
    path = esri(tmp_path / "a.asc", corner=(7.5, 60), cell=1 / 3600)
    with pytest.raises(pf.InputError, match=r"seem to be degrees.*= \[0, 308.8.*If they are lengths"):
        pf.metric("grid", file=path, holds=holds)
    assert not read(path, (0, 308.8, 308.9, 0), holds).doubts
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_epsg(4326).to_wkt())
    assert "are degrees" in read(path, (7.5, 7.5 + 20 / 3600, 60 + 10 / 3600, 60), holds).doubts[0]


def test_small_lengths_are_not_taken_for_degrees(tmp_path):
    for values, corner, holds in (
        (RAMP / 1e3, (7.5, 60), "height"),
        (RAMP, (0, 0), "speed"),
        (RAMP, (7, 60), "g"),
    ):
        assert not read(esri(tmp_path / "a.asc", values, corner, 0.01), holds=holds).doubts
    assert read(esri(tmp_path / "a.asc", np.where(HOLE, -9999, 1.0), cell=1)).extent


def test_a_table_in_degrees_is_refused_or_doubted(tmp_path):
    lines = "".join(f"{7 + i / 100},{60 + j / 100},{1 + i + j}\n" for i, j in np.ndindex(3, 3))
    (path := tmp_path / "a.csv").write_text("x,y,v\n" + lines)
    assert "seem to be degrees" in read(path, holds="speed").doubts[0]
    path.write_text("lon,lat,v\n" + lines)
    with pytest.raises(pf.InputError, match="are degrees"):
        read(path, holds="speed")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.5D+02", 150),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,5", 1.5),
        ("1.234.567", 1234567),
        ("NaN", np.nan),
    ],
)
@pytest.mark.parametrize("place", [0, 50])
def test_an_esri_grids_numbers_are_read_whole(cell, value, place, tmp_path):
    cells, values = RAMP.astype(int).astype(object), RAMP.copy()
    cells.flat[place], values.flat[place] = cell, value
    found = read(esri(tmp_path / "a.asc", cells, cell="1.0D+01"), holds="g")
    assert_array_equal(found.values, values)
    assert found.extent == EXTENT


@pytest.mark.parametrize("cell", ["1,234", ".", "1.2.3", "١٢", "1-2", "inf"])
def test_an_esri_grids_doubtful_number_is_refused(cell, tmp_path):
    with pytest.raises(pf.InputError, match=r"line 9: .* is (ambiguous|not a number)"):
        read(esri(tmp_path / "a.asc", np.where(HOLE, cell, "7")))


@pytest.mark.parametrize(
    ("name", "driver", "kind"),
    [
        ("a.nc", "netCDF", "NetCDF"),
        ("a.img", "HFA", "ERDAS"),
        ("a.grd", "GSAG", "Surfer"),
        ("a.grd", "GS7BG", "Surfer"),
        ("a.vrt", "VRT", "VRT"),
        ("a.gpkg", "GPKG", "GeoPackage"),
        ("a.bil", "EHdr", ".bil raster"),
    ],
)
def test_other_rasters_are_named_with_the_advice_to_convert(name, driver, kind, tmp_path):
    from rasterio.shutil import copy

    copy(raster(tmp_path / "a.tif", RAMP.astype("f4"), crs="EPSG:32632"), tmp_path / name, driver=driver)
    with pytest.raises(pf.InputError, match=f"{kind}.*convert it to a GeoTIFF"):
        read(tmp_path / name)


def table(cell=None, place=(0, 0)):
    cells = (RAMP + 3 * np.arange(11)[:, None]).astype(str)
    cells[place] = cells[place] if cell is None else cell
    return "".join(",".join(row) + "\n" for row in cells)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("", np.s_[:, -1]), "each line ends in an empty cell"),
        (table("", 4), "line 5 has only empty cells"),
        (table("1O0"), "line 1: '1O0' is not a number"),
        (table("100?"), r"line 1: '100\?' is not a number"),
        (table("oops"), "line 1 does not start with a number"),
        (table(""), "NaN if that is missing"),
        (table("inf", (2, 3)), "line 3: 'inf' is not finite"),
        (table("-Infinity"), "line 1: '-Infinity' is not finite"),
        (table("1e999", (2, 3)), "line 3: '1e999' is not finite"),
    ],
    ids=range(9),
)
def test_a_damaged_table_is_refused_with_the_cause(text, cause, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(pf.InputError, match=cause):
        read(path, EXTENT)


def test_a_delimiter_at_the_end_of_each_line_is_doubted_unless_the_cells_are_square(tmp_path):
    (path := tmp_path / "a.csv").write_text(table().replace("\n", ",\n"))
    assert not read(path, EXTENT).doubts
    assert "leaves out a column" in read(path, [0, 1, 0, 1]).doubts[0]


@pytest.mark.parametrize("row", [0, 10])
def test_an_empty_row_at_a_tables_edge_is_doubted(row, tmp_path):
    (path := tmp_path / "a.csv").write_text(table("", row))
    assert f"line {row + 1} has only empty cells" in read(path, EXTENT).doubts[0]


def test_a_tables_first_row_may_be_mostly_missing(tmp_path):
    values = np.random.default_rng(0).integers(1, 9, (4, 70)).astype(float)
    values[-1, :60] = values[0, 1:60] = np.nan
    lines = (",".join(map(str, row)).replace("nan", "") for row in values)
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    assert_array_equal(read(path, EXTENT).values, values)
