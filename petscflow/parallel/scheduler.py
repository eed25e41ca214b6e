"""A scheduler that hands tasks to groups of ranks as each becomes free.

Rank 0 holds the queue and works too: between its own time steps it calls `serve`.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

from petscflow.parallel.team import Team


class Scheduler:
    """A queue of `tasks` on rank 0, where `report` takes each outcome and returns whether to go on."""

    def __init__(self, world: Team, group: Team, tasks: Iterator[Any], report: Callable[[Any], bool]) -> None:
        self._world, self._group, self._tasks, self._report = world, group, tasks, report
        self._others = world.size // group.size - 1  # the other groups that have not been told to stop

    def run(self, work: Callable[[Any], Any]) -> None:
        """Run all tasks collectively. `work` turns a task into an outcome; neither may be None."""
        outcome = None
        while (task := self._group.on_root(lambda done=outcome: self._exchange(done))) is not None:  # type: ignore[misc]
            outcome = work(task)
        while self._world.rank == 0 and self._others:
            self.serve()
            time.sleep(5e-4)

    def serve(self) -> None:
        while self._world.rank == 0 and (rank := self._world.sender()) is not None:
            task = self._next(self._world.receive(rank))
            self._world.send(task, rank)
            self._others -= task is None

    def _exchange(self, outcome: Any) -> Any:
        if self._world.rank == 0:
            task = self._next(outcome)
            self.serve()
            return task
        self._world.send(outcome, 0)
        return self._world.receive(0)

    def _next(self, outcome: Any) -> Any:
        if outcome is not None and not self._report(outcome):
            self._tasks = iter(())
        return next(self._tasks, None)
