"""What an energy costs when it is given as a formula: in each step, and once at the start."""

import functools
import json
import sys

from measuring import best_of, in_child, report, seconds
from spline_step import step_time

import petscflow as pf

NEW = {"energy": "B * (kappa - sin(x))^2 / 2 + exp(-y^2) * cos(2 * theta)", "parameters": {"B": 1}}


def run(flow):
    case = {"curve": {"shape": "ellipse"}, "flow": flow | {"accuracy": 1e-3}, "time": {"end": 1e-3}}
    return seconds(lambda: pf.run(case))


def extra_seconds():
    """In a process that has seen no formula: for the first, and then for another value of its parameter."""
    run({})
    first, second = run(NEW), run(NEW | {"parameters": {"B": 2}})
    usual = min(run(NEW) for _ in range(3))
    return first - usual, second - usual


def main():
    for controls in (100, 2000):
        step = functools.partial(step_time, controls, "torus")
        times = best_of(7, built_in=step, formula=functools.partial(step, energy="kappa^2 / 2"))
        ratio = times["formula"] / times["built_in"]
        report(f"a step with the formula over the built-in, {controls} control points", ratio, at_most=1.5)
    first, second = in_child(__file__, "child")
    report("seconds that a new formula adds", first, at_most=3)
    report("  and another value of its parameter", second)


if __name__ == "__main__":
    print(json.dumps(extra_seconds())) if sys.argv[1:] else main()
