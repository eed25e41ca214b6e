"""Run every example, and redraw docs/gallery.md with its pictures and those of the README and the manual.

An example's words and commands are those in the comment at its top.
"""

import contextlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import petscflow as pf
from petscflow.cli import main as petscflow

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs/images"
SECTIONS = {
    "In the plane": "square figure-eight outline vesicle rod shortening",
    "Your own energy": "crystal p-elastica soft-wall",
    "Rods and drops": "cantilever column arch drop",
    "Surfaces of revolution": "red-blood-cell clifford catenoid pendant-drop tether",
    "On surfaces": "sphere-pole fixed-length ellipsoid torus-loop catenoid-loop vase enneper",
    "In other metrics": "accuracy angenent",
    "Geodesics": "hill ray terrain wgs84",
    "Equilibria": "elastica ring geodesics",
    "Sweeps": "sweep schemes",
    "The paper's figures": "torus torus-lambda torus-q-lumped mercator-pole mercator-ellipse "
    "mercator-ellipse-lambda hyperbolic-stadium",
    "The paper's tables": "elliptic-circle disk-circle rising-circle sinking-circle",
}
KINDS = {"arch": "last_y"}  # of picture, where the usual one says less
INTRODUCTION = """# Gallery

These are the examples that come with petscflow. Each runs by its name, and `petscflow example NAME` prints
its case for you to change. Time runs from the lightest curve to the darkest, and dashes show what a surface
hides. [Terms](terms.md) explains "the paper", "chart" and "ratio". `make gallery` writes this page.
"""


def run(command, *words):
    print(command, flush=True)
    if petscflow([*command.split()[1:], *words]) > 1:  # one example is a breakdown
        raise SystemExit(f"failed: {command}")


def entry(name):
    text = (ROOT / f"examples/{name}.toml").read_text(encoding="utf-8")
    title, *remarks = re.findall(r"^# (\S.*)", text.partition("\n\n")[0], re.MULTILINE)
    words = "\n".join([f"{title.removesuffix('.')}.", *remarks])
    commands = re.findall(r"^#   (petscflow .*?)(?:  .*)?$", text, re.MULTILINE)
    for command in commands:
        run(command)
    verb, folder = commands[-1].split()[1], commands[-1].split()[-1]
    kind = {"ensemble": "gallery", "branch": "overview"}.get(verb)
    kind = KINDS.get(name, kind)
    if not kind:
        result = pf.load(folder)
        kind = "chart" if result.surface is None and result.volume is None else "surface"
    plot = f"petscflow plot {folder} --kind {kind}"
    run(f"{plot} --dpi 80", "--out", str(IMAGES / f"gallery/{name}.png"))
    lines = "\n".join([*commands, plot])
    return (
        f"### {name}\n\n{words}\n\n```text\n{lines}\n```\n\n![The example "
        f"{name}](images/gallery/{name}.png)\n"
    )


def main():
    parts = [INTRODUCTION]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for heading, names in SECTIONS.items():
            parts += [f"## {heading}\n", *map(entry, names.split())]
        run("petscflow equilibrium angenent --set flow.law=curvature --out modes")
        run("petscflow plot modes --dpi 80 --out", str(IMAGES / "angenent-modes.png"))
        subprocess.run([sys.executable, ROOT / "scripts/vesicles.py", IMAGES / "vesicles.png"], check=True)
        pf.animate("out/torus", IMAGES / "torus.gif", "surface", dpi=80)
    (ROOT / "docs/gallery.md").write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
