"""Write one self-contained HTML page about a run, an ensemble or a branch."""

import argparse
from pathlib import Path

from petscflow.cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: DIR/report.html")


def main(arguments: argparse.Namespace) -> int:
    from petscflow.viz.report import report
    from petscflow.viz.sources import beside

    print(f"report: {report(arguments.folder, arguments.out or beside(arguments.folder, 'report.html'))}")
    return common.DONE
