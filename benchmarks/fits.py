"""Seeded fits to noisy points of shapes whose keys are known, and a fit's time beside an earlier release.

The shapes come from `by_odes.py`. The argument is the number of seeds.
"""

import functools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from measuring import ROOT, best_of, report, unpacked

# isort: split
import by_odes
import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.spatial import KDTree

import petscflow as pf

RELEASE = "6ba8f86"
TENSION, VOLUME = "flow.parameters.gamma", "flow.volume"


class Specimen(NamedTuple):
    case: dict
    truth: dict  # the values of the keys that are to be found
    shape: object  # It takes shares of the length to points. Negative ones mean a surface's left side.
    size: float


def both_sides(profile, scale):
    return lambda shares: scale * profile(np.abs(shares)) * np.column_stack([np.sign(shares), shares**0])


def fibre(random):
    length, stiffness = 10 ** random.uniform(-2, 2, 2)
    weight, load, natural = random.uniform([2, 0.5, 0.3], [12, 3, 1.5])
    extra = random.choice(["nothing", "load", "natural"])
    load, natural = load * (extra == "load"), natural * (extra == "natural")
    force = [0, -load * stiffness / length**2]
    case = {
        "curve": {"points": [[0, 0], [length, 0]], "ends": ["clamped", "free"], "last": {"force": force}},
        "flow": {
            "energy": "B * (kappa - c)^2 / 2 + w * y",
            "parameters": {"B": stiffness, "c": natural / length, "w": weight * stiffness / length**3},
            "preserve_length": True,
        },
    }
    truth = {"flow.parameters.B": stiffness}
    truth |= {"curve.last.force[1]": force[1]} if load else {}
    truth |= {"flow.parameters.c": natural / length} if natural else {}
    shape = by_odes.fibre(weight, load, natural)
    return Specimen(case, truth, lambda shares: length * shape(shares), length)


def hanging(bond, share, scale, tension):
    profile, volume = by_odes.drop(bond, share)
    rim, weight = scale * profile(np.ones(1))[0, 0], bond * tension / scale**2
    case = {
        "curve": {"x": f"{rim} * sin(t)", "y": f"-{rim} * cos(t)", "range": [0, "pi/2"]},
        "flow": {"axisymmetric": True, "energy": "gamma", "enclosed_energy": f"{weight} * y"},
    }
    case["curve"]["ends"] = ["axis", "pinned"]
    truth = {TENSION: tension, VOLUME: volume * scale**3}
    return Specimen(case, truth, both_sides(profile, scale), 2 * scale)


def drop(random):
    return hanging(random.uniform(0.15, 0.45), random.uniform(0.8, 1), *10 ** random.uniform(-2, 2, 2))


def vesicle(random):
    is_prolate, radius = random.random() < 0.5, 10 ** random.uniform(-1, 1)
    reduced = random.uniform(0.7, 0.95) if is_prolate else random.uniform(0.6, 0.74)
    axes = np.array([0.8, 1.5] if is_prolate else [1.3, 0.6]) * radius
    case = {"curve": {"shape": "ellipse", "semi_axes": axes, "ends": "axis"}, "flow": {"axisymmetric": True}}
    truth = {"flow.reduced_volume": reduced, "flow.area": 4 * math.pi * radius**2}
    return Specimen(case, truth, both_sides(by_odes.vesicle(reduced, is_prolate), radius), 2 * radius)


def noise(random, count, is_correlated):
    """Its variance is 1. Correlated noise fades over 1% to 10% of the points, and may be smooth."""
    white = random.normal(size=(2, 3 * count))
    if is_correlated:
        memory = math.exp(-1 / (count * 10 ** random.uniform(-2, -1)))
        for _ in range(random.integers(1, 3)):
            white = lfilter([1], [1, -memory], white)
    return (white / white.std())[:, -count:].T


def moved(points, angle, shift):
    return points @ [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]] + shift


def trial(seed, is_correlated):
    """The arguments of a fit, and the true values."""
    random = np.random.default_rng(seed)
    kind, align = (fibre, drop, vesicle)[seed % 3], (None, "shift", "rigid")[seed // 3 % 3]
    case, truth, shape, size = kind(random)
    count, low = random.integers(60, 400), 0 if kind is fibre else -1
    shares = np.sort(random.uniform(low, 1, count))
    if random.random() < 1 / 3:  # Up to a third of the outline is hidden, in one stretch.
        hidden = int(count * random.uniform(0.1, 1 / 3))
        shares = np.delete(shares, random.integers(count - hidden) + np.arange(hidden))
    points = shape(shares) + size * 10 ** random.uniform(-3.5, -2) * noise(random, len(shares), is_correlated)
    if align:
        points = moved(
            points, random.uniform(-0.3, 0.3) * (align == "rigid"), size * random.uniform(-5, 5, 2)
        )
    start = {}
    for key, value in truth.items():
        highest = min(2, 0.98 / value) if key == "flow.reduced_volume" else 2  # Only a sphere has 1.
        start[key] = value * math.exp(random.uniform(math.log(0.5), math.log(highest)))
    return (pf.Case(case, start), random.permutation(points), list(truth)), align, truth


def outcome(seed, is_correlated):
    """Each key's distance from the truth in standard errors, if the fit converges, and its warnings."""
    arguments, align, truth = trial(seed, is_correlated)
    found = pf.fit(*arguments, align=align)
    if found.status != "finished":
        print(f"    seed {seed}: {found.reason}")
        return [], found.warnings
    # An error that is unknown counts as a miss.
    return [
        abs(found.values[key] - truth[key]) / (found.errors[key] or 1e-300) for key in truth
    ], found.warnings


def coverage(count, is_correlated):
    print(f"{count} fits with {'correlated' if is_correlated else 'independent'} noise")
    gaps, warnings = zip(*(outcome(seed, is_correlated) for seed in range(count)), strict=True)
    report("  the share that converges", np.mean([bool(one) for one in gaps]), at_least=0.97)
    share, what = np.mean(np.concatenate(gaps) <= 2), "  the share of their keys within two standard errors"
    report(what, share, at_least=0.8 if is_correlated else 0.9)
    if not is_correlated:
        report("  the same", share, at_most=0.99)
    for number, name in enumerate(("fibres", "drops", "vesicles")):
        report(f"    of the {name}", np.mean(np.concatenate(gaps[number::3]) <= 2))
    report("  the largest distance from the truth, in standard errors", np.concatenate(gaps).max())
    for words in ("misses the data", "are alike", "far point", "unstable", "hardly"):
        report(
            f'  the share with a warning that says "{words}"', np.mean([words in str(w) for w in warnings])
        )


def photograph():
    """A case that is 20% off, 400 points with a noise of a thousandth of the drop's width, and the truth."""
    case, truth, shape, size = hanging(0.3, 0.95, 1.5, 72.0)
    points = shape(np.linspace(-1, 1, 400)) + 1e-3 * size * noise(np.random.default_rng(0), 400, False)
    start = {TENSION: 1.2 * truth[TENSION], VOLUME: truth[VOLUME] / 1.2}
    # From a hemisphere the release does not always find so large a drop, so the guess is most of a sphere.
    radius = shape(np.ones(1))[0, 0] / math.sin(2.4)
    case["curve"] |= {"x": f"{radius} * sin(t)", "y": f"{radius} * (cos(2.4) - cos(t))", "range": [0, 2.4]}
    return pf.Case(case, start), moved(points, 0.02, [7, 5]), np.array(list(start.values()))


def by_fit(case, points, _):
    return list(pf.fit(case, points, [TENSION, VOLUME], align="rigid").values.values())


def by_differences(case, points, start, is_thrifty=True):
    """What a user of the release would write.

    A thrifty one asks for a single eigenvalue, starts each search from the last equilibrium, and keeps that
    while only the alignment changes.
    """
    guess = {}

    @functools.lru_cache(4 * is_thrifty)
    def profile(tension, volume):
        changed = pf.Case(case, {TENSION: tension, VOLUME: volume} | guess)
        found = pf.equilibrium(changed, eigenvalues=1) if is_thrifty else pf.equilibrium(changed)
        assert found.status == "steady"
        if is_thrifty:
            guess.update(dict.fromkeys(["curve.x", "curve.y", "curve.range"]))
            guess.update({"curve.points": found.curves[-1, ::5], "curve.smooth": True})
        return found.curves[-1]

    def residuals(unknowns):
        curve, own = profile(*unknowns[:2] * start), moved(centred, unknowns[2], unknowns[3:])
        own[:, 0] = np.abs(own[:, 0])
        nearest = KDTree((curve[1:] + curve[:-1]) / 2).query(own)[1]
        (u, v), (p, q) = (own - curve[nearest]).T, (curve[nearest + 1] - curve[nearest]).T
        return (p * v - q * u) / np.hypot(p, q)

    centred = points - points.mean(axis=0)
    first = [1, 1, 0, 0, profile(*start)[:, 1].mean()]
    # The differences stay far above the errors of the equilibria, and tighter tolerances gain nothing.
    return list(least_squares(residuals, first, diff_step=1e-3, xtol=1e-6, ftol=1e-6).x[:2] * start)


def serve():
    """Do each job that is named on the standard input, and print its seconds and its values."""
    plain = functools.partial(by_differences, is_thrifty=False)
    jobs, arguments = {"fit": by_fit, "thrifty": by_differences, "plain": plain}, photograph()
    for line in sys.stdin:
        began = time.process_time()
        values = jobs[line.strip()](*arguments)
        print(json.dumps([time.process_time() - began, values]), flush=True)


def server(tree):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, __file__, "serve"], env=environment, **pipes)


def timing(scratch):
    values = {}

    def ask(process, job):
        print(job, file=process.stdin)
        seconds, values[job] = json.loads(process.stdout.readline())
        return seconds

    with server(ROOT) as now, server(unpacked(RELEASE, scratch)) as then:
        times = best_of(
            7,
            fit=lambda: ask(now, "fit"),
            plain=lambda: ask(then, "plain"),
            thrifty=lambda: ask(then, "thrifty"),
        )
    print(f"A drop's tension, volume and alignment from 400 points take {times['fit']:.2g} s")
    for rival in ("plain", "thrifty"):
        assert np.allclose(values[rival], values["fit"], 1e-3, 0), values
        what = f"  over the {times[rival]:.2g} s of {rival} differences round {RELEASE}"
        report(what, times["fit"] / times[rival], at_most=0.2)


if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        serve()
    else:
        with tempfile.TemporaryDirectory() as folder:
            timing(folder)
        for is_correlated in (False, True):
            coverage(int(sys.argv[1]) if sys.argv[1:] else 200, is_correlated)
