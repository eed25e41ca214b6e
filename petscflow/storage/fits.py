"""The public `Fit`, its file, and `load`, which opens a fit or any other result."""

import math
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from petscflow._version import __version__
from petscflow.arrays import Array
from petscflow.errors import Damaged, shown
from petscflow.showing import Shown
from petscflow.storage import loading
from petscflow.storage.files import check_version, read_json, write_json
from petscflow.storage.names import FIT
from petscflow.storage.results import Result

FORMAT_VERSION = 1
_ARRAYS = "correlation", "residuals", "points", "shares"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown):
    """The values of some keys for which an equilibrium lies nearest to measured points: from `fit` or `load`.

    Attributes:
        status: "finished", or "breakdown" if the values are only the last that were tried.
        reason: a sentence on that.
        values: the value of each key.
        errors: its standard error, or `None` with a warning that says why.
        correlation: the matrix of their correlations, in the order of the keys, with NaN for an unknown one.
        rms: the root mean square of the residuals.
        residuals: each point's distance from the curve in the metric, which is positive to the curve's left.
        points: the measured points, moved by the alignment to where the curve is.
        shares: for each of those, the share of the length at the nearest point of the curve.
        alignment: with `align`, the `x`, `y` and `angle` for which the measured points are the curve, turned
            about the origin and then shifted.
        warnings: reasons to doubt the values or their errors.
        notes: what was read, and what was assumed.
        evaluations: how many equilibria it took.
        result: the equilibrium with these values.

    Example:
        >>> import petscflow as pf
        >>> points = pf.equilibrium(pf.Case("cantilever", {"curve.last.force[1]": -4})).curves[-1]
        >>> found = pf.fit("cantilever", points, ["curve.last.force[1]"])
        >>> round(found.result.summary["ends"]["first"]["force"][1], 6), found.residuals.shape
        (4.0, (256,))
    """

    status: str
    reason: str
    values: dict[str, float]
    errors: dict[str, float | None]
    correlation: Array
    rms: float | None
    residuals: Array
    points: Array
    shares: Array
    alignment: dict[str, float] | None
    warnings: list[str]
    notes: list[str]
    evaluations: int
    result: Result

    def __repr__(self) -> str:
        return f"<Fit: {self.status}, {', '.join(estimates(self))}>"


def estimates(fit: Fit) -> list[str]:
    """Return each key with its value, and two digits of its standard error."""
    return [f"{key} = {_with_error(value, fit.errors[key])}" for key, value in fit.values.items()]


def _with_error(value: float, error: float | None) -> str:
    if not error:
        return f"{value:.7g} ± {shown(error, 2)}"
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    # The form with "#" keeps zeros at the end, which are significant here, but may end with a point.
    return " ± ".join(f"{number:#.{count}g}".rstrip(".") for number, count in ((value, digits), (error, 2)))


def _own_fields() -> list[str]:
    return [field.name for field in fields(Fit) if field.name != "result"]


def save(fit: Fit, folder: Path) -> None:
    """Write a fit's own file beside its equilibrium. JSON has no NaN, so that is null."""
    data: dict[str, Any] = {name: getattr(fit, name) for name in _own_fields()}
    data |= {name: np.where(np.isnan(data[name]), None, data[name]).tolist() for name in _ARRAYS}  # type: ignore[call-overload]
    write_json(folder / FIT, {"format_version": FORMAT_VERSION, "petscflow": __version__} | data)


def holds_fit(folder: str | os.PathLike[str]) -> bool:
    return os.path.exists(Path(folder) / FIT)


def load(path: str | os.PathLike[str]) -> Result | Fit:
    """Open the result of a run, an equilibrium or a fit, of this release or an earlier one.

    Args:
        path: its folder or its result.h5, or the folder of an ensemble's member or a branch's point.

    Returns:
        The `Result`, or for a fit's folder the `Fit`. An unfinished run reaches to its last checkpoint.

    Raises:
        InputError: there is no result, or it is damaged.

    Example:
        >>> import petscflow as pf
        >>> _ = pf.run("rising-circle", "circle")
        >>> pf.load("circle").status
        'finished'
    """
    if not holds_fit(path):
        return loading.load(path)
    file = Path(path) / FIT
    data = read_json(file) or {}
    check_version(file, data.get("format_version", 0), FORMAT_VERSION)
    try:
        own: dict[str, Any] = {name: data[name] for name in _own_fields()}
        own |= {name: np.array(data[name], float) for name in _ARRAYS}
        own |= {name: dict(data[name]) for name in ("values", "errors")}
    except (KeyError, TypeError, ValueError):
        raise Damaged(f"{file} is damaged; the equilibrium can still be opened from its result.h5") from None
    return Fit(**own, result=loading.load(path))
