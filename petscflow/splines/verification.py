"""Holds the figures of a whole curve against a second computation of each, and warns of a mismatch."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.model import region
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState
from petscflow.model.terms import Role
from petscflow.splines.ends import supports_of
from petscflow.splines.features import too_narrow
from petscflow.splines.spline import Spline

# A figure may differ from its second quadrature by so many times the accuracy, or by the second share.
_SLACK, _LEAST = 30.0, 1e-6
# The curvature at an end converges two orders more slowly than the curve, so reactions are allowed more.
_REACTION_SLACK, _LEAST_REACTION = 100.0, 3e-4


def mismatches(
    model: Model,
    spline: Spline,
    state: EnergyState,
    figures: Mapping[str, Any],
    asked: Mapping[str, float],
    accuracy: float,
) -> list[str]:
    """Return a warning for each of a summary's `figures`, or value `asked` for, that the curve lacks."""
    has_area = figures.get("area") is not None or bool(model.enclosing_terms)
    found, sizes = _by_plain_quadrature(model, spline, state, has_area=has_area)
    warnings, tolerance = too_narrow(model, spline, accuracy), max(_SLACK * accuracy, _LEAST)
    for name, value in found.items():
        for other, words in ((figures.get(name), "is reported as"), (asked.get(name), "should be")):
            if other is not None and abs(value - other) > tolerance * max(sizes[name], abs(other)):
                warnings.append(
                    f"the {name} {words} {other:.7g}, but a second quadrature of the curve gives {value:.7g}"
                )
                break
    # A path over classes or round barriers is asked for its cost, and not for the forces at its ends.
    error = 0.0 if model.outlines else figures.get("reaction_error") or 0.0
    if error > max(_REACTION_SLACK * accuracy, _LEAST_REACTION):
        warnings.append(
            f"the reactions, the tension and the moment at the supports disagree by {error:.1e} of their "
            "size, which flow.accuracy does not cover; ask for more accuracy"
        )
    return warnings


def _by_plain_quadrature(
    model: Model, spline: Spline, state: EnergyState, *, has_area: bool
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the figures by another Gauss rule and from another centre, and the typical size of each."""
    space, outline = spline.space, spline.outline()
    frame = spline.frame(space.quadrature_points, model.sampling)
    lengths = frame[ROW.speed] * space.weights
    integrals = model.integrands.values(frame, state.coefficients)[: len(model.terms)] @ lengths
    length, enclosed = lengths.sum(), math.nan
    if model.is_revolved or (has_area and not model.shift.any()):  # On a rough grid it is costly.
        enclosed = model.sense * region.integral_of(model, model.left_region, outline, off_centre=True)
    found, sizes = {"length": length}, {"length": length}
    if model.is_revolved:
        area = math.tau * frame[ROW.x] @ lengths
        found, sizes = (
            found | {"area": area, "volume": enclosed},
            sizes | {"area": area, "volume": area * length / 50},
        )
    elif has_area and not model.shift.any():
        found, sizes = found | {"area": enclosed}, sizes | {"area": length**2 / 50}
    # Along a curve of uneven speed, the frame's s is not the share of the length.
    if not model.integrands.uses_s or np.ptp(frame[ROW.speed]) < _LEAST * length:
        found["energy"], sizes["energy"] = 0.0, state.scales.energy
        for i, (term, _) in enumerate(model.energy):
            if term.encloses and state.coefficients[i]:
                is_measure = bool(term.coefficient_name) and not model.shift.any()
                integrals[i] = (
                    enclosed if is_measure else region.integral_of(model, term, outline, off_centre=True)
                )
            found["energy"] += state.coefficients[i] * (
                state.integrals[i] if term.role is Role.BARRIER else integrals[i]
            )
        for support, angle in zip(supports_of(model), state.angles, strict=True):
            found["energy"] += support.load(spline.controls[space.beside[support.number]], angle).energy
    return found, sizes
