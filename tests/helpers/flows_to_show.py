"""Small results for the tests of pictures, reports and exports."""

import dataclasses
import functools
import shutil
import subprocess
import sys

import numpy as np

import petscflow as pf

AWKWARD = "=$\\frac{$ <img src=x onerror=alert(1)><!--<script>"
CASES = {
    "torus": ({"name": "torus"}, {"shape": "circle", "radius": 1.5, "center": [0, 2]}),
    "loop": ({"name": "torus"}, {"shape": "loop", "winding": [1, 0], "amplitude": 0.2}),
    "equator": ({"name": "mercator"}, {"shape": "loop", "winding": [0, 1], "amplitude": 0.0}),
    "disk": ({"name": "hyperbolic-disk"}, {"shape": "circle", "radius": 0.5}),
    "hyperbolic": ({"name": "hyperbolic-plane"}, {"shape": "circle", "center": [0, 2]}),
    "catenoid": ({"name": "catenoid"}, {"shape": "circle", "radius": 0.8}),
    "sphere": ({"name": "sphere"}, {"shape": "circle", "radius": 0.8}),
    "cylinder": (
        {"name": "formula", "embedding": ["cos(y)", "sin(y)", "x"], "periods": [0, "2*pi"]},
        {"shape": "circle"},
    ),
}


def case(name):
    metric, curve = CASES[name]
    tables = {"time": {"step": 1e-3, "end": 4e-3}, "output": {"every": 1}}
    return {"metric": metric, "curve": {**curve, "nodes": 48}, **tables}


@functools.cache
def result(name):
    return pf.run(case(name))


def broken_at_once():
    broken = pf.run(pf.Case(case("hyperbolic"), {"time.step": 1e6, "time.end": 1e7, "flow.lambda": -50.0}))
    assert (broken.status, broken.summary["steps"]) == ("breakdown", 0)
    return broken


def with_summary(run, **changes):
    return dataclasses.replace(run, summary=run.summary | changes)


def huge(curves, nodes, steps):
    """Shrinking circles in the disk, and a history with one spike."""
    times, angles = np.linspace(0, 1, curves), np.linspace(0, 2 * np.pi, nodes, endpoint=False)
    history = dict.fromkeys(("time", "length", "ratio", "step", "speed"), np.linspace(1 / steps, 1, steps))
    history["energy"] = np.where(np.arange(steps) == steps // 3, 7.0, 1.0)
    points = (0.8 - times / 2)[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return pf.Result(result("disk").summary, history, times, points, np.zeros((curves, nodes)))


def mixed_ensemble(folder):
    """Over two files and three λ: 0 and 1 finish, 2 is pending, and 3 to 5 have no file."""
    file = folder / f"{AWKWARD}.csv"
    np.savetxt(file, result("hyperbolic").curves[0], delimiter=",")
    sweep = {"curve.file": [str(file), str(folder / "</script>.csv")], "flow.lambda": [0.0, 1.0, 2.0]}
    pf.run_ensemble({**case("hyperbolic"), "curve": {}, "sweep": sweep}, folder / "sweep")
    shutil.rmtree(folder / "sweep" / "members" / "0000" / "0000002")
    return folder / "sweep"


def command_without_petsc(*arguments):
    program = (
        "import sys; sys.modules.update(petsc4py=None, mpi4py=None); from petscflow.cli import main;"
        "status = main(sys.argv[1:]); assert 'matplotlib.pyplot' not in sys.modules; sys.exit(status)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout
