"""The branch between two of its points, and the special points on it."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from petscflow.arrays import Array
from petscflow.equilibria.bordered import Bordered, Heading
from petscflow.equilibria.family import Family, State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.resolve import Corrector, Resolver
from petscflow.equilibria.spectrum import Spectrum
from petscflow.equilibria.symmetries import symmetries
from petscflow.equilibria.verdict import Equilibrium, judged
from petscflow.errors import Breakdown

_LOCATED = 1e-7  # of the usual lowest eigenvalue: how near to zero one is brought
_COINCIDENT = 1e-5  # of it: eigenvalues that are nearer to zero pass through it together
_CONTACT_POINTS, _CONTACT_HALVINGS = 8192, 24
# The distances from a turning point at which the branch is sampled. Nearer ones would feel the other branch
# of a pitchfork, and farther ones would leave the polynomial through them less than ten digits.
_AROUND = 0.01 * np.arange(-2.5, 3)


class Special(NamedTuple):
    kind: str
    found: Equilibrium
    multiplicity: int  # of the eigenvalue that passes through zero
    mode: Array | None  # one of its modes, on the knots of `found`


class Arc:
    """The parabola from a point in its heading to a later one, by the distance along that heading."""

    def __init__(self, family: Family, first: State, heading: Heading, last: Linear, unit: float) -> None:
        space, mass = last.state.spline.space, last.curve.mass
        self._family, self._unit, self.heading = family, unit, heading.on(space)
        self._first = first._replace(spline=first.spline.on(space), angles=last.state.angles)
        along = self.heading.displacement.controls
        chord = (
            last.state.spline.controls
            - family.placed(self._first._replace(value=last.state.value)).spline.controls
        )
        rise = (last.state.value - first.value) / unit
        self.length = float(mass.heights(chord) @ mass.heights(along) + rise * heading.slope)
        self._aside, self._rise_aside = chord - self.length * along, rise - self.length * heading.slope
        # How far its end lies beside the heading
        self.deviation = float(np.hypot(mass.norm(self._aside), self._rise_aside))
        self._multipliers = np.subtract(last.state.multipliers, first.multipliers)

    def _bent(self, distance: float) -> float:
        """Far beyond its ends, the bend of a short arc would be mostly that of its errors."""
        return float(np.clip(distance / self.length, -2, 2)) ** 2 if self.length > 0 else 0.0

    def at(self, distance: float) -> State:
        bent = self._bent(distance)
        value = self._first.value + self._unit * (distance * self.heading.slope + bent * self._rise_aside)
        multipliers = self._first.multipliers + self._multipliers * (distance / self.length if bent else 0.0)
        state = self._family.placed(
            self._first._replace(value=value, multipliers=tuple(multipliers.tolist()))
        )
        return state.moved(distance * self.heading.displacement.controls + bent * self._aside)

    def distance_to(self, value: float) -> float | None:
        """The first at which the key has this value, if there is one."""
        key = Polynomial(
            [(self._first.value - value) / self._unit, self.heading.slope * self.length, self._rise_aside]
        )
        shares = [root.real for root in key.trim().roots() if not root.imag and 0 < root.real <= 1]
        return min(shares) * self.length if shares else None


class Stretch:
    """An Arc on the finer knots, with the branch's own points beside it."""

    def __init__(
        self,
        resolver: Resolver,
        first: State,
        heading: Heading,
        last: Equilibrium,
        coarse: State,
        unit: float,
    ) -> None:
        self._resolver, self._last, self._coarse_space = resolver, last, coarse.spline.space
        self._arc = Arc(resolver.newton.family, first, heading, last.linear, unit)
        self._bordered = Bordered(resolver.newton, self._arc.heading, unit)
        self._at = functools.cache(
            lambda distance: self._bordered.corrected(self._arc.at(distance), resolver.tolerance / 10)
        )

    def _special(
        self, kind: str, fine: Spectrum, correct: Corrector, multiplicity: int, mode: Array | None = None
    ) -> Special:
        resolver, state = self._resolver, fine.linear.state
        coarse = correct(state._replace(spline=state.spline.on(self._coarse_space)), resolver.tolerance)
        slack = _LOCATED * fine.linear.curve.lowest if multiplicity else 0.0
        found = judged(
            resolver.spectrum(coarse), fine, resolver.count, resolver.accuracy, key_is_free=True, slack=slack
        )
        return Special(kind, found, multiplicity, mode)

    def tip(self, first_slope: float, last_slope: float) -> tuple[float, Special]:
        """Of a pitchfork, where the key turns back and an eigenvalue only touches zero.

        Also gives its distance.

        There the branch crosses another at right angles, so it is found from points on both sides.
        """
        distance = self._arc.length * float(np.clip(first_slope / (first_slope - last_slope + 1e-300), 0, 1))
        for _ in range(5):
            states = [self._at(distance + offset).state for offset in _AROUND]
            key = Polynomial.fit(
                _AROUND, [state.value - states[0].value for state in states], len(_AROUND) - 1
            )
            roots = key.deriv().roots()
            offset = float(roots[np.abs(roots).argmin()].real)
            if abs(offset) < _AROUND[3] / 2:  # well between the nearest two
                break
            distance += offset
        else:
            raise Breakdown("the key turns back at no clear point", "")
        newton, value = self._resolver.newton, states[0].value + float(key(offset))
        weights = [Polynomial.fit(_AROUND, row, len(_AROUND) - 1)(offset) for row in np.eye(len(_AROUND))]
        states = [newton.family.placed(state._replace(value=value)) for state in states]
        change = np.tensordot(
            weights, [state.spline.controls - states[2].spline.controls for state in states], 1
        )
        linear = newton.corrected(states[2].moved(change), self._resolver.tolerance / 10)
        return distance + offset, self._special(
            "bifurcation", self._resolver.spectrum(linear), newton.corrected, 1
        )

    def crossings(self, low: int, high: int, turns: bool) -> Iterator[tuple[float, Special]]:
        """Where the index goes between these two, with the distance of each.

        `turns` says that the key does.
        """
        nulls = self._last.symmetries

        @functools.cache
        def spectrum(distance: float) -> Spectrum:
            return Spectrum.of(self._at(distance), max(self._resolver.count, high + nulls + 1))

        while low < high:
            # Among n zeros of symmetries, the sum of the eigenvalues k and k + n has the sign of the k-th of
            # those that are no symmetry's.
            distance = self._root(lambda distance, k=low: spectrum(distance).values[[k, k + nulls]].sum())  # type: ignore[misc]
            there = spectrum(distance)
            small = np.abs(there.values[low : high + nulls])
            multiplicity = max(int((small < _COINCIDENT * there.linear.curve.lowest).sum()) - nulls, 1)
            if turns and multiplicity == 1 and abs(self._bordered.onward(there.linear).slope) < 1e-3:
                yield distance, self._special("fold", there, self._bordered.corrected, 1)
            else:
                mode = _leaving_mode(there, range(low, low + multiplicity + nulls))
                yield (
                    distance,
                    self._special("bifurcation", there, self._bordered.corrected, multiplicity, mode),
                )
            low += multiplicity

    def _root(self, function: Callable[[float], float]) -> float:
        """At an end, if it has one sign throughout: then it is zero there, to within its error."""
        from scipy.optimize import brentq

        ends = 0.0, self._arc.length
        values = [function(end) for end in ends]
        if values[0] * values[1] > 0:
            return ends[int(np.abs(values).argmin())]
        return brentq(function, *ends, xtol=1e-3 * self._resolver.tolerance)

    def contact(self, was_simple: bool) -> tuple[float, Special]:
        """Where the curve touches itself or parts again, and its distance."""
        low, high = 0.0, self._arc.length
        for halving in range(_CONTACT_HALVINGS):
            middle = (low + high) / 2
            if halving < _CONTACT_HALVINGS // 2:
                state, ends = self._at(middle).state, (low, high)
            else:  # by now the chord is the branch
                one, other = (self._at(end).state for end in ends)
                share = (middle - ends[0]) / (ends[1] - ends[0])
                state = one.moved(share * (other.spline.controls - one.spline.controls))
            if is_simple(state, _CONTACT_POINTS) == was_simple:
                low = middle
            else:
                high = middle
        there = self._resolver.spectrum(self._at((low + high) / 2))
        return low, self._special("contact", there, self._bordered.corrected, 0)


def _leaving_mode(spectrum: Spectrum, zeros: range) -> Array:
    """Among these modes, one that is no symmetry. It points to the left where it is first large."""
    invariant, heights = symmetries(spectrum.linear.curve), spectrum.heights[zeros]
    others = heights - heights @ invariant.T @ invariant
    mode = others[np.linalg.norm(others, axis=1).argmax()]
    mode *= np.sign(mode[(np.abs(mode) > np.abs(mode).max() / 2).argmax()])
    return spectrum.displacement(mode / np.linalg.norm(mode), 0.0)


def is_simple(state: State, count: int = _CONTACT_POINTS // 4) -> bool:
    return state.spline.is_simple(count)
