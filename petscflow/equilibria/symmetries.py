"""Finds a model's continuous symmetries, which tell their zero modes from those of bifurcations.

The candidates are the surface's Killing fields, and in the Euclidean plane all Möbius fields, since an energy
may be invariant under those too. A candidate passes if it changes nothing on several curves near the given
one. No test looks at the size of a force, so a weak force is not taken for none.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import Polynomial, polynomial

from petscflow.arrays import Array
from petscflow.equilibria import killing
from petscflow.equilibria.problem import Curve
from petscflow.model.integrands import GRADIENT, INSIDE, JETS, ROW
from petscflow.splines.ends import supports_of
from petscflow.splines.kernels.layout import FUNCTIONS, POINTS
from petscflow.splines.spline import frame_of, powers
from petscflow.surfaces.area import gauss

# A motion is a symmetry if the change that it makes is below this share of the sum of the parts without sign.
# The fields themselves are a hundred times more exact.
_INVARIANT = 1e-7
# A field with a smaller share across the curve only slides along it, as when a circle turns.
_MOVING = 1e-5
_RHO = Polynomial([0, 1])
_WOBBLE = 0.03  # The other curves lie this share of the size of the curve's bends away from it.
# This takes a polynomial's values at an element's quadrature points to those at the kernels' Gauss points.
_TO_POINTS = np.linalg.solve(powers(gauss(FUNCTIONS)[0]), powers(gauss(POINTS)[0]))


_KNOWN: WeakKeyDictionary[Curve, Array] = WeakKeyDictionary()  # A bifurcation asks twice.


class Fields(NamedTuple):
    """What each candidate does to each point of a curve, by candidate and point. Supports come last."""

    x: Array
    y: Array
    theta: Array
    kappa: Array
    stretch: Array  # the relative change of lengths


class _Tests(NamedTuple):
    """A symmetry's combination makes each row of `changes` zero."""

    changes: Array
    sizes: Array  # the sums of their parts without sign


def symmetries(curve: Curve) -> Array:
    """Return the mass-weighted coordinates of the symmetries that move the curve, in orthonormal rows."""
    if curve not in _KNOWN:
        _KNOWN[curve] = _found(curve)
    return _KNOWN[curve]


def _found(curve: Curve) -> Array:
    model, space = curve.model, curve.state.space
    rho = np.concatenate([space.quadrature_points, space.before_joints(np.array(space.places)), [0.0, 1.0]])
    base = curve.spline.jet(rho)
    middle = len(space.widths) // 2 if space.is_open else 0  # the knot that all the curves share
    is_plane = (
        model.sampling.conformal and not model.sampling.deep(base[0])[1:].any() and not model.shift.any()
    )

    def candidates(jet: Array) -> tuple[Fields, Array]:
        if is_plane:
            return _moebius(jet, base[0]), np.zeros((0, 6))
        found = killing.along(model.sampling, space, jet, middle, np.hypot(*base[1].T).mean() / math.tau)
        return Fields(*found.motion, *np.zeros((2, *found.motion[0].shape))), found.defects

    own, tests = candidates(base)[0], []
    wobbles = _wobbles(curve, rho, base, space.knots[middle])
    for wobble in itertools.islice(wobbles, len(own.x) + 1):  # Each curve gives one test of the energy.
        fields, defects = candidates(base + wobble)
        tests.append(_Tests(defects, np.ones_like(defects)))
        tests += _changes(curve, frame_of(base + wobble, rho, model.sampling), base + wobble, fields)
    changes, sizes = (np.vstack(part) for part in zip(*tests, strict=True))
    if not np.isfinite(changes).all():  # Beside the edge of a domain, nothing is proved.
        return np.zeros((0, curve.mass.size))
    bound = max(_INVARIANT, model.sampling.precision)
    return _moving(curve, own, _invariant(changes, sizes, (2, 3, 6) if is_plane else (3,), bound))


def _invariant(changes: Array, sizes: Array, families: tuple[int, ...], bound: float) -> Array:
    """Return the combinations of the candidates that pass all tests, in rows.

    Each family is so many first candidates. They are tested apart, or what a dilation does to the bending
    energy would drown what a translation does to a weak potential.
    """
    found = []
    for before, count in itertools.pairwise((0, *families)):
        relative = changes[:, :count] / np.maximum(sizes[:, :count].max(axis=1, keepdims=True), 1e-300)
        _, defects, combinations = np.linalg.svd(relative, full_matrices=False)
        if len(passed := combinations[defects < bound]):
            mixes, news, _ = np.linalg.svd(passed[:, before:], full_matrices=False)
            found.append(np.pad(mixes.T[news > 1e-3] @ passed, ((0, 0), (0, families[-1] - count))))
    return np.vstack([np.zeros((0, families[-1])), *found])


def _moebius(jet: Array, points: Array) -> Fields:
    """Return the fields 1, i, iz, z, z² and iz², for z about the centre of these points and in their size."""
    centre = points.mean(axis=0) @ [1, 1j]
    size = np.abs(points @ [1, 1j] - centre).max()
    place, tangent, bend = jet @ [1, 1j]
    z = (place - centre) / size
    factors = np.array([1, 1j, 1j, 1, 1, 1j])[:, None]
    degrees = [0, 0, 1, 1, 2, 2]
    zero, speed = np.zeros_like(z), np.abs(tangent)
    field = factors * size * np.array([zero + 1, z, z * z])[degrees]
    slope = factors * np.array([zero, zero + 1, 2 * z])[degrees]
    second = factors * np.array([zero, zero, zero + 2 / size])[degrees]
    kappa = (tangent.conj() * bend).imag / speed**3
    return Fields(
        field.real, field.imag, slope.imag, (second * tangent / speed).imag - kappa * slope.real, slope.real
    )


def _wobbles(curve: Curve, rho: Array, base: Array, through: float) -> Iterator[Array]:
    """Yield the jets of random displacements that respect the supports, and vanish at ρ = `through`."""
    random, ends = np.random.default_rng(0), curve.model.working_ends
    speeds = np.hypot(*base[1].T)
    size = _WOBBLE * min(speeds.min() / math.tau, (speeds**2 / (np.hypot(*base[2].T) + 1e-300)).min())

    powers_of_rho = polynomial.polyvander(rho, 11)

    def jet_of(coefficients: Array) -> Array:
        """Evaluate the polynomials in the columns, by order of the derivative, point and column."""
        derivatives = (polynomial.polyder(coefficients, order) for order in range(3))
        return np.array([powers_of_rho[:, : len(part)] @ part for part in derivatives])

    shapes = jet_of(_shapes(tuple(end.keeps_angle for end in ends), through))
    blends = {}  # Each is 1 at an end that moves, and flat at both.
    for side, (end, distance, there) in enumerate(
        zip(ends, (_RHO, 1 - _RHO), (through, 1 - through), strict=False)
    ):
        if end.point is None:
            blend = (1 - distance) ** 2 * (1 - distance / there) * (1 + (2 + 1 / there) * distance)
            blends[side] = jet_of(blend.coef[:, None])
    stations = curve.model.stations
    held = [station for station in stations if not station.is_loose]
    columns = [i - len(stations) - 2 for i, station in enumerate(stations) if not station.is_loose]
    while True:
        wobble = size * shapes @ random.uniform(-1, 1, (shapes.shape[2], 2))
        for side, blend in blends.items():
            point = base[0, side - 2]
            wobble += blend * (ends[side].nearest_place(point + size * random.uniform(-1, 1, 2)) - point)
        if held:  # A piecewise linear correction takes each station back to where it may lie.
            moved = base[0, columns] + wobble[0, columns]
            moves = [one.nearest_place(point) - point for one, point in zip(held, moved, strict=True)]
            knots = {0.0: np.zeros(2), through: np.zeros(2)} | dict(
                zip(rho[columns].tolist(), moves, strict=True)
            )
            places, values = zip(*sorted(knots.items()), (1.0, knots[0.0]), strict=True)
            piece, slopes = (
                np.searchsorted(places[1:-1], rho),
                np.diff(values, axis=0) / np.diff(places)[:, None],
            )
            wobble[0] += np.transpose([np.interp(rho, places, z) for z in np.transpose(values)])
            wobble[1] += slopes[piece]
        yield wobble


@functools.lru_cache(8)
def _shapes(keep_angles: tuple[bool, ...], through: float) -> Array:
    """Return six polynomials, in columns, that move no end and turn none that keeps its angle."""
    window = 8 * (_RHO - through) * _RHO * (1 - _RHO) if keep_angles else 64 * (_RHO * (1 - _RHO)) ** 3
    for keeps_angle, distance in zip(keep_angles, (_RHO, 1 - _RHO), strict=False):
        if keeps_angle:
            window *= distance
    return np.transpose(
        [np.pad((window * (2 * _RHO - 1) ** power).coef, (0, 5 - power)) for power in range(6)]
    )


def _changes(curve: Curve, frame: Array, jet: Array, fields: Fields) -> Iterator[_Tests]:
    """Yield the changes of the energy and the constrained terms, and then of the supports' conditions."""
    model, others = curve.model, len(curve.model.stations) + 2
    weights = np.pad(curve.state.space.weights, (0, others))
    frame[:, -others:] = frame[:, :1]  # A density need not be finite at an end.
    coefficients = model.coefficients()
    jets = model.integrands.jets(frame, coefficients)
    # Each further term is also tested alone, or a weak one that breaks a symmetry would drown in the others.
    units = np.eye(len(coefficients))[[i for i in range(1, len(model.energy)) if coefficients[i]]]
    alone = [model.integrands.jets(frame, unit)[[*range(5), INSIDE]] for unit in units]
    # Each term has a row of its derivatives by the length, x, y, θ, κ and the region, at all points.
    slopes = (
        np.concatenate([jets[:5], jets[[INSIDE]], jets[JETS:], *alone]).reshape(-1, GRADIENT, len(weights))
        * weights
    )
    slopes[:, :5] *= frame[ROW.speed]
    outward = model.sampling.density(jet[0]) * (fields.x * jet[1, :, 1] - fields.y * jet[1, :, 0])
    motion = np.hstack([fields.stretch, fields.x, fields.y, fields.theta, fields.kappa, outward]).T
    slopes, (loads, conditions) = slopes.reshape(len(slopes), -1), _at_the_supports(curve, jet, fields)
    changes, sizes = slopes @ motion, np.abs(slopes) @ np.abs(motion)
    changes[0] += loads.sum(axis=1)
    sizes[0] += np.abs(loads).sum(axis=1)
    yield _Tests(changes, sizes)
    for row in conditions:
        yield _Tests(row, np.ones_like(row))


def _at_the_supports(curve: Curve, jet: Array, fields: Fields) -> tuple[Array, list[Array]]:
    """Return the parts of the change of the supports' energies, and a row for each of their conditions."""
    loads, rows = np.zeros((len(fields.x), 0)), []
    size = np.hypot(fields.x, fields.y).max()
    for support, angle in zip(supports_of(curve.model), curve.state.angles, strict=True):
        end, at = support.end, support.number - 2
        if support.is_station:
            at -= len(curve.model.supports)
        point, tangent = jet[0, at], jet[1, at]
        motion = np.column_stack([fields.x[:, at], fields.y[:, at], fields.theta[:, at]])
        load = support.load_at(point, tangent, angle)
        loads = np.hstack([loads, -motion * [*load.force, load.moment]])
        if end.point is not None:
            rows += list(motion[:, :2].T / size)
        if end.wall:
            rows.append(motion[:, :2] @ end.wall.normal(point) / size)
        if end.direction is not None:
            rows.append(motion[:, 2] / np.abs(fields.theta).max())
    return loads, rows


def _moving(curve: Curve, fields: Fields, combinations: Array) -> Array:
    """Return the coordinates of the candidates' combinations that do more than slide along the curve."""
    mass, vectors = curve.mass, np.stack([fields.x, fields.y], axis=-1)[:, : len(curve.state.space.weights)]
    vectors = _TO_POINTS.T @ np.tensordot(combinations, vectors, 1).reshape(
        len(combinations), len(mass.points) // POINTS, FUNCTIONS, 2
    )
    if not len(vectors):
        return np.zeros((0, mass.size))
    # In a basis that is orthonormal in the chart, no combination is small by cancellation alone.
    basis = np.linalg.qr(vectors.reshape(len(vectors), -1).T)[0].T.reshape(len(vectors), -1, 2)
    parts = mass.of_field(basis)
    whole = max(np.linalg.norm(parts), np.linalg.norm(mass.of_field(basis[0] @ [[0, 1], [-1, 0]])))
    _, sizes, moving = np.linalg.svd(parts - parts @ mass.slides.T @ mass.slides, full_matrices=False)
    return moving[sizes > _MOVING * whole]
