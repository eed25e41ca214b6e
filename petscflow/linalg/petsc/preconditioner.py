"""The substructuring solver as a PETSc PC of type `python`."""

from typing import Any

from petsc4py import PETSc

from petscflow.compiled.rows import Rows
from petscflow.linalg.partition import Partition
from petscflow.linalg.petsc import native
from petscflow.linalg.substructuring import Substructuring
from petscflow.parallel.team import Team


class SubstructuringPC:
    def __init__(self, rows: Rows, team: Team, nodes: int, periodic: bool) -> None:
        self._solver = Substructuring(rows, team, nodes, periodic)
        self._size, self._ranks = rows[1].shape[-1], Partition(nodes, team.size).busy
        self._new_rows, self._failed = True, False

    def setUp(self, pc: Any) -> None:
        """Factoring waits for the first right-hand side, and shares its pass and its messages."""
        self._new_rows = True
        if self._failed:
            native.set_zero_pivot(pc, False)

    def apply(self, pc: Any, rhs: Any, x: Any) -> None:
        self._failed = not self._solver.solve(rhs.array_r, x.array_w, self._new_rows)
        self._new_rows = False
        if self._failed:
            native.set_zero_pivot(pc, True)
            x.set(float("inf"))  # how PETSc's own factorisations tell a Krylov method

    def matApply(self, pc: Any, rhs: Any, x: Any) -> None:
        self._solver.solve_many(rhs.getDenseArray().T, x.getDenseArray().T)

    def view(self, pc: Any, viewer: Any) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(
                "petscflow substructuring: an exact solve of the cyclic block tridiagonal system\n"
            )
            viewer.printfASCII(f"  block size {self._size}, {self._ranks} interface node(s), one per rank\n")
