"""Holds seeded whole cases to the rules in tests/helpers/case_rules.py, and fails if a target is missed.

A case succeeds if every equilibrium, flow and branch that its rules ask for is found.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from measuring import ROOT, report

sys.path.insert(0, str(ROOT / "tests" / "helpers"))

from case_rules import examine


def outcomes_of(seeds, workers):
    if workers == 1:
        yield from map(examine, seeds)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(examine, seeds)


def main(count, first, workers):
    began, solved, warned, broken = time.perf_counter(), 0, 0, 0
    for outcome in outcomes_of(range(first, first + count), workers):
        solved += not outcome.unsolved
        warned += bool(outcome.warnings)
        broken += bool(outcome.broken)
        for kind in ("broken", "unsolved", "warnings", "excused"):
            for line in getattr(outcome, kind):
                print(f"seed {outcome.seed} ({outcome.family}), {kind}, {line}", flush=True)
    report("share of the cases that succeed", solved / count, at_least=0.97)
    report("share that warn", warned / count, at_most=0.05)
    report("cases that break a rule without a warning", broken, at_most=0)
    report("seconds of a worker for a case", (time.perf_counter() - began) * workers / count)
    return solved / count >= 0.97 and warned / count <= 0.05 and not broken


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1000, help="the number of seeds")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2, help="the number of processes")
    sys.exit(0 if main(**vars(parser.parse_args())) else 1)
