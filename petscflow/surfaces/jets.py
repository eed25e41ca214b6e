"""A function's derivatives at points, and the samples of metrics that follow from them.

Jets have a row for each derivative, in the order of `ORDERS`, and a column for each point.
"""

import itertools
import math

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.jit import kernel
from petscflow.surfaces.metric import DEEP_SIZE

ORDERS = [(total - in_y, in_y) for total in range(5) for in_y in range(total + 1)]  # in x and in y

# Leibniz's rule for the derivatives of ∂ᵢf ∂ⱼf: the row that a term adds to, its two factors, and its weight.
_PRODUCTS = np.array(
    [
        (
            entry * DEEP_SIZE + row,
            ORDERS.index((p + 1 - i, q + i)),
            ORDERS.index((in_x - p + 1 - j, in_y - q + j)),
            math.comb(in_x, p) * math.comb(in_y, q),
        )
        for entry, (i, j) in enumerate([(0, 0), (0, 1), (1, 1)])
        for row, (in_x, in_y) in enumerate(ORDERS[:DEEP_SIZE])
        for p, q in itertools.product(range(in_x + 1), range(in_y + 1))
    ]
)


def add_coordinate(jets: Array, samples: Array) -> None:
    """Add what one coordinate of an embedding gives to a tensor's samples, one in each column."""
    if len(samples) == 3:
        samples += jets[[1, 1, 2]] * jets[[1, 2, 2]]
    else:
        _add_products(_PRODUCTS, jets, samples)


@kernel
def _add_products(products: Array, jets: Array, samples: Array) -> None:
    for term in range(len(products)):
        out, left, right = samples[products[term, 0]], jets[products[term, 1]], jets[products[term, 2]]
        weight = float(products[term, 3])
        for i in range(len(out)):
            out[i] += weight * left[i] * right[i]


@kernel
def of_power(jets: Array, power: float, samples: Array) -> None:
    """The samples of the conformal factor f^power, one in each column."""
    for i in range(jets.shape[1]):
        inverse = 1 / jets[0, i] if jets[0, i] > 0 else math.nan
        x, y = jets[1, i] * inverse, jets[2, i] * inverse
        xx, xy, yy = jets[3, i] * inverse - x * x, jets[4, i] * inverse - x * y, jets[5, i] * inverse - y * y
        of_logarithm = (
            x,
            y,
            xx,
            xy,
            yy,
            jets[6, i] * inverse - x * (3 * xx + x * x),
            jets[7, i] * inverse - y * (xx + x * x) - 2 * x * xy,
            jets[8, i] * inverse - x * (yy + y * y) - 2 * y * xy,
            jets[9, i] * inverse - y * (3 * yy + y * y),
        )
        samples[0, i] = inverse if power == -2 else inverse ** (-power / 2)
        for row in range(1, len(samples)):
            samples[row, i] = power * of_logarithm[row - 1]
