"""A model's ends as functions of the two control points beside each, and their place in the linear system."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.rows import Rows
from petscflow.compiled.tape import Program, Tape
from petscflow.model.ends import End
from petscflow.model.model import Model
from petscflow.model.terms import Point
from petscflow.splines.kernels import ends as kernel
from petscflow.splines.kernels.ends import COORDINATES, JET, UNKNOWNS
from petscflow.splines.kernels.layout import FIELDS, GROUP


class Load(NamedTuple):
    """An end's energy, and the sizes of its derivatives."""

    energy: float
    force: float
    moment: float


class Support:
    """The first end or, if `side` is 1, the last. Its `coordinates` are those of `kernels.ends`."""

    def __init__(self, end: End, side: int) -> None:
        self.end, self.side = end, side

    @functools.cached_property
    @np.errstate(all="ignore")
    def _program(self) -> Interpreted:
        """The jets of its energy and of its conditions. Its constant is an angle near θ."""
        tape, end = Tape(), self.end
        coordinates, [near] = tape.inputs(COORDINATES), tape.inputs(1)
        x, y = coordinates[2 * self.side :][:2]
        u, v = coordinates[2] - coordinates[0], coordinates[3] - coordinates[1]
        theta = near + np.arctan2(v * np.cos(near) - u * np.sin(near), u * np.cos(near) + v * np.sin(near))
        functions: list[Any] = [end.energy(Point(x, y, theta)) if end.energy else 0.0]
        if end.point is not None:
            functions += [x, y]
        if end.direction is not None:
            functions.append(end.direction[0] * v - end.direction[1] * u)
        outputs = []
        for function in functions:
            slopes = [tape.derivative(function, z) for z in coordinates]
            bends = [tape.derivative(slope, z) for slope in slopes for z in coordinates]
            is_place = function is x or function is y  # which stays as the control point has it
            outputs += [0.0 if is_place else function, *slopes, *bends]
        return Interpreted(Program(coordinates, [near], outputs))

    def jets(self, coordinates: Array, near: float) -> Array:
        return self._program(coordinates[:, None], near).reshape(-1, JET)

    def load(self, coordinates: Array, near: float) -> Load:
        if not self.end.energy:
            return Load(0.0, 0.0, 0.0)
        energy, *slopes = self.jets(coordinates, near)[0, : 1 + COORDINATES].tolist()
        inner = slopes[2 - 2 * self.side :][:2]
        force = math.hypot(slopes[0] + slopes[2], slopes[1] + slopes[3])
        return Load(energy, force, math.hypot(*inner) * math.dist(coordinates[:2], coordinates[2:]))


@functools.lru_cache(8)
def supports_of(model: Model) -> list[Support]:
    return [Support(end, side) for side, end in enumerate(model.working_ends)]


def angle_near(coordinates: Sequence[float], near: float) -> float:
    """θ at an end, with the whole turns that bring it nearest to an earlier one."""
    angle = math.atan2(coordinates[3] - coordinates[1], coordinates[2] - coordinates[0])
    return angle + math.tau * round((near - angle) / math.tau) if math.isfinite(angle) else near


class EndRows:
    """The equations of an end, on the rank that has them."""

    def __init__(self, support: Support) -> None:
        self.support, self._side = support, support.side
        self._first = support.side * (GROUP * FIELDS - UNKNOWNS)  # of them in its node
        self._work = np.empty((3, 2 * UNKNOWNS, 2 * UNKNOWNS))
        self._loads = np.empty((UNKNOWNS, UNKNOWNS))

    def close(self, rows: Rows, rhs: Array, jets: Array, give: float, mu: float) -> None:
        """See `kernels.ends.close`."""
        blocks, tip = rows[1][self._side].reshape(-1, GROUP * FIELDS), FIELDS * self._side
        kernel.close(blocks, rhs[-self._side], self._first, tip, jets, give, mu, self._work, self._loads)

    def put_load(self, load: Array, rhs: Array) -> None:
        """Write its part of the right-hand side for a load, which has a row for each control point."""
        mine = load[-2:] if self._side else load[:2]
        rhs[-self._side, self._first :][:UNKNOWNS] = self._loads @ -mine.ravel()
