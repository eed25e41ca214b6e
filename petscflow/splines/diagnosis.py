"""Checks that a flow is well posed on a curve, and explains why none starts or why a step has failed."""

from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure, InputError
from petscflow.evolution import outran_the_clock
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.splines.contact import straight_energies
from petscflow.splines.ends import supports_of
from petscflow.splines.iterate import Iterate
from petscflow.splines.on_grids import KINKED, ROUGH
from petscflow.splines.spline import Spline
from petscflow.splines.stepper import Stepper

_DEGENERATE = 1e4  # A chart is blamed where the ratio of the tensor's eigenvalues is so many times its mean.
_FADING = 0.02  # The energy is blamed where its stiffness is this share of its mean.
_MOBILITY_CONTRAST = 50.0  # The mobility is blamed where it is so many times more or less than its mean.
_AT_REST = 1e-8  # A curve is at rest below this speed, in the units of its bends.
_STRAIGHT = 1e-6  # A curve is a geodesic if its bending energy times its length is below this.


class WellPosedness:
    """Tests a model's densities, stiffness and mobility on a Frame of points in order along a curve."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, frame: Array, coefficients: Sequence[float]) -> None:
        self.model, self._frame, self._coefficients = model, frame, coefficients
        self.points, self.kappa = frame[:2].T, frame[ROW.kappa]
        *self._densities, stiffness, resistance = model.integrands.values(frame, coefficients)
        radius = frame[ROW.x] if model.is_revolved else 1.0  # Both vanish on the axis, which is no fault.
        self._stiffness, self._resistance = stiffness / radius, resistance / radius

    def near(self, badness: Array) -> str:
        """Return words for the place where `badness` is largest, in the user's chart."""
        x, y = self.model.shown(self.points[[np.nan_to_num(badness).argmax()]], np.zeros(2))[0].round(6) + 0.0
        return f"near ({x:.5g}, {y:.5g})"

    def _not_convex(self, how: str, badness: Array) -> Breakdown:
        variable, condition = "the tangent", "the energy, with λ, plus its second derivative by theta"
        if self.model.order == 4:
            variable, condition = "kappa", "its second derivative by kappa"
        cause = f"the energy {how} convex in {variable} {self.near(badness)}"
        return Breakdown(cause, f"a flow exists only where {condition} is positive", kind=Failure.ILL_POSED)

    @np.errstate(all="ignore")
    def refusal(self) -> Breakdown | None:
        """Return the reason why no flow starts from this curve, if there is one."""
        model, near = self.model, self.near
        for term, density in zip(model.terms, self._densities, strict=True):
            if (bad := ~np.isfinite(density)).any():
                return Breakdown(f"{term.name} is not finite {near(bad)}", "move the curve")
        if (bad := ~((self._resistance > 0) & np.isfinite(self._resistance))).any():
            advice = "it must be so all along the curve"
            return Breakdown(f"flow.mobility is not positive {near(bad)}", advice)
        if (bad := ~np.isfinite(model.integrands.jets(self._frame, self._coefficients)).all(axis=0)).any():
            return Breakdown(f"the energy has no finite derivatives {near(bad)}", "make it smooth there")
        if model.order == 2 and model.has_fixed_size and self._stiffness.any():
            return None  # The multiplier adds to the stiffness, and the first step will show it.
        # A power of κ above 2 loses its stiffness only where κ is zero, which falls between the points.
        straightened = self._frame.copy()
        straightened[ROW.kappa] = 0
        is_limp = ~(model.integrands.values(straightened, self._coefficients)[-2] > 0)
        bad = ~(self._stiffness > 0) | (is_limp & np.append(self.kappa[1:] * self.kappa[:-1] <= 0, False))
        return self._not_convex("is not", bad) if bad.any() else None


def check_start(iterate: Iterate) -> None:
    """Raise InputError if no flow starts from this curve. Collective; it gathers only to word a refusal."""
    model, team, coefficients = iterate.model, iterate.team, iterate.model.coefficients()
    # With the elements before its own, a rank also sees what lies between its part and the last.
    own = iterate.frame_along(ghosts=True)
    if team.largest(bool(own.size and WellPosedness(model, own, coefficients).refusal())):
        frame = team.gather(iterate.frame_along(ghosts=False).T).T
        if fault := team.on_root(lambda: WellPosedness(model, frame, coefficients).refusal()):
            raise InputError(f"no flow starts from this curve: {fault.cause}; {fault.advice}")


def touching(place: Array, reason: str = "") -> Breakdown:
    """Return the failure of a curve that touches its wall at this place."""
    x, y = place.round(6) + 0.0
    cause = f"the curve touches its wall tangentially near ({x:.5g}, {y:.5g}){reason}"
    advice = "it would go on to lie along the wall, and such contact is not modelled"
    return Breakdown(cause, advice, kind=Failure.OBSTACLE)


class Diagnosis(WellPosedness):
    """Searches the last good curve, whole and on rank 0, for the place that was about to fail."""

    def __init__(self, model: Model, spline: Spline, stepper: Stepper, failure: Breakdown) -> None:
        frame = spline.frame(spline.space.quadrature_points, model.sampling)
        super().__init__(model, frame, stepper.energetics.coefficients)
        self.spline, self.stepper, self.failure = spline, stepper, failure

    def explain(self) -> Breakdown:
        """Return the failure with its likeliest cause and with advice, where no event is to blame."""
        return self.local_fault() or Breakdown(self.failure.cause, self._advice(), kind=self.failure.kind)

    def _advice(self) -> str:
        model, stepper = self.model, self.stepper
        now, scales = stepper.now, stepper.energetics.scales
        # The curve's bends have this size, and take this time to change.
        size = (scales.stiffness * now.length / scales.energy) ** 0.5 if scales.order == 4 else now.length
        time_scale = size**scales.order / scales.rate
        if stepper.history.ages and stepper.speed * time_scale < _AT_REST * size**1.5:
            return "the curve is at rest but for rounding errors, so set time.steady or an earlier time.end"
        is_taut = model.has_fixed_size and all(end.point is not None for end in model.ends)
        if is_taut and not model.is_revolved and now.bending * now.length < _STRAIGHT:
            return "a geodesic cannot change its length to first order, so leave out flow.preserve_length"
        if model.outlines:
            return ROUGH if scales.order == 4 or model.constraints or model.enclosing_terms else KINKED
        late = outran_the_clock(stepper.clock.time, time_scale) if scales.order == 4 else ""
        return late or "check the metric for a singularity or an edge near the curve"

    def local_fault(self) -> Breakdown | None:
        """Return a fault of the chart, of an end's load or of the model at some place, if there is one."""
        return self.chart_fault() or self._load_fault() or self._model_fault()

    def chart_fault(self) -> Breakdown | None:
        g11, g12, g22 = self.model.sampling.tensor(self.points)
        skew = (g11 + g22) ** 2 / (g11 * g22 - g12**2)
        if np.nanmax(skew) * (self.spline.space.weights @ np.nan_to_num(1 / skew)) > _DEGENERATE:
            cause = f"the chart degenerates {self.near(skew)}, as at a pole or an apex"
            advice = "use a chart that covers that place, such as metric.name = 'ellipsoid' or 'graph'"
            return Breakdown(cause, f"{advice}, or stop earlier")
        return None

    def _load_fault(self) -> Breakdown | None:
        """Find an end whose load gains more along its wall than a curve costs that lies there."""
        model = self.model
        for support, angle in zip(supports_of(model), self.stepper.energetics.angles, strict=True):
            end, at_end = support.end, np.array([float(support.number)])
            if model.order == 4 or not end.wall or end.is_pole or support.is_station:
                continue
            jet = self.spline.jet(at_end)
            along = end.wall.tangent(jet[0, 0])
            pull = support.load_at(jet[0, 0], jet[1, 0], angle).force @ along
            lying = np.sign(pull) * (2 * support.number - 1) * along[None]
            if abs(pull) >= straight_energies(model, support.number, jet[0, 0], lying, self._coefficients)[0]:
                return touching(jet[0, 0], ", since no angle balances the end's load")
        return None

    def _model_fault(self) -> Breakdown | None:
        kind, weights = self.failure.kind, self.spline.space.weights
        if kind is Failure.NOT_FINITE:
            place = self.near(np.abs(self.model.integrands.jets(self._frame, self._coefficients)).max(axis=0))
            return Breakdown(f"the energy ceases to be finite {place}", "keep the curve away from there")
        if self.model.integrands.is_uniform:
            return None
        if self._stiffness.min() < _FADING * (weights @ np.abs(self._stiffness)):
            return self._not_convex("ceases to be", -self._stiffness)
        logarithm = np.log(np.maximum(self._resistance, 1e-9 * self._resistance.max()))
        contrast = logarithm - weights @ logarithm
        if np.abs(contrast).max() > np.log(_MOBILITY_CONTRAST):
            limit = "zero" if contrast.max() > -contrast.min() else "infinity"
            cause = f"flow.mobility tends to {limit} {self.near(np.abs(contrast))}"
            return Breakdown(cause, "it must stay positive and finite")
        return self._not_convex("ceases to be", -self._stiffness) if kind is Failure.ILL_POSED else None
