"""One branch from its first point to its last, on rank 0."""

import dataclasses
from collections.abc import Callable

import numpy as np

from petscflow.equilibria.bordered import Heading, key_unit
from petscflow.equilibria.branches import PointList
from petscflow.equilibria.continuation import Position, Tracer
from petscflow.equilibria.find import Stopped, not_found
from petscflow.equilibria.newton import Newton
from petscflow.equilibria.plan import Plan
from petscflow.equilibria.record import Records
from petscflow.equilibria.resolve import Experience, Resolver, Search
from petscflow.equilibria.saving import restored, saved
from petscflow.equilibria.stretch import is_simple
from petscflow.equilibria.verdict import Equilibrium
from petscflow.errors import Breakdown
from petscflow.flows import interrupts
from petscflow.records import BREAKDOWN, FINISHED, INTERRUPTED
from petscflow.splines.spline import Spline

_LONGEST, _ALWAYS_ALLOWED = 10, 100  # points: times those that were asked for, and however few that were


class Walk:
    """It calls `show` after each new point."""

    _tracer: Tracer

    def __init__(self, plan: Plan, newton: Newton, points: PointList, show: Callable[[], None]) -> None:
        self._plan = plan
        self._newton = newton
        self._family = newton.family
        self._points = points
        self._show = show
        self._resolver = Resolver(newton, plan.case.tables.flow.accuracy or 0.0, plan.eigenvalues)
        self._search = Search(self._resolver)
        self._records = Records(self._search)

    def run(self) -> tuple[str, str]:
        """Gives the status and the reason."""
        here = None
        try:
            here = self._resumed() if len(self._points) else self._first()
            while not (reason := self._ending(here)):
                special, found, there = self._tracer.advance(here)
                for kind, point, multiplicity, mode in special:
                    record = self._records.found(point, is_special=True)
                    if mode is not None:
                        record.snapshot.arrays["mode"] = mode
                    self._points.add(record, point.state.value, {"kind": kind, "multiplicity": multiplicity})
                    self._show()
                here = there
                self._keep(found, here)
        except Stopped as stop:
            cause = interrupts.describe(stop.args[0])
            return INTERRUPTED, f"The branch was stopped by {cause}; continue it with --resume."
        except Breakdown as failure:
            if here is None:
                return BREAKDOWN, not_found(failure)
            return (
                BREAKDOWN,
                f"The branch ends at {self._plan.key} = {here.state.value:.7g}: {failure.cause}.",
            )
        return FINISHED, reason

    def _ending(self, here: Position) -> str:
        plan, value, first = self._plan, here.state.value, self._family.first
        target = f"{plan.key} = {plan.to:.15g}"
        if value == plan.to:
            return f"The branch reached {target}."
        if (first - value) / (plan.to - first) >= 1:
            way = f"and was followed as far the other way, to {value:.7g}"
            return f"The branch turned away from {target}, {way}."
        growth = self._points.row(-1)["length"] / self._points.row(0)["length"]
        if plan.key != "flow.length" and not 1e-2 < growth < 1e2:
            there = f"{plan.key} = {value:.7g}"
            return f"The branch was followed until the length had changed a hundredfold, at {there}."
        if len(self._points) >= max(_LONGEST * plan.points, _ALWAYS_ALLOWED):
            return f"The branch was followed for {len(self._points):,} points, and did not reach {target}."
        return ""

    def _first(self) -> Position:
        plan, newton, resolver = self._plan, self._newton, self._resolver
        if plan.origin:
            state = restored(plan.origin, "", self._family)._replace(value=self._family.first)
            found, coarse = resolver.resolved(
                resolver.coarse(state, newton.corrected), newton.corrected, key_is_free=True
            )
            mode = Spline(state.spline.space, plan.side * plan.origin.arrays["mode"], np.zeros(2))
            heading = Heading(mode, 0.0).on(coarse.state.spline.space)
            here = Position(
                coarse.state, heading, min(0.5 / plan.points, 0.05), None, 0.0, is_simple(state), leaving=True
            )
            self._tracer = Tracer(resolver, key_unit(newton, coarse), plan.points)
        else:
            found, coarse = self._search.run()
            self._tracer = Tracer(resolver, key_unit(newton, coarse), plan.points)
            here = self._tracer.setting_out(found, coarse)
        self._points.clear()
        self._points.save()  # so that the folder is a branch's before it has a point
        self._keep(found, here)
        return here

    def _keep(self, found: Equilibrium, here: Position) -> None:
        record, position = self._records.found(found, is_special=here.leaving), saved(here.state, "position_")
        fields = {
            name: getattr(here, name) for name in ("step", "index", "direction", "is_simple", "leaving")
        }
        search = self._resolver.experience._asdict() | {
            "slope": here.heading.slope,
            "unit": self._tracer.unit,
        }
        record.snapshot.values.update(position.values, position=fields, search=search)
        record.snapshot.arrays.update(position.arrays, heading=here.heading.displacement.controls)
        self._points.add(record, found.state.value)
        self._points.save()
        self._show()

    def _resumed(self) -> Position:
        snapshot = self._points.snapshot(len(self._points) - 1)
        state = restored(snapshot, "position_", self._family)
        search, fields = snapshot.values["search"], dict(snapshot.values["position"])
        if "unit" not in search:  # format version 2 measured the key by the distance to the target
            search = search | {
                "unit": abs(self._plan.to - self._family.first),
                "unstable": 0.0,
                "fineness": 1.0,
            }
            del fields["isometries"]
            fields |= {
                "direction": float(np.sign(search["slope"])),
                "index": None if fields["leaving"] else fields["index"],
            }
        self._resolver.experience = Experience(*(search[name] for name in Experience._fields))
        self._tracer = Tracer(self._resolver, search["unit"], self._plan.points)
        displacement = dataclasses.replace(
            state.spline, controls=snapshot.arrays["heading"], shift=np.zeros(2)
        )
        return Position(state, Heading(displacement, search["slope"]), **fields)
