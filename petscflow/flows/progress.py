"""Progress from one rank: a bar on a terminal or in a notebook, plain lines in a log."""

import contextlib
import html
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from petscflow.compiled import compiling
from petscflow.errors import InputError, shown
from petscflow.flows.simulation import Simulation
from petscflow.records import Step

_FIRST_LINE, _LINE_PERIOD = 2.0, 60.0  # seconds; the gaps between lines double up to the period
_BAR_PERIOD = 0.1
_STARTING = "starting"
_COMPILING = "compiling kernels for this machine, which takes some seconds and is done only once"

State = Callable[[], tuple[float, str]]  # the fraction done and a description, computed only when shown
Show = Callable[[State], None]


def telling_of_compiling(visible: bool) -> contextlib.AbstractContextManager[None]:
    return compiling.listening(lambda: print(_COMPILING, flush=True) if visible else None)


@contextlib.contextmanager
def display(visible: bool) -> Iterator[Show]:
    if not visible:
        yield lambda state: None
        return
    with telling_of_compiling(visible), _shown() as show:
        yield show


@contextlib.contextmanager
def _shown() -> Iterator[Show]:
    if "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        with _notebook_bar() as show:
            yield _seldom(show)
    elif sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ:  # Open MPI always fakes a terminal
        with _bar() as show:
            yield _seldom(show)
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
def _bar() -> Iterator[Callable[[float, str], None]]:
    from rich import progress

    columns = (
        progress.BarColumn(24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(_STARTING, total=1)
        yield lambda fraction, text: bar.update(task, completed=fraction, description=text)


@contextlib.contextmanager
def _notebook_bar() -> Iterator[Callable[[float, str], None]]:
    """Show a progress bar in plain HTML, which needs no widgets."""
    from IPython.display import HTML, display

    def bar(fraction: float, text: str) -> Any:
        return HTML(f'<progress value="{fraction:.4f}"></progress> <code>{html.escape(text)}</code>')

    handle = display(bar(0, _STARTING), display_id=True)
    try:
        yield lambda fraction, text: handle.update(bar(fraction, text))
    finally:
        handle.update(HTML(""))


def _seldom(update: Callable[[float, str], None]) -> Show:
    due = 0.0

    def show(state: State) -> None:
        nonlocal due
        if time.monotonic() >= due:
            update(*state())
            due = time.monotonic() + _BAR_PERIOD

    return show


class Observer:
    """A receiver of a run's progress. Each rank calls its own, at moments that differ between ranks."""

    def note(self, message: str) -> None:
        pass

    def begin(self, flow: Simulation) -> None:
        pass

    def stepped(self, step: Step) -> None:
        pass

    def tick(self, flow: Any) -> None:
        """Take a periodic update. `flow` is the Simulation, or None in the search for an equilibrium."""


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
        """Return the warnings printed at the start, unless a line of progress may have followed them."""
        return self._warned if time.monotonic() < self._began + _FIRST_LINE else []

    def note(self, message: str) -> None:
        if self._speaks:
            print(message, flush=True)

    def tick(self, flow: Simulation) -> None:
        def state() -> tuple[float, str]:
            now = flow.evolution.figures()
            figures = f"energy {shown(now['energy'], 6)}  length {now['length']:.6g}"
            return flow.time / flow.end, f"t = {flow.time:.5g}  step {flow.steps:,}  {figures}"

        self._show(state)


class _Listener(Observer):
    def __init__(self, listen: Callable[[Step], Any]) -> None:
        self._listen = listen

    def stepped(self, step: Step) -> None:
        self._listen(step)


@contextlib.contextmanager
def reporting(progress: Any, speaks: bool) -> Iterator[tuple[Show, Callable[[Any], Any]]]:
    """Yield the display and the callback that the argument `progress` asks for. Either may do nothing."""
    if not isinstance(progress, bool | None) and not callable(progress):
        raise InputError(f"progress must be True, False or a function, not {type(progress).__name__}")
    with display(speaks and progress is True) as show:
        yield show, progress if speaks and callable(progress) else lambda news: None


@contextlib.contextmanager
def observing(progress: Any, speaks: bool) -> Iterator[Observer]:
    with reporting(progress, speaks) as (show, listen):
        yield RunProgress(show, speaks) if progress is True else _Listener(listen) if progress else Observer()
