"""Decoding text files, and reading tables of sweep members."""

import codecs
import os

import pytest

from petscflow.errors import InputError
from petscflow.readers.members import read_table
from petscflow.readers.text import read_text

TEXT = "# Größe\n[flow]\nlambda = 0.5\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "input.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("marks", [0, 1, 2])
def test_every_encoding_and_line_end_reads_alike(saved, encoding, marks):
    for end in ["\n", "\r\n", "\r", "\r\r\n"]:
        for padding in ["", "\x1a", "\0\0\0"]:
            content = "\ufeff" * marks + TEXT.replace("\n", end) + padding
            assert read_text(saved(content.encode(encoding))) == TEXT


def test_a_legacy_code_page_is_read(saved):
    assert read_text(saved(TEXT.encode("cp1252"))) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 sheet", "workbook"),
        (codecs.BOM_UTF16_LE + b"a\0b", "damaged"),
        (b"1" * 101, "too large"),
    ],
)
def test_what_is_not_text_is_refused_by_name(saved, content, cause):
    with pytest.raises(InputError, match=f"input.txt.*{cause}"):
        read_text(saved(content), limit=100)


def test_only_regular_files_are_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in [("pipe", "a pipe"), ("absent", "does not exist"), ("", "a folder"), ("\0", "cannot")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        'flow.lambda,curve.center,flow.scheme\n0.5,"[0, 1]",p\n',
        'flow.lambda, curve.center, flow.scheme,,\n"0,5", "[0, 1]", p,,\n,,,,\n',
        "flow.lambda;curve.center;flow.scheme\n0,5;[0, 1];p\n",
        "sep=;\nflow.lambda;curve.center;flow.scheme\n0,5;[0, 1];p\n",
        "Runs for paper.tex, part 2\n\nflow.lambda\tcurve.center\tflow.scheme\n# one\n0,5\t[0, 1]\tp\n",
        ',flow.lambda,curve.center,flow.scheme\n0,0.5,"[0, 1]",p # the default\n',
    ],
)
def test_a_table_of_members_reads_alike_in_every_dialect(saved, text):
    header, [(line, cells)] = read_table(saved(text))
    assert header == ["flow.lambda", "curve.center", "flow.scheme"]
    assert cells == ["0.5", "[0, 1]", "p"]
    assert "[0, 1]" in text.splitlines()[line - 1]


def test_a_single_column_keeps_its_commas_and_spaces(saved):
    assert read_table(saved("flow.lambda\n0,5\n1\n"))[1] == [(2, ["0.5"]), (3, ["1"])]
    assert read_table(saved("metric.g\n1 / y^2\n"))[1] == [(2, ["1 / y^2"])]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("flow.lambda,curve.center\n1,[0, 1]\n", "line 2 has 3 cells"),
        ("flow.lambda,curve.nodes\n1,64\n2\n", "line 3 has 1 cells"),
        ('flow.lambda,curve.nodes\n0.5,"1,024"\n', "line 2: '1,024' is ambiguous"),
        ("flow.lambda,flow.lambda\n1,2\n", "two columns"),
        ("flow.lambda,,curve.nodes\n1,2,3\n", "line 2.*no name"),
        ("1,2\n3,4\n", "no header"),
    ],
)
def test_a_doubtful_table_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(text))
