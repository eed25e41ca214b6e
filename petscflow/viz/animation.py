"""`animate`: a flow as a GIF or an MP4 file."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PosixPath
from typing import Any

import numpy as np
from PIL import Image

from petscflow.ensemble.table import Ensemble
from petscflow.errors import InputError, unknown
from petscflow.storage.files import replacing
from petscflow.viz import notebook, pictures, sources, space, style
from petscflow.viz.curves import Curves, filmed

SUFFIXES = (".gif", ".mp4")
_KINDS = ("overview", "chart", "surface")
_FRAMES = 150
_SECONDS, _SHORTEST, _LONGEST, _PAUSE = 6.0, 0.04, 0.6, 1.5  # the whole, a frame's limits, the final pause


def animate(
    source: sources.Source,
    out: sources.PathLike | None = None,
    kind: str = "overview",
    *,
    times: Sequence[float] | None = None,
    view: Sequence[float] | None = None,
    dpi: float | None = None,
) -> "Path | Animation":
    """Make a movie of a run, from its kept curves and its film.

    Args:
        source: a `Result`, a `Flow` or the folder of a run.
        out: a GIF file to write, or an MP4 file, which needs the program ffmpeg with libx264.
        kind: "chart", "surface", or "overview" for both.
        times: use the kept curves that are nearest to these. A warning names any other time that it takes.
            By default there are up to 150, spaced by the change of shape and not by time.
        view: the elevation and the azimuth from which a surface is seen, in degrees.
        dpi: dots for an inch, 100 by default.

    Returns:
        The file's path, or without `out` an object whose `content` is the GIF. A notebook plays either.

    Raises:
        InputError: the source is no run, or the file cannot be made.

    Example:
        >>> import petscflow as pf
        >>> pf.animate(pf.run("square"), "square.gif", dpi=30).name
        'square.gif'
    """
    result = sources.opened(source)
    if isinstance(result, Ensemble):
        raise InputError("an animation shows one run; name a member's folder")
    if kind not in _KINDS:
        raise unknown("kind of animation", kind, _KINDS)
    pictures.check_dpi(dpi)
    path, curves = None if out is None else sources.target(out, SUFFIXES), Curves(filmed(result))
    if path and path.suffix.lower() == ".mp4" and not shutil.which("ffmpeg"):
        raise InputError("an MP4 file needs the program ffmpeg; install it, or write a .gif")
    indices = curves.choose(times, _FRAMES)
    frame = _painter(curves, indices[0], pictures.scenes(curves, indices, kind, view), dpi or 100)
    frames = (frame(index) for index in indices)
    seconds = float(np.clip(_SECONDS / len(indices), _SHORTEST, _LONGEST))
    if path and path.suffix.lower() == ".mp4":
        content = _mp4(frames, seconds)
    else:
        content = _gif(frames, _palette(frame(indices[-1])), [seconds] * (len(indices) - 1) + [_PAUSE])
    if path is None:
        return Animation(content)
    with replacing(path) as file:
        file.write(content)
    return _Movie(path)


class Animation:
    """A GIF in memory."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def _repr_html_(self) -> str:
        return notebook.image(self.content, "gif")


class _Movie(PosixPath):
    def _repr_html_(self) -> str | None:
        """Show the movie if this path is one; paths derived from a movie's have this class too."""
        suffix = self.suffix.lower()
        is_movie = suffix in SUFFIXES and self.is_file()
        return notebook.image(self.read_bytes(), suffix[1:]) if is_movie else None


def _gif(frames: Iterator[Image.Image], palette: Image.Image, seconds: list[float]) -> bytes:
    frames = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [round(1000 * each) for each in seconds]
    duration = durations if len(durations) > 1 else durations[0]
    file = io.BytesIO()
    next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=duration, loop=0)
    return file.getvalue()


def _mp4(frames: Iterator[Image.Image], seconds: float) -> bytes:
    """Encode the frames as H.264, padded to the even width and height that it needs."""
    with tempfile.TemporaryDirectory() as folder:
        for number, frame in enumerate(frames):
            frame.save(f"{folder}/{number:04d}.png", compress_level=1)
        filters = f"pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white,tpad=stop_mode=clone:stop_duration={_PAUSE}"
        words = (
            f"ffmpeg -loglevel error -nostdin -framerate {1 / seconds} -i %04d.png -vf {filters} -r 25 "
            "-c:v libx264 -pix_fmt yuv420p movie.mp4"
        )
        done = subprocess.run(words.split(), cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise InputError(f"ffmpeg failed ({done.stderr.strip()[-200:]}); write a .gif instead")
        return Path(folder, "movie.mp4").read_bytes()


def _palette(frame: Image.Image) -> Image.Image:
    """Return one palette for all frames, so the backdrop does not flicker and only changes are stored."""
    palette = frame.quantize(255, Image.Quantize.MAXCOVERAGE)
    colors = np.reshape(palette.getpalette() or [], (-1, 3))
    colors[colors.min(axis=1) > 248] = 255  # Pillow matches colours coarsely, which would tint the paper
    palette.putpalette(colors.ravel().tolist())
    return palette


def _painter(
    curves: Curves, first: int, scenes: list[pictures.Scene], dpi: float
) -> Callable[[int], Image.Image]:
    """Draw what all frames share once, and return a function that adds one curve to it."""
    figure = style.new_figure(4.8 * len(scenes), 4.5)
    figure.set_dpi(dpi)
    axes = [style.new_axes(figure, 1, len(scenes), place + 1) for place in range(len(scenes))]
    for ax, scene in zip(axes, scenes, strict=True):
        scene.stage(ax)
        if not isinstance(scene, space.Revolution):
            scene.draw(ax, first, style.EARLY, False)
    clock = figure.suptitle("$t$ = 0", alpha=0)
    canvas: Any = figure.canvas
    canvas.draw()
    backdrop = canvas.copy_from_bbox(figure.bbox)

    def frame(index: int) -> Image.Image:
        canvas.restore_region(backdrop)
        clock.set(text=curves.label(index), alpha=1)
        figure.draw_artist(clock)
        for ax, scene in zip(axes, scenes, strict=True):
            for artist in scene.draw(ax, index, style.INK, True):
                ax.draw_artist(artist)
                artist.remove()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    return frame
