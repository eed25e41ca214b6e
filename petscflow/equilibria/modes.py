"""Modes of the second variation, and Newton's step by them.

A Matrix's `push` has the eigenvalues θ = 1 / (ω + σ), for the eigenvalues ω of K. Newton's step follows from
its increment mode by mode: each part is divided by the mode's *rate* ω / (ω + σ). For all but the few lowest
modes that is nearly 1, so a small Krylov space gives the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.linear import Linear, Matrix

# What the Krylov space may leave of Newton's equation, relatively: a step gains no more anyway
_RESIDUAL = 1e-5
_MOST_VECTORS = 60
_HELD = 1e-10  # of 1/σ: a smaller θ is rounding, or that of a displacement that the conditions forbid
_SOFT = 1e-4  # of the usual lowest eigenvalue


@dataclass(frozen=True, eq=False)
class Modes:
    """Those that matter to some displacements, as Ritz pairs of a Linear's sharp matrix."""

    linear: Linear
    thetas: Array
    heights: Array  # orthonormal, a row for each
    pushes: Array  # the displacement of each, times θ

    @classmethod
    def within(cls, linear: Linear, displacements: Sequence[Array]) -> "Modes":
        """Raises Breakdown."""
        space = _KrylovSpace(linear.sharp)
        sides = np.array([linear.curve.mass.heights(displacement) for displacement in displacements])
        sides /= np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), 1e-300)
        for side in sides:
            space.extend(side)
        while space.count < _MOST_VECTORS:
            residuals = space.residuals(sides)
            sizes = np.linalg.norm(residuals, axis=1)
            if sizes.max() < _RESIDUAL or not space.extend(residuals[sizes.argmax()] / sizes.max()):
                break
        return cls(linear, *space.ritz_pairs())

    @cached_property
    def _sharp_rates(self) -> Array:
        return 1 - self.linear.sharp.offset * self.thetas

    @cached_property
    def _to_safe(self) -> Array:
        """(ω + the sharp offset) / (ω + the safe one), without sign.

        It stays finite where the safe one is not so.
        """
        rates, safe = self._sharp_rates, self.linear.safe.offset * self.thetas
        return 1 / np.maximum(np.abs(rates + safe), (np.abs(rates) + np.abs(safe)) / 2)

    @property
    def rates(self) -> Array:
        """±ω / (ω + σ), with the safe offset."""
        return self._sharp_rates * self._to_safe

    @property
    def unstable(self) -> float:
        """The rate at which the most unstable of them grows."""
        offset = self.linear.sharp.offset
        seen = self.thetas[np.abs(self.thetas) * self.linear.safe.offset > 1e-3]  # rounding gives no such θ
        return float((offset - 1 / seen).max(initial=0.0))

    def parts(self, displacement: Array) -> Array:
        return self.heights @ self.linear.curve.mass.heights(displacement)

    def forces(self, increment: Array) -> Array:
        """From an increment of the sharp matrix, the parts that Newton's step has times the `rates`."""
        return self.parts(increment) * self._to_safe

    def displacement(self, increment: Array, parts: Array) -> Array:
        """An increment of the sharp matrix, changed to have these parts in the modes."""
        free = np.abs(self.thetas) * self.linear.sharp.offset > _HELD
        more = (parts - self.parts(increment))[free] / self.thetas[free]
        return increment + (more @ self.pushes[free]).reshape(-1, 2)

    def worth_moving(self, rates: Array, forces: Array) -> Array:
        """A symmetry's mode has only the rate and the force that errors give it.

        So a soft mode moves only once its force is most of what is left, and more than the knots explain.
        """
        linear, curve = self.linear, self.linear.curve
        doubt = _SOFT * curve.lowest + min(100 * linear.residual, 0.01) * curve.scale
        least_force = max(linear.merit / 2, curve.tolerance * curve.lowest / linear.safe.offset)
        return (np.abs(rates) > doubt / linear.safe.offset) | (np.abs(forces) > least_force)

    def step(self, reach: float) -> Array:
        """Newton's, with its softest modes damped until it is no longer than `reach`."""
        increment, rates = self.linear.sharp.increment, self.rates
        forces = self.forces(increment)
        forces *= self.worth_moving(rates, forces)
        damping = min(self.linear.merit, 1.0) / 10
        while True:
            parts = forces * rates * (1 + damping**2) / np.maximum(rates**2 + damping**2, 1e-300)
            size = float(np.linalg.norm(parts))
            if size <= reach or damping > 1:
                return self.displacement(increment, parts) * min(1, reach / max(size, 1e-300))
            damping = 1.5 * damping + 1e-9


class _KrylovSpace:
    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._mass, self.count = matrix, matrix.curve.mass, 0
        self._basis, self._images = np.empty((2, _MOST_VECTORS, self._mass.size))
        self._pushes = np.empty((_MOST_VECTORS, matrix.increment.size))

    def extend(self, vector: Array) -> bool:
        """By a unit vector. False if the space has that already."""
        basis = self._basis[: self.count]
        for _ in range(2):  # once would leave rounding errors as large as what is new
            vector = vector - (basis @ vector) @ basis
        if (size := np.linalg.norm(vector)) < 1e-8:
            return False
        self._basis[self.count] = vector / size
        self._pushes[self.count] = self._matrix.push(vector / size)
        self._images[self.count] = self._mass.heights(self._pushes[self.count])
        self.count += 1
        return True

    def ritz_pairs(self) -> tuple[Array, Array, Array]:
        basis = self._basis[: self.count]
        thetas, vectors = self._eigenpairs()
        return thetas, vectors.T @ basis, vectors.T @ self._pushes[: self.count]

    def _eigenpairs(self) -> tuple[Array, Array]:
        projected = self._basis[: self.count] @ self._images[: self.count].T
        return np.linalg.eigh((projected + projected.T) / 2)

    def residuals(self, sides: Array) -> Array:
        """Of Newton's equation for each right-hand side, outside the space.

        Rates near zero count as small ones.
        """
        basis, offset = self._basis[: self.count], self._matrix.offset
        thetas, vectors = self._eigenpairs()
        rates = 1 - offset * thetas
        solutions = sides @ basis.T @ vectors / np.copysign(np.abs(rates) + 1e-6, rates) @ vectors.T
        images = offset * solutions @ self._images[: self.count]
        return images - images @ basis.T @ basis
