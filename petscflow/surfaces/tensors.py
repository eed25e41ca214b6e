"""A metric tensor from formulas for its entries or for an embedding."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel
from petscflow.compiled.symbolic import Tape
from petscflow.formulas.expressions import Power, X, Y, derivative, function
from petscflow.surfaces.jets import ORDERS
from petscflow.surfaces.metric import DEEP_SIZE, Sampler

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

    Each difference is held against its own terms, in numbers that do not underflow. So a narrow bump shows
    from afar.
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
    """Fourth derivatives of an embedding would swell as plain formulas, so every part of them gets a name."""
    tape = Tape()

    def named(term: Any) -> Any:
        if term.is_Atom:
            return term
        kind = Power if term.is_Pow and not term.exp.is_number else term.func
        return tape.name(kind(*map(named, term.args)))

    def slope(value: Any, *variables: Any) -> Any:
        return functools.reduce(lambda inner, z: tape.name(tape.derivative(inner, z)), variables, value)

    surface = [named(coordinate) for coordinate in embedding]
    entries = [named(entry) for entry in tensor] or [
        tape.name(sum(slope(c, i) * slope(c, j) for c in surface)) for i, j in _ENTRIES
    ]
    terms = [slope(entry, *[X] * in_x, *[Y] * in_y) for entry in entries for in_x, in_y in ORDERS[:DEEP_SIZE]]
    steps = [(name, value.replace(Power, sympy.Pow)) for name, value in tape.steps(terms)]
    jet = inline(function([*terms, *margins], symbols, for_kernel=True, steps=steps))

    def fill(points: Array, values: Array, out: Array) -> None:
        for i in range(len(points)):
            sample = jet(points[i, 0], points[i, 1], values)
            for j in range(3 * DEEP_SIZE):
                out[i, j] = sample[j]
            inside = sample[0] > 0 and sample[0] * sample[2 * DEEP_SIZE] > sample[DEEP_SIZE] ** 2
            for j in range(3 * DEEP_SIZE, len(sample)):
                inside = inside and sample[j] > 0  # false for NaN too
            if not inside:
                out[i, 0] = math.nan

    return kernel(fill, cache=False)
