"""Newton's method pulls a polygon taut in a grid with barriers or classes.

A flow would get there too, but each of its steps moves the curve by less than the narrow steps between cells.
Here only the length must fall. The unknowns are the vertices' offsets along their normals, so the Hessian is
tridiagonal. Each round places the vertices anew, densely where the polygon meets an outline.
"""

import functools

import numpy as np

from petscflow import deadline
from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape
from petscflow.surfaces.cells import in_cells
from petscflow.surfaces.grid import Grid
from petscflow.surfaces.layer import WIDEST, Layer

# These lengths are in cells. An edge has the first share of the size that the outlines ask for, and at most
# the second length. Neighbours differ by the third share.
_SHARE, _LONGEST, _GRADING = 0.2, 0.5, 0.2
_ROUNDS, _ITERATIONS = 60, 6
_TAUT = 1e-6  # A round that gains less than this share of the length is the last.


def tightened(grid: Grid, points: Array) -> tuple[Array, float]:
    """Return a dense polygon that is shorter than all near it, with the same ends, and its length."""
    energy = _Energy(grid)
    points, damping = _respaced(grid, points), 1e-3
    for number in range(_ROUNDS):
        deadline.check()
        points = _respaced(grid, points)
        points, before, length, damping = _descended(energy, points, damping)
        print(number, len(points), before, length, damping) if DEBUG else None
        if before - length < _TAUT * length:
            break
    return points, length

DEBUG = False
def _respaced(grid: Grid, points: Array) -> Array:
    assert grid.outlines
    reached = np.append(0, np.cumsum(np.hypot(*np.diff(in_cells(grid.frame, points), axis=0).T)))
    sites = np.union1d(reached, np.arange(0, reached[-1], _LONGEST / 2))

    def at(sites: Array) -> Array:
        return np.column_stack([np.interp(sites, reached, part) for part in points.T])

    sizes = np.minimum(_SHARE * grid.outlines.sizes(at(sites)), min(_LONGEST, reached[-1] / 100))
    rise = _GRADING * (sites[1:] + sites[:-1]) / 2
    sizes = np.minimum(
        np.minimum.accumulate(sizes - rise) + rise, np.minimum.accumulate((sizes + rise)[::-1])[::-1] - rise
    )
    counts = np.append(0, np.cumsum(np.diff(sites) / sizes))
    return at(np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2), counts, sites))


class _Energy:
    """The length of a polygon by the midpoint rule, with the layer that keeps it in the domain."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._rows = grid, 6 if grid.interpolant.power else 10
        tape, power = Tape(), grid.interpolant.power
        # An edge has its middle, its vector, and the normals along which its two vertices move.
        x, y, u, v, *normals = geometry = tape.inputs(8)
        offsets = tape.inputs(2)
        for offset, sign, (across, up) in zip(offsets, (-1, 1), (normals[:2], normals[2:]), strict=True):
            for value, slope in ((x, across / 2), (y, up / 2), (u, sign * across), (v, sign * up)):
                tape.declare(value, offset, slope)
        f, depth = tape.sampled((x, y), 2 if power else 3), tape.sampled((x, y), 2)
        rise = 0.0 if power else f[1] * u + f[2] * v
        length = f[0] ** (power / 2) * np.sqrt(u * u + v * v + rise * rise)
        layer = Layer(grid, WIDEST * np.abs(grid.spacing).min())
        jet = tape.jet(length * (1 + layer.density(x, y, depth[0])), offsets, 2)
        self._program = Interpreted(Program([*geometry, *f, *depth], (), jet))

    def jets(self, points: Array, normals: Array) -> Array:
        """Return each edge's energy with its first and second derivatives by the offsets of its vertices."""
        middles, barriers = (points[1:] + points[:-1]) / 2, self.grid.barriers
        depth = barriers.depth(middles, 6) if barriers else np.zeros((6, len(middles)))
        geometry = middles.T, np.diff(points, axis=0).T, normals[:-1].T, normals[1:].T
        return self._program(np.vstack([*geometry, self.grid.interpolant.jets(middles, self._rows), depth]))


def _descended(energy: _Energy, points: Array, damping: float) -> tuple[Array, float, float, float]:
    from scipy.linalg import LinAlgError, solveh_banded

    grid = energy.grid
    edges = np.diff(points, axis=0)
    lengths = np.hypot(*edges.T)
    tangents = np.pad(edges[1:] / lengths[1:, None] + edges[:-1] / lengths[:-1, None], ((1, 1), (0, 0)))
    normals = tangents[:, ::-1] * [-1, 1] / np.hypot(*tangents.T).clip(1e-300)[:, None]
    jets = energy.jets(points, normals)
    before = jets[0].sum()
    springs = (jets[0] / lengths**2)
    springs = springs[1:] + springs[:-1]
    for _ in range(_ITERATIONS):
        total, by_first, by_last, first_first, first_last, last_last = jets
        gradient = by_first[1:] + by_last[:-1]
        for _ in range(30):
            band = np.array([first_last[:-1], first_first[1:] + last_last[:-1] + damping * springs])
            try:
                offsets = np.pad(solveh_banded(band, -gradient, check_finite=False), 1)
            except LinAlgError:
                damping *= 4
                continue
            moved = (points + offsets[:, None] * normals).clip(*grid.box)
            if (np.hypot(*np.diff(moved, axis=0).T) > 2 * lengths).any():
                damping *= 4
                continue
            new = energy.jets(moved, normals)
            if new[0].sum() <= total.sum():
                points, jets, damping = moved, new, max(damping / 8, 1e-9)
                break
            damping *= 4
    return points, before, jets[0].sum(), damping
