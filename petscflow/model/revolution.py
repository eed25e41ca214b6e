"""The terms of a surface of revolution, whose profile is turned round the y axis of the Euclidean plane.

`sense` is 1 if the inside lies to the left of the profile, and −1 if to its right.
"""

import math
from dataclasses import replace
from typing import Any

from petscflow.model.integrands import Frame
from petscflow.model.terms import Number, Point, Role, Term


def ring(p: Point | Frame) -> Any:
    """Return the length of the circle that a point of the profile stands for."""
    return math.tau * p.x


def mean_curvature(p: Point, sense: float) -> Any:
    """Return the sum of the principal curvatures, which is positive on a sphere."""
    return sense * (p.kappa + p.sin / p.x if p.mean is None else p.mean)


def gaussian_curvature(p: Point) -> Any:
    return p.kappa * p.sin / p.x if p.gauss is None else p.gauss


def revolved(term: Term) -> Term:
    """Return the profile's term for a density that is given for unit area or unit volume of the surface."""
    return replace(term, density=lambda p: ring(p) * term.density(p))


AREA = revolved(Term("area", lambda p: 1.0, coefficient_name="lambda"))
TOTAL_CURVATURE = revolved(Term("the Gaussian curvature", gaussian_curvature))


def bending(natural: Number, sense: float) -> Term:
    return revolved(
        Term("bending", lambda p: (mean_curvature(p, sense) - natural) ** 2 / 2, role=Role.BENDING)
    )


def volume(sense: float) -> Term:
    return revolved(Term("volume", lambda p: sense, encloses=True, coefficient_name="pressure"))


def volume_of_sphere(area: Number) -> Number:
    return area**1.5 / (6 * math.sqrt(math.pi))
