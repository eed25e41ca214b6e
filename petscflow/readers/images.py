"""PNG and TIFF images, through Pillow."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError
from petscflow.readers import masks
from petscflow.readers.outline import Outline, check_count

MAX_PIXELS = 50_000_000


def pages(data: bytes, *, palette: bool) -> list[Array]:
    """Each has a number for a pixel, or red, green, blue and opacity.

    With `palette`, indices stay indices.
    """
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(io.BytesIO(data), formats=("PNG", "TIFF")) as image:
                return list(_pixels(image, palette))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise _too_large() from None
    except Exception:  # Pillow's decoders raise errors of many types
        raise InputError(
            "this is no PNG or TIFF image that can be read; save it as an 8- or 16-bit PNG"
        ) from None


def _pixels(image: Any, palette: bool) -> Iterator[Array]:
    from PIL import ImageSequence

    total = 0
    for page in ImageSequence.Iterator(image):
        if (total := total + page.width * page.height) > MAX_PIXELS:
            raise _too_large()
        plain = len(page.getbands()) == 1 and (palette or page.mode != "P")
        pixels = np.asarray(page if plain else page.convert("RGBA"))
        if pixels.ndim == 3 and (pixels[..., 3] == 255).all() and (pixels[..., :2] == pixels[..., 2:3]).all():
            pixels = pixels[..., 0]
        yield np.where(pixels, 1, 0) if pixels.dtype == bool else pixels


def _too_large() -> InputError:
    return InputError(f"the image has over {MAX_PIXELS:,} pixels, which is the limit; crop it")


def outlines(data: bytes) -> list[Outline]:
    stack = pages(data, palette=True)
    if len(stack) == 1:
        return _outlines(stack[0])
    found: list[Outline] = []
    for number, page in enumerate(stack, 1):
        if (page != page[0, 0]).any():
            found += [replace(one, place=f"page {number}, {one.place}") for one in _outlines(page)]
            check_count(len(found))
    return found


def _outlines(pixels: Array) -> list[Outline]:
    if pixels.ndim == 2:
        return masks.outlines(pixels)
    opacity = pixels[..., 3]
    colours = pixels[..., :3].astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    if (opacity == 255).all():
        return masks.outlines(colours + 1, _colour, pixels[..., :3].mean(axis=2))
    return masks.outlines(np.where(opacity > 127, colours + 1, 0), _colour, opacity)


def _colour(label: int) -> str:
    return f"#{label - 1:06x}" if label else "transparent"
