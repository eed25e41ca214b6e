"""The store for a member of a packed ensemble."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.errors import Damaged
from petscflow.records import FAILED, Snapshot
from petscflow.storage.files import CHUNK, reporting_failure
from petscflow.storage.journal import Journal
from petscflow.storage.packs import Record, Writer
from petscflow.storage.store import FILES, Store


class PackedStore(Store):
    """A store that ends in a pack, and has a folder only while a checkpoint or long journals need one."""

    def __init__(
        self, folder: Path, ensemble: Path, writer: Writer, member: int, record: Record | None
    ) -> None:
        super().__init__(folder, ensemble)
        self._place, self._writer, self._member, self._record = folder, writer, member, record

    def _make_folder(self) -> None:
        with reporting_failure(self._place):
            self._place.mkdir(parents=True, exist_ok=True)

    def flush(self) -> None:
        if any(len(journal.pending) >= CHUNK for journal in self.journals):
            self._make_folder()
            super().flush()

    def remove(self, names: tuple[str, ...] = FILES) -> None:
        if self._place.exists():
            super().remove(names)

    def checkpoint(self, *arguments: Any) -> None:  # type: ignore[override]
        self._make_folder()
        super().checkpoint(*arguments)

    def seal(self, summary: dict[str, Any], snapshot: Snapshot, frame: np.dtype) -> None:
        self._writer.add(self._member, self._record, summary, (snapshot, self.journals, frame))
        self.tidy(summary)

    def record_failure(self, summary: dict[str, Any]) -> None:
        self._writer.add(self._member, self._record, summary)
        self.tidy(summary)

    def tidy(self, summary: dict[str, Any]) -> None:
        if self._place.exists():
            self._writer.sync()  # the record must be on disk before the checkpoint is removed
            self.remove((*FILES, *(draft.name for draft in self._place.glob(".*.draft"))))
            with contextlib.suppress(OSError):  # the user may keep a picture in it
                self._place.rmdir()

    def find(self) -> tuple[dict[str, Any] | None, Snapshot | None]:
        """Return the latest summary and state. A checkpoint wins over the pack: at worst the end reruns."""
        summary, snapshot = super().find()
        if snapshot or not self._record or self._record.status in FAILED:
            return summary, snapshot
        try:
            packed = self._record.contents()
        except Damaged:
            return summary, None
        self.journals = tuple(Journal(journal.path) for journal in self.journals)
        self.journals[0].pending, self.journals[1].pending = packed.history, packed.frames
        return packed.summary, packed.snapshot
