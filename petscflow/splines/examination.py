"""Where along a curve a model has no flow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.splines.iterate import Iterate


class Fault(NamedTuple):
    cause: str
    advice: str


class Examination:
    """Of a model's Frame at points in order along a curve, with these prices of its terms."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, frame: Array, coefficients: Sequence[float]) -> None:
        self._model, self._frame, self._coefficients = model, frame, coefficients
        *self._densities, self._stiffness, self._resistance = model.integrands.values(
            self._frame, coefficients
        )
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
        if not (
            jets := np.isfinite(model.integrands.jets(self._frame, self._coefficients)).all(axis=0)
        ).all():
            return Fault(f"the energy has no finite derivatives {self._near(~jets)}", "make it smooth there")
        if model.order == 2 and model.has_fixed_size and self._stiffness.any():
            return None  # the multiplier adds to the stiffness, and the first step will show it
        if (bad := ~(self._stiffness > 0) | self._is_limp_inflection()).any():
            return self._not_convex("is not", bad)
        return None

    def _is_limp_inflection(self) -> Array:
        """A power of κ above 2 loses its stiffness only where κ is zero, which falls between the sites."""
        straightened, kappa = self._frame.copy(), self._frame[ROW.kappa]
        straightened[ROW.kappa] = 0
        changes_sign = np.append(kappa[1:] * kappa[:-1] <= 0, False)
        return changes_sign & ~(self._model.integrands.values(straightened, self._coefficients)[-2] > 0)


def check_start(iterate: Iterate) -> None:
    """Collective. Each rank examines its own part, and rank 0 all of it if there is something to report."""
    model, team = iterate.model, iterate.team
    # With the elements before its own, a rank also sees what lies between its part and the last.
    if not team.largest(
        bool(Examination(model, iterate.frame_along(ghosts=True), model.coefficients()).refusal())
    ):
        return
    frame = team.gather(iterate.frame_along(ghosts=False).T).T
    if fault := team.on_root(lambda: Examination(model, frame, model.coefficients()).refusal()):
        raise InputError(f"no flow starts from this curve: {fault.cause}; {fault.advice}")
