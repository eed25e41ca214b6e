"""The default solver, PETSc's own, and their options, on one rank."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ADAPTIVE, blob, lacking, petscflow, python

import petscflow as pf
from petscflow.compiled.rows import empty_rows
from petscflow.errors import Breakdown
from petscflow.linalg.substructuring import Substructuring
from petscflow.parallel.team import Team
from petscflow.studies import tuning


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(2, 40), st.integers(3, 5), st.integers(0, 2**32))
def test_substructuring_against_a_dense_solve(nodes, size, seed):
    random = np.random.default_rng(seed)
    blocks = random.uniform(-1, 1, (nodes, 3, size, size))
    blocks[:, 1] += 2 * size * np.eye(size)
    dense = np.zeros((nodes, size, nodes, size))
    for node, offset in np.ndindex(nodes, 3):
        dense[node, :, (node + offset - 1) % nodes] += blocks[node, offset].T
    inner, ends = rows = empty_rows(nodes, size)
    inner[:], ends[:] = blocks[1:-1], blocks[[0, -1]]
    solver, x = Substructuring(rows, Team(), nodes), np.empty(nodes * size)
    for factor in (True, False, False):
        rhs = random.normal(size=len(x))
        assert solver.solve(rhs, x, factor)
        np.testing.assert_allclose(x, np.linalg.solve(dense.reshape(len(x), -1), rhs), atol=1e-12)


@pytest.mark.parametrize("ksp", ["preonly", "gmres"])
def test_a_bad_pivot_is_a_failure_of_the_pc_and_passes(ksp):
    with pf.Flow.from_case(blob(), options={"ksp_type": ksp}) as flow:
        flow.step()
        flow.matrix.zeroEntries()
        flow._evolution.system.rows[1][:] = 0
        with pytest.raises(Breakdown, match="DIVERGED_PC_FAILED"):
            flow._evolution.system.solve()
        assert flow.step()


SOLVERS = tuning.solvers(1) | {"redundant": {"pc_type": "redundant"}}
SOLVERS |= {f"default under {ksp}": {"ksp_type": ksp} for ksp in ("gmres", "bcgs", "richardson")}
SOLVERS |= {"default on AIJ": {"mat_type": "aij"}, "ILU on AIJ": {"pc_type": "ilu"}}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"flow.scheme": "q-gauss"}, {"flow.scheme": "w"}, ADAPTIVE], ids=str)
@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.filterwarnings("error")
def test_solvers_agree(name, changes):
    expected = pf.run(blob(changes))
    if lacking(SOLVERS[name]):
        with pytest.raises(pf.InputError, match="cannot use these options"):
            pf.run(blob(changes), options=SOLVERS[name])
    else:
        np.testing.assert_allclose(
            pf.run(blob(changes), options=SOLVERS[name]).curves, expected.curves, atol=1e-7, rtol=0
        )


@pytest.mark.parametrize("changes", [{}, ADAPTIVE], ids=["fixed", "adaptive"])
@pytest.mark.parametrize("extra", [{}, {"ksp_error_if_not_converged": True}])
def test_a_diverged_solve_is_a_breakdown(changes, extra):
    result = pf.run(blob(changes), options={"pc_type": "none", "ksp_max_it": 2, **extra})
    assert result.status == "breakdown" and result.times.tolist() == [0]
    assert "DIVERGED_ITS" in result.reason or "DIVERGED_MAX_IT" in result.reason


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu", "pc_factor_mat_solver_type": "nonsense"},
        {"ksp_type": "nonsense"},
        {"mat_type": "sbaij"},
        {"ksp_type": "gmres", "ksp_max_it": "many"},
    ],
    ids=str,
)
def test_a_missing_solver_is_bad_input_and_costs_no_results(options, tmp_path):
    before = pf.run(blob(), tmp_path)
    with pytest.raises(pf.InputError, match=list(options.values())[-1]):
        pf.run(blob(), tmp_path, overwrite=True, options=options)
    assert pf.load(tmp_path).summary == before.summary


def test_precedence_and_no_leak(tmp_path):
    def chosen(table, options):
        with pf.Flow.from_case(blob({"petsc": table}), options=options) as flow:
            flow.step()
            return flow.ksp.getType()

    assert chosen({"ksp_type": "gmres"}, {}) == "gmres"
    assert chosen({}, {}) == "preonly"
    (tmp_path / "options").write_text("# a comment\n-ksp_type fgmres\n")
    assert chosen({"options_file": tmp_path / "options"}, {}) == "fgmres"
    from petsc4py import PETSc

    PETSc.Options()["ksp_type"] = "bcgs"
    try:
        assert chosen({"ksp_type": "gmres"}, {}) == "bcgs"
        assert chosen({"ksp_type": "gmres"}, {"ksp_type": "richardson"}) == "richardson"
        assert PETSc.Options()["ksp_type"] == "bcgs"
    finally:
        del PETSc.Options()["ksp_type"]


def test_two_open_flows_keep_their_own_options():
    with (
        pf.Flow.from_case(blob(), options={"pc_type": "bjacobi", "sub_pc_type": "lu"}) as first,
        pf.Flow.from_case(blob(), options={"pc_type": "bjacobi"}) as second,
    ):
        second.step()
        first.step()
        assert first.ksp.getIterationNumber() == 1 < second.ksp.getIterationNumber()


def test_flags_take_true_and_false(capfd):
    pf.run(
        blob(
            {"petsc": {"ksp_converged_reason": True, "ksp_view": False, "ksp_error_if_not_converged": False}}
        )
    )
    output = capfd.readouterr().out
    assert output.count("Linear solve converged") == 20 and "KSP Object" not in output


def test_only_unused_options_are_reported():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pf.run(blob({"petsc.ksp_tpye": "gmres", "petsc.pc_type": "asm", "petsc.sub_pc_type": "lu"}))
    assert [str(warning.message) for warning in caught] == ["nothing used the PETSc option -ksp_tpye"]


@pytest.mark.slow
def test_options_on_the_command_line_and_in_the_environment(tmp_path):
    run = (
        "run",
        "rising-circle",
        "--out",
        tmp_path,
        "--overwrite",
        "--set",
        "time.end=0.01",
        "--set",
        "petsc.ksp_type=bcgs",
    )
    output = petscflow(
        *run,
        "-ksp_type",
        "gmres",
        "-ksp_view",
        "-ksp_monitor",
        "-log_view",
        "-kps_typo",
        "1",
        env={"PETSC_OPTIONS": "-ksp_type cg -ksp_max_it 77"},
    )
    for expected in (
        "type: gmres",
        "maximum iterations=77",
        "petscflow substructuring",
        "KSP Residual norm",
        "nothing used the PETSc option -kps_typo\n",
    ):
        assert expected in output
    for name in ("Flow stepping", "Flow output", "FlowAssemble", "FlowSolve", "FlowOutput"):
        assert name in output
    assert pf.load(tmp_path).summary["petsc_options"]["ksp_type"] == "gmres"
    assert "does not exist" in petscflow(*run, "-options_file", tmp_path / "none", status=2)
    assert "-ksp_type" in petscflow("run", "-help")


@pytest.mark.slow
def test_a_program_that_starts_petsc_itself_and_leaves_a_flow_open():
    program = """
import petsc4py; petsc4py.init(["mine", "-ksp_type", "gmres"])
from petsc4py import PETSc
import petscflow as pf
flow = pf.Flow({"shape": "circle"}, step=1e-3, options={"pc_type": "ilu"}, comm=PETSc.COMM_WORLD)
other = pf.Flow({"shape": "circle"}, step=1e-3)
flow.step(), other.step()
print(flow.ksp.getType(), flow.ksp.getPC().getType(), other.ksp.getPC().getType())
"""
    assert python("-c", program).split() == ["gmres", "ilu", "python"]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_tune_writes_options_that_work(ranks, tmp_path):
    output = petscflow("tune", "rising-circle", "--steps", 3, cwd=tmp_path, ranks=ranks)
    assert all(name in output for name in tuning.solvers(ranks))
    tuned = pf.run(blob(), options={"options_file": tmp_path / "tuned.opts"})
    np.testing.assert_allclose(tuned.curves, pf.run(blob()).curves, atol=1e-7)
