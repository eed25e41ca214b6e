"""The mass matrix of the model's dissipation, which gives the norm that displacements are measured in."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import Breakdown
from petscflow.model.integrands import ROW
from petscflow.splines.equations import Equations
from petscflow.splines.kernels import mass as kernel
from petscflow.splines.kernels.layout import FIELDS, POINTS
from petscflow.splines.spline import Space


class Mass:
    """The mass matrix at the equations' iterate, as the product M = BᵀB by the kernels' own Gauss rule.

    B takes a displacement to its *mass-weighted coordinates*: its normal part at each Gauss point, and with a
    drag its tangential part too, times the root of the dissipation there. They are scaled so that their norm
    is the displacement's root mean square, over the length / 2π.
    """

    def __init__(self, equations: Equations, space: Space) -> None:
        model = equations.model
        frame = equations.iterate.frame_along(ghosts=False)
        self.points, weights, basis = space.assembly_rule
        self._stiffness, self.resistance = equations.evaluator.stiffness(), equations.evaluator.resistance()
        if not self.resistance.min() > 0:
            cause = "the profile crosses the axis" if model.is_revolved else "the mobility is not positive"
            raise Breakdown(cause, "")
        places, tangents = frame[ROW.x : ROW.y + 1].T, frame[ROW.cos : ROW.sin + 1].T
        self._lengths, self._order, self._controls = frame[ROW.speed] * weights, model.order, len(space)
        masses = self.masses = self._lengths * self.resistance
        self.unit = math.sqrt(masses.sum()) * self._lengths.sum() / math.tau
        covectors = model.motion_covectors(places, tangents) * (np.sqrt(masses) / self.unit)[:, None]
        self._covectors = np.ascontiguousarray(covectors)
        self._factor = basis, space.starts, self._covectors
        self.size = len(covectors) * len(self.points)  # the number of coordinates
        # With a drag, a uniform ring can slide along itself, which changes neither its shape nor its energy.
        self.slides = np.zeros((0, self.size))
        if model.dissipation.drag and model.is_uniform_ring:
            slide = self.of_field(tangents / model.sampling.norm(places, tangents)[:, None])
            self.slides = slide[None] / np.linalg.norm(slide)

    def coordinates(self, vectors: Array) -> Array:
        """Return the mass-weighted coordinates of a vector, or of each row."""
        rows = vectors.reshape(-1, vectors.shape[-1])
        found = np.empty((len(rows), self.size))
        kernel.coordinates(*self._factor, self._controls, np.ascontiguousarray(rows), found)
        return found if vectors.ndim > 1 else found[0]

    def of_field(self, field: Array) -> Array:
        """Return the coordinates of a displacement that is given at the `points`, or of several such."""
        parts = (
            field[..., None, :, 0] * self._covectors[..., 0]
            + field[..., None, :, 1] * self._covectors[..., 1]
        )
        return parts.reshape(*field.shape[:-2], self.size)

    def loads(self, coordinates: Array) -> Array:
        """Return M times the displacements with these rows of coordinates, by control point and field."""
        found = np.zeros((len(coordinates), self._controls, FIELDS))
        kernel.loads(*self._factor, np.ascontiguousarray(coordinates) * self.unit**2, found)
        return found

    def norm(self, vector: Array) -> float:
        coordinates = self.coordinates(vector)
        return math.sqrt(coordinates @ coordinates)

    @property
    def _of_elements(self) -> tuple[Array, Array]:
        """Each element's share of the length, and its mean stiffness, since a single point may have none."""
        lengths = self._lengths.reshape(-1, POINTS).sum(axis=1)
        return lengths / lengths.sum(), np.abs(self._stiffness).reshape(-1, POINTS).mean(axis=1).clip(1e-300)

    @property
    def harmonic_stiffness(self) -> float:
        """The stiffness of the elements in series."""
        shares, stiffness = self._of_elements
        return float(1 / (shares @ (1 / stiffness)))

    @property
    def wavelengths(self) -> Array:
        """How many times longer a bending wave is on each element than in the mean."""
        shares, stiffness = self._of_elements
        return stiffness**0.25 * (shares @ stiffness**-0.25)

    @property
    def stiffest(self) -> float:
        """The mean eigenvalue of half a wave on one element, which is what rounding errors scale with."""
        elements = np.repeat(self._lengths.reshape(-1, POINTS).sum(axis=1), POINTS)
        weighted = self._lengths * np.abs(self._stiffness) @ (math.pi / elements) ** self._order
        return float(weighted / self.masses.sum())
