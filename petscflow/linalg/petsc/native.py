"""Public functions of PETSc's C interface that some supported petsc4py does not wrap."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from petscflow.arrays import Array

_library = ctypes.CDLL(PETSc.__file__)  # symbols are also looked up in the libpetsc that it links to


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(_library, name)(*arguments):
        raise PETSc.Error(code)


def baij_values(matrix: Any, count: int) -> Array:
    """The first `count` values of a SeqBAIJ matrix; valid while it lives and keeps its structure."""
    handle, values = ctypes.c_void_p(matrix.handle), ctypes.POINTER(ctypes.c_double)()
    _call("MatSeqBAIJGetArray", handle, ctypes.byref(values))
    memory: Any = (ctypes.c_double * count).from_address(ctypes.addressof(values.contents))
    view = np.frombuffer(memory)
    _call("MatSeqBAIJRestoreArray", handle, ctypes.byref(values))
    return view


def solve_matrix(ksp: Any, rhs: Any, solution: Any) -> None:
    _call("KSPMatSolve", *(ctypes.c_void_p(one.handle) for one in (ksp, rhs, solution)))


def option_used(name: str) -> bool:
    used = ctypes.c_int(0)
    _call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def set_zero_pivot(pc: Any, found: bool) -> None:
    _call("PCSetFailedReason", ctypes.c_void_p(pc.handle), 2 if found else 0)  # PC_FACTOR_NUMERIC_ZEROPIVOT
