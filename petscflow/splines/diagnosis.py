"""Why a spline's flow cannot start, or cannot go on. All on rank 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.evolution import off_the_chart, outran_the_clock
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.splines.ends import supports_of
from petscflow.splines.obstacles import touching
from petscflow.splines.spline import Spline, frame_of
from petscflow.splines.stepper import NO_FLOW, Stepper
from petscflow.splines.weighing import NOT_FINITE

_DEGENERATE = 1e4  # ratio of the tensor's eigenvalues, over its mean along the curve
# A failure is blamed on the model where its stiffness is this share of its mean, or its mobility is this
# many times more or less than its mean.
_FADING, _SINGULAR = 0.02, 50.0


class Fault(NamedTuple):
    cause: str
    advice: str


def is_singular(stepper: Stepper, margin: float = 1.0) -> bool:
    """By a time t a flow of second order has smoothed all that is shorter than √t, but for a new cusp."""
    scales, finest = stepper.balance.scales, margin * stepper.now.finest
    return (
        scales.order == 2
        and finest * scales.smoothed_in(stepper.clock.time) > 1e5
        and finest * scales.length > 1e4
    )


class Diagnosis:
    """Of a curve in the model's chart of work, with these prices of its terms."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, spline: Spline, prices: Sequence[float]) -> None:
        self._model, self._spline, self._prices, self._weights = model, spline, prices, spline.space.weights
        self._frame = spline.frame(spline.space.sites, model.sampling)
        *self._densities, self._stiffness, self._resistance = model.integrands.values(self._frame, prices)
        if model.is_revolved:  # both vanish on the axis, which is no fault
            self._stiffness, self._resistance = (
                part / self._frame[ROW.x] for part in (self._stiffness, self._resistance)
            )

    def _near(self, badness: Array) -> str:
        point = self._frame[:2, [np.nan_to_num(badness).argmax()]].T
        x, y = self._model.shown(point, np.zeros(2))[0].round(6) + 0.0
        return f"near ({x:.5g}, {y:.5g})"

    def _not_convex(self, how: str, badness: Array) -> Fault:
        if self._model.order == 4:
            where = "where its second derivative by kappa is positive"
            return Fault(
                f"the energy {how} convex in kappa {self._near(badness)}", f"a flow exists only {where}"
            )
        where = "where the energy, with λ, plus its second derivative by theta is positive"
        return Fault(
            f"the energy {how} convex in the tangent {self._near(badness)}", f"a flow exists only {where}"
        )

    @np.errstate(all="ignore")
    def refusal(self) -> Fault | None:
        """Why no flow starts from this curve, if none does."""
        model = self._model
        for term, density in zip(model.terms, self._densities, strict=True):
            if not np.isfinite(density).all():
                return Fault(
                    f"{term.name} is not finite {self._near(~np.isfinite(density))}", "move the curve"
                )
        if (bad := ~((self._resistance > 0) & np.isfinite(self._resistance))).any():
            return Fault(
                f"flow.mobility is not positive {self._near(bad)}", "it must be so all along the curve"
            )
        if not (jets := np.isfinite(model.integrands.jets(self._frame, self._prices)).all(axis=0)).all():
            return Fault(f"the energy has no finite derivatives {self._near(~jets)}", "make it smooth there")
        if model.order == 2 and model.holds_its_size and self._stiffness.any():
            return None  # the multiplier adds to the stiffness, and the first step will show it
        if (bad := ~(self._stiffness > 0) | self._is_limp_inflection()).any():
            return self._not_convex("is not", bad)
        return None

    def _is_limp_inflection(self) -> Array:
        """A power of κ above 2 loses its stiffness only where κ is zero, which falls between the sites."""
        straightened, kappa = self._frame.copy(), self._frame[ROW.kappa]
        straightened[ROW.kappa] = 0
        changes_sign = np.append(kappa[1:] * kappa[:-1] <= 0, False)
        return changes_sign & ~(self._model.integrands.values(straightened, self._prices)[-2] > 0)

    @np.errstate(all="ignore")
    def explained(self, cause: str, stepper: Stepper, contrast: float) -> Fault:
        """Of a failed step. `contrast` is the one at the start."""
        model, now, scales = self._model, stepper.now, stepper.balance.scales
        if fault := self._of_the_chart() or self._of_the_walls(stepper) or self._of_the_model(cause):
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
        if stepper.pace.ages and stepper.speed * time_scale < 1e-8 * size**1.5:
            advice = "the curve is at rest but for rounding errors, so set time.steady or an earlier time.end"
            return Fault(cause, advice)
        is_taut = (
            model.holds_its_size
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
        for support, angle in zip(supports_of(model), stepper.balance.angles, strict=True):
            end, side = support.end, support.side
            if model.order == 4 or not end.wall or end.is_pole:
                continue
            jet = self._spline.jet(sites[[side]])
            along = end.wall.tangent(jet[0, 0])
            pull = support.load_at(jet[0, 0], jet[1, 0], angle).force @ along
            jet[1], jet[2] = np.sign(pull) * (2 * side - 1) * along, 0
            lying = frame_of(jet, sites[[side]], model.sampling)
            densities = model.integrands.values(lying, self._prices)[:, 0]
            terms = zip(model.terms, self._prices, densities, strict=False)
            cost = sum(price * density for term, price, density in terms if not term.encloses)
            if abs(pull) >= cost * lying[ROW.speed, 0]:
                failure = touching(jet[0, 0])
                return Fault(f"{failure.cause}, since no angle balances the end's load", failure.advice)
        return None

    def _of_the_model(self, cause: str) -> Fault | None:
        """The last curve was still sound, so look for the place that was about to fail."""
        if any(term.name == "fence" for term in self._model.terms):
            return Fault(
                f"the path runs into the edge of the grid, and {cause}",
                "set curve.route = 'shortest', which starts along that edge, or ask for less accuracy",
            )
        if self._model.integrands.is_uniform and not cause.startswith(NOT_FINITE):
            return None
        if cause.startswith(NOT_FINITE):
            steepness = np.abs(self._model.integrands.jets(self._frame, self._prices)).max(axis=0)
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
        return self._not_convex("ceases to be", -self._stiffness) if cause.startswith(NO_FLOW) else None
