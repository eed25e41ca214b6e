"""What the time loop needs from an engine, and the engine that stands in where PETSc is not installed."""

import contextlib
import string
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import GHOSTS, Rows, empty_rows
from petscflow.errors import Breakdown, Failure
from petscflow.linalg.substructuring import Substructuring
from petscflow.parallel.team import Team


class Field(Protocol):
    """Values at the nodes, in the ranks that own them."""

    owned: Array

    def ghosted(self) -> tuple[Array, Callable[[], None]]:
        """Return a new array with ghosts, and the collective call that fills it from `owned`."""


class System(Protocol):
    """The unknowns on a mesh and one linear system for their increments."""

    nodes: int
    periodic: bool  # If it is false, the ghosts beyond the ends are zero, and no row may reach them.
    names: Sequence[str]  # the names of the unknowns at a node
    unknowns: Field
    rows: Rows
    rhs: Array
    increment: Array
    options: dict[str, str]  # the options that chose the solver
    unused_options: list[str]  # known after the first solve

    @property
    def iterations(self) -> int:
        """The number of iterations of the last solve."""

    def field(self, names: Sequence[str]) -> Field: ...

    def solve(self, *, same_rows: bool = False) -> None:
        """Fill `increment` from `rows` and `rhs`, or raise Breakdown on every rank."""

    def solve_many(self, rhs: Array) -> Array:
        """Return the solution for each row of `rhs`, with the matrix of the last solve."""

    def event(self, name: str) -> Any:
        """Return a profiler's timer, with `begin` and `end`."""

    def stage(self, name: str) -> AbstractContextManager[Any]: ...

    def close(self) -> None: ...


class SystemMaker(Protocol):
    def __call__(self, nodes: int, names: Sequence[str], periodic: bool = True) -> System: ...


def is_position(names: Sequence[str]) -> Array:
    """Tell which of a node's unknowns are coordinates of the curve."""
    return np.array([name.rstrip(string.digits) in ("x", "y") for name in names])


def solver_failure(code: str, words: str = "") -> Breakdown:
    """Return the failure of a solve. `code` is PETSc's name for the reason, and `words` may stand for it."""
    failure = Breakdown(
        f"the linear solver failed with {words or f'KSP reason {code}'}",
        "use the default solver or a stronger preconditioner, or else a smaller time step",
        kind=Failure.LINEAR_SOLVER,
        # A bad iterate can cause these two, and a shorter step may then succeed.
        final=code not in ("DIVERGED_PC_FAILED", "DIVERGED_NANORINF"),
    )
    failure.code = code
    return failure


def ghosted_alone(owned: Array, periodic: bool) -> tuple[Array, Callable[[], None]]:
    """Return what `Field.ghosted` does, for a rank that has all the nodes."""
    values = np.zeros((len(owned) + 2 * GHOSTS, owned.shape[1]))
    copies = [(values[GHOSTS:-GHOSTS], owned)]
    if periodic:
        copies += [(values[:GHOSTS], owned[-GHOSTS:]), (values[-GHOSTS:], owned[:GHOSTS])]

    def refresh() -> None:
        for target, source in copies:
            target[...] = source

    return values, refresh


class LocalField:
    def __init__(self, nodes: int, width: int, periodic: bool) -> None:
        self.owned, self._periodic = np.zeros((nodes, width)), periodic

    def ghosted(self) -> tuple[Array, Callable[[], None]]:
        return ghosted_alone(self.owned, self._periodic)


class _Untimed:
    def begin(self) -> None:
        pass

    end = begin


class BuiltinSystem:
    """One process, with the kernels and the solver that PETSc would call."""

    iterations = 1

    def __init__(self, nodes: int, names: Sequence[str], periodic: bool = True) -> None:
        self.nodes, self.names, self.periodic = nodes, names, periodic
        self.unknowns: Field = LocalField(nodes, len(names), periodic)
        self.rows = empty_rows(nodes, len(names))
        self.rhs, self.increment = np.zeros((2, nodes, len(names)))
        self.options: dict[str, str] = {}
        self.unused_options: list[str] = []
        self._solver = Substructuring(self.rows, Team(), nodes, periodic)

    def field(self, names: Sequence[str]) -> Field:
        return LocalField(len(self.rhs), len(names), self.periodic)

    def solve(self, *, same_rows: bool = False) -> None:
        if not self._solver.solve(self.rhs.reshape(-1), self.increment.reshape(-1), not same_rows):
            raise solver_failure("DIVERGED_PC_FAILED", "a zero pivot")

    def solve_many(self, rhs: Array) -> Array:
        solutions = np.empty_like(rhs)
        self._solver.solve_many(rhs, solutions)
        return solutions

    def event(self, name: str) -> Any:
        return _Untimed()

    def stage(self, name: str) -> AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def close(self) -> None:
        pass
