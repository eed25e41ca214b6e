"""An embedding is taken to be conformal if g11 − g22 and g12 vanish at scattered points of its domain.

Both are sums over the coordinates. Terms that cancel identically are dropped, and each sum is compared with
the size of its remaining terms, in arithmetic that does not underflow. So the test notices even the far tail
of a narrow bump on a plane.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from petscflow.compiled.tape import Program, Value

_POINTS = np.random.default_rng(0).standard_normal((96, 2)) * np.geomspace(0.03, 30, 96)[:, None]
_TOLERANCE = 1e-6  # It admits constants that were typed with eight digits.
_DIGITS = 50  # Far from the origin, a derivative such as that of sinh x / cosh x loses many to cancellation.


def is_conformal(
    gradients: Sequence[Sequence[Any]],
    margins: Sequence[Any],
    position: Sequence[Value],
    parameters: Mapping[Value, float],
) -> bool:
    """Test an embedding by the gradients of its coordinates, at points where all `margins` are positive."""
    import mpmath  # Only this test needs it.

    def in_mpmath(function: np.ufunc) -> Any:
        return getattr(mpmath, function.__name__.replace("arc", "a"), function)

    stretch = _uncancelled(term for dx, dy in gradients for term in (dx * dx, -(dy * dy)))
    shear = _uncancelled(dx * dy for dx, dy in gradients)
    steps = Program(position, [*parameters], [*stretch, *shear, *margins]).steps()
    is_confirmed = not stretch and not shear
    for point in _POINTS:
        inputs = {**parameters, **dict(zip(position, point, strict=True))}
        try:
            with np.errstate(all="raise", under="ignore"):  # mpmath would be very slow where floats overflow.
                _run(steps, inputs, np.float64, lambda function: function)
            with mpmath.workdps(_DIGITS):
                value_of = _run(steps, inputs, mpmath.mpf, in_mpmath)
        except ArithmeticError:
            continue
        if all(mpmath.re(value_of(margin)) > 0 for margin in margins):
            size = sum(abs(value_of(term)) for term in (*stretch, *shear))
            if abs(sum(map(value_of, stretch))) + abs(sum(map(value_of, shear))) > _TOLERANCE * size:
                return False
            is_confirmed = is_confirmed or size > 0
    return bool(is_confirmed)


def _run(
    steps: Sequence[Value], inputs: Mapping[Value, float], number: Any, translate: Any
) -> Callable[..., Any]:
    """Run a tape's steps in a given type of number, and return a function that looks up the results."""
    known = {step: number(value) for step, value in inputs.items()}

    def value_of(operand: Any) -> Any:
        return known[operand] if isinstance(operand, Value) else number(operand)

    for step in steps:
        if step.function:
            known[step] = translate(step.function)(*map(value_of, step.operands))
    return value_of


def _uncancelled(terms: Iterable[Any]) -> list[Any]:
    """Return the terms of a sum, without pairs of products that differ only in sign."""
    counts: Counter[tuple[Any, ...]] = Counter()
    for factors in map(_factors, terms):
        coefficient = math.prod(sorted((one for one in factors if not isinstance(one, Value)), key=abs))
        values = sorted((one for one in factors if isinstance(one, Value)), key=lambda one: one.index)
        counts[abs(coefficient), *values] += coefficient and (1 if coefficient > 0 else -1)
    return [count * math.prod(factors) for factors, count in counts.items() if count]


def _factors(value: Any) -> list[Any]:
    if not isinstance(value, Value) or value.function not in (np.multiply, np.negative):
        return [value]
    sign = -1.0 if value.function is np.negative else 1.0
    return [sign, *(factor for operand in value.operands for factor in _factors(operand))]
