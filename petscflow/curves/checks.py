"""This module checks that a flow can start from a polygon."""

import numpy as np

from petscflow.arrays import Array
from petscflow.curves.polygon import Shift, edge_lengths, turning_angles
from petscflow.errors import BadPoint, InputError

MIN_NODES, MAX_NODES = 3, 10_000_000
SMALLEST, LARGEST = 1e-30, 1e30  # Time scales are fourth powers of lengths, and are safe between these.
_ROUNDING = 4 * np.finfo(float).eps


def check_polygon(points: Array, shift: Shift) -> None:
    """Check the paper's assumption (A): edges have length, and vertex normals exist and span the plane."""
    if not MIN_NODES - (shift is None) <= len(points) <= MAX_NODES:
        raise InputError(f"a curve needs {MIN_NODES} to {MAX_NODES:,} nodes, and this has {len(points):,}")
    reach = np.abs(points).max(axis=1)
    if (node := first_true(~(reach < LARGEST))) is not None:
        raise bad_node(points, node, f"is not finite, or beyond {LARGEST:g}; lower curve.scale")
    lengths = edge_lengths(points, shift)
    least = np.maximum(_ROUNDING * reach, SMALLEST)[: len(lengths)]
    if (node := first_true(lengths <= least)) is not None:
        raise bad_node(points, node, "and the next coincide; raise curve.scale, or lower curve.nodes")
    if shift is not None and not shift.any():
        offsets = points - points[0]
        direction = offsets[np.hypot(*offsets.T).argmax()]
        if np.abs(offsets @ [-direction[1], direction[0]]).max() <= 1e-10 * (direction @ direction):
            raise InputError("all points of the curve lie on a line")
    if (node := first_true(np.abs(turning_angles(points, shift)) > np.pi - 1e-12)) is not None:
        raise bad_node(
            points, node, "is where it doubles back on itself and has no normal; change curve.nodes"
        )


def bad_node(points: Array, node: int, fault: str) -> BadPoint:
    return BadPoint(f"node {node} of the curve, {shown(points[node])}, {fault}", points[node])


def first_true(mask: Array) -> int | None:
    return int(mask.argmax()) if mask.any() else None


def shown(point: Array) -> str:
    return f"({point[0]:g}, {point[1]:g})"
