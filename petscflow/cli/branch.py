"""Follow an equilibrium as one key varies, and find its folds and bifurcations."""

import argparse

from petscflow.cli import common, describing


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser, also="the folder of a result, or with --special that of a branch")
    parser.add_argument(
        "--vary", required=True, metavar="KEY", help="such as flow.lambda, or curve.points[1][0]"
    )
    parser.add_argument("--to", required=True, type=float, metavar="VALUE", help="where the branch is to end")
    parser.add_argument(
        "--special", type=int, metavar="N", help="leave the branch CASE at this special point, from 0"
    )
    parser.add_argument("--side", type=int, default=1, choices=(1, -1), help="of that bifurcation")
    parser.add_argument("--points", type=int, default=40, metavar="N", help="about how many to record")
    parser.add_argument("--stop-at-special", action="store_true", help="end at the first special point")
    common.add_eigenvalues(parser)
    common.add_job(parser, needs_out=True)


def main(arguments: argparse.Namespace) -> int:
    with common.job(arguments) as (team, settings):
        from petscflow.equilibria.api import follow
        from petscflow.equilibria.branches import TABLE
        from petscflow.equilibria.options import branch_options
        from petscflow.flows import progress

        course = arguments.vary, arguments.to, arguments.special, arguments.side
        recording = arguments.points, arguments.eigenvalues, arguments.stop_at_special
        options = branch_options(arguments.case, common.changes(arguments), *course, *recording)
        with progress.display(team.rank == 0 and not arguments.quiet) as show:
            branch = follow(options, arguments.out, team, settings, show)
        if team.rank == 0:
            kept = [f"table: {arguments.out / TABLE}"] if len(branch) else []
            describing.print_outcome(team, [describing.describe_branch(branch)], *kept)
    return common.exit_status(branch.status)
