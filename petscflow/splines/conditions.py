"""Puts the conditions of the ends and the stations into Newton's linear system.

Most are eliminated at their own control points. Two kinds would leave the matrix, or a part of it that the
solver inverts, singular. Each of those is replaced there by a spring, and a further row of the border takes
the spring out again:

- The constraint on the length is not in the matrix, so nothing there holds an end with slack. Its μ yields,
  which is a spring against stretching it, and the border says that this μ is zero.
- A straight piece cannot stretch against a station that anchors it, which leaves its tension undetermined.
  The station gets a spring along the rod, and the border says that it does not move.
"""

from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER, Rows
from petscflow.linalg import small
from petscflow.splines.ends import Support
from petscflow.splines.iterate import Iterate
from petscflow.splines.kernels import ends as kernel
from petscflow.splines.kernels.layout import FIELDS, GROUP, MULTIPLIER

_NODE = GROUP * FIELDS
_MOST_CONDITIONS = 4  # A clamped station holds its place, its angle and its turn.
_WORK = np.empty((3, *[3 * FIELDS + _MOST_CONDITIONS] * 2))


class Springs(NamedTuple):
    constant: float  # of a spring that is as firm as the whole curve
    mu_unit: float


class SupportRows:
    """The equations of an end or a station, on the rank that has them.

    `border` is its row of the border, by control point and field, if it has slack or anchors the rod.
    """

    def __init__(self, support: Support, iterate: Iterate, border: Array | None) -> None:
        self.support, self._iterate, self._border = support, iterate, border
        first = iterate.patch.beside[support.number].start - iterate.own.start
        self.controls, self._own = slice(first, first + support.controls), first + support.own
        self._node, self._first = divmod(
            FIELDS * first, _NODE
        )  # the second is its first unknown in that node
        self._unknowns = slice(FIELDS * first, FIELDS * self.controls.stop)
        self._loads = np.empty((FIELDS * support.controls,) * 2)
        self._multipliers = np.empty(_MOST_CONDITIONS)
        self._conditions = np.zeros((0, 0))  # the jets of those that are not in the border
        self._reaction = np.zeros(2)  # about the force that the border's condition exerts
        self.excess = 0.0  # by how much the border's condition is violated

    def _blocks(self, rows: Rows) -> Array:
        inner, ends = rows
        is_inner = 0 < self._node <= len(inner)
        return (inner[self._node - 1] if is_inner else ends[min(self._node, 1)]).reshape(-1, _NODE)

    def add(self, rows: Rows, rhs: Array, angle: float, springs: Springs) -> None:
        """Add the energy, the conditions' Hessians and any spring to unscaled equations."""
        support, iterate, blocks, forces = self.support, self._iterate, self._blocks(rows), rhs[self._node]
        jets = support.jets(points := iterate.beside(support.number), angle)
        kernel.add(blocks, forces, self._first, support.controls, jets, _WORK, self._multipliers)
        self._conditions, own = jets[1:], self._first + FIELDS * support.own
        if not support.is_station:
            give = 0.0
            if self._border is not None:
                unit = self._border[self._own, MULTIPLIER] = springs.mu_unit * iterate.own_units[self._own]
                give = unit**2 / springs.constant
            kernel.hold_multiplier(blocks, forces, own + MULTIPLIER, give)
        elif self._border is not None:
            self._conditions, value, gradient = jets[1:-1], jets[-1, 0], jets[-1, 3:5]
            # In these units the condition is a length in the metric.
            scale = iterate.model.sampling.norm(points[1:2], gradient[None])[0] / (gradient @ gradient)
            self._border[self._own, :2], self.excess = scale * gradient, scale * value
            spring = springs.constant * scale**2 * np.outer(gradient, gradient)
            blocks[_NODE + own : _NODE + own + 2, own : own + 2] += spring
            self._reaction = self._multipliers[len(jets) - 2] * gradient

    def eliminate(self, rows: Rows, rhs: Array) -> None:
        forces = rhs[self._node]
        if self.support.anchors:  # The border would cancel the spring's response to it, and lose digits.
            forces[self._first + FIELDS :][:2] -= self._reaction
        kernel.eliminate(self._blocks(rows), forces, self._first, self._conditions, _WORK, self._loads)

    def put_loads(self, loads: Array, rhs: Array) -> None:
        """Write this support's part of the right-hand side for each load."""
        rhs[:, self._unknowns] = -loads.reshape(rhs.shape)[:, self._unknowns] @ self._loads.T

    def forbidden(self) -> Array:
        """Return its node's number, and then the projection onto what its eliminated conditions forbid."""
        count, controls = len(self._conditions), self.support.controls
        gradients = np.zeros((count + 1, GROUP, FIELDS))
        beside = gradients[:, self._first // FIELDS :][:, :controls]
        beside[:count, :, :2] = self._conditions[:, 1 : 1 + 2 * controls].reshape(count, controls, 2)
        beside[count, self.support.own, MULTIPLIER] = 1
        is_mu_fixed = not self.support.is_station and self._border is None
        gradients = gradients.reshape(-1, _NODE)[: count + is_mu_fixed]
        basis = small.orthonormal(gradients) if len(gradients) else gradients
        return np.append(self._iterate.own.start // GROUP + self._node, basis.T @ basis)


def project(blocks: Array, border: Array, forbidden: Array) -> None:
    """Impose conditions on a whole matrix and its border by projection, so that the matrix stays symmetric.

    `forbidden` has a row from each support. What it forbids is decoupled, and gets a positive eigenvalue.
    """
    nodes, projections = forbidden[:, 0].astype(int), forbidden[:, 1:].reshape(-1, _NODE, _NODE)
    allowed, count = np.eye(_NODE) - projections, len(blocks)
    stiffness = np.abs(blocks[nodes, DIAGONAL]).max(axis=(1, 2))
    columns = border.reshape(len(border), count, 1, _NODE)
    columns[:, nodes] = columns[:, nodes] @ allowed
    blocks[nodes] = blocks[nodes] @ allowed[:, None]
    for others, block in ((nodes, DIAGONAL), ((nodes + 1) % count, LOWER), (nodes - 1, UPPER)):
        blocks[others, block] = allowed @ blocks[others, block]
    blocks[nodes, DIAGONAL] += stiffness[:, None, None] * projections
