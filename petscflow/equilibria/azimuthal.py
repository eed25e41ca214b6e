"""The stability of a surface of revolution to all disturbances, from those like cos mφ for each m."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.azimuthal_form import AzimuthalForm, programs_of
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.spectrum import POSITIVE
from petscflow.equilibria.stability import CLEAR, ZERO, Equilibrium, noise_of
from petscflow.errors import Breakdown
from petscflow.linalg import banded
from petscflow.model.integrands import ROW

MAX_WAVENUMBER = 1000
_LISTED = 3  # A result lists the wavenumbers at least up to this one.
_NONZERO = 1e-5  # Over the usual lowest eigenvalue, a symmetry's lies within this on any knots.
_ROUNDED = 1e-12  # Any other is taken for zero within this.
_SYMMETRIC = 1e-3  # A mode is a symmetry's if no more than this share of it is something else.
_LUCKY = 1e-9  # A symmetry's may be this share of that, if both sets of knots happen to err alike.


class Inertia(NamedTuple):
    negative: int
    zero: int


class Crossing(NamedTuple):
    """An eigenvalue that passes through zero, where `zeros` others stay."""

    wavenumber: int
    place: int  # its number among the others
    zeros: int


class Azimuthal:
    """The eigenvalues of each wavenumber m ≥ 1 at an equilibrium, on its own knots."""

    def __init__(self, curve: Curve, multipliers: list[float]) -> None:
        model, self._lowest = curve.model, curve.lowest
        self.form = AzimuthalForm(model, curve.spline, model.coefficients(multipliers), curve.state.angles)

    @functools.cached_property
    def last(self) -> int | None:
        """A wavenumber from which on all eigenvalues are positive, or None if there is none within the limit.

        The form is convex in m². So once it is positive and grows with m, it stays positive.
        """
        form, doubtful = self.form, 0
        for m in range(1, 0 if form.is_unbounded else MAX_WAVENUMBER):
            stiffness, mass = form.matrices(m)
            if banded.count_below(stiffness, mass, POSITIVE * self._lowest):
                doubtful = m
            elif m > 1 and not banded.count_below(form.growth(m), mass, 0.0):
                return doubtful + 1
        return None

    def inertia(self) -> list[Inertia] | None:
        """Count the negative and the zero eigenvalues for m = 1 and on, if all beyond some m are positive."""
        if not self.last:
            return None
        found = []
        for m in range(1, self.last):
            stiffness, mass = self.form.matrices(m)
            margin = (_NONZERO if m == 1 else _ROUNDED) * self._lowest  # Only m = 1 has symmetries.
            negative = banded.count_below(stiffness, mass, -margin)
            found.append(Inertia(negative, banded.count_below(stiffness, mass, margin) - negative))
        return found

    def eigenpairs(self, m: int, count: int) -> banded.Eigenpairs:
        """Return at least so many, and as many as it takes to reach a positive eigenvalue."""
        stiffness, mass = self.form.matrices(m)
        count = max(count, banded.count_below(stiffness, mass, POSITIVE * self._lowest) + 1)
        return banded.lowest(stiffness, mass, min(count, len(mass)), self._lowest)


def inertia_of(curve: Curve, multipliers: list[float]) -> list[Inertia] | None:
    """Return the counts for m = 1 and on, or None if the curve has no full index."""
    if not curve.model.is_revolved or programs_of(curve.model).obstacle:
        return None
    return Azimuthal(curve, multipliers).inertia()


def crossings(
    before: list[Inertia] | None, after: list[Inertia] | None
) -> tuple[list[Inertia] | None, list[Crossing]]:
    """Return the counts to go on with after a branch's step, and the eigenvalues that changed sign."""
    if before is None or after is None:
        return after, []
    kept, found = [], []
    for m, (old, new) in enumerate(itertools.zip_longest(before, after, fillvalue=Inertia(0, 0)), 1):
        kept.append(
            old if new.zero > old.zero else new
        )  # An eigenvalue that is nearly zero has not crossed yet.
        if new.zero <= old.zero:  # One that was zero, and only leaves, has not crossed at all.
            falling, rising = range(sum(old) - new.zero, new.negative), range(new.negative, old.negative)
            found += [Crossing(m, place, new.zero) for place in (*falling, *rising)]
    return kept, found


@dataclass
class FullStability:
    """What a result says of all the disturbances of a surface of revolution."""

    figures: dict[str, Any] = field(
        default_factory=lambda: dict.fromkeys(("full_index", "full_nullity", "azimuthal", "azimuthal_errors"))
    )
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def _are_motions(curve: Curve, form: AzimuthalForm, vectors: Array) -> bool:
    """Tell whether modes with m = 1 combine a shift, a tilt and the conformal motion across the axis."""
    rho = curve.mass.points
    x, y, cos, sin = curve.spline.frame(rho, curve.model.sampling)[: ROW.sin + 1]
    x, y = x / curve.radius, (y - y.mean()) / curve.radius
    motions = np.column_stack([sin, y * sin + x * cos, (x * x - y * y) * sin - 2 * x * y * cos])
    modes = form.heights(1, vectors, rho).T
    rest = modes - motions @ np.linalg.lstsq(motions, modes, rcond=1e-6)[0]
    return bool((np.linalg.norm(rest, axis=0) < _SYMMETRIC * np.linalg.norm(modes, axis=0)).all())


def full_stability(found: Equilibrium, count: int, rho: Array, *, is_special: bool) -> FullStability:
    """Compare an equilibrium's two sets of knots, with `count` eigenvalues for each m and modes at `rho`.

    At a point that `is_special`, an eigenvalue of zero is no cause for doubt.
    """
    curve, result = found.solution.curve, FullStability()
    if obstacle := programs_of(curve.model).obstacle:
        return FullStability(notes=[f"the full index is unknown: {obstacle}"])
    fine, coarse = (Azimuthal(one.curve, one.state.multipliers) for one in (found.solution, found.coarse))
    values, errors, modes = [found.eigenvalues], [found.uncertainties], []
    floor = noise_of(found.solution)[1] + found.slack + _LUCKY * curve.lowest
    for m in range(1, max(fine.last or 0, _LISTED) + 1):
        try:
            own = fine.eigenpairs(m, count)
            other = coarse.eigenpairs(m, len(own.values))
        except Breakdown as failure:
            return FullStability(doubts=[f"the full index is unknown: for m = {m}, {failure.cause}"])
        size = min(len(own.values), len(other.values))
        error = (
            np.abs(own.values[:size] - other.values[:size]) + own.errors[:size] + other.errors[:size] + floor
        )
        # An eigenvalue whose sign is not certain counts as zero, as a rigid motion's does.
        is_small = np.abs(own.values[:size]) < CLEAR * error
        if is_small.any() and not result.doubts:
            is_explained = is_special or (
                m == 1 and _are_motions(curve, fine.form, own.vectors[:size][is_small])
            )
            if not is_explained or error[is_small].max() > ZERO * curve.lowest:
                result.doubts.append(
                    f"the full index is doubtful: for m = {m}, an eigenvalue cannot be told from zero, "
                    f"and may be off by {error[is_small].max():.1g}"
                )
        values.append(own.values[:size])
        errors.append(np.where(is_small, np.maximum(error, np.abs(values[-1])), error))
        modes.append(fine.form.heights(m, own.vectors[:size], rho))

    result.figures |= {
        "azimuthal": [part.tolist() for part in values],
        "azimuthal_errors": [part.tolist() for part in errors],
    }
    heights = np.vstack(modes)
    result.arrays["azimuthal"] = heights / np.take_along_axis(
        heights, np.abs(heights).argmax(axis=1)[:, None], 1
    )
    if fine.last:
        # A wavenumber m ≥ 1 has each mode twice, with cos mφ and with sin mφ.
        parts = list(zip(itertools.chain([1], itertools.repeat(2)), values, errors, strict=False))
        result.figures["full_index"] = sum(times * int((own < -error).sum()) for times, own, error in parts)
        result.figures["full_nullity"] = sum(
            times * int((abs(own) <= error).sum()) for times, own, error in parts
        )
    elif fine.form.is_unbounded:
        result.figures["unbounded"] = True
        result.notes.append("no wavenumber ends the negative eigenvalues, so the full index is infinite")
    else:
        is_unstable = any((own < -error).any() for own, error in zip(values, errors, strict=True))
        result.doubts.append(
            f"the full index is unknown{', but above 0' * is_unstable}: no wavenumber up to "
            f"{MAX_WAVENUMBER:,} could be shown to end the negative eigenvalues"
        )
    return result
