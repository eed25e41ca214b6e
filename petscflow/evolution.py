"""The seam between a flow and its discretisation, and the terms that all discretisations judge a flow in."""

from dataclasses import dataclass
from typing import Any, Protocol

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.linalg.system import System
from petscflow.records import Readings, Snapshot, Step
from petscflow.surfaces.metric import Metric, window_of

NO_END = 1e100  # the end time of a flow that has none


@dataclass(frozen=True)
class Kept:
    """Which curves a run keeps, and so needs to know the error of: also those at its other stops."""

    first_stop: float
    end: float
    every: int | None  # steps
    steady: float  # the speed below which it ends


class Evolution(Protocol):
    """A discrete curve on its way through time. All methods are collective."""

    nodes: int  # of the curves that it gives

    @property
    def collapsed(self) -> bool:
        """Whether the curve has shrunk to a point."""

    @property
    def system(self) -> System:
        """The vectors, the matrix and the solver of the last step."""

    def advance(self, time: float, stop: float) -> Step | None:
        """One step of its own choice from `time`, to `stop` at the most. Raises Breakdown.

        None means that it did some work and has no step yet; the caller may save it before asking again.
        """

    def advance_by(self, dt: float, reached: float) -> Step | None:
        """As `advance`, for a step of the caller's choice."""

    def figures(self) -> dict[str, Any]:
        """`linear_solves`, `energy`, `length`, `ratio`, `error`, and whatever else it adds to a summary."""

    def readings(self) -> Readings: ...

    def held(self) -> dict[str, float]:
        """The values of the terms that are held, by name."""

    def warnings(self, time: float) -> list[str]:
        """Reasons to doubt the result."""

    def points(self, nodes: Any = ...) -> Array:
        """The curve in the user's chart, on rank 0: all its nodes, or those with these indices."""

    def curvature(self) -> Array:
        """κ_g at those points, on rank 0."""

    def save(self) -> Snapshot: ...

    def load(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None:
        """Free the engine's objects. The curve and the figures can still be read."""


def outran_the_clock(time: float, time_scale: float) -> str:
    """The advice for a curve that now moves on a scale of time that is lost in the rounding of the time."""
    if time > 1e10 * time_scale:
        return "the time has too few digits for a curve that has shrunk so much, so lower curve.scale"
    return ""


def left_domain(metric: Metric) -> str:
    return f"the curve left the metric's domain ({metric.domain})"


def off_the_chart(cause: str, contrast: float, metric: Metric) -> Breakdown:
    on_sphere = bool(window_of(metric).missing_poles)
    return Breakdown(
        f"{cause}: the curve is running off the chart{', towards a pole' if on_sphere else ''} "
        f"(√g varies {contrast:.0f}-fold along it)",
        "use metric.name = 'sphere', which has no excluded pole"
        if on_sphere
        else "stop earlier, or use a chart that covers more of the surface",
    )
