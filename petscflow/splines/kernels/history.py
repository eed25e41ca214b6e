"""Predicts an iterate from the BDF history, corrects it, and takes an accepted one into the history.

The past is kept as in DASSL (Brenan, Campbell and Petzold, 1989): level j is the j-th divided difference
of the control points in time, times the ages of the last j curves. Level 0 is the curve itself.
"""

from typing import NamedTuple

from petscflow.arrays import Array
from petscflow.compiled.blocks import store, zeros
from petscflow.compiled.jit import entries, inline, light_kernel
from petscflow.compiled.lanes import EACH, LANES, lanes
from petscflow.compiled.rows import GHOSTS
from petscflow.splines.kernels.layout import (
    CORRECTION,
    DEGREE,
    FIELDS,
    GROUP,
    HIGHER,
    LOWER,
    MULTIPLIER,
    OWN,
    POSITION,
    UNROLLED,
    VELOCITY,
    value,
)

MAX_ORDER = 6
LEVELS = MAX_ORDER + 2
_ONE = (0,)
_UNUSED_GHOSTS = GHOSTS * GROUP - DEGREE


class Places(NamedTuple):
    """The arrays that locate an iterate's Gauss points, where the metric is to be sampled."""

    basis: Array  # these two are the Elements'
    periods: Array
    points: Array  # gets x and y in its first two rows


@light_kernel
def predict(past: Array, weights: Array, order: int, iterate: Array, places: Places) -> None:
    """Extrapolate, with μ = 0. `weights` has each level's share in the position, and in the velocity."""
    zero = zeros(EACH, _ONE)
    for axis in range(2):
        for i in range(iterate.shape[1] // LANES):
            position = velocity = zero
            for level in range(order, -1, -1):
                difference = lanes(past[level, axis], i)
                position = position + weights[0, level] * difference
                velocity = velocity + weights[1, level] * difference
            store(iterate[POSITION + axis], i, position)
            store(iterate[VELOCITY + axis], i, velocity)
            store(iterate[LOWER + axis], i, weights[0, order] * lanes(past[order, axis], i))
            higher = lanes(past[order + 1, axis], i)
            store(iterate[HIGHER + axis], i, -weights[0, order + 1] * higher)
            for row in (OWN + axis, CORRECTION + axis, MULTIPLIER):
                store(iterate[row], i, zero)
    _locate(iterate, places)


@inline
def _locate(iterate: Array, places: Places) -> None:
    for axis in range(2):
        for i in range(iterate.shape[1] // LANES):
            unrolled = lanes(iterate[POSITION + axis], i) + lanes(places.periods[axis], i)
            store(iterate[UNROLLED + axis], i, unrolled)
        for i in range(places.points.shape[1] // LANES):
            store(places.points[axis], i, value(places.basis, iterate[UNROLLED + axis], i, 0))


@light_kernel
def correct(ghosted: Array, leading: float, units: Array, iterate: Array, places: Places) -> None:
    """Add an increment, given with its ghosts. `units` are the Elements'.

    The velocity gets it as it is. The change of the rounded position would be mostly noise on long elements
    during short steps, whose drag would then pull at the short ones.
    """
    increment = entries(ghosted, _UNUSED_GHOSTS * FIELDS)
    for i in range(min(len(increment) // FIELDS, iterate.shape[1])):
        iterate[MULTIPLIER, i] += units[DEGREE + i] * increment[FIELDS * i + MULTIPLIER]
        for axis in range(2):
            iterate[CORRECTION + axis, i] = increment[FIELDS * i + axis]
    for axis in range(2):
        for i in range(iterate.shape[1] // LANES):
            change, velocity = lanes(iterate[CORRECTION + axis], i), iterate[VELOCITY + axis]
            store(velocity, i, lanes(velocity, i) + leading * change)
            for row in (POSITION, LOWER, OWN, HIGHER):
                store(iterate[row + axis], i, lanes(iterate[row + axis], i) + change)
    _locate(iterate, places)


@light_kernel
def remember(iterate: Array, weights: Array, order: int, past: Array) -> None:
    for axis in range(2):
        for i in range(iterate.shape[1] // LANES):
            if order + 2 < LEVELS:
                store(past[order + 2, axis], i, lanes(iterate[HIGHER + axis], i))
            difference = lanes(iterate[OWN + axis], i)
            store(past[order + 1, axis], i, difference)
            for level in range(order, 0, -1):
                difference = difference + weights[0, level] * lanes(past[level, axis], i)
                store(past[level, axis], i, difference)
            store(past[0, axis], i, lanes(iterate[POSITION + axis], i))
