"""Terms as the page for contributors invites them."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import ROOT

import petscflow as pf
from petscflow.case import modelling
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape


def test_hypot_and_square_have_their_derivatives():
    x, y = inputs = (tape := Tape()).inputs(2)
    program = Program(inputs, [], tape.jet(np.hypot(x, y) + np.square(x) + np.hypot(3, y), inputs, 1))
    assert_allclose(Interpreted(program)(np.array([[3.0], [4.0]]))[:, 0], [19, 6.6, 1.6])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("where", lambda x: np.where(x, x, 1)),
        ("where", lambda x: np.where(x == 0, 1, np.sin(x) / x)),
        ("greater", lambda x: np.where(np.greater(x, 0), x, 0)),
        ("maximum", lambda x: np.maximum(x, 0)),
        ("absolute", np.abs),
    ],
)
def test_a_function_without_derivatives_is_refused_by_name(name, formula):
    with pytest.raises(TypeError, match=f"np.{name} cannot be differentiated.*heaviside"):
        formula(*Tape().inputs(1))


def test_the_recipe_for_a_weight_holds_on_a_surface_of_revolution(monkeypatch):
    """On a unit sphere at the height 3, the weight is 3 times the area."""
    recipe = re.search(r"if flow.weight:\n +yield (.*)", (ROOT / "docs/contributing.md").read_text())[1]
    without = modelling._own_energy

    def own_energy(flow, *others):
        yield from without(flow, *others)
        names = {"own": modelling.revolution.revolved, "flow": SimpleNamespace(weight=1.0)}
        yield eval(recipe, vars(modelling) | names)

    monkeypatch.setattr(modelling, "_own_energy", own_energy)
    curve, flow = (
        {"shape": "circle", "center": [0, 3], "ends": "axis"},
        {"axisymmetric": True, "law": "curvature"},
    )
    result = pf.run({"curve": curve, "flow": flow, "time": {"end": 1e-9}})
    assert result.summary["energy"] == pytest.approx(4 * math.pi * (1 + 3), rel=1e-4)
