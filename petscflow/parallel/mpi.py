"""The MPI implementation of `Team`, for several ranks."""

import contextlib
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from petscflow.arrays import Array
from petscflow.deadline import GivenUp
from petscflow.errors import InputError
from petscflow.parallel.team import Team

T = TypeVar("T")

_PATIENCE = 10.0  # seconds that a failed rank waits for the others to fail too
_MESSAGE, _ARRAY, _DEALT = range(3)  # These tags keep the kinds of messages apart.


def _end_the_job_after(report: Callable[..., Any]) -> Callable[..., None]:
    """Wrap an excepthook to end the job, since a rank that raised alone would deadlock in MPI's shutdown."""

    def hook(*exception: Any) -> None:
        report(*exception)
        if not (hasattr(sys, "ps1") or sys.flags.inspect):
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_REAL, _PATIENCE)  # launchers end a job whose rank was killed

    return hook


if MPI.COMM_WORLD.size > 1:
    sys.excepthook = _end_the_job_after(sys.excepthook)


def team_on(comm: Any) -> Team:
    return MpiTeam(comm) if comm.size > 1 else Team(comm)


class MpiTeam(Team):
    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self.rank, self.size = comm.rank, comm.size
        # A failed rank's barrier must never match a healthy rank's collective, nor our messages a user's.
        self._private = comm.Dup()
        # Use pkl5, because mpi4py's plain pickled messages are limited to 2 GiB.
        self._objects, self._messages = pkl5.Intracomm(comm), pkl5.Intracomm(self._private)
        self._flag = np.zeros(1, dtype=np.int64)

    def combined(self, mine: Array, sums: int) -> Array:
        """MPI gives all ranks the same result. Its maximum could drop a NaN, which so counts as infinite."""
        found = np.array(mine)
        if sums:
            self.comm.Allreduce(MPI.IN_PLACE, found[:sums], MPI.SUM)
        if len(maxima := found[sums:]):
            self.comm.Allreduce(MPI.IN_PLACE, np.fmin(maxima, np.inf, out=maxima), MPI.MAX)
        return found

    def gather(self, rows: Array) -> Array:
        counts = np.zeros(self.size * (self.rank == 0), np.intc)
        self.comm.Gather(np.array([rows.size], np.intc), None if self.rank else counts)
        whole = np.empty(counts.sum()).reshape(-1, *rows.shape[1:])
        self.comm.Gatherv(np.ascontiguousarray(rows), None if self.rank else (whole, counts))
        return whole

    def scatter(self, rows: Array | None, count: int) -> Array:
        mine = np.empty((count, *self.comm.bcast(None if rows is None else rows.shape[1:])))
        counts = self.comm.gather(mine.size)
        self.comm.Scatterv((np.ascontiguousarray(rows), counts) if counts else None, mine)
        return mine

    def deal(self, make: Callable[[int], T]) -> T:
        if self.rank:
            return self._messages.recv(source=0, tag=_DEALT)
        for rank in range(1, self.size):  # One share at a time needs little memory.
            self._messages.send(make(rank), rank, _DEALT)
        return make(0)

    def largest(self, value: int) -> int:
        self._flag[0] = value
        self.comm.Allreduce(MPI.IN_PLACE, self._flag, MPI.MAX)
        return int(self._flag[0])

    def on_root(self, work: Callable[[], T]) -> T:
        result: Any = None
        failure = None
        if self.rank == 0:
            try:
                result = work()
            except (InputError, OSError, MemoryError, GivenUp) as error:
                failure = error
        result, failure = self._objects.bcast((result, failure))
        if failure:
            raise failure
        return result

    def failed(self, error: BaseException) -> None:
        if not self._all_failed():
            expected = isinstance(error, InputError | MemoryError)
            brief = f"{str(error) or 'out of memory'}\n"
            details = brief if expected else "".join(traceback.format_exception(error))
            sys.stderr.write(f"petscflow: rank {MPI.COMM_WORLD.rank} failed alone; ending the job\n{details}")
            sys.stderr.flush()
            time.sleep(0.5)  # MPICH's launcher drops what it has not passed on when the job is aborted.
            MPI.COMM_WORLD.Abort(2 if expected else 70)

    def _all_failed(self) -> bool:
        if not self._private:  # it was closed after an inner guard found that all ranks had failed
            return True
        barrier, deadline = self._private.Ibarrier(), time.monotonic() + _PATIENCE
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
        return True

    @contextlib.contextmanager
    def split(self, size: int) -> Iterator[Team]:
        comm = self.comm.Split(self.rank // size, self.rank)
        comm.Set_name(f"petscflow group {self.rank // size}")
        group = team_on(comm)
        yield group
        group.close()
        comm.Free()

    def send(self, message: Any, rank: int) -> None:
        self._messages.send(message, rank, _MESSAGE)

    def receive(self, rank: int) -> Any:
        return self._messages.recv(source=rank, tag=_MESSAGE)

    def send_array(self, values: Array, rank: int) -> None:
        self._private.Send(values, rank, _ARRAY)

    def receive_array(self, values: Array, rank: int) -> None:
        self._private.Recv(values, rank, _ARRAY)

    def sender(self) -> int | None:
        status = MPI.Status()
        # The first probe may only make progress on a message, which the second then finds.
        is_waiting = any(self._private.Iprobe(tag=_MESSAGE, status=status) for _ in range(2))
        return status.source if is_waiting else None

    def close(self) -> None:
        if self._private:
            self._private.Free()
