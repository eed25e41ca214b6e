"""From a case's keys to its Model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from petscflow.case.initial_curve import closing_shift
from petscflow.case.tables import FlowTable, Tables
from petscflow.errors import InputError
from petscflow.model import terms
from petscflow.model.ends import ENDS, Pair, Tip
from petscflow.model.model import Dissipation, Model
from petscflow.model.terms import Density, Fixed, Point, Priced, Term
from petscflow.surfaces.metric import Metric
from petscflow.surfaces.sphere import TurnedChart

_PLACE = ("x", "y")
_ALONG = (*_PLACE, "theta", "kappa")


@dataclass(frozen=True)
class Start:
    """What the initial curve settles about a model. It is found once, on rank 0, and kept with the result."""

    sense: float | None = None  # 1 if the region lies to the curve's left, or else −1; None if nothing asks
    anchor: Pair | None = None
    chart: TurnedChart | None = None
    tips: tuple[Tip, ...] = ()
    held: tuple[tuple[str, float], ...] = ()  # by the terms' names: the values that no key gives


def model_of(tables: Tables, metric: Metric, start: Start) -> Model:
    flow, formulas, sense = tables.flow, formulas_of(tables), start.sense or 1.0
    energy, held = [], []
    if flow.energy is not None:
        energy.append(1.0 * Term("flow.energy", formulas["flow.energy"]))
    elif flow.law != "curvature":
        energy.append(1.0 * terms.bending(flow.spontaneous_curvature or 0.0))
    if flow.enclosed_energy is not None:
        energy.append(1.0 * terms.potential("flow.enclosed_energy", formulas["flow.enclosed_energy"], sense))
    for term, price, is_held, value in _measures(flow, sense):
        if is_held or value:
            held.append(Fixed(term, value or dict(start.held).get(term.name)))
        elif price is not None:
            energy.append(Priced(term, price))
    mobility = formulas.get("flow.mobility", lambda p: 1.0)
    winding = closing_shift(tables.curve, metric)
    return Model(
        metric,
        energy,
        held,
        [ENDS[kind](tip) for kind, tip in zip(tables.curve.end_kinds, start.tips, strict=True)],
        Dissipation(lambda p: np.reciprocal(1.0 * mobility(p))),
        np.zeros(2) if winding is None else winding,
        None if start.anchor is None else np.array(start.anchor),
        start.chart,
    )


def _measures(flow: FlowTable, sense: float) -> list[tuple[Term, float | None, bool | None, float | None]]:
    """Each with its price, whether it is held, and the value that it is to have."""
    lam = 1.0 if flow.law == "curvature" and flow.energy is None else flow.lam
    return [
        (terms.LENGTH, lam, flow.preserve_length, flow.length),
        (terms.area(sense), flow.pressure, flow.preserve_area, flow.area),
    ]


def formulas_of(tables: Tables) -> dict[str, Density]:
    """The case's own, by their keys."""
    flow = tables.flow
    candidates = [
        ("flow.energy", flow.energy, _ALONG),
        ("flow.enclosed_energy", flow.enclosed_energy, _PLACE),
        ("flow.mobility", flow.mobility, _ALONG),
    ]
    given = [(key, str(text), variables) for key, text, variables in candidates if text is not None]
    if not given:
        if flow.parameters:
            raise InputError(f"flow.parameters: no formula uses {next(iter(flow.parameters))!r}")
        return {}
    from petscflow.formulas.of_models import Formula, functions_of  # SymPy takes half a second to import

    def density(function: Callable[..., Any]) -> Density:
        def at(point: Point) -> Any:
            return function(lambda name: getattr(point, name))

        return at

    functions = functions_of(tuple(Formula(*entry) for entry in given), flow.parameters or {})
    return {key: density(function) for key, function in functions.items()}
