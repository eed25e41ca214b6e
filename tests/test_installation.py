"""The wheel, in an empty venv outside the checkout, where there is no PETSc."""

import sys

import numpy as np
import pytest
from running import ROOT, execute

import petscflow as pf


@pytest.mark.slow
@pytest.mark.long
def test_the_wheel_works_without_petsc(tmp_path):
    execute(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    execute(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    execute(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *tmp_path.glob("*.whl")
    )

    def petscflow(*words, env=None, **options):
        env = {"PYTHONDONTWRITEBYTECODE": "", **(env or {})}  # or each run would compile its libraries
        return execute(tmp_path / "venv/bin/petscflow", *words, cwd=tmp_path, env=env, **options)

    assert "engine: built-in" in petscflow("run", "torus", "--out", "a")
    result = pf.load(tmp_path / "a")
    assert result.summary["engine"] == "built-in"
    np.testing.assert_allclose(result.curves, pf.run("torus").curves, atol=1e-9, rtol=0)
    petscflow("plot", "a")
    assert list((tmp_path / "a").glob("*.png"))

    petscflow("run", "accuracy", "--out", "spline")
    assert pf.load(tmp_path / "spline").summary["length"] == pytest.approx(21.260349, rel=1e-6)

    assert petscflow("job", "chain") == (ROOT / "jobs/chain.sbatch").read_text()
    assert "ompthreads=1" in petscflow("job", "pbs")
    farmed = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}
    words = "ensemble", "sweep", "--out", "farm", "--set", "time.end=1e-6", "--shard", "1/2"
    assert "PETSCFLOW_ALONE=1" in petscflow(*words, env=farmed | {"SLURM_PROCID": "0"}, status=2)
    assert "18 finished" in petscflow(*words, env=farmed | {"PETSCFLOW_ALONE": "1"})

    assert "steady" in petscflow("run", "outline", "--out", "b")
    assert "36 finished" in petscflow("ensemble", "sweep", "--out", "c", "--set", "time.end=1e-6")
    assert "All is well" in petscflow("doctor")
    for refused in (
        petscflow("run", "torus", "--out", "d", "-ksp_type", "gmres", status=2),
        petscflow("run", "torus", "--out", "d", ranks=2, status=2),
    ):
        assert refused.count("pip install petsc4py") == 1
