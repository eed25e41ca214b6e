"""The parts of the scheme spline, against SciPy's B-splines, finite differences and known orders."""

import math

import fourier
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_metrics import METRICS
from scipy.interpolate import BSpline

import petscflow as pf
from petscflow.curves.paths import Arclength, Path, in_chart
from petscflow.evolution import Law
from petscflow.linalg.system import BuiltinSystem
from petscflow.parallel.team import Team
from petscflow.splines.problem import NAMES, Problem, Setting, Workspace
from petscflow.splines.sizing import Resolution, Sizes
from petscflow.splines.spline import Space, Spline
from petscflow.splines.stepper import Stepper
from petscflow.surfaces.metric import sampling_of

CLOSED = np.zeros(2)
X, Y = sympy.symbols("x y")


def uneven(count, seed=0):
    widths = np.random.default_rng(seed).uniform(0.5, 1.5, count)
    return Space(np.append(np.cumsum(widths) - widths, widths.sum()) / widths.sum())


def by_scipy(space, controls):
    knots = np.concatenate([space.knots[-6:-1] - 1, space.knots, space.knots[1:6] + 1])
    return BSpline(knots, np.vstack([controls, controls[:5]]), 5)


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


def problem_for(metric, space, controls, law=None, **keys):
    setting = Setting(metric, CLOSED, law or Law(), Team(), is_open=space.is_open, **keys)
    workspace = Workspace(BuiltinSystem(len(space) // 5, NAMES, not space.is_open))
    return Problem(setting, space, workspace, controls[:, None], np.ones((len(space.widths), 4)))


def lagrangian(g, space, unknowns, lam):
    """The energy with μ's term, and the dissipation's matrix. `g` gives the tensor and its slopes."""
    points, weights = np.polynomial.legendre.leggauss(4)
    sites = (space.knots[:-1, None] + np.outer(space.widths, (points + 1) / 2)).ravel()
    weights, spline = np.outer(space.widths, weights / 2).ravel(), by_scipy(space, unknowns)
    at, v, a = (spline(sites, order)[:, :2] for order in range(3))
    tensor, *slopes = (np.moveaxis(part(*at.T), -1, 0) for part in g)
    slopes = np.stack(slopes, axis=1)
    lowered = np.einsum("nijk,ni,nk->nj", slopes, v, v) - np.einsum("nijk,nj,nk->ni", slopes, v, v) / 2
    turn = a + np.linalg.solve(tensor, lowered[..., None])[..., 0]
    speed, area = np.sqrt(np.einsum("ni,nij,nj->n", v, tensor, v)), np.sqrt(np.linalg.det(tensor))
    curvature = area * (v[:, 0] * turn[:, 1] - v[:, 1] * turn[:, 0]) / speed**3
    basis = by_scipy(space, np.eye(len(space)))(sites)
    normal = (basis[:, :, None] * np.column_stack([-v[:, 1], v[:, 0], 0 * area])[:, None]).reshape(len(v), -1)
    drag = normal.T @ ((weights * area**2 / speed)[:, None] * normal)
    return weights @ ((curvature**2 / 2 + lam + spline(sites, 1)[:, 2]) * speed), drag


@pytest.mark.parametrize("conformal", [True, False])
def test_the_residual_and_the_matrix_are_the_energys_derivatives(conformal):
    if conformal:
        metric, g = pf.metric("disk", alpha=-0.6), 4 / (1 + 0.6 * (X**2 + Y**2)) ** 2 * sympy.eye(2)
    else:
        g = sympy.Matrix([[2 + sympy.sin(X * Y), X * Y**2 / 4], [X * Y**2 / 4, sympy.exp(X + Y**3 / 3)]])
        metric = pf.metric("formula", tensor=[str(entry) for entry in (g[0, 0], g[0, 1], g[1, 1])])
    entries = [sympy.lambdify([X, Y], list(part)) for part in (g, g.diff(X), g.diff(Y))]
    g = [lambda x, y, f=f: np.reshape(np.broadcast_arrays(x, *f(x, y))[1:], (2, 2, -1)) for f in entries]
    random, space, lam, lead = np.random.default_rng(3), uneven(20), 0.7, 50.0
    angle = math.tau * space.sites
    oval = space.project(
        np.column_stack([np.cos(angle) + 0.2, 0.7 * np.sin(angle) + 0.1 * np.cos(2 * angle)]), CLOSED
    )
    state = np.column_stack([oval, 0.01 * random.normal(size=20)])
    velocity = np.column_stack([random.normal(size=(20, 2)), np.zeros(20)])

    def residual(change):
        """By complex steps, which are exact."""
        unknowns = state + change.reshape(20, 3)
        steps = 1e-30j * np.eye(60).reshape(60, 20, 3)
        gradient = [lagrangian(g, space, unknowns + step, lam)[0].imag * 1e30 for step in steps]
        return gradient + lagrangian(g, space, unknowns, lam)[1] @ (velocity.ravel() + lead * change)

    jacobian = np.column_stack([(residual(h) - residual(-h)) / 2e-6 for h in 1e-6 * np.eye(60)])

    problem = problem_for(metric, space, oval)
    problem.past[1] = velocity[problem._columns, :2].T
    problem.predict(np.array([[1.0, 0, 0], [0, 1.0, 0]]), 1)
    problem._trial[2], problem._constants[:] = state[problem._columns, 2], (lam, 0.0, 1.0, 0.0, 1.0, lead)
    problem._linear_solve(None)
    system = problem.workspace.system
    inner, ends = system.rows
    matrix = np.zeros((4, 15, 4, 15))
    for node, blocks in enumerate([ends[0], *inner, ends[1]]):
        matrix[node][:, np.arange(node - 1, node + 2) % 4] = blocks.transpose(2, 0, 1)

    # Each control point's rows are divided by their diagonal block. The first five also hold the origin.
    units = np.column_stack([np.ones((20, 2)), problem._elements.units[10:30]]).ravel()
    scaled, expected = jacobian * units, residual(np.zeros(60))
    for first in range(15, 60, 3):
        rows = slice(first, first + 3)
        block, size = scaled[rows, rows], np.abs(scaled[rows]).max()
        np.testing.assert_allclose(block @ matrix.reshape(60, 60)[rows], scaled[rows], atol=1e-7 * size)
        np.testing.assert_allclose(-block @ system.rhs.ravel()[rows], expected[rows], rtol=1e-5, atol=1e-5)
    assert math.isclose(
        problem.measure(Resolution(1e-6, 1).allowance(1.0)).bending,
        lagrangian(g, space, state * [1, 1, 0], 0.0)[0],
        rel_tol=1e-12,
    )


def test_the_error_in_space_is_of_order_six():
    """On fixed uneven knots, against the Fourier reference."""
    g, end = "1 / y**2", 0.02

    def oval(t):
        return 2j + 0.8 * np.cos(t) + 0.7j * np.sin(t) + 0.03 * np.exp(2j * t)

    truth = fourier.flow(oval, g, end, 128, 1e-12)
    start = fourier.Curve(fourier.equally_spaced(oval, 128, 0j, g), 0j, g)
    errors, resolution = [], Resolution(1e-12, 1)
    for count in (60, 120):
        even = np.linspace(0, 1, count + 1)
        space = Space(even + 0.04 * np.sin(math.tau * even))
        points = start.at(math.tau * space.sites)
        problem = problem_for(
            pf.metric("hyperbolic-plane"), space, space.project(np.c_[points.real, points.imag], CLOSED)
        )
        problem.stay()
        stepper = Stepper(Law(), problem.measure(resolution.allowance(1.0)), 0.0)
        stepper.start(problem, resolution)
        while stepper.time < end:
            stepper.step(problem, resolution, end)
        errors.append(truth.error_of(Spline(space, problem.gather(1)[:, 0], CLOSED).at(np.arange(499) / 499)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("clamped", [False, True])
def test_open_curves_converge_at_order_six(clamped):
    """From a graph that is straight near its ends to all orders that count, against three times the knots."""
    resolution, end, sampling = Resolution(1e-12, 1), 2e-4, sampling_of(pf.metric("euclidean"))
    path = Path(lambda t: np.column_stack([t / math.tau, 0.05 * np.sin(t / 2) ** (10 if clamped else 1)]))
    arcs, tangents, splines = Arclength(path, in_chart, 1e-13), clamped * np.array([[1.0, 0], [1, 0]]), []
    for count in (20, 40, 120) if not clamped else (70, 140, 420):
        even = np.linspace(0, 1, count + 1)
        space = Space(even + 0.04 * np.sin(math.tau * even), is_open=True)
        controls = space.project(path.at(arcs.parameters(space.sites)), CLOSED, np.array([[0.0, 0], [1, 0]]))
        controls = Spline(space, controls, CLOSED).clamped(tangents).controls
        problem = problem_for(pf.metric("euclidean"), space, controls, tangents=tangents)
        problem.stay()
        stepper = Stepper(Law(), problem.measure(resolution.allowance(1.0)), 0.0)
        stepper.start(problem, resolution)
        while stepper.time < end:
            stepper.step(problem, resolution, end)
        splines.append(Spline(space, problem.gather(1)[:, 0], CLOSED))
    sites = np.linspace(0, 1, 999)
    coarse, fine = (splines[-1].distances(spline.at(sites), sites, sampling).max() for spline in splines[:2])
    assert math.log2(coarse / fine) == pytest.approx(6, abs=0.3)


def test_the_size_limit_is_a_warning(monkeypatch):
    for module in ("fitting", "track", "evolution"):
        monkeypatch.setattr(f"petscflow.splines.{module}.MAX_CONTROLS", 60)
    result = pf.run(pf.Case("torus", {"flow.accuracy": 1e-7}))
    assert result.status == "finished" and result.summary["control_points"] == 60
    assert "limit of 60 control points" in result.warnings[0]
    assert abs(result.summary["length"] - 25.16539025) > 1e-5 and result.summary["error"] > 1e-6
