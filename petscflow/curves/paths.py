"""A path is a parametrised curve. Adaptive Chebyshev panels give its arclength nearly to rounding."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from petscflow.arrays import Array
from petscflow.errors import InputError

_DEGREE = 8  # The polynomial on each panel has this degree.
_FIRST_PANELS, _MAX_PANELS = 96, 1_000_000
_NODES = -np.cos(np.linspace(0, math.pi, _DEGREE + 1))
# These matrices act on values at the nodes. LAPACK's inverse would round differently with other threads.
_WEIGHTS = np.array([1, *[2] * (_DEGREE - 1), 1])
_TO_SERIES = chebyshev.chebvander(_NODES, _DEGREE).T * np.outer(_WEIGHTS, _WEIGHTS) / (2 * _DEGREE)
_TO_POWERS = np.column_stack([chebyshev.cheb2poly(series) for series in _TO_SERIES.T])
_TO_TAIL = _TO_SERIES[-2:]
_TO_SLOPES = polynomial.polyvander(_NODES, _DEGREE - 1) @ polynomial.polyder(_TO_POWERS)
_TO_INTEGRAL = polynomial.polyint(_TO_POWERS, lbnd=-1)
_ROUNDING = 200 * np.finfo(float).eps
_BESIDE = 1e-12  # This change of a path's parameter chooses one side of a corner.


class Outline(NamedTuple):
    """An outline is a quadrature rule along a curve."""

    sites: Array  # The quadrature points run from 0 to 1.
    weights: Array
    points: Array
    tangents: Array  # These are the derivatives by the parameter in [0, 1], times the weights.
    ends: Array

    @property
    def nodes(self) -> tuple[Array, Array]:
        return self.points, self.tangents


@dataclass(frozen=True, eq=False)
class Path:
    """A path is a curve whose function `at` maps parameters in [0, 2π] to points of shape (n, 2)."""

    at: Callable[[Array], Array]
    breaks: Array = field(default_factory=lambda: np.zeros(0))  # A derivative may jump at these parameters.
    places_nodes: bool = False  # If it is true, a polygon's nodes lie at equal steps of the parameter.
    # Each pair has a share of a rod's length and the parameter of the point that stands for it. Between two
    # such marks, the share grows in proportion to the arclength.
    marks: tuple[tuple[float, float], ...] = ()

    @property
    def ends(self) -> Array:
        return self.at(np.array([0.0, math.tau]))

    def mapped(self, transform: Callable[[Array], Array]) -> "Path":
        return replace(self, at=lambda t: transform(self.at(t)))

    def reversed(self) -> "Path":
        marks = tuple((1 - share, math.tau - t) for share, t in self.marks[::-1])
        return Path(lambda t: self.at(math.tau - t), math.tau - self.breaks[::-1], marks=marks)


def straight(first: Array, last: Array) -> Path:
    return Path(lambda t: first + np.outer(t / math.tau, last - first))


def in_chart(points: Array, vectors: Array) -> Array:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def _values(coefficients: Array, u: Array) -> Array:
    """Evaluate each column's polynomial at its own u, without the temporary arrays of NumPy's `polyval`."""
    values = coefficients[-1].copy()
    for row in coefficients[-2::-1]:
        values *= u
        values += row
    return values


class Arclength:
    """The arclength of a path is integrated on panels, with the `norm` of vectors at points.

    Each panel is bisected until a polynomial matches the path on it, to `tolerance` times its length.
    """

    def __init__(self, path: Path, norm: Callable[[Array, Array], Array], tolerance: float) -> None:
        self._path = path
        edges = np.unique([0.0, *path.breaks, math.tau])
        counts = np.cumsum([0, *np.ceil(np.diff(edges) * (_FIRST_PANELS / math.tau))])
        edges = np.interp(np.arange(counts[-1] + 1), counts, edges)
        left, right = edges[:-1], edges[1:]
        reach = np.abs(path.at(edges)).max()  # A formula's rounding errors may scale with this anywhere.
        found: list[tuple[Array, ...]] = []
        while len(left):
            if len(left) + sum(len(panels[0]) for panels in found) > _MAX_PANELS:
                raise InputError(f"the curve is too rough: {_MAX_PANELS:,} polynomial pieces do not give it")
            good, slopes, speeds = _examine(path, norm, left, right, tolerance, reach)
            found.append((left[good], right[good], slopes[good], speeds[good]))
            middle = (left + right)[~good] / 2
            left, right = np.concatenate([left[~good], middle]), np.concatenate([middle, right[~good]])
        left, right, slopes, speeds = map(np.concatenate, zip(*found, strict=True))
        order = left.argsort()
        self.edges, self._slopes = np.append(left[order], math.tau), slopes[order]
        self._speeds, self._arcs = _TO_POWERS @ speeds[order].T, _TO_INTEGRAL @ speeds[order].T
        self._lengths = self._arcs.sum(axis=0)
        self._reached = np.concatenate([[0.0], np.cumsum(self._lengths)])
        self.total = float(self._reached[-1])
        jumps = (np.diff(self.edges) < 1e-10) & (self._lengths > 1e-6 * self.total)
        if jumps.any():
            x, y = path.at(self.edges[:-1][jumps][:1])[0]
            raise InputError(f"the curve jumps at ({x:g}, {y:g}), or its speed is infinite there")

    def _locate(self, t: Array) -> tuple[Array, Array]:
        panel = np.searchsorted(self.edges[1:-1], t, side="right")
        return panel, 2 * (t - self.edges[panel]) / (self.edges[panel + 1] - self.edges[panel]) - 1

    def fractions(self, t: Array) -> Array:
        """Return the fraction of the length up to each parameter."""
        panel, u = self._locate(t)
        return (self._reached[panel] + _values(self._arcs.take(panel, axis=1), u)) / self.total

    def parameters(self, fractions: Array) -> Array:
        """Invert `fractions` by Newton's method, safeguarded by bisection."""
        panel = np.searchsorted(self._reached[1:-1], fractions * self.total, side="right")
        wanted = fractions * self.total - self._reached[panel]
        arcs, speeds = self._arcs.take(panel, axis=1), self._speeds.take(panel, axis=1)
        u = np.clip(2 * wanted / np.maximum(self._lengths[panel], 1e-300) - 1, -1, 1)
        low, high = np.full_like(u, -1.0), np.full_like(u, 1.0)
        for _ in range(60):
            excess = _values(arcs, u) - wanted
            if not (missed := np.abs(excess) > 2e-15 * self.total).any():
                break
            low, high = np.where(excess < 0, u, low), np.where(excess < 0, high, u)
            guess = u - excess / np.maximum(_values(speeds, u), 1e-300)
            u = np.where(missed, np.where((low <= guess) & (guess <= high), guess, (low + high) / 2), u)
        return self.edges[panel] + (u + 1) / 2 * (self.edges[panel + 1] - self.edges[panel])

    @functools.cached_property
    def _marked(self) -> tuple[Array, Array]:
        shares, parameters = np.array([(0.0, 0.0), *self._path.marks, (1.0, math.tau)]).T
        return shares, np.append(self.fractions(parameters[:-1]), 1.0)

    def at_shares(self, shares: Array) -> Array:
        """Return the parameters of these shares of the length, as the path's marks count them."""
        if not self._path.marks:
            return self.parameters(shares)
        found, marks = self.parameters(np.interp(shares, *self._marked)), np.array(self._path.marks)
        # A mark may be a corner, which rounding must not miss.
        following = np.searchsorted(marks[:, 0], shares - _ROUNDING).clip(max=len(marks) - 1)
        return np.where(np.abs(marks[following, 0] - shares) <= _ROUNDING, marks[following, 1], found)

    def shares(self, t: Array) -> Array:
        """Invert `at_shares`."""
        return np.interp(self.fractions(t), *self._marked[::-1]) if self._path.marks else self.fractions(t)

    def outline(self) -> Outline:
        """Return the composite Clenshaw–Curtis rule on the panels."""
        half = np.diff(self.edges)[:, None] / 2
        t = np.minimum(self.edges[:-1, None] + half * (1 + _NODES), self.edges[1:, None]).ravel()
        rule = _TO_INTEGRAL.sum(axis=0)
        weights, tangents = (half * rule).ravel(), (self._slopes * rule[:, None]).reshape(-1, 2)
        return Outline(t / math.tau, weights / math.tau, self._path.at(t), tangents, self._path.ends)

    def velocities(self, t: Array) -> Array:
        """Return the derivatives by the parameter."""
        panel, u = self._locate(t)
        slopes = np.einsum("ik,ikc->ic", polynomial.polyvander(u, _DEGREE) @ _TO_POWERS, self._slopes[panel])
        return 2 * slopes / np.diff(self.edges)[panel, None]

    def tangents(self, t: Array) -> Array:
        """Return the tangents, normalised to length 1 in the chart."""
        slopes = self.velocities(t)
        return slopes / np.hypot(*slopes.T)[:, None]


def velocities_beside(path: Path, t: Array) -> tuple[Array, Array]:
    """Return a path's derivatives just before and just after these parameters, where it may have corners."""
    arcs = Arclength(replace(path, breaks=np.union1d(path.breaks, t)), in_chart, 1e-12)
    return arcs.velocities((t - _BESIDE) % math.tau), arcs.velocities(t + _BESIDE)


@np.errstate(all="ignore")
def points_along(path: Path, norm: Callable[[Array, Array], Array], fractions: Array) -> Array:
    """Return the points at these fractions of the path's length."""
    return path.at(Arclength(path, norm, 1e-9).parameters(fractions))


def _examine(
    path: Path,
    norm: Callable[[Array, Array], Array],
    left: Array,
    right: Array,
    tolerance: float,
    reach: float,
) -> tuple[Array, Array, Array]:
    """Return whether each panel is resolved, and the velocities and speeds at its nodes on [−1, 1]."""
    half = (right - left)[:, None] / 2
    t = np.minimum(left[:, None] + half * (1 + _NODES), right[:, None])
    points = path.at(t.ravel()).reshape(*t.shape, 2)
    offsets = points - points[:, :1]
    slopes = _TO_SLOPES @ offsets
    speeds = norm(points, slopes)
    if not np.isfinite(speeds).all():
        x, y = points.reshape(-1, 2)[np.isfinite(speeds).argmin()]
        raise InputError(f"the curve is not finite, or leaves the metric's domain, near ({x:g}, {y:g})")
    extent = np.abs(offsets).max(axis=(1, 2))
    rounding = _ROUNDING * (reach + extent * math.pi / half[:, 0])
    allowed = np.maximum(tolerance * extent, rounding)
    shape_is_good = np.abs(_TO_TAIL @ offsets).max(axis=(1, 2)) <= allowed
    speed_is_good = np.abs(speeds @ _TO_TAIL.T).max(axis=1) * extent <= 10 * allowed * speeds.max(axis=1)
    return shape_is_good & speed_is_good, slopes, speeds
