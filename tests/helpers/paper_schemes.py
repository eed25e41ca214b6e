"""The paper's Lagrangians and linear systems, term by term, in dense NumPy.

Nothing here uses petscflow. A state is an array with a row per node: X, then Y if the scheme has it, then
its curvature. Scalars are columns, so that they multiply vectors.
"""

import numpy as np

LUMPED = {"points": [1.0, 0.0], "weights": [0.5, 0.5]}
_nodes, _weights = np.polynomial.legendre.leggauss(3)
GAUSS = {"points": (1 + _nodes) / 2, "weights": _weights / 2}


def dot(a, b):
    return (a * b).sum(axis=1, keepdims=True)


def perp(a):
    return a @ [[0, -1], [1, 0]]  # clockwise


def times(matrices, vectors):
    return np.einsum("nij,nj->ni", matrices, vectors)


class Polygon:
    """Finite elements on X. `at @ f` and `ds @ f` are f and f_s at all quadrature points."""

    def __init__(self, x, metric, rule=LUMPED):
        first = np.eye(len(x))
        second = np.roll(first, 1, axis=1)
        lengths = np.linalg.norm((second - first) @ x, axis=1, keepdims=True)
        self.at = np.vstack([alpha * first + (1 - alpha) * second for alpha in rule["points"]])
        self.ds = np.vstack([(second - first) / lengths for _ in rule["points"]])
        self.weight = np.vstack([weight * lengths for weight in rule["weights"]])
        self.tau = self.ds @ x
        self.nu = -perp(self.tau)
        self.g, self.gradient, self.hessian = metric.at(self.at @ x)
        self.root = np.sqrt(self.g)

        # At the nodes, whatever the rule
        self.mass = (first + second).T @ lengths / 2
        self.omega = (first + second).T @ -perp((second - first) @ x) / 2 / self.mass
        self.unit = self.omega / np.linalg.norm(self.omega, axis=1, keepdims=True)
        g, gradient, _ = metric.at(x)
        self.node_root, self.half_slope = np.sqrt(g), dot(self.unit, gradient) / 2

    def integral(self, f):
        return (self.weight * f).sum()

    def tested(self, f):
        """(f, χ |X_ρ|) for each basis function χ."""
        return self.at.T @ (self.weight * f)

    def tested_s(self, f):
        """(f, χ_s |X_ρ|)."""
        return self.ds.T @ (self.weight * f)

    def geodesic(self, kappa):
        return (kappa - self.half_slope) / self.node_root


def solve(equations, old):
    """The root of an affine function of the state."""

    def residual(values):
        return np.hstack(equations(values.reshape(old.shape))).ravel()

    offset = residual(old)
    matrix = np.column_stack([residual(old.ravel() + unit) - offset for unit in np.eye(old.size)])
    return old - np.linalg.solve(matrix, offset).reshape(old.shape)


def initial_data(x, metric):
    m = Polygon(x, metric)
    kappa = dot(-m.tested_s(m.tau) / m.mass, m.unit)
    kappa_g = m.geodesic(kappa)
    y = kappa_g * m.omega / dot(m.omega, m.omega)
    columns = {"p": [y, kappa], "q": [y / m.node_root, kappa_g], "u": [kappa], "w": [kappa_g]}
    return {family: np.hstack([x, *rest]) for family, rest in columns.items()}


def parts(state):
    return state[:, :2], state[:, 2:-1], state[:, -1:]


def lagrangian_p(state, metric, rule, lam):
    x, y, kappa = parts(state)
    m = Polygon(x, metric)
    energy = m.integral(m.root * (m.at @ m.geodesic(kappa) ** 2 + 2 * lam)) / 2
    return energy - m.integral(m.at @ kappa * dot(m.nu, m.at @ y) + dot(m.tau, m.ds @ y))


def lagrangian_q(state, metric, rule, lam):
    x, y, kappa_g = parts(state)
    m = Polygon(x, metric, rule)
    y_s, y, kappa_g = m.ds @ y, m.at @ y, m.at @ kappa_g
    constraint = m.root * kappa_g * dot(m.nu, y) + dot(m.tau, y_s) + dot(m.gradient, y) / 2
    return m.integral(m.root * ((kappa_g**2 + 2 * lam) / 2 - constraint))


def step_p(state, metric, rule, lam, dt):
    """The next state of (P_m)^h, and its energy."""
    x, y, kappa = parts(state)
    m = Polygon(x, metric)
    omega, unit, kappa_g = m.at @ m.omega, m.at @ m.unit, m.at @ m.geodesic(kappa)
    explicit = (
        -m.tested_s(dot(m.ds @ y, m.tau) * m.tau)
        - m.tested_s(m.root * (kappa_g**2 + 2 * lam) * m.tau) / 2
        + m.tested(m.root * (kappa_g**2 - 2 * lam) * m.gradient) / 4
        + m.tested(kappa_g * times(m.hessian, unit)) / 2
        + m.tested_s(m.at @ (kappa * perp(y)))
        - m.tested_s(kappa_g / np.sqrt(dot(omega, omega)) * dot(m.gradient, perp(unit)) * unit) / 2
    )

    def equations(new):
        new_x, new_y, new_kappa = parts(new)
        velocity = dot(m.at @ (new_x - x) / dt, omega)
        curvature = m.root * dot(m.at @ new_y, omega) + dot(unit, m.gradient) / 2
        return (
            m.tested(m.g**1.5 * velocity * omega) - m.tested_s(m.ds @ new_y) - explicit,
            m.tested(curvature * omega) + m.tested_s(m.ds @ new_x),
            new_kappa - m.node_root * dot(new_y, m.omega) - m.half_slope,
        )

    new = solve(equations, state)
    return new, m.integral((dot(m.at @ parts(new)[1], omega) ** 2 + 2 * lam) * m.root) / 2


def step_q(state, metric, rule, lam, dt):
    """The next state of (Q_m)^◇, and its energy. Each `m.root` in front turns |X_ρ| into |X_ρ|_g."""
    x, y, kappa_g = parts(state)
    m = Polygon(x, metric, rule)
    omega, y_s, y, kappa_g = m.at @ m.omega, m.ds @ y, m.at @ y, m.at @ kappa_g
    density = kappa_g**2 + 2 * lam - dot(y, m.gradient)
    explicit = (
        -m.tested_s(m.root * dot(y_s, m.tau) * m.tau)
        - (m.tested_s(m.root * density * m.tau) + m.tested(m.root * density * m.gradient) / 2) / 2
        + m.tested(m.root * times(m.hessian, y)) / 2
        + m.tested(m.root * (m.root * kappa_g * dot(y, m.nu) + dot(y_s, m.tau) / 2) * m.gradient)
        + m.tested_s(m.root * m.root * kappa_g * perp(y))
    )

    def equations(new):
        new_x, new_y, new_kappa_g = parts(new)
        velocity, curvature = dot(m.at @ (new_x - x) / dt, omega), m.at @ new_kappa_g
        return (
            m.tested(m.root * m.g * velocity * omega) - m.tested_s(m.root * (m.ds @ new_y)) - explicit,
            m.tested(m.root * (curvature - m.root * dot(m.at @ new_y, m.nu))),
            m.tested(m.root * (m.root * curvature * m.nu + m.gradient / 2))
            + m.tested_s(m.root * (m.ds @ new_x)),
        )

    new = solve(equations, state)
    return new, m.integral(((m.at @ parts(new)[2]) ** 2 + 2 * lam) * m.root) / 2


def _divergence_form(m, velocity, old_kappa_g, new_kappa_g, lam):
    """The flow equation of (U) and (W), lumped, with only the highest derivative implicit."""
    kappa_g = m.at @ old_kappa_g
    sectional = -np.trace(m.hessian, axis1=1, axis2=2)[:, None] / (2 * m.g)
    lower_order = m.root * (-(kappa_g**3) / 2 - sectional * kappa_g + lam * kappa_g)
    return m.tested(m.g * dot(m.at @ velocity, m.nu) - lower_order) - m.tested_s(m.ds @ new_kappa_g / m.root)


def step_u(state, metric, rule, lam, dt):
    x, _, kappa = parts(state)
    m = Polygon(x, metric)

    def equations(new):
        new_x, _, new_kappa = parts(new)
        return (
            _divergence_form(m, (new_x - x) / dt, m.geodesic(kappa), m.geodesic(new_kappa), lam),
            m.tested(m.at @ new_kappa * m.nu) + m.tested_s(m.ds @ new_x),
        )

    new = solve(equations, state)
    return new, m.integral((m.at @ m.geodesic(parts(new)[2]) ** 2 + 2 * lam) * m.root) / 2


def step_w(state, metric, rule, lam, dt):
    x, _, kappa_g = parts(state)
    m = Polygon(x, metric)
    slope = (m.ds @ m.node_root) * m.tau + m.root * dot(m.gradient, m.at @ m.unit) / 2 * m.nu

    def equations(new):
        new_x, _, new_kappa_g = parts(new)
        return (
            _divergence_form(m, (new_x - x) / dt, kappa_g, new_kappa_g, lam),
            m.tested(m.g * (m.at @ new_kappa_g) * m.nu + slope) + m.tested_s(m.root * (m.ds @ new_x)),
        )

    new = solve(equations, state)
    return new, m.integral((m.at @ parts(new)[2] ** 2 + 2 * lam) * m.root) / 2


LAGRANGIANS = {"p": lagrangian_p, "q": lagrangian_q}
STEPS = {"p": step_p, "q": step_q, "u": step_u, "w": step_w}
