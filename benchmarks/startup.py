"""How long the command takes to answer, with a warm cache and with none, beside an earlier release."""

import os
import shutil
import subprocess
import sys
import tempfile

from measuring import ROOT, best_of, report, seconds, unpacked

RELEASE = "f2c67ce"


def command(*words, tree=ROOT, cache=None, cold=False):
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache} if cache else {})

    def timed():
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        line = [sys.executable, *words]
        return seconds(
            lambda: subprocess.run(line, check=True, stdout=subprocess.DEVNULL, env=environment, cwd=tree)
        )

    return timed


def main(scratch):
    release = unpacked(RELEASE, scratch)
    for tree in (ROOT, release):
        command("-m", "compileall", "-q", "petscflow", tree=tree)()

    run = "-m", "petscflow", "run", "rising-circle", "--out", f"{scratch}/out", "--overwrite"
    spline = *run, "--set", "flow.accuracy=1e-6"
    places = {"now": {"cache": f"{scratch}/now"}, "then": {"cache": f"{scratch}/then", "tree": release}}
    cold = best_of(4, **{name: command(*spline, **place, cold=True) for name, place in places.items()})
    warm = best_of(7, **{name: command(*spline, **place) for name, place in places.items()})
    times = best_of(
        5,
        help=command("-m", "petscflow", "--help"),
        fixed=command(*run),
        adaptive=command(*run, "--set", "time.step="),
    )
    report("petscflow --help, seconds", times["help"], at_most=0.3)
    report("a small run, seconds", times["fixed"], at_most=2)
    report("  with adaptive steps", times["adaptive"], at_most=2)
    report("  with the scheme spline", warm["now"], at_most=2)
    report(f"    over that of the release {RELEASE}", warm["now"] / warm["then"], at_most=2 / 3)
    report("  its first run, which compiles", cold["now"], at_most=30)
    report("    over that of the release", cold["now"] / cold["then"], at_most=0.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
