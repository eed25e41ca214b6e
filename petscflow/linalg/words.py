"""PETSc options as words: from a command line, an environment variable or an options file."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from petscflow.errors import InputError

_NAME = re.compile(r"-[A-Za-z][\w.-]*")
# The value of these options names a viewer, so "false" does not turn them off.
_VIEWER = re.compile("view|monitor|converged_reason")
_YAML = (".yaml", ".yml")

Options: TypeAlias = Mapping[str, str | float | bool | None]  # by their names, without the dash


def is_option(word: str) -> bool:
    return bool(_NAME.fullmatch(word)) and word.lower() not in ("-inf", "-nan", "-infinity")


def changes_solver(name: str) -> bool:
    return not name.startswith(("log_", "options_", "info", "malloc", "memory_")) and not _VIEWER.search(name)


def parse(words: Sequence[str]) -> dict[str, str]:
    """Return options by name, without the dash and with pushed prefixes. A missing value becomes empty."""
    options: dict[str, str] = {}
    prefixes: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        if before.lower() == "-prefix_push":
            prefixes.append(word.lower())
        elif word.lower() == "-prefix_pop":
            prefixes = prefixes[:-1]
        elif is_option(word):
            if word.lower() != "-prefix_push":
                options["".join(prefixes) + word[1:].lower()] = ""
        elif is_option(before) and before.lower() != "-prefix_pop":
            options["".join(prefixes) + before[1:].lower()] = word
        else:
            raise InputError(f"{word!r} is neither a PETSc option nor the value of one")
    return options


def with_files(words: Sequence[str], depth: int = 0) -> list[str]:
    """Return a command line with the words of each options file in its place. YAML is left to PETSc."""
    found: list[str] = []
    for word in words:
        if not (found and found[-1].lower() in ("-options_file", "-options_file_yaml")):
            found.append(word)
        elif not (path := Path(word)).is_file():
            raise InputError(f"the options file {path} does not exist")
        elif found[-1].lower().endswith("yaml") or path.suffix.lower() in _YAML:
            found[-1:] = "-options_file_yaml", word
        elif depth > 8:
            raise InputError(f"the options file {path} includes itself")
        else:
            try:
                inside = shlex.split(path.read_text(encoding="utf-8-sig"), comments=True)
                parse(inside)
                found[-1:] = with_files(inside, depth + 1)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot read the options file {path}: {error}") from None
    return found


def expand(options: Mapping[str, Any]) -> dict[str, str]:
    """Return values as text, with an `options_file` replaced by its options, which the others override."""
    flat = {}
    for name, value in options.items():
        if not is_option(f"-{str(name).lstrip('-')}"):
            raise InputError(f"{name!r} is not the name of a PETSc option")
        if value is False and _VIEWER.search(name):
            continue
        text = "" if value is None or value is True else "false" if value is False else str(value)
        flat[name.lstrip("-").lower()] = text
    from_file = (
        parse(with_files(["-options_file", flat.pop("options_file")])) if "options_file" in flat else {}
    )
    if "options_file_yaml" in from_file | flat:
        raise InputError("PETSc reads a YAML options file only from the command line or PETSC_OPTIONS")
    return from_file | flat
