"""Which keys of a case go together, and which scheme serves them."""

from msgspec.structs import replace

from petscflow.case.tables import FlowTable, Tables, TimeTable
from petscflow.errors import InputError, unknown

MAX_FIXED_STEPS = 10**10
SCHEMES = ("p", "q-lumped", "q-gauss", "u", "w", "spline")
DEFAULT_ACCURACY = 1e-6
STEP_KEYS = ("step", "tolerance")  # of [time]; the scheme spline chooses both
_OWN_TO_SPLINES = (
    "law",
    "spontaneous_curvature",
    "preserve_area",
    "pressure",
    "length",
    "area",
    "energy",
    "enclosed_energy",
    "mobility",
    "parameters",
)


def settled(tables: Tables, *, named: bool, conformal: bool) -> Tables:
    """With the scheme chosen, unless it is `named`, and all keys checked against each other."""
    flow = _without_defaults(tables.flow)
    needs = [f"flow.{key}" for key in (*_OWN_TO_SPLINES, "accuracy") if getattr(flow, key) is not None]
    if tables.curve.ends:
        needs.append("curve.ends")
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
    tables = replace(tables, flow=flow)
    _check_scheme(flow)
    _check_law(tables)
    _check_time(tables.time, flow, "" if named or needs[:1] in ([], ["flow.accuracy"]) else needs[0])
    return tables


def _without_defaults(flow: FlowTable) -> FlowTable:
    """A key of the spline's own that has its default is as if it were not there."""
    if flow.law not in (None, "elastic", "curvature"):
        raise unknown("flow.law", flow.law, ("elastic", "curvature"))
    return replace(
        flow,
        law=None if flow.law == "elastic" else flow.law,
        spontaneous_curvature=flow.spontaneous_curvature or None,
        preserve_area=flow.preserve_area or None,
        pressure=flow.pressure or None,
        parameters=flow.parameters or None,
    )


def _check_law(tables: Tables) -> None:
    flow, ends = tables.flow, tables.curve.ends
    for given, fixed, multiplier in (
        (flow.lam, ("preserve_length", "length"), "lambda"),
        (flow.pressure, ("preserve_area", "area"), "pressure"),
    ):
        for key in fixed:
            if given and getattr(flow, key):
                raise InputError(
                    f"flow.{key} chooses {'λ' if multiplier == 'lambda' else 'the pressure'} itself; "
                    f"leave out flow.{multiplier}"
                )
    if flow.energy is not None and flow.spontaneous_curvature:
        raise InputError(
            "flow.energy takes the place of the bending energy; write flow.spontaneous_curvature into it, "
            "as in (kappa - k0)^2 / 2"
        )
    if flow.law != "curvature" or flow.energy is not None:
        return
    for key, value in {
        "lambda": flow.lam,
        "preserve_length": flow.preserve_length,
        "length": flow.length,
        "spontaneous_curvature": flow.spontaneous_curvature,
    }.items():
        if value:
            raise InputError(f"flow.{key} does not apply to the curvature law, whose energy is the length")
    if ends and "clamped" in ends:
        raise InputError("the curvature law cannot hold a clamped end's tangent; use curve.ends = 'pinned'")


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
