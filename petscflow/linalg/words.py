"""PETSc options as words: from a command line, an environment variable or an options file."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from petscflow.errors import InputError

_NAME = re.compile(r"-[A-Za-z][\w.-]*")
_VIEWER = re.compile(
    "view|monitor|converged_reason"
)  # their value names a viewer, so "false" is no value for them


def is_option(word: str) -> bool:
    return bool(_NAME.fullmatch(word)) and word.lower() not in ("-inf", "-nan", "-infinity")


def parse(words: Sequence[str]) -> dict[str, str]:
    """Names without the dash; an option with no value gets the empty string."""
    options: dict[str, str] = {}
    for before, word in zip(["", *words], words, strict=False):
        if is_option(word):
            options[word[1:].lower()] = ""
        elif is_option(before):
            options[before[1:].lower()] = word
        else:
            raise InputError(f"{word!r} is neither a PETSc option nor the value of one")
    return options


def expand(options: Mapping[str, Any], depth: int = 0) -> dict[str, str]:
    """Values as text, with an `options_file` replaced by its options, which the others win over."""
    flat = {}
    for name, value in options.items():
        if not is_option(f"-{str(name).lstrip('-')}"):
            raise InputError(f"{name!r} is not the name of a PETSc option")
        if value is False and _VIEWER.search(name):
            continue
        text = "" if value is None or value is True else "false" if value is False else str(value)
        flat[name.lstrip("-").lower()] = text
    if "options_file" not in flat:
        return flat
    path = Path(flat.pop("options_file"))
    if not path.is_file():
        raise InputError(f"the options file {path} does not exist")
    if depth > 8:
        raise InputError(f"the options file {path} includes itself")
    try:
        words = shlex.split(path.read_text(encoding="utf-8-sig"), comments=True)
        return expand(parse(words), depth + 1) | flat
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the options file {path}: {error}") from None
