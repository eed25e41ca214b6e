"""The rank and size that mpiexec or srun gives this process, read without starting MPI."""

import contextlib
import ctypes
import itertools
import os
from collections.abc import Iterator
from typing import Any

ALONE = "PETSCFLOW_ALONE"  # this environment variable makes each task of a launcher a job of its own
_OF_LAUNCHERS = (
    "SLURM_",
    "PMI_",
    "PMIX_",
    "OMPI_COMM_WORLD_",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_",
    "OMPI_MCA_pmix",
    "MV2_COMM_WORLD_",
)
# Without these, a lone Open MPI process starts a daemon and looks for fast networks, and needs neither.
_LONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}


def is_alone() -> bool:
    return os.environ.get(ALONE, "") not in ("", "0")


@contextlib.contextmanager
def quick_start() -> Iterator[None]:
    """Set the environment for starting MPI, and then remove the additions, lest children inherit them."""
    if is_alone():  # MPI then starts as it does without a launcher
        for name in [name for name in os.environ if name.startswith(_OF_LAUNCHERS)]:
            del os.environ[name]
    is_launched = any(name in os.environ for name in ("PMI_RANK", "PMIX_RANK")) or launcher_size() > 1
    added = {} if is_launched else {name: value for name, value in _LONE.items() if name not in os.environ}
    before = _variables()
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        if not is_launched:  # A child's mpiexec would take Open MPI's own additions for those of its job.
            for variable in _variables() - before:
                os.unsetenv(variable)


def _variables() -> set[bytes]:
    """Return the names in the environment that children inherit. `os.environ` misses what C code sets."""
    try:
        entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except ValueError:  # This system's C library does not export it.
        return set()
    return {entry.partition(b"=")[0] for entry in itertools.takewhile(lambda one: one is not None, entries)}


def launcher_size() -> int:
    return _number(("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"), 1)


def launcher_rank() -> int:
    names = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID"
    return _number((*names, "SLURM_PROCID") if launcher_size() > 1 else names, 0)


def _number(names: tuple[str, ...], default: int) -> int:
    if is_alone():
        return default
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)
