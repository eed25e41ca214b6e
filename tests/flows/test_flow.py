"""The Flow object, and results in memory."""

import tracemalloc

import numpy as np
import pytest
from running import ADAPTIVE, blob, python

import petscflow as pf

CIRCLE = {"shape": "circle", "nodes": 128}


def test_a_euclidean_circle_grows_as_it_should():
    with pf.Flow(CIRCLE, step=1e-4, end=0.1) as flow:
        steps = list(flow)
    assert len(steps) == flow.steps == 1000 and flow.status == "finished" and flow.step() is None
    np.testing.assert_allclose(np.hypot(*flow.curve.T) ** 4, 1.2, rtol=5e-4)


def test_petsc_objects_hold_the_flow():
    with pf.Flow.from_case(blob()) as flow:
        matrix, ksp = flow.matrix.handle, flow.ksp.handle
        list(flow)
        assert (flow.matrix.handle, flow.ksp.handle) == (matrix, ksp)
        assert flow.dm.getType() == "da" and flow.dm.getBoundaryType() == (flow.dm.BoundaryType.PERIODIC,)
        assert [flow.dm.getFieldName(i) for i in range(4)] == ["x", "y", "Y_x", "Y_y"]
        np.testing.assert_array_equal(flow.state.array.reshape(-1, 4)[:, :2], flow.curve)
        residual = flow.ksp.getRhs().duplicate()
        flow.matrix.mult(flow.ksp.getSolution(), residual)
        np.testing.assert_allclose(residual.array, flow.ksp.getRhs().array, atol=1e-11)
    with pytest.raises(pf.InputError, match="closed"):
        flow.state  # noqa: B018


def test_given_steps_are_the_papers_even_in_an_adaptive_flow():
    expected = pf.run(blob())
    with pf.Flow.from_case(blob({"time.end": 0.03, **ADAPTIVE})) as flow:
        for _ in range(20):
            flow.step(1e-3)
        np.testing.assert_allclose(flow.curve, expected.curves[-1], atol=1e-12)
        list(flow)
    assert flow.status == "finished"


@pytest.mark.parametrize("dt", [0, -1, np.nan, np.inf])
def test_a_bad_step_is_refused(dt):
    with pf.Flow(CIRCLE) as flow, pytest.raises(pf.InputError, match="positive"):
        flow.step(dt)


def test_kept_curves_and_history():
    result = pf.run(blob({"output.times": [0.0125, 0.005, 9], "output.every": 8, "time.end": 0.0205}))
    np.testing.assert_allclose(result.times, [0, 0.005, 0.008, 0.0125, 0.015, 0.0205])
    assert result.curves.shape == (6, 61, 2) and result.surface.shape == (6, 61, 3)
    assert {len(column) for column in result.history.values()} == {result.summary["steps"]} == {22}
    np.testing.assert_allclose(np.cumsum(result.history["step"]), result.history["time"])
    assert result.history["energy"][-1] == result.summary["energy"]


def test_a_step_allocates_no_arrays():
    with pf.Flow(CIRCLE | {"nodes": 20_000}, "torus", step=1e-6) as flow:
        flow.step()
        tracemalloc.start()
        flow.step()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 20_000


@pytest.mark.slow
def test_kept_curves_are_streamed(tmp_path):
    case = blob({"curve.nodes": 4000, "output.every": 1, "time.step": 1e-5, "time.end": 6e-3})
    pf.run(blob(), tmp_path / "warm")
    tracemalloc.start()
    result = pf.run(case, tmp_path / "out")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < result.curves.nbytes / 1.5 and len(result.curves) == 601
    np.testing.assert_array_equal(result.curves, pf.run(case).curves)


def test_importing_and_loading_start_nothing(tmp_path):
    pf.run(blob(), tmp_path)
    program = f"import sys, petscflow as pf; pf.load({str(tmp_path)!r}); print(*sys.modules)"
    assert not {"petsc4py", "mpi4py", "matplotlib", "numba"} & set(python("-c", program).split())


def test_a_plain_flow_does_without_the_slow_imports():
    program = "import sys, petscflow as pf; pf.run('torus'); print(*sys.modules)"
    assert not {"scipy.interpolate", "scipy.optimize", "sympy"} & set(python("-c", program).split())


def test_every_public_name_exists():
    assert all(getattr(pf, name) for name in pf.__all__)
    assert set(pf._HOMES) <= set(pf.__all__)
