"""An equilibrium as a result."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case.geodesics import detours, notes_on
from petscflow.case.inheriting import record_of
from petscflow.case.initial_curve import DEFAULT_NODES
from petscflow.curves.paths import points_along
from petscflow.equilibria.family import State
from petscflow.equilibria.linear import Linear
from petscflow.equilibria.mass import motion_parts
from petscflow.equilibria.resolve import Search
from petscflow.equilibria.saving import saved
from petscflow.equilibria.verdict import Equilibrium
from petscflow.flows.provenance import keep_grid, plain_case, provenance
from petscflow.model import region
from petscflow.records import AXISYMMETRIC, BREAKDOWN, HISTORY, STEADY, Readings, Snapshot, Step, kept_frame
from petscflow.splines.readings import readings_of
from petscflow.splines.spline import Spline
from petscflow.storage.loading import from_journals
from petscflow.storage.results import Result
from petscflow.storage.store import Store
from petscflow.surfaces.metric import grid_of, sampling_of

_UNKNOWN = ("energy", "length", "ratio", "error", "index", "nullity", "lambda", "pressure", "area")
_SAMPLES = 4  # on each element, that a result keeps for going on from it however few its nodes are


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


class Records:
    """Makes those of one search, and of the branch that may follow it, on rank 0."""

    def __init__(self, search: Search) -> None:
        self._search, self._crew, self._began = search, search.resolver.newton.crew, time.monotonic()
        self._family = self._crew.family
        curve = self._family.case(self._family.first).tables.curve
        nodes = curve.nodes or DEFAULT_NODES
        self._sites = np.arange(nodes) / (nodes - 1 if curve.ends else nodes)

    def found(self, found: Equilibrium, *, with_start: bool = False, is_special: bool = False) -> Record:
        """`with_start` adds the initial curve, and a history whose time counts Newton's steps."""
        state, model = found.state, found.linear.curve.model
        path = [*self._search.path[1:], found.linear] if with_start else []
        history = [_step(linear, number) for number, linear in enumerate(path, 1)]
        last = history[-1] if history else _step(found.linear, 0)
        area = region.left_measure(model, state.spline.outline()) * (found.linear.curve.start.sense or 1.0)
        readings = _readings(found.linear, self._sites)
        figures = {
            **{name: getattr(last, name) for name in ("energy", "bending", "length", "ratio")},
            "error": found.error,
            "index": found.index,
            "nullity": found.nullity,
            "lambda": last.lam,
            "pressure": model.named_coefficients(model.coefficients(state.multipliers)).get("pressure", 0.0),
            "area": area + 0.0 if math.isfinite(area) and not model.shift.any() else None,
            **readings.figures,
            "eigenvalues": found.eigenvalues.tolist(),
            "eigenvalue_errors": found.uncertainties.tolist(),
            "control_points": len(state.spline.space),
        }
        # That an eigenvalue is nearly zero is no news at a special point.
        doubts = [doubt for doubt in found.doubts if not is_special or doubt.startswith("the error")]
        reason = f"It is an equilibrium of index {found.index} and nullity {found.nullity}"
        reason += f", {AXISYMMETRIC}." if model.is_revolved else "."
        summary = self._summary(STEADY, reason, state.value, len(path), figures, doubts)
        points, curvature = state.spline.at(self._sites), state.spline.curvature(self._sites, model.sampling)
        points = self._family.shown(state, points)
        frames = [self._first_frame()] if with_start else []
        frames.append(kept_frame(float(len(path)), points, curvature, model.surface.embed(points)))
        snapshot = saved(state, "")
        snapshot.arrays.update(self._modes(found) | readings.arrays, samples=self._samples(state))
        return Record(summary, history, frames, snapshot, grid_of(model.surface))

    def nothing(self, reason: str) -> Record:
        """It holds the initial curve alone, and no figure that could be taken for an equilibrium's."""
        first = self._family.first
        summary = self._summary(
            BREAKDOWN, reason, first, 0, dict.fromkeys(_UNKNOWN) | {"eigenvalues": []}, []
        )
        return Record(
            summary, [], [self._first_frame()], Snapshot({}, {}), grid_of(self._family.metric(first))
        )

    def _summary(
        self, status: str, reason: str, value: float, steps: int, figures: dict[str, Any], doubts: list[str]
    ) -> dict[str, Any]:
        family, member, (notes, warnings) = self._family, self._crew.member, self._family.remarks
        metric, start = family.metric(value), family.start(value)
        held = {
            constraint.term.name: constraint.value for constraint in family.model(value, start).constraints
        }
        record = record_of(family.model(value, start), start, family.first_curve.points)
        # A branch changes the grid or the ends, and follows its own geodesic on purpose.
        doubts = doubts if family.key else doubts + detours(record, figures["length"])
        return {
            "status": status,
            "reason": reason,
            "warnings": warnings + doubts,
            "notes": notes + notes_on(start) + self._search.notes,
            "time": float(steps),
            "steps": steps,
            "linear_solves": member.solves,
            **figures,
            "nodes": len(self._sites),
            "model": record | {"held": held},
            **provenance(
                plain_case(family.case(value)), grid_of(metric), self._crew.team, member.options, self._began
            ),
        }

    def _first_frame(self) -> Array:
        family, first = self._family, self._search.first
        metric = family.metric(family.first)
        points = points_along(family.path(family.first), sampling_of(metric).norm, self._sites)
        curvature = (
            first.spline.curvature(self._sites, family.at(first).sampling) if first else np.nan * self._sites
        )
        return kept_frame(0.0, points, curvature, metric.embed(points))

    def _samples(self, state: State) -> Array:
        space = state.spline.space
        sites = (space.knots[:-1, None] + np.outer(space.widths, np.arange(_SAMPLES) / _SAMPLES)).ravel()
        return self._family.shown(state, state.spline.at(np.append(sites, 1.0) if space.is_open else sites))

    def _modes(self, found: Equilibrium) -> dict[str, Array]:
        """Each as a normal displacement ψ with ∫ ψ² = 1, and the unit normals in the user's chart.

        With a drag, the integral also has that share of the square of the tangential displacement.
        """
        state, model, count = found.state, found.linear.curve.model, len(found.eigenvalues)
        pairs = zip(found.spectrum.heights[:count], found.eigenvalues, strict=True)
        controls = np.hstack([found.spectrum.displacement(heights, value) for heights, value in pairs])
        displacements, space = Spline(state.spline.space, controls, np.zeros(2 * count)), state.spline.space

        def parts(sites: Array) -> Array:
            moves = displacements.at(sites).reshape(-1, count, 2)
            return np.einsum("nkc,pnc->pkn", moves, motion_parts(model, *state.spline.jet(sites, 2)))

        squares = (
            (parts(space.quadrature_points) ** 2).sum(axis=0)
            @ space.weights
            * found.linear.curve.placed.measures.length
        )
        modes = parts(self._sites)[0] / np.sqrt(squares)[:, None]
        modes *= np.sign(modes[np.arange(count), np.abs(modes).argmax(axis=1)])[:, None]
        points, tangents = state.spline.jet(self._sites, 2)
        (g11, g12, g22), (u, v) = model.sampling.tensor(points), model.sampling.conormals(points, tangents).T
        normals = np.column_stack([g22 * u - g12 * v, g11 * v - g12 * u]) / (g11 * g22 - g12**2)[:, None]
        if state.chart:
            step = 1e-5 * found.linear.curve.radius
            ahead, behind = (self._family.shown(state, points + sign * step * normals) for sign in (1, -1))
            normals = (ahead - behind) / (2 * step)
        return {"modes": modes, "normals": normals}


def _readings(linear: Linear, sites: Array) -> Readings:
    model, sharp = linear.curve.model, linear.sharp
    forces = sharp.forces_on_the_curve() if model.ends or model.is_material else None
    energetics = linear.curve.placed.energetics._replace(coefficients=model.coefficients(sharp.multipliers))
    return readings_of(model, linear.state.spline, energetics, forces, sites)


def _step(linear: Linear, number: int) -> Step:
    """Its speed is that of one step of the flow by the safe matrix, which smooths the force."""
    curve, model, now = linear.curve, linear.curve.model, linear.curve.placed.measures
    energy = curve.placed.energetics.energy
    for term, weighted in enumerate(model.energy):
        if weighted.term.encloses and weighted.coefficient:
            energy += weighted.coefficient * float(np.nan_to_num(curve.amount(term)))
    return Step(
        time=float(number),
        step=1.0,
        energy=energy,
        bending=model.named_integrals(curve.placed.energetics.integrals).get("bending", now.bending),
        length=now.length,
        ratio=now.ratio,
        speed=linear.merit * linear.safe.offset * curve.radius * math.sqrt(now.length),
        lam=model.named_coefficients(model.coefficients(linear.state.multipliers))["lambda"],
        remeshed=False,
        mesh_rise=False,
    )
