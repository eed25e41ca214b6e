"""flow.accuracy: results against exact solutions and Fourier collocation, and the estimate's honesty."""

import functools
import math

import fourier
import numpy as np
import pytest
from running import assert_identical, blob, lacking, petscflow
from seeded_flows import METRICS, Seeded

import petscflow as pf
from petscflow.errors import Breakdown
from petscflow.splines.mesh import Resolution
from petscflow.splines.stepper import Stepper
from petscflow.studies import tuning
from petscflow.studies.convergence import TABLES


def run(curve, end, accuracy, metric="euclidean", **flow):
    tables = {"metric": {"name": metric}, "curve": curve, "time": {"end": end}}
    return pf.run({**tables, "flow": {"accuracy": accuracy, **flow}})


def assert_meets_its_accuracy(result):
    assert result.status == "finished" and not result.warnings
    assert 0 < result.summary["error"] <= result.summary["case"]["flow"]["accuracy"]


def distance(result, finer):
    """In the plane, from the last curve's points to the trigonometric interpolant of the other's."""
    return fourier.Curve(finer.curves[-1] @ [1, 1j], 0j, "1").error_of(result.curves[-1])


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.title)
def test_exact_circles_to_a_billionth(table):
    case = pf.Case(table.circle.case(64, "spline"), {"flow.accuracy": 1e-9})
    with pf.Flow.from_case(case) as flow:
        assert table.circle.error(flow) < 1e-9
        assert flow.error <= 1e-9 and not flow.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(44, 44 + len(METRICS)))
def test_seeded_curves_in_every_metric(seed):
    flow = Seeded(seed)
    truth = flow.fourier(144, 1e-9)
    for accuracy in (1e-2, 1e-5):
        result = pf.run(flow.case(accuracy))
        assert_meets_its_accuracy(result)
        error = truth.error_of(result.curves[-1])
        assert error < accuracy and error / 3 < result.summary["error"]
    assert result.history["bending"][-1] == pytest.approx(truth.measures()[0], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("metric", "curve", "end", "length", "energy"),
    [
        ("hyperbolic-plane", {"shape": "figure-eight", "center": [0, 2]}, 100, 21.260349, 8.0074324),
        ("euclidean", {"shape": "ellipse", "semi_axes": [10, 0.2]}, 1, 44.770, 3.68295),
        ("hyperbolic-disk", {"shape": "ellipse", "semi_axes": [0.95, 0.3]}, 1, 17.170705, 8.0206698),
        ("torus", {"shape": "circle", "radius": 3, "center": [0, 2]}, 50, 25.16539025, 0.080907795),
    ],
)
def test_flows_that_polygons_get_wrong(metric, curve, end, length, energy):
    result = run(curve, end, 1e-6, metric)
    assert_meets_its_accuracy(result)
    assert (result.summary["length"], result.summary["energy"]) == pytest.approx((length, energy), rel=1e-6)
    rises = np.diff(result.history["energy"]) > 1e-7 * result.history["energy"][1:]
    assert not (rises & ~result.history["mesh_rise"][1:]).any()


def test_the_energy_falls_by_the_squared_speed():
    history = pf.run(blob({"flow.accuracy": 1e-10, "time.end": 0.5})).history
    dissipated = np.sum((history["speed"][1:] ** 2 + history["speed"][:-1] ** 2) / 2 * history["step"][1:])
    assert history["energy"][0] - history["energy"][-1] == pytest.approx(dissipated, rel=1e-3)


def test_curvature_is_that_of_the_papers_schemes():
    changes = {
        "metric.name": "hyperbolic-plane",
        "curve": {"shape": "circle", "center": [0, 2], "reverse": True},
    }
    np.testing.assert_allclose(pf.run(blob(changes)).curvature[0], -2, rtol=1e-3)
    np.testing.assert_allclose(pf.run(blob(changes | {"flow.accuracy": 1e-8})).curvature[0], -2, rtol=1e-5)


ROUGH = {
    "square": {"shape": "polygon"},
    "stadium": {"shape": "stadium", "noise": {"amplitude": 0.02}},
    "cusp": {"x": "(1 - cos(t)) * cos(t)", "y": "(1 - cos(t)) * sin(t)"},
    "sliver": {"points": [[0, 0], [3, 0.05], [3, -0.05]]},
    "noisy": {"shape": "polygon", "sides": 7, "nodes": 40, "noise": {"amplitude": 0.02, "modes": 20}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ROUGH)
def test_corners_cusps_and_noise(name):
    result, finer = (run(ROUGH[name], 0.1, accuracy) for accuracy in (1e-4, 2e-6))
    assert_meets_its_accuracy(result)
    assert distance(result, finer) < 1e-4
    assert result.history["ratio"][-1] < 10 and result.summary["control_points"] < 200  # it sheds them


@pytest.mark.slow
def test_the_estimate_sees_how_a_cusp_was_rounded(monkeypatch):
    """Rounding sets a shortest element there, whatever the tolerance."""
    finer = run(ROUGH["sliver"], 0.01, 1e-6)
    for module in ("evolution", "estimation"):
        monkeypatch.setattr(
            f"petscflow.splines.{module}.Resolution", functools.partial(Resolution, shortest=1e-4)
        )
    result = run(ROUGH["sliver"], 0.01, 1e-5)
    assert 1e-5 < distance(result, finer) < 3 * result.summary["error"] and "rounding" in result.warnings[0]


@pytest.mark.slow
def test_a_square_agrees_with_the_papers_scheme():
    case = {
        "metric": {"name": "euclidean"},
        "curve": {"shape": "polygon", "nodes": 2048},
        "time": {"end": 0.1},
    }
    spline = run({"shape": "polygon"}, 0.1, 1e-6)
    assert distance(pf.run(pf.Case(case, {"time.tolerance": 1e-8})), spline) < 1e-3
    np.testing.assert_allclose(np.abs(spline.curves[0]).max(axis=1), math.sqrt(0.5), atol=1e-12)


def test_a_curve_that_tightens_gains_control_points():
    counts = [
        pf.run(pf.Case("mercator-pole", {"flow.accuracy": 1e-3, "time.end": end})) for end in (1e-3, 5.5e-3)
    ]
    assert counts[1].summary["control_points"] > 1.5 * counts[0].summary["control_points"]


def test_the_length_is_kept():
    result = pf.run(pf.Case("fixed-length", {"flow.accuracy": 1e-5, "time.end": 0.1}))
    assert_meets_its_accuracy(result)
    np.testing.assert_allclose(result.history["length"], result.history["length"][0], rtol=1e-10)
    circle = run({"shape": "ellipse"}, 1e3, 1e-6, preserve_length=True)
    assert circle.history["lambda"][-1] == pytest.approx((math.tau / circle.summary["length"]) ** 2 / 2)


def test_a_curve_crosses_the_spheres_pole():
    """A circle flows as the one of its length about the origin of a fixed chart."""
    result = run({"shape": "circle", "center": [4, 0]}, 1, 1e-7, "sphere")
    assert_meets_its_accuracy(result)
    radius = math.tan(math.asin(result.history["length"][0] / math.tau) / 2)
    other = run({"shape": "circle", "radius": radius}, 1, 1e-7, "elliptic-plane")
    assert result.summary["length"] == pytest.approx(other.summary["length"], rel=1e-7)
    assert result.surface[0, :, 2].max() < 0.93 and np.hypot(*result.curves[-1].T).max() < 10


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_size_does_not_matter(scale):
    scaled, plain = (run({"shape": "star", "scale": size}, size**4, 1e-6) for size in (scale, 1))
    np.testing.assert_allclose(scaled.curves / scale, plain.curves, atol=1e-6)


@pytest.mark.slow
def test_a_run_refines_by_itself_and_resumes_while_it_does(tmp_path):
    """The star loses its symmetry, which any error speeds up."""
    case = pf.Case("fixed-length", {"flow.accuracy": 1e-2, "time.end": 0.7, "output.times": []})
    expected = pf.run(case)
    assert_meets_its_accuracy(expected)
    waits, before = 0, None
    while (part := pf.run(case, tmp_path, resume=True, wall_time=1e-9)).status == "interrupted":
        if before and part.summary["time"] == before.summary["time"]:
            waits += 1
            np.testing.assert_allclose(part.surface[-1], before.surface[-1], atol=1e-4)
        before = part
    assert waits > 20
    assert_identical(part, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (pf.Case("fixed-length", {"flow.accuracy": 1e-9}), "growth in this flow"),
        (
            pf.Case("square", {"curve.shape": "star", "curve.center": [1e7, 0], "flow.accuracy": 1e-10}),
            "rounding",
        ),
    ],
)
def test_an_accuracy_out_of_reach_is_a_warning(case, cause):
    result = pf.run(pf.Case(case, {"time.end": 1}))
    assert result.status == "finished" and cause in result.warnings[0]
    assert result.summary["error"] > result.summary["case"]["flow"]["accuracy"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"metric": {"name": "formula", "g": "1", "domain": "y < 1.2"}}, "left the metric's domain"),
        ({"metric.name": "mercator", "curve": {"shape": "circle", "center": [2, 0]}}, "towards a pole"),
        ({"flow.lambda": 0.5, "time.end": 1e30}, "set time.steady"),
        ({"petsc.pc_type": "none", "petsc.ksp_max_it": 2}, "linear solver failed"),
    ],
)
def test_breakdowns_name_their_cause(changes, message):
    case = {"metric": {"name": "euclidean"}, "curve": {"shape": "ellipse"}, "time": {"end": 1}}
    result = pf.run(pf.Case(case, {"flow.accuracy": 1e-3, **changes}))
    assert result.status == "breakdown" and message in result.reason
    assert np.isfinite(result.curves).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["LU on AIJ", "LU on BAIJ", "GMRES, ILU", "SuperLU_DIST"])
def test_other_solvers_agree(name):
    case = blob({"flow.accuracy": 1e-5, "curve.shape": "polygon", "curve.noise": None})
    options = tuning.solvers(1)[name]
    result = pf.run(case, options={"pc_type": "redundant"} if lacking(options) else options)
    np.testing.assert_allclose(result.curves, pf.run(case).curves, atol=1e-8, rtol=0)


def test_a_flow_takes_an_accuracy_and_steps_of_any_size():
    with pf.Flow({"shape": "circle", "nodes": 10}, accuracy=1e-9) as flow:
        assert flow.error is None and flow.energy == pytest.approx(math.pi)
        assert [flow.step(0.25)[:2] for _ in range(2)] == [(0.25, 0.25), (0.5, 0.25)]
        assert flow.state.getSize() == 15 * flow.dm.getSizes()[0] and flow.dm.getFieldName(5) == "mu1"
    np.testing.assert_allclose(np.hypot(*flow.curve.T), np.full(10, 2**0.25), rtol=1e-9)
    assert flow.error < 1e-9


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"flow": {"accuracy": 1e-6, "scheme": "q-gauss"}}, "scheme q-gauss cannot serve flow.accuracy"),
        ({"flow": {"accuracy": 1e-6}, "time": {"step": 0.1}}, "leave out time.step"),
        ({"flow": {"scheme": "spline"}, "time": {"tolerance": 1e-5}}, "leave out time.tolerance"),
        ({"flow": {"accuracy": 1e-11}}, "flow.accuracy: expected a number >= 1e-10"),
        ({"flow": {"accuracy": 0.1}}, "flow.accuracy: expected a number <= 0.01"),
    ],
)
def test_keys_that_do_not_go_together(tables, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Case({"metric": {"name": "euclidean"}, "curve": {"shape": "circle"}, **tables})


def test_the_default_scheme_stays_and_spline_has_a_default_accuracy():
    assert blob().to_dict()["flow"] == {"scheme": "p", "lambda": 0.3, "preserve_length": False}
    spline = blob({"flow.scheme": "spline"}).to_dict()
    assert spline["flow"]["accuracy"] == 1e-6 and "step" not in spline["time"]


@pytest.mark.slow
def test_commands_sweeps_and_pictures(tmp_path):
    output = petscflow("run", "torus", "--out", tmp_path / "a", "--set", "flow.accuracy=1e-4")
    assert "estimated error" in output and "length 25.165" in output
    assert "accuracy 0.0001" in pf.report(tmp_path / "a", tmp_path / "a.html").read_text()
    assert "default" in petscflow("tune", "square", "--set", "flow.accuracy=1e-2", "--out", tmp_path / "opts")
    sweep = blob().to_dict() | {"sweep": {"flow.scheme": ["p", "spline"]}}
    energies = pf.run_ensemble(sweep).table["energy"]
    assert energies[0] == pytest.approx(energies[1], rel=0.02)


def rhombus(angle, accuracy, **output):
    half = math.tan(math.radians(angle / 2))
    curve = {"points": [[1, 0], [0, half], [-1, 0], [0, -half]], "nodes": 4000}
    return pf.run({"curve": curve, "flow": {"accuracy": accuracy}, "time": {"end": 1e-4}, "output": output})


@pytest.mark.slow
@pytest.mark.parametrize("angle", [90, 82, 60, 45])
def test_a_corner_is_rounded_only_as_finely_as_the_kept_curves_need(angle):
    """Keeping curves on the way, however seldom, turns that saving off."""
    truth, result = rhombus(angle, 1e-6, every=10**6), rhombus(angle, 1e-4)
    assert pf.distance(result, truth) * math.tau / truth.summary["length"] < 1e-4 and not result.warnings
    if angle > 81:
        assert result.history["time"][0] > 100 * rhombus(angle, 1e-4, every=10**6).history["time"][0]


def test_a_polygon_whose_sharpest_rounding_takes_no_step_starts_with_a_rounder_one(monkeypatch):
    start, shortest = Stepper.start, Resolution(1.0).shortest

    def failing(stepper, equations, resolution):
        start(stepper, equations, resolution)
        if resolution.shortest == shortest:
            raise Breakdown("Newton's method does not converge")

    case = {"curve": {"points": [[0, 0], [2, 0], [0, 1]]}, "flow": {"accuracy": 1e-5}, "time": {"end": 0.01}}
    plain = pf.run(case)
    monkeypatch.setattr(Stepper, "start", failing)
    rounder = pf.run(case)
    assert rounder.status == "finished" and not rounder.warnings
    assert rounder.summary["length"] == pytest.approx(plain.summary["length"], rel=1e-5)
