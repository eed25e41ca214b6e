"""The public function `fit`. Rank 0 computes, and every rank gets the result."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import CaseSource, Description
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.api import Stopped, not_found, searching
from petscflow.equilibria.options import DEFAULT_EIGENVALUES
from petscflow.equilibria.output import Record, Records
from petscflow.equilibria.search import Search
from petscflow.equilibria.sensitivity import NoDerivative, with_keys
from petscflow.errors import Breakdown, InputError, counted, unknown
from petscflow.fits import data as measured
from petscflow.fits.alignment import UNKNOWNS
from petscflow.fits.least_squares import LeastSquares
from petscflow.fits.uncertainty import directions_of
from petscflow.fits.verdict import verdict_on
from petscflow.flows.progress import Observer, Show, reporting
from petscflow.flows.run import Settings, claimed
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator, Team
from petscflow.records import BREAKDOWN, FINISHED, shown_index
from petscflow.storage import fits
from petscflow.storage.fits import Fit
from petscflow.storage.results import with_metric
from petscflow.storage.store import Store

MAX_KEYS = 50


class Request(NamedTuple):
    """What is asked of a fit."""

    case: Description
    keys: list[str]
    varied: list[str]  # the keys that are changed in the case, which may be an end's `point`
    data: Any
    align: str | None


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
        asked = request_of(case, {}, data, keys, align)
        found = fitted(asked, None if out is None else Path(out), team, settings, *told)
        assert found
        return dataclasses.replace(found, result=with_metric(found.result, asked.case.own_metric))


def request_of(source: Any, changes: dict[str, Any], data: Any, keys: Any, align: Any) -> Request:
    keys = list(keys) if isinstance(keys, list | tuple | dict | np.ndarray) else [keys]
    case, varied = with_keys(source, changes, keys)
    if not 1 <= len(keys) <= MAX_KEYS or len(set(varied)) < len(keys):
        raise InputError(f"a fit needs 1 to {MAX_KEYS} different keys")
    if not isinstance(align, str | None) or align not in UNKNOWNS:
        raise unknown("align", align, ("shift", "rigid"))
    if align and (case.own_metric or case.tables.metric).name != "euclidean":
        raise InputError("align moves the data in the Euclidean plane; in another metric, leave it out")
    return Request(case, keys, varied, data, align)


def fitted(
    asked: Request,
    folder: Path | None,
    team: Team,
    settings: Settings,
    show: Show,
    listen: Callable[[Any], Any] | None = None,
) -> Fit | None:
    """Fit, and keep the outcome in any folder. If it is interrupted, write nothing and return None."""

    def tell(squares: LeastSquares) -> None:
        rms = math.sqrt(np.mean(squares.best.feet.distances**2))
        # Nobody knows how many steps are left, so the share done only tends to 1.
        show(lambda: (1 - 0.9**squares.evaluations, f"rms {rms:.4g} after {squares.evaluations} equilibria"))
        if listen:
            listen(dict(zip(asked.keys, squares.best.point.values.tolist(), strict=True)) | {"rms": rms})

    def work() -> Fit | None:
        case = ParametrisedCase(asked.case, asked.varied)
        data, unknowns = measured.read(asked.data, case.metric(0.0)), len(asked.keys) + UNKNOWNS[asked.align]
        if (count := len(np.unique(data.points, axis=0))) < unknowns + 2:
            raise InputError(
                f"the data have {counted(count, 'different point')}, and this fit needs {unknowns + 2}"
            )
        with searching(case, DEFAULT_EIGENVALUES, settings, Observer()) as search:
            try:
                record, fields = _outcome(asked, search, data.points, tell)
            except Stopped:
                return None
        result = record.kept_in(Store(folder))
        fields["warnings"], notes = (
            fields["warnings"] + result.warnings,
            data.notes + fields.pop("notes") + result.notes,
        )
        found = Fit(**fields, notes=notes, result=result)
        if folder:
            fits.save(found, folder)
        return found

    with claimed(folder, team, settings) if folder else contextlib.nullcontext():
        return team.on_root(work)


def _outcome(
    asked: Request, search: Search, points: Array, tell: Callable[[LeastSquares], None]
) -> tuple[Record, dict[str, Any]]:
    """Return the record of the last equilibrium, and the other fields of the Fit."""
    keys, records = asked.keys, Records(search)
    try:
        squares = LeastSquares(search, points, asked.align, tell)
    except NoDerivative as failure:
        raise InputError(
            f"the first equilibrium has no derivatives: {failure.cause}; start elsewhere"
        ) from None
    except Breakdown as failure:
        return records.of_nothing(not_found(failure)), _of_nothing(asked, search, points, not_found(failure))
    if not directions_of(squares.best.jacobian[:, : len(keys)]).seen.size:
        raise InputError(
            f"where the data are, the first equilibrium's shape does not depend on {' or '.join(keys)}"
        )
    squares.run()
    best, accuracy = squares.best, search.refinement.accuracy
    try:
        found = search.refinement.equilibrium(squares.settled())[0]
    except Breakdown as failure:
        reason = f"The fit ended where the equilibrium is in doubt: {failure.cause}."
        return records.of_nothing(reason), _of_nothing(asked, search, points, reason)
    record, moved, model = records.of(found), best.alignment.applied(points), found.solution.curve.model
    # An outline runs down one side of a surface and up the other.
    order = np.argsort(best.feet.rho * (np.sign(moved[:, 0]) if model.is_revolved else 1), kind="stable")
    extent = max(np.ptp(best.feet.rho), 1e-9) * found.solution.curve.measures.length / squares.radius
    verdict = verdict_on(best, keys, squares.units, order, accuracy, extent)

    rms, warnings, notes = math.sqrt(np.mean(best.feet.distances**2)), verdict.warnings, []
    status, reason = (
        FINISHED,
        f"The equilibrium fits {len(points):,} points with the root mean square {rms:.3g}.",
    )
    if not verdict.has_converged:
        cause = (
            f"beyond these values {squares.obstacle}" if squares.obstacle else "the residuals stop falling"
        )
        status, reason = BREAKDOWN, f"The fit ended before its least squares: {cause}."
        warnings.append("the errors are unknown, since the fit did not converge")
    if record.summary.get("unbounded") or record.summary.get("full_index") or found.index:
        warnings.append(
            f"the fitted shape is unstable, with {shown_index(record.summary)}, so nobody sees it at rest"
        )
    if found.symmetries and not asked.align:
        notes.append(
            "a symmetry can move the equilibrium, which stayed where its guess is; align would move the data"
        )
    return record, {
        "status": status,
        "reason": reason,
        "values": dict(zip(keys, best.point.values.tolist(), strict=True)),
        "errors": dict(zip(keys, verdict.errors, strict=True))
        if verdict.has_converged
        else dict.fromkeys(keys),
        "correlation": verdict.correlation,
        "rms": rms,
        "residuals": best.feet.distances,
        "points": moved,
        "shares": best.feet.rho,
        "alignment": best.alignment.of_the_curve() if asked.align else None,
        "warnings": warnings,
        "notes": notes,
        "evaluations": squares.evaluations,
    }


def _of_nothing(asked: Request, search: Search, points: Array, reason: str) -> dict[str, Any]:
    nothing, count = np.full(len(points), np.nan), len(asked.keys)
    return {
        "status": BREAKDOWN,
        "reason": reason,
        "values": dict(zip(asked.keys, search.problem.case.centre, strict=True)),
        "errors": dict.fromkeys(asked.keys),
        "correlation": np.full((count, count), np.nan),
        "rms": None,
        "residuals": nothing,
        "points": points,
        "shares": nothing,
        "alignment": None,
        "warnings": [],
        "notes": [],
        "evaluations": 0,
    }
