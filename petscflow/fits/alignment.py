"""The rigid motion of the plane that takes measured points to where the curve is."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from petscflow.arrays import Array

UNKNOWNS = {None: 0, "shift": 2, "rigid": 3}  # by the argument `align`
_ANGLES, _POINTS = 12, 50  # A first guess tries so many angles, and judges each by about so many points.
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


def first_alignment(points: Array, curve: Array, kind: str | None) -> Alignment:
    """Return the best of some guesses: no motion, or one that takes a landmark to the curve's own."""
    own = complex(*points.mean(axis=0))
    guesses = [Alignment(own, own)]
    if not kind:
        return guesses[0]
    for turn in range(_ANGLES if kind == "rigid" else 1):
        angle = math.tau * turn / _ANGLES
        centres = _landmarks(curve) - _landmarks(Alignment(own, 0, angle).applied(points))
        guesses += [Alignment(own, centre, angle) for centre in centres]
    tree, few = KDTree(curve), points[:: len(points) // _POINTS + 1]
    distances = tree.query([guess.applied(few) for guess in guesses])[0]
    handicaps = [_CLEARLY if guess.angle else 1.0 for guess in guesses]
    return guesses[np.argmin(handicaps * np.mean(distances**2, axis=1))]


def _landmarks(points: Array) -> Array:
    """Return the mean, and the centre and the middle of each side of the box round some points."""
    low, high = points.min(axis=0), points.max(axis=0)
    on_box = low + (high - low) * np.array([(0.5, 0.5), (0.5, 0), (0.5, 1), (0, 0.5), (1, 0.5)])
    return np.vstack([points.mean(axis=0), on_box]) @ [1, 1j]
