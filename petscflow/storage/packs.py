"""Packs, which hold many members' results in two append-only files: the records and their index.

Each writer has its own pair, so nothing is locked. A record counts once its entry is in the index, and a
member's entry of the highest generation is its current one.
"""

import contextlib
import itertools
import json
import os
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from petscflow import records
from petscflow.errors import Damaged, InputError
from petscflow.records import HISTORY, Snapshot, frame_type
from petscflow.storage.files import check_version, checksum, reporting_failure, sync_folder
from petscflow.storage.journal import Journal

FORMAT_VERSION = 1
PACKS = "packs"  # the folder of the packs, inside an ensemble's folder
_HEAD = struct.Struct("<12sI")  # the header of an index: _MAGIC and the format version
_MAGIC = b"petscflowidx"
_STATUSES = (
    records.FINISHED,
    records.STEADY,
    records.BREAKDOWN,
    records.INVALID,
    records.ERROR,
    records.COLLAPSED,
)
_NUMBERS = [("member", "<u4"), ("generation", "<u4"), ("status", "<u4"), ("crc", "<u4")]
_ENTRY = np.dtype([*_NUMBERS, ("offset", "<u8"), ("size", "<u8"), ("time", "<f8"), ("own_crc", "<u4")])
_LENGTH = struct.Struct("<Q")  # the length of the JSON that a record begins with


class Contents(NamedTuple):
    summary: dict[str, Any]
    snapshot: Snapshot
    history: bytearray
    frames: bytearray
    frame: np.dtype


class Record(NamedTuple):
    """The location of a member's outcome in a pack."""

    path: Path
    member: int
    generation: int
    status: str
    crc: int
    offset: int
    size: int
    time: float

    def is_intact(self) -> bool:
        return checksum(self.path, self.size, self.offset) == self.crc

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[dict[str, Any], IO[bytes]]]:
        if not self.is_intact():
            raise Damaged(
                f"the result of member {self.member} in {self.path} is damaged; resuming repairs it"
            )
        with self.path.open("rb") as file:
            file.seek(self.offset)
            yield json.loads(file.read(_LENGTH.unpack(file.read(_LENGTH.size))[0])), file

    def summary(self) -> dict[str, Any]:
        with self._opened() as (head, _):
            return head["summary"]

    def contents(self) -> Contents:
        with self._opened() as (head, file):
            if "frame" not in head:
                raise InputError(f"member {self.member} has no result: it is {self.status}")
            history, frames, *restart = (bytearray(file.read(size)) for size in head["sizes"])
        shapes = zip(head["shapes"].items(), restart, strict=True)
        arrays = {name: np.frombuffer(data, "<f8").reshape(shape) for (name, shape), data in shapes}
        snapshot = Snapshot(head["values"], arrays)
        return Contents(head["summary"], snapshot, history, frames, frame_type(*head["frame"]))


class Catalogue:
    """The current record of each member, as the indexes in a folder show them now."""

    def __init__(self, folder: Path) -> None:
        indexes = sorted(folder.glob("*.index"))
        self._packs = [index.with_suffix(".pack") for index in indexes]
        found = [_entries(index) for index in indexes]
        entries = np.concatenate([np.zeros(0, _ENTRY), *found])
        pack = np.repeat(np.arange(len(found)), [len(part) for part in found])
        order = np.lexsort((entries["generation"], entries["member"]))
        order = order[np.diff(entries["member"][order].astype(int), append=-1) != 0]
        self._entries, self._pack = entries[order], pack[order]
        self.members = self._entries["member"].astype(int)

    def record(self, member: int) -> Record | None:
        place = self.members.searchsorted(member)
        if place == len(self.members) or self.members[place] != member:
            return None
        _, generation, status, *rest, _ = self._entries[place].item()
        return Record(self._packs[self._pack[place]], member, generation, _STATUSES[status], *rest)


def _entries(index: Path) -> Any:
    """Return the intact entries of an index. A member whose entry is damaged is simply run again."""
    try:
        data = index.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {index}: {error.strerror}") from None
    if data.startswith(_MAGIC) and len(data) >= _HEAD.size:
        check_version(index, _HEAD.unpack_from(data)[1], FORMAT_VERSION)
    starts = range(_HEAD.size, len(data) - _ENTRY.itemsize + 1, _ENTRY.itemsize)
    entries = np.frombuffer(data[_HEAD.size :], _ENTRY, len(starts))
    crcs = (zlib.crc32(data[start : start + _ENTRY.itemsize - 4]) for start in starts)
    return entries[entries["own_crc"] == np.fromiter(crcs, np.uint32, len(starts))]


class Writer:
    """A writer of one pack and its index, which it creates with the first record."""

    def __init__(self, folder: Path) -> None:
        self._name = folder / uuid.uuid4().hex[:16]
        self._files: list[IO[bytes]] = []

    def add(
        self,
        member: int,
        after: Record | None,
        summary: dict[str, Any],
        result: tuple[Snapshot, tuple[Journal, ...], np.dtype] | None = None,
    ) -> None:
        head: dict[str, Any] = {"summary": summary}
        parts: Iterable[Any] = ()
        if result:
            snapshot, journals, frame = result
            arrays = [np.ascontiguousarray(array, "<f8") for array in snapshot.arrays.values()]
            dimension = frame["surface"].shape[1] if "surface" in (frame.names or ()) else 0
            sizes = [journal.size + len(journal.pending) for journal in journals]
            head |= {
                "values": snapshot.values,
                "shapes": {name: array.shape for name, array in snapshot.arrays.items()},
                "frame": (frame["curves"].shape[0], dimension),
                "sizes": sizes + [array.nbytes for array in arrays],
            }
            batches = itertools.chain(journals[0].chunks(HISTORY), journals[1].chunks(frame))
            parts = (array.tobytes() for array in itertools.chain((chunk for _, chunk in batches), arrays))
        text = json.dumps(head).encode()
        with reporting_failure(self._name.with_suffix(".pack")):
            pack, index = self._opened()
            offset, crc = pack.tell(), 0
            for part in itertools.chain([_LENGTH.pack(len(text)) + text], parts):
                pack.write(part)
                crc = zlib.crc32(part, crc)
            pack.flush()
            numbers = member, after.generation + 1 if after else 0, _STATUSES.index(summary["status"]), crc
            entry = np.array((*numbers, offset, pack.tell() - offset, summary.get("time", 0.0), 0), _ENTRY)
            entry["own_crc"] = zlib.crc32(entry.tobytes()[:-4])
            index.write(entry.tobytes())
            index.flush()

    def _opened(self) -> list[IO[bytes]]:
        if not self._files:
            self._name.parent.mkdir(exist_ok=True)
            self._files = [self._name.with_suffix(suffix).open("xb") for suffix in (".pack", ".index")]
            self._files[1].write(_HEAD.pack(_MAGIC, FORMAT_VERSION))
            for folder in self._name.parents[:2]:
                sync_folder(folder)
        return self._files

    def sync(self) -> None:
        """Force the records to disk. A power cut can lose later ones, which their checksums then reveal."""
        with reporting_failure(self._name.with_suffix(".pack")):
            for file in self._files:
                os.fsync(file.fileno())

    def close(self) -> None:
        while self._files:
            with contextlib.suppress(OSError), self._files.pop(0) as file:  # `add` has reported any failure
                os.fsync(file.fileno())
