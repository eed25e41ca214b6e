"""The second variation of a surface of revolution, for the disturbance U(s) cos mφ along its normal.

The normal n points to the profile's right. The form is a polynomial of degree 2 in μ = m², and U is a spline
on the profile's knots, so it has three band matrices. A held area or volume acts only through its multiplier,
since such a disturbance keeps both to first order.
"""

import functools
import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.jit import light_kernel
from petscflow.compiled.tape import Program, Tape, depends_on, value_of
from petscflow.model.ends import SIDES, End
from petscflow.model.integrands import INSIDE, ROW, Frame
from petscflow.model.model import TANGENTIAL, Model
from petscflow.model.revolution import ring
from petscflow.model.terms import Point
from petscflow.splines.kernels.layout import DEGREE, FUNCTIONS, ORDERS, POINTS
from petscflow.splines.spline import Space, Spline, frame_of, powers
from petscflow.surfaces.area import gauss

_MATRICES = 4  # the coefficients of 1, μ and μ², and the mass
_AT_POINTS = np.array([powers(gauss(POINTS)[0], order) for order in range(ORDERS)])
_BASES: "WeakKeyDictionary[Space, Array]" = WeakKeyDictionary()


class Programs:
    """What the form needs of one model, recorded once. If it does not cover that, `obstacle` says why."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model) -> None:
        tape = Tape()
        frame, coefficients = Frame(*tape.inputs(len(ROW))), tape.inputs(len(model.terms))
        mean, gaussian, theta = tape.inputs(3)
        point = Point(frame.x, frame.y, theta, theta, theta, theta, mean=mean, gauss=gaussian)
        pairs = zip(coefficients, model.terms, strict=True)
        density = sum(c * term.density(point) for c, term in pairs if not term.encloses) / ring(point)
        self.obstacle = next(filter(None, map(_obstacle_at, model.ends, SIDES, [model.order] * 2)), "")
        if depends_on(density, theta):
            self.obstacle = "an energy in kappa or theta has no meaning off the symmetry; write it in H and K"
        if self.obstacle:
            return
        variables = mean, gaussian, frame.x, frame.y
        self.density = Interpreted(Program(variables, coefficients, tape.jet(density, variables, 2)))
        self.ends = [_end_program(end) for end in model.ends]


def _obstacle_at(end: End, side: str, order: int) -> str:
    if end.is_pole:
        return "a load or a support on a pole is not covered" if end.energy or end.point is not None else ""
    if end.point is None and (order == 4 or not end.wall):
        return f"the {side} end is an edge that moves, which is covered only for a liquid on a wall"
    return ""


def _end_program(end: End) -> Interpreted:
    """Return the program for the jets of an end's energy by x, y and θ, and of its wall by x and y."""
    x, y, theta = variables = (tape := Tape()).inputs(3)
    energy = end.energy(Point(x, y, theta)) if end.energy else 0.0
    level = end.wall.function(Point(x, y)) if end.wall else 0.0
    return Interpreted(Program(variables, (), tape.jet(energy, variables, 2) + tape.jet(level, (x, y), 2)))


@functools.lru_cache(8)
def programs_of(model: Model) -> Programs:
    return Programs(model)


def _second_variation(frame: Frame, density: Any, jet: list[Any], mu: Any, order: int) -> Any:
    """Return the second variation of ∫ f(H, K, x, y) dA for unit area, from U and its derivatives by s.

    With S the shape operator, p = ∇u and Q = ∇²u, a normal graph u has the area element 1 + uH + u²K + ½|p|²
    and the shape operator S − Q − uS² + u²S³ + 2uSQ + Sppᵀ − ½|p|²S + u p·∇S, to second order.
    """
    (u, u_s, u_ss), (f, *slopes), hessian = jet, density[:5], iter(density[5:])
    k1, k2, widening = frame.kappa, frame.sin / frame.x, frame.cos / frame.x
    p = u_s**2, mu * (u / frame.x) ** 2  # the squares of its parts along the profile and round the axis
    q, twist = (u_ss, widening * u_s - mu * u / frame.x**2), mu * ((u_s - widening * u) / frame.x) ** 2
    first = [-q[i] - u * k**2 for i, k in enumerate((k1, k2))]
    second = [k * ((u * k) ** 2 + 2 * u * q[i] + p[i] - sum(p) / 2) for i, k in enumerate((k1, k2))]
    changes = sum(first), k2 * first[0] + k1 * first[1], u * frame.sin, -u * frame.cos
    form = sum((1 + (i < j)) * next(hessian) * changes[i] * changes[j] for i in range(4) for j in range(i, 4))
    form += 2 * slopes[0] * sum(second) + 2 * slopes[1] * (
        k2 * second[0] + k1 * second[1] + first[0] * first[1] - twist
    )
    form += 2 * u * (k1 + k2) * sum(slope * change for slope, change in zip(slopes, changes, strict=True))
    form += f * (2 * u**2 * k1 * k2 + sum(p))
    if order == 4:  # The term with ∇S is integrated by parts, since a third derivative would lose digits.
        form -= 2 * f * (u_s**2 + u * u_ss + u * u_s * widening)
        form -= 2 * u * u_s * (slopes[2] * frame.cos + slopes[3] * frame.sin)
    return form


@functools.cache
def _coefficients(order: int) -> Interpreted:
    """Return the program for each matrix's 3 × 3 coefficients of U and its derivatives by ρ, at a point."""
    tape = Tape()
    frame, density = Frame(*tape.inputs(len(ROW))), tape.inputs(15)
    inside, by_x, by_y, resistance, weight, quickening = others = tape.inputs(6)
    u, slope, bend = jet = tape.inputs(ORDERS)
    [mu] = tape.inputs(1)
    by_length = [u, slope / frame.speed, (bend - quickening * slope) / frame.speed**2]
    form = ring(frame) * _second_variation(frame, density, by_length, mu, order)
    form += (by_x * frame.sin - by_y * frame.cos + inside * frame.kappa) * u**2
    parts = [*(part / math.factorial(n) for n, part in enumerate(tape.jet(form, [mu], 2))), resistance * u**2]
    factor = weight * frame.speed / 2
    outputs = [
        factor * tape.derivative(tape.derivative(part, jet[min(i, j)]), jet[max(i, j)])
        for part in parts
        for i in range(ORDERS)
        for j in range(ORDERS)
    ]
    return Interpreted(Program([*frame, *density, *others], [mu], outputs))


class AzimuthalForm:
    """The form at an equilibrium whose terms have these `coefficients`. The model must have no obstacle."""

    @np.errstate(all="ignore")
    def __init__(
        self, model: Model, spline: Spline, coefficients: list[float], angles: tuple[float, ...]
    ) -> None:
        self._model, self.space, self._programs = model, spline.space, programs_of(model)
        rho, weights, _ = self.space.assembly_rule
        jet = spline.jet(rho)
        frame = frame_of(jet, rho, model.sampling)
        k1, k2 = frame[ROW.kappa], frame[ROW.sin] / frame[ROW.x]
        density = self._programs.density(
            np.array([k1 + k2, k1 * k2, frame[ROW.x], frame[ROW.y]]), coefficients
        )
        others = model.integrands.jets(frame, coefficients)[INSIDE : INSIDE + 4]
        quickening = (jet[1] * jet[2]).sum(axis=1) / frame[ROW.speed] ** 2
        at_points = _coefficients(model.order)(np.vstack([frame, density, others, weights, quickening]), 0.0)

        # A torus's control points are taken from the front and the back in turn, which makes a plain band.
        each, count = np.arange(len(self.space)), len(self.space)
        self.places = each if self.space.is_open else np.minimum(2 * each, 2 * (count - each) - 1)
        self.bands = np.zeros((_MATRICES, count, DEGREE * (1 if self.space.is_open else 2) + 1))
        _assemble(_basis_of(self.space), self.places, at_points, self.bands)
        for side, angle in enumerate(angles):
            self._add_end(side, spline, coefficients, angle)
        # Short waves in some direction then lower the energy, however many of them there are.
        self.is_unbounded = (model.order == 4 and _lacks_stiffness(density, k1, k2)) or any(
            end.point is None and value_of(end.line_tension) < 0 for end in model.ends
        )

    def _add_end(self, side: int, spline: Spline, coefficients: list[float], theta: float) -> None:
        model, end, rho = self._model, self._model.ends[side], np.array([float(side)])
        if end.is_pole or (end.point is not None and not end.energy):
            return
        frame = spline.frame(rho, model.sampling)
        jets = self._programs.ends[side](np.append(frame[:2], theta)[:, None])[:, 0]
        if (
            end.point is not None
        ):  # A pinned rim turns by −∂U/∂s, which only the second control point changes.
            slope = DEGREE / (self.space.widths[-side] * frame[ROW.speed, 0])
            self.bands[0, 1 - 3 * side, 0] += jets[9] * slope**2
            return
        own = model.integrands.jets(frame, coefficients)[:, 0]
        stiffness, across = _of_contact_line(frame[:, 0], own, jets, 2 * side - 1)
        self.bands[0, -side, 0] += stiffness / across**2
        self.bands[1, -side, 0] += math.tau * value_of(end.line_tension) / (frame[ROW.x, 0] * across**2)

    def free(self, m: int) -> slice:
        """Return the control points that a disturbance may move. At a pole it vanishes like xᵐ."""
        held = [
            min(m, 2) if end.is_pole else (end.point is not None) + end.keeps_angle
            for end in self._model.ends
        ]
        return slice(held[0], len(self.space) - held[1]) if held else slice(None)

    def matrices(self, m: int) -> tuple[Array, Array]:
        """Return the bands of the form and of the dissipation. The entries beyond their ends do not count."""
        constant, linear, quadratic, mass = self.bands[:, self.free(m)]
        return constant + m**2 * (linear + m**2 * quadratic), mass

    def growth(self, m: int) -> Array:
        """Return the band of the form's derivative by m²."""
        return self.bands[1, self.free(m)] + 2 * m**2 * self.bands[2, self.free(m)]

    def heights(self, m: int, vectors: Array, rho: Array) -> Array:
        """Return U at some points, for each row of `vectors`."""
        controls = np.zeros((len(self.space), len(vectors)))
        controls[self.free(m)] = vectors.T
        return Spline(self.space, controls[self.places], np.zeros(len(vectors))).at(rho).T


def _of_contact_line(frame: Array, densities: Array, jets: Array, outwards: int) -> tuple[float, float]:
    """Return the second variation for a unit slide along the wall, and by how much that moves along n.

    It is the energy of the strip that the surface gains, of the wedge of volume beneath that, and of the end.
    """
    tangent = frame[ROW.cos : ROW.sin + 1]
    normal, (tension, inside), slope = tangent @ [[0, -1], [1, 0]], densities[[0, INSIDE]], densities[1:3]
    pull, spring, gradient, level = jets[1:3], jets[[[4, 5], [5, 7]]], jets[11:13], jets[[[13, 14], [14, 15]]]
    wall = gradient @ [[0, 1], [-1, 0]] / math.hypot(*gradient)
    bend = -(wall @ level @ wall) / (gradient @ gradient) * gradient
    along, across = wall @ tangent, math.copysign(max(abs(wall @ normal), TANGENTIAL), wall @ normal)
    kappa = (
        -(inside + slope @ normal) / tension
    )  # The balance of forces gives it better than the spline does.
    strip = tension * (bend @ tangent - 2 * kappa * along * across) + (slope @ tangent) * along**2
    return outwards * (strip - inside * along * across) + wall @ spring @ wall + pull @ bend, across


def _lacks_stiffness(density: Array, k1: Array, k2: Array) -> bool:
    """Tell whether a short wave in any direction, at any point, meets a negative stiffness."""
    by_gaussian = k2 + np.linspace(0, 1, 5)[:, None] * (k1 - k2)  # what it does to K, for a unit of H
    return bool((density[5] + by_gaussian * (2 * density[6] + by_gaussian * density[9]) < 0).any())


def _basis_of(space: Space) -> Array:
    """Return the basis by element, Gauss point, order of the derivative and function."""
    if space not in _BASES:
        widths = space.widths[:, None, None, None] ** np.arange(ORDERS)[:, None]
        _BASES[space] = np.ascontiguousarray(
            (space.basis[:, None] @ _AT_POINTS).transpose(0, 3, 1, 2) / widths
        )
    return _BASES[space]


@light_kernel
def _assemble(basis: Array, places: Array, coefficients: Array, bands: Array) -> None:
    for element in range(len(basis)):
        for point in range(POINTS):
            functions, c = basis[element, point], coefficients[:, element * POINTS + point]
            for f in range(FUNCTIONS):
                row = places[(element + f) % len(places)]
                u, slope, bend = functions[0, f], functions[1, f], functions[2, f]
                for matrix in range(len(bands)):
                    i = matrix * ORDERS**2
                    of_value = c[i] * u + c[i + 1] * slope + c[i + 2] * bend
                    of_slope = c[i + 3] * u + c[i + 4] * slope + c[i + 5] * bend
                    of_bend = c[i + 6] * u + c[i + 7] * slope + c[i + 8] * bend
                    for g in range(FUNCTIONS):
                        other = element + g if element + g < len(places) else element + g - len(places)
                        if places[other] >= row:
                            entry = (
                                of_value * functions[0, g]
                                + of_slope * functions[1, g]
                                + of_bend * functions[2, g]
                            )
                            bands[matrix, row, places[other] - row] += entry
