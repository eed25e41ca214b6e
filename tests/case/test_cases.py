"""Cases as users write them, and bad ones."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import BLOB, ROOT, blob

import petscflow as pf
from petscflow.case import case_files, schema

PLAIN = {"curve.nodes": None, "curve.noise": None, "curve.center": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.lamda": 1}, "did you mean 'flow.lambda'"),
        ({"curve.lambda": 1}, "did you mean 'flow.lambda'"),
        ({"metric.name": "tours"}, "did you mean 'torus'"),
        ({"metric.mu": 1}, "does not apply to the torus metric"),
        ({"metric.name": "disk"}, "needs metric.alpha"),
        ({"flow.scheme": "gauss"}, "did you mean 'q-gauss'"),
        ({"flow.lambda": float("nan")}, "flow.lambda must be finite"),
        ({"flow.lambda": "big"}, "flow.lambda: expected a number"),
        ({"flow.preserve_length": True}, "leave out flow.lambda"),
        ({"curve.nodes": 2}, "curve.nodes"),
        ({"curve.nodes": 10**12}, "10000000"),
        ({"time.step": 0}, "time.step"),
        ({"time.step": -1e-3}, "time.step"),
        ({"time.step": 1e-20}, "the limit is"),
        ({"time.tolerance": 1e-6}, "for adaptive steps"),
        ({"time.end": None}, "needs time.end"),
        ({"metric.name": "hyperbolic-plane"}, "outside the domain"),
        ({"curve.points": [[0, 0], [1, 0], [1, 0], [0, 0]], **PLAIN}, "3 distinct points"),
        ({"curve.points": [[0, 0], [1, 1], [3, 3]], **PLAIN}, "on a line"),
        ({"curve.points": [[0, 0], [1, np.nan], [0, 1]], **PLAIN}, "point 1"),
        ({"curve.points": [[0, 0], [1]], **PLAIN}, "pairs of numbers"),
        ({"curve.points": [[0, 0], [1, 1]], **PLAIN}, "this has 2"),
        ({"curve.file": "nowhere.csv"}, "nowhere.csv"),
        ({"curve.shape": "loop", "curve.winding": [1, 0], "metric.name": "catenoid"}, "not periodic in x"),
        ({"petsc.pc_type": "nonsense"}, "nonsense"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_no_folder(changes, message, tmp_path):
    with pytest.raises(pf.InputError, match=re.escape(message)):
        pf.run(blob(changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 70)
    | st.floats()
    | st.sampled_from(["", "x", "circle", "disk", "q"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "seed", "a"]), inner)
    ),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(st.dictionaries(st.sampled_from(schema._KEYS), VALUES, min_size=1, max_size=2))
@pytest.mark.filterwarnings("ignore::petscflow.UnusedOptionWarning")
def test_any_change_gives_a_step_or_an_input_error(changes):
    try:
        with pf.Flow.from_case(blob(changes)) as flow:
            flow.step()
    except pf.InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(flow.curve).all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_case_files_read_alike_however_they_are_saved(encoding, line_end, tmp_path):
    text = "# café\n" + (ROOT / "examples/torus.toml").read_text()
    (tmp_path / "case.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert pf.Case(tmp_path / "case.toml").to_dict() == pf.Case("torus").to_dict()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5", 0.5),
        (".5", 0.5),
        ("[1, 2]", [1, 2]),
        ("q-gauss", "q-gauss"),
        ("x^2 + 1", "x^2 + 1"),
        ("TRUE", True),
        ("", None),
    ],
)
def test_settings(text, value):
    assert case_files.parse_setting(f"a.b={text}") == ("a.b", value)


def test_a_case_does_not_change_its_source_and_survives_a_round_trip():
    case = blob({"curve.shape": "star", "curve.noise.seed": 4})
    assert BLOB["curve"]["noise"] == {"amplitude": 0.1, "modes": 3}
    assert pf.Case(case.to_dict()).to_dict() == case.to_dict()


def test_a_summary_repeats_its_run():
    result = pf.run(blob())
    np.testing.assert_array_equal(pf.run(result.summary["case"]).curves, result.curves)


@pytest.mark.slow
@pytest.mark.parametrize("name", case_files.examples())
def test_every_example_starts(name):
    if "sweep" in case_files.read(name)[0]:
        assert pf.run_ensemble(name, wall_time=1e-9).counts["interrupted"] == 1
    else:
        assert pf.run(name, wall_time=1e-9).summary["steps"] == 1


def test_names_in_capitals_and_numbers_in_quotes_are_read():
    plain = {"metric.name": "half-plane", "metric.mu": 0.5, "curve.shape": "figure-eight", "curve.nodes": 64}
    plain |= {"curve.center": [0, 2.5], "curve.reverse": True, "flow.scheme": "q-gauss", "time.end": 1e-3}
    typed = {
        "metric.name": "Half plane",
        "metric.mu": "0.5",
        "curve.shape": "Figure_Eight",
        "curve.nodes": "64",
    }
    typed |= {
        "curve.center": ["0", "2.5"],
        "curve.reverse": "true",
        "flow.scheme": "Q-Gauss ",
        "time.end": "1e-3",
    }
    assert pf.Case("torus", typed).to_dict() == pf.Case("torus", plain).to_dict()
    for text in ("nan", "many", "null"):
        with pytest.raises(pf.InputError, match=r"time\.end"):
            pf.Case("torus", {"time.end": text})


def test_a_typeset_space_is_a_space_and_other_typeset_characters_are_named(tmp_path):
    text = '[curve]\nfile\xa0=\u2009"a\xa0b.csv"\xa0# it\'s\ncenter = [1,\u202f2]\u200b\n'
    (path := tmp_path / "a.toml").write_text(text, "utf-8")
    curve = pf.Case(path).to_dict()["curve"]
    assert curve["center"] == [1, 2] and curve["file"].endswith("a\xa0b.csv")
    for typed, name in (("−1", "MINUS SIGN"), ("“1”", "LEFT DOUBLE QUOTATION MARK")):
        path.write_text(text.replace("[1", f"[{typed}"), "utf-8")
        with pytest.raises(pf.InputError, match=f"line 3.*{name}"):
            pf.Case(path)
