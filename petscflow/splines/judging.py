"""A track that gives the result, and a looser one that judges it."""

import math
from collections.abc import Callable

import numpy as np

from petscflow.errors import Breakdown
from petscflow.parallel.team import Team
from petscflow.splines.sizing import Resolution
from petscflow.splines.track import Track

RATIO = 30.0  # of the two tracks' tolerances: the judge then costs 60% as much, and errs 9 times as much
TIGHTEST = 1e-13  # tolerance: below it, rounding decides the steps


def has_collapsed(track: Track, accuracy: float) -> bool:
    return track.time_left < min(1e-7, 0.1 * accuracy) * track.time


class Pair:
    """`begin` starts a track at t = 0. All methods are collective."""

    def __init__(self, track: Track, begin: Callable[[Resolution], Track], team: Team) -> None:
        self.track, self._begin, self._team = track, begin, team
        self.judge: Track | None = None  # it starts when it is first needed
        self.retired_solves = 0

    @property
    def tracks(self) -> dict[str, Track]:
        return {"track": self.track, "judge": self.judge} if self.judge else {"track": self.track}

    def estimate(self, end: float, accuracy: float) -> float:
        """The error of the track's curve; infinite if the judge breaks down. No step goes beyond `end`."""
        track = self.track
        if track.time == 0:
            return 0.0
        try:
            judge = self.judge = self.judge or self._begin(track.resolution.looser(RATIO))
            while judge.time < track.time and not has_collapsed(judge, accuracy):
                judge.advance(end)
        except Breakdown:
            return math.inf
        mine, other = track.spline(), judge.spline(min(track.time, judge.time))

        @np.errstate(all="ignore")
        def distance() -> float:
            knots = mine.space.knots
            sites = np.column_stack([knots[:-1], (knots[:-1] + knots[1:]) / 2]).ravel()
            if track.model.ends:
                sites = np.append(sites, 1.0)
            points = mine.at(sites)
            if track.model.chart and judge.model.chart:
                points = judge.model.chart.project(track.model.chart.lift(points))
            return float(
                np.nan_to_num(other.distances(points, sites, judge.model.sampling).max(), nan=np.inf)
            )

        gain = max((judge.tolerance_reached / track.tolerance_reached) ** track.rate - 1, 1.0)
        return max(
            self._team.on_root(distance) * math.tau / track.stepper.now.length / gain, track.known_error
        )

    def dismiss_a_judge_alike(self) -> None:
        """One that rounded the corners as the track did cannot show what that did."""
        if self.judge and self.judge.tolerance_reached < 4 * self.track.tolerance_reached:
            self._retire(self.judge)
            self.judge = None

    def tighter(self, estimate: float, accuracy: float) -> float | None:
        """The tolerance that should meet the accuracy with some to spare, or None if none can help."""
        old = self.track.resolution.tolerance
        needed = (0.3 * accuracy / estimate) ** 1.2  # the error falls like the tolerance to the power 5/6
        tolerance = max(old * max(min(needed, 1 / RATIO), 1e-3), TIGHTEST)
        return None if self.track.at_size_limit or tolerance > old / 4 else tolerance

    def start_again(self, tolerance: float) -> None:
        """The old track becomes the judge."""
        new = self._begin(Resolution(tolerance, self._team.size))
        if self.judge:
            self._retire(self.judge)
        self.judge, self.track = self.track, new

    def fall_back(self) -> None:
        """Undo `start_again`, which leaves no judge."""
        assert self.judge
        self._retire(self.track)
        self.track, self.judge = self.judge, None

    def _retire(self, track: Track) -> None:
        self.retired_solves += track.solves
        track.close()

    def close(self) -> None:
        for track in self.tracks.values():
            track.close()
