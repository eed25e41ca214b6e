"""Results in a few words."""

import os
from typing import Any

from petscflow.ensemble.table import Ensemble, describe_counts
from petscflow.storage.results import Result


def value(item: Any, digits: int = 4) -> str:
    if isinstance(item, float):
        return f"{item:.{digits}g}"
    if isinstance(item, list | tuple):
        return f"[{', '.join(value(part, digits) for part in item[:20])}{', …' * (len(item) > 20)}]"
    if isinstance(item, dict):
        return ", ".join(f"{name} = {value(part, digits)}" for name, part in item.items())
    return "default" if item is None else str(item).lower() if isinstance(item, bool) else str(item)


def swept_value(key: str, item: Any) -> str:
    """A file goes by its name, since the folders are mostly the same."""
    return os.path.basename(item) if key.endswith(".file") and isinstance(item, str) else value(item)


def title(subject: Result | Ensemble) -> str:
    if isinstance(subject, Ensemble):
        return f"{len(subject):,} member{'s' * (len(subject) != 1)} over {', '.join(subject.keys)}"
    case = subject.summary["case"]
    parameters, flow = dict(case["metric"]), case["flow"]
    name = parameters.pop("name")
    parameters.pop("values", None)
    parameters |= parameters.pop("parameters", {})
    if "file" in parameters:
        parameters["file"] = os.path.basename(parameters["file"])
    law = "fixed length" if flow["preserve_length"] or "length" in flow else f"λ = {flow['lambda']:g}"
    parts = [
        f"{name} metric" + (f" ({value(parameters)})" if parameters else ""),
        f"scheme {flow['scheme']}",
        "curve shortening" if flow.get("law") else law,
        *(["fixed area"] if flow.get("preserve_area") or "area" in flow else []),
        *(
            f"{key.replace('_', ' ')} {flow[key]:g}"
            for key in ("spontaneous_curvature", "pressure")
            if key in flow
        ),
        f"accuracy {flow['accuracy']:g}" if "accuracy" in flow else f"{subject.curves.shape[1]:,} nodes",
    ]
    return ", ".join(parts)


def outcome(subject: Result | Ensemble) -> str:
    if isinstance(subject, Ensemble):
        return describe_counts(subject.counts)
    return subject.reason
