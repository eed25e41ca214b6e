"""The public `Result` of a flow or an equilibrium."""

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError, shown
from petscflow.records import Film, shown_index
from petscflow.showing import Shown

if TYPE_CHECKING:  # metrics import Numba, which would slow down the loading of a result
    from petscflow.storage.kept import KeptCurves
    from petscflow.surfaces.metric import Metric


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """What a flow left, or an equilibrium: from `run`, `equilibrium` or `load`.

    Large arrays are mapped from the file, and read only where they are used. An attribute that does not apply
    is `None`. The figures of the kept curves come from their points, and are as accurate as those resolve
    them.

    Attributes:
        summary: the last state, with `time`, `energy`, `length`, the estimated `error` and the `case`.
        history: an array for each field of `Step`, with an entry for each step. `lam` is called "lambda".
        times: the times of the kept curves.
        curves: the kept curves in the chart, of shape (times, nodes, 2).
        curvature: κ_g on them, of shape (times, nodes).
        surface: the kept curves in space, if the metric has an embedding.
        grid: the values of a measured metric.
        film: the `times`, `curves` and `surface` of the thinned curves that animations show.
        tension: the force along a spline's last curve, at each of its points.
        moment: its bending moment.
        shear: the force across it. These three are what the later part of the curve exerts on the earlier,
            along the tangent, anticlockwise, and to the left. At a station they are those just before it.
        modes: for each eigenvalue, a row of normal displacements with a dissipation of 1. Those of a multiple
            eigenvalue are one basis among many.
        normals: an equilibrium's unit normals, as vectors in the chart.

    Example:
        >>> import petscflow as pf
        >>> result = pf.run("square")
        >>> result.curves.shape[1:], round(float(result.area[-1]), 2)
        ((256, 2), 3.14)
    """

    summary: dict[str, Any]
    history: dict[str, Array]
    times: Array
    curves: Array
    curvature: Array
    surface: Array | None = None
    grid: Array | None = None
    modes: Array | None = None
    normals: Array | None = None
    film: Film | None = None
    tension: Array | None = None
    moment: Array | None = None
    shear: Array | None = None
    _samples: Array | None = None  # the last curve, at as many points as its knots need
    # With stations: the samples' shares of the length, and each mode's whole displacement of them.
    _shares: Array | None = None
    _displacements: Array | None = None
    _diagrams: Array | None = None  # rows of shares and the three forces, with both sides of each jump
    _azimuthal: Array | None = None  # the modes of all wavenumbers from 1 on, in rows
    _metric: "Metric | None" = None  # the metric of the computation, if that was a Python object

    @property
    def status(self) -> str:
        """It is "finished", "steady", "collapsed", "breakdown" or "interrupted"."""
        return self.summary["status"]

    @property
    def reason(self) -> str:
        """A sentence on the status. After a breakdown it says what to try."""
        return self.summary["reason"]

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result."""
        return self.summary["warnings"]

    @property
    def notes(self) -> list[str]:
        """What was read for the initial curve, and what was skipped, joined or dropped."""
        return self.summary.get("notes", [])

    @property
    def eigenvalues(self) -> Array | None:
        """The lowest eigenvalues of an equilibrium, ascending."""
        return np.array(self.summary["eigenvalues"]) if "eigenvalues" in self.summary else None

    @property
    def azimuthal_modes(self) -> list[Array] | None:
        """For each entry m of `summary["azimuthal"]`, the rows U of its modes U cos mφ along `normals`.

        Entry 0 is `modes`. In the others, each U has the largest value 1.
        """
        if self._azimuthal is None or self.modes is None:
            return None
        return [
            self.modes,
            *np.split(self._azimuthal, np.cumsum([*map(len, self.summary["azimuthal"][1:-1])])),
        ]

    @functools.cached_property
    def area(self) -> Array:
        """The area that each kept curve encloses in the metric, or the area of its surface of revolution.

        The first is positive, and on a sphere a simple curve keeps the side that it began with. It is NaN if
        the curve winds round the surface, if its metric was made of functions and has been lost, and where a
        curved wall closes any curve but the last.
        """
        return kept_curves(self).areas()

    @functools.cached_property
    def volume(self) -> Array | None:
        """The volume of each kept curve's surface of revolution."""
        return kept_curves(self).volumes()

    @functools.cached_property
    def turning_number(self) -> Array:
        """The turns of each kept curve's tangent in the chart: whole numbers, unless it is open."""
        return kept_curves(self).turning_numbers()

    @functools.cached_property
    def crossings(self) -> Array:
        """How often each kept curve crosses itself on the surface. Counting stops at 1,000."""
        return kept_curves(self).crossings()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_metric": None}  # a metric holds functions, which may not pickle

    def pushed(self, mode: int, amount: float) -> Array:
        """An equilibrium's points, moved along the `mode` of this number by at most `amount` × length / 2π.

        Raises `InputError` if there is no such mode.
        """
        if self.modes is None or self.normals is None:
            raise InputError("this result is no equilibrium, so it has no modes")
        if not isinstance(mode, int | np.integer) or not 0 <= mode < len(self.modes):
            raise InputError(
                f"the equilibrium has the modes 0 to {len(self.modes) - 1}, and no mode {mode!r}"
            )
        farthest = amount * self.summary["length"] / math.tau
        if (
            self._displacements is not None and self._shares is not None
        ):  # A corner has no normal to move along.
            is_open, count = "ends" in self.summary, self.curves.shape[1]
            rho, period = np.linspace(0, 1, count, endpoint=is_open), None if is_open else 1.0
            moves = [np.interp(rho, self._shares, z, period=period) for z in self._displacements[mode].T]
            return self.curves[-1] + farthest * np.transpose(moves)
        heights = self.modes[mode] * (farthest / np.abs(self.modes[mode]).max())
        return self.curves[-1] + heights[:, None] * self.normals

    def __repr__(self) -> str:
        if self.modes is not None:
            index, energy = shown_index(self.summary), self.summary["energy"]
            return f"<Result: an equilibrium of {index}, with energy {shown(energy, 6)}>"
        return f"<Result: {self.status} at t = {self.summary['time']:g}, {len(self.times)} curves>"


def kept_curves(result: Result) -> "KeptCurves":
    from petscflow.storage.kept import KeptCurves

    return KeptCurves(result.summary, result.curves, result.grid, result._metric)  # noqa: SLF001


def finest_points(result: Result) -> Array:
    """Return the most finely sampled points of a result's last curve."""
    samples, last = result._samples, result.curves[-1]  # noqa: SLF001
    return np.array(last if samples is None or len(samples) < len(last) else samples)


def pushed_points(result: Result, mode: int, amount: float) -> Array:
    """Return what `Result.pushed` does, but at points that include any stations."""
    nodes, samples, moves = result.pushed(mode, amount), result._samples, result._displacements  # noqa: SLF001
    if samples is None or moves is None:
        return nodes
    return samples + amount * result.summary["length"] / math.tau * moves[mode]


def with_metric(result: Result, metric: "Metric | None") -> Result:
    return replace(result, _metric=metric)


def diagrams_of(result: Result) -> Array | None:
    """Return rows of shares and of the three forces at those, if the last curve is in pieces."""
    return result._diagrams  # noqa: SLF001
