"""The files that a sweep's members read, and whether they are still the same."""

import functools
import hashlib
from pathlib import Path

from petscflow.case.case import Description
from petscflow.readers.text import signature
from petscflow.storage.names import RESULT


def input_files(case: Description) -> list[str]:
    """Return the files that a case reads. A missing grid file is left out: the ensemble's copy serves."""
    names = case.tables.curve.file, None if case.lacks_grid() else case.tables.metric.file
    return [name for name in names if name]


def digest(name: str) -> str | None:
    """Return the SHA-256 of a file, or of a folder's result.h5, or None if it cannot be read."""
    path = Path(name) / RESULT if Path(name).is_dir() else Path(name)
    return _digest(path, signature(path))


@functools.lru_cache(maxsize=1)
def _digest(path: Path, version: object) -> str | None:
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
