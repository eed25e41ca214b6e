"""The parts of the scheme spline, against SciPy's B-splines, finite differences and known orders."""

import math

import fourier
import numpy as np
import pytest
from by_scipy import by_scipy, uneven
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_metrics import METRICS

import petscflow as pf
from petscflow.curves.paths import Arclength, Path, in_chart
from petscflow.linalg.system import BuiltinSystem
from petscflow.model import terms
from petscflow.model.ends import ENDS, Tip
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.splines.equations import NAMES, Equations, Workspace
from petscflow.splines.mesh import Resolution, Sizes
from petscflow.splines.patches import only_share
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Clock, Stepper
from petscflow.surfaces.metric import sampling_of

CLOSED = np.zeros(2)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from(range(15, 65, 5)), st.integers(0, 10**6))
def test_values_are_scipys_and_projection_reproduces_a_spline(count, seed):
    random, space = np.random.default_rng(seed), uneven(count, seed)
    controls, sites = random.normal(size=(count, 2)), random.random(40)
    expected = [by_scipy(space, controls)(sites, order) / count**order for order in range(3)]
    found = Spline(space, controls, CLOSED).jet(sites) / count ** np.arange(3)[:, None, None]
    np.testing.assert_allclose(found, expected, atol=1e-11)
    winding = Spline(space, controls, random.normal(size=2))
    np.testing.assert_allclose(winding.on(space).controls, controls, atol=1e-9)
    np.testing.assert_allclose(np.diff(winding.at(np.array([0.0, 1.0])), axis=0)[0], winding.shift)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_new_elements_are_as_short_as_wanted_and_graded(seed):
    space = uneven(40, seed)
    wanted = space.widths * 10 ** np.random.default_rng(seed).uniform(-2, 0.5, 40)
    sizes = Sizes(space, wanted)
    new = sizes.space(sizes.count)
    old = np.searchsorted(space.knots, new.knots[:-1] + new.widths / 2) - 1
    assert sizes.count % 5 == 0 and (new.widths <= 1.15 * wanted[old]).all()
    assert np.abs(np.log(new.widths / np.roll(new.widths, 1))).max() <= 0.2501


@pytest.mark.parametrize("name", [*METRICS, "formula", "python"])
def test_third_derivatives_of_the_metric(name):
    own = {
        "formula": pf.metric("formula", g="exp(x*y) + sin(x)^2"),
        "python": pf.metric(lambda x, y: 2 + x * y**2),
    }
    sampling = sampling_of(own.get(name) or METRICS[name].built_in())
    points = METRICS.get(name, METRICS["disk"]).scattered()
    dx, dy = ((sampling.at(points + h) - sampling.at(points - h)) / 2e-4 for h in 1e-4 * np.eye(2))
    np.testing.assert_allclose(sampling.deep(points).T[:, :6], sampling.at(points), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(sampling.deep(points)[6:], [*dx.T[3:], dy.T[5]], atol=2e-5, rtol=1e-5)


def flowed(metric, space, controls, end, ends=()):
    """Elastic flow on fixed knots, with no error in time to speak of."""
    model, resolution = (
        Model(pf.metric(metric), [terms.WeightedTerm(terms.bending(0.0))], ends=ends),
        Resolution(1e-12),
    )
    workspace = Workspace(BuiltinSystem(len(space) // 5, NAMES, not space.is_open))
    equations = Equations(model, Team(), only_share(model, space, controls), workspace)
    equations.stay()
    now = equations.iterate.measure(resolution.tolerances(1.0))
    stepper = Stepper(
        now, equations.evaluator.evaluate(now.length, [1.0], [0.0], [0.0] * len(ends)), [], Clock(1 / 4)
    )
    stepper.start(equations, resolution)
    while stepper.clock.time < end:
        stepper.step(equations, resolution, end)
    return Spline(space, equations.iterate.gather(1)[:, 0], CLOSED)


@pytest.mark.slow
def test_the_error_in_space_is_of_order_six():
    """On fixed uneven knots, against the Fourier reference."""
    g, end = "1 / y**2", 0.02

    def oval(t):
        return 2j + 0.8 * np.cos(t) + 0.7j * np.sin(t) + 0.03 * np.exp(2j * t)

    truth = fourier.flow(oval, g, end, 128, 1e-12)
    start = fourier.Curve(fourier.equally_spaced(oval, 128, 0j, g), 0j, g)
    errors = []
    for count in (60, 120):
        even = np.linspace(0, 1, count + 1)
        space = Space(even + 0.04 * np.sin(math.tau * even))
        points = start.at(math.tau * space.quadrature_points)
        spline = flowed(
            "hyperbolic-plane", space, space.project(np.c_[points.real, points.imag], CLOSED), end
        )
        errors.append(truth.error_of(spline.at(np.arange(499) / 499)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("clamped", [False, True])
def test_open_curves_converge_at_order_six(clamped):
    """From a graph that is straight near its ends to all orders that count, against three times the knots."""
    end, sampling = 2e-4, sampling_of(pf.metric("euclidean"))
    path = Path(lambda t: np.column_stack([t / math.tau, 0.05 * np.sin(t / 2) ** (10 if clamped else 1)]))
    arcs, splines = Arclength(path, in_chart, 1e-13), []
    direction = np.array([1.0, 0]) if clamped else None
    ends = [
        ENDS["clamped" if clamped else "pinned"](Tip((x, 0.0), (1.0, 0.0), 0.0), None) for x in (0.0, 1.0)
    ]
    for count in (20, 40, 120) if not clamped else (70, 140, 420):
        even = np.linspace(0, 1, count + 1)
        space = Space(even + 0.04 * np.sin(math.tau * even), is_open=True)
        controls = space.project(
            path.at(arcs.parameters(space.quadrature_points)), CLOSED, np.array([[0.0, 0], [1, 0]])
        )
        controls = Spline(space, controls, CLOSED).clamped([direction] * 2).controls
        splines.append(flowed("euclidean", space, controls, end, ends))
    sites = np.linspace(0, 1, 999)
    coarse, fine = (splines[-1].distances(spline.at(sites), sites, sampling).max() for spline in splines[:2])
    assert math.log2(coarse / fine) == pytest.approx(6, abs=0.3)


def test_the_size_limit_is_a_warning(monkeypatch):
    for module in ("fitting", "integrator", "mesh", "evolution"):
        monkeypatch.setattr(f"petscflow.splines.{module}.MAX_CONTROLS", 60)
    result = pf.run(pf.Case("torus", {"flow.accuracy": 1e-7}))
    assert result.status == "finished" and result.summary["control_points"] == 60
    assert "limit of 60 control points" in result.warnings[0]
    assert abs(result.summary["length"] - 25.16539025) > 1e-5 and result.summary["error"] > 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_a_projection_leaves_an_error_that_is_orthogonal_to_the_space(seed):
    random, is_open = np.random.default_rng(seed), bool(seed % 2)
    knots = np.append(0, np.cumsum(10 ** random.uniform(-2, 0, 5 * random.integers(2, 12))))
    space, shift = Space(knots / knots[-1], is_open), random.normal(size=3) * (not is_open)
    values, ends = random.normal(size=(len(space.quadrature_points), 3)), random.normal(size=(2, 3))
    fitted = Spline(space, space.project(values, shift, ends), shift)
    free = np.eye(len(space))[:, 1:-1] if is_open else np.eye(len(space))
    functions = Spline(space, free, np.zeros(free.shape[1])).at(space.quadrature_points)
    residual = space.weights[:, None] * (fitted.at(space.quadrature_points) - values)
    assert np.abs(functions.T @ residual).max() < 1e-13
    if is_open:
        np.testing.assert_allclose(fitted.at(np.array([0.0, 1.0])), ends, atol=1e-13)
