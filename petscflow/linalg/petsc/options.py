"""One flow's PETSc options, present in the global database only while that flow uses them."""

import os
import re
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from petscflow.errors import InputError
from petscflow.linalg import words
from petscflow.linalg.petsc import command_line, native

# PETSc reads these when the process ends, so they cannot be unused after a solve.
_AT_EXIT = (
    "log_",
    "options_",
    "malloc_",
    "memory_",
    "objects_dump",
    "citations",
    "saws_",
    "x_virtual",
    "help",
)
_SOLVER = ("ksp_", "pc_", "mat_", "sub_", "redundant_")


# Patterns of "name value", under any prefix, that PETSc would answer with a wrong result or a crash.
_HARMFUL = {
    r"ksp_diagonal_scale(_fix)? (?!false|no|0)": "it changes the matrix, which each step fills anew",
    r"pc_factor_in_place (?!false|no|0)": "it overwrites the matrix, which each step fills anew",
    r"mat_ordering_type wbm": "PETSc aborts unless it was built with MC64",
    r"mat_ordering_type spectral": "its permutation can be invalid, which crashes PETSc",
    r"pc_eisenstat_omega|pc_gamg_esteig_ksp_type fcg": "it crashes PETSc",
    r"mat_new_nonzero_\w+_err (?!false|no|0)": "it crashes PETSc",
    r"ksp_convergence_test lsqr": "the ranks would disagree on when to stop",
    r"pc_type mpi$": "it is for programs that run on one rank only",
    r"ksp_pc_side symmetric": "the matrix is not symmetric",
    r"_sub_mat_type (?!(seq|mpi)?(b?aij|dense)$)": "use aij, baij or dense",
}
if PETSc.Sys.getVersion() >= (3, 19):  # 3.18 takes it, and 3.26 does not
    _HARMFUL[r"pc_factor_shift_type positive_definite"] = "it can crash PETSc's LU"


def refuse_harmful(options: Mapping[str, str]) -> None:
    harmful = dict(_HARMFUL)
    if "eisenstat" in options.values():
        harmful["mat_no_|mat_inode"] = "it crashes eisenstat"
    if "mg" in options.values():
        harmful["pc_mg_levels (?!1$)"] = "there are no coarser meshes for mg, and PETSc would crash"
    for name, value in options.items():
        for pattern, reason in harmful.items():
            if re.search(pattern, f"{name} {value}".lower()):
                raise InputError(f"the option {f'-{name} {value}'.strip()} cannot be used: {reason}")


class ScopedOptions:
    def __init__(self, defaults: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self._database = PETSc.Options()
        self._shared = {name.lower(): value or "" for name, value in self._database.getAll().items()}
        defaults, overrides = words.expand(defaults), words.expand(overrides)
        self._own = {name: value for name, value in defaults.items() if name not in self._shared} | overrides
        if "log_view" in self._own:  # a profile belongs to the process, and is printed when that ends
            PETSc.Log.begin()
            self._database.setValue("log_view", self._own.pop("log_view") or None)
        environment = words.parse(
            [w for w in os.environ.get("PETSC_OPTIONS", "").split() if words.is_option(w)]
        )
        watched = {
            name for name in self._shared if name.startswith(_SOLVER) or name in {*environment, *command_line}
        }
        self._watched = sorted(name for name in watched | set(self._own) if not name.startswith(_AT_EXIT))
        self.in_force = {name: (self._shared | self._own)[name] for name in self._watched}
        self._hidden: dict[str, str | None] = {}

    def __bool__(self) -> bool:
        return bool(self._own)

    def __enter__(self) -> None:
        for name, value in self._own.items():
            self._hidden[name] = self._database.getString(name) if self._database.hasName(name) else None
            self._database.delValue(name)  # which also clears its mark of having been used
            self._database.setValue(name, value or None)

    def __exit__(self, *exception: object) -> None:
        self._watched = [name for name in self._watched if not native.option_used(name)]
        for name, value in self._hidden.items():
            self._database.delValue(name)
            if value is not None:
                self._database.setValue(name, value or None)

    def get(self, name: str, default: str) -> str:
        return self._database.getString(name, default) or default

    @property
    def unused(self) -> list[str]:
        return [f"-{name}" for name in self._watched]
