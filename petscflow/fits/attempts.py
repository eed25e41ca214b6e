"""A fit from one start, and from further ones if that finds no equilibrium or fits poorly."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import Description
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.api import not_found, searching
from petscflow.equilibria.options import DEFAULT_EIGENVALUES
from petscflow.equilibria.output import Record, Records
from petscflow.equilibria.sensitivity import NoDerivative
from petscflow.errors import Breakdown, InputError
from petscflow.fits.least_squares import Evaluation, LeastSquares
from petscflow.fits.uncertainty import has_effect
from petscflow.fits.verdict import verdict_on
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings
from petscflow.records import BREAKDOWN, FINISHED, shown_index
from petscflow.storage.fits import Fit
from petscflow.storage.store import Store

# A further start has one key larger or smaller by one of these factors. The last makes up for two keys that
# are each off by a factor of two, as when a drop is too heavy to hang.
_FACTORS = 1.5, 2.5, 4.0
# A wrong model fits poorly from every start, and should not take long to say so.
_MOST_STARTS, _MOST_EVALUATIONS = 12, 400
_TURNED = math.pi / 4  # No camera is askew by more than this.
_CLEARLY = 0.9  # A later fit must have less than this share of the residuals, or it is just the same again.


class Request(NamedTuple):
    """What is asked of a fit."""

    case: Description
    keys: list[str]
    varied: list[str]  # the keys that are changed in the case, which may be an end's `point`
    align: str | None


class Attempt(NamedTuple):
    fit: Fit
    record: Record  # of its equilibrium, for a folder
    is_poor: bool  # whether it has not converged, is unstable, or misses the data by more than noise

    @property
    def cost(self) -> float:
        """The root mean square, with a handicap that lets a good fit beat a poor one that is as near."""
        rms = math.inf if self.fit.rms is None else self.fit.rms
        return rms / _CLEARLY**2 if self.is_poor else rms


def best_attempt(
    asked: Request, points: Array, settings: Settings, tell: Callable[[Evaluation], None]
) -> Attempt:
    """Fit from the case's own values, and from others as long as the best fit is poor."""
    best = first = _attempt(asked, points, settings, tell)
    starts = list(itertools.islice(_further_starts(asked), _MOST_STARTS)) if first.is_poor else []
    if not starts:
        return first
    evaluations, note = first.fit.evaluations, "other starts did no better than the case's own values"
    cause = "no equilibrium" if first.fit.rms is None else "a poorer fit"
    for case, change in starts:
        try:
            other = _attempt(asked._replace(case=case), points, settings, tell)
        except InputError:  # The user did not choose this start, so its faults are not theirs.
            continue
        evaluations += other.fit.evaluations
        if other.cost < _CLEARLY * best.cost:
            best, note = other, f"started from {change}, because the case's own values led to {cause}"
        if not best.is_poor or evaluations > _MOST_EVALUATIONS:
            break
    notes = [*best.fit.notes, note]
    return best._replace(fit=dataclasses.replace(best.fit, evaluations=evaluations, notes=notes))


def _further_starts(asked: Request) -> Iterator[tuple[Description, str]]:
    """Yield cases in which one key has another value, each with a text that says so."""
    case = ParametrisedCase(asked.case, asked.varied)
    for factor, (number, own) in itertools.product(_FACTORS, enumerate(case.origin)):
        for value in (own * factor, own / factor) if own else ():
            case.centre = (*case.origin[:number], value, *case.origin[number + 1 :])
            try:
                yield case.case(0.0), f"{asked.keys[number]} = {value:.4g}"
            except InputError:  # The key cannot have that value.
                continue


def _attempt(
    asked: Request, points: Array, settings: Settings, tell: Callable[[Evaluation], None]
) -> Attempt:
    case = ParametrisedCase(asked.case, asked.varied)
    with searching(case, DEFAULT_EIGENVALUES, settings, Observer()) as search:
        records = Records(search)
        try:
            squares = LeastSquares(search, points, asked.align, tell)
        except NoDerivative as failure:
            raise InputError(
                f"the first equilibrium has no derivatives: {failure.cause}; start elsewhere"
            ) from None
        except Breakdown as failure:
            return _failed(asked, case, points, records.of_nothing(not_found(failure)), 0)
        if not has_effect(squares.best.jacobian)[: len(asked.keys)].any():
            keys = " or ".join(asked.keys)
            raise InputError(
                f"where the data are, the first equilibrium's shape does not depend on {keys}; if it is "
                "straight and they are buckled, start from a bent curve"
            )
        squares.run()
        try:
            found = search.refinement.equilibrium(squares.settled())[0]
        except Breakdown as failure:
            reason = f"The fit ended where the equilibrium is in doubt, as at a fold: {failure.cause}."
            return _failed(asked, case, points, records.of_nothing(reason), squares.evaluations)
        attempt = _judged(asked, squares, records.of(found))
    if found.symmetries and not asked.align:
        attempt.fit.warnings.append(
            "a symmetry can move the equilibrium, and the errors take the place of its guess for exact; let "
            "align find the place"
        )
    return attempt


def _judged(asked: Request, squares: LeastSquares, record: Record) -> Attempt:
    best, verdict = squares.best, verdict_on(squares, asked.keys)
    result, warnings = record.kept_in(Store(None)), verdict.warnings
    if verdict.has_converged:
        status = FINISHED
        reason = (
            f"The {len(best.points):,} points lie {best.rms:.3g} from the curve, in the root mean square."
        )
    else:
        status = BREAKDOWN
        reason = _unconverged(squares)
    if is_unstable := any(record.summary.get(name) for name in ("index", "full_index", "unbounded")):
        warnings.append(
            f"the fitted shape is unstable, with {shown_index(record.summary)}, so nobody sees it at rest"
        )
    warnings += _of_turn(best, is_doubted=bool(warnings))
    fit = Fit(
        status=status,
        reason=reason,
        values=dict(zip(asked.keys, best.point.values.tolist(), strict=True)),
        errors=dict(zip(asked.keys, verdict.errors, strict=True)),
        correlation=verdict.correlation,
        rms=best.rms,
        residuals=best.feet.distances,
        points=best.points,
        shares=best.feet.rho,
        alignment=best.alignment.of_the_curve() if asked.align else None,
        warnings=warnings + result.warnings,
        notes=list(result.notes),
        evaluations=squares.evaluations,
        result=result,
    )
    return Attempt(fit, record, verdict.is_poor or is_unstable or not verdict.has_converged)


def _of_turn(best: Evaluation, *, is_doubted: bool) -> list[str]:
    """Name a large turn of the data, if that may be how a wrong shape has come to fit them."""
    angle = best.alignment.of_the_curve()["angle"]
    # The outline of an oblate is nearly that of a prolate on its side.
    if best.point.solution.curve.model.is_revolved and abs(math.sin(angle)) > math.sin(_TURNED):
        return [
            f"the surface's axis is turned by {math.degrees(angle):.0f}° among the data; if theirs is "
            "upright, start from a curve that is more like them"
        ]
    if is_doubted and abs(angle) > _TURNED:
        return [
            f"the curve is turned by {math.degrees(angle):.0f}° among the data; see that their y points up"
        ]
    return []


def _unconverged(squares: LeastSquares) -> str:
    cause = squares.obstacles[-1] if squares.obstacles else "the residuals stop falling"
    return f"The fit did not converge, because {cause}."


def _failed(
    asked: Request, case: ParametrisedCase, points: Array, record: Record, evaluations: int
) -> Attempt:
    """Return an attempt that has no equilibrium."""
    result, unknown, count = record.kept_in(Store(None)), np.full(len(points), np.nan), len(asked.keys)
    fit = Fit(
        status=BREAKDOWN,
        reason=result.reason,
        values=dict(zip(asked.keys, case.centre, strict=True)),
        errors=dict.fromkeys(asked.keys),
        correlation=np.full((count, count), np.nan),
        rms=None,
        residuals=unknown,
        points=points,
        shares=unknown,
        alignment=None,
        warnings=list(result.warnings),
        notes=list(result.notes),
        evaluations=evaluations,
        result=result,
    )
    return Attempt(fit, record, True)
