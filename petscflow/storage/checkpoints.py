"""Checkpoints: a flow's state, and how far its two journals had got."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.records import Snapshot, frame_type
from petscflow.storage import hdf5
from petscflow.storage.files import checksum, replacing
from petscflow.storage.journal import Journal

NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
JOURNALS = "history.journal", "curves.journal"


class Checkpoint(NamedTuple):
    summary: dict[str, Any]
    snapshot: Snapshot
    frame: Array  # the curve at the checkpoint, which need not be a kept curve
    journals: tuple[Journal, ...]


def write(folder: Path, checkpoint: Checkpoint) -> None:
    summary, snapshot, frame, journals = checkpoint
    for journal in journals:
        journal.flush(durably=True)
    with replacing(folder / NEWEST, keep_as=folder / PREVIOUS) as file:
        with hdf5.writing(file, "checkpoint", summary, snapshot) as root:
            root.attrs["journals"] = json.dumps([[journal.size, journal.crc] for journal in journals])
            root.create_group("frame").update({name: frame[name] for name in frame.dtype.names or ()})
        # Append a checksum, so that HDF5 never opens a damaged file. HDF5 ignores trailing bytes.
        size = file.seek(0, os.SEEK_END)
        file.write(_trailer(Path(file.name), size))


def _trailer(path: Path, size: int) -> bytes:
    return (checksum(path, size) or 0).to_bytes(4, "little")


def read(path: Path) -> Checkpoint | None:
    """Read a checkpoint. Return None if it, or its part of a journal, is missing or damaged."""
    try:
        with path.open("rb") as file:
            size = file.seek(-4, os.SEEK_END)
            if not size or file.read() != _trailer(path, size):
                return None
    except OSError:
        return None
    with hdf5.reading(path, "checkpoint") as root:
        marks = dict(zip(map(path.with_name, JOURNALS), json.loads(root.attrs["journals"]), strict=True))
        journals = tuple(Journal(place, *mark) for place, mark in marks.items())
        if any(checksum(place, size) != crc for place, (size, crc) in marks.items()):
            return None
        stored = root["frame"]
        dimension = stored["surface"].shape[2] if "surface" in stored else 0
        frame = np.empty(1, frame_type(stored["curves"].shape[1], dimension))
        for name in stored:
            frame[name] = stored[name][()]
        return Checkpoint(hdf5.summary(root), hdf5.snapshot(root), frame, journals)
