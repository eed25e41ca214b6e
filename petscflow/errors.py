"""This module defines the package's exceptions, and words the refusals that several packages share."""

import difflib
import enum
import sys
from collections.abc import Iterable
from typing import Any


class _Plain:
    def _render_traceback_(self) -> list[str]:
        """Return what a notebook shows in place of the frames, which are ours and not the user's."""
        return [f"{type(self).__name__}: {self}"]


class InputError(_Plain, ValueError):
    """A case, a file or an option cannot be used. It is a `ValueError`, whose message names the cause.

    Example:
        >>> import petscflow as pf
        >>> pf.Case({"curve": {"shape": "cirle"}})
        Traceback (most recent call last):
        petscflow.errors.InputError: unknown curve.shape 'cirle'; did you mean 'circle'?
    """


class BadPoint(InputError):
    """A curve cannot be used because of one of its points."""

    def __init__(self, message: str, point: Any = None) -> None:
        super().__init__(message)
        self.point = point


class Damaged(InputError):
    """A stored result is not as it was written. Resuming computes it again."""


class OutputError(_Plain, OSError):
    """Results could not be written, as on a full disk. It is an `OSError`, and the run can be resumed.

    Example:
        >>> import petscflow as pf
        >>> try:
        ...     result = pf.run("square", "square", resume=True)
        ... except pf.OutputError as error:
        ...     print("make room, and run this again:", error)
    """


class UnusedOptionWarning(UserWarning):
    """A PETSc option had no effect, most often because it is misspelt.

    Example:
        >>> import warnings
        >>> import petscflow as pf
        >>> with warnings.catch_warnings(action="error", category=pf.UnusedOptionWarning):
        ...     pf.run("square", options={"ksp_typo": "gmres"})
        Traceback (most recent call last):
        petscflow.errors.UnusedOptionWarning: nothing used the PETSc option -ksp_typo
    """


class Failure(enum.Enum):
    """The kinds of Breakdown that callers tell apart. Messages are for users, and no code reads them."""

    OTHER = enum.auto()
    LINEAR_SOLVER = enum.auto()
    LEFT_DOMAIN = enum.auto()  # The metric has no value somewhere on the curve.
    NOT_FINITE = enum.auto()  # The energy has no finite value.
    ILL_POSED = enum.auto()  # The stiffness or the mobility is not positive everywhere.
    OBSTACLE = enum.auto()  # The curve has met the axis, a wall or the fence.


class Breakdown(Exception):
    """A step failed. Users never see this raised, because the flow turns it into a status."""

    def __init__(
        self, cause: str, advice: str = "", *, kind: Failure = Failure.OTHER, final: bool = False
    ) -> None:
        super().__init__(cause, advice)
        self.cause, self.advice, self.kind = cause, advice, kind
        self.final = final  # If it is true, a shorter step is not to be tried.
        self.code = ""  # A linear solver's failure has PETSc's name for its reason here.
        self.reached: Any = None  # If a step of the caller's choice got part of the way, this is that Step.


def check_system() -> None:
    """Refuse Windows, where all that we need installs, but the signals and the file locks are missing."""
    if sys.platform == "win32":
        raise InputError("petscflow runs on Linux and other POSIX systems; on Windows, install it in WSL")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shown(figure: float | None, digits: int) -> str:
    """Return a figure as text. One that could not be computed is None."""
    return "unknown" if figure is None else f"{figure:.{digits}g}"


def likeliest(name: object, known: Iterable[str]) -> str | None:
    """Return the known name that a misspelt or shortened one stands for, if that is plain."""
    choices, typed = list(known), str(name).lower()[:100]
    longer = [choice for choice in choices if len(typed) > 2 and choice.startswith(typed)]
    return next(
        iter(difflib.get_close_matches(typed, choices, 1, 0.8) or (longer if len(longer) == 1 else ())), None
    )


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`."""
    choices = list(known)
    nearest = likeliest(name, choices)
    hint = f"did you mean {nearest!r}?" if nearest else f"choose from: {', '.join(choices) or 'none'}"
    return InputError(f"unknown {kind} {str(name)[:100]!r}; {hint}")


def different_case(folder: object, difference: str) -> InputError:
    return InputError(f"{folder} holds a different case: {difference}")


def already_holds_results(folder: object) -> InputError:
    return InputError(f"{folder} already holds results; use --resume, --overwrite or another folder")
