"""The recorder, which passes a flow's steps, curves and state to rank 0's store. It is collective."""

import struct
import time
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import Description
from petscflow.case.inheriting import check_same, check_same_model
from petscflow.errors import InputError, different_case
from petscflow.flows.provenance import keep_grid, plain_case, provenance
from petscflow.flows.simulation import Simulation
from petscflow.records import FINISHED, HISTORY, INTERRUPTED, RUNNING, Snapshot, Step
from petscflow.storage.loading import from_journals
from petscflow.storage.results import Result
from petscflow.storage.store import Store
from petscflow.surfaces.metric import grid_of

_ROW = struct.Struct("<" + "".join(HISTORY[name].char for name in HISTORY.names or ()))
_FLUSH_STEPS = 4096
FREE_KEYS = ("output", "petsc", "time.end", "flow.estimate_error")  # A resumed run may change these keys.
# It may change these too, because the resulting curve and grid are compared instead.
_SOURCE_KEYS = ("curve.points", "curve.file", "metric.values", "metric.file")


def _of_grid(grid: Any) -> dict[str, Array]:
    return {"grid": grid.values} if grid else {}


class Recorder:
    def __init__(self, flow: Simulation, case: Description, store: Store) -> None:
        self._flow, self._team, self._store = flow, flow.team, store
        self._case = plain_case(case)
        self._times, self._every = set(case.tables.output.times), case.tables.output.every
        self._grid = grid_of(flow.metric)
        self._began = time.monotonic()
        self._event = flow.evolution.system.event("Output")
        self._last: Array = flow.frame()  # on rank 0, the latest curve taken
        self._kept_step = 0
        if self._team.rank == 0:
            self._store.journals[1].pending += self._last.data

    def record(self, step: Step) -> None:
        steps = self._flow.steps
        if self._team.rank == 0:
            self._store.journals[0].pending += _ROW.pack(*step)
        if step.time in self._times or (self._every and steps % self._every == 0):
            self._keep_curve()
        elif steps % _FLUSH_STEPS == 0:
            self._write(self._store.flush)

    def _keep_curve(self) -> None:
        if self._kept_step != self._flow.steps:
            self._last, self._kept_step = self._flow.frame(), self._flow.steps
            if self._team.rank == 0:
                self._store.journals[1].pending += self._last.data
            self._write(self._store.flush)

    def _write(self, work: Any, *arguments: Any) -> None:
        with self._flow.evolution.system.stage("output"):
            self._event.begin()
            try:
                self._team.on_root(lambda: work(*arguments))
            finally:
                self._event.end()

    def summary(self, reason: str = "") -> dict[str, Any]:
        """Return the run's summary. `reason` says why a flow that could continue has stopped."""
        flow = self._flow
        unsealed = (
            f"The run had reached t = {flow.time:.6g} when it last wrote; if its job has ended, resume it."
        )
        stopped = {"status": INTERRUPTED, "reason": reason or unsealed} if flow.status == RUNNING else {}
        origin = provenance(self._case, self._grid, self._team, flow.evolution.system.options, self._began)
        return flow.state() | stopped | origin

    def start_afresh(self, *, announce: bool) -> None:
        self._write(self._store.remove)
        if self._grid:
            self._write(keep_grid, self._store, self._case, self._grid)
        if announce:
            self._write(self._store.write_summary, self.summary())

    def checkpoint(self, reason: str = "") -> dict[str, Any]:
        summary = self.summary(reason)
        self._last = self._flow.frame()
        if self._store.folder:
            self._write(self._store.checkpoint, summary, self._snapshot(), self._last)
        return summary

    def _snapshot(self) -> Snapshot:
        snapshot = self._flow.save()
        snapshot.values["kept_step"] = self._kept_step
        snapshot.arrays.update({} if self._store.ensemble else _of_grid(self._grid))
        return snapshot

    def finish(self) -> dict[str, Any]:
        self._keep_curve()
        summary = self.summary()
        if self._store.folder:
            self._write(self._store.seal, summary, self._snapshot(), self._last.dtype)
        return summary

    def result(self, summary: dict[str, Any]) -> Result:
        """Return the Result of a run that has no folder."""
        arrays = _of_grid(self._grid) | self._flow.arrays()
        return self._team.on_root(lambda: from_journals(summary, self._store.journals, self._last, arrays))

    def resume(self) -> tuple[dict[str, Any] | None, list[str]]:
        """Restore the flow from its folder. Return the summary found, if any, and the damaged files."""
        found: Any = self._team.keep_on_root(self._find)
        summary, values, damaged = self._team.on_root(
            lambda: (found[0], found[1] and found[1].values, self._store.damaged)
        )
        if not values:
            return None, damaged
        if self.goes_on_from(summary):
            self._flow.load(Snapshot(values, found[1].arrays if found else {}))
            self._kept_step = values["kept_step"]
            self._began -= summary["wall_seconds"]
        else:
            self._write(self._store.tidy, summary)
        return summary, damaged

    def goes_on_from(self, summary: dict[str, Any]) -> bool:
        return summary["status"] in (INTERRUPTED, FINISHED) and summary["time"] < self._case["time"]["end"]

    def _find(self) -> tuple[dict[str, Any] | None, Snapshot | None]:
        store, first = self._store, self._last["curves"][0]
        summary, snapshot = store.find()
        if summary and "eigenvalues" in summary:
            raise InputError(f"{store.folder} holds an equilibrium; to flow from it, name it as curve.file")
        if summary and "case" in summary:
            check_same(summary["case"], self._case, FREE_KEYS + _SOURCE_KEYS, store.folder)
            check_same(summary.get("grid"), self._grid and self._grid.facts(), (), store.folder, "grid")
            check_same_model(summary.get("model"), self._flow.record, self._flow.metric, store.folder)
        if not summary or not snapshot:
            return None, None
        end = self._case["time"]["end"]
        if end < summary["time"] or (end == summary["time"] and summary["status"] == INTERRUPTED):
            raise InputError(
                f"time.end is {end:g}, but the run in {store.folder} has reached t = {summary['time']:g}"
            )
        if summary["nodes"] != len(first) or not np.allclose(
            store.first_curve(self._last.dtype), first, rtol=1e-12, atol=1e-9 * np.ptp(first)
        ):
            cause = "its initial curve has other points"
            if self._grid and (self._grid.interpolant.cells is not None or self._grid.smoothing):
                cause += ", as when an earlier release let this grid ring; then run that folder as a case"
            raise different_case(store.folder, cause)
        if self.goes_on_from(summary):
            store.reopen(self._last.dtype)
        return summary, snapshot
