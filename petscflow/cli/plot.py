"""Draw a result, an ensemble or a branch: a picture as PNG, PDF or SVG, or an animation as GIF or MP4."""

import argparse
from pathlib import Path

from petscflow.cli import common

_KINDS = """overview (default); for a run chart, surface, curvature, forces, energy, length, ratio, step,
bending, speed or lambda; for an equilibrium also modes, spectrum or azimuthal; for an ensemble gallery,
energy, length, ratio, time, steps or linear_solves; for a branch a column of its table, such as last_y;
for a fit also residuals"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--kind", default="overview", help=_KINDS)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a .png, .pdf, .svg, .gif or .mp4 file; default: DIR/KIND.png",
    )
    parser.add_argument(
        "--times", type=float, nargs="+", metavar="T", help="draw the kept curves nearest these"
    )
    parser.add_argument(
        "--view", type=float, nargs=2, metavar=("ELEVATION", "AZIMUTH"), help="of the surface, in degrees"
    )
    parser.add_argument(
        "--against", nargs="+", metavar="KEY", help="the swept key along the axis, and one for the colours"
    )
    parser.add_argument("--dpi", type=float, metavar="N", help="dots per inch (200; 100 for an animation)")


def main(arguments: argparse.Namespace) -> int:
    from petscflow.viz import animation, pictures, sources

    out = arguments.out or sources.beside(arguments.folder, f"{arguments.kind}.png")
    options = {"times": arguments.times, "view": arguments.view, "dpi": arguments.dpi}
    if out.suffix.lower() in animation.SUFFIXES:
        sources.refuse("an animation", against=arguments.against)
        animation.animate(arguments.folder, out, arguments.kind, **options)
    else:
        pictures.plot(arguments.folder, arguments.kind, out=out, against=arguments.against, **options)
    print(f"picture: {out}")
    return common.DONE
