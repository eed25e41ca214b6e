"""The discrete equations of an equilibrium on any knots, and what is measured on a curve without a solve."""

import functools
import math
from collections.abc import Callable

import numpy as np

from petscflow.arrays import Array
from petscflow.case.parametrised import ParametrisedCase
from petscflow.curves.paths import Outline
from petscflow.equilibria.mass import Mass
from petscflow.equilibria.state import State, displacement
from petscflow.errors import InputError
from petscflow.linalg.system import SystemMaker
from petscflow.model import region
from petscflow.model.model import Model
from petscflow.parallel.team import Team
from petscflow.splines.equations import NAMES, Equations, Workspace
from petscflow.splines.features import with_features
from petscflow.splines.joints import with_supports_in_place
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.mesh import Resolution
from petscflow.splines.patches import only_share
from petscflow.surfaces.metric import length_in
from petscflow.surfaces.sphere import TurnedChart

_KEPT_SIZES = 4  # Refinement goes back and forth between a few numbers of control points.


class Discretisation:
    """The solver for one number of control points, with the curve and the matrix that it holds at present."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.equations: Equations | None = None
        self.space: object = None  # that of the equations
        self.curve: object = None
        self.matrix: object = None


class Problem:
    """A parametrised case with its solvers. Before each evaluation it calls `tick`, which may stop it."""

    def __init__(
        self, case: ParametrisedCase, team: Team, make_system: SystemMaker, tick: Callable[[], None]
    ) -> None:
        self.case, self.team, self.make_system, self.tick = case, team, make_system, tick
        self._discretisations: dict[int, Discretisation] = {}
        self.contrasts: dict[TurnedChart, float] = {}  # the variation of √g along each chart's first curve
        self.relaxation: Array | float = 0.0  # A homotopy adds this to the constraints' values.
        self.solves = 0
        self.options: dict[str, str] = {}  # PETSc's options that chose the solver
        self.unused_options: list[str] = []

    def model(self, state: State) -> Model:
        return self.case.model(state.value, state.chart)

    def with_supports_in_place(self, state: State) -> State:
        """Move a curve so that its ends and stations meet their conditions, at their shares of the length."""
        if not (model := self.model(state)).supports:
            return state
        spline = state._replace(space=state.space.stretched(model.joints)).spline(model.shift)
        return state.with_spline(with_supports_in_place(model, spline))

    def discretisation(self, curve: "Curve") -> tuple[Discretisation, Equations]:
        """Return the solver and the equations for a curve's model and knots. Their iterate may be another."""
        model, space, kept = curve.model, curve.state.space, self._discretisations
        found = kept.pop(len(space), None)
        found = found or Discretisation(
            Workspace(self.make_system(len(space) // GROUP, NAMES, not space.is_open))
        )
        kept[len(space)] = found
        if len(kept) > _KEPT_SIZES:
            kept.pop(next(iter(kept))).workspace.system.close()
        equations = found.equations
        if not equations or equations.model is not model or found.space is not space:
            share = only_share(model, space, curve.spline.controls)
            equations = found.equations = Equations(model, self.team, share, found.workspace)
            found.space, found.curve, found.matrix = space, None, None
        return found, equations

    def equations_at(self, curve: "Curve") -> Equations:
        """Return the equations with this curve as their iterate."""
        found, equations = self.discretisation(curve)
        if found.curve is not curve:
            equations.iterate.take_curve(curve.spline.controls)
            equations.stay()
            found.curve = curve
        return equations

    def close(self) -> None:
        while self._discretisations:
            self._discretisations.popitem()[1].workspace.system.close()


class Curve:
    """A state with its energy, its mass matrix and its typical sizes. Making one may raise Breakdown."""

    def __init__(self, problem: Problem, state: State, tolerance: float) -> None:
        problem.tick()
        self.problem, self.state, self.tolerance = problem, problem.with_supports_in_place(state), tolerance
        model, resolution = self.model, Resolution(tolerance)
        self.spline = self.state.spline(model.shift)
        equations = problem.equations_at(self)
        self.measures = equations.iterate.measure(resolution.tolerances(equations.iterate.length()))
        length = self.measures.length
        self._indicator = equations.iterate.error_indicator()
        coefficients = model.coefficients(state.multipliers)
        # The terms that enclose count as zero here, and `integral` finds those that are needed.
        self.energetics = equations.evaluator.evaluate(
            length, coefficients, [0.0] * len(coefficients), state.angles
        )
        self.state = self.state._replace(angles=tuple(self.energetics.angles))
        self.mass = Mass(equations, self.state.space)
        if model.may_vary_in_stiffness:  # The soft parts of a rod set its low eigenvalues.
            scales = self.energetics.scales._replace(stiffness=self.mass.harmonic_stiffness)
            self.energetics = self.energetics._replace(scales=scales)
        self.radius = length / math.tau  # Displacements are relative to this.
        # This is the wave number of the curve's bends.
        scales, bending = self.energetics.scales, self.measures.bending
        self.bend, self.lowest = scales.bend(bending), scales.lowest(bending)
        # This is the eigenvalue of a wave as long as the bends, which do not count in a flow of second order.
        self.scale = self.lowest * (self.bend * self.radius) ** 2 if model.order == 4 else self.lowest

    @property
    def model(self) -> Model:
        """The model, with its parameter set to this curve's value."""
        return self.problem.model(self.state)

    @functools.cached_property
    def error_indicator(self) -> Array:
        """It is above 1 on the elements that are too long for the `tolerance`."""
        return with_features(self._indicator, self.model, self.spline, self.tolerance)

    def integral(self, term: int) -> float:
        model = self.model
        if not model.terms[term].encloses:
            return self.energetics.integrals[term]
        return region.integral_of(model, model.terms[term], self.outline)

    @functools.cached_property
    def outline(self) -> Outline:
        return self.spline.outline()

    @functools.cached_property
    def excess(self) -> Array:
        """By how much each constrained term exceeds its prescribed value."""
        model = self.model
        pairs = zip(model.constraint_terms, model.prescribed.values(), strict=True)
        excess = [self.integral(term) - value for term, value in pairs]
        if math.isnan(sum(excess)):
            raise InputError(
                "the curve's area cannot be found: straight lines to its centre leave the metric's domain"
            )
        return np.array(excess) - self.problem.relaxation

    @functools.cached_property
    def constraint_sizes(self) -> list[float]:
        """About how much each constrained term changes in a displacement by the radius."""
        model, sizes = self.model, self.energetics.sizes
        return [
            sizes[i] * self.radius ** (2 if model.terms[i].encloses else 1) for i in model.constraint_terms
        ]

    def relative(self, excess: Array) -> float:
        """Return the largest excess of a constraint, relative to its size."""
        return max(
            (abs(one) / size for one, size in zip(excess.tolist(), self.constraint_sizes, strict=True)),
            default=0.0,
        )

    def strain(self, step: Array) -> float:
        """Return the largest relative change of the tangent that a step makes."""
        move = displacement(step, self.state.space)
        (points, tangents), slopes = self.spline.jet(self.mass.points, 2), move.jet(self.mass.points, 2)[1]
        # The metric's mean along the curve measures it, so that shearing the chart changes nothing.
        tensor = [np.mean(entry) for entry in self.model.sampling.tensor(points)]
        return max((length_in(tensor, *slopes.T) / length_in(tensor, *tangents.T)).max(), 1e-300)

    def residual(self, increment: Array, shift: float) -> float:
        """Measure the force on the curve from its increment for a shift above all growth rates.

        The result is the displacement, over the radius, that would cause as large a force in a usual mode.
        """
        residual = max(self.mass.norm(increment) * shift / self.scale, self.relative(self.excess))
        # An end or a station may have to move along the curve, where the mass does not see it.
        if len(nodal := self.state.space.nodal) and not self.model.is_uniform_ring:
            moves = displacement(increment, self.state.space).controls[nodal]
            distances = self.model.sampling.norm(self.spline.controls[nodal], moves)
            residual = max(residual, distances.max() / self.radius)
        return residual
