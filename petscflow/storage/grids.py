"""The grids of an ensemble's metrics. Each is kept once, for all the members that use it."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.storage.files import read_json, replacing, reporting_failure, write_json

GRIDS = "grids"


def keep(folder: Path, file: str | None, facts: dict[str, Any], values: Array) -> None:
    """Store a grid once. `file` is the source of its values, and `facts` its entry in a summary."""
    with reporting_failure(folder / GRIDS):
        (folder / GRIDS).mkdir(exist_ok=True)
    if values_of(folder, facts) is None:
        with replacing(folder / GRIDS / f"{facts['sha256']}.npy", shared=True) as stream:
            np.save(stream, values)
    if file and (facts_of(folder, file) or {}).get("sha256") != facts["sha256"]:
        write_json(_index(folder, file), facts, shared=True)


def values_of(folder: Path, facts: dict[str, Any]) -> Array | None:
    try:
        return np.load(folder / GRIDS / f"{facts['sha256']}.npy", mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return None


def facts_of(folder: Path, file: str) -> dict[str, Any] | None:
    return read_json(_index(folder, file))


def _index(folder: Path, file: str) -> Path:
    return folder / GRIDS / f"{hashlib.sha256(os.fsencode(file)).hexdigest()[:32]}.json"
