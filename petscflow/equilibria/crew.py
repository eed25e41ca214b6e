"""The work that all ranks share: assembling, solving and flowing. Rank 0 decides, and calls on the others."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import Start
from petscflow.equilibria.family import Family, State
from petscflow.equilibria.inertia import negative_eigenvalues
from petscflow.errors import Breakdown, InputError, OutputError
from petscflow.evolution import NO_END
from petscflow.linalg.system import SystemMaker
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState
from petscflow.parallel.team import Team
from petscflow.splines.integrator import Integrator
from petscflow.splines.kernels.layout import FIELDS, GROUP, MULTIPLIER, POINTS
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.mesh import Resolution
from petscflow.splines.problem import NAMES, Problem, Workspace
from petscflow.splines.readings import Forces, forces_on
from petscflow.splines.spline import Space

P = ParamSpec("P")
T = TypeVar("T")

_WORKSPACES = 3  # that are kept: a search goes back and forth between sizes
_FLOW_TOLERANCE = 1e-5
# The shortest element of the first fit, over the length. A polygon's corners need not be followed closely,
# but a formula's fine waves are meant.
_CORNER, _DETAIL = 1e-3, 1e-6
_ROUGH = 8.0  # how many times shorter than their mean the shortest element is
_SMOOTHED = 0.02  # of the length: what a flow smooths of a rough curve, before Newton's method sees it
_FLOW_STEPS = 3000


class Placed(NamedTuple):
    measures: Measures
    energetics: EnergyState  # in which the terms that enclose count as zero
    coarseness: Array  # of each element


class Solved(NamedTuple):
    """Each row has x, y and μ of each control point, with μ in the units of the linear system."""

    increment: Array  # with the multipliers as they are
    gradients: Array  # of the held terms, and of the conditions of ends with slack
    responses: Array  # to each of those as a load
    units: Array  # of μ


class Member:
    """One rank's share of the work. All methods are collective, and give their results on rank 0."""

    def __init__(self, family: Family, team: Team, make_system: SystemMaker) -> None:
        self._family, self._team, self._make_system = family, team, make_system
        self._workspaces: dict[int, Workspace] = {}
        self._problem: Problem
        self._placed_on: tuple[Model, Space] | None = None
        self._balance: EnergyState
        self.solves = 0
        self.options: dict[str, str] = {}
        self.unused_options: list[str] = []

    def close(self) -> None:
        while self._workspaces:
            self._workspaces.popitem()[1].system.close()

    def _workspace(self, space: Space) -> Workspace:
        found = self._workspaces.pop(len(space), None) or Workspace(
            self._make_system(len(space) // GROUP, NAMES, not space.is_open)
        )
        self._workspaces[len(space)] = found
        if len(self._workspaces) > _WORKSPACES:
            self._workspaces.pop(next(iter(self._workspaces))).system.close()
        return found

    def place(self, state: State, start: Start, tolerance: float) -> Placed:
        """Make this the curve that the next four jobs are about. Raises Breakdown."""
        model, spline, space = self._family.model(state.value, start), state.spline, state.spline.space
        resolution, target_speeds = (
            Resolution(tolerance, self._team.size),
            np.ones((len(space.widths), POINTS)),
        )
        if self._placed_on == (model, space):  # as it mostly is, and setting up costs more than a solve
            self._problem.iterate.take_past(spline.controls[:, None])
        else:
            workspace = self._workspace(space)
            self._problem = Problem(
                model, self._team, space, workspace, spline.controls[:, None], target_speeds
            )
            self._placed_on = model, space
        problem = self._problem
        problem.stay()
        length = problem.iterate.measure(resolution.tolerances(1.0)).length
        measures = problem.iterate.measure(resolution.tolerances(length))
        coefficients = model.coefficients(state.multipliers)
        self._balance = problem.evaluator.evaluate(
            length, coefficients, [0.0] * len(coefficients), state.angles
        )
        return Placed(measures, self._balance, problem.iterate.coarseness())

    def solve(self, offset: float, multipliers: tuple[float, ...], mu: Array | None) -> Solved:
        """With the second variation at rest, plus `offset` times the mass. Raises Breakdown."""
        problem, system = self._problem, self._problem.workspace.system
        problem.iterate.take_mu(mu)
        self.solves += 1 + len(problem.gradients)
        problem.linearise(offset, problem.model.coefficients(multipliers), self._balance)
        self.options, self.unused_options = system.options, system.unused_options
        increment = system.increment.reshape(-1, FIELDS).copy()
        units = problem.iterate.own_units[:, None].repeat(FIELDS, 1)
        mine = np.array([units, increment, *problem.gradients, *map(problem.response, problem.gradients)])
        whole = self._team.gather(mine.swapaxes(0, 1)).swapaxes(0, 1)
        gradients, responses = np.split(whole.reshape(len(whole), FIELDS * whole.shape[1])[2:], 2)
        return Solved(whole[1].ravel(), gradients, responses, whole[0, :, MULTIPLIER])

    def respond(self, load: Array) -> Array:
        """The response to a load on x and y, with the matrix that was last solved."""
        own = self._problem.iterate.own
        mine = np.zeros((len(own), FIELDS))
        mine[:, :2] = load[own.start : own.stop]
        self.solves += 1
        return self._team.gather(self._problem.response(mine)).ravel()

    def count_below(
        self, value: float, multipliers: tuple[float, ...], mu: Array | None, forces: Array
    ) -> int:
        """Of the second variation's eigenvalues, where these combinations of the held terms stay."""
        problem = self._problem
        problem.iterate.take_mu(mu)
        blocks = self._team.gather(
            problem.unscaled(-value, problem.model.coefficients(multipliers), self._balance)[0]
        )
        gradients = (
            self._team.gather(np.ascontiguousarray(problem.gradients.swapaxes(0, 1))) if len(forces) else None
        )
        if self._team.rank:
            return 0
        size = len(blocks) * GROUP * FIELDS
        conditions = (
            np.zeros((0, size)) if gradients is None else forces @ gradients.swapaxes(0, 1).reshape(-1, size)
        )
        slack = len(problem.gradients) - len(multipliers)
        # Each μ that is free adds a negative eigenvalue of its own.
        return negative_eigenvalues(blocks, conditions) - (len(problem.iterate.space) - slack)

    def forces(self, multipliers: tuple[float, ...], mu: Array | None) -> Forces:
        self._problem.iterate.take_mu(mu)
        return forces_on(self._problem, self._problem.model.coefficients(multipliers), self._balance)

    def first_state(self, start: Start) -> State:
        """The case's curve, smoothed if it is rough."""
        family = self._family
        model = family.model(family.first, start)
        is_polygon = self._team.on_root(lambda: len(family.path(family.first).breaks) > 2)
        with self._track(model, _CORNER if is_polygon else _DETAIL) as integrator:
            integrator.start(lambda: model.working_path(family.path(family.first)))
            scales = integrator.stepper.energetics.scales
            if integrator.stepper.now.finest * scales.length > _ROUGH * len(integrator.space):
                end = (_SMOOTHED * scales.length) ** scales.order / scales.rate
                while integrator.time < end:
                    integrator.advance(end)
            elif scales.order == 2 and model.has_fixed_size:  # whose stiffness may be all in a multiplier
                integrator.advance(NO_END)
            return _state_of(integrator, family.first)

    def flowed(self, state: State, start: Start, speed: float) -> State:
        """Down to a speed that is relative to a round curve's of that length."""
        with self._track(self._family.model(state.value, start), _DETAIL) as integrator:
            integrator.start(state.spline.path, list(state.angles))
            _come_to_rest(integrator, speed)
            return _state_of(integrator, state.value)

    @contextlib.contextmanager
    def _track(self, model: Model, shortest: float) -> Iterator[Integrator]:
        integrator = Integrator(
            model, Resolution(_FLOW_TOLERANCE, self._team.size, shortest), self._team, self._make_system
        )
        with contextlib.closing(integrator):
            yield integrator
            self.solves += integrator.solves


def _state_of(integrator: Integrator, value: float) -> State:
    energetics, model = integrator.stepper.energetics, integrator.model
    multipliers = tuple(energetics.coefficients[i] for i in model.constraint_terms)
    return State(integrator.spline(), multipliers, value, model.chart, tuple(energetics.angles))


def _come_to_rest(integrator: Integrator, speed: float) -> None:
    first = integrator.stepper.now.length
    for _ in range(_FLOW_STEPS):
        step, scales = integrator.advance(NO_END), integrator.stepper.energetics.scales
        if not 1e-3 < step.length / first < 1e3:
            raise Breakdown(f"the curve {'shrinks away' if step.length < first else 'grows without end'}", "")
        if step.speed < speed * scales.rate * scales.wave ** (scales.order - 1.5):
            return
    raise Breakdown("the curve does not come to rest", "")


class Crew:
    """Inside `lead`, rank 0 has every rank do a Member's job by `call`. It calls `tick` between jobs."""

    def __init__(
        self, family: Family, team: Team, make_system: SystemMaker, tick: Callable[[], None]
    ) -> None:
        self.family, self.team, self.tick = family, team, tick
        self.member = Member(family, team, make_system)
        self.loaded: tuple[object, object] | None = None  # the curve that the members have, and their matrix

    def call(self, job: Callable[Concatenate[Member, P], T], *arguments: P.args, **keywords: P.kwargs) -> T:
        self.team.on_root(lambda: (job, arguments, keywords))
        return job(self.member, *arguments, **keywords)

    def leading(self, work: Callable[[], T]) -> T:
        """Collective. Rank 0 does the work while the others serve it, and all get its result or its error."""
        outcome: Any = None
        if self.team.rank == 0:
            try:
                outcome = work()
            except (InputError, OutputError) as error:
                outcome = error
            self.team.on_root(lambda: None)
        else:
            request: Any
            while request := self.team.on_root(lambda: ()):
                job, arguments, keywords = request
                with contextlib.suppress(Breakdown, InputError):  # rank 0 gets it too
                    job(self.member, *arguments, **keywords)

        def result() -> T:
            if isinstance(outcome, Exception):
                raise outcome
            return outcome

        return self.team.on_root(result)
