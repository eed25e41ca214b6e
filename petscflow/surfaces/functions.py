"""This module builds a metric from a user's Python functions, by finite differences."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.tape import Program, Tape
from petscflow.errors import InputError
from petscflow.surfaces.checks import check_embedding, check_periods
from petscflow.surfaces.metric import DEEP_SIZE, SAMPLE_SIZE, Metric, Periods, Sampler, Sampling
from petscflow.surfaces.samples import induced_tensor, leading_minors, traced_sampler

Field: TypeAlias = Callable[[Array, Array], Any]

_OFFSETS = np.arange(-3.0, 4.0)
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # These central differences have order 6.
_BEND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
_WIDE = np.arange(-5.0, 6.0)  # This stencil gives up to four derivatives, with order 8 or more.
_WEIGHTS = np.array(
    [np.poly(np.delete(_WIDE, k))[:5:-1] / np.prod(at - np.delete(_WIDE, k)) for k, at in enumerate(_WIDE)]
).T * [[math.factorial(order)] for order in range(5)]
_ORDERS = [(total - in_y, in_y) for total in range(5) for in_y in range(total + 1)]  # A jet has this order.
_PRECISION = 1e-6  # This is the error of the highest derivatives at the default spacings.
_UNRESOLVED = 1e-6  # Halving the spacing may change the tensor's scaled first derivatives by this much.


def _check_numbers(spacing: float, periods: Periods) -> None:
    if not 0 < spacing < np.inf:
        raise InputError(f"the spacing of finite differences must be positive and finite, not {spacing}")
    if np.shape(periods) != (2,) or not all(0 <= period < np.inf for period in periods):
        raise InputError("periods must be two positive numbers, or 0 where the chart does not repeat")


def from_functions(
    g: Field,
    *,
    gradient: Field | None = None,
    hessian: Field | None = None,
    domain: Field | None = None,
    embedding: Field | None = None,
    periods: Periods = (0.0, 0.0),
    spacing: float = 1e-3,
) -> Metric:
    """Return the conformal metric with the factor g. Each function takes arrays x and y.

    `gradient` returns (∂x, ∂y) and `hessian` (∂xx, ∂xy, ∂yy) of ln g. Without them, finite differences with
    the given `spacing` are used.
    """
    if (gradient is None) != (hessian is None):
        raise InputError("give both gradient and hessian of ln g, or neither")
    _check_numbers(spacing, periods)

    def derivatives(x: Array, y: Array) -> tuple[Any, ...]:
        if gradient and hessian:
            return (*gradient(x, y), *hessian(x, y))
        offsets = spacing * _OFFSETS[:, None]
        along_x, along_y, diagonal = (
            np.broadcast_to(np.log(g(x + dx * offsets, y + dy * offsets)), (len(offsets), len(x)))
            for dx, dy in ((1, 0), (0, 1), (1, 1))
        )
        xx, yy, both = (_BEND @ (line - line[3]) / spacing**2 for line in (along_x, along_y, diagonal))
        return _SLOPE @ along_x / spacing, _SLOPE @ along_y / spacing, xx, (both - xx - yy) / 2, yy

    def third_derivatives(x: Array, y: Array) -> tuple[Any, ...]:
        """Return differences of second order, which suffice because they enter only the Jacobian."""
        ahead, behind = derivatives(x + spacing, y)[2:], derivatives(x - spacing, y)[2:]
        along_x = [(a - b) / (2 * spacing) for a, b in zip(ahead, behind, strict=True)]
        yyy = (derivatives(x, y + spacing)[4] - derivatives(x, y - spacing)[4]) / (2 * spacing)
        return (*along_x, yyy)

    def fill(points: Array, parameters: Array, samples: Array) -> None:
        if not len(points):  # A rank that waits has none, and a user's function may need some.
            return
        x, y = points[:, 0].copy(), points[:, 1].copy()
        with np.errstate(all="ignore"):
            root = np.where(domain(x, y) if domain else True, np.sqrt(g(x, y)), np.nan)
            third = third_derivatives(x, y) if samples.shape[1] > SAMPLE_SIZE else ()
            for column, values in zip(samples.T, (root, *derivatives(x, y), *third), strict=True):
                column[:] = values

    sampling, checks = Sampling(fill, precision=_PRECISION), (check_periods, check_embedding)
    return Metric("python", sampling, periods, "where g is defined", embedding, _checks=checks)


def tensor_from_functions(
    *,
    tensor: Field | None = None,
    embedding: Field | None = None,
    domain: Field | None = None,
    periods: Periods = (0.0, 0.0),
    spacing: float = 0.02,
) -> Metric:
    """Return the metric of a `tensor`, which gives g11, g12 and g22, or of an `embedding`.

    Each function takes arrays x and y.
    """
    if not (given := tensor or embedding):
        raise InputError("a metric needs a name, a function g, or one of the functions tensor and embedding")
    _check_numbers(spacing, periods)

    def fill(points: Array, step: Array, samples: Array) -> None:
        if not len(points):  # A rank that waits has none, and a user's function may need some.
            return
        x, y = points[:, 0].copy(), points[:, 1].copy()
        with np.errstate(all="ignore"):
            jets = _jets(given, x, y, step[0])
            if tensor and len(jets) != 3:
                raise InputError("the function tensor must return g11, g12 and g22")
            _sampler(bool(tensor), len(jets))(np.concatenate(jets).T, np.zeros(0), samples)
            if domain:
                samples[:, 0] = np.where(domain(x, y), samples[:, 0], np.nan)

    def check_spacing(metric: Metric, points: Array) -> None:
        coarse, fine = (
            Sampling(fill, np.array([h]), False).deep(points).reshape(3, DEEP_SIZE, -1)
            for h in (spacing, spacing / 2)
        )
        largest = np.abs(coarse - fine)[:, :3].max(axis=0)
        change = largest * [[1], [10 * spacing], [10 * spacing]] / (fine[0, 0] + fine[2, 0])
        if not change.max() < _UNRESOLVED:
            raise InputError(
                f"finite differences over spacing = {spacing:g} do not resolve the metric's function along "
                "the curve; choose about a fiftieth of the length over which it varies"
            )

    sampling = Sampling(fill, np.array([spacing]), conformal=False, precision=_PRECISION)
    checks = check_spacing, check_periods, check_embedding
    return Metric("python", sampling, periods, "where g is positive definite", embedding, _checks=checks)


@functools.cache
def _sampler(is_tensor: bool, components: int) -> Sampler:
    """Return the sampler that reads the derivatives of the components of a tensor or an embedding."""
    position = (tape := Tape()).inputs(2)
    inputs = [value for _ in range(components) for value in tape.sampled(position, 4)]
    values = inputs[:: len(_ORDERS)]
    tensor = values if is_tensor else induced_tensor(position, values)
    return traced_sampler(position, Program(inputs, [], tensor), leading_minors(*tensor))


def _jets(function: Field, x: Array, y: Array, spacing: float) -> Array:
    """Return the derivatives of each component up to the fourth order, with a column for each point."""
    across, down = np.broadcast_arrays(x + spacing * _WIDE[:, None, None], y + spacing * _WIDE[:, None])
    try:
        returned = function(across.ravel(), down.ravel())
        parts = np.array([np.broadcast_to(part, across.size) for part in returned], float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the metric's function must take arrays x and y, and return a list of arrays: {error}"
        ) from error
    values = parts.reshape(-1, *across.shape)
    centre = values[:, len(_WIDE) // 2, len(_WIDE) // 2]
    weights = _WEIGHTS / spacing ** np.arange(5)[:, None]
    table = np.einsum("ai,pibn->pabn", weights, weights @ (values - centre[:, None, None]))
    table[:, 0, 0] = centre
    return np.ascontiguousarray(table[:, *zip(*_ORDERS, strict=True)])
