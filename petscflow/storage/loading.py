"""The loading of results from a folder, a pack or a run's journals."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Damaged, InputError
from petscflow.records import FORCES, HISTORY, Film
from petscflow.storage import checkpoints, grids, hdf5, packs
from petscflow.storage.journal import Journal
from petscflow.storage.names import BRANCH, ENSEMBLE, MEMBERS, RESULT, SUMMARY
from petscflow.storage.results import Result

_FRAMES = ("times", "curves", "curvature", "surface")
_FILM = ("film_times", "film_curves", "film_surface")
# The arrays of a snapshot that a Result shows
_EXTRAS = ("grid", "modes", "normals", *FORCES)
_PRIVATE = ("samples", "shares", "displacements", "diagrams", "azimuthal")
_MAPPED_ABOVE = 2**24  # arrays of at least this many bytes are memory-mapped


def load(path: str | os.PathLike[str]) -> Result:
    """Open the result of a run or an equilibrium. Of a fit's folder it opens the equilibrium."""
    path = Path(path)
    file = path if os.path.isfile(path) else path / RESULT
    if os.path.exists(file):
        with hdf5.reading(file, "result") as root:
            frames = _arrays(file, root, _FRAMES)
            extras = _extras(_arrays(file, root["restart"], (*_EXTRAS, *_FILM, *_PRIVATE)))
            result = Result(hdf5.summary(root), _columns(_array(file, root["history"])), **frames, **extras)
        return _with_shared_grid(result, file.parent)
    for name in (checkpoints.NEWEST, checkpoints.PREVIOUS):
        if checkpoint := checkpoints.read(path / name):
            summary, snapshot, frame, journals = checkpoint
            return _with_shared_grid(from_journals(summary, journals, frame, snapshot.arrays), path)
    if record := _packed_member(path):
        return unpacked(record)
    if os.path.exists(path / ENSEMBLE):
        raise InputError(f"{path} holds an ensemble; open it with load_ensemble, or name a member's folder")
    if os.path.exists(path / BRANCH):
        raise InputError(
            f"{path} holds a branch; open it with load_branch, or name the folder of one of its points"
        )
    if os.path.exists(path / SUMMARY):
        raise InputError(
            f"{path} has no result and no intact checkpoint yet; if its job has ended, resume it"
        )
    raise InputError(
        f"{path} holds no petscflow result" if os.path.exists(path) else f"{path} does not exist"
    )


def _packed_member(path: Path) -> packs.Record | None:
    """Return the record of the packed member whose folder would be `path`, or None."""
    members = path.absolute().parent.parent
    if members.name != MEMBERS or not path.name.isdecimal():
        return None
    return packs.Catalogue(members.parent / packs.PACKS).record(int(path.name))


def _with_shared_grid(result: Result, member: Path) -> Result:
    if result.grid is not None or "grid" not in result.summary:
        return result
    ensemble = member.resolve().parent.parent.parent
    return replace(result, grid=grids.values_of(ensemble, result.summary["grid"]))


def unpacked(record: packs.Record) -> Result:
    summary, snapshot, history, frames, frame = record.contents()
    grid = grids.values_of(record.path.parent.parent, summary["grid"]) if "grid" in summary else None
    extras: dict[str, Any] = _extras(snapshot.arrays) | {"grid": grid}
    kept = _columns(np.frombuffer(frames, frame))
    return Result(summary, _columns(np.frombuffer(history, HISTORY)), **kept, **extras)


def _extras(arrays: Mapping[str, Any]) -> dict[str, Any]:
    film: dict[str, Any] = {"film": Film._make(map(arrays.get, _FILM))} if _FILM[0] in arrays else {}
    plain = {name: arrays[name] for name in _EXTRAS if name in arrays}
    return plain | film | {f"_{name}": arrays.get(name) for name in _PRIVATE}


def fault(folder: Path, summary: dict[str, Any]) -> str:
    """Return what is wrong with the result that a folder's summary describes, or "" if nothing is."""
    try:
        expected = hdf5.check_seal(folder / RESULT)
        if expected is None:
            with hdf5.reading(folder / RESULT, "result") as root:
                expected = hdf5.summary_checksum(hdf5.summary(root))
    except FileNotFoundError:
        return f"{RESULT} is missing"
    except (Damaged, OSError):
        return f"{RESULT} is damaged"
    return "" if expected == hdf5.summary_checksum(summary) else f"{SUMMARY} does not match its {RESULT}"


def from_journals(
    summary: dict[str, Any], journals: tuple[Journal, ...], last: Array, arrays: Mapping[str, Any]
) -> Result:
    history, frames = _whole(journals[0], HISTORY), _whole(journals[1], last.dtype)
    if frames["times"][-1] != last["times"][0]:
        frames = np.concatenate([frames, last])
    return Result(summary, _columns(history), **_columns(frames), **_extras(arrays))


def _whole(journal: Journal, record: np.dtype) -> Array:
    whole = np.empty(journal.count(record), record)
    for place, records in journal.chunks(record):
        whole[place] = records
    return whole


def _arrays(path: Path, group: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: _array(path, group[name]) for name in names if name in group}


def _array(path: Path, dataset: Any) -> Array:
    if dataset.nbytes < _MAPPED_ABOVE or dataset.id.get_offset() is None:
        return dataset[()]
    return np.memmap(path, dataset.dtype, "c", dataset.id.get_offset(), dataset.shape)


def _columns(records: Array) -> dict[str, Any]:
    columns = {name: records[name] for name in records.dtype.names or ()}
    if not isinstance(records, np.memmap):
        columns = {name: np.ascontiguousarray(column) for name, column in columns.items()}
    return {
        name: column.view(bool) if column.dtype == np.uint8 else column for name, column in columns.items()
    }
