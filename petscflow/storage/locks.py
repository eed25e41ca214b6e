"""Locks that allow one job in a folder. A lock ends with the process that holds it, however that ends."""

import contextlib
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from petscflow.errors import InputError

RUN_LOCK = ".lock"
_PATIENCE = 2.0  # seconds to wait for a job that is just ending, or for a reader that is testing the lock
_HEARTBEAT, _SILENCE = 10.0, 60.0  # without file locks: seconds between heartbeats, and until a lock is stale


@contextlib.contextmanager
def locked(path: Path, patience: float = _PATIENCE) -> Iterator[None]:
    deadline = time.monotonic() + patience
    try:
        while (descriptor := _acquire(path)) is None:
            if time.monotonic() > deadline:
                owner = " on ".join(path.read_text(errors="replace").split()[:2])
                raise InputError(f"another job (process {owner}) is using {path.parent}")
            time.sleep(0.02)
    except OSError as error:
        raise InputError(f"cannot use the folder {path.parent}: {error.strerror}") from None
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(descriptor, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        path.unlink(missing_ok=True)
        os.close(descriptor)


def is_held(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not _free(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def _acquire(path: Path) -> int | None:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    if not _free(descriptor, fcntl.LOCK_EX) or not _is_at(descriptor, path):
        os.close(descriptor)
        return None
    with contextlib.suppress(OSError):  # leave a full disk to be reported when a result is written
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"{os.getpid()} {socket.gethostname()}\n".encode())
    return descriptor


def _is_at(descriptor: int, path: Path) -> bool:
    """Return whether the file is still at `path`; its last holder may just have removed it.

    The link count cannot tell, because NFS renames such a file instead.
    """
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _free(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # some cluster file systems have no locks
        return not _owner_lives(descriptor)
    return True


def _owner_lives(descriptor: int) -> bool:
    pid, _, host = os.pread(descriptor, 512, 0).decode(errors="replace").strip().partition(" ")
    if not pid.isdigit() or time.time() - os.fstat(descriptor).st_mtime > _SILENCE:
        return False
    if host == socket.gethostname():
        try:
            os.kill(int(pid), 0)
        except OSError as error:
            return not isinstance(error, ProcessLookupError)
    return True


def _beat(descriptor: int, released: threading.Event) -> None:
    while not released.wait(_HEARTBEAT):
        with contextlib.suppress(OSError):
            os.utime(descriptor)


@contextlib.contextmanager
def claimed(folder: Path, lock: str = RUN_LOCK) -> Iterator[None]:
    """Create and lock an output folder. Remove it afterwards if it was created here and is still empty."""
    made = not os.path.exists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None
    try:
        with locked(folder / lock):
            yield
    finally:
        if made:
            with contextlib.suppress(OSError):
                folder.rmdir()
