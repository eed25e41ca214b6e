"""The reading of users' files. This is the one place where their text is decoded."""

import codecs
import os
import re
import stat
import time
from pathlib import Path

from petscflow.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_LINE_END = re.compile("\r{1,2}\n|[\r\x85\u2028\u2029]")
_PADDING = "\x00\x1a"


def read_text(path: Path, *, limit: int = MAX_TEXT_BYTES) -> str:
    """Return the text of a file of at most `limit` bytes, in any usual encoding, with \\n line ends."""
    data = read_bytes(path, limit=limit)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive; unpack it, or save it as plain text or CSV")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not text, or is damaged: it is not valid {error.encoding}; save it as UTF-8"
        ) from None
    # Byte order marks also turn up doubled, and in the middle of files that were joined together.
    text = _LINE_END.sub("\n", text.replace("\ufeff", "").rstrip(_PADDING))
    body = text.rstrip(_PADDING + "\n")
    if control := _CONTROL.search(body):
        line = body.count("\n", 0, control.start()) + 1
        raise InputError(f"{path} is not a text file: line {line} holds the byte {ord(control[0]):#04x}")
    return body + "\n" * text.count("\n", len(body))


def read_bytes(path: Path, *, limit: int, first: int | None = None) -> bytes:
    """Return the content, or just the `first` bytes, of a regular file of at most `limit` bytes."""
    try:
        # Checked before opening, since opening a pipe waits for a writer.
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}, not a file")
        if status.st_size > limit:
            raise InputError(f"{path} is too large: {status.st_size:,} bytes, where the limit is {limit:,}")
        with open(path, "rb") as file:
            return file.read(first or status.st_size or limit)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _decode(data: bytes) -> str:
    if encoding := _wide_or_marked_encoding(data):
        width = len(" ".encode(encoding))
        return (data.rstrip(b"\x1a") if len(data) % width else data).decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and keys are ASCII in every code page, so a wrong guess only garbles titles and comments.
        return data.decode("cp1252", errors="replace")


def _wide_or_marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, wide encodings show in where the zero bytes of mostly ASCII text fall.
    head = data[:4096].rstrip(b"\x00") + b"\x00"
    zeros = tuple(2 * head[lane::4].count(0) > len(head[lane::4]) for lane in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros)


def signature(path: Path) -> object:
    """Return a value that changes with the file; it never matches if the file changed within this tick."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return object()
    settled = time.time() - found.st_ctime > 0.05
    return (found.st_dev, found.st_ino, found.st_size, found.st_ctime_ns) if settled else object()
