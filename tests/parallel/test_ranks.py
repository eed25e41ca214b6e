"""Real MPI ranks."""

import numpy as np
import on_ranks
import pytest
from running import IMPATIENT, PETSCFLOW, ROOT, execute, petscflow, python

import petscflow as pf


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.long), 3, 16])
def test_several_ranks_agree_with_one(ranks, tmp_path):
    """The steps' sizes come from differences, so the times between two stops have fewer digits."""
    python(on_ranks.__file__, tmp_path, ranks, ranks=ranks)
    for name, (case, options) in on_ranks.runs(ranks).items():
        result, expected = pf.load(tmp_path / name), pf.run(case)
        for key in ("status", "steps", "control_points", "warnings"):
            assert result.summary.get(key) == expected.summary.get(key), (name, key)
        np.testing.assert_array_equal(result.history["remeshed"], expected.history["remeshed"], name)
        assert name != "adaptive" or expected.history["remeshed"].any()
        np.testing.assert_allclose(result.times, expected.times, rtol=1e-8, err_msg=name)
        is_rounding = not options and name not in ("adaptive", "sphere") and result.status == "finished"
        atol = 1e-11 if is_rounding else 1e-7
        np.testing.assert_allclose(result.curves, expected.curves, atol=atol, rtol=0, err_msg=name)
        np.testing.assert_allclose(result.film.curves, expected.film.curves, atol=1e-4, rtol=0, err_msg=name)
        np.testing.assert_allclose(result.history["energy"], expected.history["energy"], 1e-6, err_msg=name)
        for key, station in expected.summary.get("at", {}).items():
            np.testing.assert_allclose(result.summary["at"][key]["force"], station["force"], atol=1e-6)
        busy = (result.summary.get("control_points", 0) // 5 or result.summary["nodes"]) // 2
        note = f"the curve has work for only {busy} of the {ranks} ranks, and the others wait"
        assert result.notes == expected.notes + [note] * (busy < ranks), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "curve.file=nowhere.csv"], "nowhere.csv"),
        (["--sett"], "unrecognized"),
        (["-pc_type", "ilu"], "cannot use these options"),
        (["-mat_new_nonzero_location_err"], "cannot be used"),
    ],
)
def test_bad_input_is_said_once(words, message, tmp_path):
    assert petscflow("run", "torus", "--out", tmp_path, *words, ranks=3, status=2).count(message) == 1


@pytest.mark.slow
@pytest.mark.parametrize("failure", ["g", "loop"])
def test_an_error_on_one_rank_ends_the_job(failure):
    program = f"""
import petscflow as pf
from mpi4py import MPI
from petscflow.parallel import mpi
mpi._PATIENCE, armed = 0.5, False
def fail(place):
    if armed and place == {failure!r} and MPI.COMM_WORLD.rank == 1:
        raise RuntimeError("only here")
with pf.Flow({{"shape": "circle"}}, pf.metric(lambda x, y: fail("g") or 1 + 0 * x), step=1e-3) as flow:
    for step in flow:
        armed = True
        fail("loop")
"""
    output = python("-c", program, ranks=2, status=None)
    assert "rank 1 failed alone" in output and "only here" in output


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "MV2_COMM_WORLD_SIZE"])
def test_a_launcher_of_another_mpi_is_refused(variable, tmp_path):
    output = petscflow("run", "torus", "--out", tmp_path / "out", env={variable: "4"}, status=2)
    assert "the launcher started 4 processes" in output and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_rank_that_raises_outside_a_with_block_ends_the_job():
    program = """
import petscflow as pf
from mpi4py import MPI
from petscflow.parallel import mpi
mpi._PATIENCE = 0.5
for step in pf.Flow({"shape": "circle"}, step=1e-3):
    assert MPI.COMM_WORLD.rank == 0, "only here"
"""
    assert "only here" in python("-c", program, ranks=2, status=None)


@pytest.mark.slow
def test_a_dropped_flow_warns_and_huge_results_come_back():
    program = """
import numpy as np, petscflow as pf, pytest
from petscflow.linalg import engine
with pytest.warns(ResourceWarning, match="without close"):
    pf.Flow({"shape": "circle"}, step=1e-3).step()
def huge():
    values = np.zeros(2**28 + 5)
    values[-1] = 7
    return values
assert engine.team().on_root(huge)[-1] == 7
"""
    python("-c", program, ranks=2)


@pytest.mark.slow
def test_an_option_that_fails_on_one_rank_ends_the_job(tmp_path):
    words = "run", "torus", "--out", tmp_path, "-pc_type", "asm", "-pc_asm_blocks", 1
    program = f"{IMPATIENT}; import sys; from petscflow.cli import main; sys.exit(main(sys.argv[1:]))"
    output = python("-c", program, *words, ranks=2, status=2)
    assert "cannot use these options" in output and "Traceback" not in output


@pytest.mark.slow
def test_a_block_that_fails_on_one_rank_is_a_breakdown_on_all():
    program = """
from mpi4py import MPI
from running import blob, pf
options = {"pc_type": "asm", "ksp_type": "preonly", "sub_pc_factor_zeropivot": 1e30 * MPI.COMM_WORLD.rank}
assert "PC_FAILED" in pf.run(blob({"curve.nodes": 24}), options=options).reason
"""
    python("-c", program, ranks=2, cwd=ROOT / "tests/helpers")


@pytest.mark.slow
def test_ranks_that_collect_garbage_at_different_times():
    program = """
import gc
from mpi4py import MPI
from running import BLOB, blob, pf
gc.disable()
for changes in ({}, {"flow.accuracy": 1e-3}, {}):
    pf.run(blob(changes))
    pf.run_ensemble(BLOB | {"sweep": {"flow.lambda": [0, 1]}}, ranks_per_flow=2)
    if MPI.COMM_WORLD.rank:
        gc.collect()
"""
    python("-c", program, ranks=2, cwd=ROOT / "tests/helpers")


def test_the_launcher_says_why_it_fails():
    assert "no-such-program" in execute("no-such-program", ranks=2, status=None)


@pytest.mark.slow
def test_tasks_of_a_launcher_can_each_work_alone(tmp_path):
    words = " ".join(map(str, [*PETSCFLOW, "ensemble", "sweep", "--out", tmp_path, "--set", "time.end=1e-6"]))
    task = f"{words} --shard ${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}/2"
    assert execute("bash", "-c", task, ranks=2, env={"PETSCFLOW_ALONE": "1"}).count("1 rank") == 2
    assert pf.load_ensemble(tmp_path).counts == {"finished": 36}
