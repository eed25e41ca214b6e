"""Noticing that a flow has gone wrong."""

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
_RESOLVED = 0.8  # of those limits, so that a curve hovering at one does not count


def _spans_plane(xx: float, xy: float, yy: float) -> bool:
    trace = xx + yy
    return trace > 0 and (xx / trace) * (yy / trace) - (xy / trace) ** 2 > 1e-15


def check_state(m: Measures, metric: Metric, winds: bool) -> None:
    """Refuse a state that no step can be taken from."""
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
    """What only shows over many steps. Its fields are saved in checkpoints."""

    initial_contrast: float
    lowest_energy: float | None = None  # of about the last hundred steps
    usual_step: float = 0.0
    halved: bool = False  # whether the last step halved the length
    resolved: bool = False  # whether the mesh has ever resolved the curve and the metric
    lost_resolution: str = ""  # the warning from the first time that it stopped doing so
    risen_from: float | None = None  # the lowest energy at which adaptive steps kept raising it

    def check_energy(self, energy: float, scale: float, dt: float, m: Measures, metric: Metric) -> None:
        """Healthy fixed steps raise the energy by about 1e-6 of itself, unstable ones by 1e-2 and more.

        The paper's energy exceeds the curve's by O(dt), so a step is never held against a much shorter one.
        """
        lowest = energy if self.lowest_energy is None or dt > 1.1 * self.usual_step else self.lowest_energy
        if energy - lowest > 1e-2 * scale:
            cause = f"the energy rose from {lowest:.6g} to {energy:.6g}, so the step is unstable"
            raise self.explained(cause, SMALLER_STEP, m, metric)
        if dt > 0.9 * self.usual_step:
            self.lowest_energy = min(energy, lowest + (energy - lowest) / 100)
        self.usual_step = max(dt, 0.98 * self.usual_step)

    def note_rise(self, energy: float, scale: float, time: float) -> None:
        """Adaptive steps, however short, keep raising the energy."""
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
        """Far too long a fixed step can shrink a curve to a point, with an energy that only ever falls."""
        halved = after < before / 2
        if halved and self.halved:  # once may be a rough curve being smoothed
            raise Breakdown("the curve is collapsing, so the step is unstable", SMALLER_STEP)
        self.halved = halved
        if self.resolved and not self.lost_resolution and abs(after - before) > 0.1 * before:
            lack = f"one step changed the length by {abs(after / before - 1):.0%}"
            self.lost_resolution = _warning(lack, time, "lower time.step")

    def check_chart(self, m: Measures, metric: Metric) -> None:
        if m.contrast > max(1e3, 100 * self.initial_contrast):
            raise self.explained("the chart can no longer show the curve", "", m, metric)

    def explained(self, cause: str, advice: str, m: Measures, metric: Metric) -> Breakdown:
        """A breakdown with the likeliest reason behind it."""
        if m.contrast > max(30, 10 * self.initial_contrast):
            return off_the_chart(cause, m.contrast, metric)
        if m.ratio > 5:
            cause = f"{cause}: the mesh has degenerated (ratio {m.ratio:.3g})"
            return Breakdown(cause, "use scheme p, or leave out time.step for adaptive steps with remeshing")
        if lack := unresolved(m):
            return Breakdown(f"{cause}: {lack}", f"raise curve.nodes, or {advice}")
        return Breakdown(cause, advice)

    def note_resolution(self, m: Measures, time: float) -> None:
        """Corners at the start are expected, and smoothed at once: only losing resolution is news."""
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
