"""A group of ranks that runs one member after another."""

import contextlib
import dataclasses
import functools
import time
from pathlib import Path
from typing import Any, NamedTuple

from petscflow.case.case import Description
from petscflow.deadline import GivenUp
from petscflow.ensemble.folder import FREE_ON_RETRY, Terms
from petscflow.ensemble.inputs import digest, input_files
from petscflow.ensemble.shelf import member_folder
from petscflow.ensemble.sweep import Sweep
from petscflow.equilibria.api import find
from petscflow.equilibria.options import DEFAULT_EIGENVALUES
from petscflow.errors import InputError, OutputError
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings, execute, run_in_memory
from petscflow.parallel.team import Team
from petscflow.records import BREAKDOWN, ERROR, FAILED, INTERRUPTED, INVALID, PENDING
from petscflow.storage import hdf5, packs
from petscflow.storage.files import reporting_failure
from petscflow.storage.packed_store import PackedStore
from petscflow.storage.store import Store


class Task(NamedTuple):
    member: int
    before: dict[str, Any]  # the member's summary before this attempt
    record: packs.Record | None


class Report(NamedTuple):
    member: int
    outcome: Any  # a Result, a summary, an OutputError, or an InputError that left the member unchanged
    stop: bool


class Worker:
    def __init__(
        self,
        sweep: Sweep,
        folder: Path | None,
        terms: Terms,
        group: Team,
        settings: Settings,
        observer: Observer,
    ) -> None:
        self._sweep, self._folder, self._inputs = sweep, folder, terms.inputs
        self._group, self._settings, self._observer = group, settings, observer
        self._writer = packs.Writer(folder / packs.PACKS) if folder and terms.packed else None

    def work(self, task: Task) -> Report:
        try:
            outcome = self._outcome(task)
        except OutputError as error:
            outcome = error
        cause = self._group.largest(self._settings.interrupts.cause(time.monotonic()))
        return Report(task.member, outcome, bool(cause))

    def _outcome(self, task: Task) -> Any:
        try:
            return self._run(task)
        except OutputError:
            raise
        except GivenUp:
            return {"status": INTERRUPTED}
        except Exception as error:
            self._group.failed(error)
            status, reason = (INVALID, str(error)) if isinstance(error, InputError) else (ERROR, repr(error))
        if "time" in task.before:  # a failed attempt never replaces a result
            return InputError(reason)
        summary = {"format_version": hdf5.FORMAT_VERSION, "status": status, "reason": reason}
        if self._folder:
            store = self._store(task)
            self._group.on_root(lambda: store.record_failure(summary))
        return summary

    def _run(self, task: Task) -> Any:
        case, before = self._case(task), task.before["status"]
        if self._sweep.equilibria:
            store = self._store(task) if self._folder else Store(None)
            found = find(case, store, self._group, self._settings, self._observer, DEFAULT_EIGENVALUES)
            return {"status": INTERRUPTED} if found is None else found.summary if self._folder else found
        if not self._folder:
            return run_in_memory(case, self._group, self._settings, self._observer)

        def attempt(resume: bool) -> dict[str, Any]:
            settings = dataclasses.replace(self._settings, resume=resume, overwrite=False)
            return execute(case, self._store(task), self._group, settings, self._observer, announce=False)

        # A member that cannot be resumed starts afresh, unless that would lose a result or a checkpoint.
        if before not in (PENDING, BREAKDOWN):
            with contextlib.suppress(*([] if "time" in task.before or before == INVALID else [InputError])):
                return attempt(True)
        return attempt(False)

    def _case(self, task: Task) -> Description:
        case = self._sweep.case(task.member)
        known = [name for name in input_files(case) if name in self._inputs]
        for name in known:
            if self._group.on_root(functools.partial(digest, name)) != self._inputs[name]:
                raise InputError(f"{name} changed while the ensemble ran")
        if not (stored := task.before.get("case")) or task.before["status"] in FAILED:
            return case
        # A member that was retried keeps the step, tolerance and accuracy of its retry.
        own = {key: stored.get(key.partition(".")[0], {}).get(key.partition(".")[2]) for key in FREE_ON_RETRY}
        return self._sweep.with_kept_grid(case.changed(own))

    def _store(self, task: Task) -> Store:
        assert self._folder
        place = member_folder(self._folder, task.member)
        if self._writer:
            return PackedStore(place, self._folder, self._writer, task.member, task.record)
        with reporting_failure(place):
            self._group.on_root(lambda: place.mkdir(parents=True, exist_ok=True))
        return Store(place, self._folder)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
