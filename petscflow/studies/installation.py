"""Checks of an installation. PETSc is only ever started in child processes, which may crash or hang."""

import importlib.metadata
import json
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from petscflow._version import __version__
from petscflow.errors import InputError

_LIBRARIES = ("numpy", "numba", "scipy", "h5py", "matplotlib", "sympy", "rasterio")
_TIMEOUT = 120  # the seconds allowed for a child, which may have to compile
_CHILD = [sys.executable, "-m", __name__]
# Open MPI would refuse the self-test in a container, or on a single core.
_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class Finding(NamedTuple):
    subject: str
    text: str
    fix: str = ""  # the remedy, if the finding is a problem


def findings() -> Iterator[Finding]:
    from petscflow.linalg.engine import INSTALL_PETSC, has_petsc

    yield Finding("petscflow", f"{__version__}, on Python {platform.python_version()} ({sys.executable})")
    versions = {name: _version(name) for name in _LIBRARIES}
    missing = " ".join(name for name, version in versions.items() if version == "missing")
    listed = ", ".join(map(" ".join, versions.items()))
    yield Finding("libraries", listed, missing and f"pip install {missing}")
    alone = _ask(_CHILD)
    if "error" in alone:
        fix = "reinstall petsc4py and mpi4py against one MPI and this NumPy, or uninstall petsc4py"
        yield Finding("engine", alone["error"], fix if has_petsc() else "reinstall petscflow")
        return
    if not has_petsc():
        advice = f"For more ranks and other solvers get PETSc; {INSTALL_PETSC}"
        yield Finding("engine", f"built-in, for one process. {advice}")
    else:
        yield Finding("engine", alone["engine"])
        yield Finding("solvers", "; ".join(alone["solvers"]))
        yield Finding("MPI", alone["mpi"])
    error = abs(alone["error of a circle"])
    fix = "" if error < 1e-3 else "reinstall petscflow"
    yield Finding("one rank", f"a circle's radius is right to {error:.0e}", fix)
    if has_petsc():
        yield from _launchers(alone)


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "missing"


def _launchers(alone: dict[str, Any]) -> Iterator[Finding]:
    beside_python = str(Path(sys.executable).with_name("mpiexec"))
    names = ("mpiexec", beside_python, "mpirun", "mpiexec.openmpi", "mpiexec.mpich", "mpiexec.hydra")
    failures: list[str] = []
    for launcher in dict.fromkeys(filter(None, map(shutil.which, names))):
        pair = _ask([launcher, "-n", "2", *_CHILD])
        if pair.get("ranks") == 2 and abs(pair["error of a circle"] - alone["error of a circle"]) < 1e-10:
            yield Finding("launcher", launcher)
            yield Finding("two ranks", "agree with one")
            if failures and shutil.which("mpiexec"):  # the one on PATH was tried first
                yield Finding("mpiexec", failures[0], f"use {launcher}")
            return
        failures.append(f"{launcher}: {pair.get('error', 'two ranks do not give the result of one')}")
    fix = f"put the mpiexec of {alone['mpi']} on PATH; on a cluster, use srun in a job"
    yield Finding("launcher", "; ".join(failures) or "none found", fix)


def _ask(command: list[str]) -> dict[str, Any]:
    with subprocess.Popen(
        command,
        env=_PERMISSIONS | os.environ,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as child:
        try:
            out, err = child.communicate(timeout=_TIMEOUT)
        except subprocess.TimeoutExpired:
            child.terminate()  # unlike a kill, this lets a launcher end its ranks
            return {"error": f"no answer in {_TIMEOUT} s"}
    if answer := next((line for line in out.splitlines() if line.startswith('{"')), None):
        return json.loads(answer)
    last_words = [line for line in err.splitlines() if any(map(str.isalpha, line))][-1:]
    return {"error": " ".join([f"exit status {child.returncode}", *last_words])}


def _self_test() -> dict[str, Any] | None:
    import numpy as np

    from petscflow.case.case import Case
    from petscflow.flows.flow import Flow
    from petscflow.linalg import engine
    from petscflow.studies import tuning

    team = engine.team()
    circle = {"shape": "circle", "nodes": 64}
    case = Case({"metric": {"name": "euclidean"}, "curve": circle, "time": {"end": 0.1, "step": 1e-3}})
    with Flow.from_case(case, comm=team) as flow:
        list(flow)
        error = np.hypot(*flow.curve.T).mean() - (1 + 2 * flow.time) ** 0.25
    answer = {"engine": engine.description(), "ranks": team.size, "error of a circle": error}
    if engine.has_petsc() and team.size == 1:
        answer["mpi"] = engine.mpi_library()
        answer["solvers"] = [trial.name for trial in tuning.trials(case, team, 1) if not trial.failure]
    return None if team.rank else answer


if __name__ == "__main__":
    try:
        report = _self_test()
    except InputError as refusal:
        report = {"error": str(refusal)}
    if report:
        sys.stdout.write(json.dumps(report) + "\n")
