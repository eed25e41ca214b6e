"""The tape differentiates a metric that was recorded on it, and the interpreter evaluates its samples."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.jit import kernel
from petscflow.compiled.tape import Program, Value, where_positive
from petscflow.surfaces.metric import SAMPLE_SIZE, Sampler


def traced_sampler(position: Sequence[Value], metric: Program, margins: Sequence[Any]) -> Sampler:
    """Return the sampler of a program whose outputs are √g and ln g, or else g11, g12 and g22.

    `position` holds the tape's x and y, and the domain is where all `margins` are positive. The sampler takes
    a row of the program's inputs for each point.
    """
    differentiated = metric.outputs[1:] if len(metric.outputs) == 2 else metric.outputs

    @functools.cache
    @np.errstate(all="ignore")
    def program(size: int) -> Interpreted:
        order = {3: 0, SAMPLE_SIZE: 2}.get(size, 3)
        _, *others = (one for part in differentiated for one in position[0].tape.jet(part, position, order))
        return Interpreted(metric._replace(outputs=[where_positive(metric.outputs[0], margins), *others]))

    def fill(inputs: Array, constants: Array, samples: Array) -> None:
        in_place = samples.flags.f_contiguous
        columns = samples.T if in_place else np.empty(samples.shape[::-1])
        program(len(columns)).fill(np.ascontiguousarray(inputs.T[: len(metric.inputs)]), constants, columns)
        if not in_place:
            _transpose(columns, samples)

    return fill


def induced_tensor(position: Sequence[Value], embedding: Sequence[Any]) -> list[Any]:
    """Return g11, g12 and g22 of the first fundamental form of an embedding."""
    gradients = [position[0].tape.jet(coordinate, position, 1)[1:] for coordinate in embedding]
    return [sum(gradient[i] * gradient[j] for gradient in gradients) for i, j in ((0, 0), (0, 1), (1, 1))]


def leading_minors(g11: Any, g12: Any, g22: Any) -> list[Any]:
    """Return g11 and det g, which are both positive where the tensor is positive definite."""
    return [g11, g11 * g22 - g12 * g12]


@kernel
def _transpose(columns: Array, samples: Array) -> None:
    """Copy each column to a row. NumPy is three times slower at this when the rows are so short."""
    for j in range(len(columns)):
        for i in range(len(samples)):
            samples[i, j] = columns[j, i]
