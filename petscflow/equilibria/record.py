"""An equilibrium as a result."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case.initial_curve import DEFAULT_NODES
from petscflow.curves.paths import points_along
from petscflow.equilibria.family import Family, State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.newton import Newton
from petscflow.equilibria.resolve import Equilibrium
from petscflow.flows.recorder import keep_grid, plain_case, provenance
from petscflow.model import region
from petscflow.records import BREAKDOWN, HISTORY, STEADY, Snapshot, Step, frame_of
from petscflow.splines.spline import Space, Spline
from petscflow.storage.results import Result, from_journals
from petscflow.storage.store import Store
from petscflow.surfaces import sphere
from petscflow.surfaces.metric import grid_of, sampling_of

_UNKNOWN = ("energy", "length", "ratio", "error", "index", "nullity", "lambda", "pressure", "area")


class Record(NamedTuple):
    summary: dict[str, Any]
    history: list[Step]
    frames: list[Array]
    snapshot: Snapshot
    grid: Any

    def kept_in(self, store: Store) -> Result:
        """Written, if the store has a folder."""
        store.journals[0].pending += np.array(self.history, HISTORY).tobytes()
        store.journals[1].pending += np.concatenate(self.frames).tobytes()
        arrays = self.snapshot.arrays | ({"grid": self.grid.values} if self.grid else {})
        result = from_journals(self.summary, store.journals, self.frames[-1], arrays)
        if store.folder:
            store.remove()
            keep_grid(store, self.summary["case"], self.grid)
            snapshot = self.snapshot if store.ensemble else Snapshot(self.snapshot.values, arrays)
            store.seal(self.summary, snapshot, self.frames[0].dtype)
        return result


class Clerk:
    """Makes the records of one search, on rank 0."""

    def __init__(self, newton: Newton) -> None:
        self._newton, self._family, self._began = newton, newton.family, time.monotonic()
        curve = self._family.case(self._family.first).tables.curve
        nodes = curve.nodes or DEFAULT_NODES
        self._sites = np.arange(nodes) / (nodes - bool(curve.ends))

    def found(self, found: Equilibrium, *, with_start: bool) -> Record:
        """The time of its history counts Newton's steps."""
        linear, state, count = found.linear, found.state, len(found.eigenvalues)
        path = [*self._newton.path[1:], linear] if with_start else []
        last = self._step(linear, len(path))
        area = region.left_area(linear.model, state.spline.outline()) * (self._family.first_start.sense or 1)
        figures = {
            **{name: getattr(last, name) for name in ("energy", "bending", "length", "ratio")},
            "error": found.error,
            "index": found.index,
            "nullity": found.nullity,
            "lambda": last.lam,
            "pressure": linear.model.named_prices(linear.model.prices(state.multipliers)).get(
                "pressure", 0.0
            ),
            "area": area if math.isfinite(area) and not state.spline.shift.any() else None,
            "eigenvalues": found.eigenvalues.tolist(),
            "eigenvalue_errors": found.uncertainties.tolist(),
            "control_points": len(state.spline.space),
        }
        reason = f"It is an equilibrium of index {found.index} and nullity {found.nullity}."
        summary = self._summary(STEADY, reason, state.value, len(path), figures, found.doubts)
        points, tangents = state.spline.jet(self._sites, 2)
        frames = [self._first_frame()] if with_start else []
        frames.append(
            self._frame(
                len(path),
                state,
                self._family.shown(state, points),
                state.spline.curvature(self._sites, linear.model.sampling),
            )
        )
        snapshot = saved(state, "")
        snapshot.arrays.update(self._modes(linear, count, points, tangents))
        history = [self._step(one, number) for number, one in enumerate(path, 1)]
        return Record(summary, history, frames, snapshot, grid_of(self._family.metric(state.value)))

    def nothing(self, reason: str) -> Record:
        """It holds the initial curve alone, and no figure that could be taken for an equilibrium's."""
        start = self._family.first
        summary = self._summary(
            BREAKDOWN, reason, start, 0, dict.fromkeys(_UNKNOWN) | {"eigenvalues": []}, []
        )
        return Record(
            summary, [], [self._first_frame()], Snapshot({}, {}), grid_of(self._family.metric(start))
        )

    def _summary(
        self, status: str, reason: str, value: float, steps: int, figures: dict[str, Any], doubts: list[str]
    ) -> dict[str, Any]:
        family, crew = self._family, self._newton.crew
        notes, warnings = family.remarks
        return {
            "status": status,
            "reason": reason,
            "warnings": warnings + doubts,
            "notes": notes + self._newton.notes,
            "time": float(steps),
            "steps": steps,
            "linear_solves": crew.member.solves,
            **figures,
            "nodes": len(self._sites),
            **provenance(
                plain_case(family.case(value)),
                grid_of(family.metric(value)),
                crew.team,
                crew.member.options,
                self._began,
            ),
        }

    def _step(self, linear: Linear, number: int) -> Step:
        now, model, state = linear.measures, linear.model, linear.state
        priced = [i for i in model.enclosing_terms if i < len(model.energy)]
        energy = linear.balance.energy + sum(
            model.energy[i].price * np.nan_to_num(region.amount_of(model, i, state.spline.outline()))
            for i in priced
        )
        bending = model.named_amounts(linear.balance.amounts).get("bending", now.bending)
        lam = model.named_prices(model.prices(state.multipliers))["lambda"]
        force = linear.spectrum.parts(linear.increment) * np.where(
            linear.spectrum.thetas != 0, linear.spectrum.values + linear.offset, 0.0
        )
        speed = float(np.linalg.norm(force)) * linear.radius * math.sqrt(now.length)
        return Step(float(number), 1.0, energy, bending, now.length, now.ratio, speed, lam, False, False)

    def _first_frame(self) -> Array:
        family, first = self._family, self._newton.first
        metric = family.metric(family.first)
        points = points_along(family.path(family.first), sampling_of(metric).norm, self._sites)
        curvature = (
            first.spline.curvature(self._sites, family.at(first).sampling) if first else np.nan * self._sites
        )
        return frame_of(0.0, points, curvature, metric.embed(points))

    def _frame(self, number: int, state: State, points: Array, curvature: Array) -> Array:
        return frame_of(float(number), points, curvature, self._family.metric(state.value).embed(points))

    def _modes(self, linear: Linear, count: int, points: Array, tangents: Array) -> dict[str, Array]:
        """Each as a normal displacement with ∫ ψ² = 1, and the unit normals in the user's chart."""
        state, sampling = linear.state, linear.model.sampling
        conormals = sampling.conormals(points, tangents)
        controls = np.hstack([linear.spectrum.mode(index) for index in range(count)])
        moves = (
            Spline(state.spline.space, controls, np.zeros(2 * count)).at(self._sites).reshape(-1, count, 2)
        )
        modes = np.einsum("nkc,nc->kn", moves, conormals) / (
            linear.radius * math.sqrt(linear.measures.length)
        )
        modes *= np.sign(modes[np.arange(count), np.abs(modes).argmax(axis=1)])[:, None]
        (g11, g12, g22), (u, v) = sampling.tensor(points), conormals.T
        normals = np.column_stack([g22 * u - g12 * v, g11 * v - g12 * u]) / (g11 * g22 - g12**2)[:, None]
        if state.chart:
            step = 1e-5 * linear.radius
            ahead, behind = (self._family.shown(state, points + sign * step * normals) for sign in (1, -1))
            normals = (ahead - behind) / (2 * step)
        return {"modes": modes, "normals": normals}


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
    multipliers = [named[fixed.term.name] for fixed in family.model(family.first, start).held]
    return {"multipliers": multipliers, "angles": [tip.angle for tip in start.tips], "covers": 0}
