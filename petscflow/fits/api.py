"""The public function `fit`. Rank 0 computes, and every rank gets the result."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.case.case import CaseSource
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.api import Stopped
from petscflow.equilibria.varied_keys import doubts_on, with_keys
from petscflow.errors import InputError, counted, unknown
from petscflow.fits import data as measured
from petscflow.fits.alignment import UNKNOWNS
from petscflow.fits.attempts import Request, best_attempt
from petscflow.fits.least_squares import Evaluation
from petscflow.flows.progress import Show, reporting
from petscflow.flows.run import Settings, claimed
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.storage import fits
from petscflow.storage.fits import Fit
from petscflow.storage.results import with_metric
from petscflow.storage.store import Store

MAX_KEYS = 50
_SPARE = 2  # The scatter is estimated from the points beyond the number of unknowns, and one is too few.

Listener = Callable[[dict[str, float]], object]


def fit(
    case: CaseSource,
    data: object,
    keys: Sequence[str] | str,
    out: str | os.PathLike[str] | None = None,
    comm: Communicator | None = None,
    *,
    align: str | None = None,
    overwrite: bool = False,
    options: Options | None = None,
    progress: bool | Callable[[dict[str, float]], object] = False,
) -> Fit:
    """Find the values of some keys for which the equilibrium lies nearest to measured points.

    Args:
        case: anything that `equilibrium` takes. The keys start from the values that it has.
        data: up to 100,000 points: an array, a data frame, a file of curves, a `Result`, or a dict like the
            table [curve], as in `{"file": "drop.png", "pick": 0, "scale": 0.01}`. They may be in any order,
            and cover only a part of the curve, or both sides of a surface of revolution.
        keys: up to 50 keys that a branch can vary.
        out: a folder for the fit and its equilibrium. Without it nothing is written.
        comm: the ranks that get the result. By default it is all of them, and the first one computes it.
        align: "shift" also finds where the curve lies among the data, and "rigid" also how it is turned.
            Both need the Euclidean plane.
        overwrite: replace the results that `out` holds.
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.
        progress: `True` shows a bar, or lines in a log. A function is called on rank 0 with each better set
            of values and its "rms".

    Returns:
        The `Fit`, on every rank.

    Raises:
        InputError: the case, the data, a key or the folder cannot be used.
        OutputError: the results cannot be written.

    Example:
        >>> import petscflow as pf
        >>> points = pf.equilibrium(pf.Case("cantilever", {"curve.last.force[1]": -4})).curves[-1]
        >>> round(pf.fit("cantilever", points[::9], "curve.last.force[1]").values["curve.last.force[1]"], 6)
        -4.0
    """
    settings = Settings(False, overwrite, options or {})
    with engine.guarded_team(comm) as team, reporting(progress, team.rank == 0) as told:
        asked = request_of(case, {}, keys, align)
        found = fitted(asked, data, None if out is None else Path(out), team, settings, *told)
        assert found
        return dataclasses.replace(found, result=with_metric(found.result, asked.case.own_metric))


def request_of(source: Any, changes: dict[str, Any], keys: Any, align: Any) -> Request:
    keys = list(keys) if isinstance(keys, list | tuple | dict | np.ndarray) else [keys]
    case, varied = with_keys(source.result if isinstance(source, Fit) else source, changes, keys)
    if not 1 <= len(keys) <= MAX_KEYS or len(set(varied)) < len(keys):
        raise InputError(f"a fit needs 1 to {MAX_KEYS} different keys")
    if not isinstance(align, str | None) or align not in UNKNOWNS:
        raise unknown("align", align, ("shift", "rigid"))
    if align and (case.own_metric or case.tables.metric).name != "euclidean":
        raise InputError("align moves the data in the Euclidean plane; in another metric, leave it out")
    return Request(case, keys, varied, align)


def fitted(
    asked: Request,
    source: Any,
    folder: Path | None,
    team: Team,
    settings: Settings,
    show: Show,
    listen: Listener | None = None,
) -> Fit | None:
    """Fit a source's data, and keep that in any folder. If interrupted, write nothing and return None."""

    def work() -> Fit | None:
        data = measured.read(source, ParametrisedCase(asked.case, asked.varied).metric(0.0))
        count, needed = len(np.unique(data.points, axis=0)), len(asked.keys) + UNKNOWNS[asked.align] + _SPARE
        if count < needed:
            raise InputError(
                f"the data have {counted(count, 'different point')}, and this fit needs {needed}"
            )
        doubts = doubts_on(asked.case, asked.varied)
        if data.is_adrift and not asked.align:
            doubts.append(
                "scale has moved the data, as it works about their mean; set center, or let align place them"
            )
        try:
            best = best_attempt(asked, data.points, settings, _Progress(asked.keys, show, listen).tell)
        except Stopped:
            return None
        found = dataclasses.replace(
            best.fit, notes=data.notes + best.fit.notes, warnings=best.fit.warnings + doubts
        )
        if folder:
            found = dataclasses.replace(found, result=best.record.kept_in(Store(folder)))
            fits.save(found, folder)
        return found

    with claimed(folder, team, settings) if folder else contextlib.nullcontext():
        return team.on_root(work)


@dataclasses.dataclass
class _Progress:
    keys: list[str]
    show: Show
    listen: Listener | None
    steps: int = 0
    rms: float = math.inf  # the least from all starts

    def tell(self, latest: Evaluation) -> None:
        self.steps += 1
        if self.listen and latest.rms < self.rms:
            self.listen(dict(zip(self.keys, latest.point.values.tolist(), strict=True)) | {"rms": latest.rms})
        self.rms = min(self.rms, latest.rms)
        # Nobody knows how many steps are left, so the share done only tends to 1.
        self.show(lambda: (1 - 0.9**self.steps, f"rms {self.rms:.4g} after {counted(self.steps, 'step')}"))
