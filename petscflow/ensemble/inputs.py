"""The files that a sweep's members read, and whether they are still the same."""

import functools
import hashlib
from pathlib import Path

from petscflow.case.case import Description
from petscflow.readers.text import signature
from petscflow.storage.names import RESULT


def input_files(case: Description) -> list[str]:
    """Without a grid's file that is gone, since the ensemble's copy then serves."""
    return list(
        filter(None, [case.tables.curve.file, None if case.lacks_grid() else case.tables.metric.file])
    )


def digest(name: str) -> str | None:
    """None for a file that cannot be read. A result's folder stands for its result.h5."""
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
