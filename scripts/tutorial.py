"""Write docs/tutorial.ipynb from docs/tutorial.md, and run it to redraw that page's pictures."""

import base64
import re
import tempfile
from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).resolve().parents[1] / "docs"
# A block of Python, and the picture of its output if one follows.
CODE = re.compile(r"```python\n(.*?)\n```\n(?:\n!\[[^]]*\]\(([^)]*)\)\n)?", re.DOTALL)


def notebook():
    first, *rest = CODE.split((DOCS / "tutorial.md").read_text(encoding="utf-8"))
    cells = [nbformat.v4.new_markdown_cell(first.strip())]
    for code, picture, words in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        cells.append(nbformat.v4.new_code_cell(code, metadata={"picture": picture} if picture else {}))
        cells += [nbformat.v4.new_markdown_cell(words.strip())] if words.strip() else []
    for number, cell in enumerate(cells):
        cell.id = str(number)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def executed(book, folder):
    return nbclient.NotebookClient(book, timeout=240, resources={"metadata": {"path": str(folder)}}).execute()


def picture_of(cell):
    shown = cell.outputs[-1].data
    return base64.b64decode(shown.get("image/png") or re.search(r'base64,([^"]*)', shown["text/html"])[1])


if __name__ == "__main__":
    nbformat.write(notebook(), DOCS / "tutorial.ipynb")
    with tempfile.TemporaryDirectory() as scratch:
        for cell in executed(notebook(), scratch).cells:
            if "picture" in cell.metadata:
                (DOCS / cell.metadata.picture).write_bytes(picture_of(cell))
