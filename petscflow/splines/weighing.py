"""From a trial curve to what the model says of it."""

import math
from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import aligned
from petscflow.errors import Breakdown
from petscflow.model import region
from petscflow.model.integrands import ROW
from petscflow.model.scales import Balance, Scales
from petscflow.splines.ends import angle_near, supports_of
from petscflow.splines.kernels import measures
from petscflow.splines.kernels.ends import COORDINATES
from petscflow.splines.trial import Trial

NOT_FINITE = "the energy is not finite"


class Weigher:
    def __init__(self, trial: Trial) -> None:
        model = self._model = trial.model
        self._trial, self._program, self._supports = trial, model.integrands.values, supports_of(model)
        self._densities = [region.density_of(model, term) for term in model.enclosing_terms]
        self._own_ends = [side for side in range(len(model.ends)) if trial.has_end(side)]
        self._values = aligned(self._program.rows, trial.frame.shape[1])

    def weigh(
        self, length: float, prices: Sequence[float], amounts: Sequence[float], near: Sequence[float]
    ) -> Balance:
        """Collective. `amounts` and the angles `near` are those of the curve that the trial set out from.

        Of those amounts only the ones that enclose count: a region is known by what the curve sweeps.
        """
        model, trial, rows = self._model, self._trial, self._program.rows
        totals = np.zeros(2 * rows + COORDINATES * len(near) + 1)
        self._program.fill(trial.frame, prices, self._values)
        measures.integrate(self._values, trial.frame[ROW.speed], trial.elements.own_weights, totals)
        if self._densities:
            totals[model.enclosing_terms] = trial.swept(self._densities) + self._beside_walls()
        for side in self._own_ends:
            totals[2 * rows + COORDINATES * side :][:COORDINATES] = trial.beside_end(side)[:, :2].ravel()
        totals = trial.team.combined(totals, len(totals))

        *integrals, faults = totals.tolist()
        found = integrals[: len(prices)]
        *sizes, stiffness, resistance = [size / length for size in integrals[rows : 2 * rows]]
        tension = pressure = force = moment = energy = 0.0
        for i, term in enumerate(model.terms):
            if term.encloses:
                found[i] += amounts[i]
                pressure += abs(prices[i]) * sizes[i]
            else:
                tension += abs(prices[i]) * sizes[i]
            if i < len(model.energy):
                energy += prices[i] * found[i]
        angles = []
        for support in self._supports:
            tip = totals[2 * rows + COORDINATES * support.side :][:COORDINATES]
            angles.append(angle := angle_near(tip.tolist(), near[support.side]))
            if support.end.energy:
                load = support.load(tip, angle)
                energy += load.energy
                force += math.hypot(*load.force) / math.sqrt(model.sampling.density(tip[None, :2])[0])
                moment += abs(load.moment)
        if not math.isfinite(energy + tension + pressure + stiffness + resistance + force + moment):
            raise Breakdown(NOT_FINITE, "")
        scales = Scales(length, model.order, stiffness, resistance, tension, pressure, force, moment)
        return Balance(prices, found, sizes, angles, energy, scales, can_flow=not faults)

    def _beside_walls(self) -> Array:
        """A sweep takes an end along a chord of its wall.

        This is what lies between the two, for this rank's ends.
        """
        found = np.zeros(len(self._densities))
        for side, end in enumerate(self._model.ends):
            if end.wall and not end.is_pole and self._trial.has_end(side):
                old = self._trial.mine(self._trial.past[0])[:, -side]
                new = self._trial.beside_end(side)[side, :2]
                ends = (new, old) if side else (old, new)
                found += [region.sliver(end.wall, *ends, density) for density in self._densities]
        return found

    def stiffness(self) -> Array:
        """At this rank's Gauss points, as the trial was last weighed."""
        return self._values[-2, self._trial.elements.own_weights > 0]
