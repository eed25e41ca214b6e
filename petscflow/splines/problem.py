"""One rank's part of a spline on fixed knots, and Newton's method for a step of it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import LANES, aligned
from petscflow.compiled.rows import GHOSTS
from petscflow.errors import Breakdown
from petscflow.evolution import Law, left_domain
from petscflow.linalg.system import System
from petscflow.parallel.team import Team
from petscflow.splines.elements import Quadrature, elements_of
from petscflow.splines.kernels import assembly, history, measures
from petscflow.splines.kernels.layout import (
    DEGREE,
    FIELDS,
    GROUP,
    MULTIPLIER,
    POINTS,
    TRIAL_ROWS,
    Constants,
)
from petscflow.splines.kernels.measures import SUMS, Allowance, Measures
from petscflow.splines.spline import Space
from petscflow.surfaces import area
from petscflow.surfaces.metric import Metric, sampling_of

NAMES = tuple(f"{field}{k}" for k in range(GROUP) for field in ("x", "y", "mu"))  # the unknowns at a node
_REST = np.array([[1.0, 0.0], [0.0, 0.0]])  # the weights of a prediction that stays where it is
_LEFT_OVER = 0.02  # of the error allowed: what Newton's method may leave
_MAX_STRAIN = 0.03
_KEPT_TO = 1e-11  # relative error of a length or an area that is kept
_RIGID = 1e-13  # of a curve's usual yield to a force: what is less counts as none


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays when the knots change."""

    metric: Metric
    shift: Array
    law: Law
    team: Team
    smoothing: float = 0.0  # the length that the flow has smoothed by the first kept curve after the start
    is_open: bool = False
    tangents: Array = field(default_factory=lambda: np.zeros((2, 2)))  # at the ends; zero unless clamped


class Goal(NamedTuple):
    """What a solve is to reach, if the law keeps it."""

    length: float  # otherwise any near the curve's
    area: float = 0.0  # signed, beyond the curve's


class Solution(NamedTuple):
    measures: Measures
    lam: float
    pressure: float
    area: float  # signed, beyond the curve's; zero unless the law involves it


class Workspace:
    """A System with the ghosts of its unknowns, for any knots of one number. All methods are collective."""

    def __init__(self, system: System) -> None:
        self.system, self.controls = system, GROUP * system.nodes
        self.ghosted, self.refresh = system.unknowns.ghosted()
        self.events = [system.event(name) for name in ("Assemble", "Solve", "Update")]


class Problem:
    """`past` has the control points' history, and `paces` the speeds to keep, for the whole curve.

    All methods are collective.
    """

    def __init__(
        self, setting: Setting, space: Space, workspace: Workspace, past: Array, paces: Array
    ) -> None:
        self.setting, self.space, self.workspace, self.paces = setting, space, workspace, paces
        self._sampling, self._team, system = sampling_of(setting.metric), setting.team, workspace.system
        count, size = GROUP * len(system.rhs), self._sampling.deep_size
        start, chunks = GROUP * system.first - DEGREE, math.ceil((count + DEGREE) / LANES)
        turns, self._columns = np.divmod(start + np.arange((chunks + 1) * LANES), len(space))
        self._own, self.controls = (
            slice(DEGREE, DEGREE + count),
            range(start + DEGREE, start + DEGREE + count),
        )
        self._elements = elements_of(
            space, paces, setting.tangents, self.controls, chunks, np.outer(setting.shift, turns)
        )
        self.past = aligned(history.LEVELS, 2, len(turns))
        self.past[: past.shape[1]] = past[self._columns].transpose(1, 2, 0)
        # No solve reaches the last chunk's padding, or beyond an end.
        self.past[1:, :, self._own.stop + GHOSTS * GROUP :] = self.past[
            1:, :, (turns != 0) & space.is_open
        ] = 0
        # μ balances the stiffness of short elements, and the drag of long ones.
        middles = start + np.arange(-DEGREE, len(turns)) - 3  # the element amid each one's support
        widths = space.widths.take(middles, mode="clip" if space.is_open else "wrap")
        self._unit_parts = np.column_stack([widths ** (2 - setting.law.order), widths**2 / 25]) / math.tau**2
        self._trial = aligned(TRIAL_ROWS, len(turns))
        self._points, self._samples = (aligned(rows, chunks * POINTS * LANES) for rows in (2, size))
        self._sampled = self._points.T, self._sampling.parameters, self._samples.T
        self._state = self._elements, self._trial, self._samples, (0,) * size
        self._scratch = assembly.scratch(size), measures.scratch(size)
        self._border, self._coarseness = np.zeros((count, FIELDS, FIELDS + 2)), np.zeros(count)
        self._constants = np.array(Constants(0.0, 0.0, setting.law.elastic, setting.law.natural, 0.0, 0.0))
        self._totals, self._everyone = (
            np.zeros(len(Measures._fields)),
            np.zeros((self._team.size, len(Measures._fields))),
        )
        self.solves = 0

    def gather(self, levels: int) -> Array:
        """The history on rank 0, by control point, level and axis."""
        return self._team.gather(self.past[:levels, :, self._own].transpose(2, 0, 1))

    def coarseness(self, allowance: Allowance) -> Array:
        """Of each element of the trial, on rank 0."""
        self.measure(allowance)
        return self._team.gather(self._coarseness)[: len(self.space.widths)] ** (1 / 12)

    def predict(self, weights: Array, order: int) -> None:
        self._trial[MULTIPLIER] = 0
        history.predict(self.past, weights, order, self._elements, self._trial, self._points)
        self._sampling.sampler(*self._sampled)

    def stay(self) -> None:
        """Make the curve itself the trial, and show it in the system's unknowns."""
        self.predict(_REST, 0)
        history.show(self._trial, self.workspace.system.unknowns.owned)

    def accept(self, weights: Array, order: int) -> None:
        history.remember(self._trial, weights, order, self.past)

    def replace_curve(self) -> None:
        """Take the trial for the curve, and move the past curves by as much."""
        self.past[0] = self._trial[:2]

    def measure(self, allowance: Allowance) -> Measures:
        totals, everyone = self._totals, self._everyone
        measures.measure(
            *self._state, self._constants, tuple(allowance), self._scratch[1], self._coarseness, totals
        )
        if self._team.size > 1:
            self._team.allgather(totals, everyone)
            totals[:SUMS], totals[SUMS:] = everyone[:, :SUMS].sum(axis=0), everyone[:, SUMS:].max(axis=0)
        found = Measures._make(totals.tolist())
        if not math.isfinite(found.length + found.bending):
            raise Breakdown(left_domain(self.setting.metric), "")
        return found

    def solve(
        self, lead: float, lam: float, pressure: float, goal: Goal, allowance: Allowance, iterations: int
    ) -> Solution:
        """Correct the trial, whose velocity changes by `lead` times as much.

        λ and the pressure are guesses.
        """
        law, kept = self.setting.law, self.kept
        excess = self.excess(self.measure(allowance), goal) if kept else np.zeros(0)
        for _ in range(iterations):
            self.linearise(lead, lam, pressure, goal.length, allowance)
            more_lam, more_pressure = self._keep(excess[kept], lead, goal.length) if kept else (0.0, 0.0)
            found, lam, pressure = self._update(lead, allowance), lam + more_lam, pressure + more_pressure
            excess = self.excess(found, goal) if kept or law.pressure else np.zeros(0)
            # The share of this correction that another would change, by the terms that it neglected.
            contraction = (
                found.strain
                + abs(more_lam) / math.sqrt(4 * lead)
                + abs(more_pressure) / lead ** (1 - 1 / law.order)
            )
            if (
                found.strain < _MAX_STRAIN
                and contraction * found.correction < _LEFT_OVER
                and (not kept or self.meets(excess, found))
            ):
                return Solution(found, lam, pressure, goal.area + excess[1] if law.involves_area else 0.0)
            if found.strain > 1:
                break
        raise Breakdown("Newton's method does not converge", "")

    @cached_property
    def kept(self) -> list[int]:
        """Which of the length and the area the law keeps."""
        return [0] * self.setting.law.preserve_length + [1] * self.setting.law.preserve_area

    def excess(self, found: Measures, goal: Goal) -> Array:
        """Of the trial's length and area."""
        gained = 0.0
        if self.setting.law.involves_area:
            start, change = self.past[0] + self._elements.periods, self._trial[:2] - self.past[0]
            nodes = self._quadrature.nodes(start), self._quadrature.nodes(change)
            gained = self.sum(np.array([area.swept(*nodes, self._sampling, POINTS)]))[0]
        return np.array([found.length - goal.length, gained - goal.area])

    def meets(self, excess: Array, found: Measures) -> bool:
        allowed = (_KEPT_TO * found.length + found.rounding) * np.array([1, found.length / 200])
        return bool((np.abs(excess) < allowed)[self.kept].all())

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature(self._elements, len(self.controls))

    def sum(self, mine: Array) -> Array:
        """Over the ranks."""
        everyone = np.empty((self._team.size, *mine.shape))
        self._team.allgather(np.ascontiguousarray(mine), everyone)
        return everyone.sum(axis=0)

    def linearise(
        self, lead: float, lam: float, pressure: float, length: float, allowance: Allowance
    ) -> None:
        """Assemble at the trial, and solve for the system's increment."""
        law = self.setting.law
        np.dot(self._unit_parts, (1.0, lead * length**law.order), out=self._elements.units)
        unit = (math.tau / length) ** (law.order - 1)
        self._constants[:] = lam, pressure, law.elastic, law.natural, unit, lead
        self._linear_solve(allowance)

    def _linear_solve(self, allowance: Allowance) -> None:
        system, (assembling, solving, _) = self.workspace.system, self.workspace.events
        assembling.begin()
        assembly.assemble(
            *self._state, self._constants, self._scratch[0], system.rows, system.rhs, self._border
        )
        assembling.end()
        self.solves += 1
        solving.begin()
        try:
            system.solve()
        except Breakdown:
            self.measure(allowance)  # which names the cause if the trial lies outside the domain
            raise
        finally:
            solving.end()

    @property
    def gradients(self) -> Array:
        """Of the length and of the area where it was last linearised, by control point and field."""
        return self._border[:, :, FIELDS:].transpose(2, 0, 1)

    def response(self, load: Array) -> Array:
        """How the last system's increment changes if this is added to the residual.

        It replaces that increment.
        """
        system = self.workspace.system
        np.negative(self._border[:, :, :FIELDS] @ load[..., None], out=system.rhs.reshape(-1, FIELDS, 1))
        self.solves += 1
        system.solve(same_rows=True)
        return system.increment.reshape(load.shape).copy()

    def _keep(self, excess: Array, lead: float, length: float) -> list[float]:
        """The increment is affine in λ and the pressure. Give the changes of them that undo the excess."""
        increment, gradients = (
            self.workspace.system.increment,
            self.gradients[self.kept].reshape(len(excess), -1),
        )
        plain = increment.ravel().copy()
        responses = np.array([self.response(gradient.reshape(-1, FIELDS)).ravel() for gradient in gradients])
        growth, *slopes = self.sum(np.vstack([plain, responses]) @ gradients.T)
        changes = np.zeros(2)
        changes[self.kept] = -compliance(np.transpose(slopes), self.usual_yield(lead, length)) @ (
            excess + growth
        )
        increment[:] = (plain + changes[self.kept] @ responses).reshape(increment.shape)
        return changes.tolist()

    def usual_yield(self, lead: float, length: float) -> Array:
        """About how much the length of a round curve changes with λ, and its area with the pressure."""
        stiffness = lead + (math.tau / length) ** self.setting.law.order
        return np.array([math.tau**2 / length, length])[self.kept] / stiffness

    def _update(self, lead: float, allowance: Allowance) -> Measures:
        """Add the system's increment to the trial."""
        workspace, updating = self.workspace, self.workspace.events[2]
        updating.begin()
        try:
            owned = workspace.system.unknowns.owned
            owned[:] = workspace.system.increment
            workspace.refresh()
            history.correct(workspace.ghosted, lead, self._elements, self._trial, self._points)
            history.show(self._trial, owned)
            self._sampling.sampler(*self._sampled)
            return self.measure(allowance)
        finally:
            updating.end()


def compliance(slopes: Array, usual: Array) -> Array:
    """The forces for a change of what is kept.

    None moves a geodesic's length, or a circle's area at a fixed length.
    """
    if not np.isfinite(slopes).all():
        raise Breakdown("Newton's method does not converge", "")
    scale = usual**-0.5
    rates, forces = np.linalg.eigh(scale[:, None] * slopes * scale)
    forces = scale[:, None] * forces
    return forces / np.where(np.abs(rates) > _RIGID, rates, np.inf) @ forces.T
