"""A flow's DMDA, Vecs, Mat and KSP."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure, InputError
from petscflow.linalg import words
from petscflow.linalg.petsc import keep_inner_communicator, native, version
from petscflow.linalg.petsc.matrix import BlockMatrix
from petscflow.linalg.petsc.mesh import DistributedField, Mesh
from petscflow.linalg.petsc.options import ScopedOptions, refuse_harmful
from petscflow.linalg.petsc.preconditioner import SubstructuringPC
from petscflow.linalg.petsc.residual import ResidualCheck
from petscflow.linalg.system import Field, LocalField, solver_failure
from petscflow.parallel.team import Team

# Registered on import, so that all ranks number them alike even if some never run a flow.
_EVENTS = {
    name: PETSc.Log.Event(f"Flow{name}") for name in ("Assemble", "Solve", "Update", "Remesh", "Output")
}
_STAGES = {name: PETSc.Log.Stage(f"Flow {name}") for name in ("setup", "stepping", "output")}

_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")
}
_REASONS[-11] = "DIVERGED_PC_FAILED"  # petsc4py keeps an older name
_DEFAULT = {"pc_type": "python", "ksp_type": "preonly", "mat_type": "baij"}
_DIRECT = ("python", "lu", "redundant")
_NO_MEMORY, _IN_PYTHON = 55, (-1, 101)  # PETSc's error codes; −1 became 101 in version 3.23
_WITH_SUPERLU_DIST: list["PetscSystem"] = []  # the open ones


class PetscSystem:
    def __init__(
        self,
        nodes: int,
        names: Sequence[str],
        periodic: bool = True,
        *,
        team: Team,
        defaults: Mapping[str, Any],
        overrides: Mapping[str, Any],
    ) -> None:
        self.nodes, self.names, self.periodic, self._team = nodes, names, periodic, team
        keep_inner_communicator(team.comm)
        self._objects: list[Any] = []
        self.on_close: Callable[[PetscSystem], None] | None = PetscSystem.destroy  # It is called only once.
        self._options = ScopedOptions(defaults, overrides)
        self.options = self._options.in_force
        self._untried, self._uses_superlu_dist = True, "superlu_dist" in self.options.values()
        self.unused_options: list[str] = []
        self._check: ResidualCheck | None = None
        self._dense: dict[int, tuple[Array, list[Any]]] = {}  # sets of right-hand sides and solutions
        self._mesh = Mesh(nodes, periodic, team, self._keep)
        try:
            with self.stage("setup"), self._options, _bad_options():
                self._build(names)
        except (InputError, MemoryError) as error:
            team.failed(error)  # some options fail on one rank alone, and closing is collective
            self.close()
            raise
        if self._uses_superlu_dist:
            _WITH_SUPERLU_DIST.append(self)

    def _build(self, names: Sequence[str]) -> None:
        unknowns = DistributedField(self._mesh, names)
        self.unknowns: Field = unknowns
        self.dm, self.state = unknowns.dm, unknowns.vec
        self._rhs, self.rhs = self._mesh.new_vec(self.dm)
        self._increment, self.increment = self._mesh.new_vec(self.dm)

        preconditioner = self._options.get("pc_type", "python")
        changed = [name for name, value in self.options.items() if _DEFAULT.get(name) != value]
        self._untouched = not any(map(words.changes_solver, changed))
        refuse_harmful(self.options)
        kind = self._options.get("mat_type", "baij" if preconditioner == "python" else "aij")
        self.matrix = self._keep(PETSc.Mat().create(self._team.comm))
        self._matrix = BlockMatrix(
            self.matrix,
            kind,
            self.nodes,
            self._mesh.owned,
            len(names),
            periodic=self.periodic,
            shared=self._untouched,
        )
        self.rows = self._matrix.rows

        self.ksp = self._keep(PETSc.KSP().create(self._team.comm))
        self.ksp.setOperators(self.matrix)
        self.ksp.setType(self._options.get("ksp_type", "preonly" if preconditioner in _DIRECT else "gmres"))
        self.ksp.setTolerances(rtol=1e-12, atol=1e-100, max_it=2000)
        if self.ksp.getType().endswith("gmres"):
            self.ksp.setGMRESRestart(200)
        pc = self._pc = self._keep(self.ksp.getPC())
        pc.setType(preconditioner)
        if preconditioner == "python":
            pc.setPythonContext(SubstructuringPC(self.rows, self._team, self.nodes, self.periodic))
        elif preconditioner in ("cholesky", "icc"):
            raise InputError(f"-pc_type {preconditioner} needs a symmetric matrix; use lu or ilu")
        self.ksp.setFromOptions()

    def _keep(self, petsc_object: Any) -> Any:
        self._objects.append(petsc_object)
        return petsc_object

    def field(self, names: Sequence[str]) -> Field:
        if self._team.size == 1:  # A further DMDA would only pass ghosts, and is slow to make.
            return LocalField(self.nodes, len(names), self.periodic)
        return DistributedField(self._mesh, names)

    def solve(self, *, same_rows: bool = False) -> None:
        if self._untried:  # nested solvers read their options, and missing ones show, only now
            with self._options, _bad_options():
                self._solve(same_rows)
            self._untried, self.unused_options = False, self._options.unused
        elif self._options:
            with self._options:
                self._solve(same_rows)
        else:
            self._solve(same_rows)
        trusted, reason = self._is_default(), self.ksp.getConvergedReason()
        if not trusted:  # a block of a preconditioner can fail on its own rank alone
            reason = -self._team.largest(-reason)
        if reason < 0:
            self.ksp.setOperators(self.matrix)  # or the next solve would still see this PC's failure
            raise solver_failure(_REASONS.get(reason, str(reason)))
        if not trusted:
            self._check_residual()

    def _is_default(self) -> bool:
        """Tell whether our own exact solver is in use. The types may have been changed through Flow.ksp."""
        return self._untouched and self._pc.getType() == "python" and self.ksp.getType() == "preonly"

    def solve_many(self, rhs: Array) -> Array:
        if self._team.size > 1 or self.options or not self._is_default():
            # Each solve then gets the user's options and monitors, and is checked.
            solutions = np.empty_like(rhs)
            for one, solution in zip(rhs, solutions, strict=True):
                self.rhs.ravel()[:] = one
                self.solve(same_rows=True)
                solution[:] = self.increment.ravel()
            return solutions
        if len(rhs) not in self._dense:
            arrays, shape = np.zeros((2, *rhs.shape)), rhs.shape[::-1]
            matrices = [PETSc.Mat().createDense(shape, array=a.ravel(), comm=self._team.comm) for a in arrays]
            for matrix in matrices:
                self._keep(matrix).assemble()
            self._dense[len(rhs)] = arrays, matrices
        arrays, matrices = self._dense[len(rhs)]
        arrays[0] = rhs
        native.solve_matrix(self.ksp, *matrices)
        return arrays[1].copy()

    def _check_residual(self) -> None:
        self._check = self._check or ResidualCheck(self, self._team)
        if fault := self._check.fault(self.rhs, self.increment, self.unknowns.owned):
            solver = f"-ksp_type {self.ksp.getType()} -pc_type {self._pc.getType()}"
            raise Breakdown(
                f"the linear solver ({solver}) left {fault}",
                "use the default solver, a direct one, or a Krylov method with a smaller -ksp_rtol",
                kind=Failure.LINEAR_SOLVER,
                final=True,
            )

    def _solve(self, same_rows: bool) -> None:
        if self._uses_superlu_dist:
            self._take_superlu_dist()
        if not same_rows:
            self._matrix.assemble()
        self._rhs.stateIncrease()  # it was written through a view, and PETSc caches norms
        try:
            self.ksp.solve(self._rhs, self._increment)
        except PETSc.Error as error:
            if error.ierr == _NO_MEMORY:
                raise MemoryError from None
            # 82 and 91 come as -ksp_error_if_not_converged asks, or from a breakdown of GMRES.
            if error.ierr in _IN_PYTHON or (self._untried and error.ierr not in (82, 91)):
                raise
            reason = _REASONS.get(self.ksp.getConvergedReason(), "")
            raise solver_failure(reason, "" if reason else f"the error '{_cause(error)}'") from None

    def _take_superlu_dist(self) -> None:
        """PETSc 3.18 can crash if two such factors live on one communicator, so systems take turns."""
        for other in _WITH_SUPERLU_DIST:
            if other is not self and other._team.comm == self._team.comm:  # noqa: SLF001
                other.ksp.reset()
                other.ksp.setOperators(other.matrix)

    @property
    def iterations(self) -> int:
        return self.ksp.getIterationNumber()

    def event(self, name: str) -> Any:
        return _EVENTS[name]

    def stage(self, name: str) -> contextlib.AbstractContextManager[Any]:
        return _STAGES[name]

    def close(self) -> None:
        on_close, self.on_close = self.on_close, None
        if on_close:
            on_close(self)

    def destroy(self) -> None:
        if self in _WITH_SUPERLU_DIST:
            _WITH_SUPERLU_DIST.remove(self)
        # Left to the garbage collector, ranks would destroy them at different times.
        while self._objects:
            petsc_object = self._objects.pop()
            if isinstance(petsc_object, PETSc.PC) and petsc_object:
                petsc_object.setType("none")  # a Python PC that outlives the interpreter crashes PETSc's exit
            petsc_object.destroy()
        self._mesh.close()
        if self._team.size > 1:
            PETSc.garbage_cleanup(self._team.comm)


@contextlib.contextmanager
def _bad_options() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.ierr in _IN_PYTHON:  # an exception of our own PC, not a matter of options
            raise
        if error.ierr == _NO_MEMORY:
            raise MemoryError from None
        raise InputError(f"PETSc {version()} cannot use these options: {_cause(error)}") from None


def _cause(error: Any) -> str:
    lines = [line.split("]", 1)[-1].strip() for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)
