"""Holds one rank's part of a curve on fixed knots: its BDF history, and the iterate of Newton's method."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.lanes import LANES, aligned
from petscflow.compiled.rows import GHOSTS
from petscflow.errors import Breakdown, Failure
from petscflow.evolution import left_domain
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.splines.elements import elements_of, in_lanes, own_nodes
from petscflow.splines.kernels import history, measures, pieces
from petscflow.splines.kernels.layout import (
    DEGREE,
    FIGURE,
    FUNCTIONS,
    GROUP,
    ITERATE_ROWS,
    MULTIPLIER,
    POINTS,
    SUMS,
    Constants,
)
from petscflow.splines.kernels.measures import Measures, Tolerances
from petscflow.splines.patches import Share
from petscflow.surfaces import area

_REST = np.array([[1.0, 0.0], [0.0, 0.0]])  # the weights of a prediction that stays where it is
_NO_SHIFT = np.zeros(2)

# Beside the outlines on a grid, elements are short for the metric's sake and not the curve's. So a step may
# err by so many times the usual share of one. The chart's bends there are refraction, and lose no digits.
_ROUGH_SHARE = 200.0


class Iterate:
    """One rank's share of a curve. The methods that give figures are collective."""

    def __init__(self, model: Model, team: Team, share: Share) -> None:
        patch, chunks = share.patch, share.patch.chunks
        self.model, self.team, self.patch, self.own = model, team, patch, patch.own
        turns, self._columns = patch.columns()
        self.elements = elements_of(patch, share.target_speeds, np.outer(model.shift, turns))
        self.past = aligned(history.LEVELS, 2, len(turns))
        # No solve reaches the last chunk's padding, or beyond an end, or a rank that waits.
        self._is_unreached = (turns != 0) & patch.is_open
        self._is_unreached[DEGREE + len(self.own) + GHOSTS * GROUP if self.own else 0 :] = True
        self._take(share.past)
        self.rows = aligned(ITERATE_ROWS, len(turns))

        # These have a column for each Gauss point.
        self.frame = aligned(len(ROW), chunks * POINTS * LANES)
        self.samples = aligned(model.sampling.deep_size, chunks * POINTS * LANES)
        if share.arclengths is not None:
            self.frame[ROW.s] = in_lanes(share.arclengths).ravel()

        self.kind = (0,) * len(self.samples)  # Its length tells the kernels the metric's kind.
        sampling = model.sampling
        self._sample = functools.partial(
            sampling.sampler, self.frame[:2].T, sampling.parameters, self.samples.T
        )
        self._places = history.Places(self.elements.basis, self.elements.periods, self.frame)
        drag = model.dissipation.drag
        brake = model.is_uniform_ring and not drag
        self.constants = np.array(Constants(0.0, 0.0, drag, sliding=float(drag > 0), brake=float(brake)))
        self._scratch = measures.scratch(len(self.samples))
        self._indicator = np.zeros(len(self.own))
        self._totals = np.empty(measures.TOTALS)
        state = self.elements, self.rows, self.samples, self.kind, self.constants
        results = self.frame, self._indicator, self._totals
        self._measure = functools.partial(measures.measure, *state, self._scratch, *results)

    def _take(self, past: Array) -> None:
        self.past[: past.shape[1]] = past.transpose(1, 2, 0)
        self.past[1:, :, self._is_unreached] = 0

    def take_curve(self, controls: Array) -> None:
        """Replace the curve by the one with these control points, which are all of them."""
        self._take(controls[self._columns, None])

    def mine(self, columns: Array) -> Array:
        """Return the columns of this rank's own control points, without the ghosts."""
        return columns[..., DEGREE : DEGREE + len(self.own)]

    def gather(self, levels: int) -> Array:
        """Return the history on rank 0, by control point, level and axis."""
        return self.team.gather(self.mine(self.past[:levels]).transpose(2, 0, 1))

    def predict(self, weights: Array, order: int) -> None:
        history.predict(self.past, weights, order, self.rows, self._places)
        self._sample()
        basis, work = self.elements.basis, self._scratch.inputs
        measures.observe(basis, self.rows, self.samples, self.kind, work, self.frame)

    def stay(self) -> None:
        """Make the curve itself the iterate."""
        self.predict(_REST, 0)

    def correct(self, increment: Array, leading: float) -> None:
        """Add an increment with its ghosts. The velocity changes by `leading` times as much.

        The frame is out of date until the next call of `measure`.
        """
        history.correct(increment, leading, self.elements.units, self.rows, self._places)
        self._sample()

    def take_mu(self, mu: Array) -> None:
        """Set μ from its values at all control points."""
        self.rows[MULTIPLIER] = mu[self._columns]

    @property
    def own_units(self) -> Array:
        """The units of μ in the linear system, at this rank's control points."""
        return self.mine(self.elements.units[DEGREE:])

    def accept(self, weights: Array, order: int) -> None:
        history.remember(self.rows, weights, order, self.past)

    def replace_curve(self) -> None:
        """Take the iterate for the curve, and move the past curves by as much."""
        self.past[0] = self.rows[:2]

    def has_end(self, side: int) -> bool:
        return self.patch.is_open and self.has(side)

    def has(self, support: int) -> bool:
        """Tell whether this rank has the end or the station with this number among the model's supports."""
        return support in self.patch.beside

    def beside(self, support: int) -> Array:
        """Return x and y of the control points at a support that this rank has, in a row for each."""
        controls, offset = self.patch.beside[support], DEGREE - self.own.start
        return self.rows[:MULTIPLIER, controls.start + offset : controls.stop + offset].T

    def length(self) -> float:
        """Return the length of this rank's own elements, or 1 if the metric has no value there."""
        length = self.frame[ROW.speed].take(self.own_points) @ self.elements.own_weights.take(self.own_points)
        return float(length) if 0 < length < math.inf else 1.0

    def measure(self, tolerances: Tolerances) -> Measures:
        if self.model.outlines:
            tolerances = tolerances._replace(share=_ROUGH_SHARE * tolerances.share, cancels=0.0)
        self._measure(tuple(tolerances))
        found = self.team.combined(self._totals, SUMS).tolist()
        if not (0 < found[FIGURE.length] < math.inf and math.isfinite(found[FIGURE.bending])):
            raise Breakdown(left_domain(self.model.working_metric), kind=Failure.LEFT_DOMAIN)
        return measures.from_totals(found, tolerances)

    @functools.cached_property
    def own_points(self) -> Array:
        """The columns of the frame that hold this rank's own Gauss points, in their order along the curve."""
        return self._points_from(DEGREE)

    def _points_from(self, element: int) -> Array:
        places = np.arange(self.frame.shape[1]).reshape(-1, POINTS, LANES).swapaxes(1, 2).reshape(-1, POINTS)
        places = places[element : DEGREE + len(self.own)].ravel()
        return places[self.elements.weights.ravel()[places] > 0]

    def frame_along(self, *, ghosts: bool) -> Array:
        """Return the frame at this rank's Gauss points, in their order along the curve."""
        return self.frame.take(self._points_from(0) if ghosts and self.own else self.own_points, axis=1)

    def error_indicator(self) -> Array:
        """Return the error indicator of each of this rank's elements, as it was last measured."""
        return self._indicator[self.patch.real] ** (1 / 12)

    def curve(self, weights: Array) -> Array:
        """Return the control points in this rank's columns, for these weights of the history's levels."""
        return (weights @ self.past[: len(weights)].reshape(len(weights), -1)).reshape(2, -1)

    def own_jet(self, curve: Array, rho: Array, orders: int) -> Array:
        """Return what `Spline.jet` does for such a `curve`, at points within this rank's knots."""
        out, polynomials = np.empty((orders, len(rho), 2)), np.empty((len(self.patch.real), 2, FUNCTIONS))
        unrolled = np.add(curve.T, self.elements.periods.T, order="C")
        pieces.combine(*self.patch.own_basis, unrolled, _NO_SHIFT, polynomials)
        pieces.evaluate(self.patch.knots, polynomials, rho, out)
        return out

    def jet(self, curve: Array, rho: Array, orders: int) -> Array:
        """Return such a curve's jet on rank 0, at ascending points that all ranks know."""
        if self.team.size == 1:
            return self.own_jet(curve, rho, orders)
        first, last = rho.searchsorted(self.patch.knots[[0, -1]]) if self.own else (0, 0)
        if self.own and self.own.stop == self.patch.controls:  # The last rank also has ρ = 1.
            last = len(rho)
        return self.team.gather(self.own_jet(curve, rho[first:last], orders).swapaxes(0, 1)).swapaxes(0, 1)

    def swept(self, densities: Sequence[area.Density]) -> list[float]:
        """Return this rank's part of what integrals over the region gain from the curve to the iterate."""
        start = own_nodes(self.elements, len(self.own), self.past[0] + self.elements.periods)
        change = own_nodes(self.elements, len(self.own), self.rows[:2] - self.past[0])
        return [area.swept(start, change, density, POINTS) for density in densities]
