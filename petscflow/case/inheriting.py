"""What a result keeps of its model, and whether a case that would go on from it is the same."""

import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.case.modelling import Start
from petscflow.errors import different_case
from petscflow.model.model import Model
from petscflow.surfaces.identity import difference, identity
from petscflow.surfaces.metric import Metric


def record_of(model: Model, start: Start, curve: Array) -> dict[str, Any]:
    """Return the `model` entry of a summary.

    With the case's keys it is the whole problem. `curve` has points of the initial curve.
    """
    record: dict[str, Any] = {"surface": identity(model.surface, curve), "held": dict(start.held)}
    if start.sense:
        record["side"] = "left" if start.sense > 0 else "right"
    if start.shortest:
        record["shortest"] = start.shortest
    if start.anchor:
        record["anchor"] = list(start.anchor)
    if start.tips:
        record["directions"] = [list(end.tip.direction) for end in model.ends]
        record["closing"] = _closing(model)
    if model.is_revolved and record.get("closing") == "wall":
        record["follows_walls"] = True
    if any(end.wall for end in model.ends):
        record["to_walls"] = [end.tip.to_wall for end in model.ends]
    return record


def _closing(model: Model) -> str | None:
    """Name what leads from an open curve's end back to its start, and so closes its region."""
    if model.is_revolved:
        has_walls = any(
            end.wall and not end.is_pole and end.wall.normal(np.array(end.tip.point))[0] for end in model.ends
        )
        return "wall" if has_walls else "lids"
    if wall := model.closing_wall:
        return "chord" if wall.is_straight(*(np.array(end.tip.point) for end in model.ends)) else "wall"
    return "chord" if model.has_region else None


def check_same_model(
    stored: Mapping[str, Any] | None, new: Mapping[str, Any], metric: Metric, folder: object
) -> None:
    """Refuse another model than the stored one. Before format version 3 only the keys can be compared."""
    if not stored:
        return
    if other := difference(stored["surface"], metric):
        raise different_case(folder, other)
    if stored.get("side") != new.get("side"):
        raise different_case(folder, "its area lies on the other side of the curve")


def check_same(stored: Any, new: Any, free: Collection[str], folder: object, key: str = "") -> None:
    """Refuse to go on in a folder whose plain data differ, outside the `free` keys, from the new ones."""
    if key in free or stored == new:
        return
    if not isinstance(stored, dict) or not isinstance(new, dict):
        there, here = ("not set" if value is None else reprlib.repr(value) for value in (stored, new))
        raise different_case(folder, f"{key} is {there} there and {here} here")
    for name in {**stored, **new}:
        check_same(stored.get(name), new.get(name), free, folder, f"{key}.{name}".lstrip("."))
