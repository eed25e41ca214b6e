"""How a rank's part of a spline lies in memory.

Element e lies between knots e and e + 1, and depends on the control points e to e + 5. A rank computes the
elements that touch its own control points, so it begins five before its first. It takes them in chunks,
one element in each lane.

An open curve has five control points more than elements. Five elements of no width make up for them between
its end and its start, so that it lies in memory as a closed one does. Four such elements make a joint.
"""

from typing import Any, NamedTuple

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, store
from petscflow.compiled.jit import entries, inline
from petscflow.compiled.lanes import LANES, lanes, lanes_from

DEGREE = 5
FUNCTIONS = DEGREE + 1  # the basis functions that are not zero on an element
GROUP = DEGREE  # control points in a node of the mesh, which makes the matrix block tridiagonal
JOINT = 2  # A joint's control point has this place in its node, so that its two neighbours are there too.
FIELDS = 3  # the unknowns at a control point: x, y and μ
POINTS = 4  # the Gauss points on an element
ORDERS = 3  # the orders of the derivatives in the energy: 0, 1 and 2

# These are an iterate's rows, most with x and then y. It has a column for each control point and ghost.
POSITION, MULTIPLIER = 0, 2
VELOCITY = 3
LOWER, OWN, HIGHER = 5, 7, 9  # its distance from the predictions of one order less, its own and one more
CORRECTION = 11  # the increment of Newton's last iteration
UNROLLED = 13  # the position, with the ghosts of a winding curve moved by its period
ITERATE_ROWS = 15

JET = 2 * ORDERS  # x, x′, x″, y, y′, y″


class Constants(NamedTuple):
    unit: Any  # the unit of μ′, which gives μ the size of a length
    leading: Any  # the derivative of the velocity by the position
    drag: Any
    sliding: Any  # 1 if an error along the curve counts, and otherwise 0
    brake: Any  # 1 if a closed curve must be kept from sliding along itself, and otherwise 0


class Figures(NamedTuple):
    """What is measured at a point: the integrands of `SUMS` integrals, and then squares."""

    mean_lower: Any  # these three: `lower`, `own` and `higher`, times the element of length
    mean_own: Any
    mean_higher: Any
    length: Any
    bending: Any  # ½ κ_g²
    dissipation: Any
    lower: Any  # these three: the distances from the predictions
    own: Any
    higher: Any
    correction: Any  # Newton's last increment
    strain: Any  # the relative change of the tangent that it made
    jump: Any  # the error that the next knot shows
    turning: Any  # |X″| / |X′| in the chart
    curvature: Any
    area: Any  # the metric's for unit area of the chart, which is the square of its scale
    reach: Any  # the distance from the chart's origin


CONSTANT = Constants(*range(len(Constants._fields)))  # the place of each in an array
FIGURE = Figures(*range(len(Figures._fields)))
MEANS, SUMS = 3, 6


class Elements(NamedTuple):
    """A rank's elements. The last axis of the first six arrays is the lane."""

    basis: Array  # (chunk, point, order, function): derivatives by ρ
    weights: Array  # (chunk, point)
    target_speeds: Array  # (chunk, point): what the speed is kept in proportion to
    jumps: Array  # (chunk, 7): from control points to the error that the next knot shows
    widths: Array  # (chunk): in ρ
    scaled: Array  # (chunk, 2): 1 and 0 if the first control point's equations are to be scaled; else 0 and 1
    own_weights: Array  # as `weights`, in one row, and zero for the elements of other ranks
    periods: Array  # (2, column): what unrolls the ghosts
    units: Array  # (column, after five more): of μ in the linear system, where it is to weigh like a length
    origin: Array  # (2, function): values and slopes at ρ = 0; empty on the ranks that do not hold it


@inline
def value(basis: Array, row: Array, index: int, order: int) -> Block:
    """Return a spline's derivative at one Gauss point of each element, without cancellation on short ones.

    `row` is a row of the iterate, and `index` counts the Gauss points through all chunks.
    """
    controls = entries(row, index // POINTS * LANES)
    first, start = lanes(controls, 0), (index * ORDERS + order) * FUNCTIONS
    total = lanes(basis, start + 1) * (lanes_from(controls, 1) - first)
    for k in range(2, FUNCTIONS):
        total = total + lanes(basis, start + k) * (lanes_from(controls, k) - first)
    return total if order else total + first


@inline
def put_jet(basis: Array, iterate: Array, index: int, inputs: Array) -> None:
    for axis in range(2):
        for order in range(ORDERS):
            store(inputs, ORDERS * axis + order, value(basis, iterate[UNROLLED + axis], index, order))


@inline
def put_sample(samples: Array, index: int, inputs: Array, start: int) -> None:
    for row in range(len(samples)):
        store(inputs, start + row, lanes(samples[row], index))
