"""Stored results and ensembles, packed or not: damage, changed inputs, refusals and kills."""

import fcntl
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from running import BLOB, PETSCFLOW, assert_identical, blob, petscflow, started, wait_for
from sweeps import COUNTS, SWEEP, rows

import petscflow as pf
from petscflow.ensemble import folder as folders
from petscflow.ensemble.shelf import Shelf, member_folder
from petscflow.ensemble.sweep import Sweep
from petscflow.storage import locks

pytestmark = pytest.mark.filterwarnings("ignore:nothing used the PETSc option -ksp_max_it")
THREE = BLOB | {"output": {"every": 7}, "sweep": {"flow.lambda": [0, 1, 2]}}
both = pytest.mark.parametrize("packed", [False, True], ids=["folders", "packed"])


def spoil(path, how):
    data = path.read_bytes()
    middle = len(data) * 5 // 6
    path.write_bytes(data[:middle] + (b"" if how == "cut" else b"\x55" * 64 + data[middle + 64 :]))


def assert_same_members(ensemble, expected):
    np.testing.assert_equal(ensemble.table, expected.table)
    for member in np.flatnonzero(np.isfinite(expected.table["time"])):
        assert_identical(ensemble.result(member), expected.result(member))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["cut", "overwrite"])
def test_a_damaged_result_is_named_and_computed_again(how, tmp_path):
    expected = pf.run(blob(), tmp_path)
    spoil(tmp_path / "result.h5", how)
    with pytest.raises(pf.InputError, match="damaged"):
        pf.load(tmp_path)
    for command in ("status", "export"):
        assert "damaged" in petscflow(command, tmp_path, status=2)
    with pytest.raises(pf.InputError, match="different case"):
        pf.run(blob({"flow.lambda": 1}), tmp_path, resume=True)
    assert_identical(pf.run(blob(), tmp_path, resume=True), expected)


@pytest.mark.slow
@both
@pytest.mark.parametrize("how", ["cut", "overwrite"])
def test_a_damaged_member_is_named_and_computed_again(how, packed, tmp_path):
    pf.run_ensemble(THREE, tmp_path, packed=packed)
    spoil(next(tmp_path.glob("packs/*.pack")) if packed else member_folder(tmp_path, 2) / "result.h5", how)
    assert "member 2, damaged" in petscflow("status", tmp_path)
    with pytest.warns(UserWarning, match="member 2 is damaged"):
        pf.export(tmp_path, tmp_path / "export", "csv")
    assert_same_members(pf.run_ensemble(THREE, tmp_path, resume=True), pf.run_ensemble(THREE))


def test_a_changed_digit_in_a_summary_is_damage(tmp_path):
    pf.run_ensemble(THREE, tmp_path)
    path = member_folder(tmp_path, 0) / "summary.json"
    path.write_text(path.read_text().replace('"steps": 20', '"steps": 21'))
    assert pf.load_ensemble(tmp_path).counts == {"finished": 2, "damaged": 1}
    assert_same_members(pf.run_ensemble(THREE, tmp_path, resume=True), pf.run_ensemble(THREE))


def test_a_damaged_index_costs_only_time(tmp_path):
    pf.run_ensemble(THREE, tmp_path, packed=True)
    spoil(next(tmp_path.glob("packs/*.index")), "cut")
    assert pf.load_ensemble(tmp_path).counts == {"finished": 2, "pending": 1}
    assert_same_members(pf.run_ensemble(THREE, tmp_path, resume=True), pf.run_ensemble(THREE))


@pytest.mark.slow
@both
def test_retried_members_go_on_with_their_own_steps(packed, tmp_path):
    case = {
        "metric": {"name": "hyperbolic-plane"},
        "curve": {"shape": "star", "nodes": 64},
        "time": {"end": 1, "step": 0.05},
        "sweep": {"curve.center": [[0, 1.5], [0, 6]], "flow.scheme": ["p", "q-lumped"]},
    }
    failed = pf.run_ensemble(case, tmp_path, packed=packed).table["status"] == "breakdown"
    assert failed.sum() > 0
    done = pf.run_ensemble(case | {"time": {"end": 1}}, tmp_path, retry_failed=True)
    assert done.counts == {"finished": 4}
    later = pf.run_ensemble(case | {"time": {"end": 1.05, "step": 0.05}}, tmp_path, resume=True)
    assert (later.table["time"] >= 1).all() and (later.table["time"][failed] == 1.05).all()
    assert ["step" not in later.result(i).summary["case"]["time"] for i in range(4)] == failed.tolist()


@both
def test_a_refusal_replaces_no_result(packed, tmp_path):
    pf.run_ensemble(THREE, tmp_path, packed=packed)
    later = THREE | {"time": {"end": 0.03, "step": 1e-3}}
    bad = {"pc_type": "lu", "pc_factor_mat_solver_type": "none"}
    with pytest.raises(pf.InputError, match="3 members could not go on"):
        pf.run_ensemble(later, tmp_path, resume=True, options=bad)
    with pytest.raises(pf.InputError, match="left a relative residual"):
        pf.run_ensemble(later, tmp_path, resume=True, options={"ksp_type": "preonly", "pc_type": "jacobi"})
    with pytest.raises(pf.InputError, match="cannot use these options"):
        pf.run_ensemble(THREE, tmp_path, overwrite=True, options=bad)
    assert_same_members(pf.load_ensemble(tmp_path), pf.run_ensemble(THREE))


@both
def test_a_bad_solver_costs_no_checkpoint(packed, tmp_path):
    case = BLOB | {"sweep": {"flow.lambda": [0]}}
    pf.run_ensemble(case, tmp_path, packed=packed, wall_time=1e-9)
    with pytest.raises(pf.InputError, match="could not go on"):
        pf.run_ensemble(case, tmp_path, resume=True, options={"ksp_type": "preonly", "pc_type": "jacobi"})
    assert pf.load_ensemble(tmp_path).counts == {"interrupted": 1}
    assert_same_members(pf.run_ensemble(case, tmp_path, resume=True), pf.run_ensemble(case))


@both
def test_a_changed_curve_file_is_refused(packed, tmp_path):
    (curve := tmp_path / "curve.txt").write_text("0 0\n1 0\n0 1\n")
    case = THREE | {"curve": {"file": str(curve), "nodes": 32}, "time": {"end": 1e-9}}
    pf.run_ensemble(case, tmp_path / "out", shard=(0, 2), packed=packed)
    curve.write_text("0 0\n2 0\n0 1\n")
    with pytest.raises(pf.InputError, match=r"curve.txt has changed since member 0"):
        pf.run_ensemble(case, tmp_path / "out", resume=True)


def test_shards_start_together_where_locks_do_not_reach_across_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    sweep = Sweep.read(THREE, {})

    def start(place, shard):
        with folders.claimed(place, sweep, folders.Intent((shard, 8), True, False, False, False)):
            pass

    with ThreadPoolExecutor(8) as pool:
        for attempt in range(10):
            list(pool.map(start, [tmp_path / str(attempt)] * 8, range(8)))
            assert len(pf.load_ensemble(tmp_path / str(attempt))) == 3


def test_a_lock_that_was_renamed_away_is_not_taken_for_the_lock(tmp_path, monkeypatch):
    """NFS does that to an open file that is removed."""
    real, renamed = fcntl.flock, []

    def flock(*arguments):
        if not renamed:
            renamed.append((tmp_path / "lock").rename(tmp_path / ".nfs1"))
        real(*arguments)

    monkeypatch.setattr(fcntl, "flock", flock)
    with locks.locked(tmp_path / "lock"):
        assert locks.is_held(tmp_path / "lock")


@pytest.mark.slow
def test_a_packed_ensemble_is_an_ordinary_one_in_few_files(tmp_path):
    (sweep := tmp_path / "sweep.toml").write_text(SWEEP)
    plain, out = pf.run_ensemble(sweep, tmp_path / "plain"), tmp_path / "packed"
    for shard in ("0/2", "1/2"):
        petscflow("ensemble", sweep, "--out", out, "--packed", "--shard", shard, ranks=2, status=1)
    assert pf.load_ensemble(out).counts == COUNTS and rows(out) == rows(tmp_path / "plain")
    assert sum(len(files) for *_, files in os.walk(out)) <= 3 + 2 * 4
    assert_same_members(pf.load_ensemble(out), plain)
    assert_identical(pf.load(member_folder(out, 1)), plain.result(1))
    petscflow("plot", member_folder(out, 1), "--out", tmp_path / "one.png")
    with pytest.raises(pf.InputError, match="not packed"):
        pf.run_ensemble(sweep, tmp_path / "plain", resume=True, packed=True)


def test_packed_members_stop_resume_and_extend(tmp_path):
    assert pf.run_ensemble(THREE, tmp_path, packed=True, wall_time=1e-9).counts == {
        "pending": 2,
        "interrupted": 1,
    }
    assert_same_members(pf.run_ensemble(THREE, tmp_path, resume=True), pf.run_ensemble(THREE))
    later = THREE | {"time": {"end": 0.03, "step": 1e-3}}
    assert pf.run_ensemble(later, tmp_path, resume=True, wall_time=1e-9).counts == {
        "finished": 2,
        "interrupted": 1,
    }
    np.testing.assert_equal(pf.run_ensemble(later, tmp_path, resume=True).table, pf.run_ensemble(later).table)
    assert not list(tmp_path.glob("members/*/*"))


@pytest.mark.slow
@pytest.mark.parametrize("kills", [6, pytest.param(30, marks=pytest.mark.long)])
def test_kills_change_no_packed_member(kills, tmp_path):
    """Some members are long enough for a checkpoint."""
    text = SWEEP.partition("[sweep]")[0] + "[output]\ncheckpoint_seconds = 0.02\n[sweep]\n"
    text += "curve.noise.seed = { from = 1, to = 50 }\n"
    text += '"time.end" = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 1.5]\n'
    (sweep := tmp_path / "sweep.toml").write_text(text)
    out, moments = tmp_path / "killed", random.Random(3)
    for _ in range(kills):
        before = len(Shelf(out).begun)
        with started(*PETSCFLOW, "ensemble", sweep, "--out", out, "--packed", "--resume") as job:
            wait_for(
                lambda before=before, job=job: job.poll() is not None or len(Shelf(out).begun) > before, job
            )
            time.sleep(moments.uniform(0, 0.03))
            job.kill()
    assert pf.load_ensemble(out).counts.get("pending")
    assert_same_members(pf.run_ensemble(sweep, out, resume=True), pf.run_ensemble(sweep))
