"""Computes the tension, the shear and the moment along a whole curve."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from petscflow.arrays import Array
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.model.scales import EnergyState
from petscflow.splines.kernels.layout import DEGREE, POINTS
from petscflow.splines.spline import Space, Spline

_OVERLAP = 20  # So many elements from its edge, a projection has lost all but 1e-4 of its error there.


class Stresses(NamedTuple):
    """The Lagrangian's density with the part of μ, and its derivatives by θ and by κ."""

    density: Array
    by_theta: Array
    moment: Array


def stresses_at(
    model: Model, spline: Spline, energetics: EnergyState, mu: Array | None, frame: Array
) -> Stresses:
    density, _, _, by_theta, moment = model.integrands.jets(frame, energetics.coefficients)[:5]
    if mu is not None and model.is_material:
        density += Spline(spline.space, mu[:, None], np.zeros(1)).jet(frame[ROW.s], 2)[1, :, 0]
    return Stresses(density, by_theta, moment)


def internal_forces(
    model: Model, spline: Spline, energetics: EnergyState, mu: Array | None, frame: Array
) -> Array:
    """Return the tension, the shear and the moment at the points of a frame, in rows."""
    density, by_theta, moment = stresses_at(model, spline, energetics, mu, frame)
    tension, shear = density - frame[ROW.kappa] * moment, by_theta * np.sqrt(frame[ROW.aspect])
    if model.order == 2:
        return np.array([tension, shear, moment])
    # The discrete equations hold only the parts of the tension and the moment that work on a spline's first
    # and second derivatives. Where the stiffness or the rest curvature varies quickly, the remainders
    # oscillate within each element, and the moment's would drown the shear.
    space, rho = spline.space, frame[ROW.s]
    at_gauss = spline.frame(space.gauss_points(POINTS), model.sampling)
    density, _, moment = stresses_at(model, spline, energetics, mu, at_gauss)
    if model.is_material:
        tension = _projected(density - at_gauss[ROW.kappa] * moment, space, DEGREE - 1).at(rho)
    bending = _projected(moment, space, DEGREE - 2)
    return np.array([tension, shear - bending.slopes(rho) / frame[ROW.speed], bending.at(rho)])


class _Function(NamedTuple):
    """A scalar spline of any degree. Importing SciPy's would slow a small run by a fifth."""

    knots: Array  # with their repetitions
    degree: int
    controls: Array

    def at(self, rho: Array) -> Array:
        columns, basis = _basis(self.knots, self.degree, rho)
        return (self.controls[columns] * basis).sum(axis=0)

    def slopes(self, rho: Array) -> Array:
        spans = self.knots[self.degree + 1 : -1] - self.knots[1 : -self.degree - 1]
        controls = self.degree * np.diff(self.controls) / np.where(spans > 0, spans, np.inf)
        return _Function(self.knots[1:-1], self.degree - 1, controls).at(rho)


def _basis(knots: Array, degree: int, rho: Array) -> tuple[Array, Array]:
    """Return the numbers and values of the B-splines at each point, by Cox and de Boor's recurrence."""
    last = (np.searchsorted(knots, rho, side="right") - 1).clip(degree, len(knots) - degree - 2)
    around = knots[last + np.arange(1 - degree, degree + 1)[:, None]]
    basis = np.zeros((degree + 1, len(rho)))
    basis[0] = 1
    for k in range(1, degree + 1):
        left, right = around[degree - k : degree], around[degree : degree + k]
        rising = basis[:k] * (rho - left) / (right - left)
        basis[:k] -= rising
        basis[1 : k + 1] += rising
    return last + np.arange(-degree, 1)[:, None], basis


def _projected(values: Array, space: Space, degree: int) -> _Function:
    """Project values at the Gauss points in L², onto splines of this degree that may jump at the joints."""
    rho, weights = space.gauss_points(POINTS), space.gauss_weights(POINTS)
    knots, bounds = space.knots, space.bounds
    if not (space.is_open or space.joints):  # Periodic values go on beyond both sides.
        count = len(space.widths)
        turns, elements = np.divmod(np.arange(-_OVERLAP, count + _OVERLAP + 1), count)
        knots, bounds = turns + knots[elements], np.array([0, len(elements) - 1])
        turns, points = np.divmod(np.arange(-POINTS * _OVERLAP, POINTS * (count + _OVERLAP)), len(rho))
        rho, weights, values = turns + rho[points], weights[points], values[points]
    repeated = np.sort(np.append(knots, knots[bounds].repeat(degree)))
    columns, basis = _basis(repeated, degree, rho)
    weighted, count = weights * basis, len(repeated) - degree - 1
    mass = np.empty((degree + 1, count))  # its diagonal, and those below it
    for i in range(degree + 1):
        first = slice(degree + 1 - i)
        mass[i] = np.bincount(columns[first].ravel(), (weighted[i:] * basis[first]).ravel(), count)
    loads = np.bincount(columns.ravel(), (weighted * values).ravel(), count)
    return _Function(repeated, degree, solveh_banded(mass, loads, lower=True, check_finite=False))
