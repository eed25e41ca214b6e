"""The lowest eigenvalues of a symmetric band matrix A against a positive definite one M, none skipped.

Each is found by inverse iteration with Rayleigh's quotient as its shift, among the vectors orthogonal
to the earlier ones. The pivots of A − σM count the eigenvalues below each shift, and where they show that one
has been passed, bisection takes over. A band has the diagonal in its first column, and then what lies to the
right of it. Time and memory grow in proportion to its length.
"""

import math
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, light_kernel
from petscflow.errors import Breakdown

_ROUNDING = 2.0**-52
_BELOW = 1e-8  # The shift stays this share below the quotient, so that the count there confirms it.
_CONVERGED = 1e-12
_ITERATIONS = 200  # This allows for bisection through all digits.


class Eigenpairs(NamedTuple):
    values: Array
    errors: Array  # what rounding and the iteration leave in each
    vectors: Array  # in rows that are orthonormal in M


def count_below(stiffness: Array, mass: Array, value: float) -> int:
    return _count(stiffness, mass, value, np.empty_like(stiffness))


def lowest(stiffness: Array, mass: Array, count: int, scale: float) -> Eigenpairs:
    """Return so many eigenpairs. `scale` is the usual size of the lowest. Raises Breakdown."""
    size, low = len(stiffness), -scale
    while count_below(stiffness, mass, low) and math.isfinite(low):
        low *= 4
    # The phase keeps a wave from being orthogonal to the modes of a symmetric problem.
    vectors = np.sin(np.outer(np.arange(1, count + 1), np.linspace(0, math.pi, size)) + 0.4)
    found, work = np.empty((2, count)), (np.empty_like(stiffness), np.empty_like(vectors), np.empty(size))
    if not _iterate(stiffness, mass, low, scale, vectors, *work, found):
        raise Breakdown("rounding errors hide the eigenvalues", "")
    order = found[0].argsort()
    return Eigenpairs(found[0, order], found[1, order], vectors[order])


@inline
def _factor(stiffness: Array, mass: Array, shift: float, factors: Array) -> int:
    """Factor A − σM as LDLᵀ, leave D⁻¹ and DLᵀ in `factors`, and return the number of negative pivots."""
    (size, width), negative = factors.shape, 0
    for i in range(size):
        for d in range(width):
            factors[i, d] = stiffness[i, d] - shift * mass[i, d]
    for i in range(size):
        pivot = factors[i, 0] if factors[i, 0] else _ROUNDING * abs(stiffness[i, 0])
        negative += not pivot > 0
        factors[i, 0] = 1 / pivot
        for d in range(1, min(width, size - i)):
            factor = factors[i, d] * factors[i, 0]
            for e in range(d, width):
                factors[i + d, e - d] -= factor * factors[i, e]
    return negative


@light_kernel
def _count(stiffness: Array, mass: Array, shift: float, factors: Array) -> int:
    return _factor(stiffness, mass, shift, factors)


@inline
def _solve(factors: Array, x: Array) -> None:
    size, width = factors.shape
    for i in range(size):
        for d in range(1, min(width, size - i)):
            x[i + d] -= factors[i, d] * (factors[i, 0] * x[i])
    for i in range(size - 1, -1, -1):
        total = x[i]
        for d in range(1, min(width, size - i)):
            total -= factors[i, d] * x[i + d]
        x[i] = total * factors[i, 0]


@inline
def _multiply(band: Array, x: Array, out: Array) -> tuple[float, float]:
    """Fill `out` with the product, and return the quadratic form and its diagonal part without sign."""
    (size, width), form, diagonal = band.shape, 0.0, 0.0
    for i in range(size):
        total = band[i, 0] * x[i]
        diagonal += abs(total * x[i])
        for d in range(1, min(width, size - i)):
            total += band[i, d] * x[i + d]
        for d in range(1, min(width, i + 1)):
            total += band[i - d, d] * x[i - d]
        out[i] = total
        form += total * x[i]
    return form, diagonal


@inline
def _deflate(vectors: Array, loads: Array, k: int) -> None:
    """Make row k of `vectors` orthogonal to the earlier ones, whose products with M are the `loads`."""
    for j in range(k):
        product = 0.0
        for i in range(vectors.shape[1]):
            product += loads[j, i] * vectors[k, i]
        for i in range(vectors.shape[1]):
            vectors[k, i] -= product * vectors[j, i]


@light_kernel
def _iterate(
    stiffness: Array,
    mass: Array,
    low: float,
    scale: float,
    vectors: Array,
    factors: Array,
    loads: Array,
    forces: Array,
    found: Array,
) -> bool:
    """Turn `vectors` into the modes, and fill `found` with values and errors. None lies below `low`."""
    for k in range(len(vectors)):
        vector, load, shift, high, value, is_below = vectors[k], loads[k], low, math.inf, math.inf, False
        _deflate(vectors, loads, k)
        _multiply(mass, vector, load)
        for _ in range(_ITERATIONS):
            has_passed = _factor(stiffness, mass, shift, factors) > k
            low, high = (low, shift) if has_passed else (max(low, shift), high)
            for i in range(len(vector)):
                vector[i] = load[i]
            _solve(factors, vector)
            _deflate(vectors, loads, k)
            norm = 1 / math.sqrt(_multiply(mass, vector, load)[0])
            for i in range(len(vector)):
                vector[i], load[i] = norm * vector[i], norm * load[i]
            before, (value, unsigned) = value, _multiply(stiffness, vector, forces)
            noise, size = _ROUNDING * unsigned, abs(value) + scale
            found[0, k], found[1, k] = value, noise + abs(value - before)
            if is_below and not has_passed and abs(value - before) <= _CONVERGED * size + 4 * noise:
                break
            shift = value - _BELOW * size - 20 * noise
            is_below = shift < high
            if not is_below:
                shift = (low + high) / 2
        else:
            return False
    return True
