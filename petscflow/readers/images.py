"""The outlines in an image."""

from dataclasses import replace

import numpy as np

from petscflow.errors import InputError
from petscflow.readers import masks, rasters
from petscflow.readers.outline import Outline, check_count


def outlines(data: bytes) -> list[Outline]:
    stack, notes = rasters.pages(data)
    found: list[Outline] = []
    for number, page in enumerate(stack, 1):
        if len(stack) == 1:
            found = _outlines(page)
        elif (page.bands != page.bands[0, 0]).any() or np.ptp(page.opacity.astype(float)):
            found += [replace(one, place=f"page {number}, {one.place}") for one in _outlines(page)]
            check_count(len(found))
    return [replace(one, notes=(*one.notes, *notes)) for one in found]


def _outlines(page: rasters.Page) -> list[Outline]:
    bands, opacity = page.bands, page.opacity
    # A palette's indices are labels. Their order means nothing, so a blurred image needs the shades too.
    if page.palette is not None:
        rgb, alpha = page.palette[:, :3], page.palette[:, 3]
        shades = rgb.mean(axis=1) if np.ptp(rgb, axis=0).any() else alpha
        return masks.outlines(bands[..., 0], str, shades[bands[..., 0]])
    if page.is_inverted and bands.dtype == np.uint8:
        bands = 255 - bands
    # In a mask of one band, "no data" is just the label of the background.
    is_opaque = (opacity == 1).all() or (bands.shape[2] == 1 and opacity.dtype == bool)
    if is_opaque and (bands[..., 1:] == bands[..., :1]).all():
        return masks.outlines(bands[..., 0])
    if bands.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"the image has colours or opacity of the type {bands.dtype}; save it with 8 or 16 bits"
        )
    bits = 8 * bands.itemsize
    colours = np.broadcast_to(bands, (*opacity.shape, 3)).astype(np.int64) @ [1 << 2 * bits, 1 << bits, 1]

    def name(label: int) -> str:
        return f"#{label - 1:0{3 * bits // 4}x}" if label else "transparent"

    if is_opaque:
        return masks.outlines(colours + 1, name, bands.mean(axis=2))
    return masks.outlines(np.where(opacity > 0.5, colours + 1, 0), name, 255.0 * opacity)
