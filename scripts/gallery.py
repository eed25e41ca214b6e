"""Run every example, and redraw docs/gallery.md with its pictures and those of the README and the manual.

An example's caption and commands are those in the comment at its top.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pages
from PIL import Image

import petscflow as pf
from petscflow.cli import main as petscflow

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs/images"
SECTIONS = {
    "In the plane": "square figure-eight outline vesicle rod shortening",
    "Your own energy": "crystal p-elastica soft-wall",
    "Rods and drops": "cantilever column arch deep-arch lee-frame drop",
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
KINDS = {
    "arch": "last_y",
    "deep-arch": "crown_y",
    "lee-frame": "load_y",
}  # of picture, where the usual one says less
INTRODUCTION = """# Gallery

These examples come with petscflow. `petscflow example NAME` prints a case for you to change, with the command
that runs it. Time runs from the lightest curve to the darkest, and dashes show what a surface hides.

<!-- scripts/gallery.py writes this page from the examples. -->
"""
COLUMNS = 3
WIDTH = 900  # the most pixels across a guide's picture


def run(command, *words):
    print(command, flush=True)
    if petscflow([*command.split()[1:], *words]) > 1:  # one example is a breakdown
        raise SystemExit(f"failed: {command}")


def entry(name):
    """Its picture and its caption."""
    text = (ROOT / f"examples/{name}.toml").read_text(encoding="utf-8")
    commands = re.findall(r"^#   (petscflow .*?)(?:  .*)?$", text, re.MULTILINE)
    for command in commands:
        run(command)
    verb, folder = commands[-1].split()[1], commands[-1].split()[-1]
    kind = KINDS.get(name) or {"ensemble": "gallery", "branch": "overview"}.get(verb)
    if not kind:
        result = pf.load(folder)
        kind = "chart" if result.surface is None and result.volume is None else "surface"
    run(f"petscflow plot {folder} --kind {kind} --dpi 80", "--out", str(IMAGES / f"gallery/{name}.png"))
    title = text.partition("\n")[0].removeprefix("# ").removesuffix(".")
    return f"![{name}](images/gallery/{name}.png)", f"`{name}`: {title}"


def tables(entries):
    for start in range(0, len(entries), COLUMNS):
        pictures, captions = zip(*entries[start : start + COLUMNS], strict=True)
        yield "".join(f"|{'|'.join(row)}|\n" for row in (pictures, ["---"] * len(pictures), captions))


def draw_for(guide):
    """Each of its pictures is the one that its code writes under that name, or in a folder of that name."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        pages.follow(
            guide, folder, lambda *words: subprocess.run(words, check=True, cwd=folder, env=environment)
        )
        for name in re.findall(r"images/guides/(\w+)\.png", guide.read_text(encoding="utf-8")):
            [drawn] = [*folder.glob(f"{name}.png"), *folder.glob(f"{name}/*.png")]
            picture = Image.open(drawn)
            picture.thumbnail((min(WIDTH, picture.width // 2), WIDTH), Image.Resampling.LANCZOS)
            picture.save(IMAGES / f"guides/{name}.png", optimize=True)


def main():
    parts = [INTRODUCTION]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for heading, names in SECTIONS.items():
            parts += [f"## {heading}\n", *tables([entry(name) for name in names.split()])]
        pf.animate("out/torus", IMAGES / "torus.gif", "surface", dpi=80)
    (ROOT / "docs/gallery.md").write_text("\n".join(parts), encoding="utf-8")
    subprocess.run([sys.executable, ROOT / "scripts/vesicles.py", IMAGES / "vesicles.png"], check=True)
    for guide in sorted((ROOT / "docs/guides").glob("*.md")):
        draw_for(guide)


if __name__ == "__main__":
    main()
