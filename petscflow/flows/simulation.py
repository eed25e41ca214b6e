"""One flow's clock and status, around its Evolution: what the driver runs and the public Flow shows."""

import bisect
import math
from collections.abc import Mapping
from typing import Any

from petscflow.arrays import Array
from petscflow.case.case import Description
from petscflow.case.geodesics import detours
from petscflow.errors import Breakdown, InputError
from petscflow.evolution import NO_END
from petscflow.flows.discretise import discretise
from petscflow.flows.film import Filming
from petscflow.linalg import engine
from petscflow.linalg.partition import Partition
from petscflow.parallel.team import Team
from petscflow.records import (
    BREAKDOWN,
    COLLAPSED,
    FINISHED,
    RUNNING,
    STEADY,
    Readings,
    Snapshot,
    Step,
    kept_frame,
)
from petscflow.storage import migrations


class Simulation:
    """One flow's Evolution, with its time and its status. All methods are collective."""

    def __init__(
        self,
        case: Description,
        team: Team,
        options: Mapping[str, Any],
        *,
        watched: bool = False,
        filmed: bool = False,
    ) -> None:
        tables = case.tables
        self.team, self.metric = team, case.metric()
        systems = engine.systems(team, tables.petsc, options)
        self.evolution, self.record, self._notes, self.doubts = discretise(
            case, self.metric, team, systems, watched=watched
        )
        self.end, self._steady = tables.time.end or NO_END, tables.time.steady or 0.0
        self._stops = sorted({t for t in tables.output.times if t < self.end} | {self.end})
        self._subject = "surface's profile" if tables.flow.axisymmetric else "curve"
        self._solved, self._flow_table = False, tables.flow
        self._read: tuple[object, Readings] = None, Readings({}, {})
        self._filming = Filming(self.evolution, self.metric, bool(tables.curve.ends)) if filmed else None
        self.status, self.reason, self.time, self.steps = RUNNING, "The flow has not ended.", 0.0, 0

    @property
    def notes(self) -> list[str]:
        ranks = self.team.size
        if (busy := Partition(self.evolution.system.nodes, ranks).busy) == ranks:
            return self._notes
        return [*self._notes, f"the curve has work for only {busy} of the {ranks} ranks, and the others wait"]

    def step(self, dt: float | None = None) -> Step | None:
        """Take one step and return it, or return None once the flow has ended."""
        while self.status == RUNNING:
            if step := self.advance(dt):
                return step
        return None

    def advance(self, dt: float | None = None) -> Step | None:
        """Do a short piece of work on a running flow, and return the step if that completes one."""
        if dt is not None and not 0 < dt < math.inf:
            raise InputError(f"a step must be positive and finite, not {dt}")
        try:
            if dt is None:
                step = self.evolution.advance(self.time, self._stops[bisect.bisect(self._stops, self.time)])
            elif self.time + dt * (1 + 1e-6) < self.end:
                step = self.evolution.advance_by(float(dt), self.time + dt)
            else:
                step = self.evolution.advance_by(self.end - self.time, self.end)
        except Breakdown as failure:
            if failure.reached:
                self.time, self.steps = failure.reached.time, self.steps + 1
            step, self.status = None, BREAKDOWN
            self.reason = f"The flow broke down at t = {self.time:.6g}: {failure.cause}; {failure.advice}."
        except Exception as error:
            self.team.failed(error)
            raise
        if not self._solved:
            self._report_options()
        if step is None:
            return None
        self.time, self.steps = step.time, self.steps + 1
        if self._filming:
            self._filming.note(step)
        if self.evolution.collapsed:
            points = self.evolution.points()
            x, y = self.team.on_root(lambda: points[0].round(3) + 0.0)
            self.status = COLLAPSED
            self.reason = f"The {self._subject} shrank to a point near ({x:g}, {y:g}) at t = {self.time:.7g}."
        elif step.speed < self._steady:
            self.status = STEADY
            self.reason = f"The normal velocity fell below {self._steady:g} at t = {self.time:.6g}."
        elif self.time >= self.end:
            self.status, self.reason = FINISHED, f"The flow reached its end time, t = {self.end:g}."
        return step

    def state(self) -> dict[str, Any]:
        """Return the flow's status and figures, as a summary has them."""
        words = {
            "status": self.status,
            "reason": self.reason,
            "warnings": self.warnings(),
            "notes": self.notes,
        }
        return words | {
            "time": self.time,
            "steps": self.steps,
            **self._readings().figures,
            **self.evolution.figures(),
            "nodes": self.evolution.nodes,
            "model": self.record | {"held": self.evolution.held()},
        }

    def _readings(self) -> Readings:
        """Return the curve's readings. They may cost a solve, so they are taken once for each curve."""
        if self._read[0] != (state := (self.steps, self.evolution.figures()["linear_solves"])):
            self._read = state, self.evolution.readings()
        return self._read[1]

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that a result shows beside its kept curves, on rank 0."""
        return self.film().arrays | self._readings().arrays

    def warnings(self) -> list[str]:
        length = self.evolution.figures()["length"] if self.status in (STEADY, FINISHED) else None
        return [
            *self.doubts,
            *self.evolution.warnings(self.time),
            *self._readings().warnings,
            *detours(self.record, length),
        ]

    def _report_options(self) -> None:
        self._solved = True
        engine.warn_of_unused(self.evolution.system.unused_options, self.team)

    def frame(self) -> Array:
        """Return the curve as results keep it, on rank 0."""
        points, curvature = self.evolution.points(), self.evolution.curvature()
        return (
            points if self.team.rank else kept_frame(self.time, points, curvature, self.metric.embed(points))
        )

    def save(self) -> Snapshot:
        own, film = self.evolution.save(), self.film()
        return Snapshot(
            {"time": self.time, "steps": self.steps, **own.values, **film.values},
            own.arrays | film.arrays | self._readings().arrays,
        )

    def film(self) -> Snapshot:
        return self._filming.save() if self._filming else Snapshot({}, {})

    def load(self, snapshot: Snapshot) -> None:
        self.evolution.load(Snapshot(migrations.upgraded(snapshot.values, self._flow_table), snapshot.arrays))
        if self._filming:
            self._filming.load(snapshot)
        self.time, self.steps = snapshot.values["time"], snapshot.values["steps"]

    def close(self) -> None:
        self.evolution.close()
