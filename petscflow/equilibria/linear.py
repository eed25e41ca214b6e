"""The energy near a curve, to second order: Newton's steps and the spectrum.

With K the second variation and M the mass of normal displacements, the flow's own system has the matrix
K + σM. It is safe to solve where K is singular or indefinite. Its responses to a basis of normal loads give a
small dense matrix with the eigenvalues θ = 1 / (ω + σ), for the eigenvalues ω of K. Newton's step follows
from that system's increment mode by mode: each is divided by its `rate`, ω / (ω + σ).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from petscflow.arrays import Array
from petscflow.equilibria.crew import Crew, Member
from petscflow.equilibria.family import State
from petscflow.errors import Breakdown, InputError
from petscflow.model import region
from petscflow.splines.kernels.layout import FUNCTIONS, POINTS
from petscflow.splines.problem import compliance, usual_yields
from petscflow.splines.spline import powers
from petscflow.surfaces.area import gauss

_STIFFEST, _UNSTABLE = 1e-7, -1e-5  # θ over its largest: between these it is rounding, or a mode that is held
_SOFT = 1e-4  # of the usual eigenvalue
_AT_POINTS = powers(gauss(POINTS)[0])


class Spectrum(NamedTuple):
    """By ascending ω. A mode is scaled to a root mean square of the length / 2π."""

    values: Array  # ω; infinite for the modes that are held or too stiff to tell
    rates: Array
    readers: Array  # each takes a displacement to its part in one mode
    pushes: Array  # the displacement of each mode, times θ
    thetas: Array

    def parts(self, displacement: Array) -> Array:
        return self.readers @ displacement.ravel()

    def mode(self, index: int) -> Array:
        return self.pushes[index].reshape(-1, 2) / self.thetas[index]


class Linear:
    """At `state`, whose multipliers it improves. Raises Breakdown."""

    def __init__(self, crew: Crew, state: State, offset: float, tolerance: float) -> None:
        self._crew, self._given, self.offset, self._tolerance = crew, state, offset, tolerance
        model = self.model = crew.family.at(state)
        found = crew.call(Member.assemble, state, crew.family.start_for(state), offset, tolerance)
        self.measures, self.coarseness, self.balance = found.measures, found.coarseness, found.balance
        self.radius = found.measures.length / math.tau
        self._rule()
        excess = []
        for i, fixed in zip(model.held_terms, model.held, strict=True):
            amount = (
                region.amount_of(model, i, state.spline.outline())
                if fixed.term.encloses
                else found.balance.amounts[i]
            )
            excess.append(amount - (fixed.value or 0.0))
        if np.isnan(excess).any():
            raise InputError(
                "the curve's area cannot be found: straight lines to its centre leave the metric's domain"
            )
        self._gradients, self._responses = (
            part.reshape(len(excess), state.spline.controls.size)
            for part in (found.gradients, found.responses)
        )
        self._compliance = compliance(
            self._gradients @ self._responses.T, usual_yields(model, found.balance, offset)
        )
        balancing, restoring = -(
            self._compliance @ np.column_stack([self._gradients @ found.increment.ravel(), excess])
        ).T
        self.restoring = (restoring @ self._responses).reshape(-1, 2)
        self.increment = found.increment + (balancing @ self._responses).reshape(-1, 2) + self.restoring
        sizes = [
            found.balance.sizes[i] * self.radius ** (1 + model.terms[i].encloses) for i in model.held_terms
        ]
        self.excess = float(np.abs(np.divide(excess, sizes)).max(initial=0.0))
        # What no small displacement can undo, as on a straight rod or a circle.
        self.stuck = float(
            np.abs((excess + self._gradients @ self.restoring.ravel()) / sizes).max(initial=0.0)
        )
        self._forces = np.abs(balancing) * sizes / self.radius**3 / found.balance.scales.resistance
        self.state = state._replace(
            multipliers=tuple((state.multipliers + balancing).tolist()), angles=tuple(found.balance.angles)
        )
        self.merit = self.size(self.increment)

    def _rule(self) -> None:
        """The kernels' Gauss rule: the basis, the lengths, and what takes a vector to its normal part."""
        spline, space = self._given.spline, self._given.spline.space
        at, tangents = spline.jet(space.gauss_points(POINTS), 2)
        sampling, weights = self.model.sampling, np.outer(space.widths, gauss(POINTS)[1])
        self._lengths = sampling.norm(at, tangents).reshape(weights.shape) * weights
        self._conormals = sampling.conormals(at, tangents).reshape(*weights.shape, 2)
        self._basis, self._reach = space.basis @ _AT_POINTS, space.reach % len(space)

    def size(self, displacement: Array) -> float:
        """The root mean square of its normal part, over the length / 2π."""
        normal = ((self._basis.transpose(0, 2, 1) @ displacement[self._reach]) * self._conormals).sum(axis=2)
        return math.sqrt((self._lengths * normal**2).sum() / self.measures.length) / self.radius

    @property
    def scale(self) -> float:
        """A usual size of the low eigenvalues, from the square of a wave number."""
        square = max(self.radius**-2, 2 * self.measures.bending / self.measures.length)
        scales, lam = (
            self.balance.scales,
            self.model.named_prices(self.model.prices(self.state.multipliers))["lambda"],
        )
        return scales.rate * (
            square * (square + abs(lam) / scales.stiffness) if scales.order == 4 else self.radius**-2
        )

    @property
    def residual(self) -> float:
        """The displacement, over the length / 2π, that would cause as large a force in a usual mode.

        The multipliers count too, since the spectrum is that of the ones that were given.
        """
        forces = self.merit * self.offset, *self._forces
        return max(max(forces) / self.scale, self.excess)

    def worth_moving(self, rates: Array, parts: Array) -> Array:
        """An isometry's mode has only the rate and the force that errors give it.

        So a soft mode moves only once its force is most of what is left, and more than the knots explain.
        """
        usual = self.scale / self.offset
        firm = np.abs(rates) > usual * (_SOFT + min(100 * self.residual, 0.01))
        return firm | (np.abs(parts) > max(self.merit / 2, usual * self._tolerance))

    def _products(self, weights: Array) -> Array:
        """Of all pairs of basis functions."""
        count, local = (
            len(self._given.spline.space),
            (self._basis * weights[:, None]) @ self._basis.transpose(0, 2, 1),
        )
        places = np.repeat(self._reach, FUNCTIONS, axis=1) * count + np.tile(self._reach, FUNCTIONS)
        return np.bincount(places.ravel(), local.ravel(), count**2).reshape(count, count)

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        """To be asked for before the crew assembles anything else."""
        loads = np.stack(
            [self._products(self._lengths * self._conormals[..., axis]) for axis in range(2)], axis=2
        )
        pushes, loads = (
            -self._crew.call(Member.respond, loads).reshape(len(loads), -1),
            loads.reshape(len(loads), -1),
        )
        pushes -= (pushes @ self._gradients.T) @ self._compliance @ self._responses
        if not np.isfinite(pushes).all():
            raise Breakdown("the second variation is not finite", "")
        matrix = loads @ pushes.T
        thetas, vectors = scipy.linalg.eigh(
            (matrix + matrix.T) / 2, self._products(self._lengths), check_finite=False
        )
        largest, unit = np.abs(thetas).max(), self.radius * math.sqrt(self.measures.length)
        thetas[(_UNSTABLE * largest < thetas) & (thetas < _STIFFEST * largest)] = 0
        with np.errstate(divide="ignore"):
            values = 1 / thetas - self.offset
        order = values.argsort(kind="stable")
        vectors, thetas = vectors.T[order], thetas[order]
        return Spectrum(
            values[order], 1 - self.offset * thetas, vectors @ loads / unit, vectors @ pushes * unit, thetas
        )

    @property
    def better_offset(self) -> float | None:
        """σ, if this one is not safely above the most unstable mode's rate, or is needlessly large."""
        wanted = 3 * max(self.scale, -self.spectrum.values[0])
        return None if wanted / 2 < self.offset < 10 * wanted else wanted

    def displacement(self, increment: Array, parts: Array) -> Array:
        """An increment of this system, changed to have these parts in the modes."""
        spectrum = self.spectrum
        free = spectrum.thetas != 0
        more = (parts - spectrum.parts(increment))[free] / spectrum.thetas[free]
        return increment + (more @ spectrum.pushes[free]).reshape(-1, 2)
