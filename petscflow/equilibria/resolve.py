"""An equilibrium to the accuracy that is asked for, with its spectrum and what may be concluded from it."""

import math
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.conditions import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.newton import MAX_CONTROLS, Heading, Newton
from petscflow.errors import Breakdown
from petscflow.splines.sizing import widths_for

_FINER = 1.5  # times as many elements, which leave 1/11 of a curve's error and 1/25 of an eigenvalue's
_GAIN = 5.0  # a cautious ratio of the two curves' distance to the finer one's error
_CLEAR = 10.0  # times its error, above which an eigenvalue's sign is certain
_LEVELS = 5


@dataclass(frozen=True)
class Equilibrium:
    linear: Linear  # on the finer knots
    error: float  # of the curve, relative to its length / 2π
    eigenvalues: Array  # the lowest
    uncertainties: Array  # of those
    doubts: list[str]

    @property
    def state(self) -> State:
        return self.linear.state

    @property
    def index(self) -> int:
        return int((self.eigenvalues < -self.uncertainties).sum())

    @property
    def nullity(self) -> int:
        return int((np.abs(self.eigenvalues) <= self.uncertainties).sum())


class Resolver:
    """Finds each equilibrium on two sets of knots, and refines both until they agree."""

    def __init__(self, newton: Newton, accuracy: float, count: int, fewest: int = 0) -> None:
        self._newton, self._accuracy, self._count = newton, accuracy, count
        self.tolerance = 0.3 * min(accuracy, 1e-5)
        self.fewest = fewest or 20 + 4 * count  # elements

    def coarse(self, state: State, heading: Heading | None) -> tuple[Linear, Heading | None]:
        """On knots that are fine enough for the curve."""
        for _ in range(_LEVELS + 3):
            linear = self._newton.linear(state, self.tolerance)
            space = state.spline.space
            widths = np.minimum(widths_for(space, linear.coarseness), 1 / self.fewest)
            if (
                linear.coarseness.max() > 1
                or space.widths.max() * self.fewest > 1.1
                or (space.widths / widths).sum() < len(space) / 2
            ):
                state = self._newton.on_knots(linear.state, widths)
            linear, heading = self._newton.corrected(state, self.tolerance, heading)
            if linear.coarseness.max() <= 1.2:
                return linear, heading
            state = linear.state
        raise Breakdown("no knots resolve the curve", "")

    def finer(self, state: State) -> State:
        return self._newton.on_knots(state, state.spline.space.widths / _FINER)

    def resolved(
        self, coarse: Linear, heading: Heading | None, *, patient: bool = True
    ) -> tuple[Equilibrium, Linear]:
        """Also gives the coarser of the two. With `patient`, a doubtful sign is a reason to refine."""
        for level in range(_LEVELS):
            fine, _ = self._newton.corrected(self.finer(coarse.state), self.tolerance / 10, heading)
            found, accurate = self._judged(coarse, fine, heading)
            at_limit = _FINER * len(fine.state.spline.space) > 0.9 * MAX_CONTROLS
            if (
                at_limit
                or level == _LEVELS - 1
                or (accurate and not (found.doubts and patient and level < 2))
            ):
                break
            self.fewest, coarse = int(_FINER * self.fewest), fine
        return found, coarse

    def _judged(self, coarse: Linear, fine: Linear, heading: Heading | None) -> tuple[Equilibrium, bool]:
        values, scale, accuracy = fine.spectrum.values, fine.scale, self._accuracy
        count = min(
            max(self._count, int((values < 0.01 * scale).sum()) + 1),
            np.isfinite(coarse.spectrum.values).sum(),
        )
        values, now = values[:count], fine.measures
        # Rounding in the stiffest modes, and the force that is left, move the lowest too.
        stiffest = (math.pi * now.finest) ** fine.conditions.law.order
        floor = 3e-16 * stiffest * (1 + now.rounding / fine.radius * 1e13) + 10 * fine.residual * scale
        uncertainties = np.abs(values - coarse.spectrum.values[:count]) + floor
        sites = fine.state.spline.space.sites
        apart = coarse.state.spline.distances(
            fine.state.spline.at(sites), sites, fine.conditions.sampling
        ).max()
        stiff = np.abs(values) > _CLEAR * uncertainties
        left = np.abs(fine.spectrum.parts(fine.increment)[:count] / fine.spectrum.rates[:count])[stiff].max(
            initial=0.0
        )
        error = max(
            float(apart) / fine.radius / _GAIN,
            0.0 if heading else float(left),
            fine.residual,
            now.rounding / fine.radius,
        )
        doubts = []
        if error > accuracy:
            doubts.append(
                f"the error is about {error:.1e}, above flow.accuracy = {accuracy:g}, and finer knots "
                "do not help"
            )
        unclear = ~stiff & ((np.abs(values) > uncertainties) | (uncertainties > 1e-3 * scale))
        for value, uncertainty in zip(values[unclear][:1], uncertainties[unclear], strict=False):
            doubts.append(
                f"the index and the nullity are doubtful: the eigenvalue {value:.2g} may be off by "
                f"{uncertainty:.1g}"
            )
        sharp = uncertainties <= 10 * accuracy * np.maximum(np.abs(values), scale) + 2 * floor
        return Equilibrium(fine, error, values, uncertainties, doubts), error <= accuracy and bool(
            sharp.all()
        )


def nearby_equilibrium(newton: Newton, resolver: Resolver) -> tuple[Equilibrium, Linear]:
    """From the case's initial curve. Raises Breakdown if there is none."""
    family, crew = newton.family, newton.crew
    family.path(family.start)  # which may refuse the case
    shift = family.shift(family.start)
    newton.first = crew.flowed(None, family.law, shift, np.zeros((2, 2)))
    start = newton.constrained(newton.first, resolver.fewest)
    try:
        return resolver.resolved(*resolver.coarse(newton.search(start, resolver.fewest), None))
    except Breakdown as failure:
        if failure.final:
            raise
        cause = failure.cause
    try:
        rested = crew.flowed(start, family.law, shift, family.at(start).tangents)
        found = resolver.resolved(*resolver.coarse(newton.search(rested, resolver.fewest), None))
    except Breakdown as failure:
        raise Breakdown(f"under Newton's method {cause}, and under the flow {failure.cause}", "") from None
    newton.notes.append(f"followed the flow first, because under Newton's method {cause}")
    return found
