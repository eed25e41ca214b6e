"""Ensembles: the balance of unequal members, the overhead of tiny ones, and the start of a huge sweep."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from measuring import ROOT, best_of, in_child, peak_bytes, report, seconds, unpacked

import petscflow as pf

PACKED = 100_000
TINY = {
    "metric": {"name": "euclidean"},
    "curve": {"shape": "circle", "nodes": 16},
    "time": {"end": 5e-3, "step": 1e-3},
}


def tiny(count):
    return TINY | {"sweep": {"curve.radius": {"from": 1.0, "to": 2.0, "count": count}}}


def unequal(folder):
    """Costs span a factor of 100, and every second member is cheap: dealing them out in turn would not do."""
    ends = [0.1 if member % 2 else 1.0 + member * 7 % 10 for member in range(40)]
    sweep = pf.Case("torus").to_dict() | {"sweep": {"time.end": ends}}
    return seconds(lambda: pf.run_ensemble(sweep, folder, overwrite=True))


def many(folder):
    """The overhead is all of a tiny member's time: set-up, five steps and its files."""
    pf.run_ensemble(tiny(500), f"{folder}/few", overwrite=True)
    before = peak_bytes()
    taken = seconds(lambda: pf.run_ensemble(tiny(5000), f"{folder}/many", overwrite=True))
    growth = peak_bytes() / before
    assert pf.load_ensemble(f"{folder}/many").counts == {"finished": 5000}
    return taken / 5000, growth


def packed(folder):
    """On all ranks. Gives the time for a member, the growth of the peak memory, and the number of files."""
    pf.run_ensemble(tiny(5000), f"{folder}/few", packed=True, overwrite=True)
    before = peak_bytes()
    taken = seconds(lambda: pf.run_ensemble(tiny(PACKED), f"{folder}/many", packed=True, overwrite=True))
    return taken / PACKED, peak_bytes() / before, sum(1 for _ in Path(folder, "many").rglob("*"))


def paired(folder):
    assert pf.run_ensemble(tiny(5000), folder, ranks_per_flow=2, overwrite=True).counts == {"finished": 5000}
    return 5000


def member(folder):
    """The processor time for each of 200 packed members."""
    began = time.process_time()
    pf.run_ensemble(tiny(200), folder, packed=True, overwrite=True)
    return (time.process_time() - began) / 200


def members(folder):
    return min(member(folder) for _ in range(5))


def report_members(folder):
    def at(tree):
        def timed():
            with mock.patch.dict(os.environ, PYTHONPATH=str(tree)):
                return in_child(__file__, "members", f"{folder}/members-{tree.name}")

        return timed

    times = best_of(7, now=at(ROOT), then=at(unpacked("f2c67ce", folder)))
    report("a packed member's time over that at f2c67ce", times["now"] / times["then"], at_most=1)


def million(folder):
    """With no wall time left: one step of one member, and a table of a million rows."""
    return seconds(lambda: pf.run_ensemble(tiny(10**6), folder, wall_time=1e-9, overwrite=True))


def report_packed(folder):
    each, growth, files = in_child(__file__, "packed", folder, ranks=2)
    report(f"{PACKED:,} packed members on two ranks: ms for each", 1e3 * each, at_most=3)
    report("  peak memory / that for 5,000", growth, at_most=1.2)
    report("  files and folders", files, at_most=99)
    status = [sys.executable, "-m", "petscflow", "status", f"{folder}/many"]
    report("  seconds for status", seconds(lambda: subprocess.run(status, check=True)), at_most=5)


def main(folder):
    def balance(ranks):
        return lambda: in_child(__file__, "unequal", f"{folder}/unequal", ranks=ranks)

    times = best_of(3, one=balance(1), two=balance(2))
    report("unequal members: one rank / two ranks", times["one"] / times["two"], at_least=1.8)
    each, growth = in_child(__file__, "many", folder)
    report("5,000 tiny members: ms for each", 1e3 * each, at_most=15)
    report("  peak memory / that for 500", growth)
    report(
        "  finished with two ranks per flow",
        in_child(__file__, "paired", f"{folder}/paired", ranks=2),
        at_least=5000,
    )
    report_packed(f"{folder}/packed")
    report_members(folder)
    report(
        "a million members: seconds to start, stop and write the table",
        in_child(__file__, "million", f"{folder}/million"),
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        pf.run_ensemble(
            pf.Case("torus", {"time.end": 0.01}).to_dict() | {"sweep": {"flow.lambda": [0, 1, 2]}}
        )
        measured = {task.__name__: task for task in (unequal, many, packed, paired, members, million)}[
            sys.argv[1]
        ](sys.argv[2])
        sys.stdout.write(json.dumps(measured) + "\n")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(scratch)
