"""Checks the keys that a sensitivity or a fit is to vary."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from petscflow.case import schema
from petscflow.case.case import Description
from petscflow.case.going_on import result_in
from petscflow.case.parametrised import ParametrisedCase, meant_key
from petscflow.equilibria.initial_guess import described
from petscflow.errors import InputError

# A key is changed by this share, which is far above rounding and still leaves an end on its wall.
_NUDGE = 1e-6


def with_keys(source: Any, changes: dict[str, Any], keys: list[Any]) -> tuple[Description, list[str]]:
    """Return the case of an equilibrium, and the keys that change in it for those that a user names."""
    if not all(isinstance(key, str) for key in keys):
        raise InputError("name each number that is to vary by its dotted key, such as 'flow.parameters.B'")
    result = result_in(source)
    case = described(result or source, changes)
    varied = [meant_key(result.summary["case"] if result else case.plain(math.inf), key) for key in keys]
    for key in filter(schema.shapes_the_curve, varied):
        if "inherits" in case.data["curve"]:
            raise InputError(
                f"{key} belongs to the initial curve, which a result no longer has; pass its case"
            )
    return case, varied


def doubts_on(case: Description, keys: Sequence[str]) -> list[str]:
    """Refuse a key that only changes the guess, and warn of one that would read other values off it."""
    doubts = []
    for key in keys:
        if schema.shapes_the_curve(key):
            [value] = ParametrisedCase(case, [key]).origin
            ParametrisedCase.towards(case, key, value * (1 + _NUDGE) or _NUDGE).check_course()
        elif key.startswith(("metric.", "flow.parameters.")) and (kept := _kept_despite(case, key)):
            doubts.append(
                f"as {key} varies, the curve keeps {' and '.join(kept)} that its initial curve has for the "
                "first value; if that is not meant, state it by a key"
            )
    return doubts


def _kept_despite(case: Description, key: str) -> list[str]:
    """Name what is read off the initial curve and depends on a key of the metric or of a wall."""
    if not key.startswith("metric.") and not any(table.on for table in case.tables.curve.end_tables):
        return []
    own, kept = ParametrisedCase(case, [key]), []
    own.vary(0)
    with contextlib.suppress(InputError):  # The search will say so if the key cannot change.
        first, other = own.first_start, ParametrisedCase(own.case(_NUDGE * own.last)).first_start
        for (name, before), (_, after) in zip(first.held, other.held, strict=True):
            if not math.isclose(before, after, rel_tol=1e-3 * _NUDGE):
                kept.append(f"the {name}")
        ends = zip(own.model(0.0, first.chart).ends, other.tips, strict=True)
        if any(
            end.to_wall is not None and not np.allclose(end.to_wall, tip.to_wall, 0, 1e-3 * _NUDGE)
            for end, tip in ends
        ):
            kept.append("the angle to the wall")
    return kept
