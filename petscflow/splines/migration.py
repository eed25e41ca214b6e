"""A track as format version 2 saved it, in today's terms."""

from typing import Any

from petscflow.model.model import Model
from petscflow.splines.kernels.measures import Measures


def current_track(values: dict[str, Any], model: Model) -> dict[str, Any]:
    """Version 2 had λ and the pressure by name, and counted the area to the curve's left."""
    if "stepper" not in values:
        return values
    old, log = values["stepper"], dict(values["log"])
    sense = log.pop("sense", 1.0)
    log["region_is_known"] = log.pop("area_is_known", True)
    multipliers = {"length": old["lam"], "area": sense * old.get("pressure", 0.0)}
    targets = {"length": old["kept_length"], "area": sense * old.get("kept_area", 0.0)}
    held = [fixed.term.name for fixed in model.held]
    return values | {
        "measures": Measures(*old["now"])._asdict(),
        "multipliers": [multipliers[name] for name in held],
        "amounts": {"area": sense * old.get("area", 0.0)},
        "angles": [0.0] * len(model.ends),  # which no energy of that version depends on
        "targets": [targets[name] for name in held],
        "clock": {"root": 1 / model.order, "time": old["time"], "head_start": old["head_start"]},
        "pace": {
            "ages": old["ages"],
            "order": old["order"],
            "steps_at_order": old["held"],
            "next_order": old["next_order"],
            "next_step": old["proposed"],
            "dt": old["dt"],
        },
        "log": log,
    }
