"""What pictures and exports are made from, and where they go."""

import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from petscflow.ensemble.folder import holds_ensemble
from petscflow.ensemble.table import Ensemble, load_ensemble
from petscflow.equilibria.branches import Branch, holds_branch, load_branch
from petscflow.errors import Damaged, InputError
from petscflow.flows.flow import Flow, as_result
from petscflow.storage import fits
from petscflow.storage.fits import Fit
from petscflow.storage.loading import load
from petscflow.storage.results import Result

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Result | Flow | Ensemble | Branch | Fit | PathLike


def subject_of(source: Source) -> Result | Ensemble | Branch:
    """Return what a source is or names. A fit stands for its equilibrium."""
    if isinstance(source, Fit):
        return source.result
    if isinstance(source, Flow):
        return as_result(source)
    if isinstance(source, Result | Ensemble | Branch):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a Result, a Flow, an Ensemble or a folder, not {type(source).__name__}")
    if holds_branch(source):
        return load_branch(source)
    return load_ensemble(source) if holds_ensemble(Path(source)) else load(source)


def fit_in(source: Source) -> Fit | None:
    """Return the fit that a source is or names, if any."""
    found = fits.load(source) if isinstance(source, str | os.PathLike) and fits.holds_fit(source) else source
    return found if isinstance(found, Fit) else None


def opened(source: Source) -> Result | Ensemble:
    """Return the subject of an animation or an export, which cannot be a branch."""
    if isinstance(subject := subject_of(source), Branch):
        raise InputError(
            "a branch can be plotted and reported, and has its table in branch.csv; for the rest, name one "
            "of its points"
        )
    return subject


def member_results(ensemble: Ensemble, members: Iterable[int]) -> Iterator[tuple[int, Result | None]]:
    """Yield each member with its result, or None if it has not begun, could not start or is unreadable."""
    for member in map(int, members):
        try:
            result = ensemble.result(member)
        except InputError as error:
            if isinstance(error, Damaged):
                warnings.warn(f"left out: {error}", stacklevel=2)
            result = None
        yield member, result


def beside(source: Path, name: str) -> Path:
    """Return the default output path, which is in the results' folder even if their file was named."""
    return (source.parent if os.path.isfile(source) else source) / name


def target(out: PathLike, suffixes: Collection[str]) -> Path:
    """Check and return the file to write. Call this before the work, so that a bad name costs no time."""
    path = Path(out)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file that ends in {' or '.join(suffixes)}")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    writable_folder(path.parent)
    return path


def writable_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is not writable; choose another place for the output")
    return folder


def refuse(subject: str, **options: object) -> None:
    """Raise InputError if any of these options is given, since it would have no effect on `subject`."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name!r} does not apply to {subject}")
