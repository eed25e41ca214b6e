"""What ranks send and hold, with threads or one process in their place."""

import pickle
import queue
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from running import TIMEOUT

import petscflow as pf
from petscflow.case.case import describe
from petscflow.case.modelling import Start, model_of
from petscflow.linalg.partition import Partition
from petscflow.linalg.substructuring import Substructuring
from petscflow.parallel.team import Team
from petscflow.splines import comparison
from petscflow.splines.integrator import Integrator
from petscflow.splines.patches import WholeCurve, shares_of
from petscflow.splines.spline import Space

SIZE = 4


class Thread(Team):
    def __init__(self, rank, size, queues):
        self.rank, self.size, self.received, self._queues = rank, size, 0, queues

    def send_array(self, values, rank):
        self._queues[self.rank, rank].put(values.copy())

    def receive_array(self, values, rank):
        values[:] = self._queues[rank, self.rank].get(timeout=TIMEOUT)
        self.received += values.size


def solved(blocks, sides, ranks, periodic=True):
    """The solutions, each rank's verdicts, and the most numbers that a rank received for each solve."""
    partition, x = Partition(len(blocks), ranks), np.empty_like(sides)
    queues = {(one, other): queue.SimpleQueue() for one in range(ranks) for other in range(ranks)}

    def work(rank):
        own, team, found = partition.owned(rank), Thread(rank, ranks, queues), []
        mine, unknowns = blocks[own], slice(SIZE * own.start, SIZE * own.stop)
        solver = Substructuring((mine[1:-1], mine[[0, -1]]), team, len(blocks), periodic)
        for i, rhs in enumerate(sides):
            team.received = 0
            found.append((solver.solve(rhs[unknowns], x[i, unknowns], i == 0), team.received))
        return found

    with ThreadPoolExecutor(ranks) as pool:
        found = np.array(list(pool.map(work, range(ranks))))
    return x, found[..., 0], found[..., 1].max(axis=0)


def system(nodes, seed):
    random = np.random.default_rng(seed)
    blocks = random.uniform(-1, 1, (nodes, 3, SIZE, SIZE))
    blocks[:, 1] += SIZE * np.eye(SIZE)
    return blocks, random.normal(size=(3, nodes * SIZE))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("ranks", [2, 3, 5, 6, 7, 8, 13, 33])
def test_the_tree_of_interfaces_against_a_dense_solve(ranks, periodic):
    nodes = 2 * ranks + ranks // 2
    blocks, sides = system(nodes, ranks)
    blocks[0, 0] *= periodic
    blocks[-1, 2] *= periodic
    dense = np.zeros((nodes, SIZE, nodes, SIZE))
    for node, offset in np.ndindex(nodes, 3):
        dense[node, :, (node + offset - 1) % nodes] += blocks[node, offset].T
    x, verdicts, _ = solved(blocks, sides, ranks, periodic)
    assert verdicts.all()
    np.testing.assert_allclose(x, np.linalg.solve(dense.reshape(nodes * SIZE, -1), sides.T).T, atol=1e-12)


@pytest.mark.parametrize("levels", [1, 3, 6])
def test_messages_grow_with_the_levels_and_a_further_side_sends_no_factors(levels):
    first, *further = solved(*system(200, 0), 2**levels)[2]
    assert first == levels * (5 * SIZE**2 + 2 * SIZE) and max(further) <= levels * 2 * SIZE + 1


@pytest.mark.parametrize("node", range(0, 15, 2))
def test_a_bad_pivot_anywhere_fails_on_all_ranks(node):
    blocks, sides = system(15, 1)
    blocks[node] = 0
    assert not solved(blocks, sides, 5)[1].any()


def test_a_share_does_not_grow_with_the_whole_curve():
    case = describe({"curve": {"shape": "circle"}, "flow": {"energy": "(2 + cos(2 * pi * s)) * kappa^2"}})
    model, sizes = model_of(case.tables, case.metric(), Start()), []
    for ranks in (4, 400):
        count = 50 * ranks
        curve = WholeCurve(Space(np.linspace(0, 1, count + 1)), np.ones((count, 8, 2)), np.ones((count, 4)))
        sizes.append(len(pickle.dumps(shares_of(model, curve, ranks)(2))))
    assert sizes[1] < 1.01 * sizes[0]


RIPPLE = "1e-3 * cos(100 * t)"
RING = {"x": f"3 + (1 + {RIPPLE}) * cos(t)", "y": f"(1 + {RIPPLE}) * sin(t)"}
GRID = {"name": "grid", "values": np.ones((8, 8)), "extent": [-1, 7, -1, 1], "holds": "speed"}
LARGE = {
    "ring": {"curve": RING},
    "torus": {"curve": RING, "flow": {"axisymmetric": True, "preserve_volume": True}},
    "wall": {"curve": {"x": "t", "y": RIPPLE, "ends": ["clamped", "free"], "last": {"on": "x - 2 * pi"}}},
    "path": {
        "metric": GRID,
        "curve": {"x": "t", "y": RIPPLE, "ends": "pinned"},
        "flow": {"law": "curvature"},
    },
}


@pytest.mark.parametrize("name", LARGE)
def test_a_step_on_the_same_knots_gathers_nothing_of_a_large_curve(name, monkeypatch):
    """Of the reviews of the knots, one may gather the indicators and then keep the knots.

    An error of half the accuracy is also checked on the whole curve.
    """
    gathered, place, plain, looks = [], Integrator.place, 0, 0
    monkeypatch.setattr(Team, "gather", lambda team, rows: gathered.append(len(rows)) or rows.copy())
    monkeypatch.setattr(Integrator, "place", lambda *given: gathered.append("new knots") or place(*given))
    with pf.Flow.from_case(pf.Case(LARGE[name], {"flow.accuracy": 1e-7})) as flow:
        for _ in range(3):
            flow.step()
        for _ in range(32):
            gathered.clear()
            flow.step()
            plain += not gathered
            is_near_the_accuracy = flow._evolution._control.latest > 0.4e-7
            looks += bool(gathered) and "new knots" not in gathered and not is_near_the_accuracy
        estimator = flow._evolution._estimator
        runs = estimator.main, estimator.reference
        assert 0.5 < comparison.sampled_distance(*runs) / comparison.distance(*runs) < 1.2
    assert plain > 20 and looks <= 1 and estimator.main.controls > 1000
