"""Linearises at a curve: solves with the Hessian, finds its inertia, and differentiates by the parameter.

With K the Hessian of the Lagrangian and M the mass matrix, the matrix is K + σM for a *shift* σ. That is the
flow's own matrix for a time step 1/σ, and it stays regular where symmetries make K singular. The constraints
border it, and are eliminated through their Schur complement.
"""

import functools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.tape import value_of
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.state import State, fields
from petscflow.errors import Breakdown
from petscflow.linalg import small
from petscflow.splines.equations import Equations, active_constraints, mu_unit, usual_schur
from petscflow.splines.kernels.layout import FIELDS, MULTIPLIER
from petscflow.splines.readings import Forces, forces_on

# A difference over this share of the parameter's scale loses as much to rounding as to curvature.
_DIFFERENCE = 1e-6


class Linearisation:
    """K + σM at a curve, for the displacements that keep the constraints and the ends' conditions.

    K has the multipliers of `state`, by default the curve's own. The rows of `active` are the combinations
    of the constraints that a force can change, and by default are found anew. Methods may raise Breakdown.
    """

    def __init__(
        self, curve: Curve, shift: float, state: State | None = None, active: Array | None = None
    ) -> None:
        self.curve, self.shift, self.state = curve, shift, state or curve.state
        model, equations = curve.model, self._assemble()
        free = equations.workspace.system.increment.reshape(1, -1).copy()
        count, size, self._count = len(equations.gradients), free.size, len(model.constraints)
        self._gradients = equations.gradients.reshape(count, size).copy()
        units = np.ones((size // FIELDS, FIELDS))  # These lead from the system's unknowns to a state's.
        units[:, MULTIPLIER] = (
            equations.iterate.own_units * mu_unit(curve.energetics.scales) * model.is_material
        )
        self._units = units.ravel()
        # Each row undoes a unit of one constraint's excess.
        self._restorers = np.zeros((count, len(self.state.vector)))
        self.active: Array = np.zeros((0, 0))
        if count:
            self._border(equations, active)
        # This is one step of the flow of length 1/σ that also restores the constraints. It is zero at rest.
        self.increment = self._constrained(free, curve.excess)[0]

    def _assemble(self) -> Equations:
        problem, equations = self.curve.problem, self._equations()
        discretisation = problem.discretisation(self.curve)[0]
        discretisation.matrix, system = None, equations.workspace.system
        problem.solves += 1
        equations.linearise(self.shift, self._coefficients, self.curve.energetics)
        discretisation.matrix = self
        problem.options, problem.unused_options = system.options, system.unused_options
        return equations

    def _equations(self) -> Equations:
        """Return the equations at this curve, with this state's μ."""
        equations = self.curve.problem.equations_at(self.curve)
        equations.iterate.take_mu(self.state.mu / mu_unit(self.curve.energetics.scales))
        return equations

    @property
    def _coefficients(self) -> list[float]:
        return self.curve.model.coefficients(self.state.multipliers)

    def _border(self, equations: Equations, active: Array | None) -> None:
        responses = self._free_responses(equations.gradients)
        schur = self._gradients @ responses.T
        if active is None:
            usual = usual_schur(self.curve.model, self.curve.energetics, self.shift)
            active = active_constraints(schur, usual)[1]
        self.active = active
        self._inverse = (
            active.T @ small.solve(active @ schur @ active.T, active) if len(active) else 0 * schur
        )
        self._schur, size = schur, len(self._units)
        # Each row is the response to a unit of one multiplier.
        changes = np.zeros((len(schur), len(self.state.vector)))
        changes[:, :size] = responses * self._units
        changes[: self._count, size:-1] = np.eye(self._count)
        self._restorers = -self._inverse.T @ changes

    def _free_responses(self, loads: Array) -> Array:
        """Solve for loads without the constraints, after another assembly if the solver has moved on."""
        discretisation, equations = self.curve.problem.discretisation(self.curve)
        if discretisation.matrix is not self:
            self._assemble()
        self.curve.problem.solves += len(loads)
        return equations.responses(loads)

    def _constrained(self, free: Array, excess: Array | float = 0.0) -> Array:
        """Add to rows of solutions the multipliers' changes that undo this excess of the constraints."""
        vectors = np.zeros((len(free), len(self.state.vector)))
        np.multiply(free, self._units, vectors[:, : len(self._units)])
        if len(self.active):
            violations = free @ self._gradients.T
            violations[:, : self._count] += excess
            vectors += violations @ self._restorers
        if not math.isfinite(vectors.sum()):
            raise Breakdown("the second variation is not finite", "")
        return vectors

    def with_shift(self, shift: float) -> "Linearisation":
        """Return the linearisation with another shift, and the multipliers that best balance the forces."""
        return Linearisation(self.curve, shift, self.balanced, self.active)

    @functools.cached_property
    def balanced(self) -> State:
        """The same curve, with the multipliers and the μ that best balance the other forces on it."""
        change = self.increment - self.restoring
        fields(change, self.state.space)[:, :MULTIPLIER] = 0
        return self.state.moved(change)

    @property
    def restoring(self) -> Array:
        """The part of the increment that takes the constraints to their values."""
        return self.curve.excess @ self._restorers[: self._count]

    @property
    def unrestored(self) -> Array:
        """The part of the constraints' excess that no small displacement undoes, as on a straight rod."""
        excess, count = self.curve.excess, self._count
        return excess - (self._schur @ self._inverse)[:count, :count] @ excess if count else excess

    def shift_and_invert(self, coordinates: Array) -> Array:
        """Return (K + σM)⁻¹M times the displacements that have these rows of mass-weighted coordinates."""
        return self._constrained(self._free_responses(self.curve.mass.loads(-coordinates)))

    def count_below(self, value: float) -> int:
        """Count the eigenvalues of K below a nonzero value, by the inertia of K − value × M."""
        count = self._equations().count_below(value, self._coefficients, self.curve.energetics, self.active)
        return count - len(self.curve.mass.slides) if value > 0 else count

    @property
    def idle_multipliers(self) -> Array:
        """A change of the multipliers that exerts no force. Its constraints have the `unrestored` excess."""
        return (
            self.unrestored / usual_schur(self.curve.model, self.curve.energetics, self.shift)[: self._count]
        )

    @property
    def has_exact_derivative(self) -> bool:
        parameter = self.curve.problem.case.parameter
        return parameter is not None and not self.curve.model.moves_the_ends(parameter)

    def derivative(self, scale: float, step: float | None = None) -> Array:
        """Return the increment's change for a change of the parameter by `scale`, which is its last entry.

        Where it takes a difference, that is over the `step`, or by default towards known valid values.
        """
        curve, model, parameter = self.curve, self.curve.model, self.curve.problem.case.parameter
        if parameter is None or not self.has_exact_derivative:
            case, value = curve.problem.case, self.state.value
            least, towards = (
                max(_DIFFERENCE * scale, 1e-10 * abs(value)),
                (case.first + case.last) / 2 - value,
            )
            return self._difference(scale, step or math.copysign(least, towards))
        load = self._equations().residual_derivative(parameter, self._coefficients, curve.energetics)
        growth = [value_of(parameter.derivative_of(constraint.value)) for constraint in model.constraints]
        vector = self._constrained(self._free_responses(load[None]), -np.array(growth))[0]
        vector[-1] = 1.0
        return scale * vector

    def _difference(self, scale: float, step: float) -> Array:
        """Take a finite difference, for a key of the metric or the boundary."""
        curve = Curve(
            self.curve.problem, self.state.with_value(self.state.value + step), self.curve.tolerance
        )
        # The other curve has moved with its ends. The shift must resist that as it does the increment.
        moved = curve.state.vector - self.state.vector
        resisted = self.shift * self.shift_and_invert(self.curve.mass.coordinates(moved[None]))[0]
        other = Linearisation(curve, self.shift, active=self.active)
        difference = moved - resisted + (other.increment - self.increment)
        return difference * (scale / difference[-1])

    def forces(self) -> Forces:
        return forces_on(self._equations(), self._coefficients, self.curve.energetics)
