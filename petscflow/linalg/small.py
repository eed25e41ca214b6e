"""Factorises small dense matrices straight by LAPACK, since NumPy's checks would take longer than that."""

from scipy.linalg import lapack

from petscflow.arrays import Array
from petscflow.errors import Breakdown, Failure


def _check(info: int) -> None:
    if info:
        raise Breakdown("a small dense matrix is singular or not finite", kind=Failure.NOT_FINITE)


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues of a matrix's symmetric part, and its eigenvectors in rows."""
    values, vectors, info = lapack.dsyev(matrix + matrix.T)
    _check(info)
    return values / 2, vectors.T


def singular_triplets(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, the singular values and Vᵀ."""
    left, values, right, info = lapack.dgesvd(matrix)
    _check(info)
    return left, values, right


def solve(matrix: Array, sides: Array) -> Array:
    *_, solution, info = lapack.dgesv(matrix, sides)
    _check(info)
    return solution


def orthonormal(rows: Array) -> Array:
    """Return orthonormal rows of which each few first ones span what those of `rows` do."""
    return lapack.dorgqr(*lapack.dgeqrf(rows.T)[:2])[0].T
