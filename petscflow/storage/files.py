"""Files that a kill or a full disk never leaves half written."""

import contextlib
import csv
import errno
import io
import itertools
import json
import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from petscflow.errors import InputError, OutputError

CHUNK = 2**20  # bytes that are read or buffered at a time


@contextlib.contextmanager
def reporting_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def replacing(path: Path, keep_as: Path | None = None, *, shared: bool = False) -> Iterator[IO[bytes]]:
    """Yield a temporary file that replaces `path` once it is complete and on disk.

    Set `shared` if others may be writing the same file, as where locks do not work between nodes.
    """
    draft = path.with_name(f".{path.name}{f'.{uuid.uuid4().hex}' * shared}.draft")
    with reporting_failure(path):
        try:
            with draft.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if keep_as and path.exists():
                path.replace(keep_as)
            draft.replace(path)
            sync_folder(path.parent)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


def sync_folder(folder: Path) -> None:
    """Sync a folder, so that a file's new name is on disk. Ignore file systems that cannot do so."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF):
            raise


def write_csv(file: IO[str], header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(itertools.chain([header], rows))


def save_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> Path:
    with replacing(path, shared=True) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")  # type: ignore[type-var]
        write_csv(text, header, rows)
        text.detach()
    return path


def write_json(path: Path, data: Any, *, shared: bool = False) -> None:
    with replacing(path, shared=shared) as file:
        file.write(json.dumps(data, indent=1).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any] | None:
    """Read a JSON object, or return None if the file is missing or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return data if isinstance(data, dict) else None


def checksum(path: Path, size: int, start: int = 0) -> int | None:
    """Return the CRC-32 of `size` bytes of a file from `start`, or None if it has fewer."""
    crc = 0
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        file.seek(start)
        while size > 0 and (data := file.read(min(size, CHUNK))):
            crc, size = zlib.crc32(data, crc), size - len(data)
    return None if size else crc


def check_version(path: Path, found: Any, supported: int) -> None:
    if not isinstance(found, int) or found > supported:
        raise InputError(
            f"{path} has format version {found}, and this petscflow reads up to {supported}; upgrade it"
        )
