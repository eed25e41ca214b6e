"""Holds the sensitivities of a generated case to differences of its equilibria."""

import warnings

import numpy as np
from case_variants import at_value
from drawn_case import changed, get

import petscflow as pf

ACCURACY = 1e-8  # Differences of such equilibria have five digits over this share of a branch's step.
SHARE = 0.01


def figures_of(result, is_isolated):
    """Return the figures by their names in a branch's row. A symmetry leaves no place to compare."""
    summary = result.summary
    found = {name: summary.get(name) for name in ("energy", "length", "area", "volume", "lambda", "pressure")}
    if is_isolated:
        for side, own in (summary.get("ends", {}) | summary.get("at", {})).items():
            found |= {f"{side}_{name}": own[name] for name in ("x", "y", "theta", "moment")}
            found |= {f"{side}_force_{axis}": force for axis, force in zip("xy", own["force"], strict=True)}
        if "ends" in summary:  # The first node of a closed curve may lie anywhere on it.
            found["curve"] = np.array(result.curves[-1])
    return {name: value for name, value in found.items() if value is not None}


def sensitivities(trial):
    drawn = trial.drawn

    def accurate(case):
        return pf.Case(case, {"flow.accuracy": ACCURACY})

    for key, step in drawn.steps.items():
        h = SHARE * step
        value = get(drawn.stated(), key) + h * (key == "flow.drag")  # It may be zero, and no less.
        with warnings.catch_warnings(record=True) as doubts:
            slopes = pf.sensitivity(accurate(changed(drawn.stated(), key, value)), key)
        # The other cases state the angle to a wall that a sensitivity says it keeps, so that excuses nothing.
        trial.warnings += [
            str(one.message) for one in doubts if "the angle to the wall" not in str(one.message)
        ]
        below, above = (
            figures_of(
                pf.equilibrium(accurate(at_value(drawn, key, value + sign * h).case), eigenvalues=1),
                drawn.is_isolated,
            )
            for sign in (-1, 1)
        )
        for name in above:
            right, size = (above[name] - below[name]) / (2 * h), np.abs(above[name]).max() + 1
            if slopes[name] is None or not np.abs(slopes[name] - right).max() < 1e-4 * (
                np.abs(right).max() + 0.1 * size / step
            ):
                found, right = np.ravel(slopes[name])[-2:], np.ravel(right)[-2:]
                yield f"the derivative of the {name} by {key} is {found}, and should be {right}"
