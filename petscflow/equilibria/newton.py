"""Newton's corrector, at a fixed parameter or in a hyperplane across a branch, and the branch's tangent."""

import math
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.equilibria.krylov import RitzPairs
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.state import State, transferred
from petscflow.equilibria.symmetries import symmetries
from petscflow.errors import Breakdown
from petscflow.linalg import small
from petscflow.splines.spline import Space

LONGEST_STEP = 0.3  # Over this share of the length / 2π the linearisation is still a useful guide.
SAFE_SHIFT = 3.0  # This many times a curve's scale lies above the growth rates of most equilibria.
# This is the shift over the usual lowest eigenvalue. It is small, so that few modes feel it, and no simple
# fraction, so that it meets no symmetric curve's eigenvalue.
_SHIFT = 3.7e-3
_ITERATIONS = 10
_CONVERGED = 1e-3  # The residual may be this share of the tolerance, so that the eigenvalues do not feel it.
LEVEL = 1e-4  # A smaller slope of the parameter has no certain sign.
_LEAN = 0.01  # A tangent that leans by fewer radians towards a symmetry is not worth putting right.


class Solution(NamedTuple):
    """The curve that an iteration has reached, with the force that is left on it."""

    linearisation: Linearisation
    residual: float
    iterations: int = 0
    pairs: RitzPairs | None = None  # the Ritz pairs of the last iterate that needed any

    @property
    def curve(self) -> Curve:
        return self.linearisation.curve

    @property
    def state(self) -> State:
        return self.linearisation.balanced


class Tangent(NamedTuple):
    """A unit vector along a branch. A displacement by the length / 2π counts like the parameter's scale."""

    space: Space
    vector: Array
    scale: float

    @property
    def slope(self) -> float:
        """The parameter's part, in units of its scale."""
        return float(self.vector[-1]) / self.scale

    @property
    def shape(self) -> float:
        """The norm of the displacement's part."""
        return math.sqrt(max(1 - self.slope**2, 0.0))

    def on(self, space: Space) -> "Tangent":
        return Tangent(space, transferred(self.vector, self.space, space), self.scale)

    def product(self, vector: Array, curve: Curve) -> float:
        """Return the inner product with a vector, in the mass matrix of a curve on the same knots."""
        own, other = curve.mass.coordinates(np.array([self.vector, vector]))
        return float(own @ other + self.slope * vector[-1] / self.scale)


def corrected(curve: Curve, normal: Tangent | None = None) -> Solution:
    """Converge from a curve to its tolerance. Raises Breakdown.

    With a `normal`, the parameter is one more unknown, and each step is orthogonal to that vector.
    """
    problem, tolerance, before, is_balanced = curve.problem, curve.tolerance, math.inf, False
    normal, pairs = normal and normal.on(curve.state.space), None
    for iteration in range(_ITERATIONS):
        linearisation, safe_shift = Linearisation(curve, _SHIFT * curve.lowest), SAFE_SHIFT * curve.scale
        # The small shift magnifies the lowest modes, so this is only an upper bound.
        residual = curve.residual(linearisation.increment, safe_shift)
        if not (has_converged := residual < _CONVERGED * tolerance):
            pairs = RitzPairs(
                linearisation, safe_shift, linearisation.derivative(normal.scale) if normal else None
            )
            residual, floor = pairs.residual, max(tolerance, 1e3 * curve.measures.rounding / curve.radius)
            has_converged = residual < _CONVERGED * tolerance or before / 2 < residual < floor
        if has_converged and (is_balanced or _imbalance(linearisation) < _CONVERGED * tolerance):
            return Solution(linearisation, residual, iteration, pairs)
        if has_converged:  # The curve is right, but the Hessian was made with other multipliers.
            curve, is_balanced = Curve(problem, linearisation.balanced, tolerance), True
            continue
        assert pairs
        step = _bordered_step(pairs, normal) if normal else pairs.step()
        if residual > max(3 * before, 0.1) or curve.mass.norm(step) > LONGEST_STEP:
            break
        before, curve = residual, Curve(problem, curve.state.moved(step), tolerance)
    raise Breakdown("the last corrections do not converge")


def _imbalance(linearisation: Linearisation) -> float:
    """Return the residual that would change the eigenvalues as much as the errors of the multipliers do."""
    curve, model = linearisation.curve, linearisation.curve.model
    before, after, sizes = linearisation.state, linearisation.balanced, curve.energetics.sizes
    tension = np.abs(after.mu - before.mu).max() * math.tau if model.is_material else 0.0
    for i, old, new in zip(model.constraint_terms, before.multipliers, after.multipliers, strict=True):
        tension += abs(new - old) * sizes[i] / (curve.bend if model.terms[i].encloses else 1.0)
    wave = curve.bend if model.order == 4 else 1 / curve.radius
    return tension * wave**2 / curve.energetics.scales.resistance / (10 * curve.scale)


def tangent_at(solution: Solution, near: Tangent) -> Tangent:
    """Return the branch's tangent at one of its points, on the side of a given vector. Raises Breakdown."""
    linearisation, curve, pairs = solution.linearisation, solution.curve, solution.pairs
    near = near.on(curve.state.space)
    # The last iterate's Ritz pairs serve if it was near enough.
    if not pairs or pairs.derivative is None or pairs.residual > LEVEL / 3:
        pairs = RitzPairs(linearisation, SAFE_SHIFT * curve.scale, linearisation.derivative(near.scale))
    assert pairs.derivative is not None
    wanted, change = _bordered_solve(pairs, near, np.append(0 * pairs.forces, 1.0), is_tangent=True)
    vector = pairs.combined(
        change * pairs.derivative, change * pairs.parts[1], _without_symmetries(pairs, wanted)
    )
    size = math.hypot(curve.mass.norm(vector), vector[-1] / near.scale)
    if not size > 0:
        raise Breakdown("the branch has no direction", "")
    return Tangent(near.space, vector / size, near.scale)


def _bordered_solve(
    pairs: RitzPairs, normal: Tangent, side: Array, *, is_tangent: bool
) -> tuple[Array, float]:
    """Solve the Hessian bordered by the derivative and a normal, for the modes' parts and the parameter's.

    A symmetry makes the system singular, so it takes least squares.
    """
    matrix = np.diag(np.append(pairs.rates, normal.slope))
    matrix[:-1, -1] = -pairs.parts[1] * pairs.to_safe
    matrix[-1, :-1] = pairs.coordinates @ pairs.linearisation.curve.mass.coordinates(normal.vector)
    left, values, right = small.singular_triplets(matrix)
    moves = pairs.is_worth_moving(values, pairs.forces @ left[:-1])
    if is_tangent:  # No symmetry changes the parameter, so a soft direction that does is a crossing branch's.
        moves |= np.abs(right[:, -1]) > 0.1
    solution = (moves * (side @ left) * values / (values**2 + (pairs.merit / 10) ** 2 + 1e-300)) @ right
    return solution[:-1], solution[-1]


def _bordered_step(pairs: RitzPairs, normal: Tangent) -> Array:
    assert pairs.derivative is not None
    wanted, change = _bordered_solve(pairs, normal, np.append(pairs.forces, 0.0), is_tangent=False)
    step = pairs.linearisation.increment + change * pairs.derivative
    return pairs.combined(step, pairs.parts[0] + change * pairs.parts[1], wanted)


def _without_symmetries(pairs: RitzPairs, parts: Array) -> Array:
    """Remove the symmetries from a tangent's parts, or it would lean ever more to merely moving the curve."""
    is_soft = ~pairs.is_worth_moving(pairs.rates, np.zeros_like(parts))
    if parts**2 @ is_soft < _LEAN**2:
        return parts
    overlaps = (pairs.coordinates * is_soft[:, None]) @ symmetries(pairs.linearisation.curve).T
    return parts - overlaps @ (overlaps.T @ parts)
