"""The records that pass between a flow and its storage."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array

RUNNING = "running"
FINISHED = "finished"
STEADY = "steady"
BREAKDOWN = "breakdown"
INTERRUPTED = "interrupted"
COLLAPSED = "collapsed"
PENDING, INVALID, ERROR, DAMAGED = "pending", "invalid", "error", "damaged"  # only members of ensembles
SUCCEEDED = (FINISHED, STEADY, COLLAPSED)
FAILED = (BREAKDOWN, INVALID, ERROR)
# This clause must accompany the index of a surface of revolution whose full index is unknown.
AXISYMMETRIC = "counting only disturbances that keep the axial symmetry"
FULL = "full_index", "full_nullity"  # of a surface of revolution, to all disturbances
FORCES = "tension", "shear", "moment"  # what one part of a curve exerts on the next
_OF_A_SUPPORT = "x", "y", "theta", "force_x", "force_y", "moment"


class Step(NamedTuple):
    """One accepted step in time: a row of a result's history.

    Attributes:
        time: the time at its end.
        step: its size.
        energy: the scheme's energy, with the term of λ unless the length is preserved.
        bending: the same without that term; under any other energy than the elastic one, ½ ∫ κ_g² ds.
        length: the length of the new curve in the metric, for a polygon by the trapezoidal rule.
        ratio: its longest edge over its shortest, in the chart.
        speed: the L² norm of the normal velocity; in general the root of the dissipation.
        lam: λ in this step.
        remeshed: whether the nodes were redistributed before it.
        mesh_rise: whether that alone raised the energy.

    Example:
        >>> import petscflow as pf
        >>> pf.Flow({"shape": "circle"}).step(1e-3).time
        0.001
    """

    time: float
    step: float
    energy: float
    bending: float
    length: float
    ratio: float
    speed: float
    lam: float
    remeshed: bool
    mesh_rise: bool


HISTORY = np.dtype(
    [
        ("lambda" if name == "lam" else name, "u1" if kind is bool else "<f8")
        for name, kind in Step.__annotations__.items()
    ]
)


def frame_type(nodes: int, dimension: int) -> np.dtype:
    """Return the dtype of a kept curve, with κ_g and Φ at its nodes. `dimension` is 0 if there is no Φ."""
    shapes = {"times": (), "curves": (nodes, 2), "curvature": (nodes,), "surface": (nodes, dimension)}
    return np.dtype([(name, "<f8", shape) for name, shape in shapes.items() if 0 not in shape])


def kept_frame(time: float, points: Array, curvature: Array, surface: Array | None) -> Array:
    frame = np.empty(1, frame_type(len(points), 0 if surface is None else surface.shape[1]))
    frame[0] = (time, points, curvature, surface)[: 3 if surface is None else 4]
    return frame


class Readings(NamedTuple):
    """The quantities that are computed for the last curve only."""

    figures: dict[str, Any]  # entries for the summary
    arrays: dict[str, Array]  # values at the nodes, on rank 0
    warnings: tuple[str, ...] = ()


class Film(NamedTuple):
    """Thinned curves between the kept ones. Their accuracy is not checked."""

    times: Array
    curves: Array
    surface: Array | None  # the first three coordinates


def film_nodes(nodes: int, is_open: bool) -> Array:
    """Return the indices of the nodes that a curve's film keeps."""
    count = min(nodes, 400)
    return np.linspace(0, nodes - is_open, count, endpoint=is_open).round().astype(int)


@dataclass(frozen=True)
class Snapshot:
    """The state that a flow needs to continue. The arrays are whole on rank 0 only."""

    values: dict[str, Any]
    arrays: dict[str, Array]


def support_columns(names: Iterable[str]) -> list[str]:
    """Return a table's columns for the ends or stations with these names."""
    return [f"{name}_{figure}" for name in names for figure in _OF_A_SUPPORT]


def support_figures(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Return the places and the reactions of a result's ends and stations, by their columns in a table."""
    supports = summary.get("ends", {}) | summary.get("at", {})
    rows = (
        (one["x"], one["y"], one["theta"], *(one["force"] or (None, None)), one["moment"])
        for one in supports.values()
    )
    return dict(zip(support_columns(supports), itertools.chain(*rows), strict=True))


def shown_index(summary: Mapping[str, Any]) -> str:
    """Return in a few words the index that tells whether an equilibrium is stable, as far as it is known."""
    if summary.get("unbounded"):
        return "infinite index"
    if summary.get("full_index") is not None:
        return f"full index {summary['full_index']}"
    is_revolved = "axisymmetric" in summary["case"]["flow"]
    return f"{'axisymmetric index' if is_revolved else 'index'} {summary['index']}"
