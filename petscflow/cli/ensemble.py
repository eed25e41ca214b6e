"""Run the members of a sweep, sharing them among the ranks."""

import argparse
import sys
from pathlib import Path

from petscflow.cli import common, describing
from petscflow.errors import InputError
from petscflow.linalg import words
from petscflow.parallel.launcher import launcher_rank

_LISTED = 20  # the most equilibria that are printed


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser, "SWEEP")
    common.add_job(parser, needs_out=False)
    parser.add_argument(
        "--ranks-per-flow", type=int, default=1, metavar="N", help="ranks that share each member"
    )
    parser.add_argument("--retry-failed", action="store_true", help="run the members that failed again")
    parser.add_argument(
        "--shard",
        type=_shard,
        default=(0, 1),
        metavar="I/N",
        help="take the members I, I + N, ...; I counts from 0",
    )
    parser.add_argument("--packed", action="store_true", help="keep all members in a few files")
    parser.add_argument(
        "--equilibria", action="store_true", help="find each member's equilibrium, and list the distinct ones"
    )
    parser.add_argument("--dry-run", action="store_true", help="check the sweep and list its members as CSV")


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal()):
        raise argparse.ArgumentTypeError(f"write I/N, as in 0/8, not {text!r}")
    return int(index), int(count)


def main(arguments: argparse.Namespace) -> int:
    if arguments.dry_run:
        return _list_members(arguments)
    if arguments.out is None:
        raise InputError("the ensemble command needs --out DIR, or --dry-run")
    with common.job(arguments) as (team, settings):
        from petscflow import records
        from petscflow.ensemble.folder import TABLE
        from petscflow.ensemble.run import Share, Tally, run_members
        from petscflow.ensemble.sweep import Sweep
        from petscflow.ensemble.table import describe_counts
        from petscflow.flows import progress

        sweep = team.on_root(
            lambda: Sweep.read(arguments.case, common.changes(arguments), arguments.equilibria)
        )
        for name in words.parse(arguments.petsc):
            if f"petsc.{name}" in sweep.keys:
                raise InputError(f"petsc.{name} is swept, so -{name} cannot also be given")
        share = Share(arguments.ranks_per_flow, arguments.shard, arguments.retry_failed, arguments.packed)
        share.check(team.size)
        with progress.display(team.rank == 0 and not arguments.quiet) as show:
            tally = Tally(len(share.members(sweep)), show)
            counts, stopped = run_members(sweep, arguments.out, team, settings, share, tally)
        if team.rank == 0:
            advice = "; stopped early, continue with --resume" * stopped
            outcome = [describe_counts(counts) + advice]
            outcome += _distinct(arguments.out) if arguments.equilibria else []
            describing.print_outcome(team, outcome, f"table: {arguments.out / TABLE}")
    if stopped:
        return common.INTERRUPTED
    return common.FAILED if set(counts) & set(records.FAILED) else common.DONE


def _distinct(folder: Path) -> list[str]:
    from petscflow.ensemble.folder import DISTINCT
    from petscflow.ensemble.table import load_ensemble, members_of
    from petscflow.records import AXISYMMETRIC

    members = members_of(load_ensemble(folder))
    header, rows = members.distinct()
    shown = [name for name in header if name not in ("lambda", "pressure", "area")]
    lines = describing.columns(shown, [[row[header.index(name)] for name in shown] for row in rows[:_LISTED]])
    if "full_index" in header:
        lines.insert(0, f"index and nullity are found by {AXISYMMETRIC}")
    return [f"{len(rows):,} distinct, in {folder / DISTINCT}", *lines, *["…"] * (len(rows) > _LISTED)]


def _list_members(arguments: argparse.Namespace) -> int:
    from petscflow.ensemble.run import Share
    from petscflow.ensemble.sweep import Sweep
    from petscflow.ensemble.table import cell, swept_values
    from petscflow.storage.files import write_csv

    sweep = Sweep.read(arguments.case, common.changes(arguments), arguments.equilibria)
    share = Share(shard=arguments.shard)
    share.check(1)
    sweep.check()
    if launcher_rank() == 0:
        members, swept = share.members(sweep), swept_values(sweep, cell)
        rows = ((member, *values) for member, values in enumerate(swept) if member in members)
        write_csv(sys.stdout, ["member", *sweep.keys], rows)
    return common.DONE
