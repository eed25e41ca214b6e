"""This module defines what a flow needs of its discretisation, and the messages that both kinds share."""

from dataclasses import dataclass
from typing import Any, Protocol

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.linalg.system import System
from petscflow.records import Readings, Snapshot, Step
from petscflow.surfaces.metric import Metric, window_of

FAR_FROM_REST = 0.01  # A curve that has this share of the length / 2π still to go has not come to rest.
NO_END = 1e100  # A flow without an end time gets this one.


@dataclass(frozen=True)
class Kept:
    """This says which curves a run keeps, beside those at its stops. Their errors must be known."""

    first_stop: float
    end: float
    every: int | None  # A curve is kept after so many steps.
    steady: float  # The run ends below this speed.


class Evolution(Protocol):
    """An evolution takes a discrete curve through time. All methods are collective."""

    nodes: int  # The curves that it gives have so many.

    @property
    def collapsed(self) -> bool:
        """Return whether the curve has shrunk to a point."""

    @property
    def system(self) -> System:
        """Return the vectors, the matrix and the solver of the last step."""

    def advance(self, time: float, stop: float) -> Step | None:
        """Take one step of its own choice from `time`, to `stop` at the most, or raise Breakdown.

        None means that it did some work and has no step yet; the caller may save it before asking again.
        """

    def advance_by(self, dt: float, reached: float) -> Step | None:
        """Do as `advance` does, for a step of the caller's choice."""

    def figures(self) -> dict[str, Any]:
        """Return `linear_solves`, `energy`, `length`, `ratio`, `error`, and all else for a summary."""

    def readings(self) -> Readings: ...

    def held(self) -> dict[str, float]:
        """Return the constraints' values by name."""

    def warnings(self, time: float) -> list[str]:
        """Return the reasons to doubt the result."""

    def points(self, nodes: Any = ...) -> Array:
        """Return the curve in the user's chart, on rank 0: all its nodes, or some in ascending order."""

    def curvature(self) -> Array:
        """Return κ_g at those points, on rank 0."""

    def save(self) -> Snapshot: ...

    def load(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None:
        """Free the engine's objects. The curve and the figures can still be read."""


def outran_the_clock(time: float, time_scale: float) -> str:
    """Return advice if the curve now moves on a scale of time that is lost in the rounding of the time."""
    if time > 1e10 * time_scale:
        return "the time has too few digits for a curve that has shrunk so much, so lower curve.scale"
    return ""


def far_from_rest(way: float) -> str:
    """Return the warning for a flow that time.steady has stopped this share of the length / 2π too early."""
    return (
        f"time.steady has stopped a curve that has about {way:.1g} of its length / 2π still to go; "
        "that threshold has the units of the case, so lower it"
    )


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
