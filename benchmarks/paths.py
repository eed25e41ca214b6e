"""Shortest paths through seeded media and terrains, against a finer graph; and across a real terrain."""

import itertools
import math
import sys

from measuring import report, seconds

# isort: split
import numpy as np
from matplotlib import cbook
from scipy.ndimage import gaussian_filter
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

import petscflow as pf

WIDE, HIGH, FINER = 60, 40, 4  # cells, and the reference's nodes for each


def path(metric, ends, accuracy=1e-4):
    return {
        "metric": metric,
        "curve": {"points": ends, "ends": "pinned", "route": "shortest"},
        "flow": {"law": "curvature", "accuracy": accuracy},
        "time": {"end": 1e12, "steady": 1e-4 / math.sqrt(math.dist(*ends))},
    }


def seeded(seed):
    """A grid, and two of its samples.

    Of every three seeds, one has none on the edge, one has one, one both.
    """
    random = np.random.default_rng(seed)
    noise = gaussian_filter(random.standard_normal((HIGH + 1, WIDE + 1)), random.uniform(1.5, 4))
    noise /= noise.std()
    grid = [{"holds": "speed", "values": np.exp(0.3 * noise)}, {"holds": "height", "values": 3 * noise}][
        seed % 2
    ]
    ends = random.integers([[3, 3], [45, 3]], [[15, HIGH - 2], [WIDE - 2, HIGH - 2]])
    ends[: seed % 3, 1] = 0
    return pf.metric("grid", extent=[0, WIDE, 0, HIGH], **grid), ends


def by_a_graph(metric, ends):
    """With edges that span up to five nodes, each measured by Simpson's rule."""
    halves = np.stack(np.mgrid[: 2 * FINER * WIDE + 1, : 2 * FINER * HIGH + 1], axis=-1) / (2 * FINER)
    tensor, shape = metric.tensor(halves), np.array([WIDE, HIGH]) * FINER + 1
    nodes, edges = np.argwhere(np.ones(shape)), []
    for step in map(np.array, itertools.product(range(6), range(-5, 6))):
        if math.gcd(*step) == 1 and tuple(step) > (0, 0):
            norms = np.sqrt(tensor @ step @ step) / FINER
            starts = nodes[((nodes + step >= 0) & (nodes + step < shape)).all(axis=1)]
            lengths = sum(w * norms[tuple((2 * starts + k * step).T)] for k, w in enumerate((1, 4, 1))) / 6
            edges.append((lengths, starts @ [shape[1], 1], (starts + step) @ [shape[1], 1]))
    lengths, *pairs = map(np.concatenate, zip(*edges, strict=True))
    first, last = FINER * ends @ [shape[1], 1]
    return dijkstra(coo_matrix((lengths, pairs), (len(nodes),) * 2), directed=False, indices=first)[last]


def excess(seed):
    """Of its length over the graph's, relatively; and whether anything was said."""
    metric, ends = seeded(seed)
    result = pf.run(path(metric, ends))
    has_spoken = bool(result.warnings) or result.status != "steady"
    if has_spoken:
        print(f"seed {seed}: {result.reason} {result.warnings}")
    return result.summary["length"] / by_a_graph(
        metric, ends
    ) - 1 if result.status == "steady" else 1, has_spoken


def terrain():
    """Matplotlib's sample of a fault in Tennessee, whose cells are 3 seconds of arc."""
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    (rows, columns), cell = heights.shape, 111_195 / 1200
    extent = [0, (columns - 1) * cell * math.cos(math.radians(36.6)), (rows - 1) * cell, 0]
    metric = {"name": "grid", "values": heights, "extent": extent, "holds": "height"}
    return path(metric, [[3000, 4000], [27_000, 28_000]])


def main(count):
    if count:
        excesses, spoken = np.transpose([excess(seed) for seed in range(count)])
        report(
            f"of {count} paths, those within 0.3% of the graph's or below",
            (excesses < 3e-3).sum(),
            at_least=0.96 * count,
        )
        report("  further above, without a word", ((excesses >= 3e-3) & (spoken == 0)).sum(), at_most=0)
        report("  the median excess, in per cent", 100 * np.median(excesses))
    case = terrain()
    for solver in (pf.run, pf.equilibrium):
        result = solver(case)
        print(result.reason, result.warnings, f"Its length is {result.summary['length']} m.")
        taken = seconds(lambda solver=solver: solver(case))
        report(
            f"seconds for pf.{solver.__name__} across a real terrain",
            taken,
            at_most=3 if solver is pf.run else None,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
