"""The README and the manual: their examples run, and their links lead somewhere."""

import re
import tomllib

import nbformat
import pytest
import tutorial
from running import ROOT, execute, python

import petscflow as pf
from petscflow.case import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(toml|sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    """Files and commands first, then all of the page's Python as one program."""
    program = ""
    for language, text in blocks(page):
        if language == "toml":
            schema.check_keys({name: table for name, table in tomllib.loads(text).items() if name != "sweep"})
            if name := re.match(r"# (\S+\.toml)\n", text):
                (tmp_path / name[1]).write_text(text)
        elif language == "sh":
            execute("bash", "-ec", text, cwd=tmp_path)
        elif page.name != "tutorial.md":  # whose Python runs as a notebook
            program += text
    python("-c", program, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_tutorials_notebook_is_that_page_and_shows_its_results(tmp_path):
    book = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    assert [cell.source for cell in book.cells] == [cell.source for cell in tutorial.notebook().cells]
    mistake = nbformat.v4.new_code_cell("pf.run({'curve': {'shape': 'cirle'}})")
    mistake.metadata.tags = ["raises-exception"]
    book.cells.append(mistake)
    cells = tutorial.executed(book, tmp_path).cells
    pictures = [tutorial.picture_of(cell) for cell in cells if "picture" in cell.metadata]
    assert len(pictures) == 4 and all(picture.startswith(b"\x89PNG") for picture in pictures)
    assert not [
        output for cell in cells for output in cell.get("outputs", []) if output.get("name") == "stderr"
    ]
    assert cells[-1].outputs[0].traceback == [
        "InputError: unknown curve.shape 'cirle'; did you mean 'circle'?"
    ]


def test_the_gallery_has_every_example_with_its_commands():
    page = (ROOT / "docs/gallery.md").read_text()
    for example in (ROOT / "examples").glob("*.toml"):
        commands = re.findall(r"^#   (petscflow .*?--out \S+)", example.read_text(), re.MULTILINE)
        assert commands and all(f"{command}\n" in page for command in commands), example.name
        assert f"(images/gallery/{example.stem}.png)" in page


def test_the_citation_has_this_version():
    assert f"\nversion: {pf.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_key_and_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for key in schema._KEYS:
        assert re.search(rf"[`.\[ ]{key.rpartition('.')[2]}(`|\]| =)", manual), key
    api = (ROOT / "docs/api.md").read_text()
    assert all(re.search(rf"`{name}[`(]", api) for name in pf.__all__ if name != "__version__")
