"""Builds a case's Model from its keys."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from petscflow.case.initial_curve import closing_shift
from petscflow.case.tables import EndTable, FlowTable, Tables
from petscflow.errors import InputError
from petscflow.formulas.of_models import Formula, Formulas
from petscflow.model import ends, revolution, terms
from petscflow.model.ends import ENDS, SIDES, End, Pair, Station, Tip
from petscflow.model.model import Dissipation, Model
from petscflow.model.terms import Constraint, Density, Number, Point, Term, WeightedTerm
from petscflow.model.walls import Wall
from petscflow.surfaces.layer import Layer
from petscflow.surfaces.metric import Metric, grid_of
from petscflow.surfaces.sphere import TurnedChart

_PLACE = "x", "y"
# The elements of a shorter piece than this share of the length are so stiff that rounding hides the rest.
SHORTEST_PIECE = 1e-3
_SAME_PLACE = 1e-12  # A formula's step this near to a station lies on it.
_NOWHERE = Tip((0.0, 0.0), (1.0, 0.0), 0.0)  # A station without a name needs no place on the initial curve.


@dataclass(frozen=True)
class Start:
    """What the initial curve settles about a model. It is found once, on rank 0, and kept with the result."""

    sense: float | None = None  # 1 if the region lies to the curve's left, or else −1; None if nothing asks
    anchor: Pair | None = None
    chart: TurnedChart | None = None
    tips: tuple[Tip, ...] = ()
    stations: tuple[Tip, ...] = ()  # the initial curve at each station of the case
    held: tuple[tuple[str, float], ...] = ()  # the constraints' values that no key gives, by name
    shortest: float | None = None  # the length of a way between a geodesic's ends, from a search of its grid
    fence: float | None = None  # the width of the layer that keeps it within that grid, if it needs one
    notes: tuple[str, ...] = ()  # what was read off the curve, in words
    warnings: tuple[str, ...] = ()


class _Measure(NamedTuple):
    """A term that a case either adds to the energy or constrains."""

    term: Term
    coefficient: Number | None
    is_constrained: bool | None
    value: Number | None


def model_of(tables: Tables, metric: Metric, start: Start) -> Model:
    """Return the model. A number in the tables may be a parameter of the tape, which then stays variable."""
    flow, curve, sense = tables.flow, tables.curve, start.sense or 1.0
    parsed = parsed_formulas(flow, curve.support_tables)
    formulas = densities_of(parsed, sense)
    energy, constraints = list(_own_energy(flow, formulas, sense)), []
    for term, coefficient, is_constrained, value in _measures(flow, sense, dict(start.held)):
        if is_constrained or value:
            constraints.append(Constraint(term, value or dict(start.held).get(term.name)))
        elif coefficient is not None:
            energy.append(WeightedTerm(term, coefficient))
    layer = Layer(grid_of(metric), start.fence) if start.fence else None
    if layer:
        energy.append(WeightedTerm(terms.fence(layer.density)))
    mobility = formulas.get("flow.mobility", lambda p: 1.0)
    weight = revolution.ring if flow.axisymmetric else lambda p: 1.0
    winding = closing_shift(curve, metric)
    return Model(
        metric,
        energy,
        constraints,
        _ends(tables, metric, formulas, start.tips),
        Dissipation(lambda p: weight(p) * np.reciprocal(1.0 * mobility(p)), flow.drag or 0.0),
        is_revolved=bool(flow.axisymmetric),
        sense=sense,
        winding=np.zeros(2) if winding is None else winding,
        anchor=start.anchor,
        chart=start.chart,
        stations=_with_jumps(_stations(tables, metric, formulas, start.stations), parsed, bool(curve.ends)),
        varying=[key for key in parsed.varying() if key.startswith("flow.")],
        layer=layer,
    )


def _own_energy(flow: FlowTable, formulas: dict[str, Density], sense: float) -> Iterator[WeightedTerm]:
    """Yield the law's terms or the user's, without those that could also be constrained."""
    natural = flow.spontaneous_curvature or 0.0
    own = revolution.revolved if flow.axisymmetric else lambda term: term
    if flow.energy is not None:
        yield WeightedTerm(own(Term("flow.energy", formulas["flow.energy"])))
    elif flow.law != "curvature":
        yield WeightedTerm(
            revolution.bending(natural, sense) if flow.axisymmetric else terms.bending(natural)
        )
    if flow.gaussian_rigidity:
        yield WeightedTerm(revolution.TOTAL_CURVATURE, flow.gaussian_rigidity)
    if flow.enclosed_energy is not None:
        potential = terms.potential("flow.enclosed_energy", formulas["flow.enclosed_energy"], sense)
        yield WeightedTerm(own(potential))


def _measures(flow: FlowTable, sense: float, settled: dict[str, float]) -> list[_Measure]:
    """Return the measure of the curve or the surface itself, and that of what it encloses."""
    lam = 1.0 if flow.law == "curvature" and flow.energy is None else flow.lam
    if not flow.axisymmetric:
        return [
            _Measure(terms.LENGTH, lam, flow.preserve_length, flow.length),
            _Measure(terms.area(sense), flow.pressure, flow.preserve_area, flow.area),
        ]
    volume, is_reduced = flow.volume, bool(flow.reduced_volume)
    if flow.reduced_volume and (area := flow.area or settled.get("area")):
        volume = flow.reduced_volume * revolution.volume_of_sphere(area)
    return [
        _Measure(revolution.AREA, lam, flow.preserve_area or is_reduced, flow.area),
        _Measure(revolution.volume(sense), flow.pressure, flow.preserve_volume or is_reduced, volume),
    ]


def _ends(tables: Tables, metric: Metric, formulas: dict[str, Density], tips: tuple[Tip, ...]) -> list[End]:
    walls: dict[str, Wall] = {}  # Two ends with the same formula share one wall.
    found = []
    for side, kind, table, tip in zip(
        SIDES, tables.curve.end_kinds, tables.curve.end_tables, tips, strict=False
    ):
        wall = None
        if table.on is not None:
            wall = walls.setdefault("".join(str(table.on).split()), Wall(formulas[f"curve.{side}.on"]))
        energy = ends.loads(
            table.force, table.moment, formulas.get(f"curve.{side}.energy"), table.line_tension
        )
        end = ENDS[kind](_as_stated(tip, table, wall, metric), wall)
        if end.is_pole and table.point:
            end = End(end.tip, np.array(table.point), np.array(tip.direction), is_pole=True)
        found.append(dataclasses.replace(end, energy=energy, line_tension=table.line_tension or 0.0))
    return found


def _stations(
    tables: Tables, metric: Metric, formulas: dict[str, Density], tips: tuple[Tip, ...]
) -> list[Station]:
    found = []
    for (name, table), tip in zip(tables.curve.stations.items(), tips, strict=True):
        wall = None if table.on is None else Wall(formulas[f"curve.at.{name}.on"])
        if wall:
            tip = tip._replace(point=tuple(wall.nearest(np.array(tip.point)).tolist()))
            tip = tip._replace(to_wall=angle_to_wall(tip, wall, metric))
        end = ENDS[table.support or "free"](_as_stated(tip, table, wall, metric), wall)
        energy = ends.loads(table.force, table.moment, formulas.get(f"curve.at.{name}.energy"))
        turn = None if table.hinge else float(table.turn or 0.0)
        found.append(
            Station(
                **vars(dataclasses.replace(end, energy=energy)), name=name, share=float(table.s), turn=turn
            )
        )
    return found


def _with_jumps(stations: list[Station], formulas: Formulas, is_open: bool) -> list[Station]:
    """Add a station without a name wherever a formula may jump. On a closed curve, s itself jumps at 0."""
    owners = {station.share: f"the station {station.name}" for station in stations}
    jumps = {share: f"a step of {key}" for share, key in formulas.jumps().items() if 0 < share < 1}
    if not is_open and (stations or formulas.uses_s):
        jumps[0.0] = "the curve's start"
    for share, owner in jumps.items():
        if all(abs(share - other) > _SAME_PLACE for other in owners):
            owners[share] = owner
            stations.append(Station(_NOWHERE, share=share))
    bounds = {0.0: "the first end", 1.0: "the last end" if is_open else "the curve's start"} | owners
    for (first, one), (second, other) in itertools.pairwise(sorted(bounds.items())):
        if second - first < SHORTEST_PIECE * (1 - 1e-9):
            raise InputError(
                f"{one} at s = {first:.12g} and {other} at s = {second:.12g} lie on top of each other; "
                f"put them at one place, or at least {SHORTEST_PIECE:g} apart"
            )
    return sorted(stations, key=lambda station: station.share)


def _as_stated(tip: Tip, table: EndTable, wall: Wall | None, metric: Metric) -> Tip:
    tip = tip._replace(point=table.point or tip.point)
    if table.angle is None:
        return tip
    angle = float(table.angle)
    tip = tip._replace(direction=(math.cos(angle), math.sin(angle)), angle=angle)
    return tip._replace(to_wall=angle_to_wall(tip, wall, metric)) if wall else tip


def angle_to_wall(tip: Tip, wall: Wall, metric: Metric) -> float:
    """Return the angle in the metric from a wall's tangent to an end's."""
    (u, v), (p, q), g = wall.tangent(np.array(tip.point)), tip.direction, metric.tensor(tip.point)
    return math.atan2(math.sqrt(np.linalg.det(g)) * (u * q - v * p), np.array([u, v]) @ g @ [p, q])


def parsed_formulas(flow: FlowTable, supports: Mapping[str, EndTable]) -> Formulas:
    """Return the case's own formulas. `supports` has the tables of its ends and stations, by their keys."""
    along = (*_PLACE, "theta", "kappa", *(("H", "K") if flow.axisymmetric else ("s",)))
    candidates = [
        ("flow.energy", flow.energy, along),
        ("flow.enclosed_energy", flow.enclosed_energy, _PLACE),
        ("flow.mobility", flow.mobility, along),
    ]
    for key, table in supports.items():
        candidates += [(f"{key}.on", table.on, _PLACE), (f"{key}.energy", table.energy, (*_PLACE, "theta"))]
    given = [Formula(key, str(text), variables) for key, text, variables in candidates if text is not None]
    if not given and flow.parameters:
        raise InputError(f"flow.parameters: no formula uses {next(iter(flow.parameters))!r}")
    return Formulas(tuple(given), flow.parameters or {})


def densities_of(formulas: Formulas, sense: float = 1.0) -> dict[str, Density]:
    """Return formulas as densities, by their keys."""

    def variable(point: Point, name: str) -> Any:
        if name == "H":
            return revolution.mean_curvature(point, sense)
        return revolution.gaussian_curvature(point) if name == "K" else getattr(point, name)

    def density(function: Callable[..., Any]) -> Density:
        return lambda point: function(lambda name: variable(point, name))

    return {key: density(function) for key, function in formulas.functions().items()}
