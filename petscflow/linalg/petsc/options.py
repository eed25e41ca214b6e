"""One flow's PETSc options, present in the global database only while that flow uses them."""

import os
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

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
