"""Checkpoints, interrupts, kills and damage."""

import errno
import fcntl
import os
import shutil
import signal

import numpy as np
import pytest
from running import ADAPTIVE, PETSCFLOW, ROOT, assert_identical, blob, petscflow, python, started, wait_for

import petscflow as pf
from petscflow.storage import locks
from petscflow.storage.files import read_json

AT_ONCE = 1e-9  # a wall time that allows one step
LOOSE = {"time.tolerance": 1e-3}
CASES = {
    "p": blob({"output.every": 3}),
    "q-gauss": blob({"flow.scheme": "q-gauss", "output.times": [0.0045]}),
    "adaptive": blob({"time.end": 0.5, "curve.shape": "star", "output.every": 7, **ADAPTIVE, **LOOSE}),
    "adaptive w": blob({"flow.scheme": "w", **ADAPTIVE, **LOOSE}),
    "length": pf.Case("fixed-length", {"curve.nodes": 64, **LOOSE}),
    "winding": pf.Case("torus-loop", {"curve.nodes": 64, **LOOSE}),
    "sphere": pf.Case("sphere-pole", {"curve.nodes": 64, "time.end": 0.1, **LOOSE}),
    "spline": blob({"time.end": 0.5, "output.every": 7, "flow.accuracy": 1e-3}),
    "spline length": pf.Case("fixed-length", {"time.end": 0.03, "flow.accuracy": 1e-2}),
    "spline winding": pf.Case("torus-loop", {"time.end": 0.1, "flow.accuracy": 1e-2}),
    "spline rod": pf.Case("rod", {"time.end": 1e-4, "flow.accuracy": 1e-2}),
    "spline vesicle": pf.Case("vesicle", {"time.end": 0.01, "flow.accuracy": 1e-2}),
    "spline collapse": pf.Case("shortening", {"curve.shape": "circle", "flow.accuracy": 1e-2}),
    "spline ellipsoid": pf.Case("ellipsoid", {"time.end": 0.01, "flow.accuracy": 1e-2}),
}
IMPORTING_THIS = {"PYTHONPATH": f"{ROOT}/tests/flows{os.pathsep}{ROOT}/tests/helpers"}
ENDLESS = "torus", "--set", "time.end=1e6", "--set", "curve.nodes=64"


def interrupted(case, folder, times):
    for _ in range(times):
        assert pf.run(case, folder, resume=True, wall_time=AT_ONCE).status == "interrupted"


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_stop_after_every_step_changes_no_bit(name, tmp_path):
    expected = pf.run(CASES[name])
    for step in range(1, expected.summary["steps"]):
        part = pf.run(CASES[name], tmp_path, resume=True, wall_time=AT_ONCE)
        assert (part.status, len(part.history["time"])) == ("interrupted", step)
        assert part.times[-1] == part.summary["time"]
    assert_identical(pf.run(CASES[name], tmp_path, resume=True), expected)
    assert sorted(os.listdir(tmp_path)) == ["result.h5", "summary.json"]
    assert_identical(pf.run(CASES[name], tmp_path, resume=True), expected)


@pytest.mark.slow
def test_several_ranks_resume_bit_for_bit_and_other_ranks_go_on(tmp_path):
    program = f"""
from test_resume import *
for name in ("p", "adaptive", "winding", "sphere", "spline", "spline winding"):
    folder = {str(tmp_path)!r} + "/same-" + name
    interrupted(CASES[name], folder, 12)
    assert_identical(pf.run(CASES[name], folder, resume=True), pf.run(CASES[name]))
    interrupted(CASES[name], {str(tmp_path)!r} + "/" + name, 5)
"""
    python("-c", program, ranks=2, env=IMPORTING_THIS)
    for name in ("p", "adaptive", "winding", "sphere", "spline", "spline winding"):
        result = pf.run(CASES[name], tmp_path / name, resume=True)
        np.testing.assert_allclose(result.curves, pf.run(CASES[name]).curves, atol=1e-8)


@pytest.mark.slow
def test_a_small_spline_goes_on_with_many_ranks(tmp_path):
    words = "run", "rising-circle", "--out", tmp_path, "--resume", "--set", "flow.accuracy=1e-4"
    petscflow(*words, "--set", "time.end=0.5")
    assert pf.load(tmp_path).summary["control_points"] < 50
    petscflow(*words, ranks=5)
    assert pf.distance(pf.load(tmp_path), pf.run(pf.Case("rising-circle", {"flow.accuracy": 1e-6}))) < 1e-4


def test_a_finished_run_is_extended(tmp_path):
    pf.run(blob({"time.end": 0.006, "output.every": 3}), tmp_path)
    interrupted(CASES["p"], tmp_path, 2)
    assert_identical(pf.run(CASES["p"], tmp_path, resume=True), pf.run(CASES["p"]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.lambda": 1}, "flow.lambda is 0.3 there and 1.0 here"),
        ({"curve.nodes": 62}, "curve.nodes"),
        (ADAPTIVE, "time.step is 0.001 there and not set here"),
        ({"time.end": 0.001}, "time.end"),
    ],
)
def test_another_case_is_refused_by_name(changes, message, tmp_path):
    interrupted(blob(), tmp_path, 2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(pf.InputError, match=message):
        pf.run(blob(changes), tmp_path, resume=True)
    with pytest.raises(pf.InputError, match="already holds results"):
        pf.run(blob(), tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_other_points_are_refused(tmp_path):
    points = pf.run(blob()).curves
    pf.run(blob({"curve": {"points": points[0]}}), tmp_path)
    with pytest.raises(pf.InputError, match="other points"):
        pf.run(blob({"curve": {"points": points[1]}}), tmp_path, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["checkpoint.h5", "checkpoint*", "history.journal", "curves.journal", "summary.json"]
)
@pytest.mark.parametrize("damage", ["cut", "flip", "remove"])
def test_damage_costs_only_time(name, damage, tmp_path):
    interrupted(CASES["p"], tmp_path, 6)
    for path in tmp_path.glob(name):
        data = path.read_bytes()
        path.write_bytes(data[:-9] if damage == "cut" else data[:-9] + bytes([data[-9] ^ 1]) + data[-8:])
        if damage == "remove":
            path.unlink()
    if name == "checkpoint.h5":
        assert pf.load(tmp_path).summary["steps"] == 5
        assert pf.run(CASES["p"], tmp_path, resume=True, wall_time=AT_ONCE).summary["steps"] == 6
    assert_identical(pf.run(CASES["p"], tmp_path, resume=True), pf.run(CASES["p"]))


@pytest.mark.slow
@pytest.mark.parametrize("call", ["fsync", "replace", "unlink"])
def test_a_failure_at_any_write_leaves_a_folder_that_resumes(call, tmp_path, monkeypatch):
    case = blob({"time.end": 0.004, "output.checkpoint_seconds": 0, "output.every": 2})
    expected, real = pf.run(case), getattr(os, call)
    for doomed in range(1000):
        calls = iter(range(1000))

        def failing(target, *more, calls=calls, doomed=doomed):
            if not str(target).endswith(".lock") and next(calls) == doomed:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(target, *more)

        folder = tmp_path / str(doomed)
        pf.run(pf.Case(case, {"time.end": 0.002}), folder)
        with monkeypatch.context() as patch:
            patch.setattr(os, call, failing)
            try:
                pf.run(case, folder, resume=True)
                break
            except pf.OutputError as error:
                assert "No space left" in str(error)
        assert_identical(pf.run(case, folder, resume=True), expected)
    assert doomed > 3


@pytest.mark.slow
def test_writes_that_the_system_really_refuses(tmp_path):
    """A limit on file sizes stands in for a full disk, and strikes in journals and inside HDF5."""
    program = f"""
import resource, signal
from test_resume import *
case = blob({{"output.every": 1, "output.checkpoint_seconds": 0}})
expected = pf.run(case)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for limit in range(0, 64_000, 3_000):
    folder = {str(tmp_path)!r} + f"/{{limit}}"
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    with pytest.raises(pf.OutputError, match="too large"):
        pf.run(case, folder)
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    assert_identical(pf.run(case, folder, resume=True), expected)
"""
    assert python("-c", program, env=IMPORTING_THIS) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        *((getattr(signal, f"SIG{name}"), 1) for name in ("TERM", "INT", "USR1", "USR2", "HUP", "XCPU")),
        (signal.SIGUSR1, 2),
    ],
)
def test_a_signal_writes_a_checkpoint(number, ranks, tmp_path):
    with started(*PETSCFLOW, "run", *ENDLESS, "--out", tmp_path, ranks=ranks) as job:
        wait_for((tmp_path / "summary.json").exists, job)
        job.send_signal(number)
        output, _ = job.communicate(timeout=60)
    assert job.returncode == 75 and number.name in output
    assert pf.load(tmp_path).status == "interrupted"


@pytest.mark.slow
def test_a_second_job_is_refused_but_a_killed_one_does_not_block(tmp_path):
    often = "--set", "output.checkpoint_seconds=0.05"
    with started(*PETSCFLOW, "run", *ENDLESS, *often, "--out", tmp_path) as job:
        wait_for((tmp_path / "checkpoint.h5").exists, job)
        job.send_signal(signal.SIGSTOP)
        assert "another job" in petscflow("run", *ENDLESS, "--out", tmp_path, "--resume", status=2)
        assert "running" in petscflow("status", tmp_path)
        job.kill()
    assert "interrupted" in petscflow("status", tmp_path)
    case = pf.Case("torus", {"time.end": pf.load(tmp_path).summary["time"] + 1, "curve.nodes": 64})
    assert_identical(pf.run(case, tmp_path, resume=True), pf.run(case))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kills"), [("square", (50, 250)), ("cantilever", (20, 80)), ("lee-frame", (30,))]
)
def test_a_killed_spline_run_resumes_bit_for_bit(name, kills, tmp_path):
    words = "run", name, "--set", "flow.accuracy=1e-6", "--set", "output.checkpoint_seconds=0", "--resume"
    for steps in kills:
        with started(*PETSCFLOW, *words, "--out", tmp_path, env={"OMP_NUM_THREADS": "2"}) as job:
            wait_for(
                lambda steps=steps: (read_json(tmp_path / "summary.json") or {}).get("steps", 0) > steps, job
            )
            job.kill()
        assert pf.load(tmp_path).status == "interrupted"
    case = pf.Case(name, {"flow.accuracy": 1e-6})
    assert_identical(pf.run(case, tmp_path, resume=True), pf.run(case))


def test_locks_work_where_files_cannot_be_locked(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    lock = tmp_path / "lock"
    with locks.locked(lock):
        assert locks.is_held(lock)
    lock.write_text("1 another-host\n")
    with pytest.raises(pf.InputError, match="1 on another-host"), locks.locked(lock, patience=0):
        pass
    os.utime(lock, (0, 0))  # its heart stopped long ago
    with locks.locked(lock, patience=0):
        pass


def test_overwriting_spares_the_users_files(tmp_path):
    interrupted(blob(), tmp_path, 2)
    (tmp_path / "notes.txt").write_text("mine")
    assert pf.run(CASES["q-gauss"], tmp_path, overwrite=True).status == "finished"
    assert sorted(os.listdir(tmp_path)) == ["notes.txt", "result.h5", "summary.json"]


def test_a_damaged_or_newer_result_is_named(tmp_path):
    import h5py

    pf.run(blob(), tmp_path / "new")
    shutil.copytree(tmp_path / "new", tmp_path / "cut")
    os.truncate(tmp_path / "cut/result.h5", 3000)
    with h5py.File(tmp_path / "new/result.h5", "r+") as file:
        file.attrs["format_version"] = 999
    for name, message in (("cut", "damaged"), ("new", "format version 999"), ("none", "does not exist")):
        with pytest.raises(pf.InputError, match=message):
            pf.load(tmp_path / name)
