"""The energy near a curve, to second order.

With K the second variation and M the mass, the flow's own system has the matrix K + σM for an *offset* σ.
It is safe to solve where K is singular or indefinite, and all that is known of K comes from solving it.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import Start
from petscflow.equilibria.crew import Crew, Member, Placed, Solved
from petscflow.equilibria.family import State
from petscflow.equilibria.mass import Mass
from petscflow.errors import Breakdown, InputError
from petscflow.model import region
from petscflow.model.model import Model
from petscflow.splines.kernels.layout import FIELDS, MULTIPLIER
from petscflow.splines.problem import usual_yields, yielding
from petscflow.splines.readings import Forces


@dataclass(frozen=True, eq=False)
class Curve:
    """A state, and what is measured on it without solving anything."""

    state: State
    start: Start
    model: Model
    tolerance: float  # that its coarseness is relative to
    placed: Placed

    @classmethod
    def of(cls, crew: Crew, state: State, tolerance: float) -> "Curve":
        """Raises Breakdown."""
        crew.tick()
        state, start = crew.family.placed(state), crew.family.start_for(state)
        crew.loaded = None
        placed = crew.call(Member.place, state, start, tolerance)
        curve = cls(
            state._replace(angles=tuple(placed.energetics.angles)),
            start,
            crew.family.at(state),
            tolerance,
            placed,
        )
        crew.loaded = curve, None
        return curve

    @property
    def radius(self) -> float:
        """The length / 2π, which displacements are relative to."""
        return self.placed.measures.length / math.tau

    @functools.cached_property
    def mass(self) -> Mass:
        return Mass(self.model, self.state.spline, self.placed.energetics.coefficients)

    @functools.cached_property
    def bend(self) -> float:
        """A wave number of the curve's own bends."""
        measures = self.placed.measures
        return max(1 / self.radius, math.sqrt(2 * measures.bending / measures.length))

    @functools.cached_property
    def scale(self) -> float:
        """The eigenvalue of a wave as long as the bends. In a flow of second order they do not count."""
        return self.lowest * (self.bend * self.radius) ** 2 if self.model.order == 4 else self.lowest

    @functools.cached_property
    def lowest(self) -> float:
        """That of a wave as long as the curve, and so the usual gap between the eigenvalues near zero."""
        scales, measures = self.placed.energetics.scales, self.placed.measures
        if scales.order == 2:
            return scales.rate * scales.wave**2
        loads = scales.tension + scales.force + scales.pressure / self.bend
        beyond_bending = max(loads / scales.stiffness - measures.bending / measures.length, 0.0)
        return scales.rate * scales.wave**2 * (self.bend**2 + beyond_bending)

    def amount(self, term: int) -> float:
        if not self.model.terms[term].encloses:
            return self.placed.energetics.integrals[term]
        return region.integral_of(self.model, term, self.state.spline.outline())

    @functools.cached_property
    def excess(self) -> Array:
        """Of each held term over its value."""
        pairs = zip(self.model.constraint_terms, self.model.constraints, strict=True)
        excess = np.array([self.amount(term) - (constraint.value or 0.0) for term, constraint in pairs])
        if np.isnan(excess).any():
            raise InputError(
                "the curve's area cannot be found: straight lines to its centre leave the metric's domain"
            )
        return excess

    @functools.cached_property
    def held_sizes(self) -> Array:
        """About how much each held term changes with a displacement by the radius."""
        sizes, terms = self.placed.energetics.sizes, self.model.terms
        return np.array(
            [sizes[i] * self.radius ** (2 if terms[i].encloses else 1) for i in self.model.constraint_terms]
        )


@dataclass(frozen=True, eq=False)
class Matrix:
    """K + σM at a curve, for displacements that keep the held terms and the ends' conditions."""

    crew: Crew
    curve: Curve
    offset: float
    multipliers: tuple[float, ...]  # that K has
    mu: Array | None  # at the control points, where K depends on it
    solved: Solved
    forces: Array  # each row is a change of the multipliers that the curve yields to

    @classmethod
    def at(
        cls,
        crew: Crew,
        curve: Curve,
        offset: float,
        multipliers: tuple[float, ...],
        mu: Array | None = None,
        forces: Array | None = None,
    ) -> "Matrix":
        """Raises Breakdown."""
        solved = _assembled(crew, curve, offset, multipliers, mu)
        if forces is None:
            usual = usual_yields(curve.model, curve.placed.energetics, offset)
            forces = yielding(solved.gradients @ solved.responses.T, usual)[1]
        matrix = cls(crew, curve, offset, multipliers, mu, solved, forces)
        crew.loaded = curve, matrix
        return matrix

    @functools.cached_property
    def _compliance(self) -> Array:
        """The changes of the multipliers that undo a change of the held terms."""
        slopes = self.forces @ self.solved.gradients @ self.solved.responses.T @ self.forces.T
        return -self.forces.T @ np.linalg.pinv(slopes, 1e-30) @ self.forces

    @functools.cached_property
    def _balancing(self) -> Array:
        return self._compliance @ (self.solved.gradients @ self.solved.increment)

    @property
    def balancing(self) -> Array:
        """The changes of the multipliers that best balance the other forces."""
        return self._balancing[: len(self.multipliers)]

    @property
    def balancing_mu(self) -> Array:
        """The change of μ that goes with those."""
        balanced = self.solved.increment + self._balancing @ self.solved.responses
        return balanced[MULTIPLIER::FIELDS] * self.solved.units

    @functools.cached_property
    def _restoring(self) -> Array:
        return (self._compliance[:, : len(self.multipliers)] @ self.curve.excess) @ self.solved.responses

    @property
    def restoring(self) -> Array:
        """The displacement that takes the held terms to their values."""
        return _displacement(self._restoring)

    @property
    def unrestored(self) -> Array:
        """What it leaves of their excess."""
        return self.curve.excess + self.solved.gradients[: len(self.multipliers)] @ self._restoring

    @functools.cached_property
    def increment(self) -> Array:
        """One step of the flow of length 1/σ, which also restores the held terms. It is zero at rest."""
        return _displacement(
            self.solved.increment + self._balancing @ self.solved.responses + self._restoring
        )

    def push(self, heights: Array) -> Array:
        """(K + σM)⁻¹ M times the displacement that has these heights."""
        if self.crew.loaded != (self.curve, self):
            _assembled(self.crew, self.curve, self.offset, self.multipliers, self.mu)
            self.crew.loaded = self.curve, self
        free = -self.crew.call(Member.respond, self.curve.mass.load(heights))
        if len(self.forces):
            free += (self._compliance @ (self.solved.gradients @ free)) @ self.solved.responses
        if not np.isfinite(free).all():
            raise Breakdown("the second variation is not finite", "")
        return _displacement(free).ravel()

    def count_below(self, value: float) -> int:
        """The number of eigenvalues of K below a value, which must not be zero."""
        _place(self.crew, self.curve)
        count = self.crew.call(Member.count_below, value, self.multipliers, self.mu, self.forces)
        return count - len(self.curve.mass.slides) if value > 0 else count

    def forces_on_the_curve(self) -> Forces:
        _place(self.crew, self.curve)
        return self.crew.call(Member.forces, self.multipliers, self.mu)

    def with_offset(self, offset: float) -> "Matrix":
        return Matrix.at(self.crew, self.curve, offset, self.multipliers, self.mu, self.forces)


def _displacement(solution: Array) -> Array:
    return solution.reshape(-1, FIELDS)[:, :2]


def _place(crew: Crew, curve: Curve) -> None:
    if not crew.loaded or crew.loaded[0] is not curve:
        crew.call(Member.place, curve.state, curve.start, curve.tolerance)
        crew.loaded = curve, None


def _assembled(
    crew: Crew, curve: Curve, offset: float, multipliers: tuple[float, ...], mu: Array | None
) -> Solved:
    _place(crew, curve)
    crew.loaded = curve, None
    return crew.call(Member.solve, offset, multipliers, mu)


def _safe_offset(curve: Curve, unstable: float) -> float:
    """The unstable rate is known from a small space of modes, and so from below."""
    return max(3 * curve.scale, 4 * unstable)


@dataclass(frozen=True, eq=False)
class Linear:
    """A curve with the force on it. That is judged by a matrix whose offset is above all unstable rates."""

    curve: Curve
    safe: Matrix

    @classmethod
    def at(
        cls, crew: Crew, state: State, tolerance: float, unstable: float = 0.0, offset: float | None = None
    ) -> "Linear":
        """`unstable` is about the rate of the most unstable mode, and an `offset` is given to compare two.

        Raises Breakdown.
        """
        curve = Curve.of(crew, state, tolerance)
        return cls(curve, Matrix.at(crew, curve, offset or _safe_offset(curve, unstable), state.multipliers))

    def renewed(self, unstable: float) -> "Linear":
        """With its own offset, and the multipliers that suit it."""
        offset = _safe_offset(self.curve, unstable)
        return Linear(self.curve, Matrix.at(self.safe.crew, self.curve, offset, self.state.multipliers))

    @functools.cached_property
    def state(self) -> State:
        """With the multipliers that suit it."""
        multipliers = self.safe.multipliers + self.safe.balancing
        return self.curve.state._replace(multipliers=tuple(multipliers.tolist()))

    @functools.cached_property
    def merit(self) -> float:
        return self.curve.mass.norm(self.safe.increment)

    @property
    def excess(self) -> float:
        """Of the held terms, relatively."""
        return float(np.abs(self.curve.excess / self.curve.held_sizes).max(initial=0.0))

    @property
    def stuck(self) -> float:
        """The part of that which no small displacement undoes, as on a straight rod or a circle."""
        return float(np.abs(self.safe.unrestored / self.curve.held_sizes).max(initial=0.0))

    @functools.cached_property
    def residual(self) -> float:
        """The displacement, over the radius, that would cause as large a force in a usual mode."""
        curve, residual = self.curve, max(self.merit * self.safe.offset / self.curve.scale, self.excess)
        if curve.model.ends:  # which may have to move along the curve, where the mass does not see it
            ends = curve.state.spline.controls[[0, -1]]
            residual = max(
                residual, curve.model.sampling.norm(ends, self.safe.increment[[0, -1]]).max() / curve.radius
            )
        return residual

    @functools.cached_property
    def sharp(self) -> Matrix:
        """With the multipliers that suit it, and an offset that leaves only a few eigenvalues below itself.

        The factor is no simple fraction, so that it meets no symmetric curve's eigenvalue.
        """
        safe, mu = self.safe, self.safe.balancing_mu if self.curve.model.is_material else None
        return Matrix.at(
            safe.crew, self.curve, 0.37 * self.curve.lowest, self.state.multipliers, mu, safe.forces
        )
