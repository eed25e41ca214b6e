"""A fibre, a drop and a vesicle at rest, from their differential equations. No code is petscflow's.

Each function returns one that takes shares of the length to points. A profile sets out from its lower pole.
"""

import math

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp

_POLE = 1e-4  # A profile sets out so far from the axis, where its equations are singular.


def fibre(weight, load=0.0, natural=0.0):
    """It has the length 1 and the stiffness 1, is clamped along the x axis, and its tip bears (0, −load)."""

    def slopes(s, state):
        _, _, theta, kappa = state
        return np.array([np.cos(theta), np.sin(theta), kappa, (weight * (1 - s) + load) * np.cos(theta)])

    s = np.linspace(0, 1, 50)
    guess = np.array([s, 0 * s, 0 * s, 0 * s])
    solved = solve_bvp(slopes, lambda first, last: [*first[:3], last[3] - natural], s, guess, tol=1e-8)
    assert solved.success, solved.message
    return lambda shares: solved.sol(shares)[:2].T


def drop(bond, share):
    """A hanging drop whose apex has the curvature 1, and its volume. Its rim lies at y = 0.

    `bond` is the weight of unit volume over the tension. The rim is at a `share` of the length from the apex
    to the neck, or to where the profile begins to bend outwards if there is none.
    """

    def slopes(_, state):
        x, y, psi, _ = state
        return [
            math.cos(psi),
            math.sin(psi),
            2 - bond * y - math.sin(psi) / x,
            math.pi * x**2 * math.sin(psi),
        ]

    def inflection(s, state):
        return slopes(s, state)[2]

    inflection.terminal = True
    start = [_POLE, _POLE**2 / 2, _POLE, 0]
    solved = solve_ivp(slopes, (_POLE, 9), start, "DOP853", None, True, inflection, rtol=1e-11, atol=1e-13)
    length = share * solved.t[-1]
    _, top, _, volume = solved.sol(length)
    return lambda shares: solved.sol(shares * length)[:2].T - [0, top], volume


def vesicle(reduced_volume, is_prolate):
    """It has the area 4π and its centre at the origin. These are Seifert, Berndl and Lipowsky's equations."""

    def slopes(_, state, unknowns):
        (x, _, psi, u, gamma, _, _), (length, pressure, tension) = state, unknowns
        cos, sin = np.cos(psi), np.sin(psi)
        du = (cos * sin / x - u * cos + gamma * sin) / x + pressure * x * cos / 2
        dgamma = (u**2 - (sin / x) ** 2) / 2 + pressure * x * sin + tension
        return length * np.array([cos, sin, u, du, dgamma, x, 1.5 * x**2 * sin])

    def conditions(pole, equator, unknowns):
        x, _, psi, u, gamma, area, volume = pole
        at_pole = [x - _POLE, psi - u * x, gamma - unknowns[2] * x, area, volume]
        return [
            *at_pole,
            equator[1],
            equator[2] - math.pi / 2,
            equator[4],
            equator[5] - 1,
            equator[6] - wanted,
        ]

    # The lower half is followed from near a sphere, where the shape is a spheroid and the pressure is known.
    t = np.linspace(0, 1, 60) ** 2
    phi, bulge = _POLE + t * math.pi / 2, 0.25 if is_prolate else -0.25
    psi, u = phi + bulge * np.sin(2 * phi), 1 + 2 * bulge * np.cos(2 * phi)
    state, unknowns = np.array([np.sin(phi), -np.cos(phi), psi, u, 0 * t, t, t]), [math.pi / 2, -12, 6]
    for wanted in np.linspace(0.98, reduced_volume, 8):  # noqa: B007
        solved = solve_bvp(slopes, conditions, t, state, unknowns, tol=1e-5, max_nodes=5000)
        assert solved.success, solved.message
        t, state, unknowns = solved.x, solved.y, solved.p
    assert (-state[1, 0] > state[0, -1]) == is_prolate

    def points(shares):
        x, y = solved.sol(1 - np.abs(1 - 2 * shares))[:2]
        return np.column_stack([x, np.where(shares > 0.5, -y, y)])

    return points
