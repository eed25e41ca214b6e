"""These functions record a metric's sample on a tape, in the layout that `metric.py` describes.

In each of them `position` holds the tape's inputs x and y, the domain is where all `margins` are positive,
and `size` is the length of the sample, which says how many derivatives it has.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.jit import kernel
from petscflow.compiled.tape import Tape, Value, where_positive
from petscflow.surfaces.metric import SAMPLE_SIZE


def conformal_sample(
    tape: Tape, position: Sequence[Value], root: Any, log_g: Any, margins: Sequence[Any], size: int
) -> list[Any]:
    """Return the sample of a conformal metric from √g and ln g."""
    return [where_positive(root, margins), *tape.jet(log_g, position, 2 if size == SAMPLE_SIZE else 3)[1:]]


def tensor_sample(
    tape: Tape, position: Sequence[Value], entries: Sequence[Any], margins: Sequence[Any], size: int
) -> list[Any]:
    """Return the sample of a metric tensor from g11, g12 and g22."""
    g11, *others = (part for entry in entries for part in tape.jet(entry, position, 0 if size == 3 else 3))
    return [where_positive(g11, margins), *others]


def induced_tensor(tape: Tape, position: Sequence[Value], embedding: Sequence[Any]) -> list[Any]:
    """Return g11, g12 and g22 of the first fundamental form of an embedding."""
    gradients = [tape.jet(coordinate, position, 1)[1:] for coordinate in embedding]
    return [sum(gradient[i] * gradient[j] for gradient in gradients) for i, j in ((0, 0), (0, 1), (1, 1))]


def leading_minors(entries: Sequence[Any]) -> list[Any]:
    """Return g11 and det g, which are both positive where the tensor is positive definite."""
    g11, g12, g22 = entries
    return [g11, g11 * g22 - g12 * g12]


def fill_samples(program: Interpreted, inputs: Array, constants: Any, samples: Array) -> None:
    """Run a program on `inputs`, which have a column for each point, and write a sample to each row."""
    if samples.flags.f_contiguous:
        program.fill(inputs, constants, samples.T)
    else:
        program.fill(inputs, constants, columns := np.empty(samples.shape[::-1]))
        _transpose(columns, samples)


@kernel
def _transpose(columns: Array, samples: Array) -> None:
    """Copy each column to a row. NumPy is three times slower at this when the rows are so short."""
    for j in range(len(columns)):
        for i in range(len(samples)):
            samples[i, j] = columns[j, i]
