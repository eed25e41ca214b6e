"""List the job scripts for Slurm and PBS, or print one."""

import argparse
from pathlib import Path

from petscflow.case.case_files import shipped
from petscflow.cli import common
from petscflow.errors import unknown


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="as listed; its ending may be left out")


def main(arguments: argparse.Namespace) -> int:
    scripts = {path.name: path.read_text(encoding="utf-8") for path in sorted(shipped("jobs").iterdir())}
    if arguments.name is None:
        for name, text in scripts.items():
            print(f"{name:17}{text.splitlines()[1].lstrip('# ')}")
        return common.DONE
    for name, text in scripts.items():
        if arguments.name in (name, Path(name).stem) or f".{arguments.name}" == Path(name).suffix == ".pbs":
            print(text, end="")
            return common.DONE
    raise unknown("job script", arguments.name, scripts)
