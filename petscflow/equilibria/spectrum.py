"""The lowest eigenvalues of the Hessian against the mass matrix, with none skipped.

Subspace iteration from a nearby spectrum, or else from waves, mostly gives them in a few solves. If not,
ARPACK finds those nearest −σ by shift-and-invert. Either may miss a repeated eigenvalue, or one far below.
So the eigenvalues are also counted by inertia, and the search goes on until the two agree.
"""

import inspect
import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from petscflow.arrays import Array
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.newton import Solution
from petscflow.errors import Breakdown
from petscflow.linalg import small
from petscflow.splines.kernels.layout import FIELDS
from petscflow.splines.spline import Spline

MAX_INDEX = 1000  # Time grows with the cube of the index, and memory with its square.
POSITIVE = 0.01  # A spectrum goes on until it has an eigenvalue above this share of the usual lowest one.
_GUARDS = 6  # Subspace iteration carries so many vectors more than are wanted, which hasten it.
_SWEEPS = 8  # Subspace iteration that needs more has started too far away.
_SPARE = 2  # ARPACK finds so many eigenvalues more than are wanted, among which is a gap for the count.
_ARPACK_SHIFT = 0.37  # This share of the usual lowest eigenvalue meets no symmetric curve's eigenvalue.
_ARPACK_TOLERANCE = 1e-7  # This is the error of a mode, and that of an eigenvalue is about its square.
_ROUNDS, _RESTARTS = 12, 8  # ARPACK needs two or three restarts where the eigenvalues lie well apart.
# From SciPy 1.17 on, ARPACK draws its restarts from the system's entropy unless it is given a seed.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}
_HALVINGS = 40  # More halvings of an interval round an eigenvalue would only find rounding errors.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The lowest eigenvalues at a solution, ascending. The arrays of modes go on with unconverged ones."""

    solution: Solution
    values: Array
    further: Array  # upper bounds for the next eigenvalues
    errors: Array  # what the iteration leaves in each eigenvalue
    coordinates: Array  # the modes' mass-weighted coordinates, in orthonormal rows
    modes: Array  # the modes as vectors, in rows
    forces: Array  # the force on each mode, as its eigenvalue times the displacement that would undo it

    @classmethod
    def of(
        cls, solution: Solution, count: int, near: "Spectrum | None" = None, *, is_counted: bool = True
    ) -> "Spectrum":
        """Find at least `count` eigenvalues, starting from a spectrum `near` by, if any. Raises Breakdown.

        A spectrum that will be compared with one that `is_counted` need not be checked by inertia itself.
        """
        mass, estimates = solution.curve.mass, np.array([0.0, 1.0])
        start = np.zeros((0, mass.size))
        if near and near.solution.state.chart is solution.state.chart:
            start, estimates = near.coordinates_at(solution), near.values
        size = max(count, len(estimates))
        size = min(size + _GUARDS, max(len(solution.state.space) // 2, size))
        if len(start) < size:  # Waves are the usual modes.
            waves = np.cos(math.pi * np.outer(np.arange(len(start), size), np.resize(mass.points, mass.size)))
            start = np.vstack([start, waves])
        found, has_converged = _by_subspace_iteration(solution, count, estimates, start[:size])
        if has_converged and (not is_counted or _is_complete(found)):
            return found
        return _by_subspace_iteration(solution, count, *_by_arpack(solution.linearisation, count))[0]

    def coordinates_at(self, solution: Solution) -> Array:
        """Return the coordinates that these modes have on a curve nearby, which may have other knots."""
        space, mass = self.solution.state.space, solution.curve.mass
        if solution.state.space is space and mass.size == self.coordinates.shape[1]:
            return self.coordinates
        values = self.displacements(len(self.modes)).at(mass.points)
        return mass.of_field(values.reshape(len(values), -1, 2).swapaxes(0, 1))

    def displacements(self, count: int) -> Spline:
        """Return so many modes as one spline, which has the x and the y of each for its columns."""
        space = self.solution.state.space
        controls = self.modes[:count, : FIELDS * len(space)].reshape(count, -1, FIELDS)[..., :2]
        return Spline(space, controls.swapaxes(0, 1).reshape(len(space), -1), np.zeros(2 * count))


def too_unstable() -> Breakdown:
    return Breakdown(f"the index is above the limit of {MAX_INDEX:,}", "start from another curve", final=True)


def _number_wanted(values: Array, count: int, lowest: float) -> int:
    return max(count, int((values < POSITIVE * lowest).sum()) + 1)


def _by_subspace_iteration(
    solution: Solution, count: int, estimates: Array, start: Array
) -> tuple[Spectrum, bool]:
    """Improve approximate eigenvalues and the coordinates of their modes, and tell whether they converge."""
    linearisation, curve, mass = solution.linearisation, solution.curve, solution.curve.mass
    lowest, highest = estimates[[0, -1]].tolist()
    # If these eigenvalues are not those nearest to zero, the shift goes just below them.
    if not abs(lowest) < highest / 2:
        linearisation = linearisation.with_shift(max(0.037 * (highest - lowest), 0.1 * curve.lowest) - lowest)
    for _ in range(_SWEEPS):
        basis = small.orthonormal(start - start @ mass.slides.T @ mass.slides if len(mass.slides) else start)
        images = linearisation.shift_and_invert(basis)
        mapped = mass.coordinates(images)
        thetas, vectors = small.eigenpairs(mapped @ basis.T)
        order = np.argsort(1 / thetas)
        inverses, vectors = 1 / thetas[order], vectors[order]
        values, coordinates, weights = (
            inverses - linearisation.shift,
            vectors @ basis,
            inverses[:, None] * vectors,
        )
        start, wanted = weights @ mapped, _number_wanted(values, count, curve.lowest)
        residuals = start[:wanted] - start[:wanted] @ basis.T @ basis
        errors = (residuals * residuals).sum(axis=1) * np.abs(inverses[:wanted])
        allowed = curve.tolerance * np.maximum(1e-2 * np.abs(values[:wanted]), 1e-4 * curve.lowest)
        if has_converged := bool((errors < allowed).all()):
            break
    forces = coordinates[:wanted] @ mass.coordinates(linearisation.increment) * inverses[:wanted]
    spectrum = Spectrum(
        solution, values[:wanted], values[wanted:], errors, coordinates, weights @ images, forces
    )
    return spectrum, has_converged and wanted <= len(values)


def _is_complete(spectrum: Spectrum) -> bool:
    """Tell by inertia whether as many eigenvalues as were found lie below a value just above the last."""
    values, last = spectrum.values, spectrum.values[-1]
    bound = last + 1e-3 * min(last, last - values[0] + spectrum.solution.curve.lowest)
    return (
        spectrum.solution.linearisation.count_below(bound) == len(values) + (spectrum.further < bound).sum()
    )


def _by_arpack(linearisation: Linearisation, count: int) -> tuple[Array, Array]:
    """Return all eigenvalues up to a gap beyond those that are wanted, and the coordinates of their modes."""
    lowest = linearisation.curve.lowest
    matrix = first = linearisation.with_shift(_ARPACK_SHIFT * lowest)
    values, modes, missing = np.zeros(0), np.zeros((0, matrix.curve.mass.size)), count + _SPARE
    for _ in range(_ROUNDS):
        more_values, more_modes = _nearest(matrix, modes, missing)
        values, modes = np.append(values, more_values), np.vstack([modes, more_modes])
        order = values.argsort(kind="stable")
        values, modes = values[order], modes[order]
        if len(more_values) < missing:
            missing -= len(more_values)
            matrix = _beside_the_next(first, values, missing)
            continue
        wanted = _number_wanted(values, count, lowest)
        if wanted >= len(values):
            missing = max(wanted, matrix.count_below(POSITIVE * lowest) + 1) + _SPARE - len(values)
        else:
            gap = wanted + int(np.diff(values[wanted - 1 :]).argmax())
            # Errors grow with the distance from −σ, and must not cross the gap.
            blur = 1e-4 * abs(values[gap] + matrix.shift) + 1e-10 * abs(values[gap])
            if values[gap] - values[gap - 1] < blur:
                missing = _SPARE
                continue
            missing = matrix.count_below((values[gap - 1] + values[gap]) / 2) - gap
            if missing == 0:
                return values[:gap], modes[:gap]
        if missing < 0:
            break
        if len(values) + missing > MAX_INDEX + count + _SPARE:
            raise too_unstable()
        matrix = _past_what_is_missing(matrix if matrix.shift > 0 else first, values)
    raise Breakdown("rounding errors hide the eigenvalues", "")


def _past_what_is_missing(matrix: Linearisation, found: Array) -> Linearisation:
    """Shift below every eigenvalue that is not yet found, so that the nearest ones are the lowest."""
    shift = matrix.shift
    while matrix.count_below(-shift) > (found < -shift).sum():
        shift *= 4
    return matrix if shift == matrix.shift else matrix.with_shift(1.1 * shift)


def _beside_the_next(matrix: Linearisation, found: Array, count: int) -> Linearisation:
    """Shift to just below the lowest eigenvalues that are not yet found, by bisection.

    Seen from afar they lie too close together for ARPACK, as those of a rod on a stiff foundation do.
    """

    def missing_below(value: float) -> int:
        return matrix.count_below(value) - int((found < value).sum())

    low, high = -_past_what_is_missing(matrix, found).shift, matrix.shift
    while not missing_below(high):
        low, high = high, 4 * high
    for _ in range(_HALVINGS):
        middle = low + 0.47 * (high - low)  # One half could meet zero or a round eigenvalue.
        missing = missing_below(middle)
        if not missing:
            low = middle
        elif missing > count:
            high = middle
        else:
            return matrix.with_shift(-(low - (middle - low) / 10))
    return matrix.with_shift(-(low - (high - low) / 10))


def _nearest(matrix: Linearisation, known: Array, count: int) -> tuple[Array, Array]:
    """Return the eigenvalues nearest to −σ and their modes, among those orthogonal to the known ones.

    They are fewer than `count` if the others are slow to converge.
    """
    mass = matrix.curve.mass
    known = np.vstack([known, mass.slides])

    def deflated(coordinates: Array) -> Array:
        return coordinates - (known @ coordinates) @ known if len(known) else coordinates

    def image(coordinates: Array) -> Array:
        return (
            deflated(mass.coordinates(matrix.shift_and_invert(deflated(coordinates)[None]))[0]) * matrix.shift
        )

    start = image(np.random.default_rng(len(known)).standard_normal(mass.size))
    operator = LinearOperator((mass.size,) * 2, image, dtype=float)
    try:
        thetas, modes = eigsh(operator, count, v0=start, tol=_ARPACK_TOLERANCE, maxiter=_RESTARTS, **_SEEDED)
    except ArpackNoConvergence as partial:
        thetas, modes = partial.eigenvalues, partial.eigenvectors
    except (ArpackError, TypeError) as error:  # The second means that the knots have too few modes.
        raise Breakdown("the eigenvalues do not converge", "") from error
    return matrix.shift * (1 / thetas - 1), modes.T
