import contextlib
import functools
import random
import re
import signal
import time

import numpy as np
import pytest
from running import BLOB, PETSCFLOW, petscflow, started, wait_for
from sweeps import COUNTS, SWEEP, rows

import petscflow as pf
from petscflow.ensemble.shelf import Shelf, member_folder
from petscflow.ensemble.sweep import Sweep

pytestmark = pytest.mark.filterwarnings("ignore:nothing used the PETSc option -ksp_max_it")


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)
    return tmp_path / "sweep.toml"


def members(entries, **changes):
    swept = Sweep.read(BLOB | {"sweep": entries}, changes)
    swept.check()
    return [list(swept.values(member).values()) for member in range(len(swept))]


def stamps(folder):
    return {
        path: path.stat().st_mtime_ns
        for path in folder.glob("members/*/*/*")
        if not path.name.startswith(".")
    }


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ({"flow.lambda": [0, 1], "flow": {"scheme": ["p", "w"]}}, [[0, "p"], [0, "w"], [1, "p"], [1, "w"]]),
        ({"flow.lambda": {"from": 0.1, "to": 0.4, "count": 4}}, [[0.1], [0.2], [0.3], [0.4]]),
        ({"time.step": {"from": 1e-2, "to": 1e-4, "count": 3, "log": True}}, [[1e-2], [1e-3], [1e-4]]),
        ({"curve.nodes": {"from": 16, "to": 128, "count": 4, "log": True}}, [[16], [32], [64], [128]]),
        ({"curve.noise.seed": {"from": 3, "to": 1}}, [[3], [2], [1]]),
        ({"members": {"flow.lambda": [0, 1], "curve.center": [[0, 1], [2, 3]]}}, [[0, [0, 1]], [1, [2, 3]]]),
    ],
)
def test_expansion(entries, expected):
    assert repr(members(entries)) == repr(expected)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({}, "needs a [sweep] table"),
        ({"flow.lamda": [1]}, "did you mean 'flow.lambda'"),
        ({"flow.lambda": []}, "not empty"),
        ({"flow.lambda": 1}, "must be a list"),
        ({"flow.lambda": {"from": 0.0, "to": 1.0}}, "needs a count"),
        ({"flow.lambda": {"from": 0, "to": 1, "cuont": 3}}, "did you mean 'count'"),
        ({"flow.lambda": {"from": 0, "to": 1, "count": 3, "log": True}}, "not 0"),
        ({"flow.lambda": {"from": 0, "to": 10**30}}, "the limit is 2,000,000"),
        ({key: {"from": 1, "to": 2000} for key in ("flow.lambda", "time.end")}, "the limit is 2,000,000"),
        ({"flow.lambda": [1], "flow": {"lambda": [2]}}, "twice"),
        ({"metric.mu": [1, 2]}, "does not apply to the torus metric"),
        ({"members": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_mistakes_in_the_sweep(entries, message):
    with pytest.raises(pf.InputError, match=re.escape(message)):
        members(entries)


def test_members_from_a_spreadsheet(tmp_path):
    (tmp_path / "m.csv").write_text(
        "Flow.Lambda;curve.nodes;flow.scheme;Notes\r\n0,5;32;w;a\r\n;48,0;=1+1;\r\n", "utf-16"
    )
    ensemble = pf.run_ensemble(BLOB | {"sweep": {"members": str(tmp_path / "m.csv")}}, tmp_path / "out")
    assert ensemble.result(0).summary["case"]["flow"]["lambda"] == 0.5
    assert [row["flow.scheme"] for row in rows(tmp_path / "out")] == ["w", "'=1+1"]
    assert ensemble.table["status"].tolist() == ["finished", "invalid"]
    assert ensemble.table["curve.nodes"].tolist() == [32, 48]


def test_members_that_take_over_each_others_systems_equal_their_own_runs():
    """A joint fills entries of the matrix that the next rod needs empty."""
    energies = ["(1 + step(s - 0.3)) * kappa^2 / 2", "kappa^2 / 2", "(1 + step(s - 0.6)) * kappa^2 / 2"]
    rod = pf.Case("rod", {"time.end": 1e-3, "flow.accuracy": 1e-4, "output.film": False}).to_dict()
    ensemble = pf.run_ensemble(rod | {"sweep": {"flow.energy": 2 * energies}})
    for member, energy in enumerate(2 * energies):
        own = pf.run(pf.Case(rod, {"flow.energy": energy}))
        np.testing.assert_array_equal(ensemble.result(member).curves, own.curves)


def test_a_member_equals_its_own_run():
    formula = {"name": "formula", "g": "1 + a * x^2", "parameters": {"a": 0}}
    ensemble = pf.run_ensemble(BLOB | {"metric": formula, "sweep": {"metric.parameters.a": [0.1, 0.2]}})
    alone = pf.run(BLOB | {"metric": formula | {"parameters": {"a": 0.2}}})
    np.testing.assert_array_equal(ensemble.result(1).curves, alone.curves)
    assert ensemble.table["energy"][1] == alone.summary["energy"] != ensemble.table["energy"][0]


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "each"), [(2, 1), (3, 1), (4, 2)])
def test_the_table_does_not_depend_on_the_ranks(ranks, each, sweep, tmp_path):
    alone = pf.run_ensemble(sweep, tmp_path / "one")
    assert alone.counts == COUNTS and "curve.radius" in rows(tmp_path / "one")[6]["reason"]
    petscflow("ensemble", sweep, "--out", tmp_path / "many", "--ranks-per-flow", each, ranks=ranks, status=1)
    together = pf.load_ensemble(tmp_path / "many")
    assert together.result(0).summary["ranks"] == each
    if each == 1:
        assert rows(tmp_path / "many") == rows(tmp_path / "one")
    for name, column in alone.table.items():
        compare = np.testing.assert_array_equal if column.dtype == object else np.testing.assert_allclose
        compare(together.table[name], column)


@pytest.mark.slow
def test_shards_fill_one_folder(sweep, tmp_path):
    pf.run_ensemble(sweep, tmp_path / "whole")
    words = *PETSCFLOW, "ensemble", sweep, "--out", tmp_path / "parts", "--shard"
    with started(*words, "0/3") as first, started(*words, "1/3") as second:
        assert first.wait(120) == second.wait(120) == 1
    assert [row["status"] == "pending" for row in rows(tmp_path / "parts")] == [False, False, True] * 6
    pf.run_ensemble(sweep, tmp_path / "parts", shard=(2, 3))
    assert rows(tmp_path / "parts") == rows(tmp_path / "whole")


def test_retry_runs_only_the_failed(tmp_path):
    triangle = "0 0\n1 0\n0 1\n"
    (tmp_path / "a.txt").write_text(triangle)
    files = [str(tmp_path / name) for name in ("a.txt", "b.txt")]
    case = BLOB | {"curve": {"nodes": 64}, "time": {"end": 1e-3}, "sweep": {"curve.file": files}}
    assert pf.run_ensemble(case, tmp_path / "out").counts == {"finished": 1, "invalid": 1}
    good = {path: stamp for path, stamp in stamps(tmp_path / "out").items() if path.parent.name.endswith("0")}
    (tmp_path / "b.txt").write_text(triangle)
    assert pf.run_ensemble(case, tmp_path / "out", resume=True).counts == {"finished": 1, "invalid": 1}
    assert pf.run_ensemble(case, tmp_path / "out", retry_failed=True).counts == {"finished": 2}
    assert len(good) == 2 and good.items() <= stamps(tmp_path / "out").items()


def test_wall_time_resume_extension_and_refusal(tmp_path):
    case = BLOB | {"sweep": {"flow.lambda": [0, 1, 2]}}
    assert pf.run_ensemble(case, tmp_path, wall_time=1e-9).counts == {"pending": 2, "interrupted": 1}
    for other, message in (({}, "already holds"), ({"sweep": {"flow.lambda": [0, 1]}}, "sweep.flow.lambda")):
        with pytest.raises(pf.InputError, match=message):
            pf.run_ensemble(case | other, tmp_path, resume=bool(other))
    assert pf.run_ensemble(case, tmp_path, resume=True).counts == {"finished": 3}
    later = case | {"time": {"end": 0.03, "step": 1e-3}}
    np.testing.assert_equal(pf.run_ensemble(later, tmp_path, resume=True).table, pf.run_ensemble(later).table)


@pytest.mark.slow
def test_a_damaged_ensemble_shows_its_status_and_is_repaired(sweep, tmp_path):
    out = tmp_path / "out"
    pf.run_ensemble(sweep, out)
    expected = rows(out)
    for path in (out / "ensemble.json", out / "members.csv", member_folder(out, 0) / "summary.json"):
        path.write_text('{"sta')
    (member_folder(out, 1) / "result.h5").unlink()
    output = petscflow("status", out)
    assert "2 damaged" in output and "member 6, invalid" in output
    pf.run_ensemble(sweep, out, resume=True)
    assert rows(out) == expected


SLOW = "--set", "time.end=4", "--set", "output.checkpoint_seconds=0.02"


@pytest.mark.slow
@pytest.mark.long
def test_repeated_kills_lose_nothing(sweep, tmp_path):
    petscflow("ensemble", sweep, *SLOW, "--out", tmp_path / "calm", status=1)
    out, moments, done = tmp_path / "killed", random.Random(7), {}
    for member in (0, 1, 2, 3, 12, 13, 14):  # those that take long, and one that breaks down
        with started(*PETSCFLOW, "ensemble", sweep, *SLOW, "--out", out, "--resume") as job:
            wait_for(functools.partial(has_reached, job, out, member), job)
            time.sleep(moments.uniform(0, 0.1))
            job.kill()
        now = {path: stamp for path, stamp in stamps(out).items() if path.name == "result.h5"}
        assert done.items() <= now.items()
        done = now
    petscflow("ensemble", sweep, *SLOW, "--out", out, "--resume", status=1)
    assert done and rows(out) == rows(tmp_path / "calm")


def has_reached(job, out, member):
    """Or has ended, which a busy machine may let it do unseen."""
    with contextlib.suppress(FileNotFoundError):
        return job.poll() is not None or (
            member in Shelf(out).begun and (out / ".lock-0-of-1").read_text().startswith(f"{job.pid} ")
        )
    return False


@pytest.mark.slow
def test_a_signal_checkpoints_the_members_in_flight(tmp_path):
    endless = "--set", "time.steady=", "--set", "time.step=1e-6"
    with started(*PETSCFLOW, "ensemble", "sweep", *endless, "--out", tmp_path, ranks=2) as job:
        wait_for(lambda: len(Shelf(tmp_path).begun) == 2, job)
        assert "1 job running" in petscflow("status", tmp_path)
        assert "another job" in petscflow("ensemble", "sweep", "--out", tmp_path, "--shard", "1/2", status=2)
        job.send_signal(signal.SIGUSR1)
        assert job.wait(120) == 75
    assert pf.load_ensemble(tmp_path).counts == {"pending": 34, "interrupted": 2}


def test_dry_run_lists_the_members(sweep):
    lines = petscflow("ensemble", sweep, "--dry-run").splitlines()
    assert len(lines) == 19 and lines[0].startswith("member,curve.radius,") and lines[-1] == "17,1.5,none,2,3"


@pytest.mark.parametrize("member", [-1, 2])
def test_a_member_that_does_not_exist_is_not_called_pending(member):
    sweep = {"curve": {"shape": "circle"}, "time": {"end": 1e-3}, "sweep": {"flow.lambda": [0, 1]}}
    with pytest.raises(pf.InputError, match=f"has 2 members, and no member {member}"):
        pf.run_ensemble(sweep).result(member)
