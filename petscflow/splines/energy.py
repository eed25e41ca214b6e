"""Evaluates a model's energy, its terms' integrals and the curve's typical sizes at an iterate."""

import math
from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import aligned
from petscflow.errors import Breakdown, Failure
from petscflow.model import region
from petscflow.model.integrands import ROW
from petscflow.model.scales import EnergyState, Scales
from petscflow.splines.ends import angle_near, supports_of
from petscflow.splines.iterate import Iterate
from petscflow.splines.kernels import measures

_LOADS = 3  # The supports' loads have an energy, and forces and moments of some size.


class EnergyEvaluator:
    def __init__(self, iterate: Iterate) -> None:
        model = self._model = iterate.model
        self._iterate, self._program = iterate, model.integrands.values
        self._densities = [region.density_of(model, model.terms[i]) for i in model.enclosing_terms]
        self._supports = [support for support in supports_of(model) if iterate.has(support.number)]
        self._values = aligned(self._program.rows, iterate.frame.shape[1])

    def evaluate(
        self, length: float, coefficients: Sequence[float], integrals: Sequence[float], near: Sequence[float]
    ) -> EnergyState:
        """Return the iterate's energy state. `integrals` and the angles `near` are the last curve's.

        Only integrals over the region are read, as it is known by what the curve sweeps. This is collective.
        """
        model, iterate, rows = self._model, self._iterate, self._program.rows
        totals = np.zeros(2 * rows + _LOADS + len(model.supports) + 1)
        self._program.fill(iterate.frame, coefficients, self._values)
        measures.integrate(self._values, iterate.frame[ROW.speed], iterate.elements.own_weights, totals)
        if self._densities:
            totals[model.enclosing_terms] = iterate.swept(self._densities) + self._beside_walls()
        if self._supports:
            self._put_supports(near, totals[2 * rows :])

        *sums, faults = iterate.team.combined(totals, len(totals)).tolist()
        energy, force, moment, *angles = sums[2 * rows :]
        found = sums[: len(coefficients)]
        *sizes, stiffness, resistance = [size / length for size in sums[rows : 2 * rows]]
        tension = pressure = 0.0
        for i, term in enumerate(model.terms):
            if term.encloses:
                found[i] += integrals[i]
                pressure += abs(coefficients[i]) * sizes[i]
            else:
                tension += abs(coefficients[i]) * sizes[i]
            if i < len(model.energy):
                energy += coefficients[i] * found[i]
        if not math.isfinite(energy + tension + pressure + stiffness + resistance + force + moment):
            raise Breakdown("the energy is not finite", kind=Failure.NOT_FINITE)
        scales = Scales(length, model.order, stiffness, resistance, tension, pressure, force, moment)
        return EnergyState(coefficients, found, sizes, angles, energy, scales, can_flow=not faults)

    def _put_supports(self, near: Sequence[float], totals: Array) -> None:
        """Write the sums for the loads on this rank's supports, and after those each support's angle."""
        energy = force = moment = 0.0
        for support in self._supports:
            points = self._iterate.beside(support.number)
            totals[_LOADS + support.number] = angle = angle_near(points, near[support.number])
            if support.end.energy:
                load = support.load(points, angle)
                energy += load.energy
                force += math.hypot(*load.force) / math.sqrt(self._model.sampling.density(points[:1])[0])
                moment += abs(load.moment)
        totals[:_LOADS] = energy, force, moment

    def _beside_walls(self) -> Array:
        """Return the integrals over what lies between the walls of this rank's ends and their chords.

        They correct the swept region, which takes an end along a chord of its wall.
        """
        found = np.zeros(len(self._densities))
        for side, end in enumerate(self._model.ends):
            if end.wall and not end.is_pole and self._iterate.has_end(side):
                old = self._iterate.mine(self._iterate.past[0])[:, -side]
                new = self._iterate.beside(side)[side]
                first, last = (new, old) if side else (old, new)
                found += [region.sliver(end.wall, first, last, density) for density in self._densities]
        return found

    def stiffness(self) -> Array:
        """Return the stiffness at this rank's Gauss points, as it was last evaluated."""
        return self._values[-2].take(self._iterate.own_points)

    def resistance(self) -> Array:
        return self._values[-1].take(self._iterate.own_points)
