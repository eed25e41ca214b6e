"""Runs a flow under each solver option of PETSc's own help, and prints how each ends."""

import re
import subprocess
import sys
import warnings

import numpy as np
from running import PETSCFLOW, blob

import petscflow as pf

BASES = [
    {},
    {"pc_type": "lu"},
    {"pc_type": "ilu"},
    {"pc_type": "asm"},
    {"pc_type": "sor", "ksp_type": "bcgs"},
    {"ksp_type": "richardson"},
    *({"pc_type": name} for name in ("jacobi", "bjacobi", "redundant", "eisenstat", "gamg")),
]
ENTRY = re.compile(r"^ +-((?:sub_)?(?:ksp|pc|mat)_\w+):? *<([^>]*)>(.*)", re.MULTILINE)
ONLY_SHOWS = re.compile("view|monitor|plot|converged_reason|python_type")


def values(default, description):
    default = default.split()[-1] if default else ""
    if choices := re.search(r"\((?:choose )?one of\) (.*?) \(", description):
        return choices[1].split()
    if default in ("TRUE", "FALSE"):
        return [default == "FALSE"]
    return [1, 3] if default.lstrip("-").isdigit() else [1e-2, 0.9]


def variants():
    seen = set()
    for base in BASES:
        words = [word for name, value in base.items() for word in (f"-{name}", value)]
        text = subprocess.run([*PETSCFLOW, "run", "-help", *words], capture_output=True, text=True).stdout
        for name, default, description in ENTRY.findall(text):
            for value in () if ONLY_SHOWS.search(name) else values(default, description):
                # A type is tried once alone; any other option also without a Krylov method to mend it.
                if name.endswith("_type") and (name, value) in seen:
                    continue
                seen.add((name, value))
                yield base | {name: value}
                if "pc_" in name:
                    yield base | {"ksp_type": "preonly", name: value}


def main(skip=0):
    warnings.simplefilter("ignore", pf.UnusedOptionWarning)
    case = blob({"curve.nodes": 24, "time.end": 0.003})
    tried = list(variants())
    expected = pf.run(case)
    for number, options in list(enumerate(tried))[skip:]:
        print("trying", number, options, flush=True)
        try:
            result = pf.run(
                case, options={"ksp_max_it": 150} | options if options.get("ksp_type") else options
            )
        except pf.InputError:
            print("refused")
            continue
        if result.status == "breakdown":
            print("named" if "the linear solver" in result.reason else f"WRONG: {result.reason}")
        else:
            error = np.abs(result.curves - expected.curves).max()
            print("right" if error < 1e-6 else f"WRONG by {error}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
