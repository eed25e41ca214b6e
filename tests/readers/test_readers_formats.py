"""Curves from .npy, GeoJSON, WKT and SVG files."""

import contextlib
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import read_curve

from petscflow.errors import InputError

POINTS = np.array([[0.0, 0.0], [0.0, 3.0], [4.0, 1.0]])
RING = [*POINTS.tolist(), [0, 0]]
WKT = "POLYGON ((0 0, 0 3, 4 1, 0 0))"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")

    def read(suffix, content, **options):
        path = folder / f"curve.{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_curve(path, **options)

    return read


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def feature(name, *rings):
    geometry = {"type": "Polygon", "coordinates": rings}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def svg(body):
    return f'<svg xmlns="http://www.w3.org/2000/svg" width="10mm" viewBox="1 1 50 50">{body}</svg>'


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        ("npy", npy(POINTS)),
        ("npy", npy(POINTS.T.astype(">i4"))),
        ("npy", npy(POINTS @ [1, 1j])),
        ("npy", npy(POINTS[:, None])),
        ("txt", json.dumps(feature("a", RING))),
        ("json", json.dumps({"type": "LineString", "coordinates": [[*point, 7] for point in RING]})),
        ("json", json.dumps(RING)),
        ("wkt", WKT.lower()),
        ("txt", "SRID=4326;LINESTRING Z (0 0 1,\n0 3 1,\n4 1 1)"),
        ("csv", f'id,geometry\n1,"{WKT}"\n'),
        ("svg", svg('<path d="M0 0 v-3 L4 -1 z"/><line x2="1"/><marker><circle r="1"/></marker>')),
        (
            "xml",
            svg('<g transform="translate(1)"><polygon transform="scale(1 -1)" points="-1,0 -1,3 3,1"/></g>'),
        ),
        ("svg", svg('<symbol id="s"><path d="M-1 0 v-3 L3 -1"/></symbol><use href="#s" x="1"/>')),
    ],
    ids=lambda value: value if len(value) < 5 else "",
)
def test_every_format_gives_the_same_triangle(read, suffix, content):
    points = read(suffix, content)
    assert points.dtype == np.float64
    assert_array_equal(points, POINTS)


def test_one_of_several_curves_is_picked(read):
    features = [feature("Far", (np.array(RING) + 9).tolist()), feature("Near", RING)]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    for pick in [1, -1, "1", "Near", "near"]:
        assert_array_equal(read("json", text, pick=pick), POINTS)
    for pick in [None, 2, "Other"]:
        with pytest.raises(InputError, match=r"curve\.pick.*0 \('Far'.*1 \('Near'"):
            read("json", text, pick=pick)
    assert_array_equal(read("npy", npy([POINTS + 1, POINTS]), pick=1), POINTS)
    assert_array_equal(read("wkt", f"LINESTRING (1 1, 2 2, 3 1)\n{WKT}", pick=1), POINTS)
    assert_array_equal(read("svg", svg('<path d="M5 5 h1 v1 z M0 0 v-3 L4 -1 z"/>'), pick=1), POINTS)


def test_columns_of_an_array_are_chosen(read):
    assert_array_equal(read("npy", npy(POINTS[:, [1, 1, 0]]), columns=(2, 0)), POINTS)


def test_svg_curves_are_sampled_finely_and_corners_are_kept(read):
    x, y = read(
        "svg", svg('<circle id="c" r="2" transform="skewX(45)"/><rect width="1" height="1"/>'), pick="c"
    ).T
    assert len(x) == 256
    assert_allclose(np.hypot(x + y, y), 2)
    x, y = read("svg", svg('<path d="M-1 1 Q0 -1 1 1 L0 5 z"/>')).T
    assert_allclose(y[:-1], -(x[:-1] ** 2), atol=1e-14)
    assert (x[-1], y[-1]) == (0, -5)


NESTED_USES = "".join(f'<g id="g{i + 1}">' + f'<use href="#g{i}"/>' * 10 + "</g>" for i in range(9))


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        ("npy", npy(np.array([{}], dtype=object)), "pickles are never loaded"),
        ("npy", npy(POINTS).replace(b"(3, 2), }" + b" " * 9, b"(3000000000, 2), }"), "cut short"),
        ("npy", npy(np.ones((5, 3))), "curve.columns"),
        ("npy", npy(POINTS * np.nan), "not finite"),
        ("npy", b"1,2\n", "not a .npy file"),
        ("json", '{"type": "Polygon",\n oops}', "line 2"),
        ("json", '{"features": []}', "'type'"),
        ("json", "[" * 100_000, "not valid"),
        ("wkt", "\n" + WKT[:-1], "line 2.*closing bracket"),
        ("wkt", "POLYGON ((0 0, 0 3, 4 1, 5 5))", "closed"),
        ("wkt", "GEOMETRYCOLLECTION (" * 100, "nested"),
        ("svg", '<!DOCTYPE svg [<!ENTITY a "b">]>' + svg(""), "entity"),
        ("svg", svg('<path id="g0" d="M0 0 h1 v1 z"/>' + NESTED_USES), "expanded"),
        ("svg", svg('<g id="a"><use href="#a"/></g>'), "expanded"),
        ("svg", svg('<path d="M0 0 h1 v1 L2"/>'), "not valid SVG"),
        ("svg", svg('<polygon points="0,0 1,0 1,x 1,1"/>'), "not valid SVG"),
        ("svg", svg('<path d="M0 0 h1 v1 z h-1 v-1 z"/>'), "2 curves"),
        ("svg", svg("<text>O</text>"), "no curve"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_files_are_refused_with_their_cause(read, suffix, content, cause):
    with pytest.raises(InputError, match=f"curve.{suffix}: .*{cause}"):
        read(suffix, content)


SAMPLES = {
    "npy": npy(POINTS),
    "json": json.dumps(feature("a", RING)).encode(),
    "wkt": WKT.encode(),
    "svg": svg('<path transform="rotate(9)" d="M0 0 A2 1 0 0 1 3 1 C1 2 3 4 5 6 z"/>').encode(),
}


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.integers(0, 200),
    st.integers(0, 5),
    st.text('09-e,[]()" z', max_size=3),
)
def test_a_damaged_file_gives_a_curve_or_an_input_error(read, suffix, place, removed, inserted):
    sample = SAMPLES[suffix]
    place %= len(sample)
    with contextlib.suppress(InputError):
        assert np.isfinite(read(suffix, sample[:place] + inserted.encode() + sample[place + removed :])).all()
