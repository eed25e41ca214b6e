"""The work that all ranks share: assembling, solving and flowing. Rank 0 decides, and calls on the others."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.conditions import Family, State
from petscflow.errors import Breakdown, InputError, OutputError
from petscflow.evolution import Law
from petscflow.linalg.system import SystemMaker
from petscflow.parallel.team import Team
from petscflow.splines.kernels.layout import FIELDS, GROUP, POINTS
from petscflow.splines.kernels.measures import Measures
from petscflow.splines.problem import NAMES, Problem, Setting, Workspace
from petscflow.splines.sizing import Resolution
from petscflow.splines.track import Track
from petscflow.surfaces.metric import globe_of

T = TypeVar("T")

_WORKSPACES = 3  # that are kept: a search goes back and forth between sizes
_FLOW_TOLERANCE, _CORNER = 1e-5, 1e-3  # the second is the element that rounds one, over the length
_ROUGH = 8.0  # how many times shorter than their mean the shortest element is
_FLOW_STEPS = 3000


class Assembled(NamedTuple):
    """Displacements and gradients have a row for each control point, with x and y."""

    measures: Measures
    coarseness: Array  # of each element
    increment: Array  # with the multipliers as they are
    gradients: Array  # of what is kept
    responses: Array  # to each of those as a load
    usual_yield: Array


def _shared(method: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(method)
    def call(crew: "Crew", *arguments: Any) -> T:
        if crew.team.rank == 0:
            crew.team.on_root(lambda: (method.__name__, arguments))
        return method(crew, *arguments)

    return call


class Crew:
    """Rank 0 calls the shared methods inside `lead`, and gets their results."""

    def __init__(
        self, family: Family, team: Team, make_system: SystemMaker, tick: Callable[[], None]
    ) -> None:
        self.family, self.team, self._make_system, self.tick = family, team, make_system, tick
        self._workspaces: dict[int, Workspace] = {}
        self._problem: Problem
        self.solves = 0
        self.options: dict[str, str] = {}
        self.unused_options: list[str] = []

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
                with contextlib.suppress(Breakdown, InputError):  # rank 0 gets it too
                    getattr(self, request[0])(*request[1])

        def result() -> T:
            if isinstance(outcome, Exception):
                raise outcome
            return outcome

        return self.team.on_root(result)

    def close(self) -> None:
        while self._workspaces:
            self._workspaces.popitem()[1].system.close()

    def _workspace(self, controls: int, is_open: bool) -> Workspace:
        found = self._workspaces.pop(controls, None) or Workspace(
            self._make_system(controls // GROUP, NAMES, not is_open)
        )
        self._workspaces[controls] = found
        if len(self._workspaces) > _WORKSPACES:
            self._workspaces.pop(next(iter(self._workspaces))).system.close()
        return found

    @_shared
    def assemble(self, state: State, law: Law, tangents: Array, offset: float, tolerance: float) -> Assembled:
        """The second variation at rest, plus `offset` times the mass. Raises Breakdown."""
        spline, space, team = state.spline, state.spline.space, self.team
        metric = self.family.working(state.value, state.chart)
        setting = Setting(metric, spline.shift, law, team, 0.0, space.is_open, tangents)
        workspace, resolution = self._workspace(len(space), space.is_open), Resolution(tolerance, team.size)
        paces = np.ones((len(space.widths), POINTS))
        problem = self._problem = Problem(setting, space, workspace, spline.controls[:, None], paces)
        problem.stay()
        length = problem.measure(resolution.allowance(1.0)).length
        allowance = resolution.allowance(length)
        coarseness, measures = problem.coarseness(allowance), problem.measure(allowance)
        self.solves += 1 + len(problem.kept)
        problem.linearise(offset, state.lam, state.pressure, length, allowance)
        self.options, self.unused_options = workspace.system.options, workspace.system.unused_options
        increment, gradients = (
            workspace.system.increment.reshape(-1, FIELDS).copy(),
            problem.gradients[problem.kept],
        )
        whole = self._gathered(np.array([increment, *gradients, *map(problem.response, gradients)]))
        increment, gradients, responses = np.split(whole, [1, 1 + len(gradients)])
        return Assembled(
            measures, coarseness, increment[0], gradients, responses, problem.usual_yield(offset, length)
        )

    @_shared
    def respond(self, loads: Array) -> Array:
        """The displacement under each load, with the matrix that was last assembled."""
        own = self._problem.controls
        mine = np.pad(loads[:, own.start : own.stop], ((0, 0), (0, 0), (0, 1)))
        self.solves += len(loads)
        return self._gathered(np.array([self._problem.response(load) for load in mine]))

    def _gathered(self, fields: Array) -> Array:
        return self.team.gather(fields[..., :2].swapaxes(0, 1)).swapaxes(0, 1)

    @_shared
    def flowed(
        self, start: State | None, law: Law, shift: Array, tangents: Array, speed: float = 0.0
    ) -> State:
        """A start that has flowed down to a relative `speed`, or the case's curve, smoothed if rough."""
        family, team, value = self.family, self.team, start.value if start else self.family.start
        metric, is_open = family.metric(value), bool(family.case(value).tables.curve.ends)
        setting = Setting(metric, shift, law, team, 0.0, is_open)
        track = Track(
            setting, globe_of(metric), Resolution(_FLOW_TOLERANCE, team.size, _CORNER), self._make_system
        )
        with contextlib.closing(track):
            track.start(
                team.keep_on_root(lambda: _path_of(start, tangents) if start else family.lifted(value))
            )
            first = track.stepper.now
            if start:
                _come_to_rest(track, law, speed)
            elif first.finest * first.length > _ROUGH * len(track.problem.space):
                end = (0.02 * first.length) ** law.order
                while track.time < end:
                    track.advance(end)
            self.solves += track.solves
            spline = track.spline(track.time)
            return State(
                spline,
                track.stepper.lam,
                track.stepper.pressure,
                value,
                track.chart,
            )


def _path_of(state: State, tangents: Array) -> Any:
    path = state.spline.path(tangents)
    return path.mapped(state.chart.lift) if state.chart else path


def _come_to_rest(track: Track, law: Law, speed: float) -> None:
    first = track.stepper.now.length
    for _ in range(_FLOW_STEPS):
        step = track.advance(1e100)
        wave = math.tau / step.length
        if not 1e-3 < step.length / first < 1e3:
            raise Breakdown(f"the curve {'shrinks away' if step.length < first else 'grows without end'}", "")
        if step.speed < speed * wave ** (law.order - 1.5):
            return
    raise Breakdown("the curve does not come to rest", "")
