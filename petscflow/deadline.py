"""Long work before a run's first step asks here whether to give up, since it passes through no time loop."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_cause: ContextVar[Callable[[], int] | None] = ContextVar("cause", default=None)


class GivenUp(Exception):
    """The work was given up. Its one argument is the code of the cause."""


@contextlib.contextmanager
def watching(cause: Callable[[], int]) -> Iterator[None]:
    """Within the block, `check` raises GivenUp once `cause` returns a code other than zero."""
    token = _cause.set(cause)
    try:
        yield
    finally:
        _cause.reset(token)


def check() -> None:
    if (cause := _cause.get()) and (code := cause()):
        raise GivenUp(code)
