"""From a file to its outlines."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from petscflow.errors import InputError, unknown
from petscflow.readers import arrays, delimited, formats, gis, images, svg, variables
from petscflow.readers.columns import Columns
from petscflow.readers.outline import Outline
from petscflow.readers.text import read_bytes, read_text, signature

_DRAWINGS = {"geojson": gis.read_geojson, "wkt": gis.read_wkt, "svg": svg.read_svg}


def read_outlines(path: Path, columns: Columns | None, format: str | None, *, join: bool) -> list[Outline]:
    """Return a file's outlines, which are cached and must not be changed. The options are the case keys."""
    if format is not None and (format := format.lower()) not in formats.FORMATS:
        raise unknown("curve.format", format, formats.FORMATS)
    return _parsed(path, signature(path), columns and tuple(columns), format, join)


@functools.lru_cache(maxsize=1)  # so that a sweep over a file's curves reads it once
def _parsed(
    path: Path, version: object, columns: Columns | None, format: str | None, join: bool
) -> list[Outline]:
    format, content = content_of(path, format)
    with naming(path):
        if isinstance(content, bytes):
            assert format
            _check_options(format, columns if format == "image" else None, join)
            if format == "image":
                return images.outlines(content)
            return arrays.outlines(variables.load(content, format), columns)
        if not content.strip():
            raise InputError("the file is empty")
        format = format or formats.of_text(content, path.suffix.lower())
        if format not in _DRAWINGS:
            return delimited.read_delimited(content, columns, order=format, join=join)
        _check_options(format, columns, join)
        return _DRAWINGS[format](content)


def content_of(path: Path, format: str | None = None) -> tuple[str | None, bytes | str]:
    """Return a binary file's format and bytes, or else the given format and the file's text."""
    head = read_bytes(path, limit=variables.MAX_BYTES, first=formats.HEAD)
    with naming(path):
        format = format or formats.of_bytes(head, path.suffix.lower())
    content = read_bytes(path, limit=variables.MAX_BYTES) if format in formats.BINARY else read_text(path)
    return format, content


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Prefix an InputError with the path. Ignore overflow, since non-finite points are refused later."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_options(format: str, columns: Columns | None, join: bool) -> None:
    if columns or join:
        raise InputError(f"curve.{'columns' if columns else 'join'} does not apply to {format}; remove it")
