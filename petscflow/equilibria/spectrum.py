"""The lowest eigenvalues of the second variation, with none skipped.

ARPACK finds those nearest to −σ from the flow's own solves. It can miss a copy of a multiple one, or one far
below. So the eigenvalues are also counted by inertia, and the search goes on until the two agree.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from petscflow.arrays import Array
from petscflow.equilibria.linear import Linear, Matrix
from petscflow.errors import Breakdown

MAX_INDEX = 1000  # time grows with the cube of the index, and memory with its square
POSITIVE = 0.01  # of the usual lowest eigenvalue: a spectrum goes on until it has one above this
_SPARE = 2  # eigenvalues beyond those wanted, among which a gap is found for the count
_ROUNDS = 12
_RESTARTS = 8  # of ARPACK, which needs two or three where the eigenvalues lie well apart
_HALVINGS = 40  # of a search for an eigenvalue: more would only find rounding errors
_TOLERANCE = 1e-9  # of a mode; that of an eigenvalue is about its square


@dataclass(frozen=True, eq=False)
class Spectrum:
    """By ascending eigenvalue."""

    linear: Linear
    values: Array
    heights: Array  # of the modes: orthonormal, a row for each

    @classmethod
    def of(cls, linear: Linear, count: int) -> "Spectrum":
        """At least so many. Raises Breakdown."""
        matrix, lowest = linear.sharp, linear.curve.lowest
        values, heights, missing = np.zeros(0), np.zeros((0, linear.curve.mass.size)), count + _SPARE
        for _ in range(_ROUNDS):
            more_values, more_heights = _nearest(matrix, heights, missing)
            values, heights = np.append(values, more_values), np.vstack([heights, more_heights])
            order = values.argsort(kind="stable")
            values, heights = values[order], heights[order]
            if len(more_values) < missing:
                missing -= len(more_values)
                matrix = _beside_the_next(linear.sharp, values, missing)
                continue
            wanted = max(count, int((values < POSITIVE * lowest).sum()) + 1)
            if wanted >= len(values):
                missing = max(wanted, matrix.count_below(POSITIVE * lowest) + 1) + _SPARE - len(values)
            else:
                gap = wanted + int(np.diff(values[wanted - 1 :]).argmax())
                # Errors grow with the distance from −σ, and must not cross the gap.
                blur = 1e-4 * abs(values[gap] + matrix.offset) + 1e-10 * abs(values[gap])
                if values[gap] - values[gap - 1] < blur:
                    missing = _SPARE
                    continue
                missing = matrix.count_below((values[gap - 1] + values[gap]) / 2) - gap
                if missing == 0:
                    return cls(linear, values[:gap], heights[:gap])
            if missing < 0:
                break
            if len(values) + missing > MAX_INDEX + count + _SPARE:
                raise too_unstable()
            matrix = _past_what_is_missing(matrix if matrix.offset > 0 else linear.sharp, values)
        raise Breakdown("rounding errors hide the eigenvalues", "")

    def forces(self, modes: Array) -> Array:
        """On these modes, as the eigenvalue times the displacement that would undo each."""
        sharp = self.linear.sharp
        return (
            self.heights[modes]
            @ self.linear.curve.mass.heights(sharp.increment)
            * (self.values[modes] + sharp.offset)
        )

    def displacement(self, heights: Array, value: float) -> Array:
        """Of the mode with these heights and this eigenvalue."""
        return (self._definite.push(heights) * (value + self._definite.offset)).reshape(-1, 2)

    @functools.cached_property
    def _definite(self) -> Matrix:
        """Its offset is far from −ω for every mode, so that it magnifies no mode's error."""
        return self.linear.sharp.with_offset(3 * max(self.linear.curve.scale, -self.values[0]))


def too_unstable() -> Breakdown:
    return Breakdown(f"the index is above the limit of {MAX_INDEX:,}", "start from another curve", final=True)


def _past_what_is_missing(matrix: Matrix, found: Array) -> Matrix:
    """With −σ below every eigenvalue that is not yet found, so that the nearest ones are the lowest."""
    offset = matrix.offset
    while matrix.count_below(-offset) > (found < -offset).sum():
        offset *= 4
    return matrix if offset == matrix.offset else matrix.with_offset(1.1 * offset)


def _beside_the_next(matrix: Matrix, found: Array, count: int) -> Matrix:
    """With −σ just below the lowest eigenvalues that are not yet found, by bisection.

    Seen from afar they lie too close together for ARPACK, as those of a rod on a stiff foundation do.
    """

    def missing_below(value: float) -> int:
        return matrix.count_below(value) - int((found < value).sum())

    low, high = -_past_what_is_missing(matrix, found).offset, matrix.offset
    while not missing_below(high):
        low, high = high, 4 * high
    for _ in range(_HALVINGS):
        middle = low + 0.47 * (high - low)  # not ½, which could meet zero or a round eigenvalue
        missing = missing_below(middle)
        if not missing:
            low = middle
        elif missing > count:
            high = middle
        else:
            return matrix.with_offset(-(low - (middle - low) / 10))
    return matrix.with_offset(-(low - (high - low) / 10))


def _nearest(matrix: Matrix, known: Array, count: int) -> tuple[Array, Array]:
    """The eigenvalues nearest to −σ and their modes, among those orthogonal to the known ones.

    They are fewer than `count` if the others are slow to converge.
    """
    mass = matrix.curve.mass
    known = np.vstack([known, mass.slides])

    def beside_known(heights: Array) -> Array:
        return heights - (known @ heights) @ known if len(known) else heights

    def image(heights: Array) -> Array:
        return beside_known(mass.heights(matrix.push(beside_known(heights)))) * matrix.offset

    start = image(np.random.default_rng(len(known)).standard_normal(mass.size))
    operator = LinearOperator((mass.size,) * 2, image, dtype=float)
    try:
        thetas, heights = eigsh(operator, count, v0=start, tol=_TOLERANCE, maxiter=_RESTARTS)
    except ArpackNoConvergence as partial:
        thetas, heights = partial.eigenvalues, partial.eigenvectors
    except (ArpackError, TypeError) as error:  # the second, if the knots have too few modes
        raise Breakdown("the eigenvalues do not converge", "") from error
    return matrix.offset * (1 / thetas - 1), heights.T
