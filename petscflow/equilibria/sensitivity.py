"""The derivative of an equilibrium by a key of its case, from the Hessian that Newton's method has.

With K the Hessian and g the derivative of the force, the curve's derivative d solves K d = g. The solves are
with K + σM, so d is the limit of d ← (K + σM)⁻¹(g + σM d), which is quick for a σ far below the eigenvalues.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.case import CaseSource
from petscflow.case.parametrised import ParametrisedCase
from petscflow.equilibria.api import not_found, searching
from petscflow.equilibria.branches import flat_figures
from petscflow.equilibria.continuation import parameter_scale
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.newton import Solution
from petscflow.equilibria.output import Records
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.search import Search
from petscflow.equilibria.spectrum import Spectrum
from petscflow.equilibria.state import transferred
from petscflow.equilibria.symmetries import symmetries
from petscflow.equilibria.varied_keys import doubts_on, with_keys
from petscflow.errors import Breakdown, InputError
from petscflow.flows.progress import Observer
from petscflow.flows.run import Settings
from petscflow.linalg import engine
from petscflow.linalg.words import Options
from petscflow.parallel.team import Communicator
from petscflow.records import FULL

EIGENVALUES = 4  # The spectrum goes on to a positive one anyway, and so has all symmetries.
_SHIFT = 1e-3  # over the smallest eigenvalue that is no symmetry's
_SWEEPS = 3  # Each gains as many digits as that share has.
_BROKEN = 1e-5  # A key that pushes along a symmetry with more than this share of its scale breaks it.
_SOFT = 0.02  # An eigenvalue that is unsure by this share leaves the derivative no two digits.
_SINGULAR = 1e-3  # Derivatives that two sets of knots give so differently are those of a singular point.
# Differences of fourth order over this share of a key's scale lose as much to rounding as to curvature.
_STEP = 1e-3
_ROUGH_STEP = 1e-6  # This share of the scale serves for a first difference, which is then corrected.
_CENTRAL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
_FORWARD = {0: -25 / 12, 1: 4.0, 2: -3.0, 3: 4 / 3, 4: -1 / 4}


class NoDerivative(Breakdown):
    """The equilibrium does not follow the key smoothly."""


class Derivatives:
    """Differentiates a solution, but for the modes of its `zeros` eigenvalues that are symmetries'."""

    def __init__(self, spectrum: Spectrum, zeros: int) -> None:
        solution, order = spectrum.solution, np.abs(spectrum.values).argsort()
        self._modes, self._coordinates = (
            spectrum.modes[order[:zeros]],
            spectrum.coordinates[order[:zeros]],
        )
        softest = min(abs(spectrum.values[order[zeros]]), solution.curve.lowest)
        self._linearisation = linearisation = solution.linearisation.with_shift(_SHIFT * softest)
        if len(linearisation.active) < linearisation.active.shape[1]:
            raise NoDerivative("it is taut, so its constraints leave their multipliers undetermined")

    def by_parameter(self, scale: float) -> Array:
        """Return the state's derivative by the parameter, whose usual change is `scale`. Raises Breakdown."""
        linearisation, curve = self._linearisation, self._linearisation.curve
        if linearisation.has_exact_derivative:
            force = linearisation.derivative(1.0)
        else:
            force = linearisation.derivative(1.0, _ROUGH_STEP * scale)
        pushes = np.abs(self._coordinates @ curve.mass.coordinates(force)).max(initial=0.0)
        if pushes * scale * linearisation.shift > _BROKEN * curve.lowest and self._breaks_a_symmetry(scale):
            raise NoDerivative("that key breaks one of its symmetries")
        slope = force = self._without_symmetries(force)
        for _ in range(_SWEEPS):
            resisted = linearisation.shift_and_invert(curve.mass.coordinates(slope[None]))[0]
            slope = self._without_symmetries(force + linearisation.shift * resisted)
        if linearisation.has_exact_derivative:
            return slope
        # The first difference has bent the elements beside a support. One along the slope is smooth.
        step = _step_along(slope, curve, scale) / 10
        return self._without_symmetries(_extrapolated(functools.partial(self._secant, slope), step))

    def _without_symmetries(self, vector: Array) -> Array:
        return vector - self._coordinates @ self._linearisation.curve.mass.coordinates(vector) @ self._modes

    def _breaks_a_symmetry(self, scale: float) -> bool:
        """Tell it from the model, since the knots' error too can push along a symmetry."""
        curve = self._linearisation.curve
        value = curve.state.value + _STEP * min(scale, curve.problem.case.last)
        return len(symmetries(Curve(curve.problem, curve.state.with_value(value), curve.tolerance))) < len(
            self._modes
        )

    def _secant(self, slope: Array, step: float) -> Array:
        """Return the difference quotient to the equilibrium that one Newton step finds from a prediction."""
        here = self._linearisation
        predicted = Curve(here.curve.problem, here.state.moved(step * slope), here.curve.tolerance)
        there = Linearisation(predicted, here.shift, active=here.active)
        return (predicted.state.vector - here.state.vector + (there.increment - here.increment)) / step


def _step_along(slope: Array, curve: Curve, scale: float) -> float:
    """Return a step for differences, in which the curve neither moves nor stretches much."""
    return _STEP / max(curve.mass.norm(slope), curve.strain(slope), 1 / scale)


def _extrapolated(quotient: Callable[[float], Array], step: float) -> Array:
    """Return the limit of difference quotients, from one side if the other's values are not allowed."""
    try:
        return (quotient(step) + quotient(-step)) / 2
    except InputError:
        return 2 * quotient(step) - quotient(2 * step)


def sensitivity(
    case: CaseSource, key: str, comm: Communicator | None = None, *, options: Options | None = None
) -> dict[str, Any]:
    """Differentiate an equilibrium by one number of its case.

    Args:
        case: anything that `equilibrium` takes, such as its own result.
        key: any key that a branch can vary, such as "flow.parameters.B" or "curve.last.force[1]".
        comm: the ranks that get the result. By default it is all of them, and the first one computes it.
        options: PETSc's options without the dash, as in `{"pc_type": "lu"}`.

    Returns:
        A dict with the derivative of each figure of a branch's row, such as "energy" or "last_y", and as
        "curve" that of the result's points. It has no part along a symmetry. A figure that the equilibrium
        lacks is `None`, and so is the estimate "error". The equilibrium's warnings are Python's warnings.

    Raises:
        InputError: the case or the key cannot be used, or there is no derivative, as at a fold or a
            bifurcation.

    Example:
        >>> import petscflow as pf
        >>> round(pf.sensitivity("cantilever", "curve.last.force[1]")["last_y"], 8)
        0.03618036
    """
    with engine.guarded_team(comm) as team:
        checked, [varied] = with_keys(case, {}, [key])

        def work() -> tuple[dict[str, Any], list[str]]:
            parametrised, doubts = ParametrisedCase(checked, [varied]), doubts_on(checked, [varied])
            with searching(parametrised, EIGENVALUES, Settings(options=options or {}), Observer()) as search:
                try:
                    slopes, own = _differentiated(search, key)
                except NoDerivative as failure:
                    raise InputError(f"the equilibrium has no derivative by {key}: {failure.cause}") from None
                except Breakdown as failure:
                    raise InputError(f"there is no derivative by {key}. {not_found(failure)}") from None
            return slopes, doubts + own

        slopes, doubts = team.on_root(work)
        for doubt in doubts if team.rank == 0 else ():
            warnings.warn(doubt, stacklevel=2)
        return slopes


def _differentiated(search: Search, key: str) -> tuple[dict[str, Any], list[str]]:
    search.problem.case.vary(0)
    (found, coarse), records = search.run(), Records(search)
    singular = NoDerivative("it lies at a fold or a bifurcation, or too near one to tell")
    # The derivative goes with the reciprocal of the softest eigenvalue, which the curve's error changes too.
    softest = np.abs(found.eigenvalues).argsort()[found.symmetries]
    doubt = found.uncertainties[softest] + found.error * coarse.curve.scale
    if not found.is_certain or doubt > _SOFT * abs(found.eigenvalues[softest]):
        raise singular
    solution, scale = found.solution, parameter_scale(coarse)
    slope = Derivatives(found.spectrum, found.symmetries).by_parameter(scale)
    rough = Derivatives(Spectrum.of(coarse, EIGENVALUES, found.spectrum), found.symmetries).by_parameter(
        scale
    )
    gap, size = map(
        solution.curve.mass.norm,
        (transferred(rough, coarse.state.space, solution.state.space) - slope, slope),
    )
    # A key that changes nothing has a vast scale, and then its own size must serve.
    if gap > _SINGULAR * (size + 1 / min(scale, search.problem.case.last)):
        raise singular
    step = _step_along(slope, solution.curve, scale)
    try:
        slopes = _along(records, solution, slope, step, _CENTRAL)
    except InputError:  # The key cannot have smaller values.
        slopes = _along(records, solution, slope, step, _FORWARD)
    summary = records.of(found).summary
    counts = {name: 0.0 for name in ("index", "nullity", *FULL) if summary.get(name) is not None}
    return {key: 1.0} | dict.fromkeys(flat_figures(summary)) | counts | slopes, summary["warnings"]


def _along(
    records: Records, solution: Solution, slope: Array, step: float, weights: dict[int, float]
) -> dict[str, Any]:
    """Differentiate the figures along the state's derivative. That takes no further equilibrium."""
    curve, rows = solution.curve, []
    for multiple in weights:
        moved = Curve(curve.problem, solution.state.moved(multiple * step * slope), curve.tolerance)
        figures, points = records.measured(Linearisation(moved, solution.linearisation.shift))
        rows.append(flat_figures(figures) | {"curve": points})
    known = [name for name in rows[0] if all(row[name] is not None for row in rows)]
    return {
        name: sum(
            weight / step * (row[name] - rows[0][name])
            for weight, row in zip(weights.values(), rows, strict=True)
        )
        for name in known
    }
