"""Cases, commands and comparisons that the tests share."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import petscflow as pf

ROOT = Path(__file__).parents[2]
TIMEOUT = 240  # a cold cache has to compile
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

# Ranks share the cores with other tests, so one that waits must not spin.
_TAKING_TURNS = {"OMPI_MCA_mpi_yield_when_idle": "1", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
# A program that begins so does not wait ten seconds for the other ranks to fail too.
IMPATIENT = "from petscflow.parallel import mpi; mpi._PATIENCE = 1.0"

# No symmetry, and a metric that varies along the curve.
BLOB = {
    "metric": {"name": "torus"},
    "curve": {"shape": "ellipse", "center": [0.3, 0.8], "nodes": 61, "noise": {"amplitude": 0.1, "modes": 3}},
    "flow": {"lambda": 0.3},
    "time": {"end": 0.02, "step": 1e-3},
}
ADAPTIVE = {"time.step": None}


def blob(changes=None):
    return pf.Case(BLOB, changes)


def _start(words, ranks, env, **options):
    launcher = [shutil.which("mpiexec", path=PATH), "-n", str(ranks)] if ranks > 1 else []
    # An explicit environment leaves out what MPI added to this process's own.
    environment = os.environ | {"PATH": PATH, "OMP_NUM_THREADS": "1"} | _TAKING_TURNS | (env or {})
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*launcher, *map(str, words)], env=environment, **pipes | options)


@contextlib.contextmanager
def started(*words, ranks=1, env=None, **options):
    with _start(words, ranks, env, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.terminate()  # which a launcher passes on to its ranks
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(10)
                process.kill()


def execute(*words, status=0, **options):
    """What a program prints, on both streams. `status` None means any failure."""
    with started(*words, **options) as process:
        output = "".join(process.communicate(timeout=TIMEOUT))
    assert process.returncode == status or (status is None and process.returncode), output
    return output


def python(*words, **options):
    return execute(sys.executable, *words, **options)


PETSCFLOW = sys.executable, "-m", "petscflow"


def petscflow(*words, **options):
    output = execute(*PETSCFLOW, *words, **options)
    assert "Traceback" not in output
    return output


def wait_for(condition, process):
    deadline = time.monotonic() + TIMEOUT
    while True:
        ended = process.poll() is not None
        if condition():
            return
        assert not ended, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_identical(result, expected):
    """Bit for bit."""
    for name in ("times", "curves", "curvature", "surface"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name), err_msg=name)
    np.testing.assert_equal(result.film, expected.film)
    for name, column in expected.history.items():
        np.testing.assert_array_equal(result.history[name], column, err_msg=name)
    assert result.summary | {"wall_seconds": 0, "case": 0} == expected.summary | {
        "wall_seconds": 0,
        "case": 0,
    }


def lacking(options):
    """Debian's PETSc has both external solvers, and one built by pip has neither."""
    from petsc4py import PETSc

    package = options.get("pc_factor_mat_solver_type")
    return package and hasattr(PETSc.Sys, "hasExternalPackage") and not PETSc.Sys.hasExternalPackage(package)
