"""Dijkstra's algorithm on a lattice in the chart approximates the shortest path between two points."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from petscflow import deadline
from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.surfaces.grid import Grid
from petscflow.surfaces.metric import Metric, grid_of, length_in, sampling_of

_SADDLE_POINTS, _WAVES = 2001, 16  # They give the length of a way beside a saddle to eight digits.
MAX_STOPS = 100
# An edge spans up to this many nodes, so every direction is within 7° of an edge's, and a straight path
# comes out at most 0.8% too long.
_REACH = 4
_OFFSETS = [
    (i, j)
    for i, j in itertools.product(range(_REACH + 1), range(-_REACH, _REACH + 1))
    if math.gcd(i, j) == 1 and (i, j) > (0, 0)
]
_FEWEST, _MOST = 10_000, 40_000  # Within these bounds on its nodes, a lattice is twice as fine as a grid.
_WINDOWS = 4  # This many boxes are tried, each with three times the margin of the one before.
_SMOOTHING = 2.0  # This width, in nodes, rounds the lattice's corners but keeps the path in its valley.


class Way(NamedTuple):
    points: Array  # They lie on a smooth curve, unless `is_smooth` is false.
    is_smooth: bool
    length: float  # The length of their polygon bounds that of the shortest path from above.
    meets_the_edge: bool  # It is true if the path may touch the boundary of a grid between its ends.
    over_cells: float | None = None  # This is its cost if the classes of a grid had no steps between them.


class _Lattice:
    """A lattice is a weighted graph on a box, which is given by its lowest and its highest corner."""

    def __init__(self, metric: Metric, box: Array) -> None:
        from scipy.sparse import coo_matrix

        sides, grid = box[1] - box[0], grid_of(metric)
        count = np.clip(4 * sides.prod() / abs(grid.spacing.prod()), _FEWEST, _MOST) if grid else _FEWEST
        self.shape = np.maximum(np.round(sides * math.sqrt(count / sides.prod())), 2 * _REACH).astype(int)
        self.box, self.spacing = box, sides / (self.shape - 1)
        # The metric is sampled twice as finely, for the middles of the edges.
        axes = (np.linspace(box[0, axis], box[1, axis], 2 * self.shape[axis] - 1) for axis in (0, 1))
        fine = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self.points, tensor = fine[::2, ::2].reshape(-1, 2), sampling_of(metric).tensor(fine)
        self._is_inside = np.isfinite(tensor[0][::2, ::2]).ravel()
        edges = [self._edges(tensor, i, j) for i, j in _OFFSETS]
        lengths, starts, ends = map(np.concatenate, zip(*edges, strict=True))
        good = np.isfinite(lengths)
        pairs = np.append(starts[good], ends[good]), np.append(ends[good], starts[good])
        self._graph = coo_matrix((np.tile(lengths[good], 2), pairs), (len(self.points),) * 2).tocsr()

    def _edges(self, tensor: tuple[Any, ...], i: int, j: int) -> tuple[Array, Array, Array]:
        """Return the lengths and the end nodes of all edges that span i nodes in x and j in y."""
        norms, (wide, high) = length_in(tensor, *self.spacing * (i, j)), self.shape

        def beside_the_starts(share: float) -> Array:
            x, y = round(2 * i * share), round(2 * j * share) + 2 * max(-j, 0)
            return norms[x::2, y::2][: wide - i, : high - abs(j)]

        pieces = 2 * max(i, abs(j))
        total = sum(beside_the_starts(k / pieces) for k in range(1, pieces))
        lengths = (total + (beside_the_starts(0) + beside_the_starts(1)) / 2) / pieces
        starts = np.add.outer(high * np.arange(wide - i), max(-j, 0) + np.arange(high - abs(j))).ravel()
        return lengths.ravel(), starts, starts + i * high + j

    def node_at(self, point: Array) -> int:
        return int(np.where(self._is_inside, np.hypot(*(self.points - point).T), np.inf).argmin())

    def search(self, source: int) -> tuple[Array, Array]:
        """Return each node's distance from the source, and its predecessor on the shortest path."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._graph, indices=source, return_predecessors=True)

    def rim(self, bounds: Array) -> Array:
        """Return a mask of the nodes through which a path could leave the box."""
        return ((self.points[:, None] == self.box) & (self.box != bounds)).any(axis=(1, 2))


def through(metric: Metric, stops: Array) -> Way:
    """Return the shortest path through the stops, or raise InputError.

    In a periodic metric each stop after the first may move by whole periods.
    """
    if len(stops) > MAX_STOPS:
        raise InputError(f"curve.route joins at most {MAX_STOPS} points, and this curve has {len(stops):,}")
    legs = [shortest(metric, *stops[:2])]
    for stop in stops[2:]:
        legs.append(shortest(metric, legs[-1].points[-1], stop))
    return Way(
        np.vstack([stops[0], *(leg.points[1:] for leg in legs)]),
        all(leg.is_smooth for leg in legs),
        sum(leg.length for leg in legs),
        any(leg.meets_the_edge for leg in legs),
    )


def shortest(metric: Metric, first: Array, last: Array) -> Way:
    """Return the shortest path between two points, or raise InputError if none is found."""
    return _shortest(metric, tuple(first.tolist()), tuple(last.tolist()))


@functools.lru_cache(maxsize=2)  # A run asks for its initial curve, and again to check its final one.
@np.errstate(all="ignore")
def _shortest(metric: Metric, start: tuple[float, ...], end: tuple[float, ...]) -> Way:
    first, targets = np.array(start), _copies(np.array(end), np.array(start), metric.periods)
    grid, ends = grid_of(metric), np.array([first, targets[0]])
    bounds = grid.box if grid else np.outer([-np.inf, np.inf], [1, 1])
    margin, ways = math.dist(*ends) / 2, []
    if not margin:
        raise InputError("curve.route needs points that differ on the surface")
    if grid and grid.outlines:
        return _over_the_cells(grid, ends)
    for _ in range(_WINDOWS):
        deadline.check()
        box = np.clip([ends.min(axis=0) - margin, ends.max(axis=0) + margin], *bounds)
        lattice = _Lattice(metric, box)
        distances, before = lattice.search(lattice.node_at(first))
        within = [point for point in targets if np.array_equal(point.clip(*box), point)] or [targets[0]]
        last = min(within, key=lambda point: distances[lattice.node_at(point)])
        nodes, rim = [lattice.node_at(last)], lattice.rim(bounds)
        if np.isfinite(length := distances[nodes[0]]):
            while before[nodes[-1]] >= 0:
                nodes.append(before[nodes[-1]])
            corners = np.vstack([first, lattice.points[nodes[-2:0:-1]], last])
            ways.append(_smoothed(metric, corners, lattice.spacing.max(), bounds))
            # A path that leaves the box is no shorter than the two distances to its boundary together.
            if not rim.any() or distances[rim].min() + lattice.search(nodes[0])[0][rim].min() >= length:
                break
        margin *= 3
    if grid and grid.interpolant.cells is not None:  # A narrow road may lie between the lattice's nodes.
        from petscflow.surfaces.cell_routes import corners_between

        found = corners_between(grid, ends)
        ways += [_smoothed(metric, found[0], np.abs(grid.spacing).min() / 4, bounds)] if found else []
    if not ways:
        x, y = first
        raise InputError(f"no way within the metric's domain leads from ({x:g}, {y:g}) to the next point")
    return _off_a_saddle(metric, min(ways, key=lambda way: way.length), bounds)


def _over_the_cells(grid: Grid, ends: Array) -> Way:
    """Return the way through a grid with barriers or classes, which a lattice could step over."""
    from petscflow.surfaces.cell_routes import corners_between
    from petscflow.surfaces.tightening import tightened

    if (found := corners_between(grid, ends)) is None:
        raise InputError(
            "no way joins ({:g}, {:g}) and ({:g}, {:g}): barriers of missing cells part them; move a point, "
            "or set metric.missing = 'fill'".format(*ends.flat)
        )
    points, length = tightened(grid, found[0])
    return Way(points, True, length, True, None if grid.interpolant.classes is None else found[1])


def _off_a_saddle(metric: Metric, way: Way, bounds: Array) -> Way:
    """Shorten a way that bowing to either side shortens, by minimising over a few waves across its chord.

    A lattice cannot tell such a saddle, like a long piece of the Earth's equator, from the minimum beside it.
    """
    from scipy.interpolate import CubicSpline
    from scipy.optimize import minimize

    shares, chord = np.linspace(0, 1, _SADDLE_POINTS), way.points[-1] - way.points[0]
    points = CubicSpline(np.linspace(0, 1, len(way.points)), way.points)(shares)
    waves = np.sin(math.pi * np.outer(shares, np.arange(1, _WAVES + 1))) / np.arange(1, _WAVES + 1)

    def bowed(heights: Array) -> Array:
        return points + np.outer(waves[:, : len(heights)] @ heights, [-chord[1], chord[0]])

    def gain(heights: Array) -> float:
        inside = np.array_equal((trial := bowed(heights)).clip(*bounds), trial)
        return float(np.nan_to_num(_length(metric, trial) / length - 1, nan=1.0)) if inside else 1.0

    length = _length(metric, points)
    if not (way.is_smooth and max(gain(np.array([height])) for height in (0.01, -0.01)) < -1e-12):
        return way
    scale = -gain(start := np.append(0.01, np.zeros(_WAVES - 1)))
    best = minimize(lambda heights: gain(heights) / scale, start, method="BFGS", jac="3-point").x
    return way._replace(points=bowed(best), length=length * (1 + gain(best)))


def _copies(point: Array, near: Array, periods: tuple[float, float]) -> Array:
    """Return the periodic copies of `point` that surround `near`, the nearest first."""
    turns = np.round((near - point) / np.where(periods, periods, np.inf))
    around = itertools.product(*((0, -1, 1) if period else (0,) for period in periods))
    return point + (turns + np.array([*around])) * periods


def _smoothed(metric: Metric, corners: Array, spacing: float, bounds: Array) -> Way:
    """Return the smoothed path, or the lattice's own if the smoothed one would leave the domain."""
    from scipy.ndimage import gaussian_filter1d

    reached = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    sites = np.linspace(0, reached[-1], max(math.ceil(2 * reached[-1] / spacing), 16))
    points = np.column_stack([np.interp(sites, reached, part) for part in corners.T])
    # An odd reflection through each end keeps the ends in place.
    longer = np.pad(points, ((len(points) - 1,) * 2, (0, 0)), "reflect", reflect_type="odd")
    smooth = gaussian_filter1d(longer, 2 * _SMOOTHING, axis=0, truncate=6)[len(points) - 1 :][: len(points)]
    smooth[[0, -1]] = corners[[0, -1]]
    smooth[1:-1] = smooth[1:-1].clip(*bounds)
    # The true path may be some nodes away, but less so near an end, which may lie on the boundary.
    leeway = np.minimum(np.minimum(reached, reached[-1] - reached) / 4, 2.5 * spacing)
    meets_the_edge = bool((np.abs(corners[:, None] - bounds).min(axis=(1, 2)) < leeway).any())
    if math.isfinite(length := _length(metric, smooth)):
        return Way(smooth, True, min(length, _length(metric, points)), meets_the_edge)
    return Way(corners, False, float(np.nan_to_num(_length(metric, points), nan=np.inf)), meets_the_edge)


def _length(metric: Metric, points: Array) -> float:
    """Return the length of a polygon by the two-point Gauss rule on each edge."""
    edges, shares = np.diff(points, axis=0), 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
    return float(sum(sampling_of(metric).norm(points[:-1] + at * edges, edges).sum() for at in shares) / 2)
