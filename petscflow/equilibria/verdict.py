"""What may be concluded from one equilibrium on two sets of knots."""

from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.spectrum import POSITIVE, Spectrum
from petscflow.equilibria.symmetries import symmetries

FINER = 1.5  # times as many elements. A curve's error is of order 6, and an eigenvalue's of order 8
_GAIN = 5.0  # the two curves' distance over the finer one's error: half of 1.5⁶ − 1
_CLEAR = 10.0  # times its uncertainty, above which an eigenvalue's sign is certain
_ZERO = 1e-3  # of the usual lowest eigenvalue: with a larger uncertainty, no eigenvalue is known to be zero
_SETTLING = 0.1  # the longest step, over the length / 2π, after which Newton's method still converges
_LUCKY = 1e-7  # of it: a symmetry's eigenvalue may be this large, if both sets of knots happen to err alike


@dataclass(frozen=True)
class Equilibrium:
    spectrum: Spectrum  # on the finer knots; it may have more eigenvalues than are shown
    eigenvalues: Array
    uncertainties: Array
    symmetries: int  # how many of the zero eigenvalues are those of symmetries
    error: float  # of the curve, relative to its length / 2π
    doubts: list[str]
    is_certain: bool  # whether the sign of every other eigenvalue is
    is_blunt: bool  # whether the knots are too coarse for the accuracy
    improvable: bool  # whether finer knots and a tighter tolerance can help, with that or with a doubt
    drifts: bool  # whether a force is left along a mode that is too soft to follow

    @property
    def linear(self) -> Linear:
        return self.spectrum.linear

    @property
    def state(self) -> State:
        return self.linear.state

    @property
    def index(self) -> int:
        return int((self.eigenvalues < -self.uncertainties).sum())

    @property
    def nullity(self) -> int:
        return int((np.abs(self.eigenvalues) <= self.uncertainties).sum())

    def settled(self) -> State:
        """After Newton's step in the modes whose eigenvalues are clear, however soft they are.

        Newton's method itself cannot tell such a mode from a symmetry's, and leaves a weak force on it alone.
        """
        modes = np.flatnonzero(np.abs(self.eigenvalues) > _CLEAR * self.uncertainties)
        steps = np.clip(self.spectrum.forces(modes) / self.eigenvalues[modes], -_SETTLING, _SETTLING)
        moves = [
            self.spectrum.displacement(self.spectrum.heights[mode], self.eigenvalues[mode]) for mode in modes
        ]
        return self.state.moved(np.tensordot(steps, moves, 1))


def judged(
    coarse: Spectrum, fine: Spectrum, count: int, accuracy: float, *, key_is_free: bool, slack: float = 0.0
) -> Equilibrium:
    """With at least `count` eigenvalues. `slack` is a further error of them.

    Where a branch's key is free too, a zero eigenvalue is a fold or a bifurcation, and no cause for doubt.
    """
    curve = fine.linear.curve
    count = max(count, int((fine.values < POSITIVE * curve.lowest).sum()) + 1)
    values = fine.values[: min(count, len(coarse.values))]
    by_rounding, by_force = _noise(fine.linear)
    changes, floor = np.abs(values - coarse.values[: len(values)]), by_rounding + by_force + slack
    uncertainties = changes + floor
    invariant, is_symmetry = _of_symmetries(
        fine, np.abs(values) < _CLEAR * uncertainties + _LUCKY * curve.lowest
    )
    # A symmetry's true eigenvalue is 0.
    uncertainties[is_symmetry] = np.maximum(uncertainties, np.abs(values))[is_symmetry]
    is_clear = np.abs(values) > _CLEAR * uncertainties
    is_soft = ~is_clear & ~is_symmetry
    is_doubtful = is_soft & ((np.abs(values) > uncertainties) | (uncertainties > _ZERO * curve.lowest))

    error = of_knots = _distance(coarse.linear, fine.linear)
    doubts, drifts = [], False
    if not key_is_free:
        error = max(error, np.abs(fine.forces(np.flatnonzero(is_clear)) / values[is_clear]).max(initial=0.0))
    is_inexact = error > accuracy
    if is_inexact:
        doubts.append(
            f"the error is about {error:.1e}, above flow.accuracy = {accuracy:g}, and finer knots do not help"
        )
    if is_doubtful.any():
        value, uncertainty = values[is_doubtful][0], uncertainties[is_doubtful][0]
        doubts.append(
            f"the index and the nullity are doubtful: the eigenvalue {value:.2g} may be off by "
            f"{uncertainty:.1g}"
        )
    if is_soft.any() and not key_is_free:
        force = _soft_force(fine, ~is_clear, invariant)
        before = np.linalg.norm(coarse.forces(np.flatnonzero(~is_clear)))
        rounding = curve.placed.measures.rounding / curve.radius * curve.scale
        # A force that the knots make falls with them. One that stays is real.
        drifts = bool(force > max(float(before) / 2, 1e-10 * curve.lowest, 100 * rounding))
        error = max(error, min(max(force, rounding) / max(np.abs(values[is_soft]).min(), 1e-300), 1.0))
        doubts.append(
            f"its place is undetermined along mode {is_soft.argmax()}, whose eigenvalue cannot be told from "
            "zero though no symmetry makes it so; it may be a bifurcation, or a curve that drifts too "
            "slowly to see"
        )
    is_rough = changes > np.maximum(10 * accuracy * np.maximum(np.abs(values), curve.lowest), floor)
    is_blunt = of_knots > accuracy or bool(is_rough.any())
    # Another round has finer knots and leaves less force. Only rounding stays.
    may_clear = is_doubtful & (changes + by_force > by_rounding + slack)
    return Equilibrium(
        fine,
        values,
        uncertainties,
        symmetries=int(is_symmetry.sum()),
        error=float(error),
        doubts=doubts,
        is_certain=not is_soft.any(),
        is_blunt=is_blunt,
        improvable=is_blunt or is_inexact or drifts or bool(may_clear.any()),
        drifts=drifts,
    )


def _of_symmetries(spectrum: Spectrum, is_small: Array) -> tuple[Array, Array]:
    """Their heights, and which of the small eigenvalues are theirs: those whose modes lie most among them."""
    is_symmetry = np.zeros_like(is_small)
    if not is_small.any():
        return spectrum.heights[:0], is_symmetry
    invariant = symmetries(spectrum.linear.curve)
    shares = ((spectrum.heights[: len(is_small)] @ invariant.T) ** 2).sum(axis=1) * is_small
    is_symmetry[np.argsort(-shares, kind="stable")[: round(shares.sum())]] = True
    return invariant, is_symmetry


def _soft_force(spectrum: Spectrum, is_unclear: Array, invariant: Array) -> float:
    """In these modes, without its part along the symmetries."""
    modes = np.flatnonzero(is_unclear)
    force = spectrum.forces(modes) @ spectrum.heights[modes]
    return float(np.linalg.norm(force - (invariant @ force) @ invariant))


def _noise(linear: Linear) -> tuple[float, float]:
    """Rounding in the stiffest modes, and the force that is left, move the lowest eigenvalues too."""
    curve, measures = linear.curve, linear.curve.placed.measures
    lost_digits = 1 + 1e13 * measures.rounding / curve.radius  # of a curve far from the origin
    # A displacement by the residual changes the bends by this share, and K by up to ten times as much.
    change = linear.residual * curve.radius * curve.bend
    return 3e-16 * curve.mass.stiffest * lost_digits, 10 * change * curve.scale


def _distance(coarse: Linear, fine: Linear) -> float:
    """The error that the two curves show, and at least what Newton's method and rounding have left."""
    curve, spline = fine.curve, fine.state.spline
    sites = (
        np.concatenate([[0.0], spline.space.quadrature_points, [1.0]])
        if spline.space.is_open
        else spline.space.quadrature_points
    )
    apart = coarse.state.spline.distances(spline.at(sites), sites, curve.model.sampling).max()
    return float(
        max(apart / curve.radius / _GAIN, fine.residual, curve.placed.measures.rounding / curve.radius)
    )
