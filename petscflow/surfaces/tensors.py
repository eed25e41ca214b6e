"""A metric tensor from formulas for its entries or for an embedding."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy

from petscflow.arrays import Array
from petscflow.compiled.interpreter import Interpreted
from petscflow.compiled.tape import Program, Tape, where_positive
from petscflow.formulas.expressions import X, Y, derivative, function
from petscflow.surfaces.metric import Sampler

_PROBES = np.random.default_rng(0).standard_normal((96, 2)) * np.geomspace(0.03, 30, 96)[:, None]
_ENTRIES = ((X, X), (X, Y), (Y, Y))


def induced(embedding: Sequence[Any]) -> list[Any]:
    """g11, g12 and g22."""
    slopes = [{z: derivative(coordinate, z) for z in (X, Y)} for coordinate in embedding]
    return [sympy.Add(*(slope[i] * slope[j] for slope in slopes)) for i, j in _ENTRIES]


def conformality(
    embedding: Sequence[Any], margins: Sequence[Any], symbols: Sequence[Any]
) -> Callable[[Sequence[float]], bool]:
    """A test, for the symbols' values, of whether g11 = g22 and g12 = 0 at scattered points of the domain.

    Each difference is held against its own terms, in numbers that do not underflow. So even the far
    tail of a narrow bump shows.
    """
    g11, g12, g22 = induced(embedding)
    terms = [sympy.Add.make_args(difference) for difference in (g11 - g22, g12)]
    in_floats = function([*terms[0], *terms[1], *margins], symbols)
    at = sympy.lambdify([X, Y, symbols], [*terms, list(margins)], "mpmath", docstring_limit=0)

    def test(values: Sequence[float]) -> bool:
        numbers, shown = [mpmath.mpf(value) for value in values], g11 == g22 and g12 == 0
        for x, y in _PROBES:
            try:
                with np.errstate(all="raise", under="ignore"):  # mpmath would toil at what overflows
                    in_floats(x, y, np.array(values))
                stretch, shear, inside = at(mpmath.mpf(x), mpmath.mpf(y), numbers)
            except ArithmeticError:
                continue
            if any(mpmath.re(margin) <= 0 for margin in inside):
                continue
            size = sum(map(abs, (*stretch, *shear)))
            if abs(sum(stretch)) + abs(sum(shear)) > 1e-6 * size:
                return False
            shown = shown or size > 0
        return bool(shown)

    return test


def tensor_sampler(
    tensor: Sequence[Any], embedding: Sequence[Any], margins: Sequence[Any], symbols: Sequence[Any]
) -> Sampler:
    """From the tensor's entries, or else from the embedding. `margins` are positive in the domain."""
    entries = function([*(tensor or induced(embedding)), *margins], symbols)
    deep = functools.cache(lambda: _deep_sampler(tensor, embedding, margins, symbols))

    def fill(points: Array, values: Array, samples: Array) -> None:
        if samples.shape[1] > 3:
            return deep()(points, values, samples)
        with np.errstate(all="ignore"):
            g11, g12, g22, *inside = np.broadcast_arrays(
                *entries(points[:, 0], points[:, 1], values), points[:, 0]
            )[:-1]
            positive = np.min([g11, g11 * g22 - g12**2, *inside], axis=0) > 0
        samples.T[:] = np.where(positive, g11, np.nan), g12, g22
        return None

    return fill


def _deep_sampler(
    tensor: Sequence[Any], embedding: Sequence[Any], margins: Sequence[Any], symbols: Sequence[Any]
) -> Sampler:
    tape = Tape()
    position, values = tape.inputs(2), tape.inputs(len(symbols))

    def traced(terms: Sequence[Any]) -> Any:
        return function(terms, symbols)(*position, values) if terms else ()

    if tensor:
        entries = traced(tensor)
    else:
        slopes = [tape.jet(coordinate, position, 1)[1:] for coordinate in traced(embedding)]
        entries = [sum(slope[i] * slope[j] for slope in slopes) for i, j in ((0, 0), (0, 1), (1, 1))]
    g11, g12, g22 = entries
    outputs = [derivative for entry in entries for derivative in tape.jet(entry, position, 3)]
    outputs[0] = where_positive(g11, [g11, g11 * g22 - g12**2, *traced(margins)])
    program = Interpreted(Program(position, values, outputs))
    return lambda points, values, samples: program.fill(points.T, values, samples.T)
