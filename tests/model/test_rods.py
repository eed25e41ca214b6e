"""Ends that move, loads, and a drag."""

import math

import numpy as np
import pytest
import rods
from numpy.testing import assert_allclose
from running import assert_identical, petscflow
from sound_results import flowed, rest, tip

import petscflow as pf

CANTILEVER = ["clamped", "free"]


def rod(ends=CANTILEVER, flow=None, to=(1, 0), **tables):
    return {
        "curve": {"points": [[0, 0], to], "ends": ends, **tables},
        "flow": {"preserve_length": True, **(flow or {})},
    }


@pytest.mark.parametrize(
    ("load", "x", "y"),
    [
        (1, 0.9435667637, -0.3017207738),
        (2, 0.8393582792, -0.4934574804),
        (5, 0.6123716393, -0.7137915236),
        (10, 0.4450044022, -0.8106090249),
    ],
)
def test_a_cantilever_bends_under_a_force(load, x, y):
    result = rest(rod(last={"force": [0, -load]}))
    assert tip(result) == pytest.approx((x, y), abs=1e-9)
    first = result.summary["ends"]["first"]
    assert (*first["force"], first["moment"]) == pytest.approx((0, load, load * x), abs=1e-7)
    points = result.curves[-1]
    assert_allclose(result.moment, -load * (x - points[:, 0]), atol=1e-5)
    assert_allclose(result.tension[1:-1], -load * 255 * (points[2:, 1] - points[:-2, 1]) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("case", "values"),
    [
        (rod(last={"force": [0, -5]}), [34.379102, 628.64935]),
        (rod(flow={"drag": 1}, last={"force": [0, -5]}), [31.786243, 467.09785]),
        (rod(), [12.362363, 485.51882]),
        (rod("free", {"drag": 1}), [0, 0, 0, 500.56390, 3803.5371]),
        (rod(["clamped", "guided"]), [500.56390 / 16]),
    ],
)
def test_eigenvalues(case, values):
    result = rest(case)
    assert result.eigenvalues[: len(values)] == pytest.approx(values, rel=5e-8, abs=1e-5)
    assert (result.summary["index"], result.summary["nullity"]) == (0, values.count(0))


@pytest.mark.parametrize("drag", [0.5, 1])
def test_a_ring_with_a_drag(drag):
    result = rest({"curve": {"shape": "circle"}, "flow": {"preserve_length": True, "drag": drag}})
    n = np.repeat(np.arange(1, 6), 2)
    assert_allclose(result.eigenvalues, (n**2 - 1) ** 2 / (1 + drag / n**2), rtol=1e-7, atol=1e-8)
    oval = {
        "curve": {"shape": "ellipse", "semi_axes": [1.001, 0.999]},
        "flow": {"preserve_length": True, "drag": drag},
    }
    assert np.ptp(np.hypot(*flowed(oval, 0.1).curves[-1].T)) == pytest.approx(
        2e-3 * math.exp(-0.9 / (1 + drag / 4)), rel=1e-3
    )


def test_a_filament_sinks_through_a_fluid():
    result = flowed(rod(flow={"drag": 0.5, "accuracy": 1e-8}, last={"force": [0, -5]}), 0.05)
    assert tip(result) == pytest.approx((0.75518332, -0.58939289), abs=1e-8)


def test_a_free_rod_is_dragged_along_itself():
    """Its tension rises evenly from the trailing end to the force."""
    result = flowed(rod("free", {"drag": 0.5}, last={"force": [2, 0]}), 3)
    assert tip(result) == pytest.approx((13, 0), abs=1e-6)
    assert_allclose(result.tension, np.linspace(0, 2, 256), atol=1e-6)


def test_a_cantilever_bends_under_its_weight():
    result = rest(rod(flow={"energy": "kappa^2/2 + 10*y"}))
    assert tip(result) == pytest.approx((0.6563537612, -0.7001997155), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("moment", [0.4, -2, 4 * math.pi])
def test_a_moment_rolls_a_cantilever_into_an_arc(moment, tmp_path):
    case = rod(last={"moment": moment})
    for result in (rest(case, out=tmp_path), rest(tmp_path), flowed(case, 3)):
        assert result.summary["ends"]["last"]["theta"] == pytest.approx(moment, rel=1e-7)
        assert result.summary["energy"] == pytest.approx(-(moment**2) / 2, rel=1e-7)
        assert tip(result) == pytest.approx(
            (math.sin(moment) / moment, (1 - math.cos(moment)) / moment), abs=1e-7
        )


def test_a_spring_at_a_pin_takes_up_a_moment():
    result = rest(
        rod(
            ["pinned", "free"],
            {"parameters": {"k": 2}},
            first={"energy": "k * theta^2 / 2"},
            last={"moment": 9},
        )
    )
    assert [end["theta"] for end in result.summary["ends"].values()] == pytest.approx([4.5, 13.5], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "key", "to", "load"),
    [
        (rod(to=(0, 1)), "curve.last.force[1]", -3, -(math.pi**2) / 4),
        (
            rod(flow={"energy": "kappa^2/2 + w*y", "parameters": {"w": 1}}, to=(0, 1)),
            "flow.parameters.w",
            9,
            7.8373474389,
        ),
        (rod(["pinned", "free"], last={"on": "y"}), "curve.last.force[0]", -11, -(math.pi**2)),
        (rod(["clamped", "guided"], last={"on": "y"}), "curve.last.force[0]", -41, -4 * math.pi**2),
    ],
)
def test_a_column_buckles(case, key, to, load):
    straight = pf.branch(case, key, to, points=3, eigenvalues=2)
    assert [(entry["kind"], entry["value"]) for entry in straight.special] == [
        ("bifurcation", pytest.approx(load, rel=1e-8))
    ]
    buckled = pf.branch(straight, key, to, special=0, points=4, eigenvalues=2)
    assert buckled.status == "finished" and not buckled.warnings and not buckled.table["index"].any()
    assert math.hypot(buckled.table["last_x"][-1], buckled.table["last_y"][-1]) < 0.99
    assert pf.plot(buckled, "last_x").axes[0].lines[0].get_xdata()[-1] == buckled.table["last_x"][-1]


def test_reactions_on_a_globe_are_in_the_users_chart():
    curve = {"x": "t", "y": "0.2 + 0.3*sin(2*t)", "range": [0.1, 1], "ends": ["clamped", "pinned"]}
    globe, plain = (
        rest({"metric": name, "curve": curve, "flow": {"lambda": 3}}).summary["ends"]
        for name in ("sphere", "elliptic-plane")
    )
    for side in ("first", "last"):
        assert_allclose(
            np.hstack(list(globe[side].values())), np.hstack(list(plain[side].values())), atol=1e-6
        )


@pytest.mark.parametrize("seed", range(8))
def test_a_seeded_rod_agrees_with_solve_bvp(seed):
    shape, reactions, balance = rods.errors_at_rest(seed, 1e-7)
    assert shape < 1 and reactions < 1e-6 and balance < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 13])
def test_a_seeded_flow_agrees_with_tangent_angles(seed):
    assert rods.error_of_a_flow(seed, 1e-6) < 1


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_units_change_nothing(size):
    def case(a):
        flow = {"energy": "kappa^2/2 + w*s*y", "parameters": {"w": 4 / a**3}, "drag": 0.5}
        return rod(flow=flow, to=(a, 0), last={"force": [0, -3 / a**2], "moment": 1 / a})

    scaled, plain = rest(case(size)), rest(case(1))
    assert_allclose(scaled.curves[-1] / size, plain.curves[-1], atol=1e-9)
    assert_allclose(scaled.eigenvalues * size**4, plain.eigenvalues, rtol=1e-7)
    assert_allclose(
        flowed(case(size), 0.02 * size**4).curves[-1] / size, flowed(case(1), 0.02).curves[-1], atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cantilever", "drop"])
def test_a_run_resumes_bit_for_bit(name, tmp_path):
    case = pf.Case(name, {"flow.accuracy": 1e-3, "time.end": 0.01})
    while (result := pf.run(case, tmp_path, resume=True, wall_time=1e-9)).status == "interrupted":
        pass
    assert_identical(result, expected := pf.run(case))
    np.testing.assert_array_equal(result.tension, expected.tension)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (rod(flow={"preserve_length": False}), "set flow.preserve_length, or give it a wall"),
        (rod("free"), "nothing holds the curve along itself.*set flow.drag"),
        (rod("free", first={"on": "y"}, last={"on": "y"}), "nothing holds the curve along itself"),
        (rod("pinned", {"preserve_length": False, "drag": 1}), "only a fixed length determines"),
        (
            rod("pinned", {"preserve_length": False, "energy": "(1+s)*kappa^2"}),
            "needs a curve of fixed length",
        ),
        (
            {"curve": {"shape": "circle"}, "flow": {"preserve_length": True, "mobility": "1+s"}},
            "nothing holds the curve along itself",
        ),
        (rod(flow={"pressure": 1}), "ends that stay, or that slide on one wall"),
        (rod("free", {"preserve_area": True}, first={"on": "x"}, last={"on": "x - 1"}), "slide on one wall"),
        (rod(last={"on": "x - 1.01"}), r"the last end, \(1, 0\), lies off the wall curve.last.on by 0.01"),
        (rod(last={"on": "(x - 1)^2"}), "has no normal"),
        (
            rod(flow={"preserve_length": False}, last={"on": "y"}),
            "touches the wall curve.last.on tangentially",
        ),
        (rod(first={"on": "x"}), "needs a 'free' or 'guided' end"),
        (
            rod(["pinned", "guided"], {"preserve_length": False, "law": "curvature"}, last={"on": "x - 1"}),
            "guided end's",
        ),
        (
            rod("pinned", {"preserve_length": False, "law": "curvature"}, last={"moment": 1}),
            "bears no moment",
        ),
        (rod(last={"energy": "kappa"}), "curve.last.energy: 'kappa' is not"),
        (rod(last={"energy": "log(y)"}), "not finite"),
        (rod(last={"forse": [0, 1]}), "did you mean 'curve.last.force'"),
        ({"curve": {"shape": "circle", "last": {"moment": 1}}}, "set curve.ends"),
        (
            {"curve": {"shape": "circle"}, "flow": {"drag": 1, "scheme": "p"}},
            "scheme p cannot serve flow.drag",
        ),
    ],
)
def test_a_case_without_a_gradient_flow_is_refused(case, cause):
    with pytest.raises(pf.InputError, match=cause):
        pf.run(case | {"time": {"end": 1}})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name", "ranks"),
    [("run", "cantilever", 3), ("run", "drop", 2), ("equilibrium", "arch", 3), ("run", "tether", 2)],
)
def test_ranks_agree(command, name, ranks, tmp_path):
    changes = {"time.end": 0.01, "flow.accuracy": 1e-6}
    if name == "arch":
        changes["curve.last.force"] = [0, -1]
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    assert "last end at" in petscflow(command, name, *settings, "--out", tmp_path, ranks=ranks)
    shared, alone = pf.load(tmp_path), getattr(pf, command)(pf.Case(name, changes))
    assert_allclose(shared.curves, alone.curves, atol=1e-7)
    for side, end in alone.summary["ends"].items():
        found = shared.summary["ends"][side]
        assert_allclose(np.hstack([*found.values()]), np.hstack([*end.values()]), atol=1e-4)
