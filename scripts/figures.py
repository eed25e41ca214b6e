"""Rerun and redraw the paper's five figures of flows on the torus and on the sphere.

usage: figures.py [FOLDER]    (default: out/figures)
"""

import sys
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

import petscflow as pf

# For each example, the times of the curves on the surface, and the elevation and azimuth to see them from.
FIGURES = {
    "torus": ([0, 50], (-55, 180)),
    "torus-lambda": ([0, 10, 50], (50, 0)),
    "mercator-pole": ([0, 0.005], (50, 0)),
    "mercator-ellipse": ([0, 1, 10], (25, 130)),
    "mercator-ellipse-lambda": ([0, 5], (25, 170)),
}
SCHEMES = ("p", "q-gauss")
STYLE = {"font.size": 9, "axes.linewidth": 0.6, "pdf.fonttype": 42, "savefig.bbox": "tight"}


def draw(results, times, view):
    figure = Figure(figsize=(9, 7.4), layout="constrained")
    shapes, plots = figure.subfigures(2, 1, height_ratios=(1.8, 1))
    (chart, surface), (energy, ratio) = shapes.subplots(1, 2), plots.subplots(1, 2)
    pf.plot(results["p"], "chart", chart)
    pf.plot(results["p"], "surface", surface, times=times, view=view)
    pf.plot(results["p"], "energy", energy)
    for scheme, result in results.items():
        first = len(ratio.lines)
        pf.plot(result, "ratio", ratio)
        ratio.lines[first].set_label(f"scheme {scheme}")
    ratio.legend(frameon=False)
    return figure


def main(folder):
    matplotlib.rcParams.update(STYLE)
    for name, (times, view) in FIGURES.items():
        results = {}
        for scheme in SCHEMES:
            case = pf.Case(name, {"flow.scheme": scheme})
            result = results[scheme] = pf.run(case, folder / "runs" / f"{name}-{scheme}", overwrite=True)
            print(
                f"{name}, scheme {scheme}: {result.reason} Ratio {result.summary['ratio']:.3g}.", flush=True
            )
        figure = draw(results, times, view)
        for suffix in ("pdf", "png"):
            figure.savefig(folder / f"{name}.{suffix}", dpi=200)
    print(f"figures: {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/figures"))
