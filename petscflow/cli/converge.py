"""Run a case at ever finer resolutions, and show its errors, their order and the limits."""

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from petscflow.cli import common
from petscflow.errors import InputError

if TYPE_CHECKING:
    from petscflow.studies.refinement import Study

_MOST_LEVELS = 10


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser, also="the folder of a result")
    parser.add_argument(
        "--levels", type=int, default=3, metavar="N", help="how many runs, the case itself first (3)"
    )
    parser.add_argument(
        "--plot", type=Path, default=Path("convergence.png"), metavar="FILE", help="default: convergence.png"
    )


def main(arguments: argparse.Namespace) -> int:
    if not 3 <= arguments.levels <= _MOST_LEVELS:
        raise InputError(f"--levels must be from 3, which an order needs, to {_MOST_LEVELS}")
    with common.world(arguments.petsc) as team:
        from petscflow.case.case import describe
        from petscflow.flows.run import Settings
        from petscflow.studies import refinement
        from petscflow.viz import convergence, sources, style

        def announce(settings: dict[str, float]) -> None:
            if team.rank == 0:
                print(f"running with {_listed(settings)}", file=sys.stderr, flush=True)

        case = describe(arguments.case, common.changes(arguments))
        picture = team.on_root(lambda: sources.target(arguments.plot, style.SUFFIXES))
        found = refinement.study(case, arguments.levels, team, Settings(), announce)
        if isinstance(found, refinement.Unfinished):
            if team.rank == 0:
                print(f"with {_listed(found.settings)}: {found.result.reason}")
            return common.FAILED
        if team.rank == 0:
            _print(found)
        team.on_root(lambda: style.save(convergence.refinement_figure(found), picture))
        if team.rank == 0:
            print(f"picture: {picture}")
    return common.DONE


def _listed(settings: dict[str, float]) -> str:
    return ", ".join(f"{key} = {value:.8g}" for key, value in settings.items())


def _print(study: "Study") -> None:
    key = [*study.levels[0].settings][-1]
    size = "controls" if key == "flow.accuracy" else "nodes"
    print(f"{size:>9}{key:>16}{'energy':>18}{'length':>18}{'error':>10}{'order':>7}")
    for level in study.levels:
        order = f"{level.order:.2f}" if math.isfinite(level.order) else ""
        numbers = f"{level.settings[key]:16.4g}{level.energy:18.10g}{level.length:18.10g}{level.error:10.1e}"
        print(f"{level.size:9,}{numbers}{order:>7}".rstrip())
    print(f"{'extrapolated':>25}{study.energy:18.10g}{study.length:18.10g}")
    print("The error is that of the last curve, relative to length / 2π.")
    if study.doubt:
        print(f"warning: {study.doubt}")
