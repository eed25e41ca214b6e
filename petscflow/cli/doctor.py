"""Check the installation, and say how to fix what is wrong."""

import argparse

from petscflow.cli import common
from petscflow.errors import InputError, counted


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def main(arguments: argparse.Namespace) -> int:
    from petscflow.parallel.launcher import launcher_size
    from petscflow.studies.installation import findings

    if launcher_size() > 1:
        raise InputError("run doctor without mpiexec; it starts its own ranks")
    problems = 0
    for finding in findings():
        print(f"{finding.subject:11}{finding.text}", flush=True)
        if finding.fix:
            problems += 1
            print(f"{'  PROBLEM':11}to fix it: {finding.fix}", flush=True)
    print(f"{counted(problems, 'problem')} found." if problems else "All is well.")
    return common.FAILED if problems else common.DONE
