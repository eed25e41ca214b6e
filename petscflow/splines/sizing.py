"""How long the elements should be, and knots that make them so."""

import math
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import GHOSTS
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.kernels.measures import Tolerances
from petscflow.splines.spline import Space

MAX_CONTROLS = 200_000
AIM = 0.73  # the coarseness of new elements. Their error is its sixth power, or 15% of what is allowed
# The most that neighbours differ by, relatively: the estimate of an error assumes nearly equal ones.
_GRADING = 0.25
# What is left of a step's error later depends on its mean, since the flow soon smooths a narrow error away.
# So its peak may be this many times the tolerance, which is still a fifth of the accuracy.
_PEAK = 8.0
_SHORTEST = 1e-13  # element, in ρ: knots have only 16 digits


@dataclass(frozen=True)
class Resolution:
    """All that follows from a tolerance. Each limit tightens with it, so that two differ in every error."""

    tolerance: float  # of one step and one element, relative to the length / 2π
    ranks: int
    # The element that rounds a corner, over the length or the coordinates. On shorter ones Newton stalls.
    shortest: float = 5e-9

    def looser(self, ratio: float) -> "Resolution":
        return Resolution(ratio * self.tolerance, self.ranks, ratio * self.shortest)

    def tolerances(self, length: float) -> Tolerances:
        """The tolerance alone would let tiny elements tangle, and let them turn through any angle.

        So a step may also err by only a share of an element, 6e-4 at a tolerance of 1e-6, and an element may
        turn by only an angle, 0.57 at that tolerance. The small powers make both tighten in the finer track.
        """
        tolerance = self.tolerance
        share, turning = 0.02 * tolerance**0.25, 1.13 * tolerance**0.05
        return Tolerances(length / math.tau, tolerance, _PEAK * tolerance, share, turning)

    @property
    def fewest(self) -> int:
        """Control points: 30, five more for each 2.8 digits of the tolerance, and enough for the ghosts."""
        return GROUP * max(6 + int(-math.log10(self.tolerance) // 2.8), GHOSTS * self.ranks)


def widths_for(space: Space, coarseness: Array) -> Array:
    """An element's estimate can pass through zero, and what needs short elements moves along the curve."""
    return space.widths * AIM / np.maximum(space.nearby(coarseness, np.maximum), AIM / 4)


class Sizes:
    """Wanted widths, at most those given for the elements of a space, that change only gradually."""

    def __init__(self, space: Space, widths: Array) -> None:
        around, rise = space.padded(widths), _GRADING * space.knots
        sizes = np.maximum(np.minimum(around[:-1], around[1:]), _SHORTEST)
        sizes = np.minimum(
            np.minimum.accumulate(sizes - rise) + rise,
            np.minimum.accumulate((sizes + rise)[::-1])[::-1] - rise,
        )
        if not space.is_open:
            sizes = np.minimum(sizes, min(sizes[0], sizes[-1]) + np.minimum(rise, _GRADING - rise))
        self._space, self._sizes, self._spare = space, sizes[:-1], len(space) - len(space.widths)
        growth = sizes[1:] / sizes[:-1] - 1
        self._growth = np.where(np.abs(growth) < 1e-9, 1e-9, growth)
        self._counts = space.widths / self._sizes * np.log1p(self._growth) / self._growth
        self.count, self.smallest = GROUP * math.ceil(self._counts.sum() / GROUP) + self._spare, sizes.min()

    def space(self, count: int) -> Space:
        """Of this many control points, with widths in proportion to the wanted ones."""
        count -= self._spare
        reached = np.concatenate([[0.0], np.cumsum(self._counts)])
        wanted = np.arange(count) * (reached[-1] / count)
        old = np.searchsorted(reached, wanted, side="right") - 1
        share, growth = (wanted - reached[old]) / self._counts[old], self._growth[old]
        within = np.expm1(share * np.log1p(growth)) / growth
        return Space(
            np.append(self._space.knots[old] + within * self._space.widths[old], 1.0), self._space.is_open
        )
