"""Turns an equilibrium into a result: its figures, its curve and its modes, and the state to go on from."""

import functools
import math
import time
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.case.geodesics import detours, notes_on
from petscflow.case.inheriting import record_of
from petscflow.case.initial_curve import DEFAULT_NODES
from petscflow.case.parametrised import RING_DRAG
from petscflow.curves.paths import points_along
from petscflow.equilibria.azimuthal import FullStability, full_stability
from petscflow.equilibria.linearisation import Linearisation
from petscflow.equilibria.newton import Solution
from petscflow.equilibria.problem import Curve
from petscflow.equilibria.search import Search
from petscflow.equilibria.stability import Equilibrium
from petscflow.equilibria.state import State, fields
from petscflow.flows.provenance import keep_grid, plain_case, provenance
from petscflow.model import region
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.records import AXISYMMETRIC, BREAKDOWN, HISTORY, STEADY, Readings, Snapshot, Step, kept_frame
from petscflow.splines import on_grids
from petscflow.splines.features import too_narrow, too_stiff
from petscflow.splines.kernels.layout import MULTIPLIER
from petscflow.splines.readings import readings_of
from petscflow.splines.spline import Space, Spline
from petscflow.splines.verification import mismatches
from petscflow.storage.loading import from_journals
from petscflow.storage.results import Result
from petscflow.storage.store import Store
from petscflow.surfaces.metric import grid_of, sampling_of
from petscflow.surfaces.sphere import TurnedChart

_UNKNOWN = ("energy", "length", "ratio", "error", "index", "nullity", "lambda", "pressure", "area")
_ALONG_A_BRANCH = 3  # A branch's point lists at most so many positive eigenvalues for each wavenumber.
_NARROW = 1e-3  # A feature of which the first knots miss so much may be why no equilibrium was found.


class Record(NamedTuple):
    summary: dict[str, Any]
    history: list[Step]
    frames: list[Array]
    snapshot: Snapshot
    grid: Any

    def kept_in(self, store: Store) -> Result:
        """Return the record as a result, which is also written if the store has a folder."""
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
    """Makes the records of one search, and of the branch that may follow it."""

    def __init__(self, search: Search) -> None:
        self._search, self._case, self._began = search, search.problem.case, time.monotonic()
        curve = self._case.case(self._case.first).tables.curve
        nodes = curve.nodes or DEFAULT_NODES
        self._rho = np.arange(nodes) / (nodes - 1 if curve.ends else nodes)

    def of(self, found: Equilibrium, *, with_start: bool = False, is_special: bool = False) -> Record:
        """Record an equilibrium. `with_start` adds the initial curve, and a history of Newton's steps."""
        solution, state, curve = found.solution, found.state, found.solution.curve
        path = [*self._search.path[1:], solution] if with_start else []
        history = [_step(one, number) for number, one in enumerate(path, 1)]
        model, frame = curve.model, self._frame(curve)
        energetics = curve.energetics._replace(coefficients=model.coefficients(state.multipliers))
        readings = _readings(solution.linearisation, state, frame)
        of_layer = sum(on_grids.layer_errors(model, curve.spline))
        figures = {
            **readings.figures,
            "error": found.error + of_layer,
            "index": found.index,
            "nullity": found.nullity,
            "eigenvalues": found.eigenvalues.tolist(),
            "eigenvalue_errors": found.uncertainties.tolist(),
            "control_points": len(state.space),
        }
        # That an eigenvalue is nearly zero is no news at a special point.
        doubts = found.doubts[: found.is_inexact] if is_special else found.doubts
        if figures["energy"] is None:
            doubts = [*doubts, region.NO_REGION]
        accuracy = self._search.refinement.accuracy
        if found.error <= accuracy < figures["error"]:
            doubts = [*doubts, f"the error is about {figures['error']:.1e}: {on_grids.TOO_WIDE}"]
        doubts = doubts + mismatches(model, curve.spline, energetics, figures, model.prescribed, accuracy)
        full = FullStability({})
        if model.is_revolved:
            count = self._search.refinement.count
            count = min(count, _ALONG_A_BRANCH) if self._case.key else count
            full = full_stability(found, count, self._rho, is_special=is_special)
        reason = _reason(found, model, full.figures)
        summary = self._summary(
            STEADY, reason, state.value, len(path), figures | full.figures, doubts + full.doubts
        )
        summary["notes"] += full.notes
        points = self._shown(curve, frame[ROW.x : ROW.y + 1].T)
        frames = [self._first_frame()] if with_start else []
        frames.append(kept_frame(float(len(path)), points, frame[ROW.kappa], model.surface.embed(points)))
        snapshot = saved(state, curve.spline.shift, "")
        snapshot.arrays["samples"] = self._shown(curve, curve.spline.at(state.space.samples()))
        snapshot.arrays.update(
            readings.arrays | full.arrays | self._modes(found, frame, readings.arrays.get("shares"))
        )
        return Record(summary, history, frames, snapshot, grid_of(model.surface))

    def measured(self, linearisation: Linearisation) -> tuple[dict[str, Any], Array]:
        """Return the figures and points that a record would have of any curve, with its own multipliers."""
        curve, frame = linearisation.curve, self._frame(linearisation.curve)
        figures = _readings(linearisation, linearisation.state, frame).figures
        return figures, self._shown(curve, frame[ROW.x : ROW.y + 1].T)

    def _frame(self, curve: Curve) -> Array:
        return curve.spline.frame(self._rho, curve.model.sampling)

    def of_nothing(self, reason: str) -> Record:
        """Record the initial curve alone, and no figure that could be taken for an equilibrium's."""
        first, guess, doubts = self._case.first, self._search.first, []
        if guess:
            model = self._search.problem.model(guess)
            spline = guess.spline(model.shift)
            doubts = too_narrow(model, spline, _NARROW) + too_stiff(model, spline)
        figures: dict[str, Any] = dict.fromkeys(_UNKNOWN) | {"eigenvalues": []}
        figures |= FullStability().figures if self._case.case(first).tables.flow.axisymmetric else {}
        summary = self._summary(BREAKDOWN, reason, first, 0, figures, doubts)
        return Record(summary, [], [self._first_frame()], Snapshot({}, {}), grid_of(self._case.metric(first)))

    @functools.cached_property
    def _remarks(self) -> tuple[list[str], list[str]]:
        return self._case.first_curve.remarks()

    def _summary(
        self, status: str, reason: str, value: float, steps: int, figures: dict[str, Any], doubts: list[str]
    ) -> dict[str, Any]:
        case, problem, start = self._case, self._search.problem, self._case.start(value)
        model, (notes, warnings) = case.model(value, start.chart), self._remarks
        if model.dissipation.drag and not case.case(value).tables.flow.drag:
            notes = [
                *notes,
                f"the eigenvalues take flow.drag = {RING_DRAG:g}, as the ring can slide along itself",
            ]
        record, grid = record_of(model, start, case.first_curve.points), grid_of(model.surface)
        # A branch changes the grid or the ends, and follows its own geodesic on purpose.
        doubts = doubts if case.key else doubts + detours(record, figures["length"])
        return {
            "status": status,
            "reason": reason,
            "warnings": [*warnings, *case.first_start.warnings, *doubts],
            "notes": notes + self._search.notes + notes_on(case.first_start),
            "time": float(steps),
            "steps": steps,
            "linear_solves": problem.solves,
            **figures,
            "nodes": len(self._rho),
            "model": record | {"held": model.prescribed},
            **provenance(plain_case(case.case(value)), grid, problem.team, problem.options, self._began),
        }

    def _shown(self, curve: Curve, points: Array) -> Array:
        """Return points of the working chart in the user's."""
        return (
            curve.model.shown(points, self._case.path(curve.state.value).ends[0])
            if curve.state.chart
            else points
        )

    def _first_frame(self) -> Array:
        case, first, curvature = self._case, self._search.first, np.nan * self._rho
        metric = case.metric(case.first)
        points = points_along(case.path(case.first), sampling_of(metric).norm, self._rho)
        if first:
            model = self._search.problem.model(first)
            curvature = first.spline(model.shift).curvature(self._rho, model.sampling)
        return kept_frame(0.0, points, curvature, metric.embed(points))

    def _modes(self, found: Equilibrium, frame: Array, shares: Array | None) -> dict[str, Array]:
        """Return each mode as a normal displacement ψ with ∫ ψ² = 1, and unit normals in the user's chart.

        With a drag, the integral also has that share of the square of the tangential displacement. At
        any `shares` of the length, each mode is also given as vectors, of which the longest has the length 1.
        """
        curve, spectrum, count = found.solution.curve, found.spectrum, len(found.eigenvalues)
        model, mass, points = curve.model, curve.mass, frame[ROW.x : ROW.y + 1].T
        u, v = model.motion_covectors(points, frame[ROW.cos : ROW.sin + 1].T)[0].T
        displacements = spectrum.displacements(count)
        moves = displacements.at(frame[ROW.s]).T
        squares = mass.coordinates(spectrum.modes[:count]) ** 2 @ (1 / np.resize(mass.resistance, mass.size))
        modes = (moves[::2] * u + moves[1::2] * v) / (mass.unit * np.sqrt(squares))[:, None]
        signs = np.sign(modes[np.arange(count), np.abs(modes).argmax(axis=1)])[:, None]
        g11, g12, g22 = model.sampling.tensor(points)
        normals = np.column_stack([g22 * u - g12 * v, g11 * v - g12 * u]) / (g11 * g22 - g12**2)[:, None]
        if curve.state.chart:
            step = 1e-5 * curve.radius
            ahead, behind = (self._shown(curve, points + sign * step * normals) for sign in (1, -1))
            normals = (ahead - behind) / (2 * step)
        arrays = {"modes": signs * modes, "normals": normals}
        if shares is not None:
            vectors = displacements.at(shares).reshape(-1, count, 2).swapaxes(0, 1)
            longest = model.sampling.norm(curve.spline.at(shares), vectors).max(axis=1, keepdims=True)
            arrays["displacements"] = vectors * (np.where(signs < 0, -1, 1) / longest)[..., None]
        return arrays


def _reason(found: Equilibrium, model: Model, full: dict[str, Any]) -> str:
    own = f"index {found.index} and nullity {found.nullity}"
    if full.get("unbounded"):
        return f"It is an unstable equilibrium, of infinite index. The disturbances with m = 0 have {own}."
    if full.get("full_index") is not None:
        whole = f"full index {full['full_index']} and full nullity {full['full_nullity']}"
        return f"It is an equilibrium of {whole}; the disturbances with m = 0 have {own}."
    return f"It is an equilibrium of {own}{f', {AXISYMMETRIC}' if model.is_revolved else ''}."


def _readings(linearisation: Linearisation, state: State, frame: Array) -> Readings:
    """Return the figures that need no spectrum, and the forces at the points of a frame."""
    curve, model = linearisation.curve, linearisation.curve.model
    energetics = curve.energetics._replace(coefficients=model.coefficients(state.multipliers))
    forces = linearisation.forces() if model.ends or model.is_material else None
    readings, energy = readings_of(model, curve.spline, energetics, forces, frame), _energy(curve)
    figures = {
        "energy": energy if math.isfinite(energy) else None,
        "bending": model.bending(energetics.integrals, curve.measures.bending),
        "length": curve.measures.length,
        "ratio": curve.measures.ratio,
        "pressure": 0.0,
        **model.named_coefficients(energetics.coefficients),
        "area": None if model.is_revolved else _area(curve),
    }
    return readings._replace(figures=figures | readings.figures)


def _energy(curve: Curve) -> float:
    model, coefficients = curve.model, curve.model.coefficients()
    enclosed = (coefficients[i] * curve.integral(i) for i in model.enclosing_terms if coefficients[i])
    return curve.energetics.energy + sum(enclosed)


def _area(curve: Curve) -> float | None:
    if curve.spline.shift.any():
        return None
    area = curve.model.sense * region.left_measure(curve.model, curve.outline)
    return area + 0.0 if math.isfinite(area) else None


def _step(solution: Solution, number: int) -> Step:
    """Return a history row. Its speed is that of one safe step of the flow, which smooths the force."""
    curve, model, now = solution.curve, solution.curve.model, solution.curve.measures
    coefficients = model.coefficients(solution.state.multipliers)
    return Step(
        time=float(number),
        step=1.0,
        energy=_energy(curve),
        bending=model.bending(curve.energetics.integrals, now.bending),
        length=now.length,
        ratio=now.ratio,
        speed=solution.residual * curve.scale * curve.radius * math.sqrt(now.length),
        lam=model.named_coefficients(coefficients)["lambda"],
        remeshed=False,
        mesh_rise=False,
    )


def saved(state: State, period: Array, prefix: str) -> Snapshot:
    values = {
        "multipliers": state.multipliers,
        "angles": state.angles,
        "covers": state.chart and state.chart.covers,
        "value": state.value,
        "rotation": state.chart and state.chart.rotation.tolist(),
        "shift": period.tolist(),
        "joints": state.space.joints,
    }
    arrays = {f"{prefix}knots": state.space.knots, f"{prefix}controls": state.spline(period).controls}
    return Snapshot({f"{prefix}state": values}, arrays)


def restored(snapshot: Snapshot, prefix: str) -> State:
    values, arrays = snapshot.values[f"{prefix}state"], snapshot.arrays
    knots, controls = arrays[f"{prefix}knots"], arrays[f"{prefix}controls"]
    closed = Space(knots, False, tuple(values.get("joints", ())))
    space = Space(knots, len(controls) > len(closed), closed.joints)
    spline = Spline(space, controls, np.array(values["shift"]))
    chart = values["rotation"] and TurnedChart.after(values["rotation"], values["covers"])
    state = State.of(spline, np.array(values["multipliers"]), values["value"], chart, tuple(values["angles"]))
    fields(state.vector, state.space)[:, MULTIPLIER] = arrays.get(f"{prefix}mu", 0.0)
    return state
