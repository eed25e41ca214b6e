"""Initial curves. They run anticlockwise round the origin, with equally spaced nodes as a rule."""

import math
from collections.abc import Callable

import numpy as np

from petscflow.arrays import Array
from petscflow.geometry.polygon import Resampling, edge_lengths, vertex_normals


def _angles(nodes: int) -> Array:
    return np.arange(nodes) * (math.tau / nodes)


def _polar(radius: Array | float, angle: Array) -> Array:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _by_arclength(curve: Callable[[Array], Array], nodes: int) -> Array:
    fine = np.linspace(0, math.tau, max(4096, min(16 * nodes, 2**20)) + 1)
    arclength = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(curve(fine), axis=0).T))])
    return curve(np.interp(np.arange(nodes) / nodes * arclength[-1], arclength, fine))


def circle(nodes: int, radius: float = 1.0) -> Array:
    return _polar(radius, _angles(nodes))


def uneven_circle(nodes: int, radius: float = 1.0) -> Array:
    """The initial data of the paper's convergence tests."""
    angle = _angles(nodes)
    return _polar(radius, angle + 0.1 * np.sin(angle))


def ellipse(nodes: int, semi_axes: tuple[float, float] = (2.0, 1.0)) -> Array:
    return _by_arclength(lambda angle: _polar(1.0, angle) * semi_axes, nodes)


def figure_eight(nodes: int, radius: float = 1.0) -> Array:
    """Bernoulli's lemniscate, reaching to x = ±radius."""

    def lemniscate(t: Array) -> Array:
        x = radius * np.cos(t) / (1 + np.sin(t) ** 2)
        return np.column_stack([x, x * np.sin(t)])

    return _by_arclength(lemniscate, nodes)


def star(nodes: int, radius: float = 1.0, arms: int = 5, depth: float = 0.3) -> Array:
    return _by_arclength(lambda angle: _polar(radius * (1 + depth * np.cos(arms * angle)), angle), nodes)


def stadium(nodes: int, radius: float = 1.0, length: float = 2.0) -> Array:
    """Two half circles joined by straight sides of the given length, parallel to the x-axis."""
    half = length + math.pi * radius
    side, along = np.divmod(np.arange(nodes) * (2 * half / nodes), half)
    straight = np.minimum(along, length)
    points = _polar(radius, (along - straight) / radius - math.pi / 2)
    points[:, 0] += straight - length / 2
    return points * (1 - 2 * side)[:, None]


def polygon(nodes: int, radius: float = 1.0, sides: int = 4) -> Array:
    """A regular polygon with its corners on the circle of this radius and one side level."""
    corners = _polar(radius, _angles(sides) + math.pi / sides - math.pi / 2)
    return Resampling(corners, np.zeros(2), nodes, smooth=False)(corners)


def loop(nodes: int, shift: Array, amplitude: float = 0.0, waves: int = 3) -> Array:
    """A sine wave about the straight line that closes after `shift`."""
    normal = np.array([-shift[1], shift[0]]) / np.hypot(*shift)
    return _by_arclength(
        lambda t: np.outer(t / math.tau, shift) + np.outer(amplitude * np.sin(waves * t), normal), nodes
    )


# The arguments of each function are the keys that a case's [curve] table may hold for it.
SHAPES: dict[str, Callable[..., Array]] = {
    "circle": circle,
    "uneven-circle": uneven_circle,
    "ellipse": ellipse,
    "figure-eight": figure_eight,
    "star": star,
    "stadium": stadium,
    "polygon": polygon,
    "loop": loop,
}


def perturbed(points: Array, shift: Array, amplitude: float, modes: int, seed: int) -> Array:
    """Move nodes along the normal by random Fourier modes, by at most `amplitude` × length / 2π."""
    spectrum = np.zeros(len(points) // 2 + 1, dtype=complex)
    modes = min(modes, len(spectrum) - 1)
    spectrum[1 : modes + 1] = np.random.default_rng(seed).standard_normal((modes, 2)) @ [1, 1j]
    wave = np.fft.irfft(spectrum, len(points))
    wave *= amplitude * edge_lengths(points, shift).sum() / math.tau / np.abs(wave).max()
    return points + wave[:, None] * vertex_normals(points, shift)
