"""Where an ensemble keeps its members: each in a folder of its own, or in packs."""

import os
from pathlib import Path
from typing import Any

from petscflow.errors import Damaged
from petscflow.records import DAMAGED, INTERRUPTED, PENDING
from petscflow.storage import loading, packs
from petscflow.storage.files import read_json
from petscflow.storage.names import MEMBERS, SUMMARY
from petscflow.storage.results import Result
from petscflow.storage.store import holds_run

_BUCKET = 1000


def member_folder(folder: Path, member: int) -> Path:
    """Return a member's folder. Buckets are used as parallel file systems are slow on huge directories."""
    return folder / MEMBERS / f"{member // _BUCKET:04d}" / f"{member:07d}"


def _numbered(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name.isdecimal()]
    except (FileNotFoundError, NotADirectoryError):
        return []


def _damaged(reason: str, summary: dict[str, Any] | None = None) -> dict[str, Any]:
    case = (summary or {}).get("case")
    return {"status": DAMAGED, "reason": f"{reason}; resuming repairs it.", "case": case}


class Shelf:
    """A view of the members begun when it was created. A member's folder with files wins over a pack."""

    def __init__(self, folder: Path) -> None:
        self._folder, members = folder, folder / MEMBERS
        self._unpacked = {int(name) for bucket in _numbered(members) for name in _numbered(members / bucket)}
        self._catalogue = packs.Catalogue(folder / packs.PACKS)
        self.begun = self._unpacked.union(self._catalogue.members.tolist())

    def record(self, member: int) -> packs.Record | None:
        return self._catalogue.record(member)

    def _packed(self, member: int) -> packs.Record | None:
        in_folder = member in self._unpacked and holds_run(member_folder(self._folder, member))
        return None if in_folder else self.record(member)

    def status(self, member: int) -> tuple[str, float]:
        """Return a member's status and the time that it reached. This is quicker than `summary`."""
        if record := self._packed(member):
            return record.status if record.is_intact() else DAMAGED, record.time
        summary = self.summary(member)
        return summary["status"], summary.get("time", 0.0)

    def summary(self, member: int) -> dict[str, Any]:
        if record := self._packed(member):
            try:
                return record.summary()
            except Damaged:
                return _damaged(f"Its record in {record.path.name} is damaged")
        if member in self._unpacked:
            return _in_folder(member_folder(self._folder, member))
        return {"status": PENDING}

    def result(self, member: int) -> Result:
        record = self._packed(member)
        return loading.unpacked(record) if record else loading.load(member_folder(self._folder, member))


def _in_folder(place: Path) -> dict[str, Any]:
    summary = read_json(place / SUMMARY)
    if summary is None or not isinstance(summary.get("status"), str):
        if (place / SUMMARY).exists():
            return _damaged("Its summary.json cannot be read")
        if holds_run(place):
            return {"status": INTERRUPTED, "reason": "It has not written a summary yet."}
        return {"status": PENDING}
    if "time" in summary and summary["status"] != INTERRUPTED and (fault := loading.fault(place, summary)):
        return _damaged(f"Its {fault}", summary)
    return summary
