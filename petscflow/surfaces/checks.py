"""These functions check that a curve lies on a surface, and that a user's surface is consistent."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.checks import bad_node, first_true, shown
from petscflow.curves.paths import Path
from petscflow.errors import InputError
from petscflow.surfaces.cells import Barriers
from petscflow.surfaces.metric import Metric, checks_of, grid_of

_PROBES = 64  # A surface is checked at about this many points of a curve.
_SPACING = 0.05  # A path is probed for barriers at this spacing, in cells.
_ON_IT = 5e-3  # Up to this level beyond a barrier's outline, a point counts as on it.
_GRAZING = 0.05  # Up to this level the layer can push a path out again.
_ROUND_IT = "move it, or join points outside the barriers by curve.route = 'shortest'"


def check_metric(metric: Metric, points: Array) -> None:
    """Raise InputError unless the curve lies in the domain and the metric passes its own checks near it."""
    if (barriers := _barriers_of(metric)) and (
        node := first_true(barriers.contain(points, _ON_IT))
    ) is not None:
        raise bad_node(points, node, f"lies in a barrier of missing cells; {_ROUND_IT}")
    if (node := first_true(~metric.contains(points))) is not None:
        domain = f"the domain of the {metric.name} metric ({metric.domain})"
        advice = "move the curve with curve.center and curve.scale"
        raise bad_node(points, node, f"lies outside {domain}; {advice}")
    for check in checks_of(metric):
        check(metric, points[:: len(points) // _PROBES + 1])


def check_clear(metric: Metric, path: Path) -> None:
    """Raise InputError if a path crosses a barrier of the metric's grid, however thin."""
    if not (barriers := _barriers_of(metric)):
        return
    sites = np.union1d(np.linspace(0, math.tau, 1000), path.breaks)
    steps = np.diff(path.at(sites), axis=0) / grid_of(metric).spacing
    reached = np.append(0, np.cumsum(np.hypot(*steps.T)))
    points = path.at(np.interp(np.arange(0, reached[-1], _SPACING), reached, sites))
    if (node := first_true(barriers.contain(points, _GRAZING))) is not None:
        raise InputError(
            f"the curve crosses a barrier of missing cells at {shown(points[node])}; {_ROUND_IT}"
        )


def _barriers_of(metric: Metric) -> Barriers | None:
    grid = grid_of(metric)
    return grid and grid.barriers


def check_periods(metric: Metric, points: Array) -> None:
    probes = around(metric, points)
    tensors = metric.tensor(probes)
    for axis, period in zip("xy", np.diag(metric.periods), strict=True):
        if not (_difference(metric.tensor(probes + period), tensors) <= 1e-6).all():
            raise InputError(f"metric.periods: g does not repeat after {period.sum():g} in {axis}")


def check_embedding(metric: Metric, points: Array) -> None:
    probes, size = around(metric, points), min(np.ptp(points, axis=0).max(), 1.0)
    if metric.embed(probes) is None:
        return

    def defect(spacing: float) -> Array:
        ahead, behind = (
            np.array([metric.embed(probes + step) for step in h * np.eye(2)]) for h in (spacing, -spacing)
        )
        slopes = (ahead - behind) / (2 * spacing)
        return _difference(np.einsum("ink,jnk->nij", slopes, slopes), metric.tensor(probes))

    # A true defect shows at every spacing; truncation and rounding errors do not.
    defects = np.fmin.reduce([defect(size * 10.0**-digits) for digits in (3, 4, 5, 6, 7)])
    if (probe := first_true(~(defects < 1e-6))) is not None:
        fault = "is not conformal with the factor g" if metric.conformal else "does not give metric.tensor"
        raise InputError(
            f"metric.embedding {fault} at {shown(probes[probe])}, and misses by {defects[probe]:.2g}; "
            "give the embedding alone, or the metric alone"
        )


def around(metric: Metric, points: Array) -> Array:
    """Return these points and as many beside them, since a defect may vanish on the curve itself."""
    offsets = 0.2 * np.ptp(points, axis=0).max() * np.random.default_rng(0).uniform(-1, 1, points.shape)
    probes = np.vstack([points, points + offsets])
    return probes[metric.contains(probes)]


def _difference(tensors: Array, expected: Array) -> Array:
    return np.abs(tensors - expected).max(axis=(1, 2)) / np.abs(expected).max(axis=(1, 2))
