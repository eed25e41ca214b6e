"""Computes Newton's step from a shifted solve, by Ritz pairs of the Hessian in a small Krylov space.

The operator (K + σM)⁻¹M has the eigenvalues θ = 1 / (ω + σ), for the eigenvalues ω of K. Newton's step is the
shifted increment with each mode's part divided by ω / (ω + σ). That factor is nearly 1 for all but the few
modes near zero, so a small space gives the step. It also exposes those modes, so that they can be damped.
"""

import math
from collections.abc import Iterable

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.linearisation import Linearisation
from petscflow.linalg import small

# The space may leave this share of Newton's equation. One more solve takes most of that out.
_RESIDUAL = 3e-4
_NEGLIGIBLE = 1e-9  # A vector of this share of its scale is only rounding.
_MOST_VECTORS = 60
_DEPENDENT = 1e-8  # A unit vector with less than this outside the space adds only rounding errors to it.
_SOFT = 1e-4  # Discretisation may give a symmetry this share of the usual lowest eigenvalue.
_NEAR_ZERO = 1e-2  # A mode whose θ is below this over the safe shift is never damped.


class RitzPairs:
    """The modes that matter to a linearisation's increment and, if it is given, to its `derivative`.

    Their `rates` and `forces` are scaled as if the shift were `safe_shift`, which exceeds all growth rates.
    A mode's rate is then ±ω / (ω + safe_shift), and Newton's step in it is its force over its rate.
    """

    def __init__(
        self, linearisation: Linearisation, safe_shift: float, derivative: Array | None = None
    ) -> None:
        self.linearisation, self.safe_shift, self.derivative = linearisation, safe_shift, derivative
        vectors = [linearisation.increment] if derivative is None else [linearisation.increment, derivative]
        given = linearisation.curve.mass.coordinates(np.array(vectors))
        # The derivative counts against its own last entry, and a tiny increment against what is converged.
        least = (1e-3 * linearisation.curve.tolerance, 1.0)
        sides = [
            row / math.hypot(math.sqrt(row @ row), floor) for row, floor in zip(given, least, strict=False)
        ]
        self._thetas, self.coordinates, self._images = _ritz_pairs(linearisation, np.array(sides))
        self.parts = given @ self.coordinates.T  # a row for the increment, and one for the derivative
        rates, safe = 1 - linearisation.shift * self._thetas, safe_shift * self._thetas
        # The second argument keeps this finite for a mode that grows at about the safe shift after all.
        self.to_safe = 1 / np.maximum(np.abs(rates + safe), (np.abs(rates) + np.abs(safe)) / 2)
        self.rates, self.forces = rates * self.to_safe, self.parts[0] * self.to_safe
        self.merit = math.sqrt(self.forces @ self.forces)
        safe_increment = self.combined(linearisation.increment, self.parts[0], self.forces)
        self.residual = linearisation.curve.residual(safe_increment, safe_shift)

    @property
    def growth_rate(self) -> float:
        """The rate at which the most unstable of these modes grows."""
        seen = self._thetas[np.abs(self._thetas) * self.safe_shift > 1e-3]  # Rounding gives no such θ.
        return float((self.linearisation.shift - 1 / seen).max(initial=0.0))

    def combined(self, vector: Array, parts: Array, wanted: Array) -> Array:
        """Return a shifted solution with its `parts` in the modes replaced by the `wanted` ones."""
        is_near_zero = np.abs(self._thetas) * self.safe_shift > _NEAR_ZERO
        # Far from zero, the wanted part is Newton's own, and this form of it avoids dividing by a tiny θ.
        weights = np.divide(
            wanted - parts, self._thetas, self.linearisation.shift * wanted, where=is_near_zero
        )
        return vector + weights @ self._images

    def is_worth_moving(self, rates: Array, forces: Array) -> Array:
        """Tell which modes to move in. A symmetry's mode has only the rate and force that errors give it.

        So a soft mode moves only once its force is most of what is left, and more than the knots explain.
        """
        curve = self.linearisation.curve
        doubt = _SOFT * curve.lowest + min(100 * self.residual, 0.01) * curve.scale
        least_force = max(self.merit / 2, curve.tolerance * curve.lowest / self.safe_shift)
        return (np.abs(rates) > doubt / self.safe_shift) | (np.abs(forces) > least_force)

    def step(self, radius: float = math.inf) -> Array:
        """Return Newton's step, with its softest modes damped until it lies within the trust region."""
        rates, forces = self.rates, self.forces * self.is_worth_moving(self.rates, self.forces)
        damping = min(self.merit, 1.0) / 10
        while True:
            wanted = forces * rates * (1 + damping**2) / (rates**2 + damping**2 + 1e-300)
            size = math.sqrt(wanted @ wanted)
            if size <= radius or damping > 1:
                step = self.combined(self.linearisation.increment, self.parts[0], wanted)
                return step * min(1, radius / max(size, 1e-300))
            damping = 1.5 * damping + 1e-9


def _ritz_pairs(linearisation: Linearisation, sides: Array) -> tuple[Array, Array, Array]:
    """Return each θ, the orthonormal coordinates of its Ritz vector, and the operator's image of that."""
    mass, shift = linearisation.curve.mass, linearisation.shift
    basis, mapped, images = sides[:0], sides[:0], np.zeros((0, len(linearisation.increment)))
    thetas, vectors, candidates = np.zeros(0), np.zeros((0, 0)), list(sides)
    while len(basis := _extended(basis, candidates)) > len(images):
        new = linearisation.shift_and_invert(basis[len(images) :])
        images, mapped = np.concatenate([images, new]), np.concatenate([mapped, mass.coordinates(new)])
        projected = mapped @ basis.T
        thetas, vectors = small.eigenpairs(projected)
        # What Newton's equation leaves outside the space is next. A rate near zero counts as a small one.
        rates = 1 - shift * thetas
        solutions = sides @ basis.T @ vectors.T * (shift / (rates + np.copysign(1e-6, rates))) @ vectors
        candidates = [row for row in solutions @ (mapped - projected @ basis) if row @ row > _RESIDUAL**2]
    return thetas, vectors @ basis, vectors @ images


def _extended(basis: Array, candidates: Iterable[Array]) -> Array:
    """Append to orthonormal rows what is new in some vectors."""
    for vector in candidates:
        least = max(_DEPENDENT**2 * float(vector @ vector), _NEGLIGIBLE**2)
        # One pass would leave rounding errors as large as what is new.
        for _ in range(2 if len(basis) else 0):
            vector = vector - (basis @ vector) @ basis
        if (square := vector @ vector) > least and len(basis) < _MOST_VECTORS:
            basis = np.concatenate([basis, vector[None] / math.sqrt(square)])
    return basis
