"""Append-only files of records, so that a checkpoint need only store their lengths."""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from petscflow.arrays import Array
from petscflow.storage.files import CHUNK, reporting_failure


class Journal:
    """An append-only file. Bytes wait in `pending` until `flush`; without a path they stay there."""

    def __init__(self, path: Path | None, size: int = 0, crc: int = 0) -> None:
        self.path, self.size, self.crc = path, size, crc
        self.pending = bytearray()

    def flush(self, *, durably: bool = False) -> None:
        if self.path is None or (len(self.pending) < CHUNK and not durably):
            return
        with reporting_failure(self.path), self.path.open("ab") as file:
            file.truncate(self.size)  # drops what a killed job wrote after its last checkpoint
            file.write(self.pending)
            file.flush()
            if durably:
                os.fsync(file.fileno())
        self.size, self.crc = self.size + len(self.pending), zlib.crc32(self.pending, self.crc)
        self.pending = bytearray()

    def count(self, record: np.dtype) -> int:
        return (self.size + len(self.pending)) // record.itemsize

    def chunks(self, record: np.dtype) -> Iterator[tuple[slice, Array]]:
        """Yield all records in batches, each with its slice of the whole."""
        written, batch = self.size // record.itemsize, max(1, CHUNK // record.itemsize)
        for start in range(0, written, batch):
            count = min(batch, written - start)
            records = np.fromfile(str(self.path), record, count, offset=start * record.itemsize)
            yield slice(start, start + count), records
        if self.pending:
            yield slice(written, self.count(record)), np.frombuffer(self.pending, record)
