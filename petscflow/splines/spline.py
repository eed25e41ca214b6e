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
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, JET, JOINT, ORDERS, POINTS
from petscflow.splines.kernels.projection import BAND
from petscflow.surfaces.area import gauss
from petscflow.surfaces.metric import Sampling

# For each end, these are its control point, the next one, and the step from the first to the second.
BESIDE_ENDS = ((0, 1, 1), (-1, -2, -1))
_SAMPLES = 4  # A result keeps so many points of each element, to go on from however few its nodes are.
_ON_JOINT = 1e-11  # A point this near to a joint in ρ lies on it. That is below any accuracy asked for.
_INSIDE = 1e-15  # An end's s lies so far inside the curve, where a step on it has the curve's value.


def powers(u: Array, order: int = 0) -> Array:
    """Return the matrix from a polynomial's coefficients to its derivative of this order at the points u."""
    return (polynomial.polyvander(u, DEGREE - order) @ polynomial.polyder(np.eye(FUNCTIONS), order)).T


def basis_on(widths: Array) -> Array:
    """Return the basis by element, function and power, on all but the first and last five of these elements.

    It is NaN on those of no width.
    """
    found = np.empty((len(widths) - 2 * DEGREE, FUNCTIONS, FUNCTIONS))
    pieces.basis_pieces(widths, np.empty(2 * FUNCTIONS), found)
    return found


_AT_QUADRATURE, _AT_POINTS = powers(gauss(FUNCTIONS)[0]), powers(gauss(POINTS)[0])


@dataclass(frozen=True, eq=False)
class Space:
    """The quintic splines on knots from 0 to 1: periodic, or with ends. Control points come in fives.

    A *joint* is a fivefold knot. There the splines are only continuous, and two pieces share a control point.
    """

    knots: Array  # Each is listed once.
    is_open: bool = False
    joints: tuple[int, ...] = ()  # These are indices of knots. If a periodic space has any, the first is 0.

    @classmethod
    def with_joints_at(cls, knots: Array, is_open: bool, places: Sequence[float]) -> "Space":
        """Return the space whose joints are those of these knots that have the values `places`."""
        return cls(knots, is_open, tuple(np.searchsorted(knots, places).tolist()))

    def __len__(self) -> int:
        """Return the number of control points."""
        return len(self.knots) - 1 + DEGREE * self.is_open + (DEGREE - 1) * len(self.joints)

    @functools.cached_property
    def places(self) -> tuple[float, ...]:
        """The values of ρ at the joints."""
        return tuple(self.knots[list(self.joints)].tolist())

    @functools.cached_property
    def bounds(self) -> Array:
        """The indices of the knots between which the pieces lie."""
        return np.array([0, *(joint for joint in self.joints if joint), len(self.widths)])

    @functools.cached_property
    def starts(self) -> Array:
        """The index of each element's first control point."""
        elements = np.arange(len(self.widths))
        if not self.joints:
            return elements
        starts = elements + (DEGREE - 1) * np.searchsorted(self.joints, elements, side="right")
        return starts if self.is_open else starts - (DEGREE - 1 - JOINT)

    @functools.cached_property
    def nodal(self) -> Array:
        """The indices of the control points that lie on the curve: those of the ends and joints, in order."""
        inner = self.starts[list(self.joints)]
        return np.concatenate([[0], inner, [len(self) - 1]]) if self.is_open else inner

    @functools.cached_property
    def beside(self) -> list[slice]:
        """The two control points at each end, and then the three at each joint."""
        ends = [slice(0, 2), slice(len(self) - 2, len(self))] if self.is_open else []
        return ends + [slice(j - 1, j + 2) for j in self.starts[list(self.joints)].tolist()]

    def elements_at(self, places: Array) -> Array:
        """Return the element at each of these places in the `ring`, or the nearest one that has a width."""
        if not self.joints:
            return places.clip(0, len(self.widths) - 1) if self.is_open else places % len(self)
        places = places if self.is_open else places % len(self)
        before = np.searchsorted(self.starts, places, side="right") - 1
        return (before + (places - self.starts[before] > JOINT)).clip(0, len(self.widths) - 1)

    def stretched(self, places: tuple[float, ...]) -> "Space":
        """Return the space with its joints moved. The same control points give the same curve on it."""
        if places == self.places:
            return self
        new = [0.0, *(place for place in places if place), 1.0]
        return Space(np.interp(self.knots, self.knots[self.bounds], new), self.is_open, self.joints)

    def before_joints(self, rho: Array) -> Array:
        """Move those of these points that lie on a joint to just before it, where a jump has not yet come."""
        if not self.joints:
            return rho
        places = np.array(self.places)
        near = places[(np.searchsorted(places, rho + _ON_JOINT) - 1).clip(0)]
        return np.where((np.abs(rho - near) < _ON_JOINT) & (near > 0), near - _ON_JOINT, rho)

    @functools.cached_property
    def widths(self) -> Array:
        return self.knots[1:] - self.knots[:-1]

    @functools.cached_property
    def narrowest(self) -> float:
        return float(self.widths.min())

    @functools.cached_property
    def ring(self) -> Array:
        """A width for each control point. Zeros repeat a knot: five between the ends, and four at a joint."""
        ring = np.zeros(len(self))
        ring[self.starts] = self.widths
        return ring

    def padded(self, values: Array) -> Array:
        """Return values with one more at each side: from across the seam, or at an end the end's own."""
        first, last = values[:1], values[-1:]
        return np.concatenate([first, values, last] if self.is_open else [last, values, first])

    def nearby(self, values: Array, choose: np.ufunc) -> Array:
        """Return the largest or the smallest of each value and its two neighbours."""
        around = self.padded(values)
        return choose(values, choose(around[2:], around[:-2]))

    @functools.cached_property
    def basis(self) -> Array:
        count = len(self) if self.joints else len(self.widths)
        found = basis_on(self.ring[np.arange(-DEGREE, count + DEGREE) % len(self)])
        return found[self.starts] if self.joints else found

    @functools.cached_property
    def weights(self) -> Array:
        """The weights of the quadrature points."""
        return self.gauss_weights(FUNCTIONS)

    @functools.cached_property
    def quadrature_points(self) -> Array:
        """The points at which `project` takes its values: six Gauss points in each element."""
        return self.gauss_points(FUNCTIONS)

    def gauss_points(self, count: int) -> Array:
        """Return `count` Gauss points in each element."""
        return (self.knots[:-1, None] + self.widths[:, None] * gauss(count)[0]).ravel()

    def gauss_weights(self, count: int) -> Array:
        return np.outer(self.widths, gauss(count)[1]).ravel()

    def samples(self, more_than: int = 0) -> Array:
        """Return the knots and equally spaced points between them, from which cubics give the curve again."""
        count = max(_SAMPLES, more_than // len(self.widths) + 1)
        rho = (self.knots[:-1, None] + self.widths[:, None] * (np.arange(count) / count)).ravel()
        return np.append(rho, 1.0) if self.is_open else rho

    @functools.cached_property
    def assembly_rule(self) -> tuple[Array, Array, Array]:
        """The kernels' own Gauss rule: its points, its weights, and the six basis functions at each point."""
        basis = (self.basis @ _AT_POINTS).transpose(0, 2, 1).copy()
        return self.gauss_points(POINTS), self.gauss_weights(POINTS), basis

    def polynomials(self, controls: Array, shift: Array) -> Array:
        found = np.empty((len(self.widths), len(shift), FUNCTIONS))
        pieces.combine(
            self.basis, self.starts, np.ascontiguousarray(controls), np.asarray(shift, float), found
        )
        return found

    def project(self, values: Array, shift: Array, nodal: Array | None = None) -> Array:
        """Return the control points of the nearest spline in L². A column grows by its `shift` in one turn.

        It takes the values `nodal` exactly, at its ends and joints.
        """
        nodal = nodal if nodal is not None and len(self.nodal) else np.zeros((0, len(shift)))
        # The rest is periodic, or zero at the ends.
        origin, rise = (nodal[0], nodal[-1] - nodal[0]) if self.is_open else (values[0], shift)
        rest = values - origin - self.quadrature_points[:, None] * rise
        rows, line = len(self) + BAND, origin + self.greville[:, None] * rise
        controls, is_given = np.empty_like(line), np.zeros(len(self), bool)
        controls[self.nodal], is_given[self.nodal] = nodal - line[self.nodal], True
        work = np.zeros((rows, BAND)), np.zeros((rows, len(shift)))
        basis = (self.basis.reshape(-1, FUNCTIONS) @ _AT_QUADRATURE).reshape(self.basis.shape)
        rule = basis, self.starts, self.weights
        projection.project(*rule, np.ascontiguousarray(rest), is_given, *work, controls)
        controls += line
        controls[self.nodal] = nodal
        return controls

    @functools.cached_property
    def greville(self) -> Array:
        """The Greville abscissae, which are means of knots and the control points of ρ itself."""
        knots = self.knots[np.searchsorted(self.starts, np.arange(len(self)))]  # with their repetitions
        earlier = np.zeros(DEGREE - 1) if self.is_open else knots[1 - DEGREE :] - 1
        return np.convolve(np.append(earlier, knots), np.full(DEGREE, 1 / DEGREE), "valid")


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
        """Project the spline onto other knots. If their joints lie elsewhere, it is stretched to them."""
        own = self.space.stretched(space.places)
        spline = self if own is self.space else Spline(own, self.controls, self.shift)
        values = spline.at(space.quadrature_points)
        return Spline(space, space.project(values, self.shift, self.controls[own.nodal]), self.shift)

    def clamped(self, directions: Sequence[Array | None]) -> "Spline":
        """Return the spline with the control points next to its ends turned onto any given unit tangents."""
        controls = self.controls.copy()
        for (end, inner, sign), direction in zip(BESIDE_ENDS, directions, strict=False):
            if direction is not None:
                reach = math.dist(controls[inner, :2], controls[end, :2])
                controls[inner, :2] = controls[end, :2] + sign * reach * direction
        return Spline(self.space, controls, self.shift)

    def path(self) -> Path:
        marks = tuple((place, math.tau * place) for place in self.space.places)
        return Path(lambda t: self.at(t / math.tau), math.tau * self.space.knots, marks=marks)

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
        rho = self.space.before_joints(rho)
        return frame_of(self.jet(rho), rho, sampling)

    def curvature(self, rho: Array, sampling: Sampling) -> Array:
        return self.frame(rho, sampling)[ROW.kappa]

    def distances(self, points: Array, rho: Array, sampling: Sampling) -> Array:
        """Return the metric's distances to the curve from points that lie in order near its own at `rho`."""
        offsets, tangents = found = np.full((2, len(points), 2), np.inf)
        pieces.offsets(
            self.space.knots, self._polynomials, self.shift, self.space.is_open, points, rho, found
        )
        return normal_distances(points, offsets, tangents, sampling)


def normal_distances(points: Array, offsets: Array, tangents: Array, sampling: Sampling) -> Array:
    """Return the metric's distances to a curve, given offsets that are normal to it in the chart."""
    # A multiple of the tangent makes the offset normal in the metric too.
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
    shares = rho.clip(_INSIDE, 1 - _INSIDE)
    return np.vstack([jet[0].T, out.swapaxes(0, 1).reshape(-1, chunks * LANES)[:, : len(rho)], shares])
