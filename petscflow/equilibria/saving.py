"""An equilibrium's state in a snapshot, from which a branch goes on."""

from typing import Any

import numpy as np

from petscflow.equilibria.family import Family, State
from petscflow.records import Snapshot
from petscflow.splines.spline import Space, Spline
from petscflow.surfaces import sphere


def saved(state: State, prefix: str) -> Snapshot:
    values = {
        "multipliers": state.multipliers,
        "angles": state.angles,
        "covers": state.chart and state.chart.covers,
        "value": state.value,
        "rotation": state.chart and state.chart.rotation.tolist(),
        "shift": state.spline.shift.tolist(),
    }
    return Snapshot(
        {f"{prefix}state": values},
        {f"{prefix}knots": state.spline.space.knots, f"{prefix}controls": state.spline.controls},
    )


def restored(snapshot: Snapshot, prefix: str, family: Family) -> State:
    values = snapshot.values[f"{prefix}state"]
    knots, controls = snapshot.arrays[f"{prefix}knots"], snapshot.arrays[f"{prefix}controls"]
    spline = Spline(Space(knots, len(controls) > len(knots)), controls, np.array(values["shift"]))
    if "multipliers" not in values:
        values = values | _from_version_2(values, family)
    chart = values["rotation"] and sphere.TurnedChart.after(values["rotation"], values["covers"])
    return State(spline, tuple(values["multipliers"]), values["value"], chart, tuple(values["angles"]))


def _from_version_2(values: dict[str, Any], family: Family) -> dict[str, Any]:
    """It had λ and the pressure by name, counted the area to the left, and never covered a chart's pole."""
    start = family.first_start
    named = {"length": values["lambda"], "area": start.sense * values["pressure"]}
    multipliers = [
        named[constraint.term.name] for constraint in family.model(family.first, start).constraints
    ]
    return {"multipliers": multipliers, "angles": [tip.angle for tip in start.tips], "covers": 0}
