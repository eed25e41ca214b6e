"""The error estimate of scheme p against the true error, and what it costs."""

from measuring import best_of, report, seconds  # first, as it limits BLAS to one thread

# isort: split
import numpy as np
from seeded_flows import Seeded

import petscflow as pf

SMOOTH, HARD, NODES = 66, 54, (32, 64, 128, 256, 512, 1024)


def hard_case(seed):
    """Thin, looped, cornered or jagged, in turn."""
    random = np.random.default_rng(seed)
    size, angles = random.uniform(0, 1), np.sort(random.uniform(0, 2 * np.pi, 12))
    corners = random.uniform(0.7, 1.3, (12, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    metric, curve, end = [
        ("euclidean", {"shape": "ellipse", "semi_axes": [3 + 7 * size, 0.3]}, 1),
        ("hyperbolic-plane", {"shape": "figure-eight", "center": [0, 2]}, 10 ** (2 * size - 1)),
        ("hyperbolic-disk", {"shape": "ellipse", "semi_axes": [0.7 + 0.25 * size, 0.3]}, 1),
        ("torus", {"shape": "star", "radius": 1 + size, "center": [0, 2], "depth": 0.4}, 3),
        ("euclidean", {"shape": "polygon", "sides": int(3 + 4 * size)}, 0.1),
        ("euclidean", {"points": corners}, 0.1),
    ][seed // len(NODES) % 6]
    return {"metric": {"name": metric}, "curve": curve, "time": {"end": end}}


def cases():
    """Each with the function that gives a curve's true error."""
    for seed in range(SMOOTH):
        flow = Seeded(seed)
        yield flow.case(None), flow.fourier(144, 1e-9).error_of
    for seed in range(HARD):  # beyond Fourier collocation, so the truth is a spline with its own estimate
        case = hard_case(seed)
        truth = pf.run(pf.Case(case, {"flow.accuracy": 1e-5, "curve.nodes": 16384}))

        def error_of(points, truth=truth, case=case):
            from petscflow.surfaces.distance import distances

            farthest = distances(points, truth.curves[-1], pf.metric(case["metric"]["name"])).max()
            return farthest * 2 * np.pi / truth.summary["length"]

        yield case, error_of


def main():
    rows = []
    for number, (data, error_of) in enumerate(cases()):
        case = pf.Case(data, {"curve.nodes": NODES[number % len(NODES)]})
        plain, result = pf.Case(case, {"flow.estimate_error": False}), pf.run(case)
        if result.status == "finished":
            times = best_of(
                2, **{k: lambda c=c: seconds(lambda: pf.run(c)) for k, c in (("on", case), ("off", plain))}
            )
            estimate = result.summary["error"] or np.nan
            rows.append(
                (error_of(result.curves[-1]), estimate, bool(result.warnings), times["on"], times["off"])
            )
    true, estimate, warned, on, off = np.array(rows).T
    report(f"cases, of {SMOOTH + HARD}, that finish", len(rows), at_least=100)
    report(
        "estimates within a factor of 3, %",
        100 * np.mean(abs(np.log(estimate / true)) < np.log(3)),
        at_least=90,
    )
    report("errors above 3e-2", (true > 3e-2).sum())
    report("  of those, without a warning", ((true > 3e-2) & (warned == 0)).sum(), at_most=0)
    report("time added by the estimate, over all runs, %", 100 * (on.sum() / off.sum() - 1), at_most=50)
    report("  median, %", 100 * np.median(on / off - 1), at_most=50)
    report("  largest, %", 100 * np.max(on / off - 1))
    report("  largest, seconds", np.max(on - off))
    return rows


if __name__ == "__main__":
    main()
