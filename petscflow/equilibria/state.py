"""The unknowns of an equilibrium as one vector, and their transfer to other knots and other charts.

A vector has x, y and μ of each control point, then the multipliers of the constraints, and last the value of
the parameter. Newton's steps, tangents and modes have that layout too. Of a curve that winds round its
surface, the vector holds the periodic part, so that any difference of two curves is periodic.
"""

from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.splines.kernels.layout import FIELDS, MULTIPLIER
from petscflow.splines.spline import Space, Spline
from petscflow.surfaces.sphere import TurnedChart


def fields(vector: Array, space: Space) -> Array:
    """Return a view of x, y and μ, with a row for each control point."""
    return vector[: FIELDS * len(space)].reshape(-1, FIELDS)


def displacement(vector: Array, space: Space) -> Spline:
    """Return the x and y of a vector as a spline."""
    return Spline(space, fields(vector, space)[:, :2], np.zeros(2))


def vector_of(controls: Array, multipliers: Array, value: float, mu: Array | float = 0.0) -> Array:
    columns = np.empty((len(controls), FIELDS))
    columns[:, :2], columns[:, MULTIPLIER] = controls, mu
    return np.concatenate([columns.ravel(), multipliers, [value]])


def transferred(vector: Array, old: Space, new: Space) -> Array:
    """Project a vector onto other knots."""
    if new is old:
        return vector
    moved = Spline(old, fields(vector, old), np.zeros(FIELDS)).on(new)
    return np.concatenate([moved.controls.ravel(), vector[FIELDS * len(old) :]])


class State(NamedTuple):
    """A curve on its knots, with its multipliers and the parameter's value."""

    space: Space
    vector: Array
    chart: TurnedChart | None  # the working chart, on a globe
    angles: tuple[float, ...]  # approximate angles θ at the ends and stations, which tell their whole turns

    @classmethod
    def of(
        cls,
        spline: Spline,
        multipliers: Array,
        value: float,
        chart: TurnedChart | None,
        angles: tuple[float, ...],
    ) -> "State":
        periodic = spline.controls - np.outer(spline.space.greville, spline.shift)
        return cls(spline.space, vector_of(periodic, multipliers, value), chart, angles)

    @property
    def mu(self) -> Array:
        """The multiplier that keeps the parametrisation even, as a force. Only a material curve has one."""
        return fields(self.vector, self.space)[:, MULTIPLIER]

    @property
    def multipliers(self) -> list[float]:
        return self.vector[FIELDS * len(self.space) : -1].tolist()

    @property
    def value(self) -> float:
        return float(self.vector[-1])

    def spline(self, period: Array) -> Spline:
        """Return the whole curve, whose end lies one `period` from its start."""
        controls = fields(self.vector, self.space)[:, :2] + self.space.greville[:, None] * period
        return Spline(self.space, controls, period)

    def moved(self, step: Array) -> "State":
        return State(self.space, self.vector + step, self.chart, self.angles)

    def with_value(self, value: float) -> "State":
        return self._replace(vector=np.append(self.vector[:-1], value))

    def with_controls(self, controls: Array) -> "State":
        return self._replace(vector=vector_of(controls, np.array(self.multipliers), self.value, self.mu))

    def with_spline(self, spline: Spline) -> "State":
        """Return the state with another curve, which has as many control points."""
        periodic = spline.controls - spline.space.greville[:, None] * spline.shift
        return self.with_controls(periodic)._replace(space=spline.space)

    def on(self, space: Space) -> "State":
        return State(space, transferred(self.vector, self.space, space), self.chart, self.angles)

    def in_chart(self, chart: TurnedChart) -> "State":
        """Return the same curve in another chart of its globe."""
        assert self.chart
        space, spline = self.space, displacement(self.vector, self.space)
        points, nodal = (
            chart.project(self.chart.lift(part))
            for part in (spline.at(space.quadrature_points), spline.controls[space.nodal])
        )
        return self.with_controls(space.project(points, np.zeros(2), nodal))._replace(chart=chart)
