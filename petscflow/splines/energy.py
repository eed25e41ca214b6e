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
from petscflow.splines.kernels.ends import COORDINATES


class EnergyEvaluator:
    def __init__(self, iterate: Iterate) -> None:
        model = self._model = iterate.model
        self._iterate, self._program, self._supports = iterate, model.integrands.values, supports_of(model)
        self._densities = [region.density_of(model, model.terms[i]) for i in model.enclosing_terms]
        self._own_ends = [side for side in range(len(model.ends)) if iterate.has_end(side)]
        self._values = aligned(self._program.rows, iterate.frame.shape[1])

    def evaluate(
        self, length: float, coefficients: Sequence[float], integrals: Sequence[float], near: Sequence[float]
    ) -> EnergyState:
        """Return the iterate's energy state. `integrals` and the angles `near` are the last curve's.

        Only integrals over the region are read, as it is known by what the curve sweeps. This is collective.
        """
        model, iterate, rows = self._model, self._iterate, self._program.rows
        totals = np.zeros(2 * rows + COORDINATES * len(near) + 1)
        self._program.fill(iterate.frame, coefficients, self._values)
        measures.integrate(self._values, iterate.frame[ROW.speed], iterate.elements.own_weights, totals)
        if self._densities:
            totals[model.enclosing_terms] = iterate.swept(self._densities) + self._beside_walls()
        for side in self._own_ends:
            totals[2 * rows + COORDINATES * side :][:COORDINATES] = iterate.beside_end(side)[:, :2].ravel()
        totals = iterate.team.combined(totals, len(totals))

        *sums, faults = totals.tolist()
        found = sums[: len(coefficients)]
        *sizes, stiffness, resistance = [size / length for size in sums[rows : 2 * rows]]
        tension = pressure = force = moment = energy = 0.0
        for i, term in enumerate(model.terms):
            if term.encloses:
                found[i] += integrals[i]
                pressure += abs(coefficients[i]) * sizes[i]
            else:
                tension += abs(coefficients[i]) * sizes[i]
            if i < len(model.energy):
                energy += coefficients[i] * found[i]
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
            raise Breakdown("the energy is not finite", kind=Failure.NOT_FINITE)
        scales = Scales(length, model.order, stiffness, resistance, tension, pressure, force, moment)
        return EnergyState(coefficients, found, sizes, angles, energy, scales, can_flow=not faults)

    def _beside_walls(self) -> Array:
        """Return the integrals over what lies between the walls of this rank's ends and their chords.

        They correct the swept region, which takes an end along a chord of its wall.
        """
        found = np.zeros(len(self._densities))
        for side, end in enumerate(self._model.ends):
            if end.wall and not end.is_pole and self._iterate.has_end(side):
                old = self._iterate.mine(self._iterate.past[0])[:, -side]
                new = self._iterate.beside_end(side)[side, :2]
                ends = (new, old) if side else (old, new)
                found += [region.sliver(end.wall, *ends, density) for density in self._densities]
        return found

    def stiffness(self) -> Array:
        """Return the stiffness at this rank's Gauss points, as it was last evaluated."""
        return self._values[-2].take(self._iterate.own_points)

    def resistance(self) -> Array:
        return self._values[-1].take(self._iterate.own_points)
