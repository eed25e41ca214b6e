"""A cache of compiled kernels that many ranks can share. It relies on private parts of Numba.

Numba's own has an index that processes race on, watches only a kernel's own file, and reads no folder that it
cannot write, such as one in an image.
"""

import contextlib
import fcntl
import functools
import gc
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numba
from numba.core import compiler, serialize

from petscflow.compiled.compiling import announce


def folders() -> list[Path]:
    """Return the cache's folders. All are read, and the first writable one is written."""
    shared = os.environ.get("NUMBA_CACHE_DIR")
    first = Path(shared, "petscflow") if shared else Path(__file__).parent / "__pycache__" / "kernels"
    return [first, Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "petscflow")]


def writable_folder() -> Path | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def attach(dispatcher: Any, function: Callable[..., Any], sources: str) -> None:
    """Give a kernel this cache. `sources` is the hash of all that it can depend on."""
    store = _Cache(function, sources)
    dispatcher.compile = functools.partial(store.while_locked, dispatcher.compile)
    dispatcher._cache = store  # noqa: SLF001 (Numba has no public hook)


class _Cache:
    """A cache with one file per signature. The first process to miss compiles; the others wait and load."""

    cache_path = None  # Numba shows this among a dispatcher's statistics

    def __init__(self, function: Callable[..., Any], sources: str) -> None:
        self._name = f"{function.__module__.removeprefix('petscflow.')}.{function.__qualname__}"
        self._sources = sources
        self._reduce, self._rebuild = compiler.CompileResult._reduce, compiler.CompileResult._rebuild  # noqa: SLF001
        self._lock: IO[bytes] | None = None

    def while_locked(self, compile: Callable[[Any], Any], signature: Any) -> Any:
        """Compile, and release the lock even on a failure such as Ctrl-C, so that others do not wait."""
        collects = gc.isenabled()
        gc.disable()  # Numba makes millions of objects, and the collector would search them over and over
        try:
            return compile(signature)
        finally:
            if self._lock:
                self._lock.close()
            if collects:
                gc.enable()

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file(signature, context)
        if (entry := _read(name)) is None:
            announce()
            if folder := writable_folder():
                with contextlib.suppress(OSError):
                    self._lock = (folder / f"{name}.lock").open("wb")
                    fcntl.flock(self._lock, fcntl.LOCK_EX)
            if (entry := _read(name)) is None:
                return None
        return self._rebuild(context, *entry)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or not (folder := writable_folder()):
            return
        data, draft = serialize.dumps(self._reduce(result)), folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                os.replace(draft, folder / self._file(signature, result.target_context))
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, signature: Any, context: Any) -> str:
        """Return a kernel's file name, which hashes its sources, the compiler and the processor."""
        identity = self._sources, numba.__version__, sys.version, signature, context.codegen().magic_tuple()
        return f"{self._name}.{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}"


def _read(name: str) -> Any:
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return pickle.loads(stored[32:])
    return None
