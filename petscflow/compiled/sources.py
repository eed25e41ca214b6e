"""The source that a kernel can depend on, which is the key to its place in a cache."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]
# Parsing each file would outlast a small flow. Imports are absolute, and a test holds this to the real graph.
_IMPORT = re.compile(r"(?:from|import) (petscflow[\w.]*)(?: import (\([^)]*|.*))?")


def digest(function: Callable[..., Any]) -> str:
    """Return the hash of all the files that `files_of` lists."""
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in files_of(function)))).hexdigest()


def files_of(function: Callable[..., Any]) -> set[Path]:
    """Return the files of a function and of those it closes over, and all of ours that they lead to."""
    owners = (getattr(cell.cell_contents, "__module__", "") for cell in function.__closure__ or ())
    names = [
        function.__code__.co_filename,
        *(getattr(sys.modules.get(one), "__file__", "") for one in owners),
    ]
    found: set[Path] = set()
    waiting = {Path(name) for name in names if name}
    while waiting:
        found |= waiting
        waiting = {other for path in waiting for other in _read(path)[1]} - found
    return found


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """Return a file's hash, and the files of ours that it imports. Raises OSError if there is no source."""
    source, modules = path.read_bytes(), set()
    for module, names in _IMPORT.findall(source.decode()):
        modules |= {module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))}
    return hashlib.sha256(source).digest(), list(filter(None, map(_file_of, modules)))


@functools.cache
def _file_of(module: str) -> Path | None:
    if module == "petscflow":  # It only hands on the public names, and so would lead to every file.
        return None
    path = _ROOT.joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)
