"""Refuses a plane rod that is a mechanism which nothing holds, and so has no equilibrium near its guess.

The parts between hinges are taken for rigid bodies, each with a velocity and a rate of turning. A *mechanism*
is a motion of them that the hinges and the supports allow. It is *held* if it has any stiffness: from a
spring, from a load as a pendulum has, or from a stress that the supports can put into the rod.
"""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape
from petscflow.errors import InputError
from petscflow.model.ends import Station
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.model.terms import Point
from petscflow.splines.spline import Spline

_ZERO = 1e-7  # A spline that was fitted to a straight guess is straighter than this.
_HESSIAN = np.array([[5, 6, 7], [6, 9, 10], [7, 10, 12]])  # the rows of `Integrands.jets` for x, y and θ


class _Bodies:
    def __init__(self, model: Model, spline: Spline) -> None:
        self._hinges = np.array([station.share for station in model.stations if station.turn is None])
        self.count = max(len(self._hinges) + bool(model.ends), 1)
        self._spline, self._size = spline, np.ptp(spline.controls, axis=0).max()

    def before(self, share: float) -> int:
        return int(np.searchsorted(self._hinges, share)) % self.count

    def motion(self, share: float, body: int) -> tuple[Array, Array]:
        """Return the first derivatives of x, y and θ at a point, and the second ones by the turning."""
        x, y = self._spline.at(np.array([share]))[0] - self._spline.controls[0]
        first, second = np.zeros((3, self.count, 3)), np.zeros((3, self.count))
        first[:, body], second[:, body] = [[self._size, 0, -y], [0, self._size, x], [0, 0, 1]], (-x, -y, 0)
        return first.reshape(3, -1), second


def check_mechanisms(model: Model, spline: Spline, angles: tuple[float, ...]) -> None:
    """Raise InputError if a hinge or the whole rod can give way with nothing to hold it."""
    hinges = [station for station in model.stations if station.turn is None]
    is_plain = model.is_euclidean and model.order == 4 and not model.enclosing_terms
    is_loaded = any(station.energy for station in model.stations) and all(
        end.point is None for end in model.supports
    )
    if not (
        is_plain and (hinges or is_loaded) and all(end.wall.is_linear for end in model.supports if end.wall)
    ):
        return
    bodies = _Bodies(model, spline)
    rows, bends = _conditions(model, bodies)
    free = null_space(rows, _ZERO)
    if not free.size:
        return
    load, springs, turning, scale = _loads(model, spline, angles, bodies)
    reactions = np.linalg.lstsq(rows.T, -load, _ZERO)[0]
    turns = free[2::3]
    stiffnesses = [(free.T @ springs @ free + turns.T * (turning + reactions @ bends) @ turns) / scale]
    stiffnesses += [turns.T * (stress @ bends) @ turns for stress in null_space(rows.T, _ZERO).T]
    loose = free @ _kernel(np.vstack(stiffnesses))
    for hinge in hinges:
        body = bodies.before(hinge.share)
        if np.abs(loose[2::3][body] - loose[2::3][(body + 1) % bodies.count]).max(initial=0.0) > 1e-3:
            raise InputError(
                f"the rod is a mechanism that nothing holds: it can fold at the hinge {hinge.name}; add a "
                "support or a spring, start from a shape in which its loads hold it, or follow its flow"
            )
    if np.abs(load @ loose @ _kernel(loose[2::3])).max(initial=0.0) > _ZERO * scale:
        raise InputError(
            "the loads do not balance, and nothing holds the rod against them; add a support or another load"
        )


def _kernel(matrix: Array) -> Array:
    """Return in columns the vectors that a matrix of entries near 1, or less, takes to zero."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors[:, values < _ZERO**2]


def _conditions(model: Model, bodies: _Bodies) -> tuple[Array, Array]:
    """Return for each condition its gradient, and its second derivative by each body's turning."""
    found = [(np.zeros(3 * bodies.count), np.zeros(bodies.count))]
    for end, share in zip(model.supports, model.shares, strict=True):
        first, second = bodies.motion(share, body := bodies.before(share))
        held: list[Any] = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0)] * (end.point is not None) + [
            (0.0, 0.0, 1.0)
        ] * end.keeps_angle
        held += [(*end.wall.normal(np.array(end.tip.point)), 0.0)] if end.wall else []
        found += [(direction @ first, direction @ second) for direction in held]
        if isinstance(end, Station) and end.turn is None:
            others = bodies.motion(share, (body + 1) % bodies.count)
            found += zip((first - others[0])[:2], (second - others[1])[:2], strict=True)
    rows, bends = map(np.array, zip(*found, strict=True))
    sizes = np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    return rows / sizes, bends / sizes


def _loads(
    model: Model, spline: Spline, angles: tuple[float, ...], bodies: _Bodies
) -> tuple[Array, Array, Array, float]:
    """Return the energy's gradient, its springs' Hessian, what turning adds to that, and its size."""
    rho, weights, _ = spline.space.assembly_rule
    frame = spline.frame(rho, model.sampling)
    jets = model.integrands.jets(frame, model.coefficients()) * weights * frame[ROW.speed]
    along = zip(rho, jets[1:4].T, jets[_HESSIAN].transpose(2, 0, 1), strict=True)
    loads = [(share, slopes, hessian) for share, slopes, hessian in along if slopes.any() or hessian.any()]
    for end, share, angle in zip(model.supports, model.shares, angles, strict=True):
        if end.energy:
            variables = (tape := Tape()).inputs(3)
            program = Program(variables, (), tape.jet(end.energy(Point(*variables)), variables, 2))
            jet = Interpreted(program)(np.append(spline.at(np.array([share])), angle)[:, None])[:, 0]
            loads.append((share, jet[1:4], jet[[[4, 5, 6], [5, 7, 8], [6, 8, 9]]]))
    gradient, turning, scale = np.zeros(3 * bodies.count), np.zeros(bodies.count), 1e-300
    springs = np.zeros((3 * bodies.count,) * 2)
    for share, slopes, hessian in loads:
        first, second = bodies.motion(share, body := bodies.before(share))
        own = slice(3 * body, 3 * body + 3)
        springs[own, own] += (spring := first[:, own].T @ hessian @ first[:, own])
        gradient, turning = gradient + slopes @ first, turning + slopes @ second
        scale += np.abs(slopes @ first).sum() + np.abs(spring).sum()
    return gradient, springs, turning, scale
