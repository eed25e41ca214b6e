"""Long work up to a run's first step asks here whether to give up, since no time loop watches it yet."""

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


def check(agreed: Callable[[int], int] = int) -> None:
    """Raise GivenUp if the work is to end. Ranks that share it pass a reduction, so that all of them do."""
    if (cause := _cause.get()) and (code := agreed(cause())):
        raise GivenUp(code)
