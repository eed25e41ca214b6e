"""Cases as users write them: TOML files, shipped examples, dicts and KEY=VALUE settings."""

import functools
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from petscflow.errors import InputError, unknown
from petscflow.readers.text import read_text

PATH_KEYS = (("curve", "file"), ("metric", "file"), ("petsc", "options_file"))
# Text that is copied from a page has spaces of other kinds. In a string or a comment they may be meant.
_STRING_OR_ODD_SPACE = re.compile(
    r'(""".*?"""|\'{3}.*?\'{3}|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*)|[^\S\x00-\x7f]|\u200b', re.DOTALL
)


def shipped(name: str) -> Path:
    """Return the path of a folder that a wheel has inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


@functools.cache
def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("examples").glob("*.toml"))}


def read(source: Any) -> tuple[dict[str, Any], Path]:
    """Return a case's tables, and the folder that its paths are relative to."""
    if isinstance(source, Mapping):
        return dict(source), Path.cwd()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a case is a path, the name of an example, a dict or a Case, not {type(source).__name__}"
        )
    path = Path(source)
    if not os.path.isfile(path):
        if str(source) in examples():
            path = examples()[str(source)]
        elif not os.path.exists(path) and not path.suffix and path.name == str(source):
            raise unknown("case file or example", source, examples())
    text = read_text(path)
    try:
        return _loads(text), path.absolute().parent
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_lookalike(text, str(error))}") from None


def _loads(text: str) -> dict[str, Any]:
    if not text.isascii():
        text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    return tomllib.loads(text)


def _lookalike(text: str, error: str) -> str:
    """Name the character at an error if it is not ASCII, since a typeset quote or minus is hard to see."""
    if not (place := re.search(r"line (\d+), column (\d+)", error)):
        return ""
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if character.isascii():
        return ""
    return f"; that is the character {unicodedata.name(character, ascii(character))}, so type it anew"


def parse_value(text: str) -> Any:
    """Parse a TOML value. Other text stands for itself, and empty text for removing the key."""
    text = text.strip()
    if text.lower() in ("true", "false"):  # spreadsheets write them in capitals
        return text.lower() == "true"
    try:
        return _loads(f"value = {text}")["value"] if text else None
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML has no .5 or 5.
        except ValueError:
            return text


def parse_setting(setting: str) -> tuple[str, Any]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--set needs KEY=VALUE, as in flow.lambda=0.5, not {setting!r}")
    return key.strip(), parse_value(value)
