"""Newton's linear system for a trial curve."""

import math
from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import aligned
from petscflow.compiled.rows import Rows, empty_rows
from petscflow.errors import Breakdown
from petscflow.linalg.system import System
from petscflow.model.integrands import GRADIENT, JETS
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState, Scales
from petscflow.parallel.team import Team
from petscflow.splines.ends import EndRows, supports_of
from petscflow.splines.energy import EnergyEvaluator
from petscflow.splines.iterate import Iterate
from petscflow.splines.kernels import assembly
from petscflow.splines.kernels.layout import CONSTANT, DEGREE, FIELDS, GROUP, MULTIPLIER
from petscflow.splines.spline import Space

NAMES = tuple(f"{field}{k}" for k in range(GROUP) for field in ("x", "y", "mu"))  # the unknowns at a node
NO_CONVERGENCE = "Newton's method does not converge"
_RIGID = 1e-13  # of a curve's usual yield to a force: less is rounding, and counts as none


class Workspace:
    """A System with the ghosts of its unknowns, for any knots of one number. All methods are collective."""

    def __init__(self, system: System) -> None:
        self.system, self.controls = system, GROUP * system.nodes
        self.own = range(GROUP * system.first, GROUP * (system.first + len(system.rhs)))
        self.ghosted, self.refresh = system.unknowns.ghosted()
        self.assembling, self.solving, self.updating = map(system.event, ("Assemble", "Solve", "Update"))


class Problem:
    """The arguments are those of a Trial. All methods are collective."""

    def __init__(
        self, model: Model, team: Team, space: Space, workspace: Workspace, past: Array, target_speeds: Array
    ) -> None:
        self.model, self.workspace = model, workspace
        iterate = self.iterate = Iterate(model, team, space, workspace.own, past, target_speeds)
        self.evaluator = EnergyEvaluator(iterate)
        self.solves = 0
        self._unknowns = workspace.system.unknowns.owned.reshape(-1, FIELDS)
        self._state = iterate.mine(iterate.rows[:FIELDS]).T
        # By condition, control point and field: of the held terms where it was last assembled, and then of
        # the μ at each end with slack. See `_add_end`.
        held, slack = (
            len(model.constraints),
            [support.side for support in supports_of(model) if support.has_slack],
        )
        self.gradients = np.zeros((held + len(slack), len(iterate.own), FIELDS))
        self._jets = aligned(model.integrands.jets.rows, iterate.frame.shape[1])
        self._energy_jets = self._jets[:JETS]
        self._of_held = [
            (self._jets[JETS + i * GRADIENT :][:GRADIENT], self.gradients[i]) for i in range(held)
        ]
        self._of_slack = [
            (side, self.gradients[held + i]) for i, side in enumerate(slack) if iterate.has_end(side)
        ]
        self._weightless = np.flatnonzero(iterate.elements.weights == 0)
        self._loads = np.zeros((len(iterate.own), FIELDS, FIELDS))  # each makes a load a right-hand side
        self._scratch = assembly.scratch(len(iterate.samples))
        self._ends = [EndRows(support) for support in supports_of(model) if iterate.has_end(support.side)]
        # μ balances the stiffness of short elements, and the drag of long ones.
        middles = (
            iterate.own.start - 2 * DEGREE - 3 + np.arange(len(iterate.elements.units))
        )  # amid each support
        widths = space.widths.take(middles, mode="clip" if space.is_open else "wrap")
        self._unit_parts = np.column_stack([widths ** (2 - model.order), widths**2 / 25]) / math.tau**2
        self._mix = np.ones(2)

    def stay(self) -> None:
        """Make the curve itself the trial, and show it in the system's unknowns."""
        self.iterate.stay()
        self._unknowns[:] = self._state

    def assemble(
        self, leading: float, coefficients: Sequence[float], near: EnergyState, rows: Rows, rhs: Array
    ) -> None:
        """At the trial, whose velocity changes by `lead` times as much as it does. The ends are left out.

        `near` is the balance of any curve near it.
        """
        iterate, scales = self.iterate, near.scales
        self._mix[1] = abs(leading) / scales.rate * scales.length**scales.order
        self._unit_parts.dot(self._mix, iterate.elements.units)
        iterate.constants[CONSTANT.unit] = _unit(scales)
        iterate.constants[CONSTANT.leading] = leading
        self.model.integrands.jets.fill(iterate.frame, coefficients, self._jets)
        if len(self._weightless):  # they lie at the ends, where a density need not be finite
            self._jets[:, self._weightless] = 0
        state = iterate.elements, iterate.rows, iterate.samples, iterate.kind
        assembly.assemble(*state, self._energy_jets, iterate.constants, self._scratch, rows, rhs, self._loads)
        for jets, gradient in self._of_held:
            assembly.gradient(*state, jets, self._scratch, gradient)
        for side, gradient in self._of_slack:
            gradient[-side, MULTIPLIER] = _unit(scales) * iterate.own_units[-side]

    def linearise(self, leading: float, coefficients: Sequence[float], near: EnergyState) -> None:
        """Assemble, and solve for the system's increment with the prices as they are."""
        workspace, system = self.workspace, self.workspace.system
        workspace.assembling.begin()
        self.assemble(leading, coefficients, near, system.rows, system.rhs)
        for end in self._ends:
            end.eliminate(system.rows, system.rhs, self._add_end(end, leading, near, system.rows, system.rhs))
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
        """The three blocks of each of this rank's nodes, and minus the residual. The system stays as it is.

        The matrix is symmetric at rest, and what an end's conditions forbid has a positive eigenvalue.
        """
        scaled, system = self.iterate.elements.scaled, self.workspace.system
        rows, rhs = empty_rows(*system.rhs.shape), np.empty_like(system.rhs)
        before = scaled.copy(), self._loads, self.iterate.elements.units.copy()
        scaled[:, 0], scaled[:, 1], self._loads = 0, 1, np.empty_like(self._loads)
        self.assemble(leading, coefficients, near, rows, rhs)
        for end in self._ends:
            end.project(rows, self.gradients, self._add_end(end, leading, near, rows, rhs))
        scaled[:], self._loads, self.iterate.elements.units[:] = before
        inner, ends = rows
        return np.concatenate([ends[:1], inner, ends[1:]]), rhs

    def _add_end(self, end: EndRows, leading: float, near: EnergyState, rows: Rows, rhs: Array) -> Array:
        """Its energy and its μ. Gives the jets of its conditions.

        The held terms are not in the matrix, which would be singular if an end has slack. So that end's μ
        yields, which is a spring against stretching it. One more condition, that this μ is zero, takes the
        spring out again.
        """
        side, give = end.support.side, 0.0
        if end.support.has_slack:
            give = (_unit(near.scales) * self.iterate.own_units[-side]) ** 2 / _spring(near.scales, leading)
        jets = end.support.jets(self.iterate.beside_end(side)[:, :2].ravel(), near.angles[side])
        end.add(rows, rhs, jets, give)
        return jets[1:]

    def own_mu(self) -> Array:
        """The trial's at this rank's control points, as a force. For after an assembly."""
        return self.iterate.mine(self.iterate.rows[MULTIPLIER]) * self.iterate.constants[CONSTANT.unit]

    def response(self, load: Array) -> Array:
        """How the last system's increment changes if this is added to the residual.

        It replaces that increment.
        """
        system = self.workspace.system
        assembly.put_load(self._loads, load, system.rhs)
        for end in self._ends:
            end.put_load(load, system.rhs)
        self.solves += 1
        system.solve(same_rows=True)
        return system.increment.reshape(load.shape).copy()

    def hold(self, excess: Array, leading: float, near: EnergyState) -> Array:
        """The increment is affine in the multipliers. Change it so that it undoes the held terms' excess.

        Gives the changes of the multipliers.
        """
        increment = self.workspace.system.increment
        # The plain increment, and then the response to each multiplier
        changes = np.empty((1 + len(self.gradients), increment.size))
        changes[0] = increment.ravel()
        for row, gradient in enumerate(self.gradients, 1):
            changes[row] = self.response(gradient).ravel()
        mine = changes @ self.gradients.reshape(len(self.gradients), -1).T
        products = self.iterate.team.combined(mine.ravel(), mine.size).reshape(mine.shape)
        rates, forces = yielding(products[1:].T, usual_yields(self.model, near, leading))
        growth = products[0]
        growth[: len(excess)] += excess
        coefficients = -(forces @ growth / rates) @ forces
        increment[:] = (changes[0] + coefficients @ changes[1:]).reshape(increment.shape)
        return coefficients[: len(excess)]

    def update(self, leading: float) -> None:
        """Add the system's increment to the trial."""
        workspace = self.workspace
        workspace.updating.begin()
        try:
            workspace.system.unknowns.owned[:] = workspace.system.increment
            workspace.refresh()
            self.iterate.correct(workspace.ghosted, leading)
            self._unknowns[:] = self._state
        finally:
            workspace.updating.end()


def _unit(scales: Scales) -> float:
    """Of μ′, which gives μ the size of a length."""
    return scales.stiffness * scales.wave ** (scales.order - 1)


def _firmness(scales: Scales, leading: float) -> float:
    """The force for unit length that a displacement of one wave meets, over its height."""
    return abs(leading) * scales.resistance + scales.stiffness * scales.wave**scales.order


def _spring(scales: Scales, leading: float) -> float:
    """A force over the change of length that it makes, as firm as the whole curve."""
    return _firmness(scales, leading) * scales.length


def usual_yields(model: Model, near: EnergyState, leading: float) -> Array:
    """About how much each held term of a round curve changes with its multiplier, and each slack's μ."""
    scales = near.scales
    slopes = [
        near.sizes[i] * (1.0 if model.terms[i].encloses else scales.wave) for i in model.constraint_terms
    ]
    of_slack = [_spring(scales, leading) for support in supports_of(model) if support.has_slack]
    return np.array([slope**2 * scales.length / _firmness(scales, leading) for slope in slopes] + of_slack)


def yielding(slopes: Array, usual: Array) -> tuple[Array, Array]:
    """From the held terms' slopes by their multipliers: the eigenvalues, and in rows the eigenvectors.

    It leaves out those that the curve does not yield to. No force changes a geodesic's length to first order,
    or a circle's area at a fixed length.
    """
    if not np.isfinite(slopes).all():
        raise Breakdown(NO_CONVERGENCE, "")
    scale = usual**-0.5
    rates, forces = np.linalg.eigh(scale[:, None] * slopes * scale)
    yields = np.abs(rates) > _RIGID
    return rates[yields], (forces.T * scale)[yields]
