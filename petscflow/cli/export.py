"""Write a run's curves, or an ensemble's final ones, as a VTK time series for ParaView and as CSV."""

import argparse
from pathlib import Path

from petscflow.cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: DIR/export")
    parser.add_argument("--format", metavar="vtk|csv", help="default: both")
    parser.add_argument(
        "--times", type=float, nargs="+", metavar="T", help="only the kept curves nearest these"
    )


def main(arguments: argparse.Namespace) -> int:
    from petscflow.viz.export import export
    from petscflow.viz.sources import beside

    out = arguments.out or beside(arguments.folder, "export")
    print(*export(arguments.folder, out, arguments.format, times=arguments.times), sep="\n")
    return common.DONE
