"""A track that gives the result, and a looser one that judges it."""

import math
from collections.abc import Callable

import numpy as np

from petscflow.errors import Breakdown
from petscflow.parallel.team import Team
from petscflow.splines.integrator import Integrator
from petscflow.splines.sizing import Resolution

RATIO = 30.0  # of the two tracks' tolerances: the judge then costs 60% as much, and errs 9 times as much
TIGHTEST = 1e-13  # tolerance: below it, rounding decides the steps


def has_collapsed(integrator: Integrator, accuracy: float) -> bool:
    return integrator.time_left < min(1e-7, 0.1 * accuracy) * integrator.time


class Pair:
    """`begin` starts a track at t = 0. All methods are collective."""

    def __init__(self, integrator: Integrator, begin: Callable[[Resolution], Integrator], team: Team) -> None:
        self.integrator, self._begin, self._team = integrator, begin, team
        self.judge: Integrator | None = None  # it starts when it is first needed
        self.retired_solves = 0

    @property
    def integrators(self) -> dict[str, Integrator]:
        return {"track": self.integrator, "judge": self.judge} if self.judge else {"track": self.integrator}

    def estimate(self, end: float, accuracy: float) -> float:
        """The error of the track's curve; infinite if the judge breaks down. No step goes beyond `end`."""
        integrator = self.integrator
        if integrator.time == 0:
            return 0.0
        try:
            judge = self.judge = self.judge or self._begin(integrator.resolution.looser(RATIO))
            while judge.time < integrator.time and not has_collapsed(judge, accuracy):
                judge.advance(end)
        except Breakdown:
            return math.inf
        mine, other = integrator.spline(), judge.spline(min(integrator.time, judge.time))

        @np.errstate(all="ignore")
        def distance() -> float:
            knots = mine.space.knots
            sites = np.column_stack([knots[:-1], (knots[:-1] + knots[1:]) / 2]).ravel()
            if integrator.model.ends:
                sites = np.append(sites, 1.0)
            points = mine.at(sites)
            if integrator.model.chart and judge.model.chart:
                points = judge.model.chart.project(integrator.model.chart.lift(points))
            return float(
                np.nan_to_num(other.distances(points, sites, judge.model.sampling).max(), nan=np.inf)
            )

        gain = max((judge.tolerance_reached / integrator.tolerance_reached) ** integrator.rate - 1, 1.0)
        return max(
            self._team.on_root(distance) * math.tau / integrator.stepper.now.length / gain,
            integrator.known_error,
        )

    def dismiss_a_judge_alike(self) -> None:
        """One that rounded the corners as the track did cannot show what that did."""
        if self.judge and self.judge.tolerance_reached < 4 * self.integrator.tolerance_reached:
            self._retire(self.judge)
            self.judge = None

    def tighter(self, estimate: float, accuracy: float) -> float | None:
        """The tolerance that should meet the accuracy with some to spare, or None if none can help."""
        old = self.integrator.resolution.tolerance
        needed = (0.3 * accuracy / estimate) ** 1.2  # the error falls like the tolerance to the power 5/6
        tolerance = max(old * max(min(needed, 1 / RATIO), 1e-3), TIGHTEST)
        return None if self.integrator.at_size_limit or tolerance > old / 4 else tolerance

    def start_again(self, tolerance: float) -> None:
        """The old track becomes the judge."""
        new = self._begin(Resolution(tolerance, self._team.size))
        if self.judge:
            self._retire(self.judge)
        self.judge, self.integrator = self.integrator, new

    def fall_back(self) -> None:
        """Undo `start_again`, which leaves no judge."""
        assert self.judge
        self._retire(self.integrator)
        self.integrator, self.judge = self.judge, None

    def _retire(self, integrator: Integrator) -> None:
        self.retired_solves += integrator.solves
        integrator.close()

    def close(self) -> None:
        for integrator in self.integrators.values():
            integrator.close()
