"""Code shared by result and checkpoint files. HDF5 is given only file objects, so it takes no locks."""

import contextlib
import json
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py

from petscflow.errors import Damaged, InputError, OutputError
from petscflow.records import Snapshot
from petscflow.storage.files import check_version, checksum

FORMAT_VERSION = 4
_SEAL = struct.Struct("<8sII")  # a result's trailer: _MARK, and the CRC-32s of its summary and its HDF5 data
_MARK = b"PFLOWSUM"


class _Deferring:
    """A file wrapper that defers a write error until HDF5 has closed the file, as HDF5 cannot recover."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return 0 if self.error else getattr(self._file, name)(*arguments)
            except OSError as error:
                self.error = error
                return 0

        setattr(self, name, call)
        return call


@contextlib.contextmanager
def writing(file: IO[bytes], kind: str, summary: dict[str, Any], snapshot: Snapshot) -> Iterator[h5py.File]:
    target = _Deferring(file)
    with h5py.File(target, "w", driver="fileobj") as root:
        root.attrs.update(
            format=f"petscflow {kind}", format_version=FORMAT_VERSION, summary=json.dumps(summary)
        )
        restart = root.create_group("restart")
        restart.attrs["values"] = json.dumps(snapshot.values)
        restart.update(snapshot.arrays)
        yield root
    if target.error:
        raise target.error


def summary_checksum(summary: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(summary).encode())


def seal(file: IO[bytes], summary: dict[str, Any]) -> None:
    """Append the checksums of the summary and of the file. HDF5 ignores trailing bytes."""
    size = file.seek(0, os.SEEK_END)
    file.write(_SEAL.pack(_MARK, summary_checksum(summary), checksum(Path(file.name), size) or 0))


def check_seal(path: Path) -> int | None:
    """Verify a result and return its summary's checksum (None if unsealed). Raises Damaged or OSError."""
    with path.open("rb") as file:
        size = file.seek(max(file.seek(0, os.SEEK_END) - _SEAL.size, 0))
        mark, of_summary, of_file = _SEAL.unpack(file.read().ljust(_SEAL.size))
    if mark != _MARK:
        return None
    if checksum(path, size) != of_file:
        raise Damaged(f"{path} is damaged: it does not match its checksum; --resume computes it again")
    return of_summary


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    try:
        unsealed = kind == "result" and check_seal(path) is None  # HDF5 must not be shown a damaged file
        with path.open("rb") as file, h5py.File(file, "r") as root:
            if root.attrs.get("format") != f"petscflow {kind}":
                raise InputError(f"{path} is not a petscflow {kind}")
            check_version(path, int(root.attrs["format_version"]), FORMAT_VERSION)
            if unsealed and root.attrs["format_version"] > 1:
                raise Damaged(f"{path} is damaged, or was edited: its checksum is gone")
            yield root
    except (InputError, OutputError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
        raise Damaged(f"cannot read {path}, which may be damaged: {error}") from None


def summary(root: h5py.File) -> dict[str, Any]:
    return json.loads(root.attrs["summary"])


def snapshot(root: h5py.File) -> Snapshot:
    restart = root["restart"]
    return Snapshot(json.loads(restart.attrs["values"]), {name: data[()] for name, data in restart.items()})
