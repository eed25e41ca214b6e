"""Adapts the knots: it turns error indicators into graded widths, and those into a new space.

An element's error indicator says how many times too long it is, and its error goes with the sixth power.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.splines.elements import target_speeds_for
from petscflow.splines.kernels.layout import GROUP, JOINT
from petscflow.splines.kernels.measures import Tolerances
from petscflow.splines.patches import WholeCurve
from petscflow.splines.spline import BESIDE_ENDS, Space, Spline

MAX_CONTROLS = 200_000
LARGE = 512  # Gathering up to so many control points sends fewer bytes than a solve does.
AIM = 0.73  # New elements get this error indicator, so their error is 15% of what is allowed.
MAX_CHANGE = 4  # One pass lengthens an element, or in a fit shortens it, by at most this factor.
_GRADING = 0.25  # Neighbours differ by at most this share, since the indicator assumes nearly equal ones.
_SHORTEST = 1e-13  # No element is shorter than this in ρ, since knots have only 16 digits.
# What is left of a step's error later depends on its mean, since the flow soon smooths a narrow error away.
# So its peak may be this many times the tolerance, which is still a fifth of the accuracy.
_PEAK = 8.0


@dataclass(frozen=True)
class Resolution:
    """Derives all limits from one tolerance, so that two runs differ in every source of error."""

    tolerance: float  # One step and one element may err by this share of the length / 2π.
    # A corner is rounded on this share of the length or the coordinates. On less, Newton's method stalls.
    shortest: float = 5e-9

    def looser(self, ratio: float) -> "Resolution":
        return Resolution(ratio * self.tolerance, ratio * self.shortest)

    def tolerances(self, length: float) -> Tolerances:
        """Return the limits for a curve of this length. Two of them keep tiny elements from tangling.

        A step may err by only a share of an element, 6e-4 at a tolerance of 1e-6, and an element may turn by
        only an angle, 0.57 at that tolerance. The small powers make both tighten in a finer run.
        """
        share, turning = 0.02 * self.tolerance**0.25, 1.13 * self.tolerance**0.05
        return Tolerances(length / math.tau, self.tolerance, _PEAK * self.tolerance, share, turning)

    @property
    def fewest(self) -> int:
        """Return the fewest control points: 30, and five more for each 2.8 digits."""
        return GROUP * (6 + int(-math.log10(self.tolerance) // 2.8))


class Demand(NamedTuple):
    """The size of a mesh that a curve has or needs."""

    controls: float
    smallest: float  # the width of its shortest element


def least_demand(widths: Array, indicator: Array, team: Team) -> Demand:
    """Return a lower bound on the mesh that a curve needs, from each rank's elements. This is collective."""
    parts = np.maximum(indicator / AIM, 1 / MAX_CHANGE)
    count, finest = team.combined(np.array([parts.sum(), (parts / widths).max(initial=0.0)]), sums=1).tolist()
    return Demand(count, 1 / finest)


class Look(NamedTuple):
    """What a large curve's gathered indicators last showed, over its least demand. Checkpoints save it."""

    time: float
    controls: float
    smallest: float

    @classmethod
    def at(cls, time: float, space: Space, indicator: Array, least: Demand) -> "Look":
        sizes = Sizes(space, widths_for(space, indicator))
        return cls(time, sizes.count / least.controls, float(sizes.smallest / least.smallest))

    def expected(self, time: float, least: Demand) -> Demand:
        """Return the likely demand. By 100 times the time, the curve is too different to tell."""
        if time > 100 * self.time:
            return least
        return Demand(self.controls * least.controls, self.smallest * least.smallest)


@dataclass(frozen=True)
class MeshController:
    """Decides when a curve gets new knots, which cost about ten steps, and chooses them."""

    fewest: int  # A new space has at least so many control points, and at most MAX_CONTROLS.
    saving: float = 0.25  # New knots pay if they save this share of the control points.
    lengthening: float = 3.0  # They also pay if the shortest element, which limits the step, grows so much.
    # A space may have this share more control points than it needs. Then the same PETSc objects serve, and
    # a curve that grows needs new knots less often.
    spare: float = 0.2
    overshoot: float = 0.1  # An element may exceed a bound on its width by this share before knots change.

    def pays(self, new: Demand, present: Demand) -> bool:
        count = max(new.controls, self.fewest)
        is_longer = min(new.smallest, 1 / count) > self.lengthening * present.smallest
        return is_longer or count < (1 - self.saving) * present.controls

    def adapted(
        self,
        space: Space,
        indicator: Array,
        max_width: Array | float = math.inf,
        *,
        needed: bool | None = None,
    ) -> Space | None:
        """Return a space that suits each element's error indicator, or None if the present one will do.

        Knots change where that pays, or is `needed`. By default it is needed if an indicator exceeds 1, or an
        element is wider in ρ than `max_width`.
        """
        wanted = np.minimum(widths_for(space, indicator), max_width)
        if needed is None:
            needed = indicator.max() > 1 or bool((space.widths > (1 + self.overshoot) * max_width).any())

        def pays(count: float, smallest: float) -> bool:
            return needed or self.pays(Demand(count, smallest), Demand(len(space), space.narrowest))

        if not pays((space.widths / wanted).sum(), wanted.min()):  # Grading can only add elements.
            return None
        sizes = Sizes(space, wanted)
        if not pays(sizes.count, sizes.smallest):
            return None
        count = max(sizes.count, self.fewest)
        if count > len(space):
            count = max(count, GROUP * round((1 + self.spare) * len(space) / GROUP))
        elif count >= (1 - self.spare) * len(space):
            count = len(space)
        return sizes.space(min(count, MAX_CONTROLS))


def widths_for(space: Space, indicator: Array) -> Array:
    """Return wanted widths. Neighbours count, as an indicator can pass through zero and a feature moves."""
    return space.widths * AIM / np.maximum(space.nearby(indicator, np.maximum), AIM / MAX_CHANGE)


class _Grading:
    """A size function on one piece, which is at most the given widths and changes gradually."""

    def __init__(self, piece: Space, widths: Array) -> None:
        around, rise = piece.padded(widths), _GRADING * piece.knots
        sizes = np.maximum(np.minimum(around[:-1], around[1:]), _SHORTEST)
        forwards = np.minimum.accumulate(sizes - rise) + rise
        sizes = np.minimum(forwards, np.minimum.accumulate((sizes + rise)[::-1])[::-1] - rise)
        if not piece.is_open:
            sizes = np.minimum(sizes, min(sizes[0], sizes[-1]) + np.minimum(rise, _GRADING - rise))
        growth = sizes[1:] / sizes[:-1] - 1
        self._piece, self._growth = piece, np.where(np.abs(growth) < 1e-9, 1e-9, growth)
        self._counts = piece.widths / sizes[:-1] * np.log1p(self._growth) / self._growth
        self.elements, self.smallest = self._counts.sum(), sizes.min()

    def knots(self, count: int) -> Array:
        """Return the first knots of so many elements, whose widths are in proportion to the wanted ones."""
        reached = np.concatenate([[0.0], np.cumsum(self._counts)])
        wanted = np.arange(count) * (reached[-1] / count)
        old = np.searchsorted(reached, wanted, side="right") - 1
        share, growth = (wanted - reached[old]) / self._counts[old], self._growth[old]
        within = np.expm1(share * np.log1p(growth)) / growth
        return self._piece.knots[old] + within * self._piece.widths[old]


class Sizes:
    """The elements that each piece of a space needs, for the widths that are wanted of its present ones."""

    def __init__(self, space: Space, widths: Array) -> None:
        self._space, is_cut = space, space.is_open or bool(space.joints)
        self._pieces = [
            _Grading(Space(space.knots[first : last + 1], is_cut), widths[first:last])
            for first, last in itertools.pairwise(space.bounds.tolist())
        ]
        # A piece has so many elements and a multiple of five more, which puts each joint in its place in a
        # node. It needs more than one, since the error indicator compares neighbours.
        self._least = np.full(len(self._pieces), GROUP + 1 if space.joints else GROUP)
        if space.joints and space.is_open:
            self._least[[0, -1]] = JOINT + 1
        self._wanted = np.array([piece.elements for piece in self._pieces])
        self._groups = np.ceil((self._wanted - self._least) / GROUP).clip(0).astype(int)
        counts = self._least + GROUP * self._groups
        self.count = int(counts.sum()) + len(space) - len(space.widths)
        spans = np.diff(space.knots[space.bounds])
        self.smallest = min(min(piece.smallest for piece in self._pieces), (spans / self._least).min())

    def space(self, count: int) -> Space:
        """Return the space of this many control points. The pieces share any surplus or lack by need."""
        surplus, need = (count - self.count) // GROUP, self._wanted if count > self.count else self._groups
        shares = np.diff(np.round(surplus * np.cumsum(need) / max(need.sum(), 1e-300)), prepend=0).astype(int)
        counts = self._least + GROUP * (self._groups + shares).clip(0)
        knots = [piece.knots(count) for piece, count in zip(self._pieces, counts.tolist(), strict=True)]
        return Space.with_joints_at(np.concatenate([*knots, [1.0]]), self._space.is_open, self._space.places)


def even_space(elements: int, is_open: bool, places: Sequence[float]) -> Space:
    """Return a space of at least so many elements, which are equal between its joints at these `places`."""
    if not places:
        return Space(np.linspace(0, 1, elements + 1), is_open)
    pieces = Space.with_joints_at(np.unique([0.0, *places, 1.0]), is_open, places)
    sizes = Sizes(pieces, np.full(len(pieces.widths), 1 / elements))
    return sizes.space(sizes.count)


def transferred(model: Model, old: Space, past: Array, new: Space, smoothed: float = 1.0) -> WholeCurve:
    """Return the history of a curve projected onto other knots, and the target speeds that go with it."""
    directions = [end.direction for end in model.working_ends]
    levels = Spline(old, past.reshape(len(past), -1), np.append(model.shift, 0 * past[0, 1:]))
    moved = levels.on(new).clamped(directions).controls.reshape(len(new), -1, 2)
    for (end, inner, _), direction in zip(BESIDE_ENDS, directions, strict=False):
        if direction is not None:  # The past curves had that tangent too.
            along = (moved[inner, 1:] - moved[end, 1:]) @ direction
            moved[inner, 1:] = moved[end, 1:] + np.outer(along, direction)
    speeds = target_speeds_for(Spline(new, moved[:, 0], model.shift), model.sampling, smoothed)
    return WholeCurve(new, moved, speeds)
