"""The arguments that several commands share, and the start of a job."""

import argparse
import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from petscflow.case import case_files
from petscflow.linalg import words

if TYPE_CHECKING:
    from petscflow.flows.run import Settings
    from petscflow.parallel.team import Team

DONE, FAILED, BAD_INPUT, CANNOT_WRITE, INTERRUPTED = 0, 1, 2, 74, 75


def add_case(parser: argparse.ArgumentParser, name: str = "CASE", also: str = "") -> None:
    parser.add_argument(
        "case", metavar=name, help=f"a TOML file, or the name of an example{also and ', or '}{also}"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, as in flow.lambda=0.5 or curve.last.force[1]=2; no value removes it",
    )


def add_eigenvalues(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--eigenvalues", type=int, default=10, metavar="N", help="how many of the lowest to find"
    )


def changes(arguments: argparse.Namespace) -> dict[str, Any]:
    return dict(map(case_files.parse_setting, arguments.set))


def add_job(parser: argparse.ArgumentParser, *, needs_out: bool) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=needs_out, help="the folder for the results"
    )
    parser.add_argument("--resume", action="store_true", help="go on from what DIR holds, if anything")
    parser.add_argument("--overwrite", action="store_true", help="replace the results that DIR holds")
    parser.add_argument("--wall-time", metavar="H:MM:SS", help="write a checkpoint and stop after this long")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


@contextlib.contextmanager
def world(options: Sequence[str]) -> Iterator["Team"]:
    """Start PETSc with these options, and yield the team of all ranks."""
    from petscflow.linalg import engine

    words.parse(options)  # this refuses stray words
    engine.start(words.with_files(options))
    with engine.guarded_team() as team:
        yield team


@contextlib.contextmanager
def job(arguments: argparse.Namespace, *, filmed: bool = False) -> Iterator[tuple["Team", "Settings"]]:
    from petscflow.flows.interrupts import Interrupts

    interrupts = Interrupts(arguments.wall_time)
    # A signal during the slow imports, or while MPI shuts down, must not end the process either.
    interrupts.catch_signals()
    with world(arguments.petsc) as team:
        from petscflow.flows.run import Settings

        interrupts.catch_signals()  # again, since UCX takes SIGHUP for itself when MPI loads it
        yield team, Settings(arguments.resume, arguments.overwrite, {}, interrupts, filmed)


def show_petsc_help(options: Sequence[str]) -> int:
    """Show PETSc's help by taking one small step, since PETSc lists options only as it reads them."""
    with world(options) as team:
        from petscflow.flows.flow import Flow

        with Flow({"shape": "circle"}, step=1e-3, comm=team) as flow:
            flow.step()
    return DONE


def exit_status(status: str) -> int:
    """Return the exit status that goes with the status of a run or a branch."""
    from petscflow import records

    return {records.BREAKDOWN: FAILED, records.INTERRUPTED: INTERRUPTED}.get(status, DONE)
