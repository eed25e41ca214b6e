"""The bytes that the busiest rank receives for a step, on 4 to 64 real ranks. This needs Open MPI.

Its monitor counts all messages, also those within collectives and PETSc. The flows are stepped by `Flow`,
which estimates the error of every step and records a film, and so sends more than `run` does.
"""

import ctypes
import ctypes.util
import json
import os
import sys
from unittest import mock

from measuring import in_child, report

# isort: split
import numpy as np

import petscflow as pf
from petscflow.splines.integrator import Integrator

RANKS = 4, 8, 16, 32, 64
STEPS = 12  # They include a review of the knots.
MONITORED = {"OMPI_MCA_pml_monitoring_enable": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def cases(size):
    """At the size 1, each has enough nodes for 64 ranks. Ripples keep a spline from coarsening."""
    waves = 150 * size
    ripple = f"{0.1 / waves} * cos({waves} * t)"
    ring = {"x": f"(1 + {ripple}) * cos(t)", "y": f"(1 + {ripple}) * sin(t)"}
    spline = {"flow": {"accuracy": 1e-6 / size}, "time": {"end": 1.0}}
    rod = {"x": "t", "y": ripple, "ends": ["clamped", "free"], "last": {"on": "x - 2 * pi"}}
    return {
        "a polygon": pf.Case("torus", {"curve.nodes": 1000 * size}),
        "a spline": pf.Case(spline | {"curve": ring}),
        "a rod on a wall": pf.Case(spline | {"curve": rod}, {"flow.preserve_length": True}),
        "a surface of revolution": pf.Case(
            spline | {"curve": ring | {"x": f"3 + {ring['x']}"}},
            {"flow.axisymmetric": True, "flow.preserve_volume": True},
        ),
    }


class Monitor:
    """Reads the bytes that this rank has sent to each other one, through MPI's interface for tools."""

    def __init__(self):
        from mpi4py import MPI

        self.world, self._mpi = MPI.COMM_WORLD, ctypes.CDLL(MPI.__file__)
        index, other = ctypes.c_int(), ctypes.c_int()
        self._session, self._handle = ctypes.c_void_p(), ctypes.c_void_p()
        self._call("init_thread", 0, ctypes.byref(other))
        # Open MPI 4 withdraws the monitor's variables while it starts, so they are registered again.
        ctypes.CDLL(ctypes.util.find_library("mca_common_monitoring")).mca_common_monitoring_register(None)
        size_class = 2
        self._call("pvar_get_index", b"pml_monitoring_messages_size", size_class, ctypes.byref(index))
        self._call("pvar_session_create", ctypes.byref(self._session))
        world = ctypes.c_void_p(MPI._addressof(self.world))  # noqa: SLF001 (it is documented)
        self._call(
            "pvar_handle_alloc", self._session, index, world, *map(ctypes.byref, (self._handle, other))
        )
        self._call("pvar_start", self._session, self._handle)
        before = self.sent()
        self.world.Bcast(np.zeros(100))
        assert self.world.allreduce(self.sent() - before).sum() == 800 * (self.world.size - 1)

    def _call(self, name, *arguments):
        if code := getattr(self._mpi, f"MPI_T_{name}")(*arguments):
            raise RuntimeError(f"MPI_T_{name} failed with {code}")

    def sent(self):
        counts = np.zeros(self.world.size, np.uint64)
        self._call("pvar_read", self._session, self._handle, counts.ctypes.data_as(ctypes.c_void_p))
        return counts.astype(float)


def counted(case, monitor):
    """Steps in which the flow or its reference run gets new knots are left out."""
    plain = []
    spied = mock.patch.object(Integrator, "place", autospec=True, side_effect=Integrator.place)
    with pf.Flow.from_case(case) as flow, spied as place:
        flow.step()
        unknowns, busy = flow.state.size, flow.dm.comm.size
        while len(plain) < STEPS:
            sent, solves, places = monitor.sent(), flow.linear_solves, place.call_count
            flow.step()
            counts = np.append(monitor.sent() - sent, (flow.linear_solves - solves) / monitor.world.size)
            if place.call_count == places:
                plain.append(counts)
    *received, solves = monitor.world.allreduce(np.mean(plain, axis=0))
    return {"bytes": round(max(received)), "solves": solves, "unknowns": unknowns, "busy": busy}


def child():
    monitor = Monitor()
    found = [{name: counted(case, monitor) for name, case in cases(size).items()} for size in (1, 10)]
    if monitor.world.rank == 0:
        print(json.dumps(found))


def main():
    os.environ.update(MONITORED)
    runs = {ranks: in_child(__file__, "child", ranks=ranks) for ranks in RANKS}
    for name in cases(1):
        small, large = ({ranks: run[size][name] for ranks, run in runs.items()} for size in (0, 1))
        for found in (small, large):
            first, counts = found[RANKS[0]], ", ".join(f"{one['bytes'] / 1e3:.1f}" for one in found.values())
            print(f"{name} with {first['unknowns']:,} unknowns and {first['solves']:.1f} solves a step")
            print(f"  kB for a step on {RANKS} ranks: {counts}")
            assert all(one["busy"] == ranks for ranks, one in found.items())
            assert all(one["unknowns"] == first["unknowns"] for one in found.values())
            report("  on 64 ranks over 8", found[64]["bytes"] / found[8]["bytes"], at_most=2.5)
        report(
            "  the larger curve over the smaller, on 64", large[64]["bytes"] / small[64]["bytes"], at_most=1
        )


if __name__ == "__main__":
    child() if sys.argv[1:] else main()
