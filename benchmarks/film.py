"""What the film adds to a run's time and to its result."""

import functools
import tempfile
from pathlib import Path

from measuring import best_of, report, seconds

import petscflow as pf

VARIANTS = {
    "as it is": {},
    "with adaptive steps": {"time.step": None},
    "at accuracy 1e-6": {"flow.accuracy": 1e-6},
    "on 10,000 nodes, to t = 1": {"curve.nodes": 10_000, "time.end": 1.0},
}


def timed(changes, out, film):
    return seconds(lambda: pf.run(pf.Case("torus", changes | {"output.film": film}), out, overwrite=True))


def main():
    for name, changes in VARIANTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            folders = {"filmed": Path(scratch, "a"), "bare": Path(scratch, "b")}
            rivals = {
                key: functools.partial(timed, changes, out, key == "filmed") for key, out in folders.items()
            }
            times = best_of(7, **rivals)
            sizes = {key: (out / "result.h5").stat().st_size for key, out in folders.items()}
        report(
            f"the example torus {name}: time over that without", times["filmed"] / times["bare"], at_most=1.1
        )
        report("  megabytes added", (sizes["filmed"] - sizes["bare"]) / 1e6, at_most=2)


if __name__ == "__main__":
    main()
