"""Run one flow, on one rank or under mpiexec."""

import argparse

from petscflow.cli import common, describing


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser, also="the folder of a result")
    common.add_job(parser, needs_out=True)


def main(arguments: argparse.Namespace) -> int:
    with common.job(arguments, filmed=True) as (team, settings):
        from petscflow.case.case import describe
        from petscflow.flows import progress
        from petscflow.flows.run import run_in_folder

        case, speaks = describe(arguments.case, common.changes(arguments)), team.rank == 0
        with progress.display(speaks and not arguments.quiet) as show:
            observer = progress.RunProgress(show, speaks)
            summary = run_in_folder(case, arguments.out, team, settings, observer)
        if speaks:
            summary["warnings"] = [text for text in summary["warnings"] if text not in observer.just_said()]
            describing.print_outcome(team, [describing.describe_run(summary)], f"results: {arguments.out}")
    return common.exit_status(summary["status"])
