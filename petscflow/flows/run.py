"""The time loop of a whole run."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.case.case import CaseSource, Description, describe
from petscflow.deadline import GivenUp
from petscflow.errors import InputError, already_holds_results
from petscflow.flows import interrupts
from petscflow.flows.interrupts import Interrupts
from petscflow.flows.progress import Observer, observing
from petscflow.flows.provenance import plain_case, provenance
from petscflow.flows.recorder import Recorder
from petscflow.flows.simulation import Simulation
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.records import BREAKDOWN, HISTORY, INTERRUPTED, RUNNING, Step
from petscflow.storage import locks
from petscflow.storage.loading import load
from petscflow.storage.names import BRANCH, ENSEMBLE, RESULT
from petscflow.storage.results import Result, with_metric
from petscflow.storage.store import Store, holds_run
from petscflow.surfaces.metric import grid_of

_CHECKPOINT_DUE = 1  # this is below every interrupt's code, so that interrupts take precedence
_TICK = 1e-3  # seconds between two calls of an observer


@dataclass(frozen=True)
class Settings:
    """The options that say how to run a case, as opposed to what to compute."""

    resume: bool = False
    overwrite: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    interrupts: Interrupts = field(default_factory=Interrupts)
    filmed: bool = False  # whether to record a film if the case does not say

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("choose one of resume and overwrite")


def run(
    case: CaseSource,
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | str | None = None,
    options: Options | None = None,
    progress: bool | Callable[[Step], object] = False,
) -> Result:
    """Compute the flow of a case. With several ranks, all of them make the call.

    Args:
        case: a TOML file, the name of a shipped example, a dict of tables or a `Case`. It may also be an
            earlier result or its folder, whose problem goes on from its last curve.
        out: a folder for the result and its checkpoints. With it, a signal gives an interrupted result,
            and Ctrl-C writes a checkpoint and raises `KeyboardInterrupt`. Without it nothing is written.
        comm: the ranks that share the work, as a communicator of mpi4py or PETSc. By default it is all of
            them.
        resume: go on from what `out` holds, if anything.
        overwrite: replace the results that `out` holds.
        wall_time: stop in good order after this long: seconds, "M:SS", "H:MM:SS" or "D-H:MM:SS".
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.
        progress: `True` shows a bar, or lines in a log. A function is called on rank 0 with each `Step`.

    Returns:
        The `Result`, on every rank. A flow that breaks down is a result too, so read its `status`.

    Raises:
        InputError: the case, an option or the folder cannot be used.
        OutputError: the results cannot be written.

    Example:
        >>> import petscflow as pf
        >>> result = pf.run({"curve": {"shape": "star"}, "flow": {"lambda": 0.5}, "time": {"end": 10}})
        >>> result.status, round(result.summary["length"], 2)
        ('finished', 6.28)
    """
    settings = Settings(resume, overwrite, options or {}, Interrupts(wall_time), filmed=True)
    with engine.guarded_team(comm) as team, observing(progress, team.rank == 0) as observer:
        checked = describe(case)
        if out is not None:
            with settings.interrupts.catching_signals(team):
                summary = run_in_folder(checked, Path(out), team, settings, observer)
            return with_metric(
                load(out) if summary["nodes"] else _without_curves(summary), checked.own_metric
            )
        if resume:
            raise InputError("resume needs the folder to resume from, as out")
        try:
            return with_metric(run_in_memory(checked, team, settings, observer), checked.own_metric)
        except GivenUp as stop:
            return _without_curves(_given_up(stop, checked, team, settings))


def _given_up(stop: GivenUp, case: Description, team: Team, settings: Settings) -> dict[str, Any]:
    """Return the summary of a run that was stopped before it had a curve."""
    reason = (
        f"The run was stopped by {interrupts.describe(stop.args[0])} while it was still starting, as in the "
        "search for a way; that work is not kept, so give it more time."
    )
    grid = grid_of(case.metric())
    return {
        **{"status": INTERRUPTED, "reason": reason, "warnings": grid.doubts if grid else [], "notes": []},
        **{"time": 0.0, "steps": 0, "linear_solves": 0, "nodes": 0},
        **dict.fromkeys(("energy", "length", "ratio", "error")),
        **provenance(plain_case(case), grid, team, {}, settings.interrupts.began),
    }


def _without_curves(summary: dict[str, Any]) -> Result:
    history = {name: np.zeros(0, HISTORY[name]) for name in HISTORY.names or ()}
    return Result(summary, history, np.zeros(0), np.zeros((0, 0, 2)), np.zeros((0, 0)))


def run_in_memory(case: Description, team: Team, settings: Settings, observer: Observer) -> Result:
    with _flow(case, team, settings) as flow:
        recorder = Recorder(flow, case, Store(None))
        with settings.interrupts.starting():
            first = flow.advance()
        return recorder.result(_loop(flow, recorder, case, settings.interrupts, observer, first))


def run_in_folder(
    case: Description, folder: Path, team: Team, settings: Settings, observer: Observer
) -> dict[str, Any]:
    """Lock the folder, run, and return the summary."""
    with claimed(folder, team, settings):
        if settings.resume and case.lacks_grid() and (kept := team.on_root(lambda: _kept_grid(folder))):
            case = case.with_grid(*kept)
        store = Store(folder)
        try:
            return execute(case, store, team, settings, observer)
        except GivenUp as stop:
            if settings.overwrite:  # Otherwise a resumed run would go on from the results that it replaces.
                team.on_root(store.remove)
            return _given_up(stop, case, team, settings)


def _kept_grid(folder: Path) -> tuple[dict[str, Any], Any] | None:
    summary, snapshot = Store(folder).find()
    if summary and snapshot and "grid" in snapshot.arrays:
        return summary["grid"], snapshot.arrays["grid"]
    return None


@contextlib.contextmanager
def claimed(folder: Path, team: Team, settings: Settings) -> Iterator[None]:
    """Lock a folder for one result."""
    with contextlib.ExitStack() as stack:
        team.on_root(lambda: _claim(stack, folder, settings))
        yield


def _claim(stack: contextlib.ExitStack, folder: Path, settings: Settings) -> None:
    stack.enter_context(locks.claimed(folder))
    for name, kind in ((ENSEMBLE, "an ensemble"), (BRANCH, "a branch")):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {kind}; choose another folder")
    if holds_run(folder) and not (settings.resume or settings.overwrite):
        raise already_holds_results(folder)


def execute(
    case: Description,
    store: Store,
    team: Team,
    settings: Settings,
    observer: Observer,
    *,
    announce: bool = True,
) -> dict[str, Any]:
    """Run in a folder that no other job uses. With `announce`, write a summary after the first step."""
    with _flow(case, team, settings) as flow:
        recorder = Recorder(flow, case, store)
        found, damaged = recorder.resume() if settings.resume else (None, [])
        for name in damaged:
            subject = "is" if name == RESULT else "or its journals are"
            observer.note(f"{store.folder}/{name} {subject} damaged; going back to t = {flow.time:g}")
        if found and not recorder.goes_on_from(found):
            return found
        observer.begin(flow)
        if found:
            observer.note(f"resuming at t = {flow.time:g}, step {flow.steps:,}")
        with settings.interrupts.starting():
            first = flow.advance()  # some bad solver options show only here, so step before removing results
        if found and flow.status == BREAKDOWN and flow.evolution.system.options:
            raise InputError(
                f"with these PETSc options the run cannot go on, and is left as it was. {flow.reason}"
            )
        if not found:
            recorder.start_afresh(announce=announce)
        return _loop(flow, recorder, case, settings.interrupts, observer, first)


@contextlib.contextmanager
def _flow(case: Description, team: Team, settings: Settings) -> Iterator[Simulation]:
    check_runnable(case)
    with team.guard(), settings.interrupts.starting():
        filmed = case.tables.output.film
        flow = Simulation(case, team, settings.options, filmed=settings.filmed if filmed is None else filmed)
    with contextlib.closing(flow), team.guard(), flow.evolution.system.stage("stepping"):
        yield flow


def check_runnable(case: Description) -> None:
    if case.tables.time.end is None:
        raise InputError("the case needs time.end")


def _loop(
    flow: Simulation,
    recorder: Recorder,
    case: Description,
    stop: Interrupts,
    observer: Observer,
    step: Step | None,
) -> dict[str, Any]:
    team, period = flow.team, case.tables.output.checkpoint_seconds
    next_tick, next_checkpoint = 0.0, time.monotonic() + period
    while True:
        if step:
            recorder.record(step)
            observer.stepped(step)
        if flow.status != RUNNING:
            return recorder.finish()
        now = time.monotonic()
        if now >= next_tick:
            observer.tick(flow)
            next_tick = now + _TICK
        if cause := team.largest(stop.cause(now) or (now >= next_checkpoint)):
            if cause != _CHECKPOINT_DUE:
                return recorder.checkpoint(
                    f"The run was stopped by {interrupts.describe(cause)} at t = {flow.time:.6g}; "
                    "continue it with --resume."
                )
            recorder.checkpoint()
            next_checkpoint = time.monotonic() + period
        step = flow.advance()
