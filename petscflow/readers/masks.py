"""The outlines of the regions in a mask or a label image, through ContourPy.

The centre of the pixel in row i and column j lies at x = j and y = −i, so a curve looks as the image does.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers.outline import MAX_POINTS, Outline, check_count


def outlines(labels: Array, name: Callable[[int], str] = str, shades: Array | None = None) -> list[Outline]:
    """Return the outlines of the regions. `shades` is the brightness, if the labels are colours."""
    return [replace(one, pixels=labels.shape) for one in _traced(labels, name, shades)]


def _traced(labels: Array, name: Callable[[int], str], shades: Array | None) -> list[Outline]:
    from scipy.ndimage import find_objects

    if not np.isfinite(labels).all():
        raise InputError("some pixels are not finite; set them to 0")
    values, index = np.unique(labels, return_inverse=True)
    index = index.reshape(labels.shape)
    if len(values) == 1:
        raise InputError("all its pixels are alike, so it shows no region")
    if sum(np.count_nonzero(np.diff(index, axis=axis)) for axis in (0, 1)) > MAX_POINTS:
        raise InputError(
            f"its regions have over {MAX_POINTS:,} edges of pixels; make a mask of the one you want"
        )
    if len(values) > 2 and (_blurred(index) or (values % 1).any()):
        return _thresholded(np.asarray(labels if shades is None else shades, float))
    background = 0 if len(values) > 2 and values[0] == 0 else np.bincount(_border(index)).argmax()
    found: list[Outline] = []
    notes = (f"took the pixels of value {name(values[background].item())} for the background",)
    for label, box in enumerate(find_objects(index + 1)):
        if label != background:
            corner = np.array([box[1].start, -box[0].start])
            # The vertices are midpoints of edges. At a level just below a half, pixels that touch at a
            # corner belong together.
            rings = _rings(index[box] == label, 0.499, 0.0)
            called = name(values[label].item())
            found += [_outline(np.round(2 * ring) / 2 + corner, hole, called, notes) for ring, hole in rings]
            check_count(len(found))
    return found


def _blurred(index: Array) -> bool:
    """Return whether the values lie scattered, as in soft edges and photographs, where labels fill areas."""
    inner = index[1:, 1:]
    filled = inner[(inner == index[:-1, 1:]) & (inner == index[1:, :-1]) & (inner == index[:-1, :-1])]
    return bool(2 * len(np.unique(filled)) <= index.max() + 1)


def _thresholded(shades: Array) -> list[Outline]:
    level = (shades.min() + shades.max()) / 2
    sign = 1 if np.median(_border(shades)) < level else -1
    notes = (f"it has shades and no labels, so took the pixels {'above' if sign > 0 else 'below'} {level:g}",)
    rings = list(_rings(sign * shades, sign * level, (sign * shades).min()))
    check_count(len(rings))
    return [_outline(ring, hole, "", notes) for ring, hole in rings]


def _border(image: Array) -> Array:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def _rings(image: Array, level: float, outside: float) -> Iterator[tuple[Array, bool]]:
    """Yield each boundary of the region above `level`, and whether it bounds a hole."""
    from contourpy import contour_generator

    padded = np.pad(image.astype(float), 1, constant_values=outside)
    generator = contour_generator(z=padded, fill_type="OuterOffset")
    for points, offsets in zip(*generator.filled(level, padded.max() + 1), strict=True):
        for number, ring in enumerate(np.split(points, offsets[1:-1])):  # type: ignore[arg-type, index]
            yield ((ring - 1) * [1, -1])[::-1] + 0.0, number > 0


def _outline(ring: Array, hole: bool, label: str, notes: tuple[str, ...]) -> Outline:
    x, y = (ring.min(axis=0) + ring.max(axis=0)) / 2
    place = f"{'a hole ' * hole}near column {x:.0f}, row {abs(y):.0f}"
    return Outline(ring, () if hole or not label else (label,), place, notes=notes)
