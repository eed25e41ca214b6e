"""Curves from masks, label images, .npz and MATLAB files, and the formats that are not read."""

import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from PIL import Image
from reading import circle, given

import petscflow as pf

ROW, COLUMN = np.mgrid[:40, :60]
DISK = np.hypot(ROW - 15, COLUMN - 20) < 9
BOX = (abs(ROW - 30) < 4) & (COLUMN > 50)  # at the image's edge
POINTS = circle(9) * [2, 1]


def area(points):
    x, y = points.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def saved(path, pixels, **options):
    Image.fromarray(pixels).save(path, **options)
    return path


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize(
    "pixels",
    [
        DISK,
        255 * DISK.astype("u1"),
        255 * (~DISK).astype("u1"),
        700 * DISK.astype("u2"),
        np.where(DISK[..., None], [200, 0, 0], 255).astype("u1"),
        np.where(DISK[..., None], [0, 0, 0, 255], 0).astype("u1"),
    ],
    ids=["bits", "grey", "inverted", "16 bits", "colour", "opacity"],
)
def test_a_mask_gives_the_outline_of_its_pixels(tmp_path, suffix, pixels):
    points = given(saved(tmp_path / f"mask.{suffix}", pixels)).points
    assert area(points) == DISK.sum() - 0.5  # four corners more are cut off than filled in
    assert points.mean(axis=0) == pytest.approx([20, -15])


def test_labels_are_picked_by_their_values(tmp_path):
    hole = np.hypot(ROW - 15, COLUMN - 20) < 3
    labels = (7 * (DISK & ~hole) + 300 * BOX).astype("u2")
    np.save(tmp_path / "labels.npy", labels)
    for path in (saved(tmp_path / "labels.tif", labels), tmp_path / "labels.npy"):
        with pytest.raises(pf.InputError, match=r"3 curves.*'7', near column 20, row 15.*a hole.*'300'"):
            given(path)
        assert area(given(path, pick="300").points) == BOX.sum() - 0.5
        assert area(given(path, pick="7").points) == DISK.sum() - 0.5


def test_pixels_that_touch_at_a_corner_are_one_region(tmp_path):
    found = given(saved(tmp_path / "chain.png", np.pad(np.eye(9, dtype=bool), 1)))
    assert "turning number 1, 0 crossings" in found.remarks()[0][0]


def test_a_soft_edge_is_traced_between_the_pixels(tmp_path):
    shades = 255 * np.clip(0.5 + (9.3 - np.hypot(ROW - 15.2, COLUMN - 20.6)) / 3, 0, 1)
    found = given(saved(tmp_path / "soft.png", shades.round().astype("u1")))
    assert np.hypot(*(found.points - [20.6, -15.2]).T) == pytest.approx(9.3, abs=0.03)
    assert "above 127.5" in found.remarks()[0][1]


def test_each_page_of_a_stack_has_its_curves(tmp_path):
    more = [Image.fromarray(page) for page in (0 * DISK > 0, BOX)]
    path = saved(tmp_path / "stack.tif", DISK, save_all=True, append_images=more)
    assert "page 3" in given(path, pick=1).remarks()[0][0]


ARRAYS = [
    ({"outline": POINTS, "area": 3.0, "name": "cell"}, {}),
    ({"x": POINTS[:, 0], "y": POINTS[:, 1], "t": np.arange(9.0)}, {}),
    ({"u": POINTS[:, 0], "v": POINTS[:, 1]}, {"columns": ("u", "v")}),
    ({"first": 2 * POINTS, "second": POINTS.T}, {"pick": "second"}),
    ({"z": POINTS @ [1, 1j]}, {}),
    ({"landmarks": np.stack([2 * POINTS, POINTS, -POINTS], axis=2)}, {"pick": 1}),
]


@pytest.mark.parametrize(("arrays", "keys"), ARRAYS)
def test_named_arrays_hold_curves(tmp_path, arrays, keys):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    scipy.io.savemat(tmp_path / "a.mat", arrays, do_compression=True)
    for name in ("a.npz", "a.mat"):
        assert_array_equal(given(tmp_path / name, **keys).points, POINTS)


def test_matlabs_cells_and_structures_are_opened(tmp_path):
    cells = np.empty(2, object)
    cells[:] = 2 * POINTS, POINTS
    scipy.io.savemat(old := tmp_path / "old.mat", {"B": cells, "wing": {"edge": POINTS, "age": 3}})
    with h5py.File(new := tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["#refs#/a"], file["#refs#/b"], file["wing/edge"] = 2 * POINTS.T, POINTS.T, POINTS.T
        file["B"] = np.array([[file["#refs#/a"].ref, file["#refs#/b"].ref]], h5py.ref_dtype)
        file["elsewhere"] = h5py.ExternalLink(str(tmp_path / "absent.h5"), "/")
    new.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + new.read_bytes()[512:])
    for path in (old, new):
        for pick in ("B{2}", "wing.edge"):
            assert_array_equal(given(path, pick=pick).points, POINTS)


def archive(name, content=b""):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr(name, content)
    return stream.getvalue()


def image(pixels, format):
    Image.fromarray(pixels).save(stream := io.BytesIO(), format)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (
            "a.obj",
            b"v 1 0 0\nv 0 1 0\nv 0 0 0\nl 1 2 3 1\n",
            "Wavefront OBJ file, which is not read.*CSV.*SVG",
        ),
        ("a.dxf", b"  0\r\nSECTION\r\n  2\r\nENTITIES\r\n", "DXF drawing.*export it as SVG"),
        ("a.vtk", b"# vtk DataFile Version 3.0\nBINARY\n\x00\x01", "VTK file.*ParaView"),
        ("a.vtp", b'<?xml version="1.0"?>\n<VTKFile type="PolyData">', "VTK file"),
        ("a.tps", b"LM=3\n0 0\n1 0\n0 1\nID=7\n", "TPS file.*specimen"),
        ("a.shp", b"\x00\x00\x27\x0a" + bytes(96), "shapefile.*GeoJSON"),
        ("a.roi", b"Iout\x00\xe4", "ImageJ ROI.*XY Coordinates"),
        ("RoiSet.zip", archive("0001-0002.roi"), "ImageJ ROI"),
        ("a.xlsx", archive("[Content_Types].xml"), "workbook.*CSV"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "workbook"),
        ("a.jpg", image(DISK.astype("u1"), "JPEG"), "JPEG.*PNG"),
        ("a.png", image(DISK, "PNG")[:60], "no PNG or TIFF image that can be read"),
        ("a.png", image(0 * DISK > 0, "PNG"), "no region"),
        ("a.png", image(np.zeros((8000, 8000), bool), "PNG"), "over 50,000,000 pixels"),
        ("a.mat", b"MATLAB 5.0 MAT-file" + bytes(200), "damaged"),
        ("a.npz", archive("a.npy", b"no array"), "not a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(pf.InputError, match=f"{name}: .*{cause}"):
        given(tmp_path / name)


def test_pickles_in_an_archive_are_passed_over(tmp_path):
    np.savez(path := tmp_path / "a.npz", meta=np.array([{}], object), points=POINTS)
    assert given(path).remarks()[0][1] == "skipped what holds no curve: 'meta'"
