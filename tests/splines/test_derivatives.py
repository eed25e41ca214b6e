"""The kernels' residual and matrix are the derivatives of the energy, whatever that is."""

import math

import numpy as np
import pytest
import sympy
from by_scipy import by_scipy, uneven
from hypothesis import given, settings
from hypothesis import strategies as st

from petscflow.case.case import describe
from petscflow.case.modelling import Start, model_of
from petscflow.linalg.system import BuiltinSystem
from petscflow.parallel.team import Team
from petscflow.splines.equations import NAMES, Equations, Workspace
from petscflow.splines.kernels.layout import MULTIPLIER, VELOCITY
from petscflow.splines.mesh import Resolution
from petscflow.splines.patches import only_share

COUNT, LEAD = 20, 50.0
X, Y = sympy.symbols("x y")
TENSOR = ["2 + sin(x*y)", "x*y**2/4", "exp(x + y**3/3)"]
METRICS = {
    "conformal": ({"name": "disk", "alpha": -0.6}, ["4 / (1 + 0.6*(x**2 + y**2))**2", "0"] * 2),
    "tensor": ({"name": "formula", "tensor": TENSOR}, TENSOR),
}
FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "exp", "tanh", "sqrt", "log", "cosh")}


def formulas(*variables):
    """Smooth and of a moderate size, so that differences can check them."""
    unary = [
        "sin({})",
        "cos({})",
        "tanh({})",
        "sqrt(2 + ({})**2)",
        "log(3 + sin({}))",
        "exp(cos({}))",
        "(2 + sin({}))**1.3",
    ]
    binary = ["({} + {})", "({} * {})", "({} - 0.7 * {})", "({} / cosh(sin({})))"]
    return st.recursive(
        st.sampled_from(variables),
        lambda inner: (
            st.builds(str.format, st.sampled_from(unary), inner)
            | st.builds(str.format, st.sampled_from(binary), inner, inner)
        ),
        max_leaves=6,
    )


class Reference:
    """The weak form in dense NumPy. It takes complex unknowns, for exact derivatives by complex steps."""

    def __init__(self, entries, flow, space):
        g11, g12, g22 = map(sympy.sympify, entries[:3])
        tensor = sympy.Matrix([[g11, g12], [g12, g22]])
        self.parts = [sympy.lambdify([X, Y], list(part)) for part in (tensor, tensor.diff(X), tensor.diff(Y))]
        points, weights = np.polynomial.legendre.leggauss(4)
        sites = (space.knots[:-1, None] + np.outer(space.widths, (points + 1) / 2)).ravel()
        self.weights, self.flow = np.outer(space.widths, weights / 2).ravel(), flow
        self.basis = [by_scipy(space, np.eye(COUNT))(sites, order) for order in range(3)]

    def geometry(self, unknowns):
        at, v, a = (basis @ unknowns[..., :2] for basis in self.basis)
        x, y = at[..., 0], at[..., 1]
        g, *slopes = (
            np.stack(np.broadcast_arrays(x, *f(x, y))[1:], -1).reshape(*x.shape, 2, 2) for f in self.parts
        )
        slopes = np.stack(slopes, axis=-3)
        lowered = (
            np.einsum("...ijk,...i,...k->...j", slopes, v, v)
            - np.einsum("...ijk,...j,...k->...i", slopes, v, v) / 2
        )
        turn = a + np.linalg.solve(g, lowered[..., None])[..., 0]
        speed, area = np.sqrt(np.einsum("...i,...ij,...j->...", v, g, v)), np.sqrt(np.linalg.det(g))
        kappa = area * (v[..., 0] * turn[..., 1] - v[..., 1] * turn[..., 0]) / speed**3
        theta = np.arctan2(v[..., 1].real, v[..., 0].real)
        theta = theta + 1j * (v[..., 0].real * v[..., 1].imag - v[..., 1].real * v[..., 0].imag) / (
            v.real**2
        ).sum(-1)
        names = FUNCTIONS | {"x": x, "y": y, "kappa": kappa, "theta": theta}
        return v, g, speed, area, lambda key: eval(self.flow[key], names)

    def energy(self, unknowns, unit):
        _, _, speed, _, value = self.geometry(unknowns)
        return (
            (value("energy") + self.flow["lambda"] + unit * unknowns[..., 2] @ self.basis[1].T) * speed
        ) @ self.weights

    def residual(self, unknowns, velocity, unit):
        steps = 1e-30j * np.eye(3 * COUNT).reshape(-1, COUNT, 3)
        found = (self.energy(unknowns + steps, unit).imag * 1e30).reshape(COUNT, 3)
        v, _, speed, area, value = self.geometry(unknowns)
        conormal = np.column_stack([-v[:, 1], v[:, 0]]) * (area / speed)[:, None]
        across = ((self.basis[0] @ velocity) * conormal).sum(axis=1)
        force = (across / value("mobility") - value("enclosed_energy")).real
        found[:, :2] += self.basis[0].T @ ((self.weights * speed * force)[:, None] * conormal)
        return found.ravel()


def check(metric, flow):
    table, entries = METRICS[metric]
    case = describe({"metric": table, "curve": {"shape": "circle"}, "flow": flow})
    model = model_of(case.tables, case.metric(), Start())
    random = np.random.default_rng(3)
    space = uneven(COUNT)
    angle = math.tau * space.quadrature_points
    oval = np.column_stack([np.cos(angle) + 0.2, 0.7 * np.sin(angle) + 0.1 * np.cos(2 * angle)])
    state = np.column_stack([space.project(oval, np.zeros(2)), 0.01 * random.normal(size=COUNT)])
    velocity = random.normal(size=(COUNT, 2))

    system = BuiltinSystem(COUNT // 5, NAMES)
    equations = Equations(model, Team(), only_share(model, space, state[:, :2]), Workspace(system))
    equations.stay()
    iterate, coefficients = equations.iterate, model.coefficients()
    energetics = equations.evaluator.evaluate(
        iterate.measure(Resolution(1e-6).tolerances(1.0)).length, coefficients, [0.0] * 9, []
    )
    near = energetics._replace(scales=energetics.scales._replace(stiffness=1.0, resistance=1.0))
    columns = np.arange(-5, iterate.rows.shape[1] - 5) % COUNT
    iterate.rows[MULTIPLIER], iterate.rows[VELOCITY : VELOCITY + 2] = state[columns, 2], velocity[columns].T
    equations.assemble(LEAD, coefficients, near, system.rows, system.rhs)
    inner, ends = system.rows
    matrix = np.zeros((4, 15, 4, 15))
    for node, blocks in enumerate([ends[0], *inner, ends[1]]):
        matrix[node][:, np.arange(node - 1, node + 2) % 4] = blocks.transpose(2, 0, 1)

    reference, unit = Reference(entries, flow, space), near.scales.wave ** (model.order - 1)
    assert energetics.energy == pytest.approx(reference.energy(state, 0.0).real, rel=1e-11, abs=1e-11)
    # Each control point's rows are divided by their diagonal block. The first five also hold the origin.
    units = np.column_stack([np.ones((COUNT, 2)), iterate.elements.units[10 : 10 + COUNT]]).ravel()
    unscale = np.linalg.inv(equations._loads)

    def unscaled(values):
        return (unscale @ values.reshape(COUNT, 3, 1)).ravel()[15:]

    expected = reference.residual(state, velocity, unit)[15:]
    np.testing.assert_allclose(-unscaled(system.rhs), expected, atol=1e-10 * np.abs(expected).max())
    for change in random.normal(size=(3, COUNT, 3)):
        ahead, behind = (
            reference.residual(state + h * change, velocity + LEAD * h * change[:, :2], unit)
            for h in (1e-7, -1e-7)
        )
        expected = (ahead - behind)[15:] / 2e-7
        found = unscaled(matrix.reshape(60, 60) @ (change.ravel() / units))
        np.testing.assert_allclose(found, expected, atol=2e-7 * np.abs(expected).max())


@pytest.mark.parametrize("metric", METRICS)
def test_of_the_bending_energy(metric):
    check(metric, {"energy": "kappa**2 / 2", "lambda": 0.7, "enclosed_energy": "0.3", "mobility": "1"})


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    formulas("x", "y", "kappa", "cos(theta)", "sin(2*theta)"),
    formulas("x", "y"),
    formulas("x", "y", "kappa", "sin(theta)"),
)
def test_of_random_formulas(metric, energy, enclosed, mobility):
    check(
        metric,
        {"energy": energy, "lambda": 0.7, "enclosed_energy": enclosed, "mobility": f"2 + sin({mobility})"},
    )
