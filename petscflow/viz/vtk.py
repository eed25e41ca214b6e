"""VTK's XML files, which are simple enough not to need that large library."""

import base64
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from petscflow.arrays import Array
from petscflow.storage.files import replacing, reporting_failure


def write_line(path: Path, points: Array, closed: bool, data: Mapping[str, Array], time: float) -> None:
    """Write a polyline through `points`, with `data` at each point."""
    order = np.arange(len(points) + closed) % len(points)
    _write_cells(path, points, "Lines", order[None], data, {"TimeValue": np.array([time], dtype=float)})


def write_grid(path: Path, grid: Array, of_rows: Mapping[str, Array] | None = None) -> None:
    """Write the quadrilaterals of a grid, except those beside a NaN. `of_rows` has a value for each row."""
    points = grid.reshape(-1, 3)
    number = np.arange(len(points)).reshape(grid.shape[:2])
    quads = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], axis=-1)
    quads = quads[np.isfinite(points.sum(axis=1))[quads].all(axis=-1)]
    used, renumbered = np.unique(quads, return_inverse=True)
    data = {name: values[used // grid.shape[1]] for name, values in (of_rows or {}).items()}
    _write_cells(path, points[used], "Polys", renumbered.reshape(-1, 4), data, {})


def write_series(path: Path, files: Iterable[tuple[float, Path]]) -> None:
    """Write the .pvd file that gives ParaView the time of each file."""
    root = Element("VTKFile", type="Collection", version="1.0")
    collection = SubElement(root, "Collection")
    for time, file in files:
        SubElement(collection, "DataSet", timestep=repr(time), file=file.relative_to(path.parent).as_posix())
    with replacing(path) as stream:
        ElementTree(root).write(stream, "utf-8", xml_declaration=True)


def _write_cells(
    path: Path, points: Array, kind: str, cells: Array, data: Mapping[str, Array], fields: Mapping[str, Array]
) -> None:
    root = Element("VTKFile", type="PolyData", version="1.0", byte_order="LittleEndian", header_type="UInt64")
    body = SubElement(root, "PolyData")
    _add_arrays(SubElement(body, "FieldData"), fields)
    counts = {"NumberOfPoints": str(len(points)), f"NumberOf{kind}": str(len(cells))}
    piece = SubElement(body, "Piece", counts)
    _add_arrays(SubElement(piece, "PointData", {"Scalars": next(iter(data))} if data else {}), data)
    _add_arrays(SubElement(piece, "Points"), {"points": points})
    offsets = cells.shape[1] * np.arange(1, len(cells) + 1)
    _add_arrays(SubElement(piece, kind), {"connectivity": cells.ravel(), "offsets": offsets})
    with reporting_failure(path):  # a series has thousands of these, too many to flush one by one
        ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _add_arrays(parent: Element, arrays: Mapping[str, Array]) -> None:
    for name, values in arrays.items():
        kind, code = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
        shape = {"NumberOfTuples": str(len(values)), "NumberOfComponents": str((*values.shape, 1)[1])}
        raw = values.astype(code).tobytes()
        element = SubElement(parent, "DataArray", shape, type=kind, Name=name, format="binary")
        element.text = base64.b64encode(struct.pack("<Q", len(raw)) + raw).decode()
