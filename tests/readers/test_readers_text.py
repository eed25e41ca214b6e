"""Curves from delimited text and airfoil files."""

import contextlib

import numpy as np
import pytest
import reading
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reading import circle, read_curve, rows

from petscflow.errors import InputError

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
POINTS = [[1.5, 0.25], [-2.0, 3.5], [-1.0, -4.0]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "curve.txt"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_curve(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0.25\n-2,3.5\n-1,-4",
        "sep=;\nX;Y\n1,5;0,25\n-2;3,5\n-1;-4\n;\n",
        "1,5 0,25\n-2 3,5\n-1 -4\n",
        '"x","y"\n"1,5","0,25"\n"-2","3,5"\n"-1","-4"\n',
        "1.5,\t0.25,,\n−2,\t3.5,,\n−1,\t−4,,\n",
        "1.5\t\t0.25\n-2.000000\t3.5\n-1\t\t-4\n",
        "NACA 0012\n3\n 0.15D+01 2.5d-1\n-2. 3.5\n-1. -4.\n",
        "Run 3 of 5\n\ny [mm] x [mm]\n0.25 1.5\n3.5 -2\n-4 -1\n",
        "Y,X\nmm,mm\n0.25,1.5\n3.5,-2\n-4,-1\n",
        "# y x\n0.25,1.5\n3.5,-2 # a corner\n% more\n-4,-1\n",
        "chord,1.0\nu,v\n1.5,0.25\n-2,3.5\n-1,-4\n",
        "x2,x1\n0.25,1.5\n3.5,-2\n-4,-1\n",
        "y vs x\n0 1.5 0.25\n1 -2 3.5\n2 -1 -4\n",
        "lat,lon,note\n0.25,1.5,start\n3.5,-2,\n-4,-1,\n",
        ",0,1\n0,1.5,0.25\n1,-2,3.5\n2,-1,-4\n",
        '"y" "x"\n"1" 0.25 1.5\n"2" 3.5 -2\n"3" -4 -1\n',
        "normal_x,x,y\n9,1.5,0.25\n8,-2,3.5\n7,-1,-4\n",
        "1.5 0.25 0\n\n-2 3.5 0\n\n-1 -4 0\n",
        "A,1.5,0.25\nB,-2,3.5\nC,-1,-4\n",
        "[[1.5, 0.25],\n [-2, 3.5],\n [-1, -4]]\n",
        "x,y\n1.5,0.25\n1.5,0.25\nx,y\n-2,3.5\n-1,-4\n1.500001,0.25\n",
    ],
)
def test_ways_of_writing_one_triangle(read, text):
    assert_array_equal(read(text), POINTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("1,2\n3,4\n1,2\n", "at least 3"),
        ("1.5,O.25\n1,2\n3,4\n5,7\n", "line 1: y is 'O.25'"),
        ("O.5,0.25\n1,2\n3,4\n5,7\n", "line 1: x is 'O.5'"),
        ("NaN,0.5\n1,2\n3,4\n5,7\n", "line 1: x is 'NaN'"),
        ("x,y\n1,2\nabc,1\n3,4\n5,7\n", "line 3"),
        ("x,y\n1,2\n#N/A,#N/A\n3,4\n5,7\n", "line 3"),
        ("x,y\n1,2\n3,\n4,4\n5,7\n", "line 3: y is missing"),
        ("1,2\n3,4\n5,7\n(1.5),3\n", "line 4: x is '.1.5.'"),
        ("1 2\n3 1e999\n5 7\n", "line 2.*too large"),
        ("1 2\n3 4 5\n5 7\n6 9\n", "line 2.*3 cells"),
        ("x,y\n1,5,2,5\n3,5,4,5\n0,5,1,5\n", "line 1 names 2 columns.*semicolons"),
        ("0,5,0,7\n0,6,0,1\n0,2,0,3\n", "curve.columns"),
        ("1,250\t300\n20\t1,500\n7\t9\n", "line 1: '1,250' is ambiguous"),
        ("r,theta\n1,0\n1,2\n1,4\n", "curve.columns"),
        ("0,1\n1.5,0.25\n-2.0,3.5\n-1.0,-4.0\n", "line 1 may be a point"),
    ],
)
def test_doubtful_text_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"curve.txt: .*{cause}"):
        read(text)


def test_thousands_are_read_where_they_are_plain(read):
    assert_array_equal(read("1.234,5;0\n1 000;2,5\n0;1,250\n"), [[1234.5, 0], [1000, 2.5], [0, 1.25]])


def test_columns_are_chosen_by_name_or_index(read):
    text = "w,v (m),U\n7,0.25,1.5\n3,3.5,-2\n9,-4,-1\n"
    for columns in [("u", "v"), (2, 1), (-1, "v (m)")]:
        assert_array_equal(read(text, columns=columns), POINTS)
    for columns in [None, (0, 3), (1, 1), ("u", "q")]:
        with pytest.raises(InputError, match=r"curve\.columns"):
            read(text, columns=columns)


def test_blank_lines_part_curves_but_do_not_cut_one(read):
    outer, inner = circle(20), circle(20, 0.99)
    with pytest.raises(InputError, match=r"2 curves; set curve\.pick.*lines 22 to 41"):
        read(rows(outer) + "\n" + rows(inner))
    assert_array_equal(read(rows(outer) + "\nflap\n" + rows(inner), pick=-1), inner)
    for cut in range(1, 20):
        assert_array_equal(read(rows(outer[:cut]) + "\n" + rows(outer[cut:])), outer)


def test_a_column_may_name_the_curves(read):
    text = "curve x y\n" + "".join(
        f"{name} {x + d} {y}\n" for name, d in [("a", 1), ("b", 0)] for x, y in POINTS
    )
    assert_array_equal(read(text, pick="b"), POINTS)


def surfaces():
    x = (1 - np.cos(np.linspace(0, np.pi, 12))) / 2
    y = 0.2 * np.sqrt(x) * (1 - x) + 5e-4 * x
    return np.column_stack([x, y]), np.column_stack([x, -y / 2])


@pytest.mark.parametrize("counts", ["", "12. 12.\n\n", "24 0\n"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_both_airfoil_orders_give_one_curve(read, counts, gap):
    upper, lower = surfaces()
    section = np.concatenate([upper[::-1], lower[1:]])
    assert_array_equal(read("E 211\n" + counts + rows(upper) + gap + rows(lower)), section)
    assert_array_equal(read("E 211\n" + counts + rows(upper[::-1]) + gap + rows(lower)), section)


def test_an_element_of_a_multi_element_airfoil_is_picked(read):
    assert_array_equal(read(rows(circle(9)) + "999.0 999.0\n" + rows(POINTS), pick=1), POINTS)


def test_wrong_counts_are_doubted_and_a_format_overrides_detection(read, tmp_path):
    upper, lower = surfaces()
    (tmp_path / "wing.dat").write_text("12. 13.\n" + rows(upper) + rows(lower))
    assert "announce 12 + 13 points, but 24" in reading.given(tmp_path / "wing.dat").remarks()[1][0]
    assert_array_equal(read(rows(upper) + rows(lower), format="table"), np.concatenate([upper, lower]))
    assert len(read(rows(upper) + "\n" + rows(lower[:7]), format="lednicer")) == 18
    with pytest.raises(InputError, match="did you mean 'selig'"):
        read(rows(upper), format="seelig")


@SEEDED
@given(
    seed=st.integers(0, 2**32 - 1),
    dialect=st.sampled_from([",.", ", .", ";,", ";.", "\t.", "\t,", " .", "   ,", "|."]),
    style=st.sampled_from(["{!r}", "{:.6f}", "{:+.8E}", '"{:.5f}"']),
    title=st.sampled_from(["", "Outline 7\n", "# saved 2020-01-02, 12:30\n\n", "Größe; mm, roh\n"]),
    order=st.permutations(["x", "y", "weight"]),
    spell=st.sampled_from([str, str.upper, "{} (mm)".format, '"{}"'.format]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    closed=st.booleans(),
)
def test_no_way_of_saving_is_misread(read, seed, dialect, style, title, order, spell, end, encoding, closed):
    random = np.random.default_rng(seed)
    count = random.integers(3, 30)
    points = circle(count) * random.uniform(1, 2, (count, 1)) * 10.0 ** random.integers(-1, 5)
    records = [{"x": float(x), "y": float(y), "weight": random.random()} for x, y in points]
    delimiter, mark = dialect[:-1], dialect[-1]
    lines = [delimiter.join(map(spell, order))] + [
        delimiter.join(style.format(record[name]).replace(".", mark) for name in order)
        for record in records + records[:closed]
    ]
    expected = [[float(style.format(record[axis]).strip('"')) for axis in "xy"] for record in records]
    assert_array_equal(read(title + end.join(lines), encoding), expected)


@settings(SEEDED, max_examples=300)
@given(
    st.lists(st.sampled_from([*'0123,,;. \t\n\n\n"#-e[]xy²', "1,2\n", "3 4\n", "sep=", "nan"]), max_size=40),
    st.sampled_from([None, "lednicer"]),
)
def test_any_text_gives_a_curve_or_an_input_error(read, pieces, format):
    with contextlib.suppress(InputError):
        points = read("".join(pieces), format=format)
        assert points.shape[1] == 2 and np.isfinite(points).all()
