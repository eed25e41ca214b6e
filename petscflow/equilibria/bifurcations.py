"""Detects and locates the special points between two points of a branch: folds, bifurcations and contacts."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from petscflow.arrays import Array
from petscflow.equilibria.azimuthal import Azimuthal, Crossing
from petscflow.equilibria.continuation import Arc, Position
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.newton import LEVEL, Solution, Tangent, corrected, tangent_at
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.refinement import Refinement
from petscflow.equilibria.spectrum import Spectrum
from petscflow.equilibria.stability import Equilibrium, assessed
from petscflow.equilibria.state import State, vector_of
from petscflow.equilibria.symmetries import symmetries
from petscflow.errors import Breakdown

# These three are shares of the usual lowest eigenvalue.
_LOCATED = 1e-7  # An eigenvalue is brought so near to zero.
_COINCIDENT = 1e-5  # Eigenvalues that are nearer to zero pass through it together.
_NONZERO = 1e-5  # An eigenvalue beyond this has its sign on any knots, and a symmetry's lies within it.
_CONTACT_POINTS, _CONTACT_HALVINGS = 8192, 24  # Such a polygon locates a contact to seven digits.
# The branch is sampled at these distances from a turning point. Nearer ones would feel the other branch
# of a pitchfork, and farther ones would leave the polynomial through them less than ten digits.
_AROUND = 0.01 * np.arange(-2.5, 3)


@dataclass(frozen=True)
class Indicators:
    """The test functions at a point of a branch. One that changes shows a special point."""

    index: int | None  # the last index that was certain
    direction: float  # the sign of the parameter's slope there, or 0
    is_simple: bool  # whether the curve does not cross itself
    nullity: int = 0

    def updated(self, found: Equilibrium, slope: float) -> "Indicators":
        """Return the next point's indicators. A doubtful count keeps the old index and direction."""
        if not found.is_certain:
            return replace(self, is_simple=is_simple(found.solution.curve))
        direction = math.copysign(1.0, slope) if abs(slope) > LEVEL else self.direction
        return Indicators(found.index, direction, is_simple(found.solution.curve), found.nullity)

    def hold_at(self, solution: Solution, slope: float) -> bool:
        """Tell from the inertia alone, without a spectrum, whether nothing has changed up to a solution."""
        if self.index is None or slope * self.direction <= 0 or is_simple(solution.curve) != self.is_simple:
            return False
        count_below, margin = solution.linearisation.count_below, _NONZERO * solution.curve.lowest
        return count_below(-margin) == self.index and count_below(margin) == self.index + self.nullity


def is_simple(curve: Curve) -> bool:
    return curve.spline.is_simple(_CONTACT_POINTS // 4)


class Special(NamedTuple):
    distance: float  # from the start of its step
    kind: str
    found: Equilibrium
    multiplicity: int  # the multiplicity of the eigenvalue that passes through zero
    mode: Array | None = None  # at a bifurcation, the mode along which the other branch leaves
    wavenumber: int = 0  # that of the eigenvalue, where a surface of revolution loses its symmetry
    error: float = 0.0  # that of the parameter at a bifurcation, from the error of its eigenvalue


class Locator:
    """Finds the special points of one step, from a position `first` to the equilibrium `last`."""

    def __init__(self, refinement: Refinement, first: Position, last: Equilibrium, end: Position) -> None:
        self._refinement, self._last, self._end = refinement, last, end
        self._arc, self._near = Arc(first, last.solution), last.spectrum
        self._at = functools.cache(
            lambda distance: corrected(self._curve(self._arc.at(distance)), self._arc.tangent)
        )

    def between(self, before: Indicators, after: Indicators) -> list[Special]:
        """Return the special points in their order. Raises Breakdown."""
        points: list[Special] = []
        turns = before.direction * after.direction < 0
        if before.index is not None and after.index is not None:
            if before.index != after.index:
                points += self._crossings(
                    min(before.index, after.index), max(before.index, after.index), turns
                )
            elif turns:
                points.append(self._pitchfork())
        if before.is_simple != after.is_simple:
            points.append(self._contact(before.is_simple))
        return sorted(points, key=lambda point: point.distance)

    def _curve(self, state: State) -> Curve:
        return Curve(self._refinement.problem, state, self._refinement.tolerance / 10)

    def _spectrum(self, solution: Solution, count: int = 0) -> Spectrum:
        self._near = Spectrum.of(solution, max(self._refinement.count, count), self._near)
        return self._near

    def _assessed(self, fine: Spectrum, normal: Tangent | None, *, has_zero: bool = True) -> Equilibrium:
        refinement, state = self._refinement, fine.solution.state.on(self._end.state.space)
        coarse = corrected(Curve(refinement.problem, state, refinement.tolerance), normal)
        slack = _LOCATED * coarse.curve.lowest if has_zero else 0.0
        return assessed(
            Spectrum.of(coarse, refinement.count, fine, is_counted=False),
            fine,
            refinement.accuracy,
            on_branch=True,
            slack=slack,
        )

    def _crossings(self, low: int, high: int, turns: bool) -> Iterator[Special]:
        """Locate where the index passes between two numbers. `turns` is true if the parameter reverses."""
        nulls, normal = self._last.symmetries, self._arc.tangent
        spectrum = functools.cache(lambda distance: self._spectrum(self._at(distance), high + nulls + 1))
        while low < high:
            # Among n zeros of symmetries, the sum of the eigenvalues k and k + n has the sign of the k-th of
            # those that are no symmetry's.
            distance = self._root(lambda distance, k=low: spectrum(distance).values[[k, k + nulls]].sum())  # type: ignore[misc]
            there = spectrum(distance)
            is_zero = np.abs(there.values[low : high + nulls]) < _COINCIDENT * there.solution.curve.lowest
            multiplicity = max(int(is_zero.sum()) - nulls, 1)
            if turns and multiplicity == 1 and abs(tangent_at(there.solution, normal).slope) < 10 * LEVEL:
                yield Special(distance, "fold", self._assessed(there, normal), 1)
            else:
                mode = _leaving_mode(there, slice(low, low + multiplicity + nulls))
                found, ends = self._assessed(there, normal), (spectrum(0.0), spectrum(self._arc.length))
                rise = np.ptp([end.values[[low, low + nulls]].sum() for end in ends])
                run = np.ptp([end.solution.state.value for end in ends]) * (1 if nulls else 2)
                # The root lies in an earlier step if the eigenvalue's sign was in doubt there.
                left = np.abs(there.values[low : high + nulls]).min()
                error = float((found.uncertainties[low] - found.slack + left) * run / max(rise, 1e-300))
                yield Special(distance, "bifurcation", found, multiplicity, mode, error=error)
            low += multiplicity

    def symmetry_breaking(self, crossing: Crossing) -> Special:
        """Locate where an eigenvalue of a wavenumber m ≥ 1 passes through zero. Raises Breakdown."""
        m, place, zeros = crossing

        def eigenvalue(distance: float) -> float:
            solution = self._at(distance)
            values = (
                Azimuthal(solution.curve, solution.state.multipliers).eigenpairs(m, place + zeros + 1).values
            )
            return values[[place, place + zeros]].sum()

        function, length = functools.cache(eigenvalue), self._arc.length
        if function(0.0) * function(length) < 0:
            distance = self._root(function)
        else:  # It was too near zero to count at the last point, and lies just before the step.
            distance = length * function(0.0) / (function(0.0) - function(length))
            if not abs(function(distance)) < _LOCATED * self._last.solution.curve.lowest:
                raise Breakdown("the eigenvalue has no clear root")
        found = self._assessed(self._spectrum(self._at(distance)), self._arc.tangent)
        return Special(distance, "symmetry breaking", found, 2, wavenumber=m)

    def _root(self, function: Callable[[float], float]) -> float:
        """Find a root by Brent's method. A function of one sign is zero at an end, to within its error."""
        from scipy.optimize import brentq

        ends = 0.0, self._arc.length
        values = [function(end) for end in ends]
        if values[0] * values[1] > 0:
            return ends[int(np.abs(values).argmin())]
        return brentq(function, *ends, xtol=1e-3 * self._refinement.tolerance)

    def _pitchfork(self) -> Special:
        """Locate a pitchfork from its side branch: the parameter turns, and an eigenvalue only touches 0.

        The corrector is singular there, so the point is interpolated from points on both sides.
        """
        first, last = self._arc.tangent.slope, self._end.tangent.slope
        distance = self._arc.length * float(np.clip(first / (first - last + 1e-300), 0, 1))
        for _ in range(5):
            states = [self._at(distance + offset).state for offset in _AROUND]
            values = Polynomial.fit(
                _AROUND, [state.value - states[0].value for state in states], len(_AROUND) - 1
            )
            roots = values.deriv().roots()
            offset = float(roots[np.abs(roots).argmin()].real)
            if abs(offset) < _AROUND[3] / 2:  # It lies well between the nearest two.
                break
            distance += offset
        else:
            raise Breakdown("the key turns back at no clear point")
        weights = np.array(
            [Polynomial.fit(_AROUND, row, len(_AROUND) - 1)(offset) for row in np.eye(len(_AROUND))]
        )
        tip = states[2].moved(weights @ [state.vector - states[2].vector for state in states])
        found = self._assessed(self._spectrum(corrected(self._curve(tip))), None)
        return Special(distance + offset, "bifurcation", found, 1)

    def _contact(self, was_simple: bool) -> Special:
        """Locate by bisection where the curve touches itself or parts again."""
        # A coarser polygon has detected it, so it may lie just outside the step.
        low, high = ends = -0.01 * self._arc.length, 1.01 * self._arc.length
        for halving in range(_CONTACT_HALVINGS):
            middle = (low + high) / 2
            if halving < _CONTACT_HALVINGS // 2:
                spline, ends = self._at(middle).curve.spline, (low, high)
            else:  # By now the chord is the branch.
                one, other = (self._at(end).curve.spline for end in ends)
                share = (middle - ends[0]) / (ends[1] - ends[0])
                spline = replace(one, controls=one.controls + share * (other.controls - one.controls))
            low, high = (middle, high) if spline.is_simple(_CONTACT_POINTS) == was_simple else (low, middle)
        there = self._spectrum(self._at((low + high) / 2))
        return Special(low, "contact", self._assessed(there, self._arc.tangent, has_zero=False), 0)


def _leaving_mode(spectrum: Spectrum, zeros: slice) -> Array:
    """Return a combination of these modes that is no symmetry, pointing left where it is first large."""
    invariant, coordinates = symmetries(spectrum.solution.curve), spectrum.coordinates[zeros]
    others = coordinates - coordinates @ invariant.T @ invariant
    mode = others[np.linalg.norm(others, axis=1).argmax()]
    weights = coordinates @ mode * np.sign(mode[(np.abs(mode) > np.abs(mode).max() / 2).argmax()])
    return weights @ spectrum.modes[zeros] / np.linalg.norm(weights)


def buckling_point(solution: Solution, value: float, nulls: int) -> tuple[State, Array] | None:
    """Return the state at which a taut curve buckles as the parameter moves to a nearby value, and its mode.

    A straight rod whose end is pushed in, or a circle whose area is lowered, cannot follow to first order.
    Its multipliers are undetermined, and grow with no motion until a mode turns unstable. `nulls` counts its
    symmetries. The result is None if the curve is not taut, or if it never buckles.
    """
    from scipy.optimize import brentq

    curve, state, linearisation = solution.curve, solution.state, solution.linearisation
    if not state.multipliers or len(linearisation.active) == linearisation.active.shape[1]:
        return None
    moved = Curve(curve.problem, state.with_value(value), curve.tolerance)
    direction = Linearisation(moved, linearisation.shift, active=linearisation.active).idle_multipliers
    if not (size := np.abs(direction) @ curve.constraint_sizes / curve.energetics.scales.energy):
        return None
    step = vector_of(np.zeros((len(state.space), 2)), direction / size, 0.0)

    def loaded(factor: float) -> Solution:
        return corrected(Curve(curve.problem, state.moved(factor * step), curve.tolerance))

    margin = -_NONZERO * curve.lowest
    index = linearisation.count_below(margin)
    factors = (
        factor
        for factor in 4.0 ** np.arange(-2, 12)
        if loaded(factor).linearisation.count_below(margin) > index
    )
    if (beyond := next(factors, None)) is None:
        return None
    spectrum = functools.cache(lambda factor: Spectrum.of(loaded(factor), index + nulls + 2))
    there = spectrum(
        brentq(lambda factor: spectrum(factor).values[[index, index + nulls]].sum(), 0, beyond, rtol=1e-12)
    )
    return there.solution.state, _leaving_mode(there, slice(index, index + nulls + 1))
