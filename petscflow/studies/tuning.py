"""Timings of the solvers that this PETSc has, on a case's own linear systems."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from petscflow.case.case import Case, describe
from petscflow.errors import Breakdown, InputError
from petscflow.flows.simulation import Simulation
from petscflow.linalg import engine
from petscflow.linalg.system import System, is_position
from petscflow.parallel.team import Team

ACCURATE = 1e-7  # the largest error of a solver that may be recommended
DEFAULT = "substructuring (default)"
_DEFAULT_OPTIONS = {"ksp_type": "preonly", "pc_type": "python"}
_SERIAL = {
    "LU on BAIJ": {"pc_type": "lu", "mat_type": "baij"},
    "LU on AIJ": {"pc_type": "lu", "mat_type": "aij"},
    "GMRES, ILU": {"ksp_type": "gmres", "pc_type": "ilu", "mat_type": "baij"},
}
_PARALLEL = {"redundant LU": {"pc_type": "redundant"}}
_ANY = {
    "MUMPS": {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "SuperLU_DIST": {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"},
    "GMRES, block Jacobi": {"ksp_type": "gmres", "pc_type": "bjacobi", "mat_type": "baij"},
    "GMRES, ASM": {"ksp_type": "gmres", "pc_type": "asm", "mat_type": "baij"},
}


class Trial(NamedTuple):
    name: str
    options: dict[str, str]
    failure: str = ""
    seconds: float = 0.0  # the median time of a solve, including insertion and factorisation
    iterations: float = 0.0
    error: float = 0.0  # the error in the increment of X, relative to the direct solve's largest entry


def solvers(ranks: int) -> dict[str, dict[str, str]]:
    return {DEFAULT: _DEFAULT_OPTIONS, **(_SERIAL if ranks == 1 else _PARALLEL), **_ANY}


def trials(case: Case, team: Team, steps: int) -> Iterator[Trial]:
    """Time each solver on the same systems: those of the case's first steps with the default solver."""
    if not engine.has_petsc():
        raise InputError(f"tuning needs PETSc; {engine.INSTALL_PETSC}")
    for name, options in solvers(team.size).items():
        yield _trial(Case(case, {"petsc": None}), team, steps, name, options)


def best(found: list[Trial]) -> Trial:
    accurate = [trial for trial in found if not trial.failure and trial.error <= ACCURATE]
    return min(accurate, key=lambda trial: trial.seconds)


def _trial(case: Case, team: Team, steps: int, name: str, options: dict[str, str]) -> Trial:
    samples: list[tuple[float, int, float]] = []
    with contextlib.ExitStack() as stack:
        flow = stack.enter_context(contextlib.closing(Simulation(describe(case), team, _DEFAULT_OPTIONS)))
        make_system, system = engine.systems(team, {}, options), None
        try:
            while len(samples) <= steps and flow.step():
                source = flow.evolution.system
                if not system or system.nodes != source.nodes:  # a spline changes its size
                    system = make_system(source.nodes, source.names, source.periodic)
                    stack.callback(system.close)
                samples.append(_repeat_solve(source, system, team))
        except InputError:
            return Trial(name, options, "not in this PETSc")
        except Breakdown as failure:
            return Trial(name, options, failure.code or "failed")
        if not samples:
            raise InputError(f"the case cannot be tuned. {flow.reason}")
    # The first solve also pays for the symbolic factorisation.
    seconds, iterations, errors = np.array(samples).T
    median = float(np.median(seconds[1:] if len(seconds) > 1 else seconds))
    return Trial(name, options, "", median, float(iterations.mean()), float(errors.max()))


def _repeat_solve(source: System, system: System, team: Team) -> tuple[float, int, float]:
    """Solve the flow's last system again, with its own solver and with `system`'s."""
    source.solve()
    for copy, original in zip((*system.rows, system.rhs), (*source.rows, source.rhs), strict=True):
        copy[:] = original
    team.largest(0)  # so that no rank's clock counts its wait for another
    began = time.perf_counter()
    system.solve()
    seconds = time.perf_counter() - began
    position = is_position(source.names)
    exact = source.increment[:, position]
    mine = np.array([seconds, np.abs(system.increment[:, position] - exact).max(), np.abs(exact).max()])
    seconds, error, size = team.combined(mine, sums=0)
    return seconds, system.iterations, error / size if size else error
