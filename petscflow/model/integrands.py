"""A model's densities and their derivatives, as programs that run on the points of a curve."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape, is_constant
from petscflow.model.terms import Density, Point, Term


class Frame(NamedTuple):
    """The rows that the programs read, in the chart that the work is done in."""

    x: Any
    y: Any
    cos: Any  # of the tangent's angle θ in the chart
    sin: Any
    kappa: Any
    speed: Any  # |X′| in the metric
    # With n(θ) the length in the metric of the chart's unit vector: n′ / n, and n⁴ / det g.
    shear: Any
    aspect: Any
    s: Any


ROW = Frame(*range(len(Frame._fields)))
INSIDE = 15  # the row of `Integrands.jets` that has the density over the region
JETS = INSIDE + 3 + 5  # the rows of `Integrands.jets` that Newton's matrix reads
GRADIENT = 5 + 1  # those that follow for each term that is held


class Integrands:
    """Each program reads a Frame, and has the terms' prices for its constants.

    The last `held` terms are held. `to_user` leads from the chart of the work to the user's, if they differ.
    """

    @np.errstate(all="ignore")  # a formula may be infinite everywhere, which its values then show
    def __init__(
        self, terms: Sequence[Term], held: int, resistance: Density, to_user: Callable[..., Any] | None
    ) -> None:
        tape = self._tape = Tape()
        frame = self._frame = Frame(*tape.inputs(len(ROW)))
        self._coefficients = tape.inputs(len(terms))
        [turn] = tape.inputs(1)  # stands for θ, which the frame has only by its cosine and sine
        tape.declare(frame.cos, turn, -frame.sin)
        tape.declare(frame.sin, turn, frame.cos)
        self._variables = frame.x, frame.y, turn, frame.kappa

        point = self._point(to_user)
        self._densities = [term.density(point) for term in terms]
        self._resistance = resistance(point)
        # Each density in two parts, of which one is zero: that along the curve, and that over its region.
        parts = [
            (0.0, f) if term.encloses else (f, 0.0) for term, f in zip(terms, self._densities, strict=True)
        ]
        self._held = parts[len(parts) - held :]
        self._along, self._inside = (
            sum(coefficient * part[i] for coefficient, part in zip(self._coefficients, parts, strict=True))
            for i in range(2)
        )
        self.order = 4 if self._uses(self._along, frame.kappa) else 2  # of the flow's equation in space
        self.uses_s = self._uses(self._along, frame.s) or self._uses(self._resistance, frame.s)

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

    def _uses(self, value: Any, variable: Any) -> bool:
        return variable in Program((), (), [value]).steps()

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
        return not any(self._uses(self._stiffness, row) for row in self._frame) and is_constant(
            self._resistance
        )

    def _program(self, outputs: Sequence[Any]) -> Interpreted:
        return Interpreted(Program(self._frame, self._coefficients, outputs))

    @functools.cached_property
    @np.errstate(all="ignore")
    def values(self) -> Interpreted:
        """Each term's density, then the stiffness and the resistance."""
        return self._program([*self._densities, self._stiffness, self._resistance])

    @functools.cached_property
    @np.errstate(all="ignore")
    def jets(self) -> Interpreted:
        """By x, y, θ and κ, in the order of `Tape.jet`.

        The priced sum along the curve has two derivatives. That over the region has one, by x and y, and so
        has the resistance, by all four. Then each held term has one along the curve, and its density inside.
        """
        tape, variables = self._tape, self._variables
        outputs = tape.jet(self._along, variables, 2) + tape.jet(self._inside, variables[:2], 1)
        outputs += tape.jet(self._resistance, variables, 1)
        for along, inside in self._held:
            outputs += [*tape.jet(along, variables, 1), inside]
        return self._program(outputs)

    @functools.cache  # noqa: B019 (a model has few terms)
    def of_place(self, term: int) -> Interpreted:
        """One term's density, for a term that depends on x and y alone. It reads just those two rows."""
        return Interpreted(Program(self._frame[:2], (), [self._densities[term]]))
