"""Estimates a flow's global error from a reference run at a looser tolerance."""

import dataclasses
import math
from collections.abc import Callable

from petscflow.errors import Breakdown
from petscflow.splines import comparison, on_grids
from petscflow.splines.events import Event
from petscflow.splines.integrator import Integrator
from petscflow.splines.mesh import LARGE, Resolution

RATIO = 30.0  # The reference's tolerance is so many times looser. It costs 60% as much, and errs ninefold.
TIGHTEST = 1e-13  # Below this tolerance, rounding decides the steps.
DISTINCT = 4  # Two tolerances that differ by less than this factor count as alike.
_SAFETY = 0.3  # A new tolerance aims at this share of the accuracy.
_MAX_TIGHTENING = 1e-3  # A new tolerance is at least this share of the old one.
# A corner is still opening while the flow has smoothed less than the first share of the length. A run that
# fails then is tried again with corners so many times rounder.
_OPENING, _ROUNDER = 1e-3, 6.0
# The estimate takes the error to fall with these cautious powers of the tolerance. Smooth flows tend to 5/6.
_SMOOTH_RATE, _CORNERED_RATE = 0.65, 0.5


class ErrorEstimator:
    """Owns the `main` run and its reference. `begin` starts a run at t = 0. Methods are collective."""

    def __init__(self, resolution: Resolution, begin: Callable[[Resolution], Integrator]) -> None:
        self.main, self._begin = begin(resolution), begin
        self.reference: Integrator | None = None  # It starts when it is first needed.
        self.retired_solves = 0

    @property
    def runs(self) -> dict[str, Integrator]:
        """Return the runs by their names in checkpoints."""
        return {"track": self.main, "judge": self.reference} if self.reference else {"track": self.main}

    def estimate(self, end: float, collapse: list[Event], sampled_below: float) -> float:
        """Return the main run's error, or infinity if the reference breaks down. No step passes `end`.

        A large curve is gathered only if a sample of its points shows an error of `sampled_below` or more.
        """
        main = self.main
        if main.time == 0:
            return 0.0
        try:
            reference = self.reference = self.reference or self._begin(main.resolution.looser(RATIO))
            while reference.time < main.time and not reference.detect(collapse):
                reference.step(end)
        except Breakdown:
            return math.inf
        rate = _CORNERED_RATE if main.record.cornered else _SMOOTH_RATE
        gain = max((reference.tolerance_reached / main.tolerance_reached) ** rate - 1, 1.0)
        weight, error = math.tau / main.stepper.now.length / gain, math.inf
        if sampled_below and main.controls > LARGE:
            error = weight * comparison.sampled_distance(main, reference)
        if not error < sampled_below:
            error = weight * comparison.distance(main, reference)
        return max(error, main.known_error) + self._layer_errors()[1]

    def layer_error(self) -> float:
        """Return the error of a grid's layer, which both runs share, so that `estimate` cannot see it."""
        return self._layer_errors()[0]

    def _layer_errors(self) -> tuple[float, float]:
        return on_grids.shared_layer_errors(self.main.equations.iterate, self.main.stepper.now.length)

    def drop_similar_reference(self) -> None:
        """Drop a reference that rounded corners as the main run did, since it cannot show that error."""
        if self.reference and self.reference.tolerance_reached < DISTINCT * self.main.tolerance_reached:
            self._retire(self.reference)
            self.reference = None

    def tighter(self, estimate: float, accuracy: float) -> float | None:
        """Return the tolerance that should meet the accuracy with some to spare, or None if none can help."""
        old = self.main.resolution.tolerance
        needed = (_SAFETY * accuracy / estimate) ** 1.2  # The error goes with the tolerance to the 5/6.
        tolerance = max(old * max(min(needed, 1 / RATIO), _MAX_TIGHTENING), TIGHTEST)
        return None if self.main.at_size_limit or tolerance > old / DISTINCT else tolerance

    def restart(self, tolerance: float) -> None:
        """Start a new main run from t = 0, and make the old one its reference."""
        new = self._begin(dataclasses.replace(self.main.resolution, tolerance=tolerance))
        self._retire(self.reference)
        self.reference, self.main = self.main, new

    def past_the_corners(self, stop: float) -> bool:
        """Replace a main run that broke down while it opened a corner by one that rounds corners more.

        The shortest elements can stop Newton's method: in the very first step, where a drag or a station
        resists the material that a corner draws in, or where a constraint moves them on new knots. The new
        run's error shows how much it has rounded.
        """
        old, resolution = self.main, self.main.resolution
        scales, is_held = old.stepper.energetics.scales, old.model.is_material or old.model.constraints
        is_opening = old.record.cornered and scales.smoothed_in(old.time) <= _OPENING * scales.length
        if not (is_opening and (is_held or old.time == 0)):
            return False
        while (
            resolution := dataclasses.replace(resolution, shortest=_ROUNDER * resolution.shortest)
        ).shortest < _OPENING:
            new = self._begin(resolution)
            try:
                while new.time <= old.time:
                    new.step(stop)
            except Breakdown:
                self._retire(new)
                continue
            self._retire(old)
            self._retire(self.reference)
            self.main, self.reference = new, None
            return True
        return False

    def fall_back(self) -> None:
        """Undo `restart`, which leaves no reference."""
        assert self.reference
        self._retire(self.main)
        self.main, self.reference = self.reference, None

    def _retire(self, run: Integrator | None) -> None:
        if run:
            self.retired_solves += run.solves
            run.close()

    def close(self) -> None:
        for run in self.runs.values():
            run.close()
