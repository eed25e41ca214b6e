"""Branches and single equilibria beside an earlier release, and a cantilever's branch beside AUTO-07p.

Each tree has a process of its own, which stays warm, and the two take turns.
"""

import functools
import math
import os
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import ROOT, best_of, peak_bytes, report, seconds, unpacked

RELEASE, AUTO = "6ba8f86", Path("/usr/lib/auto-07p/lib")


def cantilever(**load):
    curve = {"points": [[0, 0], [1, 0]], "ends": ["clamped", "free"], "last": load}
    return {"curve": curve, "flow": {"preserve_length": True}}


def drop(volume):
    curve = {"x": "cos(t)", "y": "-sin(t)", "range": [0, "pi/2"], "ends": ["pinned", "axis"]}
    return {
        "curve": curve,
        "flow": {"axisymmetric": True, "law": "curvature", "enclosed_energy": "y", "volume": volume},
    }


OBLATE = {
    "curve": {"shape": "ellipse", "semi_axes": [1.3, 1], "ends": "axis"},
    "flow": {"axisymmetric": True, "reduced_volume": 0.9},
}
BRANCHES = {
    "a cantilever, tip force 0 to 10": (cantilever(force=[0, 0]), "curve.last.force[1]", -10),
    "a cantilever, tip moment 0 to 2π": (cantilever(moment=0), "curve.last.moment", math.tau),
    "a pendant drop, volume 1 to 5.2": (drop(1), "flow.volume", 5.2),
    "a ring, pressure 1 to 10": ("ring", "flow.pressure", 10),
    "an oblate vesicle, reduced volume 0.9 to 0.55": (OBLATE, "flow.reduced_volume", 0.55),
}
EXAMPLES = "elastica", "figure-eight", "rod", "vesicle", "cantilever", "ring", "pendant-drop"
DIAGRAM = "the diagram of vesicles"

# The unknowns are θ, κ, x and y of a unit cantilever, whose tip bears the force (0, −PAR(1)).
EQUATIONS = """
subroutine func(n, u, icp, par, ijac, f, dfdu, dfdp)
  double precision u(*), par(*), f(*), dfdu(*), dfdp(*)
  f(1:4) = (/ u(2), par(1) * cos(u(1)), cos(u(1)), sin(u(1)) /)
end
subroutine stpnt(n, u, par, t)
  double precision u(*), par(*), t
  par(1) = 0
  u(1:4) = (/ 0d0, 0d0, t, 0d0 /)
end
subroutine bcnd(n, par, icp, nbc, u0, u1, fb, ijac, dbc)
  double precision par(*), u0(*), u1(*), fb(*), dbc(*)
  fb(1:4) = (/ u0(1), u0(3), u0(4), u1(2) /)
end
""" + "".join(f"subroutine {name}\nend\n" for name in ("icnd", "fopt", "pvls"))
CONSTANTS = """NDIM=4, IPS=4, IRS=0, ILP=1, ICP=[1], NTST=20, NCOL=4, IAD=3, ISP=2, ISW=1, IPLT=0
NBC=4, NINT=0, NMX=200, NPR=1, MXBF=0, IID=0, ITMX=8, ITNW=7, NWTN=3, JAC=0, EPSL=1e-8, EPSU=1e-8, EPSS=1e-6
DS=0.1, DSMIN=1e-4, DSMAX=0.27, IADS=1, NPAR=1, UZSTOP={1: 10.0}
"""


def serve():
    """Do each job that is named on the standard input, and print its seconds."""
    import petscflow as pf

    jobs = {name: functools.partial(pf.branch, *arguments) for name, arguments in BRANCHES.items()}
    jobs |= {name: functools.partial(pf.equilibrium, name) for name in EXAMPLES}
    jobs[DIAGRAM] = functools.partial(runpy.run_path, str(ROOT / "scripts/vesicles.py"))
    for line in sys.stdin:
        if line.strip().isdigit():
            for volume in range(int(line)):
                assert pf.equilibrium(drop(1 + volume % 97 / 50)).status == "steady"
            print(peak_bytes(), flush=True)
        else:
            print(seconds(jobs[line.strip()]), flush=True)


def server(tree):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, __file__, "serve"], env=environment, **pipes)


def ask(process, job):
    print(job, file=process.stdin)
    return float(process.stdout.readline())


def auto(scratch):
    """A function that times AUTO's whole program, or None if that or its compiler is not installed."""
    if not (AUTO.is_dir() and shutil.which("gfortran")):
        return None
    Path(scratch, "rod.f90").write_text(EQUATIONS)
    Path(scratch, "fort.2").write_text(CONSTANTS)
    subprocess.run(["gfortran", "-O2", "-fopenmp", "rod.f90", *AUTO.glob("*.o")], cwd=scratch, check=True)
    run = functools.partial(
        subprocess.run, "./a.out", cwd=scratch, check=True, stdout=subprocess.PIPE, text=True
    )
    last = run().stdout.split("UZ")
    assert math.isclose(float(last[-1].split()[1]), 10)
    print(f"AUTO takes {last[0].split()[-1]} points")
    return lambda: seconds(run)


def main(scratch):
    with server(ROOT) as now, server(unpacked(RELEASE, scratch)) as then:

        def gain(job, rounds, **target):
            times = best_of(rounds, now=lambda: ask(now, job), then=lambda: ask(then, job))
            report(f"  {job}, in {times['now']:.2g} s", times["then"] / times["now"], **target)
            return times["then"] / times["now"]

        print(f"How many times faster than at {RELEASE}")
        gains = [gain(name, 5, at_least=5) for name in BRANCHES]
        report("the geometric mean of these branches", statistics.geometric_mean(gains), at_least=10)
        gains = [gain(name, 12) for name in EXAMPLES]
        report("the geometric mean of these equilibria", statistics.geometric_mean(gains), at_least=2)
        gain(DIAGRAM, 4, at_least=4)
        if rival := auto(scratch):
            times = best_of(10, ours=lambda: ask(now, next(iter(BRANCHES))), auto=rival)
            report(
                f"the first branch's time over AUTO-07p's {times['auto']:.2g} s",
                times["ours"] / times["auto"],
                at_most=5,
            )
    with server(ROOT) as fresh:
        few = ask(fresh, 500)
        report(
            "peak memory after 5,000 equilibria, over that after 500", ask(fresh, 4500) / few, at_most=1.01
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        serve()
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(folder)
