"""A model's densities and their derivatives, as programs that run on the points of a curve."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Parameter, Program, Tape, Value, depends_on
from petscflow.model.terms import Density, Point, Term, WeightedTerm
from petscflow.surfaces.cells import Barriers


class Frame(NamedTuple):
    """The rows that the programs read, in the working chart."""

    x: Any
    y: Any
    cos: Any  # the cosine of the tangent's angle θ in the chart
    sin: Any
    kappa: Any
    speed: Any  # |X′| in the metric
    # These two are n′ / n and n⁴ / det g, where n(θ) is the metric's length of the chart's unit vector.
    shear: Any
    aspect: Any
    s: Any


ROW = Frame(*range(len(Frame._fields)))
INSIDE = 15  # the row of `Integrands.jets` that has the density over the region
JETS = INSIDE + 3 + 5  # the rows of `Integrands.jets` that Newton's matrix reads
GRADIENT = 5 + 1  # the rows that follow for each constraint


class _WithDepth(Interpreted):
    """A program whose inputs after the Frame are the jet of the depth in a grid's barriers."""

    def __init__(self, program: Program, barriers: Barriers) -> None:
        super().__init__(program)
        self._barriers, self._count = barriers, len(program.inputs) - len(ROW)

    def fill(self, inputs: Array, constants: Any, outputs: Array) -> None:
        depth = self._barriers.depth(inputs[: ROW.y + 1].T, self._count)
        super().fill(np.vstack([inputs, depth]), constants, outputs)


class Integrands:
    """The programs of one model. Each reads a Frame, and takes the terms' coefficients for its constants.

    `to_user` leads from the working chart to the user's, if they differ. A term may keep out of `barriers`.
    """

    @np.errstate(all="ignore")  # A formula may be infinite everywhere, which its values then show.
    def __init__(
        self,
        energy: Sequence[WeightedTerm],
        constrained: Sequence[Term],
        resistance: Density,
        to_user: Callable[..., Any] | None,
        barriers: Barriers | None = None,
    ) -> None:
        terms = [entry.term for entry in energy] + list(constrained)
        tape = self._tape = Tape()
        frame = self._frame = Frame(*tape.inputs(len(ROW)))
        self._coefficients = tape.inputs(len(terms))
        for coefficient, entry in zip(self._coefficients, energy, strict=False):
            if isinstance(entry.coefficient, Value):
                tape.declare(coefficient, entry.coefficient, 1.0)
        [turn] = tape.inputs(1)  # It stands for θ, which the frame has only by its cosine and sine.
        tape.declare(frame.cos, turn, -frame.sin)
        tape.declare(frame.sin, turn, frame.cos)
        self._variables = frame.x, frame.y, turn, frame.kappa

        self._barriers, self._depth = barriers, tape.sampled((frame.x, frame.y), 2)
        point = self._point(to_user)._replace(depth=self._depth[0])
        self._densities = [term.density(point) for term in terms]
        self._resistance = resistance(point)
        # Each density has a part along the curve and a part over its region, and one of them is zero.
        parts = [
            (0.0, f) if term.encloses else (f, 0.0) for term, f in zip(terms, self._densities, strict=True)
        ]
        self._constrained = parts[len(energy) :]
        self._along, self._inside = (
            sum(c * part[i] for c, part in zip(self._coefficients, parts, strict=True)) for i in range(2)
        )
        self.order = (
            4 if depends_on(self._along, frame.kappa) else 2
        )  # the order of the flow's equation in space
        self.uses_s = depends_on(self._along, frame.s) or depends_on(self._resistance, frame.s)
        self._derivatives: dict[Parameter, Interpreted] = {}

    def _point(self, to_user: Callable[..., Any] | None) -> Point:
        frame = self._frame
        x, y, cos, sin = frame.x, frame.y, frame.cos, frame.sin
        if to_user:
            x, y = to_user(x, y)
            slopes = (self._tape.jet(z, (frame.x, frame.y), 1) for z in (x, y))
            u, v = (by_x * cos + by_y * sin for _, by_x, by_y in slopes)
            speed = np.sqrt(u * u + v * v)
            cos, sin = u / speed, v / speed
        return Point(x, y, np.arctan2(sin, cos), cos, sin, frame.kappa, frame.s)

    @functools.cached_property
    def _stiffness(self) -> Any:
        """The factor of the highest derivative in the flow's equation. A flow exists where it is positive."""
        frame, (_, _, turn, kappa) = self._frame, self._variables
        if self.order == 4:
            return self._tape.jet(self._along, [kappa], 2)[2]
        f, f_theta, f_theta_theta = self._tape.jet(self._along, [turn], 2)
        return f + frame.aspect * (2 * frame.shear * f_theta + f_theta_theta)

    @functools.cached_property
    @np.errstate(all="ignore")
    def is_uniform(self) -> bool:
        """Whether the stiffness and the resistance are the same at each point of any curve."""
        return not any(depends_on(value, *self._frame) for value in (self._stiffness, self._resistance))

    def _program(self, outputs: Sequence[Any]) -> Interpreted:
        if self._barriers:
            return _WithDepth(
                Program([*self._frame, *self._depth], self._coefficients, outputs), self._barriers
            )
        return Interpreted(Program(self._frame, self._coefficients, outputs))

    @functools.cached_property
    @np.errstate(all="ignore")
    def values(self) -> Interpreted:
        """The program for each term's density, then the stiffness and the resistance."""
        return self._program([*self._densities, self._stiffness, self._resistance])

    @functools.cached_property
    @np.errstate(all="ignore")
    def jets(self) -> Interpreted:
        """The derivatives by x, y, θ and κ that Newton's matrix needs, in the order of `Tape.jet`.

        The Lagrangian's density along the curve has two derivatives. That over the region has one, by x and
        y, and so has the resistance, by all four. Then follow the rows of each constraint's gradient.
        """
        tape, variables = self._tape, self._variables
        outputs = tape.jet(self._along, variables, 2) + tape.jet(self._inside, variables[:2], 1)
        outputs += tape.jet(self._resistance, variables, 1)
        for along, inside in self._constrained:
            outputs += self._gradient_rows(along, inside)
        return self._program(outputs)

    @np.errstate(all="ignore")
    def derivative(self, parameter: Parameter) -> Interpreted:
        """Return the rows of the gradient of the Lagrangian's derivative by a parameter."""
        if parameter not in self._derivatives:
            along, inside = (self._tape.derivative(f, parameter) for f in (self._along, self._inside))
            self._derivatives[parameter] = self._program(self._gradient_rows(along, inside))
        return self._derivatives[parameter]

    def _gradient_rows(self, along: Any, inside: Any) -> list[Any]:
        return [*self._tape.jet(along, self._variables, 1), inside]
