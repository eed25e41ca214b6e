"""An embedding is taken to be conformal if g11 − g22 and g12 vanish at scattered points of its domain.

Both are sums over the coordinates. Terms that cancel identically are dropped, and each sum is compared with
the size of its remaining terms, in arithmetic that does not underflow. So the test notices even the far tail
of a narrow bump on a plane.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import mpmath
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
    stretch = _uncancelled(term for dx, dy in gradients for term in (dx * dx, -(dy * dy)))
    shear = _uncancelled(dx * dy for dx, dy in gradients)
    terms = [*stretch, *shear]
    steps = Program(position, [*parameters], [*terms, *margins]).steps()
    is_confirmed = not terms
    for point in _POINTS:
        known = _evaluate(steps, {**parameters, **dict(zip(position, point, strict=True))})
        if known and all(known.get(margin, margin) > 0 for margin in margins):
            values = [known.get(term, term) for term in terms]
            size = sum(map(abs, values))
            if abs(sum(values[: len(stretch)])) + abs(sum(values[len(stretch) :])) > _TOLERANCE * size:
                return False
            is_confirmed = is_confirmed or size > 0
    return bool(is_confirmed)


@mpmath.workdps(_DIGITS)
def _evaluate(steps: Sequence[Value], inputs: Mapping[Value, float]) -> dict[Any, Any] | None:
    """Run a tape's steps in mpmath. Return None at a complex result, or a huge one that would stall it."""
    known = {step: mpmath.mpf(value) for step, value in inputs.items()}
    for step in (step for step in steps if step.function):
        function = getattr(mpmath, step.function.__name__.replace("arc", "a"), step.function)
        try:
            known[step] = function(*(mpmath.mpf(known.get(one, one)) for one in step.operands))
        except ZeroDivisionError:
            return None
        if not (isinstance(known[step], mpmath.mpf) and abs(known[step]) < 1e308):
            return None
    return known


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
