"""The ways in which a run can go wrong."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A case, file or option cannot be used. The message names the cause."""


class BadPoint(InputError):
    """A curve cannot be used because of one of its points."""

    def __init__(self, message: str, point: Any = None) -> None:
        super().__init__(message)
        self.point = point


class Damaged(InputError):
    """A stored result is not as it was written. Resuming computes it again."""


class OutputError(OSError):
    """Results could not be written. What the folder already held can be resumed."""


class UnusedOptionWarning(UserWarning):
    """A PETSc option had no effect, most often because it is misspelt."""


class Breakdown(Exception):
    """A step went bad. Users never see this raised: the flow turns it into a status."""

    def __init__(self, cause: str, advice: str, *, final: bool = False) -> None:
        super().__init__(cause, advice)
        self.cause, self.advice = cause, advice
        self.final = final  # a shorter step is not to be tried


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower()[:100], choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from: {', '.join(choices) or 'none'}"
    return InputError(f"unknown {kind} {str(name)[:100]!r}; {hint}")
