"""Reasons to stop early: a wall-time limit and signals. This imports little, so it can be set up first."""

import contextlib
import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from petscflow import deadline
from petscflow.compiled import compiling
from petscflow.errors import InputError

if TYPE_CHECKING:
    from petscflow.parallel.team import Team

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP, signal.SIGUSR2, signal.SIGXCPU)
_SIGNAL, WALL_TIME = 100, 1000  # codes of causes; a signal's code is _SIGNAL plus its number
# A start that takes fewer seconds, without compiling, is never given up. So most runs get on in any time.
PATIENCE = 2.0


def seconds(duration: float | str) -> float:
    """Convert a number of seconds, M:SS, H:MM:SS or D-H:MM:SS to seconds."""
    match = re.fullmatch(r"(?:(?:(?:(\d+)-)?(\d+):)?(\d+):)?(\d+\.?\d*(?:e[-+]?\d+)?)", str(duration).strip())
    total = match and sum(
        float(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
    )
    if not total:
        raise InputError(
            f"the wall time must be positive and written as H:MM:SS or in seconds, not {duration!r}"
        )
    return total


class Interrupts:
    def __init__(self, wall_time: float | str | None = None) -> None:
        self.began = time.monotonic()
        self._deadline = math.inf if wall_time is None else self.began + seconds(wall_time)
        self._signal, self._signalled_at = 0, math.inf

    def cause(self, now: float) -> int:
        """Return the code of the reason to stop, which is at least 100 (see `describe`), or else zero."""
        return _SIGNAL + self._signal if self._signal else WALL_TIME if now >= self._deadline else 0

    @contextlib.contextmanager
    def starting(self) -> Iterator[None]:
        """Let a reason to stop end the long work of a run's start, by deadline.GivenUp."""
        began = time.process_time()
        with compiling.stopwatch() as compiled:

            def cause() -> int:
                return (
                    self.cause(time.monotonic()) if time.process_time() - began - compiled() > PATIENCE else 0
                )

            with deadline.watching(cause):
                yield

    def catch_signals(self) -> dict[int, Any]:
        """Install the signal handlers, and return those that they replace."""
        main = threading.current_thread() is threading.main_thread()
        immune = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # nohup ignores it, for example
        caught = [number for number in _SIGNALS if main and not (immune and number == signal.SIGHUP)]
        return {number: signal.signal(number, self._note) for number in caught}

    @contextlib.contextmanager
    def catching_signals(self, team: "Team") -> Iterator[None]:
        """Let the block stop in good order. Then pass Ctrl-C on to its caller, on all ranks."""
        previous = self.catch_signals()
        try:
            yield
            is_cancelled = team.largest(self._signal == signal.SIGINT)
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if is_cancelled:
            signal.raise_signal(signal.SIGINT)

    def _note(self, number: int, frame: Any) -> None:
        # A launcher may pass on the same Ctrl-C at once; a later one is the user insisting.
        if number == self._signal == signal.SIGINT and time.monotonic() > self._signalled_at + 1:
            raise KeyboardInterrupt
        self._signal, self._signalled_at = number, min(self._signalled_at, time.monotonic())


def describe(cause: int) -> str:
    return "its wall time" if cause == WALL_TIME else signal.Signals(cause - _SIGNAL).name
