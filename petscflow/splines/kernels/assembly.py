"""Newton's system for a trial curve, as block rows."""

from typing import NamedTuple, TypeAlias

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, Size, store, zeros
from petscflow.compiled.jit import flat, inline, kernel
from petscflow.compiled.lanes import EACH, LANES, aligned, lanes, routine, several
from petscflow.compiled.rows import Rows, locate
from petscflow.splines.kernels.layout import (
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
    Constants,
    Elements,
    put_jet,
    put_sample,
    value,
)

_linearise = routine("petscflow.splines.kernels.density", "linearisation")

_SLOTS = JET + 1  # μ′ is the last
_FIRST_SLOT, _ORDER_OF_SLOT = (0, 3, 6, 7), (0, 1, 2, 0, 1, 2, 1)  # by field, and by slot
_TERMS = _SLOTS + 3  # what the density gives for a slot: a row of the matrix, the residual, two gradients
_ONE, _ALL_TERMS, _ALL_FUNCTIONS = (0,), (0,) * _TERMS, (0,) * FUNCTIONS
_LEAD = Constants._fields.index("lead")

# The band has, for each field's equation, the matrix by neighbour and field, the residual, a row of the unit
# matrix that records what is done to the equations, and the gradients.
# Each holds a chunk's control points and the five after them, which the next chunk completes.
_NEIGHBOURS = 2 * DEGREE + 1
_RESIDUAL = _NEIGHBOURS * FIELDS
_UNIT, _GRADIENT, _ENTRIES = _RESIDUAL + 1, _RESIDUAL + 1 + FIELDS, _RESIDUAL + 3 + FIELDS
_SPAN = 2 * LANES

Triple: TypeAlias = tuple[Block, Block, Block]  # a value for each field


class Scratch(NamedTuple):
    inputs: Array
    terms: Array
    tested: Array
    products: Array
    band: Array
    scaled: Array


def scratch(sample_size: int) -> Scratch:
    at_points = _SLOTS + 4 + sample_size, POINTS * _SLOTS * _TERMS, POINTS * _TERMS
    counts = (*at_points, FUNCTIONS, 2 * FIELDS * _ENTRIES, FIELDS * _ENTRIES)
    return Scratch._make(aligned(count * LANES) for count in counts)


@kernel
def assemble(
    elements: Elements,
    trial: Array,
    samples: Array,
    kind: Size,
    constants: Array,
    work: Scratch,
    rows: Rows,
    rhs: Array,
    border: Array,
) -> None:
    """`border` gets five numbers for each control point and field.

    Three are a row of the matrix that makes a load a right-hand side, and two the gradients of length and
    area.
    """
    inputs, band = work.inputs, work.band
    for i in range(len(band)):
        band[i] = 0.0
    for chunk in range(len(elements.weights)):
        for point in range(POINTS):
            put_jet(elements.basis, trial, chunk, point, inputs)
            store(inputs, JET, value(elements.basis, trial[MULTIPLIER], chunk, point, 1))
            for axis in range(2):
                store(inputs, _SLOTS + axis, value(elements.basis, trial[VELOCITY + axis], chunk, point, 0))
            store(inputs, _SLOTS + 2, lanes(elements.weights, chunk * POINTS + point))
            store(inputs, _SLOTS + 3, lanes(elements.paces, chunk * POINTS + point))
            put_sample(samples, chunk * POINTS + point, inputs, _SLOTS + 4)
            _linearise(kind, inputs, constants, work.terms[point * _SLOTS * _TERMS * LANES :])
        _integrate(elements.basis[chunk], work)
        if chunk == 0 and len(elements.origin):
            _hold_origin(elements.origin, trial, constants[_LEAD], band)
        for field in range(FIELDS):
            for lane in range(LANES):
                band[_at(field, _UNIT + field) + lane] = 1.0
        for row in range(len(elements.held)):
            _hold_end(elements.held[row], chunk, trial, band)
        _scale(band, elements.units[chunk * LANES :], work.scaled)
        for lane in range(LANES):
            control = chunk * LANES + lane - DEGREE
            if 0 <= control < rhs.size // FIELDS:
                _write_row(band[lane:], work.scaled[lane:], control, rows, rhs, border)
        for i in range(FIELDS * _ENTRIES):
            store(band, 2 * i, lanes(band, 2 * i + 1))
            store(band, 2 * i + 1, zeros(EACH, _ONE))


@inline
def _at(field: int, entry: int) -> int:
    return (field * _ENTRIES + entry) * _SPAN


@inline
def _add(band: Array, start: int, values: Block) -> None:
    store(band[start:], 0, lanes(band[start:], 0) + values)


@inline
def _integrate(basis: Array, work: Scratch) -> None:
    """Add a chunk's element matrices to the band: first sum over the test function's jet, then the other."""
    for k in range(FUNCTIONS):
        for field in range(FIELDS):
            residual = of_length = of_area = zeros(EACH, _ONE)
            for point in range(POINTS):
                tested = zeros(EACH, _ALL_TERMS)
                for slot in range(_FIRST_SLOT[field], _FIRST_SLOT[field + 1]):
                    function = lanes(basis, (point * ORDERS + _ORDER_OF_SLOT[slot]) * FUNCTIONS + k)
                    tested = tested + function * several(work.terms, point * _SLOTS + slot, _ALL_TERMS)
                store(work.tested, point, tested)
                residual = residual + lanes(work.tested, point * _TERMS + _SLOTS)
                of_length = of_length + lanes(work.tested, point * _TERMS + _SLOTS + 1)
                of_area = of_area + lanes(work.tested, point * _TERMS + _SLOTS + 2)
            _add(work.band, _at(field, _RESIDUAL) + k, residual)
            _add(work.band, _at(field, _GRADIENT) + k, of_length)
            _add(work.band, _at(field, _GRADIENT + 1) + k, of_area)
            for other in range(FIELDS):
                products = zeros(EACH, _ALL_FUNCTIONS)
                for slot in range(_FIRST_SLOT[other], _FIRST_SLOT[other + 1]):
                    for point in range(POINTS):
                        functions = several(basis, point * ORDERS + _ORDER_OF_SLOT[slot], _ALL_FUNCTIONS)
                        products = products + lanes(work.tested, point * _TERMS + slot) * functions
                store(work.products, 0, products)
                for m in range(FUNCTIONS):
                    entry = (m - k + DEGREE) * FIELDS + other
                    _add(work.band, _at(field, entry) + k, lanes(work.products, m))


@inline
def _hold_origin(origin: Array, trial: Array, lead: float, band: Array) -> None:
    """Remove the two freedoms of a closed curve: to slide along itself, and to add a constant to μ.

    The point ρ = 0 gets a drag along the curve that is as stiff as the matrix.
    """
    tx = ty = vx = vy = 0.0
    for k in range(DEGREE):
        tx += origin[1, k] * (trial[UNROLLED, DEGREE + k] - trial[UNROLLED, DEGREE])
        ty += origin[1, k] * (trial[UNROLLED + 1, DEGREE + k] - trial[UNROLLED + 1, DEGREE])
        vx += origin[0, k] * trial[VELOCITY, DEGREE + k]
        vy += origin[0, k] * trial[VELOCITY + 1, DEGREE + k]
    tangent, velocity, own = (tx, ty), (vx, vy), DEGREE * FIELDS
    stiffness = abs(band[_at(0, own) + DEGREE]) + abs(band[_at(1, own + 1) + DEGREE])
    drag = stiffness / (lead * (tx * tx + ty * ty))
    for k in range(DEGREE):
        for field in range(2):
            pull = drag * origin[0, k] * tangent[field]
            band[_at(field, _RESIDUAL) + DEGREE + k] += pull * (tx * vx + ty * vy)
            for m in range(DEGREE):
                for other in range(2):
                    slope = lead * tangent[other] * origin[0, m] + velocity[other] * origin[1, m]
                    band[_at(field, (m - k + DEGREE) * FIELDS + other) + DEGREE + k] += pull * slope
    coupling = band[_at(2, own) + DEGREE] ** 2 + band[_at(2, own + 1) + DEGREE] ** 2
    band[_at(2, own + 2) + DEGREE] -= coupling / stiffness


@inline
def _hold_end(held: Array, chunk: int, trial: Array, band: Array) -> None:
    """An end's control point stays, with its μ. That next to a clamped end moves only along the tangent."""
    column, step, tx, ty = DEGREE + int(held[0]), int(held[1]), held[2], held[3]
    if column // LANES != chunk:
        return
    mine, own = band[column % LANES :], DEGREE * FIELDS
    for entry in range(_GRADIENT):
        mine[_at(0, entry)] = tx * mine[_at(0, entry)] + ty * mine[_at(1, entry)]
        mine[_at(1, entry)] = 0.0
        if not step:
            mine[_at(MULTIPLIER, entry)] = 0.0
    if step:
        dx = trial[UNROLLED, column] - trial[UNROLLED, column + step]
        dy = trial[UNROLLED + 1, column] - trial[UNROLLED + 1, column + step]
        mine[_at(1, own)], mine[_at(1, own + 1)], mine[_at(1, _RESIDUAL)] = -ty, tx, tx * dy - ty * dx
    else:
        for field in range(FIELDS):
            mine[_at(field, own + field)] = 1.0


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
def _scale(band: Array, units: Array, scaled: Array) -> None:
    """Multiply each control point's equations by the inverse of their diagonal block.

    That block has zeros on its diagonal, which no solver without pivoting could get past.
    `units` begins five control points before the chunk's first.
    """
    own = DEGREE * FIELDS
    a, b, c = _column(band, own), _column(band, own + 1), _column(band, own + 2)
    adjugate = _cross(b, c), _cross(c, a), _cross(a, b)
    determinant = _dot(a, adjugate[0])
    factors = 1.0 / determinant, 1.0 / determinant, 1.0 / (determinant * lanes(units[DEGREE:], 0))
    for entry in range(_GRADIENT):
        x, y, mu = _column(band, entry)
        if entry % FIELDS == MULTIPLIER and entry < _RESIDUAL:
            unit = lanes(units[entry // FIELDS :], 0)
            x, y, mu = unit * x, unit * y, unit * mu
        for field in range(FIELDS):
            store(scaled, entry * FIELDS + field, factors[field] * _dot(adjugate[field], (x, y, mu)))


@inline
def _write_row(band: Array, scaled: Array, control: int, rows: Rows, rhs: Array, border: Array) -> None:
    """From the first lane of `band` and `scaled`."""
    node, first = control // GROUP, control % GROUP * FIELDS
    array, start = locate(rows, node)
    entries = flat(array[start // 3])[first * (GROUP * FIELDS + 1) :]
    for entry in range(_RESIDUAL):
        for field in range(FIELDS):
            entries[entry * GROUP * FIELDS + field] = scaled[(entry * FIELDS + field) * LANES]
    for field in range(FIELDS):
        rhs[node, first + field] = -scaled[(_RESIDUAL * FIELDS + field) * LANES]
        for other in range(FIELDS):
            border[control, field, other] = scaled[((_UNIT + other) * FIELDS + field) * LANES]
        for gradient in range(2):
            border[control, field, FIELDS + gradient] = band[_at(field, _GRADIENT + gradient)]
