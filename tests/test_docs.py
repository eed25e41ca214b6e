"""The README, the manual and the docstrings: their examples run, and their links lead somewhere."""

import doctest
import inspect
import re
import shutil
import tomllib
import typing

import nbformat
import pages
import pytest
import reference
import tutorial
from pages import PAGES, ROOT
from running import execute, python

import petscflow as pf
from petscflow.case import schema
from petscflow.case.tables import EndTable

PUBLIC = [name for name in pf.__all__ if name != "__version__"]


def named(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if pages.blocks(page) and page.stem != "tutorial"], ids=named
)
def test_examples_run(page, tmp_path):
    for language, text in pages.blocks(page):
        if language == "toml":
            schema.check_keys({name: table for name, table in tomllib.loads(text).items() if name != "sweep"})
    pages.follow(page, tmp_path, lambda *words: execute(*words, cwd=tmp_path))


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere_in_plain_markdown(page):
    for path, anchor in re.findall(r"(?:\]\(|src=\")(?!https:)([^)#\"]*)#?([^)\"]*)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in slugs, f"{path}#{anchor}"


@pytest.mark.slow
def test_the_site_is_built_and_a_broken_link_stops_that(tmp_path):
    for folder in ("docs", "scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    build = "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", "site"
    python(*build, cwd=tmp_path)
    assert "<mfrac>" in (tmp_path / "site/reference/method.html").read_text()
    assert "stomatocyt" in (tmp_path / "site/searchindex.js").read_text()
    with (tmp_path / "docs/guides/rods.md").open("a") as page:
        page.write("\n[A link](paths.md#no-such-heading)\n")
    assert "no-such-heading" in python(*build, cwd=tmp_path, status=None)


@pytest.mark.slow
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


def test_the_gallery_has_every_example_and_each_says_how_to_run_it():
    page = (ROOT / "docs/gallery.md").read_text()
    for example in (ROOT / "examples").glob("*.toml"):
        assert re.search(r"^#   petscflow .*--out \S+", example.read_text(), re.MULTILINE), example.name
        assert f"(images/gallery/{example.stem}.png)" in page


def test_the_citation_has_this_version():
    assert f"\nversion: {pf.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_that_of_the_source(name):
    assert (reference.REFERENCE / name).read_text() == reference.PAGES[name](), "run 'make docs'"


def test_the_reference_has_every_key_and_public_name():
    assert sorted(reference.NAMES.split()) == sorted(PUBLIC)
    sections = re.split(r"^## ", reference.cases_page(), flags=re.MULTILINE)
    for key in set(schema._KEYS) - {"curve.at"}:
        if key.startswith("curve.at.") and key.endswith(EndTable.__struct_fields__):
            key = key.replace("at.NAME", "last")
        table, _, name = key.rpartition(".")
        [text] = [text for text in sections if {f"[{key}]", f"[{table}]"} & set(text.split("\n")[0].split())][
            -1:
        ]
        assert f"[{key}]" in text.split("\n")[0] or f"- `{name}`:" in text, key


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_enough_to_use_its_name(name, tmp_path, monkeypatch):
    thing = getattr(pf, name)
    parts = reference.sections(thing)
    if inspect.isfunction(thing):
        assert {"Returns", "Raises"} <= set(parts)
        assert [item[0] for item in reference.items(parts["Args"])] == list(
            inspect.signature(thing).parameters
        )
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(parts["Example"], {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 1 and not failed


def test_no_public_name_has_the_type_any():
    things = [getattr(pf, name) for name in PUBLIC]
    members = [
        getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
        for cls in filter(inspect.isclass, things)
        for name, member in vars(cls).items()
        if name == "__init__" or not name.startswith("_")
    ]
    functions = list(filter(inspect.isfunction, things + members))
    assert len(functions) > 50 and (ROOT / "petscflow/py.typed").exists()
    for function in functions:
        assert "return" in function.__annotations__, function
        for name, kind in function.__annotations__.items():
            if name.startswith("_"):
                continue
            assert typing.Any not in (kind, *typing.get_args(kind)[:1]) or "ndarray" in str(kind), (
                function,
                name,
            )
