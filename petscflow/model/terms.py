"""The terms that energies are made of. Each can have a price, or be held at a value.

A density is written once, with Python's operators and NumPy's functions. A tape takes it to the residual,
Newton's matrix, the reported energy and the second variation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

FENCE = "fence"  # the name of the term that keeps a path inside its grid


class Point(NamedTuple):
    """What a density may depend on, in the user's chart."""

    x: Any
    y: Any
    theta: Any = None  # the tangent's angle
    cos: Any = None  # of that angle, which costs less than the angle itself
    sin: Any = None
    kappa: Any = None  # κ_g, positive where the curve turns left
    s: Any = None  # the share of the length from the first end


Density: TypeAlias = Callable[[Point], Any]


@dataclass(frozen=True, eq=False)
class Term:
    """The integral of a density along the curve or, if it `encloses`, over the region to the curve's left."""

    name: str  # as messages and summaries call its value
    density: Density  # over a region it may depend on x and y alone
    encloses: bool = False
    coefficient_name: str = ""  # as summaries call its price, or its multiplier

    def __rmul__(self, coefficient: float) -> "WeightedTerm":
        return WeightedTerm(self, coefficient)


class WeightedTerm(NamedTuple):
    term: Term
    coefficient: float


class Constraint(NamedTuple):
    term: Term
    value: float | None = None  # by default, that of the initial curve


LENGTH = Term("length", lambda p: 1.0, coefficient_name="lambda")


def bending(natural: float) -> Term:
    return Term("bending", lambda p: (p.kappa - natural) ** 2 / 2)


def area(sense: float) -> Term:
    """`sense` is 1 if the region lies to the left of the curve, and −1 if to its right."""
    return Term("area", lambda p: sense, encloses=True, coefficient_name="pressure")


def potential(name: str, density: Density, sense: float) -> Term:
    """An energy for unit enclosed area."""
    return Term(name, lambda p: sense * density(p), encloses=True)


def fence(extent: Sequence[float], width: float) -> Term:
    """It keeps a curve within a rectangle, and is felt only within some widths of the edge.

    On the edge it adds the width over the rectangle's size to the cost of length, and pushes as hard as
    a curvature of 1 / that size.
    """
    (left, right), (low, high) = sorted(extent[:2]), sorted(extent[2:])
    height = width / max(right - left, high - low)
    return Term(
        FENCE,
        lambda p: (
            height * sum(np.exp(gap / -width) for gap in (p.x - left, right - p.x, p.y - low, high - p.y))
        ),
    )
