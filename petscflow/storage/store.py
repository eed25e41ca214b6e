"""The writer's view of one run's folder.

While the flow goes on, the folder holds two journals and two checkpoints. At its end they are merged into
result.h5 and removed. Whenever result.h5 exists it takes precedence, so a kill in between loses nothing.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Damaged
from petscflow.records import HISTORY, Snapshot
from petscflow.storage import checkpoints, hdf5
from petscflow.storage.checkpoints import Checkpoint
from petscflow.storage.files import CHUNK, read_json, replacing, reporting_failure, write_json
from petscflow.storage.journal import Journal
from petscflow.storage.names import FIT, RESULT, SUMMARY

_WORKING = (checkpoints.PREVIOUS, checkpoints.NEWEST, *checkpoints.JOURNALS)
FILES = (FIT, *_WORKING, RESULT, SUMMARY)

_DESCRIPTIONS = {
    "times": "the times of the kept curves",
    "curves": "(time, node, x or y): the curves in the chart",
    "curvature": "(time, node): the geodesic curvature",
    "surface": "(time, node, coordinate): the curves on the embedded surface",
    "history": "a row for each time step",
}


def holds_run(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in FILES)


class Store:
    """The files of one run. Without a folder, everything stays in memory."""

    def __init__(self, folder: Path | None, ensemble: Path | None = None) -> None:
        self.folder, self.ensemble = folder, ensemble  # `ensemble` is the folder of a member's ensemble
        self.journals = tuple(Journal(folder and folder / name) for name in checkpoints.JOURNALS)
        self.damaged: list[str] = []  # the damaged files that `find` skipped

    def _path(self, name: str) -> Path:
        assert self.folder
        return self.folder / name

    def flush(self) -> None:
        for journal in self.journals:
            journal.flush()

    def remove(self, names: tuple[str, ...] = FILES) -> None:
        for name in names:
            with reporting_failure(self._path(name)):
                self._path(name).unlink(missing_ok=True)

    def write_summary(self, summary: dict[str, Any]) -> None:
        write_json(self._path(SUMMARY), summary)

    def checkpoint(self, summary: dict[str, Any], snapshot: Snapshot, frame: Array) -> None:
        checkpoints.write(self._path(""), Checkpoint(summary, snapshot, frame, self.journals))
        self.remove((RESULT,))  # a run that is being extended still has its old result
        self.write_summary(summary)

    def seal(self, summary: dict[str, Any], snapshot: Snapshot, frame: np.dtype) -> None:
        with replacing(self._path(RESULT)) as file:
            with hdf5.writing(file, "result", summary, snapshot) as root:
                self._copy_journals(root, frame)
            hdf5.seal(file, summary)
        self.tidy(summary)

    def _copy_journals(self, root: Any, frame: np.dtype) -> None:
        history, frames = self.journals
        datasets = {
            name: root.create_dataset(name, (frames.count(frame), *frame[name].shape), "<f8")
            for name in frame.names or ()
        }
        for place, records in frames.chunks(frame):
            for name, dataset in datasets.items():
                dataset[place] = records[name]
        datasets["history"] = root.create_dataset("history", (history.count(HISTORY),), HISTORY)
        for place, records in history.chunks(HISTORY):
            datasets["history"][place] = records
        for name, dataset in datasets.items():
            dataset.attrs["description"] = _DESCRIPTIONS[name]

    def record_failure(self, summary: dict[str, Any]) -> None:
        """Record the summary of a member that has no result."""
        self.write_summary(summary)

    def tidy(self, summary: dict[str, Any]) -> None:
        """Remove the working files and write the summary, once result.h5 is in place."""
        self.remove(_WORKING)
        self.write_summary(summary)

    def find(self) -> tuple[dict[str, Any] | None, Snapshot | None]:
        """Return the latest intact summary and state, and set the journals to match. Write nothing."""
        if self._path(RESULT).exists():
            try:
                with hdf5.reading(self._path(RESULT), "result") as root:
                    return hdf5.summary(root), hdf5.snapshot(root)
            except Damaged:
                self.damaged.append(RESULT)
        for name in (checkpoints.NEWEST, checkpoints.PREVIOUS):
            if checkpoint := checkpoints.read(self._path(name)):
                self.journals = checkpoint.journals
                return checkpoint.summary, checkpoint.snapshot
            if self._path(name).exists():
                self.damaged.append(name)
        return read_json(self._path(SUMMARY)), None

    def first_curve(self, frame: np.dtype) -> Array:
        if self._path(RESULT).exists() and RESULT not in self.damaged:
            with hdf5.reading(self._path(RESULT), "result") as root:
                return root["curves"][0]
        return next(self.journals[1].chunks(frame))[1]["curves"][0]

    def reopen(self, frame: np.dtype) -> None:
        """Prepare to continue from the state that `find` returned."""
        self.remove(tuple(self.damaged))
        if not self._path(RESULT).exists():
            return
        self.remove(_WORKING)
        self.journals = tuple(Journal(journal.path) for journal in self.journals)
        with hdf5.reading(self._path(RESULT), "result") as root:
            for journal, record, source in zip(
                self.journals, (HISTORY, frame), ("history", "times"), strict=True
            ):
                batch = max(1, CHUNK // record.itemsize)
                for start in range(0, len(root[source]), batch):
                    place = slice(start, start + batch)
                    records = root[source][place]
                    if record is frame:
                        columns = [root[name][place] for name in frame.names or ()]
                        records = np.rec.fromarrays(columns, dtype=frame)
                    journal.pending += records.tobytes()
                    journal.flush()
