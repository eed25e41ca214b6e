"""The facts about compilation that other layers need, without the slow import of Numba."""

import contextlib
from collections.abc import Callable, Iterator

_NEWEST_NUMBA = 0, 68  # the newest version that the tests have passed with
_listeners: list[Callable[[], None]] = []


def knows_numba() -> bool:
    """Return whether Numba's private parts suit our short cuts. A newer Numba works, but starts slower."""
    import numba

    return numba.version_info.short <= _NEWEST_NUMBA


@contextlib.contextmanager
def listening(listen: Callable[[], None]) -> Iterator[None]:
    """Call `listen` once, for the first kernel in the block that is not in the cache."""
    _listeners.append(listen)
    try:
        yield
    finally:
        if listen in _listeners:
            _listeners.remove(listen)


@contextlib.contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yield a function for the seconds that the block has so far spent on compiling and loading kernels."""
    from numba.core import event

    with event.install_listener("numba:compiler_lock", event.TimingListener()) as timer:
        yield lambda: timer.duration if timer.done else 0.0


def announce() -> None:
    while _listeners:
        _listeners.pop()()
