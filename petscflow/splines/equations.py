"""Newton's linear system for an iterate: its assembly, its solves, and the constraints that border it."""

import math
from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import aligned
from petscflow.compiled.rows import Rows, empty_rows, stacked
from petscflow.compiled.tape import Parameter
from petscflow.errors import Breakdown
from petscflow.linalg import small
from petscflow.linalg.inertia import negative_eigenvalues
from petscflow.linalg.system import System
from petscflow.model.integrands import GRADIENT, JETS
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState, Scales
from petscflow.parallel.team import Team
from petscflow.splines.conditions import Springs, SupportRows, project
from petscflow.splines.ends import supports_of
from petscflow.splines.energy import EnergyEvaluator
from petscflow.splines.iterate import Iterate
from petscflow.splines.kernels import assembly
from petscflow.splines.kernels.layout import CONSTANT, FIELDS, GROUP, MULTIPLIER
from petscflow.splines.patches import Share

NAMES = tuple(f"{field}{k}" for k in range(GROUP) for field in ("x", "y", "mu"))  # the unknowns at a node
NO_CONVERGENCE = "Newton's method does not converge"
_RIGID = 1e-13  # A Schur complement below this share of its usual size is rounding, and counts as zero.


class Workspace:
    """A System with the ghosts of its unknowns, for any knots of one number. All methods are collective."""

    def __init__(self, system: System) -> None:
        self.system, self.controls = system, GROUP * system.nodes
        self.ghosted, self.refresh = system.unknowns.ghosted()
        self.assembling, self.solving, self.updating = map(system.event, ("Assemble", "Solve", "Update"))


class Equations:
    """A model's equations on fixed knots. All methods are collective."""

    def __init__(self, model: Model, team: Team, share: Share, workspace: Workspace) -> None:
        self.model, self.workspace = model, workspace
        iterate = self.iterate = Iterate(model, team, share)
        self.evaluator = EnergyEvaluator(iterate)
        self.solves = 0
        self._unknowns = workspace.system.unknowns.owned.reshape(-1, FIELDS)
        self._state = iterate.mine(iterate.rows[:FIELDS]).T
        count = len(model.constraints)
        bordered = [one for one in supports_of(model) if one.has_slack or one.anchors]
        # The last assembly's gradients, by constraint, control point and field. After the model's own
        # constraints come the conditions that `conditions.py` puts into the border.
        self.gradients = np.zeros((count + len(bordered), len(iterate.own), FIELDS))
        self.active = np.eye(len(self.gradients))  # the combinations of those that `hold` last found active
        self._jets = aligned(model.integrands.jets.rows, iterate.frame.shape[1])
        self._energy_jets = self._jets[:JETS]
        self._of_constraints = [
            (self._jets[JETS + i * GRADIENT :][:GRADIENT], self.gradients[i]) for i in range(count)
        ]
        borders = dict(zip(bordered, self.gradients[count:], strict=True))
        self._supports = {
            one: SupportRows(one, iterate, borders.get(one))
            for one in supports_of(model)
            if iterate.has(one.number)
        }
        self._anchors = [
            (count + i, self._supports[one])
            for i, one in enumerate(bordered)
            if one.anchors and one in self._supports
        ]
        if share.patch.has_joints:  # The joints of earlier knots have left entries in other rows.
            for rows in workspace.system.rows:
                rows[:] = 0
        self._weightless = np.flatnonzero(iterate.elements.weights == 0)
        self._loads = np.zeros((len(iterate.own), FIELDS, FIELDS))  # Each makes a load a right-hand side.
        self._scratch = assembly.scratch(len(iterate.samples))
        # μ balances the stiffness of short elements, and the drag of long ones. Each control point takes the
        # width of the element in the middle of its support.
        widths = share.patch.middles
        self._unit_parts = np.column_stack([widths ** (2 - model.order), widths**2 / 25]) / math.tau**2
        self._mix = np.ones(2)

    def stay(self) -> None:
        """Make the curve itself the iterate, and show it in the system's unknowns."""
        self.iterate.stay()
        self._unknowns[:] = self._state

    def assemble(
        self, leading: float, coefficients: Sequence[float], near: EnergyState, rows: Rows, rhs: Array
    ) -> None:
        """Assemble, and leave the supports' equations unscaled.

        `leading` is the derivative of the iterate's velocity by its position. `near` is the energy state of
        any curve near it, and gives the scales.
        """
        iterate, scales = self.iterate, near.scales
        self._mix[1] = abs(leading) / scales.rate * scales.length**scales.order
        self._unit_parts.dot(self._mix, iterate.elements.units)
        iterate.constants[CONSTANT.unit] = unit = mu_unit(scales)
        iterate.constants[CONSTANT.leading] = leading
        self.model.integrands.jets.fill(iterate.frame, coefficients, self._jets)
        if len(self._weightless):  # They lie at the ends and joints, where a density need not be finite.
            self._jets[:, self._weightless] = 0
        state = iterate.elements, iterate.rows, iterate.samples, iterate.kind
        assembly.assemble(*state, self._energy_jets, iterate.constants, self._scratch, rows, rhs, self._loads)
        for jets, gradient in self._of_constraints:
            assembly.gradient(*state, jets, self._scratch, gradient)
        for support, own in self._supports.items():
            own.add(rows, rhs, near.angles[support.number], Springs(_spring(scales, leading), unit))

    def linearise(self, leading: float, coefficients: Sequence[float], near: EnergyState) -> None:
        """Assemble, and solve for the system's increment with the multipliers as they are."""
        workspace, system = self.workspace, self.workspace.system
        workspace.assembling.begin()
        self.assemble(leading, coefficients, near, system.rows, system.rhs)
        for own in self._supports.values():
            own.eliminate(system.rows, system.rhs)
        workspace.assembling.end()
        self.solves += 1
        workspace.solving.begin()
        try:
            system.solve()
        finally:
            workspace.solving.end()

    def unscaled(
        self, leading: float, coefficients: Sequence[float], near: EnergyState
    ) -> tuple[Array, Array]:
        """Return the three blocks of each of this rank's nodes, and minus the residual, without any scaling.

        The matrix is symmetric at rest, and lacks the supports' conditions. The system stays as it is.
        """
        scaled, system = self.iterate.elements.scaled, self.workspace.system
        rows, rhs = empty_rows(*system.rhs.shape), np.empty_like(system.rhs)
        before = scaled.copy(), self._loads, self.iterate.elements.units.copy()
        scaled[:, 0], scaled[:, 1], self._loads = 0, 1, np.empty_like(self._loads)
        self.assemble(leading, coefficients, near, rows, rhs)
        scaled[:], self._loads, self.iterate.elements.units[:] = before
        return stacked(rows, len(rhs)), rhs

    def count_below(
        self, value: float, coefficients: Sequence[float], near: EnergyState, active: Array
    ) -> int:
        """Count the Hessian's eigenvalues below a value, among motions that keep the `active` constraints."""
        team, controls, count = self.iterate.team, self.workspace.controls, len(self.gradients)
        blocks = team.gather(self.unscaled(-value, coefficients, near)[0])
        gradients = team.gather(self.gradients.swapaxes(0, 1)).swapaxes(0, 1) if count else np.zeros((0, 0))
        mine = np.array([own.forbidden() for own in self._supports.values()])
        forbidden = team.gather(mine.reshape(len(mine), 1 + len(NAMES) ** 2))

        def counted() -> int:
            border = active @ gradients.reshape(count, FIELDS * controls)
            if len(forbidden):
                project(blocks, border, forbidden)
            # Each μ adds a negative eigenvalue, but for those of the ends, which are zero.
            return negative_eigenvalues(blocks, border) - (controls - len(self.model.ends))

        return team.on_root(counted)

    def own_mu(self) -> Array:
        """Return the iterate's μ at this rank's control points as a force, in the last assembly's unit."""
        return self.iterate.mine(self.iterate.rows[MULTIPLIER]) * self.iterate.constants[CONSTANT.unit]

    def responses(self, loads: Array) -> Array:
        """Return a row for each load: the change of the last increment if it is added to the residual.

        A load has a row for each control point. The system's own increment may be overwritten.
        """
        rhs = np.empty((len(loads), self._unknowns.size))
        assembly.put_loads(self._loads, loads, rhs)
        for own in self._supports.values():
            own.put_loads(loads, rhs)
        self.solves += len(loads)
        return self.workspace.system.solve_many(rhs)

    def residual_derivative(
        self, parameter: Parameter, coefficients: Sequence[float], near: EnergyState
    ) -> Array:
        """Return the derivative of the iterate's residual by a parameter of the energy or of the loads."""
        iterate, load = self.iterate, np.zeros_like(self._unknowns)
        jets = self.model.integrands.derivative(parameter)(iterate.frame, coefficients)
        jets[:, self._weightless] = 0
        assembly.gradient(
            iterate.elements, iterate.rows, iterate.samples, iterate.kind, jets, self._scratch, load
        )
        for support, own in self._supports.items():
            if support.end.energy:
                points, angle = iterate.beside(support.number), near.angles[support.number]
                load[own.controls, :2] += support.gradient_derivative(parameter, points, angle)
        return load

    def hold(self, excess: Array, leading: float, near: EnergyState) -> Array:
        """Make the increment undo the constraints' excess, and return the multipliers' changes.

        The increment is affine in the multipliers, so a small Schur complement gives them.
        """
        increment = self.workspace.system.increment
        changes = np.empty((1 + len(self.gradients), increment.size))
        changes[0] = increment.ravel()
        changes[1:] = self.responses(self.gradients)
        mine = changes @ self.gradients.reshape(changes[1:].shape).T
        for row, own in self._anchors:
            mine[0, row] += own.excess
        products = self.iterate.team.combined(mine.ravel(), mine.size).reshape(mine.shape)
        values, vectors = active_constraints(products[1:].T, usual_schur(self.model, near, leading))
        growth, self.active = products[0], vectors
        growth[: len(excess)] += excess
        multipliers = -(vectors @ growth / values) @ vectors
        increment[:] = (changes[0] + multipliers @ changes[1:]).reshape(increment.shape)
        return multipliers[: len(excess)]

    def update(self, leading: float) -> None:
        """Add the system's increment to the iterate."""
        workspace = self.workspace
        workspace.updating.begin()
        try:
            workspace.system.unknowns.owned[:] = workspace.system.increment
            workspace.refresh()
            self.iterate.correct(workspace.ghosted, leading)
            self._unknowns[:] = self._state
        finally:
            workspace.updating.end()


def mu_unit(scales: Scales) -> float:
    """Return the unit of μ′ that gives μ the size of a length."""
    return scales.stiffness * scales.wave ** (scales.order - 1)


def _firmness(scales: Scales, leading: float) -> float:
    """Return the force for unit length that a displacement of one wave meets, over its amplitude."""
    return abs(leading) * scales.resistance + scales.stiffness * scales.wave**scales.order


def _spring(scales: Scales, leading: float) -> float:
    """Return the constant of a spring that is as firm as the whole curve."""
    return _firmness(scales, leading) * scales.length


def usual_schur(model: Model, near: EnergyState, leading: float) -> Array:
    """Estimate the diagonal that the constraints' Schur complement has on a round curve."""
    scales = near.scales
    slopes = [
        near.sizes[i] * (1.0 if model.terms[i].encloses else scales.wave) for i in model.constraint_terms
    ]
    spring, supports = _spring(scales, leading), supports_of(model)
    of_supports = [1 / spring if one.anchors else spring for one in supports if one.has_slack or one.anchors]
    return np.array([slope**2 * scales.length / _firmness(scales, leading) for slope in slopes] + of_supports)


def active_constraints(schur: Array, usual: Array) -> tuple[Array, Array]:
    """Return the nonzero eigenvalues of the constraints' Schur complement, and in rows their eigenvectors.

    The others belong to combinations that no force changes to first order, such as a geodesic's length, or a
    circle's area at a fixed length.
    """
    if not math.isfinite(schur.sum()):
        raise Breakdown(NO_CONVERGENCE, "")
    scale = usual**-0.5
    values, vectors = small.eigenpairs(scale[:, None] * schur * scale)
    is_active = np.abs(values) > _RIGID
    return values[is_active], (vectors * scale)[is_active]
