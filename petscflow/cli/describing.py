"""Results as the commands print them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from petscflow.errors import counted, shown

if TYPE_CHECKING:
    from petscflow.parallel.team import Team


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
    pairs = zip(summary["eigenvalues"], summary["eigenvalue_errors"], strict=True)
    return [
        ", ".join(f"{name} {summary[name]:.9g}" for name in names if summary[name] is not None),
        "eigenvalues " + ", ".join("0" if abs(value) <= error else f"{value:.7g}" for value, error in pairs),
    ]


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
    table, rows = branch.table, []
    marks = {0: "start", len(branch) - 1: "end"} if len(branch) else {}
    for number, special in enumerate(branch.special):
        times = f", {special['multiplicity']}-fold" * (special["multiplicity"] > 1)
        marks[special["point"]] = f"special {number}: {special['kind']}{times}"
    for point, what in sorted(marks.items()):
        onward = table["index"][min(point + 1, len(branch) - 1)]
        rows.append([point, *(table[name][point] for name in (branch.key, "energy", "length")), onward, what])
    header = ["point", branch.key, "energy", "length", "index from here", ""]
    lines = [f"{branch.status}: {branch.reason}", *(columns(header, rows) if rows else [])]
    return "\n".join([*lines, *(f"warning: {text}" for text in branch.warnings)])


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
    elif "time" in summary:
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
