"""What the full stability of a surface of revolution adds to its time, and how that grows with its size."""

import contextlib
from unittest import mock

from measuring import best_of, report, seconds

# isort: split
import petscflow as pf
from petscflow.equilibria import azimuthal, output, tracing
from petscflow.equilibria.problem import Curve
from petscflow.splines.mesh import even_space

WORK = {
    "a vesicle": lambda: pf.equilibrium("red-blood-cell"),
    "a drop": lambda: pf.equilibrium("pendant-drop"),
    "a vesicle's branch, through a loss of symmetry": lambda: pf.branch(
        "red-blood-cell", "flow.reduced_volume", 0.9
    ),
    "a drop's branch": lambda: pf.branch("pendant-drop", "flow.volume", 5.2),
}


@contextlib.contextmanager
def only_axisymmetric():
    with (
        mock.patch.object(output, "full_stability", lambda *_, **__: azimuthal.FullStability()),
        mock.patch.object(tracing, "inertia_of", lambda *_: None),
    ):
        yield


def added_time(work):
    def without():
        with only_axisymmetric():
            return seconds(work)

    best = best_of(7, full=lambda: seconds(work), without=without)
    return best["full"] / best["without"] - 1


def growth():
    """Return the time for a vesicle on 10,000 elements, over that on 1,000."""
    times = {}

    def timed(found, *_, **named):
        curve = found.solution.curve
        for elements in (1000, 10_000):
            finer = Curve(curve.problem, found.state.on(even_space(elements, True, ())), curve.tolerance)

            def work(finer=finer):
                own = azimuthal.Azimuthal(finer, found.state.multipliers)
                return own.inertia(), [own.eigenpairs(m, 10) for m in (1, 2, 3)]

            times[elements] = min(seconds(work) for _ in range(5))
        return azimuthal.FullStability()

    with mock.patch.object(output, "full_stability", timed):
        pf.equilibrium("red-blood-cell")
    return times[10_000] / times[1000]


if __name__ == "__main__":
    for name, work in WORK.items():
        report(f"the share that it adds to {name}", added_time(work), at_most=0.5)
    report("its time for ten times the control points", growth(), at_most=15)
