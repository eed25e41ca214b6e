"""Length-preserving flow."""

import functools
import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.polygons.health import check_state
from petscflow.polygons.measures import Measures
from petscflow.polygons.problem import OWN, Problem, State

_ROUNDING, _ACCEPTABLE = 1e-14, 1e-10  # relative errors of the length
_ITERATIONS = 12


class LengthPreservingProblem(Problem):
    """A problem that chooses λ in each solve so that the new curve has `target_length`.

    The increment is affine in λ, so two right-hand sides for one factorisation give it for every λ.
    """

    target_length: float

    def energy(self, measures: Measures) -> float:
        return measures.bending

    @functools.cached_property
    def _buffers(self) -> Array:
        return np.empty((2, *self.owned.shape))

    def solve(
        self, on: State, into: State, base: Array, dt: float, reference: Array | None = None
    ) -> Measures:
        system, (plain, scratch) = self.system, self._buffers
        unit = (math.tau / self.target_length) ** 2 + abs(self.lam)
        self._assemble(on, base, dt, self.lam + unit)
        scratch[:] = system.rhs
        self._assemble(on, base, dt, self.lam)
        scratch -= system.rhs
        self._linear_solve(on)
        plain[:], system.rhs[:] = system.increment, scratch
        self._linear_solve(on, same_rows=True)

        def attempt(change: float) -> tuple[Measures, float]:
            np.add(plain, np.multiply(system.increment, change, out=scratch), out=scratch)
            measures = self._update(on, into, base, scratch, reference)
            check_state(measures, self.metric, self._winds)
            self.trial_lam = self.lam + change * unit
            return measures, measures.length / self.target_length - 1

        # Find the change of λ, in multiples of `unit`, by the secant method.
        change, (measures, excess) = 0.0, attempt(0.0)
        move = math.copysign(0.1, excess)
        for _ in range(_ITERATIONS):
            if abs(excess) < _ROUNDING * math.sqrt(self.nodes):
                break
            change, previous = change + move, excess
            measures, excess = attempt(change)
            if excess == previous:
                break
            move *= excess / (previous - excess)
        if abs(excess) > _ACCEPTABLE:
            raise Breakdown(
                "no λ keeps the length fixed",
                "try a smaller time step; a geodesic cannot change its length to first order",
            )
        return measures

    def start(self, points: Array) -> None:
        self.place(points)
        self.target_length = self.measures.length

    def save(self) -> dict[str, Any]:
        return super().save() | {"target_length": self.target_length}

    def load(self, saved: dict[str, Any]) -> None:
        super().load(saved)
        self.target_length = saved["target_length"]

    def restart(self, points: Array) -> None:
        """Place new nodes, and undo the O(h²) change in length that they cause by a move along κ_g ν."""
        self.place(points)
        for _ in range(4):
            measures = self.measures
            excess, edge = measures.length - self.target_length, measures.length / self.nodes
            if abs(excess) >= edge * math.sqrt(2 * measures.bending * measures.length):
                break  # the curve is so near a geodesic that nodes would move by more than an edge
            omega, _, kappa_g = np.split(self.curvatures(), [2, 3], axis=1)
            direction = kappa_g * omega / self.current.arrays[2][OWN, :1]
            self.place(self.owned[:, :2] + excess / (2 * measures.bending) * direction)
