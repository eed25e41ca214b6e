"""Results as the commands print them."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from petscflow.errors import counted, shown

if TYPE_CHECKING:
    from petscflow.parallel.team import Team

_WAVENUMBERS, _EACH = 6, 5  # A command prints so many eigenvalues of so many wavenumbers.
_CORRELATED = 0.5  # It prints the correlations of a fit above this.


def engine_line(team: "Team") -> str:
    from petscflow.linalg import engine

    return f"engine: {engine.description()}, {counted(team.size, 'rank')}"


def print_outcome(team: "Team", outcome: Sequence[str], *places: str) -> None:
    """Print the last lines of a job: its outcome, its engine, and the places that hold its results."""
    print(*outcome, engine_line(team), *places, sep="\n", flush=True)


def _of_equilibrium(summary: dict[str, Any]) -> list[str]:
    flow, names = summary["case"]["flow"], ["energy", "length"]
    if flow["preserve_length"] or "length" in flow:
        names.append("lambda")
    if "axisymmetric" in flow:
        names = ["energy", "area", "volume", "reduced_volume", "lambda", "pressure"]
    elif {"preserve_area", "area", "pressure"} & set(flow):
        names += ["area", "pressure"]
    lines = [
        ", ".join(f"{name} {summary[name]:.9g}" for name in names if summary[name] is not None),
        f"eigenvalues {_eigenvalues(summary['eigenvalues'], summary['eigenvalue_errors'])}",
    ]
    for m, values in list(enumerate(summary.get("azimuthal") or ()))[1 : 1 + _WAVENUMBERS]:
        lines.append(f"for m = {m}: {_eigenvalues(values[:_EACH], summary['azimuthal_errors'][m])}")
    return lines


def _eigenvalues(values: list[float], errors: list[float]) -> str:
    return ", ".join(
        "0" if abs(value) <= error else f"{value:.7g}" for value, error in zip(values, errors, strict=False)
    )


def _of_the_ends(summary: dict[str, Any]) -> list[str]:
    """Return a line for each end and station, with its position and the reaction of its support."""
    lines = []
    supports = [(f"{side} end", end) for side, end in summary.get("ends", {}).items()]
    supports[1:1] = [(f"station {name}", station) for name, station in summary.get("at", {}).items()]
    for subject, end in supports:
        place, angle = _digits(end["x"], end["y"], size=summary["length"]), _digits(end["theta"], size=1)
        line = f"{subject} at ({place}), angle {angle}"
        if end["force"] and (any(end["force"]) or end["moment"]):
            line += f", reaction ({_digits(*end['force'])}), moment {_digits(end['moment'])}"
        lines.append(line)
    return lines


def _digits(*values: float, size: float = 0.0) -> str:
    """Format the values, showing as 0 any below the seventh digit of the largest one or of `size`."""
    least = 1e-7 * max(size, *map(abs, values))
    return ", ".join(f"{value:.7g}" if abs(value) > least else "0" for value in values)


def describe_branch(branch: Any) -> str:
    """Return a table of a branch's ends and special points, with the index between them."""
    from petscflow.equilibria.branches import deciding_indices, index_name, kind_of

    table, indices, rows = branch.table, deciding_indices(branch), []
    values = table[branch.key]
    marks = {0: "start", len(branch) - 1: "end"} if len(branch) else {}
    marks |= {entry["point"]: kind_of(entry) for entry in branch.symmetry_breaking}
    marks |= {
        entry["point"]: f"special {number}: {kind_of(entry)}" for number, entry in enumerate(branch.special)
    }
    for point, what in sorted(marks.items()):
        # Several points may have the same value, and the index changes only after the last of them.
        later = [
            i
            for i in range(point + 1, len(branch))
            if i not in marks or not math.isclose(values[i], values[point], rel_tol=1e-6)
        ]
        onward = indices[later[0] if later else -1]
        if later and later[0] in marks:  # A special point has the lower of the indices on its two sides.
            onward = max(onward, indices[point])
        rows.append([point, *(table[name][point] for name in (branch.key, "energy", "length")), onward, what])
    header = ["point", branch.key, "energy", "length", f"{index_name(branch)} from here", ""]
    lines = [f"{branch.status}: {branch.reason}", *(columns(header, rows) if rows else [])]
    return "\n".join([*lines, *(f"warning: {text}" for text in branch.warnings)])


def describe_fit(fit: Any) -> str:
    from petscflow.storage.fits import estimates

    lines, keys = [f"{fit.status}: {fit.reason}", *estimates(fit)], list(fit.values)
    for i, j in itertools.combinations(range(len(keys)), 2):
        if abs(fit.correlation[i, j]) > _CORRELATED:
            lines.append(f"{keys[i]} and {keys[j]} have the correlation {fit.correlation[i, j]:.4f}")
    if fit.alignment:
        lines.append(
            "among the data, the curve is turned by {angle:.7g} and shifted by ({x:.7g}, {y:.7g})".format(
                **fit.alignment
            )
        )
    return "\n".join([*lines, *(f"warning: {text}" for text in fit.warnings)])


def columns(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [header, *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _cell(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else "" if value is None else str(value)


def describe_run(summary: dict[str, Any]) -> str:
    lines = [f"{summary['status']}: {summary['reason']}"]
    if "eigenvalues" in summary:
        lines += _of_equilibrium(summary) if summary["eigenvalues"] else []
    elif summary.get("length") is not None:
        lines.append(
            f"energy {shown(summary['energy'], 7)}, "
            + "length {length:.7g}, ratio {ratio:.4g} "
            "after {steps:,} steps and {linear_solves:,} linear solves".format(**summary)
        )
    if {"pressure", "volume"} & set(summary) and "eigenvalues" not in summary:
        names = [name for name in ("area", "volume", "pressure") if summary.get(name) is not None]
        lines.append(", ".join(f"{name} {summary[name]:.7g}" for name in names))
    lines += _of_the_ends(summary)
    if summary.get("error") is not None:
        lines.append(f"estimated error {summary['error']:.1e}, relative to length / 2π")
    return "\n".join([*lines, *(f"warning: {text}" for text in summary.get("warnings", ()))])
