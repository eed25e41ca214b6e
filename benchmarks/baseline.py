"""Scheme P on the Clifford torus as one would write it without petscflow: NumPy and LAPACK's banded solver.

Nodes are numbered 0, J − 1, 1, J − 2, ..., which makes the cyclic matrix banded. Index arrays and the band's
storage are made once. `Baseline` solves a general system of 4 × 4 blocks, as petscflow does.
`TunedBaseline` also knows which entries vanish in this one scheme, and so needs a narrower band.
"""

import numpy as np
from scipy.linalg.lapack import dgbsv


def _dot(a, b):
    return a[0] * b[0] + a[1] * b[1]


def _perp(a):
    return np.array([a[1], -a[0]])


def _ahead(a):
    return np.concatenate([a[..., 1:], a[..., :1]], axis=-1)


def _behind(a):
    return np.concatenate([a[..., -1:], a[..., :-1]], axis=-1)


class Baseline:
    """Vectors are (2, J) arrays. Edge j joins the nodes j and j + 1."""

    band = 11  # a neighbour is at most two nodes of four unknowns away

    def __init__(self, points, lam=0.0):
        self.x, self.lam, self.history = points.T.copy(), lam, []
        nodes = len(points)
        node = np.arange(nodes)
        self._unknown = 4 * np.minimum(2 * node, 2 * (nodes - node) - 1) + np.arange(4)[:, None]
        rows, columns = self._pattern(self._unknown)
        self._entries = (columns * (3 * self.band + 1) + 2 * self.band + rows - columns).ravel()
        self._band, self._rhs = np.empty((4 * nodes, 3 * self.band + 1)), np.empty(4 * nodes)

        _, _, turn, weight, omega, size = self._polygon()
        root, gradient, _ = self._metric()
        self.kappa = _dot(turn, omega) / (weight * size)
        self.y = (self.kappa - omega[1] / size * gradient / 2) / root * omega / size**2

    def _polygon(self):
        edge = _ahead(self.x) - self.x
        length = np.sqrt(_dot(edge, edge))
        tangent, weight = edge / length, (length + _behind(length)) / 2
        omega = -_perp(edge + _behind(edge)) / (2 * weight)
        return length, tangent, tangent - _behind(tangent), weight, omega, np.sqrt(_dot(omega, omega))

    def _metric(self):
        """√g, and the first and second derivative of ln g by y; those by x vanish."""
        cos = np.cos(self.x[1])
        root = 1 / (np.sqrt(2) - cos)
        return root, -2 * np.sin(self.x[1]) * root, 2 * (1 - np.sqrt(2) * cos) * root**2

    def _pattern(self, own):
        return own[None, :, None], np.array([_behind(own), own, _ahead(own)])[:, None]

    def _values(self, stiffness, curvature_mass, velocity_mass):
        scalars = np.array([-_behind(stiffness), _behind(stiffness) + stiffness, -stiffness])
        blocks = scalars[:, None, None] * np.eye(4)[:, :, None]
        blocks[1, :2, 2:], blocks[1, 2:, :2] = curvature_mass, velocity_mass
        return blocks

    def step(self, dt):
        length, tangent, turn, weight, omega, size = self._polygon()
        root, gradient, hessian = self._metric()
        normal, edge_normal = omega / size, -_perp(tangent)
        pull = normal[1] * gradient / 2
        kappa_g = (self.kappa - pull) / root

        tension = -root * (kappa_g**2 + 2 * self.lam) / 2
        stress = self.kappa * _perp(self.y) + kappa_g / size * gradient * normal[0] / 2 * normal
        flux = _dot(_ahead(self.y) - self.y, edge_normal) / length * edge_normal
        flux += (tension + _ahead(tension)) / 2 * tangent + (stress + _ahead(stress)) / 2
        flow = flux - _behind(flux)
        flow[1] -= weight * (
            root * (kappa_g**2 - 2 * self.lam) / 4 * gradient + kappa_g / 2 * hessian * normal[1]
        )
        curvature = turn - weight * (root * _dot(self.y, omega) + pull) * omega

        mass = weight * root * omega[:, None] * omega
        values = self._values(1 / length, mass, -(root**2) / dt * mass)
        self._band.fill(0)
        self._band.ravel()[self._entries] = values.ravel()
        self._rhs[self._unknown] = np.concatenate([curvature, flow])
        *_, solution, info = dgbsv(
            self.band, self.band, self._band.T, self._rhs, overwrite_ab=True, overwrite_b=True
        )
        assert info == 0
        increment = solution[self._unknown]
        self.x, self.y = self.x + increment[:2], self.y + increment[2:]

        kappa_g = _dot(self.y, omega)
        self.kappa = root * kappa_g + pull
        measure = weight * root
        self.history.append(
            (measure @ (kappa_g**2 / 2 + self.lam), measure.sum(), length.max() / length.min())
        )


class TunedBaseline(Baseline):
    band = 8  # neighbours couple like with like

    def _pattern(self, own):
        rows = np.vstack([own, own, _ahead(own), own[[0, 0, 1, 1, 2, 2, 3, 3]]])
        return rows, np.vstack([own, _ahead(own), own, own[[2, 3, 2, 3, 0, 1, 0, 1]]])

    def _values(self, stiffness, curvature_mass, velocity_mass):
        each = np.broadcast_to(stiffness, (4, len(stiffness)))
        return np.concatenate([each + _behind(each), -each, -each, *curvature_mass, *velocity_mass])
