"""How long the command takes to answer, with a warm cache."""

import subprocess
import sys
import tempfile

from measuring import best_of, report, seconds


def command(*words):
    return lambda: seconds(
        lambda: subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run = "-m", "petscflow", "run", "rising-circle", "--out", scratch, "--overwrite"
        times = best_of(
            5,
            help=command("-m", "petscflow", "--help"),
            fixed=command(*run),
            adaptive=command(*run, "--set", "time.step="),
            numba=command("-c", "import numba"),
        )
    report("petscflow --help, seconds", times["help"], at_most=0.3)
    report("a small run, seconds", times["fixed"], at_most=2)
    report("  with adaptive steps", times["adaptive"], at_most=2)
    report("  over the time to import Numba", times["fixed"] / times["numba"])
