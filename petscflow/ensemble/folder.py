"""An ensemble's folder: its description, and who may write to it."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from petscflow._version import __version__
from petscflow.case.inheriting import check_same
from petscflow.ensemble.inputs import digest, input_files
from petscflow.ensemble.shelf import Shelf
from petscflow.ensemble.sweep import Sweep
from petscflow.equilibria.branches import holds_branch
from petscflow.errors import InputError, already_holds_results, different_case
from petscflow.flows.recorder import FREE_KEYS
from petscflow.records import FAILED, PENDING
from petscflow.storage import locks
from petscflow.storage.files import check_version, read_json, reporting_failure, write_json
from petscflow.storage.grids import GRIDS
from petscflow.storage.names import ENSEMBLE, MEMBERS
from petscflow.storage.packs import PACKS
from petscflow.storage.store import holds_run
from petscflow.surfaces.identity import difference

FORMAT_VERSION = 3
TABLE, DISTINCT = "members.csv", "equilibria.csv"
FREE_ON_RETRY = ("time.step", "time.tolerance", "flow.accuracy")
_BACKUP = ".ensemble.backup.json"


class Intent(NamedTuple):
    """The options with which a job opens an ensemble's folder."""

    shard: tuple[int, int]
    resume: bool
    retry: bool
    overwrite: bool
    packed: bool

    @property
    def only_retries(self) -> bool:
        return self.retry and not self.resume


class Terms(NamedTuple):
    """The settings that all jobs in a folder share."""

    packed: bool
    inputs: dict[str, str | None]  # the SHA-256 digest of each curve file and grid file


def _description(folder: Path) -> dict[str, Any] | None:
    if not holds_ensemble(folder):  # check this first, since another shard may be about to write the file
        return None
    for name in (ENSEMBLE, _BACKUP):
        if (stored := read_json(folder / name)) and {"format_version", "case", "sweep"} <= set(stored):
            check_version(folder / name, stored["format_version"], FORMAT_VERSION)
            return {"packed": False, "inputs": {}, "equilibria": False} | stored
    raise InputError(
        f"{folder / ENSEMBLE} and its backup are damaged; each member's folder can still be read"
    )


def holds_ensemble(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in (ENSEMBLE, _BACKUP))


def stored_sweep(folder: Path) -> Sweep:
    if not (stored := _description(folder)):
        raise InputError(f"{folder} holds no ensemble")
    return Sweep(stored["case"], stored["sweep"], folder, stored["equilibria"])


def running_shards(folder: Path) -> list[tuple[int, int]]:
    names = (re.fullmatch(r"\.lock-(\d+)-of-(\d+)", name) for name in os.listdir(folder))
    return [(int(name[1]), int(name[2])) for name in names if name and locks.is_held(folder / name[0])]


def shared_files(folder: Path) -> contextlib.AbstractContextManager[None]:
    """Return the lock under which shards take turns at the files that they all write."""
    return locks.locked(folder / ".lock-shared", patience=3600)


@contextlib.contextmanager
def claimed(folder: Path, sweep: Sweep, intent: Intent) -> Iterator[Terms]:
    """Lock a shard of the folder, and record the sweep there or check that it matches the stored one."""
    inputs = {name: digest(name) for name in sorted(sweep.input_files())}
    with locks.claimed(folder, ".lock-{}-of-{}".format(*intent.shard)):
        with shared_files(folder):
            if locks.is_held(folder / locks.RUN_LOCK) or holds_run(folder):
                raise InputError(f"{folder} holds a single run; choose another folder")
            if holds_branch(folder):
                raise InputError(f"{folder} holds a branch; choose another folder")
            if any(count != intent.shard[1] for _, count in running_shards(folder)):
                raise InputError(f"another job, with another number of shards, is using {folder}")
            if intent.overwrite:
                _clear(folder, intent.shard)
            packed = _describe(folder, sweep, intent, inputs)
        yield Terms(packed, inputs)


def _clear(folder: Path, shard: tuple[int, int]) -> None:
    if shard[1] > 1:
        raise InputError("a shard cannot overwrite a folder that it shares; remove the folder first")
    if not holds_ensemble(folder):
        return
    with reporting_failure(folder):
        for name in (MEMBERS, PACKS, GRIDS):
            if (folder / name).exists():
                shutil.rmtree(folder / name)
        for name in (TABLE, DISTINCT, _BACKUP, ENSEMBLE):
            (folder / name).unlink(missing_ok=True)


def _describe(folder: Path, sweep: Sweep, intent: Intent, inputs: dict[str, str | None]) -> bool:
    """Check and write the ensemble's description, and return whether the ensemble is packed."""
    surface = sweep.own_surface()
    new = {"petscflow": __version__, "packed": intent.packed, **sweep.to_dict(), "surface": surface}
    taken = [name for name in (TABLE, DISTINCT, MEMBERS, PACKS, GRIDS) if (folder / name).exists()]
    if stored := _description(folder):
        _check_goes_on(folder, sweep, intent, stored, new)
        _check_inputs(folder, sweep, stored["inputs"], inputs)
        new = stored if intent.only_retries else new | {"packed": stored["packed"]}
    elif taken:
        raise InputError(f"{folder} has a {taken[0]} of its own; choose another folder")
    elif intent.only_retries:
        raise InputError(f"{folder} holds no ensemble whose members could be retried")
    known = {name: now or (stored or {}).get("inputs", {}).get(name) for name, now in inputs.items()}
    for name in (ENSEMBLE, _BACKUP):
        write_json(folder / name, new | {"format_version": FORMAT_VERSION, "inputs": known}, shared=True)
    return bool(new["packed"])


def _check_goes_on(
    folder: Path, sweep: Sweep, intent: Intent, stored: dict[str, Any], new: dict[str, Any]
) -> None:
    index, shards = intent.shard
    goes_on = intent.resume or intent.retry
    if not goes_on and any(member % shards == index for member in Shelf(folder).begun):
        raise already_holds_results(folder)
    if intent.packed and not stored["packed"]:
        raise InputError(
            f"{folder} holds an ensemble that is not packed; leave out --packed, or start afresh"
        )
    tables = [
        {
            "output": {},
            "time": {},
            "flow": {},
            **data["case"],
            "sweep": data["sweep"],
            "the swept keys": data["keys"],
            "--equilibria": data["equilibria"],
        }
        for data in (stored, new)
    ]
    check_same(tables[0], tables[1], FREE_KEYS + FREE_ON_RETRY * intent.only_retries, folder)
    if stored.get("surface") and (other := difference(stored["surface"], sweep.base["metric"])):
        raise different_case(folder, other)
    before, after = (table["time"].get("end", 0) for table in tables)
    if after < before:
        raise different_case(folder, f"time.end is {before:g} there and only {after:g} here")


def _check_inputs(folder: Path, sweep: Sweep, before: dict[str, Any], now: dict[str, Any]) -> None:
    """Refuse an input file that has changed, unless no member has a result from it yet."""
    if not (changed := {name for name in now if before.get(name) not in (None, now[name])}):
        return
    shelf = Shelf(folder)
    for member in sorted(shelf.begun):
        if shelf.status(member)[0] not in (*FAILED, PENDING):
            for name in changed.intersection(input_files(sweep.case(member))):
                raise different_case(folder, f"{name} has changed since member {member} began from it")
