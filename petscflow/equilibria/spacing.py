"""Spreads the points of a branch evenly along it, and tells when it has stopped nearing its target."""

import math
from dataclasses import dataclass

from petscflow.equilibria.continuation import Position, Step, longest_step
from petscflow.equilibria.newton import LEVEL

_PROGRESS = 0.01  # A branch comes nearer to its target if it gains this share of the way that is left.
_TURNS = 5  # It ends once it has turned so often without coming nearer.


@dataclass
class Spacing:
    """Spreads points evenly in a measure that weighs the whole change of shape like the way to the target.

    Its fields are saved with each point.
    """

    shape: float  # the branch's whole displacement over the length / 2π, and at least 1
    distance: float  # from the parameter's first value to its target
    interval: float = 0.0  # the measure between two points
    left: float = 0.0  # the measure up to the next point

    def measure(self, displacement: float, change: float) -> float:
        return math.hypot(displacement / self.shape, change / self.distance)

    def step_from(self, here: Position) -> float:
        """Return the longest arclength that leads to the next point in equal steps."""
        wanted = self.left / self.measure(here.tangent.shape, here.tangent.vector[-1])
        return wanted / math.ceil(wanted / longest_step(here))

    def left_after(self, step: Step) -> float:
        return self.left - self.measure(*step.change)


class Progress:
    """Tells when a branch has long come no nearer to its target, as on a closed loop or a spiral."""

    def __init__(self, target: float, most_steps: int) -> None:
        self._target, self._most_steps, self._nearest = target, most_steps, math.inf
        self._steps = self._turns = 0  # Both count from where the branch last came nearer.
        self._direction = 0.0

    def has_stalled(self, step: Step) -> bool:
        self._steps += 1
        if abs(slope := step.position.tangent.slope) > LEVEL:
            self._turns, self._direction = self._turns + (slope * self._direction < 0), slope
        if (gap := abs(self._target - step.position.state.value)) < (1 - _PROGRESS) * self._nearest:
            self._nearest, self._steps, self._turns = gap, 0, 0
        return self._turns >= _TURNS or self._steps > self._most_steps


def spacing_of(changes: list[tuple[float, float]], distance: float, intervals: int) -> Spacing:
    """Return the spacing for a branch whose rough steps made these changes of the shape and the parameter."""
    spacing = Spacing(max(sum(displacement for displacement, _ in changes), 1.0), distance)
    spacing.interval = sum(spacing.measure(*change) for change in changes) / intervals
    return spacing
