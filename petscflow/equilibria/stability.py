"""The index, the nullity and the error of an equilibrium, from its spectra on two sets of knots."""

from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.newton import Solution
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.spectrum import Spectrum
from petscflow.equilibria.state import State
from petscflow.equilibria.symmetries import symmetries

# The second set has so many times the elements. Curves converge at order 6, eigenvalues at order 8.
FINER = 1.5
_GAIN = 5.0  # The two curves' distance is about so many times the finer one's error: half of 1.5⁶ − 1.
CLEAR = 10.0  # An eigenvalue's sign is certain if it is so many times its uncertainty.
# With an uncertainty above this share of the usual lowest one, no eigenvalue is known to be zero.
ZERO = 1e-3
_LUCKY = 1e-7  # A symmetry's eigenvalue may be this share of it, if both sets of knots happen to err alike.
_UNDETERMINED = 1e-3  # Multipliers that two sets of knots give so differently come from rounding.
_ROUNDED = 5e-4  # An eigenvalue that rounding leaves fewer than four digits is worth a warning.
_SETTLING = 0.1  # After a step of this share of the length / 2π, Newton's method still converges.


@dataclass(frozen=True)
class Equilibrium:
    """A solution on the finer knots, with what may be concluded about it."""

    spectrum: Spectrum
    coarse: Solution  # the same on the coarser knots
    slack: float  # a further error of all eigenvalues, where one has only been brought near to zero
    eigenvalues: Array
    uncertainties: Array
    symmetries: int  # how many of the zero eigenvalues are those of symmetries
    error: float  # the curve's error, relative to its length / 2π
    doubts: list[str]
    is_inexact: bool  # whether that error is above the accuracy, which is then the first doubt
    is_certain: bool  # whether every eigenvalue has a certain sign or is a symmetry's
    disagreement: float  # the difference of the two sets of knots, over what the accuracy allows
    is_improvable: bool  # whether finer knots and a tighter tolerance can help, with that or with a doubt
    drifts: bool  # whether a force is left along a mode that is too soft to follow

    @property
    def solution(self) -> Solution:
        return self.spectrum.solution

    @property
    def state(self) -> State:
        return self.solution.state

    @property
    def index(self) -> int:
        return int((self.eigenvalues < -self.uncertainties).sum())

    @property
    def nullity(self) -> int:
        return int((np.abs(self.eigenvalues) <= self.uncertainties).sum())

    def settled(self) -> State:
        """Take Newton's step in the modes whose eigenvalues are certain, however soft they are.

        Newton's method itself cannot tell such a mode from a symmetry's, and leaves a weak force on it alone.
        """
        modes = np.flatnonzero(np.abs(self.eigenvalues) > CLEAR * self.uncertainties)
        steps = np.clip(self.spectrum.forces[modes] / self.eigenvalues[modes], -_SETTLING, _SETTLING)
        return self.state.moved(steps @ self.spectrum.modes[modes])


def assessed(
    coarse: Spectrum,
    fine: Spectrum,
    accuracy: float,
    *,
    on_branch: bool,
    slack: float = 0.0,
    known_symmetries: int | None = None,
) -> Equilibrium:
    """Compare an equilibrium on two sets of knots. `slack` is a further error of its eigenvalues.

    `on_branch` says that the parameter is an unknown too. A zero eigenvalue is then a fold or a bifurcation,
    and no cause for doubt. If exactly `known_symmetries` eigenvalues are near zero, they are taken for those.
    """
    curve, values = fine.solution.curve, fine.values[: len(coarse.values)]
    by_rounding, by_force = noise_of(fine.solution)
    changes = np.abs(values - coarse.values[: len(values)])
    floor = by_rounding + by_force + slack + fine.errors[: len(values)] + coarse.errors[: len(values)]
    uncertainties = changes + floor
    is_symmetry = is_small = np.abs(values) < CLEAR * uncertainties + _LUCKY * curve.lowest
    invariant = fine.coordinates[:0]
    if is_small.sum() not in (0, known_symmetries):
        invariant = symmetries(curve)
        is_symmetry = _lie_among(fine.coordinates[: len(values)], is_small, invariant)
    uncertainties[is_symmetry] = np.maximum(uncertainties, np.abs(values))[is_symmetry]  # They are truly 0.
    is_clear = np.abs(values) > CLEAR * uncertainties
    is_soft = ~is_clear & ~is_symmetry
    is_doubtful = is_soft & ((np.abs(values) > uncertainties) | (uncertainties > ZERO * curve.lowest))

    error = of_knots = _distance(coarse.solution.curve, fine.solution)
    forces, doubts, drifts = fine.forces[: len(values)], [], False
    if not on_branch:
        error = max(error, np.abs(forces[is_clear] / values[is_clear]).max(initial=0.0))
    if is_inexact := bool(error > accuracy):
        doubts.append(
            f"the error is about {error:.1e}, above flow.accuracy = {accuracy:g}, and finer knots do not help"
        )
    if (shift := _multipliers_apart(coarse.solution, fine.solution)) > max(100 * accuracy, _UNDETERMINED):
        doubts.append(
            f"the multipliers and the reactions differ by {shift:.0e} between two sets of knots, "
            "as if it were taut"
        )
    if is_doubtful.any():
        value, margin = values[is_doubtful][0], uncertainties[is_doubtful][0]
        doubts.append(
            f"the index and the nullity are doubtful: the eigenvalue {value:.2g} may be off by {margin:.1g}"
        )
    elif is_clear.any():
        first = np.flatnonzero(is_clear)[np.abs(values[is_clear]).argmin()]
        # A cantilever's first eigenvalue is about a hundredth of the usual lowest one.
        size = max(abs(values[first]), curve.lowest / 100)
        if changes[first] + by_rounding > max(10 * accuracy, _ROUNDED) * size:
            cause = "the knots do not resolve its mode"
            if changes[first] < CLEAR * by_rounding:
                cause = "rounding does that if elements are very short or very stiff"
            doubts.append(
                f"the eigenvalue {values[first]:.5g} may be off by {uncertainties[first]:.0e}; {cause}"
            )
    if is_soft.any() and not on_branch:
        along = (forces * ~is_clear) @ fine.coordinates[: len(values)]
        force = float(np.linalg.norm(along - (invariant @ along) @ invariant))
        before = float(np.linalg.norm(coarse.forces[: len(values)][~is_clear]))
        rounding = curve.measures.rounding / curve.radius * curve.scale
        # A force that the knots make falls with them. One that stays is real.
        drifts = force > max(before / 2, 1e-10 * curve.lowest, 100 * rounding)
        error = max(error, min(max(force, rounding) / max(np.abs(values[is_soft]).min(), 1e-300), 1.0))
        doubts.append(
            f"its place is undetermined along mode {is_soft.argmax()}, whose eigenvalue cannot be told from "
            "zero though no symmetry makes it so; it may be a bifurcation, or a curve that drifts too "
            "slowly to see"
        )
    allowed = np.maximum(10 * accuracy * np.maximum(np.abs(values), curve.lowest), floor)
    disagreement = max(of_knots / accuracy, float((changes / allowed).max()))
    # Another round has finer knots and leaves less force. Only rounding stays.
    may_clear = is_doubtful & (changes + by_force > by_rounding + slack)
    return Equilibrium(
        fine,
        coarse.solution,
        slack,
        values,
        uncertainties,
        symmetries=int(is_symmetry.sum()),
        error=float(error),
        doubts=doubts,
        is_inexact=is_inexact,
        is_certain=not is_soft.any(),
        disagreement=disagreement,
        is_improvable=disagreement > 1 or is_inexact or drifts or bool(may_clear.any()),
        drifts=drifts,
    )


def _lie_among(modes: Array, is_small: Array, invariant: Array) -> Array:
    """Tell which small eigenvalues are symmetries': those whose modes lie most in the `invariant` space."""
    shares, found = ((modes @ invariant.T) ** 2).sum(axis=1) * is_small, np.zeros_like(is_small)
    found[np.argsort(-shares, kind="stable")[: round(shares.sum())]] = True
    return found


def _multipliers_apart(coarse: Solution, fine: Solution) -> float:
    """Return the largest change of a multiplier's term between the two, relative to the energy's scale."""
    curve, pairs = fine.curve, zip(coarse.state.multipliers, fine.state.multipliers, strict=True)
    changes = (abs(new - old) * size for (old, new), size in zip(pairs, curve.constraint_sizes, strict=True))
    return max(changes, default=0.0) / curve.energetics.scales.energy


def noise_of(solution: Solution) -> tuple[float, float]:
    """Return how far rounding in the stiffest modes, and the residual force, move the lowest eigenvalues."""
    curve = solution.curve
    lost_digits = 1 + 1e13 * curve.measures.rounding / curve.radius  # A curve far from the origin loses some.
    # A displacement by the residual changes the bends by this share, and K by up to ten times as much.
    change = solution.residual * curve.radius * curve.bend
    return 3e-16 * curve.mass.stiffest * lost_digits, 10 * change * curve.scale


def _distance(coarse: Curve, fine: Solution) -> float:
    """Return the error that the two curves show, and at least what Newton's method and rounding have left."""
    curve, space = fine.curve, fine.state.space
    rho = np.concatenate([[0.0], curve.mass.points, [1.0]]) if space.is_open else curve.mass.points
    apart = coarse.spline.distances(curve.spline.at(rho), rho, curve.model.sampling).max()
    return float(max(apart / curve.radius / _GAIN, fine.residual, curve.measures.rounding / curve.radius))
