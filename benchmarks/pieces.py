"""Seeded rods in pieces against references by shooting and by tangent angles, and what stations cost."""

import functools
import math
import sys
from typing import NamedTuple

from measuring import best_of, report, seconds

# isort: split
import by_pieces
import by_shooting
import numpy as np
from by_shooting import Joint, Rod

import petscflow as pf

ENDS = [
    (first, last)
    for first in ("clamped", "pinned")
    for last in ("free", "roller", "guided", "pinned", "clamped")
] + [("free", "clamped"), ("roller", "pinned"), ("guided", "roller")]
KINDS = (
    *("force", "moment", "spring", "roller", "pinned", "clamped", "guided", "hinge", "corner"),
    *("stiffness", "weight", "natural"),
)
MATERIAL = KINDS[-3:]
LENGTHS = 1.0, 2.5, 0.4, 1.0  # A station's s is a share, which only another length than 1 can show.
ACCURACIES = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9
DRAGS = 0.0, 1.0, 0.0, 0.5

# A flow that crawls counts as a breakdown, so that the benchmark ends.
_run = functools.partial(pf.run, wall_time=10)


def _joint(random, s, place, kinds):
    joint = Joint(s, place, np.zeros(3), np.zeros(3), hinge="hinge" in kinds)
    joint.support = next((kind for kind in kinds if kind in ("pinned", "clamped", "guided")), "free")
    if "force" in kinds:
        joint.load[:2] = random.uniform([-6, -16], [6, 4])
    if "moment" in kinds:
        joint.load[2] = random.uniform(-3, 3)
    if "spring" in kinds:
        joint.springs[:] = random.uniform(0, [60, 60, 4])
    if "roller" in kinds and joint.support in ("free", "guided"):
        tilt = place[2] + random.uniform(-0.6, 0.6)
        joint.normal = np.array([-math.sin(tilt), math.cos(tilt)])
        # A guide turns with a curved wall, which the references do not know.
        joint.wall_curvature = random.choice([0, random.uniform(-1, 1)]) * (joint.support == "free")
    if "corner" in kinds or joint.hinge:  # At a hinge, only the initial curve has this corner.
        joint.turn = random.choice([-1, 1]) * random.uniform(0.3, 1.6) * ("corner" in kinds)
    return joint


def _drawn(random, seed):
    count, (first, last) = 1 + seed % 5, ENDS[seed % len(ENDS)]
    breaks = np.append(0, np.cumsum(0.1 + (0.9 - 0.1 * count) * random.dirichlet(np.ones(count + 1))))
    breaks[-1] = 1
    # Some stations have two kinds at once, such as a loaded corner or a hinge on a roller.
    inner = [random.choice(KINDS, random.integers(1, 3), replace=False).tolist() for _ in range(count)]
    inner[random.integers(count)][0] = KINDS[seed % len(KINDS)]
    kinds = [[first, "force"], *inner, [last, "force", random.choice(["moment", "spring", "force"])]]
    bends = random.choice([-1, 1]) * random.uniform(1.2, 3, count + 1)
    joints, point, theta = [], 0j, random.uniform(-1, 1)
    for i, s in enumerate(breaks):
        joints.append(_joint(random, s, np.array([point.real, point.imag, theta]), kinds[i]))
        if i <= count:
            start = theta + joints[-1].turn
            theta = start + bends[i] * (breaks[i + 1] - s)
            point += (np.exp(1j * theta) - np.exp(1j * start)) / (1j * bends[i])
    material = np.array(
        [
            np.exp(random.uniform(-1, 1.5, count + 1)),
            random.uniform(0, 15, count + 1),
            random.uniform(-2, 2, count + 1),
        ]
    )
    for row, name in zip(material, MATERIAL, strict=True):
        for i, own in enumerate(inner):
            row[i + 1] = row[i + 1] if name in own else row[i]
    # Many supports make a rod stiff, so the later seeds are softer.
    return Rod(joints, material[0] / (1 if seed < 60 else 6), material[2], material[1], bends)


def _is_a_structure(rod):
    """Whether the supports would hold the pieces if those were rigid. A mechanism may have no equilibrium."""
    pivots = [0, *(i for i, joint in enumerate(rod.joints) if joint.hinge)]
    rows = []
    for i, joint in enumerate(rod.joints):
        arms = [(joint.place - rod.joints[k].place, k < i or k == 0) for k in pivots]
        motions = [[1, 0, 0], [0, 1, 0], *(np.array([-y, x, 1]) * moves for (x, y, _), moves in arms)]
        rows += [motions @ gradient for _, gradient in joint.held(joint.place)]
    return len(rows) >= len(motions) and np.linalg.svd(rows, compute_uv=False).min() > 0.05


def _table(joint, length, stated):
    """The keys of an end or a station, on a rod that is enlarged to this length and keeps its energy."""
    (x, y, theta), (kx, ky, turning), table = joint.place.tolist(), joint.springs.tolist(), {}
    dx, dy = f"(x/{length} - ({x}))", f"(y/{length} - ({y}))"
    if joint.load[:2].any():
        table["force"] = (joint.load[:2] / length).tolist()
    if joint.load[2]:
        table["moment"] = float(joint.load[2])
    if joint.springs.any():
        table["energy"] = f"({kx}*{dx}^2 + {ky}*{dy}^2 + {turning}*(theta - ({theta}))^2) / 2"
    if joint.normal is not None:
        bulge = f" + ({joint.wall_curvature})*({dx}^2 + {dy}^2)/2" if joint.wall_curvature else ""
        table["on"] = f"({joint.normal[0]})*{dx} + ({joint.normal[1]})*{dy}{bulge}"
    if 0 < joint.s < 1:
        table |= {"support": joint.support} if joint.support != "free" else {}
        table |= {"angle": theta} if stated and joint.support in ("clamped", "guided") else {}
        table |= {"hinge": True} if joint.hinge else {"turn": float(joint.turn)} if joint.turn else {}
    return table


def _stepped(rod, values):
    jumps = zip(rod.breaks[1:-1], np.diff(values), strict=True)
    return f"({values[0]}" + "".join(f" + ({jump})*step(s - {s})" for s, jump in jumps if jump) + ")"


def length_of(seed):
    return LENGTHS[seed // 3 % len(LENGTHS)]


def seeded(seed, stated=False):
    """A reference's Rod, and the same as a case of the length `length_of(seed)`.

    The angles that stations keep are read off the initial curve, unless they are `stated` by their keys.
    """
    random, length = np.random.default_rng(seed), length_of(seed)
    while not _is_a_structure(rod := _drawn(random, seed)):
        pass

    def function(s):
        points = length * rod.initial(np.asarray(s))[0]
        return points.real, points.imag

    first, *tables, last = (_table(joint, length, stated) for joint in rod.joints)
    at = {f"p{i}": {"s": float(rod.breaks[i])} | table for i, table in enumerate(tables, 1) if table}
    ends = [rod.joints[0].support, rod.joints[-1].support]
    curve = {"function": function, "range": [0, 1], "ends": ends, "first": first, "last": last}
    stiffness, natural, weight = (_stepped(rod, row) for row in (rod.stiffness, rod.natural, rod.weight))
    energy = f"({stiffness} * ({length}*kappa - {natural})^2 / 2 + {weight} * y/{length}) / {length}"
    return rod, {
        "curve": curve | ({"at": at} if at else {}),
        "flow": {"energy": energy, "preserve_length": True},
    }


class Errors(NamedTuple):
    """Forces are relative to the largest force in the rod, and moments to the largest moment."""

    shape: float  # This alone is divided by the accuracy.
    deflection: float
    forces: float
    moments: float
    reactions: float
    tension: float
    shear: float
    moment: float


def _shot_from(rod, result, length):
    """The reference's equilibrium, for which the result is only the guess."""
    points = result.curves[-1] @ [1, 1j] / length
    # A chord across a corner has an angle between those of its sides, so unwrapping still holds.
    theta = np.unwrap(np.angle(np.diff(points)))
    theta += math.tau * round((result.summary["ends"]["first"]["theta"] - theta[0]) / math.tau)
    s = np.arange(len(theta)) / len(theta)
    pieces, moment = rod.locate(s)[0], result.moment[:-1]
    theta -= (moment / rod.stiffness[pieces] + rod.natural[pieces]) * s[1] / 2
    force = (result.tension + 1j * result.shear)[:-1] * np.exp(1j * theta) * length
    guess = [points[:-1].real, points[:-1].imag, theta, force.real, force.imag, moment]
    return by_shooting.at_rest(rod, s, np.transpose(guess))


def _imbalance(rod, found, states):
    """The sum of the reported reactions, of the loads at the reported places, and of the true weight."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    lengths = np.diff(rod.breaks)[:, None]
    s = (rod.breaks[:-1, None] + lengths * (nodes + 1) / 2).ravel()
    weights = (rod.weight[:, None] * lengths * weights / 2).ravel()
    total = -np.array([0, weights.sum(), weights @ states(s)[:, 0]])
    for i, (place, reaction) in found.items():
        fx, fy, moment = reaction + rod.joints[i].loads(place)
        total += fx, fy, moment + place[0] * fy - place[1] * fx
    return total


def _spins(case):
    """A moment may turn a hinged link round for ever, and then it is right to find no equilibrium."""
    flowed = pf.run(pf.Case(case, {"time.end": 1e4, "flow.accuracy": 1e-4}), wall_time=3)
    return abs(flowed.summary["ends"]["last"]["theta"]) > 3 * math.tau


def errors_at_rest(seed, accuracy, stated=False):
    """The Errors, which are None after a breakdown, and a list of the result's warnings or its reason."""
    (rod, case), length = seeded(seed, stated), length_of(seed)
    result = pf.equilibrium(pf.Case(case, {"flow.accuracy": accuracy}), eigenvalues=2)
    if result.status != "steady":
        return None, [] if _spins(case) else [result.reason]
    states, places, reactions = _shot_from(rod, result, length)
    points = result.curves[-1] / length
    s = np.linspace(0, 1, len(points))
    x, y, theta, fx, fy, moment = states(s).T
    inner = (fx + 1j * fy) * np.exp(-1j * theta)
    sizes = np.array([np.abs(inner).max(), np.abs(inner).max(), np.abs(moment).max()])

    numbers = {"first": 0, "last": -1} | {f"p{i}": i for i in range(len(places))}
    found = {
        numbers[name]: (
            np.array([one["x"] / length, one["y"] / length, one["theta"]]),
            np.append(np.multiply(one["force"], length), one["moment"]),
        )
        for name, one in (result.summary["ends"] | result.summary.get("at", {})).items()
    }
    gaps = [*np.hypot(*(points.T - [x, y])), *(math.dist(found[i][0][:2], places[i, :2]) for i in found)]
    imbalance = np.abs(_imbalance(rod, found, states)) / sizes
    errors = Errors(
        shape=max(gaps) * math.tau / accuracy,
        deflection=np.abs(x + 1j * y - rod.initial(s)[0]).max(),
        forces=imbalance[:2].max(),
        moments=imbalance[2],
        reactions=max((np.abs(found[i][1] - reactions[i]) / sizes).max() for i in found),
        tension=np.abs(result.tension * length - inner.real).max() / sizes[0],
        shear=np.abs(result.shear * length - inner.imag).max() / sizes[0],
        moment=np.abs(result.moment - moment).max() / sizes[2],
    )
    return errors, list(result.warnings)


def error_of_a_flow(seed, accuracy):
    """Over the accuracy, with the complaints as at rest. Points are compared at the same s."""
    (rod, case), length = seeded(seed, stated=True), length_of(seed)
    drag, time = DRAGS[seed % len(DRAGS)], [0.001, 0.01][seed // 4 % 2]
    changes = {"flow.accuracy": accuracy, "time.end": time * length**3, "flow.drag": drag or None}
    result = _run(pf.Case(case, changes))
    if result.status != "finished":
        return None, [result.reason]
    points = result.curves[-1] / length
    truth = by_pieces.flow(rod, drag, time)(np.linspace(0, 1, len(points)))
    return np.hypot(*(points - truth).T).max() * math.tau / accuracy, list(result.warnings)


def errors_of_a_spectrum(seed, accuracy, count=6):
    """The eigenvalues' largest relative error and that over the accuracy, with the complaints as at rest."""
    (rod, case), length, drag = seeded(seed, stated=True), length_of(seed), DRAGS[seed % len(DRAGS)]
    changes = {"flow.accuracy": accuracy, "flow.drag": drag or None}
    result = pf.equilibrium(pf.Case(case, changes), eigenvalues=count)
    if result.status != "steady":
        return None, [result.reason]
    truth = by_pieces.spectrum(rod, drag, _shot_from(rod, result, length)[0], count)
    error = np.abs(result.eigenvalues[:count] * length**3 / truth - 1).max()
    return (error, error / accuracy), list(result.warnings)


def _measured(what, measure, accuracies, *options):
    """The errors of the seeds that have a result. All others, and all warnings, are counted and shown."""
    found = {}
    for seed, accuracy in accuracies.items():
        try:
            found[seed] = measure(seed, accuracy, *options)
        except by_shooting.NothingNear:
            found[seed] = None, ["The shooting finds no equilibrium near the result."]
    failed = {seed: complaints for seed, (_, complaints) in found.items() if complaints}
    report(f"{len(found)} {what}: warnings or breakdowns", len(failed), at_most=0)
    if spinning := [
        seed for seed, (errors, complaints) in found.items() if errors is None and not complaints
    ]:
        print(f"    these seeds spin for ever, and have no equilibrium: {spinning}")
    for seed, complaints in failed.items():
        print(f"    seed {seed} at {accuracies[seed]:g}: {' '.join(complaints)}")
    return np.array([errors for errors, _ in found.values() if errors is not None])


def accuracies_of(seeds, choices=ACCURACIES):
    """The second term keeps a kind of station from always meeting the same accuracy."""
    return {seed: choices[(seed + seed // len(KINDS)) % len(choices)] for seed in seeds}


def compare_at_rest(count, stated):
    what = f"at rest, angles {'stated' if stated else 'read off'}"
    errors = _measured(what, errors_at_rest, accuracies_of(range(count)), stated)
    worst = Errors(*errors.max(axis=0))
    report("  the largest error over the accuracy", worst.shape, at_most=1)
    report("  those that move by a tenth of their length", (Errors(*errors.T).deflection > 0.1).sum())
    report("  the largest imbalance of forces, over the largest force", worst.forces)
    report("  of moments, over the largest moment", worst.moments)
    report("  the largest relative error of a reaction", worst.reactions)
    for name in ("tension", "shear", "moment"):
        report(f"  of the {name}", getattr(worst, name))


def compare_flows_and_spectra():
    errors = _measured("flows", error_of_a_flow, accuracies_of(range(12), ACCURACIES[:3]))
    report("  the largest error over the accuracy", errors.max(), at_most=1)
    errors = _measured("spectra", errors_of_a_spectrum, accuracies_of(range(12, 24), ACCURACIES[:5]))
    report("  the largest relative error of six eigenvalues", errors[:, 0].max())
    # The manual promises ten times the accuracy for eigenvalues.
    report("  over the accuracy", errors[:, 1].max(), at_most=10)


def _with_stations(curve, count, table, energy="kappa^2/2"):
    at = {f"p{i}": {"s": i / (count + 1)} | table for i in range(1, count + 1)}
    flow = {"energy": energy, "preserve_length": True}
    return {"curve": curve | ({"at": at} if at else {}), "flow": flow, "time": {"end": 0.01}}


def _ratio(what, solve, case, rival, rounds, at_most=None):
    for one in (case, rival):  # This also compiles the kernels.
        result = solve(one)
        if complaints := result.warnings if result.status in ("steady", "finished") else [result.reason]:
            print(f"    {what.strip()}: {' '.join(complaints)}")
            return report(what, math.inf, at_most=at_most)
    times = best_of(
        rounds, ours=lambda: seconds(lambda: solve(case)), rival=lambda: seconds(lambda: solve(rival))
    )
    return report(what, times["ours"] / times["rival"], at_most=at_most)


def time_stations():
    line = {"points": [[0, 0], [1, 0]]}
    cantilever = line | {"ends": ["clamped", "free"], "last": {"force": [0, -3]}}
    beam = line | {"ends": ["pinned", "free"], "last": {"on": "y"}}
    arc = {"x": "sin(t)", "y": "cos(t)", "range": [-1.5, 1.5], "ends": "pinned"}
    families = {
        "loaded stations": (lambda n: _with_stations(cantilever, n, {"force": [0, -3 / n]}), 15),
        "rollers": (lambda n: _with_stations(beam, n, {"on": "y"}, "kappa^2/2 + 1000*y"), 15),
        "pins on an arc": (lambda n: _with_stations(arc, n, {"support": "pinned"}, "kappa^2/2 + 10*y"), None),
    }
    one, none = (_with_stations(cantilever, count, {"force": [0, -3]}) for count in (1, 0))
    _ratio("time with one loaded station over none: an equilibrium", pf.equilibrium, one, none, 15, 2)
    _ratio("  a flow", _run, one, none, 5, 2)
    for name, (case, target) in families.items():
        many, few = case(100), case(10)
        _ratio(f"time with 100 {name} over 10: an equilibrium", pf.equilibrium, many, few, 3, target)
        _ratio("  a flow", _run, many, few, 2, target)


if __name__ == "__main__":
    for is_stated in (False, True):
        compare_at_rest(int(sys.argv[1]) if sys.argv[1:] else 100, is_stated)
    compare_flows_and_spectra()
    time_stations()
