"""Assembles Newton's system for an iterate as block rows, and the gradients of single terms."""

import functools
from typing import NamedTuple, TypeAlias

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, Size, store, zeros
from petscflow.compiled.dense import squared
from petscflow.compiled.jit import entries, inline, light_kernel
from petscflow.compiled.lanes import EACH, LANES, aligned, lanes, lanes_from, routine, several
from petscflow.compiled.rows import Rows, locate
from petscflow.model.integrands import JETS
from petscflow.splines.kernels import density
from petscflow.splines.kernels.layout import (
    CONSTANT,
    DEGREE,
    FIELDS,
    FUNCTIONS,
    GROUP,
    JET,
    MULTIPLIER,
    ORDERS,
    POINTS,
    UNROLLED,
    VELOCITY,
    Elements,
    put_jet,
    put_sample,
    value,
)

_linearise, _gradient = routine(density.linearisation), routine(density.gradient)

_SLOTS = JET + 1  # μ′ is the last
_TERMS = _SLOTS + 1  # what the density gives for a slot: a row of the matrix, and the residual
_ONE, _ALL_TERMS, _ALL_FUNCTIONS = (0,), (0,) * _TERMS, (0,) * FUNCTIONS

# The band has, for each field's equation, the matrix by neighbour and field, the residual, and a row of the
# unit matrix that records what is done to the equations.
# Each holds a chunk's control points and the five after them, which the next chunk completes.
_NEIGHBOURS = 2 * DEGREE + 1
_RESIDUAL = _NEIGHBOURS * FIELDS
_UNIT = _RESIDUAL + 1
_ENTRIES = _UNIT + FIELDS
_SPAN = 2 * LANES
_NODE = GROUP * FIELDS

Triple: TypeAlias = tuple[Block, Block, Block]  # a value for each field


class Scratch(NamedTuple):
    inputs: Array
    terms: Array
    tested: Array
    products: Array
    band: Array
    scaled: Array


@functools.cache
def scratch(sample_size: int) -> Scratch:
    """Return the work arrays. All curves share them, since nothing in them outlasts a kernel."""
    at_points = _SLOTS + 4 + sample_size + JETS, POINTS * _SLOTS * _TERMS, 2 * POINTS * _TERMS
    counts = (*at_points, 2 * FUNCTIONS, 2 * FIELDS * _ENTRIES, FIELDS * _ENTRIES)
    return Scratch._make(aligned(count * LANES) for count in counts)


@light_kernel
def assemble(
    elements: Elements,
    iterate: Array,
    samples: Array,
    kind: Size,
    jets: Array,
    constants: Array,
    work: Scratch,
    rows: Rows,
    rhs: Array,
    loads: Array,
) -> None:
    """Assemble Newton's matrix and right-hand side from the `jets` of the model's Integrands.

    `loads` gets, for each control point, the matrix that makes a load on it a right-hand side.
    """
    basis, inputs, band = elements.basis, work.inputs, work.band
    for i in range(2 * FIELDS * _ENTRIES):
        store(band, i, zeros(EACH, _ONE))
    for chunk in range(len(elements.weights)):
        for point in range(POINTS):
            index = chunk * POINTS + point
            put_jet(basis, iterate, index, inputs)
            store(inputs, JET, value(basis, iterate[MULTIPLIER], index, 1))
            for axis in range(2):
                store(inputs, _SLOTS + axis, value(basis, iterate[VELOCITY + axis], index, 0))
            store(inputs, _SLOTS + 2, lanes(elements.weights, index))
            store(inputs, _SLOTS + 3, lanes(elements.target_speeds, index))
            put_sample(samples, index, inputs, _SLOTS + 4)
            put_sample(jets, index, inputs, _SLOTS + 4 + len(samples))
            _linearise(kind, inputs, constants, entries(work.terms, point * _SLOTS * _TERMS * LANES))
        _integrate(entries(basis, chunk * POINTS * ORDERS * FUNCTIONS * LANES), work)
        if chunk == 0 and len(elements.origin):
            _hold_origin(elements.origin, iterate, constants, band)
        for field in range(FIELDS):
            for lane in range(LANES):
                band[_at(field, _UNIT + field) + lane] = 1.0
        wanted, rest = lanes(elements.scaled, 2 * chunk), lanes(elements.scaled, 2 * chunk + 1)
        _scale(band, wanted, rest, entries(elements.units, chunk * LANES), work.scaled)
        for lane in range(LANES):
            control = chunk * LANES + lane - DEGREE
            if 0 <= control < rhs.size // FIELDS:
                _write_row(entries(work.scaled, lane), control, rows, rhs, loads)
        for i in range(FIELDS * _ENTRIES):
            store(band, 2 * i, lanes(band, 2 * i + 1))
            store(band, 2 * i + 1, zeros(EACH, _ONE))


@inline
def _at(field: int, entry: int) -> int:
    return (field * _ENTRIES + entry) * _SPAN


@inline
def _add(band: Array, start: int, values: Block) -> None:
    store(entries(band, start), 0, lanes_from(band, start) + values)


@inline
def _integrate(basis: Array, work: Scratch) -> None:
    """Add a chunk's element matrices to the band: first sum over the test function's jet, then the other.

    The equations of μ mirror its columns, and have no entry for μ itself.
    """
    band = work.band
    for k in range(FUNCTIONS):
        residual = zeros(EACH, _ONE)
        for point in range(POINTS):
            slope = lanes(basis, (point * ORDERS + 1) * FUNCTIONS + k)
            residual = residual + slope * lanes(work.terms, (point * _SLOTS + JET) * _TERMS + _SLOTS)
        _add(band, _at(MULTIPLIER, _RESIDUAL) + k, residual)
        for axis in range(2):
            _add(band, _at(axis, _RESIDUAL) + k, _test(basis, axis, k, work))
        for other in range(FIELDS):
            if other == MULTIPLIER:
                _multiply(basis, JET - 1, 1, 2, work)
            else:
                _multiply(basis, other * ORDERS, 0, ORDERS, work)
            for axis in range(2):
                for m in range(FUNCTIONS):
                    product = lanes(work.products, axis * FUNCTIONS + m)
                    _add(band, _at(axis, (m - k + DEGREE) * FIELDS + other) + k, product)
                    if other == MULTIPLIER:
                        _add(band, _at(MULTIPLIER, (k - m + DEGREE) * FIELDS + axis) + m, product)


@inline
def _multiply(basis: Array, slot: int, start: int, stop: int, work: Scratch) -> None:
    """Fill `work.products` for the functions of one field, whose derivative of order i has `slot` + i.

    The equations of x and y go together, since twelve independent sums keep the processor busy.
    """
    of_x = of_y = zeros(EACH, _ALL_FUNCTIONS)
    for order in range(start, stop):
        for point in range(POINTS):
            functions = several(basis, point * ORDERS + order, _ALL_FUNCTIONS)
            of_x = of_x + lanes(work.tested, point * _TERMS + slot + order) * functions
            of_y = of_y + lanes(work.tested, (POINTS + point) * _TERMS + slot + order) * functions
    store(work.products, 0, of_x)
    store(work.products, 1, of_y)


@inline
def _test(basis: Array, axis: int, k: int, work: Scratch) -> Block:
    """Fill `work.tested` for the k-th test function of one axis, and give its residual."""
    residual = zeros(EACH, _ONE)
    for point in range(POINTS):
        tested = zeros(EACH, _ALL_TERMS)
        for order in range(ORDERS):
            function = lanes(basis, (point * ORDERS + order) * FUNCTIONS + k)
            tested = tested + function * several(
                work.terms, point * _SLOTS + axis * ORDERS + order, _ALL_TERMS
            )
        store(work.tested, axis * POINTS + point, tested)
        residual = residual + lanes(work.tested, (axis * POINTS + point) * _TERMS + _SLOTS)
    return residual


@inline
def _hold_origin(origin: Array, iterate: Array, constants: Array, band: Array) -> None:
    """Remove a closed curve's freedoms: to add a constant to μ and, without a drag, to slide along."""
    own = DEGREE * FIELDS
    stiffness = abs(band[_at(0, own) + DEGREE]) + abs(band[_at(1, own + 1) + DEGREE])
    coupling = squared(band[_at(MULTIPLIER, own) + DEGREE]) + squared(band[_at(MULTIPLIER, own + 1) + DEGREE])
    band[_at(MULTIPLIER, own + MULTIPLIER) + DEGREE] -= coupling / stiffness
    if constants[CONSTANT.brake]:
        _brake(origin, iterate, constants[CONSTANT.leading], stiffness, band)


@inline
def _brake(origin: Array, iterate: Array, leading: float, stiffness: float, band: Array) -> None:
    """Give the point ρ = 0 a drag along the curve that is as stiff as the matrix."""
    tx = ty = vx = vy = 0.0
    for k in range(DEGREE):
        tx += origin[1, k] * (iterate[UNROLLED, DEGREE + k] - iterate[UNROLLED, DEGREE])
        ty += origin[1, k] * (iterate[UNROLLED + 1, DEGREE + k] - iterate[UNROLLED + 1, DEGREE])
        vx += origin[0, k] * iterate[VELOCITY, DEGREE + k]
        vy += origin[0, k] * iterate[VELOCITY + 1, DEGREE + k]
    tangent, velocity = (tx, ty), (vx, vy)
    drag = stiffness / (leading * (tx * tx + ty * ty))
    for k in range(DEGREE):
        for field in range(2):
            pull = drag * origin[0, k] * tangent[field]
            band[_at(field, _RESIDUAL) + DEGREE + k] += pull * (tx * vx + ty * vy)
            for m in range(DEGREE):
                for other in range(2):
                    slope = leading * tangent[other] * origin[0, m] + velocity[other] * origin[1, m]
                    band[_at(field, (m - k + DEGREE) * FIELDS + other) + DEGREE + k] += pull * slope


@inline
def _column(band: Array, entry: int) -> Triple:
    return (
        lanes(band, 2 * entry),
        lanes(band, 2 * (_ENTRIES + entry)),
        lanes(band, 2 * (2 * _ENTRIES + entry)),
    )


@inline
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _dot(a: Triple, b: Triple) -> Block:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _blend(share: Block, a: Triple, b: Triple) -> Triple:
    return share * a[0] + b[0], share * a[1] + b[1], share * a[2] + b[2]


@inline
def _scale(band: Array, wanted: Block, rest: Block, units: Array, scaled: Array) -> None:
    """Multiply each control point's equations by the inverse of their diagonal block.

    That block has zeros on its diagonal, which no solver without pivoting could get past.
    Only the lanes where `wanted` is 1 are scaled. The `rest` stay symmetric, and μ alone gets its unit.
    `units` begins five control points before the chunk's first.
    """
    own = DEGREE * FIELDS
    own_unit = lanes_from(units, DEGREE)
    zero = zeros(EACH, _ONE)
    a = _blend(wanted, _column(band, own), (rest, zero, zero))
    b = _blend(wanted, _column(band, own + 1), (zero, rest, zero))
    c = _blend(wanted, _column(band, own + 2), (zero, zero, rest * (1.0 / (own_unit * own_unit))))
    adjugate = _cross(b, c), _cross(c, a), _cross(a, b)
    determinant = _dot(a, adjugate[0])
    factors = 1.0 / determinant, 1.0 / determinant, 1.0 / (determinant * own_unit)
    for entry in range(_ENTRIES):
        x, y, mu = _column(band, entry)
        if entry % FIELDS == MULTIPLIER and entry < _RESIDUAL:
            unit = lanes_from(units, entry // FIELDS)
            x, y, mu = unit * x, unit * y, unit * mu
        for field in range(FIELDS):
            store(scaled, entry * FIELDS + field, factors[field] * _dot(adjugate[field], (x, y, mu)))


@inline
def _write_row(scaled: Array, control: int, rows: Rows, rhs: Array, loads: Array) -> None:
    """Write one control point's equations into the system, from the first lane of `scaled`."""
    node, first = control // GROUP, control % GROUP * FIELDS
    array, start = locate(rows, node)
    matrix = entries(array, start * _NODE * _NODE + first * (_NODE + 1))
    for entry in range(_RESIDUAL):
        for field in range(FIELDS):
            matrix[entry * _NODE + field] = scaled[(entry * FIELDS + field) * LANES]
    for field in range(FIELDS):
        rhs[node, first + field] = -scaled[(_RESIDUAL * FIELDS + field) * LANES]
        for other in range(FIELDS):
            loads[control, field, other] = scaled[((_UNIT + other) * FIELDS + field) * LANES]


@light_kernel
def put_loads(scalings: Array, loads: Array, rhs: Array) -> None:
    """Write a right-hand side for each load on the residual, with the scalings that `assemble` recorded."""
    for i in range(len(loads)):
        for control in range(len(scalings)):
            for field in range(FIELDS):
                total = 0.0
                for other in range(FIELDS):
                    total -= scalings[control, field, other] * loads[i, control, other]
                rhs[i, FIELDS * control + field] = total


@light_kernel
def gradient(
    elements: Elements, iterate: Array, samples: Array, kind: Size, jets: Array, work: Scratch, out: Array
) -> None:
    """Fill `out` with one term's gradient by control point and field, from its rows of the model's jets."""
    inputs, band = work.inputs, work.band
    for i in range(2 * _SPAN):
        band[i] = 0.0
    for chunk in range(len(elements.weights)):
        for point in range(POINTS):
            index = chunk * POINTS + point
            put_jet(elements.basis, iterate, index, inputs)
            store(inputs, JET, lanes(elements.weights, index))
            put_sample(samples, index, inputs, JET + 1)
            put_sample(jets, index, inputs, JET + 1 + len(samples))
            _gradient(kind, inputs, inputs, entries(work.terms, point * JET * LANES))
        for axis in range(2):
            for k in range(FUNCTIONS):
                total = zeros(EACH, _ONE)
                for point in range(POINTS):
                    for order in range(ORDERS):
                        function = lanes(
                            elements.basis, ((chunk * POINTS + point) * ORDERS + order) * FUNCTIONS + k
                        )
                        total = total + function * lanes(work.terms, point * JET + axis * ORDERS + order)
                _add(band, axis * _SPAN + k, total)
            for lane in range(LANES):
                control = chunk * LANES + lane - DEGREE
                if 0 <= control < len(out):
                    out[control, axis] = band[axis * _SPAN + lane]
            store(band, 2 * axis, lanes(band, 2 * axis + 1))
            store(band, 2 * axis + 1, zeros(EACH, _ONE))
