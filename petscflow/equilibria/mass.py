"""The model's dissipation at rest, which is the norm that displacements are measured in."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.splines.kernels.layout import FUNCTIONS, POINTS
from petscflow.splines.spline import Spline, powers
from petscflow.surfaces.area import gauss

_AT_POINTS = powers(gauss(POINTS)[0])


class Mass:
    """The mass matrix is M = BᵀB, by the kernels' own Gauss rule.

    B takes a displacement of the control points to its *heights*: its normal part at each Gauss point, and
    with a drag its tangential part too, weighted by the root of the dissipation there.
    """

    def __init__(self, model: Model, spline: Spline, coefficients: Sequence[float]) -> None:
        space = spline.space
        self.sites = space.gauss_points(POINTS)
        frame = spline.frame(self.sites, model.sampling)
        points, tangents = frame[[ROW.x, ROW.y]].T, frame[[ROW.cos, ROW.sin]].T
        lengths = frame[ROW.speed] * np.outer(space.widths, gauss(POINTS)[1]).ravel()
        *_, stiffness, resistance = model.integrands.values(frame, coefficients)
        if not (resistance > 0).all():
            raise Breakdown(
                "the profile crosses the axis" if model.is_revolved else "the mobility is not positive", ""
            )
        shares = lengths * resistance
        # The mean of the eigenvalue of half a wave on each element, which is what rounding errors scale with
        elements = np.repeat(lengths.reshape(-1, POINTS).sum(axis=1), POINTS)
        self.stiffest = float(
            lengths * np.abs(stiffness) @ (math.pi / elements) ** model.order / shares.sum()
        )
        self._parts = np.sqrt(shares)[:, None] * motion_parts(model, points, tangents)
        # The norm of the heights of a normal displacement by the length / 2π
        self.unit = math.sqrt(shares.sum()) * lengths.sum() / math.tau

        basis = (space.basis @ _AT_POINTS).transpose(0, 2, 1).reshape(-1, FUNCTIONS, 1)
        columns = 2 * np.repeat(space.reach % len(space), POINTS, axis=0)[..., None] + np.arange(2)
        entries = basis * self._parts[:, :, None]
        self._matrix = scipy.sparse.csr_array(
            (
                entries.ravel(),
                np.tile(columns.ravel(), len(entries)),
                np.arange(0, entries.size + 1, 2 * FUNCTIONS),
            ),
            shape=(len(entries) * len(points), 2 * len(space)),
        )
        self._transposed = self._matrix.T
        # With a drag, a closed curve can slide along itself, which changes neither its shape nor its energy.
        self.slides = np.zeros((0, self.size))
        if model.dissipation.drag and not space.is_open:
            slide = self.of_field(tangents / model.sampling.norm(points, tangents)[:, None])
            self.slides = slide[None] / np.linalg.norm(slide)

    @property
    def size(self) -> int:
        """The number of heights."""
        return self._matrix.shape[0]

    def heights(self, displacement: Array) -> Array:
        """Scaled so that their norm is the root mean square of the displacement, over the length / 2π."""
        return self._matrix @ displacement.ravel() / self.unit

    def of_field(self, vectors: Array) -> Array:
        """The same for vectors at the `sites`."""
        return (self._parts * vectors).sum(axis=2).ravel() / self.unit

    def load(self, heights: Array) -> Array:
        """M times the displacement that has these heights."""
        return (self._transposed @ heights).reshape(-1, 2) * self.unit

    def norm(self, displacement: Array) -> float:
        return float(np.linalg.norm(self.heights(displacement)))


def motion_parts(model: Model, points: Array, tangents: Array) -> Array:
    """The covectors that give a motion's normal part and, times the root of a drag, its tangential part."""
    sampling, parts = model.sampling, []
    parts.append(sampling.conormals(points, tangents))
    if drag := model.dissipation.drag:
        (g11, g12, g22), (u, v) = sampling.tensor(points), tangents.T
        lowered = np.column_stack([g11 * u + g12 * v, g12 * u + g22 * v])
        parts.append(lowered * (math.sqrt(drag) / sampling.norm(points, tangents))[:, None])
    return np.array(parts)
