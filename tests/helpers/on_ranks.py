"""Flows that `test_ranks` runs on one rank itself, and on several by starting this file."""

import sys
from pathlib import Path

from running import ADAPTIVE, blob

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
OWN_TO_SPLINES = {
    "spline rod": pf.Case("rod", {"time.end": 1e-3, "flow.accuracy": 1e-7}),
    "spline ray": pf.Case("ray", {"time.end": 1, "flow.accuracy": 1e-7}),
    "spline vesicle": pf.Case("vesicle", {"time.end": 0.01, "flow.accuracy": 1e-7}),
    "spline frame": pf.Case("lee-frame", {"time.end": 1e-3, "flow.accuracy": 1e-7, **STATIONS}),
    "spline collapse": pf.Case(
        "shortening", {"curve.shape": "ellipse", "time.end": 2, "flow.accuracy": 1e-7}
    ),
}


def main(folder, ranks):
    for name, case in CASES.items():
        result = pf.run(case, folder / name)
        assert result.summary["ranks"] == ranks
    assert (pf.run(CASES["p"]).curves == pf.load(folder / "p").curves).all()  # on every rank
    for name, options in tuning.solvers(ranks).items() if ranks <= 3 else ():
        try:
            pf.run(CASES["p"], folder / name, options=options)
        except pf.InputError:
            assert "pc_factor_mat_solver_type" in options
    if ranks <= 3:
        for name, case in OWN_TO_SPLINES.items():
            pf.run(case, folder / name)
        pf.run(OWN_TO_SPLINES["spline rod"], folder / "rod LU", options={"pc_type": "redundant"})
        pf.run(CASES["spline"], folder / "spline LU", options={"pc_type": "redundant"})
    pf.Flow.from_case(CASES["p"]).step()  # left open on purpose


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
