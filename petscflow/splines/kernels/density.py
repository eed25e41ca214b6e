"""The model at one point of the curve, in any metric tensor. Every derivative is derived from it.

X(ρ) is the curve, for ρ from 0 to 1. The multiplier μ keeps its speed |X′|_g in proportion to a given pace.
"""

import itertools
from typing import Any

import sympy
from sympy import Matrix

from petscflow.compiled.symbolic import Program, Tape
from petscflow.splines.kernels.layout import Constants
from petscflow.surfaces.metric import DEEP_SIZE

_DERIVATIVES = ("", "x", "y", "xx", "xy", "yy", "xxx", "xxy", "xyy", "yyy")  # as in a deep sample
_CONSTANTS = Constants(*sympy.symbols(Constants._fields))


def _vector(name: str) -> Any:
    return Matrix(sympy.symbols(f"{name}_x {name}_y"))


class _Point:
    """X, X′ and X″, a sample of the metric there, and the geometry that follows from them."""

    def __init__(self, sample_size: int) -> None:
        self.tape = tape = Tape()
        self.position, self.tangent, self.bend = _vector("X"), _vector("dX"), _vector("ddX")
        self.jet = [part[i] for i in range(2) for part in (self.position, self.tangent, self.bend)]
        self.sample: list[Any] = []
        self.g = g = self._conformal() if sample_size == DEEP_SIZE else self._tensor()

        inverse, v = g.adjugate() / g.det(), self.tangent
        dg = [g.applyfunc(lambda entry, z=z: tape.derivative(entry, z)) for z in self.position]

        def christoffel(k: int, i: int, j: int) -> Any:
            return tape.name(
                sum(inverse[k, m] * (dg[i][m, j] + dg[j][m, i] - dg[m][i, j]) / 2 for m in range(2))
            )

        pairs = list(itertools.product(range(2), repeat=2))
        turn = [
            tape.name(self.bend[k] + sum(christoffel(k, i, j) * v[i] * v[j] for i, j in pairs))
            for k in range(2)
        ]
        self.area = tape.name(sympy.sqrt(g.det()))
        self.speed = tape.name(sympy.sqrt(tape.name(self.square(v))))
        self._conormal = tape.name(self.area / self.speed)
        self.curvature = tape.name(self.normal_part(turn) / self.speed**2)

    def square(self, vector: Any) -> Any:
        return sympy.factor_terms((vector.T * self.g * vector)[0])

    def normal_part(self, vector: Any) -> Any:
        v = self.tangent
        return self.tape.name(self._conormal * self.tape.name(v[0] * vector[1] - v[1] * vector[0]))

    def _sampled(self, name: str) -> dict[str, Any]:
        """A function of the position, given by its derivatives."""
        values = {key: sympy.Symbol(f"{name}_{key}", positive=not key or None) for key in _DERIVATIVES}
        for (key, value), (axis, z) in itertools.product(
            values.items(), zip("xy", self.position, strict=True)
        ):
            if len(key) < 3:
                self.tape.declare(value, z, values["".join(sorted(key + axis))])
        self.sample += values.values()
        return values

    def _conformal(self) -> Any:
        logarithm = self._sampled("ln_g")
        root = logarithm[""]  # a sample holds √g in that place
        for axis, z in zip("xy", self.position, strict=True):
            self.tape.declare(root, z, root * logarithm[axis] / 2)
        return root**2 * sympy.eye(2)

    def _tensor(self) -> Any:
        g11, g12, g22 = (self._sampled(name)[""] for name in ("g11", "g12", "g22"))
        return Matrix([[g11, g12], [g12, g22]])


def _bending(point: _Point) -> Any:
    return point.tape.name((point.curvature - _CONSTANTS.natural) ** 2 / 2)


def linearisation(sample_size: int) -> Program:
    """For each entry of the jet of a test function: Newton's matrix, the residual, and two gradients.

    They are those of the length and of the area.

    The residual is the gradient of the energy by X plus that of the dissipation by the velocity.
    """
    point, c = _Point(sample_size), _CONSTANTS
    tape, velocity = point.tape, _vector("V")
    tension, weight, pace = sympy.symbols("dmu weight pace")
    jet = [*point.jet, tension]
    for rate, z in zip(velocity, point.position, strict=True):
        tape.declare(rate, z, c.lead)

    length = tape.name(weight * point.speed)
    energy = tape.name(length * tape.name(c.stiffness * _bending(point) + c.lam + c.unit / pace * tension))
    dissipation = tape.name(length * point.normal_part(velocity) ** 2 / 2)

    def slope(value: Any, *variables: Any) -> Any:
        for variable in variables:
            value = tape.name(tape.derivative(sympy.sympify(value), variable))
        return value

    # The area is no integral along the curve, but its gradient is.
    outward = {
        z: slope(-length * point.normal_part(velocity), rate)
        for z, rate in zip(point.position, velocity, strict=True)
    }
    drag = {
        z: tape.name(slope(dissipation, rate) + c.pressure * outward[z])
        for z, rate in zip(point.position, velocity, strict=True)
    }
    outputs = []
    for z in jet:
        # In the order of the jet, so that the energy's two mixed derivatives are computed once.
        outputs += [slope(energy, *sorted((z, w), key=jet.index)) + slope(drag.get(z, 0), w) for w in jet]
        outputs += [slope(energy, z) + drag.get(z, 0), slope(length, z), outward.get(z, sympy.S.Zero)]
    return Program(tape, [*jet, *velocity, weight, pace, *point.sample], c, outputs)


def measurement(sample_size: int) -> Program:
    """Three integrands, and then the squares of what `measures` takes the largest of."""
    point, weight = _Point(sample_size), sympy.Symbol("weight")
    names = ("V", "lower", "own", "higher", "correction", "dcorrection", "jump")
    velocity, *differences, correction, strain, jump = vectors = [_vector(name) for name in names]
    length, v = weight * point.speed, point.tangent
    integrands = [length, length * _bending(point), length * point.normal_part(velocity) ** 2]
    squares = [
        *(point.normal_part(difference) ** 2 for difference in differences),
        point.square(correction),
        strain.dot(strain) / v.dot(v),
        point.square(jump),
        point.bend.dot(point.bend) / v.dot(v),
        point.curvature**2,
        point.area,
        point.position.dot(point.position),
    ]
    inputs = [*point.jet, *itertools.chain(*vectors), weight, *point.sample]
    return Program(point.tape, inputs, _CONSTANTS, [*integrands, *squares])


def curvature(sample_size: int) -> Program:
    point = _Point(sample_size)
    return Program(point.tape, [*point.jet, *point.sample], [], [point.curvature])
