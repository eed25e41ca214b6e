"""Elastic flow by Fourier collocation on SciPy's BDF: the rival of the scheme spline, and its reference.

It shares no code with petscflow, and solves the paper's strong equation, not a weak form. Points are complex
numbers, equally spaced in the metric.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import sympy
from scipy import fft
from scipy.integrate import solve_ivp

MAX_CALLS = 20_000  # of the velocity; rounding errors can keep the steps short for ever


@functools.cache
def conformal(g):
    """From the text of g: a function of x and y that gives √g, ∇ ln √g and the sectional curvature."""
    x, y = sympy.symbols("x y", real=True)
    factor = sympy.sympify(g, {"x": x, "y": y})
    dx, dy = (sympy.cancel(factor.diff(z) / factor / 2) for z in (x, y))
    return sympy.lambdify([x, y], [sympy.sqrt(factor), dx, dy, -(dx.diff(x) + dy.diff(y)) / factor], cse=True)


def waves(count):
    return fft.fftfreq(count, 1 / count)


def series(values, t, order=0):
    """The trigonometric interpolant, or one of its derivatives."""
    k = waves(len(values))
    return np.exp(1j * np.outer(t, k)) @ ((1j * k) ** order * fft.fft(values)) / len(values)


@dataclass
class Curve:
    periodic: np.ndarray  # the points, less their share of the shift
    shift: complex
    g: str

    def at(self, t):
        return series(self.periodic, t) + self.shift * t / (2 * np.pi)

    def error_of(self, points):
        """The largest distance of the points from this curve, in the metric, over its length / 2π."""
        z, grid = points @ [1, 1j], np.linspace(-1, 2 * np.pi + 1, 8 * len(self.periodic))
        gaps = np.abs(z[:, None] - self.at(grid))
        # Where the curve crosses itself, the nearest grid point may lie on the other branch.
        nearest = np.where((gaps <= np.roll(gaps, 1, 1)) & (gaps <= np.roll(gaps, -1, 1)), gaps, np.inf)
        distance = np.inf
        for t in grid[nearest.argsort(axis=1)[:, :3].T]:
            for _ in range(6):
                t = t - ((self.at(t) - z) / (series(self.periodic, t, 1) + self.shift / (2 * np.pi))).real
            distance = np.fmin(distance, np.abs(self.at(t) - z))
        return (conformal(self.g)(z.real, z.imag)[0] * distance).max() * 2 * np.pi / self.measures()[1]

    def points(self, count=256):
        z = self.at(np.arange(count) * 2 * np.pi / count)
        return np.column_stack([z.real, z.imag])

    def measures(self):
        """The bending energy and the length."""
        speed, curvature, *_ = geometry(self.periodic[None], self.shift, self.g)
        return np.pi * np.mean(curvature**2 * speed), 2 * np.pi * np.mean(speed)


def geometry(periodic, shift, g):
    """For each row: the speed, κ_g, the sectional curvature and the unit tangent."""
    count = periodic.shape[1]
    k, spectrum = waves(count), fft.fft(periodic)
    z = periodic + shift * np.arange(count) / count
    slope, bend = fft.ifft(1j * k * spectrum) + shift / (2 * np.pi), fft.ifft(-k * k * spectrum)
    root, dx, dy, sectional = conformal(g)(z.real, z.imag)
    speed = root * np.abs(slope)
    curvature = ((bend / slope).imag + dx * slope.imag - dy * slope.real) / speed
    return speed, curvature, sectional, slope / speed


def equally_spaced(function, count, shift, g):
    """`function` gives complex points for t from 0 to 2π."""
    fine = np.arange(2048) * 2 * np.pi / 2048
    speed = geometry((function(fine) - shift * fine / (2 * np.pi))[None], shift, g)[0][0]
    k, spectrum = np.arange(1, 1024), fft.rfft(speed / speed.mean())[1:-1] / 1024
    k, spectrum = k[np.abs(spectrum) > 1e-15], spectrum[np.abs(spectrum) > 1e-15]
    wanted = np.arange(count) * 2 * np.pi / count
    t = np.interp(wanted, (np.cumsum(speed) - speed) * 2 * np.pi / speed.sum(), fine)
    for _ in range(4):
        modes = np.exp(1j * np.outer(t, k))
        t -= (t + ((modes - 1) @ (spectrum / (1j * k))).real - wanted) / (1 + (modes @ spectrum).real)
    return function(t) - shift * wanted / (2 * np.pi)


def flow(function, g, end, count, tolerance, *, lam=0.0, shift=0j):
    """The Curve at the end, or None if the integrator fails. With `lam` None the length is kept."""
    k = np.arange(count // 2 + 1)
    moving = np.abs(waves(count)) <= count / 3  # the top third would grow a sawtooth
    integral = np.append(0, 1 / (1j * k[1:]))

    calls = itertools.count()

    def velocity(time, state):
        if next(calls) > MAX_CALLS:
            raise TimeoutError
        speed, curvature, sectional, tangent = geometry(state[:count].T + 1j * state[count:].T, shift, g)

        def along(values):
            return fft.irfft(1j * k * fft.rfft(values), count) / speed

        def mean(values):
            return np.mean(values * speed, axis=1, keepdims=True) / np.mean(speed, axis=1, keepdims=True)

        normal = -along(along(curvature)) - curvature**3 / 2 - sectional * curvature
        normal += curvature * (-mean(curvature * normal) / mean(curvature**2) if lam is None else lam)
        shrinking = curvature * normal
        sliding = fft.irfft(integral * fft.rfft((shrinking - mean(shrinking)) * speed), count)
        rate = fft.ifft(moving * fft.fft((sliding + 1j * normal) * tangent))
        return np.vstack([rate.real.T, rate.imag.T])

    start = fft.ifft(moving * fft.fft(equally_spaced(function, count, shift, g)))
    state = np.concatenate([start.real, start.imag])
    size = np.abs(start - start.mean()).max() + abs(shift) / 6
    try:
        solution = solve_ivp(
            velocity, (0, end), state, "BDF", [end], vectorized=True, rtol=tolerance, atol=tolerance * size
        )
    except TimeoutError:
        return None
    return Curve(solution.y[:count, -1] + 1j * solution.y[count:, -1], shift, g) if solution.success else None
