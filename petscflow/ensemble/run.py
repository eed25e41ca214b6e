"""The running of a sweep's members, and the public `run_ensemble`."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from petscflow.ensemble import folder as folders
from petscflow.ensemble.shelf import Shelf
from petscflow.ensemble.sweep import Sweep
from petscflow.ensemble.table import Ensemble, Members, cell, describe_counts, write_table
from petscflow.ensemble.worker import Report, Task, Worker
from petscflow.errors import InputError, OutputError, counted
from petscflow.flows.interrupts import Interrupts
from petscflow.flows.progress import Observer, Show, reporting
from petscflow.flows.run import Settings
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.scheduler import Scheduler
from petscflow.parallel.team import Communicator, Team
from petscflow.records import COLLAPSED, FAILED, FINISHED, INTERRUPTED, INVALID, PENDING, STEADY
from petscflow.storage.files import save_csv


@dataclass(frozen=True)
class Share:
    """The members that a job takes, and the number of ranks for each."""

    ranks_per_flow: int = 1
    shard: tuple[int, int] = (0, 1)
    retry_failed: bool = False
    packed: bool = False

    def check(self, ranks: int) -> None:
        if self.ranks_per_flow < 1 or ranks % self.ranks_per_flow:
            raise InputError(
                f"the ranks per flow, {self.ranks_per_flow}, must divide the ranks of this job, {ranks}"
            )
        if not 0 <= self.shard[0] < self.shard[1]:
            raise InputError(
                "a shard I/N counts from 0, so it needs 0 ≤ I < N; this is {}/{}".format(*self.shard)
            )

    def members(self, sweep: Sweep) -> range:
        return range(self.shard[0], len(sweep), self.shard[1])


class Tally:
    """A count of members by status on rank 0, which shows progress and reports each member that ends."""

    def __init__(
        self, members: int, show: Show, listen: Callable[[dict[str, Any]], Any] | None = None
    ) -> None:
        self._members, self._show, self._listen = max(members, 1), show, listen
        self._counts: collections.Counter[str] = collections.Counter()

    def counted(self, status: str) -> None:
        self._counts[status] += 1
        self._show(lambda: (self._counts.total() / self._members, describe_counts(self._counts)))

    def ended(self, member: int, summary: dict[str, Any]) -> None:
        self.counted(summary["status"])
        if self._listen:
            self._listen({"member": member, **summary})


def run_ensemble(
    sweep: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    ranks_per_flow: int = 1,
    shard: tuple[int, int] = (0, 1),
    resume: bool = False,
    retry_failed: bool = False,
    overwrite: bool = False,
    packed: bool = False,
    equilibria: bool = False,
    wall_time: float | str | None = None,
    options: Options | None = None,
    progress: bool | Callable[[dict[str, Any]], object] = False,
) -> Ensemble:
    """Compute every member of a sweep. Each rank takes the next member when it is free.

    Args:
        sweep: a TOML file, the name of a shipped example or a dict: a case with the further table [sweep].
        out: a folder for all members. Without it they stay in memory.
        comm: the ranks that share the work, as a communicator of mpi4py or PETSc. By default it is all of
            them.
        ranks_per_flow: so many consecutive ranks share each member. It must divide the number of ranks.
        shard: (I, N) takes the members I, I + N and so on, so that N jobs can fill one folder. I counts from
            0.
        resume: skip what is done, and go on from checkpoints. A later `time.end` extends finished members.
        retry_failed: run the failed members again. Without `resume` it may change `time.step`,
            `time.tolerance` and `flow.accuracy`, and those members keep the new values from then on.
        overwrite: replace the results that `out` holds.
        packed: keep all members in a few files, in place of a folder for each.
        equilibria: find each member's equilibrium in place of its flow.
        wall_time: stop in good order after this long: seconds, "M:SS", "H:MM:SS" or "D-H:MM:SS".
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.
        progress: `True` shows a bar, or lines in a log. A function is called on rank 0 with the summary
            of each member that ends, which has its number as "member".

    Returns:
        The `Ensemble`, on every rank. A member that fails has a status that says so, and stops no other.

    Raises:
        InputError: the sweep, an option or the folder cannot be used.
        OutputError: the results cannot be written.

    Example:
        >>> import petscflow as pf
        >>> circles = {"curve": {"shape": "circle"}, "time": {"end": 1}, "sweep": {"flow.lambda": [0, 1, 2]}}
        >>> pf.run_ensemble(circles).counts
        {'finished': 3}
    """
    settings = Settings(resume, overwrite, options or {}, Interrupts(wall_time))
    share = Share(ranks_per_flow, shard, retry_failed, packed)
    with engine.guarded_team(comm) as world, reporting(progress, world.rank == 0) as told:
        members = Sweep.read(sweep, {}, equilibria)
        share.check(world.size)
        tally = Tally(len(share.members(members)), *told)
        if out is not None:
            with settings.interrupts.catching_signals(world):
                run_members(members, Path(out), world, settings, share, tally)
            return Ensemble(Members(members, Path(out)))
        if resume or retry_failed or packed:
            raise InputError("resume, retry_failed and packed need the ensemble's folder, as out")
        job = _Job(members, None, world, settings, share, tally)
        job.run(folders.Terms(False, {}))
        return Ensemble(Members(members, None, world.on_root(lambda: job.outcomes)))


def run_members(
    sweep: Sweep, folder: Path, world: Team, settings: Settings, share: Share, tally: Tally
) -> tuple[dict[str, int], bool]:
    """Run a shard. Return the count of each status, and whether the job stopped with work left."""
    job = _Job(sweep, folder, world, settings, share, tally)
    if settings.overwrite and share.retry_failed:
        raise InputError("choose one of retry-failed and overwrite")
    if settings.overwrite:
        job.try_options()
    intent = folders.Intent(
        share.shard, settings.resume, share.retry_failed, settings.overwrite, share.packed
    )
    with contextlib.ExitStack() as stack:
        job.run(world.on_root(lambda: stack.enter_context(folders.claimed(folder, sweep, intent))))
        return world.on_root(job.conclude)


class _Job(Observer):
    def __init__(
        self, sweep: Sweep, folder: Path | None, world: Team, settings: Settings, share: Share, tally: Tally
    ) -> None:
        sweep.results = None if settings.overwrite else folder
        world.on_root(sweep.check)
        self._sweep, self._folder, self._world = sweep, folder, world
        self._settings, self._share, self._tally = settings, share, tally
        self.outcomes: dict[int, Any] = {}  # filled on rank 0, if there is no folder
        self._grids: dict[str, Any] = {}
        self._queue, self._stopped, self._unfinished = self._tasks(), False, False
        self._write_error: OutputError | None = None
        self._refusals: list[str] = []

    def try_options(self) -> None:
        """Try the solver options first, so that an unusable solver does not cost the old results."""
        if not any(key.startswith("petsc") for key in self._sweep.keys):
            with self._world.split(self._share.ranks_per_flow) as group:
                engine.try_solver(group, self._sweep.base.get("petsc", {}), self._settings.options)

    def run(self, terms: folders.Terms) -> None:
        with self._world.split(self._share.ranks_per_flow) as group:
            worker = Worker(self._sweep, self._folder, terms, group, self._settings, self)
            with contextlib.closing(worker), engine.reusing_systems():
                self._scheduler = Scheduler(self._world, group, self._queue, self._report)
                self._scheduler.run(worker.work)

    def tick(self, flow: Any) -> None:
        self._scheduler.serve()

    def _tasks(self) -> Iterator[Task]:
        shelf = self._folder and Shelf(self._folder)
        for member in self._share.members(self._sweep):
            status, time = shelf.status(member) if shelf and member in shelf.begun else (PENDING, 0.0)
            if not self._is_due(status, time):
                self._tally.counted(status)
            elif shelf and status != PENDING:
                yield Task(member, shelf.summary(member), shelf.record(member))
            else:
                yield Task(member, {"status": PENDING}, None)

    def _is_due(self, status: str, time: float) -> bool:
        retry = self._share.retry_failed
        if status in FAILED:
            return retry
        if status in (STEADY, COLLAPSED) or (retry and not self._settings.resume):
            return False
        end = 0 if "time.end" in self._sweep.keys else self._sweep.base.get("time", {}).get("end", 0)
        return status != FINISHED or time < end  # a later time.end extends a finished member

    def _report(self, report: Report) -> bool:
        member, outcome, stop = report
        if isinstance(outcome, OutputError):
            self._write_error = outcome
            return False
        if isinstance(outcome, InputError):
            self._refusals.append(f"member {member}: {outcome}")
            outcome = {"status": INVALID}
        summary = getattr(outcome, "summary", outcome)
        self._unfinished |= summary["status"] == INTERRUPTED
        self._stopped |= stop or self._unfinished
        self._tally.ended(member, summary)
        if not self._folder:
            if getattr(outcome, "grid", None) is not None:  # each rank sends its own copy; keep only one
                grid = self._grids.setdefault(outcome.summary["grid"]["sha256"], outcome.grid)
                outcome = replace(outcome, grid=grid)
            self.outcomes[member] = outcome
        return not (self._stopped or self._write_error)

    def conclude(self) -> tuple[dict[str, int], bool]:
        assert self._folder
        with folders.shared_files(self._folder):
            members = Members(self._sweep, self._folder)
            write_table(members, self._folder / folders.TABLE)
            if self._sweep.equilibria:
                header, rows = members.distinct()
                save_csv(self._folder / folders.DISTINCT, header, (map(cell, row) for row in rows))
        if self._write_error:
            raise self._write_error
        if self._refusals:
            raise InputError(
                f"{counted(len(self._refusals), 'member')} could not go on, and nothing was lost; "
                f"{self._refusals[0]}"
            )
        counts = members.count(self._share.members(self._sweep))
        return counts, self._stopped and (self._unfinished or any(self._queue))
