"""This module converts the checkpoints of older format versions, so that the solvers read only the newest."""

from typing import Any

import numpy as np

from petscflow.records import Snapshot

_MEASURES_2 = (
    "length bending dissipation lower own higher correction strain coarseness cancellation longest "
    "inverse_shortest finest largest_root inverse_smallest_root rounding"
)


def upgraded(values: dict[str, Any], flow: Any) -> dict[str, Any]:
    """Return a flow's saved values in the newest format. `flow` is the FlowTable of its case."""
    runs = [name for name in ("track", "judge") if "stepper" in values.get(name, ())]
    values = values | {name: _spline_run_from_2(values[name], flow) for name in runs}
    if values.get("reference"):  # A polygon's error estimate may hold a spline's flow.
        values["reference"] = upgraded(values["reference"], flow)
    return values


def _spline_run_from_2(values: dict[str, Any], flow: Any) -> dict[str, Any]:
    """Convert a run of version 2, which had λ and the pressure by name, and the area to the curve's left."""
    old, log = values["stepper"], dict(values["log"])
    sense, log["region_is_known"] = log.pop("sense", 1.0), log.pop("area_is_known", True)
    held = [(old["lam"], old["kept_length"])] if flow.preserve_length else []
    held += [(sense * old["pressure"], sense * old["kept_area"])] if flow.preserve_area else []
    root = 1 / 2 if flow.law == "curvature" else 1 / 4
    return values | {
        "measures": dict(zip(_MEASURES_2.split(), old["now"], strict=True)),
        "multipliers": [multiplier for multiplier, _ in held],
        "amounts": {"area": sense * old.get("area", 0.0)},
        "angles": [0.0, 0.0],  # No energy of that version depends on them.
        "targets": [target for _, target in held],
        "clock": {"root": root, "time": old["time"], "head_start": old["head_start"]},
        "pace": {key: old[key] for key in ("ages", "order", "next_order", "dt")}
        | {"steps_at_order": old["held"], "next_step": old["proposed"]},
        "log": log,
    }


def upgraded_point(
    snapshot: Snapshot, constraints: list[str], sense: float, angles: list[float], distance: float
) -> Snapshot:
    """Return a branch's point in the newest format, though an older one still lacks its `spacing`.

    The other arguments are its model's, and the `distance` from the key's first value to its target.
    """
    values, arrays = dict(snapshot.values), dict(snapshot.arrays)
    for name in {"state", "position_state"} & set(values):
        if "multipliers" not in (old := values[name]):  # Version 1 counted the area to the curve's left.
            named = {"length": old["lambda"], "area": sense * old["pressure"]}
            values[name] = old | {
                "multipliers": [named[one] for one in constraints],
                "angles": angles,
                "covers": 0,
            }
    if "search" in values and "unit" not in (
        search := values["search"]
    ):  # Version 1 had no scale for the key.
        old = {name: value for name, value in values["position"].items() if name != "isometries"}
        values["search"] = search | {"unit": distance, "fineness": 1.0}
        index = None if old["leaving"] else old["index"]
        values["position"] = old | {"direction": float(np.sign(search["slope"])), "index": index}
    if "heading" in arrays:  # Versions 1 and 2 kept only the tangent's x and y, and the key's slope.
        fields, slope = (
            np.pad(arrays["heading"], ((0, 0), (0, 1))),
            values["search"]["slope"] * values["search"]["unit"],
        )
        arrays["tangent"] = np.concatenate([fields.ravel(), np.zeros(len(constraints)), [slope]])
    return Snapshot(values, arrays)
