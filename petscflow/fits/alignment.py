"""The rigid motion of the plane that takes measured points to where the curve is."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from petscflow.arrays import Array

UNKNOWNS = {None: 0, "shift": 2, "rigid": 3}  # by the argument `align`
_TRIED_ANGLES = 12
_CLEARLY = 3.0  # Data are taken to be upright, unless turning them fits so many times better.


class Alignment(NamedTuple):
    """The data are turned by `angle` about their `own` centre, which goes to `centre`. Both are complex."""

    own: complex
    centre: complex
    angle: float = 0.0

    def applied(self, points: Array) -> Array:
        moved = self.centre + (points @ [1, 1j] - self.own) * cmath.exp(1j * self.angle)
        return np.column_stack([moved.real, moved.imag])

    def moved(self, changes: Array) -> "Alignment":
        """Return it after as many changes of x, y and the angle as there are."""
        x, y, angle = np.pad(changes, (0, 3 - len(changes))).tolist()
        return Alignment(self.own, self.centre + complex(x, y), self.angle + angle)

    def derivatives(self, moved: Array, gradients: Array) -> Array:
        """Return the derivatives of distances with these gradients, by x, y and the angle, in columns."""
        arms = moved - [self.centre.real, self.centre.imag]
        return np.column_stack([gradients, arms[:, 0] * gradients[:, 1] - arms[:, 1] * gradients[:, 0]])

    def of_the_curve(self) -> dict[str, float]:
        """Return the inverse, as a turn about the origin and then a shift."""
        shift = self.own - self.centre * cmath.exp(-1j * self.angle)
        return {"x": shift.real, "y": shift.imag, "angle": math.remainder(-self.angle, math.tau) + 0.0}


def first_alignment(
    points: Array, curve: Array, kind: str | None, misfit: Callable[[Array], float]
) -> Alignment:
    """Return the best of some guesses: no motion, or one that matches the centres or a side of the boxes."""
    own = complex(*points.mean(axis=0))
    if not kind:
        return Alignment(own, own)
    few, tried = points[:: len(points) // 50 + 1], {}
    for angle in np.arange(_TRIED_ANGLES if kind == "rigid" else 1) * (math.tau / _TRIED_ANGLES):
        shifts = _landmarks(curve) - _landmarks(Alignment(own, 0, angle).applied(points))
        for guess in (
            Alignment(own, centre, angle) for centre in (own, *shifts)[bool(angle) :][: 2 if angle else None]
        ):
            tried[guess] = misfit(guess.applied(few)) * (_CLEARLY if angle else 1)
    return min(tried, key=tried.__getitem__)


def _landmarks(points: Array) -> Array:
    """Return the mean, and the centre and the middle of each side of the box round some points."""
    low, high = points.min(axis=0), points.max(axis=0)
    on_box = low + (high - low) * np.array([(0.5, 0.5), (0.5, 0), (0.5, 1), (0, 0.5), (1, 0.5)])
    return np.vstack([points.mean(axis=0), on_box]) @ [1, 1j]
