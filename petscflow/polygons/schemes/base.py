"""The interface of a scheme, which assembles the block rows for a range of nodes.

Every scheme solves for the increments of its unknowns, so its right-hand side is the residual of the state
that it is assembled on. The time derivative is (X + δX − base) / dt: with `base` = X this is the paper's
step, and other bases give the BDF2 quotient. The curvature equation comes first and the flow equation is
negated, which puts the stiffness matrix on the diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import Rows

# A rank's nodes with ghosts on both sides, as a plain tuple because Numba dispatches on those fastest:
#   unknowns   (nodes, block size), with X in the first two columns
#   kappa      (nodes, 1), for a scheme that eliminates the curvature from its system
#   at_nodes   (nodes, 6), samples of the metric
#   at_points  (edges × points, 6), samples at the quadrature points
Arrays: TypeAlias = tuple[Array, Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Scheme:
    fields: tuple[str, ...]

    # (√g, ω, κ, κ_g) at the nodes -> the initial unknowns after X
    start: Callable[[Array, Array, Array, Array], Array]

    # (state, base, rule, dt, λ, rows, rhs)
    assemble: Callable[[Arrays, Array, Array, float, float, Rows, Array], None]

    # (state, rule, new unknowns, new κ at own nodes to fill) -> ½ ∫ κ_g² and ∫ 1 on the rank's old curve
    energy: Callable[[Arrays, Array, Array, Array], tuple[float, float]]

    # For Newton's method: the powers of √g that weight the curvature and the flow equation against
    # (·, |X_ρ|)^h, and the one that turns the normal part of Y, or the scalar curvature, into κ_g
    powers: tuple[int, int, int]

    carries_kappa: bool = False

    # A quadrature rule, as rows (position in the edge, weight); empty if nodal values of the metric suffice.
    rule: Array = field(default_factory=lambda: np.zeros((0, 2)))
