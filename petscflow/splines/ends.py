"""A model's ends and stations, as functions of the control points beside each."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Parameter, Program, Tape
from petscflow.model.ends import Station
from petscflow.model.model import Model
from petscflow.model.terms import Point
from petscflow.splines.kernels.density import SampledMetric

_ALONG = 0.5  # A rod can slide along its wall if the cosine of the angle between them is above this.


class Load(NamedTuple):
    """A support's energy, and minus its derivatives by the place and by θ."""

    energy: float
    force: Array
    moment: float


class Support:
    """The end or station of this `number` in a model, as a function of the coordinates of `kernels.ends`."""

    def __init__(self, model: Model, number: int) -> None:
        end = self.end = model.supports[number]
        self.number, self._sampling, self.turn = number, model.sampling, model.turn_at(end)
        self.is_station = isinstance(end, Station)
        self.controls, self.own = 2 + self.is_station, min(number, 1) if model.ends else 1  # which is its own
        # An end has slack if only a fixed length or area keeps it from running along the curve.
        self.has_slack = not (self.is_station or end.is_pole) and end.point is None and model.has_fixed_size
        # A station anchors the rod if it keeps that from sliding through it. Its last condition does so.
        self.anchors = self.is_station and (end.point is not None or not self._lies_along_its_wall())
        self._reads_metric = bool(end.to_wall is not None or self.turn) and not model.sampling.conformal
        self._derivatives: dict[Parameter, Interpreted] = {}

        self._tape = Tape()
        self._coordinates, [self._near] = self._tape.inputs(2 * self.controls), self._tape.inputs(1)
        x0, y0, x1, y1, *following = self._coordinates
        self._place, self._tangent = self._coordinates[2 * self.own :][:2], (x1 - x0, y1 - y0)
        self._onward = (following[0] - x1, following[1] - y1) if following else self._tangent

    def _lies_along_its_wall(self) -> bool:
        if not (wall := self.end.wall):
            return True
        tip = self.end.tip
        angles = tip.angle + np.array([0.0, tip.turn if self.turn is None else self.turn])
        cosines = wall.tangent(np.array(tip.point)) @ [np.cos(angles), np.sin(angles)]
        return cosines.min() > _ALONG or cosines.max() < -_ALONG

    @np.errstate(all="ignore")
    def _energy(self) -> Any:
        if not self.end.energy:
            return 0.0
        (u, v), cos, sin = self._tangent, np.cos(self._near), np.sin(self._near)
        theta = self._near + np.arctan2(v * cos - u * sin, u * cos + v * sin)
        return self.end.energy(Point(self._place[0], self._place[1], theta))

    @functools.cached_property
    @np.errstate(all="ignore")
    def _program(self) -> Interpreted:
        """The program for the jets of the energy and the conditions. Its constant is an angle near θ."""
        tape, end, coordinates, near = self._tape, self.end, self._coordinates, self._near
        place = x, y = self._place
        tangent = u, v = self._tangent
        metric = SampledMetric(tape, place, self._sampling.deep_size) if self._reads_metric else None

        def angle_condition(first: Sequence[Any], second: Sequence[Any], angle: float) -> Any:
            cosine = metric.product(first, second) if metric else first[0] * second[0] + first[1] * second[1]
            sine = (first[0] * second[1] - first[1] * second[0]) * (metric.area if metric else 1)
            return sine * math.cos(angle) - cosine * math.sin(angle)

        functions = [self._energy()]
        if self.turn is not None:
            functions.append(angle_condition(tangent, self._onward, self.turn))
        if end.direction is not None:
            functions.append(end.direction[0] * v - end.direction[1] * u)
        if end.wall:
            level, by_x, by_y = tape.jet(end.wall.function(Point(x, y)), place, 1)
            if end.to_wall is not None:
                functions.append(angle_condition((-by_y, by_x), tangent, end.to_wall))
            functions.append(level)
        jets = [_whole_jet(tape, function, coordinates) for function in functions]
        if end.point is not None:
            # An end stays exactly where its control point is. The border leaves a station rounding errors.
            dx, dy = (x - end.point[0], y - end.point[1]) if self.is_station else (0.0, 0.0)
            for direction in self._held_directions():
                jets.append([direction[0] * dx + direction[1] * dy] + [0.0] * (len(jets[0]) - 1))
                jets[-1][1 + 2 * self.own : 3 + 2 * self.own] = direction
        inputs = [*coordinates, *(metric.sample if metric else ())]
        return Interpreted(Program(inputs, [near], [entry for jet in jets for entry in jet]))

    def _held_directions(self) -> Sequence[Sequence[Any]]:
        """Return two directions that a pin forbids. A station's second is its pieces' mean tangent."""
        if not self.is_station:
            return (1.0, 0.0), (0.0, 1.0)
        units = [(u / (speed := np.sqrt(u * u + v * v)), v / speed) for u, v in (self._tangent, self._onward)]
        u, v = map(sum, zip(*units, strict=True))
        return (-v, u), (u, v)

    @functools.cached_property
    def _constant_jets(self) -> Array | None:
        """The jets of a bare pin at an end, which would otherwise cost a tenth of each step."""
        end = self.end
        is_pin = end.point is not None and not (end.keeps_angle or end.energy or self.is_station)
        return self._evaluated(np.ones((2, 2)), 0.0) if is_pin else None

    def jets(self, points: Array, near: float) -> Array:
        """Return the jets of the energy and of each condition, in rows, from the control points."""
        return self._evaluated(points, near) if self._constant_jets is None else self._constant_jets

    def _evaluated(self, points: Array, near: float) -> Array:
        inputs = points.reshape(-1, 1)
        if self._reads_metric:
            inputs = np.vstack([inputs, self._sampling.deep(points[None, self.own])])
        return self._program(inputs, near).reshape(-1, 1 + points.size + points.size**2)

    def load(self, points: Array, near: float) -> Load:
        if not self.end.energy:
            return Load(0.0, np.zeros(2), 0.0)
        jet = self.jets(points, near)[0]
        slopes, (u, v) = jet[1:5].reshape(2, 2), points[1] - points[0]
        # The force on the other control point only turns the tangent.
        turning = -slopes[0] if self.own else slopes[1]
        return Load(float(jet[0]), -slopes.sum(axis=0), float(v * turning[0] - u * turning[1]))

    def load_at(self, point: Array, tangent: Array, near: float) -> Load:
        return self.load(point + np.outer(np.arange(self.controls) - self.own, tangent), near)

    def gradient_derivative(self, parameter: Parameter, points: Array, near: float) -> Array:
        """Return the derivative of the energy's gradient by a parameter, by control point."""
        if parameter not in self._derivatives:
            slope = self._tape.derivative(self._energy(), parameter)
            outputs = [self._tape.derivative(slope, z) for z in self._coordinates]
            self._derivatives[parameter] = Interpreted(Program(self._coordinates, [self._near], outputs))
        return self._derivatives[parameter](points.reshape(-1, 1), near).reshape(-1, 2)


def _whole_jet(tape: Tape, function: Any, coordinates: Sequence[Any]) -> list[Any]:
    slopes = [tape.derivative(function, z) for z in coordinates]
    return [function, *slopes, *(tape.derivative(slope, z) for slope in slopes for z in coordinates)]


@functools.lru_cache(8)
def supports_of(model: Model) -> list[Support]:
    return [Support(model, number) for number in range(len(model.supports))]


def angle_near(points: Array, near: float) -> float:
    """Return θ from one control point to the next, with the whole turns that bring it nearest to `near`."""
    (x0, y0), (x1, y1) = points[:2].tolist()
    angle = math.atan2(y1 - y0, x1 - x0)
    return angle + math.tau * round((near - angle) / math.tau) if math.isfinite(angle) else near
