"""Tiny problems that between them use every kernel, to fill the cache."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import DIAGONAL, empty_rows
from petscflow.equilibria.api import equilibrium
from petscflow.flows.run import run
from petscflow.linalg import engine
from petscflow.linalg.substructuring import Substructuring
from petscflow.parallel.team import Team
from petscflow.polygons.schemes import SCHEMES
from petscflow.splines.equations import NAMES
from petscflow.surfaces import routes
from petscflow.surfaces.catalog import named_metric

_CIRCLE = {"shape": "circle", "radius": 0.2, "center": [0.1, 0.5], "nodes": 16}
# All other named metrics use the kernel of one of these.
_SAMPLERS = "euclidean", "hyperbolic-plane", "hyperbolic-disk", "mercator", "torus"


def precompilations() -> Iterator[tuple[str, Callable[[], None]]]:
    yield "splines", _splines
    yield "equilibria", _equilibria
    yield "the paper's schemes", _polygons
    yield "surfaces", _surfaces
    yield "several ranks", _several_ranks


def tiny_flow(metric: Any, step: float | None = None, curve: Any = _CIRCLE, **flow: Any) -> Any:
    return run({"metric": metric, "curve": curve, "flow": flow, "time": {"end": 1e-8, "step": step}})


def _splines() -> None:
    rod = {"x": "t", "y": "sin(t)", "ends": ["clamped", "pinned"]}
    for metric in ("euclidean", {"name": "ellipsoid", "semi_axes": [1, 2, 3]}):
        tiny_flow(metric, accuracy=1e-3, preserve_area=True)
    tiny_flow("euclidean", curve=rod, accuracy=1e-3, preserve_length=True)


def _equilibria() -> None:
    equilibrium({"metric": "hyperbolic-plane", "curve": _CIRCLE | {"radius": 0.35}}, eigenvalues=3)
    drop = {"axisymmetric": True, "law": "curvature", "preserve_volume": True}
    equilibrium({"curve": {"shape": "circle", "ends": "axis"}, "flow": drop}, eigenvalues=1)


def _polygons() -> None:
    for scheme in SCHEMES:
        for step in (1e-8, None):
            tiny_flow("hyperbolic-plane", step, scheme=scheme)


def _surfaces() -> None:
    for name in _SAMPLERS:
        tiny_flow(name, 1e-8)
    tiny_flow({"name": "formula", "g": "1 + x^2"}, 1e-8)
    tiny_flow("torus", 1e-8, curve={"shape": "loop", "winding": [1, 0]})
    for kind in ("speed", "height"):
        grid = {"name": "grid", "values": np.ones((8, 8)), "extent": [-1, 1, -1, 1], "holds": kind}
        tiny_flow(grid, accuracy=1e-3)
    classes = np.where(np.eye(8), np.nan, 1.0 + 9 * (np.arange(8) > 3))
    for kind in (
        "cost",
        "height",
    ):  # A search over cells, and the layer round barriers, have their own kernels.
        metric = named_metric("grid", values=classes, extent=[0, 7, 0, 7], holds=kind, missing="barrier")
        metric.tensor(routes.shortest(metric, np.array([2.0, 0.0]), np.array([7.0, 5.0])).points)


class _FirstOfTwo(Team):
    """The first of two ranks, whose partner sends nothing but zeros."""

    size = 2

    def send_array(self, values: Array, rank: int) -> None:
        pass

    def receive_array(self, values: Array, rank: int) -> None:
        values[:] = 0


def _several_ranks() -> None:
    if not engine.has_petsc():
        return
    for size in {len(NAMES), *(len(scheme.fields) for scheme in SCHEMES.values())}:
        rows, rhs = empty_rows(3, size), np.ones(3 * size)
        for part in rows:
            part[:, DIAGONAL] = np.eye(size)
        solver = Substructuring(rows, _FirstOfTwo(), 6)
        for factor in (True, False):
            solver.solve(rhs, np.empty_like(rhs), factor)
