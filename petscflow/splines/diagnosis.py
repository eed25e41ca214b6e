"""Why a spline's flow cannot go on. All on rank 0."""

from collections.abc import Sequence

import numpy as np

from petscflow.errors import Breakdown, Failure
from petscflow.evolution import off_the_chart, outran_the_clock
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.model.terms import FENCE
from petscflow.splines.ends import supports_of
from petscflow.splines.examination import Examination, Fault
from petscflow.splines.obstacles import touching
from petscflow.splines.spline import Spline, frame_of
from petscflow.splines.stepper import Stepper

_DEGENERATE = 1e4  # ratio of the tensor's eigenvalues, over its mean along the curve
# A failure is blamed on the model where its stiffness is this share of its mean, or its mobility is this
# many times more or less than its mean.
_FADING, _SINGULAR = 0.02, 50.0


def is_singular(stepper: Stepper, margin: float = 1.0) -> bool:
    """By a time t a flow of second order has smoothed all that is shorter than √t, but for a new cusp."""
    scales, finest = stepper.energetics.scales, margin * stepper.now.finest
    return (
        scales.order == 2
        and finest * scales.smoothed_in(stepper.clock.time) > 1e5
        and finest * scales.length > 1e4
    )


class Diagnosis(Examination):
    """Of a whole curve in the model's chart of work."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, spline: Spline, coefficients: Sequence[float]) -> None:
        super().__init__(model, spline.frame(spline.space.quadrature_points, model.sampling), coefficients)
        self._spline, self._weights = spline, spline.space.weights

    @np.errstate(all="ignore")
    def explained(self, failed: Breakdown, stepper: Stepper, contrast: float) -> Fault:
        """Of a failed step. `contrast` is the one at the start."""
        model, now, scales = self._model, stepper.now, stepper.energetics.scales
        cause = failed.cause
        if (
            fault := self._of_the_chart()
            or self._of_the_walls(stepper)
            or self._of_the_model(cause, failed.kind)
        ):
            return fault
        if is_singular(stepper, margin=10):
            return Fault(
                f"the curvature grows without bound {self._near(np.abs(self._frame[ROW.kappa]))}",
                "curve shortening ends at such a singularity, as where a loop pulls tight",
            )
        if now.contrast > max(1e3, 10 * contrast):
            failure = off_the_chart(cause, now.contrast, model.working_metric)
            return Fault(failure.cause, failure.advice)
        # The size of the curve's bends, and the time that they take to change
        size = (scales.stiffness * now.length / scales.energy) ** 0.5 if scales.order == 4 else now.length
        time_scale = size**scales.order / scales.rate
        if stepper.history.ages and stepper.speed * time_scale < 1e-8 * size**1.5:
            advice = "the curve is at rest but for rounding errors, so set time.steady or an earlier time.end"
            return Fault(cause, advice)
        is_taut = (
            model.has_fixed_size
            and not model.is_revolved
            and all(end.point is not None for end in model.ends)
        )
        if is_taut and now.bending * now.length < 1e-6:
            return Fault(
                cause, "a geodesic cannot change its length to first order, so leave out flow.preserve_length"
            )
        late = outran_the_clock(stepper.clock.time, time_scale) if scales.order == 4 else ""
        return Fault(cause, late or "check the metric for a singularity or an edge near the curve")

    def _of_the_chart(self) -> Fault | None:
        g11, g12, g22 = self._model.sampling.tensor(self._frame[:2].T)
        skew = (g11 + g22) ** 2 / (g11 * g22 - g12**2)
        if np.nanmax(skew) * (self._weights @ np.nan_to_num(1 / skew)) > _DEGENERATE:
            return Fault(
                f"the chart degenerates {self._near(skew)}, as at a pole or an apex",
                "use a chart that covers that place, such as metric.name = 'ellipsoid' or 'graph', or stop "
                "earlier",
            )
        return None

    def _of_the_walls(self, stepper: Stepper) -> Fault | None:
        """No angle balances a load that gains more along a wall than a curve costs that lies there."""
        model, sites = self._model, np.array([0.0, 1.0])
        for support, angle in zip(supports_of(model), stepper.energetics.angles, strict=True):
            end, side = support.end, support.side
            if model.order == 4 or not end.wall or end.is_pole:
                continue
            jet = self._spline.jet(sites[[side]])
            along = end.wall.tangent(jet[0, 0])
            pull = support.load_at(jet[0, 0], jet[1, 0], angle).force @ along
            jet[1], jet[2] = np.sign(pull) * (2 * side - 1) * along, 0
            lying = frame_of(jet, sites[[side]], model.sampling)
            densities = model.integrands.values(lying, self._coefficients)[:, 0]
            terms = zip(model.terms, self._coefficients, densities, strict=False)
            cost = sum(coefficient * density for term, coefficient, density in terms if not term.encloses)
            if abs(pull) >= cost * lying[ROW.speed, 0]:
                failure = touching(jet[0, 0])
                return Fault(f"{failure.cause}, since no angle balances the end's load", failure.advice)
        return None

    def _of_the_model(self, cause: str, kind: Failure) -> Fault | None:
        """The last curve was still sound, so look for the place that was about to fail."""
        if any(term.name == FENCE for term in self._model.terms):
            return Fault(
                f"the path runs into the edge of the grid, and {cause}",
                "set curve.route = 'shortest', which starts along that edge, or ask for less accuracy",
            )
        if self._model.integrands.is_uniform and kind is not Failure.NOT_FINITE:
            return None
        if kind is Failure.NOT_FINITE:
            steepness = np.abs(self._model.integrands.jets(self._frame, self._coefficients)).max(axis=0)
            return Fault(
                f"the energy ceases to be finite {self._near(steepness)}", "keep the curve away from there"
            )
        if self._stiffness.min() < _FADING * (self._weights @ np.abs(self._stiffness)):
            return self._not_convex("ceases to be", -self._stiffness)
        logarithm = np.log(np.maximum(self._resistance, 1e-9 * self._resistance.max()))
        contrast = logarithm - self._weights @ logarithm
        if np.abs(contrast).max() > np.log(_SINGULAR):
            limit = "zero" if contrast.max() > -contrast.min() else "infinity"
            return Fault(
                f"flow.mobility tends to {limit} {self._near(np.abs(contrast))}",
                "it must stay positive and finite",
            )
        return self._not_convex("ceases to be", -self._stiffness) if kind is Failure.ILL_POSED else None
