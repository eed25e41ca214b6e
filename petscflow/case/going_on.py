"""Makes a case from an earlier result: the same problem, with that result's last curve as the guess."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case import keys, schema
from petscflow.case.given_points import end_directions
from petscflow.case.initial_curve import reversed_inheritance
from petscflow.errors import InputError
from petscflow.model.ends import SIDES, unbent
from petscflow.storage.loading import load
from petscflow.storage.names import MEMBERS
from petscflow.storage.results import Result, finest_points, kept_curves
from petscflow.storage.store import holds_run
from petscflow.surfaces.distance import winding_shift

_PRESCRIBED = "length", "area", "volume", "reduced_volume"  # Only an equilibrium takes these keys of [flow].


def result_in(source: Any) -> Result | None:
    """Return the result that a source is or names, or None if it is some other kind of case."""
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Result) else None
    path = Path(source)
    return (
        load(path) if holds_run(path) or path.suffix == ".h5" or path.parent.parent.name == MEMBERS else None
    )


def going_on_from(result: Result) -> dict[str, Any]:
    """Return the tables of a case that starts from a result's last curve and has the very same model."""
    summary, points, kept = result.summary, finest_points(result), kept_curves(result)
    case, metric, held = summary["case"], kept.metric, held_values(summary)
    if metric is None:
        raise InputError(
            "this result's metric was given as Python functions; pass a case with it, and curve.file"
        )
    curve: dict[str, Any] = {"points": points, "nodes": result.curves.shape[1], "smooth": True}
    curve |= {
        key: case["curve"][key]
        for key in ("ends", "directions", "inside", "at", *SIDES)
        if key in case["curve"]
    }
    curve["inherits"] = kept.inheritance() | ({"held": held} if held else {})
    curve |= {side: _after_sliding(curve[side]) for side in SIDES if side in curve}
    if "at" in curve:
        curve["at"] = {name: _after_sliding(table) for name, table in curve["at"].items()}
    if "ends" not in curve:
        shifts = zip(winding_shift(points, metric), metric.periods, strict=True)
        curve["winding"] = [round(shift / period) if period else 0 for shift, period in shifts]
    elif any(unbent(kind).direction is not None for kind in np.ravel(curve["ends"])):
        curve["directions"] = _directions(summary, curve.get("directions"), points)
    flow = {key: value for key, value in case["flow"].items() if key not in _PRESCRIBED}
    kept_terms = {
        *summary.get("model", {}).get("held", ()),
        *(key for key in _PRESCRIBED[:3] if key in case["flow"]),
    }
    flow |= {f"preserve_{name}": True for name in kept_terms}
    is_object = "grid" in summary or case["metric"]["name"] == "python"
    return case | {"metric": metric if is_object else case["metric"], "curve": curve, "flow": flow}


def _after_sliding(table: dict[str, Any]) -> dict[str, Any]:
    """Return a support's table. One that has slid along its wall inherits its angle to that."""
    return {key: value for key, value in table.items() if key != "angle" or "on" not in table}


def with_prescribed_values(data: dict[str, Any], result: Result) -> dict[str, Any]:
    """Return the tables that go on from a result, with its constraints' values as keys for an equilibrium."""
    own, inherits = result.summary["case"]["flow"], dict(data["curve"]["inherits"])
    flow = {
        key: value for key, value in data["flow"].items() if key in own or not key.startswith("preserve_")
    }
    held = dict(inherits.pop("held", {}))
    flow |= {key: own[key] for key in ("length", "area") if key in own}
    if "reduced_volume" in own:
        flow["reduced_volume"], _ = own["reduced_volume"], held.pop("volume", None)
    for name in list(held):
        if held[name] > 0 and result.summary.get(name):  # The keys take only positive values.
            flow[name] = own.get(name, held.pop(name))
    if "volume" in own and "volume" not in flow | held:  # Its curve has to tell, as `held_values` explains.
        flow["preserve_volume"] = True
    return data | {
        "flow": flow,
        "curve": data["curve"] | {"inherits": inherits | ({"held": held} if held else {})},
    }


def still_inherited(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a case's tables without what it has from a result and these changes make untrue."""
    curve = data.get("curve")
    if not isinstance(curve, dict) or not isinstance(inherits := curve.get("inherits"), dict):
        return data
    curve, flow = dict(curve), dict(data.get("flow", {}))
    for name in _PRESCRIBED[:3]:  # A value that was prescribed is kept now, and is let go by its old key.
        if f"flow.{name}" in changes and changes[f"flow.{name}"] is None and name not in flow:
            flow.pop(f"preserve_{name}", None)
    names = {keys.split(key)[0].split(".")[1] for key in changes if schema.shapes_the_curve(key)}
    if not names <= {"noise", "center", "scale", "reverse"}:  # It is another curve.
        del curve["inherits"]
    elif names - {"noise"}:
        curve["inherits"] = {key: inherits[key] for key in ("side", "angles") if key in inherits}
        if "at" in inherits:  # The stations' places change, and their angles stay.
            curve["inherits"]["at"] = {name: row[:2] for name, row in inherits["at"].items()}
        if "reverse" in names and bool(changes.get("curve.reverse")) != bool(curve.get("reverse")):
            curve["inherits"] = reversed_inheritance(curve["inherits"])
            if "directions" in curve:
                curve["directions"] = (-np.array(curve["directions"])[::-1]).tolist()
    return data | {"curve": curve, "flow": flow}


def _directions(summary: Mapping[str, Any], given: Any, points: Array) -> Any:
    """Return the last curve's end tangents. Before format version 3 only the case or the points tell."""
    if "ends" not in summary:
        return given or end_directions(points)
    return [[math.cos(end["theta"]), math.sin(end["theta"])] for end in summary["ends"].values()]


def held_values(summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the constraints' values by name. Before format version 3 they were only among the figures."""
    if model := summary.get("model"):
        # A volume beside a wall once had a flat lid where the rim began, so only its curve tells what it is.
        is_outdated = model.get("closing") == "wall" and not model.get("follows_walls")
        return {name: value for name, value in model["held"].items() if name != "volume" or not is_outdated}
    flow = summary["case"]["flow"]
    return {
        name: summary[name]
        for name in ("length", "area")
        if flow.get(f"preserve_{name}") and summary.get(name)
    }
