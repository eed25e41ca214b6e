"""No PETSc option gives a wrong result in silence, and the command line is PETSc's."""

import collections
import resource

import every_option
import numpy as np
import pytest
from running import blob, petscflow, python

import petscflow as pf

TORUS = "run", "torus", "--overwrite", "--set", "time.end=1"
ENERGY = 3.736371


@pytest.mark.slow
@pytest.mark.long
def test_every_option_of_petscs_help():
    output = python(every_option.__file__)
    endings = collections.Counter(line.split()[0] for line in output.splitlines() if line.strip())
    assert "WRONG" not in output
    assert endings["trying"] > 1000 and min(endings[name] for name in ("right", "refused", "named")) > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "ranks", "status", "message"),
    [
        ("-ksp_diagonal_scale", 1, 2, "-ksp_diagonal_scale cannot be used"),
        ("-pc_type lu -pc_factor_in_place", 1, 2, "-pc_factor_in_place cannot be used"),
        ("-pc_type mg -pc_mg_levels 2", 1, 2, "no coarser meshes"),
        (
            "-ksp_type preonly -pc_type jacobi",
            1,
            1,
            "solver (-ksp_type preonly -pc_type jacobi) left a relative residual",
        ),
        (
            "-ksp_type preonly -pc_type bjacobi -sub_pc_type lu",
            2,
            1,
            "-pc_type bjacobi) left a relative residual",
        ),
        ("-pc_type lu -ksp_reuse_preconditioner", 1, 1, "left a relative residual"),
        pytest.param("-pc_type bjacobi -sub_pc_type lu", 2, 0, f"energy {ENERGY}", marks=pytest.mark.alone),
    ],
)
def test_options_that_spoil_a_solve(options, ranks, status, message, tmp_path):
    assert message in petscflow(*TORUS, "--out", tmp_path, *options.split(), ranks=ranks, status=status)


def test_a_solver_changed_through_the_ksp_is_checked_too():
    with pf.Flow.from_case(blob()) as flow:
        flow.step()
        flow.ksp.getPC().setType("jacobi")
        assert flow.step() is None and "residual" in flow.reason


def test_the_spline_checks_its_solver():
    result = pf.run(blob({"flow.accuracy": 1e-6}), options={"ksp_type": "preonly", "pc_type": "ilu"})
    assert result.status == "breakdown" and "residual" in result.reason


@pytest.mark.slow
def test_files_prefixes_and_yaml_as_in_any_petsc_program(tmp_path):
    (tmp_path / "a").write_text("-ksp_type fgmres\n-ksp_max_it 11\n")
    (tmp_path / "b").write_text(
        "-ksp_max_it 77 -pc_type bjacobi\n-prefix_push sub_ -pc_type lu -prefix_pop\n"
    )
    (tmp_path / "c.yaml").write_text("ksp_type: bcgs\npc_type: ilu\n")

    def view(*words):
        return petscflow(
            "run",
            "torus",
            "--out",
            "out",
            "--overwrite",
            "--set",
            "time.end=1e-3",
            "-ksp_view",
            *words,
            cwd=tmp_path,
        )

    output = view("-options_file", "a", "-options_file", "b")
    assert all(text in output for text in ("type: fgmres", "iterations=77", "type: bjacobi", "type: lu"))
    output = view("-pc_type", "asm", "-prefix_push", "sub_", "-pc_type", "lu", "-prefix_pop")
    assert "type: asm" in output and "type: lu" in output and "nothing used" not in output
    for option in ("-options_file", "-options_file_yaml"):
        assert "type: bcgs" in view(option, "c.yaml")
    assert (
        pf.run(blob(), options={"options_file": tmp_path / "b"}).summary["petsc_options"]["sub_pc_type"]
        == "lu"
    )


@pytest.mark.parametrize("code", [-1, 101])
def test_an_exception_in_our_own_pc_is_not_blamed_on_options(code):
    from petsc4py import PETSc

    from petscflow.linalg.petsc.system import _bad_options

    with pytest.raises(PETSc.Error), _bad_options():
        raise PETSc.Error(code)


@pytest.mark.parametrize(
    ("kilobytes", "changes"),
    [(4_000_000, ["curve.nodes=10000000"]), (2_500_000, ["curve.nodes=1200000", "time.step="])],
)
def test_lack_of_memory_is_named(kilobytes, changes, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1024 * kilobytes,) * 2)

    words = [word for change in changes for word in ("--set", change)]
    output = petscflow(*TORUS, *words, "--out", tmp_path, status=2, preexec_fn=limit)
    assert "not enough memory" in output and "GB on a rank" in output and "ulimit -v" in output


def test_a_loose_but_harmless_tolerance_passes():
    result = pf.run(blob(), options={"pc_type": "ilu", "ksp_rtol": 1e-9})
    np.testing.assert_allclose(result.curves, pf.run(blob()).curves, atol=1e-7)


def test_naming_the_default_solver_adds_no_check(monkeypatch):
    """As the file that `petscflow tune` writes for it does."""
    from petscflow.linalg.petsc.residual import ResidualCheck

    monkeypatch.setattr(ResidualCheck, "fault", lambda *arguments: "checked")
    assert pf.run(blob(), options={"ksp_type": "preonly", "pc_type": "python"}).status == "finished"
    assert "checked" in pf.run(blob(), options={"ksp_type": "richardson", "pc_type": "python"}).reason
