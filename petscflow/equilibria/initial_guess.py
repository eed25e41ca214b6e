"""Makes an equilibrium's case and initial guess from a case for a flow, or from an earlier result."""

from collections.abc import Mapping
from typing import Any

from petscflow.case import rules
from petscflow.case.case import Description, data_of, with_changes
from petscflow.case.going_on import result_in, with_prescribed_values
from petscflow.errors import InputError


def described(source: Any, changes: Mapping[str, Any]) -> Description:
    """Return the case for anything that `equilibrium` takes."""
    result = result_in(source)
    data = with_prescribed_values(data_of(result), result) if result else data_of(source)
    return at_rest(with_changes(data, changes))


def at_rest(data: dict[str, Any]) -> Description:
    """Return a case for the spline, without what only a flow needs. Given points sample a smooth curve."""
    flow, curve = (table if isinstance(table := data.get(name), dict) else {} for name in ("flow", "curve"))
    if flow.get("scheme", "spline") != "spline" and "inherits" not in curve:
        raise InputError(f"the scheme {flow['scheme']} cannot serve an equilibrium; leave out flow.scheme")
    if "sweep" in data:
        raise InputError("this case has a [sweep] table; run it with 'petscflow ensemble --equilibria'")
    changes: dict[str, Any] = {"time": None, "output": None, "flow.estimate_error": None}
    changes |= {"flow.scheme": None, "flow.quadrature": None} if "inherits" in curve else {}
    changes |= {} if "accuracy" in flow else {"flow.accuracy": rules.DEFAULT_ACCURACY}
    changes |= {"curve.smooth": True} if {"points", "file"} & set(curve) and "smooth" not in curve else {}
    return Description(with_changes(data, changes))
