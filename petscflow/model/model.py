"""The problem that a flow or an equilibrium solves."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Parameter, Program, Tape, value_of
from petscflow.curves.paths import Path
from petscflow.model import revolution, terms
from petscflow.model.ends import End, Pair, Station
from petscflow.model.integrands import ROW, Integrands
from petscflow.model.placing import EXACTLY, ROUGHLY, bent_to_stations, through_stations
from petscflow.model.terms import Constraint, Density, Point, Role, Term, WeightedTerm
from petscflow.model.walls import Wall
from petscflow.surfaces.cells import Outlines
from petscflow.surfaces.layer import Layer
from petscflow.surfaces.metric import Globe, Metric, Sampling, globe_of, grid_of, length_in, sampling_of
from petscflow.surfaces.sphere import TurnedChart

TANGENTIAL = 1e-3  # Below this sine of the angle to a wall, the wall no longer fixes an end along the curve.
_LEFT_AREA, _LEFT_VOLUME = terms.area(1.0), revolution.volume(1.0)


@dataclass(frozen=True)
class Dissipation:
    """The form ½ ∫ resistance × (V_ν² + drag V_τ²) ds in the velocity V of the material."""

    resistance: Density = lambda p: 1.0
    drag: float = 0.0


@dataclass(frozen=True, eq=False)
class Model:
    """A surface, an energy, constraints, the conditions at the ends and stations, and a dissipation.

    Its fields are given in the user's chart. On a globe the solver works in a turned *working chart*. Any
    number in the terms, the loads and the walls may be an expression in the tape's parameters.
    """

    surface: Metric
    energy: Sequence[WeightedTerm] = ()
    constraints: Sequence[Constraint] = ()
    ends: Sequence[End] = ()  # A closed curve has none.
    dissipation: Dissipation = Dissipation()
    is_revolved: bool = False  # whether the curve is the profile of a surface round the y axis
    sense: float = 1.0  # 1 if the region that counts lies to the curve's left, and −1 if to its right
    winding: Array = field(default_factory=lambda: np.zeros(2))  # from a closed curve's start to its end
    anchor: Pair | None = None  # The region of a curve that winds reaches to the straight line through here.
    chart: TurnedChart | None = None  # the working chart, on a globe
    stations: Sequence[Station] = ()  # They are in order. If a closed curve has any, the first is at s = 0.
    varying: Sequence[str] = ()  # the keys of those formulas that could have a narrow feature
    layer: Layer | None = None  # It keeps a path within a grid, by a term of the energy.

    @functools.cached_property
    def terms(self) -> list[Term]:
        """The energy's terms and then the constrained ones, in the order of coefficients and integrals."""
        return [term for term, _ in (*self.energy, *self.constraints)]

    @functools.cached_property
    def constraint_terms(self) -> range:
        return range(len(self.energy), len(self.terms))

    @functools.cached_property
    def enclosing_terms(self) -> list[int]:
        return [i for i, term in enumerate(self.terms) if term.encloses]

    @property
    def left_region(self) -> Term:
        """The area to the curve's left, or the volume that this area sweeps round the axis."""
        return _LEFT_VOLUME if self.is_revolved else _LEFT_AREA

    def coefficients(self, multipliers: Sequence[float] | None = None) -> list[float]:
        """Return the Lagrangian's coefficients. A constraint's is its multiplier, or zero if unknown."""
        of_energy = [value_of(entry.coefficient) for entry in self.energy]
        return of_energy + list(multipliers or [0.0] * len(self.constraints))

    @property
    def prescribed(self) -> dict[str, float]:
        """The present values of the constraints, by the names of their terms."""
        return {term.name: value_of(value) for term, value in self.constraints}

    def named_coefficients(self, coefficients: Sequence[float]) -> dict[str, float]:
        pairs = zip(self.terms, coefficients, strict=True)
        return {term.coefficient_name: value for term, value in pairs if term.coefficient_name}

    def named_integrals(self, integrals: Sequence[float]) -> dict[str, float]:
        return {term.name: value for term, value in zip(self.terms, integrals, strict=True)}

    def term_with(self, role: Role) -> int | None:
        """Return the number of the term that has this role, if one has."""
        return self._roles.index(role) if role in self._roles else None

    @functools.cached_property
    def _roles(self) -> list[Role | None]:
        return [term.role for term in self.terms]

    def bending(self, integrals: Sequence[float], plain: float) -> float:
        """Return the bending energy among the integrals, or `plain` if the model has no such term."""
        term = self.term_with(Role.BENDING)
        return plain if term is None else integrals[term]

    @functools.cached_property
    def integrands(self) -> Integrands:
        constrained, to_user = self.terms[len(self.energy) :], self._to_user if self.chart else None
        barriers = self.layer.grid.barriers if self.layer else None
        return Integrands(self.energy, constrained, self.dissipation.resistance, to_user, barriers)

    @functools.cached_property
    def _of_place(self) -> dict[Term, tuple[Interpreted, bool]]:
        return {}

    def _recorded(self, term: Term) -> tuple[Interpreted, bool]:
        if term not in self._of_place:
            place = (tape := Tape()).inputs(2)
            with np.errstate(all="ignore"):
                density = term.density(Point(*(self._to_user(*place) if self.chart else place)))
                is_quadratic = self.is_euclidean and not any(tape.jet(density, place, 3)[6:])
            self._of_place[term] = Interpreted(Program(place, (), [density])), is_quadratic
        return self._of_place[term]

    def place_density(self, term: Term) -> Interpreted:
        """Return the density of a term that depends on the place alone, as a program that reads x and y."""
        return self._recorded(term)[0]

    def is_quadratic(self, term: Term) -> bool:
        """Tell whether that density, for unit area of the chart, is a polynomial of at most degree two."""
        return self._recorded(term)[1]

    @functools.cached_property
    def outlines(self) -> Outlines | None:
        """The outlines of a grid's barriers and classes, if it has any."""
        grid = grid_of(self.surface)
        return grid and grid.outlines

    @property
    def is_euclidean(self) -> bool:
        return self.surface.name == "euclidean"

    def motion_covectors(self, points: Array, tangents: Array) -> Array:
        """Return the covectors whose squares make up the dissipation, by part, point and axis.

        The first gives a motion's normal part. With a drag, the second gives √drag times its tangential part.
        """
        (g11, g12, g22), (u, v) = self.sampling.tensor(points), tangents.T
        area, speed = np.sqrt(g11 * g22 - g12**2), length_in((g11, g12, g22), u, v)
        parts = [(-area * v, area * u)]
        if drag := math.sqrt(self.dissipation.drag):
            parts.append((drag * (g11 * u + g12 * v), drag * (g12 * u + g22 * v)))
        return (np.array(parts) / speed).swapaxes(1, 2)

    @functools.cached_property
    def order(self) -> int:
        """The order of the equation in space. The time to smooth a length goes with this power of it."""
        return self.integrands.order

    @functools.cached_property
    def uniform_rate(self) -> float:
        """The stiffness over the resistance, if that is one positive number for all curves; or else 0."""
        if not self.integrands.is_uniform:
            return 0.0
        stiffness, resistance = self.integrands.values(np.ones((len(ROW), 1)), self.coefficients())[-2:, 0]
        return stiffness / resistance if stiffness > 0 and resistance > 0 else 0.0

    @functools.cached_property
    def is_material(self) -> bool:
        """Whether it matters which point of the curve is which, and not only the curve's shape."""
        return self.dissipation.drag > 0 or self.integrands.uses_s or bool(self.stations)

    @functools.cached_property
    def is_uniform_ring(self) -> bool:
        """Whether the curve is closed and alike everywhere, so that sliding along itself changes nothing."""
        return not (self.ends or self.integrands.uses_s) and all(one.is_idle for one in self.stations)

    @functools.cached_property
    def supports(self) -> Sequence[End]:
        """The ends and then the stations, in the working chart. No chart is turned under a named station."""
        return [*self.working_ends, *self.stations]

    @functools.cached_property
    def joints(self) -> tuple[float, ...]:
        """The stations' shares of the length."""
        return tuple(station.share for station in self.stations)

    @property
    def shares(self) -> tuple[float, ...]:
        """The share of the length at each of the `supports`."""
        return (0.0, 1.0)[: len(self.ends)] + self.joints

    def turn_at(self, end: End) -> float | None:
        """Return the angle that a station keeps between its pieces. Without bending, each is a hinge."""
        return end.turn if isinstance(end, Station) and self.order == 4 else None

    @property
    def can_collapse(self) -> bool:
        """Whether the curve can shrink to a point, with an energy that stays finite."""
        stays_finite = self.order == 2 or self.is_revolved  # The bending energy of a surface has no scale.
        return stays_finite and not self.constraints and all(end.point is None for end in self.ends)

    @property
    def has_fixed_size(self) -> bool:
        """Whether the length is constrained, or the area of a surface."""
        return any(not constraint.term.encloses for constraint in self.constraints)

    @property
    def closing_wall(self) -> Wall | None:
        """The wall that both ends lie on now, if one of them slides and neither is a pole."""
        walls = {end.wall for end in self.ends if end.point is None}
        if any(end.is_pole for end in self.ends) or len(walls) != 1 or (wall := walls.pop()) is None:
            return None
        points = np.array([end.tip.point for end in self.ends])
        fixed = points[[end.point is not None for end in self.ends]]
        is_on_it = not len(fixed) or np.abs(wall.nearest(fixed) - fixed).max() <= 1e-9 * np.ptp(points)
        return wall if is_on_it else None

    @property
    def may_vary_in_stiffness(self) -> bool:
        """Whether it is a rod whose stiffness to bending may differ from one part to another."""
        return self.order == 4 and self.integrands.uses_s and not self.integrands.is_uniform

    def moves_the_ends(self, parameter: Parameter) -> bool:
        """Tell whether a parameter changes where an end or a station may lie."""
        return any(end.wall.depends_on(parameter) for end in (*self.ends, *self.stations) if end.wall)

    @property
    def has_region(self) -> bool:
        """Whether its ends leave the curve a region, whose change is what the curve sweeps."""
        if self.is_revolved:
            return not any(end.is_loose for end in self.ends)
        return all(end.point is not None for end in self.ends) or self.closing_wall is not None

    def in_chart(self, chart: TurnedChart | None) -> "Model":
        return self if chart == self.chart else replace(self, chart=chart)

    @property
    def globe(self) -> Globe:
        globe = globe_of(self.surface)
        assert globe
        return globe

    @functools.cached_property
    def working_metric(self) -> Metric:
        return self.globe.turned(self.chart.rotation) if self.chart else self.surface

    @functools.cached_property
    def sampling(self) -> Sampling:
        """The metric in the working chart, as kernels sample it."""
        return sampling_of(self.working_metric)

    @property
    def shift(self) -> Array:
        """The winding in the working chart, where every curve on a globe closes."""
        return np.zeros(2) if self.chart else self.winding

    @functools.cached_property
    def working_ends(self) -> Sequence[End]:
        return [end.mapped(self.to_work) for end in self.ends] if self.chart else self.ends

    def to_work(self, points: Array) -> Array:
        return self.chart.project(self.globe.to_sphere(points)) if self.chart else points

    def working_path(self, path: Path, rounds: int = EXACTLY) -> Path:
        """Return a path in the working chart, moved onto the walls of its ends and to its stations."""
        if self.chart:
            return path.mapped(self.to_work)
        moved = path
        if any(end.wall for end in self.ends):
            pairs = zip(self.ends, path.ends, strict=True)
            first, last = (end.nearest_place(point) - point for end, point in pairs)
            moved = replace(path, at=lambda t: path.at(t) + first + np.outer(t / math.tau, last - first))
        return through_stations(moved, self.ends, self.stations, self.sampling.norm, rounds)

    def working_guess(self, path: Path) -> Path:
        """Return the working path of an equilibrium's guess, which is also bent to its stations' angles."""
        is_held = self.order == 4 and any(station.name for station in self.stations)
        return bent_to_stations(
            self.working_path(path, ROUGHLY), self.stations if is_held else (), self.sampling
        )

    def shown(self, curve: Array, start: Array) -> Array:
        """Return a curve in the user's chart. Where that chart repeats, the curve begins near `start`."""
        return self.globe.from_sphere(self.chart.lift(curve), start) if self.chart else curve

    def _to_user(self, x: Any, y: Any) -> Any:
        assert self.chart
        return self.globe.coordinates(*self.chart.lifted(x, y))
