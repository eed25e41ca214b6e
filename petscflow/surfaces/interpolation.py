"""This module makes a smooth function of a grid's values, which stays in the range of the values near it.

A quintic spline interpolates smooth values. Beside a jump it would ring, so there its coefficients are
clipped, which bounds it, since its values are their convex combinations. That blurs the jump. So the cells
whose values it then misses are laid over it, each flat up to a smooth step at its sides.
"""

import math
from dataclasses import dataclass

import numpy as np

from petscflow.arrays import Array
from petscflow.surfaces import filling, quintic
from petscflow.surfaces.cells import STEP, lay_over

_MOST_CLASSES = 64  # Values that jump are classes if they are so few,
_CONTRAST = 2.0  # or if the costs of two neighbours differ by this factor,
_STANDING_OUT = 30.0  # or by so many times the median, as no noise does. Others are rough samples.
# The spline rings if it leaves the range of nearby values by the first share of that range, and by the second
# of their size. Beside a jump it does so by 12% of the jump, and in a real terrain by 1% of the relief.
_RINGING, _NEGLIGIBLE = 0.05, 0.015
_FADING = 12  # Ringing fades by 0.43 from cell to cell, and so to 4e-5 of itself in so many.
_LEVEL = 1e-3  # Neighbours within this share of the range are a plateau, beside what ringing is left.
_BLURRING = 0.5  # A filter of so many cells leaves no jump to keep.


@dataclass(frozen=True, eq=False)
class Interpolant:
    power: float  # This power of the function is the conformal factor. If it is 0, the function is a height.
    frame: Array
    coefficients: Array | None  # There is no spline if all cells are flat.
    cells: Array | None = None  # It has the values of the flat cells, and NaN for the others.
    step: float = 1.0
    is_blurred: bool = False  # whether a filter has smoothed values that jump

    @property
    def classes(self) -> Array | None:
        """Return the flat cells if their steps are narrow."""
        return self.cells if self.step < 1 else None

    def jets(self, points: Array, rows: int) -> Array:
        """Return so many rows of f, f_x, f_y, f_xx and so on, with NaN outside the grid."""
        jets, points = np.empty((rows, len(points))), np.asfortranarray(points)  # One layout compiles once.
        if self.coefficients is not None:
            quintic.evaluate(self.coefficients, self.frame, points, jets)
        elif self.cells is not None:
            jets[:] = np.where(quintic.covers(self.cells.shape, self.frame, points), 0.0, np.nan)
        if self.cells is not None:
            lay_over(self.cells, self.step, self.frame, points, jets)
        return jets

    def at_the_samples(self) -> Array:
        """Return the function at all samples, far sooner than `jets` would."""
        if self.coefficients is None:
            assert self.cells is not None
            return self.cells
        values = quintic.values_of(self.coefficients, quintic.AT_A_SAMPLE, quintic.AT_A_SAMPLE)
        return values if self.cells is None else np.where(np.isnan(self.cells), values, self.cells)


def interpolant(
    given: Array, frame: Array, power: float, smoothing: float, *, has_barriers: bool
) -> Interpolant:
    """Return the function of these values, of which NaN is missing. `frame` is that of their Grid."""
    widths = smoothing * np.abs(frame[:1:-1])
    is_positive, holes = bool(power), np.isnan(given)
    if not (jumps := _has_a_cliff(given, is_positive=is_positive)):
        values = filling.harmonically(given)
        coefficients = _spline(values)
        jumps = bool(_ringing(values, coefficients, is_positive=is_positive).any())
        if not (jumps or smoothing):
            return Interpolant(power, frame, coefficients)
    are_few = jumps and is_positive and len(np.unique(given[~holes])) <= _MOST_CLASSES
    values = filling.by_the_nearest(given) if are_few else filling.harmonically(given)
    if smoothing:
        return _smoothed(values, frame, power, widths, jumps=jumps)
    if not (are_few or (is_positive and _has_borders(values ** (power / 2)))):
        return _limited(values, frame, power, 1.0)
    costs = values ** (power / 2)  # A symmetric step in the cost leaves the cost of crossing it as it was.
    costs = np.ascontiguousarray(filling.with_costly_shores(costs, holes) if has_barriers else costs)
    return Interpolant(2.0, frame, None, costs, STEP) if are_few else _limited(costs, frame, 2.0, STEP)


def _limited(values: Array, frame: Array, power: float, step: float) -> Interpolant:
    """Clip the spline near where it rings, and on plateaus, which show the faintest ringing."""
    coefficients, (low, high) = _spline(values), _range(values, 3)
    ringing = np.pad(_ringing(values, coefficients, is_positive=bool(power)), (0, 1))
    is_free = ~_range(ringing, 2 * _FADING + 1)[1] & (high - low > _LEVEL * np.ptp(values))
    coefficients = _clipped(coefficients, np.where(is_free, -np.inf, low), np.where(is_free, np.inf, high))
    return Interpolant(
        power, frame, coefficients, _missed(values, coefficients, is_positive=bool(power)), step
    )


def _smoothed(given: Array, frame: Array, power: float, widths: Array, *, jumps: bool) -> Interpolant:
    """Return the function of the values after a filter whose widths are so many rows and columns."""
    low, high = _range(given, [2 * math.ceil(quintic.REACH * width) + 1 for width in widths])
    smooth = quintic.smoothed(quintic.smoothed(given.T, widths[1]).T, widths[0])
    values = smooth.clip(low, high)  # At an edge, the line that the filter fits may leave the range.
    coefficients = _spline(values)
    if not jumps and np.abs(values - smooth).max() <= 1e-12 * np.abs(values).max():
        return Interpolant(power, frame, coefficients)
    coefficients = _clipped(coefficients, low, high)
    cells = None if widths.min() >= _BLURRING else _missed(values, coefficients, is_positive=bool(power))
    return Interpolant(power, frame, coefficients, cells, is_blurred=jumps)


def _clipped(coefficients: Array, low: Array, high: Array) -> Array:
    """Clip the coefficients. Their odd reflection at the edges keeps a slope, and the values in range."""
    return np.ascontiguousarray(
        np.pad(coefficients[2:-2, 2:-2].clip(low, high), 2, "reflect", reflect_type="odd")
    )


def _spline(values: Array) -> Array:
    return np.ascontiguousarray(quintic.spline(quintic.spline(values.T).T))


def _range(values: Array, size: int | list[int]) -> tuple[Array, Array]:
    from scipy.ndimage import maximum_filter, minimum_filter

    return minimum_filter(values, size), maximum_filter(values, size)


def _has_borders(costs: Array) -> bool:
    """Tell whether costs that jump do so at the borders of regions, and are not merely rough."""
    steps = [np.abs(np.diff(np.log(costs), axis=axis)) for axis in (0, 1)]
    largest, usual = max(map(np.max, steps)), max(map(np.median, steps))
    return bool(largest > min(math.log(_CONTRAST), _STANDING_OUT * usual))


def _has_a_cliff(given: Array, *, is_positive: bool) -> bool:
    """Tell whether some rows have two plateaus so far apart that a spline must ring. That is quick."""
    rows = given[:: len(given) // 64 + 1]
    steps, size = np.abs(np.diff(rows)), np.nanmax(given) - np.nanmin(given)
    is_high = steps > 10 * _NEGLIGIBLE * (np.fmin(rows[:, 1:], size) if is_positive else size)
    return bool((is_high[:, 1:-1] & (steps[:, :-2] == 0) & (steps[:, 2:] == 0)).any())


def _ringing(values: Array, coefficients: Array, *, is_positive: bool) -> Array:
    """Tell where the spline leaves the range of 4 × 4 samples amid them, as no smooth extremum does."""
    low, high = (bound[1:, 1:] for bound in _range(values, 4))
    middles = quintic.values_of(coefficients, quintic.HALFWAY, quintic.HALFWAY)
    rings = np.zeros(middles.shape, bool)
    if is_positive and coefficients.min() <= 0:  # It must not come near zero between any samples.
        across = quintic.values_of(coefficients, quintic.AT_A_SAMPLE, quintic.HALFWAY)
        down = quintic.values_of(coefficients, quintic.HALFWAY, quintic.AT_A_SAMPLE)
        rings = np.min([middles, across[1:], across[:-1], down[:, 1:], down[:, :-1]], axis=0) < low / 2
    size = np.minimum(low, np.ptp(values)) if is_positive else np.ptp(values)
    excess = np.maximum(middles - high, low - middles)
    is_out = excess > np.maximum(_NEGLIGIBLE * size, 1e-12 * np.abs(low))
    rows, columns = np.nonzero(is_out & (excess > _RINGING * (high - low)))
    # A parabola rises above two samples by an eighth of its second difference. Twice that is allowed, by the
    # least of the differences at the four samples around.
    sign = np.sign(middles[rows, columns] - high[rows, columns])
    padded, allowed = np.pad(values, 1, "reflect", reflect_type="odd"), np.zeros(len(rows))
    i, j = rows + np.array([[1], [1], [2], [2]]), columns + np.array([[1], [2], [1], [2]])
    for k, m in ((1, 0), (0, 1)):
        bends = 2 * padded[i, j] - padded[i + k, j + m] - padded[i - k, j - m]
        allowed += (sign * bends).min(axis=0).clip(0) / 4
    rings[rows, columns] |= excess[rows, columns] > allowed
    return rings


def _missed(values: Array, coefficients: Array, *, is_positive: bool) -> Array:
    """Return the values that the spline misses, with those beside them, and NaN for all others."""
    errors = np.abs(quintic.values_of(coefficients, quintic.AT_A_SAMPLE, quintic.AT_A_SAMPLE) - values)
    size = np.minimum(values, np.ptp(values)) if is_positive else np.ptp(values)
    return np.ascontiguousarray(np.where(_range(errors > _NEGLIGIBLE * size, 3)[1], values, np.nan))
