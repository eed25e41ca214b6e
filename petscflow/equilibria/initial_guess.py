"""Makes an equilibrium's case and initial guess from a case for a flow, or from an earlier result."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case import rules
from petscflow.case.case import Description, data_of, with_changes
from petscflow.case.given_points import end_directions
from petscflow.errors import InputError
from petscflow.model.ends import unbent
from petscflow.storage.loading import load
from petscflow.storage.names import MEMBERS
from petscflow.storage.results import Result, finest_points, kept_curves
from petscflow.storage.store import holds_run
from petscflow.surfaces.distance import winding_shift


def described(source: Any, changes: Mapping[str, Any]) -> Description:
    """Return the case for anything that `equilibrium` takes."""
    is_path = isinstance(source, str | os.PathLike)
    if is_path and (
        holds_run(Path(source))
        or os.fspath(source).endswith(".h5")
        or Path(source).parent.parent.name == MEMBERS
    ):
        source = load(source)
    return at_rest(
        with_changes(_going_on_from(source) if isinstance(source, Result) else data_of(source), changes)
    )


def at_rest(data: dict[str, Any]) -> Description:
    """Return a case for the spline, without what only a flow needs. Given points stand for a smooth curve."""
    flow, curve = (table if isinstance(table := data.get(name), dict) else {} for name in ("flow", "curve"))
    if flow.get("scheme", "spline") != "spline":
        raise InputError(f"the scheme {flow['scheme']} cannot serve an equilibrium; leave out flow.scheme")
    if "sweep" in data:
        raise InputError("this case has a [sweep] table; run it with 'petscflow ensemble --equilibria'")
    changes: dict[str, Any] = {"time": None, "output": None, "flow.estimate_error": None}
    changes |= {} if "accuracy" in flow else {"flow.accuracy": rules.DEFAULT_ACCURACY}
    changes |= {"curve.smooth": True} if {"points", "file"} & set(curve) and "smooth" not in curve else {}
    return Description(with_changes(data, changes))


def _going_on_from(result: Result) -> dict[str, Any]:
    """Return a case that starts from a result's last curve, and has the very same model."""
    summary, points, kept = result.summary, finest_points(result), kept_curves(result)
    case, metric = summary["case"], kept.metric
    if metric is None:
        raise InputError(
            "this result's metric was given as Python functions; pass a case with it, and curve.file"
        )
    curve: dict[str, Any] = {
        "points": points,
        "nodes": result.curves.shape[1],
        "inherits": kept.inheritance(),
    }
    curve |= {
        key: case["curve"][key] for key in ("ends", "directions", "first", "last") if key in case["curve"]
    }
    if "ends" not in curve:
        shifts = zip(winding_shift(points, metric), metric.periods, strict=True)
        curve["winding"] = [round(shift / period) if period else 0 for shift, period in shifts]
    elif any(unbent(kind).direction is not None for kind in np.ravel(curve["ends"])):
        curve["directions"] = _directions(summary, curve.get("directions"), points)
    flow = {key: value for key, value in case["flow"].items() if key not in ("scheme", "quadrature")}
    for name, value in held_values(summary).items():
        if name == "volume" and "reduced_volume" in flow:
            continue
        if value > 0 and summary.get(name):  # As a key it can be varied by a branch.
            flow.setdefault(name, value)
        else:
            curve["inherits"].setdefault("held", {})[name] = value
    is_object = "grid" in summary or case["metric"]["name"] == "python"
    return data_of(
        {
            "metric": metric if is_object else case["metric"],
            "curve": curve,
            "flow": flow,
            "petsc": case.get("petsc", {}),
        }
    )


def _directions(summary: Mapping[str, Any], given: Any, points: Array) -> Any:
    """Return the last curve's end tangents. Before format version 3 only the case or the points tell."""
    if "ends" not in summary:
        return given or end_directions(points)
    return [[math.cos(end["theta"]), math.sin(end["theta"])] for end in summary["ends"].values()]


def held_values(summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the constraints' values by name. Before format version 3 they were only among the figures."""
    if "model" in summary:
        return summary["model"]["held"]
    flow = summary["case"]["flow"]
    return {
        name: summary[name]
        for name in ("length", "area")
        if flow.get(f"preserve_{name}") and summary.get(name)
    }
