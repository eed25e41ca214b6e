"""Flows that `test_ranks` runs on one rank itself, and on several by starting this file."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from running import ADAPTIVE, blob, lacking

import petscflow as pf
from petscflow.studies import tuning

LOOSE = {"time.tolerance": 1e-4}
CASES = {
    **{scheme: blob({"flow.scheme": scheme}) for scheme in ("p", "q-lumped", "q-gauss", "u", "w")},
    "few nodes": blob({"curve.nodes": 17, "metric.name": "euclidean"}),
    "adaptive": blob({"time.end": 0.5, "curve.shape": "star", **ADAPTIVE, **LOOSE}),
    "adaptive q-gauss": blob({"flow.scheme": "q-gauss", **ADAPTIVE, **LOOSE}),
    "length": blob({"flow.lambda": 0, "flow.preserve_length": True}),
    "winding": pf.Case("torus-loop", {"curve.nodes": 61, "time.end": 0.01, "time.step": 1e-3}),
    "sphere": pf.Case("sphere-pole", {"curve.nodes": 61, "time.end": 0.1, **LOOSE}),
    "formula": pf.Case("angenent", {"curve.nodes": 61, "time.end": 1e-4, "time.step": 1e-5}),
    "spline": blob({"time.end": 0.5, "curve.shape": "star", "curve.noise": None, "flow.accuracy": 1e-7}),
    "spline corners": pf.Case("square", {"time.end": 0.01, "flow.accuracy": 1e-5}),
    "spline length": blob({"flow.lambda": 0, "flow.preserve_length": True, "flow.accuracy": 1e-7}),
    "spline winding": pf.Case("torus-loop", {"time.end": 0.01, "flow.accuracy": 1e-7}),
    "spline sphere": pf.Case("sphere-pole", {"time.end": 1, "flow.accuracy": 1e-7}),
    "breakdown": blob({"petsc.pc_type": "none", "petsc.ksp_max_it": 2}),
}
STATIONS = {
    "curve.ends": ["free", "pinned"],
    "curve.at.pin": {"s": 0.2, "support": "pinned"},
    "curve.at.hinge": {"s": 0.8, "hinge": True},
    "flow.energy": "(1 + step(s - 0.35)) * kappa^2 / 2",
}
CASES |= {
    "spline rod": pf.Case("rod", {"time.end": 1e-3, "flow.accuracy": 1e-7}),
    "spline ray": pf.Case("ray", {"time.end": 1, "flow.accuracy": 1e-7}),
    "spline collapse": pf.Case(
        "shortening", {"curve.shape": "ellipse", "time.end": 2, "flow.accuracy": 1e-7}
    ),
}
ON_A_WALL = {"curve.ends": ["clamped", "free"], "curve.last.on": "x - 1"}
# These also run on so many ranks that some of them wait.
SMALL = {
    "polygon": blob({"time.end": 0.005}),
    "small polygon": pf.Case("torus-loop", {"curve.nodes": 27, "time.end": 1e-3, **ADAPTIVE, **LOOSE}),
    "spline ring": pf.Case("ring", {"time.end": 0.1}),
    "spline on a wall": pf.Case("rod", {"time.end": 1e-6, "flow.accuracy": 1e-4, **ON_A_WALL}),
    "spline vesicle": pf.Case("vesicle", {"time.end": 1e-3, "flow.accuracy": 1e-5}),
    "spline frame": pf.Case("lee-frame", {"time.end": 1e-4, "flow.accuracy": 1e-5, **STATIONS}),
}


def runs(ranks):
    """Each run's case and options, by name."""
    found = {name: (case, {}) for name, case in (CASES | SMALL if ranks == 3 else SMALL).items()}
    for name, options in tuning.solvers(ranks).items() if ranks <= 3 else ():
        if not lacking(options):
            found[name] = CASES["p"], options
            found[f"{name} while one waits"] = blob({"curve.nodes": 2 * ranks - 1, "time.end": 1e-3}), options
    if ranks == 3:
        found |= {f"{name} LU": (CASES[name], {"pc_type": "redundant"}) for name in ("spline", "spline rod")}
    return found


def main(folder, ranks):
    for name, (case, options) in runs(ranks).items():
        assert pf.run(case, folder / name, options=options).summary["ranks"] == ranks
    assert (pf.run(SMALL["polygon"]).curves == pf.load(folder / "polygon").curves).all()  # on every rank
    metric = pf.metric(np.vectorize(lambda x, y: 2 + math.sin(x)))  # It fails on empty arrays.
    case = blob({"curve.nodes": 5, "time.end": 1e-6, **ADAPTIVE}).to_dict()
    assert pf.run(case | {"metric": metric}).summary["steps"] > 0
    flow = pf.Flow.from_case(blob({"curve.nodes": 2 * ranks - 1}))  # left open on purpose
    flow.step()
    assert flow.dm.getSizes() == (2 * ranks - 1,) and flow.ksp.comm.size == ranks
    assert flow.state.strideNorm(0) == pytest.approx(np.linalg.norm(flow.curve[:, 0]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
