"""The work that all ranks share: assembling, solving and flowing. Rank 0 decides, and calls on the others."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import Start
from petscflow.equilibria.family import Family, State
from petscflow.errors import Breakdown, InputError, OutputError
from petscflow.linalg.system import SystemMaker
from petscflow.model.model import Model
from petscflow.model.scales import Balance
from petscflow.parallel.team import Team
from petscflow.splines.kernels.layout import FIELDS, GROUP, POINTS
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import NAMES, Problem, Workspace
from petscflow.splines.sizing import Resolution
from petscflow.splines.spline import Space
from petscflow.splines.track import Track

P = ParamSpec("P")
T = TypeVar("T")

_WORKSPACES = 3  # that are kept: a search goes back and forth between sizes
_FLOW_TOLERANCE, _CORNER = 1e-5, 1e-3  # the second is the element that rounds one, over the length
_ROUGH = 8.0  # how many times shorter than their mean the shortest element is
_SMOOTHED = 0.02  # of the length: what a flow smooths of a rough curve, before Newton's method sees it
_FLOW_STEPS = 3000


class Assembled(NamedTuple):
    """Displacements and gradients have a row for each control point, with x and y."""

    measures: Measures
    balance: Balance  # in which the terms that enclose count as zero
    coarseness: Array  # of each element
    increment: Array  # with the multipliers as they are
    gradients: Array  # of the held terms
    responses: Array  # to each of those as a load


class Member:
    """One rank's share of the work. All methods are collective, and give their results on rank 0."""

    def __init__(self, family: Family, team: Team, make_system: SystemMaker) -> None:
        self._family, self._team, self._make_system = family, team, make_system
        self._workspaces: dict[int, Workspace] = {}
        self._problem: Problem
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

    def assemble(self, state: State, start: Start, offset: float, tolerance: float) -> Assembled:
        """The second variation at rest, plus `offset` times the mass. Raises Breakdown."""
        model, spline, space = self._family.model(state.value, start), state.spline, state.spline.space
        workspace, resolution = self._workspace(space), Resolution(tolerance, self._team.size)
        paces = np.ones((len(space.widths), POINTS))
        problem = self._problem = Problem(
            model, self._team, space, workspace, spline.controls[:, None], paces
        )
        problem.stay()
        length = problem.trial.measure(resolution.allowance(1.0)).length
        allowance, prices = resolution.allowance(length), model.prices(state.multipliers)
        coarseness, measures = problem.trial.coarseness(allowance), problem.trial.measure(allowance)
        balance = problem.weigher.weigh(length, prices, [0.0] * len(prices), state.angles)
        self.solves += 1 + len(model.held)
        problem.linearise(offset, prices, balance)
        self.options, self.unused_options = workspace.system.options, workspace.system.unused_options
        increment, gradients = workspace.system.increment.reshape(-1, FIELDS).copy(), problem.gradients
        whole = self._gathered(np.array([increment, *gradients, *map(problem.response, gradients)]))
        increment, gradients, responses = np.split(whole, [1, 1 + len(gradients)])
        return Assembled(measures, balance, coarseness, increment[0], gradients, responses)

    def respond(self, loads: Array) -> Array:
        """The displacement under each load, with the matrix that was last assembled."""
        own = self._problem.trial.own
        mine = np.pad(loads[:, own.start : own.stop], ((0, 0), (0, 0), (0, 1)))
        self.solves += len(loads)
        return self._gathered(np.array([self._problem.response(load) for load in mine]))

    def _gathered(self, fields: Array) -> Array:
        return self._team.gather(fields[..., :2].swapaxes(0, 1)).swapaxes(0, 1)

    def first_state(self, start: Start) -> State:
        """The case's curve, smoothed if it is rough."""
        family = self._family
        model = family.model(family.first, start)
        with self._track(model) as track:
            track.start(
                lambda: model.working_path(family.path(family.first)), [tip.angle for tip in start.tips]
            )
            scales = track.stepper.balance.scales
            if track.stepper.now.finest * scales.length > _ROUGH * len(track.space):
                end = (_SMOOTHED * scales.length) ** scales.order / scales.rate
                while track.time < end:
                    track.advance(end)
            return _state_of(track, family.first)

    def flowed(self, state: State, start: Start, speed: float) -> State:
        """Down to a speed that is relative to a round curve's of that length."""
        with self._track(self._family.model(state.value, start)) as track:
            track.start(state.spline.path, list(state.angles))
            _come_to_rest(track, speed)
            return _state_of(track, state.value)

    @contextlib.contextmanager
    def _track(self, model: Model) -> Iterator[Track]:
        track = Track(
            model, Resolution(_FLOW_TOLERANCE, self._team.size, _CORNER), self._team, self._make_system
        )
        with contextlib.closing(track):
            yield track
            self.solves += track.solves


def _state_of(track: Track, value: float) -> State:
    balance, model = track.stepper.balance, track.model
    multipliers = tuple(balance.prices[i] for i in model.held_terms)
    return State(track.spline(), multipliers, value, model.chart, tuple(balance.angles))


def _come_to_rest(track: Track, speed: float) -> None:
    first = track.stepper.now.length
    for _ in range(_FLOW_STEPS):
        step, scales = track.advance(1e100), track.stepper.balance.scales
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

    def call(self, job: Callable[Concatenate[Member, P], T], *arguments: P.args, **keywords: P.kwargs) -> T:
        self.team.on_root(lambda: (job, arguments, keywords))
        return job(self.member, *arguments, **keywords)

    def lead(self, work: Callable[[], T]) -> T:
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
