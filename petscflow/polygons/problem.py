"""The discrete problem: the distributed states of a scheme in a metric, and a linear step between them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.rows import GHOSTS
from petscflow.errors import Breakdown
from petscflow.linalg.partition import Partition
from petscflow.linalg.system import System
from petscflow.parallel.team import Team
from petscflow.polygons import kernels
from petscflow.polygons.health import check_state
from petscflow.polygons.measures import Gauge, Measures
from petscflow.polygons.schemes import newton
from petscflow.polygons.schemes.base import Arrays, Scheme
from petscflow.surfaces.metric import SAMPLE_SIZE, Metric, sampling_of

OWN = slice(GHOSTS, -GHOSTS)


class State(NamedTuple):
    arrays: Arrays
    fetch_unknowns: Callable[[], None]
    fetch_kappa: Callable[[], None] | None

    @property
    def unknowns(self) -> Array:
        return self.arrays[0]


class Problem:
    """A scheme's accepted state `current`, and a `spare` one to solve into. All methods are collective."""

    measures: Measures  # the measures of `current`

    def __init__(
        self,
        scheme: Scheme,
        metric: Metric,
        system: System,
        team: Team,
        nodes: int,
        shift: Array,
        lam: float,
        newton: bool,
    ) -> None:
        self.newton = newton
        self.scheme, self.metric, self.system, self.team = scheme, metric, system, team
        self.nodes, self.shift, self.lam = nodes, shift, lam
        self.owned = system.unknowns.owned
        self.solves = 0
        self.trial_lam = lam  # λ in the last solve
        self._sample = sampling_of(metric).fill
        self._winds, self._own = bool(shift.any()), Partition(nodes, team.size).owned(team.rank)
        self._kappa = system.field(["kappa"]) if scheme.carries_kappa else None
        self._kappa_owned = self._kappa.owned if self._kappa else np.zeros((0, 1))
        self._points = np.zeros(((len(self.owned) + 2 * GHOSTS - 1) * len(scheme.rule), 2))
        self._probes = tuple(np.zeros((len(self.owned) * newton, width)) for width in (2, SAMPLE_SIZE))
        self._size = (0,) * len(scheme.fields)
        self._gauge = Gauge(team)
        self._assembling, self._solving, self._updating = map(system.event, ("Assemble", "Solve", "Update"))
        self.current, self.spare = self.new_state(), self.new_state()

    def new_state(self) -> State:
        unknowns, fetch_unknowns = self.system.unknowns.ghosted()
        kappa, fetch_kappa = self._kappa.ghosted() if self._kappa else (self._kappa_owned, None)
        samples = np.zeros((len(unknowns), SAMPLE_SIZE)), np.zeros((len(self._points), SAMPLE_SIZE))
        return State((unknowns, kappa, *samples), fetch_unknowns, fetch_kappa)

    def energy(self, measures: Measures) -> float:
        return measures.bending + self.lam * measures.old_length

    def energy_scale(self, measures: Measures) -> float:
        """Return the scale for changes of the energy. The last term keeps it positive on a geodesic."""
        return measures.bending + abs(self.lam) * measures.length + 1 / measures.length

    def solve(
        self, on: State, into: State, base: Array, dt: float, reference: Array | None = None
    ) -> Measures:
        """Solve the scheme's linear system into `into`, with explicit terms from `on`. Raises Breakdown."""
        return self._solve_freely(on, into, base, dt, reference)

    def _solve_freely(
        self, on: State, into: State, base: Array, dt: float, reference: Array | None = None
    ) -> Measures:
        """Solve with the current λ, ignoring any constraint that a subclass imposes."""
        self._assemble(on, base, dt, self.lam)
        self._linear_solve(on)
        measures = self._update(on, into, base, self.system.increment, reference)
        check_state(measures, self.metric, self._winds)
        return measures

    def accept(self, measures: Measures) -> None:
        self.current, self.spare, self.measures = self.spare, self.current, measures
        self.lam = self.trial_lam

    def _assemble(self, on: State, base: Array, dt: float, lam: float) -> None:
        self._assembling.begin()
        scheme, rows, rhs = self.scheme, self.system.rows, self.system.rhs
        scheme.assemble(on.arrays, base, scheme.rule, dt, lam, rows, rhs)
        if self._winds:
            kernels.anchor(on.unknowns, rows, self.nodes**-2.0)
        if self.newton:
            newton.probe_points(on.unknowns, self._probes[0])
            self._sample(*self._probes)
            newton.linearise(on.arrays, self._probes[1], scheme.powers, lam, rows, rhs, self._size)
        self._assembling.end()

    def _linear_solve(self, on: State, same_rows: bool = False) -> None:
        self.solves += 1
        self._solving.begin()
        try:
            self.system.solve(same_rows=same_rows)
        finally:
            self._solving.end()
        if self.newton:
            newton.to_chart(on.unknowns, self.system.increment, self._size)

    def _update(
        self, on: State, into: State, base: Array, increment: Array, reference: Array | None
    ) -> Measures:
        self._updating.begin()
        old, new, rule = on.arrays, into.arrays, self.scheme.rule
        kernels.add_increment(old[0], increment, self.owned)
        self.fetch(into)
        # The paper's step evaluates κ and the energy on the old curve, Newton's method on the new one.
        integrals = self.integrate(new if self.newton else old, into)
        if reference is not None:
            self._gauge.compare(old, new, reference, self.measures)
        measures = self._gauge.measure(old, new, base, increment, rule, integrals)
        self._updating.end()
        return measures

    def integrate(self, curve: Arrays, state: State) -> tuple[float, float]:
        """Return the energy's two integrals for the unknowns of `state` on `curve`; update a carried κ."""
        integrals = self.scheme.energy(curve, self.scheme.rule, state.unknowns, self._kappa_owned)
        if state.fetch_kappa:
            state.fetch_kappa()
        return integrals

    def fetch(self, state: State) -> None:
        """Fill a state's unknowns, ghosts included, from `owned`, and sample the metric on it."""
        unknowns, _, at_nodes, at_points = state.arrays
        state.fetch_unknowns()
        if self._winds:
            if self.team.rank == 0:
                unknowns[:GHOSTS, :2] -= self.shift
            if self._own.stop == self.nodes:
                unknowns[-GHOSTS:, :2] += self.shift
        self._sample(unknowns, at_nodes)
        if len(at_points):
            kernels.quadrature_points(unknowns, self.scheme.rule, self._points)
            self._sample(self._points, at_points)

    def start(self, points: Array) -> None:
        """Begin the flow from these points."""
        self.place(points)

    def place(self, points: Array) -> None:
        """Make this rank's `points` the current state, with the paper's initial data for the rest."""
        self.owned[:, :2] = points
        self.fetch(self.current)
        omega, kappa, kappa_g = np.split(self.curvatures(), [2, 3], axis=1)
        root = self.current.arrays[2][OWN, :1]
        self.owned[:, 2:] = self.scheme.start(root, omega, kappa, kappa_g)
        self._adopt(kappa)

    def restart(self, points: Array) -> None:
        """Place new nodes on the same curve, as `place` does."""
        self.place(points)

    def settle(self) -> None:
        """Let Y and κ adjust to the polygon, by a step too short to move it."""
        m = self.measures
        finest = math.sqrt(1 - m.turning / 2) / (m.inverse_shortest * m.inverse_smallest_root)
        dt = 1e-12 * finest**4 / max(1.0, abs(self.lam) * finest**2)
        # So short a step leaves the pivots four digits, or none if the coordinates are round numbers.
        for longer in (1.0, 1e3, 1e6):
            try:
                self.accept(self._solve_freely(self.current, self.spare, self.current.unknowns, longer * dt))
                return
            except Breakdown as failure:
                if failure.final:
                    raise
                cause = failure.cause
        raise Breakdown(cause, "spread the nodes more evenly with curve.nodes, or set flow.scheme = 'spline'")

    def curvatures(self) -> Array:
        """Return ω, κ and κ_g at this rank's nodes of the current polygon."""
        out = np.empty((len(self.owned), 4))
        kernels.vertex_curvatures(self.current.arrays, out)
        return out

    def gather_points(self, ghosted: Array, nodes: Any = ...) -> Array:
        """Return on rank 0 all points, or those with these ascending indices."""
        points, own = ghosted[OWN, :2], self._own
        if nodes is not ...:
            points = points[nodes[(own.start <= nodes) & (nodes < own.stop)] - own.start]
        return self.team.gather(points)

    def scatter(self, rows: Array | None) -> Array:
        return self.team.scatter(rows if self.team.rank == 0 else None, len(self.owned))

    def with_ghosts(self, rows: Array) -> Array:
        self.owned[:] = rows
        self.fetch(self.spare)
        self.discard_trial()
        return self.spare.unknowns.copy()

    def gather(self) -> Array:
        """Return the current state on rank 0: a row per node, with a carried κ as the last column."""
        unknowns, kappa, *_ = self.current.arrays
        return self.team.gather(np.hstack([unknowns[OWN], kappa[OWN]]) if self._kappa else unknowns[OWN])

    def restore(self, gathered: Array | None) -> None:
        mine = self.scatter(gathered)
        self.owned[:] = mine[:, : self.owned.shape[1]]
        self._adopt(mine[:, -1:])

    def _adopt(self, kappa: Array) -> None:
        state, rule = self.current, self.scheme.rule
        self.fetch(state)
        integrals = self.integrate(state.arrays, state)
        if state.fetch_kappa and not self.newton:
            self._kappa_owned[:] = kappa
            state.fetch_kappa()
        self.measures = self._gauge.measure(
            state.arrays, state.arrays, state.unknowns, self.system.increment, rule, integrals
        )

    def save(self) -> dict[str, Any]:
        return {"lambda": self.lam, "solves": self.solves, "measures": self.measures._asdict()}

    def load(self, saved: dict[str, Any]) -> None:
        self.lam = self.trial_lam = saved["lambda"]
        self.solves, self.measures = saved["solves"], Measures(**saved["measures"])

    def close(self) -> None:
        """Free the engine's objects. The current curve can still be read."""
        unknowns, kappa, at_nodes, at_points = self.current.arrays
        self.current = self.current._replace(arrays=(unknowns.copy(), kappa.copy(), at_nodes, at_points))
        self.system.close()

    def discard_trial(self) -> None:
        """Make the engine's vector show the current state again."""
        self.owned[:] = self.current.unknowns[OWN]
