"""Traces a whole branch: spaces its points, records them, resumes from them, and decides when it ends.

A rough pass first measures the branch, so that the points can be spread evenly along it. The accurate pass
then takes as many steps between two points as it needs, and checks the inertia at each.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import TypeVar

import numpy as np

from petscflow.arrays import Array
from petscflow.case.well_posedness import check_reach
from petscflow.equilibria.azimuthal import Inertia, crossings, inertia_of
from petscflow.equilibria.bifurcations import Indicators, Locator, Special, buckling_point, is_simple
from petscflow.equilibria.branches import PointList
from petscflow.equilibria.continuation import (
    Continuation,
    Position,
    Step,
    in_chart_of,
    longest_step,
    on_knots_of,
    parameter_scale,
)
from petscflow.equilibria.newton import Solution, Tangent, tangent_at
from petscflow.equilibria.options import BranchOptions
from petscflow.equilibria.output import Records, restored, saved
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.refinement import Refinement, in_better_chart
from petscflow.equilibria.search import Search
from petscflow.equilibria.spacing import Progress, Spacing, spacing_of
from petscflow.equilibria.stability import Equilibrium
from petscflow.equilibria.state import State, displacement, vector_of
from petscflow.errors import Breakdown, InputError
from petscflow.records import Snapshot
from petscflow.storage.migrations import upgraded_point

T = TypeVar("T")

_SHORTEST = 1e-5  # A branch ends where this share of the intended step still fails.
_ROUGH_TOLERANCE, _ROUGH_STEPS, _ROUGH_SHORTEST = 1e-3, 200, 1e-2  # They suffice to measure a branch.
_DUE = 0.25  # A step that ends within this share of an interval before a point is taken for that point.
_SURPLUS = 1.2  # Beyond so many times the requested points, their interval doubles with each quarter.
_LOCATED = 2e-5  # Rounding may move a bifurcation by this share of its value, at any accuracy.
_GROWTH = 100.0  # A branch ends once its curve is so many times longer or shorter than at first.
_FIRST_STRAIN = 0.02  # The first step from a bifurcation bends the curve so little that it passes no other.


class Tracer:
    """Adds the points of one branch to a list, and calls `show` after each."""

    # `run` sets these first.
    here: Position
    _first_length: float
    _indicators: Indicators
    _spacing: Spacing
    _azimuthal: list[Inertia] | None = None  # the last counts for each wavenumber, where they are known

    def __init__(
        self, options: BranchOptions, search: Search, points: PointList, show: Callable[[], None]
    ) -> None:
        self._options, self._search, self._points, self._show = options, search, points, show
        self._problem, self._case, self._records = search.problem, search.problem.case, Records(search)

    def run(self) -> str:
        """Follow the branch to its end, and return the reason for that. Raises Breakdown."""
        if len(self._points):
            self._resume()
        else:
            self._start()
        if not self.here.is_leaving:  # At a bifurcation, further eigenvalues may be zero.
            state = self.here.state
            self._azimuthal = inertia_of(
                Curve(self._problem, state, self._search.refinement.tolerance), state.multipliers
            )
        progress = Progress(self._case.last, 10 * self._options.points + _ROUGH_STEPS)
        unrecorded: list[Step] = []
        reason = self._ending(self.here.state.value, self._points.row(-1)["length"])
        while not reason:
            try:
                step, found, special = _shortening(
                    self._checked_step, self.here, self._spacing.step_from(self.here)
                )
            except Breakdown:
                self._add_furthest(unrecorded)
                raise
            for point in special:
                self._add_special(point)
                if self._options.stop_at_special and not point.wavenumber:
                    return f"The branch was followed to its first special point, a {point.kind}."
            self.here, self._spacing.left = _in_suitable_chart(step), self._spacing.left_after(step)
            reason = self._ending(
                self.here.state.value, step.solution.curve.measures.length, progress.has_stalled(step)
            )
            unrecorded.append(step)
            if reason or special or self._spacing.left < _DUE * self._spacing.interval:
                self._add(found or self._search.refinement.equilibrium(step.solution, step.normal)[0])
                unrecorded.clear()
        return reason

    def _add_furthest(self, steps: list[Step]) -> None:
        """Record a last point before a breakdown. The steps nearest to a singularity may not make one."""
        while steps:
            with contextlib.suppress(Breakdown):
                self._add(self._search.refinement.equilibrium(steps[-1].solution, steps[-1].normal)[0])
                return
            steps = steps[: len(steps) // 2]

    def _ending(self, value: float, length: float, has_stalled: bool = False) -> str:
        """Return the reason why the branch ends at a point, if it does."""
        key, to, first = self._options.key, self._options.to, self._case.first
        target, at = f"{key} = {to:.15g}", f"{value:.7g}"
        if value == to:
            return f"The branch reached {target}."
        if (first - value) / (to - first) >= 1:
            return f"The branch turned away from {target}, and was followed as far the other way, to {at}."
        if key != "flow.length" and not 1 / _GROWTH < length / self._first_length < _GROWTH:
            return f"The branch was followed until the length had changed a hundredfold, at {key} = {at}."
        if has_stalled:
            return f"The branch was followed until it had long come no nearer to {target}."
        return ""

    def _continuation(self, refinement: Refinement) -> Continuation:
        return Continuation(refinement.coarse, self._case.first, self._case.last, refinement.tolerance)

    def _checked_step(self, here: Position, length: float) -> tuple[Step, Equilibrium | None, list[Special]]:
        """Take a step and locate its special points. Its spectrum is found only if it is needed."""
        refinement, before = self._search.refinement, self._indicators
        continuation = self._continuation(refinement)
        step = continuation.step(here, length)
        check_reach(step.solution.curve.model)
        is_due = self._spacing.left_after(step) < _DUE * self._spacing.interval or not step.normal
        azimuthal, breaks = crossings(
            self._azimuthal, inertia_of(step.solution.curve, step.solution.state.multipliers)
        )
        if not is_due and not breaks and before.hold_at(step.solution, step.position.tangent.slope):
            self._case.case(step.solution.state.value)  # This refuses a value that the key cannot have.
            self._azimuthal = azimuthal
            return step, None, []
        found, coarse = refinement.equilibrium(step.solution, step.normal)
        self._case.case(found.state.value)
        step = step._replace(solution=coarse, position=on_knots_of(step.position, coarse.state))
        after = before.updated(found, step.position.tangent.slope)
        special = (
            Locator(refinement, here, found, step.position).between(before, after) if before != after else []
        )
        if any(continuation.is_beyond(point.found.state.value) for point in special):
            raise Breakdown("the branch turns too sharply")
        for crossing in breaks:
            try:
                special.append(Locator(refinement, here, found, step.position).symmetry_breaking(crossing))
            except Breakdown:  # The branch itself is sound, and goes on.
                self._points.warn(
                    f"a symmetry may break with m = {crossing.wavenumber} between {here.state.value:.7g} and "
                    f"{found.state.value:.7g}, but no such point could be located"
                )
        self._indicators, self._azimuthal = after, azimuthal
        return step, found, sorted(special, key=lambda point: point.distance)

    def _measured(self, points: int) -> Spacing:
        """Follow the rest of the branch roughly, and return the spacing that gives it so many more points."""
        here, case, changes = self.here, self._case, []
        continuation = self._continuation(Refinement(self._problem, 0.0, 1, _ROUGH_TOLERANCE))
        progress = Progress(case.last, _ROUGH_STEPS)
        with contextlib.suppress(Breakdown):
            for _ in range(_ROUGH_STEPS):
                step = _shortening(continuation.step, here, longest_step(here), _ROUGH_SHORTEST)
                turns, here = here.tangent.slope * step.position.tangent.slope < 0, _in_suitable_chart(step)
                changes.append(step.change)
                if self._ending(
                    here.state.value, step.solution.curve.measures.length, progress.has_stalled(step)
                ) or (turns and self._options.stop_at_special):
                    return spacing_of(changes, abs(case.last - case.first), points)
        # What the rough pass has not seen is taken to lead straight to the target.
        return spacing_of(
            [*changes, (0.0, case.last - here.state.value)], abs(case.last - case.first), points
        )

    def _start(self) -> None:
        options, first = self._options, self._case.first
        if options.origin:
            state = restored(self._upgraded(options.origin), "").with_value(first)
            mode = vector_of(options.origin.arrays["mode"], np.zeros(len(state.multipliers)), 0.0)
            found, coarse = self._leave(state, mode)
        else:
            found, coarse = self._search.run()
            if buckling := buckling_point(coarse, first + 1e-4 * (options.to - first), found.symmetries):
                found, coarse = self._leave(*buckling)
            else:
                scale, along = parameter_scale(coarse), np.zeros_like(coarse.state.vector)
                along[-1] = direction = math.copysign(scale, options.to - first)
                self.here = Position(
                    coarse.state, tangent_at(coarse, Tangent(coarse.state.space, along, scale)), 1.0
                )
                self._indicators = Indicators(None, direction / scale, True).updated(found, 0.0)
        self._first_length = coarse.curve.measures.length
        self._spacing = self._measured(options.points - 1)
        self._points.clear()
        self._points.save()  # The folder is then a branch's before it has a point.
        self._add(found)

    def _leave(self, state: State, mode: Array) -> tuple[Equilibrium, Solution]:
        """Set out from a bifurcation along its mode, and return the equilibrium there."""
        refinement = self._search.refinement
        found, coarse = refinement.equilibrium(refinement.coarse(state), on_branch=True)
        tangent = Tangent(state.space, self._options.side * mode, parameter_scale(coarse)).on(
            coarse.state.space
        )
        self.here = Position(coarse.state, tangent, _FIRST_STRAIN / coarse.curve.strain(tangent.vector), True)
        self._indicators = Indicators(None, 0.0, is_simple(coarse.curve))
        return found, coarse

    def _add_special(self, point: Special) -> None:
        record, state = self._records.of(point.found, is_special=True), point.found.state
        if point.mode is not None:
            record.snapshot.arrays["mode"] = displacement(point.mode, state.space).controls.copy()
        size = max(abs(state.value), 1e-2 * abs(self._case.last - self._case.first))
        if point.error > max(100 * self._search.refinement.accuracy, _LOCATED) * size:
            self._points.warn(
                f"the bifurcation at {state.value:.7g} may be off by {point.error:.0e}; rounding does that "
                "if elements are very short or very stiff"
            )
        entry = {"kind": point.kind, "multiplicity": point.multiplicity}
        self._points.add(
            record, state.value, entry | ({"wavenumber": point.wavenumber} if point.wavenumber else {})
        )
        self._show()

    def _add(self, found: Equilibrium) -> None:
        """Record the point that the branch has reached, with all that it takes to go on from there."""
        here, spacing, refinement = self.here, self._spacing, self._search.refinement
        if len(self._points) > _SURPLUS * self._options.points:
            spacing.interval *= 2 ** (4 / self._options.points)
        if spacing.left < _DUE * spacing.interval:
            spacing.left = max(spacing.left, -spacing.interval / 2) + spacing.interval
        record = self._records.of(found, is_special=here.is_leaving)
        position = saved(here.state, self._problem.model(here.state).shift, "position_")
        record.snapshot.values.update(
            position.values,
            position=asdict(self._indicators)
            | {"step": here.step, "leaving": here.is_leaving, "last_step": here.last_step},
            search={"fewest": refinement.fewest, "fineness": refinement.fineness, "unit": here.tangent.scale},
            spacing=asdict(spacing),
        )
        record.snapshot.arrays.update(
            position.arrays, position_mu=here.state.mu.copy(), tangent=here.tangent.vector
        )
        if here.differences is not None:
            record.snapshot.arrays["differences"] = here.differences
        self._points.add(record, found.state.value)
        self._warn_of_lost_crossing()
        self._points.save()
        self._show()

    def _warn_of_lost_crossing(self) -> None:
        """Warn if the stability off the axis differs at the last two points, and neither is a crossing."""
        head, last = self._points.head, len(self._points) - 1
        if not last or any(entry["point"] == last - 1 for entry in head["symmetry_breaking"]):
            return
        rows = [self._points.row(point) for point in (last - 1, last)]
        counts = [
            math.inf if point in head["unbounded"] else row.get("full_index")
            for point, row in zip((last - 1, last), rows, strict=True)
        ]
        if None not in counts and counts[0] - rows[0]["index"] != counts[1] - rows[1]["index"]:
            first, second = (f"{row[self._options.key]:.7g}" for row in rows)
            self._points.warn(
                f"the full index goes from {counts[0]:g} to {counts[1]:g} between {first} and {second}, at a "
                "point that could not be located"
            )

    def _resume(self) -> None:
        snapshot, refinement = (
            self._upgraded(self._points.snapshot(len(self._points) - 1)),
            self._search.refinement,
        )
        state, (values, arrays) = restored(snapshot, "position_"), (snapshot.values, snapshot.arrays)
        search, position = values["search"], dict(values["position"])
        refinement.fewest, refinement.fineness = search["fewest"], search["fineness"]
        tangent = Tangent(state.space, arrays["tangent"], search["unit"])
        predictor = arrays.get("differences"), position.pop("last_step", 0.0)
        self.here = Position(state, tangent, position.pop("step"), position.pop("leaving"), *predictor)
        self._indicators, self._first_length = Indicators(**position), self._points.row(0)["length"]
        if "spacing" in values:
            self._spacing = Spacing(**values["spacing"])
            return
        if not self.here.is_leaving:  # An older version's tangent lacks the multipliers and the ends' motion.
            self.here = self.here._replace(
                tangent=tangent_at(refinement.coarse(state), tangent).on(state.space)
            )
        self._spacing = self._measured(
            max(self._options.points - len(self._points), self._options.points // 2)
        )
        self._spacing.left = self._spacing.interval

    def _upgraded(self, snapshot: Snapshot) -> Snapshot:
        start, case = self._case.first_start, self._case
        names, angles = (
            list(case.model(case.first, start.chart).prescribed),
            [tip.angle for tip in start.tips],
        )
        return upgraded_point(snapshot, names, start.sense or 1.0, angles, abs(case.last - case.first))


def _shortening(
    take: Callable[[Position, float], T], here: Position, length: float, least: float = _SHORTEST
) -> T:
    """Take a step, and shorten it until it succeeds or is the share `least` of what it was."""
    # The second bound keeps steps from dwindling for ever.
    shortest = max(least * length, min(_SHORTEST**2, length / 10))
    while True:
        try:
            return take(here, length)
        except (Breakdown, InputError) as failure:  # The second means a value that the key cannot have.
            if isinstance(failure, Breakdown) and failure.final:
                raise
            length /= 3
            if length < shortest:
                cause = failure.cause if isinstance(failure, Breakdown) else str(failure)
                raise Breakdown(f"{cause}, however short the step") from None
            here = here._replace(step=length)


def _in_suitable_chart(step: Step) -> Position:
    turned = in_better_chart(step.solution.curve, step.position.state)
    return in_chart_of(step.position, turned) if turned else step.position
