"""The terms that energies are made of. A term enters the energy with a coefficient, or is constrained.

A density is written once, with Python's operators and NumPy's functions. A tape takes it to the residual,
Newton's matrix, the reported energy and the second variation.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

Number: TypeAlias = Any  # a float, or an expression in the tape's parameters


class Point(NamedTuple):
    """What a density may depend on, in the user's chart."""

    x: Any
    y: Any
    theta: Any = None  # the tangent's angle
    cos: Any = None  # Its cosine and sine cost less than the angle itself.
    sin: Any = None
    kappa: Any = None  # κ_g, positive where the curve turns left
    s: Any = None  # the share of the length from the first end
    # Off its symmetry, a surface has these two in the place of the profile's angle and curvature.
    mean: Any = None  # the sum of the principal curvatures, for an inside to the left
    gauss: Any = None
    depth: Any = None  # how far the point lies within the barriers of a grid


Density: TypeAlias = Callable[[Point], Any]


class Role(enum.Enum):
    """What a term stands for, where the solver or a report must know."""

    BENDING = enum.auto()
    BARRIER = enum.auto()  # It keeps the curve out of a region, and is no part of the user's energy.


@dataclass(frozen=True, eq=False)
class Term:
    """The integral of a density along the curve or, if it `encloses`, over the region to the curve's left."""

    name: str  # what messages and summaries call its value
    density: Density  # Over a region it may depend on x and y alone.
    encloses: bool = False
    coefficient_name: str = ""  # what summaries call its coefficient or its multiplier
    role: Role | None = None


class WeightedTerm(NamedTuple):
    term: Term
    coefficient: Number = 1.0


class Constraint(NamedTuple):
    term: Term
    value: Number | None = None  # A flow keeps the value of its initial curve.


LENGTH = Term("length", lambda p: 1.0, coefficient_name="lambda")


def bending(natural: Number) -> Term:
    return Term("bending", lambda p: (p.kappa - natural) ** 2 / 2, role=Role.BENDING)


def area(sense: float) -> Term:
    """Return the enclosed area. `sense` is 1 if it lies to the left of the curve, and −1 if to its right."""
    return Term("area", lambda p: sense, encloses=True, coefficient_name="pressure")


def potential(name: str, density: Density, sense: float) -> Term:
    """Return the term of an energy for unit enclosed area."""
    return Term(name, lambda p: sense * density(p), encloses=True)


def fence(density: Callable[[Any, Any, Any], Any]) -> Term:
    """Return the term of a layer that keeps a curve within a grid, from its density in x, y and the depth."""
    return Term("fence", lambda p: density(p.x, p.y, p.depth), role=Role.BARRIER)
