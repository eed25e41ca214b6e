"""Show how far a run, an ensemble or a branch has got, while it runs too."""

import argparse
import itertools
from pathlib import Path

from petscflow.cli import common, describing
from petscflow.errors import counted

_LISTED = 20  # the most failed or damaged members that are printed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def main(arguments: argparse.Namespace) -> int:
    from petscflow.ensemble.folder import holds_ensemble
    from petscflow.equilibria.branches import holds_branch, load_branch
    from petscflow.storage import fits

    if fits.holds_fit(arguments.folder):
        print(describing.describe_fit(fits.load(arguments.folder)))
    elif holds_branch(arguments.folder):
        print(describing.describe_branch(load_branch(arguments.folder)))
    else:
        (_ensemble if holds_ensemble(arguments.folder) else _run)(arguments.folder)
    return common.DONE


def _run(folder: Path) -> None:
    from petscflow.storage import files, loading, locks, names

    summary, running = files.read_json(folder / names.SUMMARY), locks.is_held(folder / locks.RUN_LOCK)
    if running and not summary:
        print("running: it has not taken its first step")
        return
    sealed = not running and (folder / names.RESULT).exists()
    if sealed or not summary or not {"status", "reason"} <= set(summary):
        summary = loading.load(folder).summary
    if running:
        reason = f"It had reached t = {summary['time']:.6g} when it last wrote."
        summary |= {"status": "running", "reason": reason}
    print(*summary.get("notes", ()), describing.describe_run(summary), sep="\n")


def _ensemble(folder: Path) -> None:
    from petscflow import records
    from petscflow.ensemble.folder import running_shards
    from petscflow.ensemble.table import describe_counts, load_ensemble, members_of

    ensemble, jobs = load_ensemble(folder), len(running_shards(folder))
    print(f"{counted(len(ensemble), 'member')}: {describe_counts(ensemble.counts)}")
    if jobs:
        print(f"{counted(jobs, 'job')} running")
    elif set(ensemble.counts) & {records.PENDING, records.INTERRUPTED, records.DAMAGED}:
        print("no job is running; continue with --resume")
    bad = (*records.FAILED, records.DAMAGED)
    total = sum(ensemble.counts.get(status, 0) for status in bad)
    members = members_of(ensemble)
    listed = (member for member in sorted(members.begun) if members.status(member) in bad)
    for member in itertools.islice(listed, min(total, _LISTED)):
        summary = members.summary(member)
        print(f"member {member}, {summary['status']}: {summary.get('reason')}")
    if total > _LISTED:
        print(f"and {total - _LISTED:,} more")
