"""Runs a quick share of the generated cases, and tests the generator and its rules themselves."""

import copy
import dataclasses
import functools
import itertools
import math
import re
import typing

import case_rules
import msgspec
import numpy as np
import pytest
from case_generator import FAMILIES, draw
from case_rules import Trial, examine
from case_variants import VARIANTS, as_flow
from plain_quadrature import Quadrature

import petscflow as pf
from petscflow.case import schema, starting
from petscflow.case.initial_curve import InitialCurve
from petscflow.case.keys import generic
from petscflow.case.tables import Tables
from petscflow.equilibria import azimuthal_form
from petscflow.model import region

_READING = "It says how a file is read, which the readers' tests cover. A generated case has no files."
_POLYGONS = "It serves the paper's schemes, whose figures are those of a polygon and not of a smooth curve."
_PUSHING = "It leaves a stored equilibrium, whereas the rules ask for the same answer."
# An entry excuses a key and all the keys below it.
EXCUSED = {
    **dict.fromkeys(("metric.file", "curve.file", "curve.pick", "curve.columns"), _READING),
    **dict.fromkeys(("curve.format", "curve.join"), _READING),
    **dict.fromkeys(("flow.scheme", "flow.quadrature", "flow.estimate_error"), _POLYGONS),
    **dict.fromkeys(("time.step", "time.tolerance"), _POLYGONS),
    **dict.fromkeys(("curve.mode", "curve.push"), _PUSHING),
    "curve.inherits": "The package writes it, in the rule that goes on from a result.",
    "curve.at.NAME.line_tension": "It is refused, since a surface of revolution has no stations.",
    "time.steady": "The generated flows are too short to come to rest.",
    "output.every": "It keeps more curves, and the rules judge only the last.",
    "output.checkpoint_seconds": "The generated flows are too short for a checkpoint.",
    "petsc": "It chooses how the linear systems are solved, and is no part of the problem.",
}


def keys_of(struct, path=""):
    for field in msgspec.structs.fields(struct):
        kinds, key = (field.type, *typing.get_args(field.type)), path + field.encode_name
        if key == "curve.at":
            kinds, key = typing.get_args(kinds[1]), "curve.at.NAME"
        tables = [kind for kind in kinds if isinstance(kind, type(msgspec.Struct))]
        yield from keys_of(tables[0], f"{key}.") if tables else [key]


def keys_in(table, path=""):
    for name, value in table.items():
        yield path + name
        if isinstance(value, dict):
            yield from keys_in(value, f"{path}{name}.")


def is_within(key, table):
    return f"{key}.".startswith(f"{table}.")


@functools.cache
def generated_keys():
    """Return the keys of the cases that the first seeds put to the package, and those that they vary."""
    given, varied = set(), set()
    for seed in range(600):
        trial = Trial(seed)
        restated = VARIANTS[:2]  # The others only change the values.
        variants = [restate(trial.drawn, trial.random(restate.__name__)).drawn for restate in restated]
        for drawn in (trial.drawn, as_flow(trial.drawn), *variants):
            given.update(map(generic, keys_in(drawn.case)))
        varied.add(trial.branch_key()[0])
    return given, {re.sub(r"\[\d\]", "", key) for key in varied if key}


@pytest.mark.slow
def test_every_key_is_generated_or_excused():
    keys, given = set(keys_of(Tables)), generated_keys()[0]
    assert not {key for key in keys - given if not any(is_within(key, table) for table in EXCUSED)}
    assert not given & set(EXCUSED)
    assert all(any(is_within(key, table) for key in keys) for table in EXCUSED)


@pytest.mark.slow
def test_every_number_of_the_flow_is_varied_by_a_branch():
    numbers = {
        f"flow.{field.encode_name}"
        for field in msgspec.inspect.type_info(Tables).fields[2].type.fields
        if {type(kind) for kind in getattr(field.type, "types", [field.type])} - {msgspec.inspect.NoneType}
        == {msgspec.inspect.FloatType}
    }
    assert numbers - generated_keys()[1] == {"flow.accuracy"}


def test_a_seed_always_gives_the_same_case():
    assert repr(draw(5)) == repr(draw(5)) != repr(draw(5 + len(FAMILIES)))


def test_the_quadrature_knows_a_hyperbolic_circle():
    t = np.linspace(0, math.tau, 400, endpoint=False)
    points = np.column_stack([math.sinh(0.5) * np.cos(t), math.cosh(0.5) + math.sinh(0.5) * np.sin(t)])
    found = Quadrature(points, (0, 0)).figures({"metric": {}, "curve": {}, "flow": {}}, {"g": "1 / y^2"}, 1)
    length, area = math.tau * math.sinh(0.5), math.tau * (math.cosh(0.5) - 1)
    assert found == pytest.approx(
        {"length": length, "area": area, "energy": length / math.tanh(0.5) ** 2 / 2}
    )


def test_the_quadrature_knows_a_hemisphere_on_a_curved_wall():
    t = np.linspace(0, math.pi / 2, 400)
    case = {"metric": {}, "curve": {"first": {"on": "y - (1 - x^2) / 4"}}, "flow": {"axisymmetric": True}}
    found = Quadrature(np.column_stack([np.cos(t), np.sin(t)])).figures(case, {"g": "1"}, 1)
    volume = 2 * math.pi / 3 - math.pi / 8
    assert found == pytest.approx(
        {"length": t[-1], "area": math.tau, "volume": volume, "energy": 4 * math.pi}
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(len(FAMILIES)), case_rules.SHOWN - 1])
def test_a_generated_case_keeps_every_rule(seed):
    outcome = examine(seed)
    assert outcome == case_rules.Outcome(seed, outcome.family)


@pytest.mark.slow
@pytest.mark.parametrize("family", [3, 5, 7, 9, 10])
def test_pushed_surfaces_have_the_energies_that_their_eigenvalues_say(family):
    def is_covered(seed):
        return Trial(seed).solve(draw(seed).case).summary["azimuthal"]

    for seed in itertools.islice(filter(is_covered, range(family + len(FAMILIES), 999, len(FAMILIES))), 2):
        outcome = examine(seed, [case_rules.off_the_axis])
        assert outcome == case_rules.Outcome(seed, outcome.family)


HEAVY_DROP = next(seed for seed in range(3, 999, len(FAMILIES)) if "enclosed_energy" in draw(seed).flow)


@pytest.mark.slow
def test_a_wrong_term_of_a_contact_line_is_found(monkeypatch):
    seed = next(seed for seed in range(3, 999, len(FAMILIES)) if draw(seed).rigid_motions)
    right = azimuthal_form._of_contact_line
    monkeypatch.setattr(azimuthal_form, "_of_contact_line", lambda *given: np.add(right(*given), [0.1, 0]))
    assert len(examine(seed, [case_rules.off_the_axis]).broken) == 3


def spoiled(result, **figures):
    return dataclasses.replace(result, summary=result.summary | figures)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["energy", "length", "area", "volume"])
@pytest.mark.parametrize(("call", "rule"), [("equilibrium", "figures"), ("run", "short_flow")])
def test_a_wrong_figure_is_found(monkeypatch, name, call, rule):
    right = getattr(pf, call)

    def wrong(*arguments, **options):
        result = right(*arguments, **options)
        return spoiled(result, **{name: result.summary[name] + 1e-4 * max(abs(result.summary[name]), 10)})

    monkeypatch.setattr(pf, call, wrong)
    [fault] = examine(HEAVY_DROP, [getattr(case_rules, rule)]).broken
    assert fault.startswith(f"{rule}: the {name} is")


@pytest.mark.slow
@pytest.mark.parametrize("rule", case_rules.SAME_ANSWERS, ids=lambda rule: rule.__name__)
def test_an_answer_to_another_problem_is_found(rule):
    trial = Trial(HEAVY_DROP)
    other = copy.deepcopy(trial.drawn.case)
    other["flow"]["parameters"]["w"] *= 1.05
    wrong = trial.solve(other)
    if rule in (case_rules.going_on, case_rules.short_branch):
        trial.result, trial.solve = trial.solve(trial.drawn.case), lambda case: wrong
    else:
        trial.result = wrong
    assert any("the distance between the curves" in fault for fault in rule(trial))


@pytest.mark.slow
def test_a_wrong_multiplier_is_found(monkeypatch):
    seed = next(seed for seed in range(999) if Trial(seed).branch_key()[0] == "flow.volume")

    def wrong(branch, number, right=pf.Branch.result):
        result = right(branch, number)
        return spoiled(result, pressure=1.01 * result.summary["pressure"])

    monkeypatch.setattr(pf.Branch, "result", wrong)
    [fault] = examine(seed, [case_rules.short_branch]).broken
    assert "the change of energy" in fault


@pytest.mark.slow
def test_a_traceback_in_a_picture_is_found(monkeypatch):
    monkeypatch.setattr(pf, "plot", lambda *arguments, **options: 1 / 0)
    [fault] = examine(case_rules.SHOWN - 1, [case_rules.outputs]).broken
    assert "ZeroDivisionError" in fault


def close_with_flat_lids(monkeypatch):
    lid = region._lid
    monkeypatch.setattr(region, "_lid", lambda end, *rest: lid(dataclasses.replace(end, wall=None), *rest))


def read_the_problem_off_each_moved_guess(monkeypatch):
    shapes = schema.shapes_the_curve
    monkeypatch.setattr(schema, "shapes_the_curve", lambda key: shapes(key) or ".point[" in key)
    monkeypatch.setattr(InitialCurve, "unmoved", property(lambda *_: None, lambda *_: None), raising=False)


def read_the_side_off_the_guess(monkeypatch):
    def guessed(start, tables, model, outline, *rest, stated=starting._with_region):
        found = stated(start, tables, model, outline, *rest)
        return dataclasses.replace(found, sense=region.side_of(model, outline)[0])

    monkeypatch.setattr(starting, "_with_region", guessed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "seed", "rule"),
    [
        (close_with_flat_lids, 68, case_rules.figures),
        (read_the_problem_off_each_moved_guess, 2, case_rules.short_branch),
        (read_the_side_off_the_guess, 23, case_rules.figures),
    ],
)
def test_a_fault_in_stating_the_problem_is_found(monkeypatch, fault, seed, rule):
    assert not examine(seed, [rule]).broken
    fault(monkeypatch)
    assert examine(seed, [rule]).broken
