"""Newton's method pulls a polygon taut in a grid with barriers or classes.

A flow would get there too, but each of its steps moves the curve by less than the narrow steps between cells.
Here only the length must fall. The unknowns are the vertices' offsets along their normals, so the Hessian is
tridiagonal. Each round places the vertices anew, densely where the polygon meets an outline.
"""

import numpy as np

from petscflow import deadline
from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape
from petscflow.surfaces.cells import in_cells
from petscflow.surfaces.grid import Grid
from petscflow.surfaces.layer import WIDEST, Layer

_SHARE = 0.2  # An edge has this share of the length that the outlines ask of an element.
_LONGEST = 0.5  # It is at most so many cells long, so that it passes over none.
_GRADING = 0.2  # Neighbours differ by at most this share.
_ROUNDS, _ITERATIONS = 60, 6  # The flow does what is left after so many rounds, each of so many iterations.
_TAUT = 1e-7  # A round that gains less than this share of the length is the last.
_STRETCH = 2.0  # An edge may grow by this factor in a round. A longer one could step over a costly cell.
_UNDAMPED = 1e-6  # A weaker damping holds back only waves of over a thousand edges.
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e9  # Beyond these, the damping or the step is lost in rounding.


def tightened(grid: Grid, points: Array) -> tuple[Array, float]:
    """Return a dense polygon that is shorter than all near it, with the same ends, and its length."""
    descent, points = _Descent(grid), _respaced(grid, points)
    for _ in range(_ROUNDS):
        deadline.check()
        points, before, length = descent.round(_respaced(grid, points))
        if before - length < _TAUT * length:
            break
    return points, length


def _respaced(grid: Grid, points: Array) -> Array:
    """Return vertices on the same polygon, at graded distances that resolve the grid's outlines."""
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


class _Descent:
    """Levenberg and Marquardt's method, on the length by the midpoint rule, with the widest layer."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._rows, self._damping = grid, 6 if grid.interpolant.power else 10, 1e-3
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

    def _jets(self, points: Array, normals: Array) -> Array:
        """Return each edge's energy with its first and second derivatives by the offsets of its vertices."""
        middles, barriers = (points[1:] + points[:-1]) / 2, self._grid.barriers
        depth = barriers.depth(middles, 6) if barriers else np.zeros((6, len(middles)))
        geometry = middles.T, np.diff(points, axis=0).T, normals[:-1].T, normals[1:].T
        return self._program(np.vstack([*geometry, self._grid.interpolant.jets(middles, self._rows), depth]))

    def round(self, points: Array) -> tuple[Array, float, float]:
        """Return the polygon after some steps along its present normals, and its energy before and after."""
        edges = np.diff(points, axis=0)
        lengths = np.hypot(*edges.T)
        tangents = np.pad(edges[1:] / lengths[1:, None] + edges[:-1] / lengths[:-1, None], ((1, 1), (0, 0)))
        normals = tangents[:, ::-1] * [-1, 1] / np.hypot(*tangents.T).clip(1e-300)[:, None]
        jets = self._jets(points, normals)
        before, springs, taken = jets[0].sum(), jets[0] / lengths**2, 0
        self._damping = min(self._damping, 1.0)
        while taken < _ITERATIONS and self._damping < _MOST_DAMPING:
            offsets = _offsets(jets, self._damping * (springs[1:] + springs[:-1]))
            moved = (points + offsets[:, None] * normals).clip(*self._grid.box)
            is_near = (np.hypot(*np.diff(moved, axis=0).T) < _STRETCH * lengths).all()
            if not (is_near and (new := self._jets(moved, normals))[0].sum() <= jets[0].sum()):
                self._damping *= 4
                continue
            gain = 1 - new[0].sum() / jets[0].sum()
            points, jets, taken = moved, new, taken + 1
            if gain < _TAUT / _ITERATIONS and self._damping < _UNDAMPED:
                break
            self._damping = max(self._damping / 8, _LEAST_DAMPING)
        return points, float(before), float(jets[0].sum())


def _offsets(jets: Array, damping: Array) -> Array:
    """Return Newton's step for the inner vertices, or NaN if the damped Hessian is not positive definite."""
    from scipy.linalg import LinAlgError, solveh_banded

    _, by_first, by_last, first_first, first_last, last_last = jets
    band = np.array([first_last[:-1], first_first[1:] + last_last[:-1] + damping])
    try:
        return np.pad(solveh_banded(band, -by_first[1:] - by_last[:-1], check_finite=False), 1)
    except LinAlgError:
        return np.full(len(damping) + 2, np.nan)
