"""References for rods that share no code with petscflow.

A rod has the length 1, and is known by its angle θ(s).

Its energy is ∫ B (θ′ − κ₀)² / 2 + w y, with loads on its ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import stiff
from numpy.polynomial import legendre
from scipy.integrate import solve_bvp


@dataclass
class Rod:
    ends: tuple[str, str] = ("clamped", "free")
    stiffness: Callable = np.ones_like
    natural: Callable = np.zeros_like
    weight: Callable = np.zeros_like
    force: tuple[float, float] = (0.0, 0.0)  # on the last end
    moment: float = 0.0
    angle: Callable = np.zeros_like  # of the initial curve, which starts at the origin
    last: np.ndarray = field(default_factory=lambda: np.array([1.0, 0.0]))  # where that curve ends


def at_rest(rod, guess, tolerance=1e-10):
    """x, y, θ, the bending moment and the internal force as a function of s.

    `guess` has these at even steps.
    """

    def slopes(s, u):
        _, _, theta, moment, fx, fy = u
        cos, sin = np.cos(theta), np.sin(theta)
        return [
            cos,
            sin,
            moment / rod.stiffness(s) + rod.natural(s),
            fx * sin - fy * cos,
            0 * s,
            rod.weight(s),
        ]

    def conditions(a, b):
        found = [a[0], a[1], a[2] - rod.angle(0.0) if rod.ends[0] == "clamped" else a[3]]
        found += list(b[:2] - rod.last if rod.ends[1] in ("pinned", "clamped") else b[4:] - rod.force)
        return [*found, b[2] - rod.angle(1.0) if rod.ends[1] in ("clamped", "guided") else b[3] - rod.moment]

    solution = solve_bvp(
        slopes, conditions, np.linspace(0, 1, guess.shape[1]), guess, tol=tolerance, max_nodes=10**5
    )
    assert solution.success, solution.message
    return solution.sol


def flow(rod, drag, time, modes=40):
    """The points at `time` as a function of s, by Galerkin's method with Legendre's polynomials for θ.

    The first end stays. What else the ends hold enters by multipliers.
    """
    nodes, weights = legendre.leggauss(2 * modes)
    s, weights = (nodes + 1) / 2, weights / 2
    basis = legendre.legvander(nodes, modes - 1)
    slopes = 2 * legendre.legvander(nodes, modes - 2) @ legendre.legder(np.eye(modes))
    to_series = np.linalg.inv(legendre.legvander(nodes, 2 * modes - 1))
    integral = legendre.legvander(nodes, 2 * modes) @ legendre.legint(to_series, lbnd=-1) / 2
    first, last = legendre.legvander([-1.0, 1.0], modes - 1)
    held = [row for row, kind in zip((first, last), rod.ends, strict=True) if kind in ("clamped", "guided")]

    def rate(c):
        cos, sin = np.cos(basis @ c)[:, None], np.sin(basis @ c)[:, None]
        dx, dy = integral @ (-sin * basis), integral @ (cos * basis)
        at_last = weights @ (-sin * basis), weights @ (cos * basis)
        across, along = cos * dy - sin * dx, cos * dx + sin * dy
        mass = across.T @ (weights[:, None] * across) + drag * along.T @ (weights[:, None] * along)
        gradient = (weights * rod.stiffness(s) * (slopes @ c - rod.natural(s))) @ slopes + (
            weights * rod.weight(s)
        ) @ dy
        gradient -= np.dot(rod.force, at_last) + rod.moment * last
        rows = np.array([*held, *(at_last if rod.ends[1] in ("pinned", "clamped") else ())]).reshape(
            -1, modes
        )
        system = np.block([[mass, rows.T], [rows, np.zeros((len(rows),) * 2)]])
        return np.linalg.solve(system, np.append(-gradient, np.zeros(len(rows))))[:modes]

    start = np.linalg.lstsq(basis, rod.angle(s), rcond=None)[0]
    c = stiff.solution(rate, start, time)
    series = legendre.legint(to_series @ np.column_stack([np.cos(basis @ c), np.sin(basis @ c)]), lbnd=-1) / 2
    return lambda s: legendre.legval(2 * s - 1, series).T
