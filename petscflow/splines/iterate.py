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
from petscflow.splines.elements import elements_of, own_nodes, shares_in_lanes
from petscflow.splines.kernels import history, measures
from petscflow.splines.kernels.layout import (
    DEGREE,
    FIGURE,
    GROUP,
    ITERATE_ROWS,
    MULTIPLIER,
    POINTS,
    SUMS,
    Constants,
)
from petscflow.splines.kernels.measures import Measures, Tolerances
from petscflow.splines.spline import Space
from petscflow.surfaces import area

_REST = np.array([[1.0, 0.0], [0.0, 0.0]])  # the weights of a prediction that stays where it is

# Beside the outlines on a grid, elements are short for the metric's sake and not the curve's. So a step may
# err by so many times the usual share of one. The chart's bends there are refraction, and lose no digits.
_ROUGH_SHARE = 200.0


class Iterate:
    """The part of a curve on the rank with the control points `own`. Methods giving figures are collective.

    `past` has the control points' history, and `target_speeds` the speeds to keep, for the whole curve.
    """

    def __init__(
        self, model: Model, team: Team, space: Space, own: range, past: Array, target_speeds: Array
    ) -> None:
        self.model, self.team, self.space, self.own = model, team, space, own
        self.target_speeds = target_speeds
        chunks = math.ceil((len(own) + DEGREE) / LANES)
        turns, self._columns = np.divmod(own.start - DEGREE + np.arange((chunks + 1) * LANES), len(space))
        self.elements = elements_of(space, target_speeds, own, chunks, np.outer(model.shift, turns))
        self.past = aligned(history.LEVELS, 2, len(turns))
        self._is_beyond_an_end = (turns != 0) & space.is_open
        self.take_past(past)
        self.rows = aligned(ITERATE_ROWS, len(turns))

        # These have a column for each Gauss point.
        self.frame = aligned(len(ROW), chunks * POINTS * LANES)
        self.samples = aligned(model.sampling.deep_size, chunks * POINTS * LANES)
        if model.integrands.uses_s:
            self.frame[ROW.s] = shares_in_lanes(space, target_speeds, own, chunks)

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
        self._indicator = np.zeros(len(own))
        self._totals = np.empty(measures.TOTALS)

    def take_past(self, past: Array) -> None:
        self.past[: past.shape[1]] = past[self._columns].transpose(1, 2, 0)
        # No solve reaches the last chunk's padding, or beyond an end.
        self.past[1:, :, DEGREE + len(self.own) + GHOSTS * GROUP :] = 0
        self.past[1:, :, self._is_beyond_an_end] = 0

    def mine(self, columns: Array) -> Array:
        """Return the columns of this rank's own control points, without the ghosts."""
        return columns[..., DEGREE : DEGREE + len(self.own)]

    def gather(self, levels: int) -> Array:
        """Return the history on rank 0, by control point, level and axis."""
        return self.team.gather(self.mine(self.past[:levels]).transpose(2, 0, 1))

    def predict(self, weights: Array, order: int) -> None:
        history.predict(self.past, weights, order, self.rows, self._places)
        self._observe()

    def stay(self) -> None:
        """Make the curve itself the iterate."""
        self.predict(_REST, 0)

    def correct(self, increment: Array, leading: float) -> None:
        """Add an increment with its ghosts. The velocity changes by `leading` times as much."""
        history.correct(increment, leading, self.elements.units, self.rows, self._places)
        self._observe()

    def take_mu(self, mu: Array) -> None:
        """Set μ from its values at all control points."""
        self.rows[MULTIPLIER] = mu[self._columns]

    @property
    def own_units(self) -> Array:
        """The units of μ in the linear system, at this rank's control points."""
        return self.mine(self.elements.units[DEGREE:])

    def _observe(self) -> None:
        self._sample()
        measures.observe(
            self.elements.basis, self.rows, self.samples, self.kind, self._scratch.inputs, self.frame
        )

    def accept(self, weights: Array, order: int) -> None:
        history.remember(self.rows, weights, order, self.past)

    def replace_curve(self) -> None:
        """Take the iterate for the curve, and move the past curves by as much."""
        self.past[0] = self.rows[:2]

    def has_end(self, side: int) -> bool:
        return self.space.is_open and self.has(side)

    def has(self, support: int) -> bool:
        """Tell whether this rank has the end or the station with this number among the model's supports."""
        return self.space.beside[support].start in self.own

    def beside(self, support: int) -> Array:
        """Return x and y of the control points at a support that this rank has, in a row for each."""
        controls, offset = self.space.beside[support], DEGREE - self.own.start
        return self.rows[:MULTIPLIER, controls.start + offset : controls.stop + offset].T

    def length(self) -> float:
        """Return the length of this rank's own elements, or 1 if the metric has no value there."""
        length = self.frame[ROW.speed].take(self.own_points) @ self.elements.own_weights.take(self.own_points)
        return float(length) if 0 < length < math.inf else 1.0

    def measure(self, tolerances: Tolerances) -> Measures:
        if self.model.outlines:
            tolerances = tolerances._replace(share=_ROUGH_SHARE * tolerances.share, cancels=0.0)
        totals, state = self._totals, (self.elements, self.rows, self.samples, self.kind, self.constants)
        measures.measure(*state, tuple(tolerances), self._scratch, self._indicator, totals)
        found = self.team.combined(totals, SUMS).tolist()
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
        return self.frame.take(self._points_from(0) if ghosts else self.own_points, axis=1)

    def error_indicator(self) -> Array:
        """Return each element's error indicator as it was last measured, on rank 0."""
        whole = self.team.gather(self._indicator)
        return whole if self.team.rank else whole[self.space.starts] ** (1 / 12)

    def swept(self, densities: Sequence[area.Density]) -> list[float]:
        """Return this rank's part of what integrals over the region gain from the curve to the iterate."""
        start = own_nodes(self.elements, len(self.own), self.past[0] + self.elements.periods)
        change = own_nodes(self.elements, len(self.own), self.rows[:2] - self.past[0])
        return [area.swept(start, change, density, POINTS) for density in densities]
