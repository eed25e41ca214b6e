"""Looks for features of the user's formulas that are too narrow for the elements' Gauss rule to see.

An error indicator sees only what the solution has felt. So the densities are also integrated by a far finer
rule, and the difference both shortens the elements and, if that does not suffice, makes a warning.
"""

import numpy as np

from petscflow.arrays import Array
from petscflow.model.integrands import INSIDE, ROW
from petscflow.model.model import Model
from petscflow.splines import on_grids
from petscflow.splines.kernels.layout import POINTS
from petscflow.splines.spline import Space, Spline

_INTERVALS = 4000  # With so many, the fine rule's points are less than 1e-4 of the length apart.
_BY_XX, _BY_YY, _BY_THETAS = 5, 9, 12  # the rows of `Integrands.jets` with those second derivatives
_SHORTEST = 4e-4  # Shorter elements would lose more to rounding than they gain.
_RIGID = 1e6  # From this contrast of stiffness on, rounding in the stiff part hides the soft part's modes.
_SHARPEST = 100.0  # A curvature of more than this over the length counts as no more.


@np.errstate(all="ignore")
def quadrature_errors(model: Model, spline: Spline) -> Array:
    """Return by what share of the length / 2π the Gauss rule's error on each element may move the curve."""
    space = spline.space
    parts = np.ceil(space.widths * _INTERVALS).astype(int).clip(2)
    firsts = np.append(0, np.cumsum(parts))
    fine = Space(np.interp(np.arange(firsts[-1] + 1), firsts, space.knots))
    rho = np.append(space.gauss_points(POINTS), fine.gauss_points(POINTS))
    weights = np.append(space.gauss_weights(POINTS), fine.gauss_weights(POINTS))
    frame, coefficients, own = spline.frame(rho, model.sampling), model.coefficients(), POINTS * len(parts)
    lengths = weights * frame[ROW.speed]
    # Only the formulas' own variation counts. The curvature of a rounded corner would drown that.
    sharpest = _SHARPEST / lengths[:own].sum()
    kappa = frame[ROW.kappa, :own].reshape(-1, POINTS).mean(axis=1).clip(-sharpest, sharpest)
    frame[ROW.kappa] = np.append(kappa, np.repeat(kappa, parts)).repeat(POINTS)
    jets = model.integrands.jets(frame, coefficients)
    stiffness, resistance = model.integrands.values(frame, coefficients)[-2:]

    def total(row: Array) -> float:
        return np.abs(row[own:]) @ lengths[own:]

    # Each row is the work of one kind of load in a displacement by the whole length.
    length = total(np.ones_like(rho))
    across = length / np.sqrt(model.sampling.density(frame[: ROW.y + 1].T))
    works = np.array(
        [jets[0], jets[1] * across, jets[2] * across, jets[3], jets[4] / length, jets[INSIDE] * length]
    )
    energy = total(stiffness) / length ** (model.order - 2) + max(map(total, works))
    # A notch acts through its compliance. On a surface of revolution that is infinite at a pole.
    laws = [resistance, stiffness] + [1 / stiffness] * (model.order == 4 and not model.is_revolved)
    # A spring that bears no load still decides the eigenvalues.
    springs = [jets[_BY_XX] * across**2, jets[_BY_YY] * across**2, jets[_BY_THETAS]]
    if model.is_revolved:  # The mean curvature's own derivatives are infinite at a pole.
        springs = [row * (frame[ROW.x] / length) ** 2 for row in springs]
    shares = [row / total(row) for row in laws] + [row / (energy + total(row)) for row in springs]
    rows = np.vstack([works / energy, *shares]) * lengths
    coarse = rows[:, :own].reshape(len(rows), -1, POINTS).sum(axis=2)
    differences = np.add.reduceat(rows[:, own:], POINTS * firsts[:-1], axis=1) - coarse
    return np.nan_to_num(np.abs(differences), posinf=0.0).max(axis=0)


def with_features(indicator: Array, model: Model, spline: Spline, tolerance: float) -> Array:
    """Return an error indicator that also tells how many times too long an element is for the Gauss rule."""
    if model.outlines:
        indicator = np.maximum(indicator, on_grids.coarseness(model, spline, tolerance))
    if not model.varying:
        return indicator
    own = (quadrature_errors(model, spline) / tolerance) ** (1 / (2 * POINTS + 1))
    return np.maximum(indicator, np.minimum(own, spline.space.widths / _SHORTEST))


def too_narrow(model: Model, spline: Spline, accuracy: float) -> list[str]:
    """Return a warning if the Gauss rule has missed so much of a formula that the accuracy is in doubt."""
    if not model.varying or (errors := quadrature_errors(model, spline)).sum() <= 2 * accuracy:
        return []
    share = spline.space.knots[errors.argmax() :][:2].mean()
    advice = "widen it"
    if model.has_fixed_size and not model.is_revolved:
        advice = "for a point load use a station in curve.at, and for a jump use step(s - a)"
    return [
        f"{' or '.join(model.varying)} has a feature near {share:.3g} of the curve's length that is too "
        f"narrow for the elements, so the error may be {errors.sum():.0e} or more; {advice}"
    ]


def too_stiff(model: Model, spline: Spline) -> list[str]:
    """Return a warning if a part of a rod is so much stiffer than another that Newton's method may fail."""
    if not model.may_vary_in_stiffness:
        return []
    frame = spline.frame(spline.space.gauss_points(POINTS), model.sampling)
    stiffness = model.integrands.values(frame, model.coefficients())[-2]
    if not 0 < _RIGID * stiffness.min() < stiffness.max():
        return []
    return [
        f"a part is {stiffness.max() / stiffness.min():.0e} times as stiff as another, which rounding does "
        "not allow; ten thousand times is rigid to four digits"
    ]
