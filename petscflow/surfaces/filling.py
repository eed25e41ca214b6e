"""This module fills the holes of a grid, which NaN marks, with values in the range of those around each."""

import numpy as np

from petscflow.arrays import Array

_MOST_UNKNOWNS = 50_000  # A direct solve takes a fraction of a second for one hole of this size.
_BAND = (
    3  # In larger holes only the cells so near to a value are solved for, and a coarser grid does the rest.
)


def by_the_nearest(values: Array) -> Array:
    """Give each missing cell the nearest value, so that no new class arises."""
    from scipy.ndimage import distance_transform_edt

    if not (holes := np.isnan(values)).any():
        return values
    return values[tuple(distance_transform_edt(holes, return_distances=False, return_indices=True))]


def with_costly_shores(costs: Array, holes: Array) -> Array:
    """Give a hole's outer cells the highest cost beside them, so that no step makes the shore cheap."""
    from scipy.ndimage import generate_binary_structure, maximum_filter

    beside = maximum_filter(np.where(holes, 0.0, costs), footprint=generate_binary_structure(2, 1))
    return np.where(holes & (beside > 0), beside, costs)


def harmonically(values: Array) -> Array:
    """Solve Laplace's equation in the holes, which continues a constant slope across an enclosed one."""
    from scipy.ndimage import map_coordinates, maximum_filter

    if not (unknown := np.isnan(values)).any():
        return values
    values = values.copy()
    if unknown.sum() > _MOST_UNKNOWNS and (deep := ~maximum_filter(~unknown, 2 * _BAND + 1)).any():
        places = (np.array(np.nonzero(deep)) - 0.5) / 2
        values[deep] = map_coordinates(harmonically(_halved(values)), places, order=1, mode="nearest")
        unknown &= ~deep
    values[unknown] = _means_of_neighbours(values, unknown)
    return values


def _halved(values: Array) -> Array:
    """Return the mean of the known values in each block of 2 × 2 cells."""
    even = np.pad(values, [(0, size % 2) for size in values.shape], "edge")
    blocks = np.array([even[i::2, j::2] for i in (0, 1) for j in (0, 1)])
    with np.errstate(invalid="ignore"):
        return np.nansum(blocks, axis=0) / np.isfinite(blocks).sum(axis=0)


def _means_of_neighbours(values: Array, unknown: Array) -> Array:
    """Return the values with which each unknown cell is the mean of its four neighbours."""
    from scipy.sparse import coo_matrix, identity
    from scipy.sparse.linalg import spsolve

    rows, columns = np.nonzero(unknown)
    numbers = np.cumsum(unknown).reshape(unknown.shape) - 1
    # A cell on the edge is its own neighbour beyond it.
    beside = (
        (rows + np.array([[1], [-1], [0], [0]])).clip(0, len(values) - 1),
        (columns + np.array([[0], [0], [1], [-1]])).clip(0, values.shape[1] - 1),
    )
    is_coupled = unknown[beside]
    pairs = np.nonzero(is_coupled)[1], numbers[beside][is_coupled]
    matrix = 4 * identity(len(rows)) - coo_matrix((np.ones(len(pairs[0])), pairs), (len(rows),) * 2)
    return spsolve(matrix.tocsc(), np.where(is_coupled, 0.0, values[beside]).sum(axis=0), "MMD_AT_PLUS_A")
