"""Quintic B-spline spaces and whole splines in one process: evaluation, L² projection and distances."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from petscflow.arrays import Array
from petscflow.compiled.lanes import LANES, aligned
from petscflow.curves import topology
from petscflow.curves.paths import Outline, Path
from petscflow.model.integrands import ROW
from petscflow.splines.kernels import measures, pieces, projection
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, JET, ORDERS, POINTS
from petscflow.splines.kernels.projection import BAND
from petscflow.surfaces.area import gauss
from petscflow.surfaces.metric import Sampling

# For each end, these are its control point, the next one, and the step from the first to the second.
BESIDE_ENDS = ((0, 1, 1), (-1, -2, -1))


def powers(u: Array, order: int = 0) -> Array:
    """Return the matrix from a polynomial's coefficients to its derivative of this order at the points u."""
    return (polynomial.polyvander(u, DEGREE - order) @ polynomial.polyder(np.eye(FUNCTIONS), order)).T


_AT_QUADRATURE, _AT_POINTS = powers(gauss(FUNCTIONS)[0]), powers(gauss(POINTS)[0])


@dataclass(frozen=True, eq=False)
class Space:
    """The quintic splines on knots from 0 to 1: periodic, or with ends. Control points come in fives."""

    knots: Array
    is_open: bool = False

    def __len__(self) -> int:
        """Return the number of control points."""
        return len(self.knots) - 1 + DEGREE * self.is_open

    @functools.cached_property
    def widths(self) -> Array:
        return self.knots[1:] - self.knots[:-1]

    @functools.cached_property
    def ring(self) -> Array:
        """A width for each control point. Zeros between the ends make the knot there a sixfold one."""
        return np.append(self.widths, np.zeros(DEGREE)) if self.is_open else self.widths

    def padded(self, values: Array) -> Array:
        """Return values with one more at each side: from across the seam, or at an end the end's own."""
        first, last = values[:1], values[-1:]
        return np.concatenate([first, values, last] if self.is_open else [last, values, first])

    def nearby(self, values: Array, choose: np.ufunc) -> Array:
        """Return the largest or the smallest of each value and its two neighbours."""
        around = self.padded(values)
        return choose(values, choose(around[2:], around[:-2]))

    def pieces(self, start: int, stop: int) -> Array:
        """Return the basis on a range of elements, by element, function and power.

        It is NaN on those of no width.
        """
        found = np.empty((stop - start, FUNCTIONS, FUNCTIONS))
        widths = self.ring[np.arange(start - DEGREE, stop + DEGREE) % len(self)]
        pieces.basis_pieces(widths, np.empty(2 * FUNCTIONS), found)
        return found

    @functools.cached_property
    def basis(self) -> Array:
        return self.pieces(0, len(self.widths))

    @functools.cached_property
    def reach(self) -> Array:
        """The indices of each element's control points, which do not wrap round after the last."""
        return np.arange(len(self.widths))[:, None] + np.arange(FUNCTIONS)

    @functools.cached_property
    def weights(self) -> Array:
        """The weights of the quadrature points."""
        return np.outer(self.widths, gauss(FUNCTIONS)[1]).ravel()

    @functools.cached_property
    def quadrature_points(self) -> Array:
        """The points at which `project` takes its values: six Gauss points in each element."""
        return self.gauss_points(FUNCTIONS)

    def gauss_points(self, count: int) -> Array:
        """Return `count` Gauss points in each element."""
        return (self.knots[:-1, None] + self.widths[:, None] * gauss(count)[0]).ravel()

    @functools.cached_property
    def assembly_rule(self) -> tuple[Array, Array, Array]:
        """The kernels' own Gauss rule: its points, its weights, and the six basis functions at each point."""
        weights = gauss(POINTS)[1]
        basis = (self.basis @ _AT_POINTS).transpose(0, 2, 1).copy()
        return self.gauss_points(POINTS), np.outer(self.widths, weights).ravel(), basis

    def polynomials(self, controls: Array, shift: Array) -> Array:
        found = np.empty((len(self.widths), len(shift), FUNCTIONS))
        pieces.combine(self.basis, np.ascontiguousarray(controls), np.asarray(shift, float), found)
        return found

    def project(self, values: Array, shift: Array, ends: Array | None = None) -> Array:
        """Return the control points of the nearest spline in L². A column grows by its `shift` in one turn.

        An open one takes the values `ends` exactly.
        """
        # The rest is periodic, or zero at the ends.
        origin, rise = (
            (values[0], shift) if ends is None or not self.is_open else (ends[0], ends[1] - ends[0])
        )
        rest = values - origin - self.quadrature_points[:, None] * rise
        rows, controls = len(self) + BAND, np.empty((len(self), len(shift)))
        work = np.zeros((rows, BAND)), np.zeros((rows, len(shift)))
        basis = (self.basis.reshape(-1, FUNCTIONS) @ _AT_QUADRATURE).reshape(self.basis.shape)
        projection.project(basis, self.weights, np.ascontiguousarray(rest), *work, controls)
        controls += origin + self.greville[:, None] * rise
        if self.is_open:
            controls[[0, -1]] = ends
        return controls

    @functools.cached_property
    def greville(self) -> Array:
        """The Greville abscissae, which are means of knots and the control points of ρ itself."""
        knots = (
            np.pad(self.knots, DEGREE - 1, "edge")
            if self.is_open
            else np.append(self.knots[-DEGREE:-1] - 1, self.knots[:-1])
        )
        return np.convolve(knots, np.full(DEGREE, 1 / DEGREE), "valid")


@dataclass(frozen=True, eq=False)
class Spline:
    """A spline whose end lies `shift` from its start. `controls` may have any number of columns."""

    space: Space
    controls: Array
    shift: Array

    @functools.cached_property
    def _polynomials(self) -> Array:
        return self.space.polynomials(self.controls, self.shift)

    def jet(self, rho: Array, orders: int = ORDERS) -> Array:
        """Return the values and the first derivatives, by order, point and column."""
        out = np.empty((orders, len(rho), len(self.shift)))
        pieces.evaluate(self.space.knots, self._polynomials, rho, out)
        return out

    def at(self, rho: Array) -> Array:
        return self.jet(rho, 1)[0]

    def on(self, space: Space) -> "Spline":
        return Spline(
            space,
            space.project(self.at(space.quadrature_points), self.shift, self.controls[[0, -1]]),
            self.shift,
        )

    def clamped(self, directions: Sequence[Array | None]) -> "Spline":
        """Return the spline with the control points next to its ends turned onto any given unit tangents."""
        controls = self.controls.copy()
        for (end, inner, sign), direction in zip(BESIDE_ENDS, directions, strict=False):
            if direction is not None:
                reach = math.dist(controls[inner, :2], controls[end, :2])
                controls[inner, :2] = controls[end, :2] + sign * reach * direction
        return Spline(self.space, controls, self.shift)

    def path(self) -> Path:
        return Path(lambda t: self.at(t / math.tau), math.tau * self.space.knots)

    def is_simple(self, count: int) -> bool:
        """Tell whether the polygon of `count` of the curve's points does not cross itself."""
        is_open = self.space.is_open
        return topology.is_simple(
            self.at(np.linspace(0, 1, count, endpoint=is_open)), None if is_open else self.shift
        )

    def outline(self) -> Outline:
        rho, weights = self.space.quadrature_points, self.space.weights
        points, tangents = self.jet(rho, 2)
        return Outline(rho, weights, points, tangents * weights[:, None], self.controls[[0, -1]])

    def frame(self, rho: Array, sampling: Sampling) -> Array:
        """Return the rows of a model's Frame. The speed is taken to be even, so that s equals ρ."""
        return frame_of(self.jet(rho), rho, sampling)

    def curvature(self, rho: Array, sampling: Sampling) -> Array:
        return self.frame(rho, sampling)[ROW.kappa]

    def distances(self, points: Array, rho: Array, sampling: Sampling) -> Array:
        """Return the metric's distances to the curve from points that lie in order near its own at `rho`."""
        offsets, tangents = found = np.full((2, len(points), 2), np.inf)
        pieces.offsets(
            self.space.knots, self._polynomials, self.shift, self.space.is_open, points, rho, found
        )
        # A multiple of the tangent makes the offset normal in the metric, as it is in the chart.
        (g11, g12, g22), (u, v), (p, q) = sampling.tensor(points), offsets.T, tangents.T
        stretch = (g11 * g22 - g12**2) * (p * p + q * q) / (g11 * p * p + 2 * g12 * p * q + g22 * q * q)
        return np.sqrt(stretch * (u * u + v * v))


def frame_of(jet: Array, rho: Array, sampling: Sampling) -> Array:
    """Return the rows of a model's Frame, from a curve's jet as `Spline.jet` gives it."""
    chunks = -(-len(rho) // LANES)
    padded = jet[:, np.arange(chunks * LANES) % len(rho)]
    rows = np.vstack([padded.transpose(2, 0, 1).reshape(JET, -1), sampling.deep(padded[0])])
    inputs = rows.reshape(-1, chunks, LANES).transpose(1, 0, 2).copy()
    out = aligned(chunks, ROW.s - ROW.cos, LANES)
    measures.frames(inputs, (0,) * sampling.deep_size, out)
    return np.vstack([jet[0].T, out.swapaxes(0, 1).reshape(-1, chunks * LANES)[:, : len(rho)], rho])
