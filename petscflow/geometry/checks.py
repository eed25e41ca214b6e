"""Whether a flow can start from a curve in a metric."""

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import BadPoint, InputError
from petscflow.geometry.metric import Metric, check_at
from petscflow.geometry.polygon import Shift, edge_lengths, turning_angles

MIN_NODES, MAX_NODES = 3, 10_000_000
SMALLEST, LARGEST = 1e-30, 1e30  # lengths whose fourth powers, the time scales, are safe to work with
_ROUNDING = 4 * np.finfo(float).eps


def check_polygon(points: Array, shift: Shift) -> None:
    """The paper's assumption (A): edges have length, and the vertex normals exist and span the plane."""
    if not MIN_NODES - (shift is None) <= len(points) <= MAX_NODES:
        raise InputError(f"a curve needs {MIN_NODES} to {MAX_NODES:,} nodes, and this has {len(points):,}")
    if (node := _first(~(np.abs(points).max(axis=1) < LARGEST))) is not None:
        raise _bad(points, node, f"is not finite, or beyond {LARGEST:g}; lower curve.scale")
    lengths = edge_lengths(points, shift)
    if (
        node := _first(
            lengths <= np.maximum(_ROUNDING * np.abs(points).max(axis=1), SMALLEST)[: len(lengths)]
        )
    ) is not None:
        raise _bad(points, node, "and the next coincide; raise curve.scale, or lower curve.nodes")
    if shift is not None and not shift.any():
        offsets = points - points[0]
        direction = offsets[np.hypot(*offsets.T).argmax()]
        if np.abs(offsets @ [-direction[1], direction[0]]).max() <= 1e-10 * (direction @ direction):
            raise InputError("all points of the curve lie on a line")
    if (node := _first(np.abs(turning_angles(points, shift)) > np.pi - 1e-12)) is not None:
        raise _bad(points, node, "is where it doubles back on itself and has no normal; change curve.nodes")


def check_metric(metric: Metric, points: Array) -> None:
    """The curve lies in the domain, and near it the periods and the embedding fit the metric."""
    if (node := _first(~metric.contains(points))) is not None:
        domain = f"the domain of the {metric.name} metric ({metric.domain})"
        raise _bad(points, node, f"lies outside {domain}; move the curve with curve.center and curve.scale")
    if metric.name not in ("formula", "python", "graph", "revolution"):
        return
    probes = points[:: len(points) // 64 + 1]
    check_at(metric, probes)
    size = np.ptp(points, axis=0).max()
    probes = np.vstack([probes, probes + 0.2 * size * np.random.default_rng(0).uniform(-1, 1, probes.shape)])
    probes = probes[metric.contains(probes)]
    tensors = metric.tensor(probes)
    for axis, period in zip("xy", np.diag(metric.periods), strict=True):
        if not (_difference(metric.tensor(probes + period), tensors) <= 1e-6).all():
            raise InputError(f"metric.periods: g does not repeat after {period.sum():g} in {axis}")
    if metric.embed(probes) is not None and metric.name in ("formula", "python"):
        _check_embedding(metric, probes, min(size, 1.0))


def _difference(tensors: Array, expected: Array) -> Array:
    return np.abs(tensors - expected).max(axis=(1, 2)) / np.abs(expected).max(axis=(1, 2))


def _check_embedding(metric: Metric, probes: Array, size: float) -> None:
    def defect(spacing: float) -> Array:
        ahead, behind = (
            np.array([metric.embed(probes + step) for step in h * np.eye(2)]) for h in (spacing, -spacing)
        )
        slopes = (ahead - behind) / (2 * spacing)
        return _difference(np.einsum("ink,jnk->nij", slopes, slopes), metric.tensor(probes))

    # A true defect shows at every spacing; truncation and rounding errors do not.
    defects = np.fmin.reduce([defect(size * 10.0**-digits) for digits in (3, 4, 5, 6, 7)])
    if (probe := _first(~(defects < 1e-6))) is not None:
        fault = "is not conformal with the factor g" if metric.conformal else "does not give metric.tensor"
        raise InputError(
            f"metric.embedding {fault} at {_show(probes[probe])}, and misses by {defects[probe]:.2g}; "
            "give the embedding alone, or the metric alone"
        )


def _bad(points: Array, node: int, fault: str) -> BadPoint:
    return BadPoint(f"node {node} of the curve, {_show(points[node])}, {fault}", points[node])


def _first(mask: Array) -> int | None:
    return int(mask.argmax()) if mask.any() else None


def _show(point: Array) -> str:
    return f"({point[0]:g}, {point[1]:g})"
