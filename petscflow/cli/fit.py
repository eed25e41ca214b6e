"""Find the values of some keys for which the equilibrium lies nearest to measured points."""

import argparse
from pathlib import Path

from petscflow.case import case_files
from petscflow.cli import common, describing


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser, also="the folder of a result")
    parser.add_argument("--data", required=True, metavar="FILE", help="the points, in any file of curves")
    parser.add_argument(
        "--read",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of [curve] for that file, as in scale=0.01",
    )
    parser.add_argument("--vary", required=True, action="append", metavar="KEY", help="once for each key")
    parser.add_argument("--align", choices=("shift", "rigid"), help="also find where the curve lies")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for the fit; by default none is kept"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the results that DIR holds")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(resume=False, wall_time=None)


def main(arguments: argparse.Namespace) -> int:
    with common.job(arguments) as (team, settings):
        from petscflow.fits.api import fitted, request_of
        from petscflow.flows import progress

        reading = (
            case_files.parse_setting(f"curve.{text.removeprefix('curve.')}") for text in arguments.read
        )
        data = {"file": arguments.data} | {key.removeprefix("curve."): value for key, value in reading}
        asked = request_of(arguments.case, common.changes(arguments), arguments.vary, arguments.align)
        with progress.display(team.rank == 0 and not arguments.quiet) as show:
            found = fitted(asked, data, arguments.out, team, settings, show)
        if found is None:
            raise KeyboardInterrupt
        if team.rank == 0:
            kept = [f"results: {arguments.out}"] if arguments.out else []
            describing.print_outcome(team, [*found.notes, describing.describe_fit(found)], *kept)
    return common.exit_status(found.status)
