"""The files that a sweep's members read, and whether they are still the same."""

import functools
import hashlib
from pathlib import Path

from petscflow.case.case import Description
from petscflow.readers import side_files
from petscflow.readers.text import signature
from petscflow.storage.names import RESULT

# This and a grid file's name stand for all its side files, so that one which comes or goes is a change too.
BESIDE = "a side file of "


def input_files(case: Description) -> list[str]:
    """Return the files that a case reads. A missing grid file is left out: the ensemble's copy serves."""
    grid = None if case.lacks_grid() else case.tables.metric.file
    return [name for name in (case.tables.curve.file, grid, grid and BESIDE + grid) if name]


def digest(name: str) -> str | None:
    """Return the SHA-256 of a file, or of a folder's result.h5, or None if it cannot be read."""
    if name.startswith(BESIDE):
        return _of_side_files(Path(name.removeprefix(BESIDE)))
    path = Path(name) / RESULT if Path(name).is_dir() else Path(name)
    return _digest(path, signature(path))


def _of_side_files(grid: Path) -> str | None:
    if not grid.is_file():
        return None
    digests = {kind: _digest(path, signature(path)) for kind, path in side_files.beside(grid).items()}
    return hashlib.sha256(repr(digests).encode()).hexdigest()


@functools.lru_cache(maxsize=8)  # A member may read a curve, a grid and each kind of side file.
def _digest(path: Path, version: object) -> str | None:
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
