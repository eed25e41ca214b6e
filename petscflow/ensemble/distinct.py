"""The distinct equilibria that the members of an ensemble have converged to."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from petscflow.case.keys import lookup
from petscflow.ensemble.sweep import Sweep
from petscflow.records import FULL, STEADY

FIGURES = ("energy", "length", "index", "nullity", "lambda", "pressure", "area")
_STATED = (
    "curve.ends",
    "curve.first",
    "curve.last",
    "curve.directions",
    "curve.winding",
    "curve.inside",
    "curve.at",
)


def figures_of(sweep: Sweep) -> tuple[str, ...]:
    """Return the figures that the tables of an ensemble of equilibria have."""
    is_revolved = lookup(sweep.base, "flow.axisymmetric") or "flow.axisymmetric" in sweep.keys
    return (*FIGURES, *FULL) if is_revolved else FIGURES


def distinct(
    sweep: Sweep, summaries: Iterable[tuple[int, dict[str, Any]]]
) -> tuple[list[str], list[list[Any]]]:
    """Return a header and a row per distinct equilibrium, by energy, with its first member and count."""
    # Only these keys define the problem. The others choose an initial guess or a solver.
    keys = [key for key in sweep.keys if not key.startswith(("curve", "petsc")) or key.startswith(_STATED)]
    figures = figures_of(sweep)
    problems: dict[str, list[tuple[dict[str, Any], list[Any]]]] = {}
    for member, summary in summaries:
        if summary["status"] != STEADY or summary["energy"] is None:
            continue
        values = [sweep.values(member)[key] for key in keys]
        known = problems.setdefault(json.dumps(values), [])
        row = next((row for other, row in known if _alike(summary, other)), None)
        if row is None:
            known.append((summary, row := [member, 0, *values, *map(summary.get, figures)]))
        row[1] += 1
    rows = [
        row for known in problems.values() for _, row in sorted(known, key=lambda pair: pair[0]["energy"])
    ]
    return ["member", "count", *keys, *figures], rows


def _alike(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Return whether two equilibria have the same isometry invariants, so mirror images count as one."""
    tolerance = 100 * max(one["error"], other["error"], 1e-8)
    length, scale = one["length"], abs(one["energy"]) + one["bending"] + min(one["length"], 1 / one["length"])
    if abs(length - other["length"]) > tolerance * length:
        return False
    if abs(one["energy"] - other["energy"]) > tolerance * scale:
        return False
    count = min(len(one["eigenvalues"]), len(other["eigenvalues"]))
    a, b, error_a, error_b = (
        np.array(s[name][:count]) for name in ("eigenvalues", "eigenvalue_errors") for s in (one, other)
    )
    return bool((np.abs(a - b) <= 10 * (error_a + error_b) + tolerance * np.abs(a)).all())
