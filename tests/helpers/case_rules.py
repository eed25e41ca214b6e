"""Holds a generated case to what must be true of it. Each rule yields a sentence for each fault it finds."""

import math
import tempfile
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
from by_differences import sensitivities
from case_generator import draw
from case_variants import VARIANTS, as_flow, at_value
from drawn_case import MEASURES, changed, get, held_values
from off_the_axis import rate_of_a_push, symmetric_eigenvalues
from plain_quadrature import Quadrature, onto_wall, supports_of
from scipy.spatial import KDTree

import petscflow as pf
from petscflow.equilibria import output
from petscflow.equilibria.azimuthal import Azimuthal

# Two curves may each be off by the accuracy, and a figure sums that over a length of about 2π in size.
MARGIN = 10
EIGENVALUES = 3
SHOWN = 20  # One seed in so many is also plotted, reported, exported and swept.


class Unsolved(Exception):
    """The package has said that it found no answer."""


@dataclass
class Outcome:
    seed: int
    family: str
    unsolved: list = field(default_factory=list)  # These are the refusals and the breakdowns.
    warnings: list = field(default_factory=list)
    broken: list = field(default_factory=list)  # These rules were broken without a warning.
    excused: list = field(default_factory=list)  # These rules were broken with one.


class Trial:
    """Solves the cases of one seed, and collects their warnings."""

    def __init__(self, seed):
        self.seed, self.drawn, self.warnings = seed, draw(seed), []
        self.tolerance = MARGIN * self.drawn.flow["accuracy"]
        self.result = None

    def random(self, purpose):
        return np.random.default_rng([self.seed, *purpose.encode()])

    def accepted(self, result, status):
        if result.status != status:
            raise Unsolved(result.reason)
        self.warnings += result.warnings if isinstance(result, pf.Branch) else result.summary["warnings"]
        return result

    def solve(self, case):
        return self.accepted(pf.equilibrium(case, eigenvalues=EIGENVALUES), "steady")

    def branch_key(self):
        """Return the key that this seed varies, and its last value."""
        random, steps = self.random("branch"), self.drawn.steps
        if not steps:
            return None, None
        key = sorted(steps)[random.integers(len(steps))]
        sign = 1 if key == "flow.drag" or random.random() < 0.5 else -1
        return key, get(self.drawn.stated(), key) + sign * steps[key]


def differs(what, found, right, allowed):
    if found is None or not np.all(np.abs(np.subtract(found, right)) <= allowed):
        yield f"{what} is {found}, and should be {right} within {allowed:.1e}"


def _scale(drawn, name, value):
    return max(abs(value), drawn.energy if name == "energy" else drawn.size ** (1 + MEASURES.index(name)))


def wrong_figures(drawn, result):
    """Compare a result's figures with the quadrature of its points, and those with what the case asks."""
    summary, points, stated = result.summary, np.array(result.curves[-1]), drawn.stated()
    tolerance, quadrature = MARGIN * drawn.flow["accuracy"], drawn.quadrature(result)
    own, held = drawn.figures(quadrature), held_values(stated)
    for name, value in own.items():
        if name in summary:  # The summary is of the very same curve, so even a coarse flow's must agree.
            allowed = min(tolerance, 1e-6) * _scale(drawn, name, value)
            yield from differs(f"the {name}", summary[name], value, allowed)
    for name, value in held.items():
        yield from differs(f"the held {name}", own[name], value, tolerance * _scale(drawn, name, value))
    for side, i in zip(drawn.ends, (0, -1), strict=False):
        end, shown = stated["curve"].get(side, {}), summary["ends"][side]
        place = onto_wall(stated, side, points[i]) if "on" in end else end.get("point", points[i])
        for found in (points[i], [shown["x"], shown["y"]]):
            yield from differs(f"the {side} end", found, place, tolerance * drawn.radius)
        if drawn.ends[side] == "axis":  # A load makes it like r² log r, whose slope the interpolant misses.
            yield from differs(f"the {side} pole's slope", math.sin(shown["theta"]), 0, tolerance)
        else:  # A slope of the interpolant has fewer digits than its values.
            turn = math.remainder(quadrature.theta[i] - shown["theta"], math.tau)
            yield from differs(f"the {side} end's theta less its curve's", turn, 0, 10 * tolerance)
        if "angle" in end and "on" not in end:
            yield from differs(f"the {side} end's theta", shown["theta"], end["angle"], tolerance)
    shares = quadrature.shares(drawn.surface, drawn.case["metric"]) if "at" in stated["curve"] else None
    for name, station in stated["curve"].get("at", {}).items():
        shown, i = summary["at"][name], quadrature.before(station["s"])
        point = quadrature.place[:, i]
        place = onto_wall(stated, name, point) if "on" in station else station.get("point", point)
        for found in (point, [shown["x"], shown["y"]]):
            yield from differs(f"the station {name}", found, place, tolerance * drawn.radius)
        yield from differs(f"the share of {name}", shares[i], station["s"], tolerance)
        turn = math.remainder(quadrature.theta[i] - shown["theta"], math.tau)
        yield from differs(f"the theta of {name} less its curve's", turn, 0, 10 * tolerance)
        yield from differs(
            f"the theta of {name}", shown["theta"], station.get("angle", shown["theta"]), tolerance
        )
        if not station.get("hinge"):
            turn = quadrature.turn(i, drawn.surface, drawn.case["metric"])
            yield from differs(f"the turn at {name}", turn, station.get("turn", 0), 10 * tolerance)


def distance(points, others, period):
    """Return the largest distance in the chart from the points to the curve through the others."""
    fine = Quadrature(others, period)
    place, velocity, acceleration = fine.place.T, fine.velocity.T, fine.acceleration.T
    copies = np.vstack([place + k * period for k in (-2, -1, 0, 1, 2)]) if np.any(period) else place
    nearest = KDTree(copies).query(points)[1]
    gap, v, a = points - copies[nearest], velocity[nearest % len(place)], acceleration[nearest % len(place)]
    step = ((gap * v).sum(axis=1) / (v * v).sum(axis=1))[:, None]
    gap = gap - a * step**2 / 2
    return float(np.abs((gap[:, 0] * v[:, 1] - gap[:, 1] * v[:, 0]) / np.hypot(*v.T)).max())


def disagreements(drawn, result, other, scale=1.0, shift=(0, 0)):
    """Compare two equilibria, the second of which is of the problem enlarged by `scale` and shifted."""
    tolerance, one, two = MARGIN * drawn.flow["accuracy"], result.summary, other.summary
    points, others = np.array(result.curves[-1]), (np.array(other.curves[-1]) - shift) / scale
    yield from differs("the length", two["length"] / scale, one["length"], tolerance * one["length"])
    if drawn.is_isolated:
        if "at" in one:  # The nodes are then points of the material, in one order or the other.
            backwards = others[::-1] if drawn.ends else np.roll(others[::-1], 1, axis=0)
            gap = min(np.abs(points - nodes).max() for nodes in (others, backwards))
        else:
            gap = distance(others, points, drawn.period)
        yield from differs("the distance between the curves", gap, 0, tolerance * drawn.radius)
    else:  # Loads and walls, which add constants to the energy, would have isolated it.
        energy = two["energy"] / scale ** (drawn.dimension - 2 * drawn.bends)
        yield from differs("the energy", energy, one["energy"], tolerance * _scale(drawn, "energy", energy))
    if (one["area"] is None) != (two["area"] is None):
        yield f"the area is {two['area']}, and should be {one['area']}"
    yield from differs("the index", two["index"], one["index"], 0)
    if two.get("full_index") != one.get("full_index"):
        yield f"the full index is {two['full_index']}, and should be {one['full_index']}"
    # Eigenvalues are refined to ten times the accuracy. A mobility may vary along a symmetry's orbit.
    if drawn.is_isolated or "mobility" not in drawn.flow:
        rates = other.eigenvalues[:EIGENVALUES] * scale ** (4 if drawn.bends else 2)
        own = result.eigenvalues[:EIGENVALUES]
        rate = max(np.abs(own).max(), drawn.density / drawn.size**2)  # Symmetries may make them all zero.
        yield from differs("the spectrum", rates, own, 10 * tolerance * rate)


def figures(trial):
    yield from wrong_figures(trial.drawn, trial.result)


def off_the_axis(trial):
    """Hold a surface's eigenvalues to its rigid motions, to those for m = 0, and to pushes in space."""
    drawn, summary = trial.drawn, trial.result.summary
    if not summary.get("azimuthal"):
        is_covered = drawn.dimension == 2 and not any(
            "full index is unknown" in note for note in summary["notes"]
        )
        yield from ["the full index is missing without a reason"] * is_covered
        return
    values, rate = summary["azimuthal"], drawn.density / drawn.size**2
    zeros = int((np.abs(values[1]) <= summary["azimuthal_errors"][1]).sum())
    yield from differs("the number of zeros for m = 1", zeros, drawn.rigid_motions, 0)
    with mock.patch.object(output, "full_stability", wraps=output.full_stability) as spy:
        trial.solve(drawn.case)
    solution = spy.call_args.args[0].solution
    own = symmetric_eigenvalues(Azimuthal(solution.curve, solution.state.multipliers), solution.curve)
    allowed = 10 * trial.tolerance * max(np.abs(values[0]).max(), rate)
    yield from differs("the spectrum of the form for m = 0", own[: len(values[0])], values[0], allowed)
    m, number = trial.random("push").integers([1, 0], [4, 2])
    found, right = (
        rate_of_a_push(drawn, trial.result, m, trial.result.azimuthal_modes[m][number]),
        values[m][number],
    )
    yield from differs(f"the rate of mode {number} for m = {m}", found, right, 1e-3 * max(abs(right), rate))


def short_flow(trial):
    drawn = as_flow(trial.drawn)
    yield from wrong_figures(drawn, trial.accepted(pf.run(drawn.case), "finished"))


def _same_answer(restate):
    def rule(trial):
        drawn, scale, shift = restate(trial.drawn, trial.random(restate.__name__))
        other = trial.solve(drawn.case)
        yield from wrong_figures(drawn, other)
        yield from disagreements(trial.drawn, trial.result, other, scale, shift)

    rule.__name__ = restate.__name__
    return rule


def going_on(trial):
    again = trial.solve(trial.result)
    yield from wrong_figures(trial.drawn, again)
    yield from disagreements(trial.drawn, trial.result, again)


def energy_slope(drawn, key, value, result):
    """Return the energy's derivative by a key, as an equilibrium's multipliers, loads and reactions give it.

    It is the derivative of the Lagrangian at a fixed curve, plus the work of the supports that move.
    """
    summary, stated, step = result.summary, drawn.stated(), 1e-2 * drawn.steps[key]
    quadrature, enclosed = drawn.quadrature(result), MEASURES[drawn.dimension]

    def lagrangian(value):
        case = changed(stated, key, value)
        own = drawn.figures(quadrature, case)
        total = own["energy"]
        for name, held in held_values(case).items():
            total += summary["pressure" if name == enclosed else "lambda"] * (own[name] - held)
        for side, end in supports_of(case).items():
            if end:
                reaction = (summary.get("ends", {}) | summary.get("at", {}))[side]
                point = np.array([reaction["x"], reaction["y"]])
                place = onto_wall(case, side, point) if "on" in end else end.get("point", point)
                total += np.dot(reaction["force"], place - point) + reaction["moment"] * end.get("angle", 0)
        return total

    return (lagrangian(value + step) - lagrangian(value - step)) / (2 * step)


def short_branch(trial):
    drawn, (key, last) = trial.drawn, trial.branch_key()
    if not key:
        return
    # An angle on a wall holds where its end starts, and in a result that end has slid elsewhere.
    is_on_wall = key.endswith(".angle") and "on" in drawn.curve.get(key.split(".")[1], {})
    source = drawn.case if is_on_wall or trial.random("source").random() < 0.5 else trial.result
    branch = trial.accepted(pf.branch(source, key, last, points=3, eigenvalues=EIGENVALUES), "finished")
    values, energies, step = branch.table[key], branch.table["energy"], drawn.steps[key]
    if abs(values[-1] - last) > 1e-9 * step:
        raise Unsolved(branch.reason)
    there, end = at_value(drawn, key, last), branch.result(-1)
    slopes = [energy_slope(drawn, key, value, branch.result(i)) for i, value in enumerate(values)]
    allowed = trial.tolerance * drawn.energy
    if key.startswith("metric.") and "at" in drawn.curve:
        work = energies[-1] - energies[0]  # A fixed curve would not keep its stations' shares and corners.
    elif any(point["kind"] == "fold" for point in branch.special):
        # The slope is then no function of the key, so each step is only held between its two slopes.
        work = np.diff(values) @ np.add(slopes[1:], slopes[:-1]) / 2
        allowed += np.abs(np.diff(values) * np.diff(slopes)).sum() / 2
    else:
        integral = np.polynomial.Polynomial.fit(values, slopes, min(len(values) - 1, 4)).integ()
        work = integral(last) - integral(values[0])
    for fault in (
        *differs("its first value", values[0], get(drawn.stated(), key), 100 * trial.tolerance * step),
        *wrong_figures(there, end),
        *disagreements(there, trial.solve(there.case), end),
        *differs("the change of energy", energies[-1] - energies[0], work, allowed),
    ):
        yield f"along {key} to {last}, {fault}"


def outputs(trial):
    if trial.seed % SHOWN != SHOWN - 1:
        return
    drawn, result, (key, last) = trial.drawn, trial.result, trial.branch_key()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        pf.plot(result, out=folder / "plot.png", dpi=40)
        written = [folder / "plot.png", pf.report(result, folder / "report.html")]
        written += pf.export(result, folder / "export")
        # A wall cannot be swept away from the guess's ends.
        if not key or key.startswith("flow.parameters.h"):
            key, last = "flow.accuracy", drawn.flow["accuracy"] / 2
        stated = drawn.stated()
        sweep = stated | {"sweep": {key: [get(stated, key), last]}}
        members = pf.run_ensemble(sweep, folder / "sweep", equilibria=True)
        written.append(pf.report(members, folder / "sweep.html"))
        yield from (f"{path.name} is empty" for path in written if not path.stat().st_size)
        right = [result.summary["energy"], trial.solve(changed(stated, key, last)).summary["energy"]]
        allowed = trial.tolerance * _scale(drawn, "energy", right[0])
        yield from differs(f"the energy in a sweep of {key}", members.table["energy"], right, allowed)


SAME_ANSWERS = *map(_same_answer, VARIANTS), going_on, short_branch
RULES = figures, off_the_axis, short_flow, *SAME_ANSWERS, sensitivities, outputs


def examine(seed, rules=RULES):
    """Hold a seed's case to the rules. A warning excuses only the rules that use the result that has it."""
    trial = Trial(seed)
    outcome = Outcome(seed, trial.drawn.family)

    def equilibrium(trial):
        trial.result = trial.solve(trial.drawn.case)
        return ()

    for rule in (equilibrium, *rules):
        trial.warnings, name = [], rule.__name__
        try:
            faults = [f"{name}: {fault}" for fault in rule(trial)]
        except (Unsolved, pf.InputError) as error:
            outcome.unsolved.append(f"{name}: {error}")
        except Exception:
            outcome.broken.append(f"{name}: {traceback.format_exc(-2)}")
        else:
            is_warned = trial.warnings or (rule is not short_flow and trial.result.summary["warnings"])
            (outcome.excused if is_warned else outcome.broken).extend(faults)
        outcome.warnings += [f"{name}: {warning}" for warning in trial.warnings]
        if trial.result is None:
            break
    return outcome
