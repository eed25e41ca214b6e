"""An equilibrium to the accuracy that is asked for, with its spectrum and what may be concluded from it."""

import math
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.crew import Member
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.newton import MAX_CONTROLS, Heading, Newton
from petscflow.errors import Breakdown
from petscflow.splines.sizing import widths_for

_FINER = 1.5  # times as many elements, which leave 1/11 of a curve's error and 1/25 of an eigenvalue's
_GAIN = 5.0  # a cautious ratio of the two curves' distance to the finer one's error
_CLEAR = 10.0  # times its error, above which an eigenvalue's sign is certain
_LEVELS = 5
_RESTING = (1e-3, 1e-6)  # relative speeds, at which a flow hands over to Newton's method


@dataclass(frozen=True)
class Equilibrium:
    linear: Linear  # on the finer knots
    error: float  # of the curve, relative to its length / 2π
    eigenvalues: Array  # the lowest
    uncertainties: Array  # of those
    doubts: list[str]
    improvable: bool  # whether it needs finer knots, and they can help
    drifts: bool  # whether a force is left along a zero mode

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

    def __init__(self, newton: Newton, accuracy: float, count: int) -> None:
        self._newton, self._accuracy, self._count = newton, accuracy, count
        self.tolerance = 0.3 * min(accuracy, 1e-5)
        self.fewest = 20 + 4 * count  # elements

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

    def resolved(self, coarse: Linear, heading: Heading | None) -> tuple[Equilibrium, Linear]:
        """Also gives the coarser of the two."""
        for level in range(1, _LEVELS + 1):
            fine, _ = self._newton.corrected(self.finer(coarse.state), self.tolerance / 10**level, heading)
            found = self.judged(coarse, fine, heading)
            at_limit = level == _LEVELS or _FINER * len(fine.state.spline.space) > 0.9 * MAX_CONTROLS
            if at_limit or not found.improvable:
                break
            self.fewest, coarse = int(_FINER * self.fewest), fine
        if found.drifts:
            raise Breakdown("a weak force keeps moving the curve", "")
        return found, coarse

    def judged(
        self, coarse: Linear, fine: Linear, heading: Heading | None, slack: float = 0.0
    ) -> Equilibrium:
        """`slack` is a further error of the eigenvalues."""
        values, scale, accuracy = fine.spectrum.values, fine.scale, self._accuracy
        count = max(self._count, int((values < 0.01 * scale).sum()) + 1)
        values = values[: min(count, np.isfinite(coarse.spectrum.values).sum())]
        changes, floor = np.abs(values - coarse.spectrum.values[: len(values)]), _noise(fine) + slack
        uncertainties = changes + floor
        clear = np.abs(values) > _CLEAR * uncertainties
        unclear = ~clear & ((np.abs(values) > uncertainties) | (uncertainties > 1e-3 * scale))
        error = _error(coarse, fine, np.flatnonzero(clear & (heading is None)))
        doubts = [
            f"the index and the nullity are doubtful: the eigenvalue {values[i]:.2g} may be off by "
            f"{uncertainties[i]:.1g}"
            for i in np.flatnonzero(unclear)[:1]
        ]
        if error > accuracy:
            doubts.insert(
                0,
                f"the error is about {error:.1e}, above flow.accuracy = {accuracy:g}, and finer knots "
                "do not help",
            )
        # Along an isometry, the force is an error of the knots and falls with it. One that stays is real.
        before, force = (
            np.linalg.norm(one.spectrum.parts(one.increment)[np.flatnonzero(~clear)]) * one.offset / scale
            for one in (coarse, fine)
        )
        drifts = bool(
            heading is None and force > max(before / 2, 1e-10, 100 * fine.measures.rounding / fine.radius)
        )
        blunt = unclear | (changes > 10 * accuracy * np.maximum(np.abs(values), scale))
        return Equilibrium(
            fine,
            error,
            values,
            uncertainties,
            doubts,
            drifts or error > accuracy or bool((blunt & (changes > floor)).any()),
            drifts,
        )


def _noise(linear: Linear) -> float:
    """Rounding in the stiffest modes, and the force that is left, move the lowest eigenvalues too."""
    now = linear.measures
    stiffest = (math.pi * now.finest) ** linear.model.order * linear.balance.scales.rate
    return 3e-16 * stiffest * (1 + 1e13 * now.rounding / linear.radius) + 10 * linear.residual * linear.scale


def _error(coarse: Linear, fine: Linear, modes: Array) -> float:
    """From the distance of the two curves, and from Newton's next step in these modes."""
    spline, spectrum = fine.state.spline, fine.spectrum
    sites = spline.space.sites
    apart = coarse.state.spline.distances(spline.at(sites), sites, fine.model.sampling).max()
    left = np.abs(spectrum.parts(fine.increment)[modes] / spectrum.rates[modes]).max(initial=0.0)
    return float(max(apart / fine.radius / _GAIN, left, fine.residual, fine.measures.rounding / fine.radius))


def nearby_equilibrium(newton: Newton, resolver: Resolver) -> tuple[Equilibrium, Linear]:
    """From the case's initial curve. Raises Breakdown if there is none."""
    family, crew = newton.family, newton.crew
    newton.first = crew.call(Member.first_state, family.first_start)
    start = newton.constrained(newton.first, resolver.fewest)
    causes = []
    for speed in (None, *_RESTING):
        try:
            state = crew.call(Member.flowed, start, family.start_for(start), speed) if speed else start
            found = resolver.resolved(*resolver.coarse(newton.search(state, resolver.fewest), None))
        except Breakdown as failure:
            if failure.final:
                raise
            causes.append(failure.cause)
        else:
            newton.notes += [
                f"followed the flow first, because under Newton's method {cause}" for cause in causes[:1]
            ]
            return found
    raise Breakdown(f"under Newton's method {causes[0]}, and after a flow {causes[1]}", "")
