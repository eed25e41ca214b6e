"""Finds an equilibrium from a guess, by Newton's method in a trust region, with the flow as a fallback."""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from petscflow.arrays import Array
from petscflow.case.well_posedness import check_reach
from petscflow.equilibria.krylov import RitzPairs
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.mechanisms import check_mechanisms
from petscflow.equilibria.newton import LONGEST_STEP, SAFE_SHIFT, Solution
from petscflow.equilibria.problem import Curve, Problem
from petscflow.equilibria.refinement import Refinement, in_better_chart
from petscflow.equilibria.spectrum import POSITIVE, Spectrum
from petscflow.equilibria.stability import Equilibrium
from petscflow.equilibria.state import State, displacement
from petscflow.errors import Breakdown
from petscflow.evolution import NO_END
from petscflow.model.model import Model
from petscflow.splines.integrator import Integrator
from petscflow.splines.mesh import Resolution

_TOLERANCE = 1e-5  # The knots and the flow need no more while the equilibrium is still far.
_ITERATIONS = 60
_FEASIBLE = 1e-3  # Newton's method itself removes a smaller excess of a constraint.
_LEAST_SHARE = 1e-4  # A homotopy that needs a step below this share of its way so far has met a fold.
_NEAR = 1e-2  # From a smaller residual, plain Newton steps mostly converge.
_SHIFT = 0.037  # Over the usual lowest eigenvalue, this leaves few modes to the Krylov space.
_MAX_STRAIN = 0.5  # A step changes the tangent by at most this share, so that it makes no cusp.
_RESTING = (1e-3, 1e-6, 1e-11)  # At these relative speeds in turn, a flow hands over to Newton's method.
_FLOW_STEPS = 3000
# These bound the first fit's shortest element, over the length. A polygon's corners need not be followed
# closely, but a formula's fine waves are meant.
_CORNER, _DETAIL = 1e-3, 1e-6
_ROUGH = 8.0  # A guess is rough if its shortest element is so many times shorter than their mean.
_SMOOTHED = 0.02  # A flow smooths this share of a rough guess's length, before Newton's method sees it.


class Search:
    """Finds the equilibrium near a case's initial curve, and keeps a record of the way there."""

    def __init__(self, problem: Problem, accuracy: float, count: int) -> None:
        self.problem, self._new_refinement = problem, functools.partial(Refinement, problem, accuracy, count)
        self.refinement = self._new_refinement()
        self.first: State | None = None  # the initial curve
        self.path: list[Solution] = []  # the steps of Newton's method
        self.notes: list[str] = []
        self._flowed_from = 0.0  # the length at which the first flow set out
        self._has_buckled = False  # The guess then says nothing of which equilibrium is meant.
        self._growth_rate = 0.0  # the rate of the most unstable mode that the last step met

    def run(self) -> tuple[Equilibrium, Solution]:
        """Return what `Refinement.equilibrium` does. Raises Breakdown if none is found."""
        case = self.problem.case
        check_reach(case.model(case.first, case.first_start.chart))
        self.first = self._fitted()
        model = self.problem.model(self.first)
        check_mechanisms(model, self.first.spline(model.shift), self.first.angles)
        state = self.refinement.with_enough_elements(self.first)
        try:
            return self._near(self._feasible(state))
        except Breakdown as failure:
            if failure.final or not (reached := self._by_homotopy(state)):
                raise
        self.notes.append(
            "followed the equilibria from the initial curve's own values to the prescribed ones"
        )
        return self._from(reached)

    def _by_homotopy(self, state: State) -> State | None:
        """Follow equilibria from the curve's own values to the prescribed ones, if that gets there."""
        problem, rough = self.problem, Refinement(self.problem, 0.0, 1, 100 * _TOLERANCE)
        curve = Curve(problem, state, _TOLERANCE)
        if curve.relative(curve.excess) < _FEASIBLE:
            return None
        asked, share, step = np.array(list(curve.model.prescribed.values())), 0.0, 0.1
        own, problem.relaxation = asked + curve.excess, curve.excess
        try:
            state = self._near(state)[1].state
            while share < 1 and step > max(_LEAST_SHARE * share, _LEAST_SHARE**2):
                ahead = min(share + step, 1.0)
                # A value of one sign changes geometrically, so that it can cross scales.
                values = [
                    a * (b / a) ** ahead if a * b > 0 else a + ahead * (b - a)
                    for a, b in zip(own, asked, strict=True)
                ]
                problem.relaxation = np.array(values) - asked
                try:
                    state, share, step = rough.coarse(state).state, ahead, 1.5 * step
                except Breakdown as failure:
                    step = 0.0 if failure.final else step / 3
        except Breakdown:
            return None
        finally:
            problem.relaxation = 0.0
        return state if share == 1 else None

    def _near(self, state: State) -> tuple[Equilibrium, Solution]:
        """Find the equilibrium near a curve that has about the constraints' values."""
        try:
            found = self._from(state)
        except Breakdown as failure:
            if failure.final:
                raise
            return self._after_a_flow(state, failure.cause)
        # A saddle far from the start is only where Newton's method happened to land. So is a curve that it
        # has pushed to where the forces fade away, whose place is then inexact.
        is_far = bool(found[0].index) and (self._has_buckled or _is_far(state, found[0].solution.curve))
        if is_far or found[0].is_inexact:
            steps, refinement = len(self.path), self.refinement
            with contextlib.suppress(Breakdown):
                other = self._from(self._flowed(state, _RESTING[0]))
                if is_far or not other[0].doubts:
                    where = "a saddle far away" if is_far else "no definite place"
                    self.notes.append(f"followed the flow first, because Newton's method leads to {where}")
                    return other
            self.path, self.refinement = self.path[:steps], refinement
        return found

    def _after_a_flow(self, state: State, cause: str) -> tuple[Equilibrium, Solution]:
        try:
            for speed in _RESTING:
                state = self._flowed(state, speed)
                try:
                    found = self._from(state)
                except Breakdown as failure:
                    if failure.final or speed == _RESTING[-1]:
                        raise
                else:
                    break
        except Breakdown as failure:
            if failure.final:
                raise
            raise Breakdown(f"under Newton's method {cause}, and after a flow {failure.cause}") from None
        self.notes.append(f"followed the flow first, because under Newton's method {cause}")
        return found

    def _from(self, state: State) -> tuple[Equilibrium, Solution]:
        refinement = self._new_refinement()  # Another start may need fewer knots.
        found = refinement.equilibrium(self._trust_region(state, refinement))
        self.refinement = refinement
        return found

    def _linearised(self, state: State, known: Linearisation | None = None) -> Solution:
        """Linearise with a shift above all growth rates, on knots and in a chart that suit the curve.

        A linearisation that is `known` at this curve is used again if it meets these needs.
        """
        curve = known.curve if known else Curve(self.problem, state, _TOLERANCE)
        turned = in_better_chart(curve, state)
        curve = self.refinement.adapted(Curve(self.problem, turned, _TOLERANCE) if turned else curve)
        # The growth rate is known from a small space of modes, and so from below.
        shift = max(SAFE_SHIFT * curve.scale, 4 * self._growth_rate)
        if not (known and known.curve is curve and 0.8 < known.shift / shift < 1.25):
            known = Linearisation(
                Curve(self.problem, state, _TOLERANCE) if known and known.curve is curve else curve, shift
            )
        return Solution(known, curve.residual(known.increment, known.shift))

    def _feasible(self, state: State) -> State:
        """Stretch the curve until the constraints have about their values."""
        for _ in range(2 * _ITERATIONS if self.problem.model(state).constraints else 0):
            here = self._linearised(state)
            linearisation, curve = here.linearisation, here.curve
            excess, stuck = curve.relative(curve.excess), curve.relative(linearisation.unrestored)
            if excess < _FEASIBLE and stuck < 1e-9:
                return here.state
            if not self._has_buckled and (
                stuck > excess / 2 or curve.mass.norm(linearisation.restoring) > 10
            ):
                self._has_buckled, step = True, LONGEST_STEP / 3 * _softest_mode(here)
                self.notes.append("pushed the initial curve along its softest mode, so that it can yield")
            elif stuck < excess / 2:
                step = linearisation.increment * min(
                    1, LONGEST_STEP / 3 / max(curve.mass.norm(linearisation.increment), 1e-300)
                )
            else:
                break
            state = _moved(here, step)
        if not (names := [f"the {name}" for name in self.problem.model(state).prescribed]):
            return state
        verb = "are" if len(names) > 1 else "is"
        raise Breakdown(f"no curve near the initial one has {' and '.join(names)} that {verb} prescribed")

    def _trust_region(self, state: State, refinement: Refinement) -> Solution:
        """Run Levenberg and Marquardt's method, whose merit is the size of one safe step of the flow.

        Once the force is small, the refinement's plain Newton's method takes over if it can.
        """
        radius, small = LONGEST_STEP, _NEAR
        first = here = self._linearised(state)
        for _ in range(_ITERATIONS):
            self.path.append(here)
            if here.residual < small:
                try:
                    return refinement.coarse(here.state)
                except Breakdown as failure:
                    if failure.final or here.residual < _TOLERANCE:
                        raise
                    small = _TOLERANCE
            # Whatever lies beyond either of these bounds is not near.
            if not 0.5 < (growth := here.curve.radius / first.curve.radius) < 2:
                raise Breakdown(f"the length {'halves' if growth < 1 else 'doubles'}")
            if here.residual > max(1, 2 * first.residual):
                raise Breakdown("the force on the curve doubles")
            # The merit depends a little on the multipliers that a linearisation was made with.
            if better := self._descended(here, radius) or self._descended(
                self._linearised(here.state), radius
            ):
                here, radius = better
            elif here.residual < 100 * _TOLERANCE:  # It is as near as these knots can tell.
                return refinement.coarse(here.state)
            else:
                raise Breakdown("the force on the curve stops falling before it is zero")
        raise Breakdown(f"the force on the curve is not zero after {_ITERATIONS} steps")

    def _descended(self, here: Solution, radius: float) -> tuple[Solution, float] | None:
        """Return a curve with a smaller force, and the trust region's radius for the step after it."""
        newton = here.linearisation.with_shift(_SHIFT * here.curve.lowest)
        pairs = RitzPairs(newton, here.linearisation.shift)
        self._growth_rate = pairs.growth_rate
        if 3 * self._growth_rate > 2 * here.linearisation.shift:
            here = self._linearised(here.state)
            pairs = RitzPairs(here.linearisation.with_shift(newton.shift), here.linearisation.shift)
        curve, shift = here.curve, here.linearisation.shift
        while radius > 1e-3 * min(here.residual, 1):
            state = _moved(here, pairs.step(radius))
            if candidate := self._improved(state, shift, 0.999 * _merit(here.linearisation)):
                # A loose end swings through a whole length as easily as a fixed curve moves by a radius.
                longest = LONGEST_STEP * (2 if any(end.is_loose for end in curve.model.ends) else 1)
                return self._linearised(candidate.balanced, candidate), min(2 * radius, longest)
            radius = min(radius, curve.mass.norm(state.vector - here.state.vector)) / 3
        return None

    def _improved(self, state: State, shift: float, merit: float) -> Linearisation | None:
        """Linearise at a candidate curve, and return that if its merit is below the given one.

        A long step violates the constraints to second order, which can hide all that it gains. So a step that
        fails gets a second-order correction, as in sequential quadratic programming.
        """
        try:
            candidate = Linearisation(Curve(self.problem, state, _TOLERANCE), shift)
            if _merit(candidate) >= merit and len(candidate.active):
                corrected = _moved(Solution(candidate, math.inf), candidate.increment)
                candidate = Linearisation(Curve(self.problem, corrected, _TOLERANCE), shift)
        except Breakdown as failure:
            if failure.final:
                raise
            return None
        return candidate if _merit(candidate) < merit else None

    def _fitted(self) -> State:
        """Return the case's initial curve as a spline, smoothed by the flow if it is rough."""
        case = self.problem.case
        model, path = case.model(case.first, case.first_start.chart), case.path(case.first)
        with self._integrator(model, _CORNER if len(path.breaks) > 2 else _DETAIL) as integrator:
            directions = [end.first_direction for end in model.working_ends]
            integrator.start(lambda: model.working_guess(path), directions)
            scales = integrator.stepper.energetics.scales
            if integrator.stepper.now.finest * scales.length > _ROUGH * integrator.controls:
                end = (_SMOOTHED * scales.length) ** scales.order / scales.rate
                while integrator.time < end:
                    integrator.step(end)
            elif scales.order == 2 and model.has_fixed_size:  # Its stiffness may be all in a multiplier.
                integrator.step(NO_END)
            return _state_of(integrator, case.first)

    def _flowed(self, state: State, speed: float) -> State:
        """Follow the flow down to a speed that is relative to that of a round curve of the same length."""
        model = self.problem.model(state)
        with self._integrator(model, _DETAIL) as integrator:
            directions = [end.direction for end in model.working_ends]
            integrator.start(state.spline(model.shift).path, directions, list(state.angles))
            first = self._flowed_from = self._flowed_from or integrator.stepper.now.length
            for _ in range(_FLOW_STEPS):
                self.problem.tick()
                step, scales = integrator.advance(NO_END), integrator.stepper.energetics.scales
                if not 1e-3 < step.length / first < 1e3:
                    raise Breakdown(
                        f"the curve {'shrinks away' if step.length < first else 'grows without end'}"
                    )
                if step.speed < speed * scales.rate * scales.wave ** (scales.order - 1.5):
                    return _state_of(integrator, state.value)
        raise Breakdown("the curve does not come to rest")

    @contextlib.contextmanager
    def _integrator(self, model: Model, shortest: float) -> Iterator[Integrator]:
        problem = self.problem
        integrator = Integrator(model, Resolution(_TOLERANCE, shortest), problem.team, problem.make_system)
        with contextlib.closing(integrator):
            yield integrator
            problem.solves += integrator.solves


def _state_of(integrator: Integrator, value: float) -> State:
    energetics, model = integrator.stepper.energetics, integrator.model
    multipliers = np.array(energetics.coefficients[len(model.energy) :])
    return State.of(integrator.spline(), multipliers, value, model.chart, tuple(energetics.angles))


def _merit(linearisation: Linearisation) -> float:
    return linearisation.curve.mass.norm(linearisation.increment) * linearisation.curve.radius


def _moved(here: Solution, step: Array) -> State:
    """Displace a curve by a step, which is shortened if it would change the tangent too much anywhere.

    The multipliers stay, since far from an equilibrium Newton's are worse than those that balance the curve.
    """
    state, share = here.state, min(1, _MAX_STRAIN / here.curve.strain(step))
    return state.with_controls(displacement(state.vector + share * step, state.space).controls)


def _softest_mode(here: Solution) -> Array:
    """Return the lowest mode that is no symmetry, pointing the way that the loads push.

    If they do not, its largest entry is positive. On a surface of revolution its largest displacement is then
    outwards, which makes a sphere prolate.
    """
    curve, spectrum = here.curve, Spectrum.of(here, 1)
    first = int((np.abs(spectrum.values) > POSITIVE * curve.lowest).argmax())
    mode = spectrum.modes[first]
    push = curve.mass.coordinates(here.linearisation.increment) @ spectrum.coordinates[first]
    if abs(push) > _NEAR:
        return mode * np.sign(push)
    if curve.model.is_revolved:
        signed = -curve.model.sense * spectrum.coordinates[first] / np.sqrt(curve.mass.masses)
    else:
        signed = displacement(mode, curve.state.space).controls.ravel()
    return mode * np.sign(signed[np.abs(signed).argmax()])


def _is_far(start: State, found: Curve) -> bool:
    """Tell whether a point has moved by more than the length / 2π, as far as one chart can tell."""
    if start.chart is not found.state.chart:
        return False
    rho = np.linspace(0, 1, 100)
    old, new = start.spline(found.spline.shift).at(rho), found.spline.at(rho)
    return bool(found.model.sampling.norm(new, new - old).max() > found.radius)
