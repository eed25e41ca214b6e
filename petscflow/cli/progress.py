"""Progress from one rank: a bar on a terminal, plain lines in a log."""

import collections
import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator

from petscflow.driver.run import Observer
from petscflow.ensemble.run import EnsembleObserver
from petscflow.ensemble.table import describe_counts
from petscflow.equilibria.branches import Ledger
from petscflow.simulation import Simulation

_FIRST_LINE, _LINE_PERIOD, _BAR_PERIOD = (
    2.0,
    60.0,
    0.1,
)  # seconds; the gaps between lines double up to the period

State = Callable[[], tuple[float, str]]  # the fraction done and a description, computed only when shown
Show = Callable[[State], None]


@contextlib.contextmanager
def display(visible: bool) -> Iterator[Show]:
    if not visible:
        yield lambda state: None
    elif sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ:  # Open MPI always fakes a terminal
        with _bar() as show:
            yield show
    else:
        yield _lines()


def _lines() -> Show:
    began, due = time.monotonic(), _FIRST_LINE

    def show(state: State) -> None:
        nonlocal due
        if (elapsed := time.monotonic() - began) >= due:
            fraction, text = state()
            print(f"[{elapsed:6.0f} s] {fraction:4.0%}  {text}", flush=True)
            due = elapsed + min(elapsed, _LINE_PERIOD)

    return show


@contextlib.contextmanager
def _bar() -> Iterator[Show]:
    from rich import progress

    columns = (
        progress.BarColumn(24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, transient=True, refresh_per_second=4) as bar:
        task, due = bar.add_task("starting; the first run compiles its kernels", total=1), 0.0

        def show(state: State) -> None:
            nonlocal due
            if time.monotonic() >= due:
                fraction, text = state()
                bar.update(task, completed=fraction, description=text)
                due = time.monotonic() + _BAR_PERIOD

        yield show


class RunProgress(Observer):
    def __init__(self, show: Show, speaks: bool) -> None:
        self._show, self._speaks = show, speaks
        self._warned: list[str] = []
        self._began = time.monotonic()

    def begin(self, flow: Simulation) -> None:
        self._warned, self._began = flow.doubts, time.monotonic()
        for line in (*flow.notes, *(f"warning: {text}" for text in flow.doubts)):
            self.note(line)

    def just_said(self) -> list[str]:
        """The warnings that no line of progress has followed."""
        return self._warned if time.monotonic() < self._began + _FIRST_LINE else []

    def note(self, message: str) -> None:
        if self._speaks:
            print(message, flush=True)

    def tick(self, flow: Simulation) -> None:
        def state() -> tuple[float, str]:
            figures = "energy {energy:.6g}  ratio {ratio:.3g}".format(**flow.evolution.figures())
            return flow.time / flow.end, f"t = {flow.time:.5g}  step {flow.steps:,}  {figures}"

        self._show(state)


class EnsembleProgress(EnsembleObserver):
    def __init__(self, show: Show, members: int) -> None:
        self._show, self._members = show, max(members, 1)
        self._counts: collections.Counter[str] = collections.Counter()

    def counted(self, status: str) -> None:
        self._counts[status] += 1
        self._show(lambda: (self._counts.total() / self._members, describe_counts(self._counts)))


def of_branch(show: Show) -> Callable[[Ledger], None]:
    def state(ledger: Ledger) -> tuple[float, str]:
        key, to, (first, *_), (value, *_) = (
            ledger.head["key"],
            ledger.head["to"],
            ledger.head["rows"][0],
            ledger.head["rows"][-1],
        )
        return max((value - first) / (to - first), 0.0), f"{key} = {value:.6g}  point {len(ledger):,}"

    return lambda ledger: show(lambda: state(ledger))
