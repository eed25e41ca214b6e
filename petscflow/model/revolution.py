"""The terms of a surface of revolution, whose profile is turned round the y axis of the Euclidean plane.

`sense` is 1 if the inside lies to the left of the profile, and −1 if to its right.
"""

import math
from dataclasses import replace
from typing import Any

from petscflow.model.terms import Point, Term


def ring(p: Point) -> Any:
    """The length of the circle that a point of the profile stands for."""
    return math.tau * p.x


def mean_curvature(p: Point, sense: float) -> Any:
    """The sum of the principal curvatures, which is positive on a sphere."""
    return sense * (p.kappa + p.sin / p.x)


def gaussian_curvature(p: Point) -> Any:
    return p.kappa * p.sin / p.x


def revolved(term: Term) -> Term:
    """From a density for unit area of the surface, or for unit volume."""
    return replace(term, density=lambda p: ring(p) * term.density(p))


AREA = revolved(Term("area", lambda p: 1.0, coefficient_name="lambda"))
TOTAL_CURVATURE = Term("the Gaussian curvature", lambda p: math.tau * p.kappa * p.sin)


def bending(natural: float, sense: float) -> Term:
    return revolved(Term("bending", lambda p: (mean_curvature(p, sense) - natural) ** 2 / 2))


def volume(sense: float) -> Term:
    return revolved(Term("volume", lambda p: sense, encloses=True, coefficient_name="pressure"))


def volume_of_sphere(area: float) -> float:
    return area**1.5 / (6 * math.sqrt(math.pi))
