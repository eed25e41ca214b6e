"""Checks that detect a breakdown or a loss of resolution."""

import math
from dataclasses import dataclass

from petscflow.errors import Breakdown
from petscflow.evolution import left_domain, off_the_chart
from petscflow.polygons.measures import Measures
from petscflow.surfaces.metric import Metric

SMALLER_STEP = "try a smaller time.step, or leave it out for adaptive steps"
# A mesh resolves the curve while it turns by less than half a radian at a node, and the metric while ln √g
# changes by less than a half over an edge.
_MAX_TURNING, _MAX_VARIATION = 1 - math.cos(0.5), 0.5**2
_RESOLVED = 0.8  # "resolved" needs this fraction of the limits, so that hovering at one gives no warning


def _spans_plane(xx: float, xy: float, yy: float) -> bool:
    trace = xx + yy
    return trace > 0 and (xx / trace) * (yy / trace) - (xy / trace) ** 2 > 1e-15


def check_state(m: Measures, metric: Metric, winds: bool) -> None:
    """Raise Breakdown if no step can be taken from this state."""
    in_domain = math.isfinite(m.length + m.weighted_xx + m.inverse_smallest_root)
    if not in_domain and math.isfinite(m.chart_length):
        raise Breakdown(left_domain(metric), SMALLER_STEP)
    if not math.isfinite(m.chart_length + m.bending):
        raise Breakdown("the solution is no longer finite", SMALLER_STEP)
    if m.reach * m.inverse_shortest > 1e15:
        raise Breakdown("two neighbouring nodes have merged, against assumption (A)", SMALLER_STEP)
    if m.turning > 2 - 1e-14:
        raise Breakdown("two neighbouring edges overlap, against assumption (A)", SMALLER_STEP)
    if not winds and not _spans_plane(m.span_xx, m.span_xy, m.span_yy):
        raise Breakdown("all vertex normals are parallel, against assumption (A)", SMALLER_STEP)
    if not winds and not _spans_plane(m.weighted_xx, m.weighted_xy, m.weighted_yy):
        raise Breakdown("all weighted normals are parallel, against assumption (B)", SMALLER_STEP)


@dataclass
class Watch:
    """A monitor for faults that show only over many steps. Its fields are saved in checkpoints."""

    initial_contrast: float
    lowest_energy: float | None = None  # the lowest energy in about the last hundred steps
    usual_step: float = 0.0
    halved: bool = False  # whether the last step halved the length
    resolved: bool = False  # whether the mesh has ever resolved the curve and the metric
    lost_resolution: str = ""  # the warning from the first loss of resolution
    risen_from: float | None = None  # the lowest energy seen while adaptive steps kept raising it

    def check_energy(self, energy: float, scale: float, dt: float, m: Measures, metric: Metric) -> None:
        """Raise Breakdown if the energy has risen so far that the fixed step must be unstable.

        Stable steps raise it by about 1e-6 of itself, unstable ones by 1e-2 or more. The paper's energy
        exceeds the curve's by O(dt), so a step is never compared with a much shorter one.
        """
        lowest = energy if self.lowest_energy is None or dt > 1.1 * self.usual_step else self.lowest_energy
        if energy - lowest > 1e-2 * scale:
            cause = f"the energy rose from {lowest:.6g} to {energy:.6g}, so the step is unstable"
            raise self.explained(cause, SMALLER_STEP, m, metric)
        if dt > 0.9 * self.usual_step:
            self.lowest_energy = min(energy, lowest + (energy - lowest) / 100)
        self.usual_step = max(dt, 0.98 * self.usual_step)

    def note_rise(self, energy: float, scale: float, time: float) -> None:
        """Note that even short adaptive steps keep raising the energy; raise Breakdown beyond 1%."""
        lack = "the energy kept rising, because the error of the mesh outweighs the true force"
        advice = "raise curve.nodes, or set flow.scheme = 'spline'"
        self.lost_resolution = self.lost_resolution or _warning(lack, time, advice)
        self.risen_from = energy if self.risen_from is None else min(self.risen_from, energy)
        if energy - self.risen_from > 1e-2 * scale:
            raise Breakdown(lack, advice)

    def note_spike(self, time: float) -> None:
        lack = "a part too thin for the mesh folded into a spike, and was widened"
        self.lost_resolution = self.lost_resolution or _warning(lack, time)

    def check_length(self, before: float, after: float, time: float) -> None:
        """Detect a step so long that the curve shrinks to a point, which the falling energy would hide."""
        halved = after < before / 2
        if halved and self.halved:  # a single halving may just be a rough curve being smoothed
            raise Breakdown("the curve is collapsing, so the step is unstable", SMALLER_STEP)
        self.halved = halved
        if self.resolved and not self.lost_resolution and abs(after - before) > 0.1 * before:
            lack = f"one step changed the length by {abs(after / before - 1):.0%}"
            self.lost_resolution = _warning(lack, time, "lower time.step")

    def check_chart(self, m: Measures, metric: Metric) -> None:
        if m.contrast > max(1e3, 100 * self.initial_contrast):
            raise self.explained("the chart can no longer show the curve", "", m, metric)

    def explained(self, cause: str, advice: str, m: Measures, metric: Metric) -> Breakdown:
        """Return a Breakdown that names the likeliest reason for `cause`."""
        if m.contrast > max(30, 10 * self.initial_contrast):
            return off_the_chart(cause, m.contrast, metric)
        if m.ratio > 5:
            cause = f"{cause}: the mesh has degenerated (ratio {m.ratio:.3g})"
            return Breakdown(cause, "use scheme p, or leave out time.step for adaptive steps with remeshing")
        if lack := unresolved(m):
            return Breakdown(f"{cause}: {lack}", f"raise curve.nodes, or {advice}")
        return Breakdown(cause, advice)

    def note_resolution(self, m: Measures, time: float) -> None:
        """Record a loss of resolution. Initial corners do not count, as they are smoothed at once."""
        if m.turning < _RESOLVED * _MAX_TURNING and m.variation < _RESOLVED * _MAX_VARIATION:
            self.resolved = True
        elif self.resolved and not self.lost_resolution and (lack := unresolved(m)):
            self.lost_resolution = _warning(lack, time)

    def warnings(self, m: Measures, time: float) -> list[str]:
        lack = unresolved(m)
        return [self.lost_resolution or _warning(lack, time)] if self.lost_resolution or lack else []


def _warning(lack: str, time: float, advice: str = "raise curve.nodes") -> str:
    return f"at t = {time:.6g} {lack}, so the result may be inaccurate; {advice}"


def unresolved(m: Measures) -> str:
    if m.turning > _MAX_TURNING:
        angle = math.degrees(math.acos(max(1 - m.turning, -1)))
        return f"the mesh does not resolve the curvature (it turns by {angle:.0f}° at one node)"
    if m.variation > _MAX_VARIATION:
        return f"the mesh does not resolve the metric (ln √g changes by {m.variation**0.5:.2g} over one edge)"
    return ""
