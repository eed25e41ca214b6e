"""A model's ends as functions of the two control points beside each, and their place in the linear system."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.rows import DIAGONAL, LOWER, UPPER, Rows
from petscflow.compiled.tape import Parameter, Program, Tape
from petscflow.linalg import small
from petscflow.model.model import Model
from petscflow.model.terms import Point
from petscflow.splines.kernels import ends as kernel
from petscflow.splines.kernels.density import SampledMetric
from petscflow.splines.kernels.ends import COORDINATES, JET, UNKNOWNS
from petscflow.splines.kernels.layout import FIELDS, GROUP, MULTIPLIER

_NODE = GROUP * FIELDS


class Load(NamedTuple):
    """An end's energy, and minus its derivatives by the place and by θ."""

    energy: float
    force: Array
    moment: float


class Support:
    """The first end or, if `side` is 1, the last, as a function of the coordinates of `kernels.ends`."""

    def __init__(self, model: Model, side: int) -> None:
        self.end, self.side, self._sampling = model.working_ends[side], side, model.sampling
        # It has slack if only a fixed length or area keeps it from running along the curve.
        self.has_slack = self.end.point is None and not self.end.is_pole and model.has_fixed_size
        self._reads_metric = self.end.to_wall is not None and not model.sampling.conformal
        self._derivatives: dict[Parameter, Interpreted] = {}

        self._tape = Tape()
        self._coordinates, [self._near] = self._tape.inputs(COORDINATES), self._tape.inputs(1)
        x0, y0, x1, y1 = self._coordinates
        self._place, self._tangent = self._coordinates[2 * side :][:2], (x1 - x0, y1 - y0)

    @np.errstate(all="ignore")
    def _energy(self) -> Any:
        (u, v), cos, sin = self._tangent, np.cos(self._near), np.sin(self._near)
        theta = self._near + np.arctan2(v * cos - u * sin, u * cos + v * sin)
        return self.end.energy(Point(self._place[0], self._place[1], theta)) if self.end.energy else 0.0

    @functools.cached_property
    @np.errstate(all="ignore")
    def _program(self) -> Interpreted:
        """The program for the jets of the end's energy and conditions. Its constant is an angle near θ."""
        tape, end, coordinates, near = self._tape, self.end, self._coordinates, self._near
        place = x, y = self._place
        tangent = u, v = self._tangent
        metric = SampledMetric(tape, place, self._sampling.deep_size) if self._reads_metric else None
        functions = [self._energy()]
        if end.direction is not None:
            functions.append(end.direction[0] * v - end.direction[1] * u)
        if end.wall:
            level, by_x, by_y = tape.jet(end.wall.function(Point(x, y)), place, 1)
            functions.append(level)
        if end.to_wall is not None:
            cosine = metric.product((-by_y, by_x), tangent) if metric else by_x * v - by_y * u
            sine = -(by_x * u + by_y * v) * (metric.area if metric else 1)
            functions.append(sine * math.cos(end.to_wall) - cosine * math.sin(end.to_wall))
        jets = [_whole_jet(tape, function, coordinates) for function in functions]
        if end.point is not None:  # It stays wherever its control point is.
            jets += [[0.0, *_whole_jet(tape, z, coordinates)[1:]] for z in place]
        inputs = [*coordinates, *(metric.sample if metric else ())]
        return Interpreted(Program(inputs, [near], [entry for jet in jets for entry in jet]))

    @functools.cached_property
    def _constant_jets(self) -> Array | None:
        """The jets of a bare pin, which would otherwise cost a tenth of each step."""
        end = self.end
        is_pin = end.point is not None and not end.keeps_angle and not end.energy
        return self._program(np.ones((COORDINATES, 1)), 0.0).reshape(-1, JET) if is_pin else None

    def jets(self, coordinates: Array, near: float) -> Array:
        if self._constant_jets is not None:
            return self._constant_jets
        inputs = coordinates[:, None]
        if self._reads_metric:
            inputs = np.vstack([inputs, self._sampling.deep(coordinates[None, 2 * self.side :][:, :2])])
        return self._program(inputs, near).reshape(-1, JET)

    def load(self, coordinates: Array, near: float) -> Load:
        if not self.end.energy:
            return Load(0.0, np.zeros(2), 0.0)
        jet = self.jets(coordinates, near)[0]
        slopes, (u, v) = jet[1 : 1 + COORDINATES].reshape(2, 2), coordinates[2:] - coordinates[:2]
        # The force on the other control point only turns the tangent.
        turning = -slopes[0] if self.side else slopes[1]
        return Load(float(jet[0]), -slopes.sum(axis=0), float(v * turning[0] - u * turning[1]))

    def gradient_derivative(self, parameter: Parameter, coordinates: Array, near: float) -> Array:
        """Return the derivative of the end's energy gradient by a parameter, by control point."""
        if parameter not in self._derivatives:
            slope = self._tape.derivative(self._energy(), parameter)
            outputs = [self._tape.derivative(slope, z) for z in self._coordinates]
            self._derivatives[parameter] = Interpreted(Program(self._coordinates, [self._near], outputs))
        return self._derivatives[parameter](coordinates[:, None], near).reshape(2, 2)

    def load_at(self, point: Array, tangent: Array, near: float) -> Load:
        pair = (point - tangent, point) if self.side else (point, point + tangent)
        return self.load(np.concatenate(pair), near)


def _whole_jet(tape: Tape, function: Any, coordinates: Sequence[Any]) -> list[Any]:
    slopes = [tape.derivative(function, z) for z in coordinates]
    return [function, *slopes, *(tape.derivative(slope, z) for slope in slopes for z in coordinates)]


@functools.lru_cache(8)
def supports_of(model: Model) -> list[Support]:
    return [Support(model, side) for side in range(len(model.ends))]


def angle_near(coordinates: Sequence[float], near: float) -> float:
    """Return θ at an end, with the whole turns that bring it nearest to an earlier one."""
    angle = math.atan2(coordinates[3] - coordinates[1], coordinates[2] - coordinates[0])
    return angle + math.tau * round((near - angle) / math.tau) if math.isfinite(angle) else near


class EndRows:
    """The equations of an end, on the rank that has them."""

    def __init__(self, support: Support) -> None:
        self.support, self._side = support, support.side
        self._first = support.side * (_NODE - UNKNOWNS)  # its first unknown within its node
        self._work = np.empty((3, 2 * UNKNOWNS, 2 * UNKNOWNS))
        self._loads = np.empty((UNKNOWNS, UNKNOWNS))

    def _blocks(self, rows: Rows) -> Array:
        return rows[1][self._side].reshape(-1, _NODE)

    def add(self, rows: Rows, rhs: Array, jets: Array, give: float) -> None:
        kernel.add(
            self._blocks(rows), rhs[-self._side], self._first, FIELDS * self._side, jets, give, self._work
        )

    def eliminate(self, rows: Rows, rhs: Array, conditions: Array) -> None:
        kernel.eliminate(
            self._blocks(rows), rhs[-self._side], self._first, conditions, self._work, self._loads
        )

    def project(self, rows: Rows, border: Array, conditions: Array) -> None:
        """Impose the conditions by projection in place of `eliminate`, so that the matrix stays symmetric.

        What the conditions forbid is decoupled from other unknowns, and from the constraints' rows, `border`.
        """
        inner, ends = rows
        gradients = np.zeros((len(conditions), _NODE))
        gradients[:, self._first + np.array([0, 1, FIELDS, FIELDS + 1])] = conditions[:, 1 : 1 + COORDINATES]
        forbidden = small.orthonormal(gradients).T if len(gradients) else gradients.T
        allowed, own = np.eye(_NODE) - forbidden @ forbidden.T, ends[self._side]
        stiffness = np.abs(own[DIAGONAL, :, self._first :][:, :UNKNOWNS]).max()
        nodes = border.reshape(len(border), -1, _NODE) if len(border) else np.zeros((0, 1, _NODE))
        nodes[:, -self._side] = nodes[:, -self._side] @ allowed
        own[:] = own @ allowed
        own[DIAGONAL] = allowed @ own[DIAGONAL] + stiffness * forbidden @ forbidden.T
        # The end's μ keeps only its diagonal entry, unless it yields.
        if not self.support.has_slack:
            allowed[self._first + FIELDS * self._side + MULTIPLIER] = 0
        neighbour = inner[-self._side] if len(inner) else ends[1 - self._side]
        towards_end = UPPER if self._side else LOWER
        neighbour[towards_end] = allowed @ neighbour[towards_end]

    def put_loads(self, loads: Array, rhs: Array) -> None:
        """Write this end's part of the right-hand side for each load."""
        mine = slice(-UNKNOWNS, None) if self._side else slice(UNKNOWNS)
        rhs[:, mine] = -loads.reshape(rhs.shape)[:, mine] @ self._loads.T
