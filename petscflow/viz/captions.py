"""Short descriptions of results, for titles and captions."""

import os
from collections.abc import Iterator
from typing import Any

from petscflow.ensemble.table import Ensemble, describe_counts
from petscflow.equilibria.branches import Branch
from petscflow.errors import counted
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
    """Format a swept value. A file is shown by its name alone, since the folders are mostly the same."""
    return os.path.basename(item) if key.endswith(".file") and isinstance(item, str) else value(item)


def encodable(text: str) -> str:
    """Replace what cannot be encoded, since a file's name need not be valid Unicode."""
    return text.encode(errors="replace").decode()


def title(subject: Result | Ensemble | Branch) -> str:
    if isinstance(subject, Branch):
        return f"{counted(len(subject), 'point')} of a branch in {subject.key}"
    if isinstance(subject, Ensemble):
        return f"{counted(len(subject), 'member')} over {', '.join(subject.keys)}"
    case = subject.summary["case"]
    parameters, flow = dict(case["metric"]), case["flow"]
    name = parameters.pop("name")
    parameters.pop("values", None)
    parameters |= parameters.pop("parameters", {})
    if "file" in parameters:
        parameters["file"] = os.path.basename(parameters["file"])
    metric = f"{name} metric" + (f" ({value(parameters)})" if parameters else "")
    parts = [
        "surface of revolution" if "axisymmetric" in flow else metric,
        f"scheme {flow['scheme']}",
        *_law(flow),
        f"accuracy {flow['accuracy']:g}" if "accuracy" in flow else f"{subject.curves.shape[1]:,} nodes",
    ]
    return ", ".join(parts)


def _law(flow: dict[str, Any]) -> Iterator[str]:
    own = "area" if "axisymmetric" in flow else "length"  # the integral whose coefficient is λ
    fixed = [
        name
        for name in ("length", "area", "volume")
        if flow.get(f"preserve_{name}") or name in flow or ("reduced_volume" in flow and name != "length")
    ]
    if "energy" in flow:
        yield f"energy {flow['energy']}"
    elif flow.get("law"):
        yield "mean curvature flow" if "axisymmetric" in flow else "curve shortening"
    if own not in fixed and not flow.get("law"):
        yield f"λ = {flow['lambda']:g}"
    yield from (f"fixed {name}" for name in fixed)
    for key in ("spontaneous_curvature", "gaussian_rigidity", "pressure", "drag", "reduced_volume"):
        if key in flow:
            yield f"{key.replace('_', ' ')} {flow[key]:g}"
    if "parameters" in flow:
        yield value(flow["parameters"])


def outcome(subject: Result | Ensemble | Branch) -> str:
    if isinstance(subject, Ensemble):
        return describe_counts(subject.counts)
    return subject.reason
