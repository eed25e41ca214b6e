"""Cuts a whole curve into the shares of the ranks, so that only rank 0 holds anything of the curve's size."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import polynomial

from petscflow.arrays import Array
from petscflow.compiled.lanes import LANES
from petscflow.linalg.partition import Partition
from petscflow.model.model import Model
from petscflow.splines.kernels.layout import DEGREE, GROUP, POINTS
from petscflow.splines.spline import Space, basis_on
from petscflow.surfaces.area import gauss

_OF_KNOTS: "WeakKeyDictionary[Space, Patch]" = WeakKeyDictionary()  # A branch tries many models on each.


@dataclass(frozen=True, eq=False)
class Patch:
    """What one rank knows of the knots. Its *elements* and *columns* are those of `kernels/layout.py`."""

    own: range  # its control points; a rank that waits has none
    controls: int  # The whole curve has so many.
    narrowest: float  # Its shortest element has this width.
    is_open: bool
    has_joints: bool
    beside: dict[int, slice]  # the control points of the supports that this rank has, by their numbers
    knots: Array  # those of its own elements that have a width
    ring: Array  # the elements' widths, with five more before them and six after
    to_nodal: Array  # how far each element without width lies before the control point of its end or joint
    is_beside: Array  # whether each element's first control point is beside an end or a joint
    middles: Array  # the width in the middle of each column's support, with five more before them

    @property
    def chunks(self) -> int:
        return _chunks(self.own)

    @property
    def widths(self) -> Array:
        return self.ring[DEGREE : -DEGREE - 1]

    @functools.cached_property
    def basis(self) -> Array:
        """The basis by element, function and power, with one element more."""
        return basis_on(self.ring)

    @functools.cached_property
    def real(self) -> Array:
        """The indices, among its own control points, of those whose elements have a width."""
        return np.flatnonzero(self.widths[DEGREE : DEGREE + len(self.own)])

    @functools.cached_property
    def own_basis(self) -> tuple[Array, Array]:
        """The basis on its own elements with a width, and the column of each one's first control point."""
        return self.basis[DEGREE + self.real], DEGREE + self.real

    def columns(self) -> tuple[Array, Array]:
        """Return for each column how often it lies round the curve, and its control point."""
        return np.divmod(self.own.start - DEGREE + np.arange((self.chunks + 1) * LANES), self.controls)


class WholeCurve(NamedTuple):
    space: Space
    past: Array  # the BDF history, by control point, level and axis
    target_speeds: Array  # by element and Gauss point


class Share(NamedTuple):
    """One rank's part of a WholeCurve."""

    patch: Patch
    past: Array
    target_speeds: Array
    arclengths: Array | None  # s at the Gauss points, if the model reads it


def shares_of(model: Model, curve: WholeCurve, ranks: int) -> Callable[[int], Share]:
    """Return the function that gives each rank's share. Its cost does not grow with the whole curve."""
    space, past, target_speeds = curve
    partition = Partition(len(space) // GROUP, ranks)
    arclengths = _arclengths(space, target_speeds) if model.integrands.uses_s else None

    def share(rank: int) -> Share:
        nodes = partition.owned(rank)
        own = range(GROUP * nodes.start, GROUP * nodes.stop)
        if ranks > 1:
            patch = _patch(space, own)
        else:
            patch = _OF_KNOTS[space] = _OF_KNOTS.get(space) or _patch(space, own)
        columns = patch.columns()[1]
        elements = space.elements_at(columns[:-LANES])
        of_elements = None if arclengths is None else arclengths[elements]
        return Share(patch, past[columns], target_speeds[elements], of_elements)

    return share


def only_share(model: Model, space: Space, controls: Array) -> Share:
    """Return the share of a single rank in a curve without a past, whose speed is to be even."""
    curve = WholeCurve(space, controls[:, None], np.ones((len(space.widths), POINTS)))
    return shares_of(model, curve, 1)(0)


def _chunks(own: range) -> int:
    return math.ceil((len(own) + DEGREE) / LANES)


def _patch(space: Space, own: range) -> Patch:
    start, count = own.start - DEGREE, _chunks(own) * LANES
    around = np.arange(start - DEGREE, start + count + DEGREE + 1) % len(space)
    elements = around[DEGREE : -DEGREE - 1]
    is_beside, to_nodal = np.zeros(count, bool), np.zeros(0, int)
    if len(space.nodal):
        is_beside = np.isin(elements, np.r_[tuple(space.beside)])
        to_nodal = _to_nodal(space, elements[space.ring[elements] == 0])
    first, last = np.searchsorted(space.starts, [own.start, own.stop])
    return Patch(
        own=own,
        controls=len(space),
        narrowest=space.narrowest,
        is_open=space.is_open,
        has_joints=bool(space.joints),
        beside={number: beside for number, beside in enumerate(space.beside) if beside.start in own},
        knots=space.knots[first : last + 1],
        ring=space.ring[around],
        to_nodal=to_nodal,
        is_beside=is_beside,
        middles=space.widths[space.elements_at(start - DEGREE - 3 + np.arange(DEGREE + count + LANES))],
    )


def _to_nodal(space: Space, elements: Array) -> Array:
    nodal = np.append(space.nodal, len(space) + space.nodal[0])
    is_after_end = space.is_open & (elements > len(space) - DEGREE)
    return np.where(is_after_end, len(space), nodal[np.searchsorted(nodal, elements)]) - elements


def _arclengths(space: Space, target_speeds: Array) -> Array:
    """Return the share of the length up to each Gauss point, which is the integral of the target speeds."""
    points, weights = gauss(POINTS)
    antiderivatives = polynomial.polyint(np.linalg.inv(polynomial.polyvander(points, POINTS - 1)))
    within = target_speeds @ polynomial.polyval(points, antiderivatives) * space.widths[:, None]
    reached = np.append(0.0, np.cumsum(target_speeds @ weights * space.widths))
    return (reached[:-1, None] + within) / reached[-1]
