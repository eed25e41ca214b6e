"""Measures an iterate: its length, bending, errors of the step and the elements, frame and integrals."""

import functools
import math
from typing import NamedTuple

from petscflow.arrays import Array
from petscflow.compiled.blocks import Size, maximum, store, zeros
from petscflow.compiled.dense import squared
from petscflow.compiled.jit import entries, inline, light_kernel
from petscflow.compiled.lanes import EACH, LANES, aligned, lanes, lanes_from, routine
from petscflow.model.integrands import ROW
from petscflow.splines.kernels import density
from petscflow.splines.kernels.layout import (
    CORRECTION,
    DEGREE,
    FIGURE,
    FUNCTIONS,
    JET,
    MEANS,
    POINTS,
    SUMS,
    UNROLLED,
    VELOCITY,
    Elements,
    put_jet,
    put_sample,
    value,
)

_measure, _frame = routine(density.measurement), routine(density.frame)

_FIGURES = len(FIGURE)
_VALUES = 10  # the iterate's rows from its velocity to its correction
_STRAIN, _JUMP, _WEIGHT = JET + _VALUES, JET + _VALUES + 2, JET + _VALUES + 4
_ONE = (0,)
ROUNDING = 50 * 2.0**-52  # No error below this share of the coordinates is asked for.


class Measures(NamedTuple):
    """A curve's measures, saved in checkpoints. Over the ranks, three are sums and the rest are maxima."""

    length: float
    bending: float  # ½ ∫ κ_g², whatever the model's energy is
    dissipation: float  # ∫ V_ν² + drag V_τ², for the velocity V
    lower: float  # these three: normal distances from the predictions, over what a step is allowed
    own: float
    higher: float
    correction: float  # Newton's last increment, over the same
    strain: float  # the relative change of the tangent that it made
    coarseness: float  # the largest error indicator, which is above 1 if an element is too long
    cancellation: float  # how many times more the curve bends in the chart than on the surface
    longest: float  # the longest element's length in the chart
    inverse_shortest: float
    finest: float  # one over the shortest element's length in the metric
    largest_root: float  # the largest scale √g, which for a tensor is (det g)^¼
    inverse_smallest_root: float
    rounding: float  # the error that the coordinates' last digits make in the metric

    @property
    def ratio(self) -> float:
        return self.longest * self.inverse_shortest

    @property
    def contrast(self) -> float:
        return self.largest_root * self.inverse_smallest_root


TOTALS = MEANS + len(Measures._fields)
_COARSENESS = MEANS + Measures._fields.index("coarseness")


class Tolerances(NamedTuple):
    radius: float  # the length / 2π
    tolerance: float  # the share of the radius for an element's error, and for a step's root mean square
    peak: float  # the share of the radius for a step's largest error
    share: float  # the share of an element's length that a step may err by at the most
    turning: float  # |X″| / |X′| times an element's width: for a circle, its angle
    cancels: float = 1.0  # It is 0 if elements need not be shorter where the chart bends the curve most.


class Scratch(NamedTuple):
    inputs: Array
    at_point: Array
    in_element: Array


@functools.cache
def scratch(sample_size: int) -> Scratch:
    """Return the work arrays. All curves share them, since nothing in them outlasts a kernel."""
    return Scratch(aligned((_WEIGHT + 1 + sample_size) * LANES), *aligned(2, _FIGURES + len(ROW), LANES))


@light_kernel
def measure(
    elements: Elements,
    iterate: Array,
    samples: Array,
    kind: Size,
    constants: Array,
    work: Scratch,
    frame: Array,
    indicators: Array,
    totals: Array,
    tolerances: tuple[float, ...],
) -> None:
    """Fill this rank's `totals`, its `frame`, and `indicators` with the error indicators' twelfth powers."""
    basis, inputs, figures = elements.basis, work.inputs, work.in_element
    for i in range(TOTALS):
        totals[i] = 0.0
    for chunk in range(len(elements.weights)):
        for axis in range(2):
            row, jump = entries(iterate[UNROLLED + axis], chunk * LANES), zeros(EACH, _ONE)
            for k in range(1, FUNCTIONS + 1):
                weight = lanes(elements.jumps, chunk * (FUNCTIONS + 1) + k)
                jump = jump + weight * (lanes_from(row, k) - lanes(row, 0))
            store(inputs, _JUMP + axis, jump)
        for i in range(_FIGURES):
            store(figures, i, zeros(EACH, _ONE))
        for index in range(chunk * POINTS, (chunk + 1) * POINTS):
            put_jet(basis, iterate, index, inputs)
            for i in range(_VALUES):
                store(inputs, JET + i, value(basis, iterate[VELOCITY + i], index, 0))
            for axis in range(2):
                store(inputs, _STRAIN + axis, value(basis, iterate[CORRECTION + axis], index, 1))
            store(inputs, _WEIGHT, lanes(elements.weights, index))
            put_sample(samples, index, inputs, _WEIGHT + 1)
            _measure(kind, inputs, constants, work.at_point)
            for row in range(ROW.cos, ROW.aspect + 1):
                store(frame[row], index, lanes(work.at_point, _FIGURES + row - ROW.cos))
            for i in range(_FIGURES):
                old, new = lanes(figures, i), lanes(work.at_point, i)
                store(figures, i, old + new if i < SUMS else maximum(old, new))
        for lane in range(LANES):
            element = chunk * LANES + lane - DEGREE
            if 0 <= element < len(indicators) and elements.widths[chunk, lane]:
                indicators[element] = _tally(figures, lane, elements.widths[chunk, lane], tolerances, totals)
    for i in range(SUMS, TOTALS):
        totals[i] = math.sqrt(totals[i])
    totals[_COARSENESS] **= 1 / 6


@inline
def _tally(figures: Array, lane: int, width: float, tolerances: tuple[float, ...], totals: Array) -> float:
    """Take one element into the totals, where all but the sums are still squares."""
    radius, tolerance, peak, share, turning, cancels = tolerances
    square = squared(figures[FIGURE.length, lane])
    area, reach = figures[FIGURE.area, lane], figures[FIGURE.reach, lane]
    angle = figures[FIGURE.turning, lane] * squared(width)
    curvature = figures[FIGURE.curvature, lane] + 1 / squared(radius)
    rounding = squared(ROUNDING) * max(reach * area, squared(math.tau * radius))
    strictness = 1 / max(min(squared(peak * radius), squared(share) * square), rounding)
    # Where the curve bends far more in the chart than on the surface, κ_g is a small difference.
    cancellation = max(1.0, cancels * angle / (square * curvature))
    turned = angle / squared(turning)
    by_turning = squared(turned * turned * turned) * cancellation * math.sqrt(cancellation)
    indicator = max(figures[FIGURE.jump, lane] / max(squared(tolerance * radius), rounding), by_turning)
    largest = Measures(
        length=0.0,
        bending=0.0,
        dissipation=0.0,
        lower=figures[FIGURE.lower, lane] * strictness,
        own=figures[FIGURE.own, lane] * strictness,
        higher=figures[FIGURE.higher, lane] * strictness,
        correction=figures[FIGURE.correction, lane] * strictness,
        strain=figures[FIGURE.strain, lane],
        coarseness=indicator,
        cancellation=cancellation,
        longest=square / area,
        inverse_shortest=area / square,
        finest=1 / square,
        largest_root=area,
        inverse_smallest_root=1 / area,
        rounding=rounding,
    )
    for i in range(SUMS):
        totals[i] += figures[i, lane]
    for i in range(SUMS, TOTALS):
        totals[i] = max(totals[i], largest[i - MEANS])
    return indicator


def from_totals(totals: list[float], tolerances: Tolerances) -> Measures:
    """Return the measures of all ranks' totals. A step must meet its tolerance pointwise and in the mean."""
    lower, own, higher, length, bending, dissipation, most_lower, most_own, most_higher, *others = totals
    weight = 1 / (length * max(tolerances.tolerance * tolerances.radius, others[-1]) ** 2)
    return Measures(
        length,
        bending,
        dissipation,
        max(most_lower, math.sqrt(weight * lower)),
        max(most_own, math.sqrt(weight * own)),
        max(most_higher, math.sqrt(weight * higher)),
        *others,
    )


@light_kernel
def observe(basis: Array, iterate: Array, samples: Array, kind: Size, work: Array, frame: Array) -> None:
    """Fill a model's Frame at the Gauss points, from `cos` to `aspect`."""
    outputs = entries(work, (JET + len(samples)) * LANES)
    for index in range(frame.shape[1] // LANES):
        put_jet(basis, iterate, index, work)
        put_sample(samples, index, work, JET)
        _frame(kind, work, work, outputs)
        for row in range(ROW.cos, ROW.aspect + 1):
            store(frame[row], index, lanes(outputs, row - ROW.cos))


@light_kernel
def frames(inputs: Array, kind: Size, out: Array) -> None:
    """Fill a Frame's rows from `cos` to `aspect`, from the jets and samples of any points, in chunks."""
    for chunk in range(len(inputs)):
        _frame(kind, inputs[chunk], out, out[chunk])


@light_kernel
def integrate(values: Array, speeds: Array, weights: Array, totals: Array) -> None:
    """Fill `totals` with each row's integral, and after those with each one's integral without sign.

    Its last entry counts the points at which one of the last two rows is not positive.
    """
    rows = len(values)
    for row in range(rows):
        signed = unsigned = 0.0
        for i in range(len(weights)):
            if weights[i]:
                part = weights[i] * speeds[i] * values[row, i]
                signed += part
                unsigned += abs(part)
        totals[row], totals[rows + row] = signed, unsigned
    for i in range(len(weights)):
        if weights[i] and not min(values[rows - 2, i], values[rows - 1, i]) > 0:
            totals[-1] += 1
