"""Grids and images as other programs save them."""

import struct

import numpy as np
import pandas as pd
import pytest
import rasterio
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import circle, given
from running import ROOT, python

import petscflow as pf
from petscflow.readers import variables
from petscflow.surfaces.metric import grid_of

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

X, Y = np.meshgrid(np.arange(41) * 10.0, np.arange(30, -1, -1) * 10.0)
HILL = 100 + 80 * np.exp(-((X - 200) ** 2 + (Y - 110) ** 2) / 3600)
NORTH_UP = rasterio.Affine(10, 0, -5, 0, -10, 305)
ESRI = "ncols 41\nnrows 31\nxllcorner -5\nyllcorner -5\ncellsize 10\nNODATA_value -9999\n"


def raster(path, values, **options):
    bands = values.reshape(-1, *values.shape[-2:])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(path, "w", dtype=values.dtype, **shape, **options) as file:
        file.write(bands)
    return path


def grid(path, **keys):
    return grid_of(pf.metric("grid", file=path, holds="height", **keys))


def walk(metric, *ends):
    curve = {"points": ends or [[50, 100], [350, 100]], "ends": "pinned"}
    metric = {"name": "grid", "holds": "height"} | metric
    flow = {"law": "curvature", "accuracy": 1e-4}
    return pf.run({"metric": metric, "curve": curve, "flow": flow, "time": {"end": 1e9, "steady": 1e-7}})


@pytest.mark.parametrize("kind", ["float64", "overviews", "asc", "world file"])
def test_a_raster_lies_where_its_georeference_says(kind, tmp_path):
    path = raster(tmp_path / "hill.tif", HILL, **({} if kind == "world file" else {"transform": NORTH_UP}))
    if kind == "overviews":
        with rasterio.open(path, "r+") as file:
            file.build_overviews([2, 4])
    elif kind == "asc":
        np.savetxt(path := tmp_path / "hill.asc", HILL, header=ESRI.strip(), comments="")
    elif kind == "world file":
        path.with_suffix(".tfw").write_text("10\n0\n0\n-10\n0\n300\n")
    assert grid(path).extent == (0, 400, 300, 0)
    assert_array_equal(grid(path).values, HILL)


def test_a_run_says_what_grid_it_read_and_warns_of_an_extent_that_mirrors_it(tmp_path):
    path = raster(tmp_path / "hill.tif", HILL, transform=NORTH_UP)
    result = walk({"file": path})
    assert result.summary["length"] == pytest.approx(324.808, abs=1e-3) and not result.warnings
    assert result.notes[0] == (
        "read a grid of 31 rows and 41 columns, with height from 100 to 180; x runs from 0 to 400, and the "
        "rows run down from y = 300 to 0"
    )
    assert "mirrors it in y" in walk({"file": path, "extent": [0, 400, 0, 300]}).warnings[0]
    assert "stretches it 2 times in x" in grid(path, extent=[0, 800, 300, 0]).doubts[0]
    assert not grid(path, extent=[1000, 1400, 300, 0]).doubts


@pytest.mark.parametrize("mark", [-9999, -32768, -3.4e38])
def test_no_data_is_no_height(mark, tmp_path):
    values, keys = np.full((31, 41), 100.0), {"extent": [0, 400, 300, 0]}
    values[20, 21] = mark
    np.savetxt(
        text := tmp_path / "a.asc", values, header=ESRI.replace("-9999", str(mark)).strip(), comments=""
    )
    tiff = raster(tmp_path / "a.tif", values, nodata=mark)
    for source in ({"file": text}, {"file": tiff}, {"values": np.ma.masked_equal(values, mark)}):
        with pytest.raises(pf.InputError, match=r"row 20 and column 21.*missing"):
            walk(source | keys)
    try:
        words = walk({"values": values} | keys).warnings[0]
    except pf.InputError as error:
        words = str(error)
    assert "row 20 and column 21" in words and "no data" in words


def test_degrees_are_no_lengths(tmp_path):
    path = raster(
        tmp_path / "a.tif", HILL, transform=rasterio.Affine(1e-4, 0, 9, 0, -1e-4, 60), crs="EPSG:4326"
    )
    with pytest.raises(pf.InputError, match=r"degrees.*metric.extent = \[0, 222.4, 333.585, 0\]"):
        grid(path)
    assert not grid(path, extent=[0, 222.4, 333.585, 0]).doubts
    slope = {"values": np.linspace(0, 100, 11) + np.zeros((11, 1)), "extent": [0, 0.01, 0, 0.01]}
    assert "not in degrees" in walk(slope, [0.001, 0.005], [0.009, 0.005]).warnings[0]


@pytest.mark.parametrize("kind", ["float32", "int16", "int32", "int8", "uint32"])
def test_every_type_of_sample_is_read_in_either_byte_order(kind, tmp_path):
    limits = np.iinfo("int16" if kind == "float32" else kind)
    values = np.linspace(limits.min, limits.max, 20).reshape(4, 5).astype(kind)
    assert_array_equal(
        grid(raster(tmp_path / "a.tif", values, compress="lzw", endianness="big")).values, values
    )


@pytest.mark.parametrize(("suffix", "bands"), [("png", 2), ("png", 3), ("tif", 3)])
def test_sixteen_bits_stay_sixteen(suffix, bands, tmp_path):
    grey = (300 * HILL).astype("u2")
    layers = np.array([grey, 0 * grey + 65535] if bands == 2 else [grey] * 3, "u2")
    assert_array_equal(grid(raster(tmp_path / f"a.{suffix}", layers)).values, grey)


x, y = np.arange(8) * 10, np.arange(7) * 10
BOWL = pd.DataFrame(100 + y[:, None] + x**2 / 100)
LIST = (
    BOWL.set_axis(x, axis=1).set_axis(y).rename_axis(index="y", columns="x").stack().rename("z").reset_index()
)
BY_R = BOWL.set_axis([f"V{i}" for i in range(1, 9)], axis=1).set_axis(range(1, 8))


@pytest.mark.parametrize(
    "text",
    [
        BOWL.to_csv(),
        BOWL.to_csv(index=False, header=False),
        BY_R.to_csv(quoting=2),
        BY_R.to_csv(sep=" ", index_label=False),
        BY_R.to_csv(index=False),
        LIST.to_csv(),
        LIST.to_csv(index=False).replace("\n", "\nm,m,m\n", 1),
        LIST.assign(rock="granite").to_csv(index=False),
        LIST.pivot(index="y", columns="x", values="z").to_csv(index_label="y/x"),
        LIST.pivot(index="x", columns="y", values="z").to_csv(sep=";", decimal=","),
    ],
    ids=range(10),
)
def test_labels_are_no_values(text, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    found = grid(path, extent=[0, 70, 0, 60])
    assert_array_equal(found.values, BOWL)
    assert not found.doubts


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BOWL.to_csv(index=False), "line 1 looks like labels of the columns"),
        (BOWL.to_csv(header=False), "first column looks like labels of the rows"),
        (BY_R.to_csv(index_label="row"), "first column looks like labels"),
        (LIST.to_csv(header=False), "looks like labels"),
        (LIST.assign(x=LIST.x.where(LIST.index != 9)).to_csv(index=False), "line 11: x is missing"),
        (LIST.assign(w=LIST.z).to_csv(), "2 columns of values"),
        (LIST.assign(z=None).to_csv(index=False), "0 columns of values"),
        (BOWL.to_csv(index=False, header=False) + "NaN," * 7 + "NaN\n", "row 7 and column 0.*missing"),
        (
            "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3 4O\n",
            "line 7: '4O' is not a number",
        ),
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3\n", "3 values"),
    ],
    ids=range(10),
)
def test_a_table_in_doubt_is_refused(text, cause, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(pf.InputError, match=cause):
        grid(path, extent=[0, 70, 0, 60])


def test_a_soft_edge_in_a_palette_is_traced_as_in_grey(tmp_path):
    shades = (20 * np.clip(0.5 + (93 - np.hypot(X - 200, Y - 150)) / 40, 0, 1)).round().astype("u1")
    order = np.random.default_rng(0).permutation(21)
    image = Image.fromarray(order[shades].astype("u1"))
    image.putpalette(np.repeat(12 * order.argsort(), 3).tolist())
    image.save(tmp_path / "palette.png")
    Image.fromarray(12 * shades).save(tmp_path / "grey.png")
    assert_allclose(given(tmp_path / "palette.png").points, given(tmp_path / "grey.png").points)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_an_image_is_turned_as_viewers_turn_it(suffix, orientation, tmp_path):
    from PIL.ImageOps import exif_transpose

    (tags := Image.Exif())[274] = orientation
    Image.fromarray(HILL.astype("u1")).save(path := tmp_path / f"a.{suffix}", exif=tags)
    Image.fromarray(HILL.astype("u1")).save(tmp_path / "shown.png", exif=tags)
    assert_array_equal(grid(path).values, exif_transpose(Image.open(tmp_path / "shown.png")))


def test_a_stack_that_is_cut_short_says_so(tmp_path):
    Image.fromarray(HILL > 150).save(path := tmp_path / "a.tif", description="ImageJ=1.54\nimages=9\n")
    assert any("only 1 of the 9 slices" in note for note in given(path).remarks()[0])


def test_data_frames_and_masked_arrays():
    points = circle(9) * [2, 1]
    frame = pd.DataFrame({"y": points[:, 1], "name": "cell", "x": points[:, 0]})
    assert pf.Case({"curve": {"points": frame}}).to_dict()["curve"]["points"] == points.tolist()
    with pytest.raises(pf.InputError, match=r"point 0 .* is masked"):
        pf.Case({"curve": {"points": np.ma.masked_greater(points, 1.9)}})
    nullable = pf.metric("grid", values=BOWL.convert_dtypes(), extent=[0, 70, 0, 60], holds="g")
    assert_array_equal(grid_of(nullable).values, BOWL)


@pytest.mark.parametrize(
    "text", ["x,y\n,0\n1,1\n2,1\n3,0\n", ",0\n1,1\n2,1\n3,0\n", "x,y\n0,0\n1,1\n2,1\n3,\n"]
)
def test_a_damaged_end_is_not_skipped(text, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(pf.InputError, match="is missing"):
        given(path)


@pytest.mark.parametrize(
    "point", ["O,0", "O,O", "3,0?", "?3,0", "3,o", "l,0", "3,x", "3m,0", "ca 3,0", "3;0", "3 0"]
)
@pytest.mark.parametrize("text", ["{}\n1,1\n2,1\n4,2\n", "x,y\n{}\n1,1\n2,1\n4,2\n", "0,0\n1,1\n2,1\n{}\n"])
def test_a_mistyped_end_is_not_skipped(point, text, tmp_path):
    (path := tmp_path / "a.csv").write_text(text.format(point))
    with pytest.raises(pf.InputError, match=r"line \d: [xy] is .*correct the line"):
        given(path)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_matlabs_other_variables_are_passed_over(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"curve": circle(9), "big": scipy.sparse.eye(10_000)})
    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    names = b"".join(element(1, name) for name in (b"title", b"MCOS", b"string"))
    string = element(6, struct.pack("<II", 17, 0)) + names + element(14, numbers + element(6, bytes(24)))
    path.write_bytes(path.read_bytes() + element(14, string))
    assert_array_equal(given(path).points, circle(9))


def test_an_array_in_a_cell_counts_towards_the_limit(tmp_path, monkeypatch):
    (cell := np.empty(1, object))[0] = np.zeros(200_000)
    scipy.io.savemat(path := tmp_path / "a.mat", {"cell": cell}, do_compression=True)
    monkeypatch.setattr(variables, "MAX_BYTES", 10**6)
    with pytest.raises(pf.InputError, match="over 1,000,000 bytes"):
        given(path)


@pytest.mark.slow
def test_mutated_input_is_read_or_refused():
    assert python(ROOT / "scripts/fuzz.py", 150).count(" of 150 refused") == 5
