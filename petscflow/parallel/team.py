"""The ranks that work together. `Team` is one process alone; `mpi.MpiTeam` is several."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

from petscflow.arrays import Array

T = TypeVar("T")


class Communicator(Protocol):
    """A communicator of mpi4py or of PETSc."""

    def Get_size(self) -> int: ...


class Team:
    """A team of one process. Methods are collective unless they say otherwise."""

    rank, size = 0, 1

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm

    def Get_size(self) -> int:
        """Return the number of ranks, so that a Team can serve as a Communicator."""
        return self.size

    def combined(self, mine: Array, sums: int) -> Array:
        """Reduce over the ranks: sum the first `sums` entries, and take the maximum of each other one."""
        return mine

    def gather(self, rows: Array) -> Array:
        """Return all ranks' rows, in order, on rank 0, and an empty array elsewhere."""
        return rows.copy()

    def scatter(self, rows: Array | None, count: int) -> Array:
        """Return this rank's `count` rows of rank 0's array. This is the reverse of `gather`."""
        assert rows is not None
        return rows

    def deal(self, make: Callable[[int], T]) -> T:
        """Call `make` on rank 0 with the number of each rank, and give each rank what was made for it."""
        return make(0)

    def largest(self, value: int) -> int:
        return value

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0; all ranks get its result, or its exception."""
        return work()

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Call `failed` if the block raises an exception. Entering needs no communication."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            self.failed(error)
            raise

    def failed(self, error: BaseException) -> None:
        """Return if all ranks have an exception, and abort the job if not."""

    @contextlib.contextmanager
    def split(self, size: int) -> Iterator["Team"]:
        """Split the ranks into groups of `size` consecutive ones, and yield this rank's group."""
        yield self

    def send(self, message: Any, rank: int) -> None:
        """Send a message to `rank`. This, `receive` and `sender` are not collective, and need two ranks."""
        raise ValueError("a team of one has no other rank")

    def receive(self, rank: int) -> Any:
        raise ValueError("a team of one has no other rank")

    def send_array(self, values: Array, rank: int) -> None:
        """Send a contiguous array, which `rank` takes by `receive_array`. These are not collective either."""
        raise ValueError("a team of one has no other rank")

    def receive_array(self, values: Array, rank: int) -> None:
        raise ValueError("a team of one has no other rank")

    def sender(self) -> int | None:
        """Return a rank whose message is waiting, or None."""
        return None

    def close(self) -> None:
        pass

    def keep_on_root(self, work: Callable[[], T]) -> T | None:
        """Run `work` as `on_root` does, but return its result on rank 0 only."""
        kept: list[T] = []
        self.on_root(lambda: kept.append(work()))
        return kept[0] if kept else None
