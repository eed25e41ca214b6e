"""Shortest paths over seeded rasters with islands, coasts and classes, against a finer graph of their cells.

It also takes a path round a masked disc as the cells shrink, and times paths on 1,000 × 1,000 cells.
"""

import itertools
import math
import sys
import time

from measuring import best_of, report

# isort: split
import numpy as np
from paths import path
from scipy import ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

import petscflow as pf

FINER, REACH = 4, 5  # the reference's nodes along a cell, and how many of them an edge spans
AROUND_THE_DISC = 2 * math.sqrt(3) + math.pi / 3


def raster(costs):
    """The metric of cells of size 1, in which NaN is a barrier."""
    rows, columns = costs.shape
    extent = [0, columns - 1, 0, rows - 1]
    return {"name": "grid", "values": costs, "extent": extent, "holds": "cost", "missing": "barrier"}


def noise(random, shape, width):
    field = ndimage.gaussian_filter(random.standard_normal(shape), width)
    return (field - field.mean()) / field.std()


def seeded(seed, shape=(40, 60), scale=1):
    """Costs, and two samples far apart that a way joins. The features are `scale` times as large.

    The seeds take turns: islands in a smooth cost, a coast, classes, classes with islands, and classes with
    islands, a road and a wall that are one cell wide.
    """
    random, kind = np.random.default_rng(seed), seed % 5
    land, water = (noise(random, shape, scale * random.uniform(1.5, 4)) for _ in range(2))
    y, x = np.indices(shape)
    costs = np.exp(0.3 * land) if kind == 0 else np.ones(shape)
    if kind >= 2:
        classes = random.permutation([1, 100, *np.round(100 ** random.random(3))])
        costs = classes[np.digitize(land, [-0.8, -0.25, 0.25, 0.8])]
    if kind == 1:
        costs[water + 6 * np.sin(math.pi * x / shape[1]) - 8 * y / shape[0] > 0] = np.nan
    elif kind != 2:
        costs[water > 0.6] = np.nan
    if kind == 4:
        costs[np.abs(x - shape[1] / 2 - 0.3 * y) < 0.5] = 100
        costs[np.abs(y - shape[0] * (0.5 + 0.3 * np.sin(5 * x / shape[1] + seed))) < 0.5] = 1
    parts = ndimage.label(np.isfinite(costs))[0]
    free = np.argwhere(parts == np.bincount(parts[parts > 0]).argmax())[:, ::-1]
    free = free[free[:, 0].argsort(kind="stable")]
    return costs, free[[random.integers(len(free) // 8), -1 - random.integers(len(free) // 8)]]


def by_a_graph(costs, ends, *, is_smooth=False):
    """The least cost over nodes that divide each cell, whose cost is constant, or else bilinear if smooth.

    An edge is sampled at many points. One along a side of two cells takes the cheaper.
    """
    shape = FINER * (np.array(costs.shape) - 1) + 1
    middles = (np.indices(shape - 1) + 0.5) / FINER
    fine = costs[tuple(np.rint(middles).astype(int))]
    if is_smooth:
        nearest = ndimage.distance_transform_edt(np.isnan(costs), return_indices=True)[1]
        fine = 0 * fine + ndimage.map_coordinates(costs[tuple(nearest)], middles, order=1)
    fine = np.pad(np.nan_to_num(fine, nan=np.inf), REACH + 1, constant_values=np.inf)

    def beside(i, j):
        return fine[REACH + 1 + i :, REACH + 1 + j :][: shape[0], : shape[1]]

    # No way slips between two barriers that touch at a corner.
    shut = np.isinf(np.minimum(beside(0, 0), beside(-1, -1))) | np.isinf(
        np.minimum(beside(0, -1), beside(-1, 0))
    )
    edges = []
    for i, j in itertools.product(range(REACH + 1), range(-REACH, REACH + 1)):
        if math.gcd(i, j) != 1 or (i, j) < (0, 0):
            continue
        if i * j:
            shares = (np.arange(abs(i * j)) + 0.5) / abs(i * j)
            mean = np.mean([beside(math.floor(i * at), math.floor(j * at)) for at in shares], axis=0)
        else:
            mean = np.minimum(beside(0, 0), beside(-j, -i))
        starts = np.flatnonzero(np.isfinite(mean) & ~shut)
        starts = starts[~shut.flat[starts + i * shape[1] + j]]
        edges.append((mean.flat[starts] * math.hypot(i, j) / FINER, starts, starts + i * shape[1] + j))
    lengths, *pairs = map(np.concatenate, zip(*edges, strict=True))
    first, last = FINER * np.array(ends) @ [1, shape[1]]
    return dijkstra(coo_matrix((lengths, pairs), (shape.prod(),) * 2), directed=False, indices=first)[last]


def deepest(costs, points):
    """The greatest distance from a point to the free cells."""
    cells = np.rint(points).astype(int)[:, None] + np.array([*itertools.product((-1, 0, 1), repeat=2)])
    is_free = np.pad(np.isfinite(costs), 1)[cells[..., 1] + 1, cells[..., 0] + 1]
    gaps = np.linalg.norm((np.abs(points[:, None] - cells) - 0.5).clip(0), axis=-1)
    return np.where(is_free, gaps, 1.0).min(axis=1).max()


def outcome(seed):
    """Its cost's relative excess over the graph's, its depth in a barrier, and whether anything was said."""
    costs, ends = seeded(seed)
    result = pf.run(pf.Case(path(raster(costs), ends), {"curve.nodes": 20_000}))
    if has_spoken := bool(result.warnings) or result.status != "steady":
        print(f"seed {seed}: {result.reason} {result.warnings}")
    excess = result.summary["length"] / by_a_graph(costs, ends, is_smooth=seed % 5 == 0) - 1
    return excess if result.status == "steady" else 1, deepest(costs, result.curves[-1]), has_spoken


def round_the_disc(cells):
    """The case from (−2, 0) to (2, 0), with so many cells along the radius of a masked unit disc."""
    x, y = np.meshgrid(np.linspace(-2.5, 2.5, 5 * cells + 1), np.linspace(-1.5, 1.5, 3 * cells + 1))
    metric = raster(np.where(np.hypot(x, y) < 1, np.nan, 1.0)) | {"extent": [-2.5, 2.5, -1.5, 1.5]}
    return path(metric, [[-2, 0], [2, 0]])


def on_a_million_cells(seed):
    """The CPU times of a path over a seeded raster, and between the same points of a smooth grid."""
    shape, scale = (1000, 1000), 16
    costs, ends = seeded(seed, shape, scale)
    smooth = np.exp(0.3 * noise(np.random.default_rng(seed), shape, 2.5 * scale))

    def timed(values):  # The two take turns, so each run interpolates and searches its grid anew.
        began = time.process_time()
        result = pf.run(path(raster(values), ends))
        assert result.status == "steady" and not result.warnings, (result.reason, result.warnings)
        return time.process_time() - began

    return best_of(3, raster=lambda: timed(costs), smooth=lambda: timed(smooth))


def main(count):
    if count:
        excesses, depths, spoken = np.transpose([outcome(seed) for seed in range(count)])
        is_near = excesses < 0.01
        report(
            f"of {count} paths, those within 1% of the graph's or below", is_near.sum(), at_least=0.96 * count
        )
        report("  further above, without a word", (~is_near & (spoken == 0)).sum(), at_most=0)
        report("  with a warning", spoken.sum())
        for name, excess in zip(
            ("least", "median", "largest"), np.quantile(excesses, [0, 0.5, 1]), strict=True
        ):
            report(f"  the {name} excess, in per cent", 100 * excess)
        report("  the deepest way into a barrier, in cells", depths.max(), at_most=0.1)
    for cells in (10, 20, 40, 80, 160):
        error = pf.run(round_the_disc(cells)).summary["length"] - AROUND_THE_DISC
        report(f"round a disc with a radius of {cells} cells, the length's error", error, at_most=1 / cells)
    for seed, name in enumerate(("islands", "a coast", "classes", "classes and islands", "a road too")):
        times = on_a_million_cells(seed)
        what = f"1,000 × 1,000 cells, {name}, over a smooth grid's {times['smooth']:.2f} s"
        report(what, times["raster"] / times["smooth"], at_most=3)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
