"""The problem that a flow or an equilibrium solves."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.paths import Path
from petscflow.model.ends import End
from petscflow.model.integrands import ROW, Integrands
from petscflow.model.terms import Constraint, Density, Term, WeightedTerm
from petscflow.model.walls import Wall
from petscflow.surfaces.metric import Globe, Metric, Sampling, globe_of, sampling_of
from petscflow.surfaces.sphere import TurnedChart

TANGENTIAL = 1e-3  # the sine of the angle to a wall, below which that no longer holds an end along the curve


@dataclass(frozen=True)
class Dissipation:
    """½ ∫ resistance × (V_ν² + drag V_τ²) ds, for the velocity V of the material."""

    resistance: Density = lambda p: 1.0
    drag: float = 0.0


@dataclass(frozen=True, eq=False)
class Model:
    """Everything is given in the user's chart. The properties that say so are in the chart of the work."""

    surface: Metric
    energy: Sequence[WeightedTerm]
    constraints: Sequence[Constraint] = ()
    ends: Sequence[End] = ()  # none if the curve is closed
    dissipation: Dissipation = Dissipation()
    is_revolved: bool = False  # whether the curve is the profile of a surface round the y axis
    sense: float = 1.0  # 1 if the region that counts lies to the curve's left, and −1 if to its right
    winding: Array = field(default_factory=lambda: np.zeros(2))  # from a closed curve's start to its end
    anchor: Array | None = None  # the region of a curve that winds reaches to the straight line through here
    chart: TurnedChart | None = None  # on a globe, the one that the work is done in

    @functools.cached_property
    def terms(self) -> list[Term]:
        """The priced ones and then the held ones. Lists of prices and of amounts have this order."""
        return [weighted.term for weighted in self.energy] + [
            constraint.term for constraint in self.constraints
        ]

    @property
    def constraint_terms(self) -> range:
        return range(len(self.energy), len(self.terms))

    @functools.cached_property
    def enclosing_terms(self) -> list[int]:
        return [i for i, term in enumerate(self.terms) if term.encloses]

    def coefficients(self, multipliers: Sequence[float] | None = None) -> list[float]:
        """The price of a held term is its multiplier, and zero until that is known."""
        return [entry.coefficient for entry in self.energy] + list(
            multipliers or [0.0] * len(self.constraints)
        )

    def named_coefficients(self, coefficients: Sequence[float]) -> dict[str, float]:
        return {
            term.coefficient_name: coefficient
            for term, coefficient in zip(self.terms, coefficients, strict=True)
            if term.coefficient_name
        }

    def named_integrals(self, integrals: Sequence[float]) -> dict[str, float]:
        return {term.name: amount for term, amount in zip(self.terms, integrals, strict=True)}

    @functools.cached_property
    def integrands(self) -> Integrands:
        to_user = self._to_user if self.chart else None
        return Integrands(self.terms, len(self.constraints), self.dissipation.resistance, to_user)

    @property
    def order(self) -> int:
        """Of the equation in space. The flow smooths a length in a time that is this power of it."""
        return self.integrands.order

    @property
    def uniform_rate(self) -> float:
        """The stiffness over the resistance, if that is one positive number for all curves; or else 0."""
        if not self.integrands.is_uniform:
            return 0.0
        stiffness, resistance = self.integrands.values(np.ones((len(ROW), 1)), self.coefficients())[-2:, 0]
        return stiffness / resistance if stiffness > 0 and resistance > 0 else 0.0

    @property
    def is_material(self) -> bool:
        """Whether it matters which point of the curve is which, and not only the curve's shape."""
        return self.dissipation.drag > 0 or self.integrands.uses_s

    @property
    def can_collapse(self) -> bool:
        """Whether the curve can shrink to a point, with an energy that stays finite."""
        stays_finite = self.order == 2 or self.is_revolved  # the bending energy of a surface has no scale
        return stays_finite and not self.constraints and all(end.point is None for end in self.ends)

    @property
    def has_fixed_size(self) -> bool:
        """Whether the length is held, or the area of a surface."""
        return any(not constraint.term.encloses for constraint in self.constraints)

    @functools.cached_property
    def closing_wall(self) -> Wall | None:
        """The one that both ends of a plain curve lie on, if one of them slides."""
        walls = {end.wall for end in self.ends if end.point is None}
        if self.is_revolved or len(walls) != 1 or (wall := walls.pop()) is None:
            return None
        points = np.array([end.tip.point for end in self.ends])
        fixed = points[[end.point is not None for end in self.ends]]
        return (
            wall
            if not len(fixed) or np.abs(wall.nearest(fixed) - fixed).max() <= 1e-9 * np.ptp(points)
            else None
        )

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

    @property
    def sampling(self) -> Sampling:
        """In the chart of the work."""
        return sampling_of(self.working_metric)

    @property
    def shift(self) -> Array:
        """The winding in the chart of the work, where every curve on a globe closes."""
        return np.zeros(2) if self.chart else self.winding

    @functools.cached_property
    def working_ends(self) -> Sequence[End]:
        return [end.mapped(self.to_work) for end in self.ends] if self.chart else self.ends

    def to_work(self, points: Array) -> Array:
        return self.chart.project(self.globe.to_sphere(points)) if self.chart else points

    def working_path(self, path: Path) -> Path:
        """In the chart of the work, and with its ends on their walls."""
        if self.chart:
            return path.mapped(self.to_work)
        if not any(end.wall for end in self.ends):
            return path
        first, last = (
            end.nearest_place(point) - point for end, point in zip(self.ends, path.ends, strict=True)
        )
        return replace(path, at=lambda t: path.at(t) + first + np.outer(t / math.tau, last - first))

    def shown(self, curve: Array, start: Array) -> Array:
        """In the user's chart. Where that repeats, the curve begins near `start`."""
        return self.globe.from_sphere(self.chart.lift(curve), start) if self.chart else curve

    def _to_user(self, x: Any, y: Any) -> Any:
        assert self.chart
        return self.globe.coordinates(*self.chart.lifted(x, y))
