"""Find the equilibrium near a case's curve or an earlier result, with its stability."""

import argparse
from pathlib import Path

from petscflow.cli import common, describing


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser, also="the folder of a result")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for the result; by default none is kept"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the results that DIR holds")
    common.add_eigenvalues(parser)
    parser.set_defaults(resume=False, wall_time=None)


def main(arguments: argparse.Namespace) -> int:
    with common.job(arguments) as (team, settings):
        from petscflow import records
        from petscflow.equilibria.api import find_in_folder
        from petscflow.equilibria.initial_guess import described
        from petscflow.flows.progress import telling_of_compiling

        case = described(arguments.case, common.changes(arguments))
        with telling_of_compiling(team.rank == 0):
            result = find_in_folder(case, arguments.out, team, settings, arguments.eigenvalues)
        if result is None:
            raise KeyboardInterrupt
        if team.rank == 0:
            kept = [f"results: {arguments.out}"] if arguments.out else []
            describing.print_outcome(team, [*result.notes, describing.describe_run(result.summary)], *kept)
    return common.DONE if result.status == records.STEADY else common.FAILED
