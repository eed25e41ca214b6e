"""The named arrays in .npy, .npz and MATLAB files. Sizes are checked first, and nothing is unpickled."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.outline import MAX_POINTS, check_count

MAX_BYTES = 32 * MAX_POINTS
_NUMBERS = "biufc"
_COMPRESSED = 15  # the type code of a compressed element in a .mat file

Variables = dict[str, Array | None]  # None stands for a variable that holds no plain numbers


def load(data: bytes, format: str) -> Variables:
    if format == "npy":
        if (array := _npy(data)) is None:
            raise InputError("the array holds no plain numbers (pickles are never loaded); save floats")
        return {"": array}
    variables: Variables = {}
    try:
        for name, array in (_npz if format == "npz" else _mat)(data):
            variables[name] = array
            check_count(len(variables))
    except InputError:
        raise
    except Exception as error:  # these libraries have no error type of their own for a damaged file
        raise InputError(f"this is not a .{format} file, or it is damaged ({str(error)[:100]})") from None
    return variables


def _npy(data: bytes) -> Array | None:
    stream, layout = io.BytesIO(data), np.lib.format
    try:
        old = layout.read_magic(stream) == (1, 0)
        shape, _, dtype = (layout.read_array_header_1_0 if old else layout.read_array_header_2_0)(stream)
    except Exception:  # NumPy lets its tokenizer's and parser's own errors through
        raise InputError("this is not a .npy file, or it is damaged; write it with numpy.save") from None
    if dtype.kind not in _NUMBERS:
        return None
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise InputError(f"the file is cut short: it does not hold the array of shape {shape} it announces")
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the .npy file is damaged: {error}") from None


def _npz(data: bytes) -> Iterator[tuple[str, Array | None]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            yield name.removesuffix(".npy"), _npy(archive.read(name)) if name.endswith(".npy") else None


def _mat(data: bytes) -> Iterator[tuple[str, Array | None]]:
    if data.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(io.BytesIO(data), "r") as file:
            yield from _hdf5(file, "", [0])
        return
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        _check_inflated(data)
        found = loadmat(io.BytesIO(data))
    for name, value in found.items():
        if not name.startswith("__"):
            yield from _nested(value, name)


def _check_inflated(data: bytes) -> None:
    """Check the inflated size of a version 5 file: a 128-byte header, then each type, length and variable."""
    order, place, size = "<" if data[126:128] == b"IM" else ">", 128, len(data)
    while data.startswith(b"MATLAB") and place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        inflater, rest = zlib.decompressobj(), data[place + 8 : place + 8 + length]
        while kind == _COMPRESSED and rest and not inflater.eof:
            size += len(inflater.decompress(rest, 2**24))
            rest = inflater.unconsumed_tail
            _check_size(size)
        place += 8 + length


def _nested(value: Any, name: str) -> Iterator[tuple[str, Array | None]]:
    """Yield the arrays inside cells and structures, named as MATLAB would name them."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):  # such as a string or a table
        yield name, None
        return
    if not isinstance(value, np.ndarray) or not (value.dtype.names or value.dtype == object):
        yield name, value if isinstance(value, np.ndarray) and value.dtype.kind in _NUMBERS else None
        return
    for number, item in enumerate(value.ravel("F"), 1):
        if not value.dtype.names:
            yield from _nested(item, f"{name}{{{number}}}")
        for field in value.dtype.names or ():
            yield from _nested(item[field], f"{name}{f'({number})' * (value.size > 1)}.{field}")


def _hdf5(node: Any, name: str, read: list[int]) -> Iterator[tuple[str, Array | None]]:
    """Yield the arrays of a version 7.3 file, which is HDF5 with the axes reversed.

    Nothing outside the file is opened. `read[0]` counts the bytes read.
    """
    import h5py

    if isinstance(node, h5py.Group):
        for key in node:
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5(node[key], f"{name}.{key}".lstrip("."), read)
        return
    read[0] += node.nbytes
    _check_size(read[0])
    is_text_or_empty = node.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in node.attrs
    if node.external or node.is_virtual or is_text_or_empty:
        yield name, None
    elif h5py.check_ref_dtype(node.dtype):
        for number, reference in enumerate(node[()].ravel(), 1):
            yield from _hdf5(node.file[reference], f"{name}{{{number}}}", read)
    elif node.dtype.names == ("real", "imag"):
        yield name, (node["real"] + 1j * node["imag"]).T
    else:
        yield name, node[()].T if node.dtype.kind in _NUMBERS else None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"its arrays take over {MAX_BYTES:,} bytes, which is the limit; save only the curve")
