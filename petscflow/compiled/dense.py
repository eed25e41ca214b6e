"""Plain arithmetic for kernels, on numbers and on small matrices whose size the compiler does not know."""

import math

from petscflow.arrays import Array
from petscflow.compiled.jit import inline


@inline
def invert(matrix: Array, inverted: Array) -> bool:
    """Invert by Gauss-Jordan elimination with partial pivoting, destroying `matrix`; False if singular."""
    n = len(matrix)
    for i in range(n):
        for j in range(n):
            inverted[i, j] = 1.0 if i == j else 0.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        if pivot == 0 or not math.isfinite(pivot):
            return False
        for j in range(n):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] / pivot
            inverted[best, j], inverted[k, j] = inverted[k, j], inverted[best, j] / pivot
        for i in range(n):
            factor = matrix[i, k] if i != k else 0.0
            for j in range(n):
                matrix[i, j] -= factor * matrix[k, j]
                inverted[i, j] -= factor * inverted[k, j]
    return True


@inline
def squared(x: float) -> float:
    """Return x². For `**` Numba compiles a loop, which only full optimisation removes."""
    return x * x
