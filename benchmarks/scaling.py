"""One huge curve: two ranks against one, the memory per node, and the time per node."""

import functools
import json
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from measuring import best_of, in_child, peak_bytes, report, seconds

import petscflow as pf
from petscflow.linalg import engine
from petscflow.parallel.team import Team

RADIUS = "(1 + 5e-4 * cos(1000 * t))"
RIPPLES = {
    "curve": {"x": f"{RADIUS} * cos(t)", "y": f"{RADIUS} * sin(t)"},
    "flow": {"accuracy": 1e-7},
    "time": {"end": 2e-12},
}
LONG_POLYGON = {"curve.nodes": 10**5, "time.end": 1.0, "time.step": 1e-3, "output.times": []}


def child(nodes, folder):
    """The memory of a whole run with its output."""
    case = pf.Case("torus", {"curve.nodes": nodes, "time.end": 3e-3})
    pf.run(pf.Case(case, {"curve.nodes": 64}), folder, overwrite=True)
    idle = peak_bytes()
    pf.run(case, folder, overwrite=True)
    print((peak_bytes() - idle) / nodes)


def steps_child(nodes):
    with pf.Flow.from_case(pf.Case("torus", {"curve.nodes": nodes, "time.end": 1.0})) as flow:
        step = statistics.median(seconds(flow.step) for _ in range(30))
        if flow.dm.comm.rank == 0:
            print(step)


def polygons():
    """Two processes that share nothing but the machine show how much two ranks could gain on it."""

    def step(nodes, ranks=1):
        return in_child(__file__, "steps", nodes, ranks=ranks)

    def apart():
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(step, [10**6 // 2] * 2))

    one, small = functools.partial(step, 10**6), functools.partial(step, 10**5)
    times = best_of(3, one=one, two=functools.partial(one, 2), apart=apart, small=small)
    print(f"J = 1e6, ms per step: one rank {1e3 * times['one']:.0f}, two ranks {1e3 * times['two']:.0f}")
    report("  one rank / two ranks", times["one"] / times["two"], at_least=1.7)
    report("  one rank / two separate flows of half the size", times["one"] / times["apart"])
    report("  time per node / that at J = 1e5", times["one"] / times["small"] / 10, at_most=1.5)


def adaptive_child(folder):
    case = pf.Case(
        "torus", {"curve.nodes": 10**6, "time.step": None, "time.end": 0.7, "time.tolerance": 1e-4}
    )
    pf.run(pf.Case(case, {"curve.nodes": 64}), folder, overwrite=True)
    idle = peak_bytes()
    assert pf.run(case, folder, overwrite=True).history["remeshed"].any()  # which needs most
    print((peak_bytes() - idle) / 10**6)


def spline_child():
    """A whole run, with its first fit and its estimate, of a circle with a thousand ripples."""
    from mpi4py import MPI

    controls = pf.run(RIPPLES).summary["control_points"]
    taken = min(seconds(lambda: pf.run(RIPPLES)) for _ in range(3))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"seconds": taken, "controls": controls}))


def on_rank_zero(case):
    """The share of a run on one rank that more ranks would not divide, and the µs for a node and a solve."""
    engine.start()
    from petscflow.linalg.petsc.system import PetscSystem

    alone, depth, nodes = [], [], []

    def timed(method):
        def call(*given):
            depth.append(time.perf_counter())
            try:
                return method(*given)
            finally:
                began = depth.pop()
                alone.append(0 if depth else time.perf_counter() - began)

        return call

    def solve(system, method=PetscSystem.solve, **named):
        nodes.append(system.nodes)
        method(system, **named)

    pf.run(case)
    with (
        mock.patch.multiple(Team, on_root=timed(Team.on_root), deal=timed(Team.deal)),
        mock.patch.object(PetscSystem, "solve", solve),
    ):
        taken = seconds(lambda: pf.run(case))
    return sum(alone) / taken, 1e6 * (taken - sum(alone)) / sum(nodes)


def serial_shares():
    for name, case in {"a spline": RIPPLES, "1,000 steps of p": pf.Case("torus", LONG_POLYGON)}.items():
        share, each = on_rank_zero(case)
        report(f"{name}: the share that rank 0 does alone", share)
        report("  µs of the rest, for a node of the mesh and a solve", each)


def splines():
    runs = [[in_child(__file__, "spline", ranks=ranks) for ranks in (1, 2)] for _ in range(3)]
    one, two = (min(run["seconds"] for run in column) for column in zip(*runs, strict=True))
    report(
        "a spline: control points at the end, where it has fewest", runs[0][0]["controls"], at_least=10_000
    )
    report("  seconds for the whole run on one rank", one)
    report("  one rank / two ranks", one / two, at_least=1.7)


def memory(folder):
    report("bytes per node over the idle process", in_child(__file__, 10**6, folder), at_most=1500)
    report("  the same with adaptive steps", in_child(__file__, folder))


if __name__ == "__main__":
    if sys.argv[1:2] == ["steps"]:
        steps_child(int(sys.argv[2]))
    elif sys.argv[2:]:
        child(int(sys.argv[1]), sys.argv[2])
    elif sys.argv[1:] == ["spline"]:
        spline_child()
    elif sys.argv[1:]:
        adaptive_child(sys.argv[1])
    else:
        polygons()
        with tempfile.TemporaryDirectory() as scratch:
            memory(scratch)
        splines()
        serial_shares()
