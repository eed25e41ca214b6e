"""What petscflow asks of the system, and of Numba."""

import inspect
import os
import signal
import stat
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from running import petscflow, python

import petscflow as pf
from petscflow.parallel.memory import cgroup_limits


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/slurm/job/step\n", "slurm/job/memory.max"),
        ("5:cpu,cpuacct:/\n4:memory:/slurm/job/step\n0::/\n", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_a_limit_is_seen_in_either_version_of_cgroups(groups, file, tmp_path):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("12345\n")
    assert cgroup_limits(groups, tmp_path) == [12345]


@pytest.mark.parametrize("words", [["doctor"], ["run", "torus", "--out", "out"]])
def test_numba_without_its_compiler_is_one_line(words, tmp_path):
    output = petscflow(*words, env={"NUMBA_DISABLE_JIT": "1"}, status=2, cwd=tmp_path)
    assert output.count("\n") == 1 and "NUMBA_DISABLE_JIT" in output


def test_a_kernel_compiles_without_numbas_private_parts():
    program = """
import numba.core.compiler
numba.njit(lambda: 0)()  # so that Numba has imported all that it needs itself
del numba.core.compiler.CompileResult._rebuild
from petscflow.compiled.jit import kernel
print(kernel(lambda a: a + 1)(41))"""
    assert python("-c", program).split() == ["42"]


def test_the_results_name_is_on_disk_before_the_checkpoint_goes(tmp_path, monkeypatch):
    case, seen, fsync = pf.Case("torus", {"time.end": 0.01}), [], os.fsync
    pf.run(case, tmp_path, wall_time=1e-9)

    def watched(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            seen.append(set(os.listdir(tmp_path)))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    pf.run(case, tmp_path, resume=True)
    assert any({"result.h5", "checkpoint.h5"} <= names for names in seen)


def test_what_starts_a_lone_process_does_not_reach_its_children():
    program = """
import os, subprocess, petscflow
petscflow.run({"curve": {"shape": "circle"}, "time": {"end": 0.01}})
os.system("env")
subprocess.run(["mpiexec", "-n", "2", "echo", "launched"], check=True)"""
    output = python("-c", program)
    assert "OMPI_MCA_pml" not in output and output.split().count("launched") == 2


def test_windows_is_told_what_is_supported(monkeypatch, capsys):
    from petscflow.cli import main

    monkeypatch.delitem(vars(pf), "run", raising=False)  # A test that patched it has left it there.
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(pf.InputError, match=r"POSIX.*WSL"):
        pf.run("torus")
    assert main(["run", "torus"]) == 2 and capsys.readouterr().err.count("WSL") == 1


@pytest.mark.parametrize("job", ["run", "run_ensemble", "branch"])
def test_ctrl_c_stops_the_caller_too_once_the_work_is_saved(job, tmp_path):
    case = {"curve": {"shape": "ellipse"}, "flow": {"lambda": 0.5}, "time": {"end": 0.1}}
    arguments, load = {
        "run": ([case], lambda: pf.load(tmp_path).status),
        "run_ensemble": (
            [case | {"sweep": {"flow.lambda": [1, 2, 3]}}],
            lambda: pf.load_ensemble(tmp_path).table["status"][0],
        ),
        "branch": ([case, "flow.lambda", 1], lambda: pf.load_branch(tmp_path).status),
    }[job]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background ignores it.
    try:
        with pytest.raises(KeyboardInterrupt):
            getattr(pf, job)(*arguments, out=tmp_path, progress=lambda _: signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, before)
    assert load() == ("finished" if job == "run_ensemble" else "interrupted")


def test_arpacks_restarts_are_seeded(monkeypatch):
    """In an invariant subspace ARPACK needs a new vector, which SciPy draws."""
    from scipy.sparse.linalg import eigsh

    from petscflow.equilibria import spectrum

    if "rng" not in inspect.signature(eigsh).parameters:
        pytest.skip("this SciPy leaves the restarts to ARPACK")
    mass = SimpleNamespace(size=40, slides=np.zeros((0, 40)), coordinates=lambda rows: rows)
    matrix = SimpleNamespace(curve=SimpleNamespace(mass=mass), shift=1.0, shift_and_invert=lambda rows: rows)
    first, second = (spectrum._nearest(matrix, np.zeros((0, 40)), 5)[1] for _ in range(2))
    np.testing.assert_array_equal(first, second)
    monkeypatch.setattr(spectrum, "_SEEDED", {})
    assert not np.array_equal(first, spectrum._nearest(matrix, np.zeros((0, 40)), 5)[1])
