"""These are the named initial curves, which run anticlockwise round the origin, and their perturbations."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from petscflow.arrays import Array
from petscflow.curves.paths import Arclength, Path, in_chart
from petscflow.curves.polygon import edge_lengths, through, vertex_normals


def _polar(radius: Array | float, angle: Array) -> Array:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def nodes_on(path: Path, nodes: int) -> Array:
    """Return nodes that are equally spaced in the chart, or in the parameter if the path asks for that."""
    if path.places_nodes:
        return path.at(np.arange(nodes) * (math.tau / nodes))
    fine = np.linspace(0, math.tau, max(4096, min(16 * nodes, 2**20)) + 1)
    arclength = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(path.at(fine), axis=0).T))])
    return path.at(np.interp(np.arange(nodes) / nodes * arclength[-1], arclength, fine))


def circle(radius: float = 1.0) -> Path:
    return Path(lambda angle: _polar(radius, angle), places_nodes=True)


def uneven_circle(radius: float = 1.0) -> Path:
    """Return the initial curve of the paper's convergence tests."""
    return Path(lambda angle: _polar(radius, angle + 0.1 * np.sin(angle)), places_nodes=True)


def ellipse(semi_axes: tuple[float, float] = (2.0, 1.0)) -> Path:
    return Path(lambda angle: _polar(1.0, angle) * semi_axes)


def figure_eight(radius: float = 1.0) -> Path:
    """Return Bernoulli's lemniscate, which reaches to x = ±radius."""

    def lemniscate(t: Array) -> Array:
        x = radius * np.cos(t) / (1 + np.sin(t) ** 2)
        return np.column_stack([x, x * np.sin(t)])

    return Path(lemniscate)


def star(radius: float = 1.0, arms: int = 5, depth: float = 0.3) -> Path:
    return Path(lambda angle: _polar(radius * (1 + depth * np.cos(arms * angle)), angle))


def stadium(radius: float = 1.0, length: float = 2.0) -> Path:
    """Return two half circles joined by straight sides of the given length, parallel to the x-axis."""
    pace = (length + math.pi * radius) / math.pi

    def at(t: Array) -> Array:
        side, along = np.divmod(t, math.pi)
        straight = np.minimum(pace * along, length)
        points = _polar(radius, (pace * along - straight) / radius - math.pi / 2)
        points[:, 0] += straight - length / 2
        return points * ((-1) ** side)[:, None]

    return Path(at, np.array([length / pace, math.pi, math.pi + length / pace]), places_nodes=True)


def polygon(radius: float = 1.0, sides: int = 4) -> Path:
    """Return a regular polygon with its corners on the circle of this radius and one side horizontal."""
    corners = _polar(radius, (np.arange(sides) + 0.5) * (math.tau / sides) - math.pi / 2)
    return through(corners, np.zeros(2), smooth=False)


def loop(shift: Array, amplitude: float = 0.0, waves: int = 3) -> Path:
    """Return a sine wave about the straight line that closes after `shift`."""
    normal = np.array([-shift[1], shift[0]]) / np.hypot(*shift)
    return Path(lambda t: np.outer(t / math.tau, shift) + np.outer(amplitude * np.sin(waves * t), normal))


# The arguments of each function are the keys that a case's [curve] table may hold for it.
SHAPES: dict[str, Callable[..., Path]] = {
    "circle": circle,
    "uneven-circle": uneven_circle,
    "ellipse": ellipse,
    "figure-eight": figure_eight,
    "star": star,
    "stadium": stadium,
    "polygon": polygon,
    "loop": loop,
}


def _spectrum(nodes: int, modes: int, seed: int) -> Array:
    return np.append(0, np.random.default_rng(seed).standard_normal((min(modes, nodes // 2), 2)) @ [1, 1j])


def perturbed(points: Array, shift: Array, amplitude: float, modes: int, seed: int) -> Array:
    """Move nodes along the normal by random Fourier modes, by at most `amplitude` × length / 2π."""
    wave = np.fft.irfft(_spectrum(len(points), modes, seed), len(points))
    wave *= amplitude * edge_lengths(points, shift).sum() / math.tau / np.abs(wave).max()
    return points + wave[:, None] * vertex_normals(points, shift)


def perturbed_path(path: Path, nodes: int, amplitude: float, modes: int, seed: int) -> Path:
    """Return the limit of `perturbed` under refinement, with the modes that it has on this many nodes."""
    arcs, spectrum = Arclength(path, in_chart, 1e-13), _spectrum(nodes, modes, seed)

    def wave(angle: Array, order: int = 0) -> Array:
        return polyval(np.exp(1j * angle), spectrum * (1j * np.arange(len(spectrum))) ** order).real

    count = 64 * len(spectrum)
    crest: Any = np.abs(np.fft.irfft(spectrum, count)).argmax() * math.tau / count
    for _ in range(3):
        crest -= wave(crest, 1) / wave(crest, 2)
    height = amplitude * arcs.total / math.tau / abs(wave(crest))

    def at(t: Array) -> Array:
        angle = t if path.places_nodes else math.tau * arcs.fractions(t)
        return path.at(t) + height * wave(angle)[:, None] * (arcs.tangents(t) @ [[0, 1], [-1, 0]])

    return replace(path, at=at, breaks=arcs.edges)


def perturbed_open_path(path: Path, nodes: int, amplitude: float, modes: int, seed: int) -> Path:
    """Add random modes perpendicular to the chord, which vanish at the ends together with their slopes."""
    arcs, spectrum = Arclength(path, in_chart, 1e-13), _spectrum(nodes, modes, seed)
    start, end = path.ends @ [1, 1j]
    across = 1j * np.exp(1j * np.angle(end - start))

    def wave(share: Array) -> Array:
        return polyval(np.exp(1j * math.pi * share), spectrum).real * np.sin(math.pi * share) ** 2

    height = amplitude * arcs.total / math.tau / np.abs(wave(np.linspace(0, 1, 64 * len(spectrum)))).max()
    return replace(
        path, at=lambda t: path.at(t) + np.outer(height * wave(arcs.fractions(t)), [across.real, across.imag])
    )
