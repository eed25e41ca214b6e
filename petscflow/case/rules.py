"""Which keys of a case go together, and which scheme serves them."""

from typing import TypeVar

from msgspec.structs import replace

from petscflow.case.tables import EndTable, FlowTable, Tables, TimeTable
from petscflow.errors import InputError, unknown
from petscflow.formulas.expressions import constant
from petscflow.model.ends import SIDES

Support = TypeVar("Support", bound=EndTable)

MAX_FIXED_STEPS = 10**10
SCHEMES = ("p", "q-lumped", "q-gauss", "u", "w", "spline")
DEFAULT_ACCURACY = 1e-6
STEP_KEYS = ("step", "tolerance")  # The scheme spline chooses both these keys of [time].
_OF_SURFACES = ("gaussian_rigidity", "preserve_volume", "volume", "reduced_volume")
_OF_THE_PAPER = ("scheme", "lam", "preserve_length", "quadrature", "accuracy", "estimate_error")
_OWN_TO_SPLINES = [key for key in FlowTable.__struct_fields__ if key not in _OF_THE_PAPER]


def settled(tables: Tables, *, named: bool, conformal: bool) -> Tables:
    """Return the tables with the scheme chosen, unless it is `named`, and all keys checked together."""
    flow = _without_defaults(tables.flow)
    needs = [f"flow.{key}" for key in (*_OWN_TO_SPLINES, "accuracy") if getattr(flow, key) is not None]
    if tables.curve.ends:
        needs.append("curve.ends")
    if tables.curve.at:
        needs.append("curve.at")
    if tables.curve.inside:
        needs.append("curve.inside")
    if not conformal:
        needs.append("a metric that is not conformal")
    if flow.scheme not in (*SCHEMES, "q"):
        raise unknown("flow.scheme", flow.scheme, SCHEMES)
    if needs and named and flow.scheme != "spline":
        raise InputError(
            f"the scheme {flow.scheme} cannot serve {needs[0]}; leave out flow.scheme, or use spline"
        )
    if needs or flow.scheme == "spline":
        flow = replace(flow, scheme="spline", accuracy=flow.accuracy or DEFAULT_ACCURACY)
    curve = tables.curve
    ends = {side: _with_numbers(end, f"curve.{side}") for side in SIDES if (end := getattr(curve, side))}
    stations = {name: _with_numbers(table, f"curve.at.{name}") for name, table in curve.stations.items()}
    tables = replace(tables, flow=flow, curve=replace(curve, at=stations or None, **ends))
    _check_scheme(flow)
    _check_law(tables)
    _check_time(tables.time, flow, "" if named or needs[:1] in ([], ["flow.accuracy"]) else needs[0])
    return tables


def _with_numbers(table: Support, key: str) -> Support:
    """Return an end's or a station's table with numbers in the place of formulas such as "pi/2"."""
    written = {name: getattr(table, name, None) for name in ("angle", "s", "turn")}
    return replace(
        table,
        **{name: constant(text, f"{key}.{name}") for name, text in written.items() if isinstance(text, str)},
    )


def _without_defaults(flow: FlowTable) -> FlowTable:
    """Return the table without those of the spline's own keys that have their defaults."""
    if flow.law not in (None, "elastic", "curvature"):
        raise unknown("flow.law", flow.law, ("elastic", "curvature"))
    # A formula may be a number, and 0 is not its default.
    zeros = [key for key in _OWN_TO_SPLINES if key not in ("law", "energy", "enclosed_energy", "mobility")]
    absent = dict.fromkeys(key for key in zeros if not getattr(flow, key))
    return replace(flow, law=None if flow.law == "elastic" else flow.law, **absent)


def _given(flow: FlowTable, *keys: str) -> str | None:
    """Return the first of these keys that the case sets."""
    return next((key for key in keys if getattr(flow, "lam" if key == "lambda" else key)), None)


def _check_law(tables: Tables) -> None:
    flow, ends = tables.flow, tables.curve.end_kinds
    size: tuple[str, ...]  # the keys that hold the length or the area, and those that hold what it encloses
    region: tuple[str, ...]
    if flow.axisymmetric:
        size = ("preserve_area", "area", "reduced_volume")
        region = ("preserve_volume", "volume", "reduced_volume")
        if key := _given(flow, "preserve_length", "length", "drag"):
            raise InputError(
                f"flow.{key} is for a curve; a surface of revolution has flow.preserve_area and flow.area"
            )
        if tables.curve.at:
            raise InputError(
                "curve.at is for a rod; on a surface of revolution no point of the profile is material"
            )
        if flow.volume and flow.reduced_volume:
            raise InputError("give flow.volume or flow.reduced_volume, and not both")
    else:
        size, region = ("preserve_length", "length"), ("preserve_area", "area")
        if key := _given(flow, *_OF_SURFACES):
            raise InputError(f"flow.{key} is for a surface of revolution; set flow.axisymmetric")
        if key := next((key for key, end in tables.curve.support_tables.items() if end.line_tension), None):
            raise InputError(
                f"{key}.line_tension is for the rim of a surface of revolution; set flow.axisymmetric"
            )
        if "axis" in ends:
            raise InputError(
                "an end on the 'axis' is the pole of a surface of revolution; set flow.axisymmetric"
            )
    for multiplier, name, holding in (("lambda", "λ", size), ("pressure", "the pressure", region)):
        if _given(flow, multiplier) and (key := _given(flow, *holding)):
            raise InputError(f"flow.{key} chooses {name} itself; leave out flow.{multiplier}")
    of_bending = _given(flow, "spontaneous_curvature", "gaussian_rigidity")
    if flow.energy is not None:
        if of_bending:
            example = "(H - c0)^2 / 2 + kG * K" if flow.axisymmetric else "(kappa - k0)^2 / 2"
            raise InputError(
                f"flow.energy takes the place of the bending energy; write flow.{of_bending} into it, as in "
                f"{example}"
            )
    elif flow.law == "curvature":
        if key := _given(flow, "lambda", *size) or of_bending:
            energy = "area" if flow.axisymmetric else "length"
            raise InputError(f"flow.{key} does not apply to the curvature law, whose energy is the {energy}")
        if "clamped" in ends:
            raise InputError(
                "the curvature law cannot hold a clamped end's tangent; use curve.ends = 'pinned'"
            )


def _check_scheme(flow: FlowTable) -> None:
    if flow.accuracy and flow.estimate_error is False:
        raise InputError(
            "the scheme spline needs its estimate to meet flow.accuracy; leave out flow.estimate_error"
        )
    if (flow.scheme == "q") != (flow.quadrature is not None):
        raise InputError(
            "flow.scheme = 'q' and flow.quadrature go together; q-lumped and q-gauss need no rule"
        )
    if rule := flow.quadrature:
        if not len(set(rule.points)) == len(rule.points) == len(rule.weights):
            raise InputError("flow.quadrature needs distinct points and one weight for each")
        if abs(sum(rule.weights) - 1) > 1e-12:
            raise InputError(f"the weights of flow.quadrature must sum to 1, not {sum(rule.weights):.15g}")


def _check_time(time: TimeTable, flow: FlowTable, need: str) -> None:
    for key in STEP_KEYS:
        if flow.accuracy and getattr(time, key):
            subject = f"{need} needs the scheme spline, which" if need else "the scheme spline"
            raise InputError(f"{subject} chooses its steps from flow.accuracy; leave out time.{key}")
    if time.step and time.tolerance:
        raise InputError("time.tolerance is for adaptive steps; leave out either it or time.step")
    if time.step and time.end and time.end / time.step > MAX_FIXED_STEPS:
        raise InputError(
            f"time.end / time.step is {time.end / time.step:.3g} steps; the limit is {MAX_FIXED_STEPS:.0e}"
        )
