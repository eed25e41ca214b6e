"""`export`: results as files that other programs read."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.curves import polygon
from petscflow.ensemble.folder import TABLE
from petscflow.ensemble.table import Ensemble, members_of, write_table
from petscflow.errors import InputError, unknown
from petscflow.flows.flow import Flow
from petscflow.records import FORCES, PENDING
from petscflow.storage.files import save_csv
from petscflow.storage.results import Result
from petscflow.surfaces.window import revolved
from petscflow.viz import sources, surfaces, vtk
from petscflow.viz.curves import Curves, in_space, spread

FORMATS = ("vtk", "csv")
_ROWS = 2**14  # the number of rows that are converted to text at a time


class _Frame(NamedTuple):
    curves: Curves
    kept: int  # the index of the kept curve
    number: int  # the number in the file's name: that index in a run, the member in an ensemble
    step: float  # the place on ParaView's time axis: the time in a run, the member in an ensemble


def export(
    source: sources.Source,
    out: sources.PathLike,
    format: str | None = None,
    *,
    times: Sequence[float] | None = None,
) -> list[Path]:
    """Write a run's kept curves, or the last curves of an ensemble, for other programs. Nothing is rounded.

    A spline's last curve comes with its tension, shear and moment.

    Args:
        source: a `Result`, an `Ensemble` or the folder of one.
        out: the folder to write into.
        format: "vtk" or "csv". By default it writes both.
        times: use the kept curves that are nearest to these. A warning names any other time that it takes.

    Returns:
        The files to open.

    Raises:
        InputError: the source cannot be read, or the folder cannot be made.

    Example:
        >>> import petscflow as pf
        >>> [path.name for path in pf.export(pf.run("square"), "tables", "csv")]
        ['curves.csv', 'history.csv']
    """
    if isinstance(source, Flow):
        raise InputError("a Flow keeps only thinned curves; export the Result of a run, or save Flow.curve")
    subject = sources.opened(source)
    if format not in (None, *FORMATS):
        raise unknown("format", format, FORMATS)
    frames = _frames(subject, times)
    folder, written = sources.writable_folder(Path(out)), []
    if format != "csv":
        written += _write_vtk(folder, frames())
        if isinstance(subject, Result) and subject.surface is not None:
            curves = Curves(subject)
            if (grid := surfaces.manifold(curves, spread(len(curves.times), 100).tolist())) is not None:
                written.append(folder / "manifold.vtp")
                vtk.write_grid(written[-1], grid)
    if format != "vtk":
        written.append(_write_curves(folder / "curves.csv", frames, isinstance(subject, Ensemble)))
        if isinstance(subject, Ensemble):
            written.append(write_table(members_of(subject), folder / TABLE))
        else:
            history = subject.history
            written.append(save_csv(folder / "history.csv", history, _rows([*history.values()])))
    return written


def _frames(subject: Result | Ensemble, times: Sequence[float] | None) -> Callable[[], Iterator[_Frame]]:
    """Return a function that iterates over the frames afresh, without holding all members in memory."""
    if isinstance(subject, Result):
        curves = Curves(subject)
        indices = curves.choose(times, len(curves.times))
        return lambda: (_Frame(curves, index, index, float(curves.times[index])) for index in indices)
    sources.refuse("an ensemble; export a member's folder", times=times)
    begun = np.flatnonzero(subject.table["status"] != PENDING)

    def finals() -> Iterator[_Frame]:
        for member, result in sources.member_results(subject, begun):
            if result is not None:
                yield _Frame(Curves(result), -1, member, float(member))

    if next(finals(), None) is None:
        raise InputError("no member of this ensemble has a result yet")
    return finals


def _forces(result: Result, kept: int, unknown: float | None) -> dict[str, Array]:
    """Return those of the forces along a kept curve that the result has. Only its last curve has values."""
    is_last = kept in (-1, len(result.times) - 1)
    known = {name: values for name in FORCES if (values := getattr(result, name)) is not None}
    return {name: values if is_last else np.full(len(values), unknown) for name, values in known.items()}


def _write_vtk(folder: Path, frames: Iterable[_Frame]) -> list[Path]:
    series: dict[str, list[tuple[float, Path]]] = {}
    for curves, kept, number, step in frames:
        result, shift = curves.result, curves.shift(kept)
        nodes, curvature = result.curves[kept], result.curvature[kept]
        data = {"curvature": curvature} | _forces(result, kept, math.nan)
        lines = {"chart": (nodes, not curves.is_open)}
        if shift is not None and shift.any():  # a winding curve is open in the chart
            lines["chart"] = polygon.closed(nodes, shift), False
        if result.surface is not None:
            lines["surface"] = result.surface[kept], not curves.is_open
        for name, (points, closed) in lines.items():
            file = sources.writable_folder(folder / name) / f"{name}-{number:06d}.vtp"
            at_points = {key: np.resize(values, len(points)) for key, values in data.items()}
            vtk.write_line(file, in_space(points), closed, at_points, step)
            series.setdefault(name, []).append((step, file))
        if curves.is_profile:
            file = sources.writable_folder(folder / "surface") / f"surface-{number:06d}.vtp"
            rows = np.arange(len(nodes) + (not curves.is_open)) % len(nodes)
            vtk.write_grid(file, revolved(*nodes[rows].T), {"curvature": curvature[rows]})
            series.setdefault("surface", []).append((step, file))
    for name, files in series.items():
        vtk.write_series(folder / f"{name}.pvd", files)
    return [folder / f"{name}.pvd" for name in series]


def _write_curves(path: Path, frames: Callable[[], Iterator[_Frame]], with_member: bool) -> Path:
    dimension, has_forces = 0, False
    for result in (frame.curves.result for frame in frames()):
        dimension = max(dimension, 0 if result.surface is None else result.surface.shape[2])
        has_forces = has_forces or result.tension is not None
    header = ["member"] * with_member + ["time", "node", "x", "y", "curvature"]
    header += [f"surface_{axis + 1}" for axis in range(dimension)]
    names = FORCES if has_forces else ()

    def rows() -> Iterator[tuple[Any, ...]]:
        for curves, kept, number, _ in frames():
            result, count = curves.result, curves.result.curves.shape[1]
            columns = [np.full(count, number)] * with_member + [np.full(count, result.times[kept])]
            columns += [np.arange(count), *result.curves[kept].T, result.curvature[kept]]
            columns += [] if result.surface is None else [*result.surface[kept].T]
            empty, forces = np.full(count, None), _forces(result, kept, None)
            columns += [empty] * (len(header) - len(columns))
            yield from _rows(columns + [forces.get(name, empty) for name in names])

    return save_csv(path, [*header, *names], rows())


def _rows(columns: list[Array]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(columns[0]), _ROWS):
        parts = (column[start : start + _ROWS] for column in columns)
        lists = ((part.astype(int) if part.dtype == bool else part).tolist() for part in parts)
        yield from zip(*lists, strict=True)
