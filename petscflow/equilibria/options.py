"""The options of a branch, checked, with the case and the point that it sets out from."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from petscflow.case.case import Description, data_of, with_changes
from petscflow.case.going_on import held_values, result_in
from petscflow.case.parametrised import ParametrisedCase, meant_key
from petscflow.case.schema import shapes_the_curve
from petscflow.equilibria.branches import Branch, holds_branch, load_branch, parts_of
from petscflow.equilibria.initial_guess import at_rest, described
from petscflow.errors import InputError
from petscflow.records import Snapshot
from petscflow.storage.results import kept_curves, with_metric

DEFAULT_POINTS, MAX_POINTS = 40, 2000
DEFAULT_EIGENVALUES, MAX_EIGENVALUES = 10, 100


@dataclass(frozen=True)
class BranchOptions:
    """What is asked of a branch. The fields are the arguments of `petscflow.branch`."""

    case: Description
    key: str
    varied: str  # the key that is changed in the case, which may be an end's `point`
    to: float
    points: int
    eigenvalues: int
    origin: Snapshot | None  # the bifurcation that it leaves
    side: int
    stop_at_special: bool


def _is_whole(number: Any) -> bool:
    return isinstance(number, numbers.Integral) and not isinstance(number, bool)


def check_eigenvalues(count: Any) -> None:
    if not _is_whole(count) or not 1 <= count <= MAX_EIGENVALUES:
        raise InputError(
            f"the number of eigenvalues must be a whole number from 1 to {MAX_EIGENVALUES}, not {count!r}"
        )


def branch_options(
    source: Any,
    changes: Mapping[str, Any],
    key: Any,
    to: Any,
    special: Any,
    side: Any,
    points: Any,
    count: Any,
    stop: bool,
) -> BranchOptions:
    check_eigenvalues(count)
    if not isinstance(to, numbers.Real) or not math.isfinite(to) or not isinstance(key, str):
        raise InputError(
            "a branch needs a key, such as 'flow.lambda', and the finite number that it is to reach"
        )
    if not _is_whole(points) or not 2 <= points <= MAX_POINTS or side not in (1, -1):
        raise InputError(f"points must be a whole number from 2 to {MAX_POINTS:,}, and side 1 or -1")
    if isinstance(source, str | os.PathLike) and holds_branch(source):
        source = load_branch(source)
    if isinstance(source, Branch) != (special is not None):
        raise InputError(
            "to leave a branch at a bifurcation, give both that branch and the number of the special point"
        )
    asked = float(to), int(points), int(count)
    if not isinstance(source, Branch):
        result = result_in(source)
        case = described(result or source, changes)
        varied = meant_key(result.summary["case"] if result else case.plain(math.inf), key)
        return BranchOptions(case, key, varied, *asked, None, side, bool(stop))
    (stored, own), kinds = parts_of(source), [entry["kind"] for entry in source.special]
    is_listed = _is_whole(special) and special in range(len(kinds))
    origin = stored.snapshot(source.special[special]["point"]) if is_listed else None
    if not origin or "mode" not in origin.arrays:
        raise InputError(
            f"no branch leaves special point {special!r}; from 0, those of this one are: "
            f"{', '.join(kinds) or 'none'}"
        )
    varied = _varied_in(source) if key == source.key else meant_key(stored.head["case"], key)
    data = with_changes(_at_special_point(source, own, source.special[special], varied), changes)
    return BranchOptions(at_rest(data), key, varied, *asked, origin, side, bool(stop))


def _varied_in(branch: Branch) -> str:
    head = parts_of(branch)[0].head
    return head.get("varied") or meant_key(head["case"], branch.key)


def _at_special_point(
    branch: Branch, case: Description | None, point: dict[str, Any], key: str
) -> dict[str, Any]:
    """Return the branch's case at a special point, with what its first curve had settled.

    `key` is the one to vary next.
    """
    result = with_metric(branch.result(point["point"]), case.own_metric if case else None)
    if not case:
        tables, metric = dict(parts_of(branch)[0].head["case"]), kept_curves(result).metric
        if tables["metric"]["name"] == "python" and metric:
            tables["metric"] = metric
        case = at_rest(data_of(tables))
    data, inherits = (
        ParametrisedCase.towards(case, _varied_in(branch), point["value"]).case(point["value"]).data,
        kept_curves(result).inheritance(),
    )
    # The constraints' values follow a key that shapes the curve, as long as its metric is the same.
    same_metric = not branch.key.startswith("metric.") and "held" not in case.data["curve"].get(
        "inherits", ()
    )
    if not (shapes_the_curve(key) and same_metric):
        inherits["held"] = held_values(result.summary)
    for name in ("angles", "at"):  # The case's own curve has its own.
        inherits.pop(name, None)
    if "at" in (own := case.data["curve"].get("inherits", {})):
        inherits["at"] = own["at"]
    return data | {"curve": data["curve"] | {"inherits": inherits}}
