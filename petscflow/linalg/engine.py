"""Starts PETSc, or the built-in engine where petsc4py is not installed."""

import contextlib
import functools
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from petscflow.compiled.rows import DIAGONAL
from petscflow.errors import Breakdown, InputError, UnusedOptionWarning
from petscflow.linalg import words
from petscflow.linalg.spares import Spares
from petscflow.linalg.system import BuiltinSystem, SystemMaker
from petscflow.parallel.launcher import ALONE, launcher_size, quick_start
from petscflow.parallel.team import Team

INSTALL_PETSC = "install it with: pip install petsc4py mpi4py (it needs MPI, BLAS and a C compiler)"
_FARMING = f"If each task is to work by itself, as on a shard, set {ALONE}=1"
_spares: ContextVar[Spares | None] = ContextVar("spares", default=None)


def has_petsc() -> bool:
    return importlib.util.find_spec("petsc4py") is not None


def start(arguments: Sequence[str] = ()) -> None:
    """Initialise MPI and PETSc, unless the program has. `arguments` are PETSc's command line."""
    if has_petsc():
        _start_petsc(arguments)
    elif launcher_size() > 1:
        raise InputError(f"running on {launcher_size()} ranks needs PETSc; {INSTALL_PETSC}. {_FARMING}")
    else:
        _refuse_options([*arguments, *os.environ.get("PETSC_OPTIONS", "").split()])


def _refuse_options(options: Sequence[str]) -> None:
    if options:
        raise InputError(f"the option -{options[0].lstrip('-')} needs PETSc; {INSTALL_PETSC}")


def _start_petsc(arguments: Sequence[str]) -> None:
    if "petscflow.linalg.petsc" in sys.modules and not arguments:
        return
    try:
        import petsc4py

        with quick_start() if "mpi4py.MPI" not in sys.modules else contextlib.nullcontext():
            from mpi4py import MPI

        if launcher_size() > 1 and MPI.COMM_WORLD.size == 1:
            raise InputError(
                f"the launcher started {launcher_size()} processes, but {MPI.get_vendor()[0]} sees each one "
                "alone; use the mpiexec of the MPI that PETSc is linked to ('petscflow doctor' finds it)"
            )
        # PETSc's handlers would turn SIGTERM into an abort, before a checkpoint is written.
        try:
            petsc4py.init(["petscflow", "-no_signal_handler", *arguments])
        except RuntimeError as error:
            if not arguments:
                raise
            raise InputError(
                f"PETSc does not start with these options: {' '.join(str(error).split())}"
            ) from None
        from petscflow.linalg import petsc

        petsc.check_build()
        petsc.command_line.update(name for name in words.parse(arguments) if name != "options_file_yaml")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"petsc4py is installed but does not start ({type(error).__name__}: {error}); "
            "repair it, or uninstall it to run in one process"
        ) from None


def team(comm: Any = None) -> Team:
    """Return the team of an mpi4py or PETSc communicator, by default of all ranks."""
    start()
    if not has_petsc():
        if comm is not None and comm.Get_size() > 1:
            raise InputError(f"running on several ranks needs PETSc; {INSTALL_PETSC}")
        return Team()
    from petscflow.linalg import petsc
    from petscflow.parallel import mpi

    return mpi.team_on(petsc.communicator(comm))


def this_rank_alone() -> Team:
    """Return a team of this one rank, for work that the others take no part in."""
    if not has_petsc():
        return Team()
    from mpi4py import MPI

    return Team(MPI.COMM_SELF)


@contextlib.contextmanager
def guarded_team(comm: Any = None) -> Iterator[Team]:
    """Yield a team for one task. An exception on one rank alone ends the job, where the others would hang."""
    with contextlib.closing(team(comm)) as ranks, ranks.guard():
        yield ranks


def systems(ranks: Team, defaults: Mapping[str, Any], overrides: Mapping[str, Any]) -> SystemMaker:
    """Return a maker of systems. PETSc's options database wins over `defaults`, and `overrides` over both."""
    if ranks.comm is None:
        _refuse_options([*overrides, *defaults])
        return BuiltinSystem
    from petscflow.linalg.petsc.system import PetscSystem

    make = functools.partial(PetscSystem, team=ranks, defaults=defaults, overrides=overrides)
    spares = _spares.get()
    if spares is None or ranks.size > 1 or defaults or overrides:
        return make
    return functools.partial(spares.take, make)


@contextlib.contextmanager
def reusing_systems() -> Iterator[None]:
    """Within the block, flows on one rank take over the PETSc objects of earlier ones."""
    with contextlib.closing(Spares()) as spares:
        token = _spares.set(spares)
        try:
            yield
        finally:
            _spares.reset(token)


def warn_of_unused(options: Sequence[str], ranks: Team) -> None:
    if options and ranks.rank == 0:
        warnings.warn(
            f"nothing used the PETSc option {', '.join(options)}", UnusedOptionWarning, stacklevel=6
        )


def try_solver(ranks: Team, defaults: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """Raise InputError for options that PETSc would refuse only at the first solve."""
    with contextlib.closing(
        systems(ranks, defaults, overrides)(4 * ranks.size, ("x", "y", "a", "b"))
    ) as system:
        if system.options:
            for part in system.rows:
                part[:, DIAGONAL] = np.eye(len(system.names))
            with contextlib.suppress(Breakdown):
                system.solve()


@functools.cache
def description() -> str:
    """Return the engine's description, as runs report it."""
    start()
    if not has_petsc():
        return "built-in"
    from petscflow.linalg import petsc

    return f"PETSc {petsc.version()}"


def mpi_library() -> str:
    """Return the MPI library's vendor and version. This needs PETSc."""
    from mpi4py import MPI

    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"
