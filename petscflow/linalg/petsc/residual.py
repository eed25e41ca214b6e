"""Holds a solver's answer against the system that was assembled, which no PETSc option can reach."""

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import GHOSTS, stacked
from petscflow.linalg.substructuring import Substructuring
from petscflow.linalg.system import System, is_position
from petscflow.parallel.team import Team

_ROUNDING = 1e-12  # a relative residual that a direct solver may leave
_ALLOWED = 1e-5  # error of the increment, relative to its size


class ResidualCheck:
    """All methods are collective."""

    def __init__(self, system: System, team: Team) -> None:
        self._rows, self._nodes, self._team = system.rows, system.nodes, team
        scratch = self._scratch = system.field(system.names)
        self._ghosted, self._refresh = scratch.ghosted()
        position = is_position(system.names)
        self._kinds = position, ~position  # of unknowns, and of equations: their units differ
        self._exact: Substructuring | None = None

    def fault(self, rhs: Array, increment: Array, unknowns: Array) -> str:
        """What is wrong with the increment, if anything."""
        self._scratch.owned[:] = increment
        self._refresh()
        blocks = stacked(self._rows, len(rhs))
        around = np.stack([self._ghosted[GHOSTS + i :][: len(rhs)] for i in (-1, 0, 1)], axis=1)
        with np.errstate(all="ignore"):
            terms = np.einsum("nbji,nbj->ni", np.abs(blocks), np.abs(around)) + np.abs(rhs)
            residual = self._relative(rhs - np.einsum("nbji,nbj->ni", blocks, around), terms)
            if residual <= _ROUNDING:
                return ""
            # The system is of fourth order, so only solving it shows what a small residual does.
            self._exact = self._exact or Substructuring(self._rows, self._team, self._nodes)
            exact = np.empty_like(increment)
            if not self._exact.solve(rhs.reshape(-1), exact.reshape(-1), True):
                return "" if residual <= 1e3 * _ROUNDING else f"a relative residual of {residual:.1e}"
            error = self._relative(increment - exact, np.abs(exact) + 1e-8 * np.abs(unknowns))
        if error <= _ALLOWED:
            return ""
        return f"a relative residual of {residual:.1e}, and so an error of {error:.1e} in the step"

    def _relative(self, values: Array, sizes: Array) -> float:
        mine = [np.abs(part[:, kind]).max(initial=0.0) for part in (values, sizes) for kind in self._kinds]
        largest, size = self._team.combined(np.array(mine), sums=0).reshape(2, -1)
        return float(np.nan_to_num(largest / np.maximum(size, 1e-300), nan=np.inf, posinf=np.inf).max())
